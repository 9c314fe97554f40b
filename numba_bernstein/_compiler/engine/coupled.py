"""Running a plan that has a `Coupling`, on C-contiguous float64 rows."""

from typing import NamedTuple

import numpy as np

from ..._jit import jit_enabled
from ..._types import Array, Floats, Indices
from .. import tuning
from ..plan.plan import ALARM, LINK_CODES
from . import direct, dispatch
from .batch import PLAIN, Batch
from .operator import PlanOperator
from .packing import Packed, elements_within


class Surroundings(NamedTuple):
    parameters: Floats
    arrays: list[Floats]
    """That links lead to, each ``(rows, fields, size)``."""
    sources: Indices
    table: Array
    """For each code of a link: which of the arrays, and its row of `table_of`."""

    def words(self) -> Array:
        """See `frames.FRAME`."""
        heads = [(a.ctypes.data, 8 * a.shape[1] * a.shape[2], 8 * a.shape[2]) for a in self.arrays]
        rows = np.hstack([np.array(heads, np.int64)[self.sources], self.table])
        return np.concatenate([self.parameters.view(np.int64), rows.ravel()])


def table_of(numbers: Array) -> Array:
    """From the numbers of each field that each code wants."""
    offsets = 8 * numbers.astype(np.int64)
    lowest = offsets.min(axis=1) // 64 * 64
    return np.column_stack([lowest, (offsets.max(axis=1) - lowest) // 64 + 1, offsets])


def links(rows: Indices, codes: Array) -> Floats:
    """As data. Doubles hold them exactly."""
    return rows * float(LINK_CODES) + codes


class Coupled:
    """An operator with its data, for one range of elements."""

    def __init__(self, operator: PlanOperator, data: Packed) -> None:
        self._operator, self._data = operator, data
        self._route: direct.Route | None = None

    def run(
        self,
        source: Floats,
        target: Floats,
        addend: Floats | None,
        around: Surroundings,
        workers: int,
    ) -> int:
        """Gives the alarms, as bits. The target must be clear of all but the addend."""
        if not jit_enabled():
            return self._interpret(source, target, addend, around)
        batch = Batch(source, target, None, self._data, () if addend is None else (addend,))
        self._route = self._route or direct.prepare(self._operator, batch, any_layout=True)
        assert self._route
        words, count = (
            around.words(),
            min(workers, dispatch.useful_workers(self._operator, source.size)),
        )
        return (
            self._route.run(
                batch.operands(), PLAIN, count, check=False, surroundings=words.ctypes.data
            )
            // ALARM
        )

    def _interpret(
        self, source: Floats, target: Floats, addend: Floats | None, around: Surroundings
    ) -> int:
        plan, alarms = self._operator.plan, 0
        assert plan.coupling
        step = elements_within(16 * tuning.BUFFER, plan.nslots)
        for first in range(0, len(source), step):
            part = slice(first, first + step)
            data = self._data.part(first, first + step).rows(len(source[part]))
            more = dict(zip(plan.coupling.parameters, around.parameters, strict=True))
            if addend is not None:
                more |= zip(plan.coupling.addend, addend[part].T, strict=True)
            for link, slots in zip(plan.coupling.links, plan.coupling.traces, strict=True):
                rows, codes = np.divmod(data[:, link].astype(np.int64), LINK_CODES)
                found = np.empty((len(data), *slots.shape))
                for index in np.unique(around.sources[codes]):
                    own = around.sources[codes] == index
                    numbers = around.table[codes[own], 2 : 2 + slots.shape[1]] // 8
                    found[own] = around.arrays[index][rows[own, None], :, numbers].swapaxes(1, 2)
                more |= zip(slots.flat, found.reshape(len(data), -1).T, strict=True)
            with np.errstate(all="ignore"):  # as quiet as the compiled code
                values = plan.run(more, source[part], data)
            target[part] = values[plan.outputs].T
            alarms |= sum(int(values[s].any()) << i for i, s in enumerate(plan.coupling.alarms))
        return alarms
