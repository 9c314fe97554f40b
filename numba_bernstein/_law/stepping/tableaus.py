"""The two Runge–Kutta methods of `advance`. Both have the order 4, and estimates of order 3."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ..stage.term import CflRates

ORDER = 4
"""The power of the step with which an estimate falls."""


class ShuOsherStage(NamedTuple):
    """``target = (1 - beta) source + beta addend + gamma dt rate(source)``, between registers.

    Register 0 holds the start of the step, and is never written, so that it can be tried again.
    """

    source: int
    target: int
    gamma: float
    time: float
    """The time of the source, as a part of the step."""
    error_weight: float = 0.0
    """The weight of the stage's rate in the estimate."""
    beta: float = 0.0
    addend: int = 0
    saved: float = 0.0
    """Unless 0, the register `SAVED` gets so much of the result, and the rest from the addend."""


RESULT, SAVED = 2, 3
EXPLICIT = (
    ShuOsherStage(0, 1, 1 / 6, 0, -1 / 22),
    ShuOsherStage(1, 2, 1 / 6, 1 / 6),
    ShuOsherStage(2, 1, 1 / 6, 2 / 6),
    ShuOsherStage(1, 2, 1 / 6, 3 / 6, 1 / 22),
    ShuOsherStage(2, 1, 1 / 15, 4 / 6, beta=3 / 5, saved=9 / 4),
    ShuOsherStage(1, 2, 1 / 6, 2 / 6, 2 / 22),
    ShuOsherStage(2, 1, 1 / 6, 3 / 6),
    ShuOsherStage(1, 2, 1 / 6, 4 / 6),
    ShuOsherStage(2, 1, 1 / 6, 5 / 6, -5 / 22),
    ShuOsherStage(
        1, 2, 1 / 10, 1, 3 / 22, beta=1 - (1 - 2 / 5), addend=SAVED
    ),  # 1 - beta is then exact
)
"""Ketcheson's strong-stability-preserving method of ten stages (SIAM J. Sci. Comput. 30, 2008).

Five rates are the fewest that give an estimate, and their weights are fixed but for a factor. With
these five it sees a jump at any time in the step, and is at least as large as any growing mode.
"""
MEAN_RATES = np.array([-1, 0, 0, -5, 0, -7, 0, 0, -5, 0]) / 72
MEAN_STATES = np.array([-1, 0, 0, 0, 0, 0, 0, 0, 0, 1]) / 4
"""What the mean's estimate has beside those five weights, for each stage's rate and its source.

It is the change up to the last stage, less a quadrature of order 3 for it. So a sink that only the
other five stages meet, and that throws them back, cannot go unseen."""
EXPLICIT_STEPS = CflRates(waves=3.25, decay=13.9, positivity=6.0)
"""The method's longest safe step, times each kind of CFL rate. That for waves holds for any
dissipation from the central flux's to the upwind one's."""
EXPLICIT_HALF_DISC = 4.9
"""The radius within which it is stable for any eigenvalue of the left half plane."""

DIAGONAL = 1 / 4
IMPLICIT: Floats = np.array([
    [0, 0, 0, 0, 0, 0],
    [1 / 4, DIAGONAL, 0, 0, 0, 0],
    [8611 / 62500, -1743 / 31250, DIAGONAL, 0, 0, 0],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, DIAGONAL, 0, 0],
    [
        15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768,
        2285395 / 8070912, DIAGONAL, 0,
    ],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, DIAGONAL],
])  # fmt: skip
"""The matrix of Kennedy and Carpenter's L-stable ARK4(3)6L[2]SA (Appl. Numer. Math. 44, 2003).

Its first stage is the start of the step, and its last the result.
"""
IMPLICIT_ERROR: Floats = IMPLICIT[-1] - [
    4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912,
    -3700637 / 11593932, 61727 / 225920,
]  # fmt: skip
