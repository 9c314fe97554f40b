"""A Kelvin–Helmholtz layer, which rolls up into far more than the mesh can resolve."""

import argparse

import gas
import matplotlib.pyplot as plt
import numpy as np

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--divisions", type=int, default=64)
parser.add_argument("--plot", default="kelvin_helmholtz.png")
options = parser.parse_args()


def start(points):
    x, y = points[..., 0], points[..., 1]
    band = np.tanh(15 * y + 7.5) - np.tanh(15 * y - 7.5)
    return gas.state(0.5 + 0.75 * band, (band - 1) / 2, 0.1 * np.sin(2 * np.pi * x), 1.0)


box = dg.Mesh.box("quadrilateral", options.divisions, -1, 1)
mesh = box.periodic(("xmin", "xmax"), ("ymin", "ymax"))
law = dg.ConservationLaw(
    mesh, 3, 4, gas.flux, gas.speed, positive=gas.positive, shock_capturing=True
)
u = law.project(start)
mass = law.total(u)[0]

figure, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
t = 0
for axis, stop in zip(axes, (2, 4, 15), strict=True):
    u = law.advance(u, stop - t, progress=True)
    t = stop
    mesh.plot(u[:, 0], ax=axis, cmap="magma", vmin=0.3, vmax=2.2, colorbar=False)
    axis.set_title(f"density at t = {t}")
print(f"mass drift: {abs(law.total(u)[0] / mass - 1):.1e}")
figure.savefig(options.plot, dpi=90)
print(f"Saved {options.plot}")
