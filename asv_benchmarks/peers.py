"""Other ways to solve with the mass matrix, each as ``solve(b, out) -> solution``."""

import ctypes
import functools
import os
import shutil
import subprocess
import uuid
from collections.abc import Callable

import llvmlite.binding
import numba
import numpy as np
import scipy.linalg
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

import numba_bernstein as nbb

from .common import scratch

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


def build(source: str, *libraries: str) -> ctypes.CDLL | None:
    """C code as a library, if there is a compiler and it finds what the code needs."""
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        return None
    flags = [
        "-O3",
        f"-march={os.environ.get('NUMBA_CPU_NAME') or 'native'}",
        "-fopenmp-simd",
        "-ffp-contract=fast",
        "-shared",
        "-fPIC",
    ]
    path = scratch() / f"{uuid.uuid4().hex}.c"
    path.write_text(source, encoding="utf-8")
    command = [compiler, *flags, str(path), "-o", str(path.with_suffix(".so")), *libraries]
    # Only compilers for x86 know this flag; elsewhere there is one vector width.
    for extra in (["-mprefer-vector-width=512"], []):
        if not subprocess.run([*command, *extra], capture_output=True).returncode:
            return ctypes.CDLL(str(path.with_suffix(".so")))
    return None


def _from_c(kernel: Callable, arguments: Callable[[np.ndarray, np.ndarray], tuple]) -> Solve:
    known: dict = {}

    def solve(b: np.ndarray, out: np.ndarray) -> np.ndarray:
        key = id(b), id(out)
        if key not in known:  # looked up once, as a caller of a C kernel would
            known.clear()
            known[key] = arguments(b, out), b, out
        kernel(*known[key][0])
        return out

    return solve


def gimmik(degree: int) -> Solve | None:
    """GiMMiK's kernel for the explicit inverse, on ``(ndofs, elements)``, if it can be built."""
    try:
        from gimmik import CMatMul
    except ImportError:
        return None
    kernels = CMatMul(nbb.inverse_mass_matrix(degree)).kernels(np.float64, kname="solve")
    if not (library := build(next(kernels)[0])):
        return None
    library.solve.argtypes = [ctypes.c_int, *[ctypes.c_void_p, ctypes.c_int] * 2]
    return _from_c(
        library.solve,
        lambda b, out: (b.shape[1], b.ctypes.data, b.shape[1], out.ctypes.data, b.shape[1]),
    )


_LIBXSMM = """
#include <libxsmm.h>
static libxsmm_dmmfunction dispatch(int n, int block, int count, int rows) {
    const double one = 1, zero = 0;
    const int none = LIBXSMM_PREFETCH_NONE;
    if (rows) return libxsmm_dmmdispatch(n, block, n, 0, 0, 0, &one, &zero, 0, &none);
    return libxsmm_dmmdispatch(block, n, n, &count, &n, &count, &one, &zero, 0, &none);
}
void solve(const double *matrix, int n, int count, int rows, const double *b, double *out) {
    libxsmm_dmmfunction kernel = dispatch(n, 32, count, rows);
    for (long e = 0; e < count; e += 32) {
        if (count - e < 32) kernel = dispatch(n, count - e, count, rows);
        if (rows) kernel(matrix, b + e * n, out + e * n);
        else kernel(b + e, matrix, out + e);
    }
}
"""


@functools.cache
def _libxsmm_library() -> ctypes.CDLL | None:
    if llvmlite.binding.get_host_cpu_features().get("avx512f"):
        os.environ.setdefault("LIBXSMM_TARGET", "skx")  # it does not know every such processor
    return build(_LIBXSMM, "-lxsmm", "-lxsmmnoblas", "-lpthread", "-ldl", "-lm")


def libxsmm(inverse: np.ndarray, axis: int) -> Solve | None:
    """LIBXSMM's kernel for a symmetric matrix, on blocks of 32 elements, if it is installed."""
    if not (library := _libxsmm_library()):
        return None
    library.solve.argtypes = [ctypes.c_void_p, *[ctypes.c_int] * 3, *[ctypes.c_void_p] * 2]
    size = len(inverse)
    return _from_c(
        library.solve,
        lambda b, out: (
            inverse.ctypes.data,
            size,
            b.size // size,
            axis,
            b.ctypes.data,
            out.ctypes.data,
        ),
    )


@intrinsic
def _stream_line(typing, source, target):
    """Copy 64 bytes past the caches, and prefetch 2 KiB ahead."""

    def generate(context, builder, signature, addresses):
        int32, line = ir.IntType(32), ir.VectorType(ir.DoubleType(), 8).as_pointer()
        reading, writing = (builder.inttoptr(address, line) for address in addresses)
        ahead = builder.bitcast(builder.gep(reading, [int32(32)]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [ahead.type, int32, int32, int32])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(prefetch, [ahead, int32(0), int32(3), int32(1)])
        store = builder.store(builder.load(reading, align=8), writing, align=64)
        store.set_metadata("nontemporal", builder.module.add_metadata([int32(1)]))
        return context.get_dummy_value()

    return numba.none(numba.int64, numba.int64), generate


@numba.njit
def streaming_copy(source: np.ndarray, target: np.ndarray) -> None:
    """The fastest copy that we know, of all the whole cache lines in ``target``."""
    reading, writing = np.int64(source.ctypes.data), np.int64(target.ctypes.data)
    for offset in range(-writing % 64, target.nbytes - 63, 64):
        _stream_line(reading + offset, writing + offset)


@numba.njit
def plain_update(residual, dt, u, alpha, old, beta) -> None:
    """A Runge–Kutta stage on flat arrays, with no solve at all."""
    for i in range(len(u)):
        u[i] = alpha * u[i] + beta * old[i] + dt * residual[i]
