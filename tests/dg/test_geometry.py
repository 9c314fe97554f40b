import pickle

import exact
import meshes
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg


@pytest.mark.parametrize(("degree", "count"), [(1, 5), (2, 5), (2, 600)])
@pytest.mark.parametrize("cell", exact.DIMS)
def test_factors_and_the_divergence_theorem(cell, degree, count):
    evaluator, vertices = dg.Evaluator(1, cell, npoints=5), meshes.bent(cell, degree, count)
    geometry = dg.Geometry(vertices, evaluator)
    slopes = meshes.slopes(vertices, degree, evaluator.points, cell)
    jacobians = np.abs(np.linalg.det(slopes))
    assert_allclose(geometry.points, nbb.basis(degree, evaluator.points, cell) @ vertices)
    assert_allclose(geometry.jacobians, jacobians, rtol=1e-13)
    expected = np.moveaxis(jacobians[..., None, None] * np.linalg.inv(slopes), 1, -1)
    assert_allclose(geometry.metrics, expected, atol=1e-13)

    matrix = np.random.default_rng(0).random((exact.DIMS[cell],) * 2)
    for slope in (0 * matrix, matrix):  # a constant state stays constant; and a linear flux
        inside, on_faces = 1 + geometry.points @ slope, 1 + geometry.face_points @ slope
        volume = evaluator.gradient_moments(np.einsum("erxq,eqx->erq", geometry.metrics, inside))
        surface = evaluator.face_moments(np.einsum("exq,eqx->eq", geometry.normals, on_faces))
        divergence = evaluator.moments(geometry.jacobians * np.trace(slope))
        assert_allclose(volume - surface, -divergence, atol=1e-13)

    mass = nbb.MeshMass(1, cell, weight=geometry.jacobians, npoints=5)
    assert_allclose(mass.solve(evaluator.moments(geometry.jacobians)), 1)


@pytest.mark.parametrize("cell", ["interval", "triangle", "quadrilateral"])
def test_a_flat_mesh_turned_into_space(cell):
    evaluator, flat = dg.Evaluator(2, cell), meshes.bent(cell)
    frame = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0][: exact.DIMS[cell]]
    plane, turned = dg.Geometry(flat, evaluator), dg.Geometry(flat @ frame, evaluator)
    assert_allclose(turned.jacobians, plane.jacobians)
    assert_allclose(turned.metrics, frame.T @ plane.metrics, atol=1e-13)
    assert_allclose(turned.normals, frame.T @ plane.normals, atol=1e-13)


@pytest.mark.parametrize("cell", ["interval", *exact.SIMPLICES])
def test_straight_simplices_take_memory_per_element(cell):
    geometry = dg.Geometry(meshes.bent(cell, 1), dg.Evaluator(3, cell))
    assert geometry.jacobians.strides[-1] == geometry.metrics.strides[-1] == 0


def test_it_is_immutable_and_checks_its_arguments():
    vertices, evaluator = meshes.bent("quadrilateral", 1), dg.Evaluator(1, "quad")
    geometry = dg.Geometry(vertices, evaluator)
    expected = dg.Geometry(vertices.copy(), evaluator).normals
    vertices[3] = vertices[3, [0, 1, 3, 2]]
    assert_array_equal(geometry.normals, expected)
    with pytest.raises(ValueError, match="read-only"):
        geometry.normals[0] = 0
    with pytest.raises(ValueError, match=r"folded.*vertices\[3\]"):
        dg.Geometry(vertices, evaluator)
    with pytest.raises(TypeError, match=r"dg\.Evaluator"):
        dg.Geometry(vertices, "quad")
    assert dg.Geometry(vertices[:0], evaluator).normals.shape == (0, 2, 8)


