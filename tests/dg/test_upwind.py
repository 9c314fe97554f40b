"""The default flux: its stability, jumps in the data, and fluxes that are not convex."""

import itertools
import pickle

import laws
import meshes
import numpy as np
import pytest
import tubes
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._compiler import tuning

pytestmark = pytest.mark.compiled
G, FILM = 9.81, 1e-6


def ring(count):
    return dg.Mesh.box("interval", count).periodic(("xmin", "xmax"))


def centres(mesh):
    return mesh.vertices[mesh.cells[0]].mean(axis=1)


def free(mesh):
    return dict.fromkeys(mesh.boundaries, lambda u, *_: u)


def linear(matrix, speed):
    """Any three fields, all with the same code."""

    def flux(u, n, x, t, d):
        return [n * sum(d[f"{i}{j}"] * u[j] for j in range(3)) for i in range(3)]

    data = {f"{i}{j}": entry for (i, j), entry in np.ndenumerate(matrix)} | {"s": speed}
    return dg.ConservationLaw(ring(5), 2, 3, flux, lambda u, n, x, t, d: d["s"], data=data)


@pytest.mark.parametrize("looseness", [1, 1.5, 100])
def test_any_hyperbolic_system_is_stable(looseness):
    generator = np.random.default_rng(0)
    for _ in range(10):
        speeds, vectors = generator.normal(size=3), generator.normal(size=(3, 3))
        law = linear(vectors * speeds @ np.linalg.inv(vectors), looseness * abs(speeds).max())
        z = law.time_step(np.zeros(45)) * laws.spectrum(law)
        assert abs(1 + z + z**2 / 2 + z**3 / 6).max() < 1 + 1e-9


@pytest.mark.parametrize("wind", [0, 0.3, -2])
def test_the_fastest_and_the_mean_wave_are_upwinded_in_any_units(wind):
    speeds = wind + np.array([-1, 0, 1])
    units = np.array([[1e-12], [1], [1e15]])
    vectors = units * np.array([[1, 1, 1], [-1, 0, 1], [2, 0.5, 2]])
    law = linear(vectors * speeds @ np.linalg.inv(vectors), abs(speeds).max())
    profile = np.random.default_rng(0).random((5, 1, 3))
    for k in (1, 2 * (wind >= 0)):
        alone = linear(speeds[k] * np.eye(3), abs(speeds[k])).rate(profile * np.ones((3, 1)))
        rate = law.rate((profile + 1e4) * vectors[:, k, None])
        assert_allclose(rate / units, alone * vectors[:, k, None] / units, atol=1e-8)


def test_a_weak_contact_at_rest_is_kept():
    law = laws.euler(ring(4), 2)
    u = laws.state(law, noise=0)
    for array in u.values():
        array[:, 1] = 0
        array[::2, 0] = 1.001
    assert (
        abs(law.pack(law.rate(u))).max()
        < 1e-4 * abs(law.pack(laws.euler(law.mesh, 2, riemann=laws.rusanov).rate(u))).max()
    )


@pytest.mark.parametrize("speed", [lambda u, *_: abs(u[0]), lambda *_: 3])
def test_a_sonic_rarefaction_opens(speed):
    mesh = dg.Mesh.box("interval", 100, -1, 1)
    law = dg.ConservationLaw(
        mesh, 0, 2, lambda u, n, x, t: u * u[0] / 2 * n, speed, boundaries=free(mesh)
    )
    u = law.advance(law.project(lambda x: np.sign(x)[..., None] * [1, 0]), 0.8)
    assert_allclose(mesh.sample(u[:, 0], [-0.01, 0.01, 0.41]), [0, 0, 0.5], atol=0.1)


