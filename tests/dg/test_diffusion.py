"""Diffusion, against exact solutions and the spectrum."""

import itertools
import tracemalloc

import exact
import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from numba_bernstein import dg


def heat(mesh, degree, values=None, fluxes=None, **options):
    diffusion = dg.Diffusion(laws.fourier, laws.one, boundary_values=values, boundary_fluxes=fluxes)
    return dg.ConservationLaw(mesh, degree, 1, None, None, diffusion=diffusion, **options)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:])).ravel()


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree", "count"),
    cases(
        [("interval", 1, 16), ("mixed", 2, 6)],
        [
            ("interval", 2, 8), ("interval", 3, 8), ("interval", 4, 8), ("mixed", 1, 12),
            ("mixed", 3, 12), ("tetrahedron", 1, 6), ("hexahedron", 2, 4), ("prism", 2, 4),
        ],
    ),
)  # fmt: skip
def test_heat_with_values_and_fluxes_that_change(kind, degree, count):
    def solution(x, t):
        return np.exp(-4 * len(x) * t) * np.sin(2 * x.sum(axis=0) + 1)

    def flux(u, g, n, x, t):
        return np.exp(-4 * len(x) * t) * np.cos(2 * x.sum() + 1) * 2 * n.sum()

    def at(t):
        return lambda x: solution(x[None] if kind == "interval" else np.moveaxis(x, -1, 0), t)

    errors = []
    for mesh in (meshes.unfriendly(kind, n, 2, periodic=False) for n in (count, 2 * count)):
        values = {
            name: lambda u, n, x, t: solution(x, t) for name in mesh.boundaries if "min" in name
        }
        law = heat(mesh, degree, values, {name: flux for name in mesh.boundaries if "max" in name})
        duration = 0.02 if mesh.dim < 3 else 0.005
        errors.append(law.norm(law.advance(law.project(at(0)), duration, t=0), exact=at(duration)))
    assert orders(errors) > degree + 0.75


@pytest.mark.compiled
@pytest.mark.long
def test_heat_on_a_cylinder():
    def tube(x):
        return np.stack(
            [np.cos(2 * np.pi * x[..., 0]), np.sin(2 * np.pi * x[..., 0]), x[..., 1]], -1
        )

    errors = []
    for count in (6, 12):
        flat = meshes.unfriendly("mixed", count, periodic=False)
        mesh = flat.mapped(tube, 3).periodic(("xmin", "xmax"))
        law = heat(mesh, 2, fluxes=dict.fromkeys(mesh.boundaries, laws.insulated))
        u = law.advance(law.project(lambda x: x[..., 0] * np.cos(np.pi * x[..., 2])), 0.02)
        decay = np.exp(-0.02 * (1 + np.pi**2))
        errors.append(
            law.norm(u, exact=lambda x, d=decay: d * x[..., 0] * np.cos(np.pi * x[..., 2]))
        )
    assert orders(errors) > 2.75


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree"),
    cases([("mixed", 1)], [("interval", 5), ("mixed", 4), *itertools.product(exact.DIMS, [2])]),
)
def test_the_spectrum_and_the_step(kind, degree):
    def shear(x):
        return x + 3 * np.roll(x, 1, axis=-1) * np.eye(x.shape[-1])[0]

    def taper(x):
        wave = np.cos(2 * np.pi * x) * np.cos(2 * np.pi * np.roll(x, 1, axis=-1))
        return x + 0.2 * wave * np.eye(x.shape[-1])[0]

    box = meshes.unfriendly(kind, 2)
    distorted = [box.mapped(f, 1) for f in (shear, taper)] if box.dim > 1 else []
    for mesh in (box, meshes.unfriendly(kind, 2, 2), *distorted):
        law = heat(mesh, degree)
        eigenvalues = np.sort(laws.spectrum(law).real)
        assert abs(eigenvalues[-1]) < 1e-12 * -eigenvalues[0]  # the constants
        assert eigenvalues[-2] < -1  # and no other steady or growing mode
        u = np.random.default_rng(0).random(len(eigenvalues))
        assert 0.3 < -eigenvalues[0] * law.time_step(u) / 2.5127 < 1
        assert abs(law.total(law.rate(u))) < 1e-15 * -eigenvalues[0]


