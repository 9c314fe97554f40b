"""The rules for arrays, on every function that takes a batch."""

import os
import tracemalloc
from functools import partial

import exact
import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg

SOLVER = nbb.MassSolver(4)
MASS = exact.mass(4).astype(float)
INVERSE = exact.inverse(exact.mass(4)).astype(float)
LEGENDRE = np.array([exact.legendre(k, 4) for k in range(5)], dtype=float).T
POINTS = [0.0, 0.3, 0.9]


def on_cell(cell, degree):
    inverse = exact.inverse(exact.mass(degree, cell)).astype(float)
    return nbb.MassSolver(degree, cell).solve, inverse, {"out", "jacobian"}


# name: (function, its matrix, the options it takes)
LINEAR = {
    "solve": (nbb.solve, INVERSE, {"out", "jacobian"}),
    "dft": (partial(nbb.solve, method="dft"), INVERSE, {"out", "jacobian"}),
    "apply": (SOLVER.apply, MASS, {"out", "jacobian"}),
    "weighted": (partial(SOLVER.solve_weighted, weight=2), INVERSE / 2, {"out"}),
    "quadrilateral": on_cell("quadrilateral", (1, 2)),
    "hexahedron": on_cell("hexahedron", 1),
    "triangle": on_cell("triangle", 4),
    "tetrahedron": on_cell("tetrahedron", 1),
    "prism": on_cell("prism", 1),
    "interpolate": (nbb.interpolate, np.linalg.inv(nbb.basis(4, np.linspace(0, 1, 5))), {"out"}),
    "values": (dg.Evaluator(4, npoints=6).values, nbb.basis(4, nbb.quadrature(6)[0]), {"out"}),
    "elevate": (partial(nbb.elevate, degree=6), exact.elevation(4, 6).astype(float), {"out"}),
    "reduce": (
        partial(nbb.reduce_degree, degree=3),
        np.linalg.pinv(exact.elevation(3, 4).astype(float)),
        {"out"},
    ),
    "multiply_by_x": (nbb.multiply_by_x, np.diag(np.arange(1, 6) / 5, -1)[:, :5], {"out"}),
    "derivative": (nbb.derivative, 4 * np.diff(np.eye(5), axis=0), {"out"}),
    "to_legendre": (nbb.to_legendre, np.linalg.inv(LEGENDRE), set()),
    "from_legendre": (nbb.from_legendre, LEGENDRE, set()),
    "evaluate": (partial(nbb.evaluate, points=POINTS), nbb.basis(4, POINTS), set()),
}
FUNCTIONS = {name: entry[0] for name, entry in LINEAR.items()} | {"l2_norm": nbb.l2_norm}
SIZES = {name: entry[1].shape[1] for name, entry in LINEAR.items()} | {"l2_norm": 5}
DTYPES = ["f8"] * 6 + ["c16", "c16", "f4", "c8", "i8", "u1", "?"]


