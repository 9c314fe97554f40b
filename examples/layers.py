"""A shot in the sea, over sediment and rock: elastic waves in layers, with no Riemann solver.

The fields are the strains xx, yy and xy, and the momentum. The units are km, s and g/cm³.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--divisions", type=int, default=64, help="a multiple of 8")
parser.add_argument("--plot", default="layers.png")
options = parser.parse_args()

DENSITY, P_SPEED, S_SPEED = np.array([[1.0, 1.5, 0.0], [2.0, 2.4, 1.2], [2.6, 4.0, 2.3]]).T
SHOT, RECEIVER = np.array([0, 0.6]), np.array([0.45, 0.6])
FREQUENCY, DELAY, WIDTH = 5.0, 0.25, 0.04


def flux(u, n, x, t, d):
    strain, v = np.array([[u[0], u[2]], [u[2], u[1]]]), u[3:] / d["density"]
    traction = d["lambda"] * (u[0] + u[1]) * n + 2 * d["mu"] * (strain @ n)
    return [*(-v * n), -(v @ n[::-1]) / 2, *(-traction)]


def speed(u, n, x, t, d):
    return np.sqrt((d["lambda"] + 2 * d["mu"]) / d["density"])


def source(u, x, t, d):
    """Ricker's wavelet at a point, spread over an element; and the absorbing layer."""
    phase = (np.pi * FREQUENCY * (t - DELAY)) ** 2
    shot = (1 - 2 * phase) * np.exp(-phase - (x - SHOT) @ (x - SHOT) / WIDTH**2) / WIDTH**2
    return shot * np.array([1, 1, 0, 0, 0]) - d["absorption"] * u


mesh = dg.Mesh.box("quadrilateral", options.divisions, -2, 2)
centres = mesh.vertices["quadrilateral"].mean(axis=1)
layer = np.digitize(-centres[:, 1], [0, 0.5])
mu = DENSITY * S_SPEED**2
data = {
    "density": DENSITY[layer],
    "mu": mu[layer],
    "lambda": (DENSITY * P_SPEED**2 - 2 * mu)[layer],
    "absorption": 40 * np.maximum(abs(centres).max(axis=1) / 0.6 - 7 / 3, 0) ** 2,
}
at_rest = dict.fromkeys(mesh.boundaries, lambda u, *_: 0 * u)
law = dg.ConservationLaw(mesh, 3, 5, flux, speed, source=source, boundaries=at_rest, data=data)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
times, signal = [], []
u = law.project(lambda x: np.zeros(5))
for start, stop in (0, 1.05), (1.05, 2.5):
    for t, state in law.steps(u, stop - start, t=start, progress=True):
        times.append(t)
        signal.append(-data["lambda"][layer == 0][0] * mesh.sample(state, RECEIVER)[:2].sum())
    u = state.copy()
    if not start:
        vertical = u[:, 4] / data["density"][:, None]
        mesh.plot(vertical, ax=left, cmap="RdBu_r", vmin=-1.5, vmax=1.5, colorbar=False)

times, signal = np.array(times), np.array(signal)
paths = np.linalg.norm([RECEIVER - SHOT, RECEIVER - SHOT * [1, -1]], axis=1)
direct, echo = (abs(signal) * (abs(times - DELAY - path / 1.5) < 0.15) for path in paths)
print(f"lag of the echo: {times[echo.argmax()] - times[direct.argmax()]:.3f}")
print(f"lag along the rays: {(paths[1] - paths[0]) / 1.5:.3f}")
print(f"left at the end: {abs(signal[times > 2.2]).max() / direct.max():.1e}")

left.hlines([0, -0.5], -2, 2, "k", linewidth=0.5)
left.plot(*SHOT, "k*", *RECEIVER, "kv")
left.set_title("vertical velocity at t = 1.05")
right.plot(times, signal)
right.set(xlabel="t", title="pressure at the receiver")
figure.savefig(options.plot, dpi=90)
print(f"Saved {options.plot}")
