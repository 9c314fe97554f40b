"""The paper's O(n log n) products with M and M⁻¹, through circulant embeddings.

Both are unstable: an FFT's error is relative to its largest entry, and these span 4ⁿ.
"""

from collections.abc import Callable

import numpy as np

from ..._locks import imported
from ..._types import Floats
from . import closed_forms


def solve(degree: int) -> Callable[[Floats], Floats]:
    """``Δ⁻¹ (T̃ H - T H̃) Δ⁻¹`` on rows, in six transforms instead of eight."""
    fft = imported("scipy.fft")
    size, length = degree + 1, fft.next_fast_len(2 * degree + 1, real=True)
    diagonal = closed_forms.binomials(degree).astype(float)
    entries = closed_forms.signed_squares(degree)
    pair = np.stack([entries, entries * np.arange(degree + 2)])
    hankel = fft.rfft(pair[:, 1:], length)[:, None]
    toeplitz = fft.rfft(pair[:, :-1], length)[:, None]

    def product(rows: Floats) -> Floats:
        spectrum = fft.rfft(rows[:, ::-1] / diagonal, length)
        inner = fft.rfft(fft.irfft(hankel * spectrum, length)[..., degree : degree + size], length)
        return (
            fft.irfft(toeplitz[1] * inner[0] - toeplitz[0] * inner[1], length)[:, :size] / diagonal
        )

    return product


def apply(degree: int) -> Callable[[Floats], Floats]:
    """``Δ M̃ Δ`` on rows, with M̃ the Hankel form of the mass matrix."""
    fft = imported("scipy.fft")
    length = fft.next_fast_len(2 * degree + 1, real=True)
    diagonal = closed_forms.binomials(degree).astype(float)
    hankel = fft.rfft(closed_forms.hankel_entries(degree), length)

    def product(rows: Floats) -> Floats:
        spectrum = fft.rfft(rows[:, ::-1] * diagonal, length)
        return fft.irfft(hankel * spectrum, length)[:, degree : 2 * degree + 1] * diagonal

    return product
