"""Euler's equations, and the scheme of `dg.ConservationLaw` written with the building blocks."""

from unittest import mock

import meshes
import numpy as np

import numba_bernstein as nbb
from numba_bernstein import dg
from numba_bernstein._compiler.engine import unloading
from numba_bernstein._law.solving import krylov, newton


def pressure(u):
    return 0.4 * (u[-1] - (u[1:-1] * u[1:-1]).sum(axis=0) / (2 * u[0]))


def flux(u, n, x, t):
    v, p = (u[1:-1] * n).sum(axis=0) / u[0], pressure(u)
    return [u[0] * v, *(u[1:-1] * v + p * n), (u[-1] + p) * v]


def speed(u, n, x, t):
    return abs((u[1:-1] * n).sum(axis=0) / u[0]) + np.sqrt(1.4 * pressure(u) / u[0])


def wall(u, n, x, t):
    return [u[0], *(u[1:-1] - 2 * (u[1:-1] * n).sum(axis=0) * n), u[-1]]


def positive(u):
    return u[0], pressure(u)


def euler(mesh, degree, **options):
    walls = dict.fromkeys(mesh.boundaries, wall)
    options = {"boundaries": walls, "positive": positive, "shock_capturing": False} | options
    return dg.ConservationLaw(mesh, degree, mesh.dim + 2, flux, speed, **options)


def state(law, noise=0.1, seed=0):
    """A gas that moves, with rough coefficients."""
    generator, base = np.random.default_rng(seed), np.r_[1, [0.3] * (law.nfields - 2), 3][:, None]
    return {
        cell: base
        + noise * generator.random((len(v), law.nfields, len(nbb.multi_indices(law.degree, cell))))
        for cell, v in law.mesh.vertices.items()
    }


def rusanov(inner, outer, n, x, t):
    fastest = np.maximum(speed(inner, n, x, t), speed(outer, n, x, t))
    return (np.add(flux(inner, n, x, t), flux(outer, n, x, t)) - fastest * (outer - inner)) / 2


def upwind(inner, outer, n, degree):
    """The default flux where `positive` holds. A complex step gives the Jacobian's product."""
    mean, here, there = (inner + outer) / 2, flux(inner, n, 0, 0), flux(outer, n, 0, 0)
    speeds = np.array([speed(u, n, 0, 0) for u in (inner, mean, outer)])
    s, m = speeds.max(axis=0), abs((mean[1:-1] * n).sum(axis=0) / mean[0])
    pushed = np.imag(flux(mean + 1e-30j * np.subtract(there, here), n, 0, 0)) / 1e-30
    sharp = (pushed + s * m * (outer - inner)) / (s + m)
    blunt = np.minimum(10 * np.ptp(speeds, axis=0) / s, 1) ** (2 if degree else 1)
    return (np.add(here, there) - sharp - blunt * (s * (outer - inner) - sharp)) / 2


def rate_from_blocks(law, u, source=None, t=0.0):
    """With the default flux, and walls. The functions get all points at once, fields first."""
    mesh, rates = law.mesh, {}
    evaluators = {
        c: dg.Evaluator(law.degree, c, npoints=law.npoints, symmetric_faces=True)
        for c in mesh.cells
    }
    faces = dg.Faces(mesh, evaluators)
    for (cell, evaluator), trace in zip(evaluators.items(), faces.outer(u).values(), strict=True):
        geometry, c = dg.Geometry(mesh.vertices[cell], evaluator), u[cell]
        values = evaluator.values(c).swapaxes(0, 1)
        fluxes = [flux(values, row, None, t) for row in geometry.metrics.transpose(1, 2, 0, 3)]
        b = evaluator.gradient_moments(np.transpose(fluxes, (2, 1, 0, 3)))
        if source:
            x = np.moveaxis(geometry.points, 2, 0)
            b += evaluator.moments(np.swapaxes(geometry.jacobians * source(values, x, t), 0, 1))
        inner, outer = (
            evaluator.face_values(a).swapaxes(0, 1) for a in (c[..., evaluator.face_dofs], trace)
        )
        size = np.linalg.norm(geometry.normals, axis=1)
        n = geometry.normals.swapaxes(0, 1) / size
        outer = np.where(faces.boundary[cell], wall(inner, n, None, t), outer)
        b -= evaluator.face_moments((size * upwind(inner, outer, n, law.degree)).swapaxes(0, 1))
        rates[cell] = nbb.MeshMass(
            law.degree, cell, weight=geometry.jacobians, npoints=law.npoints
        ).solve(b)
    return rates


