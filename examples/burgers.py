"""Burgers' equation through a shock, with the whole time loop in one @njit function.

A polynomial lies between its least and its greatest Bernstein coefficient. So limiting
the coefficients bounds the solution everywhere, and not only at a few sample points.
"""

import argparse

import matplotlib.pyplot as plt
import numba
import numpy as np
from tqdm import tqdm

import numba_bernstein as nbb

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
def limit(c):
    """Shrink each element's coefficients towards their mean until they are within bounds."""
    for row in c:
        mean, factor = row.mean(), 1.0
        for value in row:
            bounded = min(max(value, LOW), HIGH)
            if bounded != value and value != mean:
                factor = min(factor, abs((bounded - mean) / (value - mean)))
        for i in range(row.size):
            row[i] = mean + factor * (row[i] - mean)


@numba.njit
def residual(c, values, slopes, out):
    """∫ f B' dx - [f B], with f = u² / 2 and the Lax–Friedrichs flux between elements."""
    out[:] = 0.0
    for e in range(len(c)):
        for q in range(len(values)):
            u = 0.0
            for i in range(c.shape[1]):
                u += values[q, i] * c[e, i]
            for i in range(c.shape[1]):
                out[e, i] += slopes[q, i] * u * u / 2
        left, right = c[e - 1, -1], c[e, 0]
        flux = (left**2 + right**2) / 4 - max(abs(left), abs(right)) * (right - left) / 2
        out[e - 1, -1] -= flux
        out[e, 0] += flux


@numba.njit
def advance(solve_mass, c, widths, values, slopes, dt, nsteps):
    """Third-order SSP Runge–Kutta, in place. Returns the extreme coefficients that occurred."""
    old, rate = np.empty_like(c), np.empty_like(c)
    least, greatest = np.inf, -np.inf
    for _ in range(nsteps):
        for stage, kept in enumerate((0.0, 3 / 4, 1 / 3)):
            residual(c, values, slopes, rate)
            solve_mass(rate, widths, rate)
            for index in np.ndindex(c.shape):
                if stage == 0:
                    old[index] = c[index]
                c[index] = kept * old[index] + (1 - kept) * (c[index] + dt * rate[index])
            limit(c)
            least, greatest = min(least, c.min()), max(greatest, c.max())
    return least, greatest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(11))
    parser.add_argument("--elements", type=int, default=128)
    parser.add_argument("--plot", default="burgers.png")
    options = parser.parse_args()
    if options.elements < 2:
        parser.error("expected at least 2 elements")

    degree, nodes = options.degree, np.linspace(0, 1, options.elements + 1)
    vertices, widths = np.column_stack([nodes[:-1], nodes[1:]]), np.diff(nodes)
    x, w = nbb.quadrature(2 * degree + 1)
    tables = nbb.basis(degree, x), w[:, None] * nbb.basis(degree, x, gradient=True)[..., 0]
    solve_mass = nbb.MassSolver(degree).kernel
    c = nbb.project(initial, degree, vertices=vertices)
    limit(c)
    mass = widths @ c.mean(axis=1)

    times, points = np.linspace(0, FINAL_TIME, 7), nbb.evaluate(vertices, x)
    nsteps = int(times[1] * HIGH * (degree + 1) ** 2 / widths.min()) + 1
    extremes = []
    for t in tqdm(times[1:], delay=1, leave=False, disable=None):
        extremes += advance(solve_mass, c, widths, *tables, times[1] / nsteps, nsteps)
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
