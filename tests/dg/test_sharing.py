"""On a structured mesh a face takes its flux from the other side. That must change no bit."""

import itertools
from unittest import mock

import laws
import meshes
import numpy as np
import pytest
from helpers import cases
from numpy.testing import assert_allclose, assert_array_equal

from numba_bernstein import dg
from numba_bernstein._law.conservation import Conservation
from numba_bernstein._law.stage.term import Term
from numba_bernstein._law.terms import TERMS

pytestmark = [pytest.mark.compiled, pytest.mark.usefixtures("every_thread")]

COUNTS = {"interval": 301, "quadrilateral": (11, 27), "hexahedron": (3, 5, 19)}
"""No multiples of a vector's width, so that a tile takes from two others."""


def channel(cell, curved=False):
    """Glued along x, and with walls elsewhere."""
    box = dg.Mesh.box(cell, COUNTS[cell])
    return (box.mapped(meshes.wavy, 2) if curved else box).periodic(("xmin", "xmax"))


def sharing_blocks(law):
    return [block for block in law._law.runner.blocks if block.scheme.sharing]


def assert_sharing_changes_nothing(law, call):
    """Nor do threads, each of which starts with nothing to take."""
    u = laws.state(law)
    shared = law.pack(call(u, 1))
    assert np.isfinite(shared).all()
    assert_array_equal(law.pack(call(u, 3)), shared)
    assert sharing_blocks(law)
    for block in sharing_blocks(law):
        nowhere = np.zeros((len(block.rows), len(block.scheme.columns["places"])))
        block.write("places", slice(None), nowhere)
    assert_array_equal(law.pack(call(u, 1)), shared)


@pytest.mark.parametrize(
    ("cell", "degree", "curved", "npoints"),
    cases(
        [("quadrilateral", 2, False, None)],
        [
            ("interval", 3, False, None),
            ("quadrilateral", 0, False, None),
            ("quadrilateral", 2, True, 4),
            ("hexahedron", 2, True, None),
        ],
    ),
)
def test_eulers_rate(cell, degree, curved, npoints):
    law = laws.euler(channel(cell, curved), degree, npoints=npoints)
    u = laws.state(law)
    assert_sharing_changes_nothing(law, lambda u, n: law.rate(u, workers=n))
    law = laws.euler(law.mesh, degree, npoints=npoints)
    expected = law.pack(laws.rate_from_blocks(law, u))
    assert_allclose(law.pack(law.rate(u)), expected, atol=1e-11 * abs(expected).max())


def test_most_faces_at_0_need_no_geometry_of_their_own():
    law = laws.euler(channel("quadrilateral"), 2)
    (block,) = sharing_blocks(law)
    measures = block.scheme.columns["measures"][::2] + block.scheme.ndata
    block.data.tiles[:, measures] = np.nan
    unharmed = np.isfinite(law.rate(laws.state(law)["quadrilateral"])).all(axis=(1, 2))
    assert 0.5 < unharmed.mean() < 1


@pytest.mark.long
def test_a_run_with_shocks_and_viscosity():
    mesh = dg.Mesh.box("quadrilateral", (11, 27)).periodic(("xmin", "xmax"), ("ymin", "ymax"))
    law = laws.euler(mesh, 2, shock_capturing=True, diffusion=laws.viscosity(1e-3))
    assert_sharing_changes_nothing(law, lambda u, n: law.advance(u, 5e-3, workers=n))


def test_a_flux_with_data_and_a_part_that_both_sides_have():
    """Which of two products fuses with their sum must not depend on the side."""

    def flux(u, n, x, t, d):
        along = n[0] * d["c"]
        return [u[0] * (n[1] * u[0]) + 3 * along, 3 * along + d["field"] * u[1] * n[1]]

    def speed(u, n, x, t, d):
        return u[0] * u[1] + abs(n[0]) * d["c"]

    mesh = dg.Mesh.box("quadrilateral", (11, 27)).mapped(lambda x: x @ [[1, 0.3], [0.2, 1]], 1)
    field = 1 + mesh.vertices["quadrilateral"][..., 0] ** 2
    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t, d: u)
    data = {"c": 0.7, "field": field}
    law = dg.ConservationLaw(mesh, 1, 2, flux, speed, boundaries=walls, data=data)
    assert_sharing_changes_nothing(law, lambda u, n: law.rate(u, workers=n))


