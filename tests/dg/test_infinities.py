"""Formulas that pass through an infinity on the way to a finite value."""

import numpy as np
from numpy.testing import assert_allclose
from test_linearized import pointwise


def test_values_and_derivatives_at_zero():
    def source(u, x, t):
        cold = np.maximum(u[0], 0)
        return [
            np.exp(np.logaddexp(np.log(cold), np.log(cold))),
            np.exp(-1 / cold),
            1 / (1 + np.exp(1 / cold)),
            np.tanh(1 / cold),
            np.logaddexp(u[1], u[2]),
        ]

    law = pointwise(source, 5)
    for cold in (-1, 0, 1e-200):
        u = np.tile([cold, 0.0, 0, 0, 0], 5)
        assert_allclose(law.rate(u)[:5], [0, 0, 0, 1, np.log(2)], atol=1e-15)
        change = law.linearized(u) @ np.tile([1.0, 1, 3, 0, 0], 5)
        assert_allclose(change[:5], [2 * (cold > 0), 0, 0, 0, 2], atol=1e-12)


def test_floor_division_at_zero_and_infinity():
    law = pointwise(lambda u, x, t: [np.clip(u[0] // u[1], -99, 99), 0], 2)
    for a in (1, -1, 7.5, -6):
        for b in (0.0, 0.1, -2, 3):
            with np.errstate(all="ignore"):
                expected = np.clip(np.float64(a) // b, -99, 99)
            assert_allclose(law.rate(np.tile([a, float(b)], 5))[0], expected, atol=1e-12)
    # A polynomial's value need not keep the sign of a zero, so a field gives the infinity's.
    law = pointwise(lambda u, x, t: [u[0] // (u[1] / abs(u[2])), 0, 0], 3)
    for a, b, expected in [(1, 1, 0), (1, -1, -1), (-1, 1, -1), (-1, -1, 0)]:
        assert_allclose(law.rate(np.tile([a, b, 0.0], 5))[0], expected, atol=1e-12)
