"""Each pass over the mesh: its plan, and what it reads, writes and reduces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..._compiler.plan import Formula, Plan
from . import bands, cfl, estimate, fields, poles, stage
from .element import CHANGE, Element, Names
from .physics import Physics
from .scheme import Scheme, digest_of
from .term import CflRates

_OF_RATE = "t", "corrected_dt"
_WEIGHTS = "weight", "mean weight", "state weight"


@dataclass(frozen=True)
class Pass:
    name: str
    """The name that, with the scheme's, keys the disk cache."""
    write: Callable[[Element], None]
    reads: tuple[str, ...] = ("u",)
    """Arrays, of which an element reads its own row."""
    writes: tuple[str, ...] = ("result",)
    """They may be among those that it reads, but not among those that it gathers."""
    gathers: tuple[str, ...] = ("u",)
    """Arrays that it reads across its faces, and so from other ranks."""
    parameters: tuple[Any, ...] = ("t",)
    reduces: tuple[Any, ...] = ()
    """Numbers of which the greatest in the whole mesh is wanted."""
    effort: float = 16
    """The time for a number of the state, over that for copying it."""
    shares: bool = False
    """Whether a face may take its parts from the other side."""

    @property
    def arrays(self) -> list[str]:
        return list(dict.fromkeys(self.reads + self.gathers + self.writes))

    def plan(self, scheme: Scheme) -> Plan:
        names = Names(self.arrays, list(self.parameters), list(self.reduces))
        element = Element(scheme, names, self.shares and scheme.sharing)
        self.write(element)
        return element.plan()


def of_stage(physics: Physics) -> list[Pass]:
    whole = Pass(
        "stage",
        partial(stage.whole, finish=stage.as_stage),
        reads=("u", "y", "estimate"),
        writes=("result", "saved", "estimate"),
        parameters=(*_OF_RATE, "dt", "alpha", "beta", "saved", "continued", "limited", *_WEIGHTS),
        reduces=physics.reductions,
        shares=True,
    )
    return _halves(whole, stage.as_stage) if physics.sends else [whole]


def of_rate(physics: Physics, corrects: bool) -> list[Pass]:
    """The passes of the rate.

    With ``corrects`` it has that of the corrections too, if "corrected_dt" is 1.
    """
    finish = partial(stage.as_rate, corrects=corrects)
    name = "corrected_rate" if corrects else "rate"
    whole = Pass(name, partial(stage.whole, finish=finish), parameters=_OF_RATE, shares=True)
    return _halves(whole, finish) if physics.sends else [whole]


def _halves(whole: Pass, finish: stage.Finish) -> list[Pass]:
    first = replace(
        whole,
        name=f"{whole.name}_1",
        write=stage.first_half,
        reads=("u",),
        writes=("result", "sent", "amounts"),
    )
    second = replace(
        whole,
        name=f"{whole.name}_2",
        write=partial(stage.second_half, finish=finish),
        reads=(*whole.reads, "result", "amounts"),
        gathers=("sent",),
        effort=8,
    )
    return [first, second]


def derivative(work: Pass) -> Pass:
    """It has the change of each array too, and writes those alone."""

    def with_changes(names: tuple[str, ...]) -> tuple[str, ...]:
        return (*names, *(CHANGE + name for name in names))

    return replace(
        work,
        name=f"derivative_of_{work.name}",
        reads=with_changes(work.reads),
        writes=with_changes(work.writes),
        gathers=with_changes(work.gathers),
        effort=2 * work.effort,
        shares=False,
    )


def time_step(physics: Physics) -> Pass:
    return Pass(
        "time_step",
        cfl.time_step,
        writes=("reported",),
        parameters=("t", *CflRates._fields),
        reduces=(*physics.reductions, "cfl rate", "decay"),
    )


def measure(physics: Physics, with_totals: bool) -> Pass:
    fields = range(physics.nfields)
    scales = [(name, field) for name in estimate.SCALES for field in fields]
    return Pass(
        f"measure_{with_totals}",
        partial(estimate.measure, with_totals=with_totals),
        reads=("u", "y", "estimate"),
        writes=("errors", "allowed"),
        parameters=(
            "t",
            "dt",
            "tolerance",
            "amplifies",
            "own jumps",
            "jitter",
            "over the limit",
            *scales,
        ),
        reduces=tuple((name, field) for name in estimate.Measures._fields for field in fields),
        effort=4,
    )


def sizes(physics: Physics) -> Pass:
    reduces = tuple(("size", field) for field in range(physics.nfields))
    return Pass("sizes", fields.sizes, writes=(), gathers=(), reduces=reduces, effort=1)


def pole(source: Formula | None, fluxes: poles.OnFaces) -> Pass | None:
    """It is needed only if one of these divides by the state."""
    source = source if source and poles.divisors(source).results else None
    fluxes = [entry for entry in fluxes if poles.divisors(entry[2]).results]
    if not (source or fluxes):
        return None
    write = partial(poles.report, source=source, fluxes=fluxes)
    return Pass("pole", write, reads=("u", "y"), writes=(), gathers=(), reduces=("pole",))


def band(source: Formula) -> Pass | None:
    """It is needed only if the source can have one."""
    if not (markers := bands.markers(source)):
        return None
    write = partial(bands.report, source=source, markers=markers)
    reduces = tuple(("band", field) for field in range(len(source.results)))
    return Pass("band", write, ("u", "y"), writes=(), gathers=(), reduces=reduces, effort=2)


def alone(name: str, change: Callable[..., Any], physics: Physics) -> Pass:
    """A pass that changes each element by itself: ``change(element, u)``."""

    def write(element: Element) -> None:
        element.store("result", change(element, element.u))

    return Pass(name, write, gathers=(), reduces=physics.reductions, effort=2)


CORRECTION = Pass("correction", stage.correction, parameters=_OF_RATE)


def face_fluxes(physics: Physics) -> Pass:
    return Pass("face_fluxes", fields.face_fluxes, reduces=physics.reductions)


def derive(formula: Formula) -> Pass:
    return Pass(f"derive_{digest_of(formula)}", partial(fields.derive, formula=formula), gathers=())


def total(ncomponents: int) -> Pass:
    write = partial(fields.total, ncomponents=ncomponents)
    return Pass(f"total_{ncomponents}", write, gathers=(), effort=1)