def without_compiling():
    """Nor loading from the disk cache."""
    return mock.patch.object(unloading, "TileFunction", side_effect=AssertionError("new code"))


def spectrum(law):
    """Of a linear law."""
    zero = law.pack(law.project(lambda x: np.zeros(law.nfields)))
    offset = law.rate(zero)
    return np.linalg.eigvals([law.rate(unit) - offset for unit in np.eye(len(zero))])


def share_of_stable(z, growth):
    """A step over the longest stable one, from the eigenvalues times that step."""
    factors = np.geomspace(0.01, 100, 1200)
    unstable = np.abs(growth(factors[:, None] * z)).max(axis=1) > 1 + 1e-8
    assert unstable[-1]
    return 1 / factors[unstable.argmax()]


def ketchesons_growth(z):
    """The stability polynomial of his ten stages of order 4."""
    five = (1 + z / 6) ** 5
    return 1 / 25 + 18 / 25 * five + 6 / 25 * five**2


def viscosity(mu, prandtl=0.72, **conditions):
    """Navier and Stokes's."""

    def viscous(u, du, n, x, t):
        v = u[1:-1] / u[0]
        dv = (du[1:-1] - np.outer(v, du[0])) / u[0]
        heating = (du[-1] - u[-1] / u[0] * du[0]) / u[0] - v @ dv
        stress = mu * (dv + dv.T - 2 / 3 * np.trace(dv) * np.eye(len(v)))
        return [0, *(stress @ n), (v @ stress + mu * 1.4 / prandtl * heating) @ n]

    return dg.Diffusion(viscous, lambda u, x, t: mu * 1.4 / prandtl / u[0], **conditions)


def fourier(u, du, n, x, t):
    return du @ n


def one(u, x, t):
    return 1


def insulated(u, g, n, x, t):
    return [0]


def with_every_term(mesh, degree):
    """Two fields. Every function is nonlinear, and reads the place, the time and the data."""

    def flux(u, n, x, t, d):
        return [u[0] * u[1] * n.sum(), np.sin(u[0] + t) * (n @ x)]

    def viscous(u, du, n, x, t, d):
        return d["k"] * (1 + x[0] + t) * u[0] * (du @ n) + [0, 0.1 * du[0] @ n]

    first, *others = mesh.boundaries
    diffusion = dg.Diffusion(
        viscous,
        lambda u, x, t, d: d["k"] * (1 + x[0] + t) * u[0],
        boundary_values={first: lambda u, n, x, t, d: [u[0], t * u[0] ** 2]},
        boundary_fluxes=dict.fromkeys(others, lambda u, g, n, x, t, d: [g[0], -(u[1] ** 3)]),
    )
    return dg.ConservationLaw(
        mesh,
        degree,
        2,
        flux,
        lambda u, n, x, t, d: 3 + np.sqrt(u @ u) + t,
        source=lambda u, x, t, d: np.exp(-u[::-1]) * x[0] * t,
        boundaries=dict.fromkeys(others, lambda u, n, x, t, d: u[::-1] ** 2 + t),
        boundary_fluxes={first: lambda u, n, x, t, d: u * u * d["k"]},
        positive=lambda u: u[0],
        data={"k": {c: 1 + numbers % 3 for c, numbers in mesh.numbers.items()}},
        shock_capturing=True,
        diffusion=diffusion,
        nonconservative=lambda u, du, x, t, d: u[::-1] * du[:, 0] * (d["k"] + t * x[0]),
    )


