"""Computing a face's parts on one of its sides alone. It changes no result.

`layout.sharing` finds the meshes that allow it. There a face at 1 *gives*, and one at 0 *takes*.
"""

import math

import numpy as np

from ..._compiler.plan import Value
from .element import Element, Face
from .term import OPPOSITE


def visit_all_parts(element: Element) -> None:
    if element.sharing:
        _SharedVisit(element).visit()
    else:
        element.visit_faces(*element.physics.face_parts)


class _SharedVisit:
    """A face's parts travel as one row, in which those that change their sign come first."""

    def __init__(self, element: Element) -> None:
        self._element = element
        self._signs = element.physics.face_parts
        self._parts = sorted(self._signs, key=lambda part: self._signs[part] != OPPOSITE)
        self._shapes: list[tuple[int, ...]] = []
        """The shapes of the parts, once a face has computed them."""

    def visit(self) -> None:
        element = self._element
        element.u  # noqa: B018 (loaded before the loops)
        numbers = range(len(element.scheme.faces.faces))
        rows = [np.empty(0, np.intp)] * len(numbers)
        for first, turn in (1, self._give), (0, self._take):
            rows[first::2] = [row for (row,) in element.builder.in_turns(numbers[first::2], turn)]
        ends = np.cumsum(list(map(math.prod, self._shapes)))
        columns = np.split(np.array(rows), ends[:-1], axis=1)
        for part, shape, values in zip(self._parts, self._shapes, columns, strict=True):
            element.faces[part] = list(values.reshape(len(rows), *shape))

    def _row(self, face: Face) -> Value:
        values = {part: face.once(part) for part in self._signs}
        self._shapes = [values[part].shape for part in self._parts]
        return np.concatenate([values[part].ravel() for part in self._parts])

    def _give(self, number: int) -> list[Value]:
        face = Face(self._element, number)
        row = self._row(face)
        face.builder.keep(face.part(self._element.columns["places"]), row)
        return [row]

    def _take(self, number: int) -> list[Value]:
        face = Face(self._element, number)
        sizes = dict(zip(self._parts, map(math.prod, self._shapes), strict=True))
        nnegated = sum(size for part, size in sizes.items() if self._signs[part] == OPPOSITE)
        place = face.part(self._element.columns["places"])
        return [face.builder.recall(place, sum(sizes.values()), nnegated, lambda: self._row(face))]
