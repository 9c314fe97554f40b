"""exp, log, powers and their kin on whole vectors, within 4 units in the last place.

Each is NumPy code on vectors that emit instructions. It gives its value and a mask of the lanes in
which that holds; the rest are left to the C library. The series are Taylor's, economised.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

_LN2 = Fraction(0xB17217F7D1CF79ABC9E3B39803F2F6AF, 2**128)
_LN10 = Fraction(0x24D763776AAA2B05BA95B58AE0B4C28A3, 2**128)
_HALF_PI = Fraction(0x1921FB54442D18469898CC51701B839A252049C1114CF98E8, 2**192)
_LEAST_NORMAL = 2.0**-1022
_MOST_EXPONENT = 700.0
_MOST_ANGLE = 2.0**20


def _pieces(value: Fraction, *nbits: int) -> list[float]:
    """Doubles that sum to it. The first are so short that their products with a count are exact."""
    pieces = []
    for count in (*nbits, 53):
        mantissa, exponent = math.frexp(value)
        pieces.append(math.ldexp(round(mantissa * 2**count), exponent - count))
        value -= Fraction(pieces[-1])
    return pieces


@functools.cache
def _economised(
    term: Callable[[int], Fraction], count: int, low: float, high: float
) -> list[float]:
    """So many coefficients for a power series on an interval, nearly the best there are.

    Each higher power is taken away as a multiple of Chebyshev's polynomial, which is small.
    """
    size = count + 6
    series = np.array(list(map(term, range(size))))
    start, length = Fraction(low), Fraction(high) - Fraction(low)
    chebyshev = [np.zeros(size, object) for _ in range(2)]
    chebyshev[0][0] = 1
    chebyshev[1][:2] = offset, slope = -1 - 2 * start / length, 2 / length
    while len(chebyshev) < size:
        last = chebyshev[-1]
        chebyshev.append(2 * (offset * last + slope * np.roll(last, 1)) - chebyshev[-2])
    for power in reversed(range(count, size)):
        series -= series[power] / chebyshev[power][power] * chebyshev[power]
    return list(map(float, series[:count]))


def _exp_term(j: int) -> Fraction:
    """Of ``(exp r - 1 - r) / r²``."""
    return Fraction(1, math.factorial(j + 2))


def _artanh_term(j: int) -> Fraction:
    """Of ``2 (artanh s - s) / s³``, in s²."""
    return Fraction(2, 2 * j + 3)


def _sine_term(j: int) -> Fraction:
    """Of ``(sin r - r) / r³``, in r²."""
    return Fraction((-1) ** (j + 1), math.factorial(2 * j + 3))


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """From the constant on. Horner's rule on pairs of terms halves the chain of dependences."""
    pairs = [
        coefficients[k] + coefficients[k + 1] * x if k + 1 < len(coefficients) else coefficients[k]
        for k in range(0, len(coefficients), 2)
    ]
    square = x * x
    total = pairs[-1]
    for pair in pairs[-2::-1]:
        total = +pair + total * square
    return total


def _expm1_near_0(r: Any) -> Any:
    """For ``|r|`` up to a little more than ``ln(2) / 2``."""
    return r + r * r * _polynomial(r, _economised(_exp_term, 10, -0.365, 0.365))


def _exp_parts(x: Any, tail: Any = None) -> tuple[Any, Any]:
    """``exp(x + tail) = scale (1 + small)``."""
    k = np.rint(x * float(1 / _LN2))
    high, low = _pieces(_LN2, 40)
    r = +(x - k * high) - (k * low if tail is None else k * low - tail)
    return k.power_of_two(), _expm1_near_0(r)


def _exp(x: Any, tail: Any = None) -> tuple[Any, Any]:
    scale, small = _exp_parts(x, tail)
    return scale + scale * small, abs(x) < _MOST_EXPONENT


def _exp2(x: Any) -> tuple[Any, Any]:
    k = np.rint(x)
    scale = k.power_of_two()
    return scale + scale * _expm1_near_0(+((x - k) * float(_LN2))), abs(x) < 1000


def _expm1(x: Any) -> tuple[Any, Any]:
    scale, small = _exp_parts(x)
    return np.copysign((scale - 1) + scale * small, x), abs(x) < _MOST_EXPONENT


def _tanh(x: Any) -> tuple[Any, Any]:
    e, _ = _expm1(+(-2 * np.where(abs(x) > 20, 20.0, abs(x))))
    return np.copysign(e / (e + 2), x), x == x


