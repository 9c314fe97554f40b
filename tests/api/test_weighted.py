import exact
import numpy as np
import pytest
from helpers import assert_contract
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb


def rule(degree, cell):
    count = tuple(n + 1 for n in degree) if isinstance(degree, tuple) else degree + 1
    points, weights = nbb.quadrature(count, cell)
    return points, weights, nbb.basis(degree, points, cell)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 0),
        ("interval", 4),
        ("interval", 9),
        ("quadrilateral", (2, 5)),
        ("hexahedron", 3),
    ],
)
def test_tensor_cells_invert_the_quadrature_mass_matrix(cell, degree):
    _, w, basis = rule(degree, cell)
    c, weight = np.random.default_rng(0).uniform(0.1, 3, (2, 19, len(w)))
    b = (c @ basis.T * w * weight) @ basis
    solver = nbb.MassSolver(degree, cell)
    computed = solver.solve_weighted(b, weight)
    assert exact.l2_error(computed, c, degree, cell) < 1e-15 * nbb.condition_number(
        degree, cell, norm="mass"
    )
    assert_array_equal(solver.solve_weighted(b.T.copy(), weight.T.copy(), axis=0).T, computed)
    assert_array_equal(solver.solve_weighted(b.T, weight.T, axis=0).T, computed)


@pytest.mark.parametrize("cell", [*exact.SIMPLICES, "prism"])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_simplices_are_weight_adjusted(cell, degree):
    _, w, basis = rule(degree, cell)
    sampled = basis @ exact.inverse(exact.mass(degree, cell)).astype(float)
    generator = np.random.default_rng(0)
    b, weight = generator.random((11, basis.shape[1])), generator.uniform(0.1, 3, (11, len(w)))
    expected = (b @ sampled.T * w / weight) @ sampled
    computed = nbb.MassSolver(degree, cell).solve_weighted(b, weight)
    assert_allclose(computed, expected, atol=1e-12 * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("interval", 20),
        ("interval", 40),
        ("quadrilateral", 11),
        ("triangle", 13),
        ("tetrahedron", 8),
    ],
)
def test_a_constant_weight_keeps_the_contract(cell, degree):
    solver = nbb.MassSolver(degree, cell)
    c, b = exact.random_problem(degree, cell, solver.ndofs)
    assert_contract(solver.solve_weighted(2 * b, 2.0), c, b, degree, cell)


@pytest.mark.parametrize("cell", exact.SIMPLICES)
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_order_of_the_weight_adjustment(cell, degree):
    """On an element of size h it differs from the true weighted solve by O(h^(n+2)) if the
    solution is smooth, and by O(h²) for any solution."""
    points, w = nbb.quadrature(degree + 8, cell)
    basis, nodes = nbb.basis(degree, points, cell), rule(degree, cell)[0]
    solver, direction = nbb.MassSolver(degree, cell), np.array([1.0, -0.7, 0.4])[: nodes.shape[1]]

    def error(h, smooth):
        def weight(x):
            return 2 + np.sin(1 + h * x @ direction)

        mass = basis.T * (w * weight(points)) @ basis
        c = np.cos(np.arange(solver.ndofs) ** 2)
        if smooth:
            c = nbb.project(lambda x: np.exp(h * x[..., 0]), degree, cell)
        return nbb.l2_norm(solver.solve_weighted(mass @ c, weight(nodes)) - c, cell=cell)

    assert np.log2(error(0.2, True) / error(0.1, True)) == pytest.approx(degree + 2, abs=0.3)
    assert np.log2(error(0.2, False) / error(0.1, False)) == pytest.approx(2, abs=0.3)


def test_weights_broadcast_and_may_be_overwritten():
    solver, generator = nbb.MassSolver(4), np.random.default_rng(0)
    b, weight = generator.random((3, 3, 5)), 1 + generator.random((3, 1, 5))
    full = np.broadcast_to(weight, b.shape).copy()
    expected = solver.solve_weighted(b, full)
    assert_array_equal(solver.solve_weighted(b, weight), expected)
    assert_array_equal(solver.solve_weighted(b * 1j, weight), expected * 1j)
    assert_array_equal(solver.solve_weighted(b[0], weight[0, 0]), expected[0])
    assert_array_equal(solver.solve_weighted(b, full, out=full), expected)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_bad_weights(bad):
    b, weight, out = np.ones((3, 20, 5))
    weight[17, 2] = bad
    with pytest.raises(ValueError, match=r"weight\[17, 2\]"):
        nbb.MassSolver(4).solve_weighted(b, weight, out=out)
    assert (out == 1).all()


def test_wrong_weights():
    with pytest.raises(ValueError, match=r"\(7, 9\).*9 quadrature points.*\(7, 6\)"):
        nbb.MassSolver(2, "triangle").solve_weighted(np.ones((7, 6)), np.ones((7, 6)))
    with pytest.raises(TypeError, match="weight"):
        nbb.MassSolver(4).solve_weighted(np.ones(5), None)


def test_a_weight_that_fits_both_elements_and_fields_warns():
    solver, generator = nbb.MassSolver(4), np.random.default_rng(0)
    b, weight = generator.random((3, 3, 5)), 1 + generator.random((3, 5))
    for _ in range(2):
        with pytest.warns(
            UserWarning, match=r"weight\[:, None\] to give it to the elements"
        ) as caught:
            result = solver.solve_weighted(b, weight)
    assert caught[0].filename == __file__
    assert_array_equal(result, solver.solve_weighted(b, weight[None]))
    with pytest.raises(ValueError, match=r"between fields, pass weight\[:, None\]"):
        solver.solve_weighted(b[:, :2], weight)
    with pytest.raises(ValueError, match=r"pass weight\[:, :, None\]"):
        solver.solve_weighted(np.ones((3, 5, 2)), weight, axis=1)
