"""A whole run: the choice of the method and of each step, and trying again where one fails."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._math.cells.space import Space
from .._mesh.ranks import gathered
from . import faults, runge_kutta
from .faults import StepError
from .physics import Physics
from .runge_kutta import KEPT, Method, Stage
from .runner import BoundPass
from .states import State
from .stepping import Stepper
from .terms.time_step import has_relief

_SAFETY = {True: 0.99, False: 0.9}
"""The share that is taken of the interval's stability limit, by whether all cells are tensors."""
_TOLERANCE = 2e-6
"""Of the source's error in one step, over the size of its field."""
_OVERRUN = 2.25
"""Over the number of its stages, the share by which a step may exceed the limit that they found."""
_FEWEST_STEPS, _LONGER = 12, 2.5
"""In usual steps, the duration and the `max_step` from which the method with long steps pays."""
_UNEVEN = (3 - 5**0.5) / 2
"""A first step is this share of the duration, so that no forcing is sampled at its zeros alone."""
_MOST_FAILURES = 30
_MOST_CRAWLING = 200
"""Steps in a row that are far shorter than earlier ones, and would take for ever to the end."""


def chosen_method(physics: Physics, spaces: list[Space]) -> Method:
    """The one with the longest stable step for each stage, of those that may be taken.

    A limiter needs a strong-stability-preserving method, and a source an embedded one. Those
    methods also reach furthest along the real axis, where diffusion has its eigenvalues, and
    Rusanov's flux those of a system.
    """
    degree = spaces[0].degrees[0]
    if physics.source:
        return runge_kutta.SSP_10_4
    relieved = all(has_relief(physics, space) for space in spaces)
    if not (physics.limited or physics.diffusion or relieved) and (degree >= 4 or physics.riemann):
        return runge_kutta.RKF_8_4
    return runge_kutta.SSP_10_4 if degree >= 4 else runge_kutta.SSP_9_3


def may_take_long_steps(stepper: Stepper) -> bool:
    """That method is fitted to the spectrum of Rusanov's flux on tensor cells, and is not SSP."""
    physics = stepper.runner.physics
    is_plain = not (physics.limited or physics.diffusion or physics.riemann)
    return is_plain and all(s.is_tensor and 1 <= s.degrees[0] <= 3 for s in _spaces(stepper))


def pace_parameters(stepper: Stepper, method: Method) -> dict[str, float]:
    physics = stepper.runner.physics
    spaces = _spaces(stepper)
    # A user's flux may be central, unless a limiter shows that the flow has shocks.
    may_be_central = bool(physics.riemann) and not physics.limited
    gain = runge_kutta.gain(method, spaces[0].degrees[0], may_be_central)
    gain *= _SAFETY[all(space.is_tensor for space in spaces)]
    parameters = {
        "wave_pace": 1 / gain,
        "positive_pace": 1 / (method.ssp_coefficient or 1),
        "diffusion_pace": 1 / runge_kutta.real_limit(method),
    }
    if any(has_relief(physics, space) for space in spaces):
        slope, floor = runge_kutta.relief(method, spaces[0].degrees[0])
        parameters |= {"relief_slope": slope, "relief_floor": floor}
    return parameters


def _spaces(stepper: Stepper) -> list[Space]:
    return [at.space for at in stepper.runner.mesh.rules.values()]


