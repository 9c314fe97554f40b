"""The ways that small batches, single curves, thin elements and boundaries take."""

import exact
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._arguments import cells
from numba_bernstein._compiler.engine.sums import evaluator
from numba_bernstein._math.operators import degrees, mass, norms
from numba_bernstein._mesh.locating import Finder


def random(*shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("cell", ["interval", "tetrahedron", "prism"])
def test_a_few_rows_get_the_meaning_of_the_plan(cell):
    space = cells.named(cell).space(3)
    for plan in (
        mass.solve_plan(space, "cholesky"),
        degrees.reduction_plan(space, space.with_degree(2)),
        degrees.derivative_plan(space, 0),
        norms.norm_plan(space),
    ):
        rows, evaluate = random(11, space.ndofs), evaluator(plan)
        expected = np.delete(plan.evaluate(rows), 4, axis=0)
        rows[4, 0] = np.nan
        found = np.delete(evaluate(rows, None), 4, axis=0)
        assert_allclose(found, expected, rtol=0, atol=1e-14 * abs(expected).max())
        assert_array_equal(evaluate(rows[9:10], None), evaluate(rows, None)[9:10])


@pytest.mark.parametrize("degree", [0, 7, 56, 57])
def test_one_curve(degree):
    c, x = random(degree + 1) - 0.5, np.array([0, 1, 1e-3, 0.3, 0.999, -0.5, 2])
    terms = exact.basis(degree, x[:, None], "interval") * exact.rational(c)
    errors = abs(nbb.evaluate(c, x) - terms.sum(axis=1).astype(float))
    assert (errors <= (degree + 1) * exact.EPSILON * abs(terms).sum(axis=1)).all()
    assert_allclose(nbb.evaluate(np.full(degree + 1, 1e308), np.linspace(0, 1, 601)), 1e308)
    assert np.isnan(nbb.evaluate(c, [np.nan, np.inf])).all()


def test_the_mass_matrix_is_rounded_once():
    for degree in (0, 1, 33, 64):
        assert_array_equal(nbb.mass_matrix(degree), exact.mass(degree).astype(float))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "prism"])
def test_thin_turned_cells_are_found_at_the_first_try(cell):
    box = dg.Mesh.box(cell, 5)
    turn = np.linalg.qr(random(box.dim, box.dim))[0]
    mesh = box.mapped(lambda x: 3 + (x * [1, 1, 1e-5][-box.dim :]) @ turn, 1)
    vertices = mesh.vertices[cell]
    shares = random(*vertices.shape[:2])
    points = np.einsum("ei,eix->ex", shares / shares.sum(axis=1, keepdims=True), vertices)
    numbers = np.arange(len(points))
    assert_array_equal(mesh.sample(1.0 * numbers[:, None], points), numbers)
    assert not np.isnan(mesh.sample(1.0 * numbers[:, None], vertices)).any()
    assert np.isnan(mesh.sample(1.0 * numbers[:, None], points + 2e-5 * turn[-1])).all()
    (near, _), *_ = Finder(mesh._grid.elements[cell])._candidates(points, numbers)
    assert len(near) <= 1.1 * len(points)


def test_a_boundary_follows_the_data_of_each_law():
    mesh = dg.Mesh.box("quadrilateral", 19)
    law = dg.ConservationLaw(
        mesh,
        1,
        1,
        lambda u, n, x, t, data: data["a"] * data["b"] * u * n[0],
        lambda *_: 9.0,
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, *_: 1 + x[0] * x[1]),
        data={"a": 1.0, "b": np.ones((361, 4))},
    )
    u = law.project(lambda x: 1 + x[..., 0] * x[..., 1])
    heights = mesh.vertices["quadrilateral"][..., 1]
    other = law.with_data(a=2.0, b=heights)
    for _ in range(2):
        assert_allclose([law.outflow(u, name) for name in ("xmin", "xmax")], [[-1], [1.5]])
        assert_allclose(other.outflow(u, "xmax"), 1 + 2 / 3)
