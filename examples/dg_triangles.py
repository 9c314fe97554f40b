"""Upwind DG for u_t + a·∇u = 0 on unstructured triangles: a convergence study."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import Delaunay
from tqdm import trange

import numba_bernstein as nbb

VELOCITY, FINAL_TIME = np.array([1.0, 0.5]), 0.25


def exact(points, t=0.0):
    x, y = np.moveaxis(points - VELOCITY * t, -1, 0)
    return np.sin(2 * np.pi * x) * np.cos(np.pi * y)


def mesh(divisions):
    """The unit square, from a grid whose inner points are shaken."""
    line = np.linspace(0, 1, divisions + 1)
    points = np.stack(np.meshgrid(line, line), axis=-1)
    inner = points[1:-1, 1:-1]
    inner += np.random.default_rng(0).uniform(-0.3, 0.3, inner.shape) / divisions
    points = points.reshape(-1, 2)
    # With their corners sorted, two triangles run along their common edge in the same direction.
    triangles = Delaunay(points)
    order = np.argsort(triangles.simplices, axis=1)
    corners = np.take_along_axis(triangles.simplices, order, axis=1)
    return points[corners], np.take_along_axis(triangles.neighbors, order, axis=1)


def simulate(degree, divisions):
    vertices, neighbours = mesh(divisions)  # edge k, and neighbour k, lie opposite corner k
    solver = nbb.MassSolver(degree, "triangle")
    maps = (vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1)
    jacobians = np.abs(np.linalg.det(maps))
    velocity = jacobians[:, None] * (np.linalg.inv(maps) @ VELOCITY)  # in reference coordinates
    outflow = np.column_stack([velocity.sum(axis=1), -velocity])  # a·n times each edge's length

    x, w = nbb.quadrature(degree + 3, "triangle")
    gradients = nbb.basis(degree, x, "triangle", gradient=True)
    stiffness = np.einsum("q,qj,qid->dji", w, nbb.basis(degree, x, "triangle"), gradients)

    # On edge k, u is the 1D polynomial of those coefficients whose exponent k is zero.
    on_edge = np.array([np.flatnonzero(a == 0) for a in nbb.multi_indices(degree, "triangle").T])
    lift = nbb.mass_matrix(degree) @ np.eye(solver.ndofs)[on_edge]
    facing = np.argmax(neighbours[neighbours] == np.arange(len(vertices))[:, None, None], axis=2)

    # Beyond the boundary stands the projection of the exact solution.
    boundary = neighbours < 0
    ends = vertices[:, [[1, 2], [0, 2], [0, 1]]][boundary]
    s, edge_weights = nbb.quadrature(degree + 3)
    edge_points = nbb.evaluate(ends, s, axis=1)
    edge_fit = nbb.solve(edge_weights[:, None] * nbb.basis(degree, s))

    def rate(c, t):
        own = c[:, on_edge]
        other = own[neighbours, facing]
        other[boundary] = exact(edge_points, t) @ edge_fit
        flux = outflow[..., None] * np.where(outflow[..., None] > 0, own, other)
        b = (velocity.T[..., None] * (c @ stiffness)).sum(axis=0) - np.tensordot(flux, lift)
        return solver.solve(b, jacobian=jacobians, out=b)

    c = nbb.project(exact, degree, "triangle", vertices=vertices, npoints=degree + 3)
    nsteps = int(FINAL_TIME * (degree + 1) ** 2 * (outflow.max(axis=1) / jacobians).max()) + 1
    dt = FINAL_TIME / nsteps
    for step in trange(nsteps, delay=1, leave=False, disable=None):
        k1 = rate(c, step * dt)
        k2 = rate(c + dt / 2 * k1, (step + 0.5) * dt)
        k3 = rate(c + dt / 2 * k2, (step + 0.5) * dt)
        k4 = rate(c + dt * k3, (step + 1) * dt)
        c += dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    points = nbb.evaluate(vertices, x, cell="triangle", axis=1)
    difference = nbb.evaluate(c, x, cell="triangle") - exact(points, FINAL_TIME)
    return vertices, c, np.sqrt(jacobians @ difference**2 @ w)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degree", type=int, default=3, choices=range(7))
    parser.add_argument("--divisions", type=int, default=32, help="on the finest of three meshes")
    parser.add_argument("--plot", default="dg_triangles.png")
    options = parser.parse_args()
    if options.divisions < 4:
        parser.error("expected at least 4 divisions")

    counts, errors = [], []
    print(f"Degree {options.degree}: expect order {options.degree + 1}.")
    print("elements    L2 error   order")
    for level, coarsening in enumerate((4, 2, 1)):
        vertices, c, error = simulate(options.degree, options.divisions // coarsening)
        order = 2 * np.log(errors[-1] / error) / np.log(len(c) / counts[-1]) if level else None
        counts.append(len(c))
        errors.append(error)
        print(f"{len(c):8d}   {error:9.2e}   {f'{order:.2f}' if level else '-':>5}")

    corners = np.arange(3 * len(c)).reshape(-1, 3)
    colours = plt.tripcolor(*vertices.reshape(-1, 2).T, corners, c.mean(axis=1), edgecolors="k")
    plt.colorbar(colours, label="mean of u")
    plt.gca().set(aspect="equal", xlabel="x", ylabel="y", title=f"t = {FINAL_TIME}")
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