def test_pickles_hold_the_arguments_alone():
    geometry = pickle.loads(
        b"ccopy_reg\n_reconstructor\np0\n(cnumba_bernstein.dg\nGeometry\np1\nc__"
        b"builtin__\nobject\np2\nNtp3\nRp4\n(dp5\nVvertices\np6\ncnumpy._core.mult"
        b"iarray\n_reconstruct\np7\n(cnumpy\nndarray\np8\n(I0\ntp9\nc_codecs\nencod"
        b"e\np10\n(Vb\np11\nVlatin1\np12\ntp13\nRp14\ntp15\nRp16\n(I1\n(I1\nI2\nI1\ntp17"
        b"\ncnumpy\ndtype\np18\n(Vf8\np19\nI00\nI01\ntp20\nRp21\n(I3\nV<\np22\nNNNI-1\nI"
        b"-1\nI0\ntp23\nbI00\ng10\n(V\\u0000\\u0000\\u0000\\u0000\\u0000\\u0000\xf0?\\u00"
        b"00\\u0000\\u0000\\u0000\\u0000\\u0000\x10@\np24\ng12\ntp25\nRp26\ntp27\nbsVeva"
        b"luator\np28\ng0\n(cnumba_bernstein.dg\nEvaluator\np29\ng2\nNtp30\nRp31\n("
        b"dp32\nVdegree\np33\nI1\nsVcell\np34\nVinterval\np35\nsVnpoints\np36\nNsVru"
        b"le\np37\nNsbsb."
    )
    assert_array_equal(geometry.jacobians, [[3, 3]])
    assert set(geometry.__getstate__()) == {"vertices", "evaluator"}
    assert_array_equal(pickle.loads(pickle.dumps(geometry)).normals, [[[-1, 1]]])


@pytest.mark.parametrize("count", [1, 20_000])
def test_orientation_where_the_jacobian_vanishes(count):
    for vertices, normals in [([1, 1, 0], [1, -1]), ([0, 0, 1], [-1, 1])]:
        assert (dg.Geometry([vertices] * count, dg.Evaluator(1)).normals == normals).all()


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_collapsed_element_is_closed(mirror):
    corners = np.array([[[0.1, 0.2], [0.3, 1.1], [1.2, 0.4], [1.2, 0.4]]]) * [mirror, 1]
    evaluator = dg.Evaluator(1, "quad", rule=(meshes.lattice(1, "quadrilateral"), [0.25] * 4))
    straight = dg.Geometry(corners, evaluator)
    frame = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0][:2]
    for scale in (1, 1e-90, 1e80):  # the same as a surface, such as at the pole of a sphere
        surface = dg.Geometry(scale * corners @ frame, evaluator)
        assert_allclose(surface.normals / scale, frame.T @ straight.normals, atol=1e-14)
        assert_allclose(surface.metrics / scale, frame.T @ straight.metrics, atol=1e-14)
        assert_allclose(surface.jacobians / scale**2, straight.jacobians, atol=1e-14)
    assert not surface.normals[0, :, 2:4].any()


@pytest.mark.parametrize(
    ("cell", "degree", "map_degree", "npoints"),
    [
        ("hexahedron", 3, 3, 5),
        ("tetrahedron", 1, 3, 3),
        ("prism", 1, 2, 3),
        ("triangle", 0, 3, 2),
        ("quadrilateral", 1, 4, 3),
    ],
)
def test_a_rule_too_short_for_a_uniform_flow_warns(cell, degree, map_degree, npoints):
    def defect(evaluator, vertices):
        geometry = dg.Geometry(vertices, evaluator)
        volume = evaluator.gradient_moments(geometry.metrics[:, :, 0])
        return np.abs(volume - evaluator.face_moments(geometry.normals[:, 0])).max()

    vertices = meshes.bent(cell, map_degree)
    for short in ({}, {"rule": nbb.quadrature(npoints - 1, cell)}):
        with pytest.warns(UserWarning, match=f"npoints={npoints}"):
            assert defect(dg.Evaluator(degree, cell, **short), vertices) > 1e-8
    assert defect(dg.Evaluator(degree, cell, npoints=npoints), vertices) < 1e-14
    straight = nbb.elevate(meshes.bent(cell, 1), map_degree, cell=cell, axis=1)
    assert defect(dg.Evaluator(degree, cell), straight) < 1e-14


def test_the_error_for_a_folded_element_is_short():
    vertices = meshes.bent("hexahedron", 3)
    vertices[2, 0] += 1
    with pytest.raises(ValueError, match=r"vertices\[2\] is flat or folded") as error:
        dg.Geometry(vertices, dg.Evaluator(1, "hexahedron"))
    assert len(str(error.value)) < 400


def test_a_rule_that_is_too_short_gets_advice_that_fits_it():
    vertices = meshes.bent("triangle", 3)
    faces = dg.Evaluator(2, "triangle").face_points
    on_faces = dg.Evaluator(2, "triangle", rule=(faces, np.ones(len(faces))))
    assert np.isfinite(dg.Geometry(vertices, on_faces).metrics).all()  # and it does not warn
    midpoints = dg.Evaluator(2, "triangle", rule=(0.5 * (1 - np.eye(3)[:, 1:]), np.full(3, 1 / 6)))
    with pytest.warns(UserWarning, match="a rule that is exact to degree"):
        assert np.isfinite(dg.Geometry(vertices, midpoints).metrics).all()
