"""What a term can rely on; and non-conservative products, against the flux form."""

from dataclasses import dataclass

import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg
from numba_bernstein._compiler.plan import Formula, symbols_of
from numba_bernstein._law import law as assembly
from numba_bernstein._law.stage.physics import Reads
from numba_bernstein._law.stage.residual import Residual
from numba_bernstein._law.stage.term import Term

pytestmark = pytest.mark.compiled


@dataclass(frozen=True)
class Late(Term):
    """A source of t in the second pass of a stage."""

    source: Formula
    declares: bool

    def reads(self):
        return Reads(inside=[self.source] * self.declares, jacobians=True)

    def received(self, element):
        source = element.inside.apply(self.source, u=symbols_of(element.values))
        return Residual(sources=element.jacobians * source)


@pytest.mark.parametrize("cell", ["interval", "triangle"])
def test_a_new_term_gets_what_it_declares_and_nothing_else(cell, monkeypatch):
    def heat(declares):
        class Made(Late):
            @classmethod
            def of(cls, given, tracer, earlier):
                return Late(tracer.formula("late", "u x t", lambda u, x, t: t * u, 1), declares)

        monkeypatch.setattr(assembly, "TERMS", (*terms, Made))
        return dg.ConservationLaw(mesh, 1, 1, None, None, diffusion=diffusion)

    terms, mesh = assembly.TERMS, meshes.unfriendly(cell, 2)
    diffusion = dg.Diffusion(laws.fourier, laws.one)
    plain = dg.ConservationLaw(mesh, 1, 1, None, None, diffusion=diffusion)
    u = np.random.default_rng(0).random(plain.project(lambda x: 0).shape)
    assert_allclose(heat(True).rate(u, t=3), plain.rate(u) + 3 * u, atol=1e-11)
    assert_allclose(heat(True).linearized(u, t=3) @ u.ravel(), heat(True).rate(u.ravel(), t=3))
    with pytest.raises(AssertionError, match=r"reads Time\(\) here, but no term"):
        heat(False).rate(u, t=3)


@pytest.mark.parametrize(
    ("kind", "map_degree"),
    cases([("interval", 1)], [("mixed", 2), ("tetrahedron", 1), ("hexahedron", 1), ("mixed3", 2)]),
)
def test_a_constant_coefficient_gives_the_rate_of_its_flux(kind, map_degree):
    mesh = meshes.unfriendly(kind, 2, map_degree, periodic=False)
    matrices = np.random.default_rng(0).normal(size=(2, 2, mesh.dim))
    options = {"boundaries": dict.fromkeys(mesh.boundaries, lambda u, n, x, t: t * u[::-1] + x[0])}
    options["npoints"] = 4 if map_degree > 1 else None  # integration by parts is then exact
    product = lambda u, du, x, t: np.einsum("fgx,gx->f", matrices, du)  # noqa: E731
    flux = lambda u, n, x, t: (matrices @ n) @ u  # noqa: E731
    rusanov = lambda a, b, n, x, t: (flux(a + b, n, x, t) - 3 * (b - a)) / 2  # noqa: E731
    expected = dg.ConservationLaw(mesh, 1, 2, flux, lambda *_: 3, riemann=rusanov, **options)
    law = dg.ConservationLaw(mesh, 1, 2, None, lambda *_: 3, nonconservative=product, **options)
    u = law.pack(laws.state(law, noise=1))
    assert_allclose(law.rate(u, t=0.5), expected.rate(u, t=0.5), atol=1e-10)
    assert law.time_step(u, t=0.5) == expected.time_step(u, t=0.5)


def test_burgers_shock_has_its_speed_and_is_captured(every_thread):
    mesh = dg.Mesh.box("interval", 300)
    law = dg.ConservationLaw(
        mesh, 2, 1, None, laws.burgers_speed, nonconservative=laws.burgers_product,
        boundaries={"xmin": lambda *_: 2, "xmax": lambda *_: 0.5}, shock_capturing=True,
    )  # fmt: skip
    start = law.project(lambda x: np.where(x < 0.2, 2, 0.5))
    u = law.advance(start, 0.4)
    assert law.total(u) == pytest.approx(0.7 * 2 + 0.3 * 0.5, rel=1e-12)
    values = mesh.sample(u[:, 0], np.linspace(0, 1, 9001))
    assert np.abs(np.diff(values)).sum() < 1.5 * 1.5
    assert_array_equal(law.advance(start, 0.4, workers=2), u)


@pytest.mark.parametrize(("kind", "degree", "count"), [("mixed", 2, 6), ("prism", 2, 4)])
@pytest.mark.long
def test_the_order_with_a_wind_that_varies(kind, degree, count):
    """``u_t + k cos(t) (1 + x) u_x = 0``, whose characteristics are exponentials."""

    def solution(x, t):
        return np.sin(3 * (1 + x[..., 0]) * np.exp(-2 * np.sin(t)) + x[..., 1])

    errors = []
    for mesh in (meshes.unfriendly(kind, n, 2, periodic=False) for n in (count, 2 * count)):
        law = dg.ConservationLaw(
            mesh, degree, 1, None, lambda u, n, x, t, d: d["k"] * (1 + x[0]) * abs(n[0]),
            nonconservative=lambda u, du, x, t, d: d["k"] * np.cos(t) * (1 + x[0]) * du[:, 0],
            boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t, d: solution(x, t)),
            data={"k": 2},
        )  # fmt: skip
        u = law.advance(law.project(lambda x: solution(x, 0)), 0.2, t=0)
        errors.append(law.norm(u, exact=lambda x: solution(x, 0.2)))
    assert np.log2(errors[0] / errors[1]) > degree + 0.5


@pytest.mark.parametrize(
    ("product", "speed", "message"),
    [
        (lambda u, du, x, t: du[:, 0] ** 2, laws.burgers_speed, "linear in du"),
        (lambda u, du, x, t: du[:, 0] + u, laws.burgers_speed, "put what has none in source"),
        (laws.burgers_product, None, "speed must be a function"),
    ],
)
def test_a_wrong_product_is_refused(product, speed, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dg.ConservationLaw(
            meshes.unfriendly("interval"), 1, 1, None, speed, nonconservative=product
        )


def test_the_path_of_a_product_is_integrated_exactly_up_to_degree_5():
    """u⁵ u_x is the slope of u⁶ / 6, so on a ring it keeps the total across any jumps."""
    ring = dg.Mesh.box("interval", 3).periodic(("xmin", "xmax"))
    law = dg.ConservationLaw(
        ring, 0, 1, None, lambda *_: 1, nonconservative=lambda u, du, x, t: u**5 * du[:, 0]
    )
    assert abs(law.total(law.rate(np.array([0.0, 1, 3])))) < 1e-12
