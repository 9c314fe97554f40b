"""The methods on the interval, as steps on one line of ``degree + 1`` slots.

M commutes with reversal. So the sums and the differences of mirrored entries split
every solve into two of half the size, which halves the arithmetic.
"""

import numpy as np

from ..._compiler.plan import (
    Butterfly,
    Multiply,
    Scale,
    Step,
    Substitute,
    in_halves,
    multiply_by,
    sandwich,
)
from ..._jit import for_work, jit
from ..._types import Floats, Indices
from . import algorithms, closed_forms, quadrature


def eigenvectors(degree: int) -> Floats:
    q = np.empty((degree + 1, degree + 1))
    for_work(algorithms.hahn_vectors, q.size)(q)
    return q


def split(degree: int) -> Butterfly:
    """Leave the sums in the first half of the line, and the differences mirrored."""
    first = np.arange((degree + 1) // 2)
    return Butterfly(first, degree - first)


def halves(degree: int) -> tuple[Indices, Indices]:
    """Where `split` leaves the even and the odd part, from the edge to the middle."""
    return np.arange(degree // 2 + 1), degree - np.arange((degree + 1) // 2)


def mode_positions(degree: int) -> Indices:
    """Where `to_modes` leaves the mode of each degree."""
    k = np.arange(degree + 1)
    return np.where(k % 2, degree - k // 2, k // 2)


def to_modes(vectors: Floats) -> list[Step]:
    """Multiply by ``vectors.T``, whose rows are in turn symmetric and antisymmetric."""
    degree = len(vectors) - 1
    products = [
        Multiply(vectors[: len(half), parity::2].T, half, half)
        for parity, half in enumerate(halves(degree))
        if len(half)
    ]
    return [split(degree), *products]


def mirrored(matrix: Floats) -> list[Step]:
    """Multiply by ``matrix``, in halves if it has a symmetry and that is cheaper.

    Reversing its rows must reverse its columns, or keep each column up to its sign.
    """
    nrows, ncolumns = matrix.shape
    tolerance = 1e-12 * np.abs(matrix).max(axis=0)
    if (np.abs(matrix[::-1, ::-1] - matrix) <= tolerance).all():
        before = split(ncolumns - 1)
        columns = halves(ncolumns - 1)
        steps = in_halves(matrix, before, split(nrows - 1))
    elif (np.abs(matrix[::-1] * (-1) ** np.arange(ncolumns) - matrix) <= tolerance).all():
        columns = np.arange(0, ncolumns, 2), np.arange(1, ncolumns, 2)
        steps = in_halves(matrix, split(0), split(nrows - 1), negated=columns[1])[1:]
    else:
        return [multiply_by(matrix)]
    # With the even part first, a panel's rows share their columns.
    inputs, outputs = np.concatenate(columns), np.concatenate(halves(nrows - 1))
    assert isinstance(steps[-2], Multiply)
    steps[-2] = product = Multiply(steps[-2].matrix[np.ix_(outputs, inputs)], inputs, outputs)
    # Additions count half: they have units of their own, and need no constants.
    cost = (sum(step.cost for step in steps) + product.cost) / 2
    return steps if cost < np.count_nonzero(matrix) else [multiply_by(matrix)]


def solve_by_inverse(degree: int) -> list[Step]:
    return [multiply_by(closed_forms.inverse(degree))]


def solve_by_cholesky(degree: int) -> list[Step]:
    forward: list[Step] = [split(degree)]
    pivots = []
    for parity, half in enumerate(halves(degree)):
        lower, inverse_pivots = closed_forms.half_factors(degree, odd=bool(parity))
        if len(half) > 1:
            forward.append(Substitute(lower, half[::-1]))
        pivots.append(Scale(inverse_pivots, half[::-1]))
    return sandwich(forward, pivots)


def solve_by_spectrum(degree: int) -> list[Step]:
    scale = Scale(1 / closed_forms.eigenvalues(degree), mode_positions(degree))
    return sandwich(to_modes(eigenvectors(degree)), [scale])


SOLVES = {"inverse": solve_by_inverse, "cholesky": solve_by_cholesky, "spectral": solve_by_spectrum}


def mode_norms(degree: int) -> Floats:
    """``sqrt(λ_k)``: the L² norms of the polynomials in the columns of Q."""
    return np.sqrt(closed_forms.eigenvalues(degree))


def moments_to_samples(degree: int) -> list[Step]:
    """``P Λ^-½ Qᵀ``, with P the orthonormal Legendre polynomials sampled at the Gauss points.

    Merged into one matrix this would lose backward stability, by the factor √κ, which is
    harmless only at the lowest degrees.
    """
    size = degree + 1
    first = to_modes(eigenvectors(degree) / mode_norms(degree))
    second = to_modes(quadrature.modes_at_points(degree, size))
    products: list[Step] = []
    for inner, outer in zip(first[1:], second[1:], strict=True):
        assert isinstance(inner, Multiply) and isinstance(outer, Multiply)
        if degree <= 4:
            products.append(Multiply(outer.matrix.T @ inner.matrix, inner.inputs, inner.outputs))
        else:
            products += [inner, outer.transposed()]
    return [split(degree), *products, split(degree)]


MOST_NESTED = 56
"""The degree up to which the binomials are exact in a double."""


@jit
def curve_values(c: Floats, points: Floats, out: Floats) -> None:
    """``out[row, point]``, by Horner's rule in ``1 - x``, with a running power of x.

    As in de Casteljau's algorithm, the error is a few times n roundings of ``Σ |c_i B_i|``. The
    binomials are scaled to sum to 1, so that no term overflows.
    """
    n, block = c.shape[1] - 1, 256
    powers = np.empty(block)
    for row in range(len(c)):
        for first in range(0, len(points), block):
            x, total = points[first : first + block], out[row, first : first + block]
            binomial, scale = np.int64(1), 0.5**n
            for point in range(len(x)):
                powers[point], total[point] = 1.0, scale * c[row, 0] + 0 * x[point]
            for i in range(1, n + 1):
                binomial = binomial * (n - i + 1) // i
                term = scale * binomial * c[row, i]
                for point in range(len(x)):
                    powers[point] *= x[point]
                    total[point] = total[point] * (1 - x[point]) + term * powers[point]
            for point in range(len(x)):
                total[point] *= 1 / scale


def basis(degree: int, x: Floats) -> Floats:
    values = np.empty((len(x), degree + 1))
    with np.errstate(all="ignore"):
        for_work(_basis, values.size)(np.array(x), values)
    return values


@jit
def _basis(points: Floats, out: Floats) -> None:
    """Work outwards from the largest value at each point, so that nothing overflows.

    The magnitudes of the values sum to ``(|x| + |1 - x|)ⁿ``, which fixes their scale.
    """
    n = out.shape[1] - 1
    for point in range(points.size):
        x, row = points[point], out[point]
        if not np.isfinite(x):
            for i in range(n + 1):
                row[i] = np.nan
            continue
        y = 1.0 - x
        spread = 1.0 if 0.0 <= x <= 1.0 else abs(x) + abs(y)
        peak = min(n, int(abs(x) / spread * (n + 1)))
        negatives = (peak if x < 0 else 0) + (n - peak if y < 0 else 0)
        row[peak] = -1.0 if negatives % 2 else 1.0
        for i in range(peak, n):
            row[i + 1] = row[i] * ((n - i) * x / ((i + 1) * y))
        for i in range(peak, 0, -1):
            row[i - 1] = row[i] * (i * y / ((n - i + 1) * x))
        total = 0.0
        for i in range(n + 1):
            total += abs(row[i])
        scale = spread ** float(n) / total
        for i in range(n + 1):
            row[i] *= scale
