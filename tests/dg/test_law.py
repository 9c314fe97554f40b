import collections
import gc
import math
import pickle
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import laws
import meshes
import numpy as np
import pytest
from exact import EPSILON
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._compiler.engine import unloading


def ring(count):
    return dg.Mesh.box("interval", count).periodic(("xmin", "xmax"))


def advection(u, n, x, t):
    return u * n.sum()


def advection_speed(u, n, x, t):
    return abs(n.sum())


@pytest.mark.parametrize(
    ("kind", "degree", "map_degree"),
    cases(
        [("interval", 2, 2), ("mixed", 2, 1), ("mixed", 1, 3), ("tetrahedron", 0, 1)],
        [
            ("interval", 7, 1), ("triangle", 6, 2), ("quadrilateral", 5, 2), ("mixed", 0, 2),
            ("tetrahedron", 3, 1), ("hexahedron", 3, 2), ("prism", 2, 1), ("mixed3", 2, 2),
            ("hexahedron", 3, 3), ("tetrahedron", 5, 1), ("hexahedron", 5, 2),
        ],
    ),
)  # fmt: skip
def test_it_is_the_scheme_of_the_blocks_and_conserves(kind, degree, map_degree):
    mesh = meshes.unfriendly(kind, 2, map_degree, periodic=degree % 2)
    law = laws.euler(mesh, degree)
    has_other_rule = "tetrahedron" in mesh.cells  # by default, and it is as exact
    collapsed = laws.euler(mesh, degree, npoints=law.npoints) if has_other_rule else law
    u = laws.state(law)
    rate, expected = collapsed.rate(u), laws.rate_from_blocks(law, u)
    size = law.norm(u).max() / law.time_step(u)  # of the terms that cancel in the rate
    root = max(nbb.condition_number(degree, cell, norm="mass") for cell in u)
    assert law.norm(law.pack(rate) - law.pack(expected)).max() < 4 * EPSILON * root * size
    conserved = [0, -1] if law.mesh.boundaries else slice(None)  # walls push back
    assert np.abs(law.total(law.rate(u))[conserved]).max() < 4 * EPSILON * size
    uniform = laws.state(law, noise=0)
    for array in uniform.values():
        array[:, 1:-1] *= not law.mesh.boundaries
    assert law.norm(law.rate(uniform)).max() < 1e-12 * (degree + 1)


@pytest.mark.parametrize(
    ("kind", "degree"), cases([("mixed", 2)], [("interval", 2), ("hexahedron", 3)])
)
def test_sources_and_the_time(kind, degree):
    def source(u, x, t):
        return u * np.sin(x[0] + t) * x[-1]

    law = laws.euler(meshes.unfriendly(kind, 2, 2, periodic=False), degree, source=source)
    u = laws.state(law)
    assert_allclose(
        law.pack(law.rate(u, t=0.3)),
        law.pack(laws.rate_from_blocks(law, u, source, 0.3)),
        atol=1e-11,
    )
    with pytest.raises(ValueError, match="t must be given"):
        law.step(u, 0.1)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree", "counts"), cases([("mixed", 2, 8)], [("prism", 1, 6), ("tetrahedron", 2, 4)])
)
def test_order_of_convergence(kind, degree, counts):
    errors = []
    for count in (counts, 2 * counts):
        law = dg.ConservationLaw(
            meshes.unfriendly(kind, count, 2), degree, 1, advection, advection_speed
        )
        u, final = (
            law.project(lambda x, t=t: np.sin(2 * np.pi * (x - t)).prod(axis=-1)) for t in (0, 0.1)
        )
        nsteps = int(0.1 / law.time_step(u)) + 1
        for _ in range(nsteps):
            law.step(u, 0.1 / nsteps, out=u)
        errors.append(law.norm(law.pack(u) - law.pack(final))[0])
    assert np.log2(errors[0] / errors[1]) > degree + 0.5


@pytest.mark.compiled
def test_the_step_has_order_3_in_time_with_moving_boundaries():
    inflow = {"xmin": lambda u, n, x, t: np.exp(x - t), "xmax": lambda u, n, x, t: u}
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", 1), 1, 1, advection, advection_speed, boundaries=inflow
    )
    results = []
    for nsteps in (20, 40, 80):
        u = law.project(np.exp)
        for k in range(nsteps):
            u = law.step(u, 1 / nsteps, t=k / nsteps)
        results.append(u)
    first, second = (law.norm(change)[0] for change in np.diff(results, axis=0))
    assert first / second == pytest.approx(8, rel=0.15)


