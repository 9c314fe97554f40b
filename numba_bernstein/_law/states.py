"""A user's states as the passes take them: by cell, C-contiguous float64."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._compiler import tuning
from .._compiler.engine import team
from .._compiler.engine.coupled import Parts
from .._compiler.engine.packing import aligned
from .._locks import lazy
from .._mesh.grid import by_cell, like
from .._mesh.ranks import greatest
from .._types import Array, Floats, Indices

_MOST_SPARE = 4


class State(dict[str, Floats]):
    """Any array with a row for each element, by cell."""

    @lazy
    def parts(self) -> Parts:
        return Parts(list(self.values()))


class States:
    def __init__(self, shapes: dict[str, tuple[int, int, int]]) -> None:
        self._shapes = shapes
        self._ends = np.cumsum(list(map(math.prod, shapes.values())), dtype=np.int64)
        self.parts = {
            cell: slice(end - math.prod(shape), end)
            for (cell, shape), end in zip(shapes.items(), self._ends.tolist(), strict=True)
        }
        """Each cell's slice of a flat vector."""
        self._spare: list[State] = []

    def split(self, vector: Array) -> State:
        return State({c: vector[part].reshape(self._shapes[c]) for c, part in self.parts.items()})

    def flat(self, state: dict[str, Floats]) -> Floats:
        """A new vector."""
        return np.concatenate([array.ravel() for array in state.values()])

    def vector(self) -> tuple[Floats, State]:
        """An empty one, and its views."""
        vector = aligned((int(self._ends[-1]),))
        return vector, self.split(vector)

    def fields(self) -> Indices:
        """The field of each entry of a flat vector."""
        return np.concatenate(
            [np.tile(np.arange(n, dtype=np.intp).repeat(k), m) for m, n, k in self._shapes.values()]
        )

    def sizes(self) -> Indices:
        """The entries of each element."""
        return np.concatenate([np.full(m, n * k, np.intp) for m, n, k in self._shapes.values()])

    def views(self, value: Any, name: str) -> State:
        """Views of a field or a flat vector, in any layout."""
        if not isinstance(value, dict | np.ndarray) and not hasattr(value, "keys"):
            value = _checks.real_numbers(value, name)
        if isinstance(value, np.ndarray) and value.ndim == 1:
            if len(value) != self._ends[-1]:
                raise ValueError(
                    f"a flat {name} must have {self._ends[-1]} entries, got {len(value)}"
                )
            value = self.split(value)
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
        return State(arrays)

    def readable(self, value: Any, name: str) -> State:
        return _plain(self.views(value, name))

    def any_field(self, value: Any, name: str) -> tuple[State, tuple[int, ...]]:
        """A field of the law's degree, as ``(elements, components, ndofs)``; and the components'
        shape.
        """
        if not hasattr(value, "keys") and _checks.real_numbers(value, name).ndim == 1:
            return self.readable(value, name), next(iter(self._shapes.values()))[1:2]
        parts = by_cell(value, name, list(self._shapes))
        arrays = {cell: _checks.real_numbers(part, name) for cell, part in parts.items()}
        components = next(iter(arrays.values())).shape[1:-1]
        for cell, (count, _, ndofs) in self._shapes.items():
            if arrays[cell].shape != (count, *components, ndofs) or not math.prod(components):
                raise ValueError(
                    f"{name} must have the shape ({count}, …, {ndofs}) on the {cell}, with the "
                    f"same components on every cell, got {arrays[cell].shape}"
                )
            arrays[cell] = arrays[cell].reshape(count, math.prod(components), ndofs)
        return _plain(arrays), components

    def result(self, value: Any, out: Any) -> tuple[Any, State]:
        """What to return, which is `out` or in the form of ``value``; and its views."""
        if out is None:
            flat = not hasattr(value, "keys") and np.ndim(value) == 1
            out = np.empty(self._ends[-1]) if flat else like(value, dict(self.empty()))
        for array in out.values() if hasattr(out, "keys") else [out]:
            _checks.output(array, np.shape(array), _checks.FLOAT64)
        return out, self.views(out, "out")

    def empty(self) -> State:
        return State({cell: aligned(shape) for cell, shape in self._shapes.items()})

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[State]:
        """Work space. A few are kept for the next call; a thread that finds none makes its own."""
        try:
            state = self._spare.pop()
        except IndexError:
            state = self.empty()
        try:
            yield state
        finally:
            self._spare.append(state)
            del self._spare[_MOST_SPARE:]

    @contextlib.contextmanager
    def writing(self, target: State, directly: bool, workers: int) -> Iterator[State]:
        """The target itself; or work space that is copied to it, if all goes well."""
        if directly:
            yield target
            return
        with self.borrowed() as work:
            yield work
            copy(work, target, workers)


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


def greatest_by_field(comm: Any, state: State) -> list[float]:
    """Collective. In size, and leaving out NaN."""
    own = [np.fmax.reduce(abs(array), axis=(0, 2), initial=0) for array in state.values()]
    return greatest(comm, np.max(own, axis=0).tolist())


def copy(source: State, target: State, workers: int) -> None:
    if source is target:
        return
    count = max(
        1, min(workers, sum(array.size for array in source.values()) // tuning.GATHER_SHARE)
    )

    def copy_part(index: int) -> None:
        for cell, array in source.items():
            part = slice(len(array) * index // count, len(array) * (index + 1) // count)
            target[cell][part] = array[part]

    team.share(copy_part, count, workers)


def _plain(arrays: dict[str, Floats]) -> State:
    return State(
        {c: a if _is_plain(a) else np.array(a, float, order="C") for c, a in arrays.items()}
    )


def as_field(state: dict[str, Floats]) -> Any:
    """A state as a user gets it: with one cell, a plain array."""
    return dict(state) if len(state) > 1 else next(iter(state.values()))


def _is_plain(array: Floats) -> bool:
    return array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
