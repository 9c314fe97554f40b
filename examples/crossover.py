"""Start-up time by degree: the O(n²) constructions against the O(n³) ones.

For a fair race, run it with one BLAS thread: OPENBLAS_NUM_THREADS=1.
"""

import argparse
import timeit
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
from tqdm import tqdm

import numba_bernstein as nbb

RACES = [
    ("Algorithm 1", "elevation"),  # the paper's own
    ("Hahn", "eigh"),
    ("closed form", "LAPACK (on M + I)"),
    ("Bézout", "sum"),
]


def constructions(n):
    """{result: {name: call}}. In `RACES`, the first of a pair is O(n²) and the second O(n³)."""
    mass = nbb.mass_matrix(n)
    # LAPACK gives up on M itself near degree 30, and giving up would look like speed.
    definite = mass + np.eye(n + 1)
    q = partial(nbb.spectral_decomposition, n)
    return {
        "Q and Λ": {
            "Hahn": q,
            "Algorithm 1": partial(q, algorithm="recurrence"),
            "elevation": partial(q, algorithm="elevation"),
            "eigh": partial(np.linalg.eigh, mass),
        },
        "Cholesky factor": {
            "closed form": partial(nbb.cholesky_factor, n),
            "LAPACK (on M + I)": partial(np.linalg.cholesky, definite),
        },
        "inverse": {
            "Bézout": partial(nbb.inverse_mass_matrix, n),
            "sum": partial(nbb.inverse_mass_matrix, n, algorithm="sum"),
        },
    }


def verdict(degrees, times, others):
    """From which of the degrees on the first construction is the faster one."""
    behind = np.flatnonzero(np.greater_equal(times, others))
    if behind.size and behind[-1] == len(degrees) - 1:
        return f"is still behind at degree {degrees[-1]}"
    return f"wins from degree {degrees[behind[-1] + 1 if behind.size else 0]}"


def report(degrees, times):
    every = {name: seconds for curves in times.values() for name, seconds in curves.items()}
    shown = np.unique(np.searchsorted(degrees, np.geomspace(2, degrees[-1], 6).round()))
    print(f"{'us at degree':18}" + "".join(f"{degrees[k]:10}" for k in shown))
    for name, seconds in every.items():
        print(f"{name:18}" + "".join(f"{1e6 * seconds[k]:10.1f}" for k in shown))
    for fast, slow in RACES:
        print(f"{fast} against {slow}: {verdict(degrees, every[fast], every[slow])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-degree", type=int, default=500)
    parser.add_argument("--plot", default="crossover.png")
    options = parser.parse_args()
    if not 2 <= options.max_degree <= 500:
        parser.error(f"expected --max-degree from 2 to 500, got {options.max_degree}")
    warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)

    # Every low degree is taken, since the paper's race is decided there.
    spread = np.geomspace(1, options.max_degree, 25).round().astype(int)
    degrees, times = np.union1d(spread, np.arange(1, min(options.max_degree, 64) + 1)), {}
    for n in tqdm(degrees, delay=1, leave=False, disable=None):
        for result, calls in constructions(n).items():
            for name, call in calls.items():  # the least of several runs leaves out compilation
                best = min(timeit.repeat(call, number=1, repeat=5 + 1000 // n))
                times.setdefault(result, {}).setdefault(name, []).append(best)

    report(degrees, times)
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    for axis, (result, curves) in zip(axes, times.items(), strict=True):
        for name, seconds in curves.items():
            axis.loglog(degrees, seconds, ".-", label=name)
        axis.set(title=result, xlabel="degree n")
        axis.legend()
    axes[0].set_ylabel("seconds")
    figure.savefig(options.plot, dpi=90)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
