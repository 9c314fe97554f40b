"""The terms of one law, and all that they declare."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ..._compiler.plan import Formula
from ..._locks import lazy
from ..functions.inputs import Input

Kind = TypeVar("Kind")


class Reads(NamedTuple):
    """All that a term takes beside the state, the metrics, the normals and the faces' measures."""

    inside: Sequence[Formula | None] = ()
    """The formulas that it evaluates at the points within an element."""
    on_faces: Sequence[Formula | None] = ()
    across: Sequence[Formula | None] = ()
    """The formulas that it evaluates on a face with the neighbour's data."""
    by_face: Sequence[str] = ()
    """The columns with a number for each face: "inverse length", "interior", or the term's own."""
    jacobians: bool = False


@dataclass(frozen=True)
class Physics:
    nfields: int
    terms: tuple[Any, ...] = ()
    """Each is a `Term`. That class builds on this one, through `Element`."""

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
    def face_parts(self) -> dict[Any, int | None]:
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
    def correcting(self) -> list[Any]:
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
