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
    whole, results = dg.Mesh.box("interval", 2).periodic(("xmin", "xmax")), []
    for mesh in (whole, whole.distribute(COMM)):
        numbers = mesh.numbers["interval"]
        data = {"a": 1.0 + numbers, "b": np.arange(4.0).reshape(2, 2)[numbers]}
        law = dg.ConservationLaw(
            mesh,
            0,
            1,
            lambda u, n, x, t, d: d["a"] * d["b"] * u * n,
            lambda u, n, x, t, d: d["a"],
            data=data,
        )
        results.append(law.with_data(a=3.0 - numbers).rate(1.0 + numbers[:, None, None]))
    assert_allclose(results[1], results[0][numbers])


same_as_serial(meshes.unfriendly("interval", 2), 1)  # with three ranks, one has no element
data_cross_ranks()
if COMM.size == 3:
    same_as_serial(meshes.unfriendly("mixed3", 3), 1)
part, law, u = same_as_serial(meshes.unfriendly("mixed", 6, 2), 2)
part.write(FOLDER / "u.vtu", {"x": {cell: v[..., 0] for cell, v in part.vertices.items()}}, time=2)
errors_reach_every_rank(part, law, u)
print("done")
