"""Orszag and Tang's vortex of magnetohydrodynamics, with Powell's non-conservative term.

The fields are the density, the momentum, the energy and the magnetic field, in the plane.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--divisions", type=int, default=96)
parser.add_argument("--degree", type=int, default=2)
parser.add_argument("--plot", default="orszag_tang.png")
options = parser.parse_args()

GAMMA = 5 / 3


def pressure(u):
    return (GAMMA - 1) * (u[3] - u[1:3] @ u[1:3] / (2 * u[0]) - u[4:] @ u[4:] / 2)


def density_and_pressure(u):
    return u[0], pressure(u)


def flux(u, n, x, t):
    v, b = u[1:3] / u[0], u[4:]
    total_pressure = pressure(u) + b @ b / 2
    momentum = u[1:3] * (v @ n) - b * (b @ n) + total_pressure * n
    energy = (u[3] + total_pressure) * (v @ n) - (v @ b) * (b @ n)
    return [u[1:3] @ n, *momentum, energy, *(b * (v @ n) - v * (b @ n))]


def speed(u, n, x, t):
    return abs(u[1:3] @ n / u[0]) + np.sqrt((GAMMA * pressure(u) + u[4:] @ u[4:]) / u[0])


def powell(u, du, x, t):
    """It is 0 for the exact field. It carries away what the scheme makes of a divergence."""
    v, b = u[1:3] / u[0], u[4:]
    return np.trace(du[4:]) * np.array([0, *b, v @ b, *v])


def start(x):
    x, y = np.moveaxis(2 * np.pi * x, -1, 0)
    density, p = np.full_like(x, 25 / (36 * np.pi)), 5 / (12 * np.pi)
    v = np.array([-np.sin(y), np.sin(x)])
    b = np.array([-np.sin(y), np.sin(2 * x)]) / np.sqrt(4 * np.pi)
    energy = p / (GAMMA - 1) + (density * v**2 + b**2).sum(axis=0) / 2
    return np.stack([density, *(density * v), energy, *b], axis=-1)


box = dg.Mesh.box("quadrilateral", options.divisions)
mesh = box.periodic(("xmin", "xmax"), ("ymin", "ymax"))
law = dg.ConservationLaw(
    mesh, options.degree, 6, flux, speed, nonconservative=powell,
    shock_capturing=True, sensor=density_and_pressure, positive=density_and_pressure,
)  # fmt: skip
first = law.project(start)
u = law.advance(first, 0.5, progress=True)

before, after = law.total(first), law.total(u)
print(f"mass drift: {abs(after[0] / before[0] - 1):.1e}")
print(f"energy drift: {abs(after[3] / before[3] - 1):.1e} (Powell's term does not conserve it)")
density = mesh.sample(u[:, 0], np.stack(np.mgrid[0:1:200j, 0:1:200j], axis=-1))
print(f"least density: {density.min():.3f}")
print(f"greatest density: {density.max():.3f}")

mesh.plot(u[:, 0], cmap="inferno")
plt.title("density at t = 0.5")
plt.savefig(options.plot, dpi=90, bbox_inches="tight")
print(f"Saved {options.plot}")
