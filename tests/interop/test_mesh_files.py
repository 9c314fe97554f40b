"""`dg.Mesh` on the files that Gmsh writes, and VTK on those that we write."""

import contextlib

import gmsh
import meshes
import meshio
import numpy as np
import pytest
from exact import DIMS
from helpers import read_with_vtk
from numpy.testing import assert_allclose
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._files.readers.nodes import GMSH_KINDS

FORMATS = [
    {"MshFileVersion": version, "Binary": binary} for version in (2.2, 4.1) for binary in (0, 1)
]


def round_model(cell):
    """A circle, a disc or a cylinder, with overlapping groups. Gives its options."""
    occ, dim = gmsh.model.occ, DIMS.get(cell, 2)
    disc = occ.addDisk(0, 0, 0, 1, 1)
    if cell == "tetrahedron":
        occ.extrude([(2, disc)], 0, 0, 1)
    elif dim == 3:
        occ.extrude([(2, disc)], 0, 0, 1, numElements=[2], recombine=True)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, [1], name="région une")
    gmsh.model.addPhysicalGroup(dim, [1], 77)
    if dim > 1:
        gmsh.model.addPhysicalGroup(dim - 1, [1], name="the wall")
    options = {"RecombineAll": cell in ("quadrilateral", "hexahedron", "mixed")}
    return options | {"RecombinationAlgorithm": cell != "mixed"}


def volumes(mesh):
    parts = []
    for cell, vertices in mesh.vertices.items():
        parts.append(nbb.moments(lambda x: 1, 0, cell, vertices=vertices, npoints=14)[:, 0])
    return np.sort(np.concatenate(parts))


def gmsh_volumes(dim):
    parts = []
    for kind in gmsh.model.mesh.getElementTypes(dim):
        cell = GMSH_KINDS[kind].cell
        points, weights = nbb.quadrature(14, cell)
        local = np.pad(points.reshape(-1, dim), [(0, 0), (0, 3 - dim)])
        long_axes = {"triangle": [], "tetrahedron": [], "prism": [2]}.get(cell, list(range(dim)))
        local[:, long_axes] = 2 * local[:, long_axes] - 1  # Gmsh's interval is [-1, 1]
        jacobians = gmsh.model.mesh.getJacobians(kind, local.ravel())[1] * 2 ** len(long_axes)
        parts.append(np.abs(jacobians).reshape(-1, len(weights)) @ weights)
    return np.sort(np.concatenate(parts))


def count(masks):
    return sum(int(mask.sum()) for mask in masks.values())


def assert_as_in_gmsh(mesh, dim):
    theirs = gmsh_volumes(dim)
    assert_allclose(volumes(mesh), theirs, rtol=1e-9)
    assert {name: count(masks) for name, masks in mesh.regions.items()} == dict.fromkeys(
        ["région une", "77"], len(theirs)
    )
    if dim > 1:
        walls = sum(map(len, gmsh.model.mesh.getElements(dim - 1, 1)[1]))
        assert count(mesh.boundaries["the wall"]) == walls
        assert ("unnamed" in mesh.boundaries) == (dim == 3)


@pytest.mark.parametrize(
    "kind",  # Gmsh takes minutes to set up the highest orders in 3D
    [k for k in GMSH_KINDS.values() if k.cell in DIMS and (k.dim < 3 or k.order < 8)],
    ids=lambda k: f"{k[:3]}",
)
def test_every_type_of_element(kind, write_mesh):
    """On a box whose nodes are bent: on a coarse disc, Gmsh's own elements may be folded."""
    occ, dim = gmsh.model.occ, kind.dim
    gmsh.option.setNumber("General.AbortOnError", 0)  # it makes cubic prisms, but complains
    square = occ.addRectangle(0, 0, 0, 1, 1)
    if dim == 3:
        layers = {} if kind.cell == "tetrahedron" else {"numElements": [1], "recombine": True}
        occ.extrude([(2, square)], 0, 0, 1, **layers)
    options = {
        "RecombineAll": kind.cell in ("quadrilateral", "hexahedron"),
        "SecondOrderLinear": 1,  # spares Gmsh its slow check of the jacobians
        **FORMATS[kind.order % 4],
    }
    path = write_mesh(dim, 2, kind.order, SecondOrderIncomplete=not kind.complete, **options)
    # Gmsh fills incomplete simplices in a way of its own, that depends on the order of the corners.
    flat = not kind.complete and kind.order > 2 and kind.cell in ("tetrahedron", "prism")
    large = dim == 3 and kind.order > 5  # Gmsh takes minutes over such jacobians
    tags, points, _ = gmsh.model.mesh.getNodes()
    for tag, x in zip(tags, points.reshape(-1, 3), strict=True):
        bend = 0.03 * np.sin(3 * np.roll(x, 1) + x) * (not (flat or large))
        gmsh.model.mesh.setNode(tag, x + bend * (np.arange(3) < max(dim, 2)), [])
    gmsh.write(str(path))
    assert [GMSH_KINDS[number] for number in gmsh.model.mesh.getElementTypes(dim)] == [kind]
    ours = volumes(dg.Mesh.read(path))
    assert_allclose(*((ours.sum(), 1) if large else (ours, gmsh_volumes(dim))), rtol=1e-7)


