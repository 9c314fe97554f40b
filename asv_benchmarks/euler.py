"""Euler's and Navier and Stokes's equations, on a periodic box with a vortex in it."""

import numpy as np

import numba_bernstein as nbb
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


def gas(density, velocity, p):
    energy = p / (GAMMA - 1) + density * sum(v * v for v in velocity) / 2
    return np.stack([density, *(density * v for v in velocity), energy], axis=-1)


def slip(u, n, x, t):
    return [u[0], *(u[1:-1] - 2 * (u[1:-1] @ n) * n), u[-1]]


def no_slip(u, n, x, t):
    return [u[0], *(0 * u[1:-1]), u[-1]]


def insulated(u, g, n, x, t):
    return [*g[:-1], 0]


def no_flux(u, g, n, x, t):
    return 0 * u


def gas_on(mesh, degree, **options):
    return dg.ConservationLaw(mesh, degree, mesh.dim + 2, flux, speed, **options)


def viscosity(mu: float = VISCOSITY, prandtl: float = PRANDTL, **conditions) -> dg.Diffusion:
    """Navier and Stokes's, with a constant viscosity."""

    def viscous_flux(u, du, n, x, t):
        v = u[1:-1] / u[0]
        dv = (du[1:-1] - np.outer(v, du[0])) / u[0]
        heating = (du[-1] - u[-1] / u[0] * du[0]) / u[0] - v @ dv
        stress = mu * (dv + dv.T - 2 / 3 * np.trace(dv) * np.eye(len(v)))
        return [0, *(stress @ n), (v @ stress + mu * GAMMA / prandtl * heating) @ n]

    return dg.Diffusion(viscous_flux, lambda u, x, t: mu * GAMMA / prandtl / u[0], **conditions)


def vortex(points, t=0.0):
    """An isentropic one, carried along x at the speed 1."""
    x, y = points[..., 0] - t, points[..., 1]
    swirl = 0.5 * np.exp((1 - x * x - y * y) / 2)
    density = (1 - (GAMMA - 1) / (2 * GAMMA) * swirl**2) ** (1 / (GAMMA - 1))
    velocity = [1 - y * swirl, x * swirl, 0 * x][: points.shape[-1]]
    energy = density**GAMMA / (GAMMA - 1) + density / 2 * sum(v * v for v in velocity)
    return np.stack([density, *(density * v for v in velocity), energy], axis=-1)


def strong_vortex(points):
    """That of PyFR's example, which is back at its start after a time of 20 in a box of side 20."""
    x, y = points[..., 0], points[..., 1]
    swirl = 13.5 * np.exp((1 - x * x - y * y) / 4.5) / (2 * np.pi)
    heat = 1 - 0.032 * swirl**2
    density, vx, vy = heat**2.5, y * swirl / 1.5, 1 - x * swirl / 1.5
    energy = heat**3.5 / 0.224 / (GAMMA - 1) + density * (vx * vx + vy * vy) / 2
    return np.stack([density, density * vx, density * vy, energy], axis=-1)


def vortex_box(side: int = 20) -> dg.Mesh:
    return dg.Mesh.box("quadrilateral", side, -10, 10)


def box(cell: str, degree: int, coefficients: float = COEFFICIENTS) -> dg.Mesh:
    return dg.Mesh.box(
        cell, side_for(cell, coefficients / ndofs(degree, cell)), -HALF_SIDE, HALF_SIDE
    )


def bent(mesh: dg.Mesh) -> dg.Mesh:
    return mesh.mapped(lambda x: x + 0.5 * np.sin(np.pi / HALF_SIDE * np.roll(x, 1, axis=-1)), 2)


def law_on(mesh: dg.Mesh, degree: int, kind: str = "affine") -> dg.ConservationLaw:
    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u)
    return dg.ConservationLaw(
        mesh,
        degree,
        mesh.dim + 2,
        flux,
        speed,
        boundaries=walls,
        positive=positive if kind in ("limited", "shocks") else None,
        shock_capturing=kind == "shocks",
        diffusion=viscosity() if kind == "viscous" else None,
    )


def stepper(law: dg.ConservationLaw, workers: int = 1, rough: bool = False):
    """A call that takes a step in place. Shock capturing acts everywhere on a ``rough`` state."""
    (cell,) = law.mesh.cells
    if rough:
        shares = np.random.default_rng(0).uniform(1, 1.2, (len(law.mesh.corners[cell]), 1, 1))
        means = vortex(law.mesh.vertices[cell].mean(axis=1))
        u = shares * np.repeat(means[..., None], ndofs(law.degree, cell), axis=2)
    else:  # continuous, and cheaper to make than a projection
        at_corners = vortex(law.mesh.vertices[cell]).swapaxes(1, 2)
        count = at_corners.shape[2]
        domain = nbb.multi_indices(law.degree, cell)[:, -law.mesh.dim :] / law.degree
        map_degree = next(n for n in (1, 2) if ndofs(n, cell) == count)
        u = np.ascontiguousarray(at_corners @ nbb.basis(map_degree, domain, cell).T)
    return lambda: law.step(u, DT, out=u, workers=workers)


class Step(Steady):
    params = (CELLS, ["affine", "curved", "limited", "shocks", "viscous"])
    param_names = ("cell", "kind")

    def setup(self, cell, kind):
        mesh = glued(box(cell, 3))
        self.step = stepper(law_on(bent(mesh) if kind == "curved" else mesh, 3, kind))
        self.step()

    def time_step(self, *params):
        self.step()


class Run(Steady):
    params, param_names = [3, 5], ("degree",)

    def setup(self, degree):
        self.law = law_on(glued(vortex_box()), degree)
        self.u = self.law.advance(self.law.project(strong_vortex), 0.1)

    def time_advance(self, degree):
        self.law.advance(self.u, 2.0)