@pytest.mark.long
def test_a_bow_shock_has_no_carbuncle():
    def before_a_cylinder(x):
        angle = 2.4 * (x[..., 1:] - 0.5)
        radius = 1 + x[..., :1] * (0.7 + 0.625 * angle**2)
        return radius * np.concatenate([-np.cos(angle), np.sin(angle)], axis=-1)

    mesh = dg.Mesh.box("quadrilateral", (30, 161)).mapped(before_a_cylinder, 2)
    stream = np.array([1.4, 28, 0, 282.5])  # at Mach 20
    law = laws.euler(
        mesh, 0, boundaries=free(mesh) | {"xmin": laws.wall, "xmax": lambda *_: stream}
    )
    u = law.advance(law.project(lambda x: stream), 1.0)
    on_the_axis, beside = mesh.sample(u[:, 0], [[-1.25, 0], [-1.24, 0.15]])
    assert on_the_axis == pytest.approx(beside, rel=0.03)


def sound(mesh, stiffness, density, **options):
    return dg.ConservationLaw(
        mesh, 3, 2, lambda u, n, x, t, d: [u[1] / d["rho"] * n, d["k"] * u[0] * n],
        lambda u, n, x, t, d: np.sqrt(d["k"] / d["rho"]), data={"k": stiffness, "rho": density},
        **options,
    )  # fmt: skip


@pytest.mark.parametrize(("stiffness", "density"), [(9, 1), (15000, 830), (1e-3, 1e-3)])
def test_sound_meets_another_material(stiffness, density):
    def pulse(x):
        return np.exp(-(((x + 0.5) / 0.12) ** 2))

    mesh = dg.Mesh.box("interval", 80, -2, 2).periodic(("xmin", "xmax"))
    beyond = centres(mesh)[:, 0] > 0
    law = sound(mesh, np.where(beyond, stiffness, 1), np.where(beyond, density, 1))
    u = law.project(lambda x: pulse(x)[..., None] * [1, 1])
    count = int(0.6 / law.time_step(u)) + 1  # the faster material alone sets the step
    for _ in range(count):
        u = law.step(u, 0.6 / count)
    x, z, c = np.linspace(-1, 1, 400), np.sqrt(stiffness * density), np.sqrt(stiffness / density)
    left = pulse(x - 0.6) + (z - 1) / (z + 1) * pulse(-x - 0.6)
    strain = np.where(x < 0, left, 2 * z / (z + 1) * pulse(x / c - 0.6) / stiffness)
    scale = np.where(x < 0, 1, stiffness * (z + 1) / (2 * z))
    assert abs((mesh.sample(u[:, 0], x) - strain) * scale).max() < 2e-3


def elastic(mesh, degree, **data):
    def flux(u, n, x, t, d):
        strain, v = np.array([[u[0], u[2]], [u[2], u[1]]]), u[3:] / d["rho"]
        traction = d["lam"] * (u[0] + u[1]) * n + 2 * d["mu"] * (strain @ n)
        return [*(-v * n), -(v @ n[::-1]) / 2, *(-traction)]

    def speed(u, n, x, t, d):
        return d["looseness"] * np.sqrt((d["lam"] + 2 * d["mu"]) / d["rho"])

    return dg.ConservationLaw(mesh, degree, 5, flux, speed, data=data)


@pytest.mark.long
@pytest.mark.parametrize("looseness", [1, 3, 30])
def test_solids_and_fluids_side_by_side_are_stable_and_conserve(looseness):
    mesh, generator = meshes.unfriendly("mixed", 2), np.random.default_rng(1)
    for _ in range(4):
        count = sum(map(len, mesh.vertices.values()))
        rho, lam, mu = 10 ** generator.uniform(-2, 2, count) * generator.uniform(0.2, 1, (3, count))
        data = {"rho": rho, "lam": lam, "mu": mu * (generator.random(count) < 0.7)}
        data = {k: {c: a[rows] for c, rows in mesh.numbers.items()} for k, a in data.items()}
        law = elastic(mesh, 1, looseness=looseness, **data)
        u = law.pack(laws.state(law))
        z = law.time_step(u) * laws.spectrum(law)
        assert abs(1 + z + z**2 / 2 + z**3 / 6).max() < 1 + 1e-6
        assert abs(law.total(law.rate(u))).max() < 1e-12 * law.norm(law.rate(u)).max()


