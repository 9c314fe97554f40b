"""Arrays that the compiled loop can take as they are, and the code that suits them."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import FLOAT64
from .._types import Array, Floats, Indices
from .._vector.tiles import MOST_REGISTER_SLOTS, Traffic, Variant
from . import loops as _loops
from . import threads as _threads
from .operator import COMPILE_FROM, Operator

NOTHING = np.empty(0)

# All in numbers.
_CACHED = 2**17
"""Up to here prefetching columns costs more than it saves."""
_STREAMED = 2**22
"""From here a result cannot stay in cache, so it is written straight to memory."""
_MOST_STREAMED_SLOTS = 24
"""Longer rows are bound by arithmetic, and gain nothing."""
_MOST_CONVERTED = 2**15
"""Jacobians that may be copied to make them contiguous float64."""


class Call(NamedTuple):
    """The arguments of `_loops.run`."""

    routine: _loops.Routine
    source: Floats
    target: Floats
    extra: Floats
    inner: int
    repeat: int
    nelements: int
    repeatable: bool
    """Whether it serves any arrays of the same layout, flattened and viewed as float64."""

    def settings(self, start: int, stop: int, check: bool) -> Indices:
        return np.array([*self.routine, self.inner, self.repeat, start, stop, check], np.int64)

    def run(self, workers: int) -> bool:
        """False, with nothing written, if the arrays overlap or ``extra`` is not positive."""
        arrays, count = (self.source, self.target, self.extra), self.nelements
        if workers == 1:
            return _loops.run(self.settings(0, count, check=True), *arrays)
        if not _loops.run(self.settings(0, 0, check=True), *arrays):
            return False
        step = -(-count // (16 * workers)) * 16  # whole tiles, and aligned like the first

        def run_share(index: int) -> None:
            start = index * step
            _loops.run(self.settings(start, min(start + step, count), check=False), *arrays)

        _threads.share(run_share, workers)
        return True


def prepare(
    operator: Operator,
    source: Array,
    target: Array,
    axis: int,
    jacobian: Array | None,
    weight: Array | None,
) -> Call | None:
    """The call that maps these checked arrays, or None if they need a buffer."""
    dtype, count = source.dtype, source.size // operator.ninputs
    if not count or dtype != target.dtype or dtype not in (FLOAT64, np.complex128):
        return None
    repeatable = True
    if source.flags.fnc and (jacobian is None or jacobian.size == 1 or source.ndim == 2):
        # Fortran order is C order with the axes reversed; a jacobian with one axis is unmoved.
        source, target, axis, repeatable = source.T, target.T, source.ndim - 1 - axis, False
        weight = None if weight is None else weight.T
    if not (_is_plain(source) and _is_plain(target)):
        return None
    extra, repeat = NOTHING, 0
    if jacobian is not None:
        ready = jacobian.dtype == FLOAT64 and _is_plain(jacobian)
        if not ready and jacobian.size <= _MOST_CONVERTED:
            jacobian, repeatable = jacobian.astype(FLOAT64, order="C"), False
        extra, repeat = jacobian, count // jacobian.size
    elif weight is not None:
        if dtype != FLOAT64 or weight.size != count * operator.nweights:
            return None
        extra = weight
    if extra.dtype != FLOAT64 or not _is_plain(extra):
        return None

    parts = dtype.itemsize // 8  # complex numbers are one more, innermost axis
    inner = parts * math.prod(source.shape[axis + 1 :])
    count, repeat = parts * count, parts * repeat
    source, target = source.ravel().view(FLOAT64), target.ravel().view(FLOAT64)
    components = 1
    if inner == 1 or (source.size >= COMPILE_FROM and _interleaves(operator, inner, repeat)):
        components, inner, count, repeat = inner, 0, count // inner, repeat // inner
    columns, scaling = inner > 0, operator.scaling if repeat else ""
    slots = operator.noutputs * (components if components > 2 else 1)  # pairs share their lanes
    traffic = _traffic(source, target, slots, columns)
    routine = operator.routine(Variant(columns, scaling, components, traffic))
    repeatable = repeatable and traffic != "streamed"
    return Call(routine, source, target, extra.ravel(), inner, repeat, count, repeatable)


def _is_plain(array: Array) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned


def _interleaves(operator: Operator, inner: int, repeat: int) -> bool:
    """Whether columns too short to fill a vector can be taken as the components of a row."""
    short = inner == 2 or (inner < 8 and inner * operator.ninputs <= 1024)
    return short and repeat % inner == 0 and not operator.nweights


def _traffic(source: Floats, target: Floats, size: int, columns: bool) -> Traffic:
    if columns:
        return "cached" if source.size <= _CACHED and size <= MOST_REGISTER_SLOTS else "prefetched"
    if source.size >= _STREAMED and size <= _MOST_STREAMED_SLOTS:
        address = target.ctypes.data
        if address % 16 == 0 and address != source.ctypes.data:
            return "streamed"
    return "prefetched"
