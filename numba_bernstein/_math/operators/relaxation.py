"""A weighted solve on a tensor cell whose rule has one point to spare in each direction.

On a line of points, the samples of a polynomial are the vectors that are orthogonal to one more
Legendre mode, the *spare* one. Divide the samples of the right side by the weights. That solves the
equations, but is no polynomial. Adding multiples of a spare mode over the weights leaves the
equations solved, and can clear all lines of one direction. Doing so for each direction in turn
converges: it is Gauss–Seidel on the multipliers. One round is exact if the weight is a product of
functions of one coordinate, and a round takes a quarter of the work of a product with the matrix.
"""

import functools
import operator
from typing import Any

import numpy as np

from ..._compiler.plan import Assembler
from ..._types import EPSILON, SMALLEST, Floats, Indices
from ..cells.rules import ProductRule, SpaceAtPoints
from ..interval import quadrature

_MOST_UNEVEN = 8.0
"""An element's greatest weight over its least. The division magnifies rounding errors by that."""
_WIDEST_RANGE = 1e150
_TOLERANCE = 8 * EPSILON
"""Of the greatest sample. Rounding alone leaves spare modes of up to a quarter of this."""
_MOST_ROUNDS = 400


def applies(at: SpaceAtPoints) -> bool:
    if not (isinstance(at, ProductRule) and at.space.is_tensor):
        return False
    return all(count == factor.degree + 2 for factor, count in at.space.each(at.counts))


def solve(assembler: Assembler, at: Any, weights: Indices, samples: Indices) -> Indices:
    """From the samples of a right side to those of the solution, in place.

    It gives a slot that is 1 for an element whose weights are too uneven, and that is not solved.
    """
    inverses, least, greatest, size = assembler.fresh(len(weights)), *assembler.array(3, 1)
    assembler.assign(
        [samples, inverses, least, greatest, size],
        _divided,
        samples,
        weights,
        reduction=(np.add, np.add, np.minimum, np.maximum, np.maximum),
    )
    unsolved, pending, goal = assembler.array(3, 1)
    assembler.assign([unsolved, pending, goal], _start, least, greatest, size)

    directions = []
    for axis, count in enumerate(at.counts):
        own_samples, own_inverses = (
            np.moveaxis(slots.reshape(at.counts), axis, 0).reshape(count, -1)
            for slots in (samples, inverses)
        )
        spare = quadrature.modes_at_points(count - 1, count)[:, -1]
        scales = assembler.map(functools.partial(_scale, spare), *own_inverses)
        directions.append((spare, scales, own_samples, own_inverses))

    with assembler.repeating(pending, _MOST_ROUNDS):
        changes = assembler.array(len(directions), 1)
        for change, (spare, scales, own_samples, own_inverses) in zip(
            changes, directions, strict=True
        ):
            assembler.assign(
                [change, *own_samples],
                functools.partial(_cleared, spare),
                pending,
                scales,
                *own_samples,
                *own_inverses,
                reduction=np.maximum,
            )
        assembler.assign([pending], _unfinished, pending, goal, *changes)
    return unsolved


def _divided(sample: Any, weight: Any) -> tuple[Any, ...]:
    inverse = 1 / weight
    quotient = sample * inverse
    return quotient, inverse, weight, weight, abs(quotient)


def _start(least: Any, greatest: Any, size: Any) -> tuple[Any, ...]:
    """What a round leaves of the error is less than ``(r - 1)² / r`` times its change.

    Here r is the ratio of the weights, which bounds the angle between two directions' corrections.
    """
    is_moderate = np.logical_and(least > 1 / _WIDEST_RANGE, greatest < _WIDEST_RANGE)
    suits = np.where(np.logical_and(is_moderate, greatest <= _MOST_UNEVEN * least), 1.0, 0.0)
    ratio = greatest / least
    left = np.minimum((ratio - 1) * (ratio - 1) / ratio + EPSILON, 1.0)
    return 1 - suits, suits, (_TOLERANCE * size + EPSILON * 64 * SMALLEST) / left


def _scale(spare: Floats, *inverses: Any) -> Any:
    return 1 / functools.reduce(operator.add, map(operator.mul, inverses, (spare**2).tolist()))


def _cleared(spare: Floats, pending: Any, scale: Any, *line: Any) -> tuple[Any, ...]:
    """The size of a line's spare mode, and the line without it. That mode is even or odd."""
    count = len(spare)
    samples, inverses = line[:count], line[count:]
    join, mirrored = (np.add, np.subtract) if count % 2 else (np.subtract, np.add)
    half = spare[: (count + 1) // 2].tolist()
    pairs = [join(samples[i], samples[-1 - i]) for i in range(count // 2)]
    terms = map(operator.mul, [*pairs, samples[count // 2]], half)
    mode = functools.reduce(operator.add, terms)
    multiplier = np.where(pending > 0, mode * scale, 0.0)  # those who have finished stand still
    shares = [np.positive(multiplier * entry) for entry in half]
    cleared = [
        samples[i] - shares[i] * inverses[i]
        if i < len(half)
        else mirrored(samples[i], shares[count - 1 - i] * inverses[i])
        for i in range(count)
    ]
    return abs(mode), *cleared


def _unfinished(pending: Any, goal: Any, *changes: Any) -> Any:
    return np.where(functools.reduce(np.maximum, changes) > goal, pending, 0.0)
