"""The linear solve of an iteration of Newton's method, for steady states and implicit stages."""

import math

import numpy as np

from ..._mesh.ranks import greatest, summed
from ..._types import Floats
from ..states import greatest_by_field
from ..stepper import Stepper
from ..terms.source import Source
from . import preconditioner, totals
from .krylov import Solution, gmres, norm
from .modes import Modes
from .rates import Linearized, pattern

_LONGEST_ROUND = 36
"""Iterations of GMRES. Each keeps a vector."""
_OTHER_VECTORS = 50
"""The vectors of its callers, of the coarse level and of NumPy's temporaries."""
_PRODUCTS_PER_ITERATION = 4
"""What one costs, with its preconditioner."""


class Newton:
    """It solves with ``shift - J``, where the shift is the inverse of a (pseudo-)time step.

    J is exact. The preconditioner's may be older. All calls are collective.
    """

    def __init__(self, stepper: Stepper, corrects: bool, workers: int) -> None:
        self._stepper = stepper
        self._comm = stepper.grid.comm
        self.modes = Modes(stepper, workers)
        self._choices = preconditioner.choices(
            stepper, self.modes, _LONGEST_ROUND + _OTHER_VECTORS, workers
        )
        self._preconditioner = next(self._choices)
        self._linearized = Linearized(stepper, corrects, workers)
        self._direction, direction = stepper.states.vector()
        self._change, change = stepper.states.vector()
        self._product = self._linearized.product(direction, change)
        self._basis = np.empty((_LONGEST_ROUND + 1, len(self._change)))
        self.is_local = False
        """Whether values far below the norm matter. Its owner says so. Only the preconditioner sees
        those, so it needs the right shifts, and no coarse level."""
        self.accuracy = 1.0
        """The last solve's residual, over its right side."""
        self._wasted = math.inf
        """The products that an old preconditioner may have cost since it was made."""
        self._fewest = math.inf
        self._is_fresh = False
        self._first_sample: Floats = np.empty(0)
        self._neutral = totals.Neutral(np.empty(0), 0)
        source = stepper.physics.find(Source)
        self._kept_by_source: Floats = np.eye(stepper.physics.nfields)
        if source:
            self._kept_by_source = totals.kept_by(source.source, stepper.runner.numbers)
        self._keeper: totals.Keeper | None = None
        self._norms: Floats = np.empty(0)
        self.probed_at = np.zeros_like(self._change)
        """The state whose J the preconditioner has."""

    def move_to(self, u: Floats, t: float, scales: Floats) -> None:
        """``scales`` are positive, and take out each field's unit."""
        self._point = u, t, scales
        self._is_fresh = False
        self._linearized.move_to(u, t)
        # A factor that all fields share changes no block.
        exponents = np.log2(scales) - np.log2(self.modes.scales)
        if np.ptp(exponents) > 8 or abs(exponents).max() > 200:
            self._wasted = math.inf

    def mark_stale(self) -> None:
        """The next solve makes its preconditioner anew, unless J is still the same."""
        self._wasted = max(self._wasted, self._preconditioner.nproducts + 1)

    def prepared(self) -> tuple[Floats, totals.Neutral]:
        """The norm of each element's blocks, which is about its fastest rate; and the totals that J
        keeps.
        """
        if self._wasted > self._preconditioner.nproducts and not self._is_fresh:
            self._renew()
        return self._norms, self._neutral

    def solve(
        self,
        right: Floats,
        shift: Floats | float,
        accuracy: float,
        kept: Floats | None = None,
        insists: bool = True,
    ) -> Floats:
        """Solves for x. With a shift for each element, the totals in ``kept`` do not change.

        With one for all, those that J keeps change as in an exact solve, however rough this is.
        If it ``insists``, a solve that stalls gets a better preconditioner.
        """
        self.prepared()
        solution = self._solved(right, shift, accuracy, kept)
        while insists and not solution.accuracy <= 3 * accuracy and self._can_improve(solution):
            scales = self.modes.scales
            self._renew(scales if kept is not None else None)
            solution = self._solved(right, shift, accuracy, kept)
        self.accuracy = solution.accuracy if solution.accuracy <= 1 else 1.0
        self._fewest = min(self._fewest, solution.niterations or math.inf)
        self._wasted += _PRODUCTS_PER_ITERATION * max(solution.niterations - self._fewest, 0)
        with np.errstate(all="ignore"):
            return self.modes.coefficients(solution.x)

    def roughly(self, right: Floats) -> Floats:
        """The solve with these modes, by the last one's preconditioner alone."""
        with np.errstate(all="ignore"):
            return self._precondition(right)

    def rough_size(self, right: Floats) -> float:
        with np.errstate(all="ignore"):
            return norm(self.roughly(right), self.summed)

    def change_along(self, direction: Floats) -> Floats:
        """``J direction``. The next call overwrites it."""
        self._direction[:] = direction
        self._product()
        return self._change

    def summed(self, values: Floats) -> Floats:
        return summed(self._comm, values)

    def is_finite(self, values: Floats) -> bool:
        return not self.on_any_rank(not np.isfinite(values).all())

    def greatest_by_field(self, values: Floats) -> Floats:
        return np.array(greatest_by_field(self._comm, self._stepper.states.split(values)))

    def on_any_rank(self, holds: bool | np.bool_) -> bool:
        return bool(greatest(self._comm, [float(holds)])[0])

    def _can_improve(self, solution: Solution) -> bool:
        """Whether a new preconditioner may help.

        If a new one has stalled, it takes a stronger kind.
        """
        if not self._is_fresh:
            return True
        if solution.niterations < _LONGEST_ROUND:  # it has broken down, and not stalled
            return False
        try:
            self._preconditioner = next(self._choices)
        except (StopIteration, MemoryError):
            return False
        self._wasted = math.inf
        return True

    def _renew(self, scales: Floats | None = None) -> None:
        u, _, own_scales = self._point
        self.probed_at = u.copy()
        wasted, self._wasted, self._fewest, self._is_fresh = self._wasted, 0.0, math.inf, True
        # The iterations may have grown with the step alone.
        if wasted < math.inf and not self.on_any_rank((self._sample() != self._first_sample).any()):
            return
        self.modes.rescale(own_scales if scales is None else scales)
        self._norms = self._preconditioner.probe(self._in_modes)
        self._first_sample = self._sample()
        self._neutral = self._neutral_totals()

    def _sample(self) -> Floats:
        """A product that shows whether J has changed."""
        return self._in_modes(np.cos(np.arange(len(self._change))))

    def _in_modes(self, x: Floats) -> Floats:
        self.modes.coefficients(x, self._direction)
        self._product()
        with np.errstate(all="ignore"):  # the solve fails on what is not finite, and says so
            return self.modes.of(self._change)

    def _solved(
        self, right: Floats, shift: Floats | float, accuracy: float, kept: Floats | None
    ) -> Solution:
        diagonal = np.repeat(shift, self.modes.sizes) if np.ndim(shift) else shift
        rows = self._neutral.rows if kept is None else kept

        def operator(x: Floats) -> Floats:
            return np.subtract(diagonal * x, self._in_modes(x))

        def precondition(x: Floats) -> Floats:
            return self._preconditioner.apply(x, None if self.is_local else operator)

        self._precondition = precondition
        # With old shifts, the factors could hide a slow mode from `steady`.
        exactly = self.is_local or kept is not None
        if not self._factor(np.broadcast_to(shift, self.modes.sizes.shape), exactly):
            return Solution(np.zeros_like(right), 1.0, 0)
        with np.errstate(all="ignore"):
            b = self.modes.of(right)
            work = self._basis, self.summed, 2 if self._is_fresh else 1
            if not len(rows):
                return gmres(operator, precondition, b, accuracy, *work)
            # The stages of an implicit step share one. Ranks would not agree on local shifts.
            keeper = None if np.ndim(shift) else self._keeper
            if not (keeper and keeper.rows is rows and keeper.shift == shift):
                self._keeper = keeper = totals.Keeper(rows, shift, precondition, self.summed)
            projected = keeper.projected
            self._precondition = lambda x: keeper.corrected(precondition(x))
            x = np.zeros_like(b)
            if kept is None:
                x = keeper.corrected(x, self.summed(rows @ b) / shift)
                b -= operator(x)
            found = gmres(
                lambda x: projected(operator(x)), self._precondition, projected(b), accuracy, *work
            )
            return found._replace(x=x + projected(found.x))

    def _factor(self, shifts: Floats, exactly: bool) -> bool:
        try:
            self._preconditioner.factor(shifts, exactly)
        except (np.linalg.LinAlgError, RuntimeError, MemoryError):
            return not self.on_any_rank(True)
        return not self.on_any_rank(False)

    def _neutral_totals(self) -> totals.Neutral:
        """The totals that J keeps."""
        u, t, _ = self._point
        states, modes = self._stepper.states, self.modes
        scales = modes.scales[states.fields()]
        like = states.split(u)

        def drawn(seed: int) -> Floats:
            return scales * states.flat(pattern(self._stepper, like, seed))

        # Not at u itself, where a tie or a zero may hide a change.
        self._linearized.move_to(u + 1e-9 * abs(drawn(0)), t)
        # Each element's change is then of one size, so that a good conductor hides no other.
        weights = np.repeat(1 / np.where(self._norms > 0, self._norms, np.inf), modes.sizes)
        changes = [
            modes.of(self.change_along(weights * drawn(k + 1)))
            for k in range(len(modes.scales) + 1)
        ]
        self._linearized.move_to(u, t)
        return totals.neutral(modes, changes, self._kept_by_source, self.summed)
