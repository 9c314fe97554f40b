"""The one way from a user's arrays to an `Operator`: they are checked, and take a route."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._compiler.engine import dispatch
from .._compiler.engine.batch import NO_TERMS, Batch, Terms
from .._compiler.engine.operator import Operator
from .._compiler.engine.packing import Packed
from .._types import Array

_MOST_CONVERTED = 2**15
"""Jacobians that may be copied to make them float64."""


def transform(
    operator: Operator,
    value: Any,
    name: str,
    axis: Any = -1,
    out: Any = None,
    workers: Any = 1,
    terms: Terms = NO_TERMS,
) -> Array:
    """Check the arguments and map every element. Nothing is written before they have passed."""
    result = operator.recent.repeat(value, axis, out, workers, terms)
    if result is not None:
        return result
    if terms is NO_TERMS and _is_few_rows(operator, value, axis, workers):
        rows = value if value.ndim == 2 else value.reshape(-1, operator.ninputs)
        result = np.ascontiguousarray(operator.evaluate(rows, None))
        if value.ndim != 2:
            result = result.reshape(value.shape[:-1] + result.shape[1:])
        if out is None:
            return result
        _checks.output(out, result.shape, result.dtype)[...] = result
        return out
    batch, target, check_values, repeatable = _checked(operator, value, name, axis, out, terms)
    useful = dispatch.useful_workers(operator, batch.source.size)
    route = dispatch.run(operator, batch, min(_checks.worker_count(workers), useful), check_values)
    if route and repeatable:
        operator.recent.remember(route, value, axis, target if out is None else out, terms, useful)
    return target if out is None else out


def _is_few_rows(operator: Operator, value: Any, axis: Any, workers: Any) -> bool:
    """Whether a small batch is fit to be mapped as it is: a route would take ten times as long."""
    return (
        type(value) is np.ndarray
        and operator.is_small(value.size)
        and value.dtype is _checks.FLOAT64
        and value.shape[-1:] == (operator.ninputs,)
        and type(axis) is type(workers) is int
        and axis in (-1, value.ndim - 1)
        and workers == 1
        and value.flags.carray
        and not operator.ndata
    )


def scaled(jacobian: Any) -> Terms:
    """The terms of a call that may have a jacobian."""
    return Terms(np.array(jacobian) if isinstance(jacobian, float) else jacobian)


class _Checked(NamedTuple):
    batch: Batch
    target: Array
    check_values: Callable[[], None] | None
    repeatable: bool
    """Whether the batch is made of the caller's own arrays, and no warning was given."""


def _checked(
    operator: Operator, value: Any, name: str, axis: Any, out: Any, terms: Terms
) -> _Checked:
    array, axis = _checks.batch(value, name, axis)
    _checks.length(array, name, axis, operator.ninputs)
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    shape, batch_shape = (*before, operator.noutputs, *after), before + after
    named = {"out" if terms.x is out else "x": terms.x, "y": terms.y}
    addends = [_addend(item, label, shape) for label, item in named.items() if item is not None]
    dtype = np.result_type(*map(_checks.result_dtype, [array, *addends]))
    order: Any = "F" if array.flags.fnc else "C"
    target = np.empty(shape, dtype, order) if out is None else _checks.output(out, shape, dtype)

    to_last = [*range(axis), *range(axis + 1, array.ndim), axis]
    data: Any = None
    jacobian, unchecked, repeatable = terms.jacobian, {}, True
    if terms.nelements is not None:
        _checks.elements_first(array, name, axis, terms.nelements)
        data = None if terms.data is None else Packed(terms.data)
    elif jacobian is not None:
        jacobian = unchecked["jacobian"] = _checks.per_element(jacobian, "jacobian", batch_shape)
        if jacobian.dtype != np.float64 and jacobian.size <= _MOST_CONVERTED:
            jacobian, repeatable = jacobian.astype(np.float64), False
    elif operator.ndata:
        wanted = (*before, operator.ndata, *after)
        unchecked["weight"], warned = _checks.weights(terms.data, wanted, axis)
        data, repeatable = (
            np.broadcast_to(unchecked["weight"], wanted).transpose(to_last),
            not warned,
        )
    if operator.single_complaint and array.dtype.char in "fF":
        _checks.warn_inaccurate(operator.single_complaint)
        repeatable = False
    if jacobian is not None:
        jacobian = np.broadcast_to(jacobian.T, (1, *batch_shape[::-1])).T

    def check_values() -> None:
        for label, values in unchecked.items():
            _checks.positive(values, label)

    source, written, *others = (item.transpose(to_last) for item in (array, target, *addends))
    batch = Batch(source, written, jacobian, data, tuple(others), terms.scalars)
    return _Checked(batch, target, check_values if unchecked else None, repeatable)


def _addend(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = _checks.numbers(value, name)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array