@pytest.mark.compiled
def test_a_conductivity_that_jumps_by_a_thousand():
    mesh = meshes.unfriendly("mixed", 2, periodic=False)
    k = {
        cell: np.where(v[..., 0].mean(axis=1) < 0.5, 1.0, 1000) for cell, v in mesh.vertices.items()
    }
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t, d: d["k"] * du @ n, lambda u, x, t, d: d["k"],
        boundary_values={"xmin": lambda *_: 0, "xmax": lambda *_: 1.001},
        boundary_fluxes=dict.fromkeys(["ymin", "ymax"], lambda *_: 0),
    )  # fmt: skip
    law = dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=diffusion, data={"k": k})
    u = law.project(lambda x: np.minimum(2 * x[..., 0], 0.999 + 0.002 * x[..., 0]))
    assert law.norm(law.rate(u)) < 1e-9
    assert law.outflow(u, "xmin") == pytest.approx(2)
    eigenvalues = laws.spectrum(law).real
    assert eigenvalues.max() < -1
    assert 0.3 < -eigenvalues.min() * law.time_step(u) / 2.5127 < 1


@pytest.mark.compiled
def test_a_boundary_layer():
    def layer(x):
        return np.expm1(20 * x) / np.expm1(20)

    ends = {"xmin": lambda *_: 0, "xmax": lambda *_: 1}
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t: du @ n / 20, lambda *_: 0.05, boundary_values=ends
    )
    errors = []
    for count in (16, 32):
        law = dg.ConservationLaw(
            dg.Mesh.box("interval", count), 2, 1, lambda u, n, x, t: u * n, lambda *_: 1,
            boundaries=ends, diffusion=diffusion,
        )  # fmt: skip
        errors.append(law.norm(law.advance(law.project(layer), 1), exact=layer))
    assert orders(errors) > 2.7


@pytest.mark.compiled
@pytest.mark.long
def test_couette_flow():
    law, flow = laws.couette()
    u = law.advance(law.project(flow), 1)
    assert law.norm(u, exact=flow).max() < 2e-6
    assert law.outflow(u, "ymin")[1] == pytest.approx(0.1, rel=1e-4)


