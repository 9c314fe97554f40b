"""A steady state, by Newton's method with steps in pseudo-time that grow as far as it allows.

Each element has its own step, so that neither thin cells nor fast reactions hold the others back.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import EPSILON, Floats
from ..faults import StepError, error_at_greatest
from ..stage import passes
from ..states import State
from ..stepper import Stepper
from .krylov import norm
from .newton import Newton
from .rates import Rate, sensitivity

_FIRST_COURANT, _MOST_COURANT = 30.0, 1e14
"""A step in pseudo-time, times the element's pace."""
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 1e4
_TIGHTEST, _LOOSEST = 1e-2, 1e-1
"""The accuracy of a linear solve, which need not be much better than the linear model."""
_MOST_ITERATIONS = 500
_PATIENCE = 150
"""Iterations in which the rate has not halved, after which it gives up."""
_ROUNDING = 16 * EPSILON


class _Iterate(NamedTuple):
    u: Floats
    rate: Floats
    excess: float
    """The rate over the size of its terms, in the field where that is greatest."""
    left: float
    """The same over the first terms, if those were greater. It falls even where all terms decay."""
    sizes: list[float]


class Steady:
    """``best`` is the state with the least rate so far."""

    def __init__(self, stepper: Stepper, t: float, tolerance: float, workers: int) -> None:
        self._stepper = stepper
        self._states = stepper.states
        self._t = t
        self._tolerance = tolerance
        self._workers = workers
        self._newton = Newton(stepper, corrects=True, workers=workers)
        self._rate = Rate(stepper, corrects=True, workers=workers)
        self._forcing = _LOOSEST
        self._first_terms: Floats | None = None
        self.best: Floats | None = None

    def solve(self, start: State, on_iteration: Callable[[float], object]) -> Floats:
        self._stepper.time_step(start, self._t)  # it names an element that is not admissible
        u = self._limited(self._states.flat(start))
        first = best = now = self._iterate(u, self._rate(u, self._t).copy())
        courant, most_growth = _FIRST_COURANT, math.inf
        mark, since = math.inf, 0
        for _ in range(_MOST_ITERATIONS):
            best = min(best, now, key=lambda iterate: iterate.left)
            self.best = best.u
            on_iteration(now.left)
            if now.excess <= self._tolerance:
                self._stepper.time_step(self._states.split(now.u), self._t)
                return now.u
            mark, since = (best.left, 0) if best.left < mark / 2 else (mark, since + 1)
            if since > _PATIENCE or not now.excess < math.inf:
                break
            now, growth = self._next(now, courant)
            courant = min(courant * min(growth, most_growth), _MOST_COURANT)
            most_growth = 1.5 if growth < 1 else 1.5 * most_growth
        raise self._failure(first, best)

    def _next(self, now: _Iterate, courant: float) -> tuple[_Iterate, float]:
        """And the factor for the next step, which is large where the linear model was good."""
        newton = self._newton
        newton.move_to(now.u, self._t, now.sizes)
        shifts = self._paces(now) / courant
        accuracy = max(self._forcing, min(0.3 * self._tolerance / now.excess, 0.3))
        step = newton.solve(now.rate, shifts, accuracy)
        rate, change = map(newton.modes.of, (now.rate, step))
        size = self._norm(rate)
        # A step longer than the time in which a disturbance grows runs against the rate.
        if newton.accuracy > 0.5 or self._dot(rate, change) < -0.5 * size * self._norm(change):
            return now, 1 / 8
        expected = newton.modes.of(newton.change_along(step))
        for part in (1, 1 / 2, 1 / 4):
            try:
                u = self._limited(now.u + part * step)
            except StepError:
                continue
            after = self._rate(u, self._t).copy()
            with np.errstate(all="ignore"):
                missed = newton.modes.of(after) - rate - part * expected
                defect = self._defect(missed, size, part * self._norm(change))
            if defect < 1:
                self._forcing = min(max(defect / 5, _TIGHTEST), _LOOSEST)
                growth = min(max(0.5 / (defect + EPSILON), _LEAST_GROWTH), _MOST_GROWTH)
                is_whole = part == 1 and newton.accuracy < 2 * accuracy
                return self._iterate(u, after), growth if is_whole else 0.7 * min(2 * part, 1)
        return now, 1 / 8

    def _defect(self, missed: Floats, rate: float, step: float) -> float:
        """What the linear model has missed, over the rate; or what that will cost, over the step.

        A fast reaction has a large rate for a small error, so the second may be far less.
        """
        defect = self._norm(missed) / rate
        if 0.1 < defect < math.inf:
            return min(defect, 3 * self._norm(self._newton.roughly_solved(missed)) / step)
        return defect

    def _paces(self, now: _Iterate) -> Floats:
        paces = self._newton.paces()
        modes = self._newton.modes
        squares = np.bincount(
            np.repeat(np.arange(len(paces)), modes.sizes), modes.of(now.rate) ** 2, len(paces)
        )
        paces = np.maximum(paces / 2, np.sqrt(squares) / modes.roots)
        (mean,) = self._newton.summed(np.array([paces.sum()]))
        return np.where(paces > 1e-20 * mean, paces, mean)

    def _limited(self, u: Floats) -> Floats:
        if self._stepper.physics.limits:
            state = self._states.split(u)
            self._stepper.limit(state, state, self._workers, as_in_stages=True)
        return u

    def _iterate(self, u: Floats, rate: Floats) -> _Iterate:
        stepper, state = self._stepper, self._states.split(u)
        terms = self._states.empty()
        work = passes.term_sizes(stepper.physics)
        found = stepper.runner.run(
            work, {"u": state, "result": terms}, {"t": self._t}, self._workers
        )
        changes = sensitivity(stepper, state, self._t, self._workers)
        vectors = rate, self._states.flat(terms), np.nan_to_num(self._states.flat(changes))
        with np.errstate(all="ignore"):
            norms = np.sqrt(
                self._newton.summed(np.array(list(map(self._newton.modes.norms, vectors))))
            )
            rates, sizes = norms[0], norms[1] + _ROUNDING / self._tolerance * norms[2]
            if self._first_terms is None:
                self._first_terms = sizes
            # A field that decays to nothing has no terms left to be measured against.
            sizes = np.where(sizes < self._tolerance * self._first_terms, self._first_terms, sizes)
            excess = _greatest_ratio(rates, sizes)
            left = _greatest_ratio(rates, np.maximum(sizes, self._first_terms))
        return _Iterate(u, rate, excess, left, [found["size", k] for k in range(len(rates))])

    def _dot(self, a: Floats, b: Floats) -> float:
        return float(self._newton.summed(np.array([a @ b]))[0])

    def _norm(self, x: Floats) -> float:
        return norm(x, self._newton.summed)

    def _failure(self, first: _Iterate, best: _Iterate) -> StepError:
        scales = self._newton.modes.scales[:, None]
        rates = self._states.split(best.rate)
        message = (
            f"steady found no steady state: the rate fell from {first.left:.2g} to "
            f"{best.left:.2g} of the size of its terms, and is largest in {{element}}. There may "
            "be none: look at the error's state, and at what advance makes of it"
        )
        largest = {cell: abs(array / scales).max(axis=(1, 2)) for cell, array in rates.items()}
        return error_at_greatest(self._stepper.grid, largest, message)


def _greatest_ratio(rates: Floats, sizes: Floats) -> float:
    ratios = np.where(rates == 0, 0, rates / sizes)
    return float(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).max())
