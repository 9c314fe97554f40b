"""GMRES, preconditioned from the right. SciPy's cannot sum its inner products over ranks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Floats

Operator = Callable[[Floats], Floats]


class Solution(NamedTuple):
    x: Floats
    accuracy: float
    """The residual's norm over that of the right side."""
    niterations: int


def gmres(
    operator: Operator,
    preconditioner: Operator,
    right: Floats,
    accuracy: float,
    basis: Floats,
    summed: Operator,
    nrounds: int = 2,
) -> Solution:
    """``basis`` is work space, with a row for each iteration of a round and one more.

    ``summed`` adds up the ranks' numbers. Where the operators give no numbers, it stops.
    """
    x = np.zeros_like(right)
    first = size = norm(right, summed)
    residual = right
    count = 0
    for _ in range(nrounds):
        if not accuracy * first < size < math.inf:
            break
        np.divide(residual, size, out=basis[0])
        weights, rest, last = _round(
            operator, preconditioner, basis, accuracy * first / size, summed
        )
        count += max(len(weights), 1)
        if not len(weights):
            break
        if len(weights) == 1:
            x += size * weights[0] * last
        else:
            x += preconditioner((size * weights) @ basis[: len(weights)])
        is_full = len(rest) == len(basis)
        residual = (size * rest) @ basis if is_full else residual
        size *= math.sqrt(rest @ rest)
        if not is_full:
            break
    return Solution(x, size / first if first else 0.0, count)


def _round(
    operator: Operator, preconditioner: Operator, basis: Floats, goal: float, summed: Operator
) -> tuple[Floats, Floats, Floats]:
    """One cycle from the first row of the basis.

    It gives the best combination of rows, and that of its residual.

    The third result is the last of those rows, preconditioned.
    """
    hessenberg = np.zeros((len(basis), len(basis) - 1))
    normal = np.ones(len(basis))  # to that matrix's columns: the residual is 1 over its length
    count, last = 0, basis[0]
    while (
        count < len(basis) - 1 and goal * math.sqrt(normal[: count + 1] @ normal[: count + 1]) < 1
    ):
        known = basis[: count + 1]
        direction = preconditioner(known[-1])
        new = operator(direction)
        parts = summed(known @ new)
        new -= parts @ known
        length = norm(new, summed)
        if not length < math.inf or not (length or parts.any()):
            break
        length = max(length, 1e-30 * math.sqrt(parts @ parts))  # 0 if the solution is exact
        hessenberg[: count + 1, count] = parts
        hessenberg[count + 1, count] = length
        normal[count + 1] = -(normal[: count + 1] @ parts) / length
        count += 1
        last = direction
        np.divide(new, length, out=basis[count])
    rest = normal[: count + 1] / (normal[: count + 1] @ normal[: count + 1])
    # All rows but the first are a triangular system for what is left of the right side.
    weights = np.zeros(count)
    reached = -rest[1:]
    for k in reversed(range(count)):
        weights[k] = reached[k] / hessenberg[k + 1, k]
        reached[:k] -= weights[k] * hessenberg[1 : k + 1, k]
    return weights, rest, last


def norm(x: Floats, summed: Operator) -> float:
    return math.sqrt(summed(np.array([x @ x]))[0])
