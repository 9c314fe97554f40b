"""`multiply`, `antiderivative`, `subdivide`, `coarsen` and `Mesh.refined`."""

import itertools
import math
import pickle
from fractions import Fraction

import meshes
import numpy as np
import pytest
from exact import DIMS
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BPoly

import numba_bernstein as nbb
from numba_bernstein import dg


def drawn(cell, degree, *batch):
    return np.random.default_rng(degree).uniform(-1, 1, (*batch, meshes.ndofs(degree, cell)))


def points_of(cell):
    return nbb.quadrature(3, cell)[0]


def children_of(cell):
    """``(children, corners, dim)``."""
    return nbb.subdivide(meshes.lattice(1, cell), cell=cell, axis=0)


@pytest.mark.parametrize("cell", DIMS)
@pytest.mark.parametrize("count", [2, pytest.param(600, marks=pytest.mark.long)])
def test_values_at_points(cell, count):
    def at(c, points=points_of(cell)):  # noqa: B008
        return nbb.evaluate(c, points, cell=cell)

    a, b = drawn(cell, 2, count, 1), drawn(cell, 1, 3)
    assert_allclose(at(nbb.multiply(a, b, cell=cell)), at(a) * at(b), atol=1e-15)
    for direction in range(DIMS[cell]):
        integral = nbb.antiderivative(a, direction, cell=cell)
        assert_allclose(
            at(nbb.derivative(integral, cell=cell, direction=direction)), at(a), atol=1e-14
        )
        on_face = points_of(cell) * (np.arange(DIMS[cell]) != direction)
        assert_array_equal(at(integral, on_face), 0)
    pieces = nbb.subdivide(a, cell=cell)
    for j, corners in enumerate(children_of(cell)):
        inside = nbb.basis(1, points_of(cell), cell) @ corners
        assert_allclose(
            at(pieces[..., j, :]), at(a, inside.reshape(points_of(cell).shape)), atol=1e-15
        )
    assert_allclose(nbb.coarsen(pieces, cell=cell), a, atol=1e-13)


def test_against_rationals_and_scipy():
    a, b = drawn("interval", 600), drawn("interval", 700)
    product = nbb.multiply(a, b)
    for k in (0, 1, 650, 1299):
        terms = (
            Fraction(a[i]) * Fraction(b[k - i]) * math.comb(600, i) * math.comb(700, k - i)
            for i in range(max(0, k - 700), min(k, 600) + 1)
        )
        assert product[k] == pytest.approx(float(sum(terms) / math.comb(1300, k)), abs=1e-15)
    theirs = BPoly(a[:9, None], [0, 1]).antiderivative().c[:, 0]
    assert_allclose(nbb.antiderivative(a[:9]), theirs, atol=1e-16)
    assert_allclose(
        nbb.evaluate(nbb.subdivide(a, 0.3), 0.5), nbb.evaluate(a, [0.15, 0.65]), atol=1e-15
    )
    assert_allclose(nbb.subdivide([0, 0, 1], 2)[0], [0, 0, 4])


@pytest.mark.parametrize("count", [3, 2000])
def test_products_in_every_type_and_layout(count):
    a, b = drawn("interval", 2, count) * (1 + 2j) + 1j, drawn("interval", 1, count) * (3 - 1j) + 1
    x = [0.1, 0.5, 0.8, 1]
    for left, right in (a, b), (a.real, b), (a.astype("c8"), b.real.astype("f4")), (a.real, [1, 2]):
        product = nbb.multiply(left, right)
        assert product.dtype == np.result_type(left, np.asarray(right))
        expected = nbb.evaluate(left, x) * nbb.evaluate(right, x)
        assert_allclose(nbb.evaluate(product, x), expected, atol=50 * np.finfo(product.dtype).eps)
    assert_array_equal(nbb.multiply(a.T, b.T, axis=0), nbb.multiply(a, b).T)
    expected = nbb.multiply(a.real, b.real)
    out = np.pad(a.real, [(0, 0), (0, 1)])
    assert nbb.multiply(out[:, :3], b.real, out=out) is out
    assert_array_equal(out, expected)
    assert nbb.multiply(np.ones((0, 2)), [1, 2]).shape == (0, 3)


def test_children_in_every_layout():
    c = drawn("triangle", 2, 5, 2)
    expected = nbb.subdivide(c, cell="triangle")
    columns = nbb.subdivide(c.T, cell="triangle", axis=0)
    assert_allclose(columns, expected.transpose(2, 3, 1, 0))
    assert_allclose(nbb.coarsen(columns, cell="triangle", axis=1), c.T, atol=1e-14)
    for out in (np.empty(expected.shape), np.empty(expected.shape, order="F")):
        out[..., 1, :] = c
        assert nbb.subdivide(out[..., 1, :], cell="triangle", out=out) is out
        assert_array_equal(out, expected)
        nbb.coarsen(out, cell="triangle", out=out[..., 2, :])
        assert_allclose(out[..., 2, :], c, atol=1e-14)


