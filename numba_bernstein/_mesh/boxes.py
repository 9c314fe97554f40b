"""A tree of boxes round a mesh's elements. Those of thin elements are turned to lie along them.

A box is a matrix: a row for each of its axes, which holds that vector, and then the least and
the greatest product of a point with it. An element's *hull* is a box whose axes are its normals.
"""

import numpy as np

from .._jit import for_work, jit
from .._math.cells.space import Space
from .._math.operators.mapping import determinant
from .._types import EPSILON, Array, Floats, Indices
from .vertices import Elements

_LOOSE = 8
"""An upright box is kept up to so many times the volume that its element's edges span. That of an
element with a fair shape is less, and the nodes of the tree fit best if all their boxes agree."""
_LOW, _HIGH = -2, -1


class BoxTree:
    """Node k has the children 2k and 2k + 1. Each level halves the elements of the one above."""

    def __init__(self, own: Elements, low: Floats, high: Floats, slack: Floats) -> None:
        """``low`` and ``high`` bound the control points. A point may miss by ``slack``."""
        (count, size), space = low.shape, own.space
        self._own, self._slack, self._origin = own, slack, low[0].astype(float)
        adjacent = space.corner_dofs()[space.with_degree(1).basis(np.eye(space.dim)).argmax(axis=1)]
        sides = np.sort(high - low, axis=1).astype(float)
        self._edges = (own.nodes[:, adjacent] - own.nodes[:, :1]) / sides[:, -1:, None]
        upright = (sides[:, -space.dim :] / sides[:, -1:]).prod(axis=1)
        edges = self._edges.transpose(1, 2, 0).copy()
        spanned = determinant([[(a * b).sum(axis=0) for a in edges] for b in edges])
        turned = upright**2 > _LOOSE**2 * spanned
        thin = np.flatnonzero(turned)
        leaves = np.empty((count, size, size + 2))
        leaves[..., :size] = np.eye(size)
        leaves[..., _LOW] = low - self._origin - slack[:, None]
        leaves[..., _HIGH] = high - self._origin + slack[:, None]
        leaves[thin] = self._bounded(thin, _frames(self._edges[thin]))
        nnormals = len(_face_directions(space))
        self._hulls, self._has_hull = np.empty((count, nnormals, size + 2)), np.zeros(count, bool)
        depth = (count - 1).bit_length()
        self._boxes = np.empty((2 << depth, size, size + 2))
        self._order = np.arange(count, dtype=np.intp)
        for_work(_build, 4 * count * depth)(leaves, turned, self._order, self._boxes, depth)

    def holding(self, points: Floats) -> tuple[Indices, Indices]:
        """Pairs of a point and an element that may hold it."""
        points, room, count = points - self._origin, 8 * len(points), len(self._order)
        search = for_work(_search, 4 * len(points) * count.bit_length())
        while True:
            pairs = np.empty((2, room), np.intp)
            found = search(self._boxes, count, points, pairs)
            if found <= room:
                break
            room = found
        near, elements = pairs[0, :found], self._order[pairs[1, :found]]
        if len(new := np.unique(elements[~self._has_hull[elements]])):
            self._hulls[new] = self._bounded(new, _normals(self._own.space, self._edges[new]))
            self._has_hull[new] = True
        hulls = self._hulls[elements]
        along = np.einsum("prx,px->pr", hulls[..., :_LOW], points[near])
        holds = ((hulls[..., _LOW] <= along) & (along <= hulls[..., _HIGH])).all(axis=1)
        return near[holds], elements[holds]

    def _bounded(self, elements: Indices, axes: Floats) -> Floats:
        """The boxes with these axes. Whatever those are, each holds its element."""
        nodes = self._own.nodes[elements] - self._origin
        along = (nodes @ axes.swapaxes(1, 2)).swapaxes(0, 1).copy()
        margins = self._slack[elements, None] * np.abs(axes).sum(axis=2)  # for each coordinate
        return np.dstack([axes, along.min(axis=0) - margins, along.max(axis=0) + margins])


