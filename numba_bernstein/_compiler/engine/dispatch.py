"""The one way from a `Batch` to its result.

Floating-point arrays go to the compiled loop where they lie (`direct`). Anything else goes
through a small buffer (`buffered`), and gets the same answer.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from .. import tuning
from . import buffered, direct
from .batch import Batch
from .layouts import alike
from .operator import Operator, PlanOperator


def useful_workers(operator: Operator, size: int) -> int:
    return max(1, int(size * operator.effort) // tuning.THREAD_SHARE)


def run(
    operator: Operator, batch: Batch, workers: int, check_values: Callable[[], None] | None
) -> direct.Route | None:
    """Map the batch. Returns a route that does the same, checks included, for arrays like these.

    ``check_values`` raises if a jacobian or weight is not positive. It comes before anything is
    written, unless the loop can make sure of that itself.
    """
    compiled = isinstance(operator, PlanOperator) and operator.is_worth_compiling(batch.source.size)
    route = direct.prepare(operator, batch) if compiled else None
    complete = route and (not check_values or route.take_over_checks(batch))
    if route and complete and not route.run(batch.operands(), batch.scalars, workers):
        return route

    if check_values:
        check_values()
    target = batch.target
    clear = batch._replace(
        source=_clear_of(target, batch.source, may_be_target=True),
        jacobian=None if batch.jacobian is None else _clear_of(target, batch.jacobian),
        data=_clear_of(target, batch.data) if isinstance(batch.data, np.ndarray) else batch.data,
        addends=tuple(_clear_of(target, addend, may_be_target=True) for addend in batch.addends),
    )
    if route and (route := direct.prepare(operator, clear)):
        route.run(clear.operands(), clear.scalars, workers, check=False)
    else:
        buffered.run(operator, clear, workers, compiled)
    return None


def _clear_of(target: Array, array: Array, may_be_target: bool = False) -> Array:
    """``array``, copied if writing to ``target`` could change it before it is read."""
    if not np.may_share_memory(array, target):
        return array
    if may_be_target and alike(array, target) and array.ctypes.data == target.ctypes.data:
        return array
    try:
        shared = np.shares_memory(array, target, max_work=1000)  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        shared = True
    return array.copy() if shared else array
