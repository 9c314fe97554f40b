"""Solves on the reference cell against their peers, and the cost of their options."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import numba_bernstein as nbb

from .. import first_call, peers
from ..common import (
    AXES,
    CELLS,
    LARGE,
    SIZES,
    SMALL,
    Table,
    batch,
    best_times,
    l2_error,
    ndofs,
    quiet_solver,
    random_problem,
    some,
)


def interval_solves(degree: int, axis: int) -> dict[str, peers.Solve]:
    solver = nbb.MassSolver(degree)
    solves = {
        "ours": lambda b, out: solver.solve(b, axis=axis, out=out),
        "inverse": peers.product(nbb.inverse_mass_matrix(degree), axis),
        "spectral": peers.spectral(degree, axis),
        "cho_solve": peers.cho_solve(degree, axis),
    }
    if axis == 0 and (kernel := peers.gimmik(degree)):
        solves["GiMMiK"] = kernel
    if kernel := peers.libxsmm(nbb.inverse_mass_matrix(degree), axis):
        solves["LIBXSMM"] = kernel
    return solves


def checked_errors(solver: nbb.MassSolver, solves: dict, axis: int) -> dict[str, float]:
    """Each peer's L² error. One that even an explicit inverse would not make is a wrong answer."""
    c, b = random_problem(solver)
    b, errors = b if axis else b.T.copy(), {}
    for name, solve in solves.items():
        computed = solve(b, np.empty_like(b))
        errors[name] = l2_error(computed if axis else computed.T, c, solver.cell)
        if not errors[name] < 2e-15 * nbb.condition_number(solver.degree, solver.cell):
            raise SystemExit(f"{name} is wrong for {solver}: L² error {errors[name]:.1e}")
    return errors


def in_cache(solve: peers.Solve, ndofs: int, axis: int) -> float:
    """Seconds per number."""
    b, out = batch(ndofs, SMALL - 64 * ndofs, axis)  # not a power of two, for columns
    return best_times({"ours": partial(solve, b, out)}, seconds=0.3)["ours"] / b.size


def race(solves: dict, ndofs: int, nbytes: int, axis: int) -> dict[str, float]:
    b, out = batch(ndofs, nbytes, axis)
    calls = {name: partial(solve, b, out) for name, solve in solves.items()}
    calls["copy"] = partial(np.copyto, out, b)
    if nbytes == LARGE:
        calls["stream"] = partial(peers.streaming_copy, b, out)
    times = best_times(calls)
    ours = times.pop("ours")
    row = {"ns/element": 1e9 * ours * ndofs / b.size, "/ copy": ours / times.pop("copy")}
    if nbytes == LARGE:
        row["/ limit"] = ours / max(
            times.pop("stream"), b.size * in_cache(solves["ours"], ndofs, axis)
        )
    return row | {f"vs {name}": time / ours for name, time in times.items()}


def interval(degrees: range) -> Iterator[Table]:
    for layout, axis in AXES.items():
        solves = {n: interval_solves(n, axis) for n in degrees}
        errors = {n: checked_errors(nbb.MassSolver(n), solves[n], axis) for n in degrees}
        yield f"L² error, {layout}", errors
        for size, nbytes in SIZES.items():
            yield f"{size}, {layout}", {n: race(solves[n], n + 1, nbytes, axis) for n in degrees}


