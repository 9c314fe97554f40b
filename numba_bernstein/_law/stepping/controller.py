"""The length of each step, from the errors of those before it. It knows nothing of a mesh."""

import math

_MOST_ERROR = 3.0
"""Steps aim at 1, and are tried again beyond this."""
_RESOLUTION = 1e-12
"""The part of the time gone by below which a step is accepted anyway. Across a jump none is
accurate."""
_MOST_TRIES = 80
"""The most tries in a row that are rejected or too short to count."""
_RISING = 1.2
"""A step that grows by more will grow again. After a failure none grows faster."""


class Controller:
    """A PI controller with Söderlind and Wang's limit (J. Comput. Appl. Math. 185, 2006).

    With its gains, the step settles at the edge of stability wherever waves meet it. Ask it for
    `step`, try that, and tell it by `accepts` how it went.
    """

    def __init__(self, order: int, first: float) -> None:
        self.elapsed = 0.0
        self.wanted = self._last = first
        self.nfruitless = 0
        self._order = order
        self._ceiling = math.inf
        self._before: float | None = None

    @property
    def is_stuck(self) -> bool:
        return self.nfruitless > _MOST_TRIES or self.elapsed + self.wanted == self.elapsed

    def step(self, stop: float, longest: float) -> float:
        """The next step on the way to ``stop``, which is a time gone by."""
        left = stop - self.elapsed
        longest = min(self.wanted, longest, left)
        is_rising = longest > _RISING * self._last and left > 2 * longest
        if not self.elapsed or longest < _RESOLUTION * left or is_rising:
            return longest
        return left / math.ceil(left / longest * (1 - 1e-14))  # even steps are the most accurate

    def accepts(self, dt: float, error: float, stop: float) -> bool:
        """``error`` is the step's norm, which is infinite if it has failed."""
        is_short = dt <= _RESOLUTION * self.elapsed
        accepted = error <= _MOST_ERROR or (is_short and error < math.inf)
        self.nfruitless = 0 if accepted and not is_short else self.nfruitless + 1
        if error == math.inf:
            self.wanted = self._ceiling = dt * max(0.5**self.nfruitless, 0.1)
        elif not accepted:
            self.wanted = dt * max(0.9 * error ** (-1 / self._order), 0.1)
        elif dt < stop - self.elapsed or dt > self.wanted / 2:  # a sliver tells nothing
            self._ceiling *= _RISING
            self.wanted = min(dt * self._factor(error), self._ceiling)
            self._last = dt
        if accepted:
            self.elapsed = stop if dt >= stop - self.elapsed else self.elapsed + dt
        return accepted

    def _factor(self, error: float) -> float:
        error = max(error, 1e-10)
        # The first step has no trend to go by, and a short call has no time to creep up.
        gain = 1 / error if self._before is None else error**-0.5 * self._before**0.3
        self._before = min(max(error, 1e-3), _MOST_ERROR)
        return 1 + math.atan(gain ** (1 / self._order) - 1)
