"""A whole run: its methods, its steps and its failures."""

import itertools
import pickle
import sys
import tracemalloc

import exact
import laws
import meshes
import numpy as np
import pytest
import tubes
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg
from numba_bernstein._law import advancing, runge_kutta
from numba_bernstein._law.stepping import Stepper

METHODS = [
    (runge_kutta.SSP_9_3, 3, 13.29, 4.12),
    (runge_kutta.SSP_10_4, 4, 13.92, 4.92),
    (runge_kutta.RKF_8_4, 4, 7.89, 4.58),
    (runge_kutta.LONG_20_4, 4, 30.01, 7.67),
]


def ring(count):
    return dg.Mesh.box("interval", count).periodic(("xmin", "xmax"))


def carried(mesh, degree, velocity=1.0, nfields=1, **options):
    functions = lambda u, n, x, t: velocity * u * n, lambda u, n, x, t: velocity
    return dg.ConservationLaw(mesh, degree, nfields, *functions, **options)


def sine(x):
    return np.sin(2 * np.pi * x)


@pytest.fixture
def stages(monkeypatch):
    """The parameters of every stage that runs."""
    seen, bound = [], Stepper.bound

    def noting(self, arrays, parameters, *arguments, **options):
        stage = bound(self, arrays, parameters, *arguments, **options)
        return lambda changes: seen.append(parameters | changes) or stage(changes)

    monkeypatch.setattr(Stepper, "bound", noting)
    return seen


@pytest.mark.parametrize(("method", "order", "real", "imaginary"), METHODS)
def test_orders_and_stability_limits(method, order, real, imaginary):
    def error(nsteps):
        y = np.array([0.0, 1.0])  # the time, and exp(sin t)
        for _ in range(nsteps):
            y = method.applied(
                y, lambda y: np.array([1, np.exp(np.log(y[1])) * np.cos(y[0])]), 2 / nsteps
            )
        return abs(y[1] - np.exp(np.sin(2)))

    assert np.log2(error(40) / error(80)) == pytest.approx(order, abs=0.3)
    assert runge_kutta.real_limit(method) == pytest.approx(real, abs=0.02)
    assert method.longest_step(1j * np.linspace(0, 1, 99)) == pytest.approx(imaginary, abs=0.02)
    assert all((1 - stage.beta) + stage.beta == 1 for stage in method.stages)


def test_the_embedded_method_has_order_3():
    method = runge_kutta.SSP_10_4

    def estimate(dt):
        rates = []
        method.applied(np.ones(()), lambda y: rates.append(y * y) or y * y, dt)
        return dt * np.dot([stage.error_weight for stage in method.stages], rates)

    assert np.log2(estimate(0.02) / estimate(0.01)) == pytest.approx(4, abs=0.1)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("cell", "degree"),
    cases([("interval", 3), ("triangle", 2)], list(itertools.product(exact.DIMS, (0, 1, 4)))),
)
def test_its_steps_are_stable_and_near_the_limit(cell, degree):
    dim = exact.DIMS[cell]
    box = dg.Mesh.box(cell, (8, 4, 2)[dim - 1] if degree < 4 else (8, 2, 1)[dim - 1])
    mesh = box.periodic(*((f"{x}min", f"{x}max") for x in "xyz"[:dim]))
    law = dg.ConservationLaw(
        mesh, degree, 1, lambda u, n, x, t, d: u * (n @ [*d.values()][:dim]),
        lambda u, n, x, t, d: abs(n @ [*d.values()][:dim]), data={"a": 0, "b": 0, "c": 0},
    )  # fmt: skip
    for velocity in ([1, 0, 0], [0.6, -0.5, 0.7], [1, 1, 1], [1, 0.5, 0]):
        own = law.with_data(**dict(zip("abc", velocity, strict=True)))
        z = laws.spectrum(own) * own.time_step(own.project(lambda x: 0))
        for method, *_ in METHODS[: 3 + advancing.may_take_long_steps(own._law.stepper)]:
            pace = advancing.pace_parameters(own._law.stepper, method)["wave_pace"]
            share = laws.share_of_stable(
                z / pace, lambda z, m=method: m.applied(1, lambda y: z * y, 1)
            )
            assert (0.3 if dim > 1 else 0.95) < share <= 1.005


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("cell", "degree", "count"),
    cases([("quad", 2, 4)], [("quad", 3, 4), ("quad", 6, 2), ("hexahedron", 1, 2)]),
)
@pytest.mark.parametrize(("stretch", "shear"), [(1, 0), (3, 0), (1, 0.8)])
def test_its_steps_for_sound_are_stable_and_near_the_limit(cell, degree, count, stretch, shear):
    box = dg.Mesh.box(cell, count)
    matrix = np.array([[1, 0, 0], [shear, stretch, 0], [0, 0, 1]])[: box.dim, : box.dim]
    pairs = [(f"{x}min", f"{x}max") for x in "xyz"[: box.dim]]
    law = dg.ConservationLaw(
        box.mapped(lambda x: x @ matrix, 1).periodic(*pairs), degree, box.dim + 1,
        lambda u, n, x, t, d: d["wind"] * n[0] * u + np.stack([u[1:] @ n, *(u[0] * n)]),
        lambda u, n, x, t, d: 1 + abs(d["wind"] * n[0]), data={"wind": 0},
    )  # fmt: skip
    for wind, duration in itertools.product((0, 1), (0, 1e3)):
        own = law.with_data(wind=wind)
        states = own._law.states
        u = states.readable(own.project(lambda x: np.zeros(law.nfields)), "u")
        run = advancing.Run(own._law.stepper, u, 0, new_state=states.empty, timed=False, workers=1)
        z = laws.spectrum(own) * run._begin(duration, np.inf)
        share = laws.share_of_stable(z, lambda z, r=run: r._method.applied(1, z.__mul__, 1))
        assert (0.8 if box.dim == 2 else 0.7) < share < 1


