import re
from pathlib import Path

import exact
import meshes
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb
from numba_bernstein._math.interval.quadrature import gauss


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
    assert_allclose(nbb.project(lambda x: 1.0 * (x > 0.5), 1), [-1 / 4, 5 / 4], atol=1e-4)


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
        ((np.transpose, 1, "triangle"), {}, ValueError, "one number for each point"),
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


@pytest.mark.parametrize(
    ("f", "cell"),
    [
        (lambda x: np.sin(np.pi * x[0]), "interval"),
        (lambda x: 1.0 * (x[0] > 0.5), "interval"),
        (np.linalg.norm, "triangle"),
        (np.max, "quadrilateral"),
        (lambda x: x[0] * x[1], "triangle"),
    ],
)
def test_an_f_that_reduces_its_points_is_refused(f, cell):
    for function in (nbb.project, nbb.moments):
        with pytest.raises(ValueError, match=r"many points at once.*not x\[0\]"):
            function(f, 2, cell)


@pytest.mark.parametrize("count", [3, 700], ids=["looped", "compiled"])
@pytest.mark.parametrize("cell", exact.DIMS)
def test_fields_on_curved_elements(cell, count):
    vertices, (x, w) = meshes.bent(cell, count=count), nbb.quadrature(5, cell)
    points, basis = nbb.basis(2, x, cell) @ vertices, nbb.basis(2, x, cell)
    measure = w * np.abs(np.linalg.det(meshes.slopes(vertices, 2, x, cell)))

    def f(x):
        total = x if x.ndim == 2 else x.sum(axis=-1)
        return np.stack([np.sin(total), total**2], axis=-1)

    b = np.einsum("eq,eqf,qi->efi", measure, f(points), basis)
    c = np.linalg.solve(basis.T * measure[:, None] @ basis, b.transpose(0, 2, 1)).transpose(0, 2, 1)
    for function, expected, tolerance in ((nbb.moments, b, 1e-13), (nbb.project, c, 1e-10)):
        result = function(f, 2, cell, vertices=vertices, npoints=5)
        assert result.flags.c_contiguous
        assert_allclose(result, expected, atol=tolerance)


@pytest.mark.parametrize("cell", exact.DIMS)
def test_results_are_in_c_order(cell):
    for function in (nbb.moments, nbb.project):
        assert function(lambda x: 1, 2, cell, vertices=mesh(cell), npoints=3).flags.c_contiguous