def _face_directions(space: Space) -> Floats:
    """The normals of the reference cell, but for their lengths and signs."""
    slanted = [part.sum(axis=1) for part in space.split(np.eye(space.dim)) if part.shape[1] > 1]
    return np.vstack([np.eye(space.dim), *slanted])


def _normals(space: Space, edges: Floats) -> Floats:
    """The normals to the faces of the affine element that has these edges at a corner."""
    lengths = np.linalg.norm(edges, axis=2, keepdims=True) + 1e-150
    units = edges / lengths
    gram = units @ units.swapaxes(1, 2) + 16 * EPSILON * np.eye(space.dim)
    gradients = np.linalg.solve(gram, units) * (lengths.min(axis=1, keepdims=True) / lengths)
    return _face_directions(space) @ gradients


def _frames(edges: Floats) -> Floats:
    """Orthonormal axes, ``(elements, axes, coordinates)``, the first along the longest edge."""
    by_length = np.argsort(-np.square(edges).sum(axis=2), axis=1)
    columns = np.take_along_axis(edges, by_length[..., None], 1).swapaxes(1, 2)
    return np.linalg.qr(columns, "complete")[0].swapaxes(1, 2)


@jit
def _build(leaves: Floats, turned: Array, order: Indices, boxes: Floats, depth: int) -> None:
    """A node takes the axes of its middle element. It is cut where the centres spread the most."""
    count, size = leaves.shape[:2]
    keys = np.empty((size, count))
    for level in range(depth + 1):
        for place in range(1 << level):
            box = boxes[(1 << level) + place]
            first, stop = place * count >> level, (place + 1) * count >> level
            widest, cut, model = -1.0, 0, order[(first + stop) // 2]
            for axis in range(size):
                for x in range(size):
                    box[axis, x] = leaves[model, axis, x]
                low, high, least, most = np.inf, -np.inf, np.inf, -np.inf
                for k in range(first, stop):
                    e, centre, radius = order[k], 0.0, 0.0
                    alike = not (turned[e] or turned[model])  # then one term is all that counts
                    for own in range(axis if alike else 0, axis + 1 if alike else size):
                        cosine = 1.0 if alike else 0.0
                        for x in range(0 if alike else size):
                            cosine += box[axis, x] * leaves[e, own, x]
                        lower, upper = leaves[e, own, size], leaves[e, own, size + 1]
                        centre += cosine * (upper + lower) / 2
                        radius += abs(cosine) * (upper - lower) / 2
                    low, high = min(low, centre - radius), max(high, centre + radius)
                    keys[axis, k], least, most = centre, min(least, centre), max(most, centre)
                rounding = 2.0**-48 * max(-low, high)
                box[axis, _LOW], box[axis, _HIGH] = low - rounding, high + rounding
                if most - least > widest:
                    widest, cut = most - least, axis

            # Hoare's selection, which puts the lesser half of the keys first.
            key, middle, last = keys[cut], (2 * place + 1) * count >> level + 1, stop - 1
            while first < last:
                pivot, i, j = key[middle], first, last
                while i <= j:
                    while key[i] < pivot:
                        i += 1
                    while pivot < key[j]:
                        j -= 1
                    if i <= j:
                        key[i], key[j], order[i], order[j] = key[j], key[i], order[j], order[i]
                        i, j = i + 1, j - 1
                first, last = i if j < middle else first, j if middle < i else last


@jit
def _search(boxes: Floats, count: int, points: Floats, pairs: Indices) -> int:
    """Write as many pairs of a point and a leaf's place as there is room for. Count them all."""
    nleaves, size, found = len(boxes) // 2, points.shape[1], 0
    for point in range(len(points)):
        node = 1
        while node:
            inside = True
            for axis in range(size):
                along = 0.0
                for x in range(size):
                    along += boxes[node, axis, x] * points[point, x]
                inside &= boxes[node, axis, _LOW] <= along <= boxes[node, axis, _HIGH]
            if inside and node < nleaves:
                node *= 2
                continue
            if inside:
                if found < pairs.shape[1]:
                    pairs[0, found], pairs[1, found] = point, (node - nleaves) * count // nleaves
                found += 1
            while node & 1:
                node >>= 1
            node += node > 0
    return found
