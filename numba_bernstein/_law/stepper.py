"""Stages and steps of a given length, with their errors."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from . import faults, passes
from .runner import BoundPass, Runner
from .states import State, States, copy

_ADVICE = ". Try a smaller dt; or if the mean misses by a hair, give positive some slack"
_SSP_3_3 = (1.0, 0.0), (1 / 4, 1.0), (2 / 3, 1 / 2)
"""Shu and Osher's method: each stage's share of the result, and its time."""
_REAL_LIMIT = 2.5
"""Of its stability, on the negative real axis."""
_ROUNDING = 1e-9
"""Of the greatest diffusivity, by which one may be negative, as it is ahead of a front."""


class Stepper:
    def __init__(self, runner: Runner, states: States, damping: float) -> None:
        self.runner = runner
        self.states = states
        self.damping = damping
        self._passes = {way: passes.of_stage(runner.physics, way) for way in (False, True)}
        self._between: dict[str, States] = {}
        """Work space for what the first half of a stage hands to the second."""
        if runner.physics.diffusion:
            counts = runner.mesh.grid.topology.counts
            sites = runner.mesh.traces_of("shares").sites
            nfields = runner.physics.nfields
            self._between["shares"] = States(
                {c: (counts[c], nfields, sites[c].size) for c in counts}
            )
            self._between["exponents"] = States({c: (counts[c], 1, 1) for c in counts})

    def stage(self, arrays: dict[str, State], parameters: dict[str, float], workers: int) -> None:
        """With diffusion, the result must be clear of y."""
        if not self._between:
            self.bound(arrays, parameters, workers)({})
            return
        with self.between() as between:
            self.bound(arrays | between, parameters, workers)({})

    @contextlib.contextmanager
    def between(self) -> Iterator[dict[str, State]]:
        """The arrays that a stage needs beside its states."""
        with contextlib.ExitStack() as stack:
            yield {name: stack.enter_context(own.borrowed()) for name, own in self._between.items()}

    def bound(
        self,
        arrays: dict[str, State],
        parameters: dict[str, float],
        workers: int,
        advancing: bool = False,
    ) -> BoundPass:
        """A stage, with its checks. ``arrays`` include those from `between`."""
        runner = self.runner
        first, *later = (
            runner.bound(work, arrays, parameters, workers) for work in self._passes[advancing]
        )

        def run(changes: Mapping[str, float]) -> dict[Any, float]:
            found = first(changes)
            for second in later:
                found = {name: max(value, found[name]) for name, value in second(changes).items()}
            if found["negative speed"] or found["doubtful mean"] or found["negative diffusivity"]:
                self.check(found, arrays["u"], changes.get("t", parameters.get("t", 0.0)))
                faults.check_means(runner, found, arrays["result"], "" if advancing else _ADVICE)
            return found

        return run

    def check(self, found: dict[Any, float], u: State, t: float) -> None:
        """That neither a speed nor a diffusivity was negative."""
        faults.check_speed(found)
        if found["negative diffusivity"] > _ROUNDING * found["diffusivity"]:
            faults.raise_for_diffusivity(
                self.runner, self.paces(u, t)[1], found["negative diffusivity"]
            )

    def step(self, start: State, registers: list[State], t: float, dt: float, workers: int) -> None:
        """The three stages write the three registers."""
        source = start
        for target, (share, ahead) in zip(registers, _SSP_3_3, strict=True):
            # The two weights sum to exactly 1, or mass would drift.
            parameters = {"alpha": share, "beta": 1 - share, "dt": share * dt, "t": t + ahead * dt}
            parameters |= {"limited": 1.0, "damping": self.damping}
            self.stage({"u": source, "y": start, "result": target}, parameters, workers)
            source = target

    def limit(self, source: State, target: State, workers: int) -> None:
        found = self.runner.run(passes.LIMIT, {"u": source, "result": target}, {}, workers)
        faults.check_means(self.runner, found, target)

    def damp(self, source: State, target: State, t: float, dt: float, workers: int) -> None:
        if self.runner.physics.damped:
            parameters = {"t": t, "dt": dt, "damping": self.damping}
            self.runner.run(passes.DAMP, {"u": source, "result": target}, parameters, workers)
        else:
            copy(source, target, workers)

    def time_step(self, u: State, t: float) -> float:
        found, paces = self.paces(u, t)
        self.check(found, u, t)
        if found["pace"] == np.inf:
            faults.raise_for_pace(self.runner, u, paces)
        return 1 / found["pace"] if found["pace"] else np.inf

    def paces(self, u: State, t: float) -> tuple[dict[Any, float], State]:
        paces = State({cell: np.empty((len(array), 2)) for cell, array in u.items()})
        parameters = {
            "t": t,
            "wave_pace": 1.0,
            "positive_pace": 1.0,
            "diffusion_pace": 1 / _REAL_LIMIT,
        }
        return self.runner.run(passes.TIME_STEP, {"u": u, "paces": paces}, parameters), paces
