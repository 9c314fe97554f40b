"""The library inside a user's ``@njit`` loop, beside plain loops with the matrices at hand."""

import functools
from functools import partial

import numba
import numpy as np

import numba_bernstein as nbb
from numba_bernstein import kernels

from .common import Steady, best_times


@numba.njit
def by_matrix(c, out, matrix):
    for row in range(len(c)):
        for i in range(out.shape[1]):
            total = 0.0
            for j in range(c.shape[1]):
                total += matrix[i, j] * c[row, j]
            out[row, i] = total


@functools.cache
def each_row(kernel):
    @numba.njit
    def loop(c, out):
        for row in range(len(c)):
            kernel(c[row], out[row])

    return loop


@numba.njit
def each_row_with_work(c, out, work):
    for row in range(len(c)):
        kernels.reduce_degree(c[row], out[row], work)


@numba.njit
def call(operation, c, out):
    operation(c, out)


def over_plain_loop(old: int, new: int, seconds: float = 0.2) -> float:
    c, out = np.random.default_rng(0).random((2003, old + 1)), np.empty((2003, new + 1))
    if new >= old:
        ours, batched = partial(each_row(kernels.elevate), c, out), nbb.elevate
    else:
        ours, batched = partial(each_row_with_work, c, out, np.empty(old + 1)), nbb.reduce_degree
    matrix = np.array([batched(unit, new) for unit in np.eye(old + 1)]).T.copy()
    times = best_times({"ours": ours, "plain": partial(by_matrix, c, out, matrix)}, seconds)
    return times["ours"] / times["plain"]


class OnePolynomial:
    params = ([1, 3, 7, 13, 30], [0, 2, 4, 6, 11, 29])
    param_names = ("from degree", "to degree")

    def track_over_plain_loop(self, old, new):
        return over_plain_loop(old, new)

    track_over_plain_loop.unit = "ratio"


# Upwind DG for u_t + (x u)_x = 0 on [0, 1], by Euler's method. The flux x u is one degree higher
# than u, and is reduced to its degree. Then the moments of its derivative come from a matrix.


@numba.njit
def advance_on_blocks(operations, u, edges, stiffness, dt, nsteps):
    times_x, reduce, solve = operations
    size, widths = u.shape[1], edges[1:] - edges[:-1]
    raised, flux, b = np.empty((64, size + 1)), np.empty((64, size)), np.empty((64, size))
    for _ in range(nsteps):
        inflow = 0.0
        for first in range(0, len(u), 64):
            block = u[first : first + 64]
            n = len(block)
            times_x(block, raised[:n])
            reduce(raised[:n], flux[:n])
            inflow = _residuals(block, flux, edges[first:], stiffness, inflow, b)
            solve(b[:n], widths[first : first + n], b[:n])
            _add(dt, b, block)


@numba.njit
def advance_naively(matrices, u, edges, stiffness, dt, nsteps):
    times_x, reduce, inverse = matrices
    size = u.shape[1]
    raised, flux, b = np.empty((64, size + 1)), np.empty((64, size)), np.empty((64, size))
    for _ in range(nsteps):
        inflow = 0.0
        for first in range(0, len(u), 64):
            block = u[first : first + 64]
            by_matrix(block, raised, times_x)
            by_matrix(raised[: len(block)], flux, reduce)
            inflow = _residuals(block, flux, edges[first:], stiffness, inflow, b)
            by_matrix(b[: len(block)], flux, inverse)
            for e in range(len(block)):
                step = dt / (edges[first + e + 1] - edges[first + e])
                for i in range(size):
                    block[e, i] += step * flux[e, i]


@numba.njit
def _residuals(u, flux, edges, stiffness, inflow, b):
    """``flux`` comes as the reference coordinate times u. Gives what leaves the block."""
    last = u.shape[1] - 1
    for e in range(len(u)):
        for j in range(last + 1):
            flux[e, j] = edges[e] * u[e, j] + (edges[e + 1] - edges[e]) * flux[e, j]
    by_matrix(flux[: len(u)], b, stiffness)
    for e in range(len(u)):
        b[e, 0] += inflow
        inflow = edges[e + 1] * u[e, last]
        b[e, last] -= inflow
    return inflow


@numba.njit
def _add(dt, rate, u):
    rate, u = rate.reshape(-1), u.reshape(-1)
    for i in range(len(u)):
        u[i] += dt * rate[i]


def steppers(degree: int, nelements: int = 5003, nsteps: int = 10) -> dict:
    """Each takes some steps from the same state, and gives the result."""
    n, edges, unit = degree, np.linspace(0, 1, nelements + 1), np.eye(degree + 1)
    start = nbb.project(np.cos, n, vertices=np.column_stack([edges[:-1], edges[1:]]))
    stiffness = nbb.elevate(nbb.derivative(unit), n) @ nbb.mass_matrix(n)
    operations = (
        nbb.compiled(nbb.multiply_by_x, from_degree=n),
        nbb.compiled(nbb.reduce_degree, from_degree=n + 1, degree=n),
        nbb.compiled(nbb.MassSolver(n).solve),
    )
    matrices = nbb.multiply_by_x(unit).T, nbb.reduce_degree(np.eye(n + 2), n).T, nbb.solve(unit)

    def run(advance, tools):
        u = start.copy()
        advance(tools, u, edges, stiffness, 0.01 / (nelements * n * n), nsteps)
        return u

    calls = {
        "compiled": partial(run, advance_on_blocks, operations),
        "naive": partial(run, advance_naively, tuple(matrix.copy() for matrix in matrices)),
    }
    np.testing.assert_allclose(calls["compiled"](), calls["naive"](), rtol=1e-9)
    return calls


class Stepper(Steady):
    params = [2, 4, 7]
    param_names = ("degree",)

    def setup(self, degree):
        self.calls = steppers(degree)

    def time_on_compiled_operations(self, degree):
        self.calls["compiled"]()

    def track_speed_up_over_naive(self, degree):
        times = best_times(self.calls)
        return times["naive"] / times["compiled"]

    track_speed_up_over_naive.unit = "ratio"
