"""Upwind DG for u_t + a·∇u = 0 on irregular meshes, in NumPy: a convergence study."""

import argparse
import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import Delaunay
from tqdm import trange

import numba_bernstein as nbb
from numba_bernstein import dg

DIMS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
VELOCITY, FINAL_TIME = np.array([1.0, 0.5, 0.25]), 0.25


def exact(points, t=0.0):
    x, *others = np.moveaxis(points - VELOCITY[: points.shape[-1]] * t, -1, 0)
    return np.sin(2 * np.pi * x) * np.cos(np.pi * sum(others))


def mesh(cell, divisions):
    """The unit box, from a grid whose inner points are shaken: points, and elements' corners."""
    dim, shape = DIMS[cell], (divisions + 1,) * DIMS[cell]
    points = np.array(list(np.ndindex(shape)), float)
    inner, shake = (points % divisions).all(axis=1), 0.3 if cell == "triangle" else 0.15
    points[inner] += np.random.default_rng(0).uniform(-shake, shake, points[inner].shape)
    if cell == "triangle":
        return points / divisions, Delaunay(points).simplices
    pieces = [nbb.multi_indices(1, cell)]
    if cell == "tetrahedron":  # one for each path along the edges from (0, 0, 0) to (1, 1, 1)
        paths = itertools.permutations(np.eye(3, dtype=int))
        pieces = [np.cumsum([[0, 0, 0], *path], axis=0) for path in paths]
    corners = np.array(list(np.ndindex((divisions,) * dim)))[:, None, None] + pieces
    numbers = np.ravel_multi_index(tuple(corners.T), shape).T
    return points / divisions, numbers.reshape(-1, len(pieces[0]))


def simulate(cell, degree, divisions):
    points, elements = mesh(cell, divisions)
    basis = dg.Evaluator(degree, cell, npoints=degree + 2, symmetric_faces=True)
    geometry, faces = dg.Geometry(points[elements], basis), dg.Faces(elements, basis)
    mass = nbb.MeshMass(degree, cell, weight=geometry.jacobians, npoints=degree + 2)
    a = VELOCITY[: DIMS[cell]]
    velocity = np.einsum("erxq,x->erq", geometry.metrics, a)  # in reference coordinates
    outflow = np.einsum("exq,x->eq", geometry.normals, a)
    boundary_points = geometry.face_points[faces.boundary]

    def residual(c, t):
        """∫ u a·∇B − ∮ u a·n B, with u on a face taken from upwind."""
        inner = basis.face_values(c[:, basis.face_dofs])
        outer = basis.face_values(faces.outer(c))
        outer[faces.boundary] = exact(boundary_points, t)
        volume = basis.gradient_moments(velocity * basis.values(c)[:, None])
        return volume - basis.face_moments(outflow * np.where(outflow > 0, inner, outer))

    c = mass.solve(basis.moments(geometry.jacobians * exact(geometry.points)))
    speed = (np.abs(velocity).sum(axis=1) / geometry.jacobians).max()
    nsteps = int(FINAL_TIME * (degree + 1) ** 2 * speed) + 1
    dt = FINAL_TIME / nsteps
    for step in trange(nsteps, delay=1, leave=False, disable=None):  # classical Runge–Kutta
        start, b = c, residual(c, step * dt)
        c = mass.update(b, dt / 6, start)
        for ahead, share in [(1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)]:
            b = residual(mass.update(b, ahead * dt, start), (step + ahead) * dt)
            mass.update(b, share * dt, c, out=c)

    difference = basis.values(c) - exact(geometry.points, FINAL_TIME)
    error = np.sqrt(np.sum(geometry.jacobians * difference**2 @ basis.weights))
    return geometry.face_points, basis.face_values(c[:, basis.face_dofs]), error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cell", default="triangle", choices=DIMS)
    parser.add_argument("--degree", type=int, default=3, choices=range(7))
    parser.add_argument(
        "--divisions", type=int, help="on the finest of three meshes: 32, or 8 in 3D"
    )
    parser.add_argument("--plot", default="dg_triangles.png")
    options = parser.parse_args()
    dim = DIMS[options.cell]
    divisions = {2: 32, 3: 8}[dim] if options.divisions is None else options.divisions
    if divisions < 4:
        parser.error("expected at least 4 divisions")

    counts, errors = [], []
    print(f"Degree {options.degree}: expect order {options.degree + 1}.")
    print("elements    L2 error   order")
    for level, coarsening in enumerate((4, 2, 1)):
        points, u, error = simulate(options.cell, options.degree, divisions // coarsening)
        order = dim * np.log(errors[-1] / error) / np.log(len(u) / counts[-1]) if level else None
        counts.append(len(u))
        errors.append(error)
        print(f"{len(u):8d}   {error:9.2e}   {f'{order:.2f}' if level else '-':>5}")

    shown = (np.abs(points[..., 2:]) < 1e-12).all(axis=-1)
    plt.colorbar(plt.tricontourf(*points[shown].T[:2], u[shown], 20), label="u")
    title = f"t = {FINAL_TIME}" + ", z = 0" * (dim == 3)
    plt.gca().set(aspect="equal", xlabel="x", ylabel="y", title=title)
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
