import copy
import pickle
from fractions import Fraction

import exact
import numpy as np
import pytest
from exact import EPSILON
from helpers import assert_contract, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

import numba_bernstein as nbb

# Every size of a piece and of its remainder, and both sides of each change of the code's shape.
DEGREES = [*range(14), 15, 16, 20, 23, 24, 25, 26, 31, 32, 37, 40]


def assert_every_remainder(solve, b, whole):
    for count in range(len(b)):
        assert_array_equal(solve(b[:count]), whole[:count])


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize("method", ["auto", "cholesky", "spectral"])
def test_stable_methods_keep_the_contract(method, degree):
    solver = nbb.MassSolver(degree, method=method)
    c, b = exact.random_problem(degree, "interval", degree + 1, count=25)
    computed = solver.solve(b)
    assert_contract(computed, c, b, degree)
    assert_every_remainder(solver.solve, b, computed)


@pytest.mark.parametrize("degree", DEGREES)
def test_columns_give_the_same_bits_as_rows(degree):
    solver = nbb.MassSolver(degree)
    b = np.random.default_rng(degree).random((25, degree + 1))
    assert_every_remainder(lambda b: solver.solve(b.T.copy(), axis=0).T, b, solver.solve(b))


@pytest.mark.parametrize("degree", [*range(8), 12, 19, 26, 40])
def test_inverse_is_a_product_with_the_exact_inverse(degree):
    with quietly():
        solver = nbb.MassSolver(degree, method="inverse")
    _, b = exact.random_problem(degree, "interval", degree + 1, count=17)
    inverse = exact.inverse(exact.mass(degree))
    computed = solver.solve(b)
    error = np.abs(computed - (exact.rational(b) @ inverse).astype(float))
    assert (error <= 8 * EPSILON * np.abs(b) @ np.abs(inverse.astype(float))).all()
    assert_every_remainder(solver.solve, b, computed)


@pytest.mark.parametrize("degree", [*range(8), 12, 19, 26, 40])
def test_dft_is_as_accurate_as_an_fft_allows(degree):
    """An FFT errs relative to the norms of its factors, so the test data must be of that size."""
    with quietly():
        solver = nbb.MassSolver(degree, method="dft")
    mass, factors = exact.mass(degree), nbb.inverse_factors(degree)
    binomials, x = (
        np.diag(factors.diagonal),
        np.random.default_rng(0).uniform(-1, 1, (3, degree + 1)),
    )
    b, c = x * binomials, x / binomials
    error = solver.solve(b) - (exact.rational(b) @ exact.inverse(mass)).astype(float)
    size = np.linalg.norm(factors.hankel_tilde, 1) * np.linalg.norm(factors.toeplitz, 1)
    assert np.abs(error * binomials).max() <= 8 * EPSILON * size
    assert np.abs((solver.apply(c) - exact.mass_times(c, degree)) / binomials).max() <= 4 * EPSILON


CELL_DEGREES = [
    *[("quadrilateral", n) for n in (0, 1, 2, 3, 4, 5, 7, 12, 20, (2, 5), (9, 0))],
    *[("hexahedron", n) for n in (0, 1, 2, 3, 4, 7, 12, (1, 4, 2))],
    *[("triangle", n) for n in (0, 1, 2, 3, 4, 6, 9, 20)],
    *[("tetrahedron", n) for n in (0, 1, 2, 3, 4, 6, 12)],
    *[("prism", n) for n in (0, 1, 2, 3, 5, 10, (4, 1))],
]


