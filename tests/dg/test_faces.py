import pickle

import exact
import meshes
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("cell", "degree"), [*((cell, n) for cell in exact.DIMS for n in (1, 4)), ("prism", (3, 2))]
)
def test_a_continuous_function_has_no_jumps(cell, degree, periodic):
    elements, vertices = meshes.box(cell, periodic=periodic)
    evaluator = dg.Evaluator(degree, cell, npoints=2)
    faces = dg.Faces(elements, evaluator)
    # The coordinates as fields: their coefficients are the places of the lattice points.
    places = (exact.cell_elevation(1, degree, cell).astype(float) @ vertices).transpose(0, 2, 1)
    jumps = faces.outer(places) - places[..., evaluator.face_dofs]
    assert_allclose(jumps, jumps.round() * periodic, atol=1e-14)

    points = nbb.basis(1, evaluator.face_points, cell) @ vertices
    outside = (np.abs(np.abs(points - 0.5) - 0.5) < 1e-12).any(axis=2)
    assert_array_equal(faces.boundary, outside & (not periodic))
    own = np.arange(len(elements))[:, None]
    across = evaluator.face_values(faces.outer(own * np.ones(evaluator.ndofs))).round()
    assert_array_equal(across == own, faces.boundary)


def test_degree_0_and_any_numbers():
    elements = np.array([[-5, 2**40, 7], [7, 9, 2**40]])
    faces = dg.Faces(elements, dg.Evaluator(0, "triangle"))
    assert_array_equal(faces.outer([[1], [2]]), [[2, 1, 1], [2, 1, 2]])
    assert_array_equal(dg.Faces([[0, 0]], dg.Evaluator(2)).outer([[1, 2, 3]]), [[3, 1]])
    assert dg.Faces(elements[:0], dg.Evaluator(1, "triangle")).outer(np.ones((0, 3))).shape == (
        0,
        6,
    )


@pytest.mark.compiled
def test_any_array():
    evaluator = dg.Evaluator(2, "triangle")
    faces = dg.Faces(meshes.box("triangle", 100)[0], evaluator)
    c = np.random.default_rng(0).integers(99, size=(20_000, 2, 2, 6))
    expected = faces.outer(c)
    assert_array_equal(faces.outer(1j * c, workers=2), 1j * expected)
    assert_array_equal(
        faces.outer(np.moveaxis(c, 3, 0).astype("f"), axis=0), np.moveaxis(expected, 3, 0)
    )
    out = np.zeros((20_000, 2, 3, 9), ">f8")[:, :, :2]
    assert_array_equal(faces.outer(c, out=out), expected)
    memory = np.zeros(expected.shape)
    memory[..., :6] = c
    assert_array_equal(faces.outer(memory[..., :6], out=memory), expected)
    with pytest.raises(ValueError, match="20000 elements"):
        faces.outer(c[1:])


@pytest.mark.parametrize(
    ("cell", "degree", "elements", "error", "message"),
    [
        (
            "triangle",
            1,
            [[0, 1, 2], [7, 8, 9], [1, 0, 3], [4, 0, 1]],
            ValueError,
            "elements 0, 2 and 3",
        ),
        ("triangle", 1, [[0, 1, 2], [3, 3, 4]], ValueError, "element 1 .*repeated corner"),
        (
            "hexahedron",
            0,
            [range(8), [4, 5, 7, 6, 8, 9, 10, 11]],
            ValueError,
            "elements . and . .*matched",
        ),
        ("quad", (1, 2), [[0, 1, 2, 3], [2, 4, 3, 5]], ValueError, "degrees along it differ"),
        ("triangle", 1, [range(6)], ValueError, "corners alone"),
        ("triangle", 1, [[0.0, 1, 2]], TypeError, "integer"),
    ],
)
def test_bad_meshes(cell, degree, elements, error, message):
    with pytest.raises(error, match=message):
        dg.Faces(elements, dg.Evaluator(degree, cell))


