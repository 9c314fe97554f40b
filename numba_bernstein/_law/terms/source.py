"""The integrals inside an element."""

import numpy as np

from ..._compiler.plan import terms_of
from .element import Element
from .residual import Residual


def volume_term(element: Element) -> Residual:
    """``∫ F·∇B``. F is linear in n, so along a row of the metrics it is the reference cell's."""
    u = terms_of(element.values)
    flux = element.physics.flux
    along = [element.inside.apply(flux, u=u, n=row) for row in element.column("metrics")]
    return Residual(fluxes=np.stack(along, axis=1))


def source_term(element: Element) -> Residual:
    """``∫ S B``."""
    if not element.physics.source:
        return Residual()
    source = element.inside.apply(element.physics.source, u=terms_of(element.values))
    return Residual(sources=element.column("jacobians") * source)
