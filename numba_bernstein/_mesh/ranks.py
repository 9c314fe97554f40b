"""What passes between MPI ranks: the traces on shared faces, sums, and errors."""

import contextlib
import contextvars
import functools
import hashlib
import operator
import pickle
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices

_TAG = 20_413
_running = contextvars.ContextVar("running", default="")
"""The collective call inside which this thread is."""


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
    """The slices of ``faces``, by the rank across them."""
    identity: int
    """A digest of the whole mesh."""

    def start(self, outgoing: Array) -> Transfer:
        """Starts to exchange an array with a row for each face."""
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


def summed(comm: Any, value: Any) -> Any:
    return value if comm is None else functools.reduce(operator.add, gathered(comm, value))


def greatest(comm: Any, values: list[float]) -> list[float]:
    """The greatest of each value over the ranks."""
    if comm is None or not values:
        return values
    result = np.empty(len(values))
    comm.Allreduce(np.array(values), result, _mpi().MAX)
    return result.tolist()


def is_first(comm: Any) -> bool:
    return comm is None or comm.rank == 0


def digest(value: Any) -> int:
    """A digest of the value's ``repr``, in 62 bits."""
    return int.from_bytes(hashlib.sha256(repr(value).encode()).digest()[:8]) >> 2


def private(comm: Any) -> Any:
    """A duplicate, so that our messages meet none of the user's.

    MPI has few of them. So all meshes share one, which also lets ranks that have taken different
    meshes meet and say so. It is freed once the user's communicator and those meshes are gone.
    """
    owned, key = _ownership()
    if comm.Get_attr(key) is None:
        comm.Set_attr(key, owned(comm.Dup()))
    return comm.Get_attr(key)


@functools.cache
def _ownership() -> tuple[type, int]:
    mpi = _mpi()

    class Owned(mpi.Intracomm):  # type: ignore[name-defined]
        def __del__(self) -> None:
            if not mpi.Is_finalized():
                self.Free()

    return Owned, mpi.Comm.Create_keyval()


def together(
    halo: Halo | None, call: str, law: int = 0
) -> contextlib.AbstractContextManager[dict[str, Any]]:
    """An error inside it on any rank is raised on all.

    It gives a dict for the values, by their description, on which all ranks must agree. Nothing
    inside may wait for another rank.
    """
    if halo is None:
        return contextlib.nullcontext({})
    return on_all_ranks(halo.comm, {"call": call, "mesh": halo.identity, "law": law})


@contextlib.contextmanager
def on_all_ranks(comm: Any, same: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if (outer := _running.get()) and comm.size > 1:
        raise ValueError(
            f"{same['call']} needs all ranks at once, so a function that {outer} calls cannot use "
            "it. Collect the field with mesh.gather, broadcast it, and use the whole mesh there"
        )
    own = None
    token = _running.set(same["call"])
    try:
        yield same
    except BaseException as error:  # sys.exit and Ctrl-C too, or the others would wait for ever
        own = error
    finally:
        _running.reset(token)
    check = digest(same)
    found = np.empty(3, np.int64)
    comm.Allreduce(np.array([own is not None, check, -check]), found, _mpi().MAX)
    if found[0]:
        errors = comm.allgather(own and _portable(own))
        rank, first = next((rank, error) for rank, error in enumerate(errors) if error is not None)
        first = own if own and rank == comm.rank else first
        first.add_note(f"It was raised on rank {rank}.")
        raise first
    if found[1] != -found[2]:
        raise _disagreement(comm.allgather({key: repr(value) for key, value in same.items()}))


def _mpi() -> Any:
    return sys.modules["mpi4py.MPI"]


def _disagreement(values: list[dict[str, str]]) -> ValueError:
    rank, key = next(
        (rank, key)
        for key in values[0] | {key: "" for own in values for key in own}
        for rank, own in enumerate(values)
        if own.get(key) != values[0].get(key)
    )
    shown = f"rank 0 has {values[0].get(key)} and rank {rank} has {values[rank].get(key)}"
    return ValueError(
        f"every rank must give the same {key}, but "
        + (f"rank {rank} has another" if key in ("mesh", "law") else shown)
    )


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
