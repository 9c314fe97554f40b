"""The one path from a user's arrays to an `Operator`."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .. import _checks
from .._engine import direct, dispatch
from .._engine.batch import PLAIN, Batch, Scalars
from .._engine.direct import DirectCall
from .._engine.layouts import STREAMED
from .._engine.operator import Operator
from .._engine.packing import Packed
from .._types import Array, Floats

_MOST_RECENT_CALLS = 32
_MOST_CONVERTED = 2**15
"""Jacobians that may be copied to make them float64."""


class Mesh(NamedTuple):
    """Geometry that has been checked, for the first axis of the batch."""

    nelements: int
    jacobian: Floats | None = None
    data: Packed | None = None

    def block(self, start: int, stop: int) -> "Mesh":
        jacobian = None if self.jacobian is None else self.jacobian[start:stop]
        return Mesh(stop - start, jacobian, self.data and self.data.copy_of(start, stop))


class _Decision(NamedTuple):
    """What the checks have found for arrays of one layout."""

    call: DirectCall
    shape: tuple[int, ...]
    order: Any
    useful_workers: int


def transform(
    operator: Operator,
    value: Any,
    name: str,
    *,
    axis: Any = -1,
    out: Any = None,
    workers: Any = 1,
    jacobian: Any = None,
    weight: Any = None,
    mesh: Mesh | None = None,
    addends: dict[str, Any] | None = None,
    scalars: Scalars = PLAIN,
) -> Array:
    """Check the arguments and map every element. Nothing is written before they have passed.

    ``addends`` are arrays like the result, by name: see `Batch`.
    """
    # A time loop makes the same call over and over, and on a small batch the checks cost more
    # than the solve. Their verdict depends only on the layouts; the loop itself checks the values.
    key: Any = None
    if type(value) is ndarray and type(axis) is int:
        key = axis, value.shape, value.strides, value.dtype, value.flags.num, out is value
        if out is not None and out is not value:
            plain = type(out) is ndarray
            key = (key, out.shape, out.strides, out.dtype, out.flags.num) if plain else None
        scales = data = x = y = 0  # the ids of the other operands
        if jacobian is not None:
            jacobian = np.array(jacobian) if isinstance(jacobian, float) else jacobian
            key, scales = _with_layout(key, "jacobian", jacobian), id(jacobian)
        if weight is not None:
            key, data = _with_layout(key, "weight", weight), id(weight)
        if addends:
            for addend in addends.values():
                key = _with_layout(key, "addend", addend)
                x, y = (x, id(addend)) if x else (id(addend), 0)
        if mesh:
            key, scales = key and (key, mesh.nelements), id(mesh.jacobian)
            data = id(mesh.data.tiles) if mesh.data else 0
        if known := operator.recent_calls.get(key):
            call, shape, order, useful_workers = known
            result = np.empty(shape, value.dtype, order) if out is None else out
            if type(workers) is int and (workers == 1 or workers > useful_workers == 1):
                scale, alpha, beta = scalars
                status = call.loop(
                    call.address,
                    True,
                    id(value),
                    id(result),
                    scales,
                    data,
                    x,
                    y,
                    scale,
                    alpha,
                    beta,
                )
                if not status or direct.accepted(status):
                    return result
            else:
                count = min(_checks.worker_count(workers), useful_workers)
                if call.run((id(value), id(result), scales, data, x, y), scalars, count):
                    return result

    array, axis = _checks.batch(value, name, axis)
    if array.shape[axis] != operator.ninputs:
        expected = f"{operator.ninputs} {'coefficients' if name in 'abc' else 'values'}"
        raise _checks.wrong_size(array, name, axis, expected, [operator.ninputs])
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    shape, batch_shape = (*before, operator.noutputs, *after), before + after
    others = [_addend(item, label, shape) for label, item in (addends or {}).items()]
    dtype = np.result_type(*map(_checks.result_dtype, [array, *others]))
    layout: Any = "F" if array.flags.fnc else "C"
    target = np.empty(shape, dtype, layout) if out is None else _checks.output(out, shape, dtype)
    useful_workers = dispatch.useful_workers(operator, array.size)
    workers = min(_checks.worker_count(workers), useful_workers)

    to_last = [*range(axis), *range(axis + 1, array.ndim), axis]
    source, written, *others = (item.transpose(to_last) for item in (array, target, *others))
    batch, unchecked = Batch(source, written, addends=tuple(others), scalars=scalars), {}
    if mesh:
        _checks.elements_first(array, name, axis, mesh.nelements)
        batch, jacobian = batch._replace(data=mesh.data), mesh.jacobian
    elif jacobian is not None:
        jacobian = unchecked["jacobian"] = _checks.per_element(jacobian, "jacobian", batch_shape)
        if jacobian.dtype != np.float64 and jacobian.size <= _MOST_CONVERTED:
            jacobian, key = jacobian.astype(np.float64), None
    if jacobian is not None:
        batch = batch._replace(jacobian=np.broadcast_to(jacobian.T, (1, *batch_shape[::-1])).T)
    if operator.ndata and not mesh:
        wanted = (*before, operator.ndata, *after)
        unchecked["weight"], warned = _checks.weights(weight, wanted, axis)
        batch = batch._replace(data=np.broadcast_to(unchecked["weight"], wanted).transpose(to_last))
        key = None if warned else key

    def check_values() -> None:
        for label, values in unchecked.items():
            _checks.positive(values, label)

    prepared = dispatch.run(operator, batch, workers, check_values if unchecked else None)
    if prepared and key and target.nbytes < STREAMED:  # from there on, addresses count too
        if len(operator.recent_calls) >= _MOST_RECENT_CALLS:
            operator.recent_calls.clear()
        operator.recent_calls[key] = _Decision(prepared, shape, layout, useful_workers)
    return target if out is None else out


def _with_layout(key: Any, role: str, array: Any) -> Any:
    """``key`` with the layout of one more array, or None if that has none."""
    if key is None or type(array) is not ndarray:
        return None
    return key, role, array.shape, array.strides, array.dtype, array.flags.num


def _addend(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = _checks.numbers(value, name)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return array
