"""A whole run: steps are tried and judged, until it ends or it is clear why it cannot."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..faults import StepError, error_at_greatest, raise_if_not_finite
from ..functions.forcing import Forcing, Span
from ..solving.rates import sensitivity
from ..states import State
from ..stepper import Stepper
from .controller import Controller
from .explicit import Explicit
from .implicit import Implicit
from .norm import ErrorNorm
from .tableaus import EXPLICIT_HALF_DISC, EXPLICIT_STEPS, ORDER, RESULT

_STEPS_FOR_A_BOUND = 8
"""Bounds that have changed by less than one part in so many are found anew after so many steps."""
_WINDOW = 100
"""Tries over which the progress is measured."""
_WASTEFUL, _ENDLESS = 1e6, 1e9
"""Steps that are left, from which a run is given up: if something is amiss, and if nothing is."""
_REASONS = {
    "max_step": "max_step allows steps of {dt:.3g}, and {count:.1g} more are needed. Lengthen it",
    "forcing": "the forcing changes every {dt:.3g}, and will do so {count:.1g} times more",
    "accuracy": "{{element}} needs steps of {dt:.3g}, and {count:.1g} more. Loosen tolerance",
    "stability": "{{element}} needs steps of {dt:.3g}, and {count:.1g} more. Try implicit=True",
    "stiffness": "{{element}} needs steps of {dt:.3g}, and {count:.1g} more. It is stiff: try "
    "implicit=True",
    "chatter": "its steps have shrunk to {dt:.3g}, as the rate in {{element}} jumps to and fro. "
    "Some function is not continuous at the state there: smooth it",
    "blow-up": "the solution or its rate grows without bound in {{element}}, or in less time than "
    "the rounding of the time can tell",
    "late": "{{element}} needs steps of {dt:.3g}, which are lost in the rounding of so large a "
    "time. Count the time from nearer the start",
}
"""For each thing that can set a step, what to say if that is too short."""
_FLOOR = (
    ". Or the limiter has taken a density to 0, where the speed has no bound: let positive give "
    "that less a floor"
)


class Options(NamedTuple):
    duration: float
    t: float
    max_step: float
    tolerance: float | None
    implicit: bool
    workers: int
    must_end: bool
    """Whether the caller waits for the end, and cannot leave before."""


class Run:
    """A run from ``start``, which it never writes. ``state`` and ``t`` are the last good ones.

    Without a ``forcing``, the law's functions keep the time of the start.
    """

    def __init__(
        self,
        stepper: Stepper,
        forcing: Forcing | None,
        start: State,
        options: Options,
        new_state: Callable[[], State],
    ) -> None:
        self.state = self._start = start
        self.t = options.t
        self._stepper = stepper
        self._forcing = forcing
        self._options = options
        self._new_state = new_state
        self._failure: StepError | None = None
        """The failure of a recent try."""
        self._safe = math.inf
        self._watches_rounding = False

    def steps(self) -> Iterator[float]:
        """The time gone by, after each step that is accepted."""
        try:
            with contextlib.ExitStack() as stack:
                if self._options.duration:
                    self._begin(stack)
                    yield from self._steps()
        except StepError as error:
            error.t = self.t
            error.args = (f"advance got no further than t = {self.t:.9g}: {error}",)
            raise

    def _begin(self, stack: contextlib.ExitStack) -> None:
        stepper, options, start = self._stepper, self._options, self.state
        self._span, self._last_landmark = self._next_span(0.0), 0.0
        self._norm = norm = ErrorNorm(
            stepper, start, self._span.first, options.tolerance, options.implicit, options.workers
        )
        self._renew_bounds(self._span.first)
        others = stack.enter_context(stepper.between()) | {"estimate": norm.estimate}
        self._explicit = Explicit(stepper, others, options.workers)
        self._implicit = Implicit(stepper, norm, options.workers) if options.implicit else None
        self._registers = [start, *(self._new_state() for _ in range(3))]
        first = self._safe
        if self._implicit:
            first = max(first, self._implicit.first_step(start, self._span.first))
            first = min(first, _inverse(self._findings.greatest["growth"]))
        self._controller = Controller(ORDER, first)
        self._sizes = norm.found.size
        """Those of the fields when the window began."""
        self._window = 0, 0.0, math.inf
        """The tries in it, when it began, and how far the one before it got."""
        self._fastest, self._is_fastest = np.zeros(stepper.physics.nfields), False
        """Each field's greatest rate so far, and whether the last step has raised one."""

    def _steps(self) -> Iterator[float]:
        controller, options = self._controller, self._options
        while controller.elapsed < options.duration:
            if controller.elapsed >= self._span.stop:
                self._span = self._next_span(controller.elapsed)
                self._last_landmark = controller.elapsed
                self._renew_bounds(self._span.first)
            elif self._countdown <= 0:
                self._renew_bounds(self._span.clipped(self.t))
            dt = controller.step(self._span.stop, min(options.max_step, self._stable))
            error = self._tried(dt)
            if controller.accepts(dt, error, self._span.stop):
                self._accept(dt)
                yield controller.elapsed
            elif error < math.inf:
                self._learn(dt)
            if controller.elapsed < options.duration:
                self._check_progress(dt)

    def _next_span(self, elapsed: float) -> Span:
        options = self._options
        if not self._forcing:
            return Span(options.duration, options.t, options.t)
        return self._forcing.span(options.t, elapsed, options.duration)

    def _renew_bounds(self, t: float) -> None:
        """An explicit step is safe up to one bound, and the estimate may take it up to the other.

        The step then hovers at the edge of stability, with a noise far below the jumps. Diffusion
        would gain nothing by that, and a source that amplifies would make the noise grow.
        """
        stepper, options = self._stepper, self._options
        self._findings = findings = stepper.checked(self.state, t, EXPLICIT_STEPS, options.workers)
        found, before = findings.greatest, self._safe
        self._safe = _inverse(found["cfl rate"] + found["stiffness"] / EXPLICIT_HALF_DISC)
        self._norm.growth = growth = found["growth"]
        self._norm.stiffness = found["stiffness"]
        stable = min(self._safe, 1 / growth) if growth else _inverse(found["decay"])
        self._stable = math.inf if options.implicit else stable
        has_moved = before < math.inf and abs(self._safe - before) > before / _STEPS_FOR_A_BOUND
        self._countdown = 1 if has_moved else _STEPS_FOR_A_BOUND

    def _tried(self, dt: float) -> float:
        """Tries a step, and gives its error norm.

        A sign of instability raises that beyond the safe step.
        """
        stepper, norm, span, t = self._stepper, self._norm, self._span, self.t

        def time(part: float) -> float:
            return span.clipped(t + part * dt)

        norm.tick = math.ulp(t) if self._forcing else 0.0
        # Where Newton's method fails, as it may beside a vacuum, explicit steps take over.
        implicit = None if self._failure and dt <= self._safe else self._implicit
        try:
            if implicit:
                result = implicit.attempt(self._registers, time, dt)
            else:
                result = self._explicit.attempt(self._registers, time, dt, bool(self._failure))
            if (error := norm(self.state, result, time(1), dt)) == math.inf:
                raise_if_not_finite(stepper.grid, result, "the state is not finite in {element}")
            if norm.passes_a_band(self.state, result, time(1), dt):
                error = max(error, 2.0**ORDER)  # halving finds the band
            if not implicit:
                return max(error, _held(norm.noise(), dt / self._safe))
            findings = stepper.checked(result, time(1), EXPLICIT_STEPS, self._options.workers)
            if not (growth := findings.greatest["growth"]):
                return error
            rates = findings.locate()["growth"].items()
            implicit.check_means(result, {c: a * self._options.duration > 1 for c, a in rates})
            noise = implicit.noise(self.state, result, {c: dt * a for c, a in rates})
            return max(error, _held(noise, dt * growth))
        except StepError as failure:
            self._failure = failure
            self._countdown = _STEPS_FOR_A_BOUND
            return math.inf

    def _accept(self, dt: float) -> None:
        registers = self._registers
        older, self.state = self.state, registers[RESULT]
        is_done = self._controller.elapsed >= self._options.duration
        registers[0] = self.state
        registers[RESULT] = self._new_state() if older is self._start and not is_done else older
        self.t = self._options.t + self._controller.elapsed
        self._norm.expect(dt)
        self._norm.accept()
        if self._implicit:
            self._implicit.accept()
        rates = self._norm.found.change / dt
        self._is_fastest = bool((rates > 1.01 * self._fastest).any())
        self._fastest = np.maximum(self._fastest, rates)
        self._countdown -= 1
        if self._countdown <= 0 and not is_done:
            self._failure = None
            if self._watches_rounding:
                self._measure_rounding(dt)

    def _learn(self, dt: float) -> None:
        """Renews the norm's scales after a step that was not accurate, since they may have been too
        small.
        """
        stepper, norm = self._stepper, self._norm
        if norm.has_arisen() and (self._implicit or dt <= self._safe):
            t = self._span.clipped(self.t + dt)
            found = stepper.inspect(self._registers[RESULT], t, EXPLICIT_STEPS).greatest
            rate = found["cfl rate"] + found["stiffness"] / EXPLICIT_HALF_DISC
            if dt * (found["growth"] if self._implicit else rate) <= 1:  # or it may be unstable
                norm.expect(dt)
        if norm.is_rough and (
            self._implicit or dt <= self._safe or self._controller.nfruitless > 1
        ):
            self._watches_rounding = True
            self._measure_rounding(dt)

    def _measure_rounding(self, dt: float) -> None:
        stepper, t = self._stepper, self._span.clipped(self.t)
        rate = stepper.states.flat(sensitivity(stepper, self.state, t, self._options.workers))
        if self._implicit and dt > self._safe:
            self._norm.allow_for(self._implicit.filtered(rate, dt))
        else:
            self._norm.allow_for(stepper.states.split(dt * rate))

    def _check_progress(self, dt: float) -> None:
        controller, options = self._controller, self._options
        ntries, began, before = self._window
        self._window = ntries + 1, began, before
        left = options.duration - controller.elapsed
        count = math.inf if controller.is_stuck or self._is_late() else 0.0
        if ntries == _WINDOW:
            gained = controller.elapsed - began
            self._window = 0, controller.elapsed, gained
            sizes, self._sizes = self._sizes, self._norm.found.size
            # The steps may still be on their way, or follow a field that will soon have died out.
            if before / 1.5 < gained < 1.5 * before and not (self._sizes < sizes / _WINDOW).any():
                count = max(count, _WINDOW * self._time_at_this_pace(gained) * _inverse(gained))
        if count < _WASTEFUL:
            return
        if self._failure:
            raise self._failure
        reason = self._reason(dt)
        is_endless = count == math.inf or (options.must_end and count > _ENDLESS)
        if is_endless or reason in ("stiffness", "chatter"):
            message = _REASONS[reason].format(dt=dt, count=left * _inverse(dt))
            if reason == "chatter" and self._stepper.physics.limits:
                message += _FLOOR
            raise error_at_greatest(self._stepper.grid, self._norm.errors, message)

    def _time_at_this_pace(self, gained: float) -> float:
        """How much of the run is likely to need such steps. A pulse needs them only while it lasts,
        which shows in landmarks that are further apart later on.
        """
        elapsed = self._controller.elapsed
        left = self._options.duration - elapsed
        rest = self._span.stop - elapsed if self._last_landmark <= elapsed - gained else 0.0
        halfway = elapsed + left / 2
        later = self._next_span(halfway).stop - halfway
        return max(rest, left * min(1, (gained + rest) * _inverse(later)))

    def _is_late(self) -> bool:
        return bool(self._forcing) and self._controller.wanted < math.ulp(self._options.t)

    def _reason(self, dt: float) -> str:
        """What has set the last step. One that divides a stretch evenly is over half its bound."""
        controller, norm, found = self._controller, self._norm, self._findings.greatest
        if self._is_late():
            return "late"
        if controller.is_stuck:
            return "blow-up" if self._is_fastest else "chatter"
        if 2 * dt > self._options.max_step:
            return "max_step"
        if 2 * dt > self._span.stop - controller.elapsed:
            return "forcing"
        if not self._implicit and 2 * dt > min(self._safe, self._stable):
            is_stiff = found["stiffness"] / EXPLICIT_HALF_DISC > found["cfl rate"]
            return "stiffness" if is_stiff and not found["growth"] else "stability"
        if norm.is_rough:
            return "forcing" if self._forcing and self._forcing.has_moving_switch else "chatter"
        return "accuracy"


def _held(noise: float, excess: float) -> float:
    """An error that noise cannot raise above 1 while the step is within its bound."""
    return min(noise, min(excess, 1e3) ** ORDER)


def _inverse(rate: float) -> float:
    return 1 / rate if rate else math.inf
