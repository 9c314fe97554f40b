"""Small meshes and dense references for the tests, made with NumPy and `nbb.basis` alone."""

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


def box(cell, divisions=3, periodic=False, seed=0):
    """The unit box, with corners numbered and turned at random: their numbers and their places."""
    dim, generator = DIMS[cell], np.random.default_rng(seed)
    pieces = [lattice(1, cell)]
    if cell in ("triangle", "tetrahedron"):
        paths = itertools.permutations(np.eye(dim))
        pieces = [np.cumsum([np.zeros(dim), *path], axis=0) for path in paths]
    if cell == "prism":
        pieces.append(np.abs(pieces[0] - [1, 1, 0]))
    origins = np.array(list(np.ndindex((divisions,) * dim)))
    places = (origins[:, None, None] + pieces).reshape(-1, len(pieces[0]), dim).astype(int)
    orders = generator.choice(symmetries(cell), len(places))
    places = np.take_along_axis(places, orders[..., None], axis=1)
    shape = (divisions + (not periodic),) * dim
    numbers = np.ravel_multi_index(tuple(places.T), shape, mode="wrap").T
    return generator.permutation(np.prod(shape))[numbers], places / divisions
