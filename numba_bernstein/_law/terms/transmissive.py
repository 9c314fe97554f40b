"""A transmissive boundary, whose function returns the inner state as it is.

Where a wave enters, that would continue the last element's polynomial for ever. Any error would
grow like ``t ** degree``, until it has replaced the solution. So there the outer state is the
element's mean across the face, as in finite volumes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, symbols_of
from ..functions.inputs import is_state
from ..functions.tracer import Tracer
from ..stage.element import Face
from ..stage.physics import Physics
from .upwind import SPREAD, TINY, Waves


@dataclass(frozen=True)
class Transmissive:
    conditions: tuple[int, ...]
    waves: Waves
    product: Formula | None
    """The non-conservative product, which has waves of its own."""
    diffusivity: Formula | None
    force: Formula | None
    """A source that may hold a state at rest on a slope, as a lake's bed does."""

    @classmethod
    def of(
        cls,
        states: tuple[Formula, ...],
        waves: Waves,
        source: Any,
        tracer: Tracer,
        earlier: Physics,
    ) -> "Transmissive | None":
        if not (conditions := tuple(k for k, state in enumerate(states, 1) if _copies(state))):
            return None
        product = next((term.product for term in earlier.terms if term.has_waves), None)
        diffusivity = next((term.diffusivity for term in earlier.terms if term.sends), None)
        force = None
        if source is not None and waves.nfields > 1 and (product or not waves.is_decoupled):
            force = tracer.formula("source", "u x t", source, waves.nfields)
        return cls(conditions, waves, product, diffusivity, force)

    @property
    def formulas(self) -> list[Formula | None]:
        return [self.waves.flux, self.diffusivity, self.force]

    def outer_state(self, face: Face, inner: Any) -> Any:
        """It is the inner state where all waves leave, so that an outflow keeps its order."""
        order, plan = face.element.scheme.faces.faces[face.number].mean_across()
        across = face.builder.each(plan, face.element.u[:, order])
        mean = symbols_of(face.builder.each(face.rule.values(), across))
        (speed,) = face.apply(self.waves.speed, u=inner)
        entering = -self._slowest(face, inner, speed)
        weight = entering / (SPREAD * speed + TINY)
        if self.diffusivity:  # where the element resolves it, its own condition says what enters
            (diffusivity,) = face.apply(self.diffusivity, u=inner)
            spreading = (face.element.space.degrees[0] + 1) ** 2 * face.column("inverse length")
            weight = np.minimum(weight, entering / (spreading * abs(diffusivity) + TINY) - 1)
        if self.force:
            weight = np.where(self._may_rest_on_a_slope(face, inner), 0.0, weight)
        return inner + np.where(weight > 0, np.minimum(weight, 1.0) * (mean - inner), 0.0)

    def _may_rest_on_a_slope(self, face: Face, u: Any) -> Any:
        """For each field, whether a force on another one may be balanced by its slope."""
        assert self.force
        count = len(u)
        pushed = [
            face.apply(self.force, u=u * (1 - np.eye(count)[k]))[k] != 0 for k in range(count)
        ]
        return np.stack(pushed).any() & np.logical_not(np.stack(pushed))

    def _slowest(self, face: Face, u: Any, speed: Any) -> Any:
        """The least outward speed of a wave; or each field's own, if nothing ties them."""
        waves, count = self.waves, self.waves.nfields
        if waves.is_decoupled and not self.product:
            return face.apply(waves.diagonal, u=u)
        matrix = face.apply(waves.matrix, u=u).reshape(count, count)
        if self.product:
            slopes = (np.outer(unit, face.normal) for unit in np.eye(count))
            matrix = matrix + np.stack([face.apply(self.product, u=u, du=du) for du in slopes]).T
        middle = matrix.diagonal().sum() / count
        variance = (matrix * matrix.T).sum() / count - middle * middle
        # Samuelson's bound holds however loose the speed is. The other is sharp for a gas.
        return np.maximum(middle - np.sqrt(abs(variance) * (count - 1)), 2 * middle - speed)


def _copies(state: Formula) -> bool:
    lines = [state.program[line] for line in state.results]
    labels = [state.labels[line[1]] if line[0] == "variable" else None for line in lines]
    return all(label and is_state(label) and label.index == k for k, label in enumerate(labels))
