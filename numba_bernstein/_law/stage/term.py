"""The user's functions, traced: what each takes, and where it is evaluated."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._compiler.plan import Formula
from .inputs import Input

SIGNATURES = {
    "flux": "u n x t",
    "speed": "u n x t",
    "riemann": "inner outer n x t",
    "source": "u x t",
    "boundaries": "u n x t",
    "boundary_fluxes": "u n x t",
    "positive": "u",
    "diffusion's flux": "u du n x t",
    "diffusivity": "u x t",
    "boundary_values": "u n x t",
    "diffusion's boundary_fluxes": "u g n x t",
    "f": "u du x t",
}
"""With ``data``, all but ``positive`` take that too, and ``riemann`` once for each side."""


@dataclass(frozen=True)
class DiffusivePart:
    flux: Formula
    diffusivity: Formula
    values: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through each of these two."""


@dataclass(frozen=True)
class Physics:
    nfields: int
    flux: Formula
    speed: Formula
    riemann: Formula | None
    source: Formula | None
    states: tuple[Formula, ...]
    fluxes: tuple[Formula, ...]
    """The boundary conditions, which count from 1 through these two."""
    positive: Formula | None
    diffusion: Any
    """A `DiffusivePart`, or None."""
    damped: bool
    """Whether it captures shocks."""

    @property
    def limited(self) -> bool:
        return self.damped or bool(self.positive)

    def inside(self) -> list[Input]:
        """What is read at the points within an element."""
        diffusive = [self.diffusion.flux, self.diffusion.diffusivity] if self.diffusion else []
        return inputs_of([self.flux, self.speed, self.source, *diffusive])

    def on_faces(self) -> list[Input]:
        on_both_sides = inputs_of([self.speed, None if self.riemann else self.flux])
        others = inputs_of(
            [self.riemann, *self.states, *self.fluxes, self.flux if self.damped else None]
        )
        if (part := self.diffusion) and (part.values or part.fluxes):
            others += inputs_of([part.diffusivity, *part.values, *part.fluxes])
        return [*on_both_sides, *(label.across() for label in on_both_sides), *others]


def inputs_of(formulas: Iterable[Formula | None]) -> list[Input]:
    return [label for formula in formulas if formula for label in formula.labels]
