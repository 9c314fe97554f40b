"""The rate and its derivative, as functions of flat vectors. All calls are collective."""

from collections.abc import Callable

import numpy as np

from ..._types import Floats
from ..stage import passes
from ..stage.element import CHANGE
from ..states import State
from ..stepper import Stepper

_NPATTERNS = 61
_DISTURBANCE = 1e-3
_WITH_CORRECTIONS = {"corrected_dt": 1.0}


class Rate:
    """The residual du/dt, with ``corrects`` that of the damping too.

    Each call overwrites its result.
    """

    def __init__(self, stepper: Stepper, corrects: bool, workers: int) -> None:
        self._source, u = stepper.states.vector()
        self._result, result = stepper.states.vector()
        arrays = {"u": u, "result": result} | stepper.new_between()
        physics = stepper.physics
        works = passes.of_stage(physics)
        if corrects and physics.correcting:
            works = [*works[:-1], passes.of_rate(physics, corrects)[-1]]
        parameters = {"dt": 1.0, "corrected_dt": float(corrects)}
        self._calls = [stepper.runner.bound(work, arrays, parameters, workers) for work in works]

    def __call__(self, u: Floats, t: float) -> Floats:
        self._source[:] = u
        for call in self._calls:
            call({"t": t})
        return self._result


class Linearized:
    """The derivative of that rate, at the state to which it was last moved."""

    def __init__(self, stepper: Stepper, corrects: bool, workers: int) -> None:
        self._stepper = stepper
        self._workers = workers
        self._t = 0.0
        self._point, u = stepper.states.vector()
        self._arrays = {"u": u}
        physics = stepper.physics
        self._works = list(map(passes.derivative, passes.of_rate(physics, corrects)))
        self._first_half = None
        if physics.sends:
            self._arrays |= {"result": stepper.states.empty()} | stepper.new_between()
            first = passes.of_stage(physics)[0]
            self._first_half = stepper.runner.bound(first, self._arrays, _WITH_CORRECTIONS, workers)

    def move_to(self, u: Floats, t: float) -> None:
        self._point[:] = u
        self._t = t
        if self._first_half:
            self._first_half({"t": t})

    def product(self, direction: State, change: State) -> Callable[[], None]:
        """A call from the one to the other."""
        changes = {"u": direction, "result": change} | self._stepper.new_between()
        arrays = self._arrays | {CHANGE + name: array for name, array in changes.items()}
        runner = self._stepper.runner
        calls = [runner.bound(w, arrays, _WITH_CORRECTIONS, self._workers) for w in self._works]

        def call() -> None:
            for each in calls:
                each({"t": self._t})

        return call


def pattern(stepper: Stepper, like: State, seed: int = 0) -> State:
    """Numbers in (-1, 1) that look random, and do not depend on how the mesh is divided."""
    numbers = stepper.grid.numbers or {cell: np.arange(len(a)) for cell, a in like.items()}
    generator = np.random.default_rng(seed)
    return State(
        {
            cell: generator.uniform(-1, 1, (_NPATTERNS, *a.shape[1:]))[numbers[cell] % _NPATTERNS]
            for cell, a in like.items()
        }
    )


def sensitivity(stepper: Stepper, u: State, t: float, workers: int) -> State:
    """The rate's change for a relative change of each coefficient: times ε, it is its rounding."""
    disturbed = pattern(stepper, u)
    for cell, array in disturbed.items():
        array *= _DISTURBANCE
        array += 1
        array *= u[cell]
    change = stepper.states.empty()
    stepper.stage(
        {"u": disturbed, "result": change}, {"t": t, "dt": 1 / _DISTURBANCE}, workers, True
    )
    parameters = {"t": t, "dt": -1 / _DISTURBANCE, "beta": 1.0}
    stepper.stage({"u": u, "y": change, "result": disturbed}, parameters, workers, True)
    return disturbed
