"""Approximate inverses of ``shift - J`` on this rank, from the products of J."""

import os
from typing import Protocol

import numpy as np

from ..._mesh.ranks import greatest, together
from ..._types import Floats
from ..stepper import Stepper
from .coarse import CoarseLevel
from .direct import Shiftable
from .ilu import BlockFactors
from .krylov import Operator
from .modes import Modes
from .probing import Prober

_MOST_DIRECT = 1000
"""Unknowns, up to which whole factors are cheaper than iterations. On a line they always are."""


class Preconditioner(Protocol):
    nproducts: int
    """What making it anew costs."""

    def probe(self, product: Operator) -> Floats:
        """Collective. It takes in J, and gives the norm of each element's row of blocks."""

    def factor(self, shifts: Floats) -> None:
        """With one for each element. It raises `LinAlgError` or `RuntimeError` if it cannot."""

    def apply(self, right: Floats, operator: Operator) -> Floats:
        """Collective, as the operator ``shift - J`` is."""


def chosen(stepper: Stepper, modes: Modes, nvectors: int) -> Preconditioner:
    """It refuses what would not fit in memory, with so many vectors beside it."""
    grid = stepper.grid
    reach = 1 + stepper.physics.sends
    size = int(modes.sizes.sum())
    if grid.dim == 1 or greatest(grid.comm, [float(size)])[0] <= _MOST_DIRECT:
        return _Direct(Prober(grid, modes.sizes, reach, reach))
    prober = Prober(grid, modes.sizes, 1, reach)
    with together(grid.halo, "an implicit solve"):
        check_fits(BlockFactors.nbytes(prober.pattern) + 8 * nvectors * size)
    return _TwoLevels(prober, CoarseLevel(grid, modes, reach))


class _Direct:
    def __init__(self, prober: Prober) -> None:
        self._prober = prober
        self.nproducts = 3 * prober.nproducts  # on a small mesh, the rest costs more than they do

    def probe(self, product: Operator) -> Floats:
        pattern = self._prober.pattern
        entries = np.empty(pattern.offsets[-1])
        self._prober.fill(product, entries)
        self._matrix = Shiftable(pattern.matrix(entries))
        return pattern.row_norms(entries)

    def factor(self, shifts: Floats) -> None:
        self._solve = self._matrix.solver(np.repeat(shifts, np.diff(self._prober.pattern.starts)))

    def apply(self, right: Floats, operator: Operator) -> Floats:
        return self._solve(right)


class _TwoLevels:
    """A coarse solve, and then incomplete factors of the blocks between face neighbours."""

    def __init__(self, prober: Prober, coarse: CoarseLevel) -> None:
        self._prober = prober
        self._coarse = coarse
        self._factors = BlockFactors(prober.pattern)
        self.nproducts = prober.nproducts + coarse.nproducts

    def probe(self, product: Operator) -> Floats:
        factors = self._factors
        self._prober.fill(product, factors.entries, (factors.diagonals, factors.places))
        # Without its further blocks diffusion is indefinite, unless the diagonal makes up for them.
        factors.strengthen(self._coarse.probe(product))
        return self._prober.pattern.row_norms(factors.entries)

    def factor(self, shifts: Floats) -> None:
        self._factors.factor(shifts)
        self._coarse.factor(shifts)

    def apply(self, right: Floats, operator: Operator) -> Floats:
        x = self._coarse.solve(right)
        x += self._factors.solve(right - operator(x))
        return x


def check_fits(nbytes: int) -> None:
    try:
        if hasattr(os, "sysconf") and nbytes > os.sysconf("SC_PAGE_SIZE") * os.sysconf(
            "SC_PHYS_PAGES"
        ):
            raise MemoryError
        np.empty(nbytes, np.uint8)  # Windows refuses what it cannot back
    except MemoryError:
        raise MemoryError(
            f"the blocks of the derivative need {nbytes / 1e9:.3g} GB, which is more than this "
            "machine has. Lower the degree, or divide the mesh among several machines"
        ) from None
