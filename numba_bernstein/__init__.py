"""Accurate solves with the Bernstein mass matrix, at the speed of a memory copy.

After Larry Allen and Robert C. Kirby, "Structured inversion of the Bernstein mass matrix".
The examples in the docstrings assume ``import numba_bernstein as nbb, numpy as np``.
"""

from typing import TYPE_CHECKING, Any

from . import _locks, _released, dg, kernels
from ._api.bounds import enforce_bounds
from ._api.compiled import compiled
from ._api.evaluation import basis, evaluate, l2_norm, quadrature
from ._api.interpolation import interpolate
from ._api.matrices import InverseFactors as InverseFactors  # for its pickles
from ._api.matrices import (
    cholesky_factor,
    condition_number,
    elevation_matrix,
    inverse_factors,
    inverse_mass_matrix,
    mass_matrix,
    multi_indices,
    spectral_decomposition,
)
from ._api.polynomials import (
    antiderivative,
    derivative,
    elevate,
    from_legendre,
    multiply,
    multiply_by_x,
    reduce_degree,
    to_legendre,
)
from ._api.projection import moments, project
from ._api.reordering import reorder
from ._api.solver import MassSolver, solve
from ._api.subdivision import coarsen, subdivide

if TYPE_CHECKING:
    from ._api.mesh_mass import MeshMass

__version__ = "0.6.0"

__all__ = [
    "MassSolver",
    "MeshMass",
    "antiderivative",
    "basis",
    "cholesky_factor",
    "coarsen",
    "compiled",
    "condition_number",
    "derivative",
    "dg",
    "elevate",
    "elevation_matrix",
    "enforce_bounds",
    "evaluate",
    "from_legendre",
    "interpolate",
    "inverse_factors",
    "inverse_mass_matrix",
    "kernels",
    "l2_norm",
    "mass_matrix",
    "moments",
    "multi_indices",
    "multiply",
    "multiply_by_x",
    "project",
    "quadrature",
    "reduce_degree",
    "reorder",
    "solve",
    "spectral_decomposition",
    "subdivide",
    "to_legendre",
]

_released.keep_module_names(__name__)


def __getattr__(name: str) -> Any:
    if name != "MeshMass":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _locks.imported("._api.mesh_mass").MeshMass  # scipy.sparse would slow every import


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
