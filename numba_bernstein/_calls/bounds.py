"""Bounds on a batch: a quick look at every element, and a small optimisation on the few outside."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arguments import cells
from .._arguments.cells import Cell
from .._compiler.engine import threads
from .._compiler.engine.operator import Operator, PlanOperator, remembered
from .._compiler.plan import identity
from .._compiler.tuning import COMPILE_FROM
from .._math.cells.orderings import order
from .._math.cells.space import Space
from .._math.operators import bounds, norms
from .._types import Array, Degree, Floats, Indices
from .batches import transform

SLACK = 64
"""Roundings by which a mean may miss the bounds."""
_BLOCK = 2**15
"""Elements that are looked at together."""
_THREAD_SHARE = 2**12
"""Coefficients out of bounds that a thread must get to be worth waking."""


class Search(NamedTuple):
    """What `bounds.limit_rows` needs to know of the elements."""

    changes: Floats
    shares: Floats
    """``(elements, ndofs)``; with no rows if the elements are affine."""
    strict: bool


def search_on(degree: Degree, cell: Cell, strict: Any, ordering: str | None = None) -> Search:
    space, context = cells.space(degree, cell), f" to enforce bounds on the {cell.name}"
    _checks.integer_between(max(space.degrees), "the degree", 0, cell.max_bounded_degree, context)
    return Search(
        _changes(space, ordering), np.empty((0, space.ndofs)), _checks.flag(strict, "strict")
    )


@functools.lru_cache(maxsize=16)
def _changes(space: Space, ordering: str | None) -> Floats:
    (by_mode, by_coefficient), theirs = bounds.changes(space), order(space, ordering)
    return np.array([by_mode[:, theirs], by_coefficient[theirs]], order="C")


def limited(
    search: Search, c: Array, lower: Any, upper: Any, axis: int, out: Any, workers: Any
) -> Array:
    dtype = _checks.result_dtype(c)
    layout: Any = "F" if c.flags.fnc else "C"
    # Before the search, so that a result too large for the memory fails at once.
    target = (
        np.empty(c.shape, dtype, layout) if out is None else _checks.output(out, c.shape, dtype)
    )
    count, rows = _checks.worker_count(workers), np.moveaxis(c, axis, -1)
    low, high = _limits(lower, upper, rows.shape[:-1], dtype)
    rows, low, high = (array[None] if c.ndim == 1 else array for array in (rows, low, high))
    where, outside = _outside(rows, low, high)
    chosen = outside, low[where], high[where], np.ascontiguousarray(where[0])
    if failure := _limit(search, *chosen, SLACK * float(np.finfo(dtype).eps), count):
        verdict, row = failure
        element = ", ".join(str(index[row]) for index in where)
        if verdict == bounds.STALLED:
            raise np.linalg.LinAlgError(
                f"the search for the nearest polynomial stalled in element {element}"
            )
        shares = search.shares[where[0][row]] if len(search.shares) else None
        raise ValueError(
            f"the mean of element {element} is {np.average(outside[row], weights=shares)}, outside "
            f"its bounds [{chosen[1][row]}, {chosen[2][row]}], so no polynomial within them has "
            "it. With strict=False it would become that mean"
        )
    if out is not c:
        target = transform(_copy(c.shape[axis]), c, "c", axis=axis, out=target, workers=count)
    np.atleast_2d(np.moveaxis(target, axis, -1))[where] = chosen[0]
    return target if out is None else out


@remembered
def _copy(size: int) -> Operator:
    return PlanOperator(size, size, f"copy_{size}", lambda: identity(size), 16 * COMPILE_FROM)


@remembered
def _extremes(size: int) -> Operator:
    plan = functools.partial(norms.extremes_plan, size)
    return PlanOperator(size, 2, f"extremes_{size}", plan, COMPILE_FROM)


def _limits(lower: Any, upper: Any, shape: tuple[int, ...], dtype: np.dtype) -> list[Floats]:
    """In the shape of the batch, and rounded inwards to numbers that the result can hold."""
    limits = []
    for name, value, side in (("lower", lower, -math.inf), ("upper", upper, math.inf)):
        exact = _checks.real_numbers(side if value is None else value, name).astype(float)
        if exact.ndim != len(shape) or any(
            length not in (1, wanted) for length, wanted in zip(exact.shape, shape, strict=True)
        ):
            _checks.per_element(exact, name, shape)
        if np.isnan(exact).any():
            raise ValueError(f"{name} must not be NaN")
        with np.errstate(over="ignore"):
            rounded = exact.astype(dtype)
            beyond = rounded < exact if side < 0 else rounded > exact
            inwards = np.where(beyond, np.nextafter(rounded, dtype.type(-side)), rounded)
        limits.append((exact.T, inwards.astype(float).T))
    (low, safe_low), (high, safe_high) = limits
    if (crossed := low > high).any():
        index = ", ".join(map(str, np.unravel_index(np.argmax(crossed.T), crossed.T.shape)))
        raise ValueError(
            f"lower must not exceed upper{f', but does in element {index}' * bool(index)}"
        )
    # Where float32 has no number between the two, the nearest must do.
    if (crossed := safe_low > safe_high).any():
        nearest = low.astype(dtype).astype(float)
        safe_low, safe_high = (np.where(crossed, nearest, safe) for safe in (safe_low, safe_high))
    return [np.broadcast_to(safe, shape[::-1]).T for safe in (safe_low, safe_high)]


def _outside(rows: Array, low: Floats, high: Floats) -> tuple[tuple[Array, ...], Floats]:
    """The elements that have a coefficient out of bounds: their indices, and a copy of them."""
    shape, size = low.shape, rows.shape[-1]
    step = max(1, _BLOCK // max(math.prod(shape[1:]), 1))
    ends = np.empty((2, min(step, shape[0]), *shape[1:]), _checks.result_dtype(rows))
    indices, copies = [np.empty((len(shape), 0), np.intp)], [np.empty((0, size))]
    for first in range(0, shape[0] if low.size else 0, step):
        part, block = slice(first, first + step), ends[:, : shape[0] - first]
        transform(_extremes(size), rows[part], "c", out=block.transpose(*range(1, block.ndim), 0))
        outside = (block[0] < low[part]) | (block[1] > high[part])
        leading, *others = np.unravel_index(np.flatnonzero(outside), outside.shape)
        indices.append(np.array([first + leading, *others]))
        copies.append(rows[part][leading, *others])  # while they are in cache
    return tuple(np.hstack(indices)), np.ascontiguousarray(np.vstack(copies))


def _limit(
    search: Search,
    rows: Floats,
    low: Floats,
    high: Floats,
    owners: Indices,
    slack: float,
    workers: int,
) -> tuple[int, int] | None:
    """Limit the rows in place. Returns the verdict on the first that fails, and its number."""
    count, failures = max(1, min(workers, rows.size // _THREAD_SHARE)), []

    def run_share(index: int) -> None:
        part = slice(len(rows) * index // count, len(rows) * (index + 1) // count)
        with np.errstate(all="ignore"):  # as quiet without compiled code as with it
            verdict, row = bounds.limit_rows(
                rows[part], low[part], high[part], search.shares, owners[part], slack,
                search.changes, search.strict, True,
            )  # fmt: skip
        if verdict:
            failures.append((verdict, part.start + row))

    if len(rows):
        threads.share(run_share, count)
    return min(failures, key=lambda failure: failure[1], default=None)
