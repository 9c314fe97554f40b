"""Elements given by their corners: the degree-1 polynomials that map the reference cell."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import SMALLEST, Floats
from .cells import Cell


def corners(vertices: Any, cell: Cell) -> Floats:
    """``vertices``, checked, as ``(elements, corners, dim)``."""
    array = _checks.real_numbers(vertices, "vertices")
    expected = (2,) if cell.dim == 1 else (cell.space(1).ndofs, cell.dim)
    if array.shape[1:] != expected:
        raise ValueError(
            f"vertices on the {cell.name} must have shape "
            f"(elements, {', '.join(map(str, expected))}), got {array.shape}"
        )
    return array.reshape(len(array), expected[0], cell.dim)


def map_points(vertices: Floats, points: Floats, cell: Cell, first: int) -> tuple[Floats, Floats]:
    """Each element's image of ``points``, and its jacobians there: one column if constant.

    ``first`` is the number of the first of these elements, for the error message.
    """
    linear, vertices = cell.space(1), vertices.astype(float)
    affine = linear.ndofs == cell.dim + 1
    gradients = linear.gradients(points[:1] if affine else points)
    with np.errstate(invalid="ignore"):
        edges = vertices - vertices[:, :1]  # so that far from the origin nothing more cancels
        matrices = np.einsum("eci,qcj->ijeq", edges, gradients, optimize=not affine)
        jacobians = _determinants([list(row) for row in matrices])
        jacobians = jacobians * np.sign(jacobians[:, :1])
    valid = ((jacobians >= SMALLEST) & np.isfinite(jacobians)).all(axis=1)
    if not valid.all():
        index = int(np.argmin(valid))
        advice = "" if affine else ". List the corners in C order: (0, 0), (0, 1), (1, 0), (1, 1)"
        raise ValueError(
            f"vertices must give finite elements that are neither flat nor folded, got "
            f"vertices[{first + index}] = {vertices[index].squeeze().tolist()}{advice}"
        )
    return vertices[:, :1] + linear.basis(points) @ edges, jacobians


def _determinants(rows: list[list[Floats]]) -> Floats:
    """Up to 3 × 3, with an array for each entry: LAPACK is slow on millions of tiny matrices."""
    top, *others = rows
    if not others:
        return top[0]
    minors = ([row[:j] + row[j + 1 :] for row in others] for j in range(len(top)))
    terms = [entry * _determinants(minor) for entry, minor in zip(top, minors, strict=True)]
    return sum(terms[2:], terms[0] - terms[1])