@pytest.mark.parametrize(
    ("cell", "degree", "at"), [("interval", 20, 0.3), ("triangle", 8, 0.5), ("prism", 3, 0.5)]
)
def test_coarsening_is_the_nearest_polynomial(cell, degree, at):
    options = {"at": at, "cell": cell}
    c = drawn(cell, degree)
    assert nbb.l2_norm(nbb.coarsen(nbb.subdivide(c, **options), **options) - c, cell=cell) < 1e-12
    pieces = drawn(cell, degree, 2 ** DIMS[cell])
    volumes = (
        np.array([at, 1 - at]) if cell == "interval" else np.full(len(pieces), 1 / len(pieces))
    )
    nearest = nbb.coarsen(pieces, **options)
    assert nearest.mean() == pytest.approx(volumes @ pieces.mean(axis=1), abs=1e-12)
    residual = (nbb.subdivide(nearest, **options) - pieces) @ nbb.mass_matrix(degree, cell)
    tests = nbb.subdivide(np.eye(len(c)), **options)
    assert np.abs(np.einsum("j,ijk,jk->i", volumes, tests, residual)).max() < 1e-14


@pytest.mark.parametrize("cell", DIMS)
def test_children_are_equal_and_not_mirrored(cell):
    slopes = meshes.slopes(children_of(cell), 1, points_of(cell)[:1], cell)
    assert_allclose(np.linalg.det(slopes), 0.5 ** DIMS[cell])


def test_a_tetrahedrons_descendants_have_three_shapes():
    corners = np.random.default_rng(0).random((4, 3))
    for _ in range(4):
        corners = nbb.subdivide(corners, cell="tetrahedron", axis=-2).reshape(-1, 4, 3)
    edges = [corners[:, i] - corners[:, j] for i, j in itertools.combinations(range(4), 2)]
    lengths = np.sort(np.linalg.norm(edges, axis=2).T, axis=1)
    assert len(np.unique(lengths.round(9), axis=0)) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nbb.multiply(np.ones(3000), np.ones(3000)), "product's degree"),
        (lambda: nbb.multiply(np.ones(729), np.ones(729), cell="hexahedron"), "product's degree"),
        (lambda: nbb.multiply(np.ones((2, 2)), np.ones((3, 2))), "must broadcast"),
        (lambda: nbb.multiply([1, 2], [1, 2], out=np.empty(2)), "out must have shape"),
        (lambda: nbb.antiderivative([1, 2], 1), "direction"),
        (lambda: nbb.subdivide([1, 2, 3], 0.3, cell="triangle"), "at must be 0.5"),
        (lambda: nbb.subdivide([1, 2], np.nan), "at must be finite"),
        (lambda: nbb.coarsen(np.ones((2, 3)), 1), "strictly between"),
        (lambda: nbb.coarsen(np.ones((2, 3)), cell="triangle"), "4 children"),
        (lambda: nbb.coarsen([1, 2]), "2 children"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("kind", [*DIMS, "mixed", "mixed3"])
def test_a_refined_mesh_keeps_its_shape_its_names_and_its_glue(kind):
    mesh = meshes.unfriendly(kind, 2 if "mixed" in kind else 1, 2, periodic=False)
    state = mesh.__getstate__() | {"regions": {"first": {mesh.cells[0]: [0]}}}
    mesh = dg.Mesh(**state)
    mesh = mesh if kind == "mixed3" else mesh.periodic(("xmin", "xmax"))
    fine = pickle.loads(pickle.dumps(mesh.refined()))
    nchildren = 2**mesh.dim
    assert np.flatnonzero(fine.regions["first"][mesh.cells[0]]).tolist() == list(range(nchildren))
    for name, masks in mesh.boundaries.items():
        assert all(fine.boundaries[name][c].sum() == masks[c].sum() * nchildren // 2 for c in masks)
    assert list(fine.boundaries) == list(mesh.boundaries)
    evaluators = {cell: dg.Evaluator(2, cell) for cell in mesh.cells}
    x = {cell: vertices.swapaxes(1, 2) for cell, vertices in fine.vertices.items()}
    for cell, outer in dg.Faces(fine, evaluators).outer(x).items():
        gaps = np.abs(outer - x[cell][..., evaluators[cell].face_dofs])
        assert_allclose(np.minimum(gaps, abs(gaps - 1)), 0, atol=1e-14)
        volumes = [
            nbb.moments(lambda x: 1, 0, cell, vertices=m.vertices[cell]) for m in (mesh, fine)
        ]
        assert_allclose(volumes[1].reshape(-1, nchildren).sum(axis=1), volumes[0][:, 0])


@pytest.mark.compiled
def test_a_law_converges_on_refined_meshes():
    def wave(x):
        return np.sin(2 * np.pi * x.sum(axis=-1))

    mesh, errors = meshes.unfriendly("mixed", 4, 2), []
    for _ in range(2):
        mesh = mesh.refined()
        law = dg.ConservationLaw(
            mesh, 2, 1, lambda u, n, x, t: u * n.sum(), lambda u, n, x, t: abs(n.sum())
        )
        errors.append(law.norm(law.advance(law.project(wave), 0.5), exact=wave)[0])
    assert np.log2(errors[0] / errors[1]) > 2.8
