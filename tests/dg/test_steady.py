"""Steady states and implicit steps, against exact solutions."""

import tracemalloc
from types import SimpleNamespace

import laws
import meshes
import numpy as np
import pytest
import scipy.linalg
import tubes
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from test_steps import cooled_rod, reaction, ring, slowest_mode

from numba_bernstein import dg
from numba_bernstein._law.solving import coarse, memory, newton, preconditioner
from numba_bernstein._law.solving.krylov import gmres

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("length", [7, 40])
def test_gmres(length):
    generator = np.random.default_rng(0)
    matrix = 4 * np.eye(30) + generator.normal(size=(30, 30)) / 4
    right = generator.normal(size=30)
    work = np.empty((length + 1, 30))
    found = gmres(matrix.__matmul__, lambda x: x / 3, right, 1e-9, work, lambda x: x, nrounds=9)
    assert_allclose(found.x, scipy.linalg.solve(matrix, right), atol=1e-8)
    residual = np.linalg.norm(right - matrix @ found.x) / np.linalg.norm(right)
    assert 1e-11 < residual == pytest.approx(found.accuracy, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "degree", "count"),
    cases([("triangle", 2, 6)], [("mixed", 2, 6), ("tetrahedron", 1, 6), ("hexahedron", 2, 4)]),
)
def test_poissons_equation_has_the_full_order(kind, degree, count):
    def solution(x):
        return np.sin(2 * x.sum(axis=-1) + 1)

    errors = []
    for mesh in (meshes.unfriendly(kind, n, 2, periodic=False) for n in (count, 2 * count)):
        values = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: solution(x))
        law = dg.ConservationLaw(
            mesh, degree, 1, None, None, source=lambda u, x, t: 4 * len(x) * solution(x),
            diffusion=dg.Diffusion(laws.fourier, laws.one, boundary_values=values),
        )  # fmt: skip
        u = law.steady(law.project(lambda x: 0))
        errors.append(law.norm(u, exact=solution))
    assert np.log2(errors[0] / errors[1]) > degree + 0.7
    assert_array_equal(law.pack(law.steady(u)), law.pack(u))
    assert_array_equal(law.pack(law.steady(law.project(lambda x: 0), workers=2)), law.pack(u))


@pytest.mark.long
def test_couette_flow_keeps_its_mass():
    law, flow = laws.couette()
    start = law.project(lambda x: [law.total(law.project(flow))[0], 0, 0, 2.5])
    u = law.steady(start)
    assert law.total(u)[0] == pytest.approx(law.total(start)[0], rel=1e-13)
    assert law.norm(u, exact=flow).max() < 2e-6
    wall = law.on_boundary(u, "ymin")
    assert_allclose(wall.fluxes[:, 1:3], [[0.1, -1]] * len(wall.weights), rtol=1e-3)
    assert_allclose(laws.pressure(wall.states.T), 1, rtol=1e-5)


@pytest.mark.long
def test_the_friction_of_a_plate_with_and_without_shock_capturing():
    plain, stream = laws.plate()
    u = plain.steady(plain.project(lambda x: stream))
    assert_allclose(laws.friction(plain, u), 1, atol=0.01)
    for sensor in None, laws.positive:
        law, _ = laws.plate(shock_capturing=True, sensor=sensor)
        assert_allclose(laws.friction(law, law.steady(u)), laws.friction(plain, u), atol=0.01)


def test_a_shock_stands_where_its_total_puts_it():
    """Burgers' flow comes in from both ends."""
    ends = {"xmin": lambda *_: 1, "xmax": lambda *_: -1}
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", 21), 2, 1, lambda u, n, x, t: u * u / 2 * n, lambda u, *_: abs(u),
        boundaries=ends, shock_capturing=True, positive=lambda u: (1.5 - u, 1.5 + u),
    )  # fmt: skip
    u = law.steady(law.project(lambda x: 1 - 2 * x), tolerance=1e-8)
    assert_allclose(law.mesh.sample(u[:, 0], [0.1, 0.35, 0.65]), [1, 1, -1], atol=1e-2)


@pytest.mark.parametrize("start", [1e-6, 0.01, 3])
def test_it_finds_the_state_that_is_reached(start):
    law = reaction(lambda u, x, t: u * (1 - u))
    assert_allclose(law.steady(law.project(lambda x: start)), 1, rtol=1e-9)


def test_a_state_that_decays_to_nothing():
    law = cooled_rod(8, 2).with_data(robin=1)
    assert abs(law.steady(law.project(lambda x: 1))).max() < 1e-8


def test_no_steady_state_is_an_error_that_leaves_the_arrays_whole(capsys):
    law = reaction(lambda u, x, t: 1 + x[0])
    u = law.project(lambda x: 1)
    with pytest.raises(dg.StepError, match=r"a total changes .* largest in element 3") as caught:
        law.steady(u, out=u, progress=True)
    assert caught.value.state.shape == u.shape
    assert_allclose(u, 1)
    assert "correction" in capsys.readouterr().err