def water(mesh, degree, bed, **options):
    def velocity(u):
        return u[1:] / np.maximum(u[0], FILM)

    def flux(u, n, x, t, d):
        return [u[0] * (velocity(u) @ n), *(u[1:] * (velocity(u) @ n) + G / 2 * u[0] ** 2 * n)]

    def wall(u, n, x, t, d):
        return [u[0], *(u[1:] - 2 * (u[1:] @ n) * n)]

    defaults = {
        "source": lambda u, x, t, d: [0, *(-G * u[0] * d.gradient("bed"))],
        "positive": lambda u: (u[0], 10 * (u[0] + FILM) - np.linalg.norm(u[1:])),
        "boundaries": dict.fromkeys(mesh.boundaries, wall),
    }
    speed = lambda u, n, *_: abs(velocity(u) @ n) + np.sqrt(G * abs(u[0]))  # noqa: E731
    return dg.ConservationLaw(
        mesh, degree, 1 + mesh.dim, flux, speed, data={"bed": bed}, **defaults | options
    )


@pytest.mark.parametrize("cell", cases(["interval"], [("triangle",), ("quadrilateral",)]))
def test_a_lake_round_an_island(cell):
    def squares(x):
        return (x.reshape(*x.shape[:2], -1) ** 2).sum(axis=-1)

    mesh = dg.Mesh.box(cell, 20, -10, 10)
    floor = lambda x: 1.5 * np.exp(-squares(x) / 12) + 0.3 * (squares(x) > 64)  # noqa: E731
    bed = nbb.project(floor, 2, cell, vertices=mesh.vertices[cell])
    land = bed.max(axis=1) > 1
    bed[land] = bed[land].mean(axis=1, keepdims=True)
    law = water(mesh, 2, bed)
    still = np.maximum(1 - bed, 0)[:, None] * np.eye(law.nfields, 1)
    assert abs(law.advance(still, 10) - still).max() < 1e-11
    ring_wave = law.project(lambda x: 0.05 * (squares(x) > 81)[..., None] * np.eye(law.nfields)[0])
    u = law.advance(still + ring_wave, 10, workers=2)
    assert law.total(u)[0] == pytest.approx(law.total(still + ring_wave)[0], rel=1e-13)
    assert abs(u - still).max() < 0.3
    assert u[bed.min(axis=1) > 1.3, 0].max() < 1e-5
    assert law.time_step(u) > 0.5 * law.time_step(still)  # no film has gathered speed


def test_a_bed_with_a_value_for_each_element_has_its_steps():
    bed = np.array([0, 0.5, 0.5, 2, 0.9])
    law = water(ring(5), 2, bed)
    still = np.maximum(1 - bed, 0)[:, None, None] * np.eye(2, 1) * np.ones(3)
    assert abs(law.rate(still)).max() < 1e-12
    generator = np.random.default_rng(0)
    for _ in range(200):  # what rounding leaves on the bank changes nothing
        still[3] = 10 ** generator.uniform(-30, -14, (2, 1)) * [[1], [generator.choice([-1, 1])]]
        assert abs(law.rate(still)).max() < 1e-9
    assert abs(law.with_data(bed=0 * bed).rate(still)).max() > 1


@pytest.mark.long
def test_a_dam_breaks_over_a_step():
    """Between the two waves, the mass flux is the same on both sides, and so is the head."""
    mesh = dg.Mesh.box("interval", 200, -5, 5)
    law = water(mesh, 2, 1.0 * (centres(mesh)[:, 0] > 0))
    u = law.advance(law.project(lambda x: np.where(x[..., None] < 0, [4, 0], [1, 0])), 0.6)
    (h, q), (k, p) = mesh.sample(u, [-0.5, 0.5])
    assert q / h == pytest.approx(2 * (np.sqrt(4 * G) - np.sqrt(G * h)), rel=5e-3)
    assert p / k == pytest.approx((k - 1) * np.sqrt(G / 2 * (1 + 1 / k)), rel=5e-3)
    assert p == pytest.approx(q, rel=5e-3)
    assert h + (q / h) ** 2 / (2 * G) == pytest.approx(1 + k + (p / k) ** 2 / (2 * G), rel=2e-3)


