"""Sound in the unit disc, p_t + div v = 0 and v_t + ∇p = 0, with a wall that reflects it.

Without --mesh this is a convergence study: curved triangles have order degree + 1, and straight
ones only 2.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import Delaunay
from scipy.special import jnp_zeros, jv
from tqdm import trange

import numba_bernstein as nbb
from numba_bernstein import dg

FINAL_TIME = 0.5
M = 2
K = jnp_zeros(M, 2)[-1]


def exact(points, t=0.0):
    """The mode p = J_M(K r) cos(M θ) cos(K t): (p, v_x, v_y)."""
    z = points[..., 0] + 1j * points[..., 1]
    low, mode, high = (jv(m, K * np.abs(z)) * np.exp(1j * m * np.angle(z)) for m in M + np.r_[-1:2])
    velocity = np.sin(K * t) / 2 * (high - low).real, np.sin(K * t) / 2 * (high + low).imag
    return np.stack([np.cos(K * t) * mode.real, *velocity], axis=-1)


def flux(u, n, x, t):
    return [u[1:] @ n, *(u[0] * n)]


def upwind(inner, outer, n, x, t):
    p, v = (
        inner[0] + outer[0] + (inner - outer)[1:] @ n,
        (inner + outer)[1:] @ n + inner[0] - outer[0],
    )
    return [v / 2, *(p / 2 * n)]


def mirror(u, n, x, t):
    return [u[0], *(u[1:] - 2 * (u[1:] @ n) * n)]


def disc(rings, degree):
    """Triangles between rings of 6, 12, 18, … points, with maps of the given degree."""
    circles = [
        i / rings * np.exp(1j * np.pi * np.arange(6 * i) / (3 * i)) for i in range(1, rings + 1)
    ]
    points = np.concatenate([[0], *circles]).view(float).reshape(-1, 2)
    corners, barycentric = (
        Delaunay(points).simplices,
        nbb.multi_indices(degree, "triangle") / degree,
    )
    nodes, chords = barycentric @ points[corners], barycentric @ points[corners] ** 2
    # A smooth push outwards that leaves the corners alone, and takes the outer edges to the circle.
    nodes /= np.sqrt(1 - (chords - nodes**2).sum(axis=2, keepdims=True))
    return dg.Mesh(
        {"triangle": corners}, {"triangle": nbb.interpolate(nodes, cell="triangle", axis=1)}
    )


def simulate(mesh, degree):
    """The solution by cell, its L² distance from the mode's projection, and the drift of ∫ p."""
    walls = dict.fromkeys(mesh.boundaries, mirror)
    law = dg.ConservationLaw(
        mesh, degree, 3, flux, lambda u, n, x, t: 1, riemann=upwind, boundaries=walls
    )
    u = law.pack(law.project(exact))
    initial, nsteps = law.total(u)[0], int(FINAL_TIME / law.time_step(u)) + 1
    for _ in trange(nsteps, delay=5, leave=False, disable=None):
        # Runge–Kutta in Horner's form: on a linear problem its order is its number of stages.
        start = u
        for k in range(4 * (degree // 4 + 1), 0, -1):
            u = law.update(u, FINAL_TIME / nsteps / k, 0.0, start, 1.0)
    error = np.linalg.norm(law.norm(u - law.pack(law.project(lambda x: exact(x, FINAL_TIME)))))
    state = law.unpack(u)
    return (
        state if len(mesh.cells) > 1 else {mesh.cells[0]: state},
        error,
        abs(law.total(u)[0] - initial),
    )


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
        print(f"{6 * count**2:8d} {'   '.join(columns)}   {max(drift, other_drift):10.1e}")
    return mesh, u


def on_file(path, degree):
    mesh = dg.Mesh.read(path)
    if (mesh.dim, mesh.vertices[mesh.cells[0]].shape[2]) != (2, 2):
        raise ValueError(f"{path} must hold triangles or quadrilaterals, in a plane z = constant")
    u, error, drift = simulate(mesh, degree)
    print(f"{mesh}\nmass drift: {drift:.1e}")
    circle = np.exp(2j * np.pi * np.arange(64) / 64).view(float).reshape(-1, 2)
    inside, outside = (
        mesh.sample({c: a[:, 0] for c, a in u.items()}, r * circle) for r in (0.97, 1.01)
    )
    if np.isfinite(inside).all() and np.isnan(outside).all():
        print(f"L2 error: {error:.2e}")
    else:
        print("This is not the unit disc, so there is no exact solution to compare with.")
    return mesh, u


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(1, 9))
    parser.add_argument("--rings", type=int, default=16, help="on the finest of three meshes")
    parser.add_argument("--mesh", type=Path, help="of triangles and quadrilaterals")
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
        pressure, velocity = ({c: a[:, part] for c, a in u.items()} for part in (0, slice(1, 3)))
        mesh.plot(pressure, cmap="RdBu_r").set_title(f"pressure at t = {FINAL_TIME}")
        plt.savefig(options.plot)
        mesh.write(options.vtu, {"pressure": pressure, "velocity": velocity}, time=FINAL_TIME)
    except (ValueError, OSError, ImportError) as error:
        parser.exit(1, f"error: {error}\n")
    print(f"Saved {options.plot}\nWrote {options.vtu}")


if __name__ == "__main__":
    main()
