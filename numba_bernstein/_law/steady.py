"""The steady state that a run would reach, or an error if that cannot be told."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._types import Floats
from .faults import StepError
from .solving.continuation import Continuation, Iterate
from .solving.newton import Newton
from .states import State, greatest_by_field
from .stepper import Stepper
from .stepping.run import Options, Run

_MOST_STEPS = 2000
_FOR_EVER = 1e200
_SETTLED, _NEAR, _DEAD = 1e-6, 1e-3, 1e-11
"""Parts of the way from the start: what a run may still move while its time doubles, how far it may
then be from its steady state, and the size at which a field has died out."""


class Steady:
    """``best`` is the state with the least residual so far. All calls are collective."""

    def __init__(self, stepper: Stepper, t: float, tolerance: float, workers: int) -> None:
        self._stepper = stepper
        self._newton = newton = Newton(stepper, corrects=True, workers=workers)
        self._way = partial(Continuation, stepper, newton, t, tolerance, workers)
        implicit = not stepper.physics.correcting  # after a long step the damping moves a shock
        self._options = Options(_FOR_EVER, t, np.inf, None, implicit, workers, must_end=False)
        self.best: Floats | None = None

    def solve(self, start: State, on_iteration: Callable[[float], object]) -> Floats:
        """``on_iteration`` gets each correction, as a part of the variation."""
        self._stepper.checked(start, self._options.t)
        way, end = self._solved(start, on_iteration)
        if not way.reach.any() or not way.may_be_one_of_many(end):
            return end.u
        if (found := self._end_of_a_run(start, 2 * end.allowed, on_iteration)) is not None:
            return found
        self.best = end.u
        raise StepError(
            "steady cannot tell which steady state a run would reach. Nothing draws some field "
            "back to its value, which so depends on the way there, and a run does not soon come "
            "to rest. Use advance"
        )

    def _solved(
        self, start: State, on_iteration: Callable[[float], object]
    ) -> tuple[Continuation, Iterate]:
        """On the way from a zero the limiter may undo every step. It then goes without."""
        way = self._way()
        try:
            if self._stepper.physics.limits:
                with contextlib.suppress(StepError):
                    return way, way.solve(start, on_iteration)
                way = self._way(limits=False)
            return way, way.solve(start, on_iteration)
        finally:
            self.best = way.best

    def _end_of_a_run(
        self, start: State, rounding: Floats, on_iteration: Callable[[float], object]
    ) -> Floats | None:
        """Pseudo-time steps may reach the wrong one of a family of steady states."""
        states, comm = self._stepper.states, self._stepper.grid.comm
        for u, reach in self._pauses(start, rounding):
            has_died = self._newton.greatest_by_field(u) < _DEAD * reach
            with contextlib.suppress(StepError):
                _, end = self._solved(states.split(u * ~has_died[states.fields()]), on_iteration)
                # Within a shock's element, a step's damping is not quite that of the rate.
                parts = states.split(end.u - u).items()
                means = State({cell: a.mean(axis=2, keepdims=True) for cell, a in parts})
                if (greatest_by_field(comm, means) <= _NEAR * reach + rounding).all():
                    return end.u
        return None

    def _pauses(self, start: State, rounding: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The states at which a run seems to rest, each with its greatest distance from the start.

        The run's last state is one, since a damped shock flickers for ever.
        """
        states, sizes = self._stepper.states, self._newton.greatest_by_field
        run = Run(self._stepper, None, start, self._options, states.empty)
        first = before = states.flat(start)
        reach, then = 0 * rounding, 0.0
        with contextlib.suppress(StepError):
            for elapsed in itertools.islice(run.steps(), _MOST_STEPS):
                if elapsed >= 2 * then:
                    u = states.flat(run.state)
                    reach = np.maximum(reach, sizes(u - first))
                    if (sizes(u - before) <= _SETTLED * reach + rounding).all():
                        yield u, reach
                    before, then = u, elapsed
        yield states.flat(run.state), reach