@pytest.mark.parametrize(("method", "order"), [row[:2] for row in METHODS])
def test_the_order_conditions_hold_to_rounding(method, order):
    rows = []
    units = iter(np.eye(len(method.stages)))
    b = method.applied(np.zeros(len(method.stages)), lambda y: rows.append(y) or next(units), 1.0)
    a = np.array(rows)
    c = a.sum(axis=1)
    trees = [1 + 0 * c, 2 * c, 3 * c**2, 6 * a @ c]
    if order == 4:
        trees += [4 * c**3, 8 * c * (a @ c), 12 * a @ c**2, 24 * a @ a @ c]
    assert_allclose(trees @ b, 1, rtol=1e-13 if method is runge_kutta.RKF_8_4 else 2e-15)


@pytest.mark.compiled
def test_a_long_smooth_run_takes_fewer_stages_and_is_no_less_accurate(stages, monkeypatch):
    law = carried(ring(32), 3)
    u = law.project(sine)

    def count_and_error():
        stages.clear()
        error = law.norm(law.advance(u, 2), exact=sine)
        return len(stages), error

    long = count_and_error()
    monkeypatch.setattr(advancing, "may_take_long_steps", lambda stepper: False)
    usual = count_and_error()
    assert long[0] < 0.86 * usual[0]
    assert long[1] <= usual[1]


@pytest.mark.compiled
def test_short_steps_take_the_method_with_fewer_stages(stages):
    law = carried(ring(32), 3)
    u = law.project(sine)
    law.advance(u, 1e-3)
    assert len(stages) == 1 + 9
    stages.clear()
    law.advance(u, 1, max_step=0.01)
    assert len(stages) == 1 + 100 * 9


def test_one_period_of_a_sine():
    law = carried(ring(8), 6)
    u = law.project(sine)
    assert law.norm(law.advance(u, 1), exact=sine) < 1e-6


@pytest.mark.compiled
@pytest.mark.parametrize("velocity", [1e-3, 0.0])
def test_a_source_sets_the_step(velocity):
    def source(u, x, t, d):
        return [-d["k"] * u[0] + d["a"] * np.cos(120 * np.pi * t), d["w"] * u[2], -d["w"] * u[1]]

    functions = lambda u, n, x, t, d: d["v"] * u * n, lambda u, n, x, t, d: d["v"]
    data = {"v": velocity, "k": 0, "w": 0, "a": 0}
    law = dg.ConservationLaw(ring(4), 1, 3, *functions, source=source, data=data)
    u = law.project(lambda x: [1, 0, 1])
    for changes, duration, expected in [
        ({"k": 1}, 10, [np.exp(-10), 0, 1]),
        ({"w": 100}, 5, [1, np.sin(500), np.cos(500)]),
        ({"a": 120 * np.pi}, 1 + 1 / 240, [2, 0, 1]),
        ({"k": 1e3, "a": 0}, 0.01, [np.exp(-10), 0, 1]),
    ]:
        assert_allclose(
            law.total(law.with_data(**changes).advance(u, duration, t=0)), expected, 1e-3
        )


@pytest.mark.compiled
def test_a_forcing_that_is_switched_on():
    law = carried(ring(4), 1, 0.0, source=lambda u, x, t: np.where(t > 0.3, 1.0, 0.0))
    assert law.total(law.advance(law.project(lambda x: 0), 1, t=0)) == pytest.approx(0.7, rel=1e-5)


@pytest.mark.compiled
def test_a_wave_that_enters_a_state_at_rest():
    inflow = {"xmin": lambda u, n, x, t: np.sin(np.pi * t), "xmax": lambda u, n, x, t: u}
    burgers = lambda u, n, x, t: u * u / 2 * n, lambda u, n, x, t: abs(u)
    law = dg.ConservationLaw(dg.Mesh.box("interval", 40), 2, 1, *burgers, boundaries=inflow)
    assert law.total(law.advance(law.project(lambda x: 0), 1, t=0)) == pytest.approx(0.25, rel=0.05)


@pytest.mark.compiled
def test_blast_waves_need_no_help():
    law, u, duration = tubes.tube("blast", 3)
    result = law.advance(u, duration)
    assert np.min(laws.positive(result.swapaxes(0, 1))) >= 0
    assert_allclose(law.total(result)[[0, 2]], law.total(u)[[0, 2]], rtol=1e-12)


