"""The argument ``data``: what the user's functions read, and no step changes."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arguments.cells import ALIASES, CELLS
from ..._arguments.rules import frozen
from ..._math.cells.rules import AnyRule
from ..._mesh.grid import Grid, like
from ..._mesh.ranks import greatest
from ..._mesh.vertices import Elements
from ..._types import Floats, Indices
from ..geometry import MeshAtPoints
from .inputs import Input, Number, Stored


class Item(NamedTuple):
    kind: str
    """One of "number", "element" and "field"."""
    shape: tuple[int, ...]
    """The shape of its value at a point."""
    value: Any
    """A float, or by cell ``(elements, components, ndofs)``."""
    given: Any
    degree: int = 0


class Component(NamedTuple):
    item: Item
    entry: int
    axis: int | None = None
    """If it is a derivative, the coordinate."""


class _Values(dict[str, Any]):
    """The data at a point, by name."""

    gradients: dict[str, Any]

    def gradient(self, name: str) -> Any:
        if name not in self.gradients:
            raise ValueError(f"data has no {name!r}, but only {list(self)}")
        return self.gradients[name]


class Data:
    """A law's data. Its *components* count through the items' entries, and then through their
    derivatives.
    """

    def __init__(self, items: dict[str, Item], ncoordinates: int) -> None:
        self.items = items
        self._ncoordinates = ncoordinates
        entries = [
            Component(item, i) for item in items.values() for i in range(math.prod(item.shape))
        ]
        slopes = [entry._replace(axis=axis) for entry in entries for axis in range(ncoordinates)]
        self._components = entries + slopes
        self.given = {name: item.given for name, item in items.items()}
        self.numbers = [item.value if item.kind == "number" else 0.0 for item, _, _ in entries]

    @classmethod
    def checked(cls, data: Any, grid: Grid) -> "Data":
        if not isinstance(data, Mapping):
            raise TypeError(f"data must be a dict from names to values, got {type(data).__name__}")
        return cls(
            {name: _item(value, f"data[{name!r}]", grid) for name, value in data.items()},
            grid.ncoordinates,
        )

    def changed(self, changes: dict[str, Any], grid: Grid) -> "Data":
        new = Data.checked(changes, grid).items
        for name, item in new.items():
            if name not in self.items:
                raise ValueError(f"the law has no data {name!r}, but only {list(self.items)}")
            if item[:2] != (old := self.items[name])[:2]:
                raise ValueError(
                    f"data[{name!r}] must stay {_described(old)}, got {_described(item)}"
                )
        return Data(self.items | new, grid.ncoordinates)

    def at_a_point(
        self, value_of: Callable[[Input], Any], array: Callable[..., Any], outer: bool
    ) -> dict[str, Any]:
        """The data as the user's functions get them.

        ``array`` makes one from its entries and its shape.
        """
        labels = (self._label(index, outer) for index in range(len(self._components)))
        entries = (np.float64(0) if label is None else value_of(label) for label in labels)

        def take(shape: tuple[int, ...]) -> Any:
            return array(list(itertools.islice(entries, math.prod(shape))), shape)

        values = _Values({name: take(item.shape) for name, item in self.items.items()})
        values.gradients = {
            name: take((*item.shape, self._ncoordinates)) for name, item in self.items.items()
        }
        return values

    def _label(self, index: int, outer: bool) -> Input | None:
        item, _, axis = self._components[index]
        if axis is not None and item.kind == "number":
            return None
        return (
            Number(index) if item.kind == "number" else Stored(index, item.kind == "field", outer)
        )

    def slope(self, label: Input) -> tuple[Stored, int] | None:
        """If it is a derivative: of what, and along which coordinate."""
        if not isinstance(label, Stored) or label.index < len(self.numbers):
            return None
        index, axis = divmod(label.index - len(self.numbers), self._ncoordinates)
        return Stored(index, label.is_field), axis

    def coefficients(self, index: int) -> list[Floats]:
        """A component's coefficients on each cell. A derivative has none."""
        item, entry, axis = self._components[index]
        if item.kind == "number":
            return [np.array([item.value])]
        return [array[:, entry] for array in item.value.values()] if axis is None else []

    def summary(self) -> list[Any]:
        """What must be the same on every rank."""
        items = self.items.items()
        return [*((name, item.kind, item.shape, item.degree) for name, item in items), self.numbers]

    def degree(self, inputs: list[Input]) -> int:
        """The highest among the fields that are read."""
        stored = [label for label in inputs if isinstance(label, Stored)]
        return max((self._components[label.index].item.degree for label in stored), default=0)

    def name_of(self, label: Stored) -> str:
        return next(
            k for k, item in self.items.items() if item is self._components[label.index].item
        )

    def at(
        self, label: Stored, cell: str, elements: Elements, rows: Indices, points: Floats
    ) -> Floats:
        """A component's values ``(rows, 1, points)`` at points of the reference cell; or one value,
        if it is flat.
        """
        item, index, axis = self._components[label.index]
        c = item.value[cell][rows, index, None]
        space = CELLS[cell].space(item.degree)
        if not label.is_field:
            return c if axis is None else np.zeros_like(c)
        if axis is None:
            return c @ space.basis(points).T
        at = AnyRule(elements.space, points, np.ones(len(points)))
        own = elements[rows]
        slopes = np.stack([(c - c[..., :1]) @ table for table in space.gradients(points).T], axis=1)
        scaled = (slopes * own.metrics(at)[:, :, axis, None]).sum(axis=1)
        jacobians = own.jacobians(at)[:, None]
        return np.divide(scaled, jacobians, out=np.zeros_like(scaled), where=jacobians > 0)

    def on_faces(self, label: Stored, mesh: MeshAtPoints) -> dict[str, Floats]:
        """Collective. By cell, ``(elements, 1, …)`` for each face, or for each point of each."""
        own = {}
        for cell, rules in mesh.face_rules.items():
            elements = mesh.grid.elements[cell]
            values = self.at(label, cell, elements, np.arange(len(elements.nodes)), rules.points())
            own[cell] = values if label.is_field else values.repeat(len(rules.faces), axis=2)
        if not label.outer:
            return own
        return (mesh.at_points if label.is_field else mesh.at_faces).outer(own)

    def jumps(self, label: Stored, mesh: MeshAtPoints) -> bool:
        """Whether it jumps at some face by more than a projected smooth field would.

        It is collective.
        """
        if self._components[label.index].axis is not None:
            return False
        sides = [self.on_faces(side, mesh).values() for side in (label, label.across())]
        jump = max(np.abs(own - other).max(initial=0) for own, other in zip(*sides, strict=True))
        size = max(np.abs(own).max(initial=0) for own in sides[0])
        jump, size = greatest(mesh.grid.comm, [jump, size])
        return jump > (1e-2 if label.is_field else 1e-9) * size


