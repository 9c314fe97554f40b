"""Shocks, vacuum, and the time step."""

import itertools

import exact
import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from numba_bernstein import dg

pytestmark = pytest.mark.compiled


def run(law, u, stop):
    t = 0.0
    while t < stop:
        dt = min(law.time_step(u), stop - t)
        law.step(u, dt, out=u)
        t += dt
    return u


def gas(density, velocity, p):
    return np.array([density, density * velocity, p / 0.4 + density * velocity**2 / 2])


def tube(left, right, stop, nelements=200):
    mesh = dg.Mesh.box("interval", nelements)
    law = laws.euler(mesh, 2, boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u))
    return mesh, run(law, law.project(lambda x: np.where(x[..., None] < 0.5, left, right)), stop)


def test_sods_tube():
    def behind_rarefaction(p):
        return 5 * np.sqrt(1.4) * (1 - p ** (1 / 7))

    p = brentq(lambda p: behind_rarefaction(p) - (p - 0.1) / np.sqrt(0.15 * (p + 0.1 / 6)), 0.1, 1)
    v, shocked = behind_rarefaction(p), 0.125 * (60 * p + 1) / (10 * p + 6)
    mesh, u = tube(gas(1, 0, 1), gas(0.125, 0, 0.1), 0.2)
    for start, density in [(0.55, p ** (1 / 1.4)), (0.74, shocked)]:
        plateau = mesh.sample(u, np.linspace(start, start + 0.06, 99))
        assert_allclose(plateau.mean(axis=0), gas(density, v, p), rtol=2e-3)
    front = 0.5 + 0.2 * shocked * v / (shocked - 0.125)
    assert_allclose(
        mesh.sample(u[:, 0], [front - 0.015, front + 0.015]), [shocked, 0.125], rtol=0.05
    )


def test_a_double_rarefaction_to_vacuum():
    x, errors = np.linspace(0, 1, 999), []
    exact = 7 * np.minimum(np.abs(x - 0.5) / 0.3 / 1.2, 1) ** 5
    for nelements in (200, 800):
        mesh, u = tube(gas(7, -1, 0.2), gas(7, 1, 0.2), 0.3, nelements)
        assert np.min(laws.positive(u.swapaxes(0, 1))) >= 0
        errors.append(np.abs(mesh.sample(u[:, 0], x) - exact).mean() / exact.mean())
    # The jump at the start allows the first order, and no more.
    assert errors[1] < min(errors[0] / 3, 0.01)


def test_a_strong_blast_on_curved_triangles():
    law = laws.euler(meshes.unfriendly("triangle", 12, 2, periodic=False), 2)
    u = law.project(
        lambda x: np.where(
            np.linalg.norm(x - 0.4, axis=-1, keepdims=True) < 0.12, [1, 0, 0, 1e4], [1, 0, 0, 1e-5]
        )
    )
    before = law.total(u)
    run(law, u, 0.02)
    assert np.min(laws.positive(u.swapaxes(0, 1))) >= 0 and np.ptp(u[:, 0]) > 2
    assert_allclose(law.total(u)[[0, 3]], before[[0, 3]], rtol=1e-13)


def test_the_limiter_keeps_mass_and_the_bits_of_the_others():
    law = laws.euler(meshes.unfriendly("triangle", 3, 2, periodic=False), 2)
    u = laws.state(law)["triangle"]
    u[4, 0, 1], u[9, 3, 2] = -0.5, -1
    limited = law.limit(u)
    assert_array_equal(np.flatnonzero((limited != u).any(axis=(1, 2))), [4, 9])
    least = np.min(laws.positive(limited.swapaxes(0, 1)), axis=(0, 2))
    assert least.min() >= 0 and least[9] < 0.2
    assert_allclose(law.total(limited), law.total(u), rtol=1e-15)

    before = limited.copy()
    with pytest.raises(ValueError, match=r"element \d+ \(triangle\) near \(.*smaller dt"):
        law.step(limited, 10.0, out=limited)
    assert_array_equal(limited, before)
    for value, message in [
        (-9, "element 5 .* not admissible: entry 1"),
        (np.inf, "not finite in element 5"),
    ]:
        u[5, 3] = value
        with pytest.raises(ValueError, match=message):
            law.limit(u, out=u)
        assert u[4, 0, 1] == -0.5
    with pytest.raises(ValueError, match="not finite in or next to element 5"):
        law.time_step(u)


@pytest.mark.parametrize(
    ("kind", "degree"), cases([("mixed", 2)], [("interval", 0), ("triangle", 0), ("mixed3", 1)])
)
def test_the_time_step_keeps_means_admissible(kind, degree):
    law, generator = (
        laws.euler(meshes.unfriendly(kind, 3, 2, periodic=False), degree),
        np.random.default_rng(0),
    )
    for _ in range(20):
        u = laws.state(law)
        for c in u.values():
            c[:, 0], c[:, 1:-1] = (
                10 ** generator.uniform(-6, 0, c[:, 0].shape),
                generator.normal(size=c[:, 1:-1].shape),
            )
            c[:, 1:-1] *= c[:, :1]
            c[:, -1] = (c[:, 1:-1] ** 2).sum(axis=1) / (2 * c[:, 0]) + 1e-6 * c[:, 0]
        for c in law.limit(law.update(u, law.time_step(u))).values():
            assert np.min(laws.positive(c.swapaxes(0, 1))) >= 0


