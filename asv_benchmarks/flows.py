"""Problems with a steady state or a stiff reaction. Each gives a law and its start."""

import numpy as np

from numba_bernstein import dg

from . import euler
from .common import Steady


def poisson(cell: str, count: int, degree: int):
    mesh = dg.Mesh.box(cell, count)
    zero = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: 0)
    heat = dg.Diffusion(lambda u, du, n, x, t: du @ n, lambda u, x, t: 1, boundary_values=zero)

    def source(u, x, t):
        return len(x) * np.pi**2 * np.sin(np.pi * x).prod()

    law = dg.ConservationLaw(mesh, degree, 1, None, None, source=source, diffusion=heat)
    return law, law.project(lambda x: 0)


def graded(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plate's mesh, from [-0.8, 1] × [0, 1]."""
    return np.sinh(4 * x) / np.sinh(4), np.expm1(7 * y) / np.expm1(7) / 2


def plate():
    """It begins at x = 0, at Mach 0.2 and a Reynolds number of 1e5."""
    p = 1 / (euler.GAMMA * 0.2**2)
    stream = euler.gas(1, (1, 0), p)

    def held(u, n, x, t):
        return euler.gas(u[0], u[1:3] / u[0], p)

    def floor(u, n, x, t):
        return [u[0], np.where(x[0] < 0, u[1], 0), 0, u[3]]

    def on_the_floor(u, g, n, x, t):
        return [0, np.where(x[0] < 0, 0, g[1]), g[2], 0]

    inlet = {"xmin": lambda u, n, x, t: stream}
    free = dict.fromkeys(["xmax", "ymax"], lambda u, n, x, t: u)
    values = inlet | free | {"ymin": floor}
    diffusion = euler.viscosity(
        1e-5, boundary_values=values, boundary_fluxes={"ymin": on_the_floor}
    )
    box = dg.Mesh.box("quadrilateral", (18, 12), (-0.8, 0), (1, 1))
    mesh = box.mapped(lambda x: np.stack(graded(x[..., 0], x[..., 1]), axis=-1), 1)
    walls = inlet | {"xmax": held, "ymax": held, "ymin": euler.slip}
    law = euler.gas_on(mesh, 2, boundaries=walls, diffusion=diffusion)
    return law, law.project(lambda x: stream)


def aerofoil(mesh: dg.Mesh):
    """At Mach 0.5 and a Reynolds number of 5000. The outer boundary's name begins with "far"."""
    wall, far = sorted(mesh.boundaries, key=lambda name: name.startswith("far"))
    stream = euler.gas(1, (1, 0), 1 / (euler.GAMMA * 0.5**2))
    outside = {far: lambda u, n, x, t: stream}
    diffusion = euler.viscosity(
        1 / 5000,
        boundary_values=outside | {wall: euler.no_slip},
        boundary_fluxes={wall: euler.insulated},
    )
    law = euler.gas_on(mesh, 2, boundaries=outside | {wall: euler.slip}, diffusion=diffusion)
    return law, law.project(lambda x: stream)


def transonic(mesh: dg.Mesh):
    """The same without viscosity, at Mach 0.8 and 1.25°. With a call for its lift and drag."""
    wall, far = sorted(mesh.boundaries, key=lambda name: name.startswith("far"))
    cos, sin = np.cos(np.radians(1.25)), np.sin(np.radians(1.25))
    stream = euler.gas(1, (cos, sin), 1 / (euler.GAMMA * 0.8**2))
    walls = {far: lambda u, n, x, t: stream, wall: euler.slip}
    law = euler.gas_on(mesh, 2, boundaries=walls, shock_capturing=True, positive=euler.positive)

    def coefficients(u):
        along = law.on_boundary(u, wall)
        x, y = 2 * along.weights @ along.fluxes[:, 1:3]
        return {"lift": cos * y - sin * x, "drag": cos * x + sin * y}

    return law, law.project(lambda x: stream), coefficients


def front(count: int):
    """Two species diffuse towards each other, and react where they meet. With its duration."""
    closed = dict.fromkeys(["xmin", "xmax"], euler.no_flux)
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t: 1e-2 * du @ n, lambda u, x, t: 1e-2, boundary_fluxes=closed
    )

    def source(u, x, t):
        return [-1e6 * u[0] * u[1]] * 2

    def start(x):
        difference = np.cos(np.pi * x) + 0.5
        return (np.hypot(difference, 0.1)[..., None] + difference[..., None] * [1, -1]) / 2

    mesh = dg.Mesh.box("interval", count)
    law = dg.ConservationLaw(mesh, 3, 2, None, None, source=source, diffusion=diffusion)
    return law, law.project(start), 1.0


class SteadyState(Steady):
    def setup(self):
        self.law, self.start = poisson("triangle", 32, 3)
        self.law.steady(self.start)

    def time_poisson(self):
        self.law.steady(self.start)
