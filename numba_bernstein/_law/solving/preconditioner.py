"""Approximate inverses of ``shift - J``, from the products of J. All calls are collective."""

from typing import Protocol

import numpy as np

from ..._mesh.grid import Grid
from ..._mesh.ranks import summed, together
from ..._types import Floats
from ..stepper import Stepper
from .coarse import CoarseLevel
from .direct import Banded
from .graph import Graph, narrowing_order
from .ilu import BlockFactors
from .krylov import Operator
from .modes import Modes
from .probing import Prober, check_fits

_MOST_DIRECT = 1000
"""Unknowns, up to which whole factors are cheaper than iterations. On a line they always are."""
_COPIES_IN_BANDS = 10
"""About the memory that it takes to make banded factors, over that of the blocks."""


class Preconditioner(Protocol):
    nproducts: int
    """What making it anew costs."""

    def probe(self, product: Operator) -> Floats:
        """It takes in J, and gives the norm of each element's row of blocks."""

    def factor(self, shifts: Floats) -> None:
        """With one for each element. It raises `LinAlgError` or `RuntimeError` if it cannot."""

    def apply(self, right: Floats, operator: Operator) -> Floats:
        """The operator is ``shift - J``."""


def chosen(stepper: Stepper, modes: Modes, nvectors: int) -> Preconditioner:
    """It refuses what would not fit in memory, with so many vectors beside it."""
    grid = stepper.grid
    graph = Graph(grid)
    reach = 1 + stepper.physics.sends
    if grid.dim == 1 or summed(grid.comm, int(modes.sizes.sum())) <= _MOST_DIRECT:
        return _Direct(grid, graph, modes, reach, nvectors)
    return _TwoLevels(grid, graph, modes, reach, nvectors)


class _Direct:
    """Each rank has the factors of the whole."""

    def __init__(self, grid: Grid, graph: Graph, modes: Modes, reach: int, nvectors: int) -> None:
        self._graph = graph
        self._prober = prober = Prober(graph, modes.sizes, reach, reach)
        pairs = graph.pairs(reach)
        count = _COPIES_IN_BANDS * summed(grid.comm, prober.nentries(*pairs))
        with together(grid.halo, "an implicit solve"):
            check_fits(8 * int(count + nvectors * modes.sizes.sum()))
        self._blocks = prober.blocks(*pairs)
        self._own = slice(prober.starts[graph.own.start], prober.starts[graph.own.stop])
        self._sizes = np.diff(prober.starts)
        places = np.argsort(narrowing_order(graph.near))
        self._order = np.argsort(np.repeat(places, self._sizes), kind="stable")
        self.nproducts = 3 * prober.nproducts  # on a small mesh, the rest costs more than they do

    def probe(self, product: Operator) -> Floats:
        self._prober.fill(product, self._blocks)
        matrix = summed(self._graph.comm, self._prober.matrix(self._blocks))
        self._matrix = Banded(matrix, self._order)
        return self._prober.row_norms(self._blocks)

    def factor(self, shifts: Floats) -> None:
        self._solve = self._matrix.solver(np.repeat(self._graph.everyones(shifts), self._sizes))

    def apply(self, right: Floats, operator: Operator) -> Floats:
        return self._solve(self._graph.everyones(right))[self._own]


class _TwoLevels:
    """A coarse solve, and then incomplete factors of the blocks between face neighbours."""

    def __init__(self, grid: Grid, graph: Graph, modes: Modes, reach: int, nvectors: int) -> None:
        self._prober = Prober(graph, modes.sizes, 1, reach)
        with together(grid.halo, "an implicit solve"):
            self._factors = BlockFactors(graph, self._prober, modes.sizes, nvectors)
        self._coarse = CoarseLevel(grid, graph, modes, reach)
        self.nproducts = self._prober.nproducts + self._coarse.nproducts

    def probe(self, product: Operator) -> Floats:
        self._prober.fill(product, *self._factors.blocks)
        norms = self._prober.row_norms(*self._factors.blocks)
        # Without its further blocks diffusion is indefinite, unless the diagonal makes up for them.
        self._factors.strengthen(self._coarse.probe(product))
        return norms

    def factor(self, shifts: Floats) -> None:
        self._coarse.factor(shifts)  # first, since the other may fail on one rank alone
        self._factors.factor(shifts)

    def apply(self, right: Floats, operator: Operator) -> Floats:
        x = self._coarse.solve(right)
        x += self._factors.solve(right - operator(x))
        return x
