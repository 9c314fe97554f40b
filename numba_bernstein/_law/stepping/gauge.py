"""What a step's estimate is measured against."""

import math
from typing import Any

import numpy as np

from ..._types import EPSILON, Floats
from ..layout.runner import BoundPass
from ..solving.rates import sensitivity
from ..stage import estimate, passes
from ..states import State, greatest_by_field
from ..stepper import Stepper
from .controller import Errors

_TOLERANCES = {False: 5e-7, True: 1e-5}
"""By default, for explicit and implicit steps. The implicit estimate is the more cautious."""
_QUIET = 0.08
"""Errors do not show below this part of a field's greatest jump, and of its greatest change."""
_MEMORY = 0.9
_ROUNDING = 64 * EPSILON
_LEAST = 1e-300


class Gauge:
    """Each field's error is measured against its size in the element, plus a floor.

    That floor is the root of the tolerance times its greatest size. So a front may run into
    nothing, and a small tolerance still protects what is small.
    """

    def __init__(
        self,
        stepper: Stepper,
        start: State,
        t: float,
        tolerance: float | None,
        implicit: bool,
        workers: int,
    ) -> None:
        self.tolerance = max(tolerance or _TOLERANCES[implicit], _ROUNDING)
        self._stepper = stepper
        self._workers = workers
        self._work = passes.measure(stepper.physics)
        self._fields = range(stepper.physics.nfields)
        self._allows_for_jumps = not tolerance
        self._calls: dict[tuple[int, int], BoundPass] = {}
        self._rounding_rates = [0.0 for _ in self._fields]
        rules = stepper.runner.mesh.rules
        self.sampling = {cell: estimate.sampling(at.space) for cell, at in rules.items()}
        self.estimate = State(
            {c: np.zeros((*a.shape[:2], len(self.sampling[c]))) for c, a in start.items()}
        )
        self.errors = State({cell: np.empty(array.shape[:2]) for cell, array in start.items()})
        """Of the last step, for each element and field."""
        self._before = dict.fromkeys(estimate.MEASURES, self._rounding_rates)
        self._found = self._measured(start, start, t, 0.0, self._before)
        # A field that is still smooth, as a momentum at rest is, will jump as the others do.
        sizes = self._found["size"]
        roughness = max(j / (s + _LEAST) for j, s in zip(self._found["jump"], sizes, strict=True))
        self._before = self._found | {k: [roughness * s for s in sizes] for k in ("jump", "change")}

    def errors_of(self, old: State, new: State, t: float, dt: float) -> Errors:
        """``t`` is the time of the new state."""
        found = self._measured(old, new, t, dt, self._before)
        pairs = zip(self.sizes, found["size"], strict=True)
        if max(found["error"]) > 1 and any(now > 2 * before for before, now in pairs):
            arising = self._before | {"size": found["size"]}
            found = self._measured(old, new, t, dt, arising)
        self._found = found
        return Errors(max(found["error"]), self._noise(found))

    def accept(self) -> None:
        # A shock's jumps come and go as it crosses elements.
        jumps = map(max, self._found["jump"], (_MEMORY * jump for jump in self._before["jump"]))
        self._before = self._found | {"jump": list(jumps)}

    @property
    def sizes(self) -> list[float]:
        """Each field's greatest, after the last step that was accepted."""
        return self._before["size"]

    def floors(self, sizes: list[float], dt: float) -> list[float]:
        part = self.tolerance**1.5 + _ROUNDING
        pairs = zip(sizes, self._rounding_rates, strict=True)
        return [part * size + dt * rate + _LEAST for size, rate in pairs]

    def measure_rounding(self, u: State, t: float) -> Floats:
        """The size of each rate's terms, since a field may be only the rounding of others."""
        changes = sensitivity(self._stepper, u, t, self._workers)
        terms = np.nan_to_num(greatest_by_field(self._stepper.grid.comm, changes), posinf=0)
        self._rounding_rates = (_ROUNDING * terms).tolist()
        return terms

    @property
    def is_rough(self) -> bool:
        """Whether the last step's worst estimate rivals its change, unlike a smooth solution's."""
        field = int(np.argmax(self._found["error"]))
        return self._found["estimate"][field] > 1e-2 * self._found["change"][field]

    def _noise(self, found: dict[str, list[float]]) -> float:
        """Where nothing changes, a step proves nothing, and so no longer one is allowed."""
        measures = zip(*(found[name] for name in estimate.MEASURES), strict=True)
        noises = [
            error / (_QUIET * min(jump, change) + _ROUNDING * size + _LEAST)
            for size, error, jump, change in measures
            if max(change, error) > _ROUNDING * size
        ]
        return max(noises, default=math.inf)

    def _measured(
        self, old: State, new: State, t: float, dt: float, greatest: dict[str, list[float]]
    ) -> dict[str, list[float]]:
        if (call := self._calls.get((id(old), id(new)))) is None:
            arrays = {"u": new, "y": old, "estimate": self.estimate, "errors": self.errors}
            parameters = {"tolerance": self.tolerance}
            call = self._stepper.runner.bound(self._work, arrays, parameters, self._workers)
            self._calls[id(old), id(new)] = call
        changes: dict[Any, float] = {"t": t, "dt": dt}
        for field, floor in enumerate(self.floors(greatest["size"], dt)):
            changes["floor", field] = floor
            jump = greatest["jump"][field] if self._allows_for_jumps else 0.0
            changes["least", field] = _QUIET * min(jump, greatest["change"][field])
            changes["most", field] = estimate.OF_A_MODE * jump
        found = call(changes)
        names = "error", *estimate.MEASURES
        return {name: [found[name, field] for field in self._fields] for name in names}
