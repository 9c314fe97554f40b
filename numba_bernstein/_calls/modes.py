"""Guards for the step from orthonormal modes to Bernstein coefficients.

That step multiplies the mode of degree k by up to 2ᵏ, rounding error included.
"""

import functools

import numpy as np

from .. import _checks
from .._math.cells.space import Space
from .._math.operators.fitting import noise_level
from .._types import SMALLEST, Array, Floats

_LOSS = 1e-2
"""The rounding of the largest coefficient, relative to the data, at which L² errs by 1e-3."""


def without_noise(modes: Floats, source: Floats) -> Floats:
    """Zero the modes that are within the rounding error of an orthogonal map of ``source``.

    This changes nothing that the data determine, and keeps the coefficients of a smooth
    function from being swamped at high degree.
    """
    scale = np.abs(source).max(axis=1, keepdims=True, initial=SMALLEST)
    norm = np.linalg.norm(source / scale, axis=1, keepdims=True)
    noise = noise_level(source.shape[1]) * norm * scale
    return np.where((np.abs(modes) <= noise) & np.isfinite(noise), 0.0, modes)


def sizes_at_risk(source: Array, axis: int, space: Space, dtype: np.dtype) -> Array | None:
    """The size of each element's data, or None if no result in ``space`` can be too large."""
    if _is_safe(space, dtype):
        return None
    # As floats, since the least integer has no magnitude of its own type.
    return np.abs(source.astype(_checks.result_dtype(source), copy=False)).max(axis=axis)


@functools.lru_cache(maxsize=256)
def _is_safe(space: Space, dtype: np.dtype) -> bool:
    """No coefficient exceeds the polynomial's norm by more than √(κ ndofs)."""
    limit = int(_LOSS / float(np.finfo(dtype).eps)) ** 2
    return space.condition_number() * space.ndofs**2 < limit


def warn_if_unrepresentable(result: Array, axis: int, sizes: Array | None, subject: str) -> None:
    """``sizes`` is what `sizes_at_risk` gave."""
    if sizes is None:
        return
    precision = np.finfo(result.dtype)
    fine = precision.eps * np.abs(result).max(axis=axis) <= _LOSS * sizes
    if not (fine | ~np.isfinite(sizes)).all():
        _checks.warn_inaccurate(
            f"{subject} has Bernstein coefficients too large for {precision.dtype} to keep three "
            "digits in L². Use a lower degree"
        )