@st.composite
def laid_out(draw, values, writable=False):
    """The same values in memory of any order, steps, alignment and byte order."""
    if draw(st.booleans()):
        return values.copy(draw(st.sampled_from("CF")))
    order = draw(st.permutations(range(values.ndim)))
    steps = [draw(st.sampled_from([1, 1, 2, -1])) for _ in order]
    dtype = values.dtype.newbyteorder(draw(st.sampled_from("==S")))
    shape = [values.shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)]
    memory = np.zeros(int(np.prod(shape)) * dtype.itemsize + 8, np.uint8)
    array = np.ndarray(shape, dtype, memory, offset=draw(st.sampled_from([0, 0, 8, 1])))
    array = array[(*(slice(None, None, step) for step in steps), ...)].transpose(np.argsort(order))
    array[...] = values
    array.flags.writeable = writable or draw(st.booleans())
    return array


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(data=st.data())
def test_any_array_gives_the_same_answer(name, data):
    draw, generator = data.draw, np.random.default_rng(0)
    batch = tuple(draw(st.lists(st.sampled_from([0, 1, 2, 3, 3, 5, 8, 21]), max_size=3)))
    axis = draw(st.integers(0, len(batch)))
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    real, imaginary = generator.uniform(0, 9, (2, *batch, SIZES[name]))
    rows = (real + 1j * imaginary if dtype.kind == "c" else real).astype(dtype)
    if batch and batch[0] and draw(st.integers(0, 5)) == 0:
        rows = np.broadcast_to(rows[:1], rows.shape)
        b = np.moveaxis(rows, -1, axis)
    else:
        b = draw(laid_out(np.moveaxis(rows, -1, axis)))
    options, jacobian = {"axis": axis - draw(st.sampled_from([0, b.ndim]))}, np.ones(())
    _, matrix, takes = LINEAR.get(name, (None, None, {"jacobian"}))
    if "jacobian" in takes and draw(st.booleans()):
        jacobian = np.array(generator.uniform(1, 3, batch[: draw(st.integers(0, len(batch)))]))
        jacobian = jacobian.astype(draw(st.sampled_from(["f8", "f8", "f4", "i4"])))
        options["jacobian"] = draw(laid_out(jacobian))
    jacobian = np.broadcast_to(jacobian.T, batch[::-1]).T.astype(float)

    result_dtype = dtype if dtype.kind in "fc" else np.dtype(float)
    if name == "l2_norm":
        expected = np.sqrt(jacobian * (rows.conj() @ MASS * rows).sum(axis=-1).real)
        result_dtype = np.finfo(result_dtype).dtype
    else:
        factor = jacobian[..., None] ** (1 if name == "apply" else -1)
        expected = np.moveaxis(factor * (rows @ matrix.T), -1, axis)
    if "out" in takes and draw(st.booleans()):
        reusable = b.shape == expected.shape and dtype == result_dtype and b.flags.writeable
        fresh = laid_out(np.zeros(expected.shape, result_dtype), writable=True)
        options["out"] = b if reusable and draw(st.booleans()) else draw(fresh)

    original = b.copy()
    for _ in range(2):  # the second call takes the remembered route
        if options.get("out") is b:
            b[...] = original
        result = FUNCTIONS[name](b, **options)
        assert result is options.get("out", result)
        assert (result.shape, result.dtype.newbyteorder("=")) == (expected.shape, result_dtype)
        tolerance = 1e-11 if name == "dft" else 1e-12  # "dft" itself errs by 2e-12 at degree 4
        tolerance = tolerance if np.finfo(result_dtype).bits == 64 else 2e-7
        assert_allclose(result, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0))
    if options.get("out") is not b:
        assert_array_equal(b, original)


