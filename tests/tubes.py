"""Shock tubes with their references: exact solutions, and second-order finite volumes."""

import functools

import laws
import numba
import numpy as np
from scipy.optimize import brentq

from numba_bernstein import dg


def gas(density, velocity, p):
    return np.stack([density, density * velocity, p / 0.4 + density * velocity**2 / 2], axis=-1)


def riemann_density(left, right, slopes):
    """Toro's exact solution, at these values of x / t."""

    def change(p, side):
        density, _, pressure = side
        if p > pressure:
            return (p - pressure) / np.sqrt(1.2 * density * (p + pressure / 6))
        return 5 * np.sqrt(1.4 * pressure / density) * ((p / pressure) ** (1 / 7) - 1)

    p = brentq(lambda p: change(p, left) + change(p, right) + right[1] - left[1], 1e-9, 1e5)
    middle = left[1] - change(p, left)

    def on_the_left(density, velocity, pressure, slopes):
        c, ratio = np.sqrt(1.4 * pressure / density), p / pressure
        if ratio > 1:
            shock = velocity - c * np.sqrt((6 * ratio + 1) / 7)
            return np.where(slopes < shock, density, density * (6 * ratio + 1) / (ratio + 6))
        return density * np.clip((5 + (velocity - slopes) / c) / 6, ratio ** (1 / 7), 1) ** 5

    mirrored = on_the_left(right[0], -right[1], right[2], -slopes)
    return np.where(slopes < middle, on_the_left(*left, slopes), mirrored)


@numba.njit
def _finite_volumes(u, dx, stop, walls):
    """Rusanov's flux, the MC limiter and Heun's method."""
    n, t = len(u), 0.0
    w, slopes, fluxes = np.empty((n + 4, 3)), np.zeros((n + 4, 3)), np.empty((n + 1, 3))
    while t < stop:
        start, dt = u.copy(), 0.0
        for stage in range(2):
            for i in range(n + 4):
                j = min(max(i - 2, 1 - i), 2 * n + 1 - i)
                d, m, e = u[j]
                w[i] = d, m / d * (-1 if walls and j != i - 2 else 1), 0.4 * (e - m * m / 2 / d)
            for i in range(1, n + 3):
                for k in range(3):
                    a, b = w[i, k] - w[i - 1, k], w[i + 1, k] - w[i, k]
                    slopes[i, k] = (a * b > 0) * np.sign(a) * min(abs(a), abs(b), abs(a + b) / 4)
            fastest = 0.0
            for i in range(n + 1):
                left, dl, right, dr = w[i + 1], slopes[i + 1], w[i + 2], slopes[i + 2]
                d, v, p = left[0] + dl[0], left[1] + dl[1], left[2] + dl[2]
                r, s, q = right[0] - dr[0], right[1] - dr[1], right[2] - dr[2]
                c = max(abs(v) + np.sqrt(1.4 * p / d), abs(s) + np.sqrt(1.4 * q / r))
                e, f = 2.5 * p + d * v * v / 2, 2.5 * q + r * s * s / 2
                fluxes[i, 0] = d * v + r * s - c * (r - d)
                fluxes[i, 1] = d * v * v + p + r * s * s + q - c * (r * s - d * v)
                fluxes[i, 2] = (e + p) * v + (f + q) * s - c * (f - e)
                fastest = max(fastest, c)
            dt = dt if stage else min(0.45 * dx / fastest, stop - t)
            u = u - dt / (2 * dx) * (fluxes[1:] - fluxes[:-1])
        u, t = (start + u) / 2, t + dt
    return u[:, 0]


def _shu_osher(x):
    behind = gas(3.857143, 2.629369, 10.33333)
    return np.where(x[..., None] < -4, behind, gas(1 + 0.2 * np.sin(5 * x), 0 * x, 1))


def _blast(x):
    return gas(1 + 0 * x, 0 * x, np.select([x < 0.1, x < 0.9], [1000, 0.01], 100))


RIEMANN = {
    "sod": ((1, 0, 1), (0.125, 0, 0.1), 0.2),
    "lax": ((0.445, 0.698, 3.528), (0.5, 0, 0.571), 0.13),
    "sonic": ((1, 0.75, 1), (0.125, 0, 0.1), 0.15),
    "strong": ((1, 0, 1000), (1, 0, 0.01), 0.012),
}
OTHERS = {"shu-osher": (_shu_osher, -5, 5, 1.8), "blast": (_blast, 0, 1, 0.038)}


def problem(name):
    """Its start, its two ends and its duration."""
    if name in OTHERS:
        return OTHERS[name]
    left, right, stop = RIEMANN[name]
    return lambda x: np.where(x[..., None] < 0, gas(*left), gas(*right)), -0.5, 0.5, stop


def centres(low, high, count=8000):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@functools.cache
def reference(name):
    start, low, high, stop = problem(name)
    if name in RIEMANN:
        return riemann_density(*RIEMANN[name][:2], centres(low, high) / stop)
    x = centres(low, high, 8000 if name == "blast" else 10_000)
    return np.interp(
        centres(low, high), x, _finite_volumes(start(x), x[1] - x[0], stop, name == "blast")
    )


def tube(name, degree, count=None, **options):
    """The law, its first state and its duration."""
    start, low, high, stop = problem(name)
    mesh = dg.Mesh.box("interval", count or (100 if name in RIEMANN else 200), low, high)
    if name != "blast":
        ends = start(np.array([low, high]))
        options["boundaries"] = {"xmin": lambda *_: ends[0], "xmax": lambda *_: ends[1]}
    law = laws.euler(mesh, degree, **options)
    return law, law.project(start), stop


def scores(name, law, u):
    """The density's mean error, and its total variation over the reference's."""
    density = law.mesh.sample(u[:, 0], centres(*problem(name)[1:3]))
    variations = [np.abs(np.diff(values)).sum() for values in (density, reference(name))]
    return np.abs(density - reference(name)).mean(), variations[0] / variations[1]


if (
    __name__ == "__main__"
):  # the table in docs/shocks.md, by which the damping's constants were chosen
    for degree in range(1, 7):
        row = []
        for name in ("sod", "lax", "shu-osher", "blast"):
            law, u, duration = tube(name, degree, shock_capturing=True)
            row.append("{:.2e}, {:.2f}".format(*scores(name, law, law.advance(u, duration))))
        print(degree, *row, sep=" | ")
