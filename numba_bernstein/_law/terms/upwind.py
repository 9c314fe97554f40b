"""The default numerical flux, ``(F_L + F_R - D) / 2``, from the user's flux and speed alone.

Rusanov's dissipation is ``D = s Δu``, where s is the greatest speed. An upwind flux has
``D = |A| Δu``, where A is the flux's Jacobian. Here ``|A|`` is ``(1 - ω) A² / s + ω s``, as in the
GFORCE flux of Toro and Titarev, with ``ΔF`` for ``A Δu``. For any s that bounds the waves, that
lies between 0 and s, so it is stable. With ``ω = m / (s + m)`` it is exact for the speeds s and m.
We take ``m = |trace A| / nfields``, the mean of the waves' speeds: for a gas, that of the flow.

Both sides of a face must find the same bits, hence `rounded`. A comparison keeps all that leads to
it from fusing, so the usual path has none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.symbols import each, rounded, variable
from ..._compiler.plan.tangents import jacobian
from ..._locks import lazy
from ..functions.inputs import Argument, is_state, reads_state
from ..stage.element import MIDDLE, Face

SPREAD = 0.1
"""Where the speeds at a face differ by this part, the jump is no linear wave, and the flux has
become Rusanov's. That keeps it safe at strong shocks, and opens a sonic rarefaction."""
Quantities: TypeAlias = Callable[[Any], Any]
"""A function from a state to what must not be negative."""
TINY = 1e-200
"""It keeps a quotient finite where no wave moves, and is far below the square of any speed."""


@dataclass(frozen=True)
class Waves:
    """The user's flux and speed, and what follows from their formulas."""

    flux: Formula
    speed: Formula
    nfields: int

    @lazy
    def _entries(self) -> list[dict[int, Any]]:
        labels = self.flux.labels
        columns = [label.index if is_state(label) else None for label in labels]
        return jacobian(self.flux, list(map(variable, labels)), columns)

    @lazy
    def diagonal(self) -> Formula:
        return Formula.of(row.get(i, 0.0) for i, row in enumerate(self._entries))

    @lazy
    def matrix(self) -> Formula:
        """The Jacobian, row by row."""
        return Formula.of(row.get(j, 0.0) for row in self._entries for j in range(self.nfields))

    @property
    def is_decoupled(self) -> bool:
        return all(row.keys() <= {i} for i, row in enumerate(self._entries))

    @lazy
    def degree(self) -> float:
        """The flux's degree, as a polynomial in the state."""
        return self.flux.degree(is_state)

    @property
    def may_inflect(self) -> bool:
        """Whether it is a scalar flux that need not be convex."""
        return self.nfields == 1 and self.degree > 2

    @property
    def reversal(self) -> float:
        """A speed that is plainly even in n then has its terms in common with the flux."""
        is_even = self.speed.is_even(
            lambda label: isinstance(label, Argument) and label.name == "n"
        )
        return 1.0 if is_even else -1.0


