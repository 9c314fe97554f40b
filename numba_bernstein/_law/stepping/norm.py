"""The error norm of a step. Its formula is in `estimate.measure`, and here are its scales."""

import math
from typing import Any

import numpy as np

from ..._locks import lazy
from ..._mesh.ranks import greatest, summed
from ..._types import EPSILON, SMALLEST, Array, Floats
from ..functions.inputs import reads_state
from ..layout.runner import BoundPass
from ..stage import estimate, passes
from ..states import State, greatest_by_field
from ..stepper import Stepper
from ..terms.source import Source
from .tableaus import EXPLICIT_STEPS, ORDER

_TOLERANCES = {False: 5e-7, True: 1e-5}
"""The default for explicit and for implicit steps. The implicit estimate is the more cautious."""
ROUNDING = 64 * EPSILON
"""The rounding of a step, as a part of a field's size. It sums some tens of terms."""
LEAST = 1e-290
"""Errors near it underflow."""
_MEMORY = 0.5
"""A scale falls by no more in a step, since a shock's jumps and a swing's change come and go."""
_MEMORIES = np.array([_MEMORY, _MEMORY, 1.0, _MEMORY])[:, None]
_STEEP = 1.5
"""The power of the step, beyond which a change is that of a rate that starts from nothing."""
_SLOW = 0.1
"""The step, times a source's stiffness, below which the source's own error is negligible."""
_NOISE = 0.25
"""A mode that grows has an estimate of at least half its jump, so twice this."""


