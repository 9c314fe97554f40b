"""From functions to states, and from states to numbers and other fields."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._calls import operators
from .._calls.batches import transform
from .._compiler.plan import Formula
from .._math.cells.rules import ProductRule
from .._mesh import functions
from .._mesh.ranks import summed
from .._mesh.vertices import Elements
from .._types import Array, Floats
from .layout.blocks import Block
from .layout.runner import Runner
from .stage import passes
from .states import State

_EXTRA_POINTS = {1: 8, 2: 5, 3: 3}
"""By dimension, the points beyond the degree for a function that is no polynomial."""


def _fine_rule(runner: Runner, block: Block) -> ProductRule:
    space = block.scheme.at.space
    count = max(runner.mesh.npoints, space.degrees[0] + _EXTRA_POINTS[space.dim])
    return ProductRule(space, (count + count % 2,) * len(space.factors))


def _check_fields(shape: tuple[int, ...], dtype: np.dtype[Any], count: int, name: str) -> None:
    if shape not in ((count,), *[()] * (count == 1)) or dtype.kind == "c":
        raise ValueError(
            f"{name} must return {count} real fields along its last axis, got {shape} of {dtype}"
        )


def project(runner: Runner, f: Any, target: State) -> None:
    nfields = runner.physics.nfields
    for block in runner.blocks:
        at = _fine_rule(runner, block)
        c = functions.over_elements(functools.partial(functions.fit, at), f, at, block.elements)
        _check_fields(c.shape[1:-1], c.dtype, nfields, "f")
        target[block.cell][block.rows] = c.reshape(len(c), nfields, -1)


def derive(runner: Runner, formula: Formula, u: State, t: float) -> State:
    ncomponents = len(formula.results)
    field = State({cell: np.empty((len(a), ncomponents, a.shape[2])) for cell, a in u.items()})
    runner.run(passes.derive(formula), {"u": u, "result": field}, {"t": t})
    return field


def total(runner: Runner, field: State) -> Floats:
    ncomponents = next(iter(field.values())).shape[1]
    masses = State({cell: np.empty(array.shape[:2]) for cell, array in field.items()})
    runner.run(passes.total(ncomponents), {"u": field, "result": masses}, {})
    return sum_of_rows(runner, np.vstack(list(masses.values())))


def sum_of_rows(runner: Runner, rows: Floats) -> Floats:
    """The sum of the rows of all ranks."""
    own = np.ascontiguousarray(rows.T).sum(axis=1)  # pairwise, so that it errs little
    return summed(runner.mesh.grid.comm, own)


def own_norms(runner: Runner, field: State, exact: Any) -> Floats:
    """This rank's L² norms.

    They come from values, whose squares do not cancel as the terms of ``cᵀ M c`` would.
    """
    ncomponents = next(iter(field.values())).shape[1]
    result = np.zeros(ncomponents)
    for block in runner.blocks:
        at = block.scheme.at if exact is None else _fine_rule(runner, block)
        to_values = operators.at_points(
            at, "values", at.space.ndofs, at.npoints, at.values, occasional=True
        )
        for part in block.parts(8 * ncomponents * at.npoints):
            elements = block.elements[part]
            values = transform(to_values, field[block.cell][block.rows[part]], "u")
            if exact is not None:
                values -= _exact_values(exact, elements, at, ncomponents)
            scale = np.maximum(np.abs(values).max(axis=(0, 2)), 1e-300)
            weights = elements.jacobians(replace(at, space=elements.space)) * at.rule[1]
            with np.errstate(invalid="ignore"):
                squares = np.einsum("efq,eq->f", np.square(values / scale[:, None]), weights)
            result = np.hypot(result, scale * np.sqrt(squares))
    return result


def _exact_values(exact: Any, elements: Elements, at: ProductRule, ncomponents: int) -> Array:
    """The exact solution's values, ``(elements, components, points)``."""
    if not callable(exact):
        raise TypeError(
            f"exact must be a function of an array of points, got {type(exact).__name__}"
        )
    points = elements.points(replace(at, space=elements.space))
    values = _checks.numbers(functions.values_at(exact, points), "the result of exact")
    _check_fields(values.shape[2:], values.dtype, ncomponents, "exact")
    return values.reshape(len(points), at.npoints, ncomponents).swapaxes(1, 2)
