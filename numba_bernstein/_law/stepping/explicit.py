"""One explicit step, with the estimate of its error."""

from collections.abc import Callable

from ..layout.runner import BoundPass
from ..states import State
from ..stepper import Stepper
from .tableaus import EXPLICIT, SAVED, ShuOsherStage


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
            calls = self._calls[id(registers[0])] = [self._bound(s, registers) for s in EXPLICIT]
        limited = watchful or self._stepper.physics.limits
        for stage, call in zip(EXPLICIT, calls, strict=True):
            length = stage.gamma * dt
            call({"t": time(stage.time), "dt": length, "corrected_dt": length, "limited": limited})
        return registers[EXPLICIT[-1].target]

    def _bound(self, stage: ShuOsherStage, registers: list[State]) -> BoundPass:
        arrays = {"u": registers[stage.source], "result": registers[stage.target]}
        if stage.beta:
            arrays["y"] = registers[stage.addend]
        if stage.saved:
            arrays["saved"] = registers[SAVED]
        parameters = {"alpha": 1 - stage.beta, "beta": stage.beta, "saved": stage.saved}
        parameters["weight"] = stage.error_weight / stage.gamma
        parameters["continued"] = stage is not EXPLICIT[0]
        return self._stepper.bound(arrays | self._others, parameters, self._workers)
