"""Thacker's lake: water with a flat surface circles in a bowl, and wets and leaves its sides."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import numba_bernstein as nbb
from numba_bernstein import dg

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--divisions", type=int, default=40)
parser.add_argument("--plot", default="thacker.png")
options = parser.parse_args()

G, DEPTH, ORBIT = 9.81, 0.1, 0.5
FREQUENCY = np.sqrt(2 * G * DEPTH)
FILM = 1e-6  # water that is thinner than this is held back


def velocity(u):
    return u[1:] / np.maximum(u[0], FILM)


def flux(u, n, x, t, data):
    return [u[0] * (velocity(u) @ n), *(u[1:] * (velocity(u) @ n) + G / 2 * u[0] ** 2 * n)]


def speed(u, n, x, t, data):
    return abs(velocity(u) @ n) + np.sqrt(G * abs(u[0]))


def slope(u, x, t, data):
    return [0, *(-G * u[0] * data.gradient("bed"))]


def positive(u):
    """The depth; and a generous limit on the velocity, with some slack for the dry shore."""
    return u[0], 10 * (u[0] + FILM) - np.linalg.norm(u[1:])


def exact(t):
    centre = ORBIT * np.array([np.cos(FREQUENCY * t), np.sin(FREQUENCY * t)])

    def at(x):
        h = DEPTH * np.maximum(0, 1 - ((x - centre) ** 2).sum(axis=-1, keepdims=True))
        return h * [1, -FREQUENCY * centre[1], FREQUENCY * centre[0]]

    return at


mesh = dg.Mesh.box("quadrilateral", options.divisions, -2, 2)
mesh = mesh.periodic(("xmin", "xmax"), ("ymin", "ymax"))  # the water never gets there
vertices = mesh.vertices["quadrilateral"]
bed = nbb.project(lambda x: DEPTH * (x * x).sum(axis=-1), 2, "quadrilateral", vertices=vertices)
law = dg.ConservationLaw(
    mesh, 2, 3, flux, speed, source=slope, positive=positive, data={"bed": bed}
)
start = law.project(exact(0))
end = 1.5 * 2 * np.pi / FREQUENCY
u = law.advance(start, end, progress=True)

print(f"relative error: {law.norm(u, exact=exact(end))[0] / law.norm(u)[0]:.2e}")
print(f"mass drift: {abs(law.total(u)[0] / law.total(start)[0] - 1):.1e}")
line = np.linspace([-2, 0], [2, 0], 800)
floor = mesh.sample(bed, line)
plt.figure(figsize=(7, 3), layout="constrained")
plt.plot(line[:, 0], floor + mesh.sample(u[:, 0], line), label="after 1½ periods")
plt.plot(line[:, 0], floor + exact(end)(line)[:, 0], "--", label="exact")
plt.plot(line[:, 0], floor, "k", label="bed")
plt.legend()
plt.savefig(options.plot, dpi=90)
print(f"Saved {options.plot}")