@pytest.mark.compiled
@pytest.mark.long
def test_beckers_viscous_shock():
    """At Mach 2 and the Prandtl number 3/4, with a mass flux of 1 and a constant enthalpy."""
    mu, behind, enthalpy = 0.05, 3 / 8, 1 / (0.4 * 4) + 1 / 2

    def place(v):
        width = 4 / 3 * mu * 2.8 / 2.4
        return width / (1 - behind) * (np.log(1 - v) - behind * np.log(v - behind))

    def shock(x):
        bracket = behind + 1e-15, 1 - 1e-15
        clipped = np.clip(x, place(bracket[1]), place(bracket[0]))
        v = np.vectorize(lambda x: brentq(lambda v: place(v) - x, *bracket, xtol=1e-15))(clipped)
        return np.stack([1 / v, 1 + 0 * v, (enthalpy + 0.2 * v * v) / (1.4 * v)], axis=-1)

    ends = {"xmin": lambda *_: shock(-2.0), "xmax": lambda *_: shock(2.0)}
    diffusion, errors = laws.viscosity(mu, 0.75, boundary_values=ends), []
    for count in (32, 64):
        law = laws.euler(
            dg.Mesh.box("interval", count, -2, 2), 3, boundaries=ends, diffusion=diffusion
        )
        errors.append(law.norm(law.advance(law.project(shock), 0.5), exact=shock)[0])
    assert orders(errors) > 3.6


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree"),
    cases([("interval", 2)], [("interval", 1), ("interval", 3), ("mixed", 2), ("triangle", 3)]),
)
def test_barenblatts_solution_stays_non_negative(kind, degree):
    dim = 1 if kind == "interval" else 2

    def barenblatt(t):
        def at(x):
            squares = x * x if dim == 1 else (x * x).sum(axis=-1)
            return t ** (-dim / (dim + 2)) * np.maximum(
                0, 0.4 - squares * t ** (-2 / (dim + 2)) / (4 * dim + 8)
            )

        return at

    mesh = meshes.unfriendly(kind, 48 // dim**2, dim).mapped(lambda x: 8 * x - 4, dim)
    porous = dg.Diffusion(lambda u, du, n, x, t: 2 * u * (du @ n), lambda u, x, t: 2 * u)
    law = dg.ConservationLaw(mesh, degree, 1, None, None, diffusion=porous, positive=lambda u: u)
    start = law.project(barenblatt(1))
    u = law.advance(start, 1)
    assert law.pack(u).min() > -1e-14
    assert law.total(u) == pytest.approx(law.total(start), rel=1e-12)
    # The limited projection of the front's kink sets the scale of the error.
    floors = [law.norm(law.project(barenblatt(t)), exact=barenblatt(t)) for t in (1, 2)]
    assert law.norm(u, exact=barenblatt(2)) < 2 * max(floors)


@pytest.mark.compiled
def test_a_wet_boundary_soaks_a_dry_rod():
    porous = dg.Diffusion(
        lambda u, du, n, x, t: 2 * u * (du @ n), lambda u, x, t: 2 * u,
        boundary_values={"xmin": lambda u, n, x, t: (1 + t) / 2 - 0.4, "xmax": lambda *_: 0},
    )  # fmt: skip
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", 40, 0, 2), 2, 1, None, None, diffusion=porous, positive=lambda u: u
    )
    u = law.advance(law.project(lambda x: 0), 1, t=0)
    assert law.total(u) == pytest.approx(0.36, rel=0.03)  # nearly the travelling wave's


@pytest.mark.compiled
def test_workers_memory_and_every_out():
    law = heat(meshes.unfriendly("triangle", 80), 2)
    u, y = np.random.default_rng(0).random((2, 12800, 1, 6))
    expected = law.step(u, 1e-8)
    assert_allclose(law.update(u, 1e-8, 0.5, y, 0.5), (u + y) / 2 + 1e-8 * law.rate(u), atol=1e-14)
    assert_array_equal(law.update(u, 1e-8, 0.5, y, 0.5), law.update(u, 1e-8, 0.5, y, 0.5, out=y))
    tracemalloc.start()
    law.step(u, 1e-8, out=u, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < u.nbytes / 10
    assert_array_equal(u, expected)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"boundary_fluxes": {}}, {}, "'xmax' has no condition.*boundary_values"),
        (
            {"boundary_values": {"lid": lambda *_: 0}},
            {},
            "boundary_values has a condition for 'lid'",
        ),
        ({"flux": lambda u, du, n, x, t: du[:, 0]}, {}, "diffusion's flux must be linear in n"),
        ({"flux": lambda u, du, n, x, t: du**2 @ n}, {}, "linear in du"),
        ({"flux": lambda u, du, n, x, t: (du + 1) @ n}, {}, "linear in du"),
        ({"diffusivity": lambda u, x, t: [1, 2]}, {}, "diffusivity must return one number"),
        ({"boundary_fluxes": {"xmax": lambda u, n, x, t: 0}}, {}, r"\(u, g, n, x, t\)"),
        ({}, {"degree": 0}, "degree of at least 1"),
        ({}, {"boundaries": {"xmin": laws.wall}}, "boundaries belongs to flux"),
        (
            {},
            {
                "flux": lambda u, n, x, t: u * n,
                "boundaries": dict.fromkeys(["xmin", "xmax"], laws.wall),
            },
            "speed must be a function",
        ),
        ({}, {"diffusion": laws.fourier}, "must be a dg.Diffusion"),
    ],
)
def test_errors_name_the_function_and_the_way_out(changes, options, message):
    arguments = {
        "flux": laws.fourier,
        "diffusivity": laws.one,
        "boundary_values": {"xmin": lambda u, n, x, t: 0},
        "boundary_fluxes": {"xmax": laws.insulated},
    }
    diffusion = dg.Diffusion(**arguments | changes)
    law = {"degree": 1, "nfields": 1, "flux": None, "speed": None, "diffusion": diffusion}
    with pytest.raises((TypeError, ValueError), match=message):
        dg.ConservationLaw(dg.Mesh.box("interval", 2), **law | options)


