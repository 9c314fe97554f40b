"""The nearest polynomial with the same mean and with its coefficients within bounds.

All basis functions have the same integral, so the mean is that of the coefficients. Changes that
keep it are ``J z``, with J the coefficients of the orthonormal modes but the constant one, and
their L² norm is ``‖z‖₂``. So the task is the shortest z with ``lower ≤ c + J z ≤ upper`` (Allen
and Kirby, "Bounds-constrained polynomial approximation using the Bernstein basis").

Goldfarb and Idnani's dual method solves it: take the worst violation and move until it is gone,
releasing on the way any bound that no longer pushes. It only reflects and rotates the modes, so
it meets the condition number √κ and not κ.

Where an element is not affine, its mean gives each coefficient a *share* of its own. J is then
tilted first, so that it keeps that mean.
"""

import numpy as np

from ..._jit import embedded, inlined, jit, subroutine
from ..._types import EPSILON, Floats, Indices
from ..cells.orthonormal import modes_plan
from ..cells.space import Space

FINE, MEAN_OUTSIDE, STALLED = range(3)


def changes(space: Space) -> Floats:
    """Jᵀ and then J, each in ``(ndofs, ndofs)`` with the constant mode as zeros at the end."""
    modes = modes_plan(space, -0.5).matrix()
    others = np.vstack([modes[1:] / modes[0, 0], np.zeros(space.ndofs)])  # for the volume 1
    return np.array([others, others.T], order="C")


@jit
def limit_rows(
    rows: Floats,
    lower: Floats,
    upper: Floats,
    shares: Floats,
    owners: Indices,
    slack: float,
    modes: Floats,
    strict: bool,
    apply: bool,
) -> tuple[int, int]:
    """Limit each row in place, or only look for a mean outside. Returns a verdict and its row.

    The bounds have one entry for each row, or one for all. Row e has ``shares[owners[e]]``, and
    without any shares they are equal. A mean may miss the bounds by ``slack`` times the size of
    the numbers. Rows that are within them, or not finite, are left alone.
    """
    size, weighted = rows.shape[1], len(shares) > 0
    work = np.empty((_MODES + size - 1, size))
    for e in range(len(rows)):
        low, high = lower[e if len(lower) > 1 else 0], upper[e if len(upper) > 1 else 0]
        mean, scale, outside = 0.0, 0.0, False
        for i in range(size):
            outside |= (rows[e, i] < low) | (rows[e, i] > high)
        if not outside:
            continue
        for i in range(size):  # a power of two is exact, and keeps the sum in range
            work[_SHARES, i] = shares[owners[e], i] if weighted else 2.0**-16
            mean += rows[e, i] * work[_SHARES, i]
            scale = max(scale, abs(rows[e, i]))
        mean = mean if weighted else mean / size * 2.0**16
        if not np.isfinite(mean):
            continue
        missed = not low - slack * scale <= mean <= high + slack * scale
        if missed and strict:
            return MEAN_OUTSIDE, e
        if not apply:
            continue
        if min(mean - low, high - mean) <= 2 * EPSILON * scale:  # only the constant is left
            for i in range(size):
                rows[e, i] = mean if missed else min(max(mean, low), high)
            continue
        _start_modes(modes, weighted, work)
        if not _limit(rows, e, low, high, scale, work):
            return STALLED, e
    return FINE, 0


# The work space has these rows, and then the modes. With `count` active bounds, the modes from
# `count` on leave those coefficients alone, and the ones before are triangular in them.
_X, _Z, _SHIFT, _MULTIPLIERS, _ACTIVE, _SIDE, _SHARES, _MODES = range(8)


@subroutine
def _start_modes(modes: Floats, weighted: bool, work: Floats) -> None:
    """With a the modes' means, ``J - 1 aᵀ`` keeps the mean, and has the Gram matrix ``I + a aᵀ``.

    Its inverse root, ``I - a aᵀ / (s (s + 1))`` with ``s² = 1 + a·a``, makes that orthonormal.
    """
    size, squared = work.shape[1], 1.0
    for i in range(size):
        work[_SHIFT, i] = work[_Z, i] = 0.0
    for i in range(size * weighted):
        share = work[_SHARES, i]
        for k in range(size):
            work[_SHIFT, k] += share * modes[1, i, k]
    for k in range((size - 1) * weighted):
        mean = work[_SHIFT, k]
        squared += mean * mean
        for i in range(size):
            work[_Z, i] += mean * modes[0, k, i]
    root = np.sqrt(squared)
    constant, factor = 1 / root, 1 / (root * (root + 1))
    for k in range(size - 1):
        mean = work[_SHIFT, k]
        for i in range(size):
            work[_MODES + k, i] = modes[0, k, i] - mean * (constant + factor * work[_Z, i])


