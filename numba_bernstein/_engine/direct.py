"""A call that is ready to run, on any arrays with the layout for which it was made."""

import numpy as np

from .._plan import NotConvergedError
from .._types import Array
from .._vector.frames import DATA, JACOBIAN, NO_MEMORY
from . import layouts, loops, threads
from .batch import Batch, Scalars
from .operator import COMPILE_FROM, Operator, PlanOperator
from .packing import ALIGNED_ELEMENTS
from .records import REFUSED, Operand, encode


class DirectCall:
    """``loop(address, …)`` is `loops.run` on one thread, for callers that count nanoseconds."""

    __slots__ = ("_call", "_operands", "_words", "address", "checks_values", "loop")

    def __init__(self, operator: PlanOperator, layout: layouts.Description) -> None:
        self._call = layout.call._replace(function=operator.address(layout.variant))
        self._describe(layout.operands)
        self.loop, self.checks_values = loops.entry_point(), False

    def _describe(self, operands: list[Operand]) -> None:
        self._operands, self._words = operands, encode(self._call, *operands)
        self.address = id(self._words)

    def check_values(self, batch: Batch) -> None:
        """Have the loop check the jacobians and weights, if they lie without gaps."""
        arrays, operands = batch.operands(), list(self._operands)
        for role in (JACOBIAN, DATA):
            if (array := arrays[role]) is not None:
                if not _is_dense(array):
                    return
                operands[role] = operands[role]._replace(must_be_positive=True)
        self._describe(operands)
        self.checks_values = True

    def run(self, ids: tuple[int, ...], scalars: Scalars, workers: int, check: bool = True) -> bool:
        """Map the arrays with these ids, by role. False, with nothing written, if a check fails."""
        if workers == 1:
            status = self.loop(self.address, check, *ids, *scalars)
            return not status or accepted(status)
        call = self._call
        idle = encode(call._replace(stop=0), *self._operands) if check else None
        if check and self.loop(id(idle), True, *ids, *scalars):
            return False

        def run_share(index: int) -> None:
            if call.block > call.stop and call.outer_stop >= 8 * workers:
                start, stop = (call.outer_stop * i // workers for i in (index, index + 1))
                share = call._replace(outer_start=start, outer_stop=stop)
            else:  # whole tiles, and aligned like the first
                step = -(-call.stop // (ALIGNED_ELEMENTS * workers)) * ALIGNED_ELEMENTS
                share = call._replace(start=index * step, stop=min((index + 1) * step, call.stop))
            words = self._words.copy()
            words[: len(share)] = share
            statuses.append(self.loop(id(words), False, *ids, *scalars))

        statuses: list[int] = []
        threads.share(run_share, workers)
        return all(map(accepted, statuses))


def prepare(operator: Operator, batch: Batch, any_layout: bool = False) -> DirectCall | None:
    """The call that maps these arrays where they lie, if there is one that is worth compiling."""
    if not (isinstance(operator, PlanOperator) and batch.source.size):
        return None
    if (layout := layouts.describe(operator, batch)) is None:
        return None
    variant = layout.variant
    usual = variant.source == variant.target in ("rows", "columns") and not variant.single
    if not (any_layout or (usual and variant.components <= 2) or batch.source.size >= COMPILE_FROM):
        return None
    return DirectCall(operator, layout)


def ids(batch: Batch) -> tuple[int, ...]:
    """They are good for as long as the batch lives."""
    return tuple(map(id, batch.operands()))


def accepted(status: int) -> bool:
    if status & NO_MEMORY:
        raise MemoryError("no memory is left for the work space of one tile")
    if status and status != REFUSED:
        raise NotConvergedError
    return not status


def _is_dense(array: Array) -> bool:
    """Whether its entries fill the range of memory that they span."""
    expected = array.itemsize
    for stride, length in sorted(zip(np.abs(array.strides).tolist(), array.shape, strict=True)):
        if stride and length > 1:
            if stride != expected:
                return False
            expected *= length
    return True
