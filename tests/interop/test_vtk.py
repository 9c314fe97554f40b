"""Against VTK's linear, Lagrange and Bézier cells."""

import meshes
import numpy as np
import pytest
from exact import DIMS
from helpers import read_with_vtk
from meshes import lattice, ndofs
from numpy.testing import assert_allclose
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes

import numba_bernstein as nbb

SHAPES = {cell: cell.title() for cell in DIMS} | {"tetrahedron": "Tetra", "prism": "Wedge"}
LINEAR = SHAPES | {"interval": "Line", "quadrilateral": "Quad"}
CURVED = SHAPES | {"interval": "Curve"}


def curved_cell(family, cell, degree):
    theirs, count = getattr(model, f"vtk{family}{CURVED[cell]}")(), ndofs(degree, cell)
    theirs.GetPointIds().SetNumberOfIds(count)
    theirs.GetPoints().SetNumberOfPoints(count)
    if hasattr(theirs, "SetUniformOrderFromNumPoints"):
        theirs.SetUniformOrderFromNumPoints(count)
    theirs.Initialize()
    return theirs


def nodes_in_our_order(theirs, cell):
    nodes = np.reshape(theirs.GetParametricCoords(), (-1, 3))[:, : DIMS[cell]]
    return nbb.reorder(nodes, cell, source="vtk", axis=0)


@pytest.mark.parametrize("cell", DIMS)
def test_corners(cell):
    theirs = getattr(model, f"vtk{LINEAR[cell]}")()
    assert_allclose(nodes_in_our_order(theirs, cell), lattice(1, cell))


@pytest.mark.parametrize("degree", range(1, 10))
@pytest.mark.parametrize("cell", DIMS)
def test_lagrange_nodes(cell, degree):
    theirs = curved_cell("Lagrange", cell, degree)
    assert_allclose(nodes_in_our_order(theirs, cell), lattice(degree, cell), atol=1e-14)


@pytest.mark.parametrize("degree", range(1, 7))
@pytest.mark.parametrize("cell", DIMS)
def test_bezier_basis(cell, degree):
    point, theirs = np.array([0.1, 0.23, 0.37]), [0.0] * ndofs(degree, cell)
    point[DIMS[cell] :] = 0
    curved_cell("Bezier", cell, degree).InterpolateFunctions(point.tolist(), theirs)
    ours = nbb.basis(degree, point[: DIMS[cell]], cell).ravel()
    assert_allclose(nbb.reorder(ours, cell, target="vtk"), theirs, atol=1e-14)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron", "prism"])
def test_mirrored_elements_have_a_positive_volume(cell, tmp_path):
    mesh = meshes.unfriendly(cell, 2, periodic=False)
    x = nbb.elevate(mesh.vertices[cell][..., 0], 2, cell=cell)
    integrals = vtkIntegrateAttributes()
    integrals.SetInputData(read_with_vtk(mesh.write(tmp_path / "a.vtu", {"x": x}))[0])
    integrals.Update()
    result = integrals.GetOutput()
    assert result.GetCellData().GetArray("Volume").GetValue(0) == pytest.approx(1)
    assert result.GetPointData().GetArray("x").GetValue(0) == pytest.approx(0.5)
