from fractions import Fraction
from math import comb, factorial, prod

import basix
import exact
import FIAT
import numpy as np
import pytest
from FIAT.bernstein import Bernstein
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [2, 3, 7])
def test_simplices_against_fiat(dim, degree):
    cell = ("interval", *exact.SIMPLICES)[dim - 1]
    points = np.random.default_rng(0).dirichlet(np.ones(dim + 1), 9)[:, 1:]
    table = Bernstein(FIAT.ufc_simplex(dim), degree).tabulate(1, points)
    points = points.squeeze()
    assert_allclose(nbb.basis(degree, points, cell), table[(0,) * dim].T, atol=1e-14)
    gradients = np.transpose([table[tuple(unit)] for unit in np.eye(dim, dtype=int)])
    assert_allclose(nbb.basis(degree, points, cell, gradient=True), gradients, atol=1e-13)


@pytest.mark.parametrize(
    ("cell", "degrees"), [("quadrilateral", (2, 4)), ("hexahedron", (3, 2, 4))]
)
def test_tensor_cells_against_fiat(cell, degrees):
    points = np.random.default_rng(0).random((9, len(degrees)))
    element = Bernstein(FIAT.ufc_simplex(1), degrees[0])
    for n in degrees[1:]:
        element = FIAT.TensorProductElement(element, Bernstein(FIAT.ufc_simplex(1), n))
    table = element.tabulate(1, points)
    assert_allclose(nbb.basis(degrees, points, cell), table[(0,) * len(degrees)].T, atol=1e-14)
    gradients = np.transpose([table[tuple(unit)] for unit in np.eye(len(degrees), dtype=int)])
    assert_allclose(nbb.basis(degrees, points, cell, gradient=True), gradients, atol=1e-13)


def test_gradients_at_the_lowest_degrees():
    corner = [[0.0, 1.0]]
    assert_array_equal(
        nbb.basis(1, corner, "triangle", gradient=True), [[[-1, -1], [1, 0], [0, 1]]]
    )
    assert_array_equal(nbb.basis(0, corner, "triangle", gradient=True), [[[0, 0]]])
    assert_array_equal(nbb.basis(1, [0.3], gradient=True), [[[-1], [1]]])
    assert_array_equal(nbb.basis(0, [0.3], gradient=True), [[[0]]])


@pytest.mark.parametrize("cell", exact.SIMPLICES)
def test_the_permutation_to_basix(cell):
    points = nbb.quadrature(3, cell)[0]
    order = np.lexsort(nbb.multi_indices(4, cell).T)
    theirs = basix.tabulate_polynomials(
        basix.PolynomialType.bernstein, basix.CellType[cell], 4, points
    )
    assert_allclose(nbb.basis(4, points, cell)[:, order], theirs.T, atol=1e-14)


@pytest.mark.parametrize(
    ("n", "x"), [(5, 0), (5, 1), (5, -1.5), (6, 2.25), (7, 1e-9), (2000, 0.375)]
)
def test_interval_basis_is_accurate_entry_by_entry(n, x):
    t = Fraction(x)
    expected = [float(comb(n, i) * t**i * (1 - t) ** (n - i)) for i in range(n + 1)]
    assert_allclose(nbb.basis(n, [x])[0], expected, rtol=1e-13, atol=1e-300)


def test_shapes_of_evaluate():
    c = np.random.default_rng(0).random((2, 3, 4))
    assert nbb.evaluate([0, 0, 1], 0.5) == 0.25
    assert nbb.evaluate(c, 0.5).shape == (2, 3)
    assert nbb.evaluate(c, []).shape == (2, 3, 0)
    assert nbb.evaluate(c, np.empty((0, 2)), cell="quadrilateral").shape == (2, 3, 0)
    assert nbb.evaluate(c, np.zeros((5, 6)), axis=1).shape == (2, 5, 6, 4)
    assert_array_equal(nbb.evaluate(c, [1, 0], cell="triangle", axis=1), c[:, 1])
    assert_array_equal(nbb.evaluate([1, 2], [np.nan, 1]), [np.nan, 2])
    with pytest.raises(ValueError, match=r"last axis of length 3.*\(4, 2\)"):
        nbb.evaluate(c, np.zeros((4, 2)), cell="tetrahedron")