class Run:
    """From ``start``, which it never writes. ``state`` and ``t`` are the last good ones."""

    def __init__(
        self,
        stepper: Stepper,
        start: State,
        t: float,
        *,
        new_state: Callable[[], State],
        timed: bool,
        workers: int,
    ) -> None:
        physics = stepper.runner.physics
        self.state = start
        self.t = t
        self._stepper = stepper
        self._start = start
        self._first_time = t
        self._new_state = new_state
        self._workers = workers
        self._take(chosen_method(physics, _spaces(stepper)))
        self._driven = timed or bool(physics.source)
        """Whether waves can arise, and be gone again, within one step."""
        self._registers: dict[int, State] = {}
        self._calls: dict[int, list[BoundPass]] = {}
        self._others: dict[str, State] = {}
        """The arrays that all stages have."""
        self._estimate = None
        if physics.source:
            self._estimate = State({c: np.zeros(array.shape[:2]) for c, array in start.items()})
            self._others["estimate"] = self._estimate

    def advance(self, duration: float, max_step: float, on_step: Callable[[float], Any]) -> None:
        try:
            with self._stepper.between() as between:
                self._others |= between
                self._advance(duration, max_step, on_step)
        except StepError as error:
            error.t = self.t
            error.args = (f"advance got no further than t = {self.t:.9g}: {error}",)
            raise

    def _advance(self, duration: float, max_step: float, on_step: Callable[[float], Any]) -> None:
        stable = self._begin(duration, max_step)
        most_overrun = 1 + _OVERRUN / len(self._method.stages)
        accurate = _UNEVEN * min(duration, 2.5 * stable) if self._driven else math.inf
        caution = 1.0
        elapsed = longest = 0.0
        nfailures = ncrawling = 0
        failure = None
        while elapsed < duration:
            left = duration - elapsed
            allowed = caution * min(stable, accurate, max_step, left)
            # Equal steps to the end, so that the last is no sliver. The first stays uneven.
            dt = left / math.ceil(left / allowed * (1 - 1e-14)) if elapsed and allowed else allowed
            longest = max(longest, dt)
            ncrawling = ncrawling + 1 if dt < 1e-4 * longest and dt < 1e-6 * left else 0
            if nfailures > _MOST_FAILURES or ncrawling > _MOST_CRAWLING or elapsed + dt == elapsed:
                raise failure or self._crawling(dt)
            try:
                limit, error = self._attempt(dt, watchful=failure is not None)
            except StepError as step_error:
                failure = step_error
                nfailures += 1
                caution /= 2
                continue
            if self._estimate is not None:
                accurate = dt * min(4.0, max(0.2, 0.85 / max(error, 1e-9) ** 0.25))
            else:
                accurate = math.inf
            # At a jump in the forcing no step is accurate, and a short one does no harm.
            if dt > most_overrun * limit or (error > 1 and dt > 1e-11 * duration):
                stable = min(stable, max(limit, dt / 8))
                continue
            accurate = max(accurate, 0.5e-11 * duration)
            self._accept()
            elapsed = duration if dt >= left else elapsed + dt
            self.t = self._first_time + elapsed
            on_step(elapsed)
            stable = limit
            nfailures = 0
            caution = min(1.0, 1.2 * caution)
            failure = failure if caution < 1 else None

    def _take(self, method: Method) -> None:
        self._method = method
        self._times = method.times()
        self._pace_parameters = pace_parameters(self._stepper, method)

    def _begin(self, duration: float, max_step: float) -> float:
        """Settles on the method, and gives its first limit."""
        stable = self._first_limit()
        is_long = duration >= _FEWEST_STEPS * stable and max_step >= _LONGER * stable
        if is_long and not self._driven and may_take_long_steps(self._stepper):
            self._take(runge_kutta.LONG_20_4)
            return self._first_limit()
        return stable

    def _first_limit(self) -> float:
        """From a stage of length 0, which needs no other code than the rest."""
        arrays = {"u": self.state, "result": self._register(1)} | self._others
        parameters = {"t": self.t, "alpha": 1.0, "limited": 1.0} | self._pace_parameters
        found = self._stepper.bound(arrays, parameters, self._workers, advancing=True)({})
        return self._limit(found["pace"], self.state, self.t)

    def _limit(self, pace: float, state: State, t: float) -> float:
        if pace == math.inf:
            self._stepper.time_step(state, t)  # raises, and names the element
        return 1 / pace if pace else math.inf

    def _attempt(self, dt: float, watchful: bool) -> tuple[float, float]:
        """The stable step that its stages have found, and its error over the tolerance.

        Without a limiter, only the last stage looks for states that are not finite. By then they
        have spread, so a ``watchful`` attempt looks in every stage.
        """
        stages = self._method.stages
        # The start decides where all registers lie: see `_accept`.
        if (calls := self._calls.get(id(self.state))) is None:
            calls = self._calls[id(self.state)] = list(map(self._bound, stages))
        physics = self._stepper.runner.physics
        watchful = watchful or physics.limited
        limit = math.inf
        sizes = [0.0] * physics.nfields
        for array in (self._estimate or {}).values():
            array.fill(0)
        for stage, ahead, call in zip(stages, self._times, calls, strict=True):
            t = self.t + ahead * dt
            limited = watchful or stage is stages[-1]
            weight = stage.error_weight * dt
            found = call(
                {"t": t, "dt": stage.gamma * dt, "error_weight": weight, "limited": limited}
            )
            if found["pace"]:
                limit = min(limit, self._limit(found["pace"], self._register(stage.source), t))
            if self._estimate is not None:
                sizes = [max(size, found["size", field]) for field, size in enumerate(sizes)]
        errors = [found["error", field] / size for field, size in enumerate(sizes) if size > 1e-290]
        return limit, max(errors, default=0.0) / _TOLERANCE

    def _bound(self, stage: Stage) -> BoundPass:
        stages = self._method.stages
        arrays = {"u": self._register(stage.source), "result": self._register(stage.target)}
        parameters = {"alpha": 1 - stage.beta, "damping": self._stepper.damping}
        if stage.beta:
            arrays["y"] = self._register(stage.addend)
            parameters["beta"] = stage.beta
        if stage.kept:
            arrays["kept"] = self._register(KEPT)
            parameters["kept"] = stage.kept
        if stage is stages[-1] or (self._driven and stage is stages[3]):
            parameters |= self._pace_parameters
        return self._stepper.bound(arrays | self._others, parameters, self._workers, advancing=True)

    def _register(self, number: int) -> State:
        if number == 0:
            return self.state
        if number not in self._registers:
            self._registers[number] = self._new_state()
        return self._registers[number]

    def _accept(self) -> None:
        last = self._method.stages[-1].target
        older, self.state = self.state, self._registers.pop(last)
        if older is not self._start:
            self._registers[last] = older

    def _crawling(self, dt: float) -> StepError:
        """It names the element with the fastest waves, which is the same on every rank."""
        grid = self._stepper.runner.mesh.grid
        message = (
            f"its steps have shrunk to {dt:.3g}, so the solution or its speed grows without "
            "bound. The waves are fastest in {}"
        )
        paces = self._stepper.paces(self.state, self.t)[1]
        candidates = [
            (own.max(), faults.step_error(grid, cell, int(own[:, 0].argmax()), message))
            for cell, own in paces.items()
            if len(own)
        ]
        everyones = [pair for own in gathered(grid.comm, candidates) for pair in own]
        return max(everyones, key=lambda pair: pair[0])[1]
