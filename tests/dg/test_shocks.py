"""Shock capturing: what it damps, what it leaves alone, and what it keeps."""

import pickle

import laws
import meshes
import numpy as np
import pytest
import tubes
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg


def ring(count):
    return dg.Mesh.box("interval", count).periodic(("xmin", "xmax"))


def carried(mesh, degree, **options):
    functions = lambda u, n, x, t: u * n.sum(), lambda u, n, x, t: abs(n.sum())
    return dg.ConservationLaw(mesh, degree, 1, *functions, **{"shock_capturing": True} | options)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("name", "degree", "error", "variation"),
    cases(
        [("sod", 3, 2.5e-3, 1.2), ("lax", 3, 6.8e-3, 1.3)],
        [
            ("shu-osher", 3, 1.8e-2, 1.05), ("blast", 3, 0.125, 1.05), ("sod", 2, 3e-3, 1.2),
            ("sod", 5, 1.6e-3, 1.25), ("sonic", 3, 2.5e-3, 1.2), ("strong", 5, 0.07, 1.12),
        ],
    ),
)  # fmt: skip
def test_tubes(name, degree, error, variation):
    law, u, duration = tubes.tube(name, degree, shock_capturing=True)
    u = law.advance(u, duration)
    found = tubes.scores(name, law, u)
    assert found[0] < error
    assert found[1] < variation
    assert np.min(laws.positive(nbb.evaluate(u, np.linspace(0, 1, 50)).swapaxes(0, 1))) >= 0


@pytest.mark.compiled
def test_units_and_the_length_of_the_steps_do_not_matter():
    law, u, duration = tubes.tube("sod", 3, shock_capturing=True)
    dt = law.time_step(u)
    expected = law.advance(u, duration, max_step=2 * dt)
    assert law.norm(law.advance(u, duration, max_step=dt / 5) - expected)[0] < 1.5e-3
    results = []
    for mass, length, time in (1, 1, 1), (1e9, 1e-9, 1), (1e-9, 1, 1e9):
        walled = laws.euler(dg.Mesh.box("interval", 100, 0, length), 3, shock_capturing=True)
        units = mass * (length / time) ** np.arange(3)[:, None]
        results.append(walled.advance(u * units, 0.05 * time) / units)
    assert_allclose(results[1:], [results[0]] * 2, atol=1e-8)


@pytest.mark.compiled
@pytest.mark.parametrize("degree", [2, 3, 5])
def test_a_small_step_on_a_large_background(degree):
    law = carried(ring(50), degree)
    variations = []
    for background in (0, 273):
        u = law.advance(law.project(lambda x, b=background: b + (abs(x - 0.5) < 0.2)), 0.25)
        variations.append(
            np.abs(np.diff(law.mesh.sample(u[:, 0], np.linspace(0, 1, 4001)))).sum() / 2
        )
    assert max(variations) < 1.3
    assert variations[1] < 1.05 * variations[0]


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree", "count"),
    cases(
        [("interval", 3, 12)],
        [
            ("interval", 1, 64),
            ("interval", 2, 16),
            ("interval", 5, 6),
            ("mixed", 2, 16),
            ("mixed", 3, 12),
        ],
    ),
)
def test_a_resolved_wave_is_left_alone(kind, degree, count):
    def wave(x):
        return np.sin(2 * np.pi * (x if kind == "interval" else x.sum(axis=-1)))

    for mesh in (meshes.unfriendly(kind, n, 2) for n in (count, 2 * count)):
        plain, damped = (carried(mesh, degree, shock_capturing=on) for on in (False, True))
        u = plain.project(wave)
        errors = [
            law.norm(law.advance(u, 1 / mesh.dim, max_step=plain.time_step(u)), exact=wave)
            for law in (plain, damped)
        ]
        assert errors[1] < 1.1 * errors[0]


@pytest.mark.compiled
@pytest.mark.long
def test_the_taylor_green_vortex():
    def start(points):
        x, y, z = np.moveaxis(points, -1, 0)
        a, b = np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z)
        p = 100 / 1.4 + (np.cos(2 * x) + np.cos(2 * y)) * (np.cos(2 * z) + 2) / 16
        return np.stack([1 + 0 * x, a, b, 0 * x, p / 0.4 + (a * a + b * b) / 2], axis=-1)

    box = dg.Mesh.box("hexahedron", 4, 0, 2 * np.pi)
    law = laws.euler(
        box.periodic(*((f"{x}min", f"{x}max") for x in "xyz")), 3, shock_capturing=True
    )
    u, energies = law.project(start), []
    for duration in (2, 3, 5):
        u = law.advance(u, duration)
        energies.append(law.total(law.derive(lambda u, du, x, t: u[1:4] @ u[1:4] / (2 * u[0]), u)))
    early, middle, late = np.divide(energies, (2 * np.pi) ** 3)
    assert 0.124 < early < 0.1255
    assert middle > 0.1
    assert late > 0.055