@pytest.mark.long
def test_blocks_beside_other_blocks():
    """Half of the elements are curved, and so take other code."""

    def bend(x):
        return x + 0.02 * np.sin(2 * np.pi * x[..., ::-1]) * np.maximum(x[..., :1] - 0.5, 0)

    law = laws.euler(dg.Mesh.box("quadrilateral", (24, 27)).mapped(bend, 2), 2)
    assert len(sharing_blocks(law)) == 2
    assert_sharing_changes_nothing(law, lambda u, n: law.rate(u, workers=n))


def test_where_each_side_computes_its_own():
    mesh = channel("quadrilateral")
    assert not sharing_blocks(laws.euler(mesh, 1, riemann=lambda a, b, n, x, t: a - b))
    assert not sharing_blocks(laws.euler(meshes.unfriendly("quadrilateral", 20), 1))
    varying = lambda u, n, x, t: np.cos(2 * np.pi * x) * u * n, lambda u, n, x, t: 1
    assert not sharing_blocks(dg.ConservationLaw(channel("interval"), 1, 1, *varying))


def test_a_wide_box_keeps_its_order():
    """Along a curve its neighbours would be nearer, but no face could take."""
    (block,) = sharing_blocks(laws.euler(dg.Mesh.box("quadrilateral", (40, 300)), 3))
    assert_array_equal(block.rows, np.arange(40 * 300))


def test_every_symmetry_that_a_term_declares():
    """A new term that declares one belongs in this law."""
    mesh = channel("quadrilateral").mapped(
        lambda x: x + 0.02 * np.sin(2 * np.pi * x) * np.cos(2 * np.pi * x[..., ::-1]), 1
    )
    walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: [u[0], 0, 0, u[3]])
    options = {"shock_capturing": True, "source": lambda u, x, t: u * x[0]}
    law = laws.euler(mesh, 1, diffusion=laws.viscosity(1e-3, boundary_values=walls), **options)
    assert_sharing_changes_nothing(law, lambda u, n: law.step(u, 1e-4, workers=n))
    present = {type(term) for term in law._law.stepper.physics.terms}
    for term in laws.with_every_term(dg.Mesh.box("interval", 2), 1)._law.stepper.physics.terms:
        assert type(term) in present or not any(term.face_parts().values())
        present.add(type(term))
    assert all(kind in present or kind.face_parts is Term.face_parts for kind in TERMS)


def test_faces_that_are_turned_or_bent_against_each_other_compute_their_own():
    """Every fourth row of a box is upside down. And the seam of a sector has two normals."""
    box = dg.Mesh.box("quadrilateral", (16, 32))
    corners, vertices = box.corners["quadrilateral"].copy(), box.vertices["quadrilateral"].copy()
    flipped = np.arange(len(corners)) // 32 % 4 == 0
    for array in (corners, vertices):
        array[flipped] = array[flipped][:, [1, 0, 3, 2]]

    def polar(x):
        return (1 + x[..., 1:]) * np.stack([np.cos(x[..., 0]), np.sin(x[..., 0])], axis=-1)

    def turn(x):
        return x @ [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]

    backwards = {
        "quadrilateral": box.corners["quadrilateral"]
        .reshape(16, 32, 4)[np.r_[15, :15]]
        .reshape(-1, 4)
    }
    places = box.vertices["quadrilateral"].reshape(16, 32, 4, 2)[np.r_[15, :15]].reshape(-1, 4, 2)
    numbers = np.arange(17 * 33).reshape(17, 33)
    ends = {
        name: list(map(list, itertools.pairwise(numbers[row])))
        for name, row in [("a", 0), ("b", -1)]
    }
    sector = dg.Mesh(backwards, {"quadrilateral": polar(places)}, boundaries=ends).periodic(
        ("a", "b", turn)
    )
    for mesh in (dg.Mesh({"quadrilateral": corners}, {"quadrilateral": vertices}), sector):
        functions = lambda u, n, x, t: u * u * n.sum(), lambda u, n, x, t: 3
        walls = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: u)
        # No flux that is shared conserves on a sector, so only the sharing is tried there.
        with mock.patch.object(Conservation, "check"):
            law = dg.ConservationLaw(mesh, 1, 1, *functions, boundaries=walls)
        u = np.random.default_rng(0).random((512, 1, 4))
        shared = law.rate(u)
        (block,) = sharing_blocks(law)
        block.write("places", slice(None), np.zeros((512, 4)))
        assert_array_equal(law.rate(u), shared)
