"""Woodward and Colella's double Mach reflection: a shock at Mach 10 meets a wedge of 30°."""

import argparse

import gas
import matplotlib.pyplot as plt
import numpy as np

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--divisions", type=int, default=60, help="across the channel")
parser.add_argument("--plot", default="double_mach.png")
options = parser.parse_args()

BEHIND = gas.state(8.0, 8.25 * np.cos(np.pi / 6), -8.25 / 2, 116.5)
AHEAD = gas.state(1.4, 0.0, 0.0, 1.0)


def incident(x, y, t):
    """The shock alone, spread over half an element, as the scheme will have it."""
    distance = (x - 1 / 6 - (y + 20 * t) / np.sqrt(3)) * np.sqrt(3) / 2
    share = (1 + np.tanh(4 * options.divisions * distance)) / 2
    return BEHIND + share[..., None] * (AHEAD - BEHIND)


def far(u, n, x, t):
    return incident(x[0], x[1], t)


def floor(u, n, x, t):
    """The wedge lies along it, from x = 1/6 on."""
    return np.where(x[0] < 1 / 6, BEHIND, gas.wall(u, n, x, t))


mesh = dg.Mesh.box("triangle", (4 * options.divisions, options.divisions), upper=(4, 1))
law = dg.ConservationLaw(
    mesh,
    3,
    4,
    gas.flux,
    gas.speed,
    boundaries={"xmin": far, "xmax": far, "ymax": far, "ymin": floor},
    positive=gas.positive,
    shock_capturing=True,
)
u = law.project(lambda x: incident(x[..., 0], x[..., 1], 0))
u = law.advance(u, 0.2, t=0, progress=True)

x, y = np.meshgrid(np.linspace(0, 3, 1500), np.linspace(0, 1, 500))
density = mesh.sample(u[:, 0], np.stack([x, y], axis=-1))
print(f"least density: {density.min():.3f}\ngreatest density: {density.max():.3f}")
plt.figure(figsize=(10, 3.2), layout="constrained")
plt.colorbar(plt.imshow(density, "turbo", origin="lower", extent=(0, 3, 0, 1)))
plt.title("density at t = 0.2")
plt.savefig(options.plot)
print(f"Saved {options.plot}")
