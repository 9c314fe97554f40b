"""The route of floating-point arrays: to the compiled loop, where they lie."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Array
from .. import tuning
from ..vector.frames import DATA, JACOBIAN
from . import layouts, loops, threads
from .batch import Batch, Scalars
from .descriptors import REFUSED, encode
from .operator import Operator, PlanOperator
from .packing import ALIGNED_ELEMENTS


class Route:
    """A call that is ready to run, on any arrays with the layout for which it was made."""

    def __init__(self, operator: PlanOperator, layout: layouts.Description) -> None:
        self.call = layout.call._replace(function=operator.address(layout.variant))
        self.operands, self.loop = layout.operands, loops.entry_point()
        self._words = encode(self.call, *self.operands)

    def take_over_checks(self, batch: Batch) -> bool:
        """Have the loop check the jacobians and weights. It can if they lie without gaps."""
        arrays = batch.operands()
        present = {role: array for role in (JACOBIAN, DATA) if (array := arrays[role]) is not None}
        if not all(map(_is_dense, present.values())):
            return False
        for role in present:
            self.operands[role] = self.operands[role]._replace(must_be_positive=True)
        self._words = encode(self.call, *self.operands)
        return True

    def describe(self, **changes: int) -> Array:
        """The description that the loop reads, with other values for some fields of its `Call`."""
        words = self._words.copy()
        words[: len(self.call)] = self.call._replace(**changes)
        return words

    def run(self, arrays: Sequence[Any], scalars: Scalars, workers: int, **changes: int) -> int:
        """Map the arrays, by role. Gives 0; or `REFUSED`, with nothing written."""
        call, statuses = self.call, []

        def launch(**more: int) -> None:
            words = self.describe(**changes | more)
            statuses.append(self.loop(words.ctypes.data, tuple(arrays), *scalars))

        def run_share(index: int) -> None:
            if call.block > call.stop and call.outer_stop >= 8 * workers:
                start, stop = (call.outer_stop * i // workers for i in (index, index + 1))
                launch(outer_start=start, outer_stop=stop, check=False)
            else:  # whole tiles, and aligned like the first
                step = -(-call.stop // (ALIGNED_ELEMENTS * workers)) * ALIGNED_ELEMENTS
                launch(start=index * step, stop=min((index + 1) * step, call.stop), check=False)

        launch(stop=call.stop if workers == 1 else 0)
        if workers > 1 and statuses != [REFUSED]:
            threads.share(run_share, workers)
        status = functools.reduce(int.__or__, statuses)
        loops.raise_for(status)  # only now, so that all the other elements are written
        return status


def prepare(operator: Operator, batch: Batch, any_layout: bool = False) -> Route | None:
    """The route for these arrays as they are, if there is one that is worth compiling."""
    if not (isinstance(operator, PlanOperator) and batch.source.size):
        return None
    if (layout := layouts.describe(operator, batch)) is None:
        return None
    variant, large = layout.variant, batch.source.size >= tuning.COMPILE_FROM
    usual = variant.source == variant.target in ("rows", "columns") and not variant.single
    return (
        Route(operator, layout)
        if any_layout or large or (usual and variant.components <= 2)
        else None
    )


def _is_dense(array: Array) -> bool:
    """Whether its entries fill the range of memory that they span."""
    expected = array.itemsize
    for stride, length in sorted(zip(np.abs(array.strides).tolist(), array.shape, strict=True)):
        if stride and length > 1:
            if stride != expected:
                return False
            expected *= length
    return True