class ErrorNorm:
    """All calls are collective. ``found`` has the measures of the last state that it was given."""

    def __init__(
        self,
        stepper: Stepper,
        start: State,
        t: float,
        tolerance: float | None,
        implicit: bool,
        workers: int,
    ) -> None:
        self.tolerance = max(tolerance or _TOLERANCES[implicit], ROUNDING)
        self.growth = 0.0
        """The fastest rate at which a source amplifies a disturbance. Its owner says so."""
        self.stiffness = 0.0
        """The fastest rate at which a source changes one."""
        self.tick = 0.0
        """The rounding of the time, if the law reads it. Its owner says so too."""
        self._stepper = stepper
        self._workers = workers
        self._comm = stepper.grid.comm
        self._allows_for_space = not tolerance
        self._over_the_limit = implicit / EXPLICIT_STEPS.waves
        source = stepper.physics.find(Source)
        self._can_regrow = any(
            greatest(self._comm, [float(bool(source and reads_state(source.source)))])
        )
        """If not, what has decayed to 1e-30 of its former size is not followed further."""
        self._faded = np.zeros(stepper.physics.nfields)
        # Only a source can make a total err where the elements' own errors in space do not.
        self._has_totals = not tolerance and source is not None
        self._work = passes.measure(stepper.physics, self._has_totals)
        self._band = passes.band(source.source) if source else None
        self._calls: dict[tuple[int, int], BoundPass] = {}
        nfields = stepper.physics.nfields
        self._names = [(name, field) for name in estimate.SCALES for field in range(nfields)]
        rules = stepper.runner.mesh.rules
        self._corners = {cell: estimate.corners(at.space) for cell, at in rules.items()}
        self.estimate = State(
            {c: np.zeros((len(a), nfields, len(self._corners[c]) + 1)) for c, a in start.items()}
        )
        self._errors = State({c: np.empty((len(a), nfields)) for c, a in start.items()})
        shape = 2 * self._has_totals, nfields
        self._allowed = State({c: np.empty((len(a), *shape)) for c, a in start.items()})
        firsts = [a[0, :, 0] for a in start.values() if len(a)] or [np.full(nfields, -np.inf)]
        self._reference = np.array(greatest(self._comm, firsts[0].tolist()))
        self._of_terms = np.zeros(nfields)
        self._scales = np.zeros((4, nfields))
        """Each field's variation, size, greatest change in a step, and error in space."""
        self._rejected = np.zeros(nfields), math.inf
        """The variations and the length of the last try that was rejected."""
        self._measure(start, start, t, 0.0, self._scales)
        self.accept()

    @property
    def errors(self) -> dict[str, Floats]:
        """The last step's error norm in each element."""
        return {cell: array.max(axis=1) for cell, array in self._errors.items()}

    @property
    def variations(self) -> Floats:
        """Each field's variation, with its rounding so that it is positive."""
        variation, size, *_ = self._scales
        return variation + self._rounding(size) / self.tolerance

    @property
    def have_arisen(self) -> Array:
        """For each field, whether it has any size yet."""
        return self._scales[:2].max(axis=0) > 0

    def sample(self, error: State) -> None:
        """Sets the estimate from all coefficients."""
        for cell, array in error.items():
            self.estimate[cell][..., :-1] = array[..., self._corners[cell]]
            self.estimate[cell][..., -1:] = array @ self._means[cell]

    def __call__(self, old: State, new: State, t: float, dt: float) -> float:
        """The norm of the estimate, for a step that ends at ``t``. A field may just be arising."""
        error = self._measure(old, new, t, dt, self._scales)
        if 1 < error < math.inf and (self._found_scales() > self._scales / _MEMORY)[:3].any():
            scales = np.maximum(self._scales, self._found_scales())
            scales[3] = self._scales[3]  # a step's own jumps must not excuse its error
            return self._measure(old, new, t, dt, scales)
        return error

    def passes_a_band(self, old: State, new: State, t: float, dt: float) -> bool:
        """Whether a step has passed over a peak of the source that could matter."""
        if not self._band:
            return False
        found = self._stepper.runner.run(self._band, {"u": new, "y": old}, {"t": t}, self._workers)
        variation, size, _, in_space = np.maximum(self._scales, self._found_scales())
        allowed = self.tolerance * variation + self._rounding(size) + in_space
        return bool((dt * np.array(list(found.values())) > allowed).any())

    def accept(self) -> None:
        self._scales = np.maximum(self._found_scales(), _MEMORIES * self._scales)
        self._rejected = 0 * self._scales[0], math.inf
        if not self._can_regrow:
            self._faded = np.maximum(self._faded, EPSILON * self._scales[1])
        self._reference = self._reference + (self.found.above - self.found.below)

    def has_arisen(self) -> bool:
        return bool((self._found_scales()[0] > self._scales[0] / _MEMORY).any())

    def expect(self, dt: float) -> None:
        """Takes the variations of a try that was rejected, for a field that starts from nothing.

        Measured against itself alone, one that starts like t⁵ has the same error at any step. But
        only the next try shows that the rate starts slowly. If it does not, that try was far off.
        """
        (before, longer), found = self._rejected, self._found_scales()[0]
        if dt < longer < math.inf:
            starts_slowly = found < before * (dt / longer) ** _STEEP
            self._scales[0] = np.maximum(self._scales[0], before * starts_slowly)
        self._rejected = found, dt

    def allow_for(self, sensitivity: State) -> None:
        """A field may be only the rounding of others: this is a step's change for theirs."""
        terms = greatest_by_field(self._comm, sensitivity)
        self._of_terms = ROUNDING * np.nan_to_num(terms, posinf=0)

    @property
    def is_rough(self) -> bool:
        """Whether the worst estimate is far more of its change than a smooth solution's is."""
        found, field = self.found, self.found.error.argmax()
        return bool(found.estimate[field] > math.sqrt(self.tolerance) * found.change[field])

    def noise(self) -> float:
        """The estimate over that of an unstable mode that would rival the jumps or the change.

        Where nothing changes, a step proves nothing about stability.
        """
        found = self.found
        rounding = ROUNDING * found.size + LEAST
        noises = found.estimate / (_NOISE / 3 * np.minimum(found.jump, found.change) + rounding)
        moves = np.maximum(found.change, found.estimate) > rounding
        return float(noises[moves].max()) if moves.any() else math.inf

    def _rounding(self, sizes: Floats) -> Floats:
        return ROUNDING * (sizes + self._faded) + self._of_terms + LEAST

    def _found_scales(self) -> Floats:
        found = self.found
        variation = np.maximum(found.above + found.below, found.spread)
        change = found.change * bool(self._over_the_limit)
        return np.array([variation, found.size, change, found.in_space * self._allows_for_space])

    def _measure(self, old: State, new: State, t: float, dt: float, scales: Floats) -> float:
        if (call := self._calls.get((id(old), id(new)))) is None:
            arrays = {"u": new, "y": old, "estimate": self.estimate, "errors": self._errors}
            arrays["allowed"] = self._allowed
            parameters = {"tolerance": self.tolerance, "over the limit": self._over_the_limit}
            call = self._stepper.runner.bound(self._work, arrays, parameters, self._workers)
            self._calls[id(old), id(new)] = call
        variation, size, change, in_space = scales
        if self._over_the_limit:  # a long step would erase a small wave on an uneven background
            power = 1 / ORDER if self._stepper.physics.has_waves else 0.5  # a wave's errors add up
            moving = change / self.tolerance**power + self.tolerance * variation
            variation = np.minimum(variation, moving)
        numbers = np.concatenate(
            [variation, self._rounding(size), in_space, self._reference]
        ).tolist()
        changes: dict[Any, float] = dict(zip(self._names, numbers, strict=True))
        changes |= {
            "t": t,
            "dt": dt,
            "amplifies": self.growth > 0,
            "own jumps": dt * self.stiffness > _SLOW,
        }
        changes["jitter"] = dt and min(self.tick / dt, math.sqrt(self.tolerance))
        self.found = estimate.Measures(
            *np.array(list(call(changes).values())).reshape(-1, len(size))
        )
        error = float(self.found.error.max())
        return max(error, self._of_totals()) if self._has_totals and error < math.inf else error

    def _of_totals(self) -> float:
        """The norm's formula for each field's integral, in which errors in space cancel."""
        own: Any = [
            [volumes @ self.estimate[cell][..., -1], np.tensordot(weights, self._allowed[cell])]
            for cell, (volumes, weights) in self._volumes.items()
        ]
        masses, allowed = summed(self._comm, np.sum(own, axis=0))
        return float((abs(masses) / np.maximum(allowed, SMALLEST)).max())

    @lazy
    def _volumes(self) -> dict[str, tuple[Floats, Floats]]:
        """The elements' volumes, alone and as two columns.

        The second is 0 where an error in space cannot change a total.
        """
        grid = self._stepper.grid
        conserves = all(term.is_flux for term in self._stepper.physics.terms)
        masks = grid.masks(np.concatenate([np.empty(0, np.intp), *grid.boundaries.values()]))
        found = {}
        for cell, volumes in self._stepper.runner.mesh.volumes.items():
            is_open = masks[cell].any(axis=1) | (not conserves)
            found[cell] = volumes, np.column_stack([volumes, volumes * is_open])
        return found

    @lazy
    def _means(self) -> dict[str, Floats]:
        integrals = self._stepper.runner.mesh.integrals().items()
        return {cell: (a / a.sum(axis=1, keepdims=True))[..., None] for cell, a in integrals}
