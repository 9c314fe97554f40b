"""Operations passed into users' compiled functions."""

import contextlib
import functools
import gc
import pickle
import weakref

import meshes
import numba
import numpy as np
import pytest
from helpers import python, write_cached_user
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg


def random(*shape):
    return np.random.default_rng(0).uniform(1, 2, shape)


@numba.njit(parallel=True, fastmath=True)
def stage(operations, c, traces, values, slopes, on_faces, b, out):
    outer, to_values, to_slopes, face_values, moments, gradient_moments, face_moments, update = (
        operations
    )
    for block in numba.prange(len(c) // 12 + 2):  # with two fields, whole tiles or not
        first, stop = 12 * block - (block % 3 == 2), 12 * block + 12 - (block % 3 == 1)
        first = min(first, len(c))
        outer(c, traces[first:stop], first)
        to_values(c[first:stop], values[first:stop])
        to_slopes(c[first:stop], slopes[first:stop])
        face_values(traces[first:stop], on_faces[first:stop])
        moments(values[first:stop], b[first:stop])
        gradient_moments(slopes[first:stop], b[first:stop])
        face_moments(on_faces[first:stop], b[first:stop])
        update(b[first:stop], 0.5, c[first:stop], 2, out[first:stop], 3.0, out[first:stop], first)


@pytest.mark.long
def test_one_compilation_serves_every_cell_and_gives_the_bits_of_python():
    for cell, degree, method in [
        ("triangle", 3, "factored"),
        ("hexahedron", 1, "iterative"),
        ("interval", 2, ""),
    ]:
        evaluator, elements = dg.Evaluator(degree, cell, npoints=5), meshes.box(cell, 4)[0]
        faces, weight = dg.Faces(elements, evaluator), random(len(elements), len(evaluator.weights))
        options = (
            {"weight": weight, "npoints": 5, "method": method}
            if method
            else {"jacobian": weight[:, 0]}
        )
        mass, c = nbb.MeshMass(degree, cell, **options), random(len(elements), 2, evaluator.ndofs)
        traces, values, slopes = faces.outer(c), evaluator.values(c), evaluator.gradients(c)
        on_faces, b = evaluator.face_values(traces), evaluator.moments(values)
        evaluator.gradient_moments(slopes, out=b, add=True)
        evaluator.face_moments(on_faces, out=b, add=True)
        expected = [
            traces,
            values,
            slopes,
            on_faces,
            b,
            mass.update(b, 0.5, c, 2, np.ones_like(c), 3),
        ]

        plain = (
            faces.outer,
            evaluator.values,
            evaluator.gradients,
            evaluator.face_values,
            evaluator.moments,
        )
        adding = (
            nbb.compiled(f, add=True) for f in (evaluator.gradient_moments, evaluator.face_moments)
        )
        operations = (*map(nbb.compiled, plain), *adding, nbb.compiled(mass.update))
        for function in (stage, getattr(stage, "py_func", stage)):
            arrays = [np.ones_like(array) for array in expected]
            function(operations, c, *arrays)
            for array, wanted in zip(arrays, expected, strict=True):
                assert_array_equal(array, wanted)
    assert len(getattr(stage, "signatures", [1])) == 1


@numba.njit
def call(operation, *arguments):
    operation(*arguments)


MASS = nbb.MeshMass(2, weight=random(20, 3))
EVALUATOR = dg.Evaluator(2, npoints=4)
FACES = dg.Faces(np.arange(20)[:, None] + [0, 1], EVALUATOR)


def test_solve_apply_and_update_without_y():
    b, out = random(20, 3), np.zeros((9, 3))
    for operation in (MASS.solve, MASS.apply):
        call(nbb.compiled(operation), b[11:], out, 11)
        assert_array_equal(out, operation(b)[11:])
        call(nbb.compiled(operation), b[20:], out[9:], 20)
    call(nbb.compiled(MASS.update), b[3:12], 0.5, b[3:12], 1.0, None, 0.0, out, 3)
    assert_array_equal(out, MASS.update(b, 0.5, b)[3:12])


@pytest.mark.parametrize(
    ("function", "size", "options"),
    [
        (nbb.elevate, 4, {"from_degree": 3, "degree": 5}),
        (nbb.reduce_degree, 10, {"from_degree": 3, "degree": 1, "cell": "triangle"}),
        (nbb.multiply_by_x, 6, {"from_degree": (1, 2), "cell": "quad", "direction": 1}),
        (nbb.derivative, 1, {"from_degree": 0}),
        (nbb.derivative, 3, {"degree": 2}),
    ],
)
def test_changes_of_degree(function, size, options):
    operation, own = nbb.compiled(function, **options), dict(options)
    if "degree" not in own:
        own["degree"] = own.pop("from_degree")
    for shape in [(0,), (8,), (5, 3)]:
        expected = function(c := random(*shape, size), **own)
        call(operation, c, out := np.zeros_like(expected))
        assert_allclose(out, expected, atol=1e-14, rtol=0)


def test_degrees_that_cannot_be_compiled():
    for old, new, message in [(3, 4, "from 0 to 3"), (300, 299, "up to 255"), (60, 30, "kernels")]:
        with pytest.raises(ValueError, match=message):
            nbb.compiled(nbb.reduce_degree, from_degree=old, degree=new)


def test_a_solver_with_jacobians_and_fields():
    solver = nbb.MassSolver(4)
    for shape, jacobian in [((11, 3), random(11)), ((11, 3), 2.0), ((), 2.0), ((0, 3), random(0))]:
        b = random(*shape, 5)
        for solve in (functools.partial(call, nbb.compiled(solver.solve)), solver.kernel):
            solve(b, jacobian, out := np.zeros_like(b))
            assert_array_equal(out, solver.solve(b, jacobian=jacobian))
    with pytest.raises(ValueError, match="length 3 along axis 1"):
        solver.kernel(random(4, 3, 5), 1.0, random(4, 2, 5))


@pytest.mark.compiled
@pytest.mark.parametrize("bad", [1, 37])
def test_in_prange_every_row_is_solved_or_nan(bad):
    b, widths = np.ones((3, 40, 5)), np.ones(40)
    widths[bad] = 0
    with contextlib.suppress(SystemError, ValueError):  # if the exception comes through
        in_prange(nbb.compiled(SOLVER.solve), *b, widths)
    assert_array_equal(b[:, bad], np.nan)
    others = np.delete(b, bad, axis=1)
    assert_allclose(others, 5)


SOLVER = nbb.MassSolver(4)
KERNEL = SOLVER.kernel


@numba.njit(parallel=True)
def in_prange(solve, a, b, c, widths):
    for e in numba.prange(len(a)):
        KERNEL(a[e], widths[e], a[e])
        solve(b[e], widths[e], b[e])
        nbb.kernels.elevate(a[e, : 2 * int(widths[e])], c[e])


@pytest.mark.long
def test_enforce_bounds():
    limit, c = nbb.compiled(nbb.enforce_bounds, degree=2, cell="triangle"), random(9, 2, 6)
    upper = c.mean(axis=2).max(axis=1) + 0.1
    for bounds in [(1.2, None), (1, upper)]:
        out = np.zeros_like(c)
        call(limit, c, *bounds, out)
        assert_array_equal(out, nbb.enforce_bounds(c, *bounds, cell="triangle"))
    upper[4], before = 1.01, c.copy()
    with pytest.raises(ValueError, match="mean of element 4"):
        call(limit, c, 1, upper, c)
    assert_array_equal(c, before if numba.config.DISABLE_JIT else np.nan)


@pytest.mark.parametrize(
    ("operation", "shape", "rest", "error"),
    [
        (MASS.solve, (9, 4), [0], ValueError),
        (MASS.solve, (8, 3), [0], ValueError),
        (MASS.solve, (9, 3), [12], IndexError),
        (MASS.solve, (9, 3), [-1], IndexError),
        (EVALUATOR.moments, (9, 3), [], ValueError),
        (EVALUATOR.gradient_moments, (9, 2, 2), [], ValueError),
        (FACES.outer, (20, 3), [0], ValueError),
        (FACES.outer, (19, 3), [0], ValueError),
    ],
)
def test_errors_leave_nan_in_out_and_nothing_beside_it(operation, shape, rest, error):
    room = np.zeros((11, 3))
    out = room[1:-1]
    with pytest.raises(error, match=r"expects|must"):
        call(nbb.compiled(operation), np.ones(shape), out, *rest)
    assert_array_equal(out, 0 if numba.config.DISABLE_JIT else np.nan)
    assert not room[[0, -1]].any()


@pytest.mark.compiled
def test_arrays_that_are_refused():
    solve, b = nbb.compiled(MASS.solve), np.ones((20, 3))
    with pytest.raises(ValueError, match="clear of its inputs"):
        call(solve, b[:9], b[1:10], 0)
    for wrong in (b.astype("f"), np.asfortranarray(b)):
        with pytest.raises(numba.TypingError, match="C-contiguous float64"):
            call(solve, wrong, b, 0)
    with pytest.raises(numba.TypingError, match="writable"):
        call(solve, b, np.frombuffer(b.tobytes()).reshape(20, 3), 0)
    with pytest.raises(numba.TypingError, match="as an argument"):
        numba.njit(lambda b: solve(b, b, 0))(b)


def test_what_cannot_be_compiled():
    for operation, options, message in [
        (nbb.MassSolver(1).apply, {}, "only solve"),
        (nbb.elevate, {"degree": 3}, "needs from_degree="),
        (nbb.derivative, {}, "needs from_degree="),
        (nbb.elevate, {"from_degree": 2, "degree": 3, "axis": 0}, "no option axis"),
        (MASS, {}, "such as mass.solve"),
        (EVALUATOR.values, {"add": True}, "no option add"),
        (nbb.enforce_bounds, {}, "needs degree="),
    ]:
        with pytest.raises(TypeError, match=message):
            nbb.compiled(operation, **options)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(nbb.compiled(MASS.solve))


@pytest.mark.compiled
def test_compiled_code_that_keeps_an_operation_keeps_its_data():
    mass = nbb.MeshMass(1, jacobian=np.ones(9))
    data = weakref.ref(mass.__getstate__()["jacobian"])
    kept = numba.typed.List([nbb.compiled(mass.solve)])
    del mass
    gc.collect()
    assert data() is not None
    del kept
    gc.collect()
    assert data() is None


@pytest.mark.compiled
@pytest.mark.long
def test_the_users_cache_hits_in_the_next_process_at_another_degree(tmp_path):
    write_cached_user(tmp_path)
    source = """
    import user
    size = int(sys.argv[1])
    b = np.ones((9, size))
    user.step(nbb.compiled(nbb.MeshMass(size - 1, jacobian=np.ones(9)).solve), b)
    print(np.allclose(b, size), len(user.step.stats.cache_hits))
    """
    assert [python(source, size, cwd=tmp_path) for size in (2, 3)] == ["True 0\n", "True 1\n"]


@pytest.mark.long
def test_bounds_have_the_shapes_of_python():
    limit, c = nbb.compiled(nbb.enforce_bounds, degree=2, strict=False), random(4, 2, 3, 3)
    for shape in [(4, 2), (1, 2, 1)]:
        out = np.zeros_like(c)
        call(limit, c, 1, random(*shape), out)
        assert_array_equal(out, nbb.enforce_bounds(c, 1, random(*shape), strict=False))
    for shape in [(4, 3, 2), (1, 2)]:
        with pytest.raises(ValueError, match="leading axes"):
            call(limit, c, 1, random(*shape), out)
    c, out = random(20, 2, 3), np.zeros((9, 2, 3))
    call(nbb.compiled(MASS.enforce_bounds, strict=False), c[5:14], 1.3, None, out, 5)
    assert_array_equal(out, MASS.enforce_bounds(c, 1.3, strict=False)[5:14])


@numba.njit
def maybe_with_y(update, b, x, y, k, out):
    update(b[:, :], 0.5, x[:, :], 1.0, y if k else None, 2.0 * k, out[:, :], 0)


def test_optional_arrays_and_slices_are_checked_when_they_run():
    update, b, y, out = nbb.compiled(MASS.update), random(20, 3), random(40, 3), np.zeros((20, 3))
    x = b.copy()
    x[3, 1] = np.inf
    for k in (0, 1):
        maybe_with_y(update, b, x, y[:20], k, out)
        assert_array_equal(out, MASS.update(b, 0.5, x, 1.0, y[:20], 2.0 * k))
    with pytest.raises(ValueError, match="finite"):
        call(update, b, np.nan, b, 1.0, None, 0.0, out, 0)
    with pytest.raises((TypeError, numba.TypingError), match="first must be an integer"):
        call(nbb.compiled(MASS.solve), b, out, 0.0)
    if not numba.config.DISABLE_JIT:
        with pytest.raises(ValueError, match="C-contiguous"):
            maybe_with_y(update, b, x, y[::2], 1, out)
        for wrong in (np.asfortranarray(y[:20]), y[:20].astype("f")):
            with pytest.raises(numba.TypingError, match="C-contiguous float64"):
                maybe_with_y(update, b, x, wrong, 1, out)