@pytest.mark.compiled
@pytest.mark.long
def test_a_shear_layer_is_not_smeared():
    """Mixing lowers the density's norm, and must not do so more than with Rusanov's flux."""

    def start(x):
        band = np.tanh(15 * x[..., 1] + 7.5) - np.tanh(15 * x[..., 1] - 7.5)
        density, u, v = 0.5 + 0.75 * band, (band - 1) / 2, 0.1 * np.sin(2 * np.pi * x[..., 0])
        return np.stack(
            [density, density * u, density * v, 2.5 + density * (u * u + v * v) / 2], -1
        )

    box = dg.Mesh.box("quadrilateral", (12, 24), (0, -1), (1, 1))
    mesh, norms = box.periodic(("xmin", "xmax"), ("ymin", "ymax")), []
    for riemann in (None, laws.rusanov):
        law = laws.euler(mesh, 3, riemann=riemann, shock_capturing=True)
        norms.append(law.norm(law.advance(law.project(start), 3.0))[0])
    assert norms[0] > norms[1]


def test_a_materials_edge_stays_at_rest():
    def riemann(inner, outer, n, x, t, here, there):
        p, q = here["k"] * inner[0], there["k"] * outer[0]
        return [((inner[1] + outer[1]) * n + p - q) / 2, ((p + q) * n + inner[1] - outer[1]) / 2]

    stiffness = np.array([1.0, 1, 9, 9])
    law = dg.ConservationLaw(
        ring(4), 2, 2, lambda u, n, x, t, d: [u[1] * n, d["k"] * u[0] * n],
        lambda u, n, x, t, d: d["k"], riemann=riemann, data={"k": stiffness}, shock_capturing=True,
    )  # fmt: skip
    u = np.zeros((4, 2, 3))
    u[:, 0] = 1 / stiffness[:, None]
    assert_allclose(law.advance(u, 0.1), u, atol=1e-14)
    u[:, 1] = [0, 1e-6, 0]  # a smooth ripple is not damped for the edge's sake
    assert_allclose(law.damp(u, 0.01), u, atol=1e-15)


def sphere(x):
    theta, phi = 0.5 + 2 * x[..., 0], 2 * x[..., 1]
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


@pytest.mark.parametrize(
    "kind",
    [
        "mixed",
        *(pytest.param(k, marks=pytest.mark.long) for k in ("interval", "mixed3", "surface")),
    ],
)
def test_damping_keeps_each_mass_and_adds_up(kind):
    mesh = meshes.unfriendly(kind.replace("surface", "mixed"), 2, 2, periodic=False)
    mesh = mesh.mapped(sphere, 2) if kind == "surface" else mesh
    law = carried(mesh, 2, boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u))
    generator = np.random.default_rng(0)
    u = {c: generator.random((len(v), 1, meshes.ndofs(2, c))) for c, v in mesh.vertices.items()}
    damped = law.damp(u, 0.01)
    for cell, vertices in mesh.vertices.items():
        moments = nbb.moments(lambda x: 1, 2, cell, vertices=vertices, npoints=law.npoints)
        assert np.abs(((damped[cell] - u[cell])[:, 0] * moments).sum(axis=1)).max() < 1e-16
    assert law.norm(damped) < 0.999 * law.norm(u)
    short, shorter = (law.pack(law.damp(u, dt)) - law.pack(u) for dt in (2e-8, 1e-8))
    assert_allclose(short, 2 * shorter, atol=1e-10)
    plain = carried(mesh, 2, boundaries=law.__getstate__()["boundaries"], shock_capturing=0)
    assert_array_equal(law.pack(law.rate(u)), law.pack(plain.rate(u)))
    assert_array_equal(law.pack(plain.damp(u, 0.01)), law.pack(u))
    assert "shock_capturing" not in plain.__getstate__()


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("cell", "map_degree"),
    [("triangle", 1), ("triangle", 2), ("quadrilateral", 1), ("quadrilateral", 2)],
)
@pytest.mark.long
def test_a_circular_explosion(cell, map_degree):
    mesh = meshes.unfriendly(cell, 20, map_degree, periodic=False).mapped(
        lambda x: 2 * x - 1, map_degree
    )
    law = laws.euler(mesh, 3, shock_capturing=True)
    u = law.project(
        lambda x: np.where(
            (x * x).sum(-1, keepdims=True) < 0.16, [1, 0, 0, 2.5], [0.125, 0, 0, 0.25]
        )
    )
    result = law.advance(u, 0.2)
    density = nbb.evaluate(result[:, 0], meshes.lattice(8, cell), cell=cell)
    assert density.min() > 0.1
    assert density.max() < 1.03
    assert_allclose(law.total(result)[[0, 3]], law.total(u)[[0, 3]], rtol=1e-13)
    assert_array_equal(law.advance(u, 0.2, workers=2), result)


