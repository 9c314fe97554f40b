"""Run by test_ranks.py under mpiexec. Each rank compares its part with its own serial run."""

import sys
from pathlib import Path

import laws
import meshes
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg

COMM, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])


def own(part, field):
    if not isinstance(field, dict):
        field = dict.fromkeys(part.numbers, field)
    return {cell: field[cell][numbers] for cell, numbers in part.numbers.items()}


def same_as_serial(whole, degree):
    part = whole.distribute(COMM)
    assert (part.cells, list(part.boundaries)) == (whole.cells, list(whole.boundaries))
    for cell, numbers in whole.numbers.items():
        assert_array_equal(np.sort(np.concatenate(COMM.allgather(part.numbers[cell]))), numbers)
    serial, law = laws.euler(whole, degree), laws.euler(part, degree)
    expected = laws.state(serial)
    u = own(part, expected)
    assert law.npoints == serial.npoints
    for _ in range(20):
        dt = law.time_step(u)
        assert dt == pytest.approx(serial.time_step(expected), rel=1e-12)
        law.step(u, dt, out=u)
        serial.step(expected, dt, out=expected)
    assert_allclose(law.pack(u), law.pack(own(part, expected)), atol=1e-12)
    assert_allclose(
        [law.total(u), law.norm(u)], [serial.total(expected), serial.norm(expected)], atol=1e-13
    )
    assert_allclose(
        law.total(
            law.project(
                lambda x: np.ones((*x.shape[:2], law.nfields)) * np.r_[[1] * (law.nfields - 1), 9]
            )
        )[0],
        serial.total(laws.state(serial, 0))[0],
    )

    evaluators = {cell: dg.Evaluator(degree, cell) for cell in whole.cells}
    faces, all_faces = dg.Faces(part, evaluators), dg.Faces(whole, evaluators)
    for cell, traces in faces.outer(own(part, expected)).items():
        assert_array_equal(traces, own(part, all_faces.outer(expected))[cell])
        assert_array_equal(faces.boundary[cell], own(part, all_faces.boundary)[cell])
    assert (
        COMM.allreduce(sum((n == -2).sum() for n in faces.neighbours.values())) > 0
        or COMM.size == 1
    )
    points = np.random.default_rng(COMM.rank).random((9, whole.dim)).squeeze()
    assert_allclose(part.sample(u, points), whole.sample(expected, points), atol=1e-11)
    return part, law, u


def errors_reach_every_rank(part, law, u):
    last = COMM.rank == COMM.size - 1
    with pytest.raises(ValueError, match="must have the shape"):
        law.rate({cell: array[:, last:] for cell, array in u.items()})
    if COMM.size > 1:
        with pytest.raises(ValueError, match="every rank must give the same degree"):
            laws.euler(part, 1 + last)
        faces = dg.Faces(part, {cell: dg.Evaluator(law.degree, cell) for cell in part.cells})
        with pytest.raises(ValueError, match="every rank must give the same fields"):
            faces.outer({cell: array[:, last:] for cell, array in u.items()})
    with pytest.raises(FileNotFoundError):
        part.write(FOLDER / ("missing" if last else "") / "never.vtu")
    assert not list(FOLDER.glob("never*"))
    for array in u.values():
        array[:1, 0] *= -1 if last else 1
    before = law.pack(u)
    for method in (law.limit, law.time_step, lambda u: law.step(u, 1e-3, out=u)):
        with pytest.raises(ValueError, match="element"):
            method(u)
    assert_array_equal(law.pack(u), before)


def data_cross_ranks():
    whole = dg.Mesh.box("interval", 2).periodic(("xmin", "xmax"))
    results = []
    for mesh in (whole, whole.distribute(COMM)):
        numbers = mesh.numbers["interval"]
        law = dg.ConservationLaw(
            mesh,
            0,
            1,
            lambda u, n, x, t, d: d["a"] * d["b"] * u * n,
            lambda u, n, x, t, d: d["a"],
            riemann=lambda a, b, n, x, t, d, e: (d["a"] * d["b"] * a + e["a"] * e["b"] * b) * n,
            data={"a": 1.0 + numbers, "b": np.arange(4.0).reshape(2, 2)[numbers]},
        )
        results.append(law.with_data(a=3.0 - numbers).rate(1.0 + numbers[:, None, None]))
    assert_allclose(results[1], results[0][numbers])