def test_it_ends_exactly_and_keeps_to_max_step(stages):
    law = carried(ring(4), 1, source=lambda u, x, t: t)
    result = law.advance(law.project(lambda x: 0), 0.35, t=2, max_step=0.1)
    assert law.total(result) == pytest.approx((2.35**2 - 4) / 2, rel=1e-14)
    assert max(6 * stage.get("dt", 0) for stage in stages) <= 0.1 + 1e-15
    assert_array_equal(law.advance(result, 0, t=0), result)


@pytest.mark.compiled
def test_a_failure_has_the_last_good_state(stages):
    law = carried(ring(4), 1, source=lambda u, x, t: -1, positive=lambda u: u)
    u = law.project(lambda x: np.where(x < 0.5, 1, 1))
    with pytest.raises(dg.StepError, match=r"no further than t = 1\.99.*not admissible") as caught:
        law.advance(u, 5, t=1.0 - 1e-3, out=u)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.cell, error.element, error.place) == ("interval", 0, [0.125])
    assert error.t == pytest.approx(1.999, abs=1e-6)
    assert_allclose(error.state, 0, atol=1e-6)
    assert_allclose(u, 1)
    assert len(stages) < 5000


@pytest.mark.compiled
def test_a_solution_that_blows_up_is_named_soon(stages):
    law = carried(ring(4), 1, source=lambda u, x, t: u * u)
    with pytest.raises(dg.StepError, match="no further") as caught:
        law.advance(law.project(lambda x: 1), 2)
    assert caught.value.t == pytest.approx(1, abs=1e-3)
    assert len(stages) < 10_000


def test_an_interrupt_leaves_the_state_whole(monkeypatch):
    law = carried(ring(4), 1)
    u = law.project(sine)
    before, accept = u.copy(), advancing.Run._accept

    def interrupt(run):
        accept(run)
        if run.t > 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(advancing.Run, "_accept", interrupt)
    with pytest.raises(KeyboardInterrupt):
        law.advance(u, 1e9, out=u)
    assert_array_equal(u, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": -1}, "duration"),
        ({"duration": np.nan}, "duration"),
        ({"duration": np.inf}, "duration"),
        ({"t": "noon"}, "t must"),
        ({"max_step": 0}, "max_step"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        carried(ring(4), 1).advance(np.ones((4, 1, 2)), **{"duration": 1} | options)


def test_progress(capsys, monkeypatch):
    pytest.importorskip("tqdm")
    law = carried(ring(4), 1)
    law.advance(np.ones((4, 1, 2)), 0.3, progress=True)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        law.advance(np.ones((4, 1, 2)), 0.3, progress=True)


@pytest.mark.compiled
def test_a_stage_with_two_results_and_a_bound_is_the_same_for_any_workers(stages):
    mesh = meshes.unfriendly("triangle", 60, periodic=False)
    law = laws.euler(mesh, 2, source=lambda u, x, t: -u)
    u = laws.state(law)["triangle"]
    one = law.advance(u, 2e-3)
    first = list(stages)
    assert any("kept" in stage for stage in first)
    law = laws.euler(mesh, 2, source=lambda u, x, t: -u)
    stages.clear()
    law.advance(u, 0)
    tracemalloc.start()
    law.advance(u, 2e-3, out=u, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert stages == first
    assert_array_equal(u, one)
    assert peak < 4.5 * u.nbytes


@pytest.mark.compiled
@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_a_mesh_that_is_affine_but_for_a_hair_runs_as_an_affine_one(cell):
    box = meshes.unfriendly(cell, 3, periodic=False)
    shaken = box.mapped(lambda x: x + 4e-12 * np.sin(99 * x.prod(axis=-1, keepdims=True)), 1)
    law = laws.euler(shaken.periodic(*((f"{x}min", f"{x}max") for x in "xyz"[: box.dim])), 1)
    assert all(block.scheme.affine for block in law._law.runner.blocks)
    assert law.norm(law.rate(laws.state(law, noise=0))).max() < 1e-13
    assert np.abs(law.total(law.rate(laws.state(law)))).max() < 1e-14


@pytest.mark.parametrize("degree", cases([(3,)], [(2,), (4,)]))
def test_the_short_rule_on_tetrahedra_is_as_exact(degree):
    (degree,) = np.ravel(degree).tolist()
    mesh = meshes.unfriendly("tetrahedron", 2)
    functions = lambda u, n, x, t: u * (n @ [1, 2, 3]), lambda u, n, x, t: 4
    short, collapsed = (
        dg.ConservationLaw(mesh, degree, 1, *functions, source=lambda u, x, t: u * x[0], npoints=n)
        for n in (None, degree + 1)
    )
    assert short._law.runner.blocks[0].scheme.at.npoints < 0.6 * (degree + 1) ** 3
    u = np.random.default_rng(0).random((48, 1, meshes.ndofs(degree, "tetrahedron")))
    assert_allclose(short.rate(u), collapsed.rate(u), atol=1e-10)
