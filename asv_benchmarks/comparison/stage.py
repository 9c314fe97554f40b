"""The right-hand side: its operators against ready matrices, and a whole stage."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from numba_bernstein import dg

from .. import burgers_stage
from ..common import CELLS, SMALL, Table, best_times, some
from ..meshes import side_for


def evaluator(degrees: range) -> Iterator[Table]:
    def row(degree: int, cell: str) -> dict[str, float]:
        ours, ratios = dg.Evaluator(degree, cell, npoints=degree + 2), {}
        pairs = {
            "values": (ours.values, ours.moments),
            "gradients": (ours.gradients, ours.gradient_moments),
        }
        for name, (there, back) in pairs.items():
            table = there(np.eye(ours.ndofs))
            c = np.random.default_rng(0).random(
                (max(32, SMALL // table[0].nbytes // 8 * 8), ours.ndofs)
            )
            at_points, b = there(c), c.copy()
            flat, matrix = at_points.reshape(len(c), -1), table.reshape(ours.ndofs, -1)
            transpose = (table * ours.weights).reshape(matrix.shape).T.copy()
            np.testing.assert_allclose(back(at_points), c @ matrix @ transpose, atol=1e-11)
            times = best_times({
                "there": partial(there, c, out=at_points),
                "back": partial(back, at_points, out=b),
                "matmul there": partial(np.matmul, c, matrix, out=flat),
                "matmul back": partial(np.matmul, flat, transpose, out=b),
            }, seconds=0.3)  # fmt: skip
            ratios[name] = (times["matmul there"] + times["matmul back"]) / (
                times["there"] + times["back"]
            )
        return ratios

    for cell in some(CELLS, degrees):
        title = f"an operator and its transpose vs matmul, {cell}, 256 KiB at the points"
        yield title, {n: row(n, cell) for n in some(range(2, 9), degrees)}


def stage(degrees: range) -> Iterator[Table]:
    def row(cell: str, degree: int) -> dict[str, float]:
        problem = burgers_stage.Problem(cell, degree)
        calls = {"ours": problem.ours, "BLAS": problem.blas, "NumPy": problem.numpy}
        calls["two"] = partial(problem.ours, nthreads=2)
        expected = problem.numpy().copy()
        for call in calls.values():
            problem.new[:] = 0
            np.testing.assert_allclose(call(), expected, atol=1e-11)
        # Apart, since idle threads spin for a while, and NumPy's temporaries empty the cache.
        times = best_times({"NumPy": calls.pop("NumPy")}) | best_times({"two": calls.pop("two")})
        times |= best_times(calls, seconds=2)
        ratios = {f"vs {name}": times[name] / times["ours"] for name in ("NumPy", "BLAS")}
        return {
            "ns/element": 1e9 * times["ours"] / len(expected),
            **ratios,
            "prange gain": times["ours"] / times["two"],
        }

    cases = some(burgers_stage.CASES.items(), degrees)
    yield "one stage of Burgers' equation", {name: row(*case) for name, case in cases}


def faces(degrees: range) -> Iterator[Table]:
    def seconds(cell: str, nelements: int) -> float:
        corners = dg.Mesh.box(cell, side_for(cell, nelements // degrees.step)).corners[cell]
        elements = np.random.default_rng(0).permutation(corners)
        start = time.perf_counter()
        dg.Faces(elements, dg.Evaluator(3, cell))
        return time.perf_counter() - start

    cells = some(["triangle", "hexahedron"], degrees)
    yield (
        "seconds to connect shuffled elements",
        {c: {f"{n:,}": seconds(c, n) for n in (10**5, 10**6)} for c in cells},
    )
