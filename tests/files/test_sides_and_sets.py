"""Every side of every cell in each reader, against the geometry; and the sets that name them."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import netcdf_file
from test_formats import assert_holds, read

import numba_bernstein as nbb
from numba_bernstein import dg

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {
    "triangle": [(0, 0), (1, 0), (0, 1)],
    "quadrilateral": SQUARE,
    "tetrahedron": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "hexahedron": [(*xy, z) for z in (0, 1) for xy in SQUARE],
    "prism": [(*xy, z) for z in (0, 1) for xy in [(0, 0), (1, 0), (0, 1)]],
}
"""In the order that all these formats have."""
ABAQUS = {
    "triangle": ("CPS3", "-y +x+y -x"),
    "quadrilateral": ("CPS4", "-y +x +y -x"),
    "tetrahedron": ("C3D4", "-z -y +x+y+z -x"),
    "hexahedron": ("C3D8", "-z +z -y +x +y -x"),
    "prism": ("C3D6", "-z +z -y +x+y -x"),
}
"""The type, and the outward direction of each side in turn."""
EXODUS = {
    "triangle": ("TRI3", "-y +x+y -x"),
    "quadrilateral": ("QUAD4", "-y +x +y -x"),
    "tetrahedron": ("TETRA", "-y +x+y+z -x -z"),
    "hexahedron": ("HEX8", "-y +x +y -x -z +z"),
    "prism": ("WEDGE", "-y +x+y -x -z +z"),
}
VTK = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12, "prism": 13}


def direction(mesh, name):
    """Of a boundary with one face."""
    ((cell, mask),) = mesh.boundaries[name].items()
    ((element, face),) = np.argwhere(mask)
    evaluator = dg.Evaluator(0, cell, npoints=2, symmetric_faces=False)
    normals = dg.Geometry(mesh.vertices[cell], evaluator).normals[element]
    normal = np.split(normals, mask.shape[1], axis=1)[face][:, 0].round(9)
    return "".join(f"{'-+'[int(n > 0)]}{x}" for n, x in zip(normal, "xyz", strict=False) if n)


def rows(array, first=1):
    return "".join(f"{i}, {', '.join(map(str, row))}\n" for i, row in enumerate(array, first))


def exodus(path, points, blocks, sides):
    """``sides`` has elements and their sides for each set."""
    variables = {
        "coord": np.array(points, float).T,
        "eb_prop1": 1 + np.arange(len(blocks), dtype="i4"),
        "ss_prop1": 1 + np.arange(len(sides), dtype="i4"),
    }
    for k, (_, nodes) in enumerate(blocks, 1):
        variables[f"connect{k}"] = np.array(nodes, "i4", ndmin=2)
    for k, (element, side) in enumerate(sides, 1):
        variables[f"elem_ss{k}"], variables[f"side_ss{k}"] = np.array(
            [element, side], "i4"
        ).reshape(2, -1)
    with netcdf_file(path, "w") as file:
        for length in {length for array in variables.values() for length in array.shape}:
            file.createDimension(f"n{length}", length)
        for name, array in variables.items():
            file.createVariable(name, array.dtype.char, [f"n{n}" for n in array.shape])[:] = array
        for k, (kind, _) in enumerate(blocks, 1):
            file.variables[f"connect{k}"].elem_type = kind
    return dg.Mesh.read(path)


@pytest.mark.parametrize("cell", CORNERS)
def test_abaqus_sides(cell, tmp_path):
    kind, sides = ABAQUS[cell]
    text = f"*Node\n{rows(CORNERS[cell])}*Element, type={kind}\n"
    text += rows([range(1, len(CORNERS[cell]) + 1)])
    text += "".join(f"*Surface, name={s}\n1, S{k}\n" for k, s in enumerate(sides.split(), 1))
    mesh = read(tmp_path, "a.inp", text)
    assert [direction(mesh, side) for side in sides.split()] == sides.split()


@pytest.mark.parametrize("cell", CORNERS)
def test_exodus_sides(cell, tmp_path):
    kind, sides = EXODUS[cell]
    numbers = range(1, len(sides.split()) + 1)
    block = kind, range(1, len(CORNERS[cell]) + 1)
    mesh = exodus(tmp_path / "a.e", CORNERS[cell], [block], [(1, k) for k in numbers])
    assert [direction(mesh, str(k)) for k in numbers] == sides.split()


@pytest.mark.parametrize("cell", CORNERS)
def test_su2_sides(cell, tmp_path):
    points = np.array(CORNERS[cell])
    sides = ABAQUS[cell][1].split()
    text = f"NDIME={points.shape[1]}\nNELEM=1\n{VTK[cell]} "
    text += " ".join(map(str, range(len(points)))) + f"\nNPOIN={len(points)}\n"
    text += "".join(" ".join(map(str, x)) + "\n" for x in points) + f"NMARK={len(sides)}\n"
    for side in sides:
        heights = points @ [(f"+{x}" in side) - (f"-{x}" in side) for x in "xyz"[: len(points.T)]]
        face = np.flatnonzero(heights == heights.max())
        code = {2: 3, 3: 5, 4: 9}[len(face)]
        text += f"MARKER_TAG={side}\nMARKER_ELEMS=1\n{code} {' '.join(map(str, face))}\n"
    mesh = read(tmp_path, "a.su2", text)
    assert [direction(mesh, side) for side in sides] == sides


def test_the_27_nodes_of_an_abaqus_hexahedron(tmp_path):
    def bent(x):
        return x + 0.3 * (x * (1 - x)).prod(axis=-1, keepdims=True) + 0.1 * np.roll(x, 1, -1) ** 2

    corners = np.array(CORNERS["hexahedron"], float)
    # The edges, the centre, and then the faces in the order of the sides.
    entities = "01 12 23 30 45 56 67 74 04 15 26 37 06 02 46 05 16 27 07"
    points = np.vstack([corners, *(corners[list(map(int, e))].mean(0) for e in entities.split())])
    text = f"*Node\n{rows(bent(points).tolist())}*Element, type=C3D27\n{rows([range(1, 28)])}"
    vertices = read(tmp_path, "a.inp", text).vertices["hexahedron"][0]
    inside = np.random.default_rng(0).random((9, 3))
    assert_allclose(nbb.basis(2, inside, "hexahedron") @ vertices, bent(inside), atol=1e-14)


def test_exodus_numbers_the_edges_of_all_blocks_alike(tmp_path):
    flat = [(*xy, 0) for xy in SQUARE]
    blocks = [("TRI3", [1, 2, 3]), ("TRI3", [4, 1, 3])]
    assert direction(exodus(tmp_path / "a.e", flat, blocks, [(1, 1), (2, 3)]), "2") == "+y"
    mesh = exodus(tmp_path / "b.e", flat, [("quad", [1, 2, 3, 4])], [(1, 3), (1, 6)])
    assert [direction(mesh, name) for name in "12"] == ["-y", "-x"]


@pytest.mark.parametrize(("slope", "surface"), [(1, (1, 1)), (1, (2, 2)), (0, ([1, 2], [1, 1]))])
def test_exodus_counts_the_edges_of_a_triangle_in_space_from_3(slope, surface, tmp_path):
    points = [(x, y, slope * y) for x, y in SQUARE]
    mesh = exodus(tmp_path / "a.e", points, [("TRI3", [[1, 2, 3], [1, 3, 4]])], [(1, 3), surface])
    assert set(mesh.boundaries) == {"1", "unnamed"}
    assert direction(mesh, "1").startswith("-y")


NODES = "*Node\n" + rows([(x, y) for y in range(3) for x in range(5)])
ELEMENTS = "*Element, type=CPS4\n" + rows(
    [(k, k + 1, k + 6, k + 5) for k in (1, 2, 3, 4, 6, 7, 8, 9)]
)
"""The rectangle [0, 4] × [0, 2], in 8 squares."""


def assembly(in_part="", in_assembly=""):
    return (
        f"*Part, name=P\n{NODES}{ELEMENTS}{in_part}*End Part\n*Assembly, name=A\n"
        f"*Instance, name=I, part=P\n*End Instance\n{in_assembly}*End Assembly\n"
    )


@pytest.mark.parametrize(
    ("text", "boundaries", "regions"),
    [
        (
            assembly(
                "*Elset, elset=S, generate\n1, 8\n*Elset, elset=Own\n1, 5\n"
                "*Surface, name=F\nOwn, S4\n",
                "*Elset, elset=S, instance=I\n1, 2, 3\n*Surface, name=F\nS, S1\n",
            ),
            {"f": 3, "i.f": 2, "unnamed": 7},
            {"s": 3, "i.s": 8, "own": 2},
        ),
        (
            assembly("*Nset, nset=In\n1, 6, 11\n*Elset, elset=In\n1, 5\n"),
            {"in": 2, "unnamed": 10},
            {"in": 2},
        ),
        (
            assembly("*Elset, elset=Left\n1, 5\n*Nset, nset=Left, elset=Left\n"),
            {"unnamed": 12},
            {"left": 2},
        ),
        (
            assembly("*Elset, elset=_a, internal\n1\n*Nset, nset=Corner, elset=_a\n"),
            {"corner": 2, "unnamed": 10},
            {},
        ),
        (
            assembly("*Solid Section, elset=_a, material=Tin\n,\n*Elset, elset=_a, internal\n1\n"),
            {"unnamed": 12},
            {"tin": 1},
        ),
        (
            f"{NODES}*ELSET,ELSET=ODD,GEN\n1,4,2\n{ELEMENTS}*SURFACE,NAME=A\nODD,S1\n"
            "*SURFACE,NAME=B\n6,S3\n*SURFACE,NAME=C,COMBINE=UNION\nA,B\n",
            {"a": 2, "b": 1, "c": 3, "unnamed": 9},
            {"odd": 2},
        ),
        (
            f"{NODES}{ELEMENTS.replace('*Element', '*Elem')}*Parameter\na = 1\n*Els, els=Far\n"
            "*Incl, inp=far.txt\n*Surf, name=A, type=Elem, NO THICK, fillet radius=1,\nno offset\n"
            "1, S4\n*Surface, name=B, type=N\n1\n2\n*Surface, name=C, comb=un\nA\n*End\n",
            {"a": 1, "b": 1, "c": 1, "unnamed": 10},
            {"far": 2},
        ),
        (
            assembly("*Solid Sec, els=_a, mat=Tin\n*Elset, elset=_a, int\n1\n").replace(
                "Instance", "Inst"
            ),
            {"unnamed": 12},
            {"tin": 1},
        ),
        (f"** Größe\n{NODES}{ELEMENTS}".encode("cp1252"), {"unnamed": 12}, {}),
        (f"{NODES}{ELEMENTS}*Elset, elset=Far, input=far.txt\n", {"unnamed": 12}, {"far": 2}),
    ],
)
def test_abaqus_sets(text, boundaries, regions, tmp_path):
    (tmp_path / "far.txt").write_text("4, 8\n")
    assert_holds(read(tmp_path, "a.inp", text), 8, boundaries, regions)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*Element, type=CPS4, offset=100\n9, 1, 2, 7, 6\n", "parameter OFFSET"),
        ("*Syst\n1, 1\n", "SYSTEM"),
        ("*El, type=CPS4\n9, 1, 2, 7, 6\n", r"could mean .*\*ELEMENT"),
        ("*Include, input=wide.txt\n", "not in UTF-8"),
        ("*Imperfection, file=buckled, step=1\n1, 0.1\n", "IMPERFECTION"),
        ("*Surface, name=C, combine=difference\nA, B\n", "COMBINE=DIFFERENCE"),
    ],
)
def test_what_would_change_an_abaqus_mesh_is_refused(more, cause, tmp_path):
    (tmp_path / "wide.txt").write_text("*Elset, elset=A\n1\n", "utf-16")
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, "a.inp", NODES + ELEMENTS + more)


def su2(npoin="15", markers=("3 13 14",), more=""):
    elements = [f"9 {k} {k + 1} {k + 6} {k + 5}" for k in (0, 1, 2, 3, 5, 6, 7, 8)]
    points = [f"{x} {y}" for y in range(3) for x in range(5)]
    lines = ["NDIME= 2", "NELEM= 8", *elements, f"NPOIN= {npoin}", *points, "NMARK= 1"]
    return "\n".join([*lines, "MARKER_TAG= lid", f"MARKER_ELEMS= {len(markers)}", *markers]) + more


def test_a_file_that_is_cut_inside_its_last_number(tmp_path):
    for name, text in ("a.inp", (NODES + ELEMENTS).rstrip()), ("a.su2", su2()):
        assert read(tmp_path, name, text).vertices["quadrilateral"].shape == (8, 4, 2)
        with pytest.raises(ValueError, match="at the node 1, where a longer number would fit"):
            read(tmp_path, name, text[:-1])


def test_su2s_ghost_points_are_left_out(tmp_path):
    exchange = "\nMARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= 2\nSEND_TO= -1\n1 10 1\n1 11 1\n"
    mesh = read(tmp_path, "a.su2", su2("15 10", ["3 5 6"], exchange))
    assert_holds(mesh, 4, {"lid": 1, "unnamed": 9}, {})
    assert_holds(read(tmp_path, "a.su2", su2("15 10", more="\n")), 8, {"lid": 1, "unnamed": 11}, {})
    lines = "\nMARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= 1\n3 0 1\n"
    assert_holds(read(tmp_path, "a.su2", su2(more=lines)), 8, {"lid": 1, "unnamed": 11}, {})


def hohqmesh(points, elements, sides):
    """``sides`` has, for each element, its flags and the points of its curved sides."""
    dim = 2 if len(elements[0]) == 4 else 3
    lines = ["***** HOHQMesh boundary information ***** **", "mesh polynomial degree = 2"]
    for nodes, (flags, curve) in zip(elements, sides, strict=True):
        lines += [" ".join(map(str, row)) for row in (nodes, flags, *curve)]
    lines += ["--- " * 2 * dim] * len(elements)
    head = f"*NODE\n{rows(points)}*ELEMENT, type={['CPS4', 'C3D8'][dim - 2]}\n{rows(elements)}"
    return head + "".join(f"** {line}\n" for line in lines)


def test_a_side_of_hohqmesh_may_run_backwards(tmp_path):
    curve = [(0, 1, 0), (-0.3, 0.4, 0), (0, 0, 0)]
    meshes = [
        read(tmp_path, "a.inp", hohqmesh(SQUARE, [(1, 2, 3, 4)], [((0, 0, 0, 1), own)]))
        for own in (curve, curve[::-1])
    ]
    assert_allclose(*(mesh.vertices["quadrilateral"] for mesh in meshes), atol=1e-15)
    assert_holds(meshes[0], 1.2, {"unnamed": 4}, {})


def test_a_curved_side_of_hohqmesh_bends_all_who_touch_it(tmp_path):
    points = list(itertools.product(range(3), range(3), range(2)))
    elements = [
        [1 + points.index((x + i, y + j, z)) for x, y, z in CORNERS["hexahedron"]]
        for i, j in SQUARE
    ]
    bulge = [(1 + 0.4 * y * z * (1 - z), y, z) for z in (0, 0.5, 1) for y in (0, 0.5, 1)]
    sides = [((0, 0, 0, 1, 0, 0), bulge), *[((0,) * 6, [])] * 3]
    mesh = read(tmp_path, "a.inp", hohqmesh(points, elements, sides))
    assert_holds(mesh, 4, {"unnamed": 16}, {})
    traces = mesh.vertices["hexahedron"].swapaxes(1, 2)
    evaluator = dg.Evaluator(2, "hexahedron")
    assert_allclose(dg.Faces(mesh, evaluator).outer(traces), traces[..., evaluator.face_dofs])
    assert np.ptp(traces[2, 0, :9]) == pytest.approx(0.2)  # that element shares only an edge


def test_a_bend_of_hohqmesh_fades_through_layers_too_thin_for_it(tmp_path):
    points = list(itertools.product(range(2), range(2), range(5)))
    elements = [
        [1 + points.index((x, y, z + k)) for x, y, z in CORNERS["hexahedron"]] for k in range(4)
    ]
    hill = [(x, y, 1 + 6 * x * (1 - x)) for y in (0, 0.5, 1) for x in (0, 0.5, 1)]
    sides = [((0, 0, 0, 0, 1, 0), hill), *[((0,) * 6, [])] * 3]
    vertices = read(tmp_path, "a.inp", hohqmesh(points, elements, sides)).vertices["hexahedron"]
    volumes = nbb.moments(lambda x: 1, 0, "hexahedron", vertices=vertices)
    assert_allclose(volumes[:, 0], [2, 2 / 3, 2 / 3, 2 / 3])


def test_sound_files_of_other_versions_are_refused_by_name(tmp_path):
    meshio = pytest.importorskip("meshio")
    with pytest.raises(ValueError, match="version 1 of Gmsh"):
        read(tmp_path, "a.msh", "$NOD\n1\n1 0 0 0\n$ENDNOD\n$ELM\n0\n$ENDELM\n")
    with pytest.raises(ValueError, match="ISM"):
        read(tmp_path, "a.mesh", "   4   1   3\n 0.0 0.0 0.0\n 1.0 0.0 0.0\n")
    corners = np.array(CORNERS["hexahedron"], float)
    entities = "01 12 23 30 45 56 67 74 04 15 37 26 07 16 05 27 02 46 06"
    points = np.vstack([corners, *(corners[list(map(int, e))].mean(0) for e in entities.split())])
    old = meshio.Mesh(points, [("VTK_LAGRANGE_HEXAHEDRON", np.arange(27)[None])])
    with pytest.raises(ValueError, match="VTK before version 9"):
        dg.Mesh.from_meshio(old)


def test_a_boundary_that_loses_faces_warns_and_an_interface_does_not(tmp_path):
    def marked(*faces):
        (tmp_path / "a.su2").write_text(
            "NDIME= 2\nNELEM= 2\n9 0 1 4 3\n9 1 2 5 4\nNPOIN= 6\n0 0\n1 0\n2 0\n0 1\n1 1\n2 1\n"
            f"NMARK= 1\nMARKER_TAG= wall\nMARKER_ELEMS= {len(faces)}\n"
            + "".join(f"3 {face}\n" for face in faces)
        )
        return set(dg.Mesh.read(tmp_path / "a.su2").boundaries)

    assert marked("1 4") == {"unnamed"}
    assert marked("0 1", "1 0") == {"wall", "unnamed"}
    for lost in ("1 4", "0 2"):
        with pytest.warns(UserWarning, match="'wall' leaves out 1 of its 2 faces"):
            assert marked("0 1", lost) == {"wall", "unnamed"}


@pytest.mark.parametrize("element", ["MASS\n1,I.1", "SpringA\n1,I.1,I.3"])
def test_an_assembly_may_have_elements_on_the_nodes_of_an_instance(element, tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Part, name=P\n*Node\n1,0,0\n2,1,0\n3,0,1\n*Element, type=CPS3\n1,1,2,3\n*End Part\n"
        "*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n"
        f"*Element, type={element}\n*End Assembly\n"
    )
    assert_allclose(dg.Mesh.read(tmp_path / "a.inp").vertices["triangle"], [CORNERS["triangle"]])


def test_each_part_has_sets_of_its_own(tmp_path):
    part = (
        "*Part, name={}\n*Node\n1,0,0\n2,1,0\n3,0,1\n*Element, type=CPS3, elset=Set-1\n1,1,2,3\n"
        "*Surface, name={}\n1,S1\n*End Part\n"
    )
    instance = "*Instance, name={}, part={}\n{},0\n*End Instance\n"
    (tmp_path / "a.inp").write_text(
        part.format("Steel", "base") + part.format("Foam", "lid") + "*Assembly, name=A\n"
        + "".join(map(instance.format, "STF", ["Steel", "Steel", "Foam"], [0, 2, 4]))
        + "*End Assembly\n"
    )  # fmt: skip
    mesh = dg.Mesh.read(tmp_path / "a.inp")
    assert set(mesh.regions) == {"S.Set-1", "T.Set-1", "F.Set-1"}
    assert mesh.regions["F.Set-1"]["triangle"].tolist() == [False, False, True]
    assert mesh.boundaries["base"]["triangle"].sum() == 2


def test_a_vtk_file_that_is_cut_among_its_types(tmp_path):
    pytest.importorskip("meshio")
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 2.0\na\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n"
        "0 0 0\n1 0 0\n0 1 0\n1 1 0\n\nCELLS 2 8\n3 0 1 2\n3 1 3 2\n\nCELL_TYPES 2\n5\n"
    )
    with pytest.raises(ValueError, match="only 1 of its 2 cells"):
        dg.Mesh.read(tmp_path / "a.vtk")


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Node\n1,0,0,0\n2,1,0,0\n3,0,1,0\n4,0,0,1\n5,1,0,1\n6,0,1,1\n"
        "*Element,type=C3D8\n1,1,2,3,3,4,5,6,6\n"
    )
    with pytest.raises(ValueError, match="collapsed hexahedron as a prism"):
        dg.Mesh.read(tmp_path / "a.inp")
    pytest.importorskip("meshio")
    (tmp_path / "a.mesh").write_text(
        " MeshVersionFormatted 2\n Dimension\n 2\n Vertices\n 3\n0 0 1\n2 0 1\n1 0 1\n"
        " EdgesP2\n 1\n1 2 3 1\n End\n"
    )
    with pytest.raises(ValueError, match="Medit's curved elements"):
        dg.Mesh.read(tmp_path / "a.mesh")
