"""The one path from a user's arrays to an `Operator`.

Contiguous double-precision arrays go to the compiled loop where they lie (`_direct`).
Anything else goes through a small buffer (`_buffered`), and gets the same answer.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .. import _checks
from .._engine import buffered as _buffered
from .._engine import direct as _direct
from .._engine import loops as _loops
from .._engine.direct import NOTHING
from .._engine.operator import Operator
from .._types import Array

_THREAD_SHARE = 2**20
"""Numbers, times `Operator.effort`, that a thread must get to be worth waking."""
_MOST_RECENT_CALLS = 32


def transform(
    operator: Operator,
    value: Any,
    name: str,
    axis: Any,
    out: Any = None,
    jacobian: Any = None,
    weight: Any = None,
    workers: Any = 1,
) -> Array:
    """Check the arguments and map every element. Nothing is written before an error."""
    # A time loop makes the same call over and over, and on a small batch the checks cost more
    # than the solve. Their verdict depends only on this key; the loop itself checks the values.
    key: Any = None
    if type(value) is ndarray and type(axis) is type(workers) is int and not operator.nweights:
        key = axis, workers, value.shape, value.dtype, value.flags.num
        if out is not None:
            key = (key, out.shape, out.dtype, out.flags.num) if type(out) is ndarray else None
        if key and jacobian is not None:
            if isinstance(jacobian, float):
                jacobian = np.array(jacobian)
            plain = type(jacobian) is ndarray
            key = (key, 0, jacobian.shape, jacobian.dtype, jacobian.flags.num) if plain else None
        if known := operator.recent_calls.get(key):
            shape, real, settings = known
            result = np.empty(shape, value.dtype) if out is None else out
            source, target = value.ravel(), result.ravel()
            if not real:
                source, target = source.view(np.float64), target.view(np.float64)
            extra = NOTHING if jacobian is None else jacobian.ravel()
            if _loops.run(settings, source, target, extra):
                return result

    array, axis = _checks.batch(value, name, axis)
    if array.shape[axis] != operator.ninputs:
        expected = f"{operator.ninputs} coefficients"
        raise _checks.wrong_size(array, name, axis, expected, [operator.ninputs])
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    shape, dtype = (*before, operator.noutputs, *after), _checks.result_dtype(array)
    if out is None:
        target = np.empty(shape, dtype, order="F" if array.flags.fnc else "C")
    else:
        target = _checks.output(out, shape, dtype)
    if jacobian is not None:
        jacobian = _checks.jacobians(jacobian, before + after)
    if operator.nweights:
        weight = _checks.weights(weight, (*before, operator.nweights, *after), axis)
    useful_workers = max(1, int(array.size * operator.effort) // _THREAD_SHARE)
    workers = min(_checks.worker_count(workers), useful_workers)

    compiled = array.size >= operator.compile_from
    call = _direct.prepare(operator, array, target, axis, jacobian, weight) if compiled else None
    if call is None or not call.run(workers):
        _buffered.run(operator, array, target, axis, jacobian, weight, workers, compiled)
    elif key and call.repeatable and useful_workers == 1:
        if len(operator.recent_calls) >= _MOST_RECENT_CALLS:
            operator.recent_calls.clear()
        settings = call.settings(0, call.nelements, check=True)
        operator.recent_calls[key] = shape, dtype.kind == "f", settings
    return target if out is None else out