def options(degrees: range) -> Iterator[Table]:
    def row(degree: int, nbytes: int, axis: int) -> dict[str, float]:
        solve, (b, out) = nbb.MassSolver(degree).solve, batch(degree + 1, nbytes, axis)
        widths = np.full(b.shape[1 - axis], 0.5)
        thirds, halves = len(widths) // 3, len(widths) // 2

        def like(array: np.ndarray, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
            shape = (*shape, degree + 1) if axis else (degree + 1, *shape)
            return np.ndarray(shape, dtype, array)

        def call(shape: tuple[int, ...], dtype: type = float, **more: np.ndarray) -> partial:
            arrays = like(b, shape, dtype), like(out, shape, dtype)
            return partial(solve, arrays[0], out=arrays[1], axis=-axis, **more)

        times = best_times({
            "plain": call(widths.shape),
            "jacobian": call(widths.shape, jacobian=widths),
            "3 fields": call((thirds, 3)),
            "3 fields+jac": call((thirds, 3), jacobian=widths[:thirds]),
            "complex": call((halves,), complex),
        })  # fmt: skip
        plain = times.pop("plain")
        return {name: time / plain for name, time in times.items()}

    for layout, axis in AXES.items():
        for size, nbytes in SIZES.items():
            title = f"time over a plain solve, {size}, {layout}"
            yield title, {n: row(n, nbytes, axis) for n in degrees}


def calls(degrees: range) -> Iterator[Table]:
    def small(degree: int) -> dict[str, float]:
        solver, (b, out) = nbb.MassSolver(degree), batch(degree + 1, 128 * (degree + 1))
        inverse, widths = nbb.inverse_mass_matrix(degree), np.ones(16)
        mass, higher = nbb.MeshMass(degree, jacobian=widths), np.ones((16, degree + 2))
        times = best_times({
            "ours": lambda: solver.solve(b, out=out),
            "MeshMass": lambda: mass.solve(b, out=out),
            "elevate": lambda: nbb.elevate(b, degree + 1, out=higher),
            "jacobian": lambda: solver.solve(b, jacobian=widths, out=out),
            "workers=2": lambda: solver.solve(b, out=out, workers=2),
            "matmul": lambda: np.matmul(b, inverse, out=out),
        })  # fmt: skip
        return {name: 1e6 * time for name, time in times.items()}

    def threads(degree: int) -> dict[str, float]:
        solve, row = nbb.MassSolver(degree).solve, {}
        for size, nbytes in {"256 KiB": SMALL, "8 MB": 8 * 10**6, "200 MB": LARGE}.items():
            b, out = batch(degree + 1, nbytes)
            times = best_times({w: partial(solve, b, out=out, workers=w) for w in (1, 2)})
            row[size] = times[1] / times[2]
        return row

    def growth(degree: int) -> dict[str, float]:
        solve, (b, out) = nbb.MassSolver(degree).solve, batch(degree + 1, 5 * LARGE)
        counts = {"all": len(b), "tenth": len(b) // 10}
        times = best_times({k: partial(solve, b[-n:], out=out[-n:]) for k, n in counts.items()})
        return {"ratio": times["all"] / times["tenth"]}

    yield "µs for 16 elements", {n: small(n) for n in degrees}
    yield "speed-up from workers=2", {n: threads(n) for n in (3, 10, 20, 40)}
    yield "time for 1 GB over time for 100 MB", {n: growth(n) for n in (3, 10, 20)}


def high_degrees(degrees: range) -> Iterator[Table]:
    def row(degree: int, nbytes: int, axis: int) -> dict[str, float]:
        solve = quiet_solver(degree).solve
        ours = {"ours": lambda b, out: solve(b, axis=axis, out=out)}
        return race(ours | {"spectral": peers.spectral(degree, axis)}, degree + 1, nbytes, axis)

    high = (21, 25, 31, 32, 36, 40, 50, 63, 80, 100)[:: degrees.step]
    for layout, axis in AXES.items():
        for size, nbytes in SIZES.items():
            yield f"high degrees, {size}, {layout}", {n: row(n, nbytes, axis) for n in high}


def against_inverses(degree: int, cell: str, nbytes: int) -> dict[str, float]:
    solver = nbb.MassSolver(degree, cell)
    solves = {
        "ours": lambda b, out: solver.solve(b, out=out),
        "inverse": peers.product(solver.solve(np.eye(solver.ndofs)), 1),
    }
    if solver.ndofs <= 64 and (kernel := peers.libxsmm(solver.solve(np.eye(solver.ndofs)), 1)):
        solves["LIBXSMM"] = kernel
    checked_errors(solver, solves, 1)
    return race(solves, solver.ndofs, nbytes, 1)


def small_elements(degrees: range) -> Iterator[Table]:
    cases = some([(c, n) for c in CELLS for n in range(1, 16) if ndofs(n, c) <= 16], degrees)
    for size, nbytes in SIZES.items():
        yield (
            f"up to 16 numbers, {size}",
            {f"{c} {n}": against_inverses(n, c, nbytes) for c, n in cases},
        )


def cells(degrees: range) -> Iterator[Table]:
    def weighted(degree: int) -> dict[str, float]:
        solver = nbb.MassSolver(degree, "hexahedron")
        b, out = batch(solver.ndofs, LARGE // solver.ndofs)
        points, w = nbb.quadrature(degree + 1, "hexahedron")
        basis, weight = nbb.basis(degree, points, "hexahedron"), 1 + b
        inverses = np.linalg.inv(basis.T * (w * weight)[:, None] @ basis)
        stored = partial(np.matmul, inverses, b[:, :, None], out=out[:, :, None])
        np.testing.assert_allclose(
            solver.solve_weighted(b, weight), stored()[:, :, 0], atol=1e-9 * out.max()
        )
        times = best_times(
            {"ours": partial(solver.solve_weighted, b, weight, out=out), "stored": stored}
        )
        return {
            "ns/element": 1e9 * times["ours"] / len(b),
            "vs stored": times["stored"] / times["ours"],
        }

    for cell in CELLS[1:]:
        for size, nbytes in SIZES.items():
            yield (
                f"{cell}, {size}",
                {n: against_inverses(n, cell, nbytes) for n in degrees if n <= 8},
            )
    yield "solve_weighted on hexahedra, 200 MB of stored inverses", {3: weighted(3)}


def first_calls(degrees: range) -> Iterator[Table]:
    cases = first_call.CASES[:: degrees.step]
    yield "seconds in a new process", {case: first_call.measure(case) for case in cases}
