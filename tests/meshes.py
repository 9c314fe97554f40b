"""Unfriendly meshes, and dense references."""

import functools
import itertools

import numpy as np
from exact import DIMS

import numba_bernstein as nbb


def ndofs(degree, cell):
    return len(nbb.multi_indices(degree, cell))


def lattice(degree, cell):
    """The equispaced points, ``(ndofs, dim)``."""
    indices = nbb.multi_indices(degree, cell)
    return indices[:, -DIMS[cell] :] / degree


def bent(cell, degree=2, count=5, seed=0):
    """Control points of distorted copies of the reference cell, of both orientations."""
    points = lattice(degree, cell)
    noise = np.random.default_rng(seed).uniform(-0.1, 0.1, (count, *points.shape)) / degree
    vertices = points + noise
    vertices[::2, :, 0] *= -1.5
    return vertices + 2


def slopes(vertices, degree, points, cell):
    """``[element, point, x, r] = ∂x / ∂ξ_r``."""
    return np.einsum("enx,qnr->eqxr", vertices, nbb.basis(degree, points, cell, gradient=True))


@functools.cache
def symmetries(cell):
    """Every order of the corners that describes the same element."""
    corners = lattice(1, cell)
    if cell == "hexahedron":
        turns = itertools.product(itertools.permutations(range(3)), np.ndindex(2, 2, 2))
        return [np.abs(corners[:, axes] - flips).astype(int) @ [4, 2, 1] for axes, flips in turns]
    affine = np.column_stack([corners, np.ones(len(corners))])
    residual = np.eye(len(corners)) - affine @ np.linalg.pinv(affine)
    orders = map(np.array, itertools.permutations(range(len(corners))))
    return [order for order in orders if np.allclose(residual @ corners[order], 0)]


def box(cell, divisions=3, periodic=False):
    """`unfriendly` as plain arrays. Periodic, its opposite corners have one number."""
    mesh = unfriendly(cell, divisions, periodic=False)
    places = (mesh.vertices[cell] * divisions).round().astype(int)
    wrapped = np.ravel_multi_index(tuple(places.T), (divisions,) * DIMS[cell], mode="wrap").T
    return wrapped if periodic else mesh.corners[cell], mesh.vertices[cell]


def wavy(points):
    """A smooth bend that is the same on opposite sides of the unit box, and leaves those flat."""
    x = points if points.ndim == 3 else points[..., None]
    bent = x + 0.04 * np.sin(2 * np.pi * x) * (1 + np.cos(2 * np.pi * np.roll(x, 1, axis=-1))) / 2
    return bent.reshape(points.shape)


def unfriendly(cell, counts=3, degree=1, periodic=True, seed=0):
    """The unit box with its elements and their corners shuffled, and so of both orientations.

    "mixed" joins triangles and quadrilaterals, and "mixed3" all the cells of three dimensions. From
    the ``degree`` 2 on it is curved.
    """
    dim = {"mixed": 2, "mixed3": 3}.get(cell) or DIMS[cell]
    generator, counts = np.random.default_rng(seed), np.broadcast_to(counts, dim)
    kinds = {
        "mixed": ["triangle", "quadrilateral"],
        "mixed3": ["hexahedron", "prism", "tetrahedron"],
    }
    places = {}
    for kind in kinds.get(cell, [cell]):
        own = (nbb.dg.Mesh.box(kind, counts).vertices[kind] * counts).round().astype(int)
        places[kind] = own[_belongs(cell, kind, own)]
    if cell == "mixed3":
        places = _with_tetrahedra(places, counts)
    numbers, corners = generator.permutation(np.prod(2 * counts + 2)), {}
    for kind, own in places.items():
        orders = generator.choice(symmetries(kind), len(own))
        places[kind] = generator.permutation(np.take_along_axis(own, orders[..., None], axis=1))
        doubled = (2 * places[kind]).round().astype(int)
        corners[kind] = numbers[np.ravel_multi_index(tuple(doubled.T), 2 * counts + 2).T]
    boundaries = {
        f"{x}{end}": [
            list(row[on])
            for kind in places
            for row, on in zip(corners[kind], places[kind][..., axis] == level, strict=True)
            if on.sum() >= dim
        ]
        for axis, x in enumerate("xyz"[:dim])
        for end, level in (("min", 0), ("max", counts[axis]))
    }
    mesh = nbb.dg.Mesh(
        corners, {k: own / counts for k, own in places.items()}, boundaries=boundaries
    )
    mesh = mesh.mapped(wavy, degree) if degree > 1 else mesh
    glued = "xyz"[:dim] if periodic and cell != "mixed3" else ""  # that one is no box
    return mesh.periodic(*((f"{x}min", f"{x}max") for x in glued))


def _belongs(mesh, kind, places):
    odd = places[..., :2].min(axis=1).sum(axis=1) % 2 == 1
    if mesh == "mixed":
        return odd == (kind == "triangle")
    if mesh == "mixed3":
        return (odd == (kind == "prism")) & (kind != "tetrahedron")
    return np.ones(len(places), bool)


def _with_tetrahedra(places, counts):
    """One on the top of each prism of the highest layer."""
    tops = places["prism"][places["prism"][:, 1, 2] == counts[2], 1::2]
    tips = tops[:, :1] + [0, 0, 0.5]
    return places | {"tetrahedron": np.concatenate([tops, tips], axis=1)}
