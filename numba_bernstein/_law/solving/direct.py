"""SciPy's sparse factors of ``shift - J``, for many shifts."""

from typing import Any

import numpy as np

from ..._locks import imported
from ..._types import Floats
from .krylov import Operator


class Shiftable:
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
        self._matrix.data[self._places] = self._diagonal + shifts
        return (
            imported("scipy.sparse.linalg")
            .splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=1e-3,
                options={"SymmetricMode": True},
            )
            .solve
        )
