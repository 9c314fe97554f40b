"""Non-conservative products, ``-∫ N(u, ∇u) B``, with their part in the jumps at the faces.

There each side takes half of N's integral along the straight path between the two states, as in
Parés's path-conservative schemes (SIAM J. Numer. Anal. 44, 2006).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..._math.interval import quadrature
from ..functions.tracer import Tracer
from ..stage import gradients
from ..stage.element import Element, Face, FacePart, Points
from ..stage.physics import Physics, Reads
from ..stage.residual import Residual
from ..stage.term import Term
from .advection import Advection

_PATH_POINTS = 3
"""Exact if N is of degree 5 in the state."""


@dataclass(frozen=True)
class Nonconservative(Term):
    product: Formula

    has_waves = True
    is_flux = False

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        name = "nonconservative"
        if given[name] is None:
            return None
        product = tracer.formula(name, "u du x t", given[name], earlier.nfields)
        advice = "Multiply every term by one entry of du, and put what has none in source"
        tracer.check_linear(product, name, "du", advice)
        return cls(product)

    def reads(self) -> Reads:
        return Reads(inside=[self.product], on_faces=[self.product])

    def couplings(self) -> list[Formula]:
        return [self.product]

    def face_parts(self) -> dict[FacePart, int | None]:
        return {self._half_of_the_path: None}

    def _half_of_the_path(self, face: Face) -> Value:
        inner, outer = face.states
        jump = outer - inner
        du = np.outer(jump, face.normal)
        integral = sum(
            weight * face.apply(self.product, u=inner + place * jump, du=du)
            for place, weight in zip(*quadrature.gauss(_PATH_POINTS), strict=True)
        )
        waves = face.physics.find(Advection)
        if waves and waves.fluxes:  # such a boundary has no path, and N may have no value on it
            integral = np.where(face.column("conditions") > len(waves.states), 0.0, integral)
        return face.tested(face.builder.compute(-0.5 * face.measure * integral, face.rule.npoints))

    def residual(self, element: Element) -> Residual:
        # N is linear in the gradient, and the metrics hold the jacobian already.
        du = symbols_of(gradients.unlifted(element)) @ element.metrics
        inside = element.inside.apply(self.product, u=symbols_of(element.values), du=du)
        return Residual(sources=-inside, faces=(np.hstack(element.faces[self._half_of_the_path]),))

    def carried(self, points: Points, u: Any, n: Any) -> Any:
        return abs(points.apply(self.product, u=u, du=np.outer(u, n)))
