"""`steady` ends at the steady state, whatever the offset, the units, the cells and the start.

``python tests/dg/test_steady_states.py 300`` tries so many seeds.
"""

import sys

import numpy as np
import pytest
from helpers import cases
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import brentq

from numba_bernstein import dg

pytestmark = pytest.mark.compiled
COUNTS = {
    "interval": (3, 400), "triangle": (3, 24), "quadrilateral": (3, 24), "tetrahedron": (3, 6),
    "hexahedron": (3, 6), "prism": (3, 6),
}  # fmt: skip


def check(seed):
    """Heat crosses three layers, and drives a second field that relaxes nonlinearly.

    The solution is made to be quadratic in each layer, so the scheme has it exactly.
    """
    generator = np.random.default_rng(seed)
    draw, maybe = generator.uniform, lambda value, other: generator.choice([value, value, other])
    cell = list(COUNTS)[seed % len(COUNTS)]
    dim = dg.Mesh.box(cell, 1).dim
    counts = generator.integers(*COUNTS[cell], dim)
    counts[0] = 3 * (counts[0] // 3)
    length, aspect = 10 ** draw(-6, 6), maybe(10 ** draw(0, 3), 1)
    sides = length * np.r_[1, np.ones(dim - 1)]
    sides[generator.integers(dim)] /= aspect
    mesh = dg.Mesh.box(cell, counts.tolist(), 0, sides.tolist())
    contrast = maybe(10 ** draw(0, 9), 1) ** generator.choice([-1, 1])
    units = 10 ** draw(-15, 15, 2)
    offsets = units * [maybe(10 ** draw(0, 6), 0) for _ in units]
    rate, heating = 10 ** draw(-9, 9), draw(-4, 4) * min(contrast, 1)
    inflow = 3 / (2 + 1 / contrast)

    def first(x, contrast, heating, inflow):
        def rise(s):
            return inflow * s - heating * s * s / 2

        within = np.clip(x, 1 / 3, 2 / 3)
        return rise(x) - rise(within) + rise(1 / 3) + (rise(within) - rise(1 / 3)) / contrast

    def exact(x, d):
        v = first(x / d["side"], d["contrast"], d["heating"], d["inflow"])
        return np.stack([d["offset 0"] + d["unit 0"] * v, d["offset 1"] + d["unit 1"] * v], -1)

    def source(u, x, t, d):
        lag = (u[0] - d["offset 0"]) / d["unit 0"] - (u[1] - d["offset 1"]) / d["unit 1"]
        parts = [d["heating"] * d["unit 0"], (d["heating"] + d["k"] * (lag + lag**3)) * d["unit 1"]]
        return d["rate"] * np.stack(parts)

    middles = mesh.vertices[cell][..., 0].mean(axis=1) / sides[0]
    data = {"side": sides[0], "contrast": contrast, "heating": heating, "inflow": inflow}
    data |= {f"offset {k}": offsets[k] for k in (0, 1)} | {f"unit {k}": units[k] for k in (0, 1)}
    data |= {"rate": rate, "k": np.where(abs(middles - 0.5) < 1 / 6, contrast, 1.0)}
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t, d: d["rate"] * d["side"] ** 2 * d["k"] * (du @ n),
        lambda u, x, t, d: d["rate"] * d["side"] ** 2 * d["k"],
        boundary_values=dict.fromkeys(["xmin", "xmax"], lambda u, n, x, t, d: exact(x[0], d)),
        boundary_fluxes={name: lambda *_: [0, 0] for name in mesh.boundaries if name[0] != "x"},
    )
    law = dg.ConservationLaw(mesh, 2, 2, None, None, source=source, diffusion=diffusion, data=data)
    right = law.project(lambda x: exact(x.reshape(*x.shape[:2], -1)[..., 0], data))
    starts = [offsets, offsets + units * draw(-1, 1, 2) * 10 ** draw(0, 6), 0 * units]
    case = f"{cell} {counts}, aspect {aspect:.0f}, contrast {contrast:.0e}"
    try:
        u = law.steady(law.project(lambda x: starts[seed // len(COUNTS) % 3]))
    except dg.StepError:
        # The blocks of the derivative then hold no digit of the slowest mode.
        assert (sides[0] / min(sides / counts)) ** 2 * contrast > 1e13, case
        return f"{case}: refused"
    error = (abs(u - right).max(axis=(0, 2)) / np.ptp(right, axis=(0, 2))).max()
    assert error < 1e-9 + 1e-13 * (offsets / units).max(), f"{case}: {error:.1e}"
    return f"{case}: {error:.1e}"


@pytest.mark.parametrize("seed", cases([0, 6, 12], [(k,) for k in (1, 2, 3, 7, 8, 13, 82)]))
def test_a_manufactured_solution(seed):
    check(seed)


def reactor(count, nfields, source, mobile=1, data=None, **walls):
    mesh = dg.Mesh.box("interval", count)
    walls = walls or {"boundary_fluxes": dict.fromkeys(mesh.boundaries, lambda u, *_: 0 * u)}
    diffusion = dg.Diffusion(
        lambda u, du, n, *_: np.array(mobile) * (du @ n), lambda *_: 1, **walls
    )
    return dg.ConservationLaw(
        mesh, 2, nfields, None, None, diffusion=diffusion, source=source, data=data
    )


def test_a_reaction_keeps_the_totals_across_its_fields():
    def source(u, x, t, d):
        return (d["forth"] * u[0] * u[1] - d["back"] * u[2]) * np.array([-1, -1, 1])

    law = reactor(32, 3, source, data={"forth": 1, "back": 0})
    assert law.steady(law.project(lambda x: [1, 1, 0]))[:, 2] == pytest.approx(1, abs=1e-9)
    for rate in 1, 1e-4, 1e-6:
        u = law.with_data(forth=rate, back=rate).steady(law.project(lambda x: [1, 2, 0]))
        assert law.total(u) == pytest.approx([2**0.5 - 1, 2**0.5, 2 - 2**0.5], abs=1e-9)


@pytest.mark.parametrize(("count", "mobile"), cases([(8, 1)], [(20, 1e-6)]))
def test_robertsons_kinetics_come_to_rest(count, mobile):
    def source(u, x, t):
        a, b, c = 0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] ** 2
        return [b - a, a - b - c, c]

    law = reactor(count, 3, source, mobile)
    u = law.steady(law.project(lambda x: [1, 0, 0]))
    assert law.total(u) == pytest.approx([0, 0, 1], abs=1e-10)


@pytest.mark.parametrize(
    ("source", "start"),
    cases(
        [(lambda u, *_: [-u[0] * u[1], -u[1]], [1, 1])],
        [
            (lambda u, *_: [-u[0] - u[0] ** 2, u[0], u[0] ** 2], [1, 0, 0]),
            (lambda u, *_: u * (1 - u.sum()) * [1, 2], [0.1, 0.1]),
            (lambda u, *_: [-3 * u[0] * u[1], (3 * u[0] - 1) * u[1], u[1]], [0.999, 1e-3, 0]),
        ],
    ),
)
def test_an_end_that_depends_on_the_way_is_that_of_a_run(source, start):
    law = reactor(8, len(start), source, 0.01)
    run = solve_ivp(lambda t, u: source(u), (0, 100), start, rtol=1e-10, atol=1e-14)
    assert law.total(law.steady(law.project(lambda x: start))) == pytest.approx(
        run.y[:, -1], abs=1e-5
    )


@pytest.mark.long
def test_a_sink_makes_no_mass():
    law = reactor(8, 1, lambda u, x, t: -np.maximum(u - 1, 0), 1e-4)
    assert law.total(law.steady(law.project(lambda x: 1.5 * x))) == pytest.approx(2 / 3, abs=2e-3)


@pytest.mark.long
def test_a_family_that_no_run_reaches_is_refused():
    """Two fields swing for ever, and a third keeps what their square has left."""
    law = reactor(2, 3, lambda u, x, t: [u[1], -u[0], u[0] ** 2])
    with pytest.raises(dg.StepError, match="depends on the way"):
        law.steady(law.project(lambda x: [1, 0, 0]))


@pytest.mark.long
def test_positive_does_not_hold_back_an_empty_reactor_or_bend_a_root():
    def law(rate):
        return dg.ConservationLaw(
            dg.Mesh.box("interval", 10), 3, 1, lambda u, n, *_: u * n, lambda *_: 1,
            source=lambda u, x, t, d: -d["k"] * u, positive=lambda u: u, data={"k": rate},
            boundaries={"xmin": lambda *_: 1000, "xmax": lambda u, *_: u},
        )  # fmt: skip

    u = law(1).steady(np.ones((10, 1, 4)))
    assert u[-1, 0, -1] == pytest.approx(1000 / np.e)
    with pytest.raises(dg.StepError, match="undershoots"):
        law(300).steady(u)


def test_a_family_with_a_linear_invariant_has_the_runs_member():
    """What is deposited stays in place, as the part 1 / (1 + π²) of the cosine does."""
    law = reactor(16, 2, lambda u, x, t: [-u[0], u[0]], [1, 0])
    u = law.steady(law.project(lambda x: np.stack([1 + np.cos(np.pi * x), 0 * x], axis=-1)))
    deposit = law.project(
        lambda x: np.stack([0 * x, 1 + np.cos(np.pi * x) / (1 + np.pi**2)], axis=-1)
    )
    assert abs(u - deposit).max() < 1e-4


def rod(source=None, flux=None, conductivity=lambda u: 1, **data):
    """It has the value d["end"] at x = 1, and this flux at x = 0."""
    diffusion = dg.Diffusion(
        lambda u, du, n, *_: conductivity(u[0]) * (du @ n), lambda u, *_: abs(conductivity(u[0])),
        boundary_values={"xmax": lambda u, n, x, t, d: d["end"]},
        boundary_fluxes={"xmin": flux or (lambda *_: 0)},
    )  # fmt: skip
    mesh = dg.Mesh.box("interval", 20)
    return dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=diffusion, source=source, data=data)


@pytest.mark.long
def test_a_huge_rate_in_one_place_excuses_no_other():
    def diode(u, *_):
        return -1e-12 * np.expm1(u / 0.02585)

    law = rod(flux=diode, end=3.3)
    u = law.steady(law.project(lambda x: 3.3))
    assert u[0, 0, 0] == pytest.approx(brentq(lambda u: 3.3 - u + diode(u), 0, 1), rel=1e-8)


@pytest.mark.long
def test_a_state_that_runs_away_is_refused():
    dry = rod(lambda *_: -1, conductivity=lambda u: np.maximum(u, 0), end=0.5)
    canal = dg.ConservationLaw(
        dg.Mesh.box("interval", 20, 0, 100), 2, 2,
        lambda u, n, x, t: [u[1] * n, (u[1] ** 2 / u[0] + 4.9 * u[0] ** 2) * n],
        lambda u, *_: abs(u[1] / u[0]) + np.sqrt(9.8 * u[0]),
        boundaries={"xmin": lambda u, *_: [u[0], 2], "xmax": lambda u, *_: u * [1, -1]},
    )  # fmt: skip
    for law, start in (dry, 0.5), (canal, [2, 0]):
        with pytest.raises(dg.StepError, match="found no steady state"):
            law.steady(law.project(lambda x, start=start: start))


def test_a_seed_grows_and_does_not_end_at_the_unstable_state():
    walls = dict.fromkeys(["xmin", "xmax"], lambda *_: 0)
    law = reactor(30, 1, lambda u, x, t: 400 * u * (1 - u), boundary_values=walls)
    for start in 1e-3, 0.2, 0.4:
        u = law.steady(law.project(lambda x, start=start: start))
        assert law.mesh.sample(u[:, 0], 0.5) == pytest.approx(0.99985, abs=1e-5)


@pytest.mark.long
def test_an_overshoot_does_not_turn_the_conductivity_negative():
    walls = {"xmin": lambda *_: 10, "xmax": lambda *_: 5}
    diffusion = dg.Diffusion(
        lambda u, du, n, *_: u * (du @ n), lambda u, *_: abs(u[0]), boundary_values=walls
    )
    law = dg.ConservationLaw(dg.Mesh.box("interval", 20), 3, 1, None, None, diffusion=diffusion)
    for start in 0.5, 1, 2:
        u = law.steady(law.project(lambda x, start=start: start))
        assert law.mesh.sample(u[:, 0], 0.5) == pytest.approx(62.5**0.5)


@pytest.mark.long
def test_the_limiter_does_not_keep_it_from_a_root_that_touches_zero():
    walls = dict.fromkeys(["xmin", "xmax"], lambda *_: 0)
    diffusion = dg.Diffusion(lambda u, du, n, *_: du @ n, lambda *_: 1, boundary_values=walls)
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", 30), 3, 1, None, None, diffusion=diffusion,
        source=lambda u, x, t: 400 * u * (1 - u), positive=lambda u: u, shock_capturing=False,
    )  # fmt: skip
    u = law.steady(law.project(lambda x: 1))
    assert u.min() >= 0
    assert law.mesh.sample(u[:, 0], 0.5) == pytest.approx(0.99985, abs=1e-5)