def test_an_interrupt_leaves_the_state_whole(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    law = cooled_rod(8, 2).with_data(robin=1)
    u = np.ones((8, 1, 3))
    monkeypatch.setattr(newton, "gmres", interrupt)
    for call in (law.steady, lambda u, out: law.advance(u, 1, implicit=True, out=out)):
        with pytest.raises(KeyboardInterrupt):
            call(u, out=u)
    assert_array_equal(u, 1)


@pytest.mark.parametrize(("cell", "count"), [("interval", 2000), ("triangle", 24)])
def test_the_memory_that_it_asks_for_is_what_it_takes(cell, count, monkeypatch):
    law = laws.poisson(dg.Mesh.box(cell, count))
    start = law.project(lambda x: 0)
    law.steady(start)
    tracemalloc.start()
    law.steady(start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "available", lambda: 0.95 * peak)
    with pytest.raises(MemoryError, match=r"need 0\.0.* GB, and 0\.0.* GB are free"):
        law.steady(start)
    monkeypatch.setattr(memory, "available", lambda: 2 * peak)
    law.steady(start)


def test_a_container_and_the_other_ranks_count(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CONTAINER", tmp_path)
    (tmp_path / "memory.stat").write_text("anon 300\nfile 900\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert memory.available() > 1e6
    (tmp_path / "memory.max").write_text("1000\n")
    assert memory.available() == 700
    memory.check_fits(SimpleNamespace(allgather=lambda own: [own, ("other", 400, 700)]), 400)
    with pytest.raises(MemoryError):
        memory.check_fits(SimpleNamespace(allgather=lambda own: [own, own]), 400)


@pytest.mark.parametrize(
    ("source", "start", "right"),
    [
        (lambda u, x, t: 81 - u**4, 3000, 3),
        (lambda u, x, t: 1e-7 * (1 - u), 0.5, 1),
        (lambda u, x, t: 1 - u * abs(u), 0, 1),
        (lambda u, x, t: 1e-20 - u, 1, 1e-20),
    ],
)
def test_a_source_sets_an_insulated_rod(source, start, right):
    diffusion = dg.Diffusion(laws.fourier, laws.one)
    law = dg.ConservationLaw(ring(20), 1, 1, None, None, diffusion=diffusion, source=source)
    assert_allclose(law.steady(law.project(lambda x: start)), right, rtol=1e-9)


def test_a_small_signal_on_a_large_background():
    """At the start its residual is far below the rounding of the diffusion."""
    ends = dict.fromkeys(["xmin", "xmax"], lambda *_: 1e5)
    diffusion = dg.Diffusion(laws.fourier, laws.one, boundary_values=ends)
    mesh = dg.Mesh.box("interval", 2000)
    law = dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=diffusion, source=lambda *_: 8e-5)
    assert mesh.sample(law.steady(law.project(lambda x: 1e5)), 0.5) - 1e5 == pytest.approx(
        1e-5, 1e-3
    )


def test_a_heated_rod_without_a_loss_has_no_steady_state():
    diffusion = dg.Diffusion(laws.fourier, laws.one)
    law = dg.ConservationLaw(ring(20), 1, 1, None, None, diffusion=diffusion, source=laws.one)
    with pytest.raises(dg.StepError, match="a total changes"):
        law.steady(law.project(lambda x: 1e5 + np.sin(2 * np.pi * x)))


def test_stiff_kinetics_keep_each_elements_own_total():
    def source(u, x, t):
        slow, middle, fast, back = 0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] ** 2, 1e-3 * u[2]
        return [middle - slow + back, slow - middle - fast, fast - back]

    law = reaction(source, 3)
    start = law.project(lambda x: np.ceil(4 * x[..., None]) * [1, 0, 0])
    for u, first in zip(law.steady(start), start, strict=True):
        options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-20}
        right = solve_ivp(lambda t, y: source(y, 0, t), (0, 1e8), first[:, 0], **options).y[:, -1]
        assert_allclose(u.T, [right, right], rtol=1e-7)


def test_a_boundary_with_a_flux_has_no_path():
    """Heat in a ball, whose 2 / r has no value at the middle."""
    diffusion = dg.Diffusion(
        laws.fourier, laws.one, boundary_values={"xmax": lambda *_: 0},
        boundary_fluxes={"xmin": laws.insulated},
    )  # fmt: skip
    law = dg.ConservationLaw(
        dg.Mesh.box("interval", 4), 2, 1, None, lambda *_: 0, source=lambda *_: 6,
        diffusion=diffusion, nonconservative=lambda u, du, x, t: -2 * du[:, 0] / x[0],
        boundary_fluxes=dict.fromkeys(["xmin", "xmax"], lambda *_: 0),
    )  # fmt: skip
    assert law.norm(law.steady(law.project(lambda x: 0)), exact=lambda x: 1 - x * x) < 1e-9


