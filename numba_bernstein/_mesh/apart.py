"""Faces that are neighbours by their corners' numbers, but lie in different places."""

import numpy as np

from .._types import Array, Floats, Indices
from .topology import MOST_FACES, Topology

_GAP = 1e-4
"""The part of an element's size by which two faces in one place may miss, as for a law's
normals."""


def pairs_apart(
    topology: Topology, corners: dict[str, Array], points: dict[str, Floats]
) -> Indices:
    """The two faces of each such pair, ``(2, pairs)``. ``points`` are those of the corners."""
    numbers = np.concatenate([own.ravel() for own in corners.values()])
    if not 0 <= numbers.min(initial=0) <= numbers.max(initial=0) < len(numbers):
        numbers = np.unique(numbers, return_inverse=True)[1]
    places = np.concatenate([own.reshape(-1, own.shape[2]) for own in points.values()])
    sizes = {cell: np.abs(own[:, -1] - own[:, 0]).max(axis=1) for cell, own in points.items()}
    gaps = _GAP * np.concatenate([sizes[cell].repeat(own.shape[1]) for cell, own in points.items()])
    # Most meshes have each number in one place, which is much quicker to see.
    pairs, by_number = [np.empty((2, 0), np.intp)], np.empty(len(numbers))
    split = np.zeros(len(numbers), bool)
    for x in places.T:
        by_number[numbers] = x
        split[numbers[np.abs(by_number[numbers] - x) > gaps]] = True
    if not split.any():
        return pairs[0]
    starts = np.cumsum([own.size for own in corners.values()])[:-1]
    marks = zip(np.split(split[numbers], starts), corners.values(), strict=True)
    suspect = np.concatenate([own.reshape(like.shape).any(axis=1) for own, like in marks])
    faces = np.flatnonzero((topology.neighbours >= 0) & suspect[topology.neighbours])
    for size, own in topology.by_size(faces).items():
        across = topology.neighbours[own]
        pair = np.array([own, topology.flat(across, topology.facing[own] % MOST_FACES)])
        here, there = (topology.at_corners(points, side, size).mean(axis=1) for side in pair)
        gap = _GAP * np.concatenate(list(sizes.values()))[across]
        pairs.append(pair[:, (np.abs(here - there).max(axis=1) > gap) & (pair[0] < pair[1])])
    return np.hstack(pairs)
