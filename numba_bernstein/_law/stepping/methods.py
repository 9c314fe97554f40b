"""The Runge–Kutta methods of `advance`, as stages between a few registers.

Register 0 holds the start of the step, and is never written, so that the step can be tried again.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Floats


class Stage(NamedTuple):
    """``target = (1 - beta) source + beta addend + gamma dt rate(source)``."""

    source: int
    target: int
    gamma: float
    beta: float = 0.0
    addend: int = 0
    kept: float = 0.0
    """Unless 0, the register `KEPT` gets this share of the result, and the rest of the addend."""
    error_weight: float = 0.0
    """Of its rate, in the difference from an embedded method of one order less."""


KEPT = 3


@dataclass(frozen=True)
class Method:
    stages: tuple[Stage, ...]
    ssp_coefficient: float = 0.0
    """How many times as long as Euler's its step may be, and keep what Euler's keeps."""
    trusted_relief: float = 0.6
    """The share of the interval's `relief` that holds for sound on stretched meshes."""

    def applied(self, start: Array, rate: Callable[[Any], Any], dt: Array | float) -> Array:
        """A step of ``y' = rate(y)`` in NumPy, to find its stages' times and its stability."""
        registers = {0: start}
        for stage in self.stages:
            source, addend = registers[stage.source], registers[stage.addend]
            result = (
                (1 - stage.beta) * source + stage.beta * addend + stage.gamma * dt * rate(source)
            )
            registers[stage.target] = result
            if stage.kept:
                registers[KEPT] = stage.kept * result + (1 - stage.kept) * addend
        return result

    def times(self) -> list[float]:
        """Of the stages, as shares of the step."""
        times: list[float] = []
        self.applied(np.zeros(()), lambda t: times.append(float(t)) or 1.0, 1.0)  # type: ignore[func-returns-value]
        return times

    def longest_step(self, eigenvalues: Array) -> float:
        """Up to which every step is stable."""
        low, high = 0.0, 2.0 * len(self.stages) / np.abs(eigenvalues).max()
        for _ in range(3):
            steps = np.linspace(low, high, 17)
            growth = self.applied(np.ones(()), lambda y: eigenvalues * y, steps[:, None])
            first_unstable = np.argmax(np.abs(growth).max(axis=1) > 1 + 1e-10)
            low, high = steps[first_unstable - 1], steps[first_unstable]
        return float(low)


def _exact_complement(beta: float) -> float:
    """Rounded so that it and ``1 - beta`` sum to exactly 1, or mass would drift."""
    return 1 - (1 - beta)


SSP_9_3 = Method(
    (
        *(Stage(*pair, 1 / 6) for pair in [(0, 1), (1, 2), (2, 3), (3, 2), (2, 3)]),
        Stage(3, 2, 1 / 15, 3 / 5, addend=1),
        *(Stage(*pair, 1 / 6) for pair in [(2, 3), (3, 2), (2, 3)]),
    ),
    ssp_coefficient=6,
)
"""Ketcheson's nine stages of order 3 (SIAM J. Sci. Comput. 30, 2008)."""

_EMBEDDED = 1 / 10 - np.array([2, 0, 0, 3, 0, 0, 2, 0, 3, 0]) / 10
"""The weights are all 1/10. These others are Fekete, Conde and Shadid's."""
_EMBEDDED[:4] += np.array([-1, 3, -3, 1]) / 50  # or a jump in the first third would go unseen
SSP_10_4 = Method(
    tuple(
        stage._replace(error_weight=float(weight))
        for weight, stage in zip(
            _EMBEDDED,
            [
                *(Stage(*pair, 1 / 6) for pair in [(0, 1), (1, 2), (2, 1), (1, 2)]),
                Stage(2, 1, 1 / 15, 3 / 5, kept=9 / 4),
                *(Stage(*pair, 1 / 6) for pair in [(1, 2), (2, 1), (1, 2), (2, 1)]),
                Stage(1, 2, 1 / 10, _exact_complement(2 / 5), addend=KEPT),
            ],
            strict=True,
        )
    ),
    ssp_coefficient=6,
)
"""His ten stages of order 4, from the same paper."""


def _from_williamson(a: list[float], b: list[float]) -> Method:
    """``d = a d + dt rate(u)`` and ``u += b d``. The last change of u is a multiple of d."""
    stages = [Stage(0, 1, b[0])]
    for i in range(1, len(a)):
        before = stages[-1]
        beta = _exact_complement(-b[i] * a[i] / b[i - 1])
        stages.append(Stage(before.target, 3 - before.target, b[i], beta, before.source))
    return Method(tuple(stages))


