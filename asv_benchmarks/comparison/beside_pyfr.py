"""`dg.ConservationLaw` beside PyFR: a stage, and the time to a solution."""

import itertools
import os
from collections.abc import Iterator

import numpy as np

import numba_bernstein as nbb

from .. import euler, meshes, peer_pyfr
from ..common import Table, best_times, some

DURATION = 20.0
TITLES = {
    "affine": "a step of Euler's equations",
    "shocks": "the same with shock capturing",
    "viscous": "with viscosity",
}


def pyfr(degrees: range) -> Iterator[Table]:
    def row(cell: str, degree: int, kind: str) -> dict[str, float]:
        box = euler.box(cell, degree, euler.COEFFICIENTS / degrees.step)
        law = euler.law_on(meshes.glued(box), degree, kind)
        calls = {"ours": euler.stepper(law, int(os.environ["OMP_NUM_THREADS"]))}
        nsoas = (1, 2) if degree == 3 else (2,)
        fluxes = ["rusanov", "hllc"] if peer_pyfr.available() else []
        for flux, nsoa in itertools.product(fluxes, nsoas):
            calls[flux, nsoa] = peer_pyfr.stepper(box, degree, kind, nsoa, flux)
        times = best_times(calls, seconds=6 / degrees.step, rounds=8)
        ratios = {f"vs {f}": min(times[f, n] for n in nsoas) / times["ours"] for f in fluxes}
        return {"ns/stage": 1e9 * times["ours"] / 3 / len(box.corners[cell]), **ratios}

    cases = [(3, kind) for kind in TITLES] + [(degree, "affine") for degree in (1, 2, 4, 5)]
    for degree, kind in some(cases, degrees):
        rows = {cell: row(cell, degree, kind) for cell in some(euler.CELLS, degrees)}
        yield f"{TITLES[kind]}, degree {degree}", rows


def vortex(degrees: range) -> Iterator[Table]:
    if peer_pyfr.available():
        rows = {degree: _race(degree) for degree in some(range(1, 6), degrees)}
        yield "the vortex, once round its box", rows


def _race(degree: int) -> dict[str, float]:
    box = euler.vortex_box()
    law = euler.law_on(meshes.glued(box), degree)
    start = law.project(euler.strong_vortex)
    theirs, dt, their_error = _fastest_stable(box, degree)
    points = peer_pyfr.densities(theirs)[0]
    our_error = _error(degree, points, box.sample(law.advance(start, DURATION)[:, 0], points))
    solvers = {2: theirs} | {nsoa: _their_run(box, degree, dt, nsoa) for nsoa in (1, 4)}
    calls = {
        nsoa: lambda own=own: own.advance_to(own.tcurr + DURATION) for nsoa, own in solvers.items()
    }
    times = best_times({"ours": lambda: law.advance(start, DURATION), **calls}, seconds=10)
    times["PyFR"] = min(times[nsoa] for nsoa in solvers)
    return {
        "s, ours": times["ours"],
        "s, PyFR": times["PyFR"],
        "vs PyFR": times["PyFR"] / times["ours"],
        "error, ours": our_error,
        "error, PyFR": their_error,
        "PyFR's dt": dt,
    }


def _fastest_stable(box, degree: int):
    """PyFR with its five-stage method, and the longest step, to 5%, that stays finite."""
    for dt in 0.6 / (degree + 1) ** 1.9 * 0.95 ** np.arange(30):
        theirs = _their_run(box, degree, dt, 2)
        theirs.advance_to(DURATION)
        if np.isfinite(error := _error(degree, *peer_pyfr.densities(theirs))):
            return theirs, dt, error
    raise RuntimeError(f"PyFR is stable at no step for degree {degree}")


def _their_run(box, degree: int, dt: float, nsoa: int):
    start = peer_pyfr.STRONG_VORTEX
    return peer_pyfr.solver(box, degree, nsoa=nsoa, scheme="rk45", dt=float(dt), start=start)


def _error(degree: int, points: np.ndarray, density: np.ndarray) -> float:
    """In L², by Gauss's rule on PyFR's solution points. Each element has the area 1."""
    weights = nbb.quadrature(degree + 1, "quadrilateral")[1]
    errors = density - euler.strong_vortex(points)[..., 0]
    return float(np.sqrt(weights @ (errors**2).sum(axis=1)))
