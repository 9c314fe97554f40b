"""Elevation, reduction and their kin on the interval, where degrees go into the thousands.

Small batches and high degrees loop over the paper's algorithms, which serve every degree.
Large batches at a low degree repay a compiled plan of their own.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._arguments.cells import LONG_INTERVAL
from .._compiler import tuning
from .._compiler.engine.operator import Operator, PlanOperator, RowOperator, remembered
from .._compiler.plan import Plan, matrix_plan
from .._jit import jit
from .._math.interval import algorithms
from .._math.interval import steps as interval
from .._math.operators import degrees
from .._types import Floats
from . import modes

_space = LONG_INTERVAL.space
_MOST_COMPILED = 256
"""Coefficients. Beyond, a plan takes too long to compile for what it saves."""


def compile_from(ninputs: int) -> int:
    """A small element's plan compiles in a moment, and repays that on a few dozen elements."""
    return tuning.SHORT_AXIS * ninputs if ninputs <= tuning.MOST_QUICK else tuning.COMPILE_FROM


def _operator(
    name: str,
    ninputs: int,
    noutputs: int,
    on_rows: Callable[[Floats], Floats],
    build_plan: Callable[[], Plan] | None = None,
) -> Operator:
    """A linear map. Unless another is given, its plan is its matrix."""
    looped = RowOperator(ninputs, noutputs, on_rows)
    if max(ninputs, noutputs) > _MOST_COMPILED:
        return looped
    build_plan = build_plan or (lambda: matrix_plan(on_rows(np.eye(ninputs)).T))
    name = f"{name}_{ninputs}_{noutputs}"
    return PlanOperator(ninputs, noutputs, name, build_plan, compile_from(ninputs), looped)


@jit
def _elevate_rows(rows: Floats, size: int) -> Floats:
    out = np.empty((len(rows), size))
    for i in range(len(rows)):
        algorithms.elevate_by_steps(rows[i], out[i])
    return out


@jit
def _reduce_rows(rows: Floats) -> Floats:
    out, work = np.empty((len(rows), rows.shape[1] - 1)), np.empty(rows.shape[1])
    for i in range(len(rows)):
        algorithms.reduce_by_one(rows[i], out[i], work)
    return out


@jit
def _multiply_rows_by_x(rows: Floats) -> Floats:
    out = np.empty((len(rows), rows.shape[1] + 1))
    for i in range(len(rows)):
        algorithms.multiply_by_x(rows[i], out[i])
    return out


@remembered
def elevation(degree: int, higher: int) -> Operator:
    return _operator(
        "elevate", degree + 1, higher + 1, lambda rows: _elevate_rows(rows, higher + 1)
    )


@remembered
def multiplication_by_x(degree: int) -> Operator:
    return _operator("multiply_by_x", degree + 1, degree + 2, _multiply_rows_by_x)


@remembered
def differentiation(degree: int) -> Operator:
    plan = functools.partial(degrees.derivative_plan, _space(degree), 0)
    if degree == 0:
        return _operator("derivative", 1, 1, lambda rows: rows - rows, plan)
    return _operator("derivative", degree + 1, degree, lambda rows: degree * np.diff(rows), plan)


@remembered
def integration(degree: int) -> Operator:
    def on_rows(rows: Floats) -> Floats:
        sums = np.zeros((len(rows), degree + 2))
        np.add.accumulate(rows / (degree + 1), axis=1, out=sums[:, 1:])
        return sums

    return _operator("antiderivative", degree + 1, degree + 2, on_rows)


@remembered
def reduction(degree: int, lower: int) -> Operator:
    if lower == degree:
        return elevation(degree, degree)
    if lower == degree - 1:
        plan = functools.partial(degrees.reduction_plan, _space(degree), _space(lower))
        return _operator("reduce", degree + 1, degree, _reduce_rows, plan)
    return _truncation(degree, lower)


def _truncation(degree: int, lower: int) -> Operator:
    """``Qᵐ diag(sqrt(λⁿ / λᵐ)) Qⁿᵀ``: keep the Legendre modes up to the degree m."""
    n, m, k = degree, lower, np.arange(lower)
    growth = np.sqrt(np.r_[(m + 1) / (n + 1), (n - k) * (m + k + 2) / ((n + k + 2) * (m - k))])
    with np.errstate(over="ignore"):
        gains = np.cumprod(growth)
    analysis = interval.eigenvectors(n)[:, : m + 1].copy()
    synthesis = interval.eigenvectors(m).T
    if gains.max() <= 1e3:  # rounding errors stay small, and the map is plainly linear
        matrix = analysis * gains @ synthesis
        return _operator("reduce", n + 1, m + 1, lambda rows: rows @ matrix)

    def on_rows(rows: Floats) -> Floats:
        kept = modes.without_noise(rows @ analysis, rows)
        return np.multiply(kept, gains, out=kept, where=kept != 0) @ synthesis

    return RowOperator(n + 1, m + 1, on_rows)


def _legendre_scales(degree: int) -> Floats:
    return np.sqrt(2 * np.arange(degree + 1) + 1) * interval.mode_norms(degree)


@remembered
def to_legendre(degree: int) -> Operator:
    matrix = interval.eigenvectors(degree) * _legendre_scales(degree)
    return _operator("to_legendre", degree + 1, degree + 1, lambda rows: rows @ matrix)


@remembered
def from_legendre(degree: int) -> Operator:
    matrix = (interval.eigenvectors(degree) / _legendre_scales(degree)).T
    return _operator("from_legendre", degree + 1, degree + 1, lambda rows: rows @ matrix)
