"""Elevation, reduction and their kin, each as an `Operator` on one polynomial.

Small batches and high degrees loop over the public kernels, which serve every degree.
Large batches at a low degree repay a compiled plan of their own.
"""

import functools
from collections.abc import Callable

import numpy as np

from .. import kernels
from .._engine.operator import COMPILE_FROM, Operator
from .._jit import jit
from .._plan.steps import Multiply, Plan, Scale, Step, line_plan, multiply_by, substitutions
from .._spaces import closed_forms as _closed_forms
from .._spaces import interval as _interval
from .._types import Floats
from . import modes as _modes

_MOST_COMPILED = 256
"""Coefficients. Beyond, a plan takes too long to compile for what it saves."""

_remembered = functools.lru_cache(maxsize=32)


def _operator(
    name: str,
    ninputs: int,
    noutputs: int,
    on_rows: Callable[[Floats], Floats],
    steps: Callable[[], list[Step]] | None = None,
) -> Operator:
    """A linear map. Without ``steps``, its plan is its matrix."""
    size = max(ninputs, noutputs)

    def plan() -> Plan:
        line_steps: list[Step] = steps() if steps else [multiply_by(on_rows(np.eye(ninputs)).T)]
        return line_plan(ninputs, noutputs, line_steps)

    name, build = f"{name}_{ninputs}_{noutputs}", plan if size <= _MOST_COMPILED else None
    return Operator(name, ninputs, noutputs, build, on_rows, compile_from=COMPILE_FROM)


@jit
def _elevate_rows(rows: Floats, size: int) -> Floats:
    out = np.empty((len(rows), size))
    for i in range(len(rows)):
        kernels.elevate(rows[i], out[i])
    return out


@jit
def _reduce_rows(rows: Floats) -> Floats:
    out, work = np.empty((len(rows), rows.shape[1] - 1)), np.empty(rows.shape[1])
    for i in range(len(rows)):
        kernels.reduce_degree(rows[i], out[i], work)
    return out


@jit
def _multiply_rows_by_x(rows: Floats) -> Floats:
    out = np.empty((len(rows), rows.shape[1] + 1))
    for i in range(len(rows)):
        kernels.multiply_by_x(rows[i], out[i])
    return out


@_remembered
def elevation(degree: int, higher: int) -> Operator:
    return _operator(
        "elevate", degree + 1, higher + 1, lambda rows: _elevate_rows(rows, higher + 1)
    )


@_remembered
def multiplication_by_x(degree: int) -> Operator:
    return _operator("multiply_by_x", degree + 1, degree + 2, _multiply_rows_by_x)


@_remembered
def differentiation(degree: int) -> Operator:
    if degree == 0:
        return Operator("", 1, 1, on_rows=lambda rows: rows - rows)
    line = np.arange(degree + 1)

    def steps() -> list[Step]:
        # Subtracting first keeps the derivative of a nearly constant polynomial accurate.
        differences = Multiply(np.diff(np.eye(degree + 1), axis=0), line, line[:-1])
        return [differences, Scale(np.full(degree, float(degree)), line[:-1])]

    return _operator("derivative", degree + 1, degree, lambda rows: degree * np.diff(rows), steps)


@_remembered
def reduction(degree: int, lower: int) -> Operator:
    if lower == degree:
        return elevation(degree, degree)
    if lower == degree - 1:
        return _operator(
            "reduce", degree + 1, degree, _reduce_rows, lambda: _normal_equations(degree)
        )
    return _truncation(degree, lower)


def _normal_equations(degree: int) -> list[Step]:
    """`kernels.reduce_degree` as steps: Eᵀ, then the bidiagonal factors of EᵀE."""
    e = np.empty((degree + 1, degree))
    _closed_forms.elevation_matrix(e)
    factor = np.linalg.cholesky(e.T @ e)
    roots = np.diag(factor)
    return [multiply_by(e.T), *substitutions(factor / roots, roots**-2)]


def _truncation(degree: int, lower: int) -> Operator:
    """``Qᵐ diag(sqrt(λⁿ / λᵐ)) Qⁿᵀ``: keep the Legendre modes up to the degree m."""
    n, m, k = degree, lower, np.arange(lower)
    growth = np.sqrt(np.r_[(m + 1) / (n + 1), (n - k) * (m + k + 2) / ((n + k + 2) * (m - k))])
    with np.errstate(over="ignore"):
        gains = np.cumprod(growth)
    analysis = _interval.eigenvectors(n)[:, : m + 1].copy()
    synthesis = _interval.eigenvectors(m).T
    if gains.max() < 1e6:  # rounding errors stay small, and the map is plainly linear
        matrix = analysis * gains @ synthesis
        return _operator("reduce", n + 1, m + 1, lambda rows: rows @ matrix)

    def on_rows(rows: Floats) -> Floats:
        modes = _modes.without_noise(rows @ analysis, rows)
        result = np.multiply(modes, gains, out=modes, where=modes != 0) @ synthesis
        _modes.warn_if_unrepresentable(result, rows, f"the reduction to degree {m}")
        return result

    return Operator("", n + 1, m + 1, on_rows=on_rows)


def _legendre_scales(degree: int) -> Floats:
    return np.sqrt(2 * np.arange(degree + 1) + 1) * _interval.mode_norms(degree)


@_remembered
def to_legendre(degree: int) -> Operator:
    matrix = _interval.eigenvectors(degree) * _legendre_scales(degree)
    return _operator("to_legendre", degree + 1, degree + 1, lambda rows: rows @ matrix)


@_remembered
def from_legendre(degree: int) -> Operator:
    matrix = (_interval.eigenvectors(degree) / _legendre_scales(degree)).T
    return _operator("from_legendre", degree + 1, degree + 1, lambda rows: rows @ matrix)
