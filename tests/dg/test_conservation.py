"""A law that would lose mass is refused when it is made, and a sound one is not."""

import laws
import meshes
import numpy as np
import pytest
from test_hanging import two_boxes

from numba_bernstein import dg

RING = dg.Mesh.box("interval", 4).periodic(("xmin", "xmax"))
RAMP = RING.vertices["interval"][..., 0]


def made(mesh, nfields, flux, speed=lambda *_: 3, **options):
    closed = dict.fromkeys(mesh.boundaries, lambda u, *_: 0 * u)
    return dg.ConservationLaw(mesh, 1, nfields, flux, speed, boundary_fluxes=closed, **options)


def sector(cell="quadrilateral"):
    def polar(x):
        plane = (1 + x[..., :1]) * np.stack([np.cos(x[..., 1]), np.sin(x[..., 1])], axis=-1)
        return np.concatenate([plane, x[..., 2:]], axis=-1)

    box = dg.Mesh.box(cell, 2)
    turn = np.eye(box.dim)
    turn[:2, :2] = [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]
    return box.mapped(polar, 2).periodic(("ymin", "ymax", lambda x: x @ turn))


def swirl(u, n, x, *_):
    return u * (x[0] * n[1] - x[1] * n[0])


def blown(u, n, x, t, data):
    return u * (data["w"] @ n) if np.ndim(data["w"]) else u * data["w"] * n[0]


def one_sided(a, b, n, x, t, here, there):
    return blown((a + b) / 2, n, x, t, here)


def test_a_hanging_node():
    with pytest.raises(ValueError, match=r"element 0 \(quadrilateral\) .* hanging node"):
        made(two_boxes("quadrilateral", (1, 2)), 1, swirl)


def test_functions_of_x_must_be_periodic():
    def rising(u, n, x, t):
        return u * n * (1 + x[0])

    for name, functions, options in [
        ("flux", [rising], {}),
        ("speed", [lambda u, n, *_: u * n, lambda u, n, x, t: 1 + x[0]], {}),
        ("riemann", [rising], {"riemann": lambda a, b, *rest: rising(a + b, *rest) / 2}),
    ]:
        with pytest.raises(ValueError, match=rf"{name} differs .* at \(0\) and \(1\)"):
            made(RING, 1, *functions, **options)
    law = made(RING, 1, lambda u, n, x, t, d: u * n * np.sin(d["k"] * x), data={"k": 4 * np.pi})
    with pytest.raises(ValueError, match="flux differs"):
        law.with_data(k=1)
    made(RING, 1, lambda u, n, x, t: u * n * np.exp(-300 * (x - 0.3) ** 2))


@pytest.mark.parametrize("kind", ["mixed", "tetrahedron", "prism", "hexahedron"])
def test_the_points_of_glued_faces_meet_however_they_are_turned(kind):
    mesh = meshes.unfriendly(kind, 2, 2)
    made(mesh, 1, lambda u, n, x, t: u * (n @ np.sin(2 * np.pi * np.roll(x, 1) + 1)))
    with pytest.raises(ValueError, match="flux differs"):
        made(mesh, 1, lambda u, n, x, t: u * n[1] * x[1] * (x[0] > 0.6))


def test_riemann_must_be_antisymmetric():
    def rusanov(a, b, n, x, t, choose=np.maximum):
        fluxes = np.stack(laws.flux(a, n, x, t)) + np.stack(laws.flux(b, n, x, t))
        return (fluxes - choose(laws.speed(a, n, x, t), laws.speed(b, n, x, t)) * (b - a)) / 2

    mesh = dg.Mesh.box("triangle", 1)
    made(mesh, 4, laws.flux, laws.speed, riemann=rusanov)
    with pytest.raises(ValueError, match="not antisymmetric"):
        made(mesh, 4, laws.flux, laws.speed, riemann=lambda *a: rusanov(*a, lambda own, _: own))


def test_riemann_is_tried_on_admissible_states_alone():
    def clipped(a, b, n, x, t):
        return (a + np.maximum(b, 0)) / 2 * n

    made(RING, 1, lambda u, n, *_: u * n, riemann=clipped, positive=lambda u: u)
    for riemann, positive in (clipped, None), (lambda a, b, n, *_: a * n, lambda u: u):
        with pytest.raises(ValueError, match="not antisymmetric"):
            made(RING, 1, lambda u, n, *_: u * n, riemann=riemann, positive=positive)


