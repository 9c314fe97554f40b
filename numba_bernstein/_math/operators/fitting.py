"""From values at the points of a product rule to moments, and to the L² projection."""

import math
from typing import Any

import numpy as np

from ..._compiler.plan import Assembler, Plan, Sparse
from ..._types import EPSILON, Indices
from ..cells import at_points
from ..cells.orthonormal import Basis, modes_plan
from ..cells.rules import ProductRule
from . import conjugate_gradients
from .norms import safe_scale


def noise_level(size: int) -> float:
    """The rounding error of an orthogonal map of ``size`` numbers, relative to their norm."""
    return EPSILON * (2 + math.sqrt(size) / 16)


def moments_plan(at: ProductRule) -> Plan:
    return at_points.values_plan(at.space, at.counts, power=1, halves=False).transposed()


def projection_plan(at: ProductRule, weighted: bool) -> Plan:
    """From values to coefficients. With ``weighted`` its data are the jacobians, at most 1.

    It goes through the modes, and drops those that are within rounding error of zero: the mode of
    degree k has coefficients of size 2ᵏ, and its noise would swamp those of a smooth function.
    """
    assembler, basis = Assembler(at.npoints * weighted), Basis(at.space, nodal=False)
    analysis = assembler.embed(basis.to_samples(at.counts).transposed())
    inputs, samples = assembler.fresh(at.npoints), analysis.inputs
    points, roots = np.arange(at.npoints), np.sqrt(at.rule[1])
    assembler.phases.append(Sparse(inputs, samples, points, points, roots))
    scale = safe_scale(assembler, samples)
    squares = assembler.fresh()
    assembler.assign([samples, squares], lambda v, s: (v * s, (v * s) * (v * s)), samples, scale)
    if weighted:
        samples = assembler.map(np.positive, samples)
    modes = assembler.run(analysis)
    if weighted:
        modes = _corrected(assembler, at, analysis, samples)

    def without_noise(mode: Any, noise: Any, inverse: Any) -> Any:
        return np.where(np.abs(mode) <= noise, 0.0, mode * inverse)

    level = noise_level(at.npoints)
    noise = assembler.map(lambda s: np.where(s < np.inf, level * np.sqrt(s), 0.0), squares)
    outwards = assembler.embed(modes_plan(at.space, -0.5).transposed())
    assembler.assign(
        [outwards.inputs], without_noise, modes, noise, assembler.map(lambda s: 1 / s, scale)
    )
    return assembler.plan(inputs, assembler.run(outwards))


def _corrected(assembler: Assembler, at: ProductRule, analysis: Plan, samples: Indices) -> Indices:
    """The modes of the weighted fit, as a correction to those that ``analysis`` has just found.

    For a smooth function it is small, so it takes few iterations and adds no noise.
    """
    modes = assembler.map(np.positive, analysis.outputs)
    fitted = assembler.run(analysis.transposed())
    assembler.assign([fitted], lambda v, fit, w: (v - fit) * w, samples, fitted, assembler.data)
    basis = Basis(at.space, nodal=True)
    right = assembler.run(basis.from_modes(), assembler.run(analysis))
    correction = conjugate_gradients.solve(
        assembler, at.sampling(basis), assembler.data, right, EPSILON / 8, modes
    )
    assembler.assign(
        [modes], np.add, modes, assembler.run(basis.from_modes().transposed(), correction)
    )
    return modes