@pytest.mark.parametrize(
    ("method", "cell", "degree"),
    [("auto", *case) for case in CELL_DEGREES]
    + [("spectral", *case) for case in CELL_DEGREES[::3]],
)
def test_every_cell_keeps_the_contract(method, cell, degree):
    solver = nbb.MassSolver(degree, cell, method=method)
    c, b = exact.random_problem(degree, cell, solver.ndofs, count=11)
    computed = solver.solve(b)
    assert_contract(computed, c, b, degree, cell)
    assert_every_remainder(solver.solve, b, computed)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("interval", n) for n in (0, 1, 6, 20, 40, 100)] + CELL_DEGREES[2::5],
)
def test_apply(cell, degree):
    with quietly():
        solver = nbb.MassSolver(degree, cell)
    c, b = exact.random_problem(degree, cell, solver.ndofs, count=9)
    jacobian = np.linspace(0.5, 2, 9)
    computed = solver.apply(c.T.copy(), jacobian=jacobian, axis=0).T
    assert_allclose(computed, jacobian[:, None] * b, atol=8 * EPSILON * np.abs(b).max(), rtol=0)


def test_apply_keeps_the_smallest_entries_of_the_matrix():
    assert_array_equal(nbb.MassSolver(20).apply(np.eye(21)), exact.mass(20).astype(float))


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_inverse_on_tensor_cells(cell):
    solver = nbb.MassSolver(3, cell, method="inverse")
    c, b = exact.random_problem(3, cell, solver.ndofs)
    assert_allclose(solver.solve(b), c, atol=1e-11)


@pytest.mark.parametrize("method", ["cholesky", "spectral"])
@pytest.mark.parametrize("degree", [64, 101])
def test_high_degrees_stay_backward_stable(degree, method):
    with pytest.warns(LinAlgWarning):
        solver = nbb.MassSolver(degree, method=method)
    _, b = exact.random_problem(degree, "interval", degree + 1)
    c = solver.solve(b)
    assert np.abs(exact.mass_times(c, degree) - b).max() <= EPSILON * np.abs(c).max()


def test_beyond_the_contract_auto_still_finds_the_dominant_modes():
    with pytest.warns(LinAlgWarning):
        computed = nbb.solve(np.eye(151)[150])
    expected = nbb.inverse_mass_matrix(150)[150]
    assert_allclose(computed, expected, atol=1e-13 * np.abs(expected).max())


def test_small_cases():
    assert_array_equal(nbb.solve([3.0]), [3.0])
    assert_allclose(nbb.solve([1 / 30, 1 / 10, 1 / 5]), [0, 0, 1], atol=1e-15)
    assert_array_equal(nbb.solve([1 / 8, 3 / 8]), [-1 / 4, 5 / 4])
    assert_allclose(nbb.solve(np.full(6, 1 / 12), cell="triangle", jacobian=2), 0.5)