def test_a_surface_with_kinks_and_poles_conserves():
    def sphere(x):
        theta, phi = np.pi * x[..., 0], 2 * np.pi * x[..., 1]
        r = np.sin(theta).round(14) * (1 + 0.2 * np.cos(3 * phi))
        return np.stack([r * np.cos(phi), r * np.sin(phi), np.cos(theta)], axis=-1)

    mesh = dg.Mesh.box("quad", (3, 5)).mapped(sphere, 1).periodic(("ymin", "ymax"))
    poles = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: 7)
    law = dg.ConservationLaw(
        mesh,
        2,
        1,
        lambda u, n, x, t: u**2 * (np.cross([1, 2, 3], x) @ n),
        lambda u, n, x, t: 9 * abs(u),
        boundary_fluxes=poles,
    )
    rate = law.rate(np.random.default_rng(0).random((15, 1, 9)))
    assert law.npoints == 3 and abs(law.total(rate)) < 1e-14 * law.norm(rate)


def test_scalar_fields_are_conserved_on_a_sector():
    def polar(x):
        return (1 + x[..., :1]) * np.stack([np.cos(x[..., 1]), np.sin(x[..., 1])], axis=-1)

    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    mesh = (
        dg.Mesh.box("triangle", 2).mapped(polar, 2).periodic(("ymin", "ymax", lambda x: x @ turn))
    )
    closed = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: 0 * u)
    functions = lambda u, n, x, t: u * (x[0] * n[1] - x[1] * n[0]), lambda u, n, x, t: 2
    law = dg.ConservationLaw(mesh, 1, 2, *functions, boundary_fluxes=closed)
    assert abs(law.total(law.rate(np.random.default_rng(0).random((8, 2, 3))))).max() < 1e-14


def test_every_form_of_a_state_gives_the_same_bits():
    law = laws.euler(meshes.unfriendly("mixed", 3), 2)
    u, y = laws.state(law), laws.state(law, seed=1)
    flat, other = law.pack(u), law.pack(y)
    expected = law.update(flat, 0.1, 0.25, other, 0.75)
    assert_allclose(expected, 0.25 * flat + 0.75 * other + 0.1 * law.rate(flat), atol=1e-14)
    strided = np.repeat(flat, 2)[::2]
    for result in (
        law.update(strided, 0.1, 0.25, y, 0.75, out=strided),
        law.update(u, 0.1, 0.25, y, 0.75, out=y),
        law.update(u, 0.1, 0.25, law.unpack(other), 0.75, out=u),
    ):
        assert_array_equal(law.pack(result), expected)
    assert_array_equal(pickle.loads(pickle.dumps(law)).rate(flat), law.rate(flat))
    flat[0] = np.nan
    assert 0 < np.isnan(law.rate(flat)).sum() < len(flat) / 3
    for wrong, error in [
        (flat[1:], ValueError),
        (u["triangle"], TypeError),
        (1j * flat, TypeError),
    ]:
        with pytest.raises(error):
            law.rate(wrong)


