"""The paper's results in exact arithmetic, each tied to the library's floating-point one."""

from fractions import Fraction
from math import comb, factorial

import exact
import numpy as np
import pytest
from exact import choose, table
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb

pytestmark = pytest.mark.parametrize("n", [1, 2, 5, 8])


def assert_close(computed, rational):
    rational = np.asarray(rational, dtype=float)
    assert_allclose(computed, rational, rtol=1e-12, atol=1e-14 * np.abs(rational).max())


def binomials(n):
    return np.array([comb(n, i) for i in range(n + 1)], dtype=object)


def hankel(n):
    def entry(i, j):
        return Fraction(factorial(2 * n - i - j) * factorial(i + j), factorial(2 * n + 1))

    return table(entry, n + 1, n + 1)


def last_column(n):
    return np.array([(-1) ** (n + i) * (n + 1) * comb(n + 1, i) for i in range(n + 1)], object)


def bezout_polynomials(n):
    u = [*(binomials(n) * last_column(n)), 0]
    v = [(-1) ** (i + 1) * (n + 1) * comb(n + 1, i) * choose(n, i - 1) for i in range(n + 2)]
    assert v == u[::-1]
    return u, v


def test_elevation_relates_the_mass_matrices(n):
    for m in range(n + 1):
        e, computed = exact.elevation(m, n), nbb.elevation_matrix(m, n)
        assert_array_equal(e.T @ exact.mass(n) @ e, exact.mass(m))
        assert_close(computed, e)
        assert_close(computed.T @ nbb.mass_matrix(n) @ computed, exact.mass(m))


def test_hankel_scaling(n):
    assert_array_equal(np.outer(binomials(n), binomials(n)) * hankel(n), exact.mass(n))
    diagonal = nbb.inverse_factors(n).diagonal
    assert_close(nbb.mass_matrix(n), diagonal @ hankel(n).astype(float) @ diagonal)


def test_eigenpairs_and_their_norms(n):
    eigenvalues, q = nbb.spectral_decomposition(n)
    for k in range(n + 1):
        value, vector = exact.eigenvalue(k, n), exact.elevation(k, n) @ exact.legendre(k, k)
        assert_array_equal(exact.mass(n) @ vector, value * vector)
        assert vector @ vector == 1 / ((2 * k + 1) * value)
        assert vector @ exact.mass(n) @ vector == Fraction(1, 2 * k + 1)
        assert eigenvalues[k] == float(value)
        assert_close(q[:, k] / np.sqrt((2 * k + 1) * eigenvalues[k]), vector)
        assert_close(nbb.l2_norm(vector.astype(float)) ** 2, Fraction(1, 2 * k + 1))


def test_null_space_of_the_transposed_elevation(n):
    e = exact.elevation(n - 1, n)
    assert all(e[i, i] != 0 and not e[:i, i].any() for i in range(n))  # so its rank is n
    assert not (e.T @ exact.legendre(n, n)).any()
    top_mode = nbb.spectral_decomposition(n)[1][:, n]
    assert_allclose(nbb.elevation_matrix(n - 1, n).T @ top_mode, 0, atol=1e-15)


def test_last_column_of_the_inverse(n):
    y = last_column(n)
    elevated = exact.elevation(n - 1, n) @ last_column(n - 1)
    assert_array_equal(y, (2 * n + 1) * exact.legendre(n, n) + elevated)
    assert_array_equal(exact.mass(n) @ y, np.eye(n + 1)[n])
    assert_close(nbb.inverse_mass_matrix(n)[:, n], y)
    assert_close(nbb.solve(np.eye(n + 1)[n]), y)


def test_inverse_formula_and_dual_basis(n):
    def scaled(term):
        def entry(i, j):
            total = sum(term(i, j, k) for k in range(n + 1))
            return Fraction((-1) ** (i + j) * total, comb(n, i) * comb(n, j))

        return table(entry, n + 1, n + 1)

    def theorem(i, j, k):
        return (2 * k + 1 - i + j) * (choose(n + 1, i - k) * choose(n + 1, j + k + 1)) ** 2

    def farouki(i, j, k):
        a, b = (choose(n + k + 1, n - m) * choose(n - k, n - m) for m in (i, j))
        return (2 * k + 1) * a * b

    assert_array_equal(exact.mass(n) @ scaled(theorem), np.eye(n + 1))
    assert_array_equal(scaled(farouki), scaled(theorem))
    inverse = nbb.inverse_mass_matrix(n, algorithm="sum")
    assert_close(inverse, scaled(theorem))
    duals = [nbb.moments(lambda x, d=d: nbb.evaluate(d, x), n) for d in inverse]
    assert_allclose(duals, np.eye(n + 1), atol=1e-11)


