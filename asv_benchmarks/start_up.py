"""The cost of building a factorisation, by degree, without compilation.

None of the functions timed keeps its results.
"""

import warnings
from functools import partial

import numpy as np
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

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
        return {name: np.array([row[name] for row in rows]) for name in CONSTRUCTIONS}

    def track_exponent(self, times, construction):
        """The p of nᵖ, fitted to the degrees from 128 to 500."""
        return np.polyfit(np.log(DEGREES[-5:]), np.log(times[construction][-5:]), 1)[0]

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
