"""The argument ``weight`` of `MeshMass`: checked, and prepared a block of elements at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._compiler.engine.packing import Packed, elements_within
from .._math.cells.rules import ProductRule, SpaceAtPoints
from .._math.operators.weighted import WeightedMass
from .._types import EPSILON, SMALLEST, Array, Floats

_BLOCK = 2**17
"""Numbers in the temporary arrays of a block, unless it has so few elements as can be."""


def checked(weight: Any, at: SpaceAtPoints) -> Array:
    """``(elements, points)``, or ``(elements, 1)`` if its strides make it constant on each."""
    array = _checks.real_numbers(weight, "weight")
    if array.ndim != 2 or array.shape[1] not in (1, at.npoints):
        raise ValueError(
            f"weight must have shape (elements, {at.npoints}), with a value for each point of the "
            f"rule, got shape {array.shape}. The rule is chosen by npoints or by rule"
        )
    return array[:, :1] if array.size and array.strides[1] == 0 else array


def check_rule(weighted: WeightedMass, degree: Any) -> None:
    at = weighted.at
    if isinstance(at, ProductRule):
        if any(count <= factor.degree for factor, count in at.space.each(at.counts)):
            counts = at.counts[0] if len(set(at.counts)) == 1 else at.counts
            raise ValueError(
                f"the rule is too short for the degree {degree}: npoints must exceed it, or no "
                f"element's matrix is positive definite. Got npoints={counts}"
            )
    elif not _are_definite(weighted, at.signs[None])[0]:
        raise ValueError(
            f"the rule is too short for the degree {degree}, or its negative weights too large: "
            f"with its {at.npoints} points, even the reference cell's matrix of {at.space.ndofs} "
            "rows is not positive definite"
        )


def prepare(weighted: WeightedMass, weight: Array, method: str) -> tuple[Packed, Packed]:
    """The data of `apply`, and those of the solve."""
    at, count = weighted.at, len(weight)
    weights = solving = Packed.empty(count, at.npoints)
    make: Callable[[Floats], Floats] | None = None
    if method != "iterative":
        solving = Packed.empty(count, weighted.plans()[method][1])
        make = weighted.factored_data if method == "factored" else weighted.adjusted_data
    size = at.npoints * (at.space.ndofs if method == "factored" else 1)
    step = elements_within(_BLOCK, size)
    for first in range(0, count, step):
        block = np.broadcast_to(
            weight[first : first + step], (min(step, count - first), at.npoints)
        )
        rows = np.multiply(block, at.signs, dtype=float, order="C")
        _check_block(weighted, block, rows, first, may_vanish=method != "adjusted")
        weights.write(first, rows)
        if make:
            with np.errstate(all="ignore"):
                solving.write(first, _made(make, rows, first))
    return weights, solving


def _check_block(
    weighted: WeightedMass, block: Array, rows: Floats, first: int, may_vanish: bool
) -> None:
    if rows.min() >= SMALLEST and rows.max() < np.inf and weighted.at.signs.min() > 0:
        return
    values = block.astype(float)
    invalid = ~(np.isfinite(values) & ((values >= SMALLEST) | (values == 0) & may_vanish))
    if invalid.any():
        element, point = np.unravel_index(np.argmax(invalid), invalid.shape)
        wanted = "positive or zero" if may_vanish else "positive for method='adjusted'"
        raise ValueError(
            f"weight must be finite, not subnormal, and {wanted}, got weight[{first + element}, "
            f"{point}] = {values[element, point]} in element {first + element}"
        )
    # With positive terms alone, a matrix is definite if the reference cell's is.
    suspects = np.flatnonzero(rows.min(axis=1) <= 0)
    step = max(1, _BLOCK // (rows.shape[1] * weighted.at.space.ndofs))
    for first_suspect in range(0, len(suspects), step):
        part = suspects[first_suspect : first_suspect + step]
        if step == 1 and _few_vanish(weighted, rows[part[0]]):  # its matrix is costly
            continue
        if not (definite := _are_definite(weighted, rows[part])).all():
            element = part[np.argmin(definite)]
            cause = "its weight vanishes at too many points"
            if rows[element].min() < 0:
                cause = "its weight is too large where the rule's weights are negative"
            raise _not_definite(first + element, cause)


def _few_vanish(weighted: WeightedMass, row: Floats) -> bool:
    """Whether the other points of a Gauss rule hold at least half of every polynomial's norm."""
    return (
        isinstance(weighted.at, ProductRule) and weighted.leverage(np.flatnonzero(row == 0)) < 0.5
    )


def _are_definite(weighted: WeightedMass, rows: Floats) -> Array:
    scales = np.abs(rows).max(axis=1, keepdims=True, initial=SMALLEST)
    eigenvalues = np.linalg.eigvalsh(weighted.matrices(rows / scales))
    return eigenvalues[:, 0] > 16 * EPSILON * eigenvalues.shape[1] * np.abs(eigenvalues).max(axis=1)


def _made(make: Callable[[Floats], Floats], rows: Floats, first: int) -> Floats:
    """``make(rows)``, or the error of the first element for which that fails."""
    try:
        if np.isfinite(data := make(rows)).all():
            return data
    except np.linalg.LinAlgError:
        pass
    if len(rows) == 1:
        raise _not_definite(first, "its weight is too uneven, or too extreme, for float64")
    return np.vstack([_made(make, rows[i : i + 1], first + i) for i in range(len(rows))])


def _not_definite(element: Any, cause: str) -> ValueError:
    return ValueError(f"the mass matrix of element {element} is not positive definite: {cause}")
