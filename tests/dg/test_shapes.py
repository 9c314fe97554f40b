"""Elements with straight edges compute their geometry from their corners."""

import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose

from numba_bernstein import dg
from numba_bernstein._law import geometry

pytestmark = pytest.mark.compiled


def shapes(law):
    return {block.scheme.shape for block in law._law.runner.blocks}


@pytest.mark.parametrize(
    ("kind", "npoints"),
    cases([("quadrilateral", 3)], [("hexahedron", None), ("prism", None), ("mixed3", None)]),
)
def test_they_agree_with_stored_geometry(kind, npoints, monkeypatch):
    def twist(x):
        return x + 0.3 * x * np.roll(x, 1, axis=-1) * np.roll(x, 2, axis=-1)

    def made():
        walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: [u[0], *0 * n, u[-1]])
        return laws.euler(
            mesh, 1, npoints=npoints, diffusion=laws.viscosity(0.1, boundary_values=walls)
        )

    mesh = meshes.unfriendly(kind, 2, periodic=False).mapped(twist, 1)
    law = made()
    true_shapes = geometry.MeshAtPoints._shapes

    def never_multilinear(self, degrees):
        return {
            cell: np.where(own == geometry.MULTILINEAR, geometry.CURVED, own)
            for cell, own in true_shapes(self, degrees).items()
        }

    monkeypatch.setattr(geometry.MeshAtPoints, "_shapes", never_multilinear)
    stored = made()
    assert geometry.MULTILINEAR in shapes(law) - shapes(stored)
    u = law.pack(laws.state(law))
    assert_allclose(law.rate(u), stored.rate(u), atol=1e-11)
    assert law.time_step(u) == pytest.approx(stored.time_step(u), rel=1e-12)


@pytest.mark.parametrize("cell", cases([("quadrilateral",)], [("hexahedron",)]))
def test_all_shapes_in_one_mesh_conserve_and_keep_a_uniform_flow(cell, monkeypatch):
    def bend(x):
        """By thirds along x: affine, multilinear, and curved."""
        y = x[..., 1:2] * (
            np.maximum(x[..., :1] - 1 / 3, 0) + np.maximum(x[..., :1] - 2 / 3, 0) ** 2
        )
        return x + y * np.roll(np.eye(x.shape[-1])[0], 1)

    monkeypatch.setattr(geometry, "_FEWEST_ALIKE", 2)
    (cell,) = np.ravel(cell).tolist()
    counts = (9, 2, 2)[: 2 + (cell == "hexahedron")]
    mesh = meshes.unfriendly(cell, counts, periodic=False).mapped(bend, 2)
    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u)
    law = dg.ConservationLaw(
        mesh, 2, 1, lambda u, n, x, t: u * n.sum(), lambda *_: 2, boundaries=walls
    )
    assert len(shapes(law)) == 3
    assert abs(law.rate(law.project(lambda x: 1))).max() < 1e-11
    u = np.random.default_rng(0).random(law.project(lambda x: 1).shape)
    outflow = sum(law.outflow(u, name) for name in mesh.boundaries)
    assert_allclose(law.total(law.rate(u)), -outflow, atol=1e-14)
