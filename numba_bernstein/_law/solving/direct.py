"""SciPy's factors of ``shift - J``, for many shifts."""

from typing import Any

import numpy as np

from ..._locks import imported
from ..._types import Floats, Indices
from .krylov import Operator

_LEAST_PIVOT = 1e-6
"""The least part of its column that a pivot may be. Pivots off the diagonal double the fill, and
GMRES makes up for lost digits."""


class BandedLU:
    """LAPACK's factors, which with narrow bands are several times as fast as `SparseLU`."""

    def __init__(self, matrix: Any, order: Indices) -> None:
        """``matrix`` is J, which has its narrow bands in this order."""
        self._order = order
        self._places = np.argsort(order)
        entries = matrix.tocoo()
        rows, columns = self._places[entries.row], self._places[entries.col]
        self._width = width = int(abs(rows - columns).max(initial=0))
        self._bands = np.zeros((3 * width + 1, len(order)), order="F")  # with room for pivoting
        self._bands[2 * width + rows - columns, columns] = -entries.data

    def solver(self, shifts: Floats) -> Operator:
        """Raises `LinAlgError` if the matrix is singular."""
        lapack = imported("scipy.linalg.lapack")
        width = self._width
        bands = self._bands.copy("F")
        bands[2 * width] += shifts[self._order]
        factors, pivots, status = lapack.dgbtrf(bands, width, width, overwrite_ab=True)
        if status:
            raise np.linalg.LinAlgError("the matrix is singular")

        def solve(right: Floats) -> Floats:
            return lapack.dgbtrs(factors, width, width, right[self._order], pivots)[0][self._places]

        return solve


class SparseLU:
    def __init__(self, matrix: Any) -> None:
        """``matrix`` is J."""
        sparse = imported("scipy.sparse")
        size = matrix.shape[0]
        entries = matrix.tocoo()
        diagonal = np.arange(size)
        places = (np.r_[axis, diagonal].astype(np.int32) for axis in (entries.row, entries.col))
        values = np.r_[-entries.data, np.zeros(size)]  # so that the whole diagonal is stored
        self._matrix = sparse.csc_matrix((values, tuple(places)), shape=matrix.shape)
        self._places = np.flatnonzero(
            self._matrix.indices == np.repeat(diagonal, np.diff(self._matrix.indptr))
        )
        self._diagonal = self._matrix.data[self._places]

    def solver(self, shifts: Floats) -> Operator:
        """Raises `RuntimeError` if the matrix is singular."""
        return self.factors(shifts).solve

    def factors(self, shifts: Floats) -> Any:
        self._matrix.data[self._places] = self._diagonal + shifts
        options = {"SymmetricMode": True}
        splu = imported("scipy.sparse.linalg").splu
        return splu(self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=_LEAST_PIVOT, options=options)


def fill_ratio(pattern: Any) -> float:
    """The size of `SparseLU`'s factors over their matrix's, from the pattern of its blocks."""
    matrix = pattern.astype(float)
    factors = SparseLU(matrix).factors(matrix @ np.full(matrix.shape[0], 2.0))
    return factors.nnz / matrix.nnz