def _described(item: Item) -> str:
    kind = {"number": "a number", "element": "a value for each element", "field": "a field"}[
        item.kind
    ]
    return f"{kind} with components of shape {item.shape}" if item.shape else kind


def _item(value: Any, name: str, grid: Grid) -> Item:
    if not isinstance(value, Mapping) and not _checks.real_numbers(value, name).ndim:
        number = _checks.real_scalar(value, name)
        return Item("number", (), number, number)
    if isinstance(value, Mapping) and (regions := set(value) - set(CELLS) - set(ALIASES)):
        raise ValueError(
            f"{name} is a dict, so its keys must be the mesh's cells, {list(grid.corners)}, and "
            f"not {min(map(repr, regions))}. For a value in each region, make an array with one "
            "for each element from the masks in mesh.regions"
        )
    given = {
        cell: frozen(_checks.real_numbers(a, name).astype(float))
        for cell, a in grid.field(value, name).items()
    }
    arrays, degree = grid.polynomials(given, name)
    for cell, array in arrays.items():
        if len(faulty := np.argwhere(~np.isfinite(array))):
            raise ValueError(
                f"{name} must be finite, but is not in {grid.describe(cell, faulty[0, 0])}"
            )
    shape = next(iter(arrays.values())).shape[1:-1]
    kind = "element" if all(array.ndim == 1 for array in given.values()) else "field"
    rows = {cell: a.reshape(len(a), int(np.prod(shape)), a.shape[-1]) for cell, a in arrays.items()}
    return Item(kind, shape, rows, like(value, given), degree)
