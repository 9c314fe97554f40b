import exact
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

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


def test_an_integer_result_is_refused():
    with pytest.raises(TypeError, match="floating-point"):
        kernels.elevate(np.ones(3), np.zeros(4, int))
