"""The default flux where ``data`` jumps: between two materials, or at a step in a potential.

There a jump in u is no wave. Only the *imbalance* ``G = ΔF - B`` is, where B is the source's
integral across the jump. So the dissipation is ``K G``, as in the f-wave method of Bale, LeVeque,
Mitran and Rossmanith, and a state without imbalance stays as it is.

With ``S = A / s`` on each side, ``K = (2 I + S_L - S_R)⁻¹ (S_L + S_R)``. If S is the sign of A, as
for sound, each side then gets only waves that leave the face, and the flux is Godunov's.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.symbols import each, rounded, variable
from ..._compiler.plan.tangents import is_zero, pushed
from ..._locks import imported
from ..._types import EPSILON, Floats
from ..functions.data import Data
from ..functions.inputs import Argument, Stored, is_state, reads_state
from ..stage.element import Face
from .upwind import TINY, Jump, Quantities, Waves, admissible_share

MOST_COUPLED = 16
"""Fields. The code that eliminates K grows as the cube of their number."""
_ROUNDING = 64 * EPSILON
"""The part of their size by which the two traces of continuous data may differ."""
_PARTS = np.arange(1, 8) / 8
"""The places between two states at which a flux that is not quadratic is tried."""


def step_of(source: Formula, data: Data) -> Formula | None:
    """B by the midpoint rule, from the mean state. None if the source reads no gradient."""
    values: list[Any] = []
    changes: list[Any] = []
    for label in source.labels:
        if slope := data.slope(label):
            field, axis = slope
            values.append(0.0)
            jump = variable(field.across()) - variable(field)
            changes.append(jump * variable(Argument("n", axis)))
        else:
            own = variable(label)
            values.append(
                0.5 * (own + variable(label.across())) if isinstance(label, Stored) else own
            )
            changes.append(0.0)
    step = pushed(source, values, changes)[1]
    return None if all(map(is_zero, step)) else Formula.of(step)


def is_exact(waves: Waves, step: Formula) -> bool:
    """Whether the midpoint rule is right for a jump of any size, as tried on random numbers.

    It is if states that balance across a jump also balance halfway. They are at rest, if B acts on
    such states.
    """
    if not reads_state(step):
        return True
    generator = np.random.default_rng(0)
    drawn: dict[Any, Any] = defaultdict(lambda: generator.uniform([0.5, 0.05], [1, 0.1]))

    def at(formula: Formula, u: Floats, near: float, far: float) -> Floats:
        """The two sides' data are these parts of the way across the jump."""

        def value_of(label: Any) -> Any:
            if not isinstance(label, Stored):
                return u[label.index] if is_state(label) else drawn[label][0]
            return drawn[label.across()] @ [1, far if label.outer else near]

        return formula.table(value_of, 1)[:, 0]

    def imbalance(change: Floats, part: float = 1.0) -> Floats:
        jump = at(waves.flux, u + part * change, part, part) - at(waves.flux, u, 0, 0)
        return jump - at(step, u + part / 2 * change, 0, part)

    u = generator.uniform(2, 3, waves.nfields)
    with np.errstate(all="ignore"):
        if at(step, at_rest(step) * u, 0, 1).any():
            u *= at_rest(step)
        change = imported("scipy.optimize").root(imbalance, 0 * u, method="lm", tol=1e-14).x
        return bool(abs(imbalance(change, 0.5)).max() <= 1e-9 * abs(at(step, u, 0, 1)).max())


def at_rest(step: Formula) -> Floats:
    """It is 0 for the momenta, on which B acts, and 1 for the other fields."""
    return np.array([float(is_zero(entry)) for entry in step.bound(variable)])


def differs(face: Face, labels: list[Stored]) -> Any:
    """Whether any of these data jumps."""
    formula = Formula.of(map(variable, labels))
    here, there = face.apply(formula), face.apply(formula, True)
    return np.any(abs(there - here) > _ROUNDING * (abs(here) + abs(there)))


class Interface:
    """Symbols for the dissipation, and for B."""

    def __init__(self, jump: Jump, step: Formula | None, quantities: Quantities | None) -> None:
        self._jump = jump
        speed = jump.finite_speed
        if jump.waves.is_decoupled and jump.waves.degree > 2:
            speed = np.maximum(speed, emitted_speed(jump))
        self.inverse_speed = _inverse(speed)
        self._rusanov = rusanov = _rounded(speed * jump.size)
        here, there = jump.fluxes
        is_decoupled = jump.waves.is_decoupled
        upwinded, viscosity = _each_field(jump) if is_decoupled else (_coupled(jump), 0.0)
        self.dissipation = _rounded(upwinded(there - here)) + _rounded(viscosity * jump.size)
        self.step = 0.0 * here
        if step:
            self.step = _rounded(jump.face.apply(step, u=jump.mean))
            self.dissipation = self.dissipation - _rounded(upwinded(self.step))
        if jump.waves.degree > 1 and not is_decoupled:  # or a sonic rarefaction would be a shock
            weight = self._wave() * jump.mean_speed / (speed + jump.mean_speed + TINY)
            self.dissipation = self.dissipation + weight * (rusanov - self.dissipation)
        if quantities:
            wanted = self._implied(self.dissipation, self.step)
            share = admissible_share(quantities, self._implied(rusanov, 0.0), wanted)
            self.dissipation = rusanov + share * (self.dissipation - rusanov)
            self.step = share * self.step
        if jump.waves.degree == 2 and is_decoupled:
            self.dissipation = self._within_capacity()

    def _implied(self, dissipation: Any, step: Any) -> list[Any]:
        return self._jump.implied_states(self._rusanov - dissipation, step, self.inverse_speed)

    def _within_capacity(self) -> Any:
        """A concave flux passes the lesser of one side's demand and the other's supply.

        That is Godunov's flux (Lebacque, 1996), and a convex one is its mirror image. A side whose
        waves leave the face can pass as much as the peak of its parabola.
        """
        jump = self._jump
        here, there = jump.fluxes
        near, far = _curvature(jump, 0, jump.inner), _curvature(jump, 1, jump.outer)
        bend = -(near + far) / ((abs(near) + abs(far)) + TINY)  # 1 if concave, and -1 if convex
        sign, slopes = np.sign(bend), jump.on_each_side(jump.waves.diagonal)
        inner_room, outer_room = (
            _rounded(np.maximum(slope, 0.0) ** 2 / (np.maximum(-sign * curvature, 0.0) + TINY**0.5))
            for slope, curvature in ((-slopes[0], near), (slopes[1], far))
        )
        imbalance = sign * ((there - here) - self.step)
        least = np.maximum(imbalance - inner_room, -imbalance - outer_room)
        change = _rounded(bend * (least - sign * self.dissipation))
        return self.dissipation + np.where(np.isfinite(change), change, 0.0)

    def _wave(self) -> Any:
        """It is 0 without an imbalance, and tends to 1 as the jump in the data vanishes."""
        jump = self._jump
        (here, there), (near, far) = jump.fluxes, jump.at_the_mean(jump.waves.flux)
        imbalance, of_data = abs((there - here) - self.step), abs((far - near) - self.step)
        return np.where(of_data > 0, imbalance / (imbalance + of_data), 1.0).min() ** 2


