"""A boundary that returns the inner state, where waves leave and where they enter."""

import laws
import numpy as np
import pytest
import tubes
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg
from numba_bernstein._arguments.cells import described
from numba_bernstein._math.cells.boundary import faces


def copying(mesh):
    return dict.fromkeys(mesh.boundaries, lambda u, *_: u)


@pytest.mark.parametrize("cell", ["interval", "triangle", "tetrahedron", "prism", "hexahedron"])
def test_the_mean_across_a_face(cell):
    _, space, _ = described(3, cell)
    c = np.random.default_rng(0).normal(size=space.ndofs)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    for face in faces(space):
        # Each line ends where the coordinate that vanishes on the face is 1.
        near = space.lattice()[face.dofs]
        far, axes = (
            near.copy(),
            [k for k, (f, _) in enumerate(space.directions()) if f == face.factor],
        )
        far[:, axes] = np.arange(1, len(axes) + 1) == face.vanishing
        values = [space.basis(near + (1 + s) / 2 * (far - near)) @ c for s in nodes]
        order, plan = face.mean_across()
        found = space.basis(near)[:, face.dofs] @ plan.evaluate(c[order][None])[0]
        assert_allclose(found, weights @ values / 2, atol=1e-14)


@pytest.mark.compiled
@pytest.mark.parametrize("degree", cases([5], [(1,), (3,)]))
def test_all_waves_leave_a_shock_tube(degree):
    mesh, sides = dg.Mesh.box("interval", 40, -1, 1), tubes.RIEMANN["sod"][:2]
    law = laws.euler(mesh, degree, boundaries=copying(mesh), positive=laws.positive)
    u = law.project(lambda x: np.where(x[..., None] < 0, *(tubes.gas(*side) for side in sides)))
    x = np.linspace(-1, 1, 50)
    density = mesh.sample(law.advance(u, 2.8)[:, 0], x)
    assert_allclose(density, tubes.riemann_density(*sides, x / 2.8), rtol=0.02)


@pytest.mark.compiled
@pytest.mark.parametrize(("cell", "form"), cases([("triangle", "flux")], [("quadrilateral", "N")]))
def test_a_bump_in_a_wind_is_gone_for_good(cell, form):
    mesh, wind = dg.Mesh.box(cell, 8), [1, 0.5]
    law = dg.ConservationLaw(
        mesh, 4, 1, (lambda u, n, x, t: u * (n @ wind)) if form == "flux" else None,
        lambda u, n, x, t: abs(n @ wind), boundaries=copying(mesh),
        nonconservative=None if form == "flux" else lambda u, du, x, t: du @ wind,
        source=lambda u, x, t: -0.01 * u * x[0],
    )  # fmt: skip
    u = law.project(lambda x: np.exp(-40 * ((x - 0.5) ** 2).sum(axis=-1)))
    assert abs(law.advance(u, 8)).max() < 2e-3


@pytest.mark.compiled
def test_a_lake_rests_on_a_slope_and_lets_a_wave_out_where_it_is_flat():
    mesh = dg.Mesh.box("interval", 20)
    law = dg.ConservationLaw(
        mesh, 4, 2, lambda u, n, x, t: [u[1] * n[0], (u[1] ** 2 / u[0] + u[0] ** 2 / 2) * n[0]],
        lambda u, *_: abs(u[1] / u[0]) + np.sqrt(u[0]), boundaries=copying(mesh),
        source=lambda u, x, t: [0, -u[0] * np.where(x[0] > 0.5, 1, 0)],
    )  # fmt: skip
    rest = law.project(lambda x: np.stack([1 - np.maximum(x - 0.5, 0), 0 * x], axis=-1))
    assert abs(law.rate(rest)).max() < 1e-10
    change = law.linearized(rest).tosparse().toarray()[:10, :10]  # the first element's own block
    assert np.sort(np.linalg.eigvals(change).real)[-2] < -1


@pytest.mark.compiled
def test_a_supersonic_outflow_is_left_alone_however_loose_the_speed():
    mesh = dg.Mesh.box("interval", 4)
    rates = []
    for outlet in (lambda u, *_: u, lambda u, n, x, t: u * x[0]):
        law = dg.ConservationLaw(
            mesh, 2, 3, laws.flux, lambda *_: 50,
            boundaries={"xmin": lambda *_: [1, 2, 4], "xmax": outlet},
        )  # fmt: skip
        rates.append(law.rate(law.project(lambda x: tubes.gas(1 + x, 2 + x * x, 1))))
    assert_array_equal(*rates)


@pytest.mark.compiled
def test_a_weak_diffusion_is_no_condition_but_a_strong_one_is():
    mesh = dg.Mesh.box("interval", 20)
    slopes = dict.fromkeys(mesh.boundaries, lambda u, g, n, x, t, d: d["k"] * d["q"] * n)
    diffusion = dg.Diffusion(
        lambda u, du, n, x, t, d: d["k"] * (du @ n), lambda u, x, t, d: d["k"],
        boundary_fluxes=slopes,
    )  # fmt: skip
    law = dg.ConservationLaw(
        mesh, 3, 1, lambda u, n, *_: u * n, lambda *_: 1, boundaries=copying(mesh),
        diffusion=diffusion, data={"k": 1e-4, "q": 0},
    )  # fmt: skip
    assert abs(law.advance(law.project(lambda x: np.exp(-100 * (x - 0.4) ** 2)), 5)).max() < 1e-4
    assert_allclose(law.with_data(k=0.02, q=1).rate(law.project(lambda x: x)), -1, rtol=1e-9)
