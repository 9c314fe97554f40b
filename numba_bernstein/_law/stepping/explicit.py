"""One explicit step, with the estimate of its error."""

from collections.abc import Callable

from ..layout.runner import BoundPass
from ..states import State
from ..stepper import Stepper
from .tableaus import EXPLICIT, MEAN_RATES, MEAN_STATES, SAVED


class Explicit:
    """``others`` are the arrays that all stages have."""

    def __init__(self, stepper: Stepper, others: dict[str, State], workers: int) -> None:
        self._stepper = stepper
        self._others = others
        self._workers = workers
        self._calls: dict[int, list[BoundPass]] = {}

    def attempt(
        self, registers: list[State], time: Callable[[float], float], dt: float, watchful: bool
    ) -> State:
        """Tries a step from the first register, which decides the others.

        ``time`` gives that of a part of the step.

        A state that is not finite spreads, so a ``watchful`` attempt looks in every stage.
        """
        if (calls := self._calls.get(id(registers[0]))) is None:
            calls = [self._bound(index, registers) for index in range(len(EXPLICIT))]
            self._calls[id(registers[0])] = calls
        limited = watchful or self._stepper.physics.limits
        for stage, call in zip(EXPLICIT, calls, strict=True):
            length = stage.gamma * dt
            call({"t": time(stage.time), "dt": length, "corrected_dt": length, "limited": limited})
        return registers[EXPLICIT[-1].target]

    def _bound(self, index: int, registers: list[State]) -> BoundPass:
        stage = EXPLICIT[index]
        arrays = {"u": registers[stage.source], "result": registers[stage.target]}
        if stage.beta:
            arrays["y"] = registers[stage.addend]
        if stage.saved:
            arrays["saved"] = registers[SAVED]
        parameters = {"alpha": 1 - stage.beta, "beta": stage.beta, "saved": stage.saved}
        parameters["weight"] = stage.error_weight / stage.gamma
        parameters["continued"] = index > 0
        parameters["mean weight"] = (stage.error_weight + MEAN_RATES[index]) / stage.gamma
        parameters["state weight"] = MEAN_STATES[index]
        return self._stepper.bound(arrays | self._others, parameters, self._workers)
