"""Data prepared once for every element of a mesh, in the layout that tiles read fastest."""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Indices
from ..vector.lanes import host_width

ALIGNED_ELEMENTS = 16
"""A multiple of every vector width."""


def elements_within(budget: int, size: int) -> int:
    """Of ``size`` numbers each, in whole tiles: as many as the budget allows, but never none."""
    return ALIGNED_ELEMENTS * max(1, budget // (ALIGNED_ELEMENTS * size))


def aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that begins a cache line."""
    memory = np.empty(math.prod(shape) + 8)
    return np.ndarray(shape, float, memory, -memory.ctypes.data % 64)


@dataclass(frozen=True)
class Packed:
    tiles: Floats
    """``(tiles, numbers, lanes)``, aligned to a cache line."""

    @classmethod
    def empty(cls, nelements: int, size: int) -> "Packed":
        width = host_width()
        return cls(aligned((-(-nelements // width), size, width)))

    @property
    def width(self) -> int:
        return self.tiles.shape[2]

    def part(self, start: int, stop: int) -> "Packed":
        """These elements, of which the first must begin a tile."""
        return Packed(self.tiles[start // self.width : -(-stop // self.width)])

    def copy_of(self, start: int, stop: int) -> "Packed":
        """These elements, wherever they begin."""
        skipped, copy = start % self.width, Packed.empty(stop - start, self.tiles.shape[1])
        if stop > start:
            copy.write(0, self.part(start - skipped, stop).rows(skipped + stop - start)[skipped:])
        return copy

    def taken(self, elements: Indices) -> "Packed":
        copy = Packed.empty(len(elements), self.tiles.shape[1])
        copy.write(0, self.tiles[elements // self.width, :, elements % self.width])
        return copy

    def write(self, start: int, rows: Floats) -> None:
        """Store a row for each element from ``start`` on. The last one fills any lanes left."""
        if missing := -len(rows) % self.width:
            rows = np.concatenate([rows, *[rows[-1:]] * missing])
        tiles = self.part(start, start + len(rows)).tiles
        tiles[...] = rows.reshape(len(tiles), self.width, rows.shape[1]).transpose(0, 2, 1)

    def rows(self, nelements: int) -> Floats:
        return (
            self.tiles.transpose(0, 2, 1)
            .reshape(len(self.tiles) * self.width, self.tiles.shape[1])[:nelements]
            .copy()
        )
