from math import comb

import exact
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import numba_bernstein as nbb
from numba_bernstein import kernels


def test_kernels_run_inside_compiled_code():
    @numba.njit
    def steps(c):
        raised, times_x, back = np.empty(c.size + 1), np.empty(c.size + 1), np.empty(c.size)
        kernels.elevate(c, raised)
        kernels.multiply_by_x(c, times_x)
        kernels.reduce_degree(raised, back, np.empty(c.size))
        q = np.empty((3, c.size, c.size))
        kernels.q_hahn(q[0])
        kernels.q_recurrence(q[1])
        kernels.q_elevation(q[2])
        return raised, times_x, back, q

    raised, times_x, back, q = steps(np.array([1.0, 2.0, 1.0]))
    assert_allclose(raised, [1, 5 / 3, 5 / 3, 1])
    assert_allclose(times_x, [0, 1 / 3, 4 / 3, 1])
    assert_allclose(back, [1, 2, 1])
    for each in q:
        assert_allclose(each.T, [exact.eigenvector(k, 2) for k in range(3)], atol=1e-15)


def test_hahn_stays_in_range_where_eigenvalues_underflow():
    q = np.empty((2001, 2001))
    kernels.q_hahn(q)
    assert np.abs(q.T @ q[:, ::100] - np.eye(2001)[:, ::100]).max() < 1e-13


@pytest.mark.parametrize(
    ("kernel", "shapes"),
    [
        (kernels.elevate, [3, 2]),
        (kernels.elevate, [0, 2]),
        (kernels.multiply_by_x, [3, 3]),
        (kernels.reduce_degree, [3, 3, 3]),
        (kernels.reduce_degree, [3, 2, 1]),
        (kernels.reduce_degree, [1, 0, 1]),
        (kernels.q_hahn, [(3, 2)]),
        (kernels.q_recurrence, [(2, 3)]),
        (kernels.q_elevation, [(0, 0)]),
    ],
)
def test_wrong_sizes_raise(kernel, shapes):
    with pytest.raises(ValueError, match=r"expects|must be"):
        kernel(*map(np.ones, shapes))


@pytest.mark.parametrize(
    ("kernel", "shapes"),
    [
        (kernels.elevate, [(9, 4), (9, 4)]),
        (kernels.elevate, [(), 4]),
        (kernels.multiply_by_x, [3, (2, 2)]),
        (kernels.reduce_degree, [(2, 2), 3, 4]),
        (kernels.reduce_degree, [4, 3, (2, 2)]),
        (kernels.q_hahn, [4]),
        (kernels.q_recurrence, [(2, 2, 2)]),
        (kernels.q_elevation, [()]),
    ],
)
def test_a_wrong_number_of_axes_is_refused(kernel, shapes):
    with pytest.raises(ValueError, match=r"one axis|two axes"):
        kernel(*map(np.ones, shapes))


def test_all_pairs_of_degrees_in_the_tables_and_just_beyond():
    """Against integers. A reduction must undo an elevation, and its residual be orthogonal."""
    generator = np.random.default_rng(0)
    for n in range(33):
        for m in range(n + 1):
            e = np.array(
                [
                    [comb(m, j) * comb(n - m, abs(i - j)) * (i >= j) for j in range(m + 1)]
                    for i in range(n + 1)
                ]
            )
            totals, c = e.sum(axis=1), generator.integers(1, 1000, m + 1)
            room, low, work = np.zeros(n + 3), np.zeros(m + 3), np.zeros(n + 2)
            kernels.elevate(np.ones(m + 1), room[1:-1])
            assert (room[1:-1] == 1).all()
            kernels.elevate(1.0 * c, room[1:-1])
            assert_allclose(room[1:-1], e @ c / totals, rtol=8 * exact.EPSILON)
            if m < n:
                kernels.reduce_degree(room[1:-1], low[1:-1], work[:-1])
                assert nbb.l2_norm(low[1:-1] - c) <= 16 * exact.EPSILON * 1000
                assert_allclose(low[1:-1], c, rtol=0, atol=1e-9)
                rough = generator.random(n + 1)
                kernels.reduce_degree(rough, low[1:-1], work[:-1])
                e = e / totals[:, None]
                assert abs(e.T @ (e @ low[1:-1] - rough)).max() <= 1e-14 * abs(low).max()
            assert not any([room[0], room[-1], low[0], low[-1], work[-1]])


def test_other_types_and_strides():
    c, out = np.array([3, 9, 6, 9, 3])[::2], np.empty(8, "f")[::2]
    kernels.elevate(c, out)
    assert_allclose(out, [3, 5, 5, 3])
    kernels.elevate(c * 1j, imaginary := np.empty(4, complex))
    assert_allclose(imaginary, 1j * out)


@pytest.mark.compiled
@pytest.mark.skipif(numba.version_info.short < (0, 68), reason="an older Numba may keep them")
def test_a_loop_over_rows_counts_no_references():
    """They would take longer than the arithmetic. Nothing but the speed would tell of them."""

    @numba.njit
    def loop(c, out):
        for row in range(len(c)):
            kernels.elevate(c[row], out[row])

    with pytest.raises(ValueError, match="elevate expects"):
        loop(np.ones((2, 5)), out := np.zeros((2, 4)))
    assert np.isnan(out[0]).all()
    assert "@NRT_incref" not in loop.inspect_llvm(loop.signatures[0]).split("\ndefine")[1]


def test_an_integer_result_is_refused():
    with pytest.raises(TypeError, match="floating-point"):
        kernels.elevate(np.ones(3), np.zeros(4, int))
