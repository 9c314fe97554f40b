"""The terms of the scheme, one in each file."""

from ..stage.term import Term
from . import advection, damping, diffusion, limiter, locking, nonconservative, source, stiffness

TERMS: tuple[type[Term], ...] = (
    diffusion.ViscousFlux,
    nonconservative.Nonconservative,
    advection.Advection,
    locking.Locking,
    source.Source,
    stiffness.Stiffness,
    damping.Damping,
    limiter.Limiter,
)
"""Each is made knowing those before it. Those before `Advection` allow a law without a flux."""