def _sinh(x: Any) -> tuple[Any, Any]:
    e, valid = _expm1(abs(x))
    return np.copysign(0.5 * (e + e / (e + 1)), x), valid


def _cosh(x: Any) -> tuple[Any, Any]:
    e, valid = _exp(abs(x))
    value = 0.5 * e + 0.5 / e
    return np.where(value < 1, 1.0, value), valid


def _log_parts(x: Any) -> tuple[Any, Any, Any, Any]:
    """``log x = k log 2 + (f - correction)``, from the series of ``2 artanh s``; and that s."""
    k, mantissa = x.split_at_root_half()
    f = mantissa - 1
    s = f / (2 + f)
    z = +(s * s)
    return k, f, s * (f - z * _polynomial(z, _economised(_artanh_term, 7, 0, 0.03))), s


def _is_normal(x: Any) -> Any:
    return np.logical_and(x >= _LEAST_NORMAL, x < np.inf)


def _log(x: Any) -> tuple[Any, Any]:
    k, f, correction, _ = _log_parts(x)
    return (f - correction) + k * float(_LN2), _is_normal(x)


def _log2(x: Any) -> tuple[Any, Any]:
    k, f, correction, _ = _log_parts(x)
    return k + (f - correction) * float(1 / _LN2), _is_normal(x)


def _log10(x: Any) -> tuple[Any, Any]:
    k, f, correction, _ = _log_parts(x)
    high, low = _pieces(_LN2 / _LN10, 40)
    return +((f - correction) * float(1 / _LN10) + k * low) + k * high, _is_normal(x)


def _log1p(x: Any) -> tuple[Any, Any]:
    rounded = 1 + x
    value, valid = _log(rounded)
    return np.copysign(value + (x - (rounded - 1)) / rounded, x), valid


def _modest_power(x: Any, y: Any) -> tuple[Any, Any]:
    """``2ⁿ exp((y k - n) log 2 + y log m)`` for ``x = 2ᵏ m``. With a small y, no term is large."""
    k, f, correction, s = _log_parts(x)
    n = np.rint(+(y * k) + s * +(y * float(2 / _LN2)))
    product = +(y * f)
    r = (product + (y * k - n) * float(_LN2)) + ((y * f - product) - y * correction)
    scale = n.power_of_two()
    valid = np.logical_and(np.logical_and(abs(n) < 1000, _is_normal(x)), abs(y) <= 4)
    return scale + scale * _expm1_near_0(r), valid


def _power(x: Any, y: Any) -> tuple[Any, Any]:
    """The logarithm is carried in two doubles, since the exponent multiplies its error.

    That needs fused products. With ``s = f / (2 + f)`` it is ``k log 2 + 2 s + ⅔ s³ + …``.
    """
    k, mantissa = x.split_at_root_half()
    f = mantissa - 1
    inverse = 1 / (2 + f)
    s = +(f * inverse)
    s_tail = ((f - 2 * s) - s * f) * inverse
    z = +(s * s)
    series = s * z * _polynomial(z, _economised(_artanh_term, 8, 0, 0.03))
    high, low = _pieces(_LN2, 40)
    head = +(2 * s) + k * high
    tail = (((k * high - head) + 2 * s) + k * low) + (2 + 2 * z) * +s_tail + series
    product = +(y * head)
    rest = (y * head - product) + y * tail
    exponent = product + rest
    value, valid = _exp(exponent, (product - exponent) + rest)
    return value, np.logical_and(np.logical_and(valid, _is_normal(x)), abs(y) <= 64)


def _reduced(x: Any, quarters: Any) -> tuple[Any, Any]:
    """``x - quarters π/2``, and where that has kept its digits."""
    r = x
    for piece in _pieces(_HALF_PI, 32, 32, 32):
        r = r - quarters * piece
    return r, abs(x) < _MOST_ANGLE


def _sine_up_to_a_quarter(r: Any, half_turns: Any) -> Any:
    z = +(r * r)
    series = _polynomial(z, _economised(_sine_term, 8, 0, 2.5))
    value = r + r * z * series
    value = np.where(value > 1, 1.0, np.where(value < -1, -1.0, value))  # or arccos could give NaN
    return np.where(0.5 * half_turns == np.rint(0.5 * half_turns), value, -value)