def over_a_step(height, left, right, duration):
    """The depth, the discharge and the head, on both sides."""
    mesh = dg.Mesh.box("interval", 200, -1, 1)
    beyond = centres(mesh)[:, 0] > 0
    law = water(mesh, 2, height * beyond)
    u = np.where(beyond, right, left)[:, None, None] * np.eye(2, 1) * np.ones(3)
    h, q = mesh.sample(law.advance(u, duration), [-0.025, 0.025]).T
    return h, q, h + (q / h) ** 2 / (2 * G) + [0, height]


@pytest.mark.parametrize("height", [0.5, 0.95, 0.99])
def test_a_weir_passes_the_critical_discharge(height):
    _, q, head = over_a_step(height, 1, 0, 0.25)
    assert q[0] == pytest.approx(np.sqrt(G * (2 / 3 * (head[0] - height)) ** 3), rel=0.06)
    assert head[1] - height < 1.05 * (head[0] - height)


@pytest.mark.parametrize(("drop", "below"), [(0.6, 0), (1, 0.2), (1, 0.5)])
def test_water_falls_off_a_ledge(drop, below):
    _, q, head = over_a_step(-drop, 1, below, 0.2)
    assert q[0] == pytest.approx(8 / 27 * np.sqrt(G), rel=5e-3)  # Ritter's
    assert head[1] < head[0]


def test_a_long_wave_climbs_a_shelf():
    """Lamb's coefficients, for waves that are a quarter as fast on the shelf."""
    mesh = dg.Mesh.box("interval", 200, -1, 1)
    bed = 15 / 16 * (centres(mesh)[:, 0] > 0)
    still = (1 - bed)[:, None, None] * np.eye(2, 1) * np.ones(3)
    wave = water(mesh, 2, bed).project(
        lambda x: 1e-5 * np.exp(-(((x[..., None] + 0.5) / 0.15) ** 2)) * [1, np.sqrt(G)]
    )
    u = water(mesh, 2, bed).advance(still + wave, 1 / np.sqrt(G)) - still
    assert_allclose(mesh.sample(u[:, 0], [-0.5, 0.125]), [0.6e-5, 1.6e-5], rtol=0.01)


@pytest.mark.long
def test_a_tracer_crosses_a_step_within_its_bounds():
    def flux(u, n, x, t, d):
        return (u * u[1] / u[0] + np.array([0, G / 2, 0]) * u[0] ** 2) * n

    mesh = dg.Mesh.box("interval", 100, -1, 1)
    law = dg.ConservationLaw(
        mesh, 2, 3, flux, lambda u, *_: abs(u[1] / u[0]) + np.sqrt(G * u[0]),
        source=lambda u, x, t, d: [0, -G * u[0] * d.gradient("bed")[0], 0], boundaries=free(mesh),
        positive=lambda u: (u[0], u[2], u[0] - u[2]), data={"bed": (centres(mesh)[:, 0] > 0) / 2},
    )  # fmt: skip
    start = law.project(lambda x: np.where(x[..., None] < 0, [1, 0, 1], [0.3, 0, 0]))
    *_, (t, u) = itertools.islice(law.steps(start, 0.25), 300)
    assert t == pytest.approx(0.25)
    h, _, carried = mesh.sample(u, [-0.1, 0.05, 0.3]).T
    assert_allclose(carried / h, [1, 1, 0], atol=0.01)


@pytest.mark.long
def test_data_that_hardly_jump_change_nothing():
    """The rarefaction is sonic, and every face is an interface."""
    mesh = dg.Mesh.box("interval", 200, -5, 5)
    law = water(mesh, 2, 1e-9 * np.random.default_rng(0).random(200))
    u = law.advance(law.project(lambda x: np.where(x[..., None] < 0, [1, 0], [0, 0])), 0.6)
    x = np.linspace(-3, 4.5, 500)
    ritter = np.clip((2 - x / 0.6 / np.sqrt(G)) / 3, 0, 1) ** 2
    assert abs(mesh.sample(u[:, 0], x) - ritter).max() < 0.02
    assert law.total(u)[1] == pytest.approx(0.6 * G / 2, rel=1e-6)


