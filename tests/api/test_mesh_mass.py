import copy
import itertools
import pickle
import tracemalloc

import exact
import meshes
import numpy as np
import pytest
import scipy.sparse.linalg
from exact import EPSILON
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import numba_bernstein as nbb

EXACT = ("factored", "iterative")
# Hammer's rule for the triangle and Keast's for the tetrahedron: exact to degree 3.
NEGATIVE = {
    "triangle": (
        [[1 / 3, 1 / 3], [0.2, 0.2], [0.6, 0.2], [0.2, 0.6]],
        np.array([-27, 25, 25, 25]) / 96,
    ),
    "tetrahedron": (
        [[1 / 4] * 3, [1 / 6] * 3, *(1 / 6 + np.eye(3) / 3)],
        np.array([-16, 9, 9, 9, 9]) / 120,
    ),
}
LOBATTO = np.array([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1]), np.array([1, 5, 5, 1]) / 12


def weights(points, count=3):
    """Rows that vary by 1%, smoothly and roughly by 1000, and one that vanishes on a face."""
    x, generator = np.reshape(points, (len(points), -1)), np.random.default_rng(0)
    ramp = np.sin(x @ [1.0, 0.7, -0.4][: x.shape[1]])
    ramp = (ramp - ramp.min()) / (np.ptp(ramp) or 1)
    rows = [1 + ramp / 100, 1000**ramp, 1000 ** generator.random(len(x)), x[:, 0]]
    return np.repeat(rows, count, axis=0)


class Reference:
    """The weighted matrices, in 256-bit fixed point."""

    def __init__(self, degree, cell, rule, weight):
        to_fixed = np.frompyfunc(lambda value: int(value * 2**256), 1, 1)
        self.basis = to_fixed(exact.basis(degree, rule[0], cell))
        self.measure = to_fixed(exact.rational(rule[1]) * exact.rational(weight))
        self.fixed = lambda c: to_fixed(exact.rational(c))

    def times(self, c):
        return ((self.fixed(c) @ self.basis.T * self.measure) @ self.basis / 2**1024).astype(float)

    def norms(self, c):
        squares = ((self.fixed(c) @ self.basis.T) ** 2 * self.measure).sum(axis=1)
        return np.sqrt((squares / 2**1280).astype(float))


def assert_exact_and_conservative(degree, cell, weight, methods, **options):
    rule = options.get("rule") or nbb.quadrature(options["npoints"], cell)
    reference = Reference(degree, cell, rule, weight)
    c = np.random.default_rng(1).uniform(-0.5, 0.5, (len(weight), meshes.ndofs(degree, cell)))
    b = reference.times(c)
    ratios = weight.max(axis=1) / np.where(weight > 0, weight, np.inf).min(axis=1)
    bounds = 8 * EPSILON * np.sqrt(nbb.condition_number(degree, cell) * ratios)
    scales = np.abs(reference.times(np.abs(c))).sum(axis=1)
    for method in methods:
        mass = nbb.MeshMass(degree, cell, weight=weight, method=method, **options)
        computed = mass.solve(b)
        if method in EXACT:
            assert (reference.norms(computed - c) <= bounds * reference.norms(c)).all(), method
        lost = (reference.times(computed) - b).sum(axis=1)
        # For a rough weight the approximation is far from c, and must itself be rounded.
        sizes = scales if method in EXACT else reference.times(np.abs(computed)).sum(axis=1)
        assert (np.abs(lost) <= 1e-14 * sizes).all(), method
    assert (np.abs(mass.apply(c) - b).sum(axis=1) <= 16 * EPSILON * scales).all()


@pytest.mark.parametrize(
    ("cell", "degree", "npoints"),
    cases(
        [
            ("interval", 0, 2),
            ("interval", 1, 3),
            ("interval", 4, 5),
            ("quadrilateral", (2, 5), (4, 6)),
            ("triangle", 2, 4),
            ("tetrahedron", 3, 5),
        ],
        [("interval", 25, 27), ("hexahedron", 3, 5), ("triangle", 7, 9), ("prism", (3, 2), 5)],
    ),
)
def test_accuracy(cell, degree, npoints):
    weight = weights(nbb.quadrature(npoints, cell)[0], count=2)
    assert_exact_and_conservative(degree, cell, weight, (*EXACT, "adjusted"), npoints=npoints)


