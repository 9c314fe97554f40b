import numba
import numpy as np
import pytest
from helpers import cases, python
from numpy.testing import assert_array_equal

import numba_bernstein as nbb


@pytest.mark.parametrize(
    ("cell", "degree"),
    cases(
        [("interval", 4), ("triangle", 4)],
        [("interval", 40), ("quadrilateral", (2, 3)), ("hexahedron", 3)],
    ),
)
def test_kernel_gives_the_bits_of_solve(cell, degree):
    solver = nbb.MassSolver(degree, cell)
    kernel = solver.kernel

    @numba.njit(fastmath=True)
    def both_ways(b, jacobian, batched, single):
        kernel(b, jacobian, batched)
        for e in range(len(b)):
            kernel(b[e], jacobian[e], single[e])

    b, jacobian = np.random.default_rng(0).random((19, solver.ndofs)), np.linspace(0.1, 2, 19)
    for count in (0, 1, 8, 19):
        batched, single = np.empty((2, count, solver.ndofs))
        both_ways(b[:count], jacobian[:count], batched, single)
        assert_array_equal(batched, solver.solve(b[:count], jacobian=jacobian[:count]))
        assert_array_equal(single, batched)


@pytest.mark.parametrize("shift", [0, 1, 7, 45])
def test_overlap_and_scalar_jacobian(shift):
    solver, memory = nbb.MassSolver(4), np.random.default_rng(0).random(200)
    b, out = memory[:100].reshape(20, 5), memory[shift : shift + 100].reshape(20, 5)
    expected = solver.solve(b, jacobian=3)
    solver.kernel(b, 3, out)
    assert_array_equal(out, expected)


ONES = np.ones((9, 5))
ONES.flags.writeable = False


@pytest.mark.parametrize(
    ("b", "jacobian", "error", "message"),
    [
        (np.ones((9, 4)), 1.0, ValueError, "b must have length 5 along axis 1, got 4"),
        (np.ones((8, 5)), 1.0, ValueError, "out must have length 8 along axis 0, got 9"),
        (np.ones(5), 1.0, ValueError, "shape"),
        (np.ones((9, 5, 1)), 1.0, ValueError, "shape"),
        (np.ones((5, 9)).T, 1.0, ValueError, "contiguous"),
        (np.ones((9, 5), np.float32), 1.0, TypeError, "float64"),
        (ONES, np.ones(8), ValueError, "jacobian must"),
        (ONES, np.ones((9, 1)), ValueError, "jacobian"),
        (ONES, np.array([1, 1, 1, -2, 0, 1, 1, 1, 1.0]), ValueError, r"jacobian\[3\] = -2"),
        (ONES, np.nan, ValueError, "got nan"),
    ],
)
def test_errors_leave_out_alone(b, jacobian, error, message):
    out = np.zeros((9, 5))
    with pytest.raises(error, match=message):
        nbb.MassSolver(4).kernel(b, jacobian, out)
    assert not out.any()


def test_read_only_out_and_dft_are_refused():
    with pytest.raises(TypeError, match="writable"):
        nbb.MassSolver(4).kernel(ONES, 1.0, ONES)
    with pytest.raises(ValueError, match="no kernel"):
        _ = nbb.MassSolver(4, method="dft").kernel


@pytest.mark.compiled
def test_kernel_allocates_nothing():
    source = """
        import numba
        from numba.core.runtime import rtsys
        kernel = nbb.MassSolver(4).kernel
        @numba.njit
        def steps(b, jacobian, count):
            for _ in range(count):
                kernel(b, jacobian, b)
                kernel(b[0], 1.0, b[0])
        for count in (0, 10**6):  # enough to overflow the stack, if any of it leaked
            before = rtsys.get_allocation_stats().alloc if count else 0
            steps(np.zeros((11, 5)), np.ones(11), count)
        print(rtsys.get_allocation_stats().alloc - before)
    """
    assert int(python(source, NUMBA_NRT_STATS=1)) <= 2  # the two arguments, wrapped on entry