def test_a_negative_diffusivity_names_its_element():
    ring = dg.Mesh.box("interval", 4).periodic(("xmin", "xmax"))
    diffusion = dg.Diffusion(laws.fourier, lambda u, x, t: u)
    law = dg.ConservationLaw(ring, 1, 1, None, None, diffusion=diffusion)
    u = np.array([1.0, 1, -1, 1])[:, None, None] * np.ones(2)
    assert np.isfinite(law.rate(u)).all()  # another integrator may only be trying it
    for call in (law.time_step, lambda u: law.step(u, 1e-3), lambda u: law.advance(u, 1)):
        with pytest.raises(dg.StepError, match="diffusivity gave -1 in element 2"):
            call(u)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("cell", "degree", "velocity", "by_flux"),
    cases(
        [("quadrilateral", 3, 1, False)],
        [("quadrilateral", 3, 1, True), ("triangle", 2, 0.1, False), ("triangle", 3, 0, False)],
    ),
)
def test_a_free_outflow_is_stable(cell, degree, velocity, by_flux):
    mesh = dg.Mesh.box(cell, (6, 3)).mapped(lambda x: x - x * x / 4, 1 + (cell != "triangle"))
    free = dict.fromkeys(["xmax", "ymin", "ymax"], lambda u, *_: u)
    inflow = {"xmin": lambda *_: 0}
    conditions = {"boundary_values": inflow | free}
    if by_flux:
        conditions = {
            "boundary_values": inflow,
            "boundary_fluxes": dict.fromkeys(free, lambda u, g, *_: g),
        }
    law = dg.ConservationLaw(
        mesh, degree, 1,
        lambda u, n, x, t: velocity * u * n[0], lambda u, n, x, t: velocity * abs(n[0]),
        boundaries=inflow | free, diffusion=dg.Diffusion(laws.fourier, laws.one, **conditions),
    )  # fmt: skip
    assert laws.spectrum(law).real.max() < -4


@pytest.mark.compiled
@pytest.mark.long
def test_a_shear_flow_leaves_through_a_free_boundary_with_its_stress():
    def flow(x):
        y = x[..., 1]
        return np.stack([1 + 0 * y, y, 0 * y, 2.5 + y * y / 2], axis=-1)

    mesh = meshes.unfriendly("mixed", 2, periodic=False)
    given = dict.fromkeys(["xmin", "ymin", "ymax"], lambda u, n, x, t: flow(x))
    conditions = given | {"xmax": lambda u, n, x, t: u}
    law = laws.euler(
        mesh, 2, boundaries=conditions, diffusion=laws.viscosity(1, boundary_values=conditions)
    )
    u = law.project(flow)
    assert_allclose(law.on_boundary(u, "xmax").fluxes[:, 2], -1, atol=1e-10)
    at_rest = laws.euler(
        mesh,
        2,
        diffusion=laws.viscosity(
            1, boundary_values=conditions | dict.fromkeys(given, lambda *_: [1, 0, 0, 2.5])
        ),
    )
    matrix = at_rest.linearized(at_rest.project(lambda x: [1, 0, 0, 2.5])).tosparse().toarray()
    assert np.linalg.eigvals(matrix).real.max() < 1e-9