@pytest.mark.parametrize(("left", "right"), [(1, 0), (0.4, 0.1)])
def test_a_bottleneck_passes_its_capacity(left, right):
    mesh = dg.Mesh.box("interval", 200, -1, 1)
    law = dg.ConservationLaw(
        mesh, 1, 1, lambda u, n, x, t, d: d["v"] * u * (1 - u) * n,
        lambda u, n, x, t, d: d["v"] * abs(1 - 2 * u[0]), boundaries=free(mesh),
        data={"v": np.where(centres(mesh)[:, 0] < 0, 1, 0.5)}, positive=lambda u: (u, 1 - u),
    )  # fmt: skip
    u = law.advance(law.project(lambda x: np.where(x < 0, left, right)), 1.0)
    fan = (1 - 0.2 / 0.5) / 2
    assert_allclose(mesh.sample(u[:, 0], [-0.1, 0.2]), [(1 + 0.5**0.5) / 2, fan], atol=0.015)


@pytest.mark.parametrize(
    ("degree", "power", "start", "limit"),
    cases([(1, 1, 0.3, 0), (1, 1, 0.3, 0.01), (1, 1, 0.5, 0.5)], [(0, 1, 0.3, 0), (2, 2, 0.3, 0)]),
)
def test_cars_queue_at_a_red_light(degree, power, start, limit):
    """At a density of a half, no wave moves at first."""
    mesh = dg.Mesh.box("interval", 100, -1, 1)
    law = dg.ConservationLaw(
        mesh, degree, 1, lambda u, n, x, t, d: d["v"] * u * (1 - u**power) * n,
        lambda u, n, x, t, d: d["v"] * abs(1 - (power + 1) * u[0] ** power), boundaries=free(mesh),
        data={"v": np.where(centres(mesh)[:, 0] < 0, 1, limit)}, shock_capturing=True,
    )  # fmt: skip
    means = law.advance(np.full((100, 1, degree + 1), start), 0.6).mean(axis=(1, 2))
    assert means[47] == pytest.approx((1 + np.sqrt(1 - limit)) / 2, abs=2e-3)
    assert_allclose(np.clip(means, start, 1), means, atol=0.01)


@pytest.mark.long
def test_a_flux_without_a_peak_draws_nothing_from_an_empty_side():
    mesh = dg.Mesh.box("interval", 2)
    law = dg.ConservationLaw(
        mesh, 0, 1, lambda u, n, x, t, d: d["k"] * u**3 * n, lambda u, *_: 6 * u[0] ** 2,
        boundaries=free(mesh), data={"k": np.array([1.0, 2])},
    )  # fmt: skip
    assert_allclose(law.rate(np.array([0.0, 1])), [0, -4], atol=1e-14)


@pytest.mark.long
def test_the_derivative_and_the_shared_flux_at_steps(monkeypatch):
    """Some steps are dry banks, and some faces have none."""
    monkeypatch.setattr(tuning, "THREAD_SHARE", 1)
    mesh, generator = dg.Mesh.box("quadrilateral", (11, 27)), np.random.default_rng(0)
    bed = generator.choice([0, 0, 0.5, 3], 11 * 27)
    law = water(mesh, 1, bed)
    u = np.maximum(1 - bed, 0.05)[:, None, None] * generator.uniform(0.5, 1, (len(bed), 3, 4))
    rate, change = law.rate(u), generator.normal(size=u.shape)
    assert abs(law.total(rate)[0]) < 1e-13
    slope = (law.rate(u + 1e-8 * change) - law.rate(u - 1e-8 * change)) / 2e-8
    assert_allclose(law.linearized(u) @ change.ravel(), slope.ravel(), rtol=1e-4, atol=1e-2)
    assert_array_equal(law.rate(u, workers=3), rate)
    (block,) = law._law.runner.blocks
    block.write("places", slice(None), np.zeros((len(bed), 4)))
    assert_array_equal(law.rate(u), rate)


