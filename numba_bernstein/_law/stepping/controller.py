"""The length of each step, from the errors of those before it. It knows nothing of a mesh."""

import math
from typing import NamedTuple

_MOST_ERROR, _MOST_NOISE = 3.0, 30.0
"""Steps aim at 1, and are tried again beyond these."""
_RESOLUTION = 1e-12
"""Of the time gone by. At a jump in a forcing no step is accurate, and one so short is harmless."""
_RISING = 1.2
"""A step that grows by more will grow again, and is not yet shortened to divide what is left."""
_MOST_TRIES = 40
"""In a row, that are rejected or too short to count."""
_WINDOW = 100
"""Tries over which the progress is measured."""


class Errors(NamedTuple):
    error: float
    """The estimate of a step's error over what it may be; infinite if the step has failed."""
    noise: float = 0.0
    """The same over what would not show. It counts only for steps that are longer than is safe."""


class _Feedback:
    """A PI controller with Söderlind and Wang's limit (J. Comput. Appl. Math. 185, 2006).

    With its gains, the step settles at the edge of stability wherever waves meet it. On the real
    axis no gains do that: the step then swings about the edge, and a fifth of the tries fail.
    """

    def __init__(self, order: int) -> None:
        self._order = order
        self._before: float | None = None

    def factor(self, error: float, accepted: bool) -> float:
        error = min(max(error, 1e-10), 1e100)
        if not accepted:
            return max(0.1, 0.9 * error ** (-1 / self._order))
        # The first step has no trend to go by, and a short call has no time to creep up.
        gain = 1 / error if self._before is None else error**-0.5 * self._before**0.3
        wanted = gain ** (1 / self._order)
        self._before = min(max(error, 1e-3), 1e3)
        return 1 + math.atan(wanted - 1)


class Controller:
    """Ask it for `step`, try that, and tell it by `accepts` how it went; until it `is_done`."""

    def __init__(self, order: int, duration: float, first: float, max_step: float) -> None:
        self.elapsed = 0.0
        self.safe = math.inf
        """The step that is expected to be stable. Its owner may change it at any time."""
        self.steps_left = 0.0
        """At the pace of the last tries, if that has just been measured and is not rising."""
        self._duration = duration
        self._max_step = max_step
        self._wanted = self._last = first
        self._ceiling = math.inf
        """It falls when a step fails, and rises slowly."""
        self._accuracy = _Feedback(order)
        self._quiet = _Feedback(order)
        self._ntries = self._nfruitless = 0
        self._window = 0.0, math.inf
        """When this one began, and how far the one before it got."""

    @property
    def is_done(self) -> bool:
        return self.elapsed >= self._duration

    @property
    def is_stuck(self) -> bool:
        return self._nfruitless > 2 * _MOST_TRIES or self.elapsed + self.step == self.elapsed

    @property
    def step(self) -> float:
        left = self._duration - self.elapsed
        longest = min(self._wanted, self._ceiling, self._max_step, left)
        is_rising = longest > _RISING * self._last and left > 2 * longest
        if not self.elapsed or longest < 1e-15 * left or is_rising:
            return longest
        return left / math.ceil(left / longest * (1 - 1e-14))  # even steps are the most accurate

    def accepts(self, errors: Errors) -> bool:
        dt = self._last = self.step
        is_short = dt <= _RESOLUTION * self.elapsed
        is_forced = errors.error < math.inf and (is_short or self._nfruitless >= _MOST_TRIES)
        is_accurate = errors.error <= _MOST_ERROR
        is_quiet = errors.noise <= _MOST_NOISE or dt <= self.safe * (1 + 1e-9)
        accepted = (is_accurate and is_quiet) or is_forced
        if errors.error == math.inf:
            self._ceiling = dt / 2 if self._nfruitless < 3 else dt / 10
        else:
            accurate = dt * self._accuracy.factor(errors.error, is_accurate or is_forced)
            quiet = dt * self._quiet.factor(errors.noise, accepted)
            self._wanted = min(accurate, max(quiet, self.safe))
            self._ceiling *= 1.2
        if accepted:
            self.elapsed = (
                self._duration if dt >= self._duration - self.elapsed else self.elapsed + dt
            )
        has_gained = accepted and is_accurate and not is_short
        self._nfruitless = 0 if has_gained else self._nfruitless + 1
        self._measure_progress()
        return accepted

    def _measure_progress(self) -> None:
        self._ntries += 1
        self.steps_left = 0.0
        if self._ntries % _WINDOW == 0:
            start, before = self._window
            gained = self.elapsed - start
            if self._ntries > _WINDOW and 0 < gained < 1.5 * before:
                self.steps_left = _WINDOW * (self._duration - self.elapsed) / gained
            self._window = self.elapsed, gained