def test_rounding_ahead_of_a_front_is_no_error():
    law = dg.ConservationLaw(
        meshes.unfriendly("triangle", 8),
        2,
        1,
        lambda u, n, x, t: u * (n @ [0.3, 0.7]),
        lambda u, n, x, t: abs(n @ [0.3, 0.7]),
        positive=lambda u: (u, 1 - u),
        shock_capturing=False,
    )
    u = run(law, law.project(lambda x: np.abs(x - 0.5).max(axis=-1) < 0.25), 0.5)
    assert u.min() > -1e-14 and u.max() < 1 + 1e-14
    assert law.total(u) == pytest.approx(0.25, abs=1e-14)


def test_sound_is_reflected_where_two_materials_meet():
    """The fields are the strain and the momentum. The pressure is the stiffness times the first."""

    def flux(u, n, x, t, data):
        return [u[1] / data["density"] * n, data["stiffness"] * u[0] * n]

    def speed(u, n, x, t, data):
        return np.sqrt(data["stiffness"] / data["density"])

    def riemann(inner, outer, n, x, t, here, there):
        (p, v, z), (q, w, y) = (
            (d["stiffness"] * u[0], u[1] / d["density"] * n, np.sqrt(d["stiffness"] * d["density"]))
            for u, d in ((inner, here), (outer, there))
        )
        return [(z * v + y * w + p - q) / (z + y), (y * p + z * q + z * y * (v - w)) / (z + y) * n]

    mesh, heavy = (
        dg.Mesh.box("interval", 120, -1, 1).periodic(("xmin", "xmax")),
        np.arange(120) >= 60,
    )
    data = {"density": np.where(heavy, 4.0, 1.0), "stiffness": np.where(heavy, 2.25, 1.0)}
    law = dg.ConservationLaw(mesh, 3, 2, flux, speed, riemann=riemann, data=data)
    u = run(law, law.project(lambda x: np.exp(-200 * (x[..., None] + 0.4) ** 2) * [1, 1]), 0.8)
    # The impedances are 1 and 3.
    assert_allclose(mesh.sample(u[:, 0], [-0.4, 0.3]) * [1, 2.25], [1 / 2, 3 / 2], rtol=1e-3)


def share_of_the_stable_step(mesh, degree, velocity, speed):
    """`time_step` over the longest one that the spectrum allows."""
    law = dg.ConservationLaw(
        mesh,
        degree,
        1,
        lambda u, n, x, t, d: u * sum(d[k] * m for k, m in zip("abc", n, strict=False)),
        speed,
        data=dict(zip("abc", velocity, strict=True)),
    )
    zero = law.pack(law.project(lambda x: 0))
    z = law.time_step(zero) * np.linalg.eigvals([law.rate(unit) for unit in np.eye(len(zero))])
    return laws.share_of_stable(z, lambda z: 1 + z + z**2 / 2 + z**3 / 6)


def upwind_speed(u, n, x, t, d):
    return abs(sum(d[k] * m for k, m in zip("abc", n, strict=False)))


@pytest.mark.parametrize(
    ("cell", "degree"),
    cases(
        [("interval", 3), ("triangle", 2)],
        [(c, n) for c, n in itertools.product(exact.DIMS, (0, 1, 4, 6))],
    ),
)
def test_the_time_step_is_stable_and_not_wasteful(cell, degree):
    dim = exact.DIMS[cell]
    counts = (8, 4, 2)[dim - 1] if degree < 4 else (8, 2, 1)[dim - 1]
    mesh = meshes.unfriendly(cell, counts)
    for velocity in ([1, 0, 0], [0.6, -0.5, 0.7]):
        share = share_of_the_stable_step(mesh, degree, velocity, upwind_speed)
        assert (0.5 if counts > 1 else 0.2) <= share <= 1


@pytest.mark.parametrize(
    ("kind", "degree"),
    cases([("mixed", 2)], [("quadrilateral", 3), ("prism", 1), ("tetrahedron", 1)]),
)
def test_the_time_step_is_stable_on_distorted_meshes(kind, degree):
    def taper(x):
        return (
            x
            + 0.22
            * np.cos(2 * np.pi * x)
            * np.cos(2 * np.pi * np.roll(x, 1, axis=-1))
            * np.eye(x.shape[-1])[0]
        )

    for mesh in (meshes.unfriendly(kind, 2).mapped(taper, 1), meshes.unfriendly(kind, 2, 3)):
        assert 0.1 < share_of_the_stable_step(mesh, degree, [0.6, -0.5, 0.7], upwind_speed) <= 1