@pytest.mark.compiled
@pytest.mark.parametrize("by_data", [True, False])
def test_an_insulator_takes_no_heat(by_data):
    def conductivity(u, x, t, d):
        return d["k"] if by_data else np.where(x[0] < 0.5, 1, d["low"])

    mesh = dg.Mesh.box("triangle", (8, 2))
    is_right = mesh.vertices["triangle"][..., 0].mean(axis=1) > 0.5
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t, d: conductivity(u, x, t, d) * du @ n, conductivity,
        boundary_values={"xmin": lambda *_: 1},
        boundary_fluxes=dict.fromkeys(["xmax", "ymin", "ymax"], lambda *_: 0),
    )  # fmt: skip
    law = dg.ConservationLaw(
        mesh, 2, 1, None, None, diffusion=diffusion, data={"k": 1.0 * is_right, "low": 0}
    )
    for low in 0, 1e-6:
        own = law.with_data(k=np.where(is_right, low, 1), low=low)
        u = own.advance(law.project(lambda x: 0), 1)
        beside_a_hot_wall = 2 * np.sqrt(low / np.pi)  # what a half space takes up
        assert law.total(abs(u) * is_right[:, None, None]) <= beside_a_hot_wall
        assert u[~is_right].min() > 0.999


def test_a_flux_of_the_wrong_sign_is_refused():
    ring = dg.Mesh.box("interval", 4).periodic(("xmin", "xmax"))

    def law(flux, nfields=1, k=1.0):
        diffusion = dg.Diffusion(flux, lambda *_: 1)
        return dg.ConservationLaw(ring, 1, nfields, None, None, diffusion=diffusion, data={"k": k})

    law(lambda u, du, n, x, t, d: (1 - u) * (du @ n))  # right for some states
    law(lambda u, du, n, x, t, d: -d["k"] * du @ n, k=-np.ones(4))
    law(lambda u, du, n, x, t, d: [du[1] @ n, -du[0] @ n], 2)  # Schrödinger's
    for flux, nfields in (
        (lambda u, du, n, x, t, d: -d["k"] * du @ n, 1),
        (lambda u, du, n, *_: du @ n * [1, -0.1], 2),
    ):
        with pytest.raises(ValueError, match="wrong sign"):
            law(flux, nfields)


@pytest.mark.compiled
@pytest.mark.parametrize("degree", cases([(1,)], [(3,)]))
def test_the_step_is_stable_on_sheared_rhombi(degree):
    """Faces of both directions are then equally close, and nearly parallel."""
    (degree,) = np.ravel(degree).tolist()
    box = dg.Mesh.box("quadrilateral", 4).mapped(lambda x: x @ [[1, 0.9], [0.9, 1]], 1)
    law = heat(box.periodic(("xmin", "xmax"), ("ymin", "ymax")), degree)
    eigenvalue = laws.spectrum(law).real.min()
    assert 0.6 < -eigenvalue * law.time_step(law.project(lambda x: 0)) / 2.5127 < 1


@pytest.mark.compiled
@pytest.mark.long
def test_a_front_that_locks_at_a_wall_is_refused():
    """The wall is a little above the latent heat of 1, below which nothing diffuses."""
    diffusion = dg.Diffusion(
        lambda u, du, n, *_: np.where(u > 1, 1, 0) * (du @ n), laws.one,
        boundary_values={"xmin": lambda *_: 1.25}, boundary_fluxes={"xmax": laws.insulated},
    )  # fmt: skip
    law = dg.ConservationLaw(dg.Mesh.box("interval", 10), 2, 1, None, None, diffusion=diffusion)
    with pytest.raises(dg.StepError, match="nothing diffuses in from the boundary at element 0"):
        law.advance(law.project(lambda x: 0), 0.1)
