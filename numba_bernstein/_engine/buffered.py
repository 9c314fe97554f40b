"""Any other array: a block of elements at a time, through contiguous float64 rows."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Floats
from . import direct as _direct
from . import threads as _threads
from .operator import Operator

_BUFFER = 2**15
"""Numbers in a block."""


def run(
    operator: Operator,
    source: Array,
    target: Array,
    axis: int,
    jacobian: Array | None,
    weight: Array | None,
    workers: int,
    compiled: bool,
) -> None:
    if not _same_entries(source, target):
        source = _clear_of(target, source)
    batch_shape = source.shape[:axis] + source.shape[axis + 1 :]
    if jacobian is not None:
        _checks.positive(jacobian, "jacobian")
        jacobian = np.broadcast_to(_clear_of(target, jacobian).T, batch_shape[::-1]).T
    if weight is not None:
        _checks.positive(weight, "weight")
        shape = (*batch_shape[:axis], operator.nweights, *batch_shape[axis:])
        weight = np.moveaxis(np.broadcast_to(_clear_of(target, weight), shape), axis, -1)
    source, target = np.moveaxis(source, axis, -1), np.moveaxis(target, axis, -1)
    parts = [(source, target)]
    if source.dtype.kind == "c":
        parts = [(source.real, target.real), (source.imag, target.imag)]
    length = max(16, _BUFFER // max(operator.ninputs, operator.noutputs, operator.nweights))
    map_rows = _compiled if compiled else _interpreted

    def run_share(index: int) -> None:
        for block in itertools.islice(_blocks(batch_shape, length), index, None, workers):
            jacobians = None if jacobian is None else _rows(jacobian[block], 1)
            weights = None if weight is None else _rows(weight[block], operator.nweights)
            for reading, writing in parts:
                rows = _rows(reading[block], operator.ninputs)
                with np.errstate(all="ignore"):  # as quiet as the compiled code
                    result = map_rows(operator, rows, jacobians, weights)
                    writing[block] = result.reshape(writing[block].shape)

    if target.size:
        _threads.share(run_share, workers)


def _compiled(
    operator: Operator, rows: Floats, jacobians: Floats | None, weights: Floats | None
) -> Floats:
    square = operator.noutputs == operator.ninputs
    result = rows if square else np.empty((len(rows), operator.noutputs))
    call = _direct.prepare(operator, rows, result, 1, jacobians, weights)
    if call is None or not call.run(1):
        raise RuntimeError("jacobian or weight was changed by another thread during the call")
    return result


def _interpreted(
    operator: Operator, rows: Floats, jacobians: Floats | None, weights: Floats | None
) -> Floats:
    result = operator.evaluate(rows, weights)
    if jacobians is None:
        return result
    return result / jacobians if operator.scaling == "divide" else result * jacobians


def _rows(block: Array, size: int) -> Floats:
    return np.array(block, np.float64, order="C").reshape(-1, size)


def _blocks(shape: tuple[int, ...], length: int) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an array of ``shape`` with blocks of at most ``length`` entries."""
    trailing = math.prod(shape[1:])
    if not shape:
        yield (...,)
    elif trailing <= length:
        step = length // trailing
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in _blocks(shape[1:], length))


def _clear_of(target: Array, array: Array) -> Array:
    """``array``, copied if writing to ``target`` could change it."""
    try:
        shared = np.shares_memory(array, target, max_work=1000)  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        shared = True
    return array.copy() if shared else array


def _same_entries(first: Array, second: Array) -> bool:
    places = [(a.ctypes.data, a.shape, a.strides, a.itemsize) for a in (first, second)]
    return places[0] == places[1]