@embedded
def _limit(rows: Floats, e: int, low: float, high: float, scale: float, work: Floats) -> bool:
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
            count = _activate(worst, 1.0 if work[_X, worst] < floor else -1.0, gap, count, work)
        if worst < 0 or count < 0:
            finished = True
            break
    if finished:
        _settle(rows, e, low, high, inverse, work)
    return finished


@subroutine
def _activate(index: int, side: float, gap: float, count: int, work: Floats) -> int:
    """Bring a coefficient to its bound. Returns the number of active bounds then.

    That is -1 if nothing can move it: then its violation is rounding error.
    """
    size, multiplier = work.shape[1], 0.0
    while True:
        for i in range(size):  # the change that moves it at the least cost
            work[_Z, i] = 0.0
        for k in range(_MODES + count, len(work)):
            _add_row(work, _Z, work[k, index], k)
        squared = work[_Z, index]
        step, released = gap / squared if squared > 0 else np.inf, -1
        for k in range(count - 1, -1, -1):
            shift, active = work[_MODES + k, index], _active(k, work)
            for j in range(count - 1, k, -1):
                shift -= work[_MODES + k, _active(j, work)] * work[_SHIFT, j]
            work[_SHIFT, k] = shift = shift * (1 / work[_MODES + k, active])
            shift *= side * work[_SIDE, active]
            if shift > 0 and work[_MULTIPLIERS, k] < step * shift:
                step, released = max(work[_MULTIPLIERS, k], 0.0) / shift, k
        if step == np.inf:
            return -1
        for k in range(count):
            work[_MULTIPLIERS, k] -= step * side * work[_SIDE, _active(k, work)] * work[_SHIFT, k]
        multiplier += step
        gap -= step * squared
        _add_row(work, _X, step * side, _Z)
        if released < 0:
            _reflect(index, _MODES + count, work)
            work[_MULTIPLIERS, count] = multiplier
            work[_ACTIVE, count], work[_SIDE, index] = index, side
            return count + 1
        _release(released, count, work)
        count -= 1


@inlined
def _active(position: int, work: Floats) -> np.uint64:
    """The coefficient that has this place among the active. Unsigned, it indexes faster."""
    return np.uint64(np.int64(work[_ACTIVE, np.uint64(position)]))


@inlined
def _add_row(work: Floats, target: int, factor: float, source: int) -> None:
    for i in range(work.shape[1]):
        work[np.uint64(target), i] += factor * work[np.uint64(source), i]


@embedded
def _reflect(index: int, first: int, work: Floats) -> None:
    """Householder's reflection of the rows from ``first`` on, after which only that one changes
    the coefficient. It uses up `_Z`, which holds their product with that column.
    """
    squared, head = work[_Z, index], work[first, index]
    diagonal = -np.copysign(np.sqrt(squared), head)
    factor = 1 / (diagonal * head - squared)
    _add_row(work, _Z, -diagonal, first)
    _add_row(work, first, factor * (head - diagonal), _Z)
    work[first, index] = diagonal
    for k in range(first + 1, len(work)):
        _add_row(work, k, factor * work[k, index], _Z)
        work[k, index] = 0.0


@embedded
def _release(released: int, count: int, work: Floats) -> None:
    """Drop a bound, and make the modes triangular again by plane rotations."""
    work[_SIDE, _active(released, work)] = 0.0
    for j in range(released, count - 1):
        work[_ACTIVE, j], work[_MULTIPLIERS, j] = work[_ACTIVE, j + 1], work[_MULTIPLIERS, j + 1]
        row, active = _MODES + j, _active(j, work)
        a, b = work[row, active], work[row + 1, active]
        norm = np.sqrt(a * a + b * b)
        cos, sin = a / norm, b / norm
        for i in range(work.shape[1]):
            a, b = work[row, i], work[row + 1, i]
            work[row, i], work[row + 1, i] = cos * a + sin * b, cos * b - sin * a
        work[row + 1, active] = 0.0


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
        term, before = (rows[e, i] * inverse - work[_X, i]) * work[_SHARES, i] - carry, total
        total += term
        carry = (total - before) - term  # Kahan's summation
    for turn in range(2):  # the free coefficients first
        room = 0.0
        for i in range(size):
            distance = min(ceiling - work[_X, i] if total > 0 else work[_X, i] - floor, 1.0)
            work[_Z, i] = distance if turn or work[_SIDE, i] == 0 else 0.0
            room += work[_Z, i] * work[_SHARES, i]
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