@pytest.mark.parametrize(
    ("shape", "axis", "jacobian_axes"),
    [
        ((1500, 3, 5), 2, 1),
        ((700, 7, 5), 2, 1),
        ((40, 40, 5), 2, 1),
        ((3000, 5), 1, 0),
        ((3001, 5), 1, 1),
        ((5, 3001), 0, 1),
        ((5, 1024, 3), 0, 1),
        ((3, 5, 1030), 1, 1),
        ((1001, 5, 2), 1, 1),
        ((1001, 5, 3), 1, 1),
        ((1001, 5, 3), 1, 2),
        ((2, 3, 9000, 5), 3, 2),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_large_batches_give_the_same_bits_on_every_route(shape, axis, jacobian_axes, dtype):
    generator = np.random.default_rng(0)
    b = generator.random(np.prod(shape) * np.dtype(dtype).itemsize // 8).view(dtype).reshape(shape)
    batch = shape[:axis] + shape[axis + 1 :]
    jacobian = generator.uniform(1, 2, batch[:jacobian_axes])
    direct = SOLVER.solve(b, jacobian=jacobian, axis=axis)
    swapped = b.astype(b.dtype.newbyteorder())
    assert_array_equal(SOLVER.solve(swapped, jacobian=jacobian, axis=axis), direct)
    expected = ((np.moveaxis(b, axis, -1) @ INVERSE).T / jacobian.T).T
    assert_allclose(np.moveaxis(direct, axis, -1), expected, atol=1e-12)


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 6, 13, 35, 70])
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_complex_rows_are_two_real_solves(degree):
    real, imaginary = np.random.default_rng(0).random((2, 2051, degree + 1))
    result = nbb.solve(real + 1j * imaginary)
    assert_array_equal(result.real, nbb.solve(real))
    assert_array_equal(result.imag, nbb.solve(imaginary))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("degree", [0, 4, 20])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.compiled
def test_arrays_beyond_the_cache_and_workers(degree, axis, dtype):
    count = 2**22 // (degree + 1) + 13
    b = np.random.default_rng(0).random((count, degree + 1)).astype(dtype)
    jacobian, solver = np.linspace(1, 2, count), nbb.MassSolver(degree)
    parts = (slice(start, start + 9000) for start in range(0, count, 9000))
    expected = np.vstack([solver.solve(b[part], jacobian=jacobian[part]) for part in parts])
    b, expected = (b, expected) if axis else (b.T.copy(), expected.T)
    memory = np.empty(b.nbytes + 8, np.uint8)
    for workers, offset in [(1, 0), (2, 0), (-1, 8)]:
        memory[:] = 0
        out = np.ndarray(b.shape, dtype, memory, offset)
        solver.solve(b, jacobian=jacobian, axis=axis, out=out, workers=workers)
        assert np.array_equal(out, expected)


def test_workers_on_the_buffered_route():
    b = np.random.default_rng(0).integers(9, size=(300_000, 5))
    assert_array_equal(SOLVER.solve(b, workers=2), SOLVER.solve(b))


@pytest.mark.parametrize("name", [name for name, entry in LINEAR.items() if "out" in entry[2]])
@pytest.mark.parametrize("shift", [-7, 0, 1, 40])
def test_partial_overlap(name, shift):
    function, matrix, _ = LINEAR[name]
    memory = np.random.default_rng(0).random(160_000)
    b, out = (
        np.ndarray((9000, size), float, memory, 8 * start)
        for size, start in zip(matrix.shape[::-1], (9, 9 + shift), strict=True)
    )
    expected = function(b, out=np.empty_like(out))
    assert_array_equal(function(b, out=out), expected)


def test_out_may_hold_the_jacobian_or_be_a_reversed_view():
    b, out = 1 + np.random.default_rng(0).random((2, 20_000, 5))
    jacobian = out.ravel()[:20_000]
    expected = SOLVER.solve(b, jacobian=jacobian)
    assert_array_equal(SOLVER.solve(b, jacobian=jacobian, out=out), expected)
    expected = SOLVER.solve(b)
    assert_array_equal(SOLVER.solve(b, out=b[::-1]), expected)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_numbers_stay_in_their_element(name, bad):
    b = np.random.default_rng(0).random((19, SIZES[name]))
    expected = FUNCTIONS[name](b)
    b[9, 1] = bad
    result = FUNCTIONS[name](b)
    assert not np.isfinite(result[9]).all()
    assert_array_equal(np.delete(result, 9, axis=0), np.delete(expected, 9, axis=0))


def test_lists_and_subclasses(tmp_path):
    b = np.random.default_rng(0).random((9, 5))
    b.tofile(tmp_path / "b")
    mapped = np.memmap(tmp_path / "b", float, "r", shape=b.shape)
    for same in (b.tolist(), mapped, np.ma.array(b, mask=False)):
        assert_array_equal(SOLVER.solve(same), SOLVER.solve(b))
    out = np.memmap(tmp_path / "out", float, "w+", shape=b.shape)
    assert SOLVER.solve(b, out=out) is out
    assert_array_equal(out, SOLVER.solve(b))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_other_contents_are_refused(name):
    ones = np.ones(SIZES[name])
    masked = np.ma.array(ones, mask=np.arange(len(ones)) == 1)
    cases = [(ones.astype(str), "strings"), (ones.astype(object), "object"), (masked, "masked")]
    cases += [([masked], "masked"), ([ones, [1]], "rectangular"), (1.0, "scalar")]
    cases += [(ones.astype(np.float16), "float16"), (np.ones((3, 0)), r"got shape \(3, 0\)")]
    if np.dtype(np.longdouble).itemsize > 8:
        cases.append((ones.astype(np.longdouble), "long double"))
    for value, message in cases:
        with pytest.raises((TypeError, ValueError), match=message):
            FUNCTIONS[name](value)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *(
            ({"jacobian": np.r_[np.ones(17), bad, -1, 1]}, ValueError, rf"jacobian\[17\] = {bad}")
            for bad in (0.0, -0.0, -2.0, np.nan, np.inf, 1e-310)
        ),
        ({"jacobian": 0.0}, ValueError, "positive and finite, got 0.0"),
        ({"jacobian": np.zeros(20, np.float32)}, ValueError, r"jacobian\[0\]"),
        ({"jacobian": np.ones(5)}, ValueError, r"\(20,\), got shape \(5,\)"),
        ({"jacobian": np.ones((20, 1))}, ValueError, r"got shape \(20, 1\)"),
        ({"jacobian": 1j}, TypeError, "real"),
        ({"axis": 0}, ValueError, r"5 coefficients along axis 0, got shape \(20, 5\).*axis=1"),
        ({"axis": 2}, ValueError, "axis 2 is out of bounds"),
        ({"axis": -1.0}, TypeError, "axis must be an integer"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": -10_000}, ValueError, "workers"),
        ({"workers": True}, TypeError, "workers"),
    ],
)
def test_errors_come_before_out_is_touched(options, error, message):
    b, out = np.ones((2, 20, 5))
    for good in (None, 1.0, np.ones(20)):  # so that this layout is a remembered one
        SOLVER.solve(b, jacobian=good, out=out)
    out[:] = 7
    with pytest.raises(error, match=message):
        SOLVER.solve(b, out=out, **options)
    assert (out == 7).all()


