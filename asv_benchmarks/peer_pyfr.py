"""PyFR's OpenMP backend on the problem of `euler`, with its default collocation, on one thread."""

import ctypes.util
import importlib.util
import os
import subprocess
import sys

import numpy as np

from numba_bernstein import dg

from . import euler, peers
from .common import scratch
from .meshes import write_msh

_ADAPTER = """
#include <libxsmm.h>
void *libxsmm_fsspmdm_create(int type, int m, int n, int k, int lda, int ldb, int ldc,
        const double *alpha, const double *beta, const double *a, int nontemporal, void *timer) {
    double scaled[m * lda];
    for (int i = 0; i < m * lda; i++) scaled[i] = alpha[0] * a[i];
    return libxsmm_dfsspmdm_create(m, n, k, lda, ldb, ldc, 1, beta[0], nontemporal, scaled);
}
void libxsmm_fsspmdm_execute(void *h, const double *b, double *c) {
    libxsmm_dfsspmdm_execute(h, b, c);
}
void libxsmm_fsspmdm_destroy(void *h) { libxsmm_dfsspmdm_destroy(h); }
"""
"""PyFR calls LIBXSMM 2. This gives it the version 1.17 that Debian has."""

_SETTINGS = """
[backend]
precision = double
[backend-openmp]
n-soa = {nsoa}
[constants]
gamma = 1.4
[solver]
system = euler
order = {degree}
[solver-time-integrator]
scheme = tvd-rk3
controller = none
tstart = 0
tend = 1
dt = {dt}
[solver-interfaces]
riemann-solver = rusanov
[solver-interfaces-line]
flux-pts = gauss-legendre
[solver-interfaces-quad]
flux-pts = gauss-legendre
[solver-interfaces-tri]
flux-pts = williams-shunn
[solver-elements-quad]
soln-pts = gauss-legendre
[solver-elements-hex]
soln-pts = gauss-legendre
[solver-elements-tri]
soln-pts = williams-shunn
[solver-elements-tet]
soln-pts = shunn-ham
[soln-ics]
rho = pow(1 - exp(1 - x*x - y*y)/28.0, 2.5)
u = 1 - 0.5*y*exp((1 - x*x - y*y)/2)
v = 0.5*x*exp((1 - x*x - y*y)/2)
w = 0
p = pow(1 - exp(1 - x*x - y*y)/28.0, 3.5)
"""


def available() -> bool:
    if not importlib.util.find_spec("pyfr"):
        return False
    if "PYFR_XSMM_LIBRARY_PATH" not in os.environ and not ctypes.util.find_library("xsmm"):
        if not (adapter := peers.with_libxsmm(_ADAPTER)):
            return False
        os.environ["PYFR_XSMM_LIBRARY_PATH"] = adapter._name
    return True


def solver(box: dg.Mesh, degree: int, dt: float = euler.DT, nsoa: int = 1):
    """On the same box, made periodic."""
    os.environ["OMP_NUM_THREADS"] = "1"
    import mpi4py.rc

    mpi4py.rc.initialize = False
    from mpi4py import MPI
    from pyfr.backends import get_backend
    from pyfr.inifile import Inifile
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    names = {
        name: f"periodic_{name[0]}_{'l' if name.endswith('min') else 'r'}"
        for name in box.boundaries
    }
    theirs = scratch() / f"{len(list(scratch().iterdir()))}.pyfrm"
    ours = write_msh(box, theirs.with_suffix(".msh"), names)
    subprocess.run([sys.executable, "-m", "pyfr", "import", ours, theirs], check=True)
    if not MPI.Is_initialized():
        init_mpi()
    settings = Inifile(_SETTINGS.format(degree=degree, dt=dt, nsoa=nsoa))
    return get_solver(get_backend("openmp", settings), NativeReader(theirs).mesh, None, settings)


def stepper(box: dg.Mesh, degree: int, nsoa: int = 1):
    theirs = solver(box, degree, nsoa=nsoa)
    return lambda: (theirs.step(0.0, euler.DT), theirs.backend.wait())


def densities(box: dg.Mesh, degree: int, dt: float, t: float) -> tuple[np.ndarray, np.ndarray]:
    """Its solution points, and the density there at the time t."""
    theirs = solver(box, degree, dt)
    theirs.advance_to(t)
    return theirs.system.ele_ploc_upts[0].swapaxes(1, 2), theirs.soln[0][:, 0]