def test_pickles_hold_the_arguments_alone():
    faces = pickle.loads(
        b"ccopy_reg\n_reconstructor\np0\n(cnumba_bernstein.dg\nFaces\np1\nc__bui"
        b"ltin__\nobject\np2\nNtp3\nRp4\n(dp5\nVelements\np6\ncnumpy._core.multiar"
        b"ray\n_reconstruct\np7\n(cnumpy\nndarray\np8\n(I0\ntp9\nc_codecs\nencode\np"
        b"10\n(Vb\np11\nVlatin1\np12\ntp13\nRp14\ntp15\nRp16\n(I1\n(I2\nI2\ntp17\ncnump"
        b"y\ndtype\np18\n(Vi1\np19\nI00\nI01\ntp20\nRp21\n(I3\nV|\np22\nNNNI-1\nI-1\nI0\n"
        b"tp23\nbI00\ng10\n(V\\u0000\x01\x01\x02\np24\ng12\ntp25\nRp26\ntp27\nbsVevaluator\np2"
        b"8\ng0\n(cnumba_bernstein.dg\nEvaluator\np29\ng2\nNtp30\nRp31\n(dp32\nVdeg"
        b"ree\np33\nI1\nsVcell\np34\nVinterval\np35\nsVnpoints\np36\nNsVrule\np37\nNs"
        b"bsb."
    )
    assert set(faces.__getstate__()) == {"elements", "evaluator"}
    assert_array_equal(pickle.loads(pickle.dumps(faces)).outer([[1, 2], [3, 4]]), [[1, 3], [2, 4]])


@pytest.mark.parametrize(
    ("cell", "npoints"),
    [*((cell, 3) for cell in exact.DIMS), ("tetrahedron", 4), ("prism", 6), ("prism", 9)],
)
def test_neighbours_agree_on_points_and_normals(cell, npoints):
    elements, vertices = meshes.box(cell, 2)
    evaluator = dg.Evaluator(3, cell, npoints=npoints)
    geometry, faces = (
        dg.Geometry(vertices + vertices**2 / 9, evaluator),
        dg.Faces(elements, evaluator),
    )
    element, face = np.nonzero(faces.neighbours >= 0)
    across = faces.neighbours[element, face], faces.neighbour_faces[element, face]
    assert_array_equal([faces.neighbours[across], faces.neighbour_faces[across]], [element, face])
    assert_array_equal(faces.neighbours == -1, faces.neighbour_faces == -1)
    assert evaluator.npoints == npoints

    scaled = (geometry.normals * evaluator.face_weights).transpose(0, 2, 1)[~faces.boundary]
    order = np.argsort(geometry.face_points[~faces.boundary] @ [1, np.pi, np.e][: scaled.shape[1]])
    assert_allclose(scaled[order[::2]], -scaled[order[1::2]], atol=1e-15)

    c = np.random.default_rng(0).random((len(elements), evaluator.ndofs))
    inner, outer = map(evaluator.face_values, (c[:, evaluator.face_dofs], faces.outer(c)))
    flux = geometry.normals[:, 0] * (np.exp(inner) + np.exp(outer)) * ~faces.boundary
    assert abs(evaluator.face_moments(flux).sum()) < 1e-14


@pytest.mark.parametrize("npoints", [*range(1, 10), 16])
def test_symmetric_faces_are_positive_and_exact(npoints):
    degree = min(npoints, 6)
    evaluator = dg.Evaluator(degree, "tetra", npoints=npoints)
    plain = dg.Evaluator(degree, "tetra", npoints=npoints, symmetric_faces=False)
    integrals = [
        e.face_weights @ nbb.basis(min(2 * npoints - 1, 15), e.face_points, "tetra")
        for e in (evaluator, plain)
    ]
    assert_allclose(*integrals, atol=1e-15)
    assert evaluator.face_weights.min() > 0
    table = nbb.basis(degree, evaluator.face_points, "tetra")
    traces = np.eye(evaluator.ndofs)[:, evaluator.face_dofs]
    assert_allclose(evaluator.face_values(traces), table.T, atol=1e-14)
    moments = evaluator.face_moments(table.T)
    assert_allclose(moments, table.T * evaluator.face_weights @ table, atol=1e-15)
    assert "symmetric_faces" not in plain.__getstate__()  # as in the pickles of earlier releases
    for own in (evaluator, plain):
        assert_array_equal(pickle.loads(pickle.dumps(own)).face_points, own.face_points)