@pytest.mark.parametrize(
    ("method", "cell", "first"),
    [
        ("dft", "interval", 12),
        ("inverse", "interval", 25),
        ("inverse", "quadrilateral", 18),
        ("auto", "interval", 46),
        ("auto", "quadrilateral", 25),
    ],
)
def test_warnings_begin_where_the_third_digit_is_lost(method, cell, first):
    def error(solver):
        c, b = exact.random_problem(solver.degree, cell, solver.ndofs, count=4000 // solver.ndofs)
        return exact.l2_error(solver.solve(b), c, solver.degree, cell)

    assert error(nbb.MassSolver(first - 1, cell, method=method)) < 1e-3
    with pytest.warns(LinAlgWarning, match="three digits.*Use") as caught:
        assert error(nbb.MassSolver(first, cell, method=method)) > 3e-4
    assert caught[0].filename == __file__


def test_solve_warns_on_every_call():
    for _ in range(2):
        with pytest.warns(LinAlgWarning):
            nbb.solve(np.ones(15), method="dft")


def test_attributes():
    solver = nbb.MassSolver((np.int8(2), 3), "quadrilateral", method="spectral")
    assert (solver.degree, solver.cell, solver.ndofs) == ((2, 3), "quadrilateral", 12)
    assert repr(solver) == "MassSolver(degree=(2, 3), cell='quadrilateral', method='spectral')"
    assert [nbb.MassSolver(n).method for n in (1, 2, 40)] == ["inverse", "cholesky", "cholesky"]
    for name in ("degree", "cell", "ndofs", "method", "kernel", "other"):
        with pytest.raises(AttributeError):
            setattr(solver, name, 1)


def test_pickles_hold_the_arguments_alone():
    solver = nbb.MassSolver(3, "triangle")
    expected = solver.solve(np.ones(10))
    stored = (
        b"\x80\x02cnumba_bernstein\nMassSolver\nq\x00)\x81q\x01}q\x02(X\x06\x00\x00\x00degreeq\x03K"
        b"\x03X\x04\x00\x00\x00cellq\x04X\x08\x00\x00\x00triangleq\x05X\x06\x00\x00\x00methodq\x06X"
        b"\x04\x00\x00\x00autoq\x07ub."
    )
    assert pickle.dumps(solver, 2) == stored
    twins = [pickle.loads(pickle.dumps(solver, p)) for p in range(pickle.HIGHEST_PROTOCOL + 1)]
    for twin in (pickle.loads(stored), copy.deepcopy(solver), *twins):
        assert_array_equal(twin.solve(np.ones(10)), expected)


@pytest.mark.parametrize(
    ("arguments", "method", "error", "message"),
    [
        ((3, "pyramid"), "auto", ValueError, "'interval'.*'prism', got 'pyramid'"),
        ((3,), "lu", ValueError, "'auto'.*'dft'.*got 'lu'"),
        ((3, "triangle"), "dft", ValueError, "'auto', 'cholesky', 'spectral' on the triangle"),
        ((3, "hexahedron"), "dft", ValueError, "'inverse'.*on the hexahedron"),
        (((1, 2), "triangle"), "auto", TypeError, "single integer"),
        (((1, 2), "hexahedron"), "auto", ValueError, "3 entries"),
        ((301,), "cholesky", ValueError, "0 to 300"),
        ((201,), "dft", ValueError, "0 to 200"),
        ((Fraction(2),), "auto", TypeError, "integer"),
    ],
)
def test_bad_constructor_arguments(arguments, method, error, message):
    with pytest.raises(error, match=message):
        nbb.MassSolver(*arguments, method=method)


@pytest.mark.parametrize(
    ("cell", "degree", "ordering", "method"),
    [
        ("interval", 4, "vtk", "dft"),
        ("triangle", 3, "basix", "auto"),
        ("hexahedron", 3, "vtk", "auto"),
        ("prism", 2, "mfem", "spectral"),
    ],
)
def test_ordering_gives_the_same_bits_in_another_order(cell, degree, ordering, method):
    ours = nbb.MassSolver(degree, cell, method=method)
    theirs = pickle.loads(
        pickle.dumps(nbb.MassSolver(degree, cell, method=method, ordering=ordering))
    )
    b = np.random.default_rng(0).random((11, ours.ndofs))
    for call in (nbb.MassSolver.solve, lambda solver, b: solver.solve_weighted(b, 2.0)):
        expected = nbb.reorder(call(ours, b), cell, target=ordering)
        assert_array_equal(call(theirs, nbb.reorder(b, cell, target=ordering)), expected)


def test_the_names_of_meshio():
    cells = [nbb.MassSolver(1, name).cell for name in ("line", "quad", "tetra", "wedge")]
    assert cells == ["interval", "quadrilateral", "tetrahedron", "prism"]


def test_released_pickles_of_functions_and_factors_open():
    assert pickle.loads(b"cnumba_bernstein._solver\nsolve\n.") is nbb.solve
    stored = b"\x80\x02cnumba_bernstein._matrices\nInverseFactors\n(K\x01K\x02K\x03K\x04K\x05t\x81."
    assert pickle.loads(stored).hankel == 4
    assert b"_api" not in pickle.dumps((nbb.solve, nbb.inverse_factors(1), nbb.MassSolver.solve))
