"""Derived fields, integrals, forces, and what a law takes from its data."""

import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose

import numba_bernstein as nbb
from numba_bernstein import dg


def coordinates(mesh, degree):
    """As a field."""
    return {c: nbb.elevate(v.swapaxes(1, 2), degree, cell=c) for c, v in mesh.vertices.items()}


@pytest.mark.parametrize(
    ("kind", "map_degree"),
    cases([("mixed", 2)], [("interval", 2), ("mixed3", 1), ("hexahedron", 2)]),
)
def test_derived_fields_and_their_integrals(kind, map_degree):
    mesh = meshes.unfriendly(kind, 2, map_degree, periodic=False)
    x = coordinates(mesh, 2)
    law = dg.ConservationLaw(
        mesh, 2, mesh.dim, lambda u, n, x, t, d: 0 * u, lambda u, n, x, t, d: 0,
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t, d: u),
        data={"k": 3, "x": x}, npoints=5,
    )  # fmt: skip

    def formula(u, du, x, t, d):
        return [np.trace(du), d["k"] * u[0] - x[0] + t, np.trace(d.gradient("x")), d["x"][0] ** 2]

    field = law.derive(formula, x, t=0.5)
    volume = law.total(law.derive(lambda u, du, x, t: 1, x))
    assert np.ndim(volume) == 0
    parts = field if isinstance(field, dict) else {kind: field}
    for cell, array in parts.items():
        assert_allclose(array[:, [0, 2]], mesh.dim, atol=1e-11)
        assert_allclose(array[:, 1], 2 * x[cell][:, 0] + 0.5, atol=1e-12)
    assert law.total(field)[3] == pytest.approx(law.norm(x)[0] ** 2, rel=1e-7)
    assert kind == "mixed3" or volume == pytest.approx(1)
    with laws.without_compiling():
        law.derive(lambda u, du, x, t, d: 2 - 1, x)
    with pytest.raises(ValueError, match="f uses the time"):
        law.derive(formula, x)
    with pytest.raises(ValueError, match=r"f raised IndexError.*du \("):
        law.derive(lambda u, du, x, t: du[0, 3], x)


def test_the_error_counts_what_the_projection_loses():
    ring = dg.Mesh.box("interval", 1).periodic(("xmin", "xmax"))
    law = dg.ConservationLaw(ring, 1, 1, lambda u, n, x, t: u * n, lambda u, n, x, t: 1)
    u = law.project(np.square)
    assert law.norm(u, exact=np.square) == pytest.approx([180**-0.5])
    assert law.norm(u[:, 0], exact=np.square).shape == ()
    with pytest.raises(ValueError, match="exact must return 1 real fields"):
        law.norm(u, exact=lambda x: [1, 2])
    with pytest.raises(ValueError, match="must have the shape"):
        law.total(np.ones((1, 3)))


@pytest.mark.parametrize(
    ("kind", "viscous"),
    cases([("mixed", False)], [("interval", True), ("mixed", True), ("mixed3", False)]),
)
def test_outflows_sum_to_the_loss_and_a_gas_pushes_on_its_walls(kind, viscous):
    mesh = meshes.unfriendly(kind, 2, 2, periodic=False)
    sticky = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: [u[0], *(0 * n), u[-1]])
    law = laws.euler(
        mesh, 2, diffusion=laws.viscosity(0.1, boundary_values=sticky) if viscous else None
    )
    u = laws.state(law)
    flows = [law.outflow(u, name) for name in mesh.boundaries]
    assert_allclose(np.sum(flows, axis=0), -law.total(law.rate(u)), atol=1e-13)
    still = law.project(lambda x: np.r_[1, [0] * mesh.dim, 5])
    assert_allclose(
        law.outflow(still, "xyz"[mesh.dim - 1] + "min"), -2 * np.eye(law.nfields)[-2], atol=1e-13
    )
    with pytest.raises(ValueError, match=r"'xmin'.*got 'lid'"):
        law.outflow(u, "lid")


def water(u, n, x, t, d):
    return [u[1:] @ n, *(u[1:] * (u[1:] @ n) / u[0] + u[0] ** 2 / 2 * n)]


@pytest.mark.parametrize(
    ("kind", "map_degree"), cases([("quadrilateral", 2)], [("mixed", 1), ("triangle", 3)])
)
def test_a_lake_over_a_bed_stays_at_rest(kind, map_degree):
    mesh = meshes.unfriendly(kind, 2, map_degree)
    bed = {
        cell: nbb.interpolate(
            np.sin(2 * np.pi * nbb.evaluate(x, meshes.lattice(3, cell), cell=cell)).sum(axis=1),
            cell=cell,
        )
        / 9
        for cell, x in coordinates(mesh, 3).items()
    }
    law = dg.ConservationLaw(
        mesh, 3, 3, water, lambda u, n, x, t, d: 2, data={"bed": bed},
        source=lambda u, x, t, d: [0, *(-u[0] * d.gradient("bed"))],
    )  # fmt: skip
    u = {cell: np.stack([1 - b, 0 * b, 0 * b], axis=1) for cell, b in bed.items()}
    assert law.norm(law.rate(u)).max() < 1e-12


@pytest.mark.parametrize(
    ("kind", "map_degree"), cases([("mixed", 2)], [("interval", 1), ("mixed3", 2)])
)
def test_the_values_along_a_boundary(kind, map_degree):
    mesh = meshes.unfriendly(kind, 2, periodic=False).mapped(
        lambda x: x + x * (x if kind == "interval" else x[..., ::-1]) / 4, map_degree
    )
    wind = np.array([1, 0.5, 0.25])[: mesh.dim]
    law = dg.ConservationLaw(
        mesh, 2, 1, lambda u, n, x, t: u * (n @ wind), lambda *_: 2,
        boundaries=dict.fromkeys(mesh.boundaries, lambda u, n, x, t: x[0]),
    )  # fmt: skip
    u = law.project(lambda x: x.reshape(*x.shape[:2], -1)[..., 0])
    volume = 0
    for name in mesh.boundaries:
        points, normals, weights, states, fluxes = law.on_boundary(u, name)
        assert_allclose(states[:, 0], points[:, 0], atol=1e-13)
        assert_allclose(fluxes[:, 0], points[:, 0] * (normals @ wind), atol=1e-13)
        assert_allclose(weights @ fluxes, law.outflow(u, name), atol=1e-14)
        volume += weights @ fluxes[:, 0]
    assert volume == pytest.approx(law.total(law.project(lambda x: 1))[0], rel=1e-12)
