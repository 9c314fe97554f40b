"""Inputs and timing shared by the suites and the comparison."""

import atexit
import functools
import math
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import threadpoolctl
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

SIZES = {"256 KiB": 2**18, "200 MB": 200 * 10**6}
SMALL, LARGE = SIZES.values()
PAGE = 4096
CELLS = ["interval", "quadrilateral", "hexahedron", "triangle", "tetrahedron", "prism"]
Table = tuple[str, dict[int | str, dict[str, float]]]
AXES = {"(elements, ndofs)": 1, "(ndofs, elements)": 0}


def quiet_solver(degree: int, cell: str = "interval", method: str = "auto") -> nbb.MassSolver:
    """Speed is measured also at degrees where accuracy is gone."""
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        return nbb.MassSolver(degree, cell, method=method)


def batch(ndofs: int, nbytes: int, axis: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Random input of about ``nbytes``, and an output whose pages are already mapped."""
    nelements = max(1, nbytes // (8 * ndofs))
    b = np.random.default_rng(0).random((nelements, ndofs) if axis else (ndofs, nelements))
    memory = np.empty(b.size + PAGE // 8)
    # Half a page apart, modulo pages: at a whole number of them some peers take ten times as long.
    out = np.ndarray(
        b.shape, float, memory, (b.ctypes.data + PAGE // 2 - memory.ctypes.data) % PAGE
    )
    out[...] = b
    return b, out


@functools.cache
def scratch() -> Path:
    """A folder that lasts as long as the process."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def ndofs(degree: int, cell: str) -> int:
    return len(nbb.multi_indices(degree, cell))


def curved_weights(cell: str, npoints: int, nelements: int) -> np.ndarray:
    """Smooth jacobians of no special form, that vary by 30% on each element."""
    points = nbb.quadrature(npoints, cell)[0]
    x, generator = points.reshape(len(points), -1), np.random.default_rng(0)
    slopes, phases = (
        generator.uniform(-1.5, 1.5, (61, x.shape[1])),
        generator.uniform(0, 6, (61, 1)),
    )
    waves = np.sin(slopes @ x.T + phases)
    waves -= waves.min(axis=1, keepdims=True)
    return np.resize(1 + 0.3 * waves / waves.max(axis=1, keepdims=True), (nelements, len(x)))


def some(cases, degrees: range) -> list:
    """All the cases, or as few of them as ``--every`` leaves of the degrees."""
    return list(cases)[:: degrees.step]


def best_times(calls: dict, seconds: float = 0.8, rounds: int = 5) -> dict:
    """The least time of each call. They take turns, so all meet the same noise."""
    repeats = {}
    for name, call in calls.items():
        call()
        repeats[name] = max(1, int(3e-4 / _elapsed(call, 1)))
    best = dict.fromkeys(calls, np.inf)
    deadline = time.perf_counter() + seconds
    while rounds > 0 or time.perf_counter() < deadline:
        rounds -= 1
        for name, call in calls.items():
            best[name] = min(best[name], _elapsed(call, repeats[name]) / repeats[name])
    return best


def _elapsed(call, repeats: int) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return time.perf_counter() - start


def random_problem(solver: nbb.MassSolver, count: int = 40) -> tuple[np.ndarray, np.ndarray]:
    """Solutions ``c`` and ``b = M c``, which errs by no more than its last bit."""
    c = np.random.default_rng(0).uniform(-0.5, 0.5, (count, solver.ndofs))
    matrix = nbb.mass_matrix(solver.degree, solver.cell)
    # Halves of 24 bits have exact products.
    heads = [array.astype(np.float32).astype(float) for array in (c, matrix)]
    rests = [c - heads[0], matrix - heads[1]]
    small = heads[0] @ rests[1] + rests[0] @ matrix
    large = [list(map(math.fsum, (row * heads[1]).tolist())) for row in heads[0]]
    return c, large + small


def l2_error(computed: np.ndarray, c: np.ndarray, cell: str = "interval") -> float:
    return float((nbb.l2_norm(computed - c, cell=cell) / nbb.l2_norm(c, cell=cell)).max())


def blas_kernels() -> str:
    libraries = [i for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"]
    names = {f"{i['internal_api']} {i['version']} ({i.get('architecture')})" for i in libraries}
    return ", ".join(sorted(names))


class Steady:
    """Settings for calls that `setup` has already warmed up."""

    rounds, repeat, warmup_time, timeout = 1, 7, 0.01, 120
