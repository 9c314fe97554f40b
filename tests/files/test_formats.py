"""SU2, Abaqus, Exodus and packed files, and the corners of Gmsh's format."""

import gzip
import itertools
import lzma

import numpy as np
import pytest
from scipy.io import netcdf_file

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._files.readers import reading

SU2 = """% Two squares
NDIME= 2
NELEM= 2
9 0 1 4 3 0
9 1 2 5 4 1
NPOIN= 6
0 0 0
1 0 1
3 0 2
0 1 3
1 1 4
3 1 5
NMARK= 2
MARKER_TAG= in
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= 2
MARKER_ELEMS= 2
3 0 1
3 1 2
"""
ABAQUS = """*Heading
*Part, name=Tile
*Node
11, 0., 0.
12, 2., 0.
13, 2., 1.
14, 0., 1.
15, 1., -0.3
16, 2., 0.5
17, 1., 1.
18, 0., 0.5
*Element, type=CPE8R
7, 11, 12, 13, 14,
15, 16, 17, 18
*Nset, nset=floor, generate
11, 12
*End Part
*Assembly, name=A
*Instance, name=one, part=Tile
*End Instance
*Instance, name=two, part=Tile
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=_side, internal, instance=two
7,
*Elset, elset=turned
two.7
*Surface, name=lid
_side, S3
*End Assembly
"""
HOHQMESH = """*Heading
 File created by HOHQMesh
*NODE
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
*ELEMENT, type=CPS4, ELSET=all
1, 1, 2, 3, 4
** ***** HOHQMesh boundary information ***** **
** mesh polynomial degree = 3
** 1 2 3 4
** 0 0 0 1
** 0 0 0
** -0.1875 0.25 0
** -0.1875 0.75 0
** 0 1 0
** nose --- floor floor
"""
MSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "5"
2 -4 "back"
$EndPhysicalNames
$Nodes
3
1 0 0 0
2 2 0 0
3 0 1 0
$EndNodes
$Elements
5
1 1 2 1 1 1 2
2 1 2 5 1 2 3
3 1 2 5 1 3 1
4 2 2 4 1 1 3 2
5 2 2 3 1 1 2 3
$EndElements
"""
TEXTS = {
    "a.su2": (SU2, 3, {"in": 1, "2": 2, "unnamed": 3}, {}),
    "a.inp": (ABAQUS, 4.8, {"lid": 1, "floor": 2, "unnamed": 5}, {"turned": 2.4}),
    "h.inp": (HOHQMESH, 7 / 6, {"nose": 1, "floor": 2, "unnamed": 1}, {"all": 7 / 6}),
    "a.msh": (MSH, 1, {"5": 1, "5 (unnamed)": 2}, {"back": 1, "3": 1}),
}


def read(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return dg.Mesh.read(folder / name)


def assert_holds(mesh, size, boundaries, regions):
    ((cell, vertices),) = mesh.vertices.items()
    sizes = nbb.moments(lambda x: 1, 0, cell, vertices=vertices)[:, 0]
    assert sizes.sum() == pytest.approx(size)
    assert {k.lower(): masks[cell].sum() for k, masks in mesh.boundaries.items()} == boundaries
    found = {k.lower(): sizes[masks[cell]].sum() for k, masks in mesh.regions.items()}
    assert found == pytest.approx(regions)


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(name, tmp_path):
    text, *expected = TEXTS[name]
    forms = [
        text,
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.replace("\n", " \n\n"),
    ]
    forms += [text.encode("utf-8-sig")]
    forms += [] if name == "a.msh" else [text.upper(), text.lower()]
    for form in forms:
        assert_holds(read(tmp_path, name, form), *expected)
    for encoding in ("utf-16", "utf-32"):
        with pytest.raises(ValueError, match="not in UTF-8: save"):
            read(tmp_path, name, text.encode(encoding))
    for suffix, pack in (".gz", gzip.compress), (".XZ", lzma.compress):
        assert_holds(read(tmp_path, name + suffix, pack(text.encode())), *expected)
        with pytest.raises(ValueError, match="truncated"):
            read(tmp_path, name + suffix, pack(text.encode())[:-30])


def test_a_hexahedron_of_hohqmesh_with_two_curved_faces(tmp_path):
    """The unit cube, with a bulge on its faces 4 and 5: at x = 1, and at z = 1."""
    corners = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    knots = (1 - np.cos(np.pi * np.arange(4) / 3)) / 2
    pairs = [(a, b, a * a * (1 - a) * b * (1 - b)) for b in knots for a in knots]
    points = [(1 + bulge, a, b) for a, b, bulge in pairs]
    points += [(a, b, 1 + 2 * bulge) for a, b, bulge in pairs]
    lines = [
        "*Heading", " File created by HOHQMesh", "*NODE",
        *(f"{i}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(corners, 1)),
        "*ELEMENT, type=C3D8, ELSET=Volume1", "1, 1, 2, 3, 4, 5, 6, 7, 8",
        "** ***** HOHQMesh boundary information ***** **", "** mesh polynomial degree = 3",
        "** 1 2 3 4 5 6 7 8", "** 0 0 0 1 1 0", *(f"** {x} {y} {z}" for x, y, z in points),
        "** rest nose rest rest rest lid",
    ]  # fmt: skip
    mesh = read(tmp_path, "cube.inp", "\n".join(lines) + "\n")
    centre = nbb.evaluate(
        mesh.vertices["hexahedron"][0].T, [[1, 0.25, 0.5], [0.25, 0.5, 1]], cell="hexahedron"
    )
    np.testing.assert_allclose(centre.T, [[1 + 3 / 256, 0.25, 0.5], [0.25, 0.5, 1 + 6 / 256]])
    faces = {name: masks["hexahedron"][0].argmax() for name, masks in mesh.boundaries.items()}
    assert faces == {"rest": 0, "nose": 1, "lid": 5}


def test_an_instance_is_moved_and_then_turned(tmp_path):
    corners = read(tmp_path, "a.inp", ABAQUS).vertices["quadrilateral"][1, [0, -1]]
    np.testing.assert_allclose(corners, [[5, 0], [4, 2]], atol=1e-14)


def test_includes(tmp_path):
    head, tail = ABAQUS.split("*Element")
    (tmp_path / "rest.inp").write_text("*Element" + tail)
    assert_holds(read(tmp_path, "a.inp", head + "*Include, input=rest.inp"), *TEXTS["a.inp"][1:])
    for name, cause in ("a.inp", "circle"), ("gone.inp", "includes gone.inp"):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, "a.inp", f"*Include, input={name}")


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_UNPACKED", 100)
    with pytest.raises(ValueError, match="more than 100 bytes"):
        read(tmp_path, "a.su2.gz", gzip.compress(SU2.encode()))


def write_exodus(path, nnodes, dataset=netcdf_file):
    """The unit cube, with z stretched by 1 + x (1 - x)."""
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    corners = np.vstack([corners, corners + np.array([0, 0, 1])])
    entities = "01 12 23 30 04 15 26 37 45 56 67 74 06 02 46 07 16 05 36"
    points = np.vstack([corners, *(corners[list(map(int, e))].mean(0) for e in entities.split())])
    points[:, 2] *= 1 + points[:, 0] * (1 - points[:, 0])
    variables = {
        "coord": points[:nnodes].T,
        "connect1": np.arange(1, nnodes + 1, dtype="i4")[None],
        "eb_prop1": np.array([20], "i4"),
        "ss_prop1": np.array([1, 7], "i4"),
        "ss_names": np.array([list("lid"), [""] * 3], "S1"),
        "elem_ss1": np.array([1], "i4"),
        "side_ss1": np.array([6], "i4"),
        "elem_ss2": np.array([1, 1], "i4"),
        "side_ss2": np.array([2, 4], "i4"),
    }
    with dataset(path, "w") as file:
        for length in {length for array in variables.values() for length in array.shape}:
            file.createDimension(f"n{length}", length)
        for name, array in variables.items():
            kind = "c" if array.dtype.kind == "S" else array.dtype.char
            file.createVariable(name, kind, [f"n{n}" for n in array.shape])[:] = array
        file.variables["connect1"].elem_type = f"HEX{nnodes}"
    return path


@pytest.mark.parametrize(("nnodes", "suffix"), [(8, "g"), (20, "exo"), (27, "e")])
def test_exodus(nnodes, suffix, tmp_path):
    mesh = dg.Mesh.read(write_exodus(tmp_path / f"a.{suffix}", nnodes))
    volume = 1 if nnodes == 8 else 7 / 6
    assert_holds(mesh, volume, {"lid": 1, "7": 2, "unnamed": 3}, {"20": volume})
    assert mesh.boundaries["7"]["hexahedron"][0].tolist() == [1, 1, 0, 0, 0, 0]
    assert mesh.boundaries["lid"]["hexahedron"][0, 5]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_exodus_in_netcdf_4(tmp_path):
    dataset = pytest.importorskip("netCDF4").Dataset
    mesh = dg.Mesh.read(write_exodus(tmp_path / "a.exo", 27, dataset))
    assert_holds(mesh, 7 / 6, {"lid": 1, "7": 2, "unnamed": 3}, {"20": 7 / 6})


def test_a_truncated_file_is_refused(tmp_path):
    files = {name: TEXTS[name][0].encode() for name in TEXTS}
    files["a.exo"] = write_exodus(tmp_path / "a.exo", 8).read_bytes()
    # Abaqus's format has no end, so a cut may leave a whole file.
    whole = {"a.su2": b"NMARK", "a.inp": b"*Assembly", "h.inp": b"** *"}
    for name, content in files.items():
        first = content.find(whole.get(name, b"")) + 12
        for length in range(first, len(content) - 9, 7):
            with pytest.raises(ValueError, match="cannot read the mesh"):
                read(tmp_path, name, content[:length])


def test_an_appended_view_repeats_no_element(tmp_path):
    assert_holds(read(tmp_path, "a.msh", MSH + MSH), *TEXTS["a.msh"][1:])


def test_what_gmsh_left_out_is_named(tmp_path):
    head, elements = MSH.split("$Elements\n5")
    with pytest.warns(UserWarning, match="SaveAll"):
        read(tmp_path, "a.msh", head + "$Elements\n1\n1 2 2 0 1 1 2 3\n$EndElements")
    curves = elements[: elements.index("4 2 2")]
    with pytest.warns(UserWarning, match="no physical surface"):
        read(tmp_path, "a.msh", f"{head}$Elements\n3{curves}$EndElements")


def test_other_formats_are_refused_by_name(tmp_path):
    pytest.importorskip("meshio")
    results = dg.Mesh.box("triangle", 1).write(tmp_path / "results.vtu").read_bytes()
    for name, content, cause in [
        ("a.msh", '(0 "an open ( in a comment")\n(2 2)\n(10 (1 1 6 1 2)(\n0 0\n', "Fluent"),
        ("a.cgns", "\x89HDF", "CGNS"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.node", "", "empty"),
        ("a.vtu", results, "holds results"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, name, content)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "suffix",
    ["vtk", "vtu", "mesh", "meshb", "vol", "bdf", "avs", "f3grid", "mdpa", "post", "dat",
     "b8.ugrid", "node", "xml", "obj", "off", "ply", "stl"],
)  # fmt: skip
def test_formats_left_to_meshio_read_rightly_and_never_hang(suffix, tmp_path):
    meshio = pytest.importorskip("meshio")
    flat = suffix in ("obj", "off", "ply", "stl")
    cell = "triangle" if flat else "tetrahedron"
    box = dg.Mesh.box(cell, 1, upper=2)
    points = np.array(list(itertools.product([0.0, 2.0], repeat=box.dim)))
    cells = [("triangle" if flat else "tetra", box.corners[cell].astype("i4"))]
    path = tmp_path / f"a.{suffix}"
    meshio.write(path, meshio.Mesh(np.pad(points, [(0, 0), (0, flat)]), cells))
    sizes = nbb.moments(lambda x: 1, 0, cell, vertices=dg.Mesh.read(path).vertices[cell])
    assert sizes.sum() == pytest.approx(2**box.dim)
    content = path.read_bytes()
    for length in range(0, len(content), max(1, len(content) // 60)):
        try:
            assert read(tmp_path, path.name, content[:length]).cells
        except ValueError as error:
            assert "cannot read the mesh" in str(error)
