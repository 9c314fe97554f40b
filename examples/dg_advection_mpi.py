"""dg_advection.py across ranks: mpiexec -n 2 python examples/dg_advection_mpi.py

The mass matrix couples no two elements, so each rank solves on its own. Only the upwind
value crosses from one rank to the next.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from dg_advection import Advection, exact, mesh
from mpi4py import MPI

import numba_bernstein as nbb

WORLD = MPI.COMM_WORLD


class PartOfAdvection(Advection):
    def inflow(self, c):
        right, left = (WORLD.rank + 1) % WORLD.size, (WORLD.rank - 1) % WORLD.size
        return WORLD.sendrecv(c[-1, -1], dest=right, source=left)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--elements", type=int, default=64)
    parser.add_argument("--plot", default="dg_advection_mpi.png")
    options = parser.parse_args()
    if not 0 <= options.degree <= 40 or options.elements < WORLD.size:
        parser.error("expected a degree from 0 to 40, and at least one element for each rank")

    def run(kind, vertices):
        initial = nbb.project(exact, options.degree, vertices=vertices)
        return kind(options.degree, vertices).advance(initial, smallest, quiet=WORLD.rank > 0)

    whole = mesh(options.elements)
    smallest = np.diff(whole).min()
    parts = np.array_split(whole, WORLD.size)
    solutions = WORLD.gather(run(PartOfAdvection, parts[WORLD.rank]))
    if WORLD.rank > 0:
        return

    difference = np.abs(np.vstack(solutions) - run(Advection, whole)).max()
    print(f"ranks: {WORLD.size}\nlargest difference from the serial run: {difference:.1e}")
    x = np.linspace(0, 1, 12)
    for rank, (vertices, c) in enumerate(zip(parts, solutions, strict=True)):
        plt.plot(
            nbb.evaluate(vertices, x).ravel(), nbb.evaluate(c, x).ravel(), label=f"rank {rank}"
        )
    plt.gca().set(xlabel="x", ylabel="u")
    plt.legend()
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
