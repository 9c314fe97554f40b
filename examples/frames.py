"""How vortex.py and stream.py run and show a gas, on one process or under mpiexec."""

import os
import sys

import matplotlib.pyplot as plt
import numpy as np

COMM = None
if {"PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"} & set(os.environ):
    from mpi4py.MPI import COMM_WORLD as COMM


def say(text):
    if COMM is None or COMM.rank == 0:
        print(text)


def own_part(mesh):
    return mesh.distribute(COMM) if COMM else mesh


def extent(mesh):
    points = np.vstack([vertices.reshape(-1, 2) for vertices in mesh.vertices.values()])
    return points.min(axis=0), points.max(axis=0)


def select(mesh, u, fields):
    by_cell = u if isinstance(u, dict) else {mesh.cells[0]: u}
    return {cell: array[:, fields] for cell, array in by_cell.items()}


def run(law, start, duration, nframes=0, vtu=None, workers=1):
    """The last state. It writes the first one and so many more to numbered files."""
    u = law.project(start)
    times = np.linspace(0, duration, max(nframes, 1) + 1)
    parts = {"density": 0, "momentum": slice(1, 3), "energy": 3}
    for frame, t in enumerate(times):
        if frame:
            u = law.advance(u, times[1], progress=sys.stderr.isatty(), workers=workers)
        if nframes:
            fields = {name: select(law.mesh, u, part) for name, part in parts.items()}
            path = law.mesh.write(vtu.with_stem(f"{vtu.stem}_{frame}"), fields, time=t)
            say(f"Wrote {path}")
    return u


def draw(whole, law, u, t, path):
    density = law.mesh.gather(select(law.mesh, u, 0))
    if density is not None:
        whole.plot(density, cmap="magma").set_title(f"density at t = {t}")
        plt.savefig(path, bbox_inches="tight")
        say(f"Saved {path}")
