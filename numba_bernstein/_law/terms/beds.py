"""The default flux at a step in a bed: the hydrostatic reconstruction of Audusse and others.

The state on the low side is cut down to what stands above the step, the usual flux is taken between
the two states on top, and the step bears the pressure of the rest. That is continuous in the state,
and keeps depths and concentrations, whether the step is under water, a bank or a ledge.

The law is known by its form alone. The *momenta* are the fields on which the step acts. Without
them the flux is a pressure P, quadratic in the state, and the step B is linear and parallel to P.
So the part ``r = 1 + B / 2P`` of a state at rest balances the step. Moving water also keeps its
discharge and its head, as far as it stays subcritical, as in the scheme of Bouchut and Morales.
"""

from typing import Any

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.symbols import each, rounded
from ..._types import Floats
from ..functions.inputs import Stored, is_state
from . import interfaces
from .upwind import TINY, Jump, Waves

_LEAST = 1e-40
"""The part that is left of a state below the step, since a flux may divide by the depth."""
_ITERATIONS = 3
"""For Bernoulli's equation. Each cuts the error by the square of the Froude number on the step. The
exact root would have no derivative where the flow is critical."""


def is_hydrostatic(waves: Waves, step: Formula) -> bool:
    """Tries the law's form on random numbers."""
    if any(isinstance(label, Stored) for label in waves.flux.labels):
        return False
    count, generator, rest = 16, np.random.default_rng(0), interfaces.at_rest(step)[:, None]
    u = generator.uniform(0.5, 2, (waves.nfields, count))
    labels = dict.fromkeys([*waves.flux.labels, *step.labels])
    others = {label: generator.uniform(0.5, 2, count) for label in labels}

    def at(formula: Formula, state: Floats) -> Floats:
        return formula.table(lambda x: state[x.index] if is_state(x) else others[x], count)

    with np.errstate(all="ignore"):
        pressure, force = at(waves.flux, rest * u), at(step, u)
        ratio = (force * pressure).sum(axis=0) / (pressure * pressure).sum(axis=0)
        pairs = [
            (at(waves.flux, 3 * rest * u), 9 * pressure),
            (at(step, 3 * rest * u), 3 * force),
            (ratio * pressure, force),
        ]
        has_inertia = (((at(waves.flux, u) - pressure) * pressure).sum(axis=0) > 0).all()
        return has_inertia and all(np.allclose(a, b, 1e-9, 0) for a, b in pairs)


def reconstructed(jump: Jump, step: Formula) -> list[Any]:
    """Both sides' states on top of the step, and then what it bears of each side's flux."""
    face, flux, rest = jump.face, jump.waves.flux, interfaces.at_rest(step)
    states, borne = [], []
    for sign, u in (0.5, jump.inner), (-0.5, jump.outer):
        pressure = each(rounded, face.apply(flux, u=rest * u))
        inverse = 1 / np.sqrt(_dot(pressure, pressure) + TINY)
        normal = each(rounded, inverse * pressure)
        force = _dot(each(rounded, face.apply(step, u=rest * u)), normal)
        inertia = _dot(each(rounded, face.change(flux, "u", (1 - rest) * u, u=u)), normal)
        froude_squared = rounded(0.25 * inverse * inertia)
        still = np.clip(1 + rounded(sign * inverse * force), _LEAST, 1.0)
        part, faster = _bernoulli(still, froude_squared)
        added = part * (faster - 1) * _dot(u, normal)
        states += list(each(rounded, part * u) + each(rounded, added * normal))
        spent = rounded(2 * part * faster * (faster - 1) * froude_squared)
        borne += list((1 - rounded(part * part) - spent) * pressure)
    return states + borne


def _bernoulli(at_rest: Any, froude_squared: Any) -> tuple[Any, Any]:
    """The depth and the normal velocity on the step, over those before it.

    The head is kept in every iteration, so none makes energy.
    """
    critical = rounded((2 * at_rest + froude_squared) * (1 / 3))
    part = at_rest
    for _ in range(_ITERATIONS):
        before = np.maximum(froude_squared, rounded(critical * part * part))
        gain = rounded(np.maximum(critical - before, 0.0) / before)
        part = at_rest - rounded(0.5 * gain * froude_squared)
    return part, np.sqrt(1 + gain)


def _dot(a: Any, b: Any) -> Any:
    return each(rounded, a * b).sum()
