import exact
import meshes
import numpy as np
import pytest
from exact import EPSILON
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

import numba_bernstein as nbb

LARGEST = {
    "interval": 20,
    "quadrilateral": 10,
    "hexahedron": 6,
    "triangle": 15,
    "tetrahedron": 10,
    "prism": 7,
}


def problems(degree, cell, count):
    """Rough polynomials and projected steps, with means from the middle to the edge of [0, 1]."""
    generator, size = np.random.default_rng(degree), meshes.ndofs(degree, cell)
    rough = generator.normal(size=(count, size)) * 10 ** generator.uniform(-1, 1, (count, 1))
    means = np.resize([0.5, 0.1, 0.999, 1e-9], count)[:, None]
    step = nbb.project(lambda x: (x if cell == "interval" else x.sum(axis=-1)) > 0.6, degree, cell)
    return np.vstack([rough - rough.mean(axis=1, keepdims=True) + means, step])


def assert_optimal(result, c, lower, upper, degree, cell):
    """The KKT conditions: the gradient is level where free, and pushes outwards at the bounds."""
    assert lower <= result.min() and result.max() <= upper
    scales = np.abs(c).max(axis=1)
    assert (np.abs(result.mean(axis=1) - c.mean(axis=1)) <= 4 * EPSILON * scales).all()
    gradients = exact.mass_times(result - c, degree, cell) * c.shape[1] / scales[:, None]
    for row, gradient, margin in zip(result, gradients, 1e-11 * scales, strict=True):
        may_fall, may_rise = gradient[row > lower + margin], gradient[row < upper - margin]
        assert may_fall.max(initial=-np.inf) <= may_rise.min(initial=np.inf) + 1e-11


@pytest.mark.parametrize(("lower", "upper"), [(0, 1), (0, np.inf), (-np.inf, 1)])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", exact.DIMS)
def test_the_result_is_optimal(cell, degree, lower, upper):
    c = problems(degree, cell, 8)
    bounds = [None if np.isinf(bound) else bound for bound in (lower, upper)]
    assert_optimal(nbb.enforce_bounds(c, *bounds, cell=cell), c, lower, upper, degree, cell)


@pytest.mark.compiled
@pytest.mark.parametrize(("cell", "degree"), LARGEST.items())
def test_the_largest_degree(cell, degree):
    c = problems(degree, cell, 4)
    assert_optimal(nbb.enforce_bounds(c, 0, 1, cell=cell), c, 0, 1, degree, cell)
    with pytest.raises(ValueError, match=f"from 0 to {degree} to enforce bounds"):
        nbb.enforce_bounds(np.ones(meshes.ndofs(degree + 1, cell)), 0, cell=cell)


@pytest.mark.parametrize(
    ("cell", "degree"), [("interval", 8), ("triangle", 3), ("quadrilateral", 2)]
)
def test_against_scipy(cell, degree):
    root = np.linalg.cholesky(nbb.mass_matrix(degree, cell)).T
    matrix = np.vstack([root, np.full(len(root), 1e3)])  # the mean, as a heavy row
    for c in problems(degree, cell, 3):
        expected = lsq_linear(matrix, matrix @ c, (0, 1), method="bvls", tol=1e-15).x
        assert nbb.l2_norm(nbb.enforce_bounds(c, 0, 1, cell=cell) - expected, cell=cell) < 1e-6


def test_degenerate_cases():
    assert_array_equal(nbb.enforce_bounds([-1, 3, -2], 0), [0, 0, 0])
    assert_array_equal(nbb.enforce_bounds([0.1, 0.2, 0.6], 0.3, 0.3), [0.3] * 3)
    assert_array_equal(nbb.enforce_bounds([1 + 2e-16], upper=1), [1])
    assert_array_equal(nbb.enforce_bounds([-1, 3]), [-1, 3])
    assert nbb.enforce_bounds(np.empty((0, 2, 3)), 0).shape == (0, 2, 3)
    for scale in (1e-300, 1e300):
        assert_allclose(
            nbb.enforce_bounds(scale * np.array([-1, 2, 2]), 0) / scale, [0, 0.75, 2.25]
        )
    c = np.array([[-1, np.nan, 2], [-1, 2, 2], [-0.0, 1e-320, 0.3], [-np.inf, 2, 2]])
    result = nbb.enforce_bounds(c, 0)
    assert result[[0, 2, 3]].tobytes() == c[[0, 2, 3]].tobytes()
    assert_allclose(result[1], [0, 0.75, 2.25])