def test_wrong_out():
    b, frozen = np.ones((2, 4, 5))
    SOLVER.solve(b, out=frozen)
    frozen.flags.writeable = False
    for out, error, message in [
        (np.empty((5, 4)), ValueError, r"shape \(4, 5\), got \(5, 4\)"),
        (np.empty((4, 5), np.float32), TypeError, "float64, got float32"),
        (np.empty((4, 5), int), TypeError, "float64, got int"),
        (b.tolist(), TypeError, "got list"),
        (frozen, ValueError, "read-only"),
        (as_strided(np.empty(20), (4, 5), (0, 8)), ValueError, "overlap itself"),
        (as_strided(np.empty(20), (4, 5), (16, 8)), ValueError, "overlap itself"),
    ]:
        with pytest.raises(error, match=message):
            SOLVER.solve(b, out=out)


@pytest.mark.compiled
@pytest.mark.parametrize("layout", ["rows", "columns", "strided", "float32", "weighted"])
def test_extra_memory_does_not_grow_with_the_batch(layout):
    b, out, weight = np.ones((3, 10**6, 5), np.float32 if layout == "float32" else float)
    jacobian = weight.ravel()[: 10**6]
    call = {
        "columns": partial(SOLVER.solve, b.T, jacobian=jacobian, axis=0, out=out.T),
        "strided": partial(SOLVER.solve, b[::-1], jacobian=weight[:, 0], out=out),
        "weighted": partial(SOLVER.solve_weighted, b, weight, out=out),
    }.get(layout, partial(SOLVER.solve, b, jacobian=jacobian, out=out))
    call()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize("gap", [0, 16, 512, 520, 4080])
def test_columns_do_not_depend_on_where_out_lies(gap):
    """The loop runs backwards for some distances between the two arrays."""
    memory, jacobian = np.random.default_rng(0).random(8192), np.linspace(1, 2, 333)
    b, out = (np.ndarray((5, 333), float, memory, offset) for offset in (0, 16384 + gap))
    expected = SOLVER.solve(b.T.copy(), jacobian=jacobian).T
    assert_array_equal(SOLVER.solve(b, jacobian=jacobian, axis=0, out=out), expected)


def test_workers_are_as_in_scipy_fft(monkeypatch):
    b = np.random.default_rng(0).random((9, 5))
    expected = SOLVER.solve(b)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)  # pinned to one core
    for workers in (None, -2, -4):
        assert_array_equal(SOLVER.solve(b, workers=workers), expected)
    with scipy.fft.set_workers(2):
        assert_array_equal(SOLVER.solve(b, workers=None), expected)
    with pytest.raises(ValueError, match="from -1 to -4"):
        SOLVER.solve(b, workers=-5)


def test_containers_of_objects_are_named_with_the_way_out():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(np.ones((2, 5)), dtype="Float64")
    with pytest.raises(TypeError, match=r"pandas.DataFrame.*b.to_numpy\(dtype=float\)"):
        SOLVER.solve(frame)
    with pytest.raises(TypeError, match=r"scipy.csr_matrix.*b.toarray\(\)"):
        SOLVER.solve(scipy.sparse.csr_matrix(np.ones((2, 5))))


def test_a_mask_that_arrives_through_array_is_seen():
    class Variable:
        def __array__(self, dtype=None, copy=None):
            return np.ma.array(np.ones(5), mask=[0, 1, 0, 0, 0])

    for value in (Variable(), [Variable()]):
        with pytest.raises(ValueError, match="masked"):
            SOLVER.solve(value)
