"""Pseudo-transient continuation: Newton's method, with steps that grow as far as it allows.

Each element has its own step, so that neither thin cells nor fast reactions hold the others back.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._locks import imported
from ..._mesh.ranks import greatest
from ..._types import EPSILON, Floats
from ..faults import StepError, error_at_greatest
from ..stage import passes
from ..states import State
from ..stepper import Stepper
from . import totals
from .krylov import norm
from .newton import Newton
from .obstacles import Obstacles
from .rates import Rate, pattern

_FIRST_CFL = 30.0
"""A pseudo-time step, times the norm of the element's blocks."""
_NEWTONS_CFL = 1e14
"""The CFL number from which the shift is near the rounding of the blocks, and a correction is
Newton's own."""
_LEAST_GROWTH, _MOST_GROWTH, _RETREAT = 3.0, 1e4, 1 / 8
_TIGHTEST, _LOOSEST = 1e-2, 1e-1
"""The accuracy of a linear solve, which need not be much better than the linear model."""
_DEEPEST = 1e-8
"""That accuracy where a rough solve's own error would matter."""
_MOST_ITERATIONS = 400
_NOISE = 8.0
"""One sample of the rounding may be so many times another."""
_MOST_LIMITED = 1e-3
"""The part of a field's size by which the limiter may move a root."""
_FAR = 0.25
"""The part of a field's variation from which a correction may lead to another root."""
_LINEAR = 1e-11
"""The part of a field's size within which the residual is linear, but for its rounding."""


class Iterate(NamedTuple):
    u: Floats
    residual: Floats
    scales: Floats
    """Each field's size, or a stand-in if that is 0."""
    variations: Floats
    allowed: Floats
    """Each field's error."""


