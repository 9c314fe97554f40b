"""A traced function gives what it gives on NumPy's arrays, or is refused with the way out."""

import copy

import numba
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg

A = np.arange(9.0).reshape(3, 3) - 3
STATES = np.random.default_rng(0).uniform(-1, 1, (16, 3))


def law_with(source, nfields=3, count=16):
    ring = dg.Mesh.box("interval", count, 0, count).periodic(("xmin", "xmax"))
    still = lambda u, n, x, t: 0 * u, lambda u, n, x, t: 0
    return dg.ConservationLaw(ring, 0, nfields, *still, source=source)


def assert_numpys_values(idioms, states=STATES, t=0.3):
    """All in one law, which compiles once."""

    def source(u, x, t):
        results = [np.ravel(idiom(u[:3].copy(), t)) for idiom in idioms]
        return [0, 0, 0, *(entry for result in results for entry in result)]

    with np.errstate(all="ignore"):
        expected = np.array([source(row, None, t) for row in states], float)
    u = np.zeros((*expected.shape, 1))
    u[:, :3, 0] = states
    law = law_with(source, expected.shape[1], len(states))
    assert_allclose(law.rate(u, t=t)[..., 0], expected, rtol=1e-12, atol=1e-14)


def run(text):
    """A function of u and t, from statements that end in its result."""
    *statements, result = text.split("; ")
    namespace = {"np": np, "A": A, "scipy": scipy, "drain": drain, "twice": twice, "own": positive}
    body = "".join(f"    {line}\n" for line in ["a, b, c = u", *statements, f"return {result}"])
    exec(f"def idiom(u, t):\n{body}", namespace)
    return namespace["idiom"]


def drain(s, u):
    s -= 0.1 * u


@numba.njit
def twice(x):
    return 2 * x


positive = np.frompyfunc(abs, 1, 1)

IDIOMS = [
    "s = np.zeros(3); s += u; s -= a; s",
    "s = np.zeros(3); s += a; s",
    "s = np.zeros_like(u); m = s[1:]; m += u[1:]; drain(s, u); s",
    "s = np.zeros_like(u); np.matmul(A, u, out=s); s",
    "np.sum([a > 0, b > 0, c > 0]), np.mean([a > 0, b > 0]), sum([a > 0, b > 0])",
    "np.sum([u > 0, u > 0.5], axis=0)",
    "np.cumsum([a > 0, b > 0, c > 0])",
    "(a > 0) + (b > 0), (a > 0) * (b > 0), np.max(u > 0) + (a > 0), abs(a > 0) + (b > 0)",
    "s = np.zeros_like(u); s[0] = a > 0; s[1:] = u[1:] > 0; s[0] + s[1] + s[2]",
    "s = np.zeros_like(u > 0); s[0] = a; s[1] = b > 0; s[0] + s[1]",
    "s = np.stack([a > 0, b > 0, c]); s[0] + s[1]",
    "(u > 0) @ (u > 0), np.dot(u > 0, u > -0.5), (u > 0) @ u, np.einsum('i,i', u > 0, u > 0)",
    "np.diff(u > 0)",
    "(t > 0.1) + (t > 0.2), (2 * t > 0.1) + (t > 0.2), (np.sin(t) > 0.1) + (t > 0.2)",
    "~(0.0 * a > 1), 1 / (0.0 * abs(a) + 2)",
    "1 / (0.0 * abs(u))",
    "np.clip(u, 0, None, out=u); u",
    "np.add(a > 0, b > 0, dtype=float), np.sum(u > 0, dtype=bool)",
    "a.clip(min=0), a.clip(-0.1, 0.1), a.sum()",
    "(u[..., 0] * u[..., 1])[..., None] * u",
    "u[u < 0] = 0; u",
    "np.linalg.norm(u, np.inf), np.linalg.norm(u, 1), np.linalg.norm(u > 0), np.linalg.norm(u, 3)",
    "np.max(np.outer(u, u), axis=(0, 1)), np.sum(np.outer(u, u)), np.max(u, initial=0.5)",
    "np.sum(u, keepdims=True) + np.min(np.outer(u, u), keepdims=True)",
    "s = np.ones_like(u, dtype=float); s[0] = a; np.copyto(s, u, where=u > 0); s",
    "scipy.special.expm1(u)",
    "w = (u > 0).astype(u.dtype); w *= u; w",
    "np.sum(u > 0, dtype=u.dtype), np.hypot.reduce(u[2:]), np.isnan(np.sqrt(a), dtype=bool)",
    "np.dot(u > 0, 0.5)",
    "v = np.zeros_like(u); np.dot(A, u, v); v",
    "np.split(u, [1])[1] + np.diag(np.outer(u, u))[1:] + np.diag(u)[1, 1]",
    "np.arccos(np.cos(4.2e-13 + 1e-30 * a)) < 1e-7, np.arcsin(np.sin(np.pi / 2 + 1e-12 * a)) > 1",
    "np.float32(0.1) * 10 * (t > 0) + a, np.cross(u, 3 * u) @ u, np.floor(4 * u).sum()",
]
if hasattr(np, "vecdot"):
    IDIOMS += ["np.vecdot(A * u, A, axis=0)", "np.clip(u, min=0, out=u); u"]


