import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import numba_bernstein as nbb

BY_DEGREE = {
    "MassSolver": lambda n: nbb.MassSolver(n).ndofs,
    "MassSolver, tuple": lambda n: nbb.MassSolver((1, n), "quadrilateral").ndofs,
    "mass_matrix": nbb.mass_matrix,
    "mass_matrix, tetrahedron": lambda n: nbb.mass_matrix(n, "tetrahedron"),
    "inverse_mass_matrix": nbb.inverse_mass_matrix,
    "inverse_factors": nbb.inverse_factors,
    "cholesky_factor": nbb.cholesky_factor,
    "spectral_decomposition": lambda n: nbb.spectral_decomposition(n)[1],
    "elevation_matrix, from": lambda n: nbb.elevation_matrix(n, 5),
    "elevation_matrix, to": lambda n: nbb.elevation_matrix(0, n),
    "condition_number": nbb.condition_number,
    "multi_indices": lambda n: nbb.multi_indices(n, "hexahedron"),
    "elevate": lambda n: nbb.elevate([1.0], n),
    "reduce_degree": lambda n: nbb.reduce_degree(np.ones(5), n),
    "basis": lambda n: nbb.basis(n, [0.5]),
    "quadrature": lambda n: nbb.quadrature(n)[0],
    "moments": lambda n: nbb.moments(np.sin, n),
    "project": lambda n: nbb.project(np.sin, n),
    "project, npoints": lambda n: nbb.project(np.sin, 1, npoints=n),
}


@pytest.mark.parametrize("name", BY_DEGREE)
def test_degrees(name):
    function = BY_DEGREE[name]
    assert_array_equal(function(np.uint8(3)), function(3))
    for wrong in (-1, 10**9):
        with pytest.raises(ValueError, match=f"must be from .*got {wrong}"):
            function(wrong)
    for wrong in (2.5, 3.0, True, np.True_, "3"):
        with pytest.raises(TypeError, match="must be an integer"):
            function(wrong)


@pytest.mark.parametrize(
    "function",
    [
        nbb.solve,
        nbb.MassSolver(3).apply,
        nbb.multiply_by_x,
        nbb.derivative,
        nbb.to_legendre,
        nbb.from_legendre,
        nbb.l2_norm,
        lambda c: nbb.l2_norm(c, cell="tetrahedron"),
        lambda c: nbb.elevate(c, 5),
        lambda c: nbb.reduce_degree(c, 2),
        lambda c: nbb.evaluate(c, 0.5),
    ],
)
def test_a_transposed_array_is_caught_without_allocating(function):
    transposed = np.broadcast_to(1.0, (4, 10**6))
    tracemalloc.start()
    with pytest.raises(ValueError, match="Did you mean axis=0"):
        function(transposed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize(
    ("cell", "limit"),
    [
        ("interval", 500),
        ("quadrilateral", 30),
        ("triangle", 30),
        ("hexahedron", 15),
        ("tetrahedron", 15),
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.long
def test_the_largest_degree_works(cell, limit):
    solver = nbb.MassSolver(limit, cell)
    b = np.random.default_rng(0).random(solver.ndofs) / solver.ndofs
    c = solver.solve(b)
    assert np.isfinite(c).all()
    assert np.abs(solver.apply(c) - b).max() <= 1e-15 * np.abs(c).max()
    with pytest.raises(ValueError, match=f"0 to {limit} on the {cell}"):
        nbb.MassSolver(limit + 1, cell)
