"""Sound in the unit disc, p_t + div v = 0 and v_t + ∇p = 0, with a wall that reflects it.

The whole Runge–Kutta stage is one @njit loop over blocks of elements. Without --mesh this is a
convergence study: curved triangles have order degree + 1, and straight ones only 2.
"""

import argparse
from pathlib import Path

import numba
import numpy as np
from mesh_files import disc, read_mesh, save_picture, save_vtu
from scipy.special import jnp_zeros, jv
from tqdm import trange

import numba_bernstein as nbb
from numba_bernstein import dg

FINAL_TIME, BLOCK = 0.5, 32
M = 2
K = jnp_zeros(M, 2)[-1]


def exact(points, t=0.0):
    """The mode p = J_M(K r) cos(M θ) cos(K t): (p, v_x, v_y) on an axis before the points'."""
    z = points[..., 0] + 1j * points[..., 1]
    low, mode, high = (jv(m, K * np.abs(z)) * np.exp(1j * m * np.angle(z)) for m in M + np.r_[-1:2])
    velocity = np.sin(K * t) / 2 * (high - low).real, np.sin(K * t) / 2 * (high + low).imag
    return np.stack([np.cos(K * t) * mode.real, *velocity], axis=-2)


@numba.njit
def volume_flux(u, metrics, flux):
    """metrics·F, where F is v for the pressure, and p times the identity for the velocity."""
    for e in range(len(u)):
        for r in range(2):
            for q in range(u.shape[2]):
                along_x, along_y = metrics[e, r, 0, q], metrics[e, r, 1, q]
                flux[e, 0, r, q] = along_x * u[e, 1, q] + along_y * u[e, 2, q]
                flux[e, 1, r, q] = along_x * u[e, 0, q]
                flux[e, 2, r, q] = along_y * u[e, 0, q]


@numba.njit
def face_flux(inner, outer, normals, wall, flux):
    """−normals·F of the upwind state. Behind the wall stands the mirror image."""
    for e in range(len(inner)):
        for q in range(inner.shape[2]):
            nx, ny = normals[e, 0, q], normals[e, 1, q]
            length = np.sqrt(nx * nx + ny * ny)
            p, v = inner[e, 0, q], nx * inner[e, 1, q] + ny * inner[e, 2, q]
            other_p, other_v = outer[e, 0, q], nx * outer[e, 1, q] + ny * outer[e, 2, q]
            if wall[e, q]:
                other_p, other_v = p, -v
            pressure = (p + other_p + (v - other_v) / length) / 2
            flux[e, 0, q] = -(v + other_v + (p - other_p) * length) / 2
            flux[e, 1, q] = -nx * pressure
            flux[e, 2, q] = -ny * pressure


@numba.njit
def stage(operations, arrays, u, start, dt, out):
    """out = start + dt M⁻¹ (∫ F(u)·∇B − ∮ F(u)·n B). A block's temporaries stay in cache."""
    values, gradient_moments, neighbours, face_values, add_face_moments, update = operations
    face_dofs, metrics, normals, wall = arrays
    npoints, nface = metrics.shape[-1], normals.shape[-1]
    at_points, flux = np.empty((BLOCK, 3, npoints)), np.empty((BLOCK, 3, 2, npoints))
    inner, outer = np.empty((BLOCK, 3, nface)), np.empty((BLOCK, 3, nface))
    trace, entering = np.empty((BLOCK, 3, len(face_dofs))), np.empty((BLOCK, 3, nface))
    b = np.empty((BLOCK, 3, u.shape[2]))
    for first in range(0, len(u), BLOCK):
        n = min(BLOCK, len(u) - first)
        block = slice(first, first + n)
        values(u[block], at_points[:n])
        volume_flux(at_points[:n], metrics[block], flux)
        gradient_moments(flux[:n], b[:n])

        for e, field, k in np.ndindex(n, 3, len(face_dofs)):
            trace[e, field, k] = u[first + e, field, face_dofs[k]]
        face_values(trace[:n], inner[:n])
        neighbours(u, trace[:n], first)
        face_values(trace[:n], outer[:n])
        face_flux(inner[:n], outer[:n], normals[block], wall[block], entering)
        add_face_moments(entering[:n], b[:n])

        update(b[:n], dt, start[block], 1.0, None, 0.0, out[block], first)