@pytest.mark.parametrize(
    ("cell", "degree", "npoints"),
    [("interval", 1, 3), ("quadrilateral", (2, 5), (4, 7)), ("hexahedron", 3, 5)],
)
def test_one_spare_point_on_either_side_of_the_bound_for_relaxation(cell, degree, npoints):
    """The first rows are relaxed, at the slowest. The last are left to conjugate gradients."""
    count = len(nbb.quadrature(npoints, cell)[1])
    high = np.random.default_rng(0).random((6, count)) < 0.5
    weight = np.where(high, np.c_[[1, 1.3, 7.99, 7.99, 8.01, 100]], 1)
    assert_exact_and_conservative(degree, cell, weight, ["iterative"], npoints=npoints)

    def solve(weight, b):
        mass = nbb.MeshMass(degree, cell, weight=weight, npoints=npoints, method="iterative")
        return mass.solve(b)

    b = np.random.default_rng(1).random((6, meshes.ndofs(degree, cell)))
    expected = solve(weight, b)
    for row in range(6):
        assert_array_equal(solve(weight[row, None], b[row, None])[0], expected[row])
    for size, scale in [(1e-200, 1), (1e200, 1), (1e-150, 1e140), (1, 1e-250), (1e-40, 1e250)]:
        found = solve(scale * weight, size * b) * scale / size
        assert_allclose(found, expected, atol=1e-11 * abs(expected).max())
    assert np.isfinite(solve(weight, 1e-320 * b)).all()
    b[0] = 0
    b[1:3, 1] = np.nan, np.inf
    found = solve(weight, b)
    assert not found[0].any()
    assert not np.isfinite(found[1:3]).any()
    assert_array_equal(found[3:], expected[3:])


@pytest.mark.parametrize("cell", NEGATIVE)
def test_rules_with_negative_weights(cell):
    weight = np.random.default_rng(0).uniform(1, 1.3, (9, len(NEGATIVE[cell][1])))
    assert_exact_and_conservative(1, cell, weight, (*EXACT, "adjusted"), rule=NEGATIVE[cell])
    weight[7, 0] = 9
    for method in (*EXACT, "adjusted"):
        with pytest.raises(ValueError, match=r"element 7 is not positive definite.*negative"):
            nbb.MeshMass(1, cell, weight=weight, rule=NEGATIVE[cell], method=method)


def test_a_rule_with_a_point_where_the_weight_vanishes():
    weight = weights(LOBATTO[0])
    assert_exact_and_conservative(2, "interval", weight, EXACT, rule=LOBATTO)
    for method in EXACT:
        with pytest.raises(ValueError, match=r"element 9 is not positive definite.*vanishes"):
            nbb.MeshMass(3, weight=weight, rule=LOBATTO, method=method)
    with pytest.raises(ValueError, match=r"'adjusted', got weight\[9, 0\] = 0"):
        nbb.MeshMass(2, weight=weight, rule=LOBATTO, method="adjusted")
    mass = nbb.MeshMass(3, weight=weight[:9], rule=LOBATTO, method="adjusted")
    assert_allclose(mass.solve(mass.apply(np.eye(9, 4))), np.eye(9, 4), atol=1e-12)


def small(method="auto", count=37, **options):
    weight = np.random.default_rng(0).uniform(1, 2, (count, 16))
    if method == "jacobian":
        return nbb.MeshMass(2, "triangle", jacobian=weight[:, 0], **options)
    return nbb.MeshMass(2, "triangle", weight=weight, npoints=4, method=method, **options)


def test_adjusted_is_symmetric_keeps_constants_and_is_close():
    points = nbb.quadrature(4, "triangle")[0]
    mass = nbb.MeshMass(
        2, "triangle", weight=[1 + points[:, 0] / 100], npoints=4, method="adjusted"
    )
    inverse = mass.inverse @ np.eye(6)
    assert_allclose(inverse, inverse.T, rtol=1e-13)
    assert_allclose(inverse @ (mass @ np.ones(6)), 1, rtol=1e-13)
    assert 1e-9 < np.abs(inverse @ (mass @ np.eye(6)) - np.eye(6)).max() < 1e-4


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("size", "weight"), [(1e-200, 1), (1e200, 1), (1, 1e-250), (1e-40, 1e250)])
def test_any_scale(method, size, weight):
    rows, b = np.random.default_rng(0).uniform(1, 2, (2, 9, 16))
    unit, scaled = (
        nbb.MeshMass(2, "triangle", weight=w * rows, npoints=4, method=method) for w in (1, weight)
    )
    assert_allclose(
        scaled.solve(size * b[:, :6]) * (weight / size), unit.solve(b[:, :6]), atol=1e-11
    )


