"""Upwind DG for u_t + a·∇u = 0 on irregular meshes, in NumPy: a convergence study."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from tqdm import trange

import numba_bernstein as nbb
from numba_bernstein import dg

DIMS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
VELOCITY, FINAL_TIME = np.array([1.0, 0.5, 0.25]), 0.25


def exact(points, t=0.0):
    x, *others = np.moveaxis(points - VELOCITY[: points.shape[-1]] * t, -1, 0)
    return np.sin(2 * np.pi * x) * np.cos(np.pi * sum(others))


def shaken(points, divisions):
    """The inner points of a grid, moved as if at random."""
    inner = (np.abs(points - 0.5) < 0.5 - 1e-9).all(axis=-1, keepdims=True)
    noise = np.sin(
        1e3
        * (points @ np.sqrt([2, 3, 5])[: points.shape[-1]])[..., None]
        * [1, 2, 3][: points.shape[-1]]
    )
    return points + inner * noise * 0.3 / points.shape[-1] / divisions


def simulate(cell, degree, divisions):
    mesh = dg.Mesh.box(cell, divisions).mapped(lambda x: shaken(x, divisions), 1)
    evaluator = dg.Evaluator(degree, cell, npoints=degree + 2, symmetric_faces=True)
    geometry, faces = dg.Geometry(mesh.vertices[cell], evaluator), dg.Faces(mesh, evaluator)
    mass = nbb.MeshMass(degree, cell, weight=geometry.jacobians, npoints=degree + 2)
    a = VELOCITY[: DIMS[cell]]
    velocity = np.einsum("erxq,x->erq", geometry.metrics, a)  # in reference coordinates
    outflow = np.einsum("exq,x->eq", geometry.normals, a)
    boundary_points = geometry.face_points[faces.boundary]

    def residual(c, t):
        """∫ u a·∇B − ∮ u a·n B, with u on a face taken from upwind."""
        inner = evaluator.face_values(c[:, evaluator.face_dofs])
        outer = evaluator.face_values(faces.outer(c))
        outer[faces.boundary] = exact(boundary_points, t)
        volume = evaluator.gradient_moments(velocity * evaluator.values(c)[:, None])
        return volume - evaluator.face_moments(outflow * np.where(outflow > 0, inner, outer))

    c = mass.solve(evaluator.moments(geometry.jacobians * exact(geometry.points)))
    speed = (np.abs(velocity).sum(axis=1) / geometry.jacobians).max()
    nsteps = int(FINAL_TIME * (degree + 1) ** 2 * speed) + 1
    dt = FINAL_TIME / nsteps
    for step in trange(nsteps, delay=1, leave=False, disable=None):  # classical Runge–Kutta
        start, b = c, residual(c, step * dt)
        c = mass.update(b, dt / 6, start)
        for ahead, share in [(1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)]:
            b = residual(mass.update(b, ahead * dt, start), (step + ahead) * dt)
            mass.update(b, share * dt, c, out=c)

    difference = evaluator.values(c) - exact(geometry.points, FINAL_TIME)
    error = np.sqrt(np.sum(geometry.jacobians * difference**2 @ evaluator.weights))
    return mesh, c, error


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
        mesh, u, error = simulate(options.cell, options.degree, divisions // coarsening)
        order = dim * np.log(errors[-1] / error) / np.log(len(u) / counts[-1]) if level else None
        counts.append(len(u))
        errors.append(error)
        print(f"{len(u):8d}   {error:9.2e}   {f'{order:.2f}' if level else '-':>5}")

    x, y = np.meshgrid(*[np.linspace(0, 1, 100)] * 2)
    values = mesh.sample(u, np.stack([x, y, 0 * x][:dim], axis=-1))
    plt.colorbar(plt.contourf(x, y, values, 20), label="u")
    title = f"t = {FINAL_TIME}" + ", z = 0" * (dim == 3)
    plt.gca().set(aspect="equal", xlabel="x", ylabel="y", title=title)
    plt.savefig(options.plot)
    print(f"Saved {options.plot}")


if __name__ == "__main__":
    main()
