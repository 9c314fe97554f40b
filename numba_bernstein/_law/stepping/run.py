"""A whole run: steps are tried and judged, until it ends or it is clear why it cannot."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..faults import StepError, error_at_greatest, raise_if_not_finite
from ..states import State
from ..stepper import Stepper
from .controller import Controller, Errors
from .explicit import Explicit
from .gauge import Gauge
from .implicit import Implicit
from .methods import EXPLICIT_STEPS, ORDER

_UNEVEN = (3 - 5**0.5) / 2
"""A first step is this part of the duration, so that no forcing is sampled at its zeros alone."""
_STEPS_FOR_A_BOUND = 8
"""The safe step is found anew after so many."""
_SLOW, _HOPELESS, _ENDLESS = 1e5, 1e6, 1e9
"""Steps that are left, from which a run is given up: if its rate jumps to and fro; if it is stiff;
and whatever the cause."""
_TRY_IMPLICIT = "It is stiff: try implicit=True"


class Options(NamedTuple):
    duration: float
    t: float
    max_step: float
    tolerance: float | None
    implicit: bool
    workers: int
    timed: bool
    """Whether a function of any rank uses the time."""
    must_end: bool
    """Whether the caller waits for the end, and cannot leave before."""


class Run:
    """From ``start``, which it never writes. ``state`` and ``t`` are the last good ones."""

    def __init__(
        self, stepper: Stepper, start: State, options: Options, new_state: Callable[[], State]
    ) -> None:
        self.state = start
        self.t = options.t
        self._stepper = stepper
        self._options = options
        self._new_state = new_state
        self._failure: StepError | None = None
        """That of a recent step."""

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
        first = safe = self._safe_step()
        self._gauge = gauge = Gauge(
            stepper, start, self.t, options.tolerance, options.implicit, options.workers
        )
        self._first_sizes = gauge.sizes
        self._method: Explicit | Implicit
        if options.implicit:
            self._method = Implicit(stepper, start, self._new_state, gauge, options.workers)
            first, safe = 1e-2 * _UNEVEN * options.duration, math.inf
        else:
            others = stack.enter_context(stepper.between()) | {"estimate": gauge.estimate}
            self._method = Explicit(stepper, start, self._new_state, others, options.workers)
        if options.timed:
            first = min(first, _UNEVEN * options.duration)
        self._controller = Controller(ORDER, options.duration, first, options.max_step)
        self._controller.safe = safe

    def _steps(self) -> Iterator[float]:
        controller = self._controller
        nsteps = ninaccurate = 0
        while not controller.is_done:
            errors = self._tried(controller.step)
            if controller.accepts(errors):
                self._method.accept()
                self._gauge.accept()
                self.state = self._method.state
                self.t = self._options.t + controller.elapsed
                yield controller.elapsed
                nsteps += 1
                if nsteps % _STEPS_FOR_A_BOUND == 0 and not controller.is_done:
                    self._failure = None
                    controller.safe = math.inf if self._options.implicit else self._safe_step()
            elif 1 < errors.error < math.inf:
                ninaccurate += 1
                if ninaccurate > 2 and ninaccurate.bit_count() == 1:  # ever more rarely
                    self._gauge.measure_rounding(self.state, self.t)
            if not controller.is_done and (error := self._reason_to_give_up()):
                raise error

    def _safe_step(self) -> float:
        return self._stepper.time_step(self.state, self.t, EXPLICIT_STEPS, self._options.workers)

    def _tried(self, dt: float) -> Errors:
        watchful = self._failure is not None
        try:
            result = self._method.attempt(self.t, dt, watchful)
            errors = self._gauge.errors_of(self.state, result, self.t + dt, dt)
            if errors.error == math.inf:
                raise_if_not_finite(
                    self._stepper.grid, result, "the state is not finite in {element}"
                )
            return errors
        except StepError as failure:
            self._failure = failure
            return Errors(math.inf)

    def _reason_to_give_up(self) -> StepError | None:
        controller = self._controller
        if not controller.is_stuck and controller.steps_left < _SLOW:
            return None
        dt = controller.step
        is_endless = self._options.must_end and controller.steps_left > _ENDLESS
        is_free_to_go = dt > 1e-2 * min(controller.safe, self._options.max_step)
        if is_free_to_go and not controller.is_stuck:
            remedy = _TRY_IMPLICIT if dt < self._options.max_step / 2 else "Lengthen max_step"
            return self._endless(remedy) if is_endless else None
        sizes = np.array(self._gauge.sizes)
        if controller.is_stuck and (sizes > 1e3 * np.array(self._first_sizes)).any(
            where=sizes > 1e-290
        ):
            return self._blown_up()
        is_hopeless = controller.is_stuck or controller.steps_left > _HOPELESS
        if self._failure:
            return self._with_advice(self._failure) if is_hopeless else None
        is_stiff = (dt * self._gauge.measure_rounding(self.state, self.t) > sizes).any()
        if self._gauge.is_rough and not is_stiff:
            return self._at_worst(
                f"its steps have shrunk to {dt:.3g}, as the rate in {{element}} jumps to and fro. "
                "Some function is not continuous at the state there: smooth it"
            )
        if controller.is_stuck or is_endless or (is_hopeless and self._gauge.is_rough):
            return self._endless("Loosen tolerance" if self._options.implicit else _TRY_IMPLICIT)
        return None

    def _blown_up(self) -> StepError:
        sizes = {cell: abs(array).max(axis=(1, 2)) for cell, array in self.state.items()}
        message = "the solution grows without bound, and has reached {value} in {element}"
        return self._with_advice(error_at_greatest(self._stepper.grid, sizes, message))

    def _endless(self, remedy: str) -> StepError:
        dt = self._controller.step
        count = (self._options.duration - self._controller.elapsed) / max(dt, 1e-300)
        return self._at_worst(
            f"{{element}} needs steps of {dt:.3g}, and {count:.1g} more of them. {remedy}"
        )

    def _at_worst(self, message: str) -> StepError:
        errors = {cell: array.max(axis=1) for cell, array in self._gauge.errors.items()}
        return error_at_greatest(self._stepper.grid, errors, message)

    def _with_advice(self, error: StepError) -> StepError:
        findings = self._stepper.inspect(self.state, self.t)
        advice = "".join(term.advice(findings) for term in self._stepper.physics.terms)
        error.args = (f"{error}{advice}",)
        return error
