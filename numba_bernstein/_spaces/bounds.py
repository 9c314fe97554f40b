"""The nearest polynomial with the same mean and with its coefficients within bounds.

All basis functions have the same integral, so the mean is that of the coefficients. Changes that
keep it are ``J z``, with J the coefficients of the orthonormal modes but the constant one, and
their L² norm is ``‖z‖₂``. So the task is the shortest z with ``lower ≤ c + J z ≤ upper`` (Allen
and Kirby, "Bounds-constrained polynomial approximation using the Bernstein basis").

Goldfarb and Idnani's dual method solves it: take the worst violation and move until it is gone,
releasing on the way any bound that no longer pushes. It works with an orthonormal basis of the
active rows of J, so it meets the condition number √κ and not κ.
"""

import numpy as np

from .._jit import jit, subroutine
from .._types import EPSILON, Floats
from .orthonormal import modes_plan
from .space import Space

FINE, MEAN_OUTSIDE, STALLED = range(3)


def changes(space: Space) -> Floats:
    """Jᵀ, ``(ndofs - 1, ndofs)``. Mode 0 is the constant."""
    return np.ascontiguousarray(modes_plan(space, -0.5).matrix()[1:])


@jit
def limit_rows(
    rows: Floats, lower: Floats, upper: Floats, slack: float, modes: Floats, apply: bool
) -> tuple[int, int]:
    """Limit each row in place, or only look for a mean outside. Returns a verdict and its row.

    The bounds have one entry for each row, or one for all. A mean may miss them by ``slack`` times
    the size of the numbers. Rows that are within them, or not finite, are left alone.
    """
    size = rows.shape[1]
    work = np.empty((0, 0))
    for e in range(len(rows)):
        low, high = lower[e if len(lower) > 1 else 0], upper[e if len(upper) > 1 else 0]
        mean, scale, outside = 0.0, 0.0, False
        for i in range(size):
            outside |= (rows[e, i] < low) | (rows[e, i] > high)
        if not outside:
            continue
        for i in range(size):
            mean += rows[e, i] * 2.0**-16  # exactly, and so that the sum stays in range
            scale = max(scale, abs(rows[e, i]))
        mean = mean / size * 2.0**16
        if not np.isfinite(mean):
            continue
        if not low - slack * scale <= mean <= high + slack * scale:
            return MEAN_OUTSIDE, e
        if not apply:
            continue
        if min(mean - low, high - mean) <= 2 * EPSILON * scale:  # only the constant is left
            for i in range(size):
                rows[e, i] = min(max(mean, low), high)
            continue
        if not len(work):
            work = np.empty((2 * size + _NVECTORS, size))
        if not _limit(rows, e, low, high, scale, modes, work):
            return STALLED, e
    return FINE, 0


# The work space has these rows, then the orthonormal basis U, and then Rᵀ, where the active rows
# of J, signed to point inwards, are Uᵀ R.
_X, _Z, _ALONG, _SHIFT, _MULTIPLIERS, _ACTIVE, _SIDE, _NVECTORS = range(8)


@subroutine
def _limit(
    rows: Floats, e: int, low: float, high: float, scale: float, modes: Floats, work: Floats
) -> bool:
    size, count, inverse = rows.shape[1], 0, 1 / max(scale, 2.0**-1000)
    floor, ceiling = low * inverse, high * inverse
    for i in range(size):
        work[_X, i], work[_SIDE, i] = rows[e, i] * inverse, 0.0
    finished = False
    for _ in range(20 * size):
        worst, gap = -1, 4 * EPSILON
        for i in range(size):
            violation = max(floor - work[_X, i], work[_X, i] - ceiling)
            if violation > gap and work[_SIDE, i] == 0:
                worst, gap = i, violation
        if worst >= 0:
            count = _activate(
                worst, 1.0 if work[_X, worst] < floor else -1.0, gap, count, modes, work
            )
        if worst < 0 or count < 0:
            finished = True
            break
    if finished:
        _settle(rows, e, low, high, inverse, work)
    return finished