class Continuation:
    """One way from a start to a steady state. All calls are collective.

    ``best`` is the state with the least residual so far. Without ``limits``, only the end is
    limited.
    """

    def __init__(
        self,
        stepper: Stepper,
        newton: Newton,
        t: float,
        tolerance: float,
        workers: int,
        limits: bool = True,
    ) -> None:
        physics = stepper.physics
        self._stepper = stepper
        self._states = stepper.states
        self._newton = newton
        self._t = t
        self._tolerance = tolerance
        self._workers = workers
        self._rate = Rate(stepper, corrects=True, workers=workers)
        self._fields = self._states.fields()
        self.best: Floats | None = None
        self._obstacles = Obstacles(stepper, t, workers)
        self._limits = limits and physics.limits
        self._peaks, self.reach = np.zeros((2, physics.nfields))
        """Each field's greatest size so far, and its greatest distance from the start."""
        self._fewest_kept = physics.nfields
        """The number of totals that have been conserved all the way."""
        self._drift = self._size_before_drift = 0.0
        """The rate of a total that no change of the state stops, and the state's size then."""
        self._is_hidden = False
        """Whether rounding rules the residual, but not the correction. Solves must then go deep."""

    def solve(self, start: State, on_iteration: Callable[[float], object]) -> Iterate:
        first = best = now = self._iterate(self._limited(self._states.flat(start)))
        self.best = best.u
        cfl, most_growth, accuracy, last = _FIRST_CFL, math.inf, _LOOSEST, math.inf
        may_be_done = has_failed = False
        spent = None
        for _ in range(_MOST_ITERATIONS):
            if not self._newton.is_finite(now.residual):
                raise self._failure("the rate is not finite", first, best)
            # If the next correction is likely to be the last, only Newton's own can tell.
            if may_be_done and self._correction(now, max(cfl, _NEWTONS_CFL), _TIGHTEST)[1] <= 1:
                return self._result(now, first, best)
            step, excess = self._correction(now, cfl, accuracy)
            on_iteration(excess * self._tolerance)
            if excess <= 1 or (last / 2 < excess < math.inf and self._is_noise(now, step)):
                if cfl < _NEWTONS_CFL or accuracy > _TIGHTEST:
                    cfl, accuracy, last = max(cfl, _NEWTONS_CFL), _TIGHTEST, 0.0
                    may_be_done = False
                    continue
                return self._result(now, first, best)
            # At a double root a field only halves, until the rounding of the others throws it back.
            least = _LINEAR * self.reach
            if (self._sizes(step) <= now.allowed + least).all():
                is_newtons = cfl >= _NEWTONS_CFL and excess < math.inf
                spent = now if is_newtons and (self._sizes(now.u) < least).any() else spent
            elif spent:
                break
            # A step that is longer than the time of growth leads to the unstable root.
            if (self._sizes(step) > _FAR * now.variations + now.allowed).any():
                shifts = 2 * self._obstacles.growth(now.u)
                if self._newton.on_any_rank((shifts > self._shifts).any()):
                    step, excess = self._correction(now, cfl, accuracy, shifts)
            after, part, defect = self._line_search(now, step)
            growth = 0.7 * min(2 * part, 1) if part else _RETREAT
            if part == 1 and excess < math.inf:
                growth = self._growth(now, step, defect)
                accuracy = min(max(defect / 5, _TIGHTEST), _LOOSEST)
            # If a shorter step fails in the same way, the fault may be the rough solve's.
            if not part and has_failed and last / 2 < excess < math.inf:
                accuracy = _DEEPEST
            has_failed = not part
            may_be_done = part == 1 and excess * excess < last < math.inf
            cfl = min(cfl * min(growth, most_growth), 1 / EPSILON**2)
            most_growth = 1.5 if growth < 1 else 1.5 * most_growth
            now, last = after, excess
            self.reach = np.maximum(self.reach, self._sizes(now.u - first.u))
            if self._size_of(now.residual) < self._size_of(best.residual):
                best, self.best = now, now.u
        if not spent:
            raise self._failure("Newton's method does not converge", first, best)
        self._correction(spent, _NEWTONS_CFL, _TIGHTEST)
        self._drift = 0.0  # it was that field's own rate
        return self._result(spent, first, best)

    def _correction(
        self, now: Iterate, cfl: float, accuracy: float, least_shifts: Floats | float = 0.0
    ) -> tuple[Floats, float]:
        """The correction, and its size over what is allowed.

        That is infinite unless the solve has converged.
        """
        newton = self._newton
        newton.move_to(now.u, self._t, now.scales)
        moved = self._sizes(now.u - newton.probed_at)
        if cfl >= _NEWTONS_CFL and (moved > now.variations / 2 + now.allowed).any():
            newton.mark_stale()  # an old preconditioner can hide a slow mode
        self._norms, neutral = newton.prepared()
        self._shifts = np.maximum(self._rates(now) / cfl, least_shifts)
        self._kept = self._conserved(now, neutral)
        self._fewest_kept = min(self._fewest_kept, len(self._kept))
        accuracy **= 4 if self._is_hidden else 1
        step = newton.solve(now.residual, self._shifts, accuracy, self._kept)
        if not (newton.accuracy <= 3 * max(accuracy, _TIGHTEST**2) and newton.is_finite(step)):
            return step, math.inf
        with np.errstate(over="ignore"):
            return step, min(float((self._sizes(step) / now.allowed).max()), 1e300)

    def _result(self, now: Iterate, first: Iterate, best: Iterate) -> Iterate:
        """A state that has run away has a small correction too, but not a small rate."""
        is_far = (self._sizes(now.u - first.u) > now.scales / 2).any()
        if (
            self._drift
            or not self._is_at_rest(now, _NOISE**2 * max(_LINEAR, self._tolerance))
            or (is_far and self._size_of(now.residual) > _LOOSEST * self._size_of(first.residual))
        ):
            raise self._failure("the state runs away until rounding hides its rate", first, best)
        self._limits = self._stepper.physics.limits
        u = self._admissible(now) if self._limits else now.u
        self._stepper.checked(self._states.split(u), self._t)
        return now._replace(u=u)

    def _admissible(self, root: Iterate) -> Floats:
        """The root, limited. Means that undershoot by a hair are drawn towards the whole mesh's."""
        modes = self._newton.modes
        totals = [modes.integrals() @ modes.of(u) for u in (root.u, np.ones_like(root.u))]
        means = np.divide(*self._newton.summed(np.array(totals)))[self._fields]
        for part in (0, _LINEAR, _LINEAR**0.5, _MOST_LIMITED / 4):
            with contextlib.suppress(StepError):
                u = self._limited(root.u + part * (means - root.u))
                if (self._sizes(u - root.u) <= _MOST_LIMITED * root.scales).all():
                    return u
        self.best = root.u
        raise StepError(
            "the steady state undershoots, so that positive does not hold for it, and limited it "
            "would not be steady. Refine the mesh, or leave positive out. The error's state is "
            "that root"
        )

    def _is_at_rest(self, now: Iterate, part: float) -> bool:
        """Whether a change by that part of the fields' sizes could explain each element's rate."""
        return not self._newton.on_any_rank(
            (self._relative_residuals(now) > part * self._norms).any()
        )

    def may_be_one_of_many(self, now: Iterate) -> bool:
        """Whether J leaves some change alone that is no conserved total.

        An implicit step of Newton's length then leaves it too, and damps all others.
        """
        if len(self._kept) > self._fewest_kept:
            return True
        newton = self._newton
        drawn = self._states.flat(pattern(self._stepper, self._states.split(now.u)))
        change = now.scales[self._fields] * (drawn + np.cos(1 + 2.0 * self._fields))
        right = np.repeat(self._shifts, newton.modes.sizes) * change
        left = newton.solve(right, self._shifts, _TIGHTEST, self._kept, insists=False)
        is_damped = (self._sizes(left) < _TIGHTEST * now.scales).all()
        return not (is_damped and newton.accuracy < _LOOSEST)

    def _line_search(self, now: Iterate, step: Floats) -> tuple[Iterate, float, float]:
        """The next iterate, the part of the step that it took, and the linear model's defect."""
        newton = self._newton
        residual, change = map(newton.modes.of, (now.residual, step))
        size = self._norm(residual)
        if not newton.accuracy <= 0.5:
            return now, 0.0, math.inf
        self._rough_size = newton.rough_size(residual)
        # A step longer than the time in which a disturbance grows runs against the rate. So may a
        # fast field that follows a slow one, but only a growing mode is turned by a second solve.
        if self._opposes(residual, change) and self._opposes(change, newton.roughly(change)):
            return now, 0.0, math.inf
        for part in (1, 1 / 2, 1 / 4):
            try:
                u = self._limited(now.u + part * step)
            except StepError:
                continue
            if self._obstacles.has_pole(now.u, u):
                continue
            after = self._rate(u, self._t).copy()
            with np.errstate(all="ignore"):
                missed = newton.modes.of(after - now.residual - newton.change_along(part * step))
                defect = self._norm(missed) / size
                # A stiff term makes a large residual of a small error, so ask what that error is.
                if _LOOSEST < defect < math.inf:
                    defect = min(defect, 3 * newton.rough_size(missed) / (part * self._rough_size))
            is_exact = defect < _LINEAR**0.5
            if is_exact or (defect < 1 and not self._obstacles.turns_negative(now.u, u)):
                return self._iterate(u, after), part, defect
        return now, 0.0, math.inf

    def _opposes(self, a: Floats, b: Floats) -> bool:
        with np.errstate(all="ignore"):
            product = self._newton.summed(np.array([a @ b]))[0]
        return not product > -0.5 * self._norm(a) * self._norm(b)

    def _growth(self, now: Iterate, step: Floats, defect: float) -> float:
        """The factor for the pseudo-time step: as much as the model allows, while the shift still
        holds the correction back.

        A longer one would only let rounding move whatever has no rate of its own.
        """
        modes = self._newton.modes
        left = np.repeat(self._shifts, modes.sizes) * modes.of(step)
        of_residual = self._norm(left) / self._size_of(now.residual)
        needed = _MOST_GROWTH * max(of_residual, self._newton.rough_size(left) / self._rough_size)
        allowed = min(max(0.5 / (defect + EPSILON), _LEAST_GROWTH), _MOST_GROWTH)
        return min(allowed, needed) if needed > _LEAST_GROWTH else 1.0

    def _is_noise(self, now: Iterate, step: Floats) -> bool:
        """Whether the rounding of the residual would make as large a correction."""
        newton = self._newton
        sizes = self._sizes(step)
        parts = _LINEAR * now.scales / np.maximum(sizes, _LINEAR * now.scales)
        u = self._jittered(now.u, 0) + parts[self._fields] * step
        noise = self._rate(u, self._t) - now.residual - newton.change_along(u - now.u)
        self._is_hidden = self._size_of(now.residual) <= _NOISE * self._size_of(noise)
        real, rounded = (newton.rough_size(newton.modes.of(x)) for x in (now.residual, noise))
        if not (self._is_hidden or real <= _NOISE**2 * rounded):
            return False
        accuracy = newton.accuracy
        change = newton.solve(noise, self._shifts, _TIGHTEST, self._kept)
        is_solved, newton.accuracy = newton.accuracy < _LOOSEST, accuracy
        is_noise = is_solved and bool((sizes <= now.allowed + _NOISE * self._sizes(change)).all())
        # One element's huge rate has a rounding that would excuse all the others.
        is_noise &= self._is_at_rest(now, _LINEAR)
        self._is_hidden &= not is_noise
        return is_noise

    def _jittered(self, u: Floats, seed: int) -> Floats:
        """The state with its last few bits changed, so that all is rounded anew."""
        drawn = self._states.flat(pattern(self._stepper, self._states.split(u), seed))
        return u + _NOISE * EPSILON * drawn * u

    def _conserved(self, now: Iterate, found: totals.Neutral) -> Floats:
        """The conserved totals: of those that J keeps, the combinations that have no rate."""
        neutral = found.rows
        if not len(neutral):
            self._drift = 0.0
            return neutral
        newton = self._newton
        others = (self._rate(self._jittered(now.u, seed), self._t) for seed in range(3))
        residuals = np.array([newton.modes.of(now.residual), *map(newton.modes.of, others)])
        rates, gross = newton.summed(
            np.array([residuals @ neutral.T, abs(residuals) @ abs(neutral.T)])
        )
        rounding = _NOISE**2 * np.ptp(rates, axis=0) + totals.NEGLIGIBLE * gross.max(axis=0)
        drifts = np.where(abs(rates[0]) > rounding, rates[0], 0.0)
        scale = newton.modes.scales.max()
        if not self._drift:
            self._size_before_drift = now.scales.max()
        # Rounding can hide a true drift only once the state has grown.
        has_grown = now.scales.max() > 2 * self._size_before_drift
        if drifts.any() or not has_grown or _NOISE * scale * rounding.max() < self._drift:
            self._drift = scale * abs(drifts).max()
        if not drifts.any():
            return neutral
        # The sure ones stay apart, or the rounding of a dying rate could mix them with the others.
        null_space = imported("scipy.linalg").null_space
        groups = zip(*(np.split(a, [found.nsure]) for a in (drifts, neutral)), strict=True)
        return np.vstack([null_space(own[None]).T @ rows for own, rows in groups if len(own)])

    def _relative_residuals(self, now: Iterate) -> Floats:
        """The norm of each element's residual, over the fields' sizes."""
        modes = self._newton.modes
        owners = np.repeat(np.arange(len(modes.sizes)), modes.sizes)
        with np.errstate(over="ignore"):
            relative = modes.of(now.residual * (modes.scales / now.scales)[self._fields])
            return np.sqrt(np.bincount(owners, relative**2, len(modes.sizes))) / modes.roots

    def _rates(self, now: Iterate) -> Floats:
        """Each element's CFL rate: the norm of its blocks, or that of its residual."""
        rates = np.maximum(self._norms / 2, self._relative_residuals(now))
        (fastest,) = greatest(self._stepper.grid.comm, [rates.max(initial=0)])
        return np.where(rates > EPSILON**2 * fastest, rates, fastest or 1.0)

    def _limited(self, u: Floats) -> Floats:
        if self._limits:
            state = self._states.split(u)
            self._stepper.limit(state, state, self._workers, as_in_stages=True)
        return u

    def _iterate(self, u: Floats, residual: Floats | None = None) -> Iterate:
        stepper, state = self._stepper, self._states.split(u)
        own = [
            (a.max((0, 2), initial=-np.inf), -a.min((0, 2), initial=np.inf)) for a in state.values()
        ]
        ends = np.reshape(
            greatest(stepper.grid.comm, np.max(own, axis=0).ravel().tolist()), (2, -1)
        )
        # A field that decays to nothing is never small beside its own variation.
        if (vanished := (ends.max(axis=0) < EPSILON * self._peaks)).any():
            self._peaks[vanished] = 0
            return self._iterate(np.where(vanished[self._fields], 0.0, u))
        self._peaks = np.maximum(self._peaks, ends.max(axis=0))
        work = passes.sizes(stepper.physics)
        found = stepper.runner.run(work, {"u": state}, {"t": self._t}, self._workers)
        sizes = np.maximum(list(found.values()), ends.max(axis=0))
        scales = np.where(sizes > 1e-200, sizes, max(sizes.max(), 1e-200) if sizes.any() else 1.0)
        variations = ends.sum(axis=0)
        allowed = self._tolerance * variations + 2 * _NOISE * EPSILON * sizes + 1e-290
        residual = self._rate(u, self._t).copy() if residual is None else residual
        return Iterate(u, residual, scales, variations, allowed)

    def _sizes(self, values: Floats) -> Floats:
        return self._newton.greatest_by_field(values)

    def _norm(self, x: Floats) -> float:
        with np.errstate(all="ignore"):
            return norm(x, self._newton.summed)

    def _size_of(self, residual: Floats) -> float:
        with np.errstate(all="ignore"):
            return self._norm(self._newton.modes.of(residual))

    def _failure(self, reason: str, first: Iterate, best: Iterate) -> StepError:
        if self._drift:
            reason = "a total changes at the same rate whatever the state"
        rates = self._states.split(best.residual)
        fallen = self._size_of(best.residual) / (self._size_of(first.residual) or math.inf)
        message = (
            f"steady found no steady state, as {reason}. The rate fell to {fallen:.2g} of the "
            "first, and is largest in {element}. There may be none: look at the error's state, and "
            "at what advance makes of it"
        )
        scales = best.scales[:, None]
        largest = {cell: abs(array / scales).max(axis=(1, 2)) for cell, array in rates.items()}
        return error_at_greatest(self._stepper.grid, largest, message)
