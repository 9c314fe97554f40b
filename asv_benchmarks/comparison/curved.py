"""`MeshMass` on curved elements: ``degree + 2`` points per direction, weights varying by 30%."""

import importlib.util
from collections.abc import Iterator
from functools import partial

import numpy as np

import numba_bernstein as nbb

from .. import peer_mfem
from ..common import (
    CELLS,
    LARGE,
    SMALL,
    Table,
    batch,
    best_times,
    curved_weights,
    l2_error,
    ndofs,
    some,
)


def inverses(degree: int, cell: str, weight: np.ndarray) -> np.ndarray:
    points, w = nbb.quadrature(degree + 2, cell)
    basis = nbb.basis(degree, points, cell)
    return np.linalg.inv((basis.T * (w * weight)[:, None]) @ basis)


def mfem(degrees: range) -> Iterator[Table]:
    def row(cell: str, degree: int) -> dict[str, float]:
        weight, b, theirs = peer_mfem.problem(cell, degree, 10**6 // ndofs(degree, cell))
        mass = nbb.MeshMass(degree, cell, weight=weight, npoints=degree + 2, ordering="mfem")
        ours = partial(mass.solve, b, out=b.copy())
        error = l2_error(*(nbb.reorder(c(), cell, source="mfem") for c in (theirs, ours)), cell)
        if not error < 1e-9:
            raise SystemExit(f"MFEM differs from {mass} by {error:.1e}")
        times = best_times({"ours": ours, "mfem": theirs})
        return {
            "max / min": np.median(weight.max(axis=1) / weight.min(axis=1)),
            "ns/element": 1e9 * times["ours"] / len(b),
            "vs MFEM": times["mfem"] / times["ours"],
        }

    if importlib.util.find_spec("mfem"):
        cases = some(
            [("quadrilateral", 3), ("quadrilateral", 6), ("hexahedron", 3), ("hexahedron", 5)],
            degrees,
        )
        yield "against DGMassInverse", {f"{cell} {n}": row(cell, n) for cell, n in cases}


def curved(degrees: range) -> Iterator[Table]:
    def exact(degree: int, cell: str) -> dict[str, float]:
        size = ndofs(degree, cell)
        b, out = batch(size, 2 * LARGE // size)
        weight = curved_weights(cell, degree + 2, len(b))
        stored = np.resize(inverses(degree, cell, weight[:61]), (len(b), size, size))
        calls = {"stored": partial(np.matmul, stored, b[..., None], out=out[..., None])}
        expected = calls["stored"]()[..., 0].copy()
        for method in ("factored", "iterative"):
            mass = nbb.MeshMass(degree, cell, weight=weight, npoints=degree + 2, method=method)
            calls[method] = partial(mass.solve, b, out=out)
            np.testing.assert_allclose(calls[method](), expected, atol=1e-7 * expected.max())
        times = best_times(calls, rounds=4)
        auto = times[nbb.MeshMass(degree, cell, weight=weight[:1], npoints=degree + 2).method]
        row = {f"ns {name}": 1e9 * time / len(b) for name, time in times.items()}
        return row | {"auto vs stored": times["stored"] / auto}

    def others(cell: str, degree: int, nbytes: int) -> dict[str, float]:
        solver = nbb.MassSolver(degree, cell)
        b, out = batch(solver.ndofs, nbytes)
        weight = curved_weights(cell, degree + 1, len(b))
        adjusted = nbb.MeshMass(degree, cell, weight=weight, method="adjusted")
        straight = nbb.MeshMass(degree, cell, jacobian=weight[:, 0])
        times = best_times({
            "adjusted": partial(adjusted.solve, b, out=out),
            "weighted": partial(solver.solve_weighted, b, weight, out=out),
            "jacobian": partial(straight.solve, b, out=out),
            "plain": partial(solver.solve, b, out=out),
        }, seconds=0.5)  # fmt: skip
        return {
            "adj./weighted": times["adjusted"] / times["weighted"],
            "jacobian/plain": times["jacobian"] / times["plain"],
            "1.05+1/ndofs": 1.05 + 1 / solver.ndofs,
        }

    for cell in some(CELLS, degrees):
        yield (
            f"exact solves, {cell}, 400 MB of inverses",
            {n: exact(n, cell) for n in degrees if n <= 5},
        )
    for size, nbytes in {"256 KiB": SMALL, "100 MB": LARGE // 2}.items():
        cases = some([(cell, n) for cell in CELLS for n in (1, 3, 5)], degrees)
        yield f"adjusted and jacobian, {size}", {f"{c} {n}": others(c, n, nbytes) for c, n in cases}


def set_up(degrees: range) -> Iterator[Table]:
    def row(cell: str) -> dict[str, float]:
        ratios = {}
        for degree in (1, 2, 3, 5):
            weight = curved_weights(cell, degree + 2, max(64, 10**6 // ndofs(degree, cell) ** 2))
            times = best_times({
                "ours": partial(nbb.MeshMass, degree, cell, weight=weight, npoints=degree + 2),
                "numpy": partial(inverses, degree, cell, weight),
            }, seconds=0.2, rounds=3)  # fmt: skip
            ratios[f"degree {degree}"] = times["numpy"] / times["ours"]
        return ratios

    yield "set-up vs NumPy's assembly and inv", {cell: row(cell) for cell in some(CELLS, degrees)}