def viscous_blast(mesh):
    insulated = dict.fromkeys(mesh.boundaries, lambda u, g, n, x, t: 0 * g)
    diffusion = laws.viscosity(1e-3, boundary_fluxes=insulated)
    return laws.euler(mesh, 2, shock_capturing=True, diffusion=diffusion)


def a_whole_run_and_a_restart(whole):
    """Its first half on all ranks and its second on one, beside both on one."""
    part = whole.distribute(COMM)
    serial, law = viscous_blast(whole), viscous_blast(part)
    start = serial.project(lambda x: np.where(x[..., :1] < 0.5, [1, 0, 0, 2.5], [0.2, 0, 0, 0.3]))
    expected = serial.advance(start, 0.02)
    u = law.advance(own(part, start), 0.02)
    assert_allclose(law.pack(u), law.pack(own(part, expected)), atol=1e-12)
    for name in whole.boundaries:
        assert_allclose(law.outflow(u, name), serial.outflow(expected, name), atol=1e-12)
    results = [
        each.derive(lambda u, du, x, t: du[2, 0], v) for each, v in ((law, u), (serial, expected))
    ]
    assert law.norm(results[0]) == pytest.approx(serial.norm(results[1]))
    assert_allclose(
        law.norm(u, lambda x: [1, 0, 0, 2]), serial.norm(expected, lambda x: [1, 0, 0, 2])
    )
    for t in (0, 0.02):
        part.write(FOLDER / "run.pvd", {"u": u}, time=t)
    saved = part.gather(u)
    assert (saved is None) == (COMM.rank > 0)
    if saved is not None:
        ends = [serial.pack(serial.advance(state, 0.02)) for state in (saved, expected)]
        assert_allclose(*ends, atol=1e-11)


def a_long_run_with_shared_fluxes():
    whole = dg.Mesh.box("quadrilateral", (256, 8), upper=(32, 1)).periodic(("xmin", "xmax"))
    part = whole.distribute(COMM)
    serial, law = laws.euler(whole, 1), laws.euler(part, 1)
    assert COMM.allreduce(sum(block.scheme.sharing for block in law._law.runner.blocks))
    start = laws.state(serial)
    expected = own(part, serial.advance(start, 1))
    assert_allclose(law.pack(law.advance(own(part, start), 1)), law.pack(expected), atol=1e-12)


def every_term_and_the_solvers(whole):
    part = whole.distribute(COMM)
    serial, law = laws.with_every_term(whole, 1), laws.with_every_term(part, 1)
    start, direction = laws.state(serial), laws.state(serial, seed=1)
    u = own(part, start)
    for results in (
        [each.rate(v, t=0.3) for each, v in ((law, u), (serial, start))],
        [
            each.unpack(each.linearized(v, t=0.3) @ each.pack(w))
            for each, v, w in ((law, u, own(part, direction)), (serial, start, direction))
        ],
    ):
        assert_allclose(law.pack(results[0]), law.pack(own(part, results[1])), atol=1e-9)

    for part in (
        whole.refined().refined().distribute(COMM),
        dg.Mesh.box("interval", 2).distribute(COMM),
    ):
        law = insulated(part, COMM.rank == COMM.size - 1)
        u = law.project(mode(0))
        for implicit, duration in (False, 1e-3), (True, 0.1):
            times, states = zip(*law.steps(u, duration, t=0, implicit=implicit), strict=True)
            assert len(set(COMM.allgather(times))) == 1
            assert law.norm(states[-1], exact=mode(duration)) < (1e-4 if part.dim > 1 else 1e-2)
            assert law.total(states[-1]) == pytest.approx(law.total(u), rel=1e-11)


def insulated(mesh, uses_time=False):
    """Its use of the time changes nothing."""
    closed = dict.fromkeys(mesh.boundaries, lambda u, g, n, x, t: 1e-300 * t if uses_time else 0)
    diffusion = dg.Diffusion(laws.fourier, laws.one, boundary_fluxes=closed)
    return dg.ConservationLaw(mesh, 2, 1, None, None, diffusion=diffusion)


def mode(t):
    return lambda x: (
        1 + np.exp(-(np.pi**2) * t) * np.cos(np.pi * x.reshape(*x.shape[:2], -1)[..., 0])
    )


