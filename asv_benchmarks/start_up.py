"""The cost of building a factorisation, by degree, without compilation.

None of the functions timed keeps its results.
"""

import warnings
from functools import partial

import numpy as np
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb
from numba_bernstein import kernels

from .common import Steady, best_times, blas_kernels

# name: a function from the degree to the call that is timed
CONSTRUCTIONS = {
    "hahn": lambda n: partial(nbb.spectral_decomposition, n),
    "algorithm 1": lambda n: partial(nbb.spectral_decomposition, n, algorithm="recurrence"),
    "closed-form cholesky": lambda n: partial(nbb.cholesky_factor, n),
    "bezout": lambda n: partial(nbb.inverse_mass_matrix, n),
    "elevation": lambda n: partial(nbb.spectral_decomposition, n, algorithm="elevation"),
    "sum": lambda n: partial(nbb.inverse_mass_matrix, n, algorithm="sum"),
    # On M itself LAPACK gives up early from about degree 29, which would look like speed.
    "lapack cholesky of M + I": lambda n: partial(
        np.linalg.cholesky, nbb.mass_matrix(n) + np.eye(n + 1)
    ),
    "eigh": lambda n: partial(np.linalg.eigh, nbb.mass_matrix(n)),
}
RACES = [
    "hahn / elevation",
    "hahn / eigh",
    "algorithm 1 / elevation",
    "algorithm 1 / eigh",
    "closed-form cholesky / lapack cholesky of M + I",
    "bezout / sum",
]
DEGREES = [1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 250, 350, 500]


# For the exponents of these two: without the eigenvalues and the first touch of new memory, and at
# degrees where LAPACK's terms of lower order no longer rule.
UNLIMITED = {
    "hahn": lambda n: partial(kernels.q_hahn, np.ones((n + 1, n + 1))),
    "eigh": lambda n: partial(np.linalg.eigh, np.random.default_rng(0).random((n + 1, n + 1))),
}
LONG = [500, 700, 1000]


class Construction(Steady):
    params = (list(CONSTRUCTIONS), [4, 16, 64, 200, 500])
    param_names = ("construction", "degree")

    def setup(self, construction, degree):
        warnings.simplefilter("ignore", LinAlgWarning)
        self.call = CONSTRUCTIONS[construction](degree)
        self.call()

    def time_construction(self, construction, degree):
        self.call()


class Growth:
    timeout = 300

    def setup_cache(self):
        warnings.simplefilter("ignore", LinAlgWarning)
        rows = [best_times({name: at(n) for name, at in CONSTRUCTIONS.items()}) for n in DEGREES]
        times = {name: np.array([row[name] for row in rows]) for name in CONSTRUCTIONS}
        times |= {(name, "fitted"): times[name][-3:] for name in CONSTRUCTIONS}
        for name, at in UNLIMITED.items():
            times[name, "fitted"] = list(best_times({n: at(n) for n in LONG}, rounds=3).values())
        return times

    def track_exponent(self, times, construction):
        """The p of nᵖ, fitted to degrees 250 to 500; or those in `UNLIMITED` to `LONG`."""
        degrees = LONG if construction in UNLIMITED else DEGREES[-3:]
        return np.polyfit(np.log(degrees), np.log(times[construction, "fitted"]), 1)[0]

    track_exponent.params, track_exponent.param_names = [list(CONSTRUCTIONS)], ["construction"]
    track_exponent.unit = "exponent"

    def track_crossover(self, times, race):
        """The measured degree from which the O(n²) construction stays ahead.

        1 means that there is no crossover, because it leads from the start. NaN means that it
        is still behind at degree 500.
        """
        quadratic, cubic = (times[name] for name in race.split(" / "))
        behind = np.flatnonzero(quadratic >= cubic)
        return [*DEGREES, np.nan][behind[-1] + 1 if behind.size else 0]

    track_crossover.params, track_crossover.param_names = [RACES], ["race"]
    track_crossover.unit = "degree"


def track_blas_gigaflops(kernel):
    """Records, as its parameter, the BLAS kernel on which LAPACK ran."""
    matrix = np.ones((500, 500))
    return 2 * 500**3 / 1e9 / best_times({"product": partial(np.matmul, matrix, matrix)})["product"]


track_blas_gigaflops.params, track_blas_gigaflops.param_names = [[blas_kernels()]], ["kernel"]
track_blas_gigaflops.unit = "GFLOP/s"
