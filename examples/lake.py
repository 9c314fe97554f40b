"""Shallow water over a hump and a step: a lake stays at rest, and a small wave crosses it."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import numba_bernstein as nbb
from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", default="lake.png")
options = parser.parse_args()

G = 9.81


def flux(u, n, x, t, data):
    h, q = u
    return np.stack([q, q * q / h + G / 2 * h * h]) * n


def speed(u, n, x, t, data):
    return abs(u[1] / u[0]) + np.sqrt(G * u[0])


def slope(u, x, t, data):
    return [0, -G * u[0] * data.gradient("bed")[0]]


def wall(u, n, x, t, data):
    return [u[0], -u[1]]


def floor(x):
    return 0.4 * np.exp(-50 * (x - 0.7) ** 2) + 0.5 * (x > 1.3)


mesh = dg.Mesh.box("interval", 100, 0, 2)
bed = nbb.project(floor, 3, vertices=mesh.vertices["interval"])
law = dg.ConservationLaw(
    mesh,
    3,
    2,
    flux,
    speed,
    source=slope,
    boundaries={"xmin": wall, "xmax": wall},
    data={"bed": bed},
    shock_capturing=True,
)
still = np.stack([1 - bed, 0 * bed], axis=1)
print(f"drift at rest: {law.norm(law.advance(still, 1) - still).max():.1e}")

wave = law.project(lambda x: np.exp(-300 * x[..., None] ** 2) * [0.01, 0])
u = law.advance(still + wave, 0.5)
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
mesh.plot(u[:, 0] + bed, ax=above).set(title="the surface at t = 0.5", xlabel="")
mesh.plot(bed, ax=below, color="k").set(title="the bed")
figure.savefig(options.plot, dpi=90)
print(f"Saved {options.plot}")
