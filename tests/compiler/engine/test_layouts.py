"""Views, float32 and shared geometry run where they lie, and give the bits of plain rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import numba_bernstein as nbb
from numba_bernstein._compiler import tuning
from numba_bernstein._compiler.engine import buffered, layouts

pytestmark = pytest.mark.compiled

SOLVERS = [nbb.MassSolver(2), nbb.MassSolver(3, "triangle"), nbb.MassSolver(6, "quadrilateral")]
# name: (the array's shape, with None for the coefficients; the view)
VIEWS = {
    "ghosts": ((43, 45, None), np.s_[1:-1, 1:-1]),
    "ghosts in 3D": ((2, 7, 8, 31, None), np.s_[:, 1:-1, 1:-1, 1:-1]),
    "ghosts in columns": ((None, 1503), np.s_[:, 1:-1]),
    "one field": ((1501, 3, None), np.s_[:, 1]),
    "two fields of three": ((801, 3, None), np.s_[:, :2]),
    "backwards": ((1501, None), np.s_[::-1]),
    "scattered": ((1501, None, 2), np.s_[..., 1]),
}


@pytest.fixture
def unbuffered(monkeypatch):
    monkeypatch.delattr(buffered, "run")


def random(shape, dtype=float):
    real, imaginary = np.random.default_rng(0).uniform(1, 2, (2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def by_plain_rows(function, array, axis, *per_row):
    rows = np.moveaxis(array, axis, -1)
    extras = [
        np.ascontiguousarray(extra).reshape(-1, *extra.shape[rows.ndim - 1 :]) for extra in per_row
    ]
    real, imaginary = (
        function(np.ascontiguousarray(part, float).reshape(-1, rows.shape[-1]), *extras)
        for part in (rows.real, rows.imag)
    )
    result = real + 1j * imaginary if array.dtype.kind == "c" else real
    return np.moveaxis(result.reshape(rows.shape), -1, axis).astype(array.dtype)


@pytest.mark.usefixtures("unbuffered")
@pytest.mark.parametrize("name", VIEWS)
@pytest.mark.parametrize(
    ("solver", "dtype"), [*zip(SOLVERS, "Ffd", strict=True), (SOLVERS[0], "d")]
)
def test_views(name, solver, dtype):
    shape, view = VIEWS[name]
    axis, whole = shape.index(None), random([length or solver.ndofs for length in shape], dtype)
    b = whole[view]
    axis -= name == "one field"
    jacobian = random(b.shape[:axis] + b.shape[axis + 1 :])
    expected = whole.copy()
    expected[view] = by_plain_rows(lambda b, j: solver.solve(b, jacobian=j), b, axis, jacobian)
    solver.solve(b, jacobian=jacobian, axis=axis, out=b)
    assert_array_equal(whole, expected)


@pytest.mark.usefixtures("unbuffered")
@pytest.mark.parametrize("dtype", "dD")
def test_shared_jacobians_and_weights(dtype):
    solver = SOLVERS[1]
    b, weight = random((3, 301, 10), dtype), random((301, 16))
    for jacobian in (
        np.broadcast_to(weight[:, 0], (3, 301)),
        np.broadcast_to(weight[:3, :1], (3, 301)),
    ):
        expected = by_plain_rows(lambda b, j: solver.solve(b, jacobian=j), b, -1, jacobian)
        assert_array_equal(solver.solve(b, jacobian=jacobian), expected)
    expected = by_plain_rows(solver.solve_weighted, b, -1, np.broadcast_to(weight, (3, 301, 16)))
    assert_array_equal(solver.solve_weighted(b, weight), expected)
    by_element = np.ascontiguousarray(b.swapaxes(0, 1))
    assert_array_equal(solver.solve_weighted(by_element, weight[:, None]), expected.swapaxes(0, 1))


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(data=st.data())
def test_any_slices_of_a_large_array(data):
    draw, solver = data.draw, SOLVERS[0]
    cuts = st.sampled_from([np.s_[:], np.s_[:], np.s_[1:], np.s_[1:-1], np.s_[::2], np.s_[::-1]])
    shape = draw(st.permutations([draw(st.integers(3, 19)), draw(st.integers(3, 9)), 301]))
    axis, dtype = draw(st.integers(0, 3)), draw(st.sampled_from("ddf"))
    view = [draw(cuts) for _ in shape]
    shape.insert(axis, 3)
    view.insert(axis, np.s_[:])
    b = random(shape, dtype)[*view]
    batch = b.shape[:axis] + b.shape[axis + 1 :]
    jacobian = random(batch[: draw(st.integers(0, 3))])
    spread = np.broadcast_to(jacobian.T, batch[::-1]).T
    expected = by_plain_rows(lambda b, j: solver.solve(b, jacobian=j), b, axis, spread)
    out = draw(st.sampled_from([None, b]))
    assert_array_equal(solver.solve(b, jacobian=jacobian, axis=axis, out=out), expected)


@pytest.mark.parametrize(
    ("solver", "dtype"), [*zip(SOLVERS, "fdf", strict=True), (SOLVERS[2], "D")]
)
def test_streaming_into_rows_of_any_alignment(solver, dtype, monkeypatch):
    monkeypatch.setattr(tuning, "STREAMED", 0)
    b = random((17, 403, solver.ndofs), dtype)
    for start, workers in ((0, 1), (1, 2), (2, 1), (3, 1)):
        out, view = np.zeros_like(b), np.s_[:, start:-1]
        solver.solve(b[view], out=out[view], workers=workers)
        expected = np.zeros_like(b)
        expected[view] = by_plain_rows(solver.solve, b[view].copy(), -1)
        assert_array_equal(out, expected)


def test_a_remembered_route_does_not_stream_into_a_misaligned_out(monkeypatch):
    traffics, traffic = [], layouts._traffic
    monkeypatch.setattr(
        layouts, "_traffic", lambda *a: traffics.append(traffic(*a)) or traffics[-1]
    )
    b, memory = np.ones((2**21, 2)), np.zeros(2**22 + 1)
    for start in (0, 1):
        nbb.solve(b, out=memory[start:][: b.size].reshape(b.shape))
    assert traffics == ["streamed", "prefetched"]