class Jump:
    """Symbols for the two states at a face's points, and for the fluxes between them."""

    def __init__(self, face: Face, waves: Waves, states: Sequence[Any] | None = None) -> None:
        self.face, self.waves = face, waves
        self.inner, self.outer = states or face.states
        self.size = self.outer - self.inner
        self.mean = 0.5 * (self.inner + self.outer)

    def on_each_side(self, formula: Formula) -> tuple[Any, Any]:
        here, there = (
            self.face.apply(formula, u=self.inner),
            self.face.apply(formula, True, u=self.outer),
        )
        return each(rounded, here), each(rounded, there)

    def at_the_mean(self, formula: Formula) -> list[Any]:
        """A formula at the mean state, with each side's data."""
        return [each(rounded, self.face.apply(formula, side, u=self.mean)) for side in (0, 1)]

    @lazy
    def fluxes(self) -> tuple[Any, Any]:
        return self.on_each_side(self.waves.flux)

    @lazy
    def speeds(self) -> tuple[Any, Any]:
        """Each side's along its own normal, so that both sides find the same two."""
        face, waves = self.face, self.waves
        (here,) = face.apply(waves.speed, u=self.inner)
        (there,) = face.apply(waves.speed, True, u=self.outer, n=face.normal * waves.reversal)
        return rounded(here), rounded(there)

    @lazy
    def speeds_between(self) -> list[Any]:
        """Where a flux is not convex, the fastest wave may be that of neither state."""
        face, waves = self.face, self.waves
        if not reads_state(waves.speed) or (waves.nfields == 1 and not waves.may_inflect):
            return []
        states = [self.mean]
        if waves.may_inflect:
            states += [0.5 * each(rounded, self.mean) + 0.5 * u for u in (self.inner, self.outer)]
        normals = [sign * face.normal for sign in dict.fromkeys([1.0, waves.reversal])]
        return [
            rounded(face.apply(waves.speed, MIDDLE, u=u, n=n)[0]) for u in states for n in normals
        ]

    @lazy
    def speed(self) -> Any:
        return np.stack([*self.speeds, *self.speeds_between]).max()

    @lazy
    def finite_speed(self) -> Any:
        """The greatest speed, where a state between two materials need not have one."""
        speed = np.maximum(*self.speeds)
        for between in self.speeds_between:
            speed = np.where(between > speed, between, speed)
        return speed

    @lazy
    def mean_speed(self) -> Any:
        """It must not vanish in a sonic rarefaction, unless the speed's spread shows that."""
        if self.speeds_between:
            trace = self.face.apply(self.waves.diagonal, MIDDLE, u=self.mean).sum()
            return abs(trace) * (1 / self.waves.nfields)
        here, there = (abs(diagonal.sum()) for diagonal in self.on_each_side(self.waves.diagonal))
        return np.maximum(here, there) * (1 / self.waves.nfields)

    def flux(self, dissipation: Any) -> Any:
        """Twice the numerical flux."""
        here, there = self.fluxes
        return (here + there) - dissipation

    @lazy
    def rusanov(self) -> Any:
        return self.speed * self.size

    @lazy
    def _inverse(self) -> Any:
        return 1 / (self.speed * (self.speed + self.mean_speed) + TINY)

    @lazy
    def inverse_speed(self) -> Any:
        return (self.speed + self.mean_speed) * self._inverse

    @lazy
    def spared(self) -> Any:
        """What the upwind dissipation has less than Rusanov's."""
        s, (here, there) = self.speed, self.fluxes
        slowest = np.stack([*self.speeds, *self.speeds_between]).min()
        pushed = self.face.change(self.waves.flux, "u", there - here, MIDDLE, u=self.mean)
        spread = (s - slowest) * self.inverse_speed * (1 / SPREAD)
        # The square spares slow flows. At degree 0 nothing else keeps a carbuncle from a bow shock.
        sharpness = 1 - np.minimum(spread, 1.0) ** (2 if self.face.element.space.degrees[0] else 1)
        return (sharpness * s * self._inverse) * (s * self.rusanov - each(rounded, pushed))

    def implied_states(self, spared: Any, step: Any = 0.0, inverse: Any = None) -> list[Any]:
        """The two that a flux leaves beside the face, within waves of the greatest speed.

        If they are admissible, so are the means after a step that `Limiter.cfl_rates` allows.
        """
        if inverse is None:
            inverse = self.inverse_speed
        here, there = self.fluxes
        middle = self.mean - (0.5 * inverse) * ((there - here) - step)
        shift = each(rounded, (0.5 * inverse) * spared)
        return [middle - shift, middle + shift]


def admissible_share(quantities: Quantities, safe: Sequence[Any], wanted: Sequence[Any]) -> Any:
    """How far all states may go from the safe to the wanted ones. The quantities are concave."""
    share: Any = 1.0
    for index in range(len(quantities(safe[0]))):
        factors = []
        for start, end in zip(safe, wanted, strict=True):
            first, last = quantities(start)[index], quantities(start + share * (end - start))[index]
            factor = np.where((first > 0) & (last < 0), first / (first - last), 0.0)
            factors.append(np.where(last >= 0, 1.0, factor))
        share = share * np.minimum(*factors)
    return share
