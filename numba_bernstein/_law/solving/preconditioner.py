"""Approximate inverses of ``shift - J``, from the products of J. All calls are collective."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..._mesh.ranks import greatest, summed
from ..._types import SMALLEST, Floats, Indices
from ..stepper import Stepper
from .coarse import CoarseLevel
from .direct import BandedLU, SparseLU, fill_ratio
from .graph import Graph, narrowing_order
from .ilu import BlockFactors
from .krylov import Operator
from .memory import check_fits
from .modes import Modes
from .probing import Prober

_MOST_BANDED = 1000
"""Unknowns, up to which banded factors are cheaper than iterations. On a line they always are."""
_BYTES_FOR_WHOLE_FACTORS = 100
"""The bytes for each entry of J: as blocks, as SciPy's matrix on its way, and in bands with their
copy."""
_DRIFT, _SPARSE_DRIFT = 2.0, 30.0
"""The factor by which a shift may change before new factors pay. Sparse ones cost a hundred
iterations."""
_NEGLIGIBLE = 0.02
"""The part of the slowest decay below which a shift does not change factors noticeably."""


class Preconditioner(Protocol):
    nproducts: int
    """What making it anew costs."""

    def probe(self, product: Operator) -> Floats:
        """It takes in J, and gives the norm of each element's row of blocks."""

    def factor(self, shifts: Floats, exactly: bool) -> None:
        """Factors with a shift for each element, or keeps factors with nearly those.

        It raises `LinAlgError` or `RuntimeError` if it cannot.
        """

    def apply(self, right: Floats, operator: Operator | None) -> Floats:
        """The operator is ``shift - J``. Without it, there is no coarse level."""


def choices(
    stepper: Stepper, modes: Modes, nvectors: int, workers: int
) -> Iterator[Preconditioner]:
    """The cheapest first. One that does not fit, with so many vectors, is a `MemoryError`."""
    grid, graph, sizes = stepper.grid, Graph(stepper.grid), modes.sizes
    reach = 1 + stepper.physics.sends
    vectors = 8 * nvectors * int(sizes.sum())
    is_banded = grid.dim == 1 or summed(grid.comm, int(sizes.sum())) <= _MOST_BANDED
    coarse = None
    for kept in range(reach if is_banded else 1, reach + 1):
        prober = Prober(graph, sizes, kept, reach, workers)
        nentries = prober.nentries(*graph.pairs(kept))
        if not is_banded:
            check_fits(grid.comm, 8 * (nentries + int(sizes @ sizes)) + vectors)
            coarse = coarse or CoarseLevel(grid, graph, modes, reach)
            yield _TwoLevels(
                BlockFactors(graph, prober, sizes, workers), coarse, prober, sizes, reach
            )
    nentries = summed(grid.comm, nentries)
    check_fits(grid.comm, _BYTES_FOR_WHOLE_FACTORS * nentries + vectors)
    if not is_banded:  # counting the fill takes memory too, which is known to be there now
        fill = fill_ratio(graph.near @ graph.near if reach > 1 else graph.near)
        check_fits(grid.comm, (_BYTES_FOR_WHOLE_FACTORS + 16 * fill) * nentries)
    yield _Direct(graph, prober, sizes, is_banded)


class _Lazy:
    """Factors that are made anew only if the shifts have changed by ``drift``, and that shows."""

    def __init__(self, factors: Any, comm: Any, sizes: Indices, drift: float) -> None:
        self._factors, self._comm, self._sizes, self._drift = factors, comm, sizes, drift
        self.forget()

    def forget(self) -> None:
        self._range: tuple[Any, Floats] | None = None

    def factor(self, shifts: Floats, exactly: bool) -> None:
        bounds = self._range and ((self._shifts,) * 2 if exactly else self._range)
        is_near = bounds and ((bounds[0] <= shifts) & (shifts <= bounds[1])).all()
        if not greatest(self._comm, [float(not is_near)])[0]:
            return
        self.forget()
        self._factors.factor(shifts)
        self._shifts: Floats = shifts
        self._range = shifts, shifts
        if exactly:
            return
        # Two steps of the power method find the shifts' part in the slowest mode.
        diagonal = np.repeat(shifts, self._sizes)
        slow = self._factors.solve(diagonal.copy())
        sizes = [abs(x).max(initial=0) for x in (slow, self._factors.solve(diagonal * slow))]
        before, after = greatest(self._comm, sizes)
        room = _NEGLIGIBLE * before / max(after, SMALLEST * before, SMALLEST)
        with np.errstate(over="ignore"):
            self._range = shifts / self._drift * (room < 1), shifts * max(self._drift, room)


