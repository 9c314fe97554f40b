"""The linear solve of an iteration of Newton's method, for steady states and implicit stages."""

import math

import numpy as np

from ..._mesh.ranks import greatest, summed
from ..._types import Floats
from ..states import greatest_by_field
from ..stepper import Stepper
from . import preconditioner
from .krylov import Solution, gmres
from .modes import Modes
from .rates import Linearized, pattern

_LONGEST_ROUND = 36
"""Iterations of GMRES. Each keeps a vector."""
_PRODUCTS_PER_ITERATION = 4
"""What one costs, with its preconditioner."""


class Newton:
    """It solves with ``shift - J``, where J is exact. The preconditioner's may be older.

    It keeps the totals that the law conserves, however roughly it solves. All calls are collective.
    """

    def __init__(self, stepper: Stepper, corrects: bool, workers: int) -> None:
        self._stepper = stepper
        self._comm = stepper.grid.comm
        self.modes = Modes(stepper)
        self._preconditioner = preconditioner.chosen(stepper, self.modes, _LONGEST_ROUND + 20)
        self._linearized = Linearized(stepper, corrects, workers)
        self._direction, direction = stepper.states.vector()
        self._change, change = stepper.states.vector()
        self._product = self._linearized.product(direction, change)
        self._basis = np.empty((_LONGEST_ROUND + 1, len(self._change)))
        self.accuracy = 1.0
        """That of the last solve."""
        self._debt = math.inf
        """In products, what an old preconditioner may have cost since it was made."""
        self._fewest = math.inf
        self._is_fresh = False
        self._factored: Floats | None = None

    def move_to(self, u: Floats, t: float, sizes: Floats) -> None:
        """``sizes`` are those of the fields, by which their units are taken out."""
        self._point = u, t, sizes
        self._is_fresh = False
        self._linearized.move_to(u, t)

    def distrust(self) -> None:
        """After a failure, the next solve makes its preconditioner anew."""
        self._debt = math.inf

    def paces(self) -> Floats:
        """For each element, about the fastest rate at which it changes."""
        self._renew_if_it_pays()
        return self._paces

    def solve(self, right: Floats, shift: Floats | float, accuracy: float) -> Floats:
        """With one shift, it changes the totals as an exact solve would; with many, not at all."""
        self._renew_if_it_pays()
        solution = self._solved(right, shift, accuracy)
        if not solution.accuracy <= 3 * accuracy and not self._is_fresh:
            self._renew()
            solution = self._solved(right, shift, accuracy)
        self.accuracy = solution.accuracy if solution.accuracy <= 1 else 1.0
        self._fewest = min(self._fewest, solution.niterations or math.inf)
        self._debt += _PRODUCTS_PER_ITERATION * max(solution.niterations - self._fewest, 0)
        return self.modes.coefficients(solution.x)

    def roughly_solved(self, right: Floats) -> Floats:
        """In modes, by the preconditioner of the last solve alone."""
        return self._preconditioner.apply(right, self._operator)

    def change_along(self, direction: Floats) -> Floats:
        """``J direction``. The next call overwrites it."""
        self._direction[:] = direction
        self._product()
        return self._change

    def summed(self, values: Floats) -> Floats:
        return summed(self._comm, values)

    def is_finite(self, values: Floats) -> bool:
        return not greatest(self._comm, [float(not np.isfinite(values).all())])[0]

    def greatest_by_field(self, values: Floats) -> list[float]:
        return greatest_by_field(self._comm, self._stepper.states.split(values))

    def _renew_if_it_pays(self) -> None:
        if self._debt <= self._preconditioner.nproducts or self._is_fresh:
            return
        if self._debt < math.inf:  # the iterations may have grown with the step alone
            change = self._sample() - self._first_sample
            moved, size = self.summed(
                np.array([change @ change, self._first_sample @ self._first_sample])
            )
            if moved <= 1e-20 * size:
                self._debt, self._fewest = 0.0, math.inf
                return
        self._renew()

    def _sample(self) -> Floats:
        """A product that shows whether J has changed."""
        return self._in_modes(np.cos(np.arange(len(self._change))))

    def _renew(self) -> None:
        u, t, sizes = self._point
        scales = np.maximum(sizes, self.greatest_by_field(u))
        self.modes.rescale(
            np.where(scales > 1e-100, scales, max(scales.max(), 1e-100) if scales.any() else 1.0)
        )
        self._find_conserved(u, t)
        self._paces = self._preconditioner.probe(self._in_modes)
        self._debt, self._fewest = 0.0, math.inf
        self._first_sample = self._sample()
        self._is_fresh = True
        self._factored = None

    def _in_modes(self, x: Floats) -> Floats:
        self.modes.coefficients(x, self._direction)
        self._product()
        return self.modes.of(self._change)

    def _solved(self, right: Floats, shift: Floats | float, accuracy: float) -> Solution:
        shifts = np.broadcast_to(shift, self.modes.sizes.shape)
        if not self._factor(shifts):
            return Solution(np.zeros_like(right), 1.0, 0)
        diagonal = np.repeat(shift, self.modes.sizes) if np.ndim(shift) else shift

        def operator(x: Floats) -> Floats:
            return np.subtract(diagonal * x, self._in_modes(x))

        self._operator = operator
        with np.errstate(all="ignore"):
            b = self.modes.of(right)
            x = np.zeros_like(b)
            if len(self._totals) and not np.ndim(shift):
                x = self.summed(self._totals @ b) / shift @ self._carriers
            found = gmres(
                lambda x: self._without_totals(operator(x)),
                lambda x: self._without_totals(self._preconditioner.apply(x, operator)),
                self._without_totals(b),
                accuracy,
                self._basis,
                self.summed,
            )
        return found._replace(x=x + found.x)

    def _factor(self, shifts: Floats) -> bool:
        """Factors for a shift that is nearly the same will do."""
        known = self._factored
        is_near = known is not None and (abs(shifts - known) <= 0.3 * known).all()
        if not greatest(self._comm, [float(not is_near)])[0]:
            return True
        shifts = shifts.copy()
        try:
            self._preconditioner.factor(shifts)
            failed = False
        except (np.linalg.LinAlgError, RuntimeError):
            failed = True
        failed = bool(greatest(self._comm, [float(failed)])[0])
        self._factored = None if failed else shifts
        return not failed

    def _without_totals(self, x: Floats) -> Floats:
        if len(self._totals):
            x -= self.summed(self._totals @ x) @ self._carriers
        return x

    def _find_conserved(self, u: Floats, t: float) -> None:
        """The combinations of fields whose totals no change of a state near this one can move."""
        states, modes = self._stepper.states, self.modes
        scales = modes.scales[states.fields()]
        like = states.split(u)
        nfields = len(modes.scales)

        def drawn(seed: int) -> Floats:
            return states.flat(pattern(self._stepper, like, seed))

        # Not at u itself, where a tie or a zero may hide a change.
        self._linearized.move_to(u + (1e-6 * u + 1e-12 * scales) * (1 + drawn(0)), t)
        totals = np.array([modes.integrals(unit) for unit in np.eye(nfields)])
        changes = [modes.of(self.change_along(scales * drawn(k + 1))) for k in range(nfields + 1)]
        self._linearized.move_to(u, t)
        with np.errstate(all="ignore"):
            net, gross = self.summed(
                np.array([changes @ totals.T, np.abs(changes) @ abs(totals.T)])
            )
            gross = np.where(gross.max(axis=0) > 0, gross.max(axis=0), modes.scales)
            _, sizes, weights = np.linalg.svd(np.nan_to_num(net / gross, nan=1.0))
        weights = weights[sizes < 1e-13]
        weights[abs(weights) < 1e-9] = 0
        self._totals = (weights / gross) @ totals
        if len(self._totals):
            self._totals /= np.sqrt(self.summed(np.square(self._totals).sum(axis=1)))[:, None]
        # A total is mended where the field is, so that what is empty stays so.
        means = states.flat(
            {c: abs(a).mean(axis=2, keepdims=True) + 0 * a for c, a in like.items()}
        )
        carriers = self._totals * (means / scales + 1e-15)
        self._carriers = np.linalg.pinv(self.summed(carriers @ self._totals.T), 1e-30) @ carriers