@subroutine
def _activate(index: int, side: float, gap: float, count: int, modes: Floats, work: Floats) -> int:
    """Bring a coefficient to its bound. Returns the number of active bounds then.

    That is -1 if nothing can move it: then its violation is rounding error.
    """
    nmodes, size = modes.shape
    basis, factor, multiplier = _NVECTORS, _NVECTORS + size, 0.0
    while True:
        squared = _orthogonalise(index, side, count, modes, work)
        step, released = gap / squared if count < nmodes and squared > 0 else np.inf, -1
        for k in range(count - 1, -1, -1):
            shift = work[_ALONG, k]
            for j in range(k + 1, count):
                shift -= work[factor + j, k] * work[_SHIFT, j]
            work[_SHIFT, k] = shift = shift * (1 / work[factor + k, k])
            if shift > 0 and work[_MULTIPLIERS, k] < step * shift:
                step, released = max(work[_MULTIPLIERS, k], 0.0) / shift, k
        if step == np.inf:
            return -1
        for k in range(count):
            work[_MULTIPLIERS, k] -= step * work[_SHIFT, k]
        multiplier += step
        if count < nmodes:
            gap -= step * squared
            for i in range(size):
                if work[_SIDE, i] == 0:  # the others stay on their bounds
                    slope = 0.0
                    for k in range(nmodes):
                        slope += modes[k, i] * work[_Z, k]
                    work[_X, i] += step * slope
        if released < 0:
            norm = np.sqrt(squared)
            for k in range(nmodes):
                work[basis + count, k] = work[_Z, k] * (1 / norm)
            for k in range(count):
                work[factor + count, k] = work[_ALONG, k]
            work[factor + count, count], work[_MULTIPLIERS, count] = norm, multiplier
            work[_ACTIVE, count], work[_SIDE, index] = index, side
            return count + 1
        _release(released, count, work)
        count -= 1


@subroutine
def _orthogonalise(index: int, side: float, count: int, modes: Floats, work: Floats) -> float:
    """Split a row of J into its parts along the basis and the rest, whose square is returned."""
    nmodes, squared = len(modes), 0.0
    for k in range(nmodes):
        work[_Z, k], work[_ALONG, k] = side * modes[k, index], 0.0
        squared += modes[k, index] ** 2
    for _ in range(2 if count else 0):  # Gram–Schmidt, and once more if much has cancelled
        for j in range(count):
            along = 0.0
            for k in range(nmodes):
                along += work[_NVECTORS + j, k] * work[_Z, k]
            for k in range(nmodes):
                work[_Z, k] -= along * work[_NVECTORS + j, k]
            work[_ALONG, j] += along
        before, squared = squared, 0.0
        for k in range(nmodes):
            squared += work[_Z, k] ** 2
        if 16 * squared > before:
            break
    return squared


@subroutine
def _release(released: int, count: int, work: Floats) -> None:
    """Drop a column of R, and make it triangular again by plane rotations."""
    size = work.shape[1]
    basis, factor = _NVECTORS, _NVECTORS + size
    work[_SIDE, int(work[_ACTIVE, released])] = 0.0
    for j in range(released, count - 1):
        work[_ACTIVE, j], work[_MULTIPLIERS, j] = work[_ACTIVE, j + 1], work[_MULTIPLIERS, j + 1]
        for k in range(j + 2):
            work[factor + j, k] = work[factor + j + 1, k]
        a, b = work[factor + j, j], work[factor + j, j + 1]
        norm = np.sqrt(a * a + b * b)
        cos, sin, work[factor + j, j] = a / norm, b / norm, norm
        for column in range(factor + j + 2, factor + count):
            a, b = work[column, j], work[column, j + 1]
            work[column, j], work[column, j + 1] = cos * a + sin * b, cos * b - sin * a
        for k in range(size - 1):
            a, b = work[basis + j, k], work[basis + j + 1, k]
            work[basis + j, k], work[basis + j + 1, k] = cos * a + sin * b, cos * b - sin * a


@subroutine
def _settle(rows: Floats, e: int, low: float, high: float, inverse: float, work: Floats) -> None:
    """Store the result exactly within the bounds, and give back to the sum what rounding took."""
    size, floor, ceiling = rows.shape[1], low * inverse, high * inverse
    total, carry = 0.0, 0.0
    for i in range(size):
        side = work[_SIDE, i]
        work[_X, i] = (
            floor if side > 0 else ceiling if side < 0 else min(max(work[_X, i], floor), ceiling)
        )
        term, before = rows[e, i] * inverse - work[_X, i] - carry, total
        total += term
        carry = (total - before) - term  # Kahan's summation
    for turn in range(2):  # the free coefficients first
        room = 0.0
        for i in range(size):
            distance = min(ceiling - work[_X, i] if total > 0 else work[_X, i] - floor, 1.0)
            work[_Z, i] = distance if turn or work[_SIDE, i] == 0 else 0.0
            room += work[_Z, i]
        if room > 0:
            share = min(max(total / room, -1.0), 1.0)
            for i in range(size):
                work[_X, i] += share * work[_Z, i]
            if abs(share) < 1:
                break
            total -= share * room
    for i in range(size):
        x = work[_X, i]
        rows[e, i] = (
            low if x <= floor else high if x >= ceiling else min(max(x / inverse, low), high)
        )
