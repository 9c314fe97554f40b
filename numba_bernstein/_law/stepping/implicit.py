"""One implicit step, with the estimate of its error."""

import math
from collections.abc import Callable

import numpy as np

from ..._mesh.ranks import greatest
from ..._types import Array, Floats
from ..faults import error_at_greatest, raise_if_not_finite
from ..solving.newton import Newton
from ..solving.rates import Rate
from ..states import State
from ..stepper import Stepper
from ..terms.limiter import Limiter
from .norm import LEAST, ROUNDING, ErrorNorm
from .tableaus import DIAGONAL, IMPLICIT, IMPLICIT_ERROR, ORDER, RESULT

_TIMES = IMPLICIT.sum(axis=1)
_MOST_ITERATIONS = 8
_CONVERGED = 0.01
"""The error norm that Newton's method may leave, as Hairer and Wanner advise (IV.8). Each linear
solve is as accurate."""


class Implicit:
    """It works on flat vectors. All calls are collective."""

    def __init__(self, stepper: Stepper, norm: ErrorNorm, workers: int) -> None:
        self._stepper = stepper
        self._states = stepper.states
        self._norm = norm
        self._workers = workers
        self._newton = Newton(stepper, corrects=False, workers=workers)
        self._rate = Rate(stepper, corrects=False, workers=workers)
        self._iterate, self._iterate_state = self._states.vector()
        self._error = self._states.empty()
        self._changes: list[State] = []
        """The last step times the rates at its two ends."""
        self._before: list[tuple[float, Floats]] = []
        """Two states of the last step that was accepted, with their times from that step's end."""
        self._candidate = self._before

    def first_step(self, start: State, t: float) -> float:
        """A step that would be accurate if each field changed on the time scale of its rate.

        It also follows that rate's own change, or it could erase a small wave unseen.
        """
        newton, u = self._newton, self._states.flat(start)
        variations, tolerance = self._norm.variations, self._norm.tolerance
        rate = self._rate(u, t)
        with np.errstate(all="ignore"):
            first = np.fmax.reduce(newton.greatest_by_field(rate) / variations, initial=0)
            newton.move_to(u, t, self._scales())
            change = newton.greatest_by_field(newton.change_along(rate / first))
            frequency = np.fmax.reduce(change / variations, initial=0)
            unseen = np.sqrt(tolerance**2 / first / frequency)
            return float(np.fmin(tolerance ** (1 / ORDER) / first, np.fmax(1 / frequency, unseen)))

    def attempt(self, registers: list[State], time: Callable[[float], float], dt: float) -> State:
        """Tries a step, with the arguments of `Explicit.attempt`."""
        start, result = registers[0], registers[RESULT]
        u = self._states.flat(start)
        rates = np.empty((len(IMPLICIT), len(u)))
        rates[0] = self._rate(u, time(0))
        nodes = [(0.0, u), *self._before]
        self._candidate = []
        # Ahead of a front, a source would amplify what Newton's method leaves below the tolerance.
        # Extrapolation would make that grow too, and a coarse level would spread it far.
        self._newton.is_local = follows_growth = 0 < dt * self._norm.growth < 2
        stage = u
        for i in range(1, len(IMPLICIT)):
            known = u + (dt * IMPLICIT[i, :i]) @ rates[:i]
            ahead = _TIMES[i] * dt
            guess = stage if follows_growth else _extrapolated(nodes, ahead)
            stage = self._solved(start, guess, known, time(_TIMES[i]), dt)
            rates[i] = (stage - known) / (DIAGONAL * dt)
            nodes = [nodes[0], *sorted([*nodes[1:], (ahead, stage)], key=lambda n: n[0])[-2:]]
            if i == 1:
                halfway = stage
        self._error = self.filtered(IMPLICIT_ERROR @ rates, dt)
        self._norm.sample(self._error)
        self._changes = [self._states.split(dt * rates[i]) for i in (0, -1)]
        self._stepper.correct(self._states.split(stage), result, time(1), dt, self._workers)
        if self._stepper.physics.limits:
            self._stepper.limit(result, result, self._workers, as_in_stages=True)
        self._candidate = [(-dt, u), ((_TIMES[1] - 1) * dt, halfway)]
        return result

    def accept(self) -> None:
        """Keeps the step's states for the next guess. After an explicit step there are none."""
        self._before, self._candidate = self._candidate, []

    def filtered(self, rate: Floats, dt: float) -> State:
        """``dt rate`` without its stiff modes, which the method damps but not its estimate."""
        return self._states.split(self._newton.solve(rate / DIAGONAL, 1 / (DIAGONAL * dt), 0.1))

    def noise(self, old: State, new: State, growths: dict[str, Floats]) -> float:
        """The estimate over that of a step which follows growth. That is given times the step.

        A long step damps a growing mode, and the norm does not see one that is still small.
        """
        worst = 0.0
        for cell, growth in growths.items():
            rows = 2 * growth > 1
            error, before, after = (state[cell][rows] for state in (self._error, old, new))
            allowed = math.sqrt(self._norm.tolerance) * abs(after - before) + ROUNDING * abs(after)
            ratios = abs(error).max(axis=2) / (allowed.max(axis=2) + LEAST)
            # The estimate of pure growth has a zero near 1.5, where the error has none.
            first, last = (abs(change[cell][rows]).max(axis=2) for change in self._changes)
            grows = last > 2 * first + ROUNDING * abs(after).max(axis=2) + LEAST
            ratios = np.maximum(ratios, grows * np.minimum(growth[rows, None], 1e3) ** ORDER)
            worst = max(worst, ratios.max(initial=0))
        return greatest(self._stepper.grid.comm, [worst])[0]

    def check_means(self, new: State, growing: dict[str, Array]) -> None:
        """The limiter lets a mean miss by rounding. In the marked elements, that would grow."""
        limiter = self._stepper.physics.find(Limiter)
        if not (limiter and limiter.positive):
            return
        deficits = {}
        for cell, array in new.items():
            means = array.mean(axis=2).T
            values = {label: means[label.index] for label in limiter.positive.labels}
            table = limiter.positive.table(values.__getitem__, len(array))
            deficits[cell] = np.where(growing[cell], -table.min(axis=0), 0.0)
        worst = max(deficit.max(initial=0) for deficit in deficits.values())
        if greatest(self._stepper.grid.comm, [worst])[0] > LEAST:
            message = "the mean state of {element} is not admissible"
            raise error_at_greatest(self._stepper.grid, deficits, message)

    def _scales(self) -> Floats:
        """A field that has not arisen yet takes the greatest."""
        scales, is_known = self._norm.variations, self._norm.have_arisen
        return np.where(is_known, scales, scales.max() if is_known.any() else 1.0)

    def _solved(self, start: State, guess: Floats, known: Floats, t: float, dt: float) -> Floats:
        """The state y with ``shift (y - known) = rate(y)``."""
        newton, norm, shift = self._newton, self._norm, 1 / (DIAGONAL * dt)
        y = self._iterate
        y[:] = guess
        last = math.inf
        for _ in range(_MOST_ITERATIONS):
            residual = self._rate(y, t) - shift * (y - known)
            if not newton.is_finite(residual):
                self._before = []
                message = "the rate is not finite in {element}"
                raise_if_not_finite(self._stepper.grid, self._states.split(residual), message)
            newton.move_to(y, t, self._scales())
            change = newton.solve(residual, shift, _CONVERGED)
            y += change
            norm.sample(self._states.split(change))
            size = norm(start, self._iterate_state, t, dt)
            if not (size < last and newton.accuracy < 0.5):
                break
            # What is left is a geometric series. The first correction does not show its ratio.
            ratio = 0.5 if last == math.inf else max(size / last, newton.accuracy)
            if size * ratio <= _CONVERGED * (1 - ratio):
                return y.copy()
            last = size
        if size <= 1 and last <= 1 and newton.accuracy < 0.5:  # it has reached the rounding
            return y.copy()
        self._before = []
        newton.mark_stale()
        message = "Newton's method does not converge in {element}"
        raise error_at_greatest(self._stepper.grid, norm.errors, message)


def _extrapolated(nodes: list[tuple[float, Floats]], time: float) -> Floats:
    """The value of the polynomial through these states.

    Differences from the first keep an offset exact.
    """
    _, first = nodes[0]
    return first + sum(
        math.prod((time - other) / (own - other) for other, _ in nodes if other != own)
        * (state - first)
        for own, state in nodes[1:]
    )
