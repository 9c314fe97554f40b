"""The default flux where ``data`` jumps: between two materials, or at a step in a bed.

There a jump in u is no wave. Only the *imbalance* ``G = ΔF - B`` is, where B is the source's
integral across the jump. So the dissipation is ``K G``, as in the f-wave method of Bale, LeVeque,
Mitran and Rossmanith, and a state without imbalance stays as it is.

With ``S = A / s`` on each side, ``K = (2 I + S_L - S_R)⁻¹ (S_L + S_R)``. If S is the sign of A, as
for sound, each side then gets only waves that leave the face, and the flux is Godunov's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.symbols import each, rounded, variable
from ..._compiler.plan.tangents import is_zero, pushed
from ..._types import EPSILON
from ..functions.data import Data
from ..functions.inputs import Argument, Stored
from ..stage.element import Face
from .upwind import TINY, Jump, Quantities, admissible_share

MOST_COUPLED = 16
"""Fields. The code that eliminates K grows as the cube of their number."""
_ROUNDING = 64 * EPSILON
"""The part of their size by which the two traces of continuous data may differ."""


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


def differs(face: Face, labels: list[Stored]) -> Any:
    """Whether any of these data jumps."""
    formula = Formula.of(map(variable, labels))
    here, there = face.apply(formula), face.apply(formula, True)
    return np.any(abs(there - here) > _ROUNDING * (abs(here) + abs(there)))


class Interface:
    """Symbols for the dissipation, and for B."""

    def __init__(self, jump: Jump, step: Formula | None, quantities: Quantities | None) -> None:
        self._jump = jump
        self._speed = speed = jump.finite_speed
        self.inverse_speed = _inverse(speed)
        self._rusanov = rusanov = _rounded(speed * jump.size)
        here, there = jump.fluxes
        is_decoupled = jump.waves.is_decoupled
        upwinded, viscosity = _each_field(jump) if is_decoupled else (_coupled(jump), 0.0)
        self.dissipation = _rounded(upwinded(there - here)) + _rounded(viscosity * jump.size)
        self.step = 0.0 * here
        is_bank: Any = False
        if step:
            whole = _rounded(jump.face.apply(step, u=jump.mean))
            held = _rounded(upwinded(whole))
            if quantities:
                is_bank = self._add_step_or_bank(whole, held, quantities)
            else:
                self.step, self.dissipation = whole, self.dissipation - held
        if jump.waves.degree > 1 and not is_decoupled:  # or a sonic rarefaction would be a shock
            wave = np.where(is_bank, 0.0, self._wave())
            weight = wave * jump.mean_speed / (speed + jump.mean_speed + TINY)
            self.dissipation = self.dissipation + weight * (rusanov - self.dissipation)
        if quantities:
            wanted = self._implied(self.dissipation, self.step)
            share = admissible_share(quantities, self._implied(rusanov, 0.0), wanted)
            self.dissipation = rusanov + share * (self.dissipation - rusanov)
            self.step = share * self.step

    def _implied(self, dissipation: Any, step: Any) -> list[Any]:
        return self._jump.implied_states(self._rusanov - dissipation, step, self.inverse_speed)

    def _add_step_or_bank(self, whole: Any, held: Any, quantities: Quantities) -> Any:
        """A step that would draw more than there is from one side is a dry bank.

        It pushes only so hard that it leaves the first quantity, such as the depth, at 0 there.
        The fields that it acts on are left at 0 too, or momentum would pass without any mass.
        """
        without = self._implied(self.dissipation, 0.0)
        within = self._implied(self.dissipation - held, whole)
        share = admissible_share(lambda state: quantities(state)[:1], without, within)
        step, dissipation = _rounded(share * whole), self.dissipation - _rounded(share * held)
        are_dry = [(share > 0) & (quantities(state)[0] < 0) for state in within]
        acts = np.array([float(not is_zero(entry)) for entry in whole])
        inner, outer = (
            acts * np.where(is_dry, self._speed * state, 0.0)
            for is_dry, state in zip(are_dry, self._implied(dissipation, step), strict=True)
        )
        self.step, self.dissipation = step - (inner + outer), dissipation + (outer - inner)
        return are_dry[0] | are_dry[1]

    def _wave(self) -> Any:
        """It is 0 without an imbalance, and tends to 1 as the jump in the data vanishes."""
        jump = self._jump
        (here, there), (near, far) = jump.fluxes, jump.at_the_mean(jump.waves.flux)
        imbalance, of_data = abs((there - here) - self.step), abs((far - near) - self.step)
        return np.where(of_data > 0, imbalance / (imbalance + of_data), 1.0).min() ** 2


def _inverse(speed: Any) -> Any:
    return speed / (speed * speed + TINY)


def _rounded(terms: Any) -> Any:
    return each(rounded, terms)


def _each_field(jump: Jump) -> tuple[Callable[[Any], Any], Any]:
    """K and a viscosity for scalar laws: the HLL flux, which is upwind if all waves go one way."""
    diagonal = jump.waves.diagonal
    near, far = jump.at_the_mean(diagonal)
    # Between the states only a direction counts on which both materials agree.
    between = np.clip(0.0, np.minimum(near, far), np.maximum(near, far))
    speeds = np.stack([*jump.on_each_side(diagonal), between])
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
