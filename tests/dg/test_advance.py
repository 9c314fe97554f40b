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
from numba_bernstein._law.stepper import Stepper
from numba_bernstein._law.stepping.norm import ErrorNorm
from numba_bernstein._law.stepping.tableaus import EXPLICIT_STEPS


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


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("cell", "degree"),
    cases([("interval", 3), ("triangle", 2)], list(itertools.product(exact.DIMS, (0, 1, 4)))),
)
def test_the_safe_step_is_stable_for_any_dissipation(cell, degree):
    def along(n, d):
        return n @ [d["a"], d["b"], d["c"]][: len(n)]

    def riemann(a, b, n, x, t, d, _):
        return (along(n, d) * (a + b) - d["upwinding"] * abs(along(n, d)) * (b - a)) / 2

    dim = exact.DIMS[cell]
    box = dg.Mesh.box(cell, {0: (8, 4, 4), 1: (8, 4, 2), 4: (8, 2, 1)}.get(degree, (8, 4))[dim - 1])
    law = dg.ConservationLaw(
        box.periodic(*((f"{x}min", f"{x}max") for x in "xyz"[:dim])), degree, 1,
        lambda u, n, x, t, d: u * along(n, d), lambda u, n, x, t, d: abs(along(n, d)),
        riemann=riemann, data={"a": 0, "b": 0, "c": 0, "upwinding": 1},
    )  # fmt: skip
    for velocity, upwinding in itertools.product([(1, 0, 0), (0.6, -0.5, 0.7)], (0, 0.3, 1)):
        own = law.with_data(upwinding=upwinding, **dict(zip("abc", velocity, strict=True)))
        step = EXPLICIT_STEPS.waves * own.time_step(own.project(lambda x: 0))
        share = laws.share_of_stable(laws.spectrum(own) * step, laws.ketchesons_growth)
        assert (0.1 if dim > 1 or not degree else 0.7) < share <= 1.005


@pytest.mark.compiled
def test_short_calls_take_no_more_stages_than_one_long_call(stages):
    law = carried(ring(32), 3)
    u = law.project(sine)
    law.advance(u, 1e-3)
    assert len(stages) == 10
    counts = []
    for ncalls in (1, 10):
        stages.clear()
        for _ in range(ncalls):
            u = law.advance(u, 1 / ncalls)
        counts.append(len(stages))
    assert counts[1] < 1.1 * counts[0]


@pytest.mark.compiled
def test_a_real_flow_goes_beyond_the_safe_step():
    def gust(x):
        bump = np.exp(-20 * ((x - 0.5) ** 2).sum(axis=-1, keepdims=True))
        return [1, 0.3, 0.3, 3] + bump * [0.3, 0.1, 0, 1]

    law = laws.euler(meshes.unfriendly("triangle", 6), 2, positive=None)
    u = law.project(gust)
    safe = EXPLICIT_STEPS.waves * law.time_step(u)
    times, states = zip(*((t, v.copy()) for t, v in law.steps(u, 1)), strict=True)
    assert np.median(np.diff(times)) > 1.3 * safe
    in_time = law.norm(states[-1] - law.advance(u, 1, max_step=safe / 2))
    assert in_time[0] < 0.2 * law.norm(u, exact=gust)[0]


@pytest.mark.compiled
@pytest.mark.parametrize("implicit", [False, True])
def test_steps_end_in_the_result_of_advance(implicit):
    law = carried(ring(8), 6)
    u = law.project(sine)
    for start in (u, law.pack(u), {"interval": u}):
        found = list(law.steps(start, 0.3, t=2, implicit=implicit))
        times, last = [t for t, _ in found], found[-1][1]
        assert type(last) is type(start)
        assert times == sorted(set(times)) and times[-1] == 2.3
        assert_array_equal(law.pack(last), law.pack(law.advance(u, 0.3, implicit=implicit)))
    for t, state in list(itertools.islice(law.steps(u, 1e30, max_step=0.01), 5)):
        assert law.norm(state, exact=lambda x, t=t: sine(x - t)) < 1e-6
    assert not list(law.steps(u, 0))
    with pytest.raises(ValueError, match="tolerance"):
        law.steps(u, 1, tolerance=0)


@pytest.mark.compiled
def test_the_error_in_time_follows_the_tolerance_in_any_units():
    def error(tolerance, size, length):
        mesh = dg.Mesh.box("interval", 8, 0, length).periodic(("xmin", "xmax"))
        law = carried(mesh, 6, source=lambda u, x, t: 40 * u * np.cos(40 * t / length) / length)
        u = law.advance(law.project(lambda x: size), length, t=0, tolerance=tolerance)
        return abs(u / size / np.exp(np.sin(40)) - 1).max()

    for tolerance in (1e-5, 1e-7, 1e-9):
        errors = [error(tolerance, *units) for units in [(1, 1), (1e-20, 2.0**20)]]
        assert tolerance / 1e4 < errors[0] < tolerance
        assert errors[1] == pytest.approx(errors[0], rel=0.01, abs=1e-11)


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
    before, accept = u.copy(), ErrorNorm.accept

    counts = itertools.count()

    def interrupt(method):
        accept(method)
        if next(counts) > 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(ErrorNorm, "accept", interrupt)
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
        ({"tolerance": 1}, "tolerance"),
        ({"implicit": "yes"}, "implicit"),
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
    assert any(stage["saved"] for stage in first)
    law = laws.euler(mesh, 2, source=lambda u, x, t: -u)
    stages.clear()
    law.advance(u, 0)
    tracemalloc.start()
    law.advance(u, 2e-3, out=u, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert stages == first
    assert_array_equal(u, one)
    assert peak < 5 * u.nbytes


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


@pytest.mark.compiled
@pytest.mark.parametrize(("width", "least", "most"), [(1e-9, 0.05, 0.25), (1, 0, 1e-4)])
def test_a_front_along_a_boundary_counts_as_an_error_in_space(width, least, most):
    mesh = dg.Mesh.box("triangle", 4)
    law = dg.ConservationLaw(
        mesh, 3, 1, lambda u, n, x, t, d: u * n[1], lambda u, n, *_: abs(n[1]), data={"w": width},
        boundaries=dict.fromkeys(
            mesh.boundaries, lambda u, n, x, t, d: np.tanh((x[0] - t) / d["w"]) / 2
        ),
    )  # fmt: skip
    state = law._law.stepper.states.split(np.zeros(32 * 10))
    norm = ErrorNorm(law._law.stepper, state, 0.4, None, implicit=False, workers=1)
    assert least <= norm.found.in_space[0] <= most
