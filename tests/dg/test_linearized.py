"""The derivative of the rate, against central differences."""

import laws
import meshes
import numpy as np
import pytest
import scipy.sparse.linalg
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg
from numba_bernstein._compiler.plan import symbols
from numba_bernstein._law.solving.rates import Linearized, Rate


def assert_is_derivative(product, rate, u):
    v = np.random.default_rng(1).uniform(-1, 1, len(u))
    expected = (rate(u + 1e-6 * v).copy() - rate(u - 1e-6 * v)) / 2e-6
    assert_allclose(product(v), expected, atol=2e-7 * abs(expected).max())


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "degree", "map_degree"),
    cases(
        [("interval", 3, 1), ("triangle", 3, 1)],
        [
            ("quadrilateral", 2, 1), ("mixed", 1, 2), ("hexahedron", 1, 1),
            ("tetrahedron", 1, 2), ("mixed3", 1, 2),
        ],
    ),
)  # fmt: skip
def test_every_term_and_condition(kind, degree, map_degree):
    law = laws.with_every_term(meshes.unfriendly(kind, 2, map_degree, periodic=False), degree)
    u = law.pack(laws.state(law))
    derivative = law.linearized(u, t=0.3)
    assert_is_derivative(derivative.matvec, lambda u: law.rate(u, t=0.3), u)
    v = np.random.default_rng(0).random(len(u))
    assert_allclose(
        derivative.tosparse() @ v, derivative @ v, atol=1e-12 * abs(derivative @ v).max()
    )


@pytest.mark.compiled
def test_the_rate_of_the_damping_and_its_derivative():
    law = laws.euler(meshes.unfriendly("triangle", 2, 2), 2, shock_capturing=True)
    stepper = law._law.stepper
    u = law.pack(laws.state(law, noise=0.3))
    rate, linearized = Rate(stepper, True, 1), Linearized(stepper, True, 1)
    assert_allclose(rate(u, 0) - law.rate(u), (law.damp(u, 1e-8) - u) / 1e-8, atol=1e-4)
    linearized.move_to(u, 0)

    def product(v):
        vector, change = stepper.states.vector()
        linearized.product(stepper.states.split(v), change)()
        return vector

    assert_is_derivative(product, lambda u: rate(u, 0), u)


def pointwise(source, nfields):
    ring = dg.Mesh.box("interval", 5).periodic(("xmin", "xmax"))
    return dg.ConservationLaw(ring, 0, nfields, lambda u, *_: 0 * u, lambda *_: 0, source=source)


def test_every_operation():
    names = sorted(symbols._ARITHMETIC | set(symbols._SPELLED_OUT) - {"clip"})
    functions = [getattr(np, name) for name in names]

    def source(u, x, t):
        arguments = {np.arccosh: [1 + u[0]]}
        return [1.0 * f(*arguments.get(f, u[: f.nin])) for f in functions]

    law = pointwise(source, len(functions))
    u = np.random.default_rng(0).uniform(0.1, 0.9, 5 * len(functions))
    assert_is_derivative(law.linearized(u).matvec, law.rate, u)


def test_a_kink_has_one_side_and_a_root_of_0_no_nan():
    law = pointwise(lambda u, x, t: [abs(u[0]), np.maximum(u[1], 0), u[2] * np.sqrt(u @ u)], 3)
    matrix = law.linearized(np.zeros(15)).tosparse().toarray()
    assert matrix[0, 0] in (-1, 1)
    assert matrix[1, 1] in (0, 1)
    assert_array_equal(matrix[2], 0)


@pytest.mark.compiled
def test_scipy_takes_it():
    ends = dict.fromkeys(["xmin", "xmax"], lambda *_: 0)
    diffusion = dg.Diffusion(laws.fourier, laws.one, boundary_values=ends)
    law = dg.ConservationLaw(dg.Mesh.box("interval", 8), 4, 1, None, None, diffusion=diffusion)
    u = law.pack(law.project(lambda x: np.sin(np.pi * x)))
    derivative = law.linearized(u)
    assert isinstance(derivative, scipy.sparse.linalg.LinearOperator)
    assert_allclose(derivative @ (1j * u), 1j * law.rate(u), atol=1e-9)
    (slowest,) = scipy.sparse.linalg.eigs(derivative.tosparse(), 1, sigma=0)[0]
    assert slowest == pytest.approx(-(np.pi**2), rel=1e-8)
    assert_allclose(derivative.T @ u, derivative.tosparse().toarray().T @ u)
    assert_allclose(derivative.H @ (1j * u), 1j * derivative.rmatvec(u))
    with pytest.raises(ValueError, match="must have 40 entries"):
        derivative @ u[1:]


def test_a_slope_that_is_infinite_counts_as_flat():
    def source(u, x, t):
        return [np.cbrt(u[0]), np.hypot(u[0], u[1]), u[2] ** 0.3, np.arccos(1 - u[3])]

    assert_array_equal(pointwise(source, 4).linearized(np.zeros(20)) @ np.ones(20), 0)


@pytest.mark.compiled
def test_entries_that_tie_for_an_extreme_count_once():
    """The penalty takes the greatest diffusivity, which a uniform element has at every point."""
    diffusion = dg.Diffusion(laws.fourier, lambda u, x, t: 1 + np.rint(u) * u)
    ring = dg.Mesh.box("interval", 4).periodic(("xmin", "xmax"))
    law = dg.ConservationLaw(ring, 1, 1, None, None, diffusion=diffusion)
    u, v = np.repeat([1.0, 2, 4, 2], 2), np.repeat([1.0, -2, 3, 5], 2)
    expected = (law.rate(u + 1e-6 * v) - law.rate(u - 1e-6 * v)) / 2e-6
    assert_allclose(law.linearized(u) @ v, expected, rtol=1e-7)