def test_idioms_have_numpys_values():
    assert_numpys_values(list(map(run, IDIOMS)))


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        ("s = np.zeros(3); m = s[1:]; m += u[1:]; s", "np.zeros_like"),
        ("s = np.zeros(3); drain(s, u); np.where(s > 0, s, 0)", "np.zeros_like"),
        ("s = np.zeros(3); np.matmul(A, u, out=s); s", "np.zeros_like"),
        ("s = np.zeros(3); s[0] = a; s", "np.zeros_like"),
        ("np.multiply(A[0], u, out=A[1]); A[1]", "np.zeros_like"),
        ("np.sqrt(np.array([a * a, 1.0, 2.0]))", "np.stack"),
        ("np.add.reduce([a > 0, b > 0]) * u", "np.stack"),
        ("u[u < 0] *= 2; u", "np.where"),
        ("A[0][u < 0]", "np.where"),
        pytest.param("twice(u)", "py_func", marks=pytest.mark.compiled),
        ("np.append(np.array([a > 0, c]) + np.array([b > 0, c]), a)", "cannot be traced.*np.stack"),
        ("v = np.zeros_like(a); np.maximum(a, b, out=v); v * u", "cannot be traced.*out="),
        ("F = np.outer(u, u); np.einsum('ii->i', F)[:] += a; F[0]", "cannot be traced.*view"),
        ("np.nan_to_num([np.sqrt(a), b, c])", "cannot be traced"),
        ("np.linalg.solve(A, u)", "np.linalg.solve"),
        ("own(u)", "not NumPy's own"),
        ("~(t > 0) * u", "np.logical_not"),
        ("np.add(u, u, signature='dd->d')", "signature="),
        ("np.add(u, u, dtype='f4')", "float32"),
    ],
)
def test_the_rest_is_refused_with_the_way_out(text, way_out):
    before = A.copy()
    with pytest.raises(TypeError, match=f"source .*{way_out}"):
        law_with(lambda u, x, t: run(text)(u, t))
    assert_array_equal(A, before)


def drawn(generator, depth, truth=False):
    """The text of an expression with three entries: numbers, or truths."""
    numbers = [
        "({n} + {n})", "({n} * {t})", "np.where({t}, {n}, {n})", "np.roll({n}, 1)", "(A @ {n})",
        "np.stack(list(np.sum([{t}, {t}], axis=0) + 0.0))", "np.add({t}, {t}, dtype=float)",
        "{t}.astype(float)",
        "np.stack([{t}[0], {n}[1], {t}[2]])", "({n}[0][..., None] * {n})", "{n}.clip(min=0)",
        "np.full_like({n}, {t}[1])", "({n} + {t}.sum())", "({n} - np.mean(list({t})))",
        "({n} * ((t > 0.1) + (t > 0.2)))", "np.cumsum({t}, dtype=float)", "(0.0 * {n})",
    ]  # fmt: skip
    truths = [
        "({n} > 0.123)", "({t} + {t})", "({t} & {t})", "(~{t})", "np.maximum({t}, {t})",
        "(np.outer({t}, {t}) @ {t})", "({t} ^ np.any({t}))", "np.full_like({t}, {t}[0])",
    ]  # fmt: skip
    if not depth:
        return "(u > 0)" if truth else "u"
    text = str(generator.choice(truths if truth else numbers))
    while "{" in text:
        start = text.index("{")
        part = drawn(generator, depth - 1, truth=text[start + 1] == "t")
        text = text[:start] + part + text[start + 3 :]
    return text


@pytest.mark.parametrize("seed", [0, 1])
def test_drawn_idioms_have_numpys_values(seed):
    generator = np.random.default_rng(seed)
    assert_numpys_values([run(drawn(generator, 3, truth=bool(k % 2))) for k in range(20)])


def test_rewrites_give_no_nan_where_numpy_has_a_number():
    idioms = ["a / c, b / c", "np.sqrt(a**2 - b**2)", "np.sqrt(a / b - 1), c / b", "a * a == b * b"]
    same = np.random.default_rng(0).uniform(1, 2, 16)
    assert_numpys_values(list(map(run, idioms)), np.column_stack([same, same, 3 * same]))
    tiny = 1e-310 * np.column_stack([same, 0 * same, 2 * same])
    assert_numpys_values([run("a / c, b / c")], tiny)


def test_a_copy_keeps_the_constants_of_its_law():
    constants = [2.0]
    law = law_with(lambda u, x, t: constants[0] * u)
    constants[0] = 3.0
    for same in (copy.copy(law), copy.deepcopy(law)):
        assert_allclose(same.rate(np.ones((16, 3, 1))), 2)


def test_the_check_on_plain_arrays_refuses_nothing_that_is_right():
    generator = np.random.default_rng(0)
    scratch = np.zeros(3)

    def only_traced(u, x, t):
        assert u.dtype == object
        return u

    def with_scratch(u, x, t):
        return np.multiply(u, 2, out=scratch)

    for source in only_traced, with_scratch, lambda u, x, t: generator.random() * u:
        law_with(source)
    assert not scratch.any()
