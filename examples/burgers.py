"""Burgers' equation through a shock, with the whole time loop in one @njit function.

It is made of the building blocks, as a scheme that is no `dg.ConservationLaw` would be.
A polynomial lies between its least and its greatest Bernstein coefficient. So limiting
the coefficients bounds the solution everywhere, and not only at a few sample points.
"""

import argparse

import matplotlib.pyplot as plt
import numba
import numpy as np
from tqdm import tqdm

import numba_bernstein as nbb
from numba_bernstein import dg

LOW, HIGH, FINAL_TIME = -0.5, 1.5, 0.3


def initial(x):
    return 0.5 + np.sin(2 * np.pi * x)


def exact(x, t):
    """Follow the characteristics back, by bisection. The shock stands at x = (1 + t) / 2."""
    y = (x - t / 2 + 0.5) % 1 - 0.5
    low, high = np.zeros_like(y), np.full_like(y, 0.5)
    for _ in range(50):
        foot = (low + high) / 2
        short = foot + t * np.sin(2 * np.pi * foot) < np.abs(y)
        low, high = np.where(short, foot, low), np.where(short, high, foot)
    return initial(np.sign(y) * foot)


@numba.njit
def scale_towards_mean(c, lower, upper, out):
    """The usual limiter, for comparison. It changes the solution more than `enforce_bounds`."""
    for e in range(len(c)):
        mean, factor = c[e].mean(), 1.0
        for value in c[e]:
            bounded = min(max(value, lower), upper)
            if bounded != value and value != mean:
                factor = min(factor, abs((bounded - mean) / (value - mean)))
        for i in range(c.shape[1]):
            out[e, i] = mean + factor * (c[e, i] - mean)


@numba.njit
def residual(values, gradient_moments, c, u, out):
    """∫ f B' dx - [f B], with f = u² / 2 and the Lax–Friedrichs flux between elements."""
    values(c, u)
    gradient_moments((u * u / 2).reshape(len(c), 1, -1), out)
    for e in range(len(c)):  # a polynomial's end values are its first and last coefficients
        left, right = c[e - 1, -1], c[e, 0]
        flux = (left**2 + right**2) / 4 - max(abs(left), abs(right)) * (right - left) / 2
        out[e - 1, -1] -= flux
        out[e, 0] += flux


@numba.njit
def advance(values, gradient_moments, update, limit, c, npoints, dt, nsteps):
    """Third-order SSP Runge–Kutta, in place. Returns the extreme coefficients that occurred."""
    u, b = np.empty((len(c), npoints)), np.empty_like(c)
    least, greatest = np.inf, -np.inf
    for _ in range(nsteps):
        old = c.copy()
        for kept in (0.0, 3 / 4, 1 - 2 / 3):  # unlike 1 / 3, this and 1 - kept sum to exactly 1
            residual(values, gradient_moments, c, u, b)
            update(b, (1 - kept) * dt, c, 1 - kept, old, kept, c, 0)
            limit(c, LOW, HIGH, c)
            least, greatest = min(least, c.min()), max(greatest, c.max())
    return least, greatest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(11))
    parser.add_argument("--elements", type=int, default=128)
    parser.add_argument("--limiter", default="nearest", choices=["nearest", "scaling"])
    parser.add_argument("--plot", default="burgers.png")
    options = parser.parse_args()
    if options.elements < 2:
        parser.error("expected at least 2 elements")

    degree, vertices = (
        options.degree,
        dg.Mesh.box("interval", options.elements).vertices["interval"][..., 0],
    )
    widths = vertices[:, 1] - vertices[:, 0]
    evaluator = dg.Evaluator(degree, npoints=2 * degree + 1)
    x, w, update = evaluator.points, evaluator.weights, nbb.MeshMass(degree, jacobian=widths).update
    operations = [nbb.compiled(f) for f in (evaluator.values, evaluator.gradient_moments, update)]
    limit = scale_towards_mean
    if options.limiter == "nearest":
        limit = nbb.compiled(nbb.enforce_bounds, degree=degree)
    c = nbb.project(initial, degree, vertices=vertices)
    limit(c, LOW, HIGH, c)
    mass = widths @ c.mean(axis=1)

    times, points = np.linspace(0, FINAL_TIME, 7), nbb.evaluate(vertices, x)
    nsteps = int(times[1] * HIGH * (degree + 1) ** 2 / widths.min()) + 1
    extremes = []
    for t in tqdm(times[1:], delay=1, leave=False, disable=None):
        extremes += advance(*operations, limit, c, len(x), times[1] / nsteps, nsteps)
        plt.plot(points.ravel(), nbb.evaluate(c, x).ravel(), label=f"t = {t:.2f}")

    error = widths @ np.abs(nbb.evaluate(c, x) - exact(points, FINAL_TIME)) @ w
    print(f"least coefficient: {min(extremes):.15f}\ngreatest coefficient: {max(extremes):.15f}")
    print(f"mass drift: {abs(widths @ c.mean(axis=1) - mass):.1e}\nL1 error: {error:.1e}")
    plt.hlines([LOW, HIGH], 0, 1, "k", ":", label="bounds")
    plt.gca().set(xlabel="x", ylabel="u")
    plt.legend()
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
