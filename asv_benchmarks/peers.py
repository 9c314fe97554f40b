"""Other ways to solve with the mass matrix, each as ``solve(b, out) -> solution``."""

import ctypes
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.linalg

import numba_bernstein as nbb

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]


def product(matrix: np.ndarray, axis: int) -> Solve:
    """Multiply every element by ``matrix``."""
    matrix = np.ascontiguousarray(matrix.T if axis else matrix)
    if axis:
        return lambda b, out: np.matmul(b, matrix, out=out)
    return lambda b, out: np.matmul(matrix, b, out=out)


def spectral(degree: int, axis: int) -> Solve:
    """Two products, with the eigenvalues folded in and the intermediate array reused."""
    eigenvalues, q = nbb.spectral_decomposition(degree)
    first, second = product((q / eigenvalues).T, axis), product(q, axis)
    scratch = functools.cache(np.ones)
    return lambda b, out: second(first(b, scratch(b.shape)), out)


def cho_solve(degree: int, axis: int) -> Solve:
    factor = scipy.linalg.cho_factor(nbb.mass_matrix(degree))
    solve = functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)
    return (lambda b, out: solve(b.T).T) if axis else (lambda b, out: solve(b))


def gimmik(degree: int) -> Solve | None:
    """GiMMiK's kernel for the explicit inverse, on ``(ndofs, elements)``, if it can be built."""
    try:
        from gimmik import CMatMul
    except ImportError:
        return None
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        return None
    kernels = CMatMul(nbb.inverse_mass_matrix(degree)).kernels(np.float64, kname="solve")
    flags = ["-O3", "-march=native", "-fopenmp-simd", "-ffp-contract=fast", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as directory:
        source, library = Path(directory, "solve.c"), Path(directory, "solve.so")
        source.write_text(next(kernels)[0])
        command = [compiler, *flags, str(source), "-o", str(library)]
        # Only compilers for x86 know this flag; elsewhere there is one vector width.
        if subprocess.run([*command, "-mprefer-vector-width=512"], capture_output=True).returncode:
            subprocess.run(command, check=True)
        kernel = ctypes.CDLL(str(library)).solve
    kernel.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_int]
    addresses: dict = {}

    def solve(b: np.ndarray, out: np.ndarray) -> np.ndarray:
        key = id(b), id(out)
        if key not in addresses:  # looked up once, as a caller of a C kernel would
            count = b.shape[1]
            addresses[key] = (count, b.ctypes.data, count, out.ctypes.data, count), b, out
        kernel(*addresses[key][0])
        return out

    return solve
