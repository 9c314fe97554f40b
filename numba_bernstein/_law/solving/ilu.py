"""Incomplete block factors of ``shift - J``, from J's blocks between neighbours on this rank.

They are ``(D + L) D⁻¹ (D + U)``, with the matrix's own L and U. Where no two neighbours of an
element are neighbours themselves, that is ILU(0). Only D is stored, as inverses. L and U are in
single precision, which is enough to precondition; a stiff reaction needs more, but lies within D.

All blocks lie in the order of elimination, so that a solve reads memory in sequence. Each pair of
neighbours has one place in L, and the same in U.
"""

import functools
from typing import Any

import numpy as np

from ..._compiler.vector.dense import product_adder
from ..._jit import jit
from ..._locks import imported
from ..._types import Array, Floats, Indices
from .graph import Graph, narrowing_order
from .probing import Prober, check_fits, starts_of


class BlockFactors:
    def __init__(self, graph: Graph, prober: Prober, sizes: Indices, nvectors: int) -> None:
        """It refuses what would not fit in memory, with so many vectors beside it."""
        near = graph.within(1)[:, graph.own]
        self._order = order = narrowing_order(near)
        pairs = imported("scipy.sparse").tril(near[order][:, order], -1, "csr")
        self._firsts, self._earlier = pairs.indptr.astype(np.intp), pairs.indices.astype(np.intp)
        self._sizes = sizes[order]
        self._starts = starts_of(sizes)[order]
        elements = graph.own.start + order
        later, earlier = np.repeat(elements, np.diff(self._firsts)), elements[self._earlier]
        count = prober.nentries(later, earlier) + 2 * prober.nentries(elements, elements)
        check_fits(8 * (count + nvectors * int(sizes.sum())))
        self._diagonal = prober.blocks(elements, elements)
        self._lower = prober.blocks(later, earlier, np.float32)
        self._upper = prober.blocks(earlier, later, np.float32)
        self.blocks = self._diagonal, self._lower, self._upper
        """Those of J, which the caller fills."""
        self._inverses = np.empty_like(self._diagonal.entries)
        self._substitute = _substitution(tuple(np.unique(sizes).tolist()))

    def strengthen(self, amounts: Floats) -> None:
        """Takes them from J's diagonal. There is one for each element and field."""
        sizes = self._sizes
        within = np.arange(sizes.sum()) - np.repeat(starts_of(sizes)[:-1], sizes)
        places = np.repeat(self._diagonal.offsets[:-1], sizes) + within * (sizes + 1).repeat(sizes)
        nfields = amounts.shape[1]
        ndofs = np.repeat(sizes // nfields, nfields)
        self._diagonal.entries[places] -= amounts[self._order].ravel().repeat(ndofs)

    def factor(self, shifts: Floats) -> None:
        """Raises `LinAlgError` if a block is singular or not finite."""
        _factor(*self._arrays(), self._diagonal.entries, shifts[self._order])

    def solve(self, right: Floats) -> Floats:
        x = np.zeros_like(right)
        self._substitute(*self._arrays(), self._starts, right.copy(), x)
        return x

    def _arrays(self) -> tuple[Array, ...]:
        pairs = self._firsts, self._earlier, self._lower.offsets
        entries = self._lower.entries, self._upper.entries, self._inverses
        return self._sizes, *pairs, self._diagonal.offsets, *entries


@jit
def _factor(
    sizes: Indices, firsts: Indices, earlier: Indices, offsets: Indices, places: Indices,
    lower: Array, upper: Array, inverses: Floats, diagonals: Floats, shifts: Floats,
) -> None:  # fmt: skip
    """Blocks lie transposed, so products are taken in reverse."""
    for i, size in enumerate(sizes):
        block = -diagonals[places[i] : places[i + 1]].reshape(size, size)
        for j in range(size):
            block[j, j] += shifts[i]
        for p in range(firsts[i], firsts[i + 1]):
            k = earlier[p]
            other = sizes[k]
            left = lower[offsets[p] : offsets[p + 1]].astype(np.float64).reshape(other, size)
            right = upper[offsets[p] : offsets[p + 1]].astype(np.float64).reshape(size, other)
            block -= right @ inverses[places[k] : places[k + 1]].reshape(other, other) @ left
        inverse = np.linalg.inv(block)
        for j in range(size):
            for k in range(size):
                inverses[places[i] + j * size + k] = inverse[j, k]


@functools.cache
def _substitution(heights: tuple[int, ...]) -> Any:
    forwards, backwards = product_adder(heights, 1), product_adder(heights, -1)

    def substitute(
        sizes: Indices, firsts: Indices, earlier: Indices, offsets: Indices, places: Indices,
        lower: Array, upper: Array, inverses: Floats, starts: Indices, sums: Floats, x: Floats,
    ) -> None:  # fmt: skip
        """``sums`` begin as the right side, and ``x`` as 0."""
        for i, size in enumerate(sizes):
            start = starts[i]
            for p in range(firsts[i], firsts[i + 1]):
                k = earlier[p]
                forwards(lower, offsets[p], x, starts[k], sums, start, size, sizes[k])
            forwards(inverses, places[i], sums, start, x, start, size, size)
        for j in range(len(sums)):
            sums[j] = 0.0
        for i in range(len(sizes) - 1, -1, -1):
            start, size = starts[i], sizes[i]
            backwards(inverses, places[i], sums, start, x, start, size, size)
            for p in range(firsts[i + 1] - 1, firsts[i] - 1, -1):
                k = earlier[p]
                backwards(upper, offsets[p], x, start, sums, starts[k], sizes[k], size)

    return jit(substitute, "_".join(map(str, [0, *heights])))
