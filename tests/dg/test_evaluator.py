import pickle

import exact
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg

SURFACES = {"interval": 2, "quadrilateral": 4, "hexahedron": 6, "triangle": 2 + 2**0.5}
SURFACES |= {"tetrahedron": 1.5 + 0.75**0.5, "prism": 3 + 2**0.5}


def random(*shape):
    return np.random.default_rng(0).uniform(-1, 1, shape)


@pytest.mark.parametrize(
    ("cell", "degree", "options"),
    cases(
        [
            ("interval", 0, {}),
            ("interval", 5, {"npoints": 7}),
            ("quadrilateral", (2, 4), {"npoints": (5, 3)}),
            ("triangle", 0, {"npoints": 2}),
            ("triangle", 3, {"npoints": 5}),
            ("triangle", 2, {"rule": (random(7, 2) / 4 + 0.25, random(7))}),
            ("tetrahedron", 4, {"npoints": 6}),
        ],
        [("hexahedron", 3, {"npoints": 5}), ("triangle", 8, {}), ("prism", (3, 1), {"npoints": 4})],
    ),
)
def test_operators_are_the_matrices_of_the_basis(cell, degree, options):
    evaluator = dg.Evaluator(degree, cell, **options)
    points, w, c = evaluator.points, evaluator.weights, random(11, evaluator.ndofs)
    basis, gradients = (nbb.basis(degree, points, cell, gradient=g) for g in (False, True))
    assert_allclose(evaluator.values(c), c @ basis.T, atol=1e-14)
    assert_allclose(evaluator.gradients(c), np.einsum("ei,qir->erq", c, gradients), atol=1e-13)
    flux = random(11, exact.DIMS[cell], len(w))
    assert_allclose(evaluator.moments(flux[:, 0].copy()), flux[:, 0] * w @ basis, atol=1e-15)
    expected = np.einsum("erq,qir->ei", flux * w, gradients)
    assert_allclose(evaluator.gradient_moments(flux), expected, atol=1e-14)
    on_faces = nbb.basis(degree, evaluator.face_points, cell)
    assert_allclose(evaluator.face_values(c[:, evaluator.face_dofs]), c @ on_faces.T, atol=1e-14)
    lifts = evaluator.face_moments(np.eye(len(on_faces)))
    assert_allclose(lifts, lifts.sum(axis=1, keepdims=True) * on_faces, atol=1e-15)
    assert lifts.sum() == pytest.approx(SURFACES[cell], rel=1e-14)


def test_axis_out_and_add():
    evaluator, c = dg.Evaluator(3, "triangle", npoints=5), random(501, 2, 10)
    gradients = evaluator.gradients(c)
    assert gradients.shape == (501, 2, 2, 25)
    columns = evaluator.gradients(np.moveaxis(c, 2, 0).copy(), axis=0)
    assert_array_equal(np.moveaxis(columns, (0, 1), (2, 3)), gradients)
    padded = np.zeros((501, 2, 2, 26))
    evaluator.gradients(c, out=padded[..., 1:])
    assert_array_equal(padded[..., 1:], gradients)
    moments = evaluator.gradient_moments(gradients)
    assert_array_equal(np.moveaxis(evaluator.gradient_moments(columns, axis=0), 0, 2), moments)
    for operator, source in [
        (evaluator.gradient_moments, gradients),
        (evaluator.moments, evaluator.values(c)),
        (evaluator.face_moments, random(501, 2, 15)),
    ]:
        out = c.copy()
        for _ in range(2):
            assert operator(source, out=out, add=True) is out
        assert_allclose(out, c + 2 * operator(source), atol=1e-14)
        with pytest.raises(ValueError, match="add=True needs an out"):
            operator(source, add=True)
    with pytest.raises(ValueError, match=r"\(dim, points\) = \(2, 25\)"):
        evaluator.gradient_moments(np.ones((9, 25, 2)))
    with pytest.raises(ValueError, match="25 values"):
        evaluator.moments(c)


def test_pickles_hold_the_arguments_alone():
    evaluator = dg.Evaluator(2, "quad", npoints=(3, 4))
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(cnumba_bernstein.dg\nEvaluator\np1\nc_"
        b"_builtin__\nobject\np2\nNtp3\nRp4\n(dp5\nVdegree\np6\nI2\nsVcell\np7\nVquad"
        b"rilateral\np8\nsVnpoints\np9\n(I3\nI4\ntp10\nsVrule\np11\nNsb."
    )
    assert pickle.dumps(evaluator, 0) == stored
    assert_array_equal(pickle.loads(stored).points, evaluator.points)
    own = dg.Evaluator(1, rule=([0, 1], [0.5, 0.5]))
    assert_array_equal(pickle.loads(pickle.dumps(own)).values([3, 4]), [3, 4])
