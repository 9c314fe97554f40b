"""The operator from values at points to coefficients."""

import functools
import hashlib
import math

import numpy as np

from .._compiler.engine.operator import Operator, PlanOperator, remembered
from .._compiler.tuning import COMPILE_FROM
from .._math.cells.space import Space
from .._math.operators import interpolation

_MOST_SCATTERED = 1024
"""Points that are no product, and are eliminated as one dense matrix."""
_MOST_COMPILED = 256
_PATIENCE = 3
"""Calls with the same points, after which they look like staying, and are compiled."""


@remembered
def interpolation_operator(space: Space, key: bytes | None) -> Operator:
    points = space.lattice() if key is None else np.frombuffer(key).reshape(-1, space.dim)
    factors = interpolation.factored_points(space, points)
    largest = max(len(part) for _, part in factors)
    if largest > _MOST_SCATTERED:
        raise ValueError(f"more than {_MOST_SCATTERED} points must be a product, in C order")
    if key is not None and any(interpolation.is_singular(*factor) for factor in factors):
        raise ValueError(
            f"points do not determine a polynomial of degree {space.degrees[0]}: to working "
            "precision one vanishes at them all, as when two coincide or too many lie on a line"
        )
    name = f"{space.name}_through_{hashlib.sha256(key or b'').hexdigest()[:24]}"
    plan = functools.partial(interpolation.interpolation_plan, factors)
    worthwhile = COMPILE_FROM if largest <= _MOST_COMPILED else math.inf
    return PlanOperator(
        space.ndofs,
        space.ndofs,
        name,
        plan,
        worthwhile,
        bespoke=bool(key),
        patience=_PATIENCE * bool(key),
    )