@pytest.mark.parametrize("method", [*EXACT, "adjusted", "jacobian"])
def test_an_element_is_on_its_own(method):
    mass, b = small(method), np.random.default_rng(0).random((37, 6))
    b[3] = 0
    expected = mass.solve(b)
    assert not expected[3].any()
    for count in (0, 1, 9, 16):
        assert_array_equal(small(method, count).solve(b[:count]), expected[:count])
    for bad in (np.nan, np.inf):
        b[5, 1] = bad
        result = mass.solve(b)
        assert not np.isfinite(result[5]).any()
        assert_array_equal(np.delete(result, 5, axis=0), np.delete(expected, 5, axis=0))


@pytest.mark.compiled
@pytest.mark.parametrize("method", [*EXACT, "jacobian"])
def test_layouts_fields_and_workers_give_the_same_bits(method):
    mass, count = small(method, 60_003), 60_003
    b, x, y = np.random.default_rng(0).random((3, count, 3, 6))
    by_field = [[a[:, i].copy() for a in (b, x, y)] for i in range(3)]
    expected = np.stack([mass.update(b, 0.1, x, 0.25, y, 0.75) for b, x, y in by_field], axis=1)
    assert_allclose(expected, 0.25 * x + 0.75 * y + 0.1 * mass.solve(b), rtol=0, atol=1e-13)
    for axis, workers, reused in [(2, 1, 0), (2, 2, 1), (1, 1, 2), (0, 2, 1)]:
        arrays = [np.moveaxis(a, 2, axis).copy() for a in (b, x, y)]
        out = mass.update(
            arrays[0],
            0.1,
            arrays[1],
            0.25,
            arrays[2],
            0.75,
            axis=axis,
            out=arrays[reused],
            workers=workers,
        )
        assert out is arrays[reused]
        assert_array_equal(np.moveaxis(out, axis, 2), expected)
    b, x, y = by_field[0]
    assert_array_equal(
        mass.update(b.T.copy(), 0.1, x.T.copy(), 0.25, y.T, 0.75, axis=0).T, expected[:, 0]
    )
    assert_array_equal(mass.update(b, 0.1, x.astype(">f8"), 0.25, y, 0.75), expected[:, 0])
    assert_array_equal(mass.solve(b + 1j * x), mass.solve(b) + 1j * mass.solve(x))
    b, x = b.astype("f"), x.astype("f")
    assert_array_equal(mass.update(b, 0.1, x), mass.update(b.astype(float), 0.1, x).astype("f"))


@pytest.mark.parametrize("method", ["factored", "jacobian"])
def test_update(method):
    mass, memory = small(method), np.random.default_rng(0).random((39, 6))
    b, x = memory[:37].copy(), memory[2:]
    expected = x + 0.5 * mass.solve(b)
    assert_allclose(mass.update(b, 0.5, x, y=np.full_like(x, np.nan)), expected)
    assert_allclose(mass.update(b.ravel(), 0.5, x.ravel()), expected.ravel())
    assert_allclose(mass.update(b, 0.5, 1j * x), expected - x + 1j * x)
    assert_allclose(mass.update(b, 0.5, x, out=memory[1:38]), expected)  # overlaps x in part
    for arguments, error, message in [
        ((b, 0.5, x[1:]), ValueError, r"x must have shape \(37, 6\)"),
        ((b, 0.5, x, 1, None, 1), ValueError, "beta must be 0 without y"),
        ((b, np.ones(37), x), TypeError, "dt must be a real scalar"),
        ((b, np.nan, x), ValueError, "dt must be finite"),
        ((b[1:], 0.5, x[1:]), ValueError, "the mesh's 37 elements"),
        ((b.ravel()[1:], 0.5, x), ValueError, r"flat b .*\(222,\)"),
    ]:
        with pytest.raises(error, match=message):
            mass.update(*arguments)


