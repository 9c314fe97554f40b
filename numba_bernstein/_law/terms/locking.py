"""The check that a scalar's diffusion has not locked at a wall. It adds nothing to the residual.

If the flux is off over a range of states, a polynomial can meet the wall's value with all its inner
points in that range. Nothing then enters, for ever.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..faults import Findings
from ..functions.inputs import reads_state
from ..functions.tracer import Tracer
from ..stage.element import Element, Face, Points
from ..stage.physics import Physics, Reads
from ..stage.term import CflRates, Term
from .diffusion import ViscousFlux

_MET = 1e-2
"""The part of the way from the mean to the wall's value that a trace may lack, and meet it."""
_OFF = 1e-4
"""The part of the wall's conductivity that counts as none."""


@dataclass(frozen=True)
class Locking(Term):
    flux: Formula
    values: tuple[Formula, ...]

    alarms = ("locked",)

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        diffusion = earlier.find(ViscousFlux)
        if diffusion and diffusion.values and earlier.nfields == 1 and reads_state(diffusion.flux):
            return cls(diffusion.flux, diffusion.values)
        return None

    def reads(self) -> Reads:
        return Reads(on_faces=[self.flux])

    def cfl_rates(self, element: Element) -> CflRates:
        def conductivity(at: Points, u: Any) -> Any:
            axes = np.eye(element.scheme.ncoordinates)
            return sum(abs(at.apply(self.flux, u=u, du=n[None], n=n)[0]) for n in axes)

        def where_met(at: Face, value: Formula) -> Any:
            inner = at.trace_of(element.u)
            wall = at.apply(value, u=inner)
            is_met = (abs(wall - inner) < _MET * abs(wall - symbols_of(means))).all()
            return element.total(np.where(is_met, conductivity(at, wall), 0.0), np.maximum)

        def at_the_wall(face: Face) -> Value:
            found = face.builder.compute(0.0)
            for condition, value in enumerate(self.values, 1):
                found = face.imposed("values", [condition], found, partial(where_met, value=value))
            return found

        means = element.means(element.u)
        inside = element.total(conductivity(element.inside, symbols_of(element.values)), np.maximum)
        inside = symbols_of(element.builder.compute(inside))
        element.visit_faces(at_the_wall)
        element.report("locked", inside < _OFF * symbols_of(np.hstack(element.faces[at_the_wall])))
        return CflRates()

    def check(self, findings: Findings) -> None:
        findings.raise_where(
            "locked",
            "nothing diffuses in from the boundary at {element}, since the diffusive flux is off "
            "at all its inner points. The scheme cannot move a front into states that have no "
            "diffusivity: give them some",
        )
