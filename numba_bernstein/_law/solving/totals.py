"""The integrals of combinations of fields, which a rough solve would let drift.

Each is a row, whose product with a vector of modes is that total. All calls are collective.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiler.plan import Formula
from ..._locks import imported
from ..._types import EPSILON, SMALLEST, Floats
from ..functions.inputs import Input, Number
from .krylov import Operator
from .modes import Modes

NEGLIGIBLE = 512 * EPSILON
"""The part of its gross change below which a total's net change is the rounding of a solve with M.
"""
_SAMPLES = 64
"""States for each field, at which the source is tried."""


class Neutral(NamedTuple):
    """The totals that J keeps. The source cannot change the first ones in any state."""

    rows: Floats
    nsure: int


def kept_by(source: Formula, numbers: list[float]) -> Floats:
    """Rows of weights, with which the source's fields sum to 0 in any state.

    J would show a slow reaction beside fast diffusion in few digits, and a double root in none.
    """
    generator, count = np.random.default_rng(0), _SAMPLES * len(source.results)

    def value_of(label: Input) -> Any:
        if isinstance(label, Number):
            return numbers[label.index]
        # Zeros leave a slow reaction alone in some samples.
        return 10 ** generator.uniform(-6, 6, count) * (generator.uniform(size=count) < 0.7)

    table = source.table(value_of, count).T
    table = table[np.isfinite(table).all(axis=1)]
    if not len(table):
        return table
    table /= abs(table).max(axis=1, keepdims=True) + SMALLEST
    units = np.where(table.any(axis=0), abs(table).max(axis=0), 1.0)
    table /= units
    table /= abs(table).max(axis=1, keepdims=True) + SMALLEST
    weights = imported("scipy.linalg").null_space(table, NEGLIGIBLE).T
    return np.where(abs(weights) > NEGLIGIBLE, weights, 0.0) / units


def neutral(modes: Modes, changes: list[Floats], likely: Floats, summed: Operator) -> Neutral:
    """The totals that none of these changes moves. There must be more changes than fields.

    As far as they can be, they are combinations of the ``likely`` weights, and as accurate.
    """
    totals = modes.integrals()
    with np.errstate(all="ignore"):
        net, gross = summed(np.array([changes @ totals.T, np.abs(changes) @ abs(totals.T)]))
        gross = np.where(gross.max(axis=0) > 0, gross.max(axis=0), summed(abs(totals).sum(axis=1)))
        net = np.nan_to_num(net / gross, nan=1.0)

    def among(weights: Floats) -> Floats:
        _, sizes, combinations = np.linalg.svd(net @ weights.T)
        return combinations[sizes < NEGLIGIBLE] @ weights

    weights = among(np.eye(len(totals)))
    weights[abs(weights) < EPSILON**0.5] = 0  # so that no other field's rounding comes in
    sure = weights if len(likely) == len(totals) else weights[:0]
    if 0 < len(likely) < len(totals):
        likely = likely * (modes.scales * gross / (modes.scales * gross).max())
        directions, sizes, _ = np.linalg.svd(likely, full_matrices=False)
        sure = among((directions / (sizes + SMALLEST)).T[sizes > EPSILON * sizes[0]] @ likely)
        others = np.linalg.svd(weights - weights @ sure.T @ sure)[2]
        weights = np.vstack([sure, others[: max(len(weights) - len(sure), 0)]])
    rows = (weights / gross) @ totals
    return Neutral(rows / summed(abs(rows).sum(axis=1))[:, None], len(sure))


class Keeper:
    """It sets the totals of vectors, for the solves with one matrix, whose shift it remembers."""

    def __init__(self, rows: Floats, shift: Any, solve: Operator, summed: Operator) -> None:
        self.rows, self.shift, self._summed = rows, shift, summed
        self._duals = np.linalg.pinv(summed(rows @ rows.T)) @ rows
        directions = np.array([solve(row) for row in rows])
        directions /= summed(abs(directions).sum(axis=1))[:, None]
        self._directions = np.linalg.pinv(summed(directions @ rows.T), EPSILON**2) @ directions

    def projected(self, x: Floats) -> Floats:
        """The nearest vector whose totals are 0."""
        return x - self._summed(self.rows @ x) @ self._duals

    def corrected(self, x: Floats, wanted: Floats | float = 0.0) -> Floats:
        """The vector with these totals, along the solves of uniform rates.

        Where a conserved total makes the matrix singular, those are its null vectors. So what
        rounding adds along them goes too.
        """
        return x + (wanted - self._summed(self.rows @ x)) @ self._directions
