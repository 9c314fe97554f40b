"""PyFR's OpenMP backend on the problems of `euler`, with its default collocation."""

import ctypes.util
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from numba_bernstein import dg

from . import euler
from .common import scratch
from .meshes import write_msh

_SETTINGS = """
[backend]
precision = double
[backend-openmp]
n-soa = {nsoa}
{target}
[constants]
gamma = 1.4
mu = {viscosity}
Pr = {prandtl}
[solver]
system = {system}
order = {degree}
shock-capturing = {capturing}
[solver-time-integrator]
scheme = {scheme}
controller = none
tstart = 0
tend = 1e6
dt = {dt}
[solver-interfaces]
riemann-solver = {riemann}
ldg-beta = 0.5
ldg-tau = 0.1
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
{start}"""
_AVX2 = "alignb = 32\ncflags = -march=haswell -mtune=native"

GENTLE_VORTEX = """
rho = pow(1 - exp(1 - x*x - y*y)/28.0, 2.5)
u = 1 - 0.5*y*exp((1 - x*x - y*y)/2)
v = 0.5*x*exp((1 - x*x - y*y)/2)
w = 0
p = pow(1 - exp(1 - x*x - y*y)/28.0, 3.5)
"""
_SWIRL = "(13.5*exp((1 - x*x - y*y)/4.5)/(2*pi))"
_HEAT = f"(1 - 0.032*{_SWIRL}*{_SWIRL})"
STRONG_VORTEX = f"""
rho = pow({_HEAT}, 2.5)
u = y*{_SWIRL}/1.5
v = 1 - x*{_SWIRL}/1.5
p = pow({_HEAT}, 3.5)/0.224
"""


def available() -> bool:
    """PyFR needs version 2 of LIBXSMM, in which this function is new."""
    library = os.environ.get("PYFR_XSMM_LIBRARY_PATH") or ctypes.util.find_library("xsmm")
    if not (library and importlib.util.find_spec("pyfr")):
        return False
    return hasattr(ctypes.CDLL(library), "libxsmm_fsspmdm_create")


def solver(
    box: dg.Mesh,
    degree: int,
    kind: str = "affine",
    *,
    nsoa: int = 2,
    riemann: str = "rusanov",
    scheme: str = "tvd-rk3",
    dt: float = euler.DT,
    start: str = GENTLE_VORTEX,
):
    """On the same box, made periodic."""
    names = {
        name: f"periodic_{name[0]}_{'l' if name.endswith('min') else 'r'}"
        for name in box.boundaries
    }
    path = write_msh(box, scratch() / f"{len(list(scratch().iterdir()))}.msh", names)
    is_held = os.environ.get("LIBXSMM_TARGET") == "hsw"
    text = _SETTINGS.format(
        degree=degree,
        riemann=riemann,
        system="navier-stokes" if kind == "viscous" else "euler",
        capturing="entropy-filter" if kind == "shocks" else "none",
        viscosity=euler.VISCOSITY,
        prandtl=euler.PRANDTL,
        nsoa=2 * nsoa if is_held else nsoa,  # LIBXSMM needs blocks of eight elements
        target=_AVX2 if is_held else "",
        scheme=scheme,
        dt=dt,
        start=start,
    )
    return _solver(path, text)


def as_shipped(mesh: Path, settings: Path):
    """A case with its own settings, less its plugins."""
    sections = ("\n" + settings.read_text(encoding="utf-8")).split("\n[")
    return _solver(mesh, "\n[".join(s for s in sections if "-plugin-" not in s.split("]")[0]))


def _solver(mesh: Path, text: str):
    import mpi4py.rc

    mpi4py.rc.initialize = False
    from mpi4py import MPI
    from pyfr.backends import get_backend
    from pyfr.backends.openmp.xsmm import OpenMPXSMMKernels
    from pyfr.inifile import Inifile
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    # PyFR has one solver in a process, and shuts LIBXSMM down with it. We have several.
    OpenMPXSMMKernels.__del__ = lambda kernels: None
    theirs = mesh.with_suffix(".pyfrm")
    subprocess.run([sys.executable, "-m", "pyfr", "import", mesh, theirs], check=True)
    if not MPI.Is_initialized():
        init_mpi()
    settings = Inifile(text)
    if not settings.hasopt("backend-openmp", "n-soa"):
        settings.set("backend-openmp", "n-soa", 2)
    return get_solver(get_backend("openmp", settings), NativeReader(theirs).mesh, None, settings)


def stepper(box: dg.Mesh, degree: int, kind: str, nsoa: int, riemann: str):
    theirs = solver(box, degree, kind, nsoa=nsoa, riemann=riemann)
    return lambda: (theirs.step(0.0, euler.DT), theirs.backend.wait())


def densities(theirs) -> tuple[np.ndarray, np.ndarray]:
    """A solver's solution points, ``(points, elements, coordinates)``, and the density there."""
    return theirs.system.ele_ploc_upts[0].swapaxes(1, 2), theirs.soln[0][:, 0]