def test_large_states_late_times_and_normals_along_an_axis_are_tried():
    for mesh, riemann in [
        (RING, lambda a, b, n, *_: (np.minimum(a, 200) + np.minimum(b, 300)) * n),
        (RING, lambda a, b, n, *_: np.sqrt(a - 273) * n),
        (dg.Mesh.box("quadrilateral", 2), lambda a, b, n, *_: n[1] * np.where(n[0] > 0, a, b)),
    ]:
        with pytest.raises(ValueError, match="not antisymmetric"):
            made(mesh, 1, lambda u, n, *_: u * n[0], riemann=riemann)
    with pytest.raises(ValueError, match="flux differs"):
        made(RING, 1, lambda u, n, x, t: u * n * (1 + np.where(t > 1000, x, 0)))


def test_rounding_at_large_states_and_late_times_is_no_leak():
    made(RING, 1, lambda u, n, x, t: u * n * np.sin(2 * np.pi * x - 1e9 * t))
    made(RING, 1, lambda u, n, x, t: n * np.sin(2 * np.pi * x + u**2))


def test_riemann_may_differ_where_the_data_jump():
    def step(a, b, n, x, t, here, there):
        return [(a[1] + b[1]) / 2 * n[0], ((a[0] + b[0]) / 2 + there["w"] - here["w"]) * n[0]]

    made(RING, 2, lambda u, n, *_: u[::-1] * n, riemann=step, data={"w": RAMP})
    made(RING, 1, blown, riemann=one_sided, data={"w": RAMP[:, 0]})
    made(RING, 1, blown, riemann=one_sided, data={"w": np.cos(2 * np.pi * RAMP)})
    with pytest.raises(ValueError, match="riemann differs"):
        made(RING, 1, blown, riemann=one_sided, data={"w": 1 + RAMP})


@pytest.mark.parametrize("cell", ["quadrilateral", "prism"])
def test_a_sector_takes_scalars_and_no_vectors(cell):
    mesh = sector(cell)
    x = mesh.vertices[cell].swapaxes(1, 2)
    wind = {"w": np.stack([-x[:, 1], x[:, 0], 0 * x[:, 0]][: mesh.dim], axis=1)}
    shut = dict.fromkeys(mesh.boundaries, lambda u, g, *_: 0 * g)

    def diffusion(flux):
        return {"diffusion": dg.Diffusion(flux, lambda *_: 2, boundary_fluxes=shut)}

    made(mesh, 2, swirl, **diffusion(lambda u, du, n, *_: du @ n))
    made(mesh, 2, blown, riemann=one_sided, data=wind)
    for nfields, flux, options in [
        (1, blown, {"data": wind}),
        (1, lambda u, n, *_: u * n[1], {}),
        (mesh.dim + 2, laws.flux, {}),
        (mesh.dim, swirl, diffusion(lambda u, du, n, *_: (du + du.T) @ n)),
        (mesh.dim, swirl, {"nonconservative": lambda u, du, *_: du @ u}),
    ]:
        with pytest.raises(ValueError, match="glued by a rotation"):
            made(mesh, nfields, flux, **options)


def test_a_turn_about_the_normal_turns_no_vector_either():
    box = dg.Mesh.box("hexahedron", 2, -1, 1)
    mesh = box.periodic(("zmin", "zmax", lambda x: x[..., [1, 0, 2]] * [-1, 1, -1]))
    made(mesh, 2, lambda u, n, x, t: swirl(u, n, x) + u * n[2])
    with pytest.raises(ValueError, match="glued by a rotation"):
        made(mesh, 5, laws.flux, laws.speed)


def test_faces_that_are_glued_by_their_numbers_are_checked_too():
    ends = np.arange(4)[:, None] + [0, 1]
    ring = dg.Mesh({"interval": 10**12 * (ends % 4)}, {"interval": ends / 4})
    made(ring, 1, lambda u, n, x, t: u * n * np.cos(2 * np.pi * x))
    with pytest.raises(ValueError, match=r"flux differs .* at \(0\) and \(1\)"):
        made(ring, 1, lambda u, n, x, t: u * n * (1 + x))
    i, j = np.array([0, 0, 1, 1]), np.arange(4)[:, None] + [0, 1, 0, 1]
    points = (1 + i)[:, None] * np.stack([np.cos(j / 4), np.sin(j / 4)], axis=-1)
    wedge = dg.Mesh({"quadrilateral": 4 * i + j % 4}, {"quadrilateral": points})
    made(wedge, 1, swirl)
    with pytest.raises(ValueError, match="glued by a rotation"):
        made(wedge, 4, laws.flux)
