"""Solves in steady state: their time, memory and accuracy."""

import os
import re
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import numba_bernstein as nbb

from .common import AXES, CELLS, SIZES, SMALL, Steady, batch, l2_error, quiet_solver, random_problem

METHODS = ["cholesky", "spectral", "inverse", "dft"]


def warm_solve(solver, nbytes, axis=1, **options):
    b, out = batch(solver.ndofs, nbytes, axis)
    call = partial(solver.solve, b, axis=axis, out=out, **options)
    call()
    return call


class Interval(Steady):
    params = ([1, 3, 7, 10, 20, 64], list(SIZES), list(AXES))
    param_names = ("degree", "size", "layout")

    def setup(self, degree, size, layout):
        self.call = warm_solve(quiet_solver(degree), SIZES[size], AXES[layout])

    def time_solve(self, *params):
        self.call()


class Methods(Steady):
    params = (METHODS, [3, 10, 20])
    param_names = ("method", "degree")

    def setup(self, method, degree):
        self.solver = quiet_solver(degree, method=method)
        self.call = warm_solve(self.solver, SMALL)

    def time_solve(self, *params):
        self.call()

    def track_l2_error(self, *params):
        c, b = random_problem(self.solver)
        return l2_error(self.solver.solve(b), c)

    track_l2_error.unit = "relative error"


class Cells(Steady):
    params = (CELLS[1:], [1, 3, 7], list(SIZES))
    param_names = ("cell", "degree", "size")

    def setup(self, cell, degree, size):
        self.call = warm_solve(nbb.MassSolver(degree, cell), SIZES[size])

    def time_solve(self, *params):
        self.call()


class Weighted(Steady):
    params = (CELLS[1:],)
    param_names = ("cell",)

    def setup(self, cell):
        self.solver = nbb.MassSolver(3, cell)
        b, out = batch(self.solver.ndofs, SMALL)
        weight = np.full((len(b), len(nbb.quadrature(4, cell)[1])), 2.0)
        self.call = partial(self.solver.solve_weighted, b, weight, out=out)
        self.call()

    def time_solve_weighted(self, cell):
        self.call()


class BatchSize(Steady):
    params = ([16, 1000, 10**5, 10**6], [1, 2])
    param_names = ("elements", "workers")

    def setup(self, elements, workers):
        options = {"jacobian": np.full(elements, 0.5), "workers": workers}
        self.call = warm_solve(nbb.MassSolver(15), 8 * 16 * elements, **options)

    def time_solve(self, *params):
        self.call()


def _peak_resident():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _needs_linux(*params):
    if not os.access("/proc/self/clear_refs", os.W_OK):
        raise NotImplementedError  # which asv takes for a skip


class Memory:
    params = ([10**4, 10**7], ["float64", "float32"])
    param_names = ("elements", "dtype")

    def setup(self, elements, dtype):
        self.b = np.ones((elements, 4), dtype)
        self.call = partial(nbb.MassSolver(3).solve, self.b, out=self.b)
        self.call()

    def track_peak_resident_bytes(self, *params):
        """The rise during the call alone. asv's own peakmem would count the compiler in `setup`."""
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = _peak_resident()
        self.call()
        return _peak_resident() - before

    track_peak_resident_bytes.unit = "bytes"
    track_peak_resident_bytes.setup = _needs_linux

    def track_extra_bytes(self, *params):
        tracemalloc.start()
        self.call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track_extra_bytes.unit = "bytes"


class TimeStep(Steady):
    """One four-stage step of upwind advection on 10000 elements."""

    params = ([3, 10],)
    param_names = ("degree",)

    def setup(self, degree):
        self.solver, self.widths = nbb.MassSolver(degree), np.full(10_000, 1e-4)
        x, w = nbb.quadrature(degree + 1)
        self.stiffness = nbb.basis(degree, x).T * w @ nbb.basis(degree, x, gradient=True)[..., 0]
        self.c = np.random.default_rng(0).random((10_000, degree + 1))
        self.time_step(degree)

    def time_step(self, degree):
        stage = self.c
        for k in (4, 3, 2, 1):
            b = stage @ self.stiffness
            b[:, -1] -= stage[:, -1]
            b[:, 0] += np.roll(stage[:, -1], 1)
            stage = self.c + 1e-6 / k * self.solver.solve(b, jacobian=self.widths, out=b)
