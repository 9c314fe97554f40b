"""A tensor cell's rate, where its mass matrix is diagonal at the Gauss points.

Moments, solve and values then become one small matrix on each line of points.
"""

import numpy as np
from numpy.polynomial import legendre

from ..._compiler.plan import (
    Assembler,
    Butterfly,
    Multiply,
    Plan,
    Scale,
    Step,
    Sweep,
    compose,
    in_halves,
    kronecker,
    line_plan,
    multiply_by,
)
from ..._math.cells.orthonormal import Basis
from ..._math.cells.space import Space
from ..._math.interval import quadrature
from ..._math.interval import steps as interval
from ..._types import Floats, Indices


def lines_along(slots: Indices, axis: int) -> Indices:
    """From an axis for each direction to ``(lines, points)``, in the order of a face's points."""
    return np.moveaxis(slots, axis, -1).reshape(-1, slots.shape[axis])


def divergence_plan(space: Space, has_fluxes: bool, has_sources: bool) -> Plan:
    """To one field's rates at the points, times the jacobian.

    It takes the fluxes in each direction, if any; those that enter through each face; and the
    sources, if any. Each direction adds its share to what those before it have left.
    """
    assembler = Assembler()
    size = space.degrees[0] + 1
    cube = [size] * space.dim
    fluxes = assembler.array(space.dim * has_fluxes, *cube)
    ends = assembler.array(space.dim, 2, size ** (space.dim - 1))
    sources = assembler.array(int(has_sources), *cube)
    rates = sources[0] if has_sources else fluxes[0]
    first = np.arange(size)
    beyond = size + 2 + first
    for axis in range(space.dim):
        # A line holds its fluxes, its two ends, and the rates so far; or just the last two.
        steps: list[Step]
        if not has_fluxes:
            parts = [lines_along(rates, axis), ends[axis].T]
            lift = np.hstack([np.eye(size), _divergence(size)[:, size:]])
            steps = [multiply_by(lift)]
        else:
            parts = [lines_along(fluxes[axis], axis), ends[axis].T]
            steps = _divergence_steps(size)
            if axis or has_sources:
                parts.append(lines_along(rates, axis))
                steps.append(Multiply(np.tile(np.eye(size), 2), np.r_[first, beyond], beyond))
        assembler.phases.append(Sweep(np.hstack(parts), steps))
    inputs = np.concatenate([slots.ravel() for slots in (fluxes, ends, sources)])
    return assembler.plan(inputs, rates.ravel())


def from_values_plan(space: Space) -> Plan:
    return kronecker([_from_values(Space(space.factors[:1]))] * space.dim)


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