def segregation(s):
    return (s * (1 - s)) ** 2 / (s * s + (1 - s) ** 2)


@pytest.mark.parametrize(
    ("ratio", "left", "right"), cases([(0.1, 0.2, 0)], [(0.02, 0.3, 0.3), (2, 1, 0)])
)
def test_a_heavy_fluid_sinks_into_another_rock(ratio, left, right):
    """The tighter rock passes its greatest flux, and the other side takes the state that has it."""
    mesh = dg.Mesh.box("interval", 200, -1, 1)
    law = dg.ConservationLaw(
        mesh, 2, 1, lambda u, n, x, t, d: d["k"] * segregation(u) * n,
        lambda u, n, x, t, d: 0.6 * d["k"], boundaries=free(mesh), shock_capturing=True,
        data={"k": np.where(centres(mesh)[:, 0] < 0, 1, ratio)},
    )  # fmt: skip
    u = law.advance(law.project(lambda x: np.where(x < 0, left, right)), 3.0)
    passed = segregation(0.5) * min(ratio, 1 / ratio)
    place, end = (-0.025, 1) if ratio < 1 else (0.025, 0)
    expected = brentq(lambda s: segregation(s) - passed, 0.5, end)
    assert mesh.sample(u[:, 0], place) == pytest.approx(expected, abs=5e-3)
    assert_allclose(np.clip(u.mean(axis=2), 0, 1), u.mean(axis=2), atol=2e-3)


def test_a_step_is_taken_only_if_its_force_is_known():
    mesh, bed = ring(4), np.array([0, 0.5, 0.5, 0.2])

    def law(flux, force, nfields=2):
        return dg.ConservationLaw(
            mesh, 1, nfields, lambda u, n, x, t, d: np.multiply(flux(u, d["b"]), n), lambda *_: 2,
            source=lambda u, x, t, d: np.multiply(force(u), d.gradient("b")), data={"b": bed},
        )  # fmt: skip

    with pytest.raises(ValueError, match=r"data\['b'\] jumps.*states within it.*ramp"):
        law(lambda u, b: [u[1], u[1] ** 2 / u[0] + u[0] ** 1.5 / 3], lambda u: [0, -u[0]])
    by_level = law(
        lambda u, b: [u[1], u[1] ** 2 / (u[0] - b) + u[0] * (u[0] / 2 - b)], lambda u: [0, -u[0]]
    )
    assert abs(by_level.rate(by_level.project(lambda x: [1, 0]))).max() < 1e-13
    carried = law(lambda u, b: (1 + b) * u, lambda u: u, nfields=1)
    assert abs(carried.rate(carried.project(lambda x: 3))).max() < 1e-13


def test_what_cannot_be_balanced_is_refused():
    mesh, steps = ring(4), np.arange(4.0)
    with pytest.raises(ValueError, match=r"data\['k'\] jumps.*non-conservative.*riemann"):
        sound(mesh, 1 + steps, 1, nonconservative=lambda u, du, *_: du[:, 0])
    law = water(mesh, 1, 0 * steps, source=lambda u, x, t, d: u * d.gradient("bed") ** 2)
    with pytest.raises(ValueError, match=r"data\['bed'\] jumps.*not linear in its gradient"):
        law.with_data(bed=steps)
    with pytest.raises(ValueError, match=r"data\['bed'\] jumps.*may empty one side.*riemann"):
        water(mesh, 1, steps, source=lambda u, x, t, d: [0, *d.gradient("bed")])
    with pytest.raises(ValueError, match="couples more than 16 fields"):
        dg.ConservationLaw(
            mesh, 1, 17, lambda u, n, x, t, d: d["k"] * u[::-1] * n, lambda *_: 3, data={"k": steps}
        )