def test_bezoutian_is_minus_the_inverse(n):
    """An erratum: the paper has it without the sign."""
    u, v = bezout_polynomials(n)

    def entry(i, j):
        terms = range(min(i, n - j) + 1)
        return sum(u[j + k + 1] * v[i - k] - u[i - k] * v[j + k + 1] for k in terms)

    bezout, (s, t) = table(entry, n + 1, n + 1), (np.array([[2], [-3]], object) ** range(n + 2))
    assert s[:-1] @ bezout @ t[:-1] * (s[1] - t[1]) == (u @ s) * (v @ t) - (u @ t) * (v @ s)
    inverse = bezout * Fraction(-1, v[n + 1])
    assert_array_equal(hankel(n) @ inverse, np.eye(n + 1))
    assert_close(nbb.inverse_mass_matrix(n), inverse / np.outer(binomials(n), binomials(n)))


def test_hankel_extension(n):
    x, h = bezout_polynomials(n)[0], [*hankel(n)[0], *hankel(n)[n, 1:]]
    alpha = -sum(h[i] * x[i + 1] for i in range(n)) / x[0]
    beta = (1 - alpha * x[1] - sum(h[i] * x[i + 2] for i in range(n - 1))) / x[0]
    extension = table(lambda i, j: [*h, alpha, beta][i + j], n + 2, n + 2)
    assert_array_equal(extension @ x[::-1], np.eye(n + 2)[n + 1])
    assert_close(nbb.inverse_factors(n).diagonal @ nbb.inverse_mass_matrix(n)[:, n], x[:-1])


def test_toeplitz_hankel_factorisation(n):
    def square(s):
        return (-1) ** abs(s) * choose(n + 1, s) ** 2

    t = table(lambda i, j: square(i - j), n + 1, n + 1)
    h = table(lambda i, j: square(i + j + 1), n + 1, n + 1)
    i, j = np.indices(t.shape).astype(object)
    t_tilde, h_tilde = (i - j) * t, (i + j + 1) * h
    assert_array_equal(hankel(n) @ (t_tilde @ h - t @ h_tilde), np.eye(n + 1))
    expected = np.diag(binomials(n)), t, t_tilde, h, h_tilde
    assert_array_equal(nbb.inverse_factors(n), np.array(expected, dtype=float))


def test_multiplication_by_x_and_reduction(n):
    """The inner step of Algorithm 1: x L_{n-1} has degree n, so the system is consistent."""
    p = exact.legendre(n - 1, n)
    raised = np.array([0, *(Fraction(i + 1, n + 1) * p[i] for i in range(n + 1))])
    e = exact.elevation(n, n + 1)
    q = exact.inverse(e.T @ e) @ e.T @ raised
    assert_array_equal(e @ q, raised)
    older = exact.legendre(n - 2, n) if n > 1 else 0
    assert_array_equal(n * exact.legendre(n, n), (2 * n - 1) * (2 * q - p) - (n - 1) * older)
    assert_close(nbb.reduce_degree(nbb.multiply_by_x(p.astype(float)), n), q)


def test_operator_norms_and_condition_number(n):
    """The eigenvectors are orthogonal in both norms, so the extreme ratios lie among them.

    An erratum: the norm of M⁻¹ is 1 / √λ_min, where the paper has √λ_min.
    """
    mass, inverse = exact.mass(n), exact.inverse(exact.mass(n))
    vectors = [exact.legendre(k, n) for k in range(n + 1)]
    forward = max((mass @ v) @ (mass @ v) / (v @ mass @ v) for v in vectors)
    backward = max((inverse @ v) @ mass @ (inverse @ v) / (v @ v) for v in vectors)
    assert forward == exact.eigenvalue(0, n) == Fraction(1, n + 1)
    assert backward == 1 / exact.eigenvalue(n, n)
    kappa = Fraction(factorial(2 * n + 1), factorial(n + 1) * factorial(n))
    assert forward * backward == kappa == nbb.condition_number(n)
    lower = nbb.cholesky_factor(n)  # ‖c‖_M = ‖Lᵀc‖₂
    norms = np.linalg.norm(lower, 2), np.linalg.norm(lower.T @ nbb.inverse_mass_matrix(n), 2)
    assert_close(np.square(norms), [forward, backward])
    assert_close(nbb.condition_number(n, norm="mass"), np.prod(norms))
