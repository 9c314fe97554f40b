"""An isentropic vortex in a periodic box, and the order at which its error falls."""

import argparse

import frames
import gas
import numpy as np

from numba_bernstein import dg


def exact(mesh, t):
    """It starts in the middle, and moves along x."""
    low, high = frames.extent(mesh)

    def at(points):
        x, y = np.moveaxis((points - [t, 0] - low) % (high - low) - (high - low) / 2, -1, 0)
        swirl = 0.8 * np.exp((1 - x * x - y * y) / 2)
        density = (1 - (gas.GAMMA - 1) / (2 * gas.GAMMA) * swirl**2) ** (1 / (gas.GAMMA - 1))
        return gas.state(density, 1 - y * swirl, x * swirl, density**gas.GAMMA)

    return at


def solve(mesh, degree, duration, **output):
    """The law, its last state, and the density's error."""
    part = frames.own_part(mesh)
    law = dg.ConservationLaw(part, degree, 4, gas.flux, gas.speed)
    u = frames.run(law, exact(mesh, 0), duration, **output)
    return law, u, law.norm(u, exact=exact(mesh, duration))[0]


def study(degree, divisions, duration, plot, nframes=0, **output):
    frames.say(f"Degree {degree}: expect an order near {degree + 1}.")
    frames.say("elements    L2 error   order")
    sides = divisions // np.array([4, 2, 1])
    errors = []
    for level, side in enumerate(sides):
        mesh = dg.Mesh.box("triangle", side, -8, 8).periodic(("xmin", "xmax"), ("ymin", "ymax"))
        law, u, error = solve(mesh, degree, duration, nframes=nframes * (level == 2), **output)
        order = "-"
        if level:
            order = f"{np.log(errors[-1] / error) / np.log(side / sides[level - 1]):.2f}"
        errors.append(error)
        frames.say(f"{2 * side**2:8d}   {error:9.2e}   {order:>5}")
    frames.draw(mesh, law, u, duration, plot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(9))
    parser.add_argument("--plot", default="vortex.png")
    options = parser.parse_args()
    study(options.degree, 64, 2.0, options.plot)
