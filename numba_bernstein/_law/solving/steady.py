"""The steady state that a run would reach, or an error if that cannot be told."""

import contextlib
from collections.abc import Callable
from functools import partial

from ..._types import Floats
from ..faults import StepError
from ..states import State
from ..stepper import Stepper
from .continuation import Continuation
from .newton import Newton

_OTHER_WAYS = 8.0, 2.0
"""The factors by which equal steps may grow. The first step has them too."""
_AGREEMENT = 1e-3
"""The part of the way from the start by which two ends may differ, as those of a shock do."""


class Steady:
    """All calls are collective."""

    def __init__(self, stepper: Stepper, t: float, tolerance: float, workers: int) -> None:
        self._stepper, self._t = stepper, t
        self._newton = newton = Newton(stepper, corrects=True, workers=workers)
        self._way = partial(Continuation, stepper, newton, t, tolerance, workers)
        self._first = self._way()

    @property
    def best(self) -> Floats | None:
        """The state with the least residual so far."""
        return self._first.best

    def solve(self, start: State, on_iteration: Callable[[float], object]) -> Floats:
        """``on_iteration`` gets each correction, as a part of the variation.

        Local steps do not follow a run, so they may reach the wrong one of a family of steady
        states. Equal steps keep any linear invariant, and two such ways must agree.
        """
        self._stepper.checked(start, self._t)
        first = self._first
        end = first.solve(start, on_iteration)
        if not first.reach.any() or not first.may_be_one_of_many(end):
            return end.u
        allowed = _AGREEMENT * first.reach + 2 * end.allowed
        with contextlib.suppress(StepError):
            one, other = (self._way(factor).solve(start, on_iteration).u for factor in _OTHER_WAYS)
            if (self._newton.greatest_by_field(one - other) <= allowed).all():
                return other
        raise StepError(
            "steady cannot tell which steady state a run would reach, since nothing draws some "
            "field back to its value, which so depends on the way there. Use advance with "
            "implicit=True"
        )
