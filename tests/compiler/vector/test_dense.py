import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from numba_bernstein._compiler.vector.dense import product_adder


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_adds_a_product_and_touches_nothing_else(dtype):
    heights = 1, 7, 64, 135
    add_product = product_adder(heights, -1)
    call = numba.njit(lambda a, x, sums, m, n: add_product(a, 3, x, 2, sums, 1, m, n))
    generator = np.random.default_rng(0)
    for height, width in zip(heights, (5, 1, 9, 6), strict=True):
        entries = generator.normal(size=3 + height * width).astype(dtype)
        x, sums = generator.normal(size=2 + width), generator.normal(size=height + 9)
        expected = sums.copy()
        expected[1:-8] += entries[3:].reshape(width, height).T @ x[2:]
        call(entries, x, sums, height, width)
        assert_allclose(sums, expected, atol=1e-14)
