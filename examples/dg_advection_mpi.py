"""dg_advection.py across ranks: mpiexec -n 2 python examples/dg_advection_mpi.py

Each rank takes its part of the mesh, and the rest of the script does not change.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from dg_advection import FINAL_TIME, exact, mesh
from mpi4py import MPI

from numba_bernstein import dg

WORLD = MPI.COMM_WORLD


def solve(mesh, degree):
    law = dg.ConservationLaw(mesh, degree, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1)
    u = law.project(exact)
    nsteps = int(FINAL_TIME / law.time_step(u)) + 1
    for _ in range(nsteps):
        law.step(u, FINAL_TIME / nsteps, out=u)
    return u[:, 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--elements", type=int, default=64)
    parser.add_argument("--plot", default="dg_advection_mpi.png")
    options = parser.parse_args()
    if not 0 <= options.degree <= 40 or options.elements < 1:
        parser.error("expected a degree from 0 to 40, and at least one element")

    whole = mesh(options.elements)
    part = whole.distribute(WORLD)
    solutions = WORLD.gather((part.numbers["interval"], solve(part, options.degree)))
    if WORLD.rank > 0:
        return

    serial = solve(whole, options.degree)
    difference = max(np.abs(c - serial[numbers]).max(initial=0) for numbers, c in solutions)
    print(f"ranks: {WORLD.size}\nlargest difference from the serial run: {difference:.1e}")
    for rank, (numbers, c) in enumerate(solutions):
        own = np.full_like(serial, np.nan)
        own[numbers] = c
        whole.plot(own, label=f"rank {rank}")
    plt.gca().set(xlabel="x", ylabel="u")
    plt.legend()
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
