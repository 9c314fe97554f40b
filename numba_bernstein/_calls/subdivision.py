"""The operators between a cell and its children, and the axis that counts those."""

import functools
import math
from typing import Any

import numpy as np

from .. import _checks
from .._compiler.engine.operator import Operator, PlanOperator, RowOperator, remembered
from .._compiler.tuning import COMPILE_FROM
from .._math.cells.space import Space
from .._math.operators import subdivision
from .._types import Array
from .batches import transform

_MOST_COMPILED = 256
"""Coefficients of one factor. Beyond, a plan takes too long to compile for what it saves."""


@remembered
def operator(space: Space, at: float, finer: bool) -> Operator:
    sizes = space.ndofs, 2**space.dim * space.ndofs
    large = max(factor.ndofs for factor in space.factors) > _MOST_COMPILED
    if finer and large and len(space.factors) == 1:
        matrix = subdivision.restrictions(space.factors[0], at).reshape(sizes[::-1])
        return RowOperator(*sizes, lambda rows: rows @ matrix.T)
    build = subdivision.subdivision_plan if finer else subdivision.coarsening_plan
    return PlanOperator(
        sizes[not finer],
        sizes[finer],
        f"{space.name}_{build.__name__}_{np.float64(at).view(np.uint64)}",
        functools.partial(build, space, at),
        math.inf if large else COMPILE_FROM,
        bespoke=at != 0.5,
    )


def subdivided(c: Array, axis: int, space: Space, at: float, out: Any) -> Array:
    before, after = c.shape[:axis], c.shape[axis + 1 :]
    shape = (*before, 2**space.dim, space.ndofs, *after)
    merged = (*before, 2**space.dim * space.ndofs, *after)
    if out is None:
        return transform(operator(space, at, True), c, "c", axis).reshape(shape)
    target = _checks.output(out, shape, _checks.result_dtype(c))
    if target.flags.c_contiguous:
        transform(operator(space, at, True), c, "c", axis, target.reshape(merged))
    else:
        target[...] = subdivided(c, axis, space, at, None)
    return out


def coarsened(c: Array, axis: int, space: Space, at: float, out: Any) -> Array:
    """``axis`` is that of the coefficients, and the children are just before it."""
    merged = (*c.shape[: axis - 1], 2**space.dim * space.ndofs, *c.shape[axis + 1 :])
    return transform(operator(space, at, False), c.reshape(merged), "c", axis - 1, out)
