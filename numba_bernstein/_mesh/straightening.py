"""Meshes of parallelograms or parallelepipeds that a generator has left a hair out of shape.

As they are, their jacobians vary, and a law would read its geometry at every point. Making each
element affine on its own would leave neighbours with different faces, and lose a uniform flow. So
all edges that are opposite each other, through any chain of elements, take their mean.
"""

import itertools

import numpy as np

from .._locks import imported
from .._types import Array, Indices
from .vertices import Elements

_TOLERANCE = 1e-10
"""The part of its length by which an edge may change."""


def straightened(corners: Array, own: Elements) -> Elements:
    """The affine elements of a mesh of one tensor cell.

    Any other, or one that is further out of shape, is kept.
    """
    space = own.space
    if not space.is_tensor or space.dim == 1 or max(space.degrees) > 1 or not len(corners):
        return own
    starts, ends = _edges(space.dim)
    # The axes are (elements, dim, parallel edges, coordinates).
    edges = own.nodes[:, ends] - own.nodes[:, starts]
    slack = _TOLERANCE * np.abs(edges).max(axis=3, keepdims=True)
    if (np.abs(edges - edges[:, :, :1]) > slack).any() or not own.true_degrees().any():
        return own
    chains = _chains(corners, starts, ends)
    means = edges.mean(axis=2)
    both_ways = np.stack([means, -means]).reshape(chains.size, -1)
    # From one member of each chain, so that the sum rounds next to nothing.
    samples = both_ways[np.unique(chains, return_index=True)[1]]
    offsets = np.zeros_like(samples)
    np.add.at(offsets, chains.ravel(), both_ways - samples[chains.ravel()])
    vectors = (samples + offsets / np.bincount(chains.ravel())[:, None])[chains[0]]
    if (np.abs(edges - vectors[:, :, None]) > slack).any():
        return own
    return Elements(
        space, own.nodes.mean(axis=1, keepdims=True) + (space.lattice() - 0.5) @ vectors
    )


def _edges(dim: int) -> tuple[Indices, Indices]:
    """The corners ``(dim, parallel edges)`` at which the edges of each direction start, and end."""
    numbers = np.arange(2**dim).reshape([2] * dim)
    starts, ends = ([numbers.take(end, axis).ravel() for axis in range(dim)] for end in (0, 1))
    return np.array(starts), np.array(ends)


def _chains(corners: Array, starts: Indices, ends: Indices) -> Indices:
    """A number for each direction of each element, and for its reverse: ``(2, elements, dim)``."""
    numbers = np.unique(corners, return_inverse=True)[1].reshape(corners.shape)
    pairs = itertools.permutations([numbers[:, starts], numbers[:, ends]])
    keys = np.array([first * (numbers.max() + 1) + second for first, second in pairs])
    edges = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    firsts = np.broadcast_to(edges[..., :1], edges.shape)
    links = np.ones(edges.size), (firsts.ravel(), edges.ravel())
    graph = imported("scipy.sparse").coo_matrix(links, shape=(edges.max() + 1,) * 2)
    return imported("scipy.sparse.csgraph").connected_components(graph, directed=False)[1][
        edges[..., 0]
    ]
