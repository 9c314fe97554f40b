import exact
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb


def smooth(x):
    return 0.01 + x / (1 + x * x)


def runge(x):
    return 1 / (1 + 396 * (x - 0.5) ** 2)


@pytest.mark.parametrize("degree", [*range(20, 51), 100, 500])
def test_projection_stays_accurate(degree):
    x, w = np.polynomial.legendre.leggauss(100)
    x = (x + 1) / 2
    assert np.sqrt(w / 2 @ (nbb.evaluate(nbb.project(smooth, degree), x) - smooth(x)) ** 2) < 1e-13


@pytest.mark.parametrize("scale", [0.0, 2.0**-900, 2.0**900])
def test_noise_is_recognised_at_any_scale(scale):
    """At this degree, noise taken for modes would swamp the coefficients."""
    c = nbb.project(lambda x: scale * x, 100)
    assert_allclose(c, scale * np.linspace(0, 1, 101), rtol=0, atol=1e-14 * scale)


@pytest.mark.parametrize("f", [smooth, runge])
@pytest.mark.parametrize("degree", [0, 7, 20])
def test_default_rule_resolves_the_papers_functions(f, degree):
    def moment(i):
        return quad(
            lambda x: f(x) * nbb.basis(degree, x)[i], 0, 1, points=[0.5], epsabs=0, epsrel=1e-13
        )[0]

    assert_allclose(nbb.moments(f, degree), [moment(i) for i in range(degree + 1)], rtol=5e-15)


@pytest.mark.parametrize("cell", exact.DIMS)
@pytest.mark.parametrize("degree", [0, 1, 5])
def test_polynomials_are_reproduced(cell, degree):
    c, b = exact.random_problem(degree, cell, len(nbb.multi_indices(degree, cell)), count=1)

    def f(x):
        return nbb.evaluate(c[0], x, cell=cell)

    assert_allclose(nbb.moments(f, degree, cell), b[0], atol=1e-14 * np.abs(b).max())
    for npoints in (None, degree + 1):
        assert (
            exact.l2_error(nbb.project(f, degree, cell, npoints=npoints)[None], c, degree, cell)
            < 1e-13
        )


def mesh(cell, count=3):
    """Distorted copies of the reference cell, of both orientations."""
    corners = nbb.multi_indices(1, cell)[:, -exact.DIMS[cell] :]
    vertices = corners + np.random.default_rng(0).uniform(-0.2, 0.2, (count, *corners.shape))
    vertices[0, :, 0] *= -3
    return vertices + 2


@pytest.mark.parametrize("cell", exact.DIMS)
def test_on_a_mesh(cell):
    vertices, (x, w) = mesh(cell), nbb.quadrature(14, cell)
    points = nbb.basis(1, x, cell) @ vertices
    maps = np.einsum("eci,qcj->eqij", vertices, nbb.basis(1, x, cell, gradient=True))
    measure, basis = w * np.abs(np.linalg.det(maps)), nbb.basis(2, x, cell)
    b = (measure * np.exp(1j * points.sum(axis=-1))) @ basis
    c = np.linalg.solve(basis.T * measure[:, None] @ basis, b[..., None])[..., 0]

    def f(x):
        return np.exp(1j * (x if cell == "interval" else x.sum(axis=-1)))

    assert_allclose(nbb.moments(f, 2, cell, vertices=vertices.squeeze()), b, atol=1e-14)
    assert_allclose(nbb.project(f, 2, cell, vertices=vertices.squeeze()), c, atol=1e-11)


def test_a_nearly_degenerate_quadrilateral():
    vertices = np.array([[[0, 0], [0, 1], [1, 0], [1, 1e-6]]])
    c = nbb.project(lambda x: x[..., 0], (6, 3), "quadrilateral", vertices=vertices)
    assert_allclose(c.reshape(7, 4).T, [np.linspace(0, 1, 7)] * 4, atol=1e-11)


def test_meshes_of_no_and_of_many_elements():
    assert nbb.project(np.sin, 2, vertices=np.empty((0, 2))).shape == (0, 3)
    vertices = np.arange(3000)[:, None] + [0, 1]
    assert_allclose(nbb.project(lambda x: x, 1, vertices=vertices), vertices, atol=1e-11)
    vertices[2999] = 5
    with pytest.raises(ValueError, match=r"vertices\[2999\]"):
        nbb.moments(np.sin, 1, vertices=vertices)


def test_projection_does_not_keep_signs():
    assert_allclose(nbb.project(lambda x: x > 0.5, 1, npoints=1000), [-1 / 4, 5 / 4], atol=1e-5)


def test_results_of_f():
    assert_allclose(nbb.project(lambda x: 2, 3, "triangle"), 2)
    assert nbb.moments(lambda x: x.astype(np.float32), 3).dtype == np.float32
    result = nbb.project(lambda x: np.where(x < 1, np.nan, x), 1, vertices=[[0, 1], [1, 2]])
    assert_allclose(result, [[np.nan, np.nan], [1, 2]])


def test_unrepresentable_projections_warn():
    with pytest.warns(LinAlgWarning, match="too large"):
        nbb.project(runge, 80)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (([1, 2], 1), {}, TypeError, "function"),
        ((np.sin, 1, "triangle"), {}, ValueError, "one number for each point"),
        ((lambda x: None, 1), {}, TypeError, "result of f"),
        ((np.sin, 3), {"npoints": 3}, ValueError, "exceed the degree"),
        ((np.sin, 1), {"vertices": [0, 1, 2]}, ValueError, r"\(elements, 2\), got \(3,\)"),
        ((np.sin, 1), {"vertices": [[0, np.inf]]}, ValueError, "finite"),
        (
            (np.sin, 1, "quadrilateral"),
            {"vertices": [[[0, 0], [1, 0], [1, 1], [0, 1]]]},
            ValueError,
            "C order",
        ),
    ],
)
def test_bad_arguments(arguments, options, error, message):
    with pytest.raises(error, match=message):
        nbb.project(*arguments, **options)
