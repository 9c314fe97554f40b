"""States as vectors whose Euclidean norm is that of L², so that the mass matrix does no harm."""

import itertools
from collections.abc import Iterable

import numpy as np

from ..._compiler.engine import team
from ..._math.cells.orthonormal import modes_plan
from ..._math.cells.space import Space
from ..._types import Floats
from ..stepper import Stepper


class Modes:
    """Each field is divided by its scale. Its first mode is its mean."""

    def __init__(self, stepper: Stepper, workers: int) -> None:
        self._workers = workers
        self._states = stepper.states
        spaces = {cell: at.space for cell, at in stepper.runner.mesh.rules.items()}
        self._bases = {cell: _basis(space) for cell, space in spaces.items()}
        self._integrals = stepper.runner.mesh.integrals()
        self._fields = self._states.fields()
        self.roots = np.sqrt(np.concatenate([a.sum(axis=1) for a in self._integrals.values()]))
        """The square root of each element's volume."""
        self.sizes = self._states.sizes()
        self._parts = [
            (slice(*(part.start + ndofs * np.array([first, stop]))), self._bases[cell])
            for cell, part in self._states.parts.items()
            for ndofs in [spaces[cell].ndofs]
            for first, stop in _ranges((part.stop - part.start) // ndofs, part.stop - part.start)
        ]
        self.rescale(np.ones(stepper.physics.nfields))

    def rescale(self, scales: Floats) -> None:
        self.scales = scales
        self._factors = np.repeat(self.roots, self.sizes) / scales[self._fields]

    def of(self, c: Floats) -> Floats:
        x = np.empty_like(c)

        def on_part(index: int) -> None:
            part, (matrix, _) = self._parts[index]
            np.dot(c[part].reshape(-1, len(matrix)), matrix, x[part].reshape(-1, len(matrix)))
            x[part] *= self._factors[part]

        team.share(on_part, len(self._parts), self._workers)
        return x

    def coefficients(self, x: Floats, out: Floats | None = None) -> Floats:
        c = np.empty_like(x) if out is None else out

        def on_part(index: int) -> None:
            part, (_, matrix) = self._parts[index]
            scaled = (x[part] / self._factors[part]).reshape(-1, len(matrix))
            np.dot(scaled, matrix, c[part].reshape(-1, len(matrix)))

        team.share(on_part, len(self._parts), self._workers)
        return c

    def integrals(self) -> Floats:
        """A row for each field, whose product with a vector is its integral over its scale."""
        parts = [
            (a @ self._bases[cell][1].T)[:, None].repeat(len(self.scales), axis=1).ravel()
            for cell, a in self._integrals.items()
        ]
        row = np.concatenate(parts) / np.repeat(self.roots, self.sizes)
        return row * (self._fields == np.arange(len(self.scales))[:, None])


def _ranges(nrows: int, size: int) -> Iterable[tuple[int, int]]:
    count = team.parts_of(size)
    return itertools.pairwise(nrows * k // count for k in range(count + 1))


def _basis(space: Space) -> tuple[Floats, Floats]:
    """The matrices from rows of coefficients to rows of modes with a mean square of 1, and back."""
    there = modes_plan(space, 0.5).matrix() / np.sqrt(space.volume)
    back = modes_plan(space, -0.5).matrix() * np.sqrt(space.volume)
    return np.ascontiguousarray(there.T), np.ascontiguousarray(back)