@pytest.mark.parametrize("strength", [-1, np.nan, np.inf, "yes"])
def test_a_strength_is_a_positive_number(strength):
    with pytest.raises((TypeError, ValueError), match="shock_capturing"):
        carried(ring(2), 1, shock_capturing=strength)


def test_a_law_that_captures_shocks_pickles():
    law = laws.euler(ring(4), 1, shock_capturing=0.5)
    u = laws.state(law)["interval"]
    assert_array_equal(pickle.loads(pickle.dumps(law)).damp(u, 0.01), law.damp(u, 0.01))
    assert_allclose(law.damp(u, 0.01), laws.euler(ring(4), 1, shock_capturing=True).damp(u, 0.005))


def test_a_boundary_is_no_jump():
    mesh = dg.Mesh.box("interval", 4)
    law = carried(mesh, 2, boundaries=dict.fromkeys(mesh.boundaries, lambda *_: 9))
    u = law.project(lambda x: 1 + x * x)
    assert_array_equal(law.damp(u, 0.01), u)


def test_a_sensor_names_what_counts():
    def made(**options):
        functions = lambda u, n, x, t: (0.1 * u + 1e-9 * u[::-1]) * n, lambda u, n, x, t: 1
        return dg.ConservationLaw(ring(4), 2, 2, *functions, **options)

    u = np.ones((4, 2, 3))
    u[:, 0, 1] = 2
    u[0, 1] = 3
    assert_array_equal(made(shock_capturing=True, sensor=lambda u: u[0]).damp(u, 0.1), u)
    for sensor in (None, lambda u: u[0] * u[1]):
        damped = made(shock_capturing=True, sensor=sensor).damp(u, 0.1)
        assert_array_equal(np.ptp(damped[:, 0], axis=1) < 0.9, [True, True, False, True])
    with pytest.raises(ValueError, match="sensor belongs to shock capturing"):
        made(sensor=lambda u: u[0])
    with pytest.raises(TypeError, match="sensor returns a comparison"):
        made(shock_capturing=True, sensor=lambda u: u[0] > 1)


def test_a_field_that_only_carries_others_sets_nothing_off():
    """Such is the momentum of a slow flow, or the field that cleans a divergence."""
    sound = lambda u, n, x, t: u[::-1] * n, lambda u, n, x, t: 1
    law = dg.ConservationLaw(ring(4), 2, 2, *sound, shock_capturing=True)
    u = np.zeros((4, 2, 3))
    u[:, 0] = [1, 1.01, 1]
    u[0, 1] = 0.02
    assert_array_equal(law.damp(u, 0.1), u)
    u[0, 0] += 0.02
    assert np.ptp(law.damp(u, 0.1)[0, 0]) < 0.009


@pytest.mark.compiled
@pytest.mark.long
def test_a_high_degree_keeps_the_waves_behind_a_shock():
    law, u, duration = tubes.tube("shu-osher", 5, count=100, shock_capturing=True)
    assert tubes.scores("shu-osher", law, law.advance(u, duration))[0] < 3.05e-2


@pytest.mark.compiled
def test_the_time_step_keeps_a_mean_admissible_if_only_the_children_are():
    """After a damped step a coefficient may be negative."""
    law = carried(ring(4), 2, positive=lambda u: u)
    u = np.zeros((4, 1, 3))
    u[0, 0] = [1, -1, 1]  # (1 - 2x)², whose children have no negative coefficient
    assert law.time_step(u) == pytest.approx(0.99 / 4 / 3 / 2)
    assert law.update(u, law.time_step(u)).mean(axis=2).min() >= 0


@pytest.mark.parametrize("cell", ["quadrilateral", pytest.param("prism", marks=pytest.mark.long)])
def test_a_plane_shock_in_thin_elements_is_damped_as_on_a_line(cell):
    def damped(mesh):
        walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u)
        law = dg.ConservationLaw(
            mesh, 2, 1, lambda u, n, x, t: u * n[-1], lambda u, n, x, t: abs(n[-1]),
            boundaries=walls, shock_capturing=True,
        )  # fmt: skip
        u = law.project(lambda x: 2 + 7 * x.reshape(*x.shape[:2], -1)[..., -1] % (7 / 8))
        return law.norm(law.damp(u, 0.05) - u)[0] / law.norm(u)[0]

    across = 1 + (cell == "prism")
    thin = dg.Mesh.box(cell, (*[1] * across, 8), upper=(*[1e-3] * across, 1))
    assert 1e-3 < damped(thin) == pytest.approx(damped(dg.Mesh.box("interval", 8)), rel=1e-9)
