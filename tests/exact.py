"""References in exact arithmetic, derived without the library."""

import functools
import itertools
from fractions import Fraction
from math import comb, factorial, prod

import numpy as np

EPSILON = 2.0**-52
FACTORS = {
    "interval": (1,),
    "quadrilateral": (1, 1),
    "hexahedron": (1, 1, 1),
    "triangle": (2,),
    "tetrahedron": (3,),
    "prism": (2, 1),
}
"""The dimensions of the simplices whose product each cell is."""
DIMS = {cell: sum(dims) for cell, dims in FACTORS.items()}
SIMPLICES = ("triangle", "tetrahedron")


def choose(n, k):
    return comb(n, k) if 0 <= k <= n else 0


def table(entry, nrows, ncolumns):
    return np.array([[entry(i, j) for j in range(ncolumns)] for i in range(nrows)], dtype=object)


def rational(array):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(array, dtype=float))


def exponents(degree, dim):
    """Barycentric exponents in descending lexicographic order."""
    every = itertools.product(range(degree, -1, -1), repeat=dim + 1)
    return [alpha for alpha in every if sum(alpha) == degree]


@functools.cache
def simplex_mass(degree, dim):
    """Integer numerators and their denominator, from ∫ λ^γ = γ! / (|γ| + d)!."""
    alphas = exponents(degree, dim)
    factorials = np.array([factorial(i) for i in range(2 * degree + 1)], dtype=object)
    multinomials = factorial(degree) // factorials[np.array(alphas)].prod(axis=1)
    integrals = prod(factorials[np.add.outer(column, column)] for column in np.array(alphas).T)
    return np.outer(multinomials, multinomials) * integrals, factorial(2 * degree + dim)


def factors(degree, cell):
    """The degree and the dimension of each."""
    dims = FACTORS[cell]
    return list(zip(np.broadcast_to(degree, len(dims)).tolist(), dims, strict=True))


def mass(degree, cell="interval"):
    quotients = (simplex_mass(*factor) for factor in factors(degree, cell))
    return functools.reduce(np.kron, (above * Fraction(1, below) for above, below in quotients))


def _multinomial(alpha):
    return factorial(sum(alpha)) // prod(map(factorial, alpha))


def basis(degree, points, cell):
    """At points given as floats, ``(npoints, ndofs)``."""
    rows = []
    for point in rational(np.reshape(points, (-1, DIMS[cell]))).tolist():
        parts = []
        for n, dim in factors(degree, cell):
            own, point = point[:dim], point[dim:]
            barycentric = [1 - sum(own), *own]
            values = (_multinomial(a) * prod(map(pow, barycentric, a)) for a in exponents(n, dim))
            parts.append(np.array(list(values), object))
        rows.append(functools.reduce(np.kron, parts))
    return np.array(rows)


def cell_elevation(low, high, cell):
    """From the product of a basis function with 1 = (Σ λ)^(n - m)."""

    def simplex(m, n, dim):
        def entry(gamma, alpha):
            return Fraction(prod(map(choose, gamma, alpha)), comb(n, m))

        return np.array([[entry(g, a) for a in exponents(m, dim)] for g in exponents(n, dim)])

    pairs = zip(factors(low, cell), factors(high, cell), strict=True)
    return functools.reduce(np.kron, (simplex(m, n, dim) for (m, dim), (n, _) in pairs))


def _integers(rows):
    """Floats as Python integers over one power of two."""
    ratios = [value.as_integer_ratio() for value in np.ravel(rows).tolist()]
    scale = max(denominator for _, denominator in ratios)
    numerators = [numerator * (scale // denominator) for numerator, denominator in ratios]
    return np.array(numerators, dtype=object).reshape(np.shape(rows)), scale


def _mass_times_integers(rows, degree, cell):
    quotients = [simplex_mass(*factor) for factor in factors(degree, cell)]
    block = rows.reshape(len(rows), *(len(matrix) for matrix, _ in quotients))
    for matrix, _ in quotients:
        block = np.tensordot(block, matrix, axes=(1, 0))
    return block.reshape(rows.shape), prod(denominator for _, denominator in quotients)


def mass_times(c, degree, cell="interval"):
    """M c for each row, correctly rounded."""
    rows, scale = _integers(c)
    products, denominator = _mass_times_integers(rows, degree, cell)
    return (products / (scale * denominator)).astype(float)


def l2_norms(c, degree, cell="interval"):
    rows, scale = _integers(c)
    products, denominator = _mass_times_integers(rows, degree, cell)
    return np.sqrt(((rows * products).sum(axis=1) / (scale**2 * denominator)).astype(float))


def random_problem(degree, cell, ndofs, count=8, seed=0):
    """Random solutions and their right-hand sides."""
    c = np.random.default_rng(seed).uniform(-0.5, 0.5, (count, ndofs))
    return c, mass_times(c, degree, cell)


def l2_error(computed, c, degree, cell="interval"):
    return (l2_norms(computed - c, degree, cell) / l2_norms(c, degree, cell)).max()


def residual(computed, b, degree, cell="interval"):
    difference = mass_times(computed, degree, cell) - b
    return (np.linalg.norm(difference, axis=1) / np.linalg.norm(b, axis=1)).max()


def inverse(matrix):
    """Gauss–Jordan elimination, for positive definite matrices."""
    size = len(matrix)
    work = np.hstack([matrix, np.eye(size, dtype=int).astype(object)]) * Fraction(1)
    for j in range(size):
        work[j] = work[j] / work[j, j]
        for i in range(size):
            if i != j:
                work[i] = work[i] - work[i, j] * work[j]
    return work[:, size:]


def elevation(low, high):
    def entry(i, j):
        return Fraction(comb(low, j) * choose(high - low, i - j), comb(high, i))

    return table(entry, high + 1, low + 1)


def legendre(k, degree):
    """The Bernstein coefficients of L_k."""
    signed = np.array([(-1) ** (k + i) * comb(k, i) for i in range(k + 1)], dtype=object)
    spread = np.array([comb(degree - k, i) for i in range(degree - k + 1)], dtype=object)
    numerators = np.convolve(signed * np.abs(signed), spread)
    return np.array([Fraction(value, comb(degree, i)) for i, value in enumerate(numerators)])


def eigenvalue(k, degree):
    return Fraction(factorial(degree) ** 2, factorial(degree + k + 1) * factorial(degree - k))


def eigenvector(k, degree):
    column = legendre(k, degree)
    squares = column**2 * ((2 * k + 1) * eigenvalue(k, degree))
    return np.where(column < 0, -1, 1) * np.sqrt(squares.astype(float))
