"""Block ILU(0) of ``shift - J``, on the blocks of J that a prober keeps, within this rank.

The factors are ``(D + L)(I + U)``, with D stored as inverses. L and U are in single precision,
which is enough to precondition; a stiff reaction needs more, but lies within D. Each triangle's
blocks lie row by row in the order of elimination, so that a solve reads memory in sequence.

That order has *domains* that do not touch, which threads can take, and then the elements between.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._compiler.engine import team
from ..._compiler.vector.dense import product_adder
from ..._jit import jit
from ..._locks import imported
from ..._types import Array, Floats, Indices
from .graph import Graph, narrowing_order
from .probing import Prober, starts_of

_MOST_BETWEEN = 0.1
"""The part of the elements that may lie between domains, where one thread takes them."""


class BlockFactors:
    def __init__(self, graph: Graph, prober: Prober, sizes: Indices, workers: int) -> None:
        self._workers = workers
        sparse = imported("scipy.sparse")
        order = narrowing_order(graph.within(1)[:, graph.own])
        pattern = graph.within(prober.kept)[:, graph.own][order][:, order]
        moved, self._ends = _dissected(pattern, team.parts_of(int(sizes.sum())))
        self._order = order = order[moved]
        pattern = pattern[moved][:, moved]
        triangles = sparse.tril(pattern, -1, "csr"), sparse.triu(pattern, 1, "csr")
        # Row i of the upper triangle is row n + i of this.
        both = sparse.vstack(triangles, "csr").sorted_indices()
        self._firsts, self._columns = both.indptr.astype(np.intp), both.indices.astype(np.intp)
        self._sizes = sizes[order]
        self._starts = starts_of(sizes)[order]
        elements = graph.own.start + order
        rows = np.repeat(np.tile(elements, 2), np.diff(self._firsts))
        self._diagonal = prober.blocks(elements, elements)
        self._others = prober.blocks(rows, elements[self._columns], np.float32)
        self.blocks = self._diagonal, self._others
        """The blocks of J, which the caller fills."""
        self._inverses = np.empty_like(self._diagonal.entries)
        self._factors = np.empty_like(self._others.entries)
        self._factor, self._substitute = _kernels(tuple(np.unique(sizes).tolist()))
        lengths = np.diff(self._others.offsets[self._firsts]).reshape(2, -1).sum(axis=0)
        self._work_size = int((lengths + 2 * self._sizes**2).max(initial=0)) + 1

    def compensate(self, amounts: Floats) -> None:
        """Takes them from J's diagonal. There is one for each element and field."""
        sizes = self._sizes
        within = np.arange(sizes.sum()) - np.repeat(starts_of(sizes)[:-1], sizes)
        places = np.repeat(self._diagonal.offsets[:-1], sizes) + within * (sizes + 1).repeat(sizes)
        nfields = amounts.shape[1]
        ndofs = np.repeat(sizes // nfields, nfields)
        self._diagonal.entries[places] -= amounts[self._order].ravel().repeat(ndofs)

    def factor(self, shifts: Floats) -> None:
        """Raises `LinAlgError` if a block is singular or not finite."""
        own = self._diagonal.entries, self._others.entries, shifts[self._order]
        is_regular = []

        def on_rows(begin: int, stop: int) -> None:
            places = np.full(len(self._sizes), -1, np.intp)
            work = np.empty(self._work_size), places, np.empty(self._work_size, np.intp)
            is_regular.append(self._factor(*self._arrays(), *own, *work, begin, stop))

        self._on_domains(on_rows)
        on_rows(*self._ends[-2:])
        if not all(is_regular):
            raise np.linalg.LinAlgError("a block is singular")

    def solve(self, right: Floats) -> Floats:
        """It overwrites ``right``."""
        x = np.zeros_like(right)
        on_rows = functools.partial(self._substitute, *self._arrays(), self._starts, right, x)
        self._on_domains(lambda begin, stop: on_rows(begin, stop, True))
        on_rows(*self._ends[-2:], True)
        on_rows(*self._ends[-2:], False)
        self._on_domains(lambda begin, stop: on_rows(begin, stop, False))
        return x

    def _on_domains(self, task: Callable[[int, int], object]) -> None:
        team.share(lambda k: task(*self._ends[k : k + 2]), len(self._ends) - 2, self._workers)

    def _arrays(self) -> tuple[Array, ...]:
        pattern = self._sizes, self._firsts, self._columns
        offsets = self._others.offsets, self._diagonal.offsets
        return *pattern, *offsets, self._factors, self._inverses


def _dissected(pattern: Any, most: int) -> tuple[Indices, list[int]]:
    """An order of its rows, which lie in narrow bands; and where each domain and the rest begin."""
    size = pattern.shape[0]
    last = (
        np.maximum.reduceat(pattern.indices, pattern.indptr[:-1]) if size else np.empty(0, np.intp)
    )
    count = 1 << most.bit_length() - 1
    while True:
        domains = np.arange(size, dtype=np.int64) * count // max(size, 1)
        domains[domains[last] > domains] = count
        if (domains == count).sum() <= _MOST_BETWEEN * size:
            ends = starts_of(np.bincount(domains, minlength=count + 1))
            return np.argsort(domains, kind="stable"), ends.tolist()
        count //= 2


@functools.cache
def _kernels(heights: tuple[int, ...]) -> tuple[Any, Any]:
    """They are for ``J - shift``, and L and U are stored negated, so that all products add."""
    in_cache, forwards, backwards = (product_adder(heights, way) for way in (0, 1, -1))

    def factor(
        sizes: Indices, firsts: Indices, columns: Indices, offsets: Indices, diagonals: Indices,
        factors: Array, inverses: Floats, own: Floats, others: Array, shifts: Floats,
        work: Floats, places: Indices, pivots: Indices, begin: int, stop: int,
    ) -> bool:  # fmt: skip
        """``work`` takes a row of ``J - shift``, and ``places`` has each column's place there."""
        count = len(sizes)
        for i in range(begin, stop):
            size = sizes[i]
            spare = size * size
            for j in range(spare):
                work[j] = own[diagonals[i] + j]
            for j in range(size):
                work[j * (size + 1)] -= shifts[i]
            places[i], end = 0, 2 * spare + 1
            for row in range(i, 2 * count, count):
                for p in range(firsts[row], firsts[row + 1]):
                    places[columns[p]] = end
                    for j in range(offsets[p + 1] - offsets[p]):
                        work[end + j] = others[offsets[p] + j]
                    end += offsets[p + 1] - offsets[p]
            for p in range(firsts[i], firsts[i + 1]):
                k = columns[p]
                left, inner = places[k], sizes[k]
                for q in range(firsts[count + k], firsts[count + k + 1]):
                    target = places[columns[q]]
                    for j in range(sizes[columns[q]] if target >= 0 else 0):
                        first = offsets[q] + j * inner
                        in_cache(work, left, factors, first, work, target + j * size, size, inner)
                for j in range(size * inner):
                    factors[offsets[p] + j] = work[left + j]
                places[k] = -1
            # Gauss and Jordan's elimination by columns, with pivoting, gives -work⁻¹ = D⁻¹.
            for k in range(size):
                pivot = k
                for j in range(k + 1, size):
                    if abs(work[j * size + k]) > abs(work[pivot * size + k]):
                        pivot = j
                pivots[k] = pivot
                value = work[pivot * size + k]
                if not 0 < abs(value) < np.inf:
                    return False
                work[pivot * size + k] = 1.0
                scale = 1 / value
                for j in range(size):
                    work[spare + j] = scale * work[pivot * size + j]
                    work[pivot * size + j] = work[k * size + j]
                for j in range(size):
                    work[spare + size] = -work[j * size + k]
                    work[j * size + k] = 0.0
                    in_cache(work, spare, work, spare + size, work, j * size, size, 1)
                for j in range(size):
                    work[k * size + j] = work[spare + j]
            for k in range(size - 1, -1, -1):
                for j in range(0, spare, size):
                    work[j + k], work[j + pivots[k]] = work[j + pivots[k]], work[j + k]
            for j in range(spare):
                inverses[diagonals[i] + j] = -work[j]
            for p in range(firsts[count + i], firsts[count + i + 1]):
                for j in range(sizes[columns[p]]):
                    for k in range(size):
                        work[k] = 0.0
                    first = places[columns[p]] + j * size
                    in_cache(inverses, diagonals[i], work, first, work, 0, size, size)
                    for k in range(size):
                        factors[offsets[p] + j * size + k] = work[k]
                places[columns[p]] = -1
            places[i] = -1
        return True

    def substitute(
        sizes: Indices, firsts: Indices, columns: Indices, offsets: Indices, diagonals: Indices,
        factors: Array, inverses: Floats, starts: Indices, sums: Floats, x: Floats,
        begin: int, stop: int, is_forward: bool,
    ) -> None:  # fmt: skip
        """``sums`` begin as the right side, and ``x`` as 0."""
        count = len(sizes)
        for i in range(begin, stop if is_forward else begin):
            start, size = starts[i], sizes[i]
            for p in range(firsts[i], firsts[i + 1]):
                k = columns[p]
                forwards(factors, offsets[p], x, starts[k], sums, start, size, sizes[k])
            forwards(inverses, diagonals[i], sums, start, x, start, size, size)
        for i in range(begin - 1 if is_forward else stop - 1, begin - 1, -1):
            for p in range(firsts[count + i + 1] - 1, firsts[count + i] - 1, -1):
                k = columns[p]
                backwards(factors, offsets[p], x, starts[k], x, starts[i], sizes[i], sizes[k])

    name = "_".join(map(str, [0, *heights]))
    return jit(factor, name, allocates=False), jit(substitute, name, allocates=False)
