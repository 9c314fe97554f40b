"""One implicit step, with the estimate of its error."""

import math
from collections.abc import Callable

import numpy as np

from ..._mesh.ranks import greatest
from ..._types import Floats
from ..faults import error_at_greatest
from ..solving.newton import Newton
from ..solving.rates import Rate
from ..states import State
from ..stepper import Stepper
from .gauge import Gauge
from .methods import DIAGONAL, IMPLICIT, IMPLICIT_ERROR

_TIMES = IMPLICIT.sum(axis=1)
_MOST_ITERATIONS = 8
_CONVERGED = 0.1
"""Of the error that a step may have, what Newton's method may leave."""
_FORCING = 1e-2
"""By which each linear solve reduces its residual."""


class Implicit:
    """It has the methods of `Explicit`. It works on flat vectors."""

    def __init__(
        self,
        stepper: Stepper,
        start: State,
        new_state: Callable[[], State],
        gauge: Gauge,
        workers: int,
    ) -> None:
        self.state = start
        self._stepper = stepper
        self._states = stepper.states
        self._gauge = gauge
        self._workers = workers
        self._newton = Newton(stepper, corrects=False, workers=workers)
        self._rate = Rate(stepper, corrects=False, workers=workers)
        self._registers = [new_state(), new_state()]
        self._fields = self._states.fields()
        self._before: list[tuple[float, Floats]] = []
        """Two states of the last step that was accepted, with their times from that step's end."""
        self._candidate = self._before
        self._contraction = 1.0

    def attempt(self, t: float, dt: float, watchful: bool) -> State:
        u = self._states.flat(self.state)
        rates = np.empty((len(IMPLICIT), len(u)))
        rates[0] = self._rate(u, t)
        shift = 1 / (DIAGONAL * dt)
        nodes = [(0.0, u), *self._before]
        for i in range(1, len(IMPLICIT)):
            known = u + (dt * IMPLICIT[i, :i]) @ rates[:i]
            ahead = _TIMES[i] * dt
            stage = self._solved(_extrapolated(nodes, ahead), known, shift, t + ahead)
            rates[i] = shift * (stage - known)
            nodes = [nodes[0], *sorted([*nodes[1:], (ahead, stage)], key=_time)[-2:]]
            if i == 1:
                self._candidate = [(-dt, u), (ahead - dt, stage)]
        # One more solve takes out the stiff modes, which the method damps but not its estimate.
        error = self._newton.solve((shift * dt * IMPLICIT_ERROR) @ rates, shift, 0.1)
        for cell, array in self._states.split(error).items():
            np.matmul(array, self._gauge.sampling[cell].T, out=self._gauge.estimate[cell])
        result = self._registers[0]
        self._stepper.correct(self._states.split(stage), result, t + dt, dt, self._workers)
        if self._stepper.physics.limits:
            self._stepper.limit(result, result, self._workers, as_in_stages=True)
        return result

    def accept(self) -> None:
        self.state = self._registers[0]
        self._registers.reverse()
        self._before = self._candidate

    def _solved(self, guess: Floats, known: Floats, shift: float, t: float) -> Floats:
        """The state y with ``shift (y - known) = rate(y)``."""
        y = guess
        last = np.inf
        self._contraction **= 0.8  # so that a lucky iteration is not trusted for ever
        for iteration in range(_MOST_ITERATIONS):
            residual = self._rate(y, t) - shift * (y - known)
            if not self._newton.is_finite(residual):
                excess = ~np.isfinite(residual)
                break
            self._newton.move_to(y, t, self._gauge.sizes)
            change = self._newton.solve(residual, shift, _FORCING)
            y = y + change
            excess = self._over_the_allowed(change, y, 1 / shift)
            (size,) = greatest(self._stepper.grid.comm, [_finite_max(excess)])
            if iteration:
                self._contraction = min(size / last, 1.0)
            rate = max(self._contraction, self._newton.accuracy)
            if size * rate <= _CONVERGED * (1 - min(rate, 0.9)) and self._newton.accuracy < 0.5:
                return y
            if not size < last:
                break
            last = size
        self._contraction = 1.0
        self._before = []
        self._newton.distrust()
        worst = {c: a.max(axis=(1, 2)) for c, a in self._states.split(1.0 * excess).items()}
        message = "Newton's method does not converge in {element}, however short the step"
        raise error_at_greatest(self._stepper.grid, worst, message)

    def _over_the_allowed(self, change: Floats, y: Floats, dt: float) -> Floats:
        sizes = self._gauge.sizes
        if min(sizes) == 0:  # a field that is just arising
            arisen = self._newton.greatest_by_field(y)
            sizes = [size or new for size, new in zip(sizes, arisen, strict=True)]
        floors = np.array(self._gauge.floors(sizes, dt))
        with np.errstate(all="ignore"):
            return abs(change) / (self._gauge.tolerance * abs(y) + floors[self._fields])


def _finite_max(values: Floats) -> float:
    largest = float(values.max(initial=0))
    return largest if largest == largest else np.inf


def _time(node: tuple[float, Floats]) -> float:
    return node[0]


def _extrapolated(nodes: list[tuple[float, Floats]], time: float) -> Floats:
    """By the polynomial through these states."""
    weights = [
        math.prod((time - other) / (own - other) for other, _ in nodes if other != own)
        for own, _ in nodes
    ]
    return np.dot(weights, [state for _, state in nodes])
