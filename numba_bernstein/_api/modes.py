"""Guards for the step from orthonormal modes to Bernstein coefficients.

That step multiplies the mode of degree k by up to 2ᵏ, rounding error included.
"""

import numpy as np

from .. import _checks
from .._types import EPSILON, SMALLEST, Floats


def row_scales(rows: Floats) -> Floats:
    """A positive divisor for each row, after which its squares stay in range."""
    return np.abs(rows).max(axis=1, keepdims=True, initial=SMALLEST)


def without_noise(modes: Floats, source: Floats) -> Floats:
    """Zero the modes that are within the rounding error of an orthogonal map of ``source``.

    This changes nothing that the data determine, and keeps the coefficients of a smooth
    function from being swamped at high degree.
    """
    scale = row_scales(source)
    norm = np.linalg.norm(source / scale, axis=1, keepdims=True)
    noise = EPSILON * (2 + np.sqrt(source.shape[1]) / 16) * norm * scale
    return np.where((np.abs(modes) <= noise) & np.isfinite(noise), 0.0, modes)


def warn_if_unrepresentable(coefficients: Floats, source: Floats, subject: str) -> None:
    scale = np.abs(source).max(axis=1)
    fine = EPSILON * np.abs(coefficients).max(axis=1) <= 1e-2 * scale
    if not (fine | ~np.isfinite(scale)).all():
        _checks.warn_inaccurate(
            f"{subject} has Bernstein coefficients too large for float64 to keep three digits "
            "in L². Use a lower degree"
        )
