"""The right side of the weak form as a sum of terms, and the mass solve that makes it a rate."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.plan import (
    Assembler,
    Plan,
    Sweep,
    Value,
    Weigh,
    compose,
    identity,
    sparse_plan,
    symbols_of,
)
from ..._math.operators import mass
from ..._math.operators.weighted import WeightedMass
from . import collocation
from .element import Element


@dataclass(frozen=True)
class Residual:
    """Nothing is computed until it is `assembled`, so all terms share one loop over the points."""

    fluxes: Any = None
    """Symbols ``(fields, dim)`` at the points, to be tested with the reference cell's gradients."""
    sources: Any = None
    """Symbols ``(fields,)`` at the points, times the jacobian."""
    faces: tuple[Value, ...] = ()
    """What enters, `Face.tested`, one face after another."""
    leaving: tuple[Value, ...] = ()
    """What leaves, in the form of ``faces``."""
    earlier: Value | None = None
    """What an earlier pass has assembled."""

    def __add__(self, other: "Residual") -> "Residual":
        def plus(a: Any, b: Any) -> Any:
            return b if a is None else a if b is None else a + b

        assert self.earlier is None or other.earlier is None
        return Residual(
            plus(self.fluxes, other.fluxes),
            plus(self.sources, other.sources),
            self.faces + other.faces,
            self.leaving + other.leaving,
            plus(self.earlier, other.earlier),
        )

    @property
    def signs(self) -> list[float]:
        return [1.0] * len(self.faces) + [-1.0] * len(self.leaving)


def summed(residuals: Iterable[Residual | None]) -> Residual:
    return sum(filter(None, residuals), Residual())


class Linear(NamedTuple):
    """A plan that is yet to be applied to each field's ``inputs``.

    Plans that follow join it first, so that a field stays in registers from one to the next.
    """

    plan: Plan
    inputs: Value

    def then(self, plan: Plan, more: Value | None = None) -> "Linear":
        """``plan`` takes the results, and then ``more``, which all fields may share."""
        if more is None:
            return Linear(compose(self.plan, plan), self.inputs)
        assembler = Assembler(max(self.plan.ndata, plan.ndata))
        first = assembler.embed(self.plan)
        others = assembler.fresh(more.shape[-1])
        outputs = assembler.run(plan, np.r_[assembler.run(first), others])
        inputs = np.hstack([self.inputs, np.broadcast_to(more, (len(self.inputs), len(others)))])
        return Linear(assembler.plan(np.r_[first.inputs, others], outputs), inputs)

    def value(self, element: Element) -> Value:
        return element.builder.each(self.plan, self.inputs)


def assembled(element: Element, residual: Residual) -> Linear:
    """The moments; or if collocated, the rates at the points times the jacobian."""
    builder = element.builder
    at = element.scheme.at
    fluxes = sources = None
    if residual.fluxes is not None:
        fluxes = builder.compute(residual.fluxes, at.npoints).reshape(len(residual.fluxes), -1)
    earlier = residual.earlier
    if residual.sources is not None:
        at_points = residual.sources
        if element.scheme.collocated and earlier is not None:
            at_points = at_points + symbols_of(earlier)
        sources = builder.compute(at_points, at.npoints)
    if element.scheme.collocated:
        return _at_points(element, fluxes, earlier if sources is None else sources, residual)
    parts = [] if earlier is None else [earlier]
    if fluxes is not None:
        parts.append(builder.each(at.gradients(1).transposed(), fluxes))
    if sources is not None:
        parts.append(builder.each(at.values(1).transposed(), sources))
    ndofs = element.space.ndofs
    on_faces = np.concatenate([face.dofs for face in element.scheme.faces.faces])
    rows = np.concatenate([np.arange(ndofs)] * len(parts) + [on_faces] * len(residual.signs))
    signs = np.r_[np.ones(ndofs * len(parts)), np.repeat(residual.signs, len(on_faces))]
    total = sparse_plan((ndofs, len(rows)), rows, np.arange(len(rows)), signs)
    return Linear(total, np.hstack([*parts, *residual.faces, *residual.leaving]))


def _at_points(
    element: Element, fluxes: Value | None, sources: Value | None, residual: Residual
) -> Linear:
    if not residual.signs:
        assert sources is not None
        return Linear(identity(element.space.ndofs), sources)
    if fluxes is None and sources is None:
        zeros = np.zeros(element.physics.nfields)
        sources = element.builder.compute(zeros, element.space.ndofs)
    plan = collocation.divergence_plan(
        element.space, fluxes is not None, residual.signs, sources is not None
    )
    parts = fluxes, *residual.faces, *residual.leaving, sources
    return Linear(plan, np.hstack([part for part in parts if part is not None]))


def solve_mass(element: Element, moments: Linear) -> Linear:
    """The coefficients, which on an affine element are still to be divided by its jacobian."""
    scheme = element.scheme
    if scheme.collocated:
        if not scheme.affine:
            inverses = element.builder.compute(1 / element.jacobians)
            moments = moments.then(products_plan(len(inverses)), inverses)
        return moments.then(collocation.from_values_plan(element.space))
    if scheme.affine:
        return moments.then(mass.solve_plan(element.space, scheme.method))
    return Linear(WeightedMass(scheme.at).plans()[scheme.method][0](), moments.value(element))


def products_plan(size: int) -> Plan:
    """The plan from two vectors to the products of their entries."""
    slots = np.arange(2 * size)
    weigh = Weigh(np.array([0]), np.array([1]), divide=False)
    return Plan(slots, slots[:size], [Sweep(slots.reshape(2, size).T, [weigh])])
