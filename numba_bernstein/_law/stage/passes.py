"""Each pass over the mesh: its plan, and what it reads, writes and reduces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._compiler.plan import Formula, Plan
from .physics import Physics
from .scheme import Scheme, digest_of
from .terms import damping, fields, limiter, stage, time_step
from .terms.element import Element


@dataclass(frozen=True)
class Pass:
    name: str
    """With the scheme's, it keys the disk cache."""
    write: Callable[[Element], None]
    reads: tuple[str, ...]
    """Arrays, of which an element reads its own row."""
    writes: tuple[str, ...]
    """They may be among those that it reads, but not among those that it gathers."""
    gathers: tuple[str, ...] = ()
    """Arrays that it reads across its faces, and so from other ranks."""
    parameters: tuple[str, ...] = ("t",)
    reduces: tuple[str, ...] = ()
    """Numbers of which the greatest in the whole mesh is wanted."""
    reduces_by_field: tuple[str, ...] = ()
    effort: float = 16
    """The time for a number of the state, over that for copying it."""

    @property
    def arrays(self) -> list[str]:
        return list(dict.fromkeys(self.reads + self.gathers + self.writes))

    def reductions(self, nfields: int) -> list[Any]:
        by_field = [(name, field) for name in self.reduces_by_field for field in range(nfields)]
        return [*self.reduces, *by_field]

    def plan(self, scheme: Scheme) -> Plan:
        reductions = self.reductions(scheme.physics.nfields)
        element = Element(scheme, self.arrays, list(self.parameters), reductions)
        self.write(element)
        return element.plan()


_OF_STAGE = "t", "dt", "alpha", "beta", "limited", "damping"
_OF_PACE = "wave_pace", "positive_pace", "diffusion_pace"
_OF_RELIEF = "relief_slope", "relief_floor"
FAULTS = "negative speed", "doubtful mean", "negative diffusivity", "diffusivity"
"""The reductions that `faults` turns into errors."""

TIME_STEP = Pass(
    "time_step",
    time_step.time_step,
    reads=("u",),
    gathers=("u",),
    writes=("paces",),
    parameters=("t", *_OF_PACE),
    reduces=(*FAULTS, "pace"),
)
LIMIT = Pass("limit", limiter.limit, reads=("u",), writes=("result",), reduces=FAULTS, effort=2)
DAMP = Pass(
    "damp", damping.damp, reads=("u",), gathers=("u",), writes=("result",), parameters=_OF_STAGE
)
OUTFLOW = Pass(
    "outflow", fields.outflow, reads=("u",), gathers=("u",), writes=("result",), reduces=FAULTS
)


def of_stage(physics: Physics, advancing: bool) -> list[Pass]:
    """One, or two with diffusion."""
    whole = Pass(
        "stage",
        partial(stage.stage, advancing=advancing),
        reads=("u", "y"),
        gathers=("u",),
        writes=("result",),
        parameters=_OF_STAGE,
        reduces=FAULTS,
    )
    if advancing:
        whole = replace(
            whole,
            name="advancing",
            reads=(*whole.reads, "estimate"),
            writes=(*whole.writes, "kept", "estimate"),
            parameters=(*_OF_STAGE, *_OF_PACE, *_OF_RELIEF, "kept", "error_weight"),
            reduces=(*FAULTS, "pace"),
            reduces_by_field=("error", "size") if physics.source else (),
        )
    if not physics.diffusion:
        return [whole]
    first = replace(
        whole,
        name=f"{whole.name}_1",
        write=partial(stage.first_half, advancing=advancing),
        writes=(*whole.writes, "shares", "exponents"),
    )
    second = replace(
        whole,
        name=f"{whole.name}_2",
        write=partial(stage.second_half, advancing=advancing),
        reads=(*whole.reads, "result", "exponents"),
        gathers=("shares",),
        effort=8,
    )
    return [first, second]


def derive(formula: Formula) -> Pass:
    write = partial(fields.derive, formula=formula)
    return Pass(f"derive_{digest_of(formula)}", write, reads=("u",), writes=("result",))


def total(ncomponents: int) -> Pass:
    write = partial(fields.total, ncomponents=ncomponents)
    return Pass(f"total_{ncomponents}", write, reads=("u",), writes=("result",), effort=1)