def test_scipy_takes_it():
    mass, b = small(), np.random.default_rng(0).random(222)
    expected, steps = mass.solve(b), []
    assert_allclose(
        scipy.sparse.linalg.cg(mass, b, atol=0)[0], expected, atol=1e-3 * expected.max()
    )
    solution, _ = scipy.sparse.linalg.cg(mass, b, M=mass.inverse, callback=steps.append, atol=0)
    assert len(steps) == 1
    assert_allclose(solution, expected)
    assert_allclose(mass.inverse.T @ (mass.T @ np.eye(222, 5)), np.eye(222, 5), atol=1e-13)
    twice = 2 * mass
    assert_allclose(scipy.sparse.linalg.eigsh(twice, 1, M=mass, Minv=mass.inverse)[0], 2)
    decay = solve_ivp(lambda t, u: mass.solve(-mass.apply(u)), (0, 1), b, rtol=1e-8, atol=1e-10)
    assert_allclose(decay.y[:, -1], b / np.e, atol=1e-6)


def test_an_iteration_that_does_not_converge_is_an_error(monkeypatch):
    from numba_bernstein._compiler.plan import Assembler

    repeating = Assembler.repeating
    monkeypatch.setattr(Assembler, "repeating", lambda own, pending, _: repeating(own, pending, 2))
    points, w = nbb.quadrature(3, "triangle")
    rule = points, w * (1 + 2.0**-30)  # of this test alone, so that no other gets this code
    mass = nbb.MeshMass(2, "triangle", weight=weights(points), rule=rule, method="iterative")
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        mass.solve(np.eye(12, 6))


@pytest.mark.parametrize("method", ["iterative", "jacobian"])
def test_ordering(method):
    b = np.random.default_rng(0).random((37, 6))
    expected = nbb.reorder(small(method).solve(b), "triangle", target="basix")
    theirs = small(method, ordering="basix")
    assert_array_equal(theirs.solve(nbb.reorder(b, "triangle", target="basix")), expected)


def test_attributes_and_memory():
    sizes = {"factored": 21 + 16, "iterative": 16, "adjusted": 2 * 16 + 7, "jacobian": 1}
    assert {method: small(method, 64).nbytes / (8 * 64) for method in sizes} == sizes
    mass = small()
    assert (mass.degree, mass.cell, mass.ndofs, mass.nelements) == (2, "triangle", 6, 37)
    assert (mass.method, small("jacobian").method) == ("factored", "cholesky")
    assert nbb.MeshMass(5, "hexahedron", weight=np.ones((1, 216))).method == "iterative"
    for name in ("degree", "shape", "other"):
        with pytest.raises(AttributeError):
            setattr(mass, name, 1)


def test_the_geometry_is_copied():
    for name, shape in {"jacobian": 2, "weight": (2, 2)}.items():
        geometry = np.ones(shape)
        mass = nbb.MeshMass(1, **{name: geometry})
        geometry[:] = -1
        assert_allclose(mass.solve(np.ones((2, 2))), 2)


def test_a_weight_broadcast_over_the_points_is_a_jacobian():
    jacobian, b = np.linspace(1, 2, 9), np.ones((9, 6))
    mass = nbb.MeshMass(2, "triangle", weight=np.broadcast_to(jacobian[:, None], (9, 9)))
    for twin in (mass, pickle.loads(pickle.dumps(mass))):
        assert twin.nbytes == 72
        assert_array_equal(twin.solve(b), nbb.solve(b, cell="triangle", jacobian=jacobian))


