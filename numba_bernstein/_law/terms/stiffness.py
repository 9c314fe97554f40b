"""How fast the source and the boundary fluxes can change a state, from their derivatives.

It adds nothing to the residual. It reports "stiffness", which bounds their eigenvalues, and
"growth", the fastest rate at which the source amplifies a disturbance of one field or of two.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..._compiler.plan.tangents import is_zero
from ..._types import EPSILON
from ..functions.inputs import Argument, reads_state
from ..functions.tracer import Tracer
from ..stage import cfl
from ..stage.element import Element, Face, Points
from ..stage.physics import Physics
from ..stage.term import CflRates, Term
from .advection import Advection
from .diffusion import ViscousFlux
from .source import Source

_LIFT = 4.4
"""The factor on `cfl.boundary_integrals`, over the volume, that bounds the lift of a face's flux.
"""


@dataclass(frozen=True)
class Stiffness(Term):
    reports = "stiffness", "growth"

    @classmethod
    def of(cls, given: dict[str, Any], tracer: Tracer, earlier: Physics) -> Term:
        return cls()

    def cfl_rates(self, element: Element) -> CflRates:
        stiffness: Any = 0.0
        if (source := element.physics.find(Source)) and reads_state(source.source):
            entries = _derivative(element.inside, source.source, symbols_of(element.values))
            element.report("growth", _finite(_growth(entries)))
            stiffness = element.total(_finite(_radius(entries)), np.maximum)
        if boundary_fluxes(element.physics):
            element.visit_faces(_on_the_boundary)
            through = cfl.boundary_integrals(element, element.faces[_on_the_boundary]).sum()
            stiffness = stiffness + _LIFT * through / cfl.volume(element)
        element.report("stiffness", stiffness)
        return CflRates()


def boundary_fluxes(physics: Physics) -> list[tuple[str, int, Formula, Term]]:
    """The boundary fluxes that read the state, each with its column, its number there, and its
    term.
    """
    found: list[tuple[str, int, Formula, Term]] = []
    if waves := physics.find(Advection):
        first = 1 + len(waves.states)
        found += [("conditions", k, f, waves) for k, f in enumerate(waves.fluxes, first)]
    if diffusion := physics.find(ViscousFlux):
        found += [("fluxes", k, f, diffusion) for k, f in enumerate(diffusion.fluxes, 1)]
    return [entry for entry in found if reads_state(entry[2])]


def _on_the_boundary(face: Face) -> Value:
    """The speed at which its fluxes drain a state, beyond that of the waves, times the measure."""
    u = face.trace_of(face.element.u)
    total: Any = 0.0
    for column, number, flux, term in boundary_fluxes(face.physics):
        radius = _radius(_derivative(face, flux, u, g=np.zeros(len(u))))
        beyond = _finite(radius - term.speed_along(face, u, face.normal))
        total = total + np.where(face.column(column) == number, beyond, 0.0)
    return face.builder.compute(face.measure * total, face.rule.npoints)


def _derivative(points: Points, f: Formula, u: Any, **others: Any) -> dict[tuple[int, int], Any]:
    """The entries of the formula's Jacobian that are not plainly zero, by row and column."""
    read = [x.index for x in f.labels if isinstance(x, Argument) and x.name == "u"]
    return {
        (row, column): entry
        for column in read
        for row, entry in enumerate(points.change(f, "u", np.eye(1, len(u), column), u=u, **others))
        if not is_zero(entry)
    }


def _pairs(entries: dict[tuple[int, int], Any]) -> dict[tuple[int, int], Any]:
    """The products of the entries by which two fields act on each other. No unit changes them."""
    return {
        (i, j): a * entries[j, i] for (i, j), a in entries.items() if i < j and (j, i) in entries
    }


def _radius(entries: dict[tuple[int, int], Any]) -> Any:
    """Gershgorin's bound, in the units that balance each pair of fields."""
    rows = {i: abs(a) for (i, j), a in entries.items() if i == j}
    for pair, product in _pairs(entries).items():
        for i in pair:
            rows[i] = rows.get(i, 0.0) + np.sqrt(abs(product))
    return functools.reduce(np.maximum, rows.values(), 0.0)


def _growth(entries: dict[tuple[int, int], Any]) -> Any:
    """The greatest eigenvalue of any one or two fields. That of an exchange is 0, to rounding."""

    def greater_eigenvalue(i: int, j: int, product: Any) -> Any:
        a, d = entries.get((i, i), 0.0), entries.get((j, j), 0.0)
        root = np.sqrt(np.maximum((a - d) ** 2 + 4 * product, 0.0))
        return 0.5 * (a + d + root * (1 - 64 * EPSILON))

    singles = (a for (i, j), a in entries.items() if i == j)
    pairs = (greater_eigenvalue(*pair, product) for pair, product in _pairs(entries).items())
    return functools.reduce(np.maximum, itertools.chain(singles, pairs), 0.0)


def _finite(rate: Any) -> Any:
    """A stage will tell of what is not finite."""
    return np.where((rate > 0) & (rate < np.inf), rate, 0.0)
