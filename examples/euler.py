"""Euler's equations of gas dynamics in the plane.

Without --mesh, a convergence study on an isentropic vortex. With it, a flow on that mesh, which the
names of its boundaries choose. Pairs such as periodic_0_l and periodic_0_r are glued, and if that
leaves none the vortex runs. Otherwise a supersonic stream enters at "inlet", leaves at "outlet"
and slips along all others; or without an inlet, a blast goes off in the middle.

It also runs as it is under mpiexec.
"""

import argparse
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from tqdm import tqdm

from numba_bernstein import dg

GAMMA = 1.4
COMM = None
if {"PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"} & set(os.environ):
    from mpi4py.MPI import COMM_WORLD as COMM
FIRST_RANK = COMM is None or COMM.rank == 0


# The fields are the density, two components of momentum, and the energy.
def pressure(u):
    return (GAMMA - 1) * (u[3] - u[1:3] @ u[1:3] / (2 * u[0]))


def flux(u, n, x, t):
    v, p = u[1:3] @ n / u[0], pressure(u)
    return [u[0] * v, *(u[1:3] * v + p * n), (u[3] + p) * v]


def speed(u, n, x, t):
    return abs(u[1:3] @ n / u[0]) + np.sqrt(GAMMA * pressure(u) / u[0])


def positive(u):
    return u[0], pressure(u)


def wall(u, n, x, t):
    return [u[0], *(u[1:3] - 2 * (u[1:3] @ n) * n), u[3]]


def state(density, vx, vy, p):
    energy = p / (GAMMA - 1) + density * (vx**2 + vy**2) / 2
    return np.stack(np.broadcast_arrays(density, density * vx, density * vy, energy), axis=-1)


def vortex(mesh):
    """The exact solution on a periodic box: it starts in the middle, and moves along x."""
    low, high = extent(mesh)

    def exact(points, t=0.0):
        x, y = np.moveaxis((points - [t, 0] - low) % (high - low) - (high - low) / 2, -1, 0)
        swirl = 0.8 * np.exp((1 - x * x - y * y) / 2)
        density = (1 - (GAMMA - 1) / (2 * GAMMA) * swirl**2) ** (1 / (GAMMA - 1))
        return state(density, 1 - y * swirl, x * swirl, density**GAMMA)

    return exact


def extent(mesh):
    points = np.vstack([vertices.reshape(-1, 2) for vertices in mesh.vertices.values()])
    return points.min(axis=0), points.max(axis=0)


def simulate(whole, start, boundaries, options, frames=0):
    """The law and its last state. It writes so many .vtu files on the way."""
    mesh = whole.distribute(COMM) if COMM else whole
    law = dg.ConservationLaw(
        mesh, options.degree, 4, flux, speed, boundaries=boundaries, positive=positive
    )
    u, t = law.project(start), 0.0
    bar = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(
        total=options.time,
        bar_format=bar,
        delay=1,
        leave=False,
        disable=None if FIRST_RANK else True,
    ) as progress:
        for frame, stop in enumerate(np.linspace(0, options.time, max(frames, 1) + 1)):
            while t < stop:
                dt = careful_step(law, u, min(law.time_step(u), stop - t), options.workers)
                t += dt
                progress.update(min(dt, options.time - progress.n))
            if frames:
                path = options.vtu.with_stem(f"{options.vtu.stem}_{frame}")
                parts = {"density": 0, "momentum": slice(1, 3), "energy": 3}
                path = mesh.write(
                    path, {name: select(mesh, u, part) for name, part in parts.items()}, time=t
                )
                say(f"Wrote {path}")
    return law, u


def careful_step(law, u, dt, workers):
    """A later stage may meet faster waves than the first. Then u is whole, so try again."""
    for _ in range(8):
        try:
            law.step(u, dt, out=u, workers=workers)
            return dt
        except ValueError:
            dt /= 2
    law.step(u, dt, out=u, workers=workers)
    return dt


def select(mesh, u, fields):
    by_cell = u if isinstance(u, dict) else {mesh.cells[0]: u}
    return {cell: array[:, fields] for cell, array in by_cell.items()}


def vortex_error(whole, options, frames=0):
    exact = vortex(whole)
    law, u = simulate(whole, exact, {}, options, frames)
    final = law.project(lambda points: exact(points, options.time))
    return law, u, law.norm(law.pack(u) - law.pack(final))[0]


