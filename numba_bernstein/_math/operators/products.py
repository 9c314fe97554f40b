"""The product of two polynomials: ``B_α B_β = C(m, α) C(n, β) / C(m + n, α + β) B_{α + β}``."""

import math

import numpy as np

from ..._compiler.plan import Builder, Plan, sparse_plan, symbols_of
from ..._types import Floats, Indices
from ..cells.simplex import Simplex
from ..cells.space import Space


def product_space(first: Space, second: Space) -> Space:
    return Space(tuple(f.with_degree(f.degree + n) for f, n in first.each(second.degrees)))


def sums_plan(first: Space, second: Space) -> Plan:
    """From the products of all pairs of coefficients, in C order."""
    rows = np.zeros((1, 1), np.intp)
    weights: Floats = np.ones((1, 1))
    for a, b in zip(first.factors, second.factors, strict=True):
        own_rows, own_weights = _pairs(a, b)
        size = a.with_degree(a.degree + b.degree).ndofs
        rows = size * np.kron(rows, np.ones_like(own_rows)) + np.tile(own_rows, rows.shape)
        weights = np.kron(weights, own_weights)
    shape = product_space(first, second).ndofs, rows.size
    return sparse_plan(shape, rows.ravel(), np.arange(rows.size), weights.ravel())


def product_plan(first: Space, second: Space) -> Plan:
    """A coupled plan, from the arrays 0 and 1 to the array 2."""
    builder = Builder(ndata=0, nparameters=0, nreductions=0)
    left = builder.load(0, (first.ndofs,)).repeat(second.ndofs)
    right = np.tile(builder.load(1, (second.ndofs,)), first.ndofs)
    products = builder.compute(symbols_of(left) * symbols_of(right))
    builder.store(2, builder.each(sums_plan(first, second), products))
    return builder.plan(np.empty(0, np.intp), {}, {})


def _pairs(a: Simplex, b: Simplex) -> tuple[Indices, Floats]:
    """For each pair of basis functions, the number of their product's, and its weight."""
    product = a.with_degree(a.degree + b.degree)
    digits = (product.degree + 1) ** np.arange(a.dim)[::-1]
    rows = np.searchsorted(
        product.labels() @ digits, np.add.outer(a.labels() @ digits, b.labels() @ digits)
    )
    (left, i), (right, j), (below, k) = map(_multinomials, (a, b, product))
    return rows, np.ldexp(np.outer(left, right) / below[rows], np.add.outer(i, j) - k[rows])


def _multinomials(simplex: Simplex) -> tuple[Floats, Indices]:
    """As mantissas and exponents, since they overflow long before their quotients do."""
    exact = [
        math.prod(map(math.comb, (simplex.degree, *label), label))
        for label in simplex.labels().tolist()
    ]
    exponents = [number.bit_length() for number in exact]
    return np.array([n / 2**e for n, e in zip(exact, exponents, strict=True)]), np.array(exponents)
