"""One pass of a plan over a whole mesh, and what its alarms mean."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiler.engine.coupled import Surroundings
from .._math.cells.rules import ProductRule
from .._math.laws.scheme import DOUBTFUL_MEAN, NEGATIVE_SPEED, PARAMETERS, Physics
from .._mesh import functions
from .._mesh.ranks import gathered, together
from .._types import EPSILON, Floats
from .blocks import Block
from .geometry import MeshAtPoints
from .states import State

_EXTRA_POINTS = {1: 8, 2: 5, 3: 3}
"""Beyond the degree, by dimension, for a projection."""
_SLACK = 256 * EPSILON
"""Of a field's largest values, by which rounding may move a mean, as it does ahead of a front."""


@dataclass(frozen=True)
class Passes:
    mesh: MeshAtPoints
    physics: Physics
    blocks: list[Block]
    numbers: list[float]
    """The user's data that are the same everywhere."""

    def run(
        self, name: str, u: State, target: State, y: State | None, workers: int, **scalars: float
    ) -> None:
        """It is collective. The elements that need no other rank go while the traces travel."""
        traces, alarms = self.mesh.coefficients, 0
        transfer = traces.send(u) if traces.halo and name != "limit" else None
        parameters = np.array([*(scalars.get(key, 0.0) for key in PARAMETERS), *self.numbers])
        arrays = [*u.values(), np.empty((0, 0, 0))]

        def run_blocks(waits: bool) -> int:
            found = 0
            for block in self.blocks:
                if block.waits == waits:
                    cell, count = block.cell, block.rows.stop - block.rows.start
                    around = Surroundings(
                        parameters, arrays, traces.sources[cell], self.mesh.tables[cell]
                    )
                    source, written, addend = (
                        s and s[cell][block.rows].reshape(count, -1) for s in (u, target, y)
                    )
                    found |= block.passes[name].run(source, written, addend, around, workers)  # type: ignore[arg-type]
            return found

        with together(self.mesh.grid.halo, "law"):
            try:
                alarms = run_blocks(False)
            finally:
                if transfer:  # as wide as an element, so that fields lie as far apart as there
                    incoming, size = transfer.finish(), max(array.shape[2] for array in u.values())
                    arrays[-1] = np.empty((*incoming.shape[:2], size))
                    arrays[-1][..., : incoming.shape[2]] = incoming
            alarms |= run_blocks(True)
            if alarms & NEGATIVE_SPEED:
                raise ValueError(
                    "speed gave a negative number, but must be the magnitude of the "
                    "fastest wave: use abs"
                )
            if alarms & DOUBTFUL_MEAN:
                self._check_means(target, name == "stage")

    def _check_means(self, state: State, stepping: bool) -> None:
        """The limiter has made each doubtful element its mean, so first coefficients tell all."""
        advice = ". Try a smaller dt" if stepping else ""
        for cell, array in state.items():
            if len(faulty := np.argwhere(~np.isfinite(array[..., 0]))):
                place = self.mesh.grid.describe(cell, faulty[0, 0])
                raise ValueError(f"the state is not finite in {place}{advice}")
        if not (positive := self.physics.positive):
            return

        def quantities(means: Floats) -> Floats:
            return positive.table(lambda label: means[:, label[1]], len(means))

        scales = np.max(
            [np.abs(array[..., 0]).max(axis=0, initial=0) for array in state.values()], axis=0
        )
        for cell, array in state.items():
            suspects = np.flatnonzero(~(quantities(array[..., 0]) >= 0).all(axis=0))
            means = array[suspects, :, 0]
            values = quantities(means)
            with np.errstate(all="ignore"):
                noise = sum(
                    np.abs(quantities(means + shift) - values) for shift in np.diag(_SLACK * scales)
                )
            if len(
                faulty := np.argwhere(~(values >= -noise).T | np.isinf(values.T) & (values.T < 0))
            ):
                row, index = faulty[0]
                place = self.mesh.grid.describe(cell, suspects[row])
                raise ValueError(
                    f"the mean state {means[row].tolist()} of {place} is not admissible: entry "
                    f"{index} of positive is {values[index, row]:.3g}{advice}"
                )

    def time_step(self, u: State, t: float) -> float:
        rates: State = {cell: np.empty((len(array), 1)) for cell, array in u.items()}
        self.run("time_step", u, rates, None, 1, t=t)
        with together(self.mesh.grid.halo, "law"):
            fastest = np.max([rate.max(initial=0) for rate in rates.values()])
            if not fastest < np.inf:
                # A neighbour's speed counts too, so first look for a state that is not finite.
                masks = [(c, ~np.isfinite(a).all(axis=(1, 2))) for c, a in u.items()]
                masks += [(c, ~np.isfinite(rate[:, 0])) for c, rate in rates.items()]
                cell, mask = next(pair for pair in masks if pair[1].any())
                place = self.mesh.grid.describe(cell, int(mask.argmax()))
                raise ValueError(
                    f"speed is not finite in or next to {place}: "
                    "the state is not finite there, or not admissible"
                )
        fastest = max(gathered(self.mesh.grid.comm, float(fastest)))
        return 1 / fastest if fastest else np.inf

    def project(self, f: Any, target: State) -> None:
        for block in self.blocks:
            space, nfields = block.scheme.at.space, self.physics.nfields
            count = max(self.mesh.npoints, space.degrees[0] + _EXTRA_POINTS[space.dim])
            at = ProductRule(space, (count + count % 2,) * len(space.factors))
            c = functions.over_elements(functools.partial(functions.fit, at), f, at, block.elements)
            if c.shape[1:-1] not in ((nfields,), *[()] * (nfields == 1)) or c.dtype.kind == "c":
                raise ValueError(
                    f"f must return {nfields} real fields along its last axis, got "
                    f"{c.shape[1:-1]} of {c.dtype}"
                )
            target[block.cell][block.rows] = c.reshape(len(c), nfields, -1)

    def total(self, u: State) -> Floats:
        result = np.zeros(self.physics.nfields)
        for block in self.blocks:
            own, space = u[block.cell][block.rows], block.scheme.at.space
            if block.scheme.affine:
                masses = np.einsum(
                    "efi,e->fe",
                    own,
                    block.jacobians(slice(None))[:, 0] * (space.volume / space.ndofs),
                )
            else:
                masses = np.einsum("efi,ei->fe", own, block.column("moments"))
            result += np.ascontiguousarray(masses).sum(axis=1)  # pairwise, so that it errs little
        return np.sum(gathered(self.mesh.grid.comm, result), axis=0)

    def norm(self, u: State) -> Floats:
        """From the values, whose squares do not cancel as the terms of ``cᵀ M c`` would."""
        result = np.zeros(self.physics.nfields)
        for block in self.blocks:
            (points, w), own = block.scheme.at.rule, u[block.cell][block.rows]
            table = block.scheme.at.space.basis(points).T
            for part in block.parts(own.shape[1] * len(w)):
                values = (own[part].reshape(-1, len(table)) @ table).reshape(
                    -1, own.shape[1], len(w)
                )
                scale = np.maximum(np.abs(own[part]).max(axis=(0, 2)), 1e-300)
                with np.errstate(invalid="ignore"):
                    squares = np.einsum(
                        "efq,eq->f", np.square(values / scale[:, None]), block.jacobians(part) * w
                    )
                result = np.hypot(result, scale * np.sqrt(squares))
        return np.hypot.reduce(gathered(self.mesh.grid.comm, result), axis=0)
