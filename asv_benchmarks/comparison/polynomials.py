"""Operations on polynomials, against ready matrices, SciPy and the bezier package."""

import importlib.util
from collections.abc import Iterator
from functools import partial

import numpy as np

import numba_bernstein as nbb

from .. import peers
from ..common import AXES, CELLS, LARGE, SMALL, Table, batch, best_times, ndofs, some
from ..own_loops import call, over_plain_loop, steppers
from ..polynomials import mostly_bounded, operations, shaken_mesh, wave


def against_matmul(operation, size: int, nbytes: int, axis: int = 1) -> dict[str, float]:
    """The times of a linear operation and of a product with its matrix."""
    matrix = operation(np.eye(size), axis=0).reshape(-1, size)
    # Fewer elements where the product would take many seconds, but still more than the cache holds.
    c = batch(size, nbytes if matrix.size < 10**5 or nbytes == SMALL else nbytes // 5, axis)[0]
    matmul, out = peers.product(matrix, axis), operation(c, axis=axis)
    plain = out.reshape((len(c), -1) if axis else (-1, c.shape[1]))
    np.testing.assert_allclose(plain[:9, :9], matmul(c, plain.copy())[:9, :9], atol=1e-11)
    calls = {"ours": partial(operation, c, axis=axis, out=out), "matmul": partial(matmul, c, plain)}
    return best_times(calls, seconds=0.15, rounds=3)


def polynomials(degrees: range) -> Iterator[Table]:
    def row(degree: int, cell: str, nbytes: int, axis: int) -> dict[str, float]:
        size = ndofs(degree, cell)
        times = {
            k: against_matmul(f, size, nbytes, axis) for k, f in operations(degree, cell).items()
        }
        return {name: time["matmul"] / time["ours"] for name, time in times.items()}

    for cell in some(CELLS, degrees):
        for layout, axis in list(AXES.items())[: 2 if cell == "interval" else 1]:
            for size, nbytes in {"256 KiB": SMALL, "100 MB": LARGE // 2}.items():
                title = f"vs matmul with the ready matrix, {cell}, {size}, {layout}"
                yield title, {n: row(n, cell, nbytes, axis) for n in degrees if n <= 8}


def own_loops(degrees: range) -> Iterator[Table]:
    def over_numpy(name: str, degree: int, nbytes: int) -> float:
        operation, c = operations(degree)[name], batch(degree + 1, nbytes)[0]
        out = operation(c)
        kernel = nbb.compiled(operation.func, from_degree=degree, **operation.keywords)
        calls = {"njit": partial(call, kernel, c, out), "numpy": partial(operation, c, out=out)}
        times = best_times(calls, seconds=0.1)
        return times["njit"] / times["numpy"]

    def stepper(degree: int) -> dict[str, float]:
        times = best_times(steppers(degree))
        return {"vs naive": times["naive"] / times["compiled"]}

    chosen = some((0, 1, 2, 3, 4, 7, 8, 13, 30), degrees)
    rows = {n: {f"to {m}": over_plain_loop(n, m, 0.03) for m in chosen} for n in chosen}
    yield "kernels.elevate and reduce_degree over a plain loop with the matrix, by degree", rows
    for size, nbytes in {"256 KiB": SMALL, "100 MB": LARGE // 2}.items():
        rows = {
            n: {name: over_numpy(name, n, nbytes) for name in operations(n)}
            for n in some((3, 7), degrees)
        }
        yield f"compiled, over the same call from NumPy, {size}", rows
    yield "a DG stepper on compiled operations", {n: stepper(n) for n in some((2, 4, 7), degrees)}


def products(degrees: range) -> Iterator[Table]:
    from scipy.interpolate import BPoly

    def children(cell: str) -> dict[str, float]:
        size = ndofs(3, cell)
        nbytes = 8 * size * 500_000 // degrees.step // (8 if size > 20 else 1)
        times = against_matmul(partial(nbb.subdivide, cell=cell), size, nbytes)
        return {"vs matmul": times["matmul"] / times["ours"]}

    def on_the_interval(degree: int) -> dict[str, float]:
        c = batch(degree + 1, SMALL)[0]
        theirs = BPoly(c.T[:, None], [0, 1])
        np.testing.assert_allclose(nbb.antiderivative(c).T, theirs.antiderivative().c[:, 0])
        calls = {"antiderivative": partial(nbb.antiderivative, c), "BPoly": theirs.antiderivative}
        if importlib.util.find_spec("bezier"):
            import bezier

            curve = bezier.Curve(np.asfortranarray(c), degree)  # in as many dimensions as rows
            np.testing.assert_allclose(nbb.subdivide(c)[:, 0], curve.subdivide()[0].nodes)
            calls |= {"subdivide": partial(nbb.subdivide, c), "bezier": curve.subdivide}
        times = best_times(calls)
        pairs = {"BPoly": "antiderivative", "bezier": "subdivide"}
        return {f"vs {peer}": times[peer] / times[pairs[peer]] for peer in pairs if peer in times}

    yield "subdivide, degree 3", {cell: children(cell) for cell in some(CELLS, degrees)}
    rows = {degree: on_the_interval(degree) for degree in some((3, 10, 20), degrees)}
    yield "antiderivative beside BPoly's, and subdivide beside bezier's", rows


def bounds(degrees: range) -> Iterator[Table]:
    from scipy.optimize import lsq_linear

    def row(cell: str) -> dict[str, float]:
        limit = partial(nbb.enforce_bounds, lower=0, upper=1, cell=cell)
        c, out = mostly_bounded(3, cell, LARGE, 0.01)
        spiked = 0.9 * out
        spiked[::100, 1] = 1.2
        mesh = best_times({
            "steps": partial(limit, c, out=out),
            "spikes": partial(limit, spiked, out=out),
            "copy": partial(np.copyto, out, c),
        }, rounds=3)  # fmt: skip
        c, out = mostly_bounded(3, cell, SMALL, 1.0)
        root = np.linalg.cholesky(nbb.mass_matrix(3, cell)).T
        matrix = np.vstack([root, np.full(len(root), 1e3)])  # the mean, as a heavy row
        each = best_times({
            "ours": partial(limit, c, out=out),
            "scipy": lambda: [lsq_linear(matrix, matrix @ row, (0, 1), "bvls") for row in c[:20]],
        })  # fmt: skip
        return {
            "spikes / copy": mesh["spikes"] / mesh["copy"],
            "steps / copy": mesh["steps"] / mesh["copy"],
            "ns per step": 1e9 * each["ours"] / len(c),
            "vs lsq_linear": each["scipy"] / 20 / (each["ours"] / len(c)),
        }

    yield (
        "enforce_bounds at degree 3, 1% outside",
        {cell: row(cell) for cell in some(CELLS, degrees)},
    )


def projection(degrees: range) -> Iterator[Table]:
    def ratio(cell: str, degree: int, npoints: int | None) -> float:
        blocks: list[np.ndarray] = []
        project = partial(nbb.project, degree=degree, cell=cell, npoints=npoints)
        project(lambda x: blocks.append(x) or wave(x), vertices=shaken_mesh(cell, 1))
        vertices = shaken_mesh(cell, 2 * 10**6 // blocks.pop().shape[1])
        project(lambda x: blocks.append(x) or wave(x), vertices=vertices)
        points = np.concatenate(blocks)
        calls = {"ours": partial(project, wave, vertices=vertices), "sin": partial(wave, points)}
        times = best_times(calls, seconds=0.3)
        return times["ours"] / times["sin"]

    rules = {"1 at 3 points": (1, 3), "3 at 5 points": (3, 5), "3 by default": (3, None)}
    rows = {c: {k: ratio(c, *rule) for k, rule in rules.items()} for c in some(CELLS, degrees)}
    yield "project of np.sin over np.sin alone, by degree", rows
