"""What lies across each face: the neighbour's numbers there, in the order of one's own."""

from typing import NamedTuple

import numpy as np

from .._compiler.engine import threads
from .._compiler.engine.gather import Adjacency, gather, taken
from .._math.cells import boundary
from .._math.cells.space import Space
from .._types import Array, Floats, Indices
from .ranks import Halo, Transfer
from .topology import BOUNDARY, MOST_FACES, REMOTE, Topology, places_of

_GENERIC = np.sqrt([2.0, 3.0, 5.0, 7.0])
"""A combination of corner weights that tells any two points of a face apart."""


class Sites(NamedTuple):
    """Where some of an element's ``size`` numbers lie on its faces."""

    size: int
    indices: list[Indices]
    weights: list[Floats]
    """For each site of a face, the combination of the face's corners at which it lies."""


def coefficient_sites(space: Space) -> Sites:
    faces = boundary.faces(space)
    return Sites(space.ndofs, [f.dofs for f in faces], [f.corner_weights() for f in faces])


def trace_sites(space: Space) -> Sites:
    """The sites of the coefficients of all faces, one face after another."""
    sites = coefficient_sites(space)
    ends = np.cumsum([len(indices) for indices in sites.indices])
    return Sites(int(ends[-1]), np.split(np.arange(ends[-1]), ends[:-1]), sites.weights)


def point_sites(rules: boundary.FaceRules) -> Sites:
    """The sites of the points of all faces, one face after another."""
    indices = np.split(np.arange(sum(rules.sizes)), np.cumsum(rules.sizes)[:-1])
    return Sites(sum(rules.sizes), indices, rules.corner_weights())


class Traces:
    """Tables for `gather`. Its *rows* are the elements of all cells, and then the halo's faces."""

    def __init__(
        self, topology: Topology, sites: dict[str, Sites], halo: Halo | None = None
    ) -> None:
        self.topology, self.sites, self.halo = topology, sites, halo
        self.row_starts = topology.element_starts
        self.halo_width = max(len(part) for own in sites.values() for part in own.indices)
        self._sent: tuple[tuple[int, ...], list[tuple[str, Indices, Indices]]] = (), []
        rows = topology.neighbours.copy()
        if halo:
            rows[halo.faces] = self.row_starts[-1] + np.arange(len(halo.faces))
        remote = (topology.neighbours == REMOTE).astype(np.int32)
        meetings = (2 * topology.facing.astype(np.int32) + remote) * 256 + topology.turns
        meetings[topology.neighbours == BOUNDARY] = -1
        self.adjacency: dict[str, Adjacency] = {}
        self.sources: dict[str, Indices] = {}
        """For each code, the number of the neighbour's cell. The halo comes after the cells."""
        for index, (cell, across) in enumerate(topology.by_cell(rows).items()):
            self._tabulate(index, cell, across, topology.by_cell(meetings)[cell])

    def _tabulate(self, index: int, cell: str, across: Indices, meetings: Array) -> None:
        own, all_sites = self.sites[cell], list(self.sites.values())
        elements, nfaces = self.row_starts[index] + np.arange(len(across)), len(own.indices)
        # A key stands for one's own face, and for its meeting: the neighbour's kind of face,
        # whether that is on another rank, and the turn. The codes number the keys that occur.
        keys = (meetings + 1) * nfaces + np.arange(nfaces, dtype=np.int32)
        present = np.bincount(keys.ravel(), minlength=nfaces) > 0
        present[:nfaces] = True  # the boundary faces, whose codes are the numbers of the faces
        rows, sources = list(own.indices), [index] * nfaces
        for key in np.flatnonzero(present)[nfaces:].tolist():
            meeting, face = divmod(key - nfaces, nfaces)
            (kind, remote), turn = divmod(meeting >> 8, 2), meeting & 255
            other, facing = all_sites[kind // MOST_FACES], kind % MOST_FACES
            order = _order(own.weights[face], other.weights[facing], turn)
            if order is None:
                element = int(np.argmax(keys[:, face] == key))
                raise ValueError(
                    f"elements {elements[element]} and {across[element, face]} share a face whose "
                    "coefficients cannot be matched, as the degrees along it differ"
                )
            rows.append(order if remote else other.indices[facing][order])
            sources.append(len(all_sites) if remote else kind // MOST_FACES)
        table = np.zeros((len(rows), max(map(len, rows))), np.uint32)
        for code, row in enumerate(rows):
            table[code, : len(row)] = row
        self.sources[cell] = np.array(sources)
        self.adjacency[cell] = Adjacency(
            np.where(across == BOUNDARY, elements[:, None], across).astype(np.uint32),
            (np.cumsum(present) - 1).astype(np.uint16)[keys],
            table,
            np.cumsum([0, *map(len, own.indices)], dtype=np.uint32),
        )

    def send(self, field: dict[str, Array]) -> Transfer:
        """Start to exchange the shared faces of ``(elements, fields, size)``."""
        assert self.halo
        sample = next(iter(field.values()))
        outgoing = np.empty((len(self.halo.faces), sample.shape[1], self.halo_width), sample.dtype)
        if outgoing.shape != self._sent[0]:
            self._sent = outgoing.shape, self._places_sent(self.halo, sample.shape[1])
        for cell, rows, places in self._sent[1]:
            outgoing[rows] = field[cell].take(places)
        return self.halo.start(outgoing)

    def _places_sent(self, halo: Halo, nfields: int) -> list[tuple[str, Indices, Indices]]:
        """For each kind of face: its cell, its rows in the halo, and their places in a field."""
        parts = []
        for cell, face, rows, elements in self.topology.by_kind(halo.faces):
            own = self.sites[cell]
            starts = own.size * (nfields * elements[:, None].astype(np.intp) + np.arange(nfields))
            indices = np.resize(own.indices[face], self.halo_width)
            parts.append((cell, rows, starts[..., None] + indices))
        return parts

    def outer(
        self, field: dict[str, Array], out: dict[str, Array] | None = None, workers: int = 1
    ) -> dict[str, Array]:
        """The neighbours' traces, from ``(elements, fields, size)`` by cell, which ``out`` must be
        clear of.
        """
        parts = list(field.values()) + ([self.send(field).finish()] if self.halo else [])
        source = parts[0]
        if len(parts) > 1:
            shape = sum(map(len, parts)), source.shape[1], max(part.shape[2] for part in parts)
            source = np.empty(shape, source.dtype)
            for start, part in zip(self.row_starts, parts, strict=False):
                source[start : start + len(part), :, : part.shape[2]] = part
        if out is None:  # a call that sets something up would not repay compiling
            return {cell: taken(source, tables) for cell, tables in self.adjacency.items()}

        def run_share(index: int) -> None:
            for cell, rows in out.items():
                first, stop = (len(rows) * i // workers for i in (index, index + 1))
                gather(source, rows[first:stop], first, *self.adjacency[cell])

        threads.share(run_share, workers)
        return out


def _order(mine: Floats, theirs: Floats, turn: int) -> Indices | None:
    """The place among their sites of each of one's own, if they are the same."""
    if mine.shape != theirs.shape:
        return None
    theirs = theirs[:, places_of(turn, mine.shape[1])]
    my_order, their_order = (np.argsort(w @ _GENERIC[: w.shape[1]]) for w in (mine, theirs))
    if np.abs(mine[my_order] - theirs[their_order]).max() > 1e-9:
        return None
    return their_order[np.argsort(my_order)]
