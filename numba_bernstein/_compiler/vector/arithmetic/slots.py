"""Where a plan's slots lie, as the loops over lines and over turns go round."""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from ...._types import Indices
from ..lanes import DOUBLES, Lanes, Offset, Value, is_constant


class Slots:
    """Those from 0 on are at ``work``, and the negative ones end at ``data_end``."""

    def __init__(self, lanes: Lanes, work: Value, data_end: Value) -> None:
        self._lanes, self._work, self.data_end = lanes, work, data_end
        self._maps: Indices | None = None
        self._turn: Offset = 0

    @contextlib.contextmanager
    def moved(self, maps: Indices, turn: Offset) -> Iterator[None]:
        """Inside it, slot s stands for ``maps[turn, s]``."""
        outer = self._maps, self._turn
        self._maps, self._turn = self.placed(maps, turn)
        yield
        self._maps, self._turn = outer

    def placed(self, lines: Indices, line: Offset) -> tuple[Indices, Offset]:
        """A table, and the row of it that holds the true slots of ``lines[line]``."""
        if self._maps is None:
            return lines, line
        turns = self._maps[:, lines]
        if (turns == turns[0]).all():
            return turns[0], line
        return turns.reshape(-1, lines.shape[1]), self._lanes.offset(line, self._turn, len(lines))

    def locate(self, slots: Indices, index: Offset) -> Value:
        return self.locator(slots[:, None], index)(0)

    def locator(self, lines: Indices, line: Offset) -> Callable[[int], Value]:
        """A function from a position in ``lines[line]`` to the address of its slot.

        Positions that keep their distance from line to line share one address. It is computed if
        the lines are evenly spaced, and otherwise looked up in a table that serves all positions.
        """
        lanes = self._lanes
        if not is_constant(line) and (offsets := self._even_offsets(lines)) is not None:
            first_line = self.locator(lines[:1], 0)
            return lambda position: lanes.at(
                first_line(position), lanes.pick(offsets[:, position], line)
            )
        lines, line = self.placed(lines, line)
        if is_constant(line):
            own = lines[line].tolist()
            return lambda position: lanes.at(self._base(own[position] < 0), own[position])
        distances = [column.tobytes() for column in (lines - lines[0]).T]
        patterns = {key: np.frombuffer(key, lines.dtype) for key in distances}
        uneven = [key for key, pattern in patterns.items() if np.diff(pattern, 2).any()]
        if uneven:
            table = lanes.table(lanes.width * np.column_stack([patterns[key] for key in uneven]))
            row = lanes.at(table, lanes.offset(0, line, len(uneven)))

        @functools.cache
        def start(key: bytes, is_data: bool) -> Value:
            if key in uneven:
                return listed(lanes, self._base(is_data), row, uneven.index(key))
            return lanes.at(self._base(is_data), lanes.pick(patterns[key], line))

        def locate(position: int) -> Value:
            first = int(lines[0, position])
            return lanes.at(start(distances[position], first < 0), first)

        return locate

    def _even_offsets(self, lines: Indices) -> Indices | None:
        """From the first line, if they are even and the same in each of several turns."""
        if self._maps is None or len(self._maps) == 1:
            return None
        turns = self._maps[:, lines]
        offsets = turns - turns[:, :1]
        is_even = (offsets == offsets[0]).all() and not np.diff(offsets[0], 2, axis=0).any()
        return offsets[0] if is_even else None

    def _base(self, is_data: bool) -> Value:
        return self.data_end if is_data else self._work


def listed(lanes: Lanes, base: Value, table: Value, index: Offset) -> Value:
    """The slot that a table lists. It counts in doubles, which an address can scale for free."""
    doubles = lanes.at(lanes.builder.bitcast(base, DOUBLES), lanes.load_index(table, index))
    return lanes.builder.bitcast(doubles, base.type)
