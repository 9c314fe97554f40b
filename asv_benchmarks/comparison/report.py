"""The comparison's tables and its plot."""

import os
import platform
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
from scipy.stats import gmean

from ..common import AXES, SIZES, blas_kernels


def show(title: str, rows: dict[int | str, dict[str, float]]) -> None:
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    means = {c: gmean([row[c] for row in rows.values() if c in row]) for c in columns}
    width = max(18, *(len(str(label)) for label in [*rows, ""]))
    print(f"\n{title}\n{'':>{width}}" + "".join(f"{column:>15}" for column in columns))
    for label, row in [*rows.items(), ("geomean", means)]:
        values = (row.get(column, np.nan) for column in columns)
        cells = (f"{v:15.2f}" if v > 0.1 else f"{v:15.2e}" if v >= 0 else " " * 15 for v in values)
        print(f"{label:>{width}}" + "".join(cells), flush=True)


def plot(results: dict, path: Path) -> None:
    import matplotlib.pyplot as plt  # asv imports this module too, and has no matplotlib

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharex=True, layout="constrained")
    titles = [f"{size}, {layout}" for layout in AXES for size in SIZES]
    colours: dict[str, str] = {}  # by peer: not every panel has them all
    for axis, title in zip(axes.flat, titles, strict=True):
        degrees, rows = list(results[title]), list(results[title].values())
        ours = np.array([row["ns/element"] for row in rows])
        axis.semilogy(degrees, ours / [row["/ copy"] for row in rows], "k:", label="np.copyto")
        if "/ limit" in rows[0]:
            limit = ours / [row["/ limit"] for row in rows]
            axis.fill_between(degrees, limit, color="0.88", label="beyond the limit")
        axis.semilogy(degrees, ours, "k.-", linewidth=2, label="ours")
        for column in (name for name in rows[0] if name.startswith("vs ")):
            times = ours * [row[column] for row in rows]
            colour = colours.setdefault(column, f"C{len(colours)}")
            axis.semilogy(degrees, times, colour, label=column[3:])
        axis.set(title=title, xlabel="degree", ylabel="ns per element", xticks=[1, 5, 10, 15, 20])
    legend = {
        k: v for axis in axes.flat for v, k in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=90)


def plot_steps(results: dict, path: Path) -> None:
    import matplotlib.pyplot as plt

    tables = {
        int(title[-1]): rows for title, rows in results.items() if title.startswith("a step of")
    }
    degrees, (figure, axis) = sorted(tables), plt.subplots(figsize=(7, 3.5), layout="constrained")
    for cell in tables[degrees[0]]:
        axis.plot(
            degrees, [tables[n][cell].get("vs PyFR", np.nan) for n in degrees], "o-", label=cell
        )
    axis.axhline(1, color="k", linestyle=":")
    axis.set(xlabel="degree", ylabel="PyFR's time over ours", xticks=degrees, ylim=(0, None))
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=90)


def plot_vortex(results: dict, path: Path) -> None:
    import matplotlib.pyplot as plt

    rows = results["the vortex, once round its box"]
    figure, axis = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for name in ("ours", "PyFR"):
        places = [(row[f"s, {name}"], row[f"error, {name}"]) for row in rows.values()]
        axis.loglog(*np.transpose(places), "o-", label=name)
        for degree, place in zip(rows, places, strict=True):
            axis.annotate(degree, place, (5, 4), textcoords="offset points")
    axis.set(xlabel="seconds", ylabel="the density's error in L²", title="Points are degrees")
    axis.tick_params(which="minor", labelbottom=False)
    axis.set_xticks([0.03, 0.1, 0.3], ["0.03", "0.1", "0.3"])
    axis.legend()
    figure.savefig(path, dpi=90)


def machine() -> dict[str, str]:
    return {
        "processor": f"{llvmlite.binding.get_host_cpu_name()}, {os.cpu_count()} cores",
        "code for": os.environ.get("NUMBA_CPU_NAME") or "this processor",
        "versions": f"Python {platform.python_version()}, Numba {numba.__version__}, "
        f"NumPy {np.__version__}",
        "BLAS kernel": f"{blas_kernels()}, one thread",
    }
