"""The source, ``∫ S B``."""

from dataclasses import dataclass
from typing import Any

from ..._compiler.plan import Formula, symbols_of
from ..functions.tracer import Tracer
from ..stage.element import Element
from ..stage.physics import Physics, Reads
from ..stage.residual import Residual
from ..stage.term import Term


@dataclass(frozen=True)
class Source(Term):
    source: Formula

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term | None:
        if given["source"] is None:
            return None
        return cls(tracer.formula("source", "u x t", given["source"], earlier.nfields))

    def reads(self) -> Reads:
        return Reads(inside=[self.source], jacobians=True)

    def residual(self, element: Element) -> Residual:
        source = element.inside.apply(self.source, u=symbols_of(element.values))
        return Residual(sources=element.jacobians * source)
