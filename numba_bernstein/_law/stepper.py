"""Stages and steps of a given length, with their errors."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .faults import Findings, raise_if_not_finite
from .layout.runner import BoundPass, Runner
from .stage import passes, stage
from .stage.term import CflRates
from .states import State, States, copy
from .terms.limiter import Limiter

_ADVICE = ". Try a smaller dt; or if the mean misses by a hair, give positive some slack"
_SSP_3_3 = (1.0, 0.0), (1 / 4, 1.0), (2 / 3, 1 / 2)
"""Shu and Osher's method: each stage's weight in its result, and its time."""
_ITS_STEPS = CflRates(waves=1.0, decay=2.5, positivity=1.0)
"""The longest step of SSPRK(3,3), times each kind of CFL rate."""
_ITS_HALF_DISC = 1.5
"""The radius within which SSPRK(3,3) damps whatever decays without changing its sign."""


class Stepper:
    def __init__(self, runner: Runner, states: States) -> None:
        self.runner = runner
        self.states = states
        self.physics = physics = runner.physics
        self.grid = runner.mesh.grid
        self._stage = passes.of_stage(physics)
        self._between: dict[str, States] = {}
        """Work space for what the first half of a stage hands to the second."""
        if physics.sends:
            counts = self.grid.topology.counts
            sites = runner.mesh.traces_of("sent").sites
            sent = {c: (counts[c], physics.nfields, sites[c].size) for c in counts}
            namounts = sum(term.namounts for term in physics.correcting)
            amounts = {c: (counts[c], max(namounts, 1), 1) for c in counts}
            self._between = {"sent": States(sent), "amounts": States(amounts)}

    def stage(
        self, arrays: dict[str, State], parameters: dict[str, float], workers: int, is_trial: bool
    ) -> None:
        """If it takes two passes, the result must be clear of y."""
        if not self._between:  # on a small mesh, borrowing nothing would show
            self.bound(arrays, parameters, workers, is_trial, _ADVICE)({})
            return
        with self.between() as between:
            self.bound(arrays | between, parameters, workers, is_trial, _ADVICE)({})

    @contextlib.contextmanager
    def between(self) -> Iterator[dict[str, State]]:
        """The arrays that a stage needs beside its states."""
        with contextlib.ExitStack() as stack:
            yield {name: stack.enter_context(own.borrowed()) for name, own in self._between.items()}

    def new_between(self) -> dict[str, State]:
        return {name: states.empty() for name, states in self._between.items()}

    def bound(
        self,
        arrays: dict[str, State],
        parameters: dict[str, float],
        workers: int,
        is_trial: bool = False,
        advice: str = "",
    ) -> BoundPass:
        """A stage, with its checks. ``arrays`` include those from `between`."""
        first, *later = (
            self.runner.bound(work, arrays, parameters, workers) for work in self._stage
        )
        alarms = self.physics.alarms

        def run(changes: Mapping[Any, float]) -> dict[Any, float]:
            found = first(changes)
            for second in later:
                found = {name: max(value, found[name]) for name, value in second(changes).items()}
            if any(map(found.get, alarms)):
                t = changes.get("t", parameters.get("t", 0.0))
                self.check(found, arrays["u"], t, arrays["result"], is_trial, advice)
            return found

        return run

    def check(
        self,
        found: dict[Any, float],
        u: State,
        t: float,
        result: State,
        is_trial: bool = False,
        advice: str = "",
    ) -> None:
        """Raises the error for any alarm that a pass from ``u`` to ``result`` has found."""
        locate = functools.cache(lambda: self.inspect(u, t).locate())
        findings = Findings(self.grid, found, locate, result, is_trial, advice)
        for term in self.physics.terms:
            term.check(findings)

    def step(self, start: State, registers: list[State], t: float, dt: float, workers: int) -> None:
        """The three stages write the three registers."""
        source = start
        for target, (weight, ahead) in zip(registers, _SSP_3_3, strict=True):
            # The two weights sum to exactly 1, or mass would drift.
            parameters = {"alpha": weight, "beta": 1 - weight, "dt": weight * dt, "limited": 1.0}
            parameters |= {"t": t + ahead * dt, "corrected_dt": weight * dt}
            self.stage({"u": source, "y": start, "result": target}, parameters, workers, False)
            source = target

    def limit(self, source: State, target: State, workers: int, as_in_stages: bool = False) -> None:
        """Runs the limiter.

        With ``as_in_stages`` it may be content with less than admissible coefficients.
        """
        limiter = self.physics.find(Limiter)
        assert limiter
        work = passes.alone("limit", limiter.scaled, self.physics)
        if as_in_stages and limiter.after_correction:
            work = passes.alone("limited", stage.limited, self.physics)
        found = self.runner.run(work, {"u": source, "result": target}, {}, workers)
        self.check(found, source, 0.0, target)

    def correct(self, source: State, target: State, t: float, dt: float, workers: int) -> None:
        if self.physics.correcting:
            arrays = {"u": source, "result": target}
            self.runner.run(passes.CORRECTION, arrays, {"t": t, "corrected_dt": dt}, workers)
        else:
            copy(source, target, workers)

    def time_step(self, u: State, t: float) -> float:
        found = self.checked(u, t).greatest
        rate = found["cfl rate"] + found["stiffness"] / _ITS_HALF_DISC
        return 1 / rate if rate else np.inf

    def checked(
        self, u: State, t: float, steps: CflRates = _ITS_STEPS, workers: int = 1
    ) -> Findings:
        """The findings of `inspect`. It raises the error for any alarm."""
        findings = self.inspect(u, t, steps, workers)
        is_finite = findings.greatest["cfl rate"] < np.inf
        message = (
            "the speed or the diffusivity is not finite in or next to {element}: the state is not "
            "finite there, or not admissible"
        )
        if not is_finite:
            raise_if_not_finite(self.grid, u, message)
        for term in self.physics.terms:
            term.check(findings)
        if not is_finite:
            findings.raise_where("cfl rate", message)
        return findings

    def inspect(
        self, u: State, t: float, steps: CflRates = _ITS_STEPS, workers: int = 1
    ) -> Findings:
        """All that the terms report of a state, for a method whose longest steps are ``steps``."""
        work = passes.time_step(self.physics)
        reported = State({cell: np.empty((len(a), len(work.reduces))) for cell, a in u.items()})
        parameters = {"t": t} | {kind: 1 / step for kind, step in steps._asdict().items()}
        found = self.runner.run(work, {"u": u, "reported": reported}, parameters, workers)

        def locate() -> dict[str, State]:
            return {
                name: State({cell: array[:, index] for cell, array in reported.items()})
                for index, name in enumerate(work.reduces)
            }

        return Findings(self.grid, found, locate, u)
