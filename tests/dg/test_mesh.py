import pickle
import sys
import xml.etree.ElementTree as ElementTree

import exact
import meshes
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg

KINDS = [*exact.DIMS, "mixed", "mixed3"]


def coordinates(mesh, degree):
    """As a field: ``(elements, coordinates, ndofs)``."""
    return {c: nbb.elevate(v.swapaxes(1, 2), degree, cell=c) for c, v in mesh.vertices.items()}


def faces_of(mesh, degree):
    evaluators = {cell: dg.Evaluator(degree, cell) for cell in mesh.cells}
    return dg.Faces(mesh, evaluators), evaluators


@pytest.mark.parametrize("cell", exact.DIMS)
def test_a_box_has_its_volume_and_its_sides(cell):
    dim, evaluator = exact.DIMS[cell], dg.Evaluator(1, cell)
    mesh = dg.Mesh.box(cell, (3, 2, 1)[:dim], -1, (1, 2, 3)[:dim])
    geometry, faces = dg.Geometry(mesh.vertices[cell], evaluator), dg.Faces(mesh, evaluator)
    assert (geometry.jacobians @ evaluator.weights).sum() == pytest.approx([2, 6, 24][dim - 1])
    assert list(mesh.boundaries) == ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"][: 2 * dim]
    assert_array_equal(sum(masks[cell] for masks in mesh.boundaries.values()), faces.neighbours < 0)
    points = geometry.face_points.reshape(len(mesh.corners[cell]), -1, dim)
    per_face = faces.boundary.shape[1] // faces.neighbours.shape[1]
    per_face = [4, 4, 4, 6, 6] if cell == "prism" else per_face
    assert_allclose(points[np.repeat(mesh.boundaries["xmax"][cell], per_face, axis=1), 0], 1)


@pytest.mark.parametrize("counts", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_coordinates_jump_by_whole_periods_alone(kind, counts):
    if counts == 1 and kind.startswith("mixed"):
        counts = (2, 1, 1)[: 2 + (kind == "mixed3")]
    mesh = pickle.loads(pickle.dumps(meshes.unfriendly(kind, counts, degree=2)))
    (faces, evaluators), field = faces_of(mesh, 3), coordinates(mesh, 3)
    outer = faces.outer(field)
    for cell, evaluator in evaluators.items():
        jumps = outer[cell] - field[cell][..., evaluator.face_dofs]
        assert_allclose(jumps, jumps.round() * (kind != "mixed3"), atol=1e-14)
        assert faces.boundary[cell].any() == (kind == "mixed3")
    neighbours, facing = (
        [row for part in by_cell.values() for row in part]
        for by_cell in (faces.neighbours, faces.neighbour_faces)
    )
    for element, (row, faces_there) in enumerate(zip(neighbours, facing, strict=True)):
        assert all(
            n < 0 or neighbours[n][f] == element for n, f in zip(row, faces_there, strict=True)
        )


def sector(points):
    r, angle = 1 + points[..., 0], np.pi / 2 * points[..., 1]
    return np.stack([r * np.cos(angle), r * np.sin(angle)], axis=-1)


def test_a_sector_is_glued_by_its_function_and_never_unasked():
    mesh = dg.Mesh.box("quad", (3, 2)).mapped(sector, 2)
    with pytest.raises(ValueError, match=r"'ymin' and 'ymax' do not match.*no nearer than 0\.333"):
        mesh.periodic(("ymin", "ymax"))
    glued = mesh.periodic(("ymin", "ymax", lambda x: x[..., ::-1] * [-1, 1]))
    assert list(glued.boundaries) == ["xmin", "xmax"] and len(mesh.boundaries) == 4
    assert_array_equal(
        dg.Faces(glued, dg.Evaluator(1, "quad")).neighbours[:2], [[-1, 2, 1, 1], [-1, 3, 0, 0]]
    )
    with pytest.raises(ValueError, match="no longer match"):
        glued.mapped(lambda x: x * [1, 2], 2)
    with pytest.raises(ValueError, match="one of 'xmin', 'xmax'"):
        glued.periodic(("ymin", "ymax"))


def test_a_small_miss_is_mended():
    mesh = dg.Mesh.box("triangle", 4).mapped(lambda x: x + 1e-9 * np.sin(9 * x * x[..., ::-1]), 1)
    mesh = mesh.periodic(("xmin", "xmax"), ("ymin", "ymax"))
    (faces, evaluators), field = faces_of(mesh, 1), coordinates(mesh, 1)
    jumps = (
        faces.outer(field)["triangle"] - field["triangle"][..., evaluators["triangle"].face_dofs]
    )
    assert np.ptp(jumps.reshape(32, 2, 3, 2), axis=3).max() < 1e-15


SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.2, 0.2], [2, 2]])


def triangles(corners, **names):
    return dg.Mesh({"triangle": corners}, {"triangle": SQUARE[np.array(corners)]}, **names)


def test_names():
    boundaries = {"floor": [[1, 0]], "two": [[0, 1], [3, 1]], "inside": [[1, 2]]}
    mesh = triangles([[0, 1, 2], [1, 3, 2]], boundaries=boundaries, regions={"far": [1]})
    for same in (mesh, pickle.loads(pickle.dumps(mesh))):
        found = {name: np.argwhere(m["triangle"]).tolist() for name, m in same.boundaries.items()}
        assert found == {"floor": [[0, 2]], "two": [[0, 2], [1, 2]], "unnamed": [[0, 1], [1, 0]]}
        assert_array_equal(same.regions["far"]["triangle"], [False, True])
    for array in (mesh.corners, mesh.vertices, mesh.regions["far"], mesh.boundaries["two"]):
        assert not array["triangle"].flags.writeable


