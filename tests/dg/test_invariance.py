"""A run keeps its error whatever its offsets, its units, its start and its division into calls.

``python tests/dg/test_invariance.py 500`` tries so many seeds.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import cases
from scipy.special import erf

from numba_bernstein import dg

pytestmark = pytest.mark.compiled
KNOTS = np.array([0, 0.2, 0.201, 0.202, 0.6, 0.7, 0.7001, 1.0])
LEVELS = np.array([0, 0, 300, 0, 0, 2, 0, 0.0])


@dataclass
class Problem:
    """Two fields on the unit interval until the time 1. Its functions take its numbers, ``p``."""

    numbers: dict
    exact: object
    speed: float = 0.0
    diffusivity: float = 0.0
    source: object = None
    wall: object = None
    amplification: float = 1.0


def waves(draw):
    c, k = draw(0.3, 3), 2 * np.pi

    def exact(x, t):
        right, left = np.sin(k * (x - c * t)), 0.3 * np.cos(k * (x + c * t))
        return right + left, right - left

    return Problem({}, exact, speed=c)


def heat(draw):
    """A temperature wave enters from the walls, which lowers the order of both methods."""
    k, w = draw(0.02, 0.1), draw(1, 8)

    def wall(x, t, p):
        depth = np.sqrt(p["w"] / (2 * p["k"])) * x
        return np.exp(-depth) * np.cos(p["w"] * t - depth), np.exp(-p["k"] * t) * np.cos(x)

    numbers = {"k": k, "w": w}
    return Problem(numbers, lambda x, t: wall(x, t, numbers), diffusivity=k, wall=wall)


def reactions(draw):
    r = 10 ** draw(-1, 3)

    def source(v, t, p):
        return -p["r"] * v[0] ** 2, p["r"] * v[0] ** 2

    return Problem({"r": r}, lambda x, t: (1 / (1 + r * t), 1 - 1 / (1 + r * t)), source=source)


def growth(draw):
    """A seed takes over half of the interval, beside a half that is grown."""
    seed, halfway = 10 ** draw(-7, -1), draw(0.5, 1.1)
    r = -np.log(seed) / halfway

    def exact(x, t):
        return np.where(x < 0.5, 1, 1 / (1 + (1 / seed - 1) * np.exp(-r * t))), 0

    def source(v, t, p):
        return p["r"] * v[0] * (1 - v[0]), 0

    return Problem({"r": r}, exact, source=source, amplification=1 / seed)


def pulses(draw):
    """The second has the mean 0, and is 0 at its middle."""
    a, b, w = draw(0.1, 0.9), draw(0.1, 0.5), 10 ** draw(-6, -2)

    def source(v, t, p):
        y, z = (t - p["a"]) / p["w"], (t - p["b"]) / p["w"]
        return np.exp(-y * y) / p["w"], 2 * z * np.exp(-z * z) / p["w"]

    def exact(x, t):
        return np.pi**0.5 / 2 * (1 + erf((t - a) / w)), -np.exp(-(((t - b) / w) ** 2))

    return Problem({"a": a, "b": b, "w": w}, exact, source=source)


def switches(draw):
    count, duty = int(draw(1, 12)), 10 ** draw(-3, -0.3)

    def source(v, t, p):
        is_on = (t * p["count"]) % 1 > 1 - p["duty"]
        sun = np.maximum(np.sin(2 * np.pi * p["count"] * t), 0)
        return np.where(is_on, 1 / p["duty"], 0), np.pi * sun

    return Problem({"count": count, "duty": duty}, lambda x, t: (t, t), source=source)


def table(draw):
    height = draw(0.5, 2)
    total = height * np.diff(KNOTS) @ (LEVELS[1:] + LEVELS[:-1]) / 2

    def source(v, t, p):
        return p["height"] * np.interp(t, KNOTS, LEVELS), 6 * t**5

    return Problem({"height": height}, lambda x, t: (total * t, t), source=source)


KINDS = waves, heat, reactions, growth, pulses, switches, table


def error_of(problem, implicit, offsets=(0, 0), units=(1, 1), length=1, time=1, start=0, cuts=()):
    def own(u, d):
        return (u - [d["offset 0"], d["offset 1"]]) / [d["unit 0"], d["unit 1"]]

    def in_units(v, d):
        return np.stack([v[0] * d["unit 0"], v[1] * d["unit 1"]])

    def clock(t, d):
        return (t - d["start"]) / d["time"]

    def flux(u, n, x, t, d):
        return d["speed"] * n * in_units((u / [d["unit 0"], d["unit 1"]])[::-1], d)

    def source(u, x, t, d):
        return in_units(problem.source(own(u, d), clock(t, d), d), d) / d["time"]

    def wall(u, n, x, t, d):
        v = problem.wall(x[0] / d["length"], clock(t, d), d)
        return in_units(v, d) + np.stack([d["offset 0"], d["offset 1"]])

    data = problem.numbers | {"length": length, "time": time, "start": start}
    data |= {f"offset {k}": offsets[k] * units[k] for k in (0, 1)}
    data |= {f"unit {k}": units[k] for k in (0, 1)}
    data["speed"] = problem.speed * length / time
    data["diffusivity"] = problem.diffusivity * length**2 / time
    mesh, options = dg.Mesh.box("interval", 8, 0, length), {}
    if problem.wall:
        options["diffusion"] = dg.Diffusion(
            lambda u, du, n, x, t, d: d["diffusivity"] * (du @ n),
            lambda u, x, t, d: d["diffusivity"],
            boundary_values=dict.fromkeys(mesh.boundaries, wall),
        )
        functions = None, None
    else:
        mesh, functions = mesh.periodic(("xmin", "xmax")), (flux, lambda *a: a[-1]["speed"])
    law = dg.ConservationLaw(
        mesh, 7, 2, *functions, source=problem.source and source, data=data, **options
    )

    def exact(t):
        def at(x):
            v = np.stack(np.broadcast_arrays(*problem.exact(x / length, t), x)[:2], axis=-1)
            return (v + offsets) * units

        return at

    u, times = law.project(exact(0)), start + time * np.array([0, *cuts, 1])
    for t, duration in zip(times, np.diff(times), strict=False):
        u = law.advance(u, duration, t=t, implicit=implicit)
    return (law.norm(u, exact=exact(1)) / units).max() / length**0.5


def check(seed, implicit):
    generator = np.random.default_rng(seed)
    draw = generator.uniform
    problem = KINDS[seed % len(KINDS)](draw)
    time = 10 ** draw(-9, 9)
    changes = {
        "offsets": generator.choice([-1, 1], 2) * 10 ** draw(0, 6, 2) / problem.amplification**0.5,
        "units": 10 ** draw(-20, 20, 2),
        "length": 10 ** draw(-6, 6),
        "time": time,
        "start": time * draw(-1, 1) * 10 ** draw(-2, 3),
        "cuts": np.sort(draw(0, 1, generator.integers(0, 6))),
    }
    plain, changed = error_of(problem, implicit), error_of(problem, implicit, **changes)
    tolerance = 1e-5 if implicit else 5e-7
    rounding = 1e-13 * abs(changes["offsets"]).max() * problem.amplification
    assert plain < 300 * tolerance
    assert changed < 3 * plain + 30 * tolerance + rounding
    return plain / tolerance, changed / tolerance


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize(
    "seed", cases([1, 3, 5], [(k,) for k in (0, 2, 4, 6, 7, 8, 9, 39, 150, 200)])
)
def test_the_error_stays(seed, implicit):
    check(seed, implicit)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        errors = [f"{error:8.2f}" for implicit in (False, True) for error in check(seed, implicit)]
        print(seed, f"{KINDS[seed % len(KINDS)].__name__:10}", *errors, flush=True)
