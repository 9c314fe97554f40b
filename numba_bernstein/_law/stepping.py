"""Stages and steps of a given length, with their errors."""

from typing import Any

import numpy as np

from . import faults, passes
from .passes import Pass
from .runner import Runner
from .states import State, States

_ADVICE = ". Try a smaller dt; or if the mean misses by a hair, give positive some slack"
_SSP_3_3 = (1.0, 0.0), (1 / 4, 1.0), (2 / 3, 1 / 2)
"""Shu and Osher's method: each stage's share of the result, and its time."""


class Stepper:
    def __init__(self, runner: Runner, states: States) -> None:
        self.runner = runner
        self.states = states

    def stage(
        self,
        work: Pass,
        arrays: dict[str, State],
        parameters: dict[str, float],
        workers: int,
        advice: str = _ADVICE,
    ) -> dict[Any, float]:
        found = self.runner.run(work, arrays, parameters, workers)
        faults.check_speed(found)
        faults.check_means(self.runner, found, arrays["result"], advice)
        return found

    def step(self, start: State, registers: list[State], t: float, dt: float, workers: int) -> None:
        """The three stages write the three registers."""
        source = start
        for target, (share, ahead) in zip(registers, _SSP_3_3, strict=True):
            # The two weights sum to exactly 1, or mass would drift.
            parameters = {"alpha": share, "beta": 1 - share, "dt": share * dt, "t": t + ahead * dt}
            parameters["limited"] = 1.0
            self.stage(
                passes.STAGE, {"u": source, "y": start, "result": target}, parameters, workers
            )
            source = target

    def limit(self, source: State, target: State, workers: int) -> None:
        found = self.runner.run(passes.LIMIT, {"u": source, "result": target}, {}, workers)
        faults.check_means(self.runner, found, target)

    def time_step(self, u: State, t: float) -> float:
        found, paces = self.paces(u, t)
        faults.check_speed(found)
        if found["pace"] == np.inf:
            faults.raise_for_pace(self.runner, u, paces)
        return 1 / found["pace"] if found["pace"] else np.inf

    def paces(self, u: State, t: float) -> tuple[dict[Any, float], State]:
        paces = State({cell: np.empty((len(array), 1)) for cell, array in u.items()})
        parameters = {"t": t, "wave_pace": 1.0, "positive_pace": 1.0}
        return self.runner.run(passes.TIME_STEP, {"u": u, "paces": paces}, parameters), paces