def a_family_of_steady_states_and_a_transmissive_end():
    part = dg.Mesh.box("interval", 2).distribute(COMM)
    closed = dict.fromkeys(part.boundaries, lambda u, *_: 0 * u)
    law = dg.ConservationLaw(
        part, 2, 2, lambda u, n, *_: u * n, lambda *_: 1,
        source=lambda u, x, t: [-u[0] * u[1], -u[1] * np.exp(-(u[1] ** 2) / 1e9)],
        boundaries=dict.fromkeys(part.boundaries, lambda u, *_: u),
        diffusion=dg.Diffusion(laws.fourier, laws.one, boundary_fluxes=closed),
    )  # fmt: skip
    u = law.steady(law.project(lambda x: [1, 1]))
    assert_allclose(law.total(u), [np.exp(-1), 0], atol=1e-4)


def a_steady_state_takes_hardly_more_iterations(whole):
    counts = []
    for law in map(insulated, (whole, whole.distribute(COMM))):
        start = law.project(mode(0))
        u, count = laws.steady_and_its_iterations(law, start)
        assert_allclose(law.pack(u), law.total(start)[0], rtol=1e-8)
        counts.append(count)
    assert counts[1] <= 1.5 * counts[0]


def a_series_leaves_a_file_with_the_name_of_a_piece(part):
    if COMM.rank == 0:
        (FOLDER / "mine_0000_0.vtu").write_text("the user's")
    part.write(FOLDER / "mine.pvd", time=0)
    assert (FOLDER / "mine_0000_0.vtu").read_text() == "the user's"


def disagreements_are_errors(part, law, u):
    last = COMM.rank == COMM.size - 1
    with pytest.raises(ValueError, match="every rank must give the same dt"):
        law.step(u, 1e-4 * (1 + last))
    with pytest.raises(ValueError, match="every rank must give the same duration"):
        law.advance(u, 1e-4 * (1 + last))
    with pytest.raises(ValueError, match="every rank must give the same mesh"):
        dg.Mesh.box("triangle", 3, upper=1 + last).distribute(COMM)
    with pytest.raises(ValueError, match="every rank must give the same"):
        part.write(FOLDER / "never.vtu", {"ab"[last]: u})
    with pytest.raises(ValueError, match="every rank must give the same call"):
        (law.total if last else law.norm)(u)
    derivative, vector = law.linearized(u), law.pack(u)
    with pytest.raises(ValueError, match="the vector must have"):
        derivative @ np.r_[vector, [0] * last]
    with pytest.raises(ValueError, match="every rank must give the same kind of number"):
        derivative @ (1j * vector if last else vector)
    with pytest.raises(ValueError, match="needs all ranks at once"):
        law.project(lambda x: part.sample(u, x))
    with pytest.raises(SystemExit):
        law.project(lambda x: sys.exit() if last else [1, 0, 0, 1])


def a_mesh_with_one_element():
    whole = dg.Mesh.box("triangle", 1)
    for _ in range(2100 if COMM.size == 2 else 1):  # MPICH has 2048 communicators
        whole.distribute(COMM)
    part = dg.Mesh.box("quadrilateral", 1).distribute(COMM).mapped(lambda x: 2 * x, 2)
    assert COMM.allreduce(part.vertices["quadrilateral"].sum()) == pytest.approx(18)


same_as_serial(meshes.unfriendly("interval", 2), 1)  # with three ranks, one has no element
data_cross_ranks()
if COMM.size == 3:
    same_as_serial(meshes.unfriendly("mixed3", 3), 1)
part, law, u = same_as_serial(meshes.unfriendly("mixed", 6, 2), 2)
part.write(FOLDER / "u.vtu", {"x": {cell: v[..., 0] for cell, v in part.vertices.items()}}, time=2)
a_whole_run_and_a_restart(meshes.unfriendly("mixed", 4, 2))
a_long_run_with_shared_fluxes()
a_mesh_with_one_element()
a_series_leaves_a_file_with_the_name_of_a_piece(part)
if COMM.size == 2:  # more ranks than cores wait long in each of the solvers' many sums
    every_term_and_the_solvers(meshes.unfriendly("triangle", 4, periodic=False))
    a_family_of_steady_states_and_a_transmissive_end()
if COMM.size > 1:
    a_steady_state_takes_hardly_more_iterations(dg.Mesh.box("interval", 2))
    a_steady_state_takes_hardly_more_iterations(
        meshes.unfriendly("triangle", 4, periodic=False).refined().refined()
    )
    disagreements_are_errors(part, law, u)
errors_reach_every_rank(part, law, u)
print("done")
