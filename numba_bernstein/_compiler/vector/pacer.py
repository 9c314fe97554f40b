"""Spreads memory traffic evenly through the arithmetic of a tile.

A processor overlaps only the few dozen instructions it has in view. Prefetches, stores
and shuffles hide behind multiplications when mixed in with them, and stall in bursts.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from .. import tuning
from .lanes import INT64, Lanes, Offset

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
    """Spreads its tasks over ``total`` units of work.

    A loop's share comes at the start of each turn. That is too coarse for long plans, whose turns
    are many or long: ``finely``, it is spread through the turn, and nothing is left for a burst
    after the loop. AMD's processors drop the prefetches of a burst.
    """

    def __init__(self, lanes: Lanes, total: int, finely: bool = False) -> None:
        self._lanes, self._total, self._finely = lanes, total, finely
        self._tasks: list[_Task] = []
        self._work = 0

    def add(self, emit: Callable[[Offset], None], count: int, deadline: int = 0) -> None:
        """Emit items ``0 … count`` as the work proceeds: by its end, or by the ``deadline``."""
        self._tasks.append(_Task(emit, count, rolled=True, deadline=deadline or self._total))

    def add_each(self, jobs: list[Job]) -> None:
        """The same for items that differ. Only for straight-line code."""
        self._tasks.append(_Task(lambda i: jobs[i](), len(jobs), False, self._total))

    def tick(self, work: int) -> None:
        """Note some work, and emit what has become due."""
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
            with self._lanes.loop(count) as index:
                yield index
            return
        self._work += count * work
        with self._lanes.loop(count) as index:
            shares = [self._share(task, index, count, work) for task in self._tasks]
            if self._finely:
                shares += [self._rest(task, index, work) for task in self._tasks]
            outer, self._tasks, self._work = (self._tasks, self._work), shares, 0
            if not self._finely:
                for share in shares:
                    for i in range(share.count):
                        share.emit(i)
                self._tasks = []
            yield index
            self.tick(work)
            self._tasks, self._work = outer
        if not self._finely:
            self.tick(0)

    def _share(self, task: _Task, index: Offset, count: int, work: int) -> _Task:
        """What every turn takes of a task."""
        size = min(round(self._due(task) / count), (task.count - task.done) // count)
        if self._finely:
            size = self._due(task) // count
        lanes, first = self._lanes, task.done
        task.done += size * count
        return _Task(
            lambda i: task.emit(lanes.offset(lanes.offset(first, i, 1), index, size)),
            size,
            task.rolled,
            work,
        )

    def _rest(self, task: _Task, index: Offset, work: int) -> _Task:
        """What is too little for every turn goes to the first ones, if it is worth their branch."""
        builder = self._lanes.builder
        first = task.done
        due = self._due(task)
        if due <= tuning.MOST_WAITING:
            return _Task(task.emit, 0, task.rolled, work)
        task.done += due

        def emit(_: Offset) -> None:
            with builder.if_then(builder.icmp_signed("<", index, INT64(due))):
                task.emit(self._lanes.offset(first, index, 1))

        return _Task(emit, 1, task.rolled, work)

    def _due(self, task: _Task) -> int:
        if self._work >= task.deadline:
            return task.count - task.done
        return max(0, round(task.count * self._work / task.deadline) - task.done)
