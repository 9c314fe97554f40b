"""Sound in the unit disc, p_t + div v = 0 and v_t + ∇p = 0, with a wall that reflects it."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import Delaunay
from scipy.special import jnp_zeros, jv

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


def mirror(u, n, x, t):
    return [u[0], *(u[1:] - 2 * (u[1:] @ n) * n)]


def disc(rings, degree):
    """Triangles between rings of 6, 12, 18, … points, with maps of the given degree."""
    circles = [
        i / rings * np.exp(1j * np.pi * np.arange(6 * i) / (3 * i)) for i in range(1, rings + 1)
    ]
    points = np.concatenate([[0], *circles]).view(float).reshape(-1, 2)
    corners = Delaunay(points).simplices
    barycentric = nbb.multi_indices(degree, "triangle") / degree
    nodes, chords = barycentric @ points[corners], barycentric @ points[corners] ** 2
    # A smooth push outwards that leaves the corners alone, and takes the outer edges to the circle.
    nodes /= np.sqrt(1 - (chords - nodes**2).sum(axis=2, keepdims=True))
    return dg.Mesh(
        {"triangle": corners}, {"triangle": nbb.interpolate(nodes, cell="triangle", axis=1)}
    )


def simulate(mesh, degree):
    """The solution by cell, its L² error, and the drift of ∫ p."""
    walls = dict.fromkeys(mesh.boundaries, mirror)
    law = dg.ConservationLaw(mesh, degree, 3, flux, lambda u, n, x, t: 1, boundaries=walls)
    start = law.project(exact)
    u = law.advance(start, FINAL_TIME)
    error = np.linalg.norm(law.norm(u, exact=lambda x: exact(x, FINAL_TIME)))
    drift = abs(law.total(u)[0] - law.total(start)[0])
    return u if len(mesh.cells) > 1 else {mesh.cells[0]: u}, error, drift


def draw(mesh, u, path):
    pressure = {cell: array[:, 0] for cell, array in u.items()}
    mesh.plot(pressure, cmap="RdBu_r").set_title(f"pressure at t = {FINAL_TIME}")
    plt.savefig(path)
    print(f"Saved {path}")


if __name__ == "__main__":
    mesh = disc(16, 3)
    u, error, _ = simulate(mesh, 3)
    print(f"L2 error: {error:.2e}")
    draw(mesh, u, "sound.png")
