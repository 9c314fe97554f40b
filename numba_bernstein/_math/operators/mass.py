"""The reference cell's mass matrix and its inverse, as plans."""

import numpy as np

from ..._compiler.plan import (
    Butterfly,
    Plan,
    Scale,
    Step,
    kronecker,
    line_plan,
    matrix_plan,
    multiply_by,
    sandwich,
    substitutions,
)
from ..._types import Floats
from ..cells import factored
from ..cells.simplex import Simplex
from ..cells.space import Space
from ..interval import closed_forms, hahn
from ..interval import steps as interval

_DENSE_NDOFS = 10
"""Up to here a dense matrix takes no more instructions than the factors of Q."""


def solve_plan(space: Space, method: str) -> Plan:
    return kronecker(_solve(factor, method) for factor in space.factors)


def apply_plan(space: Space) -> Plan:
    return kronecker(map(_apply, space.factors))


def _solve(simplex: Simplex, method: str) -> Plan:
    size = simplex.ndofs
    if simplex.dim == 1:
        return line_plan(size, size, interval.SOLVES[method](simplex.degree))
    numerators, divisor = closed_forms.eigenvalue_quotients(simplex.degree, simplex.dim)
    if method == "spectral":
        return _spectral(simplex, (divisor / numerators).astype(float))
    if size <= _DENSE_NDOFS:
        return line_plan(size, size, _in_halves(simplex))

    def steps(k: int) -> list[Step]:
        # The inner factors leave M block diagonal, and a block's factors cost half of its Q.
        return substitutions(*hahn.factors(factored.beta(simplex, 0, k), numerators[k:], divisor))

    return factored.around(simplex, steps, simplex)


def _in_halves(simplex: Simplex) -> list[Step]:
    """Exchanging two corners leaves M alone, so sums and differences are solved apart."""
    exponents = simplex.exponents()
    swapped = exponents[:, [1, 0, *range(2, simplex.dim + 1)]]
    mirror = (swapped[:, None] == exponents).all(axis=2).argmax(axis=1)
    first = np.flatnonzero(mirror > np.arange(len(mirror)))
    split, (numerators, divisor) = Butterfly(first, mirror[first]), simplex.mass_quotient()
    for rows in (numerators, numerators.T):
        split.apply(rows)  # type: ignore[arg-type]
    return sandwich([split], substitutions(*hahn.dense_factors(numerators, divisor)))


def _apply(simplex: Simplex) -> Plan:
    # Not split into halves: sums of positive terms keep even the smallest moments accurate.
    if simplex.dim == 1 or simplex.ndofs <= _DENSE_NDOFS:
        return matrix_plan(simplex.mass_matrix())
    return _spectral(simplex, closed_forms.eigenvalues(simplex.degree, simplex.dim))


def _spectral(simplex: Simplex, spectrum: Floats) -> Plan:
    def steps(k: int) -> list[Step]:
        scale = Scale(spectrum[k:], np.arange(len(spectrum) - k))
        return sandwich([multiply_by(factored.outer_transform(simplex, k))], [scale])

    return factored.around(simplex, steps, simplex)
