"""Our solves beside their peers, interleaved in one run: ``python -m asv_benchmarks.compare``.

A column "vs X" is X's time over ours, so above 1 we are faster. Any other ratio is our
time over the one named.
"""

import argparse
import os
import platform
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
import threadpoolctl
from scipy.stats import gmean

import numba_bernstein as nbb

from . import first_call, peers
from .common import (
    AXES,
    SIZES,
    batch,
    best_times,
    blas_kernels,
    l2_error,
    quiet_solver,
    random_problem,
)
from .polynomials import operations

Table = tuple[str, dict[int | str, dict[str, float]]]
SMALL, LARGE = SIZES.values()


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


def race(solves: dict, ndofs: int, nbytes: int, axis: int) -> dict[str, float]:
    b, out = batch(ndofs, nbytes, axis)
    calls = {name: partial(solve, b, out) for name, solve in solves.items()}
    times = best_times(calls | {"copy": partial(np.copyto, out, b)})
    ours = times.pop("ours")
    row = {"ns/element": 1e9 * ours * ndofs / b.size, "/ copy": ours / times.pop("copy")}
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
        times = best_times({
            "ours": lambda: solver.solve(b, out=out),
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


def polynomials(degrees: range) -> Iterator[Table]:
    def row(degree: int, nbytes: int, axis: int) -> dict[str, float]:
        c, ratios = batch(degree + 1, nbytes, axis)[0], {}
        for name, operation in operations(degree).items():
            matmul = peers.product(operation(np.eye(degree + 1), axis=0), axis)
            out = operation(c, axis=axis)
            np.testing.assert_allclose(
                out[:9, :9], matmul(c, np.empty_like(out))[:9, :9], atol=1e-13
            )
            ours = partial(operation, c, axis=axis, out=out)
            times = best_times({"ours": ours, "matmul": partial(matmul, c, out)})
            ratios[name] = times["matmul"] / times["ours"]
        return ratios

    for layout, axis in AXES.items():
        for size, nbytes in SIZES.items():
            title = f"vs matmul with the ready matrix, {size}, {layout}"
            yield title, {n: row(n, nbytes, axis) for n in degrees}


def cells(degrees: range) -> Iterator[Table]:
    def row(degree: int, cell: str, nbytes: int) -> dict[str, float]:
        solver = nbb.MassSolver(degree, cell)
        solves = {
            "ours": lambda b, out: solver.solve(b, out=out),
            "inverse": peers.product(solver.solve(np.eye(solver.ndofs)), 1),
        }
        checked_errors(solver, solves, 1)
        return race(solves, solver.ndofs, nbytes, 1)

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

    for cell in ("quadrilateral", "hexahedron", "triangle", "tetrahedron"):
        for size, nbytes in SIZES.items():
            yield f"{cell}, {size}", {n: row(n, cell, nbytes) for n in degrees if n <= 8}
    yield "solve_weighted on hexahedra, 200 MB of stored inverses", {3: weighted(3)}


def first_calls(degrees: range) -> Iterator[Table]:
    cases = first_call.CASES[:: degrees.step]
    yield "seconds in a new process", {case: first_call.measure(case) for case in cases}


SECTIONS = {
    f.__name__: f for f in (interval, options, calls, high_degrees, polynomials, cells, first_calls)
}


def show(title: str, rows: dict[int | str, dict[str, float]]) -> None:
    columns = list(next(iter(rows.values())))
    means = {column: gmean([row[column] for row in rows.values()]) for column in columns}
    print(f"\n{title}\n{'degree':>16}" + "".join(f"{column:>14}" for column in columns))
    for label, row in [*rows.items(), ("geomean", means)]:
        cells = (f"{v:14.2f}" if v > 1e-2 else f"{v:14.1e}" for v in row.values())
        print(f"{label:>16}" + "".join(cells), flush=True)


def plot(results: dict, path: Path) -> None:
    import matplotlib.pyplot as plt  # asv imports this module too, and has no matplotlib

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharex=True, layout="constrained")
    titles = [f"{size}, {layout}" for layout in AXES for size in SIZES]
    for axis, title in zip(axes.flat, titles, strict=True):
        degrees, rows = list(results[title]), list(results[title].values())
        ours = np.array([row["ns/element"] for row in rows])
        axis.semilogy(degrees, ours / [row["/ copy"] for row in rows], "k:", label="np.copyto")
        axis.semilogy(degrees, ours, "k.-", linewidth=2, label="ours")
        for column in list(rows[0])[2:]:
            axis.semilogy(degrees, ours * [row[column] for row in rows], label=column[3:])
        axis.set(title=title, xlabel="degree", ylabel="ns per element", xticks=[1, 5, 10, 15, 20])
    figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=90)


def machine() -> dict[str, str]:
    return {
        "processor": f"{llvmlite.binding.get_host_cpu_name()}, {os.cpu_count()} cores",
        "versions": f"Python {platform.python_version()}, Numba {numba.__version__}, "
        f"NumPy {np.__version__}",
        "BLAS kernel": f"{blas_kernels()}, one thread",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"default: interval; or all, {', '.join(SECTIONS)}"
    )
    parser.add_argument("--every", type=int, default=1, help="take every so many degrees of 1…20")
    parser.add_argument("--plot", type=Path, help="draw the section 'interval' to this file")
    arguments = parser.parse_args()
    names = list(SECTIONS) if arguments.sections == ["all"] else arguments.sections or ["interval"]
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from all, {', '.join(SECTIONS)}")
    if arguments.plot and "interval" not in names:
        parser.error("--plot needs the section 'interval'")
    if arguments.every < 1:
        parser.error("--every must be at least 1")
    results: dict = {"machine": machine()}
    print(__doc__, *(f"{key}: {value}" for key, value in results["machine"].items()), sep="\n")
    with threadpoolctl.threadpool_limits(1):
        for name in names:
            for title, rows in SECTIONS[name](range(1, 21, arguments.every)):
                show(title, rows)
                results[title] = rows
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
