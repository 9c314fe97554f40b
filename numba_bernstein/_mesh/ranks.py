"""What passes between MPI ranks: the traces on shared faces, sums, and errors."""

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices

_TAG = 20_413


class Transfer(NamedTuple):
    requests: list[Any]
    outgoing: Array
    incoming: Array

    def finish(self) -> Array:
        for request in self.requests:
            request.Wait()
        return self.incoming


@dataclass(frozen=True)
class Halo:
    """The faces that this rank shares, in an order on which both sides agree."""

    comm: Any
    faces: Indices
    ranges: dict[int, slice]
    """Of ``faces``, by the rank across them."""

    def start(self, outgoing: Array) -> Transfer:
        """With a row for each face."""
        incoming = np.empty_like(outgoing)
        requests = [
            post(array[rows].reshape(-1).view(np.uint8), rank, _TAG)
            for post, array in ((self.comm.Irecv, incoming), (self.comm.Isend, outgoing))
            for rank, rows in self.ranges.items()
        ]
        return Transfer(requests, outgoing, incoming)


def gathered(comm: Any, value: Any) -> list[Any]:
    """Each rank's value, in order, so that every rank reduces them to the same bits."""
    return [value] if comm is None else comm.allgather(value)


def check_same(comm: Any, value: Any, what: str) -> None:
    """Ranks that disagree on the size of a message would read numbers that were never sent."""
    first, *others = gathered(comm, value)
    for rank, other in enumerate(others, 1):
        if other != first:
            raise ValueError(
                f"every rank must give the same {what}, but rank 0 has {first} and rank {rank} "
                f"has {other}"
            )


def together(comm: Any) -> contextlib.AbstractContextManager[None]:
    """An error inside it on any rank is raised on all. Nothing inside may wait for another rank."""
    return contextlib.nullcontext() if comm is None else _together(comm)


@contextlib.contextmanager
def _together(comm: Any) -> Iterator[None]:
    own = None
    try:
        yield
    except Exception as error:
        own = error
    failures = np.zeros(1, np.intc)
    comm.Allreduce(np.array([own is not None], np.intc), failures)
    if failures[0]:
        errors = comm.allgather(own and _portable(own))
        rank, first = next((rank, error) for rank, error in enumerate(errors) if error is not None)
        first = own if own and rank == comm.rank else first
        first.add_note(f"It was raised on rank {rank}.")
        raise first


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
