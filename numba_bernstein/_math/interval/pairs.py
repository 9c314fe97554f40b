"""Numbers of about 30 digits, each the sum of two doubles, by Dekker's and Knuth's exact steps.

They take only the four operations and the root, which round alike on every system.
"""

from typing import Any

import numpy as np

_SPLITTER = 2.0**27 + 1


class Pair:
    """``high`` is the nearest double, and ``low`` the rest. Both may be arrays."""

    __slots__ = ("high", "low")

    def __init__(self, high: Any, low: Any = 0.0) -> None:
        """``low`` must not be the larger, and may be too large to be the rest."""
        self.high = high + low
        self.low = low - (self.high - high)

    def __getitem__(self, key: Any) -> "Pair":
        return Pair(self.high[key], self.low[key])

    def __add__(self, other: Any) -> "Pair":
        high, low = _parts(other)
        total = self.high + high
        taken = total - self.high
        lost = (self.high - (total - taken)) + (high - taken)
        return Pair(total, lost + (self.low + low))

    def __sub__(self, other: Any) -> "Pair":
        high, low = _parts(other)
        return self + Pair(-high, -low)

    def __mul__(self, other: Any) -> "Pair":
        high, low = _parts(other)
        product = self.high * high
        a, a_rest = _halves(self.high)
        b, b_rest = _halves(high)
        lost = ((a * b - product) + a * b_rest + a_rest * b) + a_rest * b_rest
        return Pair(product, lost + (self.high * low + self.low * high))

    def __truediv__(self, other: "Pair") -> "Pair":
        quotient = self.high / other.high
        return Pair(quotient, (self - other * quotient).high / other.high)

    def sqrt(self) -> "Pair":
        root = np.sqrt(self.high)
        return Pair(root, (self - Pair(root) * root).high / (2 * root))


def _parts(value: Any) -> tuple[Any, Any]:
    return (value.high, value.low) if isinstance(value, Pair) else (value, 0.0)


def _halves(value: Any) -> tuple[Any, Any]:
    """Of 26 bits each, so that their products are exact."""
    scaled = _SPLITTER * value
    head = scaled - (scaled - value)
    return head, value - head
