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
    """Slots with an axis for each direction as ``(lines, points)``, in the order of a face's
    points.
    """
    return np.moveaxis(slots, axis, -1).reshape(-1, slots.shape[axis])


def divergence_plan(space: Space, has_fluxes: bool, signs: list[float], has_sources: bool) -> Plan:
    """The plan that gives one field's rates at the points, times the jacobian.

    It takes the fluxes in each direction, if any; for each sign, those that enter or leave through
    each face; and the sources, if any. Each direction adds its share to that of those before it.
    """
    assembler = Assembler()
    size = space.degrees[0] + 1
    cube = [size] * space.dim
    fluxes = assembler.array(space.dim * has_fluxes, *cube)
    ends = assembler.array(len(signs), space.dim, 2, size ** (space.dim - 1))
    sources = assembler.array(int(has_sources), *cube)
    rates = sources[0] if has_sources else fluxes[0]
    first = np.arange(size)
    at_ends = size + np.arange(2 * len(signs))
    beyond = size + len(at_ends) + first
    for axis in range(space.dim):
        # A line holds its fluxes, its ends, and the rates so far; or just those rates and its ends.
        parts = [
            lines_along(fluxes[axis] if has_fluxes else rates, axis),
            *ends[:, axis].swapaxes(1, 2),
        ]
        steps: list[Step] = [Multiply(np.kron(signs, np.eye(2)), at_ends, at_ends[:2])]
        if not has_fluxes:
            steps.append(multiply_by(np.hstack([np.eye(size), _divergence(size)[:, size:]])))
        else:
            steps += _divergence_steps(size)
            if axis or has_sources:
                parts.append(lines_along(rates, axis))
                steps.append(Multiply(np.tile(np.eye(size), 2), np.r_[first, beyond], beyond))
        assembler.phases.append(Sweep(np.hstack(parts), steps))
    inputs = np.concatenate([slots.ravel() for slots in (fluxes, ends, sources)])
    return assembler.plan(inputs, rates.ravel())


def from_values_plan(space: Space) -> Plan:
    return kronecker([_from_values(Space(space.factors[:1]))] * space.dim)


def _divergence_steps(size: int) -> list[Step]:
    """The divergence in halves: even fluxes give odd rates, and odd ones give even rates."""
    return in_halves(_divergence(size), *_butterflies(size), negated=np.arange(size))


def _butterflies(size: int) -> tuple[Butterfly, Butterfly]:
    """The butterfly of a line with its two ends, and that of its points alone."""
    points = interval.split(size - 1)
    return Butterfly(np.r_[points.first, size], np.r_[points.second, size + 1]), points


def _divergence(size: int) -> Floats:
    """The matrix from a line's fluxes at its Gauss points, and those entering at its ends, to its
    rates.
    """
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


def slope_plan(space: Space, axis: int) -> Plan:
    """The plan for the lifted derivative at the points, from the values there and the jumps on two
    faces.
    """
    size = space.degrees[0] + 1
    weak = _divergence(size)
    # The weak derivative is minus the divergence, with the states on the faces for its fluxes.
    lift = weak[:, size:] * [-1, 1]
    matrix = np.hstack([lift @ _to_ends(size) - weak[:, :size], lift])
    before, after = _butterflies(size)
    steps = in_halves(matrix, before, after, negated=np.arange(size + 2))
    lines = _lines_with_ends(space, axis)
    return Plan(np.arange(lines.size), np.arange(space.ndofs), [Sweep(lines, steps)])


def ends_plan(space: Space, axis: int) -> Plan:
    """The plan from a flux along an axis at the points to its outward part on the two faces across
    it.
    """
    size = space.degrees[0] + 1
    lines = _lines_with_ends(space, axis)
    step = Multiply(_to_ends(size) * [[-1], [1]], np.arange(size), size + np.arange(2))
    return Plan(np.arange(space.ndofs), np.arange(space.ndofs, lines.size), [Sweep(lines, [step])])


def _lines_with_ends(space: Space, axis: int) -> Indices:
    """The slots of the points come first, and then those of the two faces."""
    lines = lines_along(np.arange(space.ndofs).reshape([space.degrees[0] + 1] * space.dim), axis)
    return np.hstack([lines, space.ndofs + np.arange(2 * len(lines)).reshape(2, -1).T])


def _to_ends(size: int) -> Floats:
    """The matrix from values at the Gauss points to those at 0 and 1."""
    x, w = quadrature.gauss(size)
    return (
        quadrature.legendre(size - 1, np.array([0.0, 1.0])) @ quadrature.legendre(size - 1, x).T * w
    )