@pytest.mark.compiled
def test_a_mesh_with_fields_and_bounds_of_its_own():
    generator = np.random.default_rng(0)
    c, upper = generator.uniform(0, 1, (40_001, 2, 4)), generator.uniform(0.995, 1, 40_001)
    c[::7, 1] = problems(3, "interval", 2)[1]
    result = nbb.enforce_bounds(c, 0, upper)
    inside = (c >= 0).all(axis=2) & (c.max(axis=2) <= upper[:, None])
    assert_array_equal(result[inside], c[inside])
    for e, field in np.argwhere(~inside)[::97]:
        assert_array_equal(result[e, field], nbb.enforce_bounds(c[e, field], 0, upper[e]))
    columns = c.transpose(2, 0, 1).copy()
    assert nbb.enforce_bounds(columns, 0, upper, axis=0, out=columns, workers=2) is columns
    assert_array_equal(columns.transpose(1, 2, 0), result)
    single = nbb.enforce_bounds(c.astype("f"), 0.001, upper)
    assert single.dtype == np.float32
    assert float(single.min()) >= 0.001 and (single.max(axis=(1, 2)) <= upper).all()


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        ((0, 1), ValueError, r"mean of element 2 is 1.5, outside its bounds \[0.0, 1.0\]"),
        ((1, 0), ValueError, "lower must not exceed upper"),
        (([0, 3, 0], 2), ValueError, "in element 1"),
        ((np.nan,), ValueError, "NaN"),
        (([0, 0],), ValueError, "leading axes"),
        ((1j,), TypeError, "real"),
    ],
)
def test_errors_leave_out_alone(bounds, error, message):
    c = np.array([[-0.5, 1], [0, 1], [1, 2]])
    with pytest.raises(error, match=message):
        nbb.enforce_bounds(c, *bounds, out=c)
    assert c[0, 0] == -0.5


def test_a_trapezoid_keeps_its_mass():
    evaluator = nbb.dg.Evaluator(1, "quad")
    geometry = nbb.dg.Geometry([[[0, 0], [0, 1], [1, 0], [1, 2]]], evaluator)
    mass = nbb.MeshMass(1, "quad", weight=geometry.jacobians)
    assert_allclose(mass.enforce_bounds([[-1, -1, 3, 3]], 0), [[0, 0, 2.2, 2.2]], atol=1e-15)
    assert_allclose(
        mass.enforce_bounds([-0.55, -0.55, 0.5, 0.5], 0), [0, 0, 0.06, 0.06], atol=1e-15
    )
    with pytest.raises(ValueError, match=r"mean of element 0 is -0\.111"):
        mass.enforce_bounds([[1, 1, -1, -1]], 0)
    assert_allclose(mass.enforce_bounds([[1, 1, -1, -1]], 0, strict=False), -1 / 9)


@pytest.mark.parametrize("ordering", [None, "vtk"])
@pytest.mark.parametrize("cell", exact.DIMS)
def test_curved_elements_keep_their_mass_and_move_least(cell, ordering):
    generator, (points, _) = np.random.default_rng(0), nbb.quadrature(3, cell)
    weight = generator.uniform(0.05, 1, (9, len(points)))
    mass = nbb.MeshMass(2, cell, weight=weight, ordering=ordering, method="iterative")
    moments = mass.apply(np.ones((9, mass.ndofs)))[:, None]
    c = generator.normal(size=(9, 2, mass.ndofs))
    c += [[0.5], [0.01]] - (moments * c).sum(axis=2, keepdims=True) / moments.sum(2, keepdims=True)
    result = mass.enforce_bounds(c, 0, [[1, 2]])
    assert result.min() >= 0 and (result.max(axis=(0, 2)) <= [1, 2]).all()
    assert (abs((moments * (result - c)).sum(2)) <= 1e-14 * (moments * abs(c)).sum(2)).all()
    gradients = nbb.MassSolver(2, cell, ordering=ordering).apply(result - c) / moments
    for row, gradient in zip(result[:, 0], gradients[:, 0], strict=True):
        assert gradient[row > 1e-11].max() <= gradient[row < 1 - 1e-11].min() + 1e-11


def test_without_strict_a_mean_outside_is_kept():
    with pytest.raises(ValueError, match="strict=False"):
        nbb.enforce_bounds([0, -1e-20, 0], 0, 1)
    c = [[0, -3e-20, 0], [-1, 2, 2], [4, 5, 9]]
    expected = [[-1e-20] * 3, [0, 0.75, 2.25], [6] * 3]
    assert_allclose(nbb.enforce_bounds(c, 0, 3, strict=False), expected)
