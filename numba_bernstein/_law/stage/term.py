"""What a term of the scheme declares and computes; and `Physics`, the terms of one law."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, TypeVar

from ..._compiler.plan import Formula, Value
from ..._locks import lazy
from ..._mesh.grid import Grid
from ..._types import Array
from ..faults import Findings
from ..functions.inputs import Input
from ..functions.tracer import Tracer

if TYPE_CHECKING:
    from .element import Element, Face, Points
    from .residual import Residual

FacePart: TypeAlias = Callable[["Face"], Value]
SAME, OPPOSITE = 1, -1
"""What a face's part may be on the other side of the face, to the last bit."""
Kind = TypeVar("Kind", bound="Term")


class Reads(NamedTuple):
    """All that a term takes beside the state, the metrics, the normals and the faces' measures."""

    inside: Sequence[Formula | None] = ()
    """The formulas that it evaluates at the points within an element."""
    on_faces: Sequence[Formula | None] = ()
    across: Sequence[Formula | None] = ()
    """Those that it evaluates on a face with the neighbour's data."""
    by_face: Sequence[str] = ()
    """Columns with a number for each face: "closeness", "interior", or its own `Term.columns`."""
    jacobians: bool = False


class Pace(NamedTuple):
    """Reciprocals of time steps, for the three ways in which a step can be too long."""

    waves: Any = 0.0
    """For the stability of waves, with three stages of order 3."""
    decay: Any = 0.0
    """The largest eigenvalue on the negative real axis."""
    positivity: Any = 0.0
    """For the means to stay admissible through a step of Euler's method."""


@dataclass(frozen=True)
class Term:
    """Its fields shape its code, and their ``repr`` names that code. All methods are optional."""

    has_waves: ClassVar[bool] = False
    """Whether it carries waves, which ``speed`` then bounds, and which may become shocks."""
    is_flux: ClassVar[bool] = True
    """Whether what it takes in through a face is a flux, and so counts as an outflow."""
    sends: ClassVar[bool] = False
    """Whether its `residual` calls `Element.send`. A stage then takes two passes."""
    corrects: ClassVar[bool] = False
    """Whether it has an `amount`, by which it changes the result of a stage."""
    alarms: ClassVar[tuple[str, ...]] = ()
    """What it reports, so that `check` is called if that is not zero anywhere."""
    reports: ClassVar[tuple[str, ...]] = ()
    """What else it reports."""

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        """From the law's arguments, of which it may replace its own by checked copies."""
        raise NotImplementedError

    def reads(self) -> Reads:
        return Reads()

    def parameters(self) -> dict[str, float]:
        """Numbers that can change without new code, for `Element.parameter`."""
        return {}

    def columns(self, grid: Grid, given: dict[str, Any]) -> dict[str, Array]:
        """By name, a number for each face of the mesh."""
        return {}

    def check_data(self, jumping: Callable[[Iterable[Input]], str | None]) -> None:
        """Refuses what it cannot solve. ``jumping`` names one of these data that is not smooth."""

    def outer_state(self, face: Face, inner: Value, outer: Value) -> Value:
        """What all terms take for the state outside."""
        return outer

    def face_parts(self) -> dict[FacePart, int | None]:
        """They are evaluated before `residual`, and are then in `Element.faces`.

        If every part of a law is `SAME` or `OPPOSITE`, only one side of a face may compute them.
        """
        return {}

    def residual(self, element: Element) -> Residual | None:
        return None

    def received(self, element: Element) -> Residual | None:
        """In the second pass, from what the neighbours have sent."""
        return None

    def amount(self, element: Element) -> Value:
        """One number from the stage's input, proportional to the parameter "corrected_dt"."""
        raise NotImplementedError

    def corrected(self, element: Element, result: Value, amount: Value) -> Value:
        raise NotImplementedError

    def correction_rate(self, element: Element, amount: Value) -> Any:
        """Terms for the change that `corrected` makes to the state, if the amount is small."""
        raise NotImplementedError

    def limited(self, element: Element, result: Value) -> Value:
        """The result of a stage, made admissible."""
        return result

    @property
    def limits(self) -> bool:
        """Whether every stage of a run needs `limited`."""
        return False

    def pace(self, element: Element) -> Pace:
        return Pace()

    def speed_along(self, points: Points, u: Any, n: Any) -> Any:
        return 0.0

    def carried(self, points: Points, u: Any, n: Any) -> Any:
        """For each field, the size of a flux along n that would move it as this term does."""
        return 0.0

    def check(self, findings: Findings) -> None:
        """Raises the error that one of its alarms stands for."""


@dataclass(frozen=True)
class Physics:
    nfields: int
    terms: tuple[Term, ...] = ()

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    @lazy
    def inside(self) -> list[Input]:
        """What is read at the points within an element."""
        return _inputs_of(f for term in self.terms for f in term.reads().inside)

    @lazy
    def on_faces(self) -> list[Input]:
        own = _inputs_of(f for term in self.terms for f in term.reads().on_faces)
        across = _inputs_of(f for term in self.terms for f in term.reads().across)
        return own + [label.across() for label in across]

    @lazy
    def by_face(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.reads().by_face))

    @lazy
    def face_parts(self) -> dict[FacePart, int | None]:
        return {part: sign for term in self.terms for part, sign in term.face_parts().items()}

    @lazy
    def parameters(self) -> dict[str, float]:
        return {name: value for term in self.terms for name, value in term.parameters().items()}

    @lazy
    def alarms(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.alarms)

    @lazy
    def reductions(self) -> tuple[str, ...]:
        return self.alarms + tuple(name for term in self.terms for name in term.reports)

    @lazy
    def correcting(self) -> list[Term]:
        return [term for term in self.terms if term.corrects]

    @property
    def has_waves(self) -> bool:
        return any(term.has_waves for term in self.terms)

    @property
    def sends(self) -> bool:
        return any(term.sends for term in self.terms)

    @property
    def limits(self) -> bool:
        return any(term.limits for term in self.terms)


def _inputs_of(formulas: Iterable[Formula | None]) -> list[Input]:
    labels = (label for formula in formulas if formula for label in formula.labels)
    return list(dict.fromkeys(labels))
