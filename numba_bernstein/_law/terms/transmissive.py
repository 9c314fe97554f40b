"""A transmissive boundary, whose function returns the inner state as it is.

Where a wave enters, that would continue the last element's polynomial for ever. Any error would
grow like ``t ** degree``, until it has replaced the solution. So there the outer state is the
element's mean across the face, as in finite volumes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, symbols_of
from ..functions.inputs import Stored, is_state, reads_place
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
        """There is none with diffusion, whose own condition then says what enters."""
        conditions = tuple(k for k, state in enumerate(states, 1) if _copies(state))
        if not conditions or earlier.sends:
            return None
        product = next((term.couplings()[0] for term in earlier.terms), None)
        force = None
        if source is not None and waves.nfields > 1 and (product or not waves.is_decoupled):
            force = tracer.formula("source", "u x t", source, waves.nfields)
            is_local = reads_place(force) or any(isinstance(x, Stored) for x in force.labels)
            force = force if is_local else None
        return cls(conditions, waves, product, force)

    @property
    def formulas(self) -> list[Formula | None]:
        return [self.waves.flux, self.force]

    def outer_state(self, face: Face, inner: Any) -> Any:
        """It is the inner state where all waves leave, so that an outflow keeps its order."""
        order, plan = face.element.scheme.faces.faces[face.number].mean_across()
        across = face.builder.each(plan, face.element.u[:, order])
        mean = symbols_of(face.builder.each(face.rule.values(), across))
        (speed,) = face.apply(self.waves.speed, u=inner)
        entering = -self._slowest(face, inner, speed) / (SPREAD * speed + TINY)
        if self.force:
            entering = np.where(np.any(face.apply(self.force, u=inner) != 0), 0.0, entering)
        return inner + np.where(entering > 0, np.minimum(entering, 1.0) * (mean - inner), 0.0)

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