@pytest.mark.parametrize("cell", ["interval", "triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_flat_mesh_turned_into_space(cell, degree):
    flat, dim = meshes.bent(cell, degree), exact.DIMS[cell]
    frame = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0][:dim]
    for function in (nbb.moments, nbb.project):
        expected = function(lambda x: np.sin(x if dim == 1 else x[..., 0]), 2, cell, vertices=flat)
        computed = function(lambda x: np.sin(x @ frame[0]), 2, cell, vertices=flat @ frame)
        assert_allclose(computed, expected, atol=1e-12)


def test_the_length_of_a_parabola():
    length = nbb.moments(lambda x: 1, 0, vertices=[[[0, 0], [0.5, 0], [1, 1]]])
    assert_allclose(length, np.sqrt(5) / 2 + np.arcsinh(2) / 4)


CUBE = meshes.lattice(1, "hexahedron")
STRAIGHT_ANGLE = np.array([[0, 0], [0, 1], [1, 0], [0.3, 0.7]])


@pytest.mark.parametrize("npoints", [1, 2, 9])
@pytest.mark.parametrize(
    ("cell", "element", "advice"),
    [
        (
            "quad",
            [[0, 0], [4, 0], [2.5, 1], [1.5, 1]],
            r"reorder\(vertices, 'quadrilateral', source='vtk', axis=1\)",
        ),
        ("quad", [[0, 0], [0, 1], [1, 0], [0.49, 0.49]], "C order"),
        ("hexahedron", CUBE[[0, 1, 2, 4, 3, 5, 6, 7]], "C order"),
        ("hexahedron", CUBE[[0, 4, 6, 2, 1, 5, 7, 3]], "source='vtk'"),
        ("prism", meshes.lattice(1, "prism")[[0, 2, 4, 1, 3, 5]], "source='vtk'"),
        ("interval", [0, 1.01, -0.01, 1], "folded"),  # turns back only near its middle
        ("triangle", [[0, 0], [0.5, 0.6], [0, 0.5], [1, 0], [0.5, 0.5], [0, 1]], "folded"),
    ],
)
def test_folded_elements_are_refused_at_any_npoints(cell, element, advice, npoints):
    with pytest.raises(ValueError, match=rf"(?=.*vertices\[0\]).*{advice}"):
        nbb.moments(lambda x: 1, 1, cell, vertices=[element], npoints=npoints)


@pytest.mark.parametrize("shift", [0, 1000.1])
@pytest.mark.parametrize(
    ("cell", "element", "volume"),
    [
        ("quad", [[0, 0], [0, 1], [1, 0], [1, 0]], 1 / 2),
        ("quad", STRAIGHT_ANGLE, 1 / 2),
        ("hexahedron", [[*xy, z] for xy in STRAIGHT_ANGLE for z in (0, 1)], 1 / 2),
        ("hexahedron", CUBE[[0, 1, 2, 3, 4, 5, 4, 5]], 1 / 2),
        ("hexahedron", CUBE[[0, 1, 2, 1, 4, 1, 6, 1]], 1 / 3),
        ("hexahedron", CUBE[[0, 1, 2, 1, 4, 1, 4, 1]], 1 / 6),
        ("interval", [0, 0.99, 0.01, 1], 1),  # a coefficient of its jacobian is negative
    ],
)
def test_collapsed_elements_and_straight_angles_are_accepted(cell, element, volume, shift):
    vertices = np.add([element], shift)
    assert nbb.moments(lambda x: 1, 1, cell, vertices=vertices).sum() == pytest.approx(volume)


@pytest.mark.parametrize("cell", exact.DIMS)
def test_the_verdict_on_folds_is_that_of_dense_sampling(cell):
    generator, nodes, verdicts = np.random.default_rng(0), meshes.lattice(2, cell), set()
    gradients = nbb.basis(2, meshes.lattice(12, cell).squeeze(), cell, gradient=True)
    for size in np.linspace(0.05, 0.9 if cell == "interval" else 0.5, 40):
        element = nodes + generator.uniform(-size, size, nodes.shape)
        jacobians = np.linalg.det(np.einsum("nx,qnr->qxr", element, gradients))
        least = (jacobians / jacobians.mean()).min()
        if least < 0:
            with pytest.raises(ValueError, match="folded"):
                nbb.moments(lambda x: 1, 0, cell, vertices=[element], npoints=1)
        elif least > 0.05:
            assert nbb.moments(lambda x: 1, 0, cell, vertices=[element], npoints=1) > 0
        verdicts.add(least < 0)
    assert verdicts == {False, True}


@pytest.mark.parametrize(
    ("cell", "element"),
    [
        ("triangle", [[0.1, 0.1], [0.3, 0.3], [0.8, 0.8]]),  # fused products leave rounding error
        ("quadrilateral", [[0.1, 0.1], [0.3, 0.3], [0.8, 0.8], [0.9, 0.9]]),
        ("quadrilateral", [[0, 0], [4, 0], [2.5, 1], [1.5, 1]]),
        ("quadrilateral", [[0, 0], [0, 1], [1, np.nan], [1, 1]]),
    ],
)
def test_one_bad_element_is_found_in_a_large_mesh(cell, element):
    vertices = meshes.bent(cell, 1, 10_000)
    vertices[7777] = element
    with pytest.raises(ValueError, match=r"vertices\[7777\]"):
        nbb.moments(lambda x: 1, 1, cell, vertices=vertices)


def test_no_long_double_and_no_file_without_an_encoding():
    """Neither is the same on all systems."""
    for path in Path(nbb.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        assert not re.search(
            r"longdouble|float128|read_text\(\)|\bopen\((?!.*(rb|encoding|Bytes))", source
        ), path


@pytest.mark.parametrize(("npoints", "beta"), [(7, 0), (30, 2), (120, 0)])
def test_gauss_rules_are_right_to_the_last_bit(npoints, beta):
    mpmath = pytest.importorskip("mpmath")
    points, weights = gauss(npoints, beta)
    with mpmath.workdps(60):
        for point, weight in zip(points[:: npoints // 7], weights[:: npoints // 7], strict=True):
            x = mpmath.mpf(2 * point - 1)
            for _ in range(3):
                slope = (npoints + beta + 1) / 2 * mpmath.jacobi(npoints - 1, 1, beta + 1, x)
                x -= mpmath.jacobi(npoints, 0, beta, x, zeroprec=300) / slope
            assert (point, weight) == (float((x + 1) / 2), float(1 / ((1 - x * x) * slope**2)))


def test_reducing_by_many_degrees_keeps_a_smooth_polynomial():
    c = nbb.project(np.exp, 30)
    assert abs(nbb.reduce_degree(nbb.elevate(c, 60), 30) - c).max() < 1e-12
