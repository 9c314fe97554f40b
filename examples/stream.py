"""A supersonic stream on a mesh file: in at "inlet", out at "outlet", and along all other walls.

Without an inlet, a blast goes off in the middle.
"""

import argparse
from pathlib import Path

import frames
import gas
import numpy as np

from numba_bernstein import dg


def solve(mesh, degree, mach, duration, plot, **output):
    stream = gas.state(gas.GAMMA, mach, 0.0, 1.0)
    low, high = frames.extent(mesh)

    def start(points):
        if "inlet" in mesh.boundaries:
            return stream
        inside = np.linalg.norm(points - (low + high) / 2, axis=-1) < (high - low).min() / 8
        return gas.state(1.0, 0.0, 0.0, np.where(inside, 10.0, 0.1))

    known = {"inlet": lambda u, n, x, t: stream, "outlet": gas.outlet}
    law = dg.ConservationLaw(
        frames.own_part(mesh),
        degree,
        4,
        gas.flux,
        gas.speed,
        boundaries={name: known.get(name, gas.wall) for name in mesh.boundaries},
        positive=gas.positive,
        shock_capturing=True,
    )
    u = frames.run(law, start, duration, **output)
    frames.say(f"mass: {law.total(u)[0]:.12g}")
    frames.draw(mesh, law, u, duration, plot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesh", default=Path(__file__).with_name("cylinder.msh"))
    parser.add_argument("--mach", type=float, default=2.0)
    parser.add_argument("--time", type=float, default=3.0)
    parser.add_argument("--plot", default="stream.png")
    options = parser.parse_args()
    solve(dg.Mesh.read(options.mesh), 3, options.mach, options.time, options.plot)