@pytest.mark.parametrize("options", FORMATS, ids=str)
@pytest.mark.parametrize("way", ["plain", "SaveParametric", "SaveAll", "gaps", "partitions"])
@pytest.mark.parametrize("cell", ["mixed", "prism"])
def test_ways_to_save(cell, way, options, write_mesh):
    dim = DIMS.get(cell, 2)
    path = write_mesh(dim, 0.35, 2, **round_model(cell), **options)
    plain = dg.Mesh.read(path)
    assert_as_in_gmsh(plain, dim)
    assert len(plain.cells) == 1 + (cell == "mixed")
    if way == "gaps":
        tags = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(
            tags, 7 + 1000 * np.random.default_rng(0).permutation(len(tags))
        )
    elif way == "partitions":
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(3)
    elif way != "plain":
        gmsh.option.setNumber(f"Mesh.{way}", 1)
    gmsh.write(str(path))
    unnamed = way == "SaveAll" and options["MshFileVersion"] == 2.2  # Gmsh then drops the groups
    with pytest.warns(UserWarning, match="SaveAll") if unnamed else contextlib.nullcontext():
        mesh = dg.Mesh.read(path)
    assert_allclose(volumes(mesh), volumes(plain))
    ours, expected = (
        {n: count(m) for n, m in (x.boundaries | x.regions).items()} for x in (mesh, plain)
    )
    if unnamed:
        expected = {"unnamed": sum(map(count, plain.boundaries.values()))}
    assert ours == expected


def test_a_sphere_has_no_boundary(write_mesh):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    mesh = dg.Mesh.read(write_mesh(2, 0.6, 3))
    assert (mesh.dim, mesh.vertices["triangle"].shape[2], mesh.boundaries) == (2, 3, {})
    assert_allclose(volumes(mesh), gmsh_volumes(2), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:this file has physical curves")  # the rim of a disc is meant
@pytest.mark.parametrize(("cell", "order"), [*((cell, 2) for cell in DIMS), ("triangle", 4)])
def test_meshio_gives_the_same(cell, order, write_mesh):
    path = write_mesh(DIMS[cell], 0.8, order, **round_model(cell))
    theirs, ours = dg.Mesh.from_meshio(meshio.read(path, "gmsh")), dg.Mesh.read(path)
    assert_allclose(theirs.vertices[cell], ours.vertices[cell], atol=1e-14)
    assert list(map(count, theirs.boundaries.values())) == list(
        map(count, ours.boundaries.values())
    )


@pytest.mark.parametrize("options", FORMATS, ids=str)
@pytest.mark.filterwarnings("ignore:the boundary .* leaves out")
def test_damage_gives_a_mesh_or_an_error(options, write_mesh):
    path = write_mesh(2, 0.7, 2, **round_model("mixed"), **options)
    content, right = path.read_bytes(), volumes(dg.Mesh.read(path))
    generator, nerrors = np.random.default_rng(0), 0
    for trial in range(1500):
        place, damaged = generator.integers(len(content)), bytearray(content)
        if trial % 3 == 0:
            del damaged[place:]
        elif trial % 3 == 1:
            damaged[place] = generator.integers(256)
        else:
            damaged[place : place + generator.integers(9)] = generator.choice(
                [b"", b"-", b" 9999999999 ", b"\xff" * 8]
            )
        path.write_bytes(damaged)
        try:
            mesh = dg.Mesh.read(path)
        except ValueError as error:
            assert str(path) in str(error)
            nerrors += 1
        else:  # a changed coordinate cannot be noticed, but no element may be lost
            assert sum(map(len, mesh.corners.values())) == len(right)
            assert trial % 3 or np.array_equal(volumes(mesh), right)
    assert nerrors > 700


@pytest.mark.parametrize("degree", [0, 3])
@pytest.mark.parametrize("kind", [*DIMS, "mixed3"])
def test_vtk_reads_back_the_same_values(kind, degree, tmp_path):
    mesh, generator = meshes.unfriendly(kind, 2, degree=2), np.random.default_rng(0)
    field = {
        c: generator.random((len(v), 2, meshes.ndofs(degree, c))) for c, v in mesh.vertices.items()
    }
    name = 'ρ <u> & "v"'
    grid, times = read_with_vtk(mesh.write(tmp_path / "u.vtu", {name: field}, time=0.25))
    values, number = vtk_to_numpy(grid.GetPointData().GetArray(name)), 0
    assert times == (0.25,)
    for cell, vertices in mesh.vertices.items():
        for nodes, c in zip(vertices, field[cell], strict=True):
            theirs, point = grid.GetCell(number), generator.random(mesh.dim) / mesh.dim
            place, shapes = [0.0] * 3, [0.0] * theirs.GetNumberOfPoints()
            theirs.EvaluateLocation(reference(0), [*point, 0, 0][:3], place, shapes)
            slopes = nodes.T @ nbb.basis(2, point, cell, gradient=True) if mesh.dim == 3 else [[1]]
            if np.linalg.det(slopes) < 0:  # a mirrored element is written with x and y exchanged
                point = point[[1, 0, 2]]
            own = values[[theirs.GetPointId(i) for i in range(len(shapes))]]
            assert_allclose(
                place[: mesh.dim], nbb.evaluate(nodes.T, point, cell=cell).ravel(), atol=1e-14
            )
            assert_allclose(shapes @ own, nbb.evaluate(c, point, cell=cell).ravel(), atol=1e-14)
            number += 1
    assert number == grid.GetNumberOfCells()