def couette():
    """The floor is insulated. The lid moves at the speed 1, and has the internal energy 2.5."""

    def flow(x):
        y = x[..., 1]
        energy = 2.5 + 0.72 / 2.8 * (1 - y * y)
        density = 2.5 / energy
        return np.stack([density, density * y, 0 * y, density * (energy + y * y / 2)], axis=-1)

    diffusion = viscosity(
        0.1,
        boundary_values={
            "ymin": lambda u, n, x, t: [u[0], 0, 0, u[3]],
            "ymax": lambda u, n, x, t: [u[0], u[0], 0, 3 * u[0]],
        },
        boundary_fluxes={"ymin": lambda u, g, n, x, t: [*g[:3], 0]},
    )
    mesh = meshes.unfriendly("mixed", 4, periodic=False).periodic(("xmin", "xmax"))
    return euler(mesh, 3, diffusion=diffusion, shock_capturing=True), flow


def plate(**options):
    """It begins at x = 0, at Mach 0.2 and a Reynolds number of 1e5. The law, and its stream."""
    p = 1 / (1.4 * 0.2**2)
    stream = np.array([1, 1, 0, p / 0.4 + 0.5])

    def graded(points):
        x, y = np.moveaxis(points, -1, 0)
        return np.stack([np.sinh(4 * x) / np.sinh(4), np.expm1(7 * y) / np.expm1(7) / 2], axis=-1)

    def held(u, n, x, t):
        return [*u[:3], p / 0.4 + u[1:3] @ u[1:3] / (2 * u[0])]

    free = dict.fromkeys(["xmax", "ymax"], lambda u, n, x, t: u)
    floor = {"ymin": lambda u, n, x, t: [u[0], np.where(x[0] < 0, u[1], 0), 0, u[3]]}
    diffusion = viscosity(
        1e-5,
        boundary_values={"xmin": lambda *_: stream} | free | floor,
        boundary_fluxes={"ymin": lambda u, g, n, x, t: [0, np.where(x[0] < 0, 0, g[1]), g[2], 0]},
    )
    mesh = dg.Mesh.box("quadrilateral", (18, 12), (-0.8, 0), (1, 1)).mapped(graded, 1)
    walls = {"xmin": lambda *_: stream, "xmax": held, "ymax": held, "ymin": wall}
    return euler(mesh, 2, boundaries=walls, diffusion=diffusion, positive=None, **options), stream


def friction(law, u):
    """Of that plate at four places, over Blasius's."""
    floor = law.on_boundary(u, "ymin")
    order = np.argsort(floor.points[:, 0])
    x = floor.points[order, 0]
    scaled = 2 * floor.fluxes[order, 1] * np.sqrt(1e5 * abs(x)) / 0.664
    return np.interp([0.1, 0.3, 0.5, 0.8], x, scaled)


def burgers_product(u, du, x, t):
    return u * du[:, 0]


def burgers_speed(u, n, x, t):
    return abs(u[0] * n[0])


def inner_side(inner, outer, n, x, t):
    return flux(inner, n, x, t)


def first(u):
    return u[0]


def poisson(mesh):
    cold = dict.fromkeys(mesh.boundaries, lambda u, n, x, t: 0)
    heat = dg.Diffusion(fourier, one, boundary_values=cold)
    return dg.ConservationLaw(mesh, 2, 1, None, None, source=one, diffusion=heat)


def steady_and_its_iterations(law, start):
    """Those of GMRES, in all."""
    counts = []

    def counting(*arguments):
        solution = krylov.gmres(*arguments)
        counts.append(solution.niterations)
        return solution

    with mock.patch.object(newton, "gmres", counting):
        return law.steady(start, t=0), sum(counts)
