"""A user's states as the passes take them: by cell, C-contiguous float64."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .._compiler import tuning
from .._compiler.engine import threads
from .._compiler.engine.packing import aligned
from .._mesh.grid import by_cell, like
from .._types import Floats

State: TypeAlias = dict[str, Floats]


class States:
    def __init__(self, shapes: dict[str, tuple[int, int, int]]) -> None:
        self._shapes, self._ends = shapes, np.cumsum(list(map(math.prod, shapes.values())))
        self._spare: list[State] = []

    def views(self, value: Any, name: str) -> State:
        """Of a field or a flat vector, in any layout."""
        if not isinstance(value, dict | np.ndarray) and not hasattr(value, "keys"):
            value = _checks.real_numbers(value, name)
        if isinstance(value, np.ndarray) and value.ndim == 1:
            if len(value) != self._ends[-1]:
                raise ValueError(
                    f"a flat {name} must have {self._ends[-1]} entries, got {len(value)}"
                )
            parts = zip(self._shapes.items(), np.split(value, self._ends[:-1]), strict=True)
            value = {cell: part.reshape(shape) for (cell, shape), part in parts}
        arrays = {
            cell: _checks.real_numbers(a, name)
            for cell, a in by_cell(value, name, list(self._shapes)).items()
        }
        for cell, array in arrays.items():
            if array.shape != self._shapes[cell]:
                raise ValueError(
                    f"{name} must have the shape (elements, nfields, ndofs) = {self._shapes[cell]} "
                    f"on the {cell}, got {array.shape}"
                )
        return arrays

    def readable(self, value: Any, name: str) -> State:
        return {
            cell: array if _is_plain(array) else np.array(array, float, order="C")
            for cell, array in self.views(value, name).items()
        }

    def result(self, value: Any, out: Any) -> tuple[Any, State]:
        """What to return, which is `out` or in the form of ``value``; and its views."""
        if out is None:
            flat = not hasattr(value, "keys") and np.ndim(value) == 1
            out = np.empty(self._ends[-1]) if flat else like(value, self.empty())
        for array in out.values() if hasattr(out, "keys") else [out]:
            _checks.output(array, np.shape(array), _checks.FLOAT64)
        return out, self.views(out, "out")

    def empty(self) -> State:
        return {cell: aligned(shape) for cell, shape in self._shapes.items()}

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[State]:
        """Work space. Two are kept for the next call; a thread that finds none makes its own."""
        try:
            state = self._spare.pop()
        except IndexError:
            state = self.empty()
        try:
            yield state
        finally:
            self._spare.append(state)
            del self._spare[2:]


def can_take(target: State, u: State, y: State | None = None) -> bool:
    """Whether a pass that reads ``u`` everywhere, and ``y`` in place, may write straight to it."""
    return all(
        _is_plain(array)
        and not any(np.may_share_memory(array, other) for other in u.values())
        and not any(
            np.may_share_memory(array, other)
            and (key != cell or array.ctypes.data != other.ctypes.data)
            for key, other in (y or {}).items()
        )
        for cell, array in target.items()
    )


def copy(source: State, target: State, workers: int) -> None:
    count = max(
        1, min(workers, sum(array.size for array in source.values()) // tuning.GATHER_SHARE)
    )

    def run_share(index: int) -> None:
        for cell, array in source.items():
            part = slice(len(array) * index // count, len(array) * (index + 1) // count)
            target[cell][part] = array[part]

    threads.share(run_share, count)


def _is_plain(array: Floats) -> bool:
    return array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
