"""A step of Euler's equations with Rusanov's flux, on a periodic box with a vortex in it."""

import numpy as np

from numba_bernstein import dg

from .common import Steady, ndofs
from .meshes import glued, side_for

CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
GAMMA, HALF_SIDE, DT = 1.4, 8.0, 1e-6
VISCOSITY, PRANDTL = 1e-4, 0.72
COEFFICIENTS = 500_000


def pressure(u):
    return (GAMMA - 1) * (u[-1] - u[1:-1] @ u[1:-1] / (2 * u[0]))


def flux(u, n, x, t):
    m, p = u[1:-1], pressure(u)
    v = m @ n / u[0]
    return [m @ n, *(m * v + p * n), (u[-1] + p) * v]


def speed(u, n, x, t):
    return abs(u[1:-1] @ n / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0])


def positive(u):
    return u[0], pressure(u)


def viscous_flux(u, du, n, x, t):
    """Navier and Stokes's, with a constant viscosity."""
    v = u[1:-1] / u[0]
    dv = (du[1:-1] - np.outer(v, du[0])) / u[0]
    heating = (du[-1] - u[-1] / u[0] * du[0]) / u[0] - v @ dv
    stress = VISCOSITY * (dv + dv.T - 2 / 3 * np.trace(dv) * np.eye(len(v)))
    return [0, *(stress @ n), (v @ stress + VISCOSITY * GAMMA / PRANDTL * heating) @ n]


def diffusivity(u, x, t):
    return VISCOSITY * GAMMA / PRANDTL / u[0]


def vortex(points, t=0.0):
    """An isentropic one, carried along x at the speed 1."""
    x, y = points[..., 0] - t, points[..., 1]
    swirl = 0.5 * np.exp((1 - x * x - y * y) / 2)
    density = (1 - (GAMMA - 1) / (2 * GAMMA) * swirl**2) ** (1 / (GAMMA - 1))
    velocity = [1 - y * swirl, x * swirl, 0 * x][: points.shape[-1]]
    energy = density**GAMMA / (GAMMA - 1) + density / 2 * sum(v * v for v in velocity)
    return np.stack([density, *(density * v for v in velocity), energy], axis=-1)


def box(cell: str, degree: int, coefficients: float = COEFFICIENTS) -> dg.Mesh:
    return dg.Mesh.box(
        cell, side_for(cell, coefficients / ndofs(degree, cell)), -HALF_SIDE, HALF_SIDE
    )


def bent(mesh: dg.Mesh) -> dg.Mesh:
    return mesh.mapped(lambda x: x + 0.5 * np.sin(np.pi / HALF_SIDE * np.roll(x, 1, axis=-1)), 2)


def law_on(mesh: dg.Mesh, degree: int, limited: bool = False) -> dg.ConservationLaw:
    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u)
    return dg.ConservationLaw(
        mesh,
        degree,
        mesh.dim + 2,
        flux,
        speed,
        boundaries=walls,
        positive=positive if limited else None,
    )


def stepper(law: dg.ConservationLaw, workers: int = 1):
    """A call that takes a step in place, from a state that is cheaper to make than a projection."""
    (cell,) = law.mesh.cells
    means = vortex(law.mesh.vertices[cell].mean(axis=1))
    u = law.limit(np.repeat(means[..., None], ndofs(law.degree, cell), axis=2))
    return lambda: law.step(u, DT, out=u, workers=workers)


class Step(Steady):
    params = (CELLS, ["affine", "curved", "limited"])
    param_names = ("cell", "kind")

    def setup(self, cell, kind):
        mesh = glued(box(cell, 3))
        self.step = stepper(law_on(bent(mesh) if kind == "curved" else mesh, 3, kind == "limited"))
        self.step()

    def time_step(self, *params):
        self.step()
