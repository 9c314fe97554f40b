"""What a DG code of the user's own needs: any lower degree, complex steps, and sparse matrices."""

import numba
import numpy as np
import pytest
from helpers import quietly
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import numba_bernstein as nbb


@pytest.mark.parametrize(("degree", "lower"), [(2, 0), (7, 4), (20, 9), (60, 30)])
def test_the_kernel_reduces_to_any_degree(degree, lower):
    rough = np.random.default_rng(0).random(degree + 1)
    for c in (rough, rough[::-1] * 1j):
        out = np.empty(lower + 1, c.dtype)
        nbb.kernels.reduce_degree(c, out, np.empty(c.size))
        with quietly():
            assert nbb.l2_norm(out - nbb.reduce_degree(c, lower)) <= 1e-14 * np.abs(out).max()
    with pytest.raises(ValueError, match="entries of work"):
        nbb.kernels.reduce_degree(c, out, np.empty(1))


@pytest.mark.parametrize(("degree", "lower"), [(60, 30), (200, 150)])
def test_the_kernel_keeps_a_smooth_function(degree, lower):
    out = np.empty(lower + 1)
    nbb.kernels.reduce_degree(nbb.project(np.exp, degree), out, np.empty(degree + 1))
    x = np.linspace(0, 1, 50)
    assert_allclose(nbb.evaluate(out, x), np.exp(x), rtol=1e-14)


def test_a_complex_step():
    mass = nbb.MeshMass(2, jacobian=[1.0, 2.0])
    b, x, y = np.random.default_rng(0).random((3, 2, 3)) * (1 + 2j)
    expected = (
        2j * x + (1 - 1j) * y - 0.1j * np.linalg.solve(nbb.mass_matrix(2), b.T).T / [[1], [2]]
    )
    assert_allclose(
        mass.update(b.ravel(), -0.1j, x.ravel(), 2j, y.ravel(), 1 - 1j), expected.ravel()
    )
    assert mass.update(b, -0.1j, x, 2j, y, 1 - 1j, out=x) is x
    assert_allclose(x, expected)
    with pytest.raises(TypeError, match="must be real"):
        mass.update(b.real, 1j, x.real)
    with pytest.raises(ValueError, match="dt must be finite"):
        mass.update(b, complex(0, np.inf), x)


@pytest.mark.compiled
def test_a_complex_array_in_compiled_code_is_refused_with_the_reason_first():
    step = numba.njit(lambda solve, b: solve(b, b, 0))
    with pytest.raises(numba.TypingError) as caught:
        step(nbb.compiled(nbb.MeshMass(1, jacobian=[1.0]).solve), np.ones((1, 2), complex))
    assert "takes no complex numbers" in str(caught.value)[:150]


def test_the_sparse_matrix():
    x, w = nbb.quadrature(3)
    weight, table = np.array([1 + x, 2 - x]), nbb.basis(2, x)
    blocks = [table.T * (w * row) @ table for row in weight for _ in range(3)]
    matrix = nbb.MeshMass(2, weight=weight).tosparse(3)
    assert matrix.format == "bsr"
    assert_allclose(matrix.toarray(), block_diag(*blocks))