@pytest.mark.parametrize(
    ("corners", "names", "message"),
    [
        ([[0, 1, 2], [0, 4, 3]], {}, r"element 1 \(triangle\) is flat or folded"),
        ([[0, 1, 2], [1, 2, 4]], {}, "elements 0 and 1 lie on the same side"),
        ([[0, 1, 2], [1, 2, 3], [2, 1, 5]], {}, "elements 0, 1 and 2 share one face"),
        ([[0, 1, 2]], {"boundaries": {"a": [[0, 3]]}}, r"lists \[0, 3\].*no face"),
        ([[0, 1, 2]], {"regions": {"a": [4]}}, "mask or numbers"),
    ],
)
def test_bad_meshes(corners, names, message):
    with pytest.raises(ValueError, match=message):
        triangles(corners, **names)


@pytest.mark.parametrize("kind", KINDS)
def test_sample_finds_points_on_curved_elements(kind):
    mesh = meshes.unfriendly(kind, degree=2, periodic=False)
    points = np.random.default_rng(0).random((2, 60, mesh.dim))
    points[0, :20] = points[0, :20].round()  # corners of the box
    points[1, 0], points[1, 1] = -1e-6, np.nan
    values = mesh.sample(coordinates(mesh, 3), points[..., 0] if mesh.dim == 1 else points)
    points[1, :2] = np.nan
    assert_allclose(values, points, atol=1e-12)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_sample_takes_the_nearest_of_very_thin_elements(cell):
    mesh = dg.Mesh.box(cell, (2, 9), 0, (1, 1e-8))
    points = np.random.default_rng(0).random((500, 2)) * (1, 1e-8)
    assert_allclose(mesh.sample(mesh.vertices[cell][..., 1], points), points[:, 1], rtol=1e-11)


def test_sample_finds_the_surface_of_a_thin_sheet_far_away():
    def placed(x):
        return (x * [1, 1e-4]) @ [[0.6, 0.8], [-0.8, 0.6]] + 1000

    x = np.linspace(0, 1, 200)
    mesh = dg.Mesh.box("triangle", 3)
    found = mesh.mapped(placed, 1).sample(
        mesh.vertices["triangle"][..., 0], placed(np.c_[x, 0 * x])
    )
    assert_allclose(found, x, atol=1e-7)


def test_sample_on_a_surface():
    mesh = dg.Mesh.box("triangle", 3).mapped(lambda x: np.dstack([x, x[..., :1] ** 2]), 2)
    heights = coordinates(mesh, 2)["triangle"][:, 2]
    assert_allclose(mesh.sample(heights, [[0.3, 0.6, 0.09], [0.3, 0.6, 0.1]]), [0.09, np.nan])


def test_plots_are_curved_and_names_are_text():
    box = dg.Mesh.box("quad", 1).mapped(sector, 4)
    mesh = dg.Mesh(box.corners, box.vertices, boundaries={"_a $\\b$": [[2, 3]]})
    ax = mesh.plot(ax=Figure().subplots())
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a $\\b$", "unnamed"]
    (arc,) = ax.collections[1].get_segments()
    assert len(arc) > 8
    assert_allclose(np.linalg.norm(arc, axis=1), 2, atol=1e-3)
    for kind in ("interval", "mixed"):
        mesh = meshes.unfriendly(kind, periodic=False)
        field = {cell: x[:, 0] for cell, x in coordinates(mesh, 2).items()}
        ax = mesh.plot(field, ax=mesh.plot(ax=Figure().subplots()))
        drawn = ax.lines[-1].get_ydata() if kind == "interval" else ax.collections[-1].get_array()
        assert (np.nanmin(drawn), np.nanmax(drawn)) == pytest.approx((0, 1))


def test_a_file_appears_whole_or_not_at_all(tmp_path):
    mesh, path, name = dg.Mesh.box("interval", 2), tmp_path / "u.vtu", "ρ <&\"'>\n\x01"
    mesh.write(path, {name: np.ones((2, 3))})
    before = path.read_bytes()
    assert ElementTree.parse(path).find(".//PointData/*").get("Name") == name[:-1] + r"\x01"
    for target, fields, error in [
        (path, {"u": np.ones((3, 3))}, ValueError),
        (tmp_path / "mesh.msh", {}, ValueError),
        (tmp_path / "missing" / "u.vtu", {}, FileNotFoundError),
    ]:
        with pytest.raises(error):
            mesh.write(target, fields)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_other_formats_go_through_meshio(tmp_path, monkeypatch):
    import meshio

    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 3, 2]])]
    theirs = meshio.Mesh(SQUARE, cells, cell_sets={"floor": [[0], []], "all": [[], [0]]})
    meshio.Mesh(np.pad(SQUARE, [(0, 0), (0, 1)]), cells).write(tmp_path / "a.vtu")
    named, plain = dg.Mesh.from_meshio(theirs), dg.Mesh.read(tmp_path / "a.vtu")
    assert (list(named.boundaries), list(named.regions)) == (["floor", "unnamed"], ["all"])
    assert_array_equal(plain.vertices["quadrilateral"], [SQUARE[[0, 2, 1, 3]]])
    (tmp_path / "b.vtu").write_text("<VTKFile")
    with pytest.raises(ValueError, match=r"b\.vtu: meshio fails"):
        dg.Mesh.read(tmp_path / "b.vtu")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match="pip install meshio"):
        dg.Mesh.read(tmp_path / "a.vtu")