@pytest.mark.compiled
def test_workers_threads_and_memory():
    def partly_bent(x):
        return x + 0.1 * np.maximum(x[..., :1] - 0.9, 0) ** 2

    law = laws.euler(dg.Mesh.box("triangle", 61).mapped(partly_bent, 2), 2)
    u = laws.state(law)["triangle"]
    assert_allclose(law.rate(u), laws.rate_from_blocks(law, {"triangle": u})["triangle"], atol=1e-9)
    expected = law.step(u, 1e-4)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda n: law.step(u, 1e-4, workers=n), [1, 2, -1]):
            assert_array_equal(result, expected)
    tracemalloc.start()
    law.step(u, 1e-4, out=u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < u.nbytes / 10
    assert_array_equal(u, expected)


UNARY = """exp expm1 log log2 log10 log1p sqrt cbrt sin cos tan arcsin arccos arctan
sinh cosh tanh arcsinh arctanh sign floor ceil square reciprocal isfinite"""
BINARY = """power hypot arctan2 maximum minimum fmax fmin copysign heaviside remainder
logical_and logical_xor equal less"""


def everything(u, x, t):
    a, b, c = u[:3]
    f = np.zeros_like(u[:2])
    f[1] += np.linalg.norm(u[:3])
    return [
        *(getattr(np, name)(a) for name in UNARY.split()),
        *(getattr(np, name)(a, b) for name in BINARY.split()),
        *(a**power for power in (-2, -0.5, 0, 1.5, 3, 1.4)),
        2**a, np.clip(a, b, 0.5), (a > 0) * b, np.where((a > 0) & ~(b > c) | (c == 0), a, 1), *f,
        np.sum(u[:3] > 0), np.max(u[:3]), u[:2] @ np.array([[1, 2], [3, 4]]) @ u[1:3],
        np.sqrt(np.array([b * b, 2]) * np.abs(c))[0], np.any(u[:3] > 0.8), 4,
        *(u[:2] > 0).astype(float) - (c > 0).astype(float),
    ]  # fmt: skip


def test_functions_have_numpys_values():
    u = np.zeros((64, len(everything(np.full(3, 0.5), 0, 0)), 1))
    u[:, :3] = np.random.default_rng(0).uniform(-1, 1, (64, 3, 1))
    law = dg.ConservationLaw(
        ring(64), 0, u.shape[1], lambda u, n, x, t: 0 * u, lambda u, n, x, t: 0, source=everything
    )
    with np.errstate(all="ignore"):
        expected = np.array([everything(row[:, 0], 0, 0) for row in u], float)
    assert_allclose(law.rate(u)[..., 0], expected, rtol=2e-15, atol=1e-16)


def test_a_nan_comes_through_the_extremes():
    def source(u, x, t):
        return [
            f(*pair)
            for f in (np.maximum, np.minimum)
            for pair in [(np.sqrt(u[0]), 1), (1, np.sqrt(u[0]))]
        ]

    law = dg.ConservationLaw(ring(2), 0, 4, advection, advection_speed, source=source)
    assert np.isnan(law.rate(-np.ones((2, 4, 1)))).all()


def test_a_changed_constant_finds_new_code_and_data_needs_none():
    u = np.ones((3, 1, 1))
    for c in (2.0, 3.0):
        law = dg.ConservationLaw(
            ring(3),
            0,
            1,
            lambda u, n, x, t, d: u * n,
            lambda u, n, x, t, d: 1,
            source=lambda u, x, t, d, c=c: c * d["k"] * d["e"],
            data={"k": 1, "e": [1, 2, 3]},
        )
        assert_allclose(law.rate(u).ravel(), [c, 2 * c, 3 * c])
    with laws.without_compiling():
        assert_allclose(law.with_data(k=5, e=[0, 1, 0]).rate(u).ravel(), [0, 15, 0])
    assert_allclose(law.rate(u).ravel(), [3, 6, 9])
    for changes, message in [({"k": [1, 2, 3]}, "must stay a number"), ({"q": 1}, "no data 'q'")]:
        with pytest.raises(ValueError, match=message):
            law.with_data(**changes)


def test_a_field_of_data_is_seen_from_both_sides():
    mesh = meshes.unfriendly("mixed", 2, periodic=False)
    x = {cell: vertices.swapaxes(1, 2) for cell, vertices in mesh.vertices.items()}
    from_data = dg.ConservationLaw(
        mesh,
        2,
        1,
        lambda u, n, x, t, d: u * (d["a"] @ n),
        lambda u, n, x, t, d: abs(d["a"] @ n),
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t, d: d["a"][0]),
        data={"a": x},
    )
    from_x = dg.ConservationLaw(
        mesh,
        2,
        1,
        lambda u, n, x, t: u * (x @ n),
        lambda u, n, x, t: abs(x @ n),
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t: x[0]),
    )
    u = np.random.default_rng(0).random(len(from_x.pack(from_x.project(lambda x: 0))))
    assert_allclose(from_data.rate(u), from_x.rate(u), atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"flux": lambda u, n, x, t: u * n if u[0] > 0 else 0}, TypeError, "flux .*`if`.*np.where"),
        ({"speed": lambda u, n, x, t: math.sqrt(u[0])}, TypeError, "speed .*`math`.*np.sqrt"),
        ({"source": lambda u, x, t: np.sort(u)}, TypeError, "source calls np.sort"),
        ({"source": lambda u, x, t: np.spacing(u)}, TypeError, "source .*'spacing'"),
        ({"source": lambda u: u}, TypeError, r"called as source\(u, x, t\)"),
        ({"source": lambda u, x, t: x[1]}, ValueError, r"IndexError.*x \(1,\)"),
        ({"positive": lambda u: u >= 0}, TypeError, "positive returns a comparison"),
        ({"source": lambda u, x, t: u.astype(int)}, TypeError, "source converts a value to int"),
        ({"boundaries": {}}, ValueError, "boundaries 'xmin', 'xmax' have no condition"),
        ({"positive": lambda u: None}, TypeError, "positive returns nothing"),
        (
            {"riemann": lambda a, b, n, x, t: [a, b]},
            ValueError,
            "riemann must return one number, got 2",
        ),
        ({"flux": lambda u, n, x, t: u}, ValueError, "linear in n"),
        ({"flux": lambda u, n, x, t: u * abs(n)}, ValueError, "linear in n"),
        ({"boundaries": {"xmin": advection}}, ValueError, "'xmax' has no condition"),
        ({"boundary_fluxes": {"top": advection}}, ValueError, "condition for 'top'"),
        ({"boundary_fluxes": {"xmin": advection}}, ValueError, "two conditions"),
        ({"npoints": 1}, ValueError, "npoints must be from 2"),
    ],
)
def test_errors_name_the_function_and_the_way_out(changes, error, message):
    mesh = dg.Mesh.box("interval", 2)
    arguments = {
        "flux": advection,
        "speed": advection_speed,
        "boundaries": dict.fromkeys(mesh.boundaries, advection),
    }
    with pytest.raises(error, match=message):
        dg.ConservationLaw(mesh, 1, 1, **arguments | changes)