def study(options):
    say(f"Degree {options.degree}: expect an order near {options.degree + 1}.")
    say("elements    L2 error   order")
    sides, errors = options.divisions // np.array([4, 2, 1]), []
    for level, side in enumerate(sides):
        whole = dg.Mesh.box("triangle", side, -8, 8).periodic(("xmin", "xmax"), ("ymin", "ymax"))
        law, u, error = vortex_error(whole, options, options.frames * (level == 2))
        order = (
            f"{np.log(errors[-1] / error) / np.log(side / sides[level - 1]):.2f}" if level else "-"
        )
        errors.append(error)
        say(f"{2 * side**2:8d}   {error:9.2e}   {order:>5}")
    return whole, law, u


def on_file(options):
    whole = dg.Mesh.read(options.mesh)
    if whole.vertices[whole.cells[0]].shape[2] != 2 or whole.dim != 2:
        raise ValueError(f"{options.mesh} is not a plane mesh of two dimensions")
    pairs = [
        (name, name[:-1] + "r")
        for name in whole.boundaries
        if name.startswith("periodic") and name.endswith("l")
    ]
    whole = whole.periodic(*pairs)
    say(whole)
    if not whole.boundaries:
        law, u, error = vortex_error(whole, options, options.frames)
        say(f"L2 error: {error:.2e}")
        return whole, law, u

    stream, (low, high) = state(GAMMA, options.mach, 0.0, 1.0), extent(whole)
    known = {"inlet": lambda u, n, x, t: stream, "outlet": lambda u, n, x, t: u}

    def start(points):
        if "inlet" in whole.boundaries:
            return np.broadcast_to(stream, (*points.shape[:-1], 4))
        inside = np.linalg.norm(points - (low + high) / 2, axis=-1) < (high - low).min() / 8
        return state(1.0, 0.0, 0.0, np.where(inside, 10.0, 0.1))

    conditions = {name: known.get(name, wall) for name in whole.boundaries}
    law, u = simulate(whole, start, conditions, options, options.frames)
    say(f"mass: {law.total(u)[0]:.12g}")
    return whole, law, u


def draw(whole, law, u, options):
    density = select(law.mesh, u, 0)
    if COMM:  # each rank's elements go to their places in the whole mesh
        parts = COMM.allgather((law.mesh.numbers, density))
        for cell in whole.cells:
            order = np.argsort(np.concatenate([numbers[cell] for numbers, _ in parts]))
            density[cell] = np.vstack([values[cell] for _, values in parts])[order]
    if FIRST_RANK:
        whole.plot(density, cmap="magma").set_title(f"density at t = {options.time}")
        plt.savefig(options.plot, bbox_inches="tight")
        say(f"Saved {options.plot}")


def say(text):
    if FIRST_RANK:
        tqdm.write(str(text))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--degree", type=int, default=3, choices=range(9))
    parser.add_argument("--divisions", type=int, default=64, help="on the finest of three meshes")
    parser.add_argument("--mesh", type=Path, help="such as examples/cylinder.msh")
    parser.add_argument("--mach", type=float, default=2.0, help="of the stream")
    parser.add_argument("--time", type=float, default=2.0)
    parser.add_argument(
        "--frames", type=int, default=4, help=".vtu files after the first; 0 for none"
    )
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--plot", type=Path, default="euler.png")
    parser.add_argument(
        "--vtu",
        type=lambda name: Path(name.removesuffix(".vtu").removesuffix(".pvtu") + ".vtu"),
        default="euler.vtu",
        help="each frame adds its number",
    )
    options = parser.parse_args()
    if options.divisions < 4 or options.frames < 0 or not 0 < options.time < np.inf:
        parser.error("expected at least 4 divisions, a positive time, and no negative frames")
    if options.mesh:
        mesh, vtu = options.mesh.resolve(), options.vtu.resolve()
        frames = [vtu.with_stem(f"{vtu.stem}_{i}") for i in range(options.frames + 1)]
        if mesh in (options.plot.resolve(), *frames):
            parser.error(
                f"the results would overwrite {options.mesh}: choose another --vtu or --plot"
            )
    try:
        draw(*(on_file(options) if options.mesh else study(options)), options)
    except (ValueError, OSError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
