import exact
import meshes
import numpy as np
import pytest
from exact import EPSILON
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

CELLS = [cell for cell in exact.DIMS if cell != "interval"]
SIZES = pytest.mark.parametrize("count", [3, 4099], ids=["looped", "compiled"])


def random(count, degree, cell):
    return np.random.default_rng(0).uniform(-1, 1, (count, meshes.ndofs(degree, cell)))


@SIZES
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("low", "high"), [(0, 1), (2, 3), (1, 4)])
def test_elevation_and_reduction_in_exact_arithmetic(cell, low, high, count):
    elevation, c = exact.cell_elevation(low, high, cell), random(count, low, cell)
    elevated = nbb.elevate(c, high, cell=cell)
    assert_allclose(
        elevated[-2:], (exact.rational(c[-2:]) @ elevation.T).astype(float), atol=4 * EPSILON
    )
    assert_allclose(nbb.reduce_degree(elevated, low, cell=cell), c, atol=1e-14)

    c = random(count, high, cell)
    reduced = nbb.reduce_degree(c, low, cell=cell)
    error = (exact.rational(c[-2:]) - exact.rational(reduced[-2:]) @ elevation.T).astype(float)
    moments = exact.mass_times(error, high, cell)
    assert np.abs(moments @ elevation.astype(float)).max() < 1e-15  # orthogonal to the lower degree
    assert_allclose(reduced.mean(axis=1), c.mean(axis=1), atol=4 * EPSILON)


@pytest.mark.parametrize("cell", CELLS)
def test_elevation_is_convex_and_reduction_undoes_it_at_the_largest_degree(cell):
    top = 30 if exact.DIMS[cell] == 2 else 15
    assert nbb.elevate(np.eye(meshes.ndofs(2, cell)), 9, cell=cell).min() >= 0
    assert_array_equal(nbb.elevate(np.ones(meshes.ndofs(2, cell)), top, cell=cell), 1)
    c = random(1, top - 1, cell)
    assert_allclose(
        nbb.reduce_degree(nbb.elevate(c, top, cell=cell), top - 1, cell=cell), c, atol=1e-12
    )


def test_unequal_degrees():
    c = random(2, 2, "prism")
    expected = c @ exact.cell_elevation(2, (4, 3), "prism").astype(float).T
    assert_allclose(nbb.elevate(c, [4, 3], cell="prism"), expected, atol=1e-15)
    lower = nbb.reduce_degree(c, (1, 2), cell="prism")
    assert_allclose(
        lower, c @ np.linalg.pinv(exact.cell_elevation((1, 2), 2, "prism").astype(float)).T
    )


@pytest.mark.parametrize(("degree", "count"), [(0, 3), (1, 3), (6, 3), (4, 4099)])
@pytest.mark.parametrize("cell", CELLS)
def test_derivative_and_multiplication(cell, degree, count):
    c, points = random(count, degree, cell), nbb.quadrature(degree + 2, cell)[0]
    gradients = nbb.basis(degree, points, cell, gradient=True)
    for direction in range(exact.DIMS[cell]) if count < 9 else [1]:
        slope = nbb.derivative(c, cell=cell, direction=direction)[-3:]
        assert slope.shape[1] == meshes.ndofs(max(degree - (cell in exact.SIMPLICES), 0), cell)
        assert_allclose(
            nbb.evaluate(slope, points, cell=cell), c[-3:] @ gradients[..., direction].T, atol=1e-13
        )
        product = nbb.multiply_by_x(c, cell=cell, direction=direction)[-3:]
        expected = points[:, direction] * nbb.evaluate(c[-3:], points, cell=cell)
        assert product.shape[1] == meshes.ndofs(degree + 1, cell)
        assert_allclose(nbb.evaluate(product, points, cell=cell), expected, atol=1e-14)
    assert not nbb.derivative(np.full_like(c, 1e16 / 3), cell=cell, direction=1).any()


def test_bad_arguments():
    c = np.ones(10)
    for call, message in [
        (lambda: nbb.elevate(c, 2, cell="triangle"), "from 3 to 30"),
        (lambda: nbb.reduce_degree(c, 3, cell="tetra"), "from 0 to 2"),
        (lambda: nbb.elevate(c, 4, cell="quad"), r"1, 4, 9, …"),
        (lambda: nbb.derivative(c, cell="triangle", direction=2), "direction must be from 0 to 1"),
        (lambda: nbb.multiply_by_x(c, direction=1), "direction must be from 0 to 0"),
        (lambda: nbb.interpolate(c, np.zeros((9, 2)), cell="triangle"), "the 10 values"),
        (lambda: nbb.interpolate([1, 2], [0, np.nan]), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@SIZES
@pytest.mark.parametrize("cell", exact.DIMS)
def test_interpolation_is_backward_stable(cell, count):
    degree = {1: 20, 2: 5, 3: 3}[exact.DIMS[cell]]
    values, lattice = random(count, degree, cell), meshes.lattice(degree, cell).squeeze()
    shaken = lattice + np.random.default_rng(0).uniform(-0.2, 0.2, lattice.shape) / degree
    for points in (None, shaken, lattice**1.2) if count < 9 else (None,):
        c = nbb.interpolate(values, points, cell=cell)[-2:]
        table = exact.basis(degree, lattice if points is None else points, cell)
        residual = (exact.rational(c) @ table.T).astype(float) - values[-2:]
        assert np.abs(residual).max() <= 8 * EPSILON * np.abs(c).max()


def test_interpolation_by_direction_reaches_the_largest_degree():
    points = meshes.lattice(15, "hexahedron")
    c = nbb.interpolate(points[:, 1], points, cell="hexahedron")
    assert_allclose(nbb.l2_norm(c - points[:, 1], cell="hexahedron"), 0, atol=1e-10)
    assert_array_equal(nbb.interpolate([3.0], cell="triangle"), [3])
    with pytest.warns(LinAlgWarning, match="too large"):
        nbb.interpolate(np.resize([1, -1], 50))


def test_points_that_determine_nothing():
    angles = np.arange(6.0)
    circle = 0.3 + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    for cell, points in [
        ("interval", [0, 0.3, 0.3]),
        ("triangle", circle),
        ("quad", [[0, 0], [0, 1]] * 2),
    ]:
        with pytest.raises(ValueError, match="do not determine"):
            nbb.interpolate(np.ones(len(points)), points, cell=cell)


@pytest.mark.parametrize("cell", exact.DIMS)
@pytest.mark.parametrize("name", ["mfem", "basix", "vtk"])
def test_reorder_is_a_permutation_that_keeps_the_dtype(cell, name):
    for degree in (0, 1, 5):
        c = np.arange(2 * meshes.ndofs(degree, cell), dtype=np.int16).reshape(-1, 2)
        theirs = nbb.reorder(c, cell, target=name, axis=0)
        assert theirs.dtype == np.int16
        assert_array_equal(nbb.reorder(theirs, cell, source=name, axis=0), c)
        assert_array_equal(
            nbb.reorder(theirs, cell, source=name, target="vtk", axis=0),
            nbb.reorder(c.T, cell, target="vtk").T,
        )
    with pytest.raises(ValueError, match="source must be one of"):
        nbb.reorder(c, cell, source="gmsh", axis=0)
