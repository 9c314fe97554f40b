"""Which elements share a face, in the whole mesh. They count through the ranks in turn."""

from typing import Any

import numpy as np

from ..._jit import jit_without_allocation
from ..._locks import imported
from ..._mesh.grid import Grid
from ..._mesh.ranks import gathered
from ..._types import Array, Indices


class Graph:
    """Making one is collective."""

    def __init__(self, grid: Grid) -> None:
        self.comm = grid.comm
        topology = grid.topology
        counts = gathered(self.comm, int(topology.element_starts[-1]))
        rank = self.comm.rank if grid.halo else 0
        self.own = slice(sum(counts[:rank]), sum(counts[: rank + 1]))
        """This rank's elements."""
        owners = self.own.start + topology.owners(np.arange(len(topology.neighbours)))[0]
        across = np.where(topology.neighbours >= 0, self.own.start + topology.neighbours, owners)
        if grid.halo:
            across[grid.halo.faces] = grid.halo.start(owners[grid.halo.faces]).finish()
        rows, columns = (self.everyones(np.r_[axis, owners]) for axis in (owners, across))
        links = np.ones(len(rows), bool), (rows, columns)
        self.near = imported("scipy.sparse").csr_matrix(links, shape=(sum(counts),) * 2)

    def everyones(self, values: Array) -> Array:
        """Collective. Those of one rank after another."""
        return values if self.comm is None else np.concatenate(gathered(self.comm, values))

    def within(self, nfaces: int) -> Any:
        """A sparse matrix: for each of this rank's elements, all within so many faces."""
        reached = self.near[self.own]
        for _ in range(nfaces - 1):
            reached = reached @ self.near
        return reached

    def pairs(self, nfaces: int, beyond: int = 0) -> tuple[Indices, Indices]:
        """The entries of `within` as rows and columns, by rows.

        It can leave out those that are nearer.
        """
        reached = self.within(nfaces)
        reached = (reached != self.within(beyond) if beyond else reached).tocoo()
        return self.own.start + reached.row.astype(np.intp), reached.col.astype(np.intp)

    def colours(self, nfaces: int, order: Indices) -> Indices:
        """Elements of one colour are more than so many faces apart."""
        firsts, others = self.near.indptr, self.near.indices
        colours, *work = np.full((4, len(order) + 1), -1, np.intp)
        _colour(firsts.astype(np.intp), others.astype(np.intp), nfaces, order, colours, *work)
        return colours[:-1]


def narrowing_order(near: Any) -> Indices:
    """Reverse Cuthill–McKee, which keeps neighbours close together."""
    if not near.shape[0]:
        return np.empty(0, np.intp)
    return imported("scipy.sparse.csgraph").reverse_cuthill_mckee(near, True).astype(np.intp)


@jit_without_allocation
def _colour(
    firsts: Indices, others: Indices, nfaces: int, order: Indices, colours: Indices,
    taken_by: Indices, seen_by: Indices, queue: Indices,
) -> None:  # fmt: skip
    """Greedily, with a search in breadth from each element. The last four arrays begin as -1."""
    for element in order:
        queue[0] = element
        first, stop = 0, 1
        for _ in range(nfaces):
            end = stop
            for place in range(first, end):
                for p in range(firsts[queue[place]], firsts[queue[place] + 1]):
                    other = others[p]
                    if seen_by[other] != element:
                        seen_by[other] = taken_by[colours[other]] = element
                        queue[stop] = other
                        stop += 1
            first = end
        colour = 0
        while taken_by[colour] == element:
            colour += 1
        colours[element] = colour
