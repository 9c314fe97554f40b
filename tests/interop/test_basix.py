"""Against Basix's Lagrange elements."""

import basix
import numpy as np
import pytest
from exact import DIMS
from meshes import lattice
from numpy.testing import assert_allclose

import numba_bernstein as nbb


def element(cell, degree, variant):
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell], degree, variant)


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("cell", DIMS)
def test_nodes(cell, degree):
    theirs = element(cell, degree, basix.LagrangeVariant.equispaced).points
    assert_allclose(
        nbb.reorder(theirs, cell, source="basix", axis=0), lattice(degree, cell), atol=1e-14
    )


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("cell", ["interval", "triangle", "tetrahedron"])
def test_solves_with_their_bernstein_element(cell, degree):
    points, weights = basix.make_quadrature(basix.CellType[cell], 2 * degree)
    table = element(cell, degree, basix.LagrangeVariant.bernstein).tabulate(0, points)[0, ..., 0]
    c = np.random.default_rng(0).random(table.shape[1])
    b = (table @ c * weights) @ table
    assert_allclose(nbb.MassSolver(degree, cell, ordering="basix").solve(b), c, atol=1e-9)
