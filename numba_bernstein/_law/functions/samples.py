"""Numbers at which to try a formula out: random states, and places and data of the mesh's own."""

import zlib
from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._mesh.grid import Grid
from ..._types import Floats
from .data import Data
from .inputs import Argument, Coordinate, Input, Number, Stored, Time
from .tables import Tabulated, evaluated


class Samples:
    """Every other state is positive, and its fields differ in size, so that a gas is among them."""

    count = 256

    def __init__(self, grid: Grid, data: Data | None) -> None:
        self.ncoordinates = grid.ncoordinates
        self._grid = grid
        self._data = data
        self._drawn: dict[Input, Floats] = {}

    def of(self, label: Input) -> Floats:
        if label not in self._drawn:
            generator = np.random.default_rng(zlib.crc32(repr(label).encode()))
            self._drawn[label] = self._draw(label, generator)
        return self._drawn[label]

    def argument(self, name: str, size: int) -> Floats:
        """The drawn values of an argument, ``(size, count)``."""
        return np.array([self.of(Argument(name, index)) for index in range(size)])

    def table(self, formula: Formula, **arguments: Floats) -> Floats:
        """The formula's values ``(results, count)``, with these arguments in place of the drawn
        ones.
        """

        def value_of(label: Any) -> Floats:
            given = arguments.get(getattr(label, "name", ""))
            return self.of(label) if given is None else given[label.index]

        return formula.table(value_of, self.count)

    def _draw(self, label: Input, generator: np.random.Generator) -> Floats:
        known: list[Floats] = []
        match label:
            case Argument("n", index):
                vectors = np.random.default_rng(0).normal(size=(self.ncoordinates, self.count))
                return vectors[index] / np.linalg.norm(vectors, axis=0)
            case Argument():
                signed = np.arange(self.count) % 2
                values = generator.uniform(-signed, 1) * 10.0 ** generator.integers(
                    -1, 2, self.count
                )
                values[1] = 0  # where a quotient has no value
                return values
            case Tabulated():
                return evaluated(label, self.of) + np.zeros(self.count)
            case Coordinate(axis):
                known = [elements.nodes[..., axis] for elements in self._grid.elements.values()]
            case Number(index) | Stored(index) if self._data:
                known = self._data.coefficients(index)
        if known := [array for array in known if array.size]:
            return known[0].flat[generator.integers(0, known[0].size, self.count)].astype(float)
        return generator.uniform(0, 2, self.count)


class WideSamples(Samples):
    """States and times of many sizes. Half of the normals are along an axis, as a box's are."""

    def _draw(self, label: Input, generator: np.random.Generator) -> Floats:
        values = super()._draw(label, generator)
        match label:
            case Argument("n", index):
                pair = np.arange(self.count) // 2
                along = (pair // 2 % self.ncoordinates == index) * np.sign(values)
                return np.where(pair % 2, along + 0.0, values)
            case Argument():  # one factor for all fields, so that a gas stays one
                return values * 10 ** np.random.default_rng(1).uniform(-4, 7, self.count)
            case Time() if not isinstance(label, Tabulated):
                return 10 ** generator.uniform(-6, 6, self.count)
        return values
