"""What a user's function can read. These are the labels of its formula's variables.

Each knows which columns of an element's data it needs, and where its values are: inside an element,
given its `Element`, or on a `Face`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..._compiler.plan import Formula, Value


@dataclass(frozen=True)
class Input:
    def column(self, scheme: Any, on_faces: bool) -> tuple[Any, int] | None:
        """The key and the size of what it needs."""
        return None

    def inside(self, element: Any) -> Value:
        raise NotImplementedError

    def on_face(self, face: Any) -> Value:
        return self.inside(face.element)

    def across(self) -> "Input":
        """This input as the neighbour has it."""
        return self


@dataclass(frozen=True)
class Argument(Input):
    """An entry of an argument that the term hands over, such as the state or the normal."""

    name: str
    index: int


@dataclass(frozen=True)
class Time(Input):
    def inside(self, element: Any) -> Value:
        return element.parameter_slot("t")


@dataclass(frozen=True)
class Coordinate(Input):
    """It is computed from the control points, which are fewer than the points."""

    axis: int

    def column(self, scheme: Any, on_faces: bool) -> tuple[Any, int]:
        return self, scheme.maps.ndofs

    def inside(self, element: Any) -> Value:
        at_nodes = replace(element.scheme.at, space=element.scheme.maps)
        return element.builder.each(at_nodes.values(), element.columns[self])

    def on_face(self, face: Any) -> Value:
        rules = face.element.scheme.faces_of_maps
        nodes = face.element.columns[self][rules.faces[face.number].dofs]
        return face.builder.each(rules.rules[face.number].values(), nodes)


@dataclass(frozen=True)
class Number(Input):
    """A component of ``data`` that is the same everywhere."""

    index: int

    def inside(self, element: Any) -> Value:
        return element.parameter_slot(self.index)


@dataclass(frozen=True)
class Stored(Input):
    """A component of ``data``: a field, or with a value for each element."""

    index: int
    is_field: bool
    outer: bool = False

    def across(self) -> "Stored":
        return replace(self, outer=True)

    def column(self, scheme: Any, on_faces: bool) -> tuple[Any, int]:
        if not self.is_field:
            return (self, self.outer), len(scheme.faces.faces) if self.outer else 1
        return (self, on_faces), sum(scheme.faces.sizes) if on_faces else scheme.at.npoints

    def inside(self, element: Any) -> Value:
        return element.columns[self, False]

    def on_face(self, face: Any) -> Value:
        if self.is_field or self.outer:
            return face.part(face.element.columns[self, True])
        return self.inside(face.element)


@dataclass(frozen=True)
class Inset(Input):
    """A coordinate a hair inside a face, where a function of x that jumps there has a side."""

    axis: int
    outer: bool = False

    def across(self) -> "Inset":
        return replace(self, outer=True)

    def column(self, scheme: Any, on_faces: bool) -> tuple[Any, int]:
        return self, sum(scheme.faces.sizes)

    def on_face(self, face: Any) -> Value:
        return face.part(face.element.columns[self])


def reads_place(formula: Formula) -> bool:
    return any(isinstance(label, Coordinate) for label in formula.labels)


def reads_time(labels: Iterable[Input]) -> bool:
    return any(isinstance(label, Time) for label in labels)


def is_state(label: Any) -> bool:
    return isinstance(label, Argument) and label.name == "u"


def reads_state(formula: Formula) -> bool:
    return any(map(is_state, formula.labels))
