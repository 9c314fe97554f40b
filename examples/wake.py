"""Flow past a cylinder at a Reynolds number of 100 and Mach 0.2: vortices, drag and lift."""

import argparse
from pathlib import Path

import gas
import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--time", type=float, default=120.0)
parser.add_argument("--plot", default="wake.png")
options = parser.parse_args()

# The diameter, and the stream's density and velocity, are 1.
VISCOSITY, MACH = 1 / 100, 0.2
PRESSURE = 1 / (gas.GAMMA * MACH**2)
STREAM = gas.state(1.0, 1.0, 0.0, PRESSURE)


def vorticity(u, du, x, t):
    dv = gas.velocity_gradient(u, du)
    return dv[1, 0] - dv[0, 1]


def start(x):
    """With a gust behind the cylinder, so that the wake need not wait for rounding errors."""
    gust = 0.5 * np.exp(-((x[..., 0] - 1.5) ** 2) - x[..., 1] ** 2)
    return gas.state(1.0, 1 - np.exp(1 - 4 * (x * x).sum(axis=-1)), gust, PRESSURE)


mesh = dg.Mesh.read(Path(__file__).with_name("wake.msh"))
viscosity = gas.viscosity(
    VISCOSITY,
    boundary_values={"cylinder": lambda u, n, x, t: [u[0], 0, 0, u[3]]},  # no slip
    boundary_fluxes={
        "cylinder": lambda u, g, n, x, t: [*g[:3], 0],  # and no heat
        "far": lambda u, g, n, x, t: [0, 0, 0, 0],
    },
)
walls = {"cylinder": gas.wall, "far": lambda u, n, x, t: STREAM}
law = dg.ConservationLaw(mesh, 3, 4, gas.flux, gas.speed, boundaries=walls, diffusion=viscosity)

u = law.project(start)
times = np.linspace(0, options.time, int(10 * options.time) + 2)
forces = []
for duration in tqdm(np.diff(times)):
    u = law.advance(u, duration)
    forces.append(2 * law.outflow(u, "cylinder")[1:3])
times = times[1:]
drag, lift = np.transpose(forces)

rises = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))[-5:]
if len(rises) == 5:  # the last four periods
    zeros = times[rises] - lift[rises] * duration / (lift[rises + 1] - lift[rises])
    print(f"Strouhal number: {1 / np.diff(zeros).mean():.4f} (published: about 0.165)")
    print(f"mean drag: {drag[rises[0] : rises[-1]].mean():.3f} (published: about 1.35)")
print(f"last drag: {drag[-1]:.3f}")

figure, (above, below) = plt.subplots(2, figsize=(9, 6), layout="constrained")
mesh.plot(law.derive(vorticity, u), ax=above, cmap="RdBu_r", vmin=-2, vmax=2)
above.set(xlim=(-2, 20), ylim=(-3.5, 3.5), title=f"vorticity at t = {options.time:g}")
below.plot(times, drag, label="drag")
below.plot(times, lift, label="lift")
below.set(xlabel="t", ylim=(-0.6, 1.8))
below.legend()
figure.savefig(options.plot, dpi=90, bbox_inches="tight")
print(f"Saved {options.plot}")
