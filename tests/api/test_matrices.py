from fractions import Fraction
from math import comb, factorial

import exact
import numpy as np
import pytest
from helpers import quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb


def samples(n):
    edges = [0, 1, n // 3, n // 2, n - 1, n]
    return [(i, j) for i in edges for j in edges]


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 0),
        ("interval", 60),
        ("triangle", 20),
        ("tetrahedron", 7),
        ("quadrilateral", (2, 4)),
        ("hexahedron", 3),
    ],
)
def test_mass_matrix(cell, degree):
    assert_allclose(nbb.mass_matrix(degree, cell), exact.mass(degree, cell).astype(float), 1e-15)


@pytest.mark.parametrize("n", [100, 508])
def test_mass_matrix_and_its_factor_at_high_degree(n):
    mass, lower = nbb.mass_matrix(n), nbb.cholesky_factor(n)
    for i, j in samples(n):
        above = comb(n, i) * comb(n, j) * factorial(2 * n - i - j) * factorial(i + j)
        assert mass[i, j] == above / factorial(2 * n + 1)
    assert_allclose(lower @ lower.T, mass, rtol=1e-13)
    assert not np.triu(lower, 1).any()


def test_cholesky_factor_agrees_with_lapack():
    for n in range(9):
        assert_allclose(nbb.cholesky_factor(n), np.linalg.cholesky(nbb.mass_matrix(n)), 1e-11)


@pytest.mark.parametrize("algorithm", ["bezout", "sum"])
@pytest.mark.parametrize("n", [1, 30, 259, 511])
def test_inverse_entries(n, algorithm):
    inverse = nbb.inverse_mass_matrix(n, algorithm=algorithm)
    assert np.isfinite(inverse).all()
    squares = [comb(n + 1, s) ** 2 for s in range(n + 2)]
    for i, j in samples(n):
        terms = range(min(i, n - j) + 1)
        total = sum((2 * k + 1 - i + j) * squares[i - k] * squares[j + k + 1] for k in terms)
        expected = Fraction((-1) ** (i + j) * total, comb(n, i) * comb(n, j))
        assert inverse[i, j] == pytest.approx(float(expected), rel=1e-13)


def test_entries_beyond_float64_are_refused():
    assert exact.eigenvalue(508, 508) > np.finfo(float).tiny > exact.eigenvalue(509, 509)
    with pytest.raises(ValueError, match="underflow"):
        nbb.mass_matrix(509)
    assert np.isfinite(nbb.inverse_factors(511)).all()
    for function in (nbb.inverse_mass_matrix, nbb.inverse_factors):
        with pytest.raises(ValueError, match="overflow"):
            function(512)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 20, 41, 100, 333, 500])
def test_default_eigenvectors(n):
    eigenvalues, q = nbb.spectral_decomposition(n)
    assert np.abs(q.T @ q - np.eye(n + 1)).max() <= 1e-13
    for k in {*range(0, n, 1 + n // 24), *range(min(n, 4)), n}:
        assert np.abs(q[:, k] - exact.eigenvector(k, n)).max() <= 1e-14
        assert eigenvalues[k] == float(exact.eigenvalue(k, n))
    assert (q[-1] > 0).all()


@pytest.mark.parametrize("algorithm", ["recurrence", "elevation"])
def test_the_papers_constructions(algorithm):
    for n in range(21):
        expected = np.transpose([exact.eigenvector(k, n) for k in range(n + 1)])
        assert_allclose(nbb.spectral_decomposition(n, algorithm=algorithm)[1], expected, atol=3e-13)


@pytest.mark.parametrize(("algorithm", "first"), [("recurrence", 76), ("elevation", 141)])
def test_unstable_constructions_warn(algorithm, first):
    def loss(n):
        q = nbb.spectral_decomposition(n, algorithm=algorithm)[1]
        return np.abs(q.T @ q - np.eye(n + 1)).max()

    assert loss(first - 1) < 1e-3
    with pytest.warns(LinAlgWarning, match="hahn"):
        assert loss(first) > 1e-4
    with quietly():
        assert loss(first + 20) > 1e-2


@pytest.mark.parametrize(("low", "high"), [(0, 0), (0, 4), (7, 7), (5, 40), (3, 2000)])
def test_elevation_matrix(low, high):
    assert_allclose(
        nbb.elevation_matrix(low, high), exact.elevation(low, high).astype(float), 1e-14
    )


def test_elevation_matrix_where_binomials_overflow():
    matrix = nbb.elevation_matrix(1000, 2000)
    assert_allclose(matrix @ np.linspace(0, 1, 1001), np.linspace(0, 1, 2001), atol=1e-14)
    assert matrix[900, 400] == pytest.approx(
        comb(1000, 400) * comb(1000, 500) / comb(2000, 900), 1e-13
    )


@pytest.mark.parametrize("cell", exact.DIMS)
def test_condition_number(cell):
    for n in range(5):
        expected = np.linalg.cond(exact.mass(n, cell).astype(float))
        assert nbb.condition_number(n, cell) == pytest.approx(expected, 1e-9)
        assert nbb.condition_number(n, cell, norm="mass") == pytest.approx(expected**0.5, 1e-9)


def test_multi_indices():
    assert_array_equal(nbb.multi_indices(2), [[0], [1], [2]])
    assert_array_equal(nbb.multi_indices((1, 1), "quadrilateral"), [[0, 0], [0, 1], [1, 0], [1, 1]])
    for cell in exact.SIMPLICES:
        assert_array_equal(nbb.multi_indices(5, cell), exact.exponents(5, exact.DIMS[cell]))


@pytest.mark.parametrize(
    "function",
    [
        nbb.mass_matrix,
        nbb.inverse_mass_matrix,
        nbb.inverse_factors,
        nbb.cholesky_factor,
        nbb.spectral_decomposition,
        nbb.multi_indices,
        nbb.quadrature,
        lambda n: nbb.quadrature(n, "triangle"),
        lambda n: nbb.mass_matrix(n, "triangle"),
        lambda n: nbb.elevation_matrix(2, n),
    ],
)
def test_results_belong_to_the_caller(function):
    def arrays():
        result = function(6)
        return result if isinstance(result, tuple) else (result,)

    expected = [array.copy() for array in arrays()]
    for array in arrays():
        array[...] = -1
    for array, original in zip(arrays(), expected, strict=True):
        assert_array_equal(array, original)
    assert_allclose(nbb.solve(nbb.moments(np.ones_like, 6), method="spectral"), 1)


def test_unknown_choices():
    with pytest.raises(ValueError, match="'bezout', 'sum', got 'lu'"):
        nbb.inverse_mass_matrix(2, algorithm="lu")
    with pytest.raises(ValueError, match="'hahn'"):
        nbb.spectral_decomposition(2, algorithm="eigh")
    with pytest.raises(ValueError, match="'2', 'mass', got 2"):
        nbb.condition_number(2, norm=2)