def _sin(x: Any) -> tuple[Any, Any]:
    k = np.rint(x * float(1 / (2 * _HALF_PI)))
    r, valid = _reduced(x, k + k)
    return np.where(x == 0, x, _sine_up_to_a_quarter(r, k)), valid


def _cos(x: Any) -> tuple[Any, Any]:
    k = np.rint(x * float(1 / (2 * _HALF_PI)) + 0.5)
    r, valid = _reduced(x, k + k - 1)
    return _sine_up_to_a_quarter(r, k), valid


def _tan(x: Any) -> tuple[Any, Any]:
    k = np.rint(x * float(1 / _HALF_PI))
    r, valid = _reduced(x, k)
    z = +(r * r)
    sine = r + r * z * _polynomial(z, _economised(_sine_term, 7, 0, 0.63))
    cosine = 1 + z * _polynomial(z, [(-1) ** (j + 1) / math.factorial(2 * j + 2) for j in range(8)])
    even = 0.5 * k == np.rint(0.5 * k)
    return np.where(x == 0, x, np.where(even, sine, -cosine) / np.where(even, cosine, sine)), valid


def _arctan(x: Any) -> tuple[Any, Any]:
    """From the nearest of five angles, an eighth of π apart, by the tangent of a difference."""
    size = abs(x)
    tangent: Any = 0.0
    head: Any = 0.0
    tail: Any = 0.0
    for threshold, own_tangent, angle in _ARCTANGENTS:
        pieces = _pieces(angle, 53)
        tangent = np.where(size > threshold, own_tangent, tangent)
        head = np.where(size > threshold, pieces[0], head)
        tail = np.where(size > threshold, pieces[1], tail)
    r = (size - tangent) / (1 + size * tangent)
    z = +(r * r)
    series = _polynomial(z, [(-1) ** (j + 1) / (2 * j + 3) for j in range(13)])
    return np.copysign(head + (r + (tail + r * z * series)), x), size < 1e280


def _arctangent(x: Fraction) -> Fraction:
    """To 30 digits, for the table."""
    if x > 1:
        return _HALF_PI - _arctangent(1 / x)
    return _HALF_PI / 2 if x == 1 else sum((-x * x) ** j * x / (2 * j + 1) for j in range(50))  # type: ignore[return-value]


_ARCTANGENTS = [
    (threshold, tangent, _arctangent(Fraction(tangent)))
    for threshold, tangent in [(0.25, 0.5), (0.72, 1.0), (1.4, 2.0), (4.2, 64.0)]
]


def _arcsin(x: Any) -> tuple[Any, Any]:
    return _arctan(x / np.sqrt((1 - x) * (1 + x)))


def _arccos(x: Any) -> tuple[Any, Any]:
    half, valid = _arctan(np.sqrt((1 - x) / (1 + x)))
    return half + half, valid


def _arctan2(y: Any, x: Any) -> tuple[Any, Any]:
    ratio = abs(y / x)
    angle, valid = _arctan(ratio)
    high, low = _pieces(2 * _HALF_PI, 53)
    return np.copysign(np.where(x < 0, high - (angle - low), angle), y), valid


def _arcsinh(x: Any) -> tuple[Any, Any]:
    value, _ = _log1p(abs(x) + x * x / (1 + np.sqrt(1 + x * x)))
    return np.copysign(value, x), abs(x) < 1e150


def _arccosh(x: Any) -> tuple[Any, Any]:
    value, _ = _log1p((x - 1) + np.sqrt((x - 1) * (x + 1)))
    return value, np.logical_and(x >= 1, x < 1e150)


def _arctanh(x: Any) -> tuple[Any, Any]:
    value, _ = _log1p((abs(x) + abs(x)) / (1 - abs(x)))
    return np.copysign(0.5 * value, x), abs(x) < 1


FUNCTIONS: dict[str, Callable[..., tuple[Any, Any]]] = {
    function.__name__[1:]: function
    for function in (
        _exp, _exp2, _expm1, _log, _log2, _log10, _log1p, _power, _sin, _cos, _tan, _sinh, _cosh,
        _tanh, _arctan, _arcsin, _arccos, _arctan2, _arcsinh, _arccosh, _arctanh,
    )
}  # fmt: skip
SHORTCUTS = {"power": _modest_power}
"""They are tried first, and hold for fewer arguments."""
NEED_FUSED_PRODUCTS = {"power"}
