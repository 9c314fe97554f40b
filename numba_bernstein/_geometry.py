"""Elements given by their corners: the degree-1 polynomials that map the reference cell."""

from typing import Any

import numpy as np

from . import _checks
from ._cells import Cell
from ._types import SMALLEST, Floats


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
        matrices = np.einsum("eci,qcj->eqij", edges, gradients, optimize=not affine)
        jacobians = _determinants(matrices)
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


def _determinants(matrices: Floats) -> Floats:
    """By cofactors: LAPACK is slow on millions of tiny matrices."""
    size = matrices.shape[-1]
    if size == 1:
        return matrices[..., 0, 0]
    minors = (np.delete(matrices[..., 1:, :], j, axis=-1) for j in range(size))
    terms = [(-1) ** j * matrices[..., 0, j] * _determinants(m) for j, m in enumerate(minors)]
    return np.sum(terms, axis=0)
