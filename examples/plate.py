"""The steady boundary layer on a flat plate, at Mach 0.2 and a Reynolds number of 1e5."""

import argparse

import gas
import matplotlib.pyplot as plt
import numpy as np

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", default="plate.png")
options = parser.parse_args()

# The plate's length, and the stream's density and velocity, are 1. The plate begins at x = 0.
VISCOSITY, MACH = 1e-5, 0.2
PRESSURE = 1 / (gas.GAMMA * MACH**2)
STREAM = gas.state(1.0, 1.0, 0.0, PRESSURE)


def inlet(u, n, x, t):
    return STREAM


def outlet(u, n, x, t):
    """A subsonic one takes its pressure from outside."""
    return [*u[:3], u[3] + (PRESSURE - gas.pressure(u)) / (gas.GAMMA - 1)]


def free(u, n, x, t):
    return u


def floor_value(u, n, x, t):
    """The gas slips before the plate, and sticks on it."""
    return [u[0], np.where(x[0] < 0, u[1], 0), 0, u[3]]


def floor_flux(u, g, n, x, t):
    return [0, np.where(x[0] < 0, 0, g[1]), g[2], 0]


def graded(x):
    """Small elements at the plate's edge, and thin ones along it."""
    along, above = np.sinh(4 * x[..., 0]) / np.sinh(4), np.expm1(7 * x[..., 1]) / np.expm1(7)
    return np.stack([along, above / 2], axis=-1)


mesh = dg.Mesh.box("quadrilateral", (18, 12), (-0.8, 0), (1, 1)).mapped(graded, 1)
viscosity = gas.viscosity(
    VISCOSITY,
    boundary_values={"xmin": inlet, "xmax": free, "ymax": free, "ymin": floor_value},
    boundary_fluxes={"ymin": floor_flux},
)
walls = {"xmin": inlet, "xmax": outlet, "ymax": outlet, "ymin": gas.wall}
law = dg.ConservationLaw(mesh, 2, 4, gas.flux, gas.speed, boundaries=walls, diffusion=viscosity)
u = law.steady(law.project(lambda x: STREAM), progress=True)

floor = law.on_boundary(u, "ymin")
on_plate = floor.points[:, 0] > 0
x = floor.points[on_plate, 0]
friction = 2 * floor.fluxes[on_plate, 1]
blasius = 0.664 * np.sqrt(VISCOSITY / x)
deviation = abs(friction / blasius - 1)[(x > 0.1) & (x < 0.8)].max()
print(f"greatest deviation: {deviation:.4f} (from Blasius's friction, for 0.1 < x < 0.8)")

plt.loglog(np.sort(x), blasius[np.argsort(x)], color="0.5", label="Blasius")
plt.loglog(x, friction, ".", label="216 quadratic elements")
plt.gca().set(xlabel="x", ylabel="friction coefficient")
plt.legend()
plt.savefig(options.plot, dpi=90, bbox_inches="tight")
print(f"Saved {options.plot}")
