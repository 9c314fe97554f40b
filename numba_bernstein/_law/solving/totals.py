"""The integrals of combinations of fields, which a rough solve would let drift.

Each is a row, whose product with a vector of modes is that total. All calls are collective.
"""

from collections.abc import Callable

import numpy as np

from ..._types import EPSILON, Floats
from .krylov import Operator
from .modes import Modes

NEGLIGIBLE = 512 * EPSILON
"""The part of its gross change below which a total's net change is the rounding of a solve with M.
"""


def neutral(modes: Modes, changes: list[Floats], summed: Operator) -> Floats:
    """The totals that none of these changes moves. There must be more changes than fields."""
    totals = modes.integrals()
    with np.errstate(all="ignore"):
        net, gross = summed(np.array([changes @ totals.T, np.abs(changes) @ abs(totals.T)]))
        gross = np.where(gross.max(axis=0) > 0, gross.max(axis=0), summed(abs(totals).sum(axis=1)))
        _, sizes, weights = np.linalg.svd(np.nan_to_num(net / gross, nan=1.0))
    weights = weights[sizes < NEGLIGIBLE]
    weights[abs(weights) < EPSILON**0.5] = 0  # so that no other field's rounding comes in
    rows = (weights / gross) @ totals
    return rows / summed(abs(rows).sum(axis=1))[:, None]


def keeping(
    totals: Floats, solve: Operator, summed: Operator
) -> Callable[[Floats, Floats], Floats]:
    """A function that gives a vector the totals that are wanted, along the solves of uniform rates.

    Where a conserved total makes the matrix singular, those are its null vectors. So what rounding
    adds along them goes too.
    """
    directions = np.array([solve(row) for row in totals])
    directions /= summed(abs(directions).sum(axis=1))[:, None]
    directions = np.linalg.pinv(summed(directions @ totals.T), EPSILON**2) @ directions
    return lambda x, wanted: x + (wanted - summed(totals @ x)) @ directions
