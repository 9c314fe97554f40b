"""One explicit step, with the estimate of its error."""

from collections.abc import Callable

from ..layout.runner import BoundPass
from ..states import State
from ..stepper import Stepper
from .methods import EXPLICIT, KEPT, Stage


class Explicit:
    """From ``start``, which it never writes. ``others`` are the arrays that all stages have."""

    def __init__(
        self,
        stepper: Stepper,
        start: State,
        new_state: Callable[[], State],
        others: dict[str, State],
        workers: int,
    ) -> None:
        self.state = start
        self._start = start
        self._stepper = stepper
        self._new_state = new_state
        self._others = others
        self._workers = workers
        self._registers: dict[int, State] = {}
        self._calls: dict[int, list[BoundPass]] = {}

    def attempt(self, t: float, dt: float, watchful: bool) -> State:
        """A state that is not finite spreads, so a ``watchful`` attempt looks in every stage."""
        # The start decides where all registers lie: see `accept`.
        if (calls := self._calls.get(id(self.state))) is None:
            calls = self._calls[id(self.state)] = list(map(self._bound, EXPLICIT))
        limited = watchful or self._stepper.physics.limits
        for stage, call in zip(EXPLICIT, calls, strict=True):
            length = stage.gamma * dt
            call(
                {"t": t + stage.time * dt, "dt": length, "corrected_dt": length, "limited": limited}
            )
        return self._registers[EXPLICIT[-1].target]

    def accept(self) -> None:
        last = EXPLICIT[-1].target
        older, self.state = self.state, self._registers.pop(last)
        if older is not self._start:
            self._registers[last] = older

    def _bound(self, stage: Stage) -> BoundPass:
        arrays = {"u": self._register(stage.source), "result": self._register(stage.target)}
        if stage.beta:
            arrays["y"] = self._register(stage.addend)
        if stage.kept:
            arrays["kept"] = self._register(KEPT)
        parameters = {"alpha": 1 - stage.beta, "beta": stage.beta, "kept": stage.kept}
        parameters["weight"] = stage.error_weight / stage.gamma
        parameters["continued"] = stage is not EXPLICIT[0]
        return self._stepper.bound(arrays | self._others, parameters, self._workers)

    def _register(self, number: int) -> State:
        if number == 0:
            return self.state
        if number not in self._registers:
            self._registers[number] = self._new_state()
        return self._registers[number]
