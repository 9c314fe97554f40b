"""Meshes that Gmsh writes and meshio reads."""

import gmsh
import meshio
import numpy as np
import pytest
from exact import DIMS
from numpy.testing import assert_allclose

import numba_bernstein as nbb
from numba_bernstein import dg

TYPES = {
    "interval": ("line", "line3"),
    "triangle": ("triangle", "triangle6"),
    "quadrilateral": ("quad", "quad9"),
    "tetrahedron": ("tetra", "tetra10"),
    "hexahedron": ("hexahedron", "hexahedron27"),
    "prism": ("wedge", "wedge18"),
}
# The one cell of these that meshio leaves in Gmsh's order. docs/dg.md gives this list.
WEDGE18 = [0, 1, 2, 3, 4, 5, 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]


def build_round_model(cell):
    """A circle, a disc or a cylinder."""
    occ = gmsh.model.occ
    disc = occ.addDisk(0, 0, 0, 1, 1)
    if cell == "tetrahedron":
        occ.extrude([(2, disc)], 0, 0, 1)
    elif DIMS[cell] == 3:
        occ.extrude([(2, disc)], 0, 0, 1, numElements=[2], recombine=True)
    return {"RecombineAll": cell in ("quadrilateral", "hexahedron")}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell", TYPES)
def test_our_maps_are_theirs(cell, order, write_mesh):
    dim, name = DIMS[cell], TYPES[cell][0]
    mesh = meshio.read(write_mesh(dim, 0.5, order, **build_round_model(cell)))
    numbers = mesh.cells_dict[TYPES[cell][order - 1]]
    if (cell, order) == ("prism", 2):
        numbers = numbers[:, WEDGE18]
    numbers = nbb.reorder(numbers, name, source="vtk")
    vertices = nbb.interpolate(mesh.points[numbers], cell=name, axis=1)
    evaluator = dg.Evaluator(2, name)
    geometry = dg.Geometry(vertices, evaluator)

    local = np.zeros((len(evaluator.weights), 3))
    local[:, :dim] = evaluator.points.reshape(-1, dim)
    long_axes = {"triangle": [], "tetrahedron": [], "prism": [2]}.get(cell, list(range(dim)))
    local[:, long_axes] = 2 * local[:, long_axes] - 1  # Gmsh's interval is [-1, 1]
    (kind,) = gmsh.model.mesh.getElementTypes(dim)
    _, determinants, points = gmsh.model.mesh.getJacobians(kind, local.ravel())
    assert_allclose(geometry.points.ravel(), points, atol=1e-13)
    assert_allclose(geometry.jacobians.ravel(), np.abs(determinants) * 2 ** len(long_axes))


def test_the_error_for_their_corners_names_the_call_that_mends_them(write_mesh):
    mesh = meshio.read(write_mesh(2, 0.5, 1, **build_round_model("quadrilateral")))
    with pytest.raises(ValueError, match=r"reorder\(vertices, 'quadrilateral', source='vtk'"):
        nbb.moments(lambda x: 1, 1, "quad", vertices=mesh.points[mesh.cells_dict["quad"]])