@pytest.mark.long
def test_thin_cells_take_all_blocks_and_then_whole_factors(monkeypatch):
    taken, choices = [], preconditioner.choices
    noting = lambda *arguments: (taken.append(each) or each for each in choices(*arguments))  # noqa: E731
    monkeypatch.setattr(preconditioner, "choices", noting)
    for cell, counts, count in ("triangle", (24, 24), 2), ("tetrahedron", (5, 5, 5), 3):
        mesh = dg.Mesh.box(cell, counts, 0, (1, *[1] * (len(counts) - 2), 1e-3))
        ends = {"xmin": lambda *_: 0, "xmax": lambda *_: 1}
        sides = {name: laws.insulated for name in mesh.boundaries if name not in ends}
        heat = dg.Diffusion(laws.fourier, laws.one, boundary_values=ends, boundary_fluxes=sides)
        law = dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=heat)
        taken.clear()
        assert (
            abs(law.steady(law.project(lambda x: 0)) - law.project(lambda x: x[..., 0])).max()
            < 1e-8
        )
        assert len(taken) == count


@pytest.mark.parametrize("smooth", [True, False])
def test_heat_in_few_implicit_steps(smooth):
    law = cooled_rod(200, 3).with_data(robin=300)
    start = law.project(slowest_mode(300, 0) if smooth else lambda x: 1)
    steps = list(law.steps(start, 1, implicit=True))
    assert len(steps) < 100
    mode = law.project(slowest_mode(300, 0))
    amplitude = law.total(mode) / law.norm(mode) ** 2 if not smooth else 1
    assert law.norm(steps[-1][1] / amplitude, exact=slowest_mode(300, 1)) < 1e-5


def test_a_fast_reaction_keeps_its_totals():
    """Both species diffuse, and the first turns into the second: their sum only diffuses."""
    law = dg.ConservationLaw(
        ring(16), 3, 2, None, None, diffusion=dg.Diffusion(laws.fourier, laws.one),
        source=lambda u, x, t: 1e9 * (u[0] ** 2 - u[1]) * np.array([-1, 1]), positive=lambda u: u,
    )  # fmt: skip
    start = law.project(lambda x: (2 + np.sin(2 * np.pi * x[..., None])) * [1, 0])
    u = law.advance(start, 0.02, implicit=True)
    assert law.total(u).sum() == pytest.approx(2, rel=1e-11)
    decay = np.exp(-0.08 * np.pi**2)
    assert law.norm(u.sum(axis=1), exact=lambda x: 2 + decay * np.sin(2 * np.pi * x)) < 2e-5
    assert law.norm(law.derive(lambda u, du, x, t: u[0] ** 2 - u[1], u)) < 1e-5
    assert_allclose(law.steady(start), 1, rtol=1e-8)


def test_a_step_whose_iteration_fails_is_tried_again():
    """Robertson's reactions, with the values of Hairer and Wanner's test set."""

    def source(u, x, t):
        slow, middle, fast = 0.04 * u[0], 1e4 * u[1] * u[2], 3e7 * u[1] ** 2
        return [middle - slow, slow - middle - fast, fast]

    law = reaction(source, 3)
    u = law.advance(law.project(lambda x: [1, 0, 0]), 40, implicit=True, tolerance=1e-6)
    assert_allclose(law.total(u), [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-4)


@pytest.mark.long
def test_implicit_steps_capture_a_shock():
    law, u, duration = tubes.tube("sod", 3, shock_capturing=True)
    result = law.advance(u, duration, implicit=True)
    assert tubes.scores("sod", law, result)[0] < 4e-3
    assert law.total(result)[0] == pytest.approx(law.total(u)[0], rel=1e-10)


def test_insulated_heat_evens_out():
    mesh = dg.Mesh.box("triangle", 16)
    closed = dict.fromkeys(mesh.boundaries, laws.insulated)
    heat = dg.Diffusion(laws.fourier, laws.one, boundary_fluxes=closed)
    law = dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=heat)
    assert abs(law.steady(law.project(lambda x: 1 + np.cos(np.pi * x[..., 0]))) - 1).max() < 1e-9


@pytest.mark.long
def test_groups_of_elements_serve_as_the_coarse_level(monkeypatch):
    law = laws.poisson(meshes.unfriendly("triangle", 24, periodic=False))
    u, count = laws.steady_and_its_iterations(law, law.project(lambda x: 0))
    monkeypatch.setitem(coarse._MOST_UNKNOWNS, 2, 400)
    v, more = laws.steady_and_its_iterations(law, law.project(lambda x: 0))
    assert_allclose(v, u, atol=1e-9)
    assert count < more < 1.6 * count < 140