class _Whole:
    """Each rank has the factors of the whole matrix."""

    def __init__(self, graph: Graph, prober: Prober, is_banded: bool) -> None:
        self._graph = graph
        self._prober = prober
        self._own = slice(prober.starts[graph.own.start], prober.starts[graph.own.stop])
        self._sizes = np.diff(prober.starts)
        places = np.argsort(narrowing_order(graph.near))
        order = np.argsort(np.repeat(places, self._sizes), kind="stable")
        self._order = order if is_banded else None

    def probe(self, product: Operator) -> Floats:
        blocks = self._prober.blocks(*self._graph.pairs(self._prober.kept))
        self._prober.fill(product, blocks)
        matrix = summed(self._graph.comm, self._prober.matrix(blocks))
        self._matrix = SparseLU(matrix) if self._order is None else BandedLU(matrix, self._order)
        return self._prober.row_norms(blocks)

    def factor(self, shifts: Floats) -> None:
        vars(self).pop("_solve", None)  # so that two sets of factors are never held
        self._solve = self._matrix.solver(np.repeat(self._graph.everyones(shifts), self._sizes))

    def solve(self, right: Floats) -> Floats:
        return self._solve(self._graph.everyones(right))[self._own]


class _Direct:
    def __init__(self, graph: Graph, prober: Prober, sizes: Indices, is_banded: bool) -> None:
        self._whole = _Whole(graph, prober, is_banded)
        self._lazy = _Lazy(self._whole, graph.comm, sizes, _DRIFT if is_banded else _SPARSE_DRIFT)
        self.nproducts = 3 * prober.nproducts  # the rest costs more than they do

    def probe(self, product: Operator) -> Floats:
        self._lazy.forget()
        return self._whole.probe(product)

    def factor(self, shifts: Floats, exactly: bool) -> None:
        self._lazy.factor(shifts, exactly)

    def apply(self, right: Floats, operator: Operator | None) -> Floats:
        return self._whole.solve(right)


class _TwoLevels:
    """A coarse solve, and then incomplete factors."""

    def __init__(
        self, factors: BlockFactors, coarse: CoarseLevel, prober: Prober, sizes: Indices, reach: int
    ) -> None:
        self._factors = factors
        self._coarse = coarse
        self._prober = prober
        # The coarse level is first, since the other may fail on one rank alone.
        self._levels = (
            _Lazy(coarse, coarse.comm, sizes, _DRIFT),
            _Lazy(factors, None, sizes, _DRIFT),
        )
        self._drops_blocks = prober.kept < reach
        self.nproducts = prober.nproducts + coarse.nproducts

    def probe(self, product: Operator) -> Floats:
        self._prober.fill(product, *self._factors.blocks)
        norms = self._prober.row_norms(*self._factors.blocks)
        further = self._coarse.probe(product)
        # Without its further blocks diffusion is indefinite, unless the diagonal makes up for them.
        if self._drops_blocks:
            self._factors.compensate(further)
        for level in self._levels:
            level.forget()
        return norms

    def factor(self, shifts: Floats, exactly: bool) -> None:
        for level in self._levels:
            level.factor(shifts, exactly)

    def apply(self, right: Floats, operator: Operator | None) -> Floats:
        if operator is None:
            return self._factors.solve(right.copy())
        x = self._coarse.solve(right)
        x += self._factors.solve(right - operator(x))
        return x
