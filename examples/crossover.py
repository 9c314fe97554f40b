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


def constructions(n):
    """{result: {name: call}}. The first of each group is O(n²) and the last O(n³)."""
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
    behind = degrees[np.greater(times, others)]
    return f"is last behind at degree {behind[-1]}" if behind.size else "leads throughout"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-degree", type=int, default=500)
    parser.add_argument("--plot", default="crossover.png")
    options = parser.parse_args()
    if not 2 <= options.max_degree <= 500:
        parser.error(f"expected --max-degree from 2 to 500, got {options.max_degree}")
    warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)

    degrees, times = np.unique(np.geomspace(1, options.max_degree, 25).round().astype(int)), {}
    for n in tqdm(degrees, delay=1, leave=False, disable=None):
        for result, calls in constructions(n).items():
            for name, call in calls.items():  # the least of several runs leaves out compilation
                best = min(timeit.repeat(call, number=1, repeat=5 + 1000 // n))
                times.setdefault(result, {}).setdefault(name, []).append(best)

    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    for axis, (result, curves) in zip(axes, times.items(), strict=True):
        for name, seconds in curves.items():
            axis.loglog(degrees, seconds, ".-", label=name)
        axis.set(title=result, xlabel="degree n")
        axis.legend()
        (fast, fast_times), *_, (slow, slow_times) = curves.items()
        print(f"{fast} against {slow}: {verdict(degrees, fast_times, slow_times)}")
    axes[0].set_ylabel("seconds")
    figure.savefig(options.plot, dpi=90)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
