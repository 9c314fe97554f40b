"""An approximate inverse of ``shift - J`` on this rank: a coarse solve, and then block factors.

The coarse level has the modes of a low degree. Elevation to the full degree and reduction from it
are then no more than padding with zeros and leaving out.
"""

import os
from typing import Any

import numpy as np

from ..._locks import imported
from ..._mesh.ranks import together
from ..._types import Floats
from ..stepper import Stepper
from .ilu import BlockFactors
from .krylov import Operator
from .modes import Modes
from .probing import Prober


class Preconditioner:
    def __init__(self, stepper: Stepper, modes: Modes, nvectors: int) -> None:
        """It refuses what would not fit in memory, with so many vectors beside it."""
        grid = stepper.grid
        reach = 1 + stepper.physics.sends
        self._fine = Prober(grid, modes.sizes, 1, reach)
        pattern = self._fine.pattern
        with together(grid.halo, "an implicit solve"):
            check_fits(BlockFactors.nbytes(pattern) + 8 * nvectors * int(pattern.starts[-1]))
        self._factors = BlockFactors(pattern)
        is_coarse = np.zeros(pattern.starts[-1], bool)
        for cell, array in stepper.states.split(is_coarse).items():
            array[..., : modes.ncoarse[cell]] = True
        self._coarse_places = np.flatnonzero(is_coarse)
        self._coarse_sizes = np.diff(np.searchsorted(self._coarse_places, pattern.starts))
        self._coarse = Prober(grid, self._coarse_sizes, reach, reach)
        self.nproducts = self._fine.nproducts + self._coarse.nproducts
        self._coarse_factors: Any = None

    def probe(self, product: Operator) -> None:
        """Collective. It takes in the blocks of J."""
        factors = self._factors
        self._fine.fill(product, factors.entries, (factors.diagonals, factors.places))
        entries = np.empty(self._coarse.pattern.offsets[-1])
        self._coarse.fill(lambda x: product(self._elevated(x))[self._coarse_places], entries)
        self._coarse_matrix = self._coarse.pattern.matrix(entries)

    def paces(self) -> Floats:
        """For each element, about the fastest rate at which it changes."""
        return self._factors.row_norms()

    def factor(self, shifts: Floats) -> bool:
        """Whether the matrix, with a shift for each element, could be factored."""
        sparse = imported("scipy.sparse")
        self._coarse_factors = None
        try:
            self._factors.factor(shifts)
            if len(shifts):
                shifted = sparse.diags(np.repeat(shifts, self._coarse_sizes)) - self._coarse_matrix
                self._coarse_factors = imported("scipy.sparse.linalg").splu(
                    sparse.csc_matrix(shifted),
                    permc_spec="MMD_AT_PLUS_A",
                    diag_pivot_thresh=0.01,
                    options={"SymmetricMode": True},
                )
        except (np.linalg.LinAlgError, RuntimeError):
            return False
        return True

    def apply(self, right: Floats, operator: Operator) -> Floats:
        """Collective, as the operator ``shift - J`` is."""
        low = right[self._coarse_places]
        x = self._elevated(self._coarse_factors.solve(low) if len(low) else low)
        x += self._factors.solve(right - operator(x))
        return x

    def _elevated(self, low: Floats) -> Floats:
        x = np.zeros(self._fine.pattern.starts[-1])
        x[self._coarse_places] = low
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
