"""exp, log, powers and their kin as vector code."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from numba_bernstein import dg

mpmath = pytest.importorskip("mpmath")
pytestmark = pytest.mark.compiled

UNARY = [
    "exp",
    "exp2",
    "expm1",
    "log",
    "log2",
    "log10",
    "log1p",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "arcsin",
    "arccos",
    "arctan",
    "arcsinh",
    "arccosh",
    "arctanh",
]
NAMES = [*UNARY, "power", "arctan2"]
EXACT = {
    "exp2": lambda x: mpmath.power(2, x),
    "log2": lambda x: mpmath.log(x, 2),
}


def computed(a, b):
    """All functions, in one law."""

    def formula(u, du, x, t):
        return [getattr(np, name)(*u[: 1 if name in UNARY else 2]) for name in NAMES]

    line = dg.Mesh.box("interval", len(a), 0, len(a)).periodic(("xmin", "xmax"))
    law = dg.ConservationLaw(
        line, 0, len(NAMES), lambda u, n, x, t: 0 * u, lambda u, n, x, t: 0,
        source=lambda u, x, t: formula(u, None, x, t),
    )  # fmt: skip
    u = np.zeros((len(a), len(NAMES), 1))
    u[:, :2, 0] = np.column_stack([a, b])
    return dict(zip(NAMES, law.rate(u)[..., 0].T, strict=True))


def arguments(count):
    generator = np.random.default_rng(0)
    signs = generator.choice([-1, 1], count)
    return np.concatenate([
        signs * 10 ** generator.uniform(-307, 307, count),
        signs * 10 ** generator.uniform(-3, 7, count),
        generator.uniform(-710, 710, count),
        generator.uniform(-1, 1, count),
        generator.uniform(0, 5, count),
        1 + signs * 10 ** generator.uniform(-16, 0, count),
        np.pi / 2 * generator.integers(-600_000, 600_000, count),
    ])  # fmt: skip


@pytest.mark.parametrize("count", [100, pytest.param(1500, marks=pytest.mark.long)])
def test_within_four_units_in_the_last_place(count):
    a = arguments(count)
    b = np.random.default_rng(1).uniform(-8, 8, len(a)) * np.resize([1, 1, 10], len(a))
    for name, found in computed(a, b).items():
        inputs = [a] if name in UNARY else [a, b]
        with np.errstate(all="ignore"):
            numpys = getattr(np, name)(*inputs)
        usual = np.isfinite(numpys) & (numpys != 0)
        assert_array_equal(found[~usual], numpys[~usual], name)
        exact = EXACT.get(name) or getattr(mpmath, name.replace("arc", "a"))
        with mpmath.workprec(120):
            rows = zip(found[usual].tolist(), *(x[usual].tolist() for x in inputs), strict=True)
            errors = [
                float(abs(value - exact(*map(mpmath.mpf, x))) / np.spacing(abs(value)))
                for value, *x in rows
            ]
        assert max(errors) <= 4, name


def test_rare_arguments_give_numpys_results():
    """The rate multiplies each state by 0, so an infinity or a NaN is made inside the formula."""
    rare = [np.inf, -np.inf, np.nan, 0.0, 5e-324, -1e-310, 1e308, -1.0, 1.0]

    def formula(u, x, t):
        a = np.select([u[0] == k for k in range(len(rare))], rare)
        return [getattr(np, name)(*(a, 1.4)[: 1 if name in UNARY else 2]) for name in NAMES]

    line = dg.Mesh.box("interval", len(rare), 0, len(rare)).periodic(("xmin", "xmax"))
    still = lambda u, n, x, t: 0 * u, lambda u, n, x, t: 0
    law = dg.ConservationLaw(line, 0, len(NAMES), *still, source=formula)
    u = np.arange(len(rare))[:, None, None] * np.ones((len(NAMES), 1))
    with np.errstate(all="ignore"):
        expected = [formula(row[:, 0], 0, 0) for row in u]
    np.testing.assert_allclose(law.rate(u)[..., 0], expected, rtol=1e-15, atol=5e-324)