def test_a_uniform_state_and_constant_quantities():
    law = dg.ConservationLaw(
        ring(2), 1, 2, advection, advection_speed, positive=lambda u: [1, u[0]]
    )
    u = law.project(lambda x: [1, -2])
    assert_allclose(u, np.broadcast_to([[1], [-2]], (2, 2, 2)))
    with pytest.raises(ValueError, match="one number for each point"):
        law.project(lambda x: [x[0, 0], 1])
    never = dg.ConservationLaw(ring(2), 1, 2, advection, advection_speed, positive=lambda u: -1)
    with pytest.raises(ValueError, match="entry 0 of positive is -1"):
        never.limit(u)


def test_a_negative_speed_is_an_error():
    law = dg.ConservationLaw(ring(3), 1, 1, advection, lambda u, n, x, t: n[0])
    for method in (law.rate, law.time_step):
        with pytest.raises(ValueError, match="speed gave a negative"):
            method(np.ones((3, 1, 2)))


def test_totals_and_norms():
    mesh = meshes.unfriendly("mixed", 2, 2)
    law = dg.ConservationLaw(mesh, 2, 2, advection, advection_speed, npoints=5)
    u = {cell: vertices.swapaxes(1, 2) for cell, vertices in mesh.vertices.items()}
    assert_allclose([law.total(u), law.norm(u)], [[1 / 2] * 2, [3**-0.5] * 2], rtol=1e-13)
    assert_allclose(law.pack(law.project(lambda x: x)), law.pack(u), atol=1e-13)
    assert nbb.dg.ConservationLaw(mesh, 0, 1, advection, advection_speed).npoints == 1


@pytest.mark.compiled
def test_the_code_of_a_law_is_freed_with_it(monkeypatch):
    monkeypatch.setattr(unloading, "_newest", collections.deque(maxlen=0))
    ring = dg.Mesh.box("interval", 2).periodic(("xmin", "xmax"))
    first, second = (
        dg.ConservationLaw(ring, 0, 1, lambda u, n, x, t: 1.75 * u * n, lambda *_: 1.75)
        for _ in range(2)
    )
    before = set(unloading._loaded)
    u = np.array([[[1.0]], [[0.0]]])
    first.rate(u)
    (name,) = set(unloading._loaded) - before
    engine = weakref.ref(unloading._loaded[name]._library.codegen._engine)
    with laws.without_compiling():
        second.rate(u)
    del first
    gc.collect()
    assert_allclose(second.rate(u).ravel(), [-3.5, 3.5])
    del second
    gc.collect()
    assert engine() is None


@pytest.mark.compiled
def test_a_speed_that_is_not_even_in_n_conserves():
    def onwards(u, n, x, t):
        return u[1:3] @ n / u[0] + np.sqrt(1.4 * laws.pressure(u) / u[0])

    law = dg.ConservationLaw(meshes.unfriendly("triangle", 3, 2), 1, 4, laws.flux, onwards)
    assert_allclose(law.total(law.rate(laws.state(law))), 0, atol=1e-14)
    stream = law.project(lambda x: [1, 0.5, 0, 3])
    assert law.time_step(stream) == pytest.approx(
        laws.euler(law.mesh, 1, positive=None).time_step(stream)
    )


def test_a_trial_state_with_a_negative_speed_gets_a_rate():
    law = dg.ConservationLaw(ring(3), 1, 1, lambda u, n, x, t: u * u / 2 * n, lambda u, n, x, t: u)
    u = np.array([1, -1e-9, 1])[:, None, None] * np.ones(2)
    assert np.isfinite(law.rate(u)).all()
    with pytest.raises(dg.StepError, match="speed gave a negative"):
        law.step(u, 1e-3)


def test_data_by_the_names_of_regions_are_shown_the_way():
    with pytest.raises(ValueError, match=r"not 'air'.*mesh\.regions"):
        dg.ConservationLaw(ring(3), 1, 1, advection, advection_speed, data={"k": {"air": 2.0}})


@pytest.mark.compiled
def test_code_is_kept_if_numbas_code_generator_has_changed(monkeypatch):
    monkeypatch.setattr(unloading, "_own_codegen_type", None)
    for factor in (0.1234, 0.4321):  # two functions in one engine
        law = dg.ConservationLaw(
            ring(2), 0, 1, advection, advection_speed, source=lambda u, x, t, k=factor: k * u
        )
        assert_allclose(law.rate(np.ones((2, 1, 1))), factor)