def simulate(mesh, degree):
    """The solution, its L² distance from the mode, and the drift of ∫ p."""
    basis = dg.Evaluator(degree, mesh.cell, npoints=degree + 2)
    geometry, faces = dg.Geometry(mesh.vertices, basis), dg.Faces(mesh.corners, basis)
    mass = nbb.MeshMass(degree, mesh.cell, weight=geometry.jacobians, npoints=degree + 2)
    operations = (
        *map(nbb.compiled, (basis.values, basis.gradient_moments, faces.outer, basis.face_values)),
        nbb.compiled(basis.face_moments, add=True),
        nbb.compiled(mass.update),
    )
    arrays = basis.face_dofs, geometry.metrics.copy(), geometry.normals, faces.boundary
    jacobians = geometry.jacobians[:, None]
    u = mass.solve(basis.moments(jacobians * exact(geometry.points)))
    initial_mass = mass.apply(u)[:, 0].sum()

    # Runge–Kutta in Horner's form: on a linear problem its order is its number of stages.
    speed = (np.linalg.norm(geometry.metrics, axis=2) / jacobians).max()
    nstages, nsteps = (
        4 * (degree // 4 + 1),
        int(FINAL_TIME * speed * (degree + 1) * (degree + 2)) + 1,
    )
    for _ in trange(nsteps, delay=5, leave=False, disable=None):
        start = u
        for k in range(nstages, 0, -1):
            previous, u = u, np.empty_like(u)
            stage(operations, arrays, previous, start, FINAL_TIME / nsteps / k, u)

    difference = basis.values(u) - exact(geometry.points, FINAL_TIME)
    error = np.sqrt(np.sum(jacobians * difference**2 @ basis.weights))
    return u, error, abs(mass.apply(u)[:, 0].sum() - initial_mass)


def study(degree, rings):
    print(
        f"Degree {degree}: expect order {degree + 1} on curved triangles, and 2 on straight ones."
    )
    print("elements   curved: L2 error  order   straight: L2 error  order   mass drift")
    counts, errors = rings // np.array([4, 2, 1]), np.empty((3, 2))
    for level, count in enumerate(counts):
        mesh = disc(count, max(degree, 2))
        u, errors[level, 0], drift = simulate(mesh, degree)
        _, errors[level, 1], other_drift = simulate(disc(count, 1), degree)
        orders = ["-", "-"]
        if level:
            rates = np.log(errors[level - 1] / errors[level]) / np.log(count / counts[level - 1])
            orders = [f"{rate:.2f}" for rate in rates]
        columns = (f"{e:18.2e}  {order:>5}" for e, order in zip(errors[level], orders, strict=True))
        print(f"{len(u):8d} {'   '.join(columns)}   {max(drift, other_drift):10.1e}")
    return mesh, u


def on_file(path, degree):
    mesh = read_mesh(path)
    u, error, drift = simulate(mesh, degree)
    print(f"{mesh.cell} elements: {len(u)}\nmass drift: {drift:.1e}")
    if mesh.is_unit_disc():
        print(f"L2 error: {error:.2e}")
    else:
        print("This is not the unit disc, so there is no exact solution to compare with.")
    return mesh, u


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(1, 9))
    parser.add_argument("--rings", type=int, default=16, help="on the finest of three meshes")
    parser.add_argument("--mesh", type=Path, help="triangles or quadrilaterals of order 1 or 2")
    parser.add_argument("--plot", type=Path, default="dg_acoustics.png")
    parser.add_argument("--vtu", type=Path, default="dg_acoustics.vtu")
    options = parser.parse_args()
    if options.rings < 4:
        parser.error("expected at least 4 rings")
    if options.mesh and options.mesh.resolve() in (options.plot.resolve(), options.vtu.resolve()):
        parser.error(f"the results would overwrite {options.mesh}: choose another --vtu or --plot")

    try:
        if options.mesh:
            mesh, u = on_file(options.mesh, options.degree)
        else:
            mesh, u = study(options.degree, options.rings)
        save_picture(options.plot, mesh, u[:, 0], f"pressure at t = {FINAL_TIME}")
        save_vtu(options.vtu, mesh, options.degree, pressure=u[:, :1], velocity=u[:, 1:])
    except (ValueError, OSError) as error:
        parser.exit(1, f"error: {error}\n")
    print(f"Saved {options.plot}\nWrote {options.vtu}")


if __name__ == "__main__":
    main()
