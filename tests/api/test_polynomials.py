import exact
import numpy as np
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BPoly, PPoly
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

X = np.linspace(0, 1, 13)


def values(c):
    return BPoly(np.transpose(c)[:, None], [0, 1])(X).T


@pytest.mark.parametrize("count", [3, 4099], ids=["looped", "compiled"])
@pytest.mark.parametrize("n", [0, 1, 2, 7, 40])
def test_against_scipy(n, count):
    c = np.random.default_rng(n).uniform(-1, 1, (count, n + 1))
    for higher in (n, n + 1, n + 9):
        assert_allclose(values(nbb.elevate(c, higher)), values(c), atol=1e-14)
    assert_allclose(values(nbb.multiply_by_x(c)), X * values(c), atol=1e-14)
    slopes = BPoly(c.T[:, None], [0, 1]).derivative()(X).T
    assert_allclose(values(nbb.derivative(c)), slopes, atol=1e-13)
    assert nbb.derivative(c).shape == (count, max(n, 1))


@pytest.mark.parametrize("count", [3, 4099], ids=["looped", "compiled"])
@pytest.mark.parametrize(("n", "m"), [(1, 0), (2, 1), (8, 7), (40, 39), (8, 3), (5, 5), (60, 5)])
def test_reduction_is_the_best_approximation(n, m, count):
    c = np.random.default_rng(n).uniform(-1, 1, (count, n + 1))
    moments = exact.rational(c[-3:]) @ exact.mass(n) @ exact.elevation(m, n)
    expected = (moments @ exact.inverse(exact.mass(m))).astype(float)
    assert_allclose(nbb.reduce_degree(c, m)[-3:], expected, atol=1e-13 * np.abs(expected).max())


def test_reduction_of_a_rough_polynomial_through_the_worst_conditioned_range():
    c = np.random.default_rng(0).uniform(-1, 1, 61)
    moments = exact.rational(c) @ exact.mass(60) @ exact.elevation(40, 60)
    expected = (moments @ exact.inverse(exact.mass(40))).astype(float)
    assert_allclose(nbb.reduce_degree(c, 40), expected, atol=1e-12 * np.abs(expected).max())
    with pytest.warns(LinAlgWarning, match="too large"):
        nbb.reduce_degree(np.random.default_rng(0).random(301), 200)


def test_very_high_degrees():
    assert_array_equal(nbb.elevate(np.ones(1022), 2000), 1)
    cubic = np.array([1.0, 3, -2, 5])
    high = nbb.elevate(cubic, 2000)
    assert_allclose(high, (exact.elevation(3, 2000) @ exact.rational(cubic)).astype(float), 1e-13)
    assert_allclose(nbb.evaluate(high, X), values(cubic), atol=1e-13)
    for lower in (1999, 1400, 100, 3):
        assert_allclose(nbb.reduce_degree(high, lower), nbb.elevate(cubic, lower), atol=1e-12)


@pytest.mark.parametrize("count", [2, 4099], ids=["looped", "compiled"])
@pytest.mark.parametrize("n", [0, 1, 6, 30])
def test_legendre(n, count):
    c = np.random.default_rng(n).uniform(-1, 1, (count, n + 1))
    assert_allclose(Legendre(nbb.to_legendre(c)[-1], domain=[0, 1])(X), values(c[-1]), atol=1e-14)
    expected = (exact.rational(c[-1]) @ [exact.legendre(k, n) for k in range(n + 1)]).astype(float)
    assert_allclose(nbb.from_legendre(c)[-1], expected, atol=1e-14 * np.abs(expected).max())


def test_small_cases():
    assert_allclose(nbb.elevate([1, 2, 1], 3), [1, 5 / 3, 5 / 3, 1], rtol=3e-16)
    assert_array_equal(nbb.derivative([7]), [0.0])
    assert_array_equal(nbb.derivative(np.tile(1e16 + np.arange(0, 8, 2), (2000, 1))), 6)


def test_scipy_objects():
    spline = BPoly(np.random.default_rng(0).random((4, 3)), [0, 1, 2, 3])
    assert_allclose(BPoly(nbb.elevate(spline.c, 6, axis=0), spline.x)(3 * X), spline(3 * X))
    for wrong in (spline, PPoly.from_bernstein_basis(spline)):
        with pytest.raises(TypeError, match=f"{type(wrong).__name__} object.*axis=0"):
            nbb.elevate(wrong, 6)


def test_degrees_in_the_wrong_direction():
    with pytest.raises(ValueError, match=r"from 2 to .*got 1"):
        nbb.elevate([1, 2, 3], 1)
    with pytest.raises(ValueError, match=r"from 0 to 2.*got 3"):
        nbb.reduce_degree([1, 2, 3], 3)


def test_a_legendre_series_that_cannot_be_held_warns():
    for series in (
        np.eye(87)[86],
        np.eye(31, dtype=np.float32)[30],
        np.tile(np.eye(87)[86], (99, 1)),
    ):
        with pytest.warns(LinAlgWarning, match=f"too large for {series.dtype}"):
            nbb.from_legendre(series)
    assert_allclose(nbb.from_legendre(np.eye(87)[1]), np.linspace(-1, 1, 87), atol=1e-14)
