"""All that is remembered from one call to the next."""

from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._types import Array
from .. import tuning
from ..vector import objects
from . import loops
from .batch import Terms
from .descriptors import REFUSED

_MOST_SHAPES, _MOST_PER_SHAPE = 32, 4


class _Entry(NamedTuple):
    axis: int
    nelements: int | None
    unscaled: bool
    loop: Any
    description: int
    """Its address."""
    result: tuple[Any, ...]
    """The arguments of `np.empty`."""
    useful_workers: int
    route: Any
    kept: tuple[Any, ...]
    """The description, the likeness and the dtypes, whose addresses the loop reads."""


class RecentRoutes:
    """The routes that an operator's calls have taken. A time loop makes the same call over and
    over, and on a small batch the checks in Python would cost more than the solve.

    The rule: a route serves a call with the same `axis` and `Terms.nelements`, whose every array
    has the same `objects.likeness`. The checks and the route depend on nothing else but addresses
    and values. The loop checks overlaps and values on every run; and from the size at which
    addresses decide whether to stream, nothing is remembered.
    """

    __slots__ = ("_by_shape",)

    def __init__(self) -> None:
        self._by_shape: dict[tuple[int, ...], list[_Entry]] = {}

    def remember(
        self, route: Any, source: Any, axis: Any, target: Array, terms: Terms, workers: int
    ) -> None:
        """``route`` is a `direct.Route`, and ``workers`` are the most that are of use."""
        arrays = source, target, *terms[:4]
        plain = all(array is None or type(array) is np.ndarray for array in arrays)
        plain = (
            plain and max(array.ndim for array in arrays if array is not None) <= objects.MOST_AXES
        )
        if not plain or type(axis) is not int or target.nbytes >= tuning.STREAMED:
            return
        likeness = np.array(
            [word for array in arrays for word in objects.likeness(array)], np.int64
        )
        words = route.describe(likeness=likeness.ctypes.data)
        kept = words, likeness, [array.dtype for array in arrays if array is not None]
        result = target.shape, target.dtype, "F" if source.flags.fnc else "C"
        call = axis, terms.nelements, terms.jacobian is None
        entry = _Entry(*call, route.loop, words.ctypes.data, result, workers, route, kept)
        if len(self._by_shape) >= _MOST_SHAPES:
            self._by_shape = {}
        older = self._by_shape.get(source.shape, [])
        self._by_shape[source.shape] = [entry, *older[: _MOST_PER_SHAPE - 1]]

    def repeat(self, source: Any, axis: Any, out: Any, workers: Any, terms: Terms) -> Array | None:
        """The result, or None with nothing written if no route serves."""
        if type(source) is not np.ndarray:
            return None
        jacobian, data, x, y, (scale, alpha, beta), count = terms
        for entry in self._by_shape.get(source.shape, ()):
            # Unpacked at once: this path is a tenth of a small call.
            along, nelements, unscaled, loop, description, result, useful, route, kept = entry
            if along is not axis or nelements != count or unscaled is not (jacobian is None):
                continue
            target = np.empty(*result) if out is None else out
            arrays = source, target, jacobian, data, x, y
            if type(workers) is int and (workers == 1 or workers > useful == 1):
                status = loop(description, arrays, scale, alpha, beta)
                if not status:
                    return target
                if status != REFUSED:
                    loops.raise_for(status)
            else:
                nthreads = min(_checks.worker_count(workers), useful)
                if not route.run(arrays, terms.scalars, nthreads, likeness=kept[1].ctypes.data):
                    return target
        return None
