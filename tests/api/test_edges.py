"""What must be loud, and what must be quick, at the edges of the core."""

import inspect
import tracemalloc

import numpy as np
import pytest
from helpers import quietly
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb


def test_a_single_precision_solve_warns_by_the_rule_of_double():
    b = nbb.moments(np.exp, 16).astype("f4")[None]
    weighted = nbb.MeshMass(16, weight=np.arange(1.0, 18)[None])
    solver = nbb.MassSolver(16)
    for solve in (
        nbb.solve,
        solver.solve,
        solver.solve,  # a remembered route must not be silent
        lambda b: solver.solve(b.astype("c8")),
        lambda b: solver.solve_weighted(b, np.ones(17)),
        lambda b: weighted.update(b, 1.0, np.zeros((1, 17))),
        lambda b: weighted.inverse @ b[0],
    ):
        with pytest.warns(LinAlgWarning, match="float32"):
            solve(b)
    solver.apply(b)
    c = nbb.solve(nbb.moments(np.exp, 15).astype("f4"))
    assert nbb.l2_norm(c - nbb.project(np.exp, 15)) < 1e-3


def test_unequal_degrees_can_be_named():
    options = {"cell": "quad", "degree": (3, 8)}
    c = nbb.elevate([0, 1, 2, 5], (3, 8), cell="quad")
    point = [0.3, 0.6]  # the polynomial is 2x + y + 2xy
    assert nbb.evaluate(c, point, **options) == pytest.approx(1.56)
    assert nbb.l2_norm(c, **options) == pytest.approx(nbb.l2_norm([0, 1, 2, 5], cell="quad"))
    assert nbb.evaluate(nbb.derivative(c, **options), point, **options) == pytest.approx(3.2)
    times_x = nbb.multiply_by_x(c, **options)
    assert nbb.evaluate(times_x, point, cell="quad", degree=(4, 9)) == pytest.approx(0.468)
    assert_allclose(nbb.solve(nbb.MassSolver((3, 8), "quad").apply(c), **options), c, atol=1e-9)
    higher = nbb.elevate(c, 8, cell="quad", from_degree=(3, 8))
    assert nbb.evaluate(higher, point, cell="quad") == pytest.approx(1.56)
    lower = nbb.reduce_degree(c, 1, cell="quad", from_degree=(3, 8))
    assert_allclose(lower, [0, 1, 2, 5], atol=1e-14)
    values = nbb.evaluate(c, nbb.multi_indices((3, 8), "quad") / [3, 8], **options)
    assert_allclose(nbb.interpolate(values, **options), c, atol=1e-12)
    bounded = nbb.enforce_bounds(c, upper=4, **options)
    assert bounded.max() <= 4
    assert bounded.mean() == pytest.approx(2)
    assert_allclose(nbb.reorder(c, target="mfem", **options), c.reshape(4, 9).T.ravel())
    with pytest.raises(ValueError, match=r"36 coefficients \(degree=\(3, 8\)"):
        nbb.evaluate(c[:25], point, **options)


def test_a_forgotten_cell_is_named():
    with pytest.raises(ValueError, match="cell='triangle'"):
        nbb.elevate(np.ones(10), 4)


def test_no_product_drops_a_mask():
    mass = nbb.MeshMass(1, jacobian=[1.0])
    masked = np.ma.array([1.0, 2.0], mask=[0, 1])
    for operator in (mass, mass.inverse):
        for product in (
            operator.__matmul__,
            operator.matvec,
            operator.rmatvec,
            operator.__rmatmul__,
        ):
            with pytest.raises(ValueError, match="masked"):
                product(masked)
        with pytest.raises(ValueError, match="masked"):
            operator.matmat(masked[:, None])


def test_the_least_integer_gives_no_false_warning():
    a = np.zeros(60, np.int8)
    a[0] = -128
    assert_allclose(nbb.from_legendre(a), -128)


def test_a_flag_is_true_or_false():
    evaluator = nbb.dg.Evaluator(1)
    for call in (
        lambda: nbb.basis(1, 0.5, gradient="no"),
        lambda: evaluator.moments(np.ones(2), out=np.ones(2), add="False"),
        lambda: nbb.compiled(evaluator.moments, add="False"),
    ):
        with pytest.raises(TypeError, match="True or False"):
            call()


def test_a_result_beyond_any_memory_fails_without_a_scan():
    c = np.broadcast_to(1.0, (10**8, 10**8, 4))
    for call in (lambda: nbb.enforce_bounds(c, 0), lambda: nbb.l2_norm(c, jacobian=c[..., 0])):
        with pytest.raises(MemoryError):
            call()


@pytest.mark.long
def test_one_zero_weight_on_a_large_element_takes_little_memory():
    weight = np.ones((1, 32**3))
    weight[0, 5] = 0
    tracemalloc.start()
    with quietly():
        nbb.MeshMass(15, "hexahedron", weight=weight, npoints=32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27


def test_a_message_offers_only_what_is_accepted():
    with pytest.raises(TypeError, match="float32, float64, integers"):
        nbb.MeshMass(1, weight=[["a", "b"]])


def test_signatures_are_readable():
    for item in (nbb.project, nbb.MeshMass, nbb.dg.Mesh, nbb.dg.Evaluator):
        assert len(str(inspect.signature(item))) < 300
