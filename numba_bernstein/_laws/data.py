"""The argument ``data``: what the user's functions read, and no step changes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arguments.rules import frozen
from .._compiler.plan.terms import as_terms, variable
from .._mesh.grid import Grid, like
from .._types import Floats


class Item(NamedTuple):
    kind: str
    """One of "number", "element" and "field"."""
    shape: tuple[int, ...]
    """Of its value at a point."""
    value: Any
    """A float, or by cell ``(elements, components, ndofs)``."""
    given: Any


class Data:
    """Its *components* count through the items."""

    def __init__(self, items: dict[str, Item]) -> None:
        self.items = items
        self._components = [
            (item, i) for item in items.values() for i in range(int(np.prod(item.shape)))
        ]
        self.given = {name: item.given for name, item in items.items()}
        self.kinds = tuple(item.kind for item, _ in self._components)
        self.numbers = [
            item.value if item.kind == "number" else 0.0 for item, _ in self._components
        ]

    @classmethod
    def checked(cls, data: Any, grid: Grid) -> "Data":
        if not isinstance(data, Mapping):
            raise TypeError(f"data must be a dict from names to values, got {type(data).__name__}")
        return cls({name: _item(value, f"data[{name!r}]", grid) for name, value in data.items()})

    def changed(self, changes: dict[str, Any], grid: Grid) -> "Data":
        new = Data.checked(changes, grid).items
        for name, item in new.items():
            if name not in self.items:
                raise ValueError(f"the law has no data {name!r}, but only {list(self.items)}")
            if item[:2] != (old := self.items[name])[:2]:
                raise ValueError(
                    f"data[{name!r}] must stay {_described(old)}, got {_described(item)}"
                )
        return Data(self.items | new)

    def coefficients(self, index: int) -> dict[str, Floats]:
        """Of a component that is no number: ``(elements, 1, ndofs)``."""
        item, i = self._components[index]
        return {cell: array[:, i : i + 1] for cell, array in item.value.items()}

    def variables(self, side: str) -> dict[str, Any]:
        """As the user's functions get them."""
        terms = iter(
            [
                variable((side, index), native=kind == "number")
                for index, kind in enumerate(self.kinds)
            ]
        )
        return {
            name: as_terms(
                np.array([next(terms) for _ in np.ndindex(item.shape)], object).reshape(item.shape)
            )
            for name, item in self.items.items()
        }


def _described(item: Item) -> str:
    kind = {"number": "a number", "element": "a value for each element", "field": "a field"}[
        item.kind
    ]
    return f"{kind} with components of shape {item.shape}" if item.shape else kind


def _item(value: Any, name: str, grid: Grid) -> Item:
    if not isinstance(value, Mapping) and not _checks.real_numbers(value, name).ndim:
        number = _checks.real_scalar(value, name)
        return Item("number", (), number, number)
    given = {
        cell: frozen(_checks.real_numbers(a, name).astype(float))
        for cell, a in grid.field(value, name).items()
    }
    arrays = grid.polynomials(given, name)[0]
    for cell, array in arrays.items():
        if len(faulty := np.argwhere(~np.isfinite(array))):
            raise ValueError(
                f"{name} must be finite, but is not in {grid.describe(cell, faulty[0, 0])}"
            )
    shape = next(iter(arrays.values())).shape[1:-1]
    kind = "element" if all(array.ndim == 1 for array in given.values()) else "field"
    rows = {cell: a.reshape(len(a), int(np.prod(shape)), a.shape[-1]) for cell, a in arrays.items()}
    return Item(kind, shape, rows, like(value, given))
