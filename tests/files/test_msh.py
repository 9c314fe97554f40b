"""Small files, as people save them and as they get damaged. Gmsh's own are in tests/interop."""

import codecs

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from numba_bernstein import dg

TEXT = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "entrée d'air"
1 2 "cut"
2 1 "fluid"
$EndPhysicalNames
$Nodes
5
10 0 0 7
20 1 0 7
30 1 1 7
45 0 1 7
99 2 0.5 7
$EndNodes
$Elements
5
1 1 2 1 1 10 45
2 1 2 2 1 20 30
7 3 2 1 1 10 20 30 45
8 3 2 5 1 10 20 30 45
9 2 2 1 1 20 30 99
$EndElements
"""


def read(content, tmp_path):
    (tmp_path / "a.msh").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dg.Mesh.read(tmp_path / "a.msh")


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.replace("\n", "\r"),
        codecs.BOM_UTF8 + TEXT.replace("\n", " \r\n\r\n").encode(),
        "$Comments\nà la main\n$EndComments\n".encode("cp1252") + TEXT.encode(),
        "\n$Comments\n$5 for $Nodes\n$EndComments\n"
        + TEXT.replace("$Nodes", "$New\n1\n$EndNew\n$Nodes"),
        TEXT.replace("0.5 7", "5.0D-01\t7 # the tip"),
    ],
    ids=range(7),
)
def test_however_it_is_saved(content, tmp_path):
    mesh = read(content, tmp_path)
    assert mesh.cells == ("quadrilateral", "triangle")
    assert_array_equal(mesh.vertices["quadrilateral"], [[[0, 0], [0, 1], [1, 0], [1, 1]]])
    assert_array_equal(mesh.vertices["triangle"], [[[1, 0], [1, 1], [2, 0.5]]])
    counts = {
        name: [int(mask.sum()) for mask in masks.values()]
        for name, masks in (mesh.boundaries | mesh.regions).items()
    }
    assert counts == {"entrée d'air": [1, 0], "unnamed": [2, 2], "fluid": [1, 1], "5": [1, 0]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20 30 99\n", "20 30 98\n", "element 9 has the unknown node 98"),
        ("9 2 2 1 1 20", "9 7 2 1 1 10 45 20", "element 9 is a pyramid"),
        ("9 2 2", "9 777 2", "element 9 has the type 777"),
        ("99 2 0.5", "99 1 0.5", r"element 9 \(triangle\) is flat or folded"),
        ("99 2 0.5", "99 nan 0.5", "element 9 .*not finite"),
        ("99 2 0.5", "99 0.5 0.5", "elements 7 and 9 lie on the same side"),
        ("99 2 0.5", "99 2 0,5", "'0,5' is not a number"),
        ("99 2 0.5", "10 2 0.5", "two different nodes with the number 10"),
        ("2 1 2 2 1 20 30", "2 2 2 2 1 20 30 10", "elements 2, 7 and 9 share one face"),
        ("$Nodes\n5", "$Nodes\n500000000000000", "too short for the count"),
        ("$Elements\n5", "$Elements\n4", "Elements is damaged"),
        ("$EndElements", "", "truncated"),
        ("2.2 0 8", "4 0 8", "version 4 "),
        ("$MeshFormat\n2.2 0 8\n$EndMeshFormat", 'SystemCall "ls";', "MeshFormat"),
    ],
)
def test_errors_name_the_file_the_cause_and_the_element(old, new, message, tmp_path):
    with pytest.raises(ValueError, match=rf"a\.msh: .*{message}"):
        read(TEXT.replace(old, new), tmp_path)


def test_a_name_in_another_encoding_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"entr.xe9e d'air. is not in UTF-8: save"):
        read(TEXT.encode("cp1252"), tmp_path)


def test_the_faces_at_a_hanging_node_are_unnamed(tmp_path):
    split = TEXT.replace("$Nodes\n5", "$Nodes\n6\n50 1 0.5 7").replace(
        "$Elements\n5", "$Elements\n6"
    )
    mesh = read(split.replace("20 30 99\n", "20 50 99\n11 2 0 50 30 99\n"), tmp_path)
    assert np.sum(mesh.boundaries["unnamed"]["triangle"]) == 4