def _curvature(jump: Jump, side: int, u: Any) -> Any:
    """Each field's second derivative of a decoupled flux, with one side's data."""
    return _rounded(jump.face.change(jump.waves.diagonal, "u", np.ones(len(u)), side, u=u))


def emitted_speed(jump: Jump) -> Any:
    """The speed of the wave that an imbalance starts from states whose own waves stand still."""
    if jump.waves.degree > 2:
        return abs(_speeds_between(jump)).max()
    (here, there), (near, far) = jump.fluxes, jump.at_the_mean(jump.waves.flux)
    curvature = np.maximum(*(abs(_curvature(jump, side, jump.mean)) for side in (0, 1)))
    square = (2 * curvature * np.minimum(abs(there - here), abs(far - near))).max()
    return np.sqrt(np.where(np.isfinite(square), square, 0.0))


def _inverse(speed: Any) -> Any:
    return speed / (speed * speed + TINY)


def _rounded(terms: Any) -> Any:
    return each(rounded, terms)


def _speeds_between(jump: Jump) -> Any:
    """Each field's speeds between the states, in the directions on which both materials agree.

    Where a flux is not quadratic they are the faster material's, or the slower could be overfilled.
    """
    face, diagonal = jump.face, jump.waves.diagonal

    def agreed(near: Any, far: Any) -> Any:
        return np.clip(0.0, np.minimum(near, far), np.maximum(near, far))

    if jump.waves.degree <= 2:
        return agreed(*jump.at_the_mean(diagonal))[None]
    states = [_rounded(jump.inner * (1 - s)) + _rounded(jump.outer * s) for s in _PARTS]
    sides = [np.stack([_rounded(face.apply(diagonal, k, u=u)) for u in states]) for k in (0, 1)]
    sides = [np.where(np.isfinite(speeds), speeds, 0.0) for speeds in sides]
    sizes = [abs(speeds).max(axis=0) for speeds in sides]
    near, far = (
        _rounded(speeds / (size + TINY)) for speeds, size in zip(sides, sizes, strict=True)
    )
    # A closed material has no direction of its own.
    near, far = np.where(sizes[0] > 0, near, far), np.where(sizes[1] > 0, far, near)
    return _rounded(agreed(near, far) * np.maximum(*sizes))


def _each_field(jump: Jump) -> tuple[Callable[[Any], Any], Any]:
    """K and a viscosity for scalar laws: the HLL flux, which is upwind if all waves go one way."""
    speeds = np.stack([*jump.on_each_side(jump.waves.diagonal), *_speeds_between(jump)])
    forward, back = np.maximum(speeds.max(axis=0), 0.0), np.maximum(-speeds.min(axis=0), 0.0)
    inverse = 1 / ((forward + back) + TINY)
    return lambda imbalance: (forward - back) * inverse * imbalance, 2 * (forward * back) * inverse


def _coupled(jump: Jump) -> Callable[[Any], Any]:
    """K, by elimination without pivots, which does not depend on the fields' units."""
    count = jump.waves.nfields

    def scaled(matrix: Any, speed: Any) -> Any:
        # In a film of water, whose velocity is held back, the usual speed is too low.
        bound = np.maximum(speed, abs(matrix[:: count + 1]).max())
        return _rounded(matrix.reshape(count, count) * _inverse(bound))

    here, there = map(scaled, jump.on_each_side(jump.waves.matrix), jump.speeds)
    # Where the fastest waves of both sides flee from the face, 2 would leave it singular.
    factors = (here - there) + (2 + EPSILON**0.5) * np.eye(count)
    for k in range(count):
        factors[k, k] = 1 / factors[k, k]
        for i in range(k + 1, count):
            factors[i, k] = factors[i, k] * factors[k, k]
            factors[i, k + 1 :] = factors[i, k + 1 :] - factors[i, k] * factors[k, k + 1 :]

    def upwinded(imbalance: Any) -> Any:
        x = list((here + there) @ imbalance)
        for k in range(count):
            x[k] = x[k] - sum(factors[k, j] * x[j] for j in range(k))
        for k in reversed(range(count)):
            x[k] = (x[k] - sum(factors[k, j] * x[j] for j in range(k + 1, count))) * factors[k, k]
        return np.stack(x)

    return upwinded