@pytest.mark.parametrize(
    ("degree", "nfields", "offset"),
    cases([(2, 1, 0)], [(1, 1, 0), (1, 1, 300), (3, 1, 300), (2, 2, 0)]),
)
def test_buckley_and_leverett(degree, nfields, offset):
    """The speed of both states is 0."""

    def slope(s):
        return s * (1 - s) / (s * s + (1 - s) ** 2 / 2) ** 2

    def flux(u, n, x, t):
        s = u - offset
        return s * s / (s * s + (1 - s) ** 2 / 2) * n

    mesh = dg.Mesh.box("interval", 480, -0.2, 1)
    law = dg.ConservationLaw(
        mesh, degree, nfields, flux, lambda u, *_: abs(slope(u - offset)).max(),
        boundaries=free(mesh), shock_capturing=True,
    )  # fmt: skip
    u = law.advance(law.project(lambda x: offset + (x[..., None] < 0) * np.ones(nfields)), 0.5)
    front = slope(3**-0.5) / 2
    fan = [brentq(lambda s, x=x: slope(s) / 2 - x, 0.5, 1) for x in (0.3, front - 0.04)]
    found = mesh.sample(u[:, 0], [0.3, front - 0.04, front + 0.03]) - offset
    assert_allclose(found, [*fan, 0], atol=0.02)


@pytest.mark.long
def test_a_convex_flux_keeps_the_second_order():
    law = dg.ConservationLaw(
        ring(160), 1, 1, lambda u, n, x, t: np.exp(u) * n, lambda u, *_: np.exp(u[0]),
        shock_capturing=True,
    )  # fmt: skip
    u = law.advance(law.project(lambda x: 0.3 * np.sin(2 * np.pi * x)), 0.075)
    feet = np.linspace(0, 1, 777)
    exact = 0.3 * np.sin(2 * np.pi * feet)
    assert abs(law.mesh.sample(u[:, 0], (feet + 0.075 * np.exp(exact)) % 1) - exact).mean() < 2e-5


@pytest.mark.long
@pytest.mark.parametrize("mach", [5, 20])
def test_streams_collide_above_a_least_density(mach):
    mesh = dg.Mesh.box("interval", 60, -1, 1)
    law = dg.ConservationLaw(
        mesh, 2, 2, lambda u, n, x, t: [u[1] * n, (u[1] ** 2 / u[0] + u[0]) * n],
        lambda u, *_: abs(u[1] / u[0]) + 1, positive=lambda u: u[0] - 0.01,
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, *_: [1, -mach * n]),
    )  # fmt: skip
    u = law.project(lambda x: np.where(x[..., None] < 0, [1, mach], [1, -mach]))
    density = mesh.sample(law.advance(u, mach / 10)[:, 0], 0.04)
    assert density == pytest.approx((mach + np.hypot(mach, 2)) ** 2 / 4, rel=0.05)


def test_positive_alone_damps_unless_that_is_refused():
    variations = []
    for options in ({"shock_capturing": None}, {"shock_capturing": False}):
        law, u, duration = tubes.tube("sod", 3, **options)
        u = law.advance(u, duration)
        variations.append(tubes.scores("sod", law, u)[1])
    assert variations[0] < 1.2 < 1.5 < variations[1]
    law = pickle.loads(pickle.dumps(laws.euler(ring(4), 1, shock_capturing=False)))
    u = laws.state(law)["interval"]
    assert_array_equal(law.damp(u, 0.1), u)


def test_a_sensor_without_a_value_is_an_error():
    law = dg.ConservationLaw(
        ring(4), 1, 1, lambda u, n, x, t: u * n, lambda *_: 1, shock_capturing=True, sensor=np.sqrt
    )
    u = np.ones((4, 1, 2))
    u[2, 0, 0] = -1
    for call in (law.advance, law.step):
        with pytest.raises(ValueError, match="sensor is not finite in element 2"):
            call(u, 0.01)
    assert np.ptp(law.damp(u, 0.1)[2]) < 1.99