def test_evaluate_at_more_points_than_are_tabulated_at_once():
    x = np.linspace(0, 1, 3000)
    assert_allclose(nbb.evaluate([np.linspace(0, 1, 1001)] * 2, x), [x, x], atol=1e-14)


@pytest.mark.parametrize("cell", exact.DIMS)
@pytest.mark.parametrize("npoints", [1, 2, 5, 30])
def test_quadrature_is_exact(cell, npoints):
    dim = exact.DIMS[cell]
    points, weights = nbb.quadrature(npoints, cell)
    assert points.shape == ((npoints,) if dim == 1 else (npoints**dim, dim))
    for powers in (
        np.random.default_rng(0).multinomial(2 * npoints - 1, np.ones(dim) / dim, 5).tolist()
    ):
        integral = 1 / prod(p + 1 for p in powers)
        if cell in exact.SIMPLICES:
            integral = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
        if cell == "prism":
            integral = factorial(powers[0]) * factorial(powers[1]) / factorial(sum(powers[:2]) + 2)
            integral /= powers[2] + 1
        computed = weights @ (points.reshape(-1, dim) ** powers).prod(axis=1)
        assert computed == pytest.approx(integral, rel=2e-14, abs=0)


@pytest.mark.parametrize("count", [3, 2000], ids=["looped", "compiled"])
@pytest.mark.parametrize("cell", exact.DIMS)
def test_l2_norm(cell, count):
    c = np.random.default_rng(0).uniform(-1, 1, (count, len(nbb.multi_indices(4, cell))))
    jacobian = np.linspace(1, 9, count)
    expected = np.sqrt(jacobian[-3:]) * exact.l2_norms(c[-3:], 4, cell)
    assert_allclose(nbb.l2_norm(c, cell=cell, jacobian=jacobian)[-3:], expected, 1e-14)


@pytest.mark.parametrize("scale", [1e-300, 1e-17, 1e290])
@pytest.mark.parametrize("n", [10, 20, 30, 40])
def test_l2_norm_of_oscillating_coefficients(n, scale):
    c = scale * exact.legendre(n, n).astype(float)
    assert nbb.l2_norm(c) == pytest.approx(scale / np.sqrt(2 * n + 1), rel=1e-8, abs=0)


def test_l2_norm_of_zero_and_complex_numbers():
    assert nbb.l2_norm(np.zeros(5)) == 0
    assert nbb.l2_norm([3 + 4j, 3 + 4j]) == pytest.approx(5)


def test_the_prism_is_a_triangle_times_an_interval():
    points = np.random.default_rng(0).random((5, 3)) / 2
    expected = exact.basis((3, 2), points, "prism").astype(float)
    assert_allclose(nbb.basis((3, 2), points, "wedge"), expected, rtol=1e-14)
    assert nbb.multi_indices(1, "prism")[:3].tolist() == [[1, 0, 0, 0], [1, 0, 0, 1], [0, 1, 0, 0]]
    step = 1e-6 * np.eye(3)[:, None]
    differences = nbb.basis((3, 2), points + step, "prism") - nbb.basis(
        (3, 2), points - step, "prism"
    )
    gradients = nbb.basis((3, 2), points, "prism", gradient=True)
    assert_allclose(gradients, np.moveaxis(differences, 0, -1) / 2e-6, atol=1e-8)


@pytest.mark.parametrize("cell", exact.DIMS)
def test_evaluate_a_mesh_at_a_product_rule(cell):
    points = nbb.quadrature((5, 2) if cell == "prism" else 5, cell)[0]
    table = nbb.basis(3, points, cell)
    c = np.random.default_rng(0).random((8000, table.shape[1]))
    assert_allclose(nbb.evaluate(c, points, cell=cell), c @ table.T, rtol=1e-14)