@pytest.mark.long
def test_no_pole_is_passed_however_narrow_or_even_or_on_a_wall():
    law = rod(flux=lambda u, *_: -3 * u / (0.01 + u), end=1)
    assert law.steady(law.project(lambda x: 1))[0, 0, 0] == pytest.approx(0.0049629, rel=1e-4)
    law = rod(lambda u, *_: -10 * u / (3e-5 + u), end=1)
    assert abs(law.steady(law.project(lambda x: 1))[0]).max() < 1e-6
    law = rod(lambda u, *_: 1.25 / (1 - u) ** 2, end=0)  # beyond 0.35 it has no steady state
    with pytest.raises(dg.StepError, match="found no steady state"):
        law.steady(law.project(lambda x: 0))


def test_no_root_is_taken_from_beyond_a_pole():
    law = reactor(
        32, 1, lambda u, x, t: -10 * u / (0.1 + u), boundary_values={"xmax": lambda *_: 1},
        boundary_fluxes={"xmin": lambda *_: 0},
    )  # fmt: skip
    x = np.linspace(0, 1, 50)
    exact = solve_bvp(
        lambda x, y: [y[1], 10 * y[0] / (0.1 + y[0])], lambda a, b: [a[1], b[0] - 1], x,
        [x**4, 4 * x**3], tol=1e-7,
    )  # fmt: skip
    u = law.steady(law.project(lambda x: 1))
    assert law.norm(u, exact=lambda x: exact.sol(x.ravel())[0].reshape(x.shape)) < 1e-4


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        print(seed, check(seed), flush=True)
