"""A stretch of each of PyFR's public test cases, from the folder of the repository PyFR-Test-Cases.

PyFR runs them as they ship: with its own steps, fluxes and precision, but without its plugins. We
take float64, our default flux and `advance`. The accuracy is not compared.
"""

import functools
import lzma
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from numba_bernstein import dg

from .. import euler, peer_pyfr
from ..common import Table, scratch
from ..euler import gas, gas_on, insulated, no_flux, no_slip, slip

FOLDER = "PYFR_CASES"
"""The variable of the environment that names it."""


def glued(mesh: dg.Mesh) -> dg.Mesh:
    lefts = [name for name in mesh.boundaries if name.startswith("periodic") and name[-1] == "l"]
    return mesh.periodic(*((name, name[:-1] + "r") for name in lefts))


def double_mach(mesh):
    ahead, behind = gas(1.4, (0, 0), 1), gas(8, (7.14470958, -4.125), 116.5)

    def state(x, t):
        return np.where(x[..., :1] < 1 / 6 + (x[..., 1:] + 20 * t) / 3**0.5, behind, ahead)

    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: state(x, t)) | {"wall": slip}
    law = gas_on(mesh, 3, boundaries=walls, shock_capturing=True, positive=euler.positive)
    return law, lambda x: state(x, 0)


def viscous_tube(mesh):
    diffusion = euler.viscosity(
        2e-4,
        0.73,
        boundary_values={"wall": no_slip},
        boundary_fluxes={"wall": insulated, "sym": no_flux},
    )
    options = {"diffusion": diffusion, "shock_capturing": True, "positive": euler.positive}
    law = gas_on(mesh, 4, boundaries=dict.fromkeys(mesh.boundaries, slip), **options)
    return law, lambda x: np.where(x[..., :1] < 0, 100, 1) * gas(1.2, (0, 0), 1.2 / 1.4)


def taylor_green(mesh):
    def start(points):
        x, y, z = np.moveaxis(points, -1, 0)
        bump = (np.cos(2 * x) + np.cos(2 * y)) * (np.cos(2 * z) + 2) / 16
        velocity = np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z), 0 * z
        return gas(1 + bump / 111.607, velocity, 111.607 + bump)

    return gas_on(mesh, 3, diffusion=euler.viscosity(6.25e-4, 0.71)), start


def aerofoil(mesh):
    stream = gas(1, (1, 0, 0), 31.74603174603175)
    far = {name: lambda u, n, x, t: stream for name in mesh.boundaries if name != "airfoil"}
    diffusion = euler.viscosity(
        1 / 3000,
        0.71,
        boundary_values=far | {"airfoil": no_slip},
        boundary_fluxes={"airfoil": insulated},
    )
    return gas_on(
        mesh, 4, boundaries=far | {"airfoil": slip}, diffusion=diffusion
    ), lambda x: stream


CASES = {
    "2d-double-mach-reflection": (double_mach, 3e-5, 4.8e-4),
    "2d-viscous-shock-tube": (viscous_tube, 2e-4, 1.7e-3),
    "3d-taylor-green": (taylor_green, 0.01, 0.04),
    "3d-triangular-aerofoil": (aerofoil, 6e-4, 1.8e-3),
}
"""With the times between which each is measured."""


def public_cases(degrees: range) -> Iterator[Table]:
    folder = Path(os.environ.get(FOLDER, ""))
    present = [name for name in CASES if FOLDER in os.environ and (folder / name).is_dir()]
    for name in present:  # each takes minutes, so it is shown at once
        yield f"PyFR's case {name}", {"": _race(folder / name)}


def _race(case: Path) -> dict[str, float]:
    make, start, end = CASES[case.name]
    name = case.name[3:]
    path = scratch() / f"{name}.msh"
    path.write_bytes(lzma.decompress((case / f"{name}.msh.xz").read_bytes()))
    mesh = glued(dg.Mesh.read(path))
    began = time.perf_counter()
    law, first = make(mesh)
    row = {"s, making": time.perf_counter() - began}
    u = law.project(first)
    law.advance(u, start, t=0, out=u)
    ours = functools.partial(law.advance, u, end - start, t=start, out=u.copy())
    if not peer_pyfr.available():
        return {"s, ours": _seconds(ours)} | row
    theirs = peer_pyfr.as_shipped(path, case / f"{name}.ini")
    theirs.advance_to(start)
    # PyFR cannot repeat the stretch, so ours goes on both sides of it, against the machine's drift.
    before, between, after = map(_seconds, [ours, lambda: theirs.advance_to(end), ours])
    mean = (before + after) / 2
    return {"s, ours": mean} | row | {"vs PyFR": between / mean}


def _seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
