"""Upwind DG for u_t + u_x = 0 on a non-uniform periodic mesh: a convergence study.

Then a race of three ways to solve with the mass matrix, on this machine.
"""

import argparse
import contextlib
import timeit

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from tqdm import trange

import numba_bernstein as nbb

FINAL_TIME = 0.5


def exact(x, t=0.0):
    return np.exp(np.sin(2 * np.pi * (x - t)))


def mesh(nelements):
    """The widths vary by a factor of three."""
    uniform = nbb.dg.Mesh.box("interval", nelements).periodic(("xmin", "xmax"))
    return uniform.mapped(lambda s: s + np.sin(2 * np.pi * s) / (4 * np.pi), 1)


class Advection:
    """On each element, h M dc/dt = ∫ u B' dx - [u B], with u at an end taken from the left."""

    def __init__(self, degree, vertices):
        self.widths = vertices[:, 1] - vertices[:, 0]
        self.mass = nbb.MeshMass(degree, jacobian=self.widths)
        x, w = nbb.quadrature(degree + 1)
        self.stiffness = nbb.basis(degree, x).T * w @ nbb.basis(degree, x, gradient=True)[..., 0]

    def residual(self, c):
        # A polynomial's end values are its first and last Bernstein coefficients.
        b = c @ self.stiffness
        b[:, -1] -= c[:, -1]
        b[:, 0] += np.roll(c[:, -1], 1)
        return b

    def advance(self, c):
        """Runge–Kutta in Horner's form: on a linear problem its order is its number of stages."""
        nstages = 4 * (self.mass.degree // 4 + 1)
        nsteps = int(np.ceil(FINAL_TIME * (self.mass.degree + 1) ** 2 / self.widths.min()))
        for _ in trange(nsteps, delay=1, leave=False, disable=None):
            stage = c
            for k in range(nstages, 0, -1):
                stage = self.mass.update(self.residual(stage), FINAL_TIME / nsteps / k, c)
            c = stage
        return c


def simulate(degree, nelements):
    """The solution, its L² error, and its drift of mass."""
    vertices = mesh(nelements).vertices["interval"][..., 0]
    problem = Advection(degree, vertices)
    initial = nbb.project(exact, degree, vertices=vertices, npoints=degree + 8)
    c = problem.advance(initial)

    x, w = nbb.quadrature(degree + 8)
    difference = nbb.evaluate(c, x) - exact(nbb.evaluate(vertices, x), FINAL_TIME)
    error = np.sqrt(problem.widths @ difference**2 @ w)
    drift = problem.widths @ (c - initial).mean(axis=1)  # the mean coefficient is the mean value
    return c, error, abs(drift)


def race(degree, nelements=4000):
    """Solve M c = b for known c in three ways, and print each one's best time and its error."""
    mass, solver = nbb.mass_matrix(degree), nbb.MassSolver(degree)
    c = np.random.default_rng(0).uniform(-1, 1, (nelements, degree + 1))
    b, out, inverse = c @ mass, np.empty_like(c), np.linalg.inv(mass)
    ways = {
        "MassSolver": lambda: solver.solve(b, out=out),
        "explicit inverse": lambda: np.matmul(b, inverse, out=out),
    }
    with contextlib.suppress(LinAlgError):  # from about degree 30, SciPy finds no factor
        factor = cho_factor(mass)
        ways["cho_solve"] = lambda: cho_solve(factor, b.T, check_finite=False).T
    for name, solve in ways.items():
        error = (nbb.l2_norm(solve() - c) / nbb.l2_norm(c)).max()
        repeats = int(0.15 / min(timeit.repeat(solve, number=1, repeat=3))) + 1
        seconds = min(timeit.repeat(solve, number=1, repeat=repeats))
        print(f"{name:>16}   {degree:6d}   {1e9 * seconds / nelements:14.1f}   {error:8.1e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--elements", type=int, default=128, help="on the finest of four meshes")
    parser.add_argument("--plot", default="dg_advection.png")
    options = parser.parse_args()
    if not 0 <= options.degree <= 40 or options.elements < 8:
        parser.error("expected a degree from 0 to 40, and at least 8 elements")

    counts, errors = [options.elements // 2**k for k in (3, 2, 1, 0)], []
    print(f"Degree {options.degree}: expect order {options.degree + 1}, down to rounding error.")
    print("elements    L2 error   order   mass drift")
    for level, count in enumerate(counts):
        c, error, drift = simulate(options.degree, count)
        order = np.log(errors[-1] / error) / np.log(count / counts[level - 1]) if level else None
        errors.append(error)
        shown = f"{order:.2f}" if level else "-"
        print(f"{count:8d}   {error:9.2e}   {shown:>5}   {drift:10.1e}")

    print("\n solving M c = b   degree   ns per element   L2 error")
    for degree in sorted({options.degree, 10}):
        race(degree)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    mesh(counts[-1]).plot(c, ax=left)
    left.set(xlabel="x", ylabel="u", title=f"t = {FINAL_TIME}")
    slope = errors[-1] * (counts[-1] / np.array(counts)) ** (options.degree + 1)
    right.loglog(counts, errors, "o-", label=f"degree {options.degree}")
    right.loglog(counts, slope, "k:", label=f"order {options.degree + 1}")
    right.set(xlabel="elements", ylabel="L² error")
    right.set_xticks(counts, counts)
    right.set_xticks([], minor=True)
    right.legend()
    figure.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
