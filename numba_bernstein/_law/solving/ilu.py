"""Incomplete block factors of ``shift - J``, from the blocks of J between face neighbours.

They are ``(D + L) D⁻¹ (D + U)``, with the matrix's own L and U. Where no two neighbours of an
element are neighbours themselves, that is ILU(0). Only D is stored, as inverses. L and U are in
single precision, which is enough to precondition; a stiff reaction needs more, but lies within D.
"""

import functools
from typing import Any

import numpy as np

from ..._jit import inlined, jit
from ..._locks import imported
from ..._types import Array, Floats, Indices
from .probing import Pattern


class BlockFactors:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        sizes = np.diff(pattern.starts)
        self.places = np.r_[0, np.cumsum(sizes**2)].astype(np.intp)
        """Of each element's diagonal block."""
        self.entries = np.empty(pattern.offsets[-1], np.float32)
        self.diagonals = np.empty(self.places[-1])
        self._inverses = np.empty(self.places[-1])
        self._order = _ordered(pattern)
        self._substitute = _substitution(int(sizes.min(initial=2**30)), int(sizes.max(initial=0)))
        self._ranks = np.argsort(self._order)

    @staticmethod
    def nbytes(pattern: Pattern) -> int:
        return int(4 * pattern.offsets[-1] + 16 * (np.diff(pattern.starts) ** 2).sum())

    def strengthen(self, amounts: Floats) -> None:
        """Takes them from J's diagonal. There is one for each element and field."""
        sizes = np.diff(self._pattern.starts)
        within = np.arange(sizes.sum()) - np.repeat(self._pattern.starts[:-1], sizes)
        places = np.repeat(self.places[:-1], sizes) + within * np.repeat(sizes + 1, sizes)
        nfields = amounts.shape[1]
        self.diagonals[places] -= amounts.ravel().repeat(np.repeat(sizes // nfields, nfields))

    def factor(self, shifts: Floats) -> None:
        """Raises `LinAlgError` if a block is singular or not finite."""
        _factor(*self._arrays(), self.diagonals, shifts)

    def solve(self, right: Floats) -> Floats:
        x = np.empty_like(right)
        self._substitute(*self._arrays(), right, x)
        return x

    def _arrays(self) -> tuple[Array, ...]:
        starts, firsts, _, columns, offsets = self._pattern
        ordering = self._order, self._ranks
        return (
            starts,
            firsts,
            columns,
            offsets,
            *ordering,
            self.entries,
            self.places,
            self._inverses,
        )


def _ordered(pattern: Pattern) -> Indices:
    """Reverse Cuthill–McKee."""
    count = len(pattern.firsts) - 1
    if not count:
        return np.empty(0, np.intp)
    links = (
        np.ones(len(pattern.columns)),
        pattern.columns.astype(np.int32),
        pattern.firsts.astype(np.int32),
    )
    graph = imported("scipy.sparse").csr_matrix(links, shape=(count, count))
    return imported("scipy.sparse.csgraph").reverse_cuthill_mckee(graph, True).astype(np.intp)


@jit
def _factor(
    starts: Indices, firsts: Indices, columns: Indices, offsets: Indices, order: Indices,
    ranks: Indices, entries: Array, places: Indices, inverses: Floats, diagonals: Floats,
    shifts: Floats,
) -> None:  # fmt: skip
    """Blocks lie transposed, so products are taken in reverse."""
    for i in order:
        size = starts[i + 1] - starts[i]
        block = -diagonals[places[i] : places[i + 1]].reshape(size, size)
        for j in range(size):
            block[j, j] += shifts[i]
        for p in range(firsts[i], firsts[i + 1]):
            k = columns[p]
            if ranks[k] < ranks[i]:
                other = starts[k + 1] - starts[k]
                q = firsts[k]
                while columns[q] != i:
                    q += 1
                lower = entries[offsets[p] : offsets[p + 1]].astype(np.float64).reshape(other, size)
                upper = entries[offsets[q] : offsets[q + 1]].astype(np.float64).reshape(size, other)
                block -= upper @ inverses[places[k] : places[k + 1]].reshape(other, other) @ lower
        inverse = np.linalg.inv(block)
        for j in range(size):
            for k in range(size):
                inverses[places[i] + j * size + k] = inverse[j, k]


@inlined
def _add_product(
    blocks: Array, offset: int, x: Floats, first: int, count: int, sums: Floats, size: int
) -> None:
    """Of a block with ``count`` columns. Unsigned indices need no check for a negative one."""
    n, at, column = np.uintp(size), np.uintp(offset), np.uintp(first)
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for _ in range(count // 4):  # four at a time, so that the sums are loaded less often
        a, b, c, d = x[column], x[column + one], x[column + two], x[column + three]
        for i in range(n):
            left = a * blocks[at + i] + b * blocks[at + n + i]
            sums[i] += left + (c * blocks[at + two * n + i] + d * blocks[at + three * n + i])
        at += np.uintp(4) * n
        column += np.uintp(4)
    for _ in range(count % 4):
        a = x[column]
        for i in range(n):
            sums[i] += a * blocks[at + i]
        at += n
        column += one


@functools.cache
def _substitution(least: int, most: int) -> Any:
    """Loops of a length that is known to the compiler are several times faster."""

    def substitute(
        starts: Indices, firsts: Indices, columns: Indices, offsets: Indices, order: Indices,
        ranks: Indices, entries: Array, places: Indices, inverses: Floats, right: Floats, x: Floats,
    ) -> None:  # fmt: skip
        sums = np.empty(most)
        changes = np.empty(most)
        for turn in range(2 * len(order)):
            forwards = turn < len(order)
            i = order[turn if forwards else 2 * len(order) - 1 - turn]
            size = starts[i + 1] - starts[i]
            for j in range(size):
                sums[j] = right[starts[i] + j] if forwards else 0.0
                changes[j] = 0.0 if forwards else x[starts[i] + j]
            for p in range(firsts[i], firsts[i + 1]):
                k = columns[p]
                if k != i and (ranks[k] < ranks[i]) == forwards:
                    count = starts[k + 1] - starts[k]
                    if size == least:
                        _add_product(entries, offsets[p], x, starts[k], count, sums, least)
                    elif size == most:
                        _add_product(entries, offsets[p], x, starts[k], count, sums, most)
                    else:
                        _add_product(entries, offsets[p], x, starts[k], count, sums, size)
            if size == least:
                _add_product(inverses, places[i], sums, 0, size, changes, least)
            elif size == most:
                _add_product(inverses, places[i], sums, 0, size, changes, most)
            else:
                _add_product(inverses, places[i], sums, 0, size, changes, size)
            for j in range(size):
                x[starts[i] + j] = changes[j]

    return jit(substitute, f"{least}_{most}")
