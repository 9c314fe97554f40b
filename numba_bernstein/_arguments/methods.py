"""Which method "auto" takes, and from which degree a method is no longer to be trusted."""

import math
from typing import Any

from .. import _checks
from .._math.cells.space import Space
from .._types import EPSILON
from .cells import CELLS, INTERVAL, Cell

MAX_DEGREES = {"dft": 200, "cholesky": 300}
"""Beyond these, intermediate results or their rounding errors overflow."""

_MOST_FACTORED = {(1,): 24, (1, 1): 16, (1, 1, 1): 27, (2,): 66, (3,): 84, (2, 1): 126}
"""Coefficients, by the dimensions of the cell's factors. It bounds the memory of "auto" too."""

_SINGLE_EPSILON = 2.0**-23
_DFT_UNRELIABLE_FROM = 12
Q_UNRELIABLE_FROM = {"recurrence": 76, "elevation": 141}
"""Where Q Qᵀ c first differs from c by 1e-3, in L² or in the 2-norm."""


def chosen(method: Any, cell: Cell, space: Space) -> str:
    """The method of a solve on the reference cell, from the argument."""
    method = _checks.choice(method, "method", ("auto", *cell.methods), f" on the {cell.name}")
    if limit := MAX_DEGREES.get(method):
        _checks.integer_between(max(space.degrees), "degree", 0, limit, f" for {method!r}")
    return fastest(space) if method == "auto" else method


def fastest(space: Space) -> str:
    """The fastest method that keeps the accuracy contract.

    Split by symmetry, "cholesky" takes n²/2 multiplications where the others take n². At
    degree 1 the split costs more than it saves, and the inverse is a matrix of powers of two,
    so multiplying by it rounds once. At degree 2 the two are level, and from degree 5 on
    "inverse" breaks the contract. Above degree 52 the contract promises nothing; "spectral"
    then still gets the dominant modes right, and never overflows.
    """
    highest = max(space.degrees)
    if highest <= 1 and space.is_tensor:
        return "inverse"
    return "cholesky" if highest <= 52 else "spectral"


def fastest_weighted(space: Space) -> str:
    """The faster exact method: a factor's bytes grow like ndofs², and the work of CG less."""
    dims = tuple(factor.dim for factor in space.factors)
    return "factored" if space.ndofs <= _MOST_FACTORED[dims] else "iterative"


def complaint(method: str, cell: Cell, space: Space) -> str | None:
    """Why this solver cannot keep three digits in L², if it cannot.

    The estimates are fitted to the worst error over random solutions.
    """
    subject = _subject(cell, space)
    error = EPSILON * _growth(space)
    if error > 1e-3:
        return (
            f"a mass solve {subject}: rounding b to float64 already costs them. Use a lower "
            "degree, or `project`, which does not solve with the mass matrix"
        )
    highest = max(space.degrees)
    if method == "inverse":
        error *= math.sqrt(INTERVAL.space(highest).condition_number()) / 12
    if error > 1e-3 or (method == "dft" and highest >= _DFT_UNRELIABLE_FROM):
        return f"method={method!r} {subject}. Use method='auto'"
    return None


def single_complaint(space: Space) -> str | None:
    """The same for a right side of float32, unless float64 has been complained of already."""
    if not EPSILON * _growth(space) <= 1e-3 < _SINGLE_EPSILON * _growth(space):
        return None
    dims = tuple(factor.dim for factor in space.factors)
    cell = next(cell for cell in CELLS.values() if cell.dims == dims)
    return (
        f"a mass solve {_subject(cell, space)}: rounding b to float32 already costs them. "
        "Compute b in float64, or use a lower degree"
    )


def _subject(cell: Cell, space: Space) -> str:
    degree = space.degrees[0] if len(set(space.degrees)) == 1 else space.degrees
    return f"at degree {degree} on the {cell.name} cannot keep three digits in L²"


def _growth(space: Space) -> float:
    """The solution's relative error in L², over the rounding of b."""
    growth = math.sqrt(space.condition_number()) / 4
    if space.is_tensor:
        growth /= 8 ** sum(n > 5 for n in sorted(space.degrees)[:-1])
    return growth
