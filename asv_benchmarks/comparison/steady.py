"""Steady states and implicit steps: in calls of `rate`, and beside SU2 and SciPy's BDF."""

import os
import shutil
import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.integrate import solve_ivp

from numba_bernstein import dg

from .. import flows, peer_su2
from ..common import Table, best_times, some

AEROFOIL = "NACA0012_MESH"
"""The variable of the environment that may name a mesh of that aerofoil, with a chord of 1."""


def steady(degrees: range) -> Iterator[Table]:
    cases = {
        "Poisson, 2048": lambda: flows.poisson("triangle", 32, 3),
        "Poisson, 20402": lambda: flows.poisson("triangle", 101, 3),
        "3D, 1296": lambda: flows.poisson("tetrahedron", 6, 2),
        "3D, 13182": lambda: flows.poisson("tetrahedron", 13, 2),
        "plate": flows.plate,
    }
    if AEROFOIL in os.environ:
        cases["aerofoil"] = lambda: flows.aerofoil(dg.Mesh.read(os.environ[AEROFOIL]))
    rows = {name: _solved(*make(), degrees) for name, make in some(cases.items(), degrees)}
    if "plate" in rows and shutil.which(peer_su2.PROGRAM):
        rows["plate"]["vs SU2"] = peer_su2.plate_seconds() / rows["plate"]["s"]
    yield "steady states", rows
    if AEROFOIL in os.environ:
        law, start, coefficients = flows.transonic(dg.Mesh.read(os.environ[AEROFOIL]))
        found = coefficients(law.steady(start, tolerance=1e-6))
        times = best_times({"s": lambda: law.steady(start, tolerance=1e-6)}, 0, 1)
        yield "the aerofoil at Mach 0.8", {"": times | found}


def _solved(law: dg.ConservationLaw, start, degrees: range) -> dict[str, float]:
    u = law.steady(start)
    derivative, vector, out = law.linearized(u), law.pack(u), law.rate(u)
    calls = {"rate": lambda: law.rate(u, out=out), "product": lambda: derivative @ vector}
    times = best_times(calls)
    seconds = best_times({"": lambda: law.steady(start)}, 0, max(1, 3 // degrees.step))[""]
    tracemalloc.start()
    law.steady(start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    arrays = u if isinstance(u, dict) else {law.mesh.cells[0]: u}
    nfaces = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4}
    blocks = sum(8 * len(a) * (1 + nfaces[cell]) * a[0].size ** 2 for cell, a in arrays.items())
    return {
        "s": seconds,
        "/ rate": seconds / times["rate"],
        "product / rate": times["product"] / times["rate"],
        "bytes / blocks": peak / blocks,
    }


def implicit(degrees: range) -> Iterator[Table]:
    rows = {count: _race(*flows.front(count)) for count in some([50, 200], degrees)}
    yield "a front with a reaction rate of 1e6, by elements", rows


def _race(law: dg.ConservationLaw, start: np.ndarray, duration: float) -> dict[str, float]:
    """BDF takes the loosest tolerance, in steps of √10, at which it is as accurate as we are."""
    y = law.pack(start)
    count = len(start)
    near = abs(np.subtract.outer(np.arange(count), np.arange(count))) <= 2
    pattern = np.kron(near, np.ones((start[0].size,) * 2, bool))

    def bdf(tolerance: float) -> np.ndarray:
        options = {"jac_sparsity": pattern, "rtol": tolerance, "atol": tolerance / 100}
        return solve_ivp(lambda t, y: law.rate(y), (0, duration), y, "BDF", **options).y[:, -1]

    def ours() -> np.ndarray:
        return law.advance(y, duration, implicit=True)

    reference = bdf(1e-9)
    error = law.norm(ours() - reference).max()
    tolerances = np.geomspace(1e-3, 1e-8, 11)
    tolerance = next((x for x in tolerances if law.norm(bdf(x) - reference).max() <= error), 1e-8)
    times = best_times({"ours": ours, "BDF": lambda: bdf(tolerance)}, rounds=2)
    return {"s": times["ours"], "vs BDF": times["BDF"] / times["ours"], "error": error}
