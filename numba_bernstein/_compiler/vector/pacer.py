"""Spreads memory traffic evenly through the arithmetic of a tile.

A processor overlaps only the few dozen instructions it has in view. Prefetches, stores
and shuffles hide behind multiplications when mixed in with them, and stall in bursts.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from .. import tuning
from .lanes import Lanes, Offset

Job: TypeAlias = Callable[[], None]
"""Emits a few instructions."""


@dataclass
class _Task:
    emit: Callable[[Offset], None]
    count: int
    rolled: bool
    deadline: int
    done: int = 0


class Pacer:
    """Spreads its tasks over ``total`` units of work."""

    def __init__(self, lanes: Lanes, total: int) -> None:
        self._lanes, self._total = lanes, total
        self._tasks: list[_Task] = []
        self._work = 0
        self._inside_loop = False

    def add(self, emit: Callable[[Offset], None], count: int, deadline: int = 0) -> None:
        """Emit items ``0 … count`` as the work proceeds: by its end, or by the ``deadline``."""
        self._tasks.append(_Task(emit, count, rolled=True, deadline=deadline or self._total))

    def add_each(self, jobs: list[Job]) -> None:
        """The same for items that differ. Only for straight-line code."""
        self._tasks.append(_Task(lambda i: jobs[i](), len(jobs), False, self._total))

    def tick(self, work: int) -> None:
        """Note some work, and emit what has become due."""
        if self._inside_loop:
            return
        self._work += work
        for task in self._tasks:
            due = self._due(task)
            if task.rolled and due > tuning.LONGEST_BURST:
                with self._lanes.loop(due) as i:
                    task.emit(self._lanes.offset(task.done, i, 1))
            else:
                for i in range(due):
                    task.emit(task.done + i)
            task.done += due

    @contextlib.contextmanager
    def loop(self, count: int, work: int) -> Iterator[Offset]:
        """A loop whose body does ``work``, and takes an equal share of what falls due."""
        if count == 1:
            yield 0
            return
        self._work += count * work
        with self._lanes.loop(count) as index:
            for task in self._tasks:
                share = min(round(self._due(task) / count), (task.count - task.done) // count)
                for i in range(share):
                    task.emit(self._lanes.offset(task.done + i, index, share))
                task.done += share * count
            self._inside_loop = True
            yield index
            self._inside_loop = False
        self.tick(0)

    def _due(self, task: _Task) -> int:
        if self._work >= task.deadline:
            return task.count - task.done
        return max(0, round(task.count * self._work / task.deadline) - task.done)