RKF_8_4 = _from_williamson(
    [
        0, -0.5534431294501569, 0.01065987570203490, -0.5515812888932000, -1.885790377558741,
        -5.701295742793264, 2.113903965664793, -0.5339578826675280,
    ],
    [
        0.08037936882736950, 0.5388497458569843, 0.01974974409031960, 0.09911841297339970,
        0.7466920411064123, 1.679584245618894, 0.2433728067008188, 0.1422730459001373,
    ],
)  # fmt: skip
"""Toulorge and Desmet's eight stages of order 4, made for DG (J. Comput. Phys. 231, 2012)."""

LONG_20_4 = Method(
    (
        Stage(0, 1, 0.04771299766638028),
        Stage(1, 2, 0.13082931498286315),
        Stage(2, 3, 0.03926100585939234),
        Stage(3, 1, 0.05272897146654223, 0.611187711875299, addend=1),
        Stage(1, 3, 0.059836694340429465),
        Stage(3, 1, 0.09962637174494854),
        Stage(1, 3, 0.05836794607333436, 0.6845937475460199, addend=3),
        Stage(3, 1, 0.06560320271588507),
        Stage(1, 3, 0.06816206664168059),
        Stage(3, 1, 0.0886550536696282, 0.10465009496304623, addend=0),
        Stage(1, 2, 0.08931087182646717, -0.17221089053977678, addend=2),
        Stage(2, 1, 0.08139571166478163),
        Stage(1, 3, 0.05360757118977886, 0.7173776708819418, addend=3),
        Stage(3, 1, 0.0533928845290562),
        Stage(1, 3, 0.05287446404270939),
        Stage(3, 1, 0.0669484080823665),
        Stage(1, 3, 0.07317264350435174, 0.7322160843382588, addend=3),
        Stage(3, 1, 0.05057717580734411),
        Stage(1, 3, 0.05274926915354944, -0.034885663698901004, addend=0),
        Stage(3, 1, 0.17235828980395923, 0.29494930350903936, addend=2),
    ),
    trusted_relief=0.75,
)
"""Twenty stages of order 4, whose region of stability fits the spectra of DG on tensor cells.

It is our own: see "Time steps" in docs/maintaining.md.
"""


def advection_spectrum(degree: int, upwinding: float) -> Array:
    """Of unit advection on unit intervals, with a flux from the central one, 0, to upwind, 1."""
    k = np.arange(degree + 1)
    right: Floats = np.sqrt(2 * k + 1)  # the orthonormal Legendre polynomials at the two ends
    left = right * (-1.0) ** k
    volume = 2 * np.outer(right, right) * (k[:, None] > k) * ((k[:, None] - k) % 2)
    shifts = np.exp(1j * np.linspace(0, np.pi, 49))[:, None, None]
    flux = ((1 + upwinding) * right + (1 - upwinding) * shifts * left) / 2
    return np.linalg.eigvals(volume - right[:, None] * flux + left[:, None] * flux / shifts).ravel()


@functools.cache
def gain(method: Method, degree: int, may_be_central: bool) -> float:
    """Its stable step for advection, over that which `time_step` gives."""
    degree = min(degree, 12)  # it only grows from there
    spectra = [advection_spectrum(degree, share) for share in (1, 0)[: 1 + may_be_central]]
    return method.longest_step(np.concatenate(spectra)) * (degree + 1) * (degree + 2) / 2.2


@functools.cache
def relief(method: Method, degree: int) -> tuple[float, float]:
    """For waves that have a share r of the speed with which the flux damps: a slope and a floor.

    The stable step is at least that for r = 1 over ``max(1 - slope (1 - r), floor)``.
    """
    if degree > 6:  # beyond, it would leave no margin on curved elements
        return 0.0, 1.0
    shares = np.linspace(1, 0.5, 11)
    steps = np.array([method.longest_step(r * advection_spectrum(degree, 1 / r)) for r in shares])
    factors = 1 - method.trusted_relief * (1 - steps[0] / steps)
    slope = max(0.0, ((1 - factors[1:4]) / (1 - shares[1:4])).min())
    above_the_line = factors > 1 - slope * (1 - shares) + 1e-12
    return float(slope), float(factors.max(initial=factors[-1], where=above_the_line))


@functools.cache
def real_limit(method: Method) -> float:
    """Of its stability, on the negative real axis."""
    return method.longest_step(np.linspace(-1, 0, 200))
