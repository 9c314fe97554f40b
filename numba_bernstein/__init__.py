"""Accurate solves with the Bernstein mass matrix, at the speed of a memory copy.

After Larry Allen and Robert C. Kirby, "Structured inversion of the Bernstein mass matrix".
The examples in the docstrings assume ``import numba_bernstein as nbb, numpy as np``.
"""

from . import kernels
from ._api.evaluation import basis, evaluate, l2_norm, quadrature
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
    derivative,
    elevate,
    from_legendre,
    multiply_by_x,
    reduce_degree,
    to_legendre,
)
from ._api.projection import moments, project
from ._api.solver import MassSolver, solve

__version__ = "0.1.0"

__all__ = [
    "MassSolver",
    "basis",
    "cholesky_factor",
    "condition_number",
    "derivative",
    "elevate",
    "elevation_matrix",
    "evaluate",
    "from_legendre",
    "inverse_factors",
    "inverse_mass_matrix",
    "kernels",
    "l2_norm",
    "mass_matrix",
    "moments",
    "multi_indices",
    "multiply_by_x",
    "project",
    "quadrature",
    "reduce_degree",
    "solve",
    "spectral_decomposition",
    "to_legendre",
]