def test_temporary_memory_does_not_grow_with_the_mesh():
    weight = np.ones((200_000, 16))
    small()
    tracemalloc.start()
    mass = nbb.MeshMass(2, "triangle", weight=weight, npoints=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mass.nbytes + 4e6


def test_pickles_hold_the_arguments_alone():
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(cnumba_bernstein\nMeshMass\np1\nc__bui"
        b"ltin__\nobject\np2\nNtp3\nRp4\n(dp5\nVdegree\np6\nI1\nsVcell\np7\nVinterval"
        b"\np8\nsVmethod\np9\nVauto\np10\nsVordering\np11\nNsVnpoints\np12\nNsVrule\n"
        b"p13\nNsVweight\np14\ncnumpy._core.multiarray\n_reconstruct\np15\n(cnum"
        b"py\nndarray\np16\n(I0\ntp17\nc_codecs\nencode\np18\n(Vb\np19\nVlatin1\np20\n"
        b"tp21\nRp22\ntp23\nRp24\n(I1\n(I1\nI2\ntp25\ncnumpy\ndtype\np26\n(Vf8\np27\nI0"
        b"0\nI01\ntp28\nRp29\n(I3\nV<\np30\nNNNI-1\nI-1\nI0\ntp31\nbI00\ng18\n(V\\u0000\\"
        b"u0000\\u0000\\u0000\\u0000\\u0000\\u0000@\\u0000\\u0000\\u0000\\u0000\\u00"
        b"00\\u0000\\u0000@\np32\ng20\ntp33\nRp34\ntp35\nbsb."
    )
    assert_allclose(pickle.loads(stored).solve([[1.5, 1.5]]), [[1.5, 1.5]])
    negative = nbb.MeshMass(1, "triangle", weight=[[1, 2, 3, 2]], rule=NEGATIVE["triangle"])
    assert_array_equal(negative.__getstate__()["weight"], [[1, 2, 3, 2]])
    for mass in (small("iterative", ordering="vtk"), small("jacobian"), negative):
        names = {"degree", "cell", "jacobian", "weight", "npoints", "rule", "method", "ordering"}
        assert set(mass.__getstate__()) < names
        b = np.arange(mass.shape[0])
        for twin in (pickle.loads(pickle.dumps(mass)), copy.deepcopy(mass)):
            assert_array_equal(twin.solve(b), mass.solve(b))


ONES = np.ones((40, 9))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "exactly one"),
        ({"jacobian": [1], "weight": ONES}, ValueError, "exactly one"),
        ({"jacobian": [1, 0]}, ValueError, r"jacobian\[1\] = 0"),
        ({"jacobian": ONES}, ValueError, "go in weight"),
        ({"jacobian": [1], "npoints": 3}, ValueError, "go with weight"),
        ({"jacobian": [1], "method": "factored"}, ValueError, "'cholesky'"),
        ({"weight": ONES, "method": "cholesky"}, ValueError, "'factored'"),
        ({"weight": ONES, "npoints": 4}, ValueError, r"\(elements, 16\).*\(40, 9\)"),
        ({"weight": ONES[:, :4], "npoints": 2}, ValueError, "too short for the degree 2"),
        ({"weight": ONES[:, :4], "rule": NEGATIVE["triangle"]}, ValueError, "too short"),
        ({"weight": ONES, "rule": (np.eye(9, 2), np.ones(9))}, ValueError, "too short"),
        ({"weight": ONES, "rule": (np.ones((2, 9)), np.ones(9))}, ValueError, r"\(npoints, 2\)"),
        ({"weight": ONES, "rule": 3}, TypeError, "pair"),
        ({"weight": ONES, "npoints": 3, "rule": LOBATTO}, ValueError, "not both"),
        ({"weight": 1j * ONES}, TypeError, "real"),
        ({"weight": ONES, "ordering": "gmsh"}, ValueError, "'mfem', 'basix', 'vtk'"),
        *(
            (
                {"weight": np.where(np.eye(40, 9, -33), bad, 1), "method": method},
                ValueError,
                r"weight\[33, 0\]",
            )
            for bad, method in itertools.product((-1, np.nan, np.inf, 1e-310), EXACT)
        ),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        nbb.MeshMass(2, "triangle", **options)


@pytest.mark.parametrize("dtype", ["d", "f", ">d"])
def test_one_element_that_does_not_converge_leaves_the_others_solved(dtype):
    weight, b = np.ones((40, 49)), np.ones((40, 28), dtype)
    weight[7] = 10 ** np.random.default_rng(0).uniform(-30, 0, 49)
    mass, out = nbb.MeshMass(6, "triangle", weight=weight, method="iterative"), np.zeros_like(b)
    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        mass.solve(b, out=out)
    assert np.isnan(out[7]).all()
    assert_allclose(np.delete(out, 7, axis=0), 56, rtol=1e-6)


def test_the_inverse_is_pickled_and_vectors_come_in_columns():
    mass, b = small(), np.random.default_rng(0).random((222, 6))
    expected = np.column_stack([mass.solve(column) for column in b.T])
    assert_array_equal(pickle.loads(pickle.dumps(mass.inverse)) @ b, expected)
    assert_array_equal(mass.solve(b[:, :1]), expected[:, :1])
    assert_allclose(mass.update(b, 2.0, b), b + 2 * expected)
