"""Hanging nodes are found, and slits and thin meshes are not taken for them."""

import meshes
import numpy as np
import pytest

from numba_bernstein import dg

CELLS = ["triangle", "quadrilateral", "tetrahedron", "prism", "hexahedron"]
SHAPES = {
    "straight": lambda x: x,
    "curved": lambda x: x + 0.1 * np.roll(x, 1, -1) ** 2,
    "thin": lambda x: x * [1, 1e-5, 1][: x.shape[-1]],
    "flat": lambda x: x * [1e-5, 1, 1][: x.shape[-1]],
    "sheared": lambda x: x + 1e3 * x[..., 1:2] * [1, 0, 0][: x.shape[-1]],
    "mirrored and far": lambda x: 1e4 - x[..., ::-1],
}


def two_boxes(cell, counts, is_joined=lambda x: True):
    """On either side of x = 1. Their points there are the same nodes where they are joined."""
    dim = dg.Mesh.box(cell, 1).dim
    shifts = np.zeros(dim), np.eye(dim)[0]
    parts = [
        dg.Mesh.box(cell, n, a, a + 1).vertices[cell] for n, a in zip(counts, shifts, strict=True)
    ]
    vertices = np.vstack(parts)
    sides = np.repeat([0, 1], list(map(len, parts)))[:, None] * ~np.bool_(is_joined(vertices))
    keys = np.dstack([vertices.round(9), np.broadcast_to(sides, vertices.shape[:2])])
    corners = np.unique(keys.reshape(-1, dim + 1), axis=0, return_inverse=True)[1]
    return dg.Mesh({cell: corners.reshape(vertices.shape[:2])}, {cell: vertices})


@pytest.mark.parametrize("cell", CELLS)
def test_hanging_nodes_and_slits(cell):
    def at_the_ends(x):
        return x[..., 1] % 1 == 0

    hanging = [two_boxes(cell, counts) for counts in [(1, 2), (6, 2)]]
    sound = [two_boxes(cell, counts, at_the_ends) for counts in [(2, 2), (2, 3), (2, 4)]]
    sound += [dg.Mesh.box(cell, 1), two_boxes(cell, (2, 2))]
    for name, shape in SHAPES.items():
        for mesh in hanging + sound:
            found = mesh.mapped(shape, 1 + (name == "curved"))._grid.hanging
            assert bool(found) == (mesh in hanging), (name, (hanging + sound).index(mesh))


@pytest.mark.parametrize("kind", [*CELLS, "mixed"])
def test_an_unfriendly_mesh_has_none(kind):
    assert not meshes.unfriendly(kind, 2, 2, periodic=False)._grid.hanging


def test_on_a_surface_and_between_cells():
    def roof(x):
        return np.dstack([x, abs(x[..., 0] - 1)])

    assert two_boxes("quadrilateral", (1, 1)).mapped(roof, 1)._grid.hanging is None
    assert "element 0 " in two_boxes("quadrilateral", (1, 2)).mapped(roof, 1)._grid.hanging
    boxes = [dg.Mesh.box("hexahedron", 1), dg.Mesh.box("tetrahedron", 1, (1, 0, 0), (2, 1, 1))]
    vertices = boxes[0].vertices | boxes[1].vertices
    corners = {cell: (x @ [4, 2, 1]).astype(int) for cell, x in vertices.items()}
    assert "hexahedron" in dg.Mesh(corners, vertices)._grid.hanging
    twisted = {c: x + 0.3 * x[..., 1:2] * x[..., 2:] * [1, 0, 0] for c, x in vertices.items()}
    assert dg.Mesh(corners, twisted)._grid.hanging


def test_refining_does_not_hide_one():
    with pytest.raises(ValueError, match=r"element 0 .*hanging node.*slit"):
        two_boxes("quadrilateral", (1, 2)).refined()


def test_a_sliver_is_no_gap():
    vertices = {"triangle": [[(0, 0), (1, 0), (0.5, 1e-4)]]}
    assert not dg.Mesh({"triangle": [[0, 1, 2]]}, vertices)._grid.hanging
    for apex in (0.3, 0.3, 1e-4), (1, 1, 1e-4):
        vertices = {"tetrahedron": [[(0, 0, 0), (1, 0, 0), (0, 1, 0), apex]]}
        assert not dg.Mesh({"tetrahedron": [[0, 1, 2, 3]]}, vertices)._grid.hanging
