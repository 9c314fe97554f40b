"""A tensor cell's rate, where its mass matrix is diagonal at the Gauss points.

Moments, solve and values then become one small matrix on each line of points.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._compiler.plan import (
    Builder,
    Butterfly,
    Multiply,
    Plan,
    Scale,
    Step,
    Sweep,
    Weigh,
    compose,
    in_halves,
    kronecker,
    line_plan,
)
from ..._types import Floats
from ..cells.orthonormal import Basis
from ..cells.space import Space
from ..interval import quadrature
from ..interval import steps as interval


def rate_plan(space: Space, source: bool, curved: bool) -> Plan:
    """To one field's coefficients, from values at the points.

    Those are its fluxes in each direction, and the fluxes that enter through each face. Its source
    follows if it has one, and ``1 / jacobian`` if the element is curved.
    """
    builder, size, dim = Builder(), space.degrees[0] + 1, space.dim
    fluxes, ends = builder.array(dim, *[size] * dim), builder.array(dim, 2, size ** (dim - 1))
    sources, inverses = (builder.array(int(used), *[size] * dim) for used in (source, curved))
    rates = fluxes[0]
    for axis in range(dim):
        addends = rates[None] if axis else sources
        weights = inverses if axis == dim - 1 else inverses[:0]
        own, *others = (
            np.moveaxis(slots, axis, -1).reshape(-1, size)
            for slots in (fluxes[axis], *addends, *weights)
        )
        # A line holds the fluxes, the two ends, and then the others.
        first, beyond = np.arange(size), size + 2 + np.arange(size)
        result, steps = beyond if axis else first, _divergence_steps(size)
        if len(addends):
            steps.append(Multiply(np.tile(np.eye(size), 2), np.r_[first, beyond], result))
        if len(weights):
            steps.append(Weigh(result, beyond + size * len(addends), divide=False))
        builder.stages.append(Sweep(np.hstack([own, ends[axis].T, *others]), steps))
    inputs = np.concatenate([slots.ravel() for slots in (fluxes, ends, sources, inverses)])
    to_coefficients = kronecker([_from_values(Space(space.factors[:1]))] * dim)
    return builder.plan(inputs, builder.run(to_coefficients, rates.ravel()))


def _divergence_steps(size: int) -> list[Step]:
    """In halves: even fluxes give odd rates, and odd ones give even rates."""
    after = interval.split(size - 1)
    before = Butterfly(np.r_[after.first, size], np.r_[after.second, size + 1])
    return in_halves(_divergence(size), before, after, negated=np.arange(size))


def _divergence(size: int) -> Floats:
    """From a line's fluxes at its Gauss points, and those entering at its ends, to its rates."""
    x, w = quadrature.gauss(size)
    modes = np.diag(np.sqrt(2 * np.arange(size) + 1))
    slopes = 2 * legendre.legval(2 * x - 1, legendre.legder(modes)) * w
    moments = np.hstack([slopes, legendre.legval(np.array([-1.0, 1.0]), modes)])
    return legendre.legval(2 * x - 1, modes).T @ moments


def _from_values(line: Space) -> Plan:
    size = line.ndofs
    samples = line_plan(size, size, [Scale(np.sqrt(quadrature.gauss(size)[1]), np.arange(size))])
    plan = compose(samples, Basis(line, nodal=True).from_moments().transposed())
    # As one matrix it would lose mass, by a factor that is harmless only at the lowest degrees.
    return line_plan(size, size, interval.mirrored(plan.matrix())) if size <= 5 else plan
