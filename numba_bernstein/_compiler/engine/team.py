"""Threads that share passes of some tens of microseconds, which is as long as it takes to wake one.

So the helpers wait in compiled code, without the GIL, and go back to the pool only after a pause.
Each thread has a range of tiles of its own, which stays in its cache from pass to pass. It takes
that in pieces that halve, and then takes what is left of the others' ranges.

A thread that loses its core holds up all others. So the team measures what it gains, and shrinks
where that is less than nothing.
"""

import functools
import math
import os
import struct
import threading
import time
from collections.abc import Callable

import numba

from ..._jit import jit_without_allocation, subroutine
from .. import tuning
from ..vector import intrinsics
from ..vector.frames import COUPLED_FRAME
from ..vector.intrinsics import add_to_word, pause, quotient, read_word, write_word
from . import threads
from .packing import aligned

_PIECES = 6
_LINE = 128
"""Bytes between words that different threads write: processors fetch cache lines in pairs."""

# The places on the board, in bytes. The job's frame follows the ranges, and then the pieces' own.
_EPOCH, _DONE, _TAKEN, _JOB, _RANGES = range(0, 5 * _LINE, _LINE)
_FUNCTION, _NTILES, _NRANGES, _NRESULTS, _DATA_STRIDE, _ROWS_STRIDE, _FRAME, _LENGTH = range(
    _JOB, _JOB + 64, 8
)
_IS_DISMISSED = _EPOCH + 8
_IS_THERE = _LINE // 2
"""After a range's cursor: whether its helper has been called, and has not left."""
_DATA, _ROWS, _RESULTS = (8 * COUPLED_FRAME.index(name) for name in ("data", "rows", "reductions"))
_WORDS, _WORD = struct.Struct("8q"), struct.Struct("q")


@subroutine
def _frame_of(board: int, piece: int) -> int:
    """Each piece has a copy of the frame, which its reductions and its status follow."""
    size = read_word(board + _LENGTH) + 8 * read_word(board + _NRESULTS) + _LINE & -_LINE
    return read_word(board + _FRAME) + size * (piece + 1)


@subroutine
def _work(board: int, own: int) -> int:
    """Takes pieces until none is left, and gives the number of their tiles.

    A job cannot end before a piece that is claimed, so it is read only after the claim.
    """
    taken, count = 0, read_word(board + _NRANGES)
    for k in range(own, own + count if own < count else own):
        index = k - count if k >= count else k
        cursor = board + _RANGES + _LINE * index
        while read_word(cursor) < _PIECES:
            piece = add_to_word(cursor, 1)
            if piece >= _PIECES:
                break
            ntiles, nranges = read_word(board + _NTILES), read_word(board + _NRANGES)
            end = quotient(ntiles * (index + 1), nranges)
            length = end - quotient(ntiles * index, nranges)
            first = end - (length >> piece)
            stop = end - (length >> piece + 1 if piece < _PIECES - 1 else 0)
            frame = _frame_of(board, _PIECES * index + piece)
            results = frame + read_word(board + _LENGTH)
            intrinsics.move_bytes(frame, read_word(board + _FRAME), results - frame)
            add_to_word(frame + _DATA, first * read_word(board + _DATA_STRIDE))
            add_to_word(frame + _ROWS, first * read_word(board + _ROWS_STRIDE))
            write_word(frame + _RESULTS, results)
            status = 0
            if stop > first:
                status = intrinsics.call_tiles(read_word(board + _FUNCTION), stop - first, frame)
            else:
                intrinsics.clear_bytes(results, 8 * read_word(board + _NRESULTS))
            write_word(results + 8 * read_word(board + _NRESULTS), status)
            taken += stop - first
            add_to_word(board + _DONE, 1)
    return taken


@jit_without_allocation
def _attend(board: int, own: int) -> int:
    """The leader, whose range is 0, runs one job. A helper serves until there is a pause.

    They are one function, so that `_work` is compiled once.
    """
    npieces = _PIECES * read_word(board + _NRANGES)
    if not own:
        write_word(board + _DONE, 0)
        for index in range(read_word(board + _NRANGES)):
            write_word(board + _RANGES + _LINE * index, 0)
        write_word(board + _EPOCH, read_word(board + _EPOCH) + 1)
    seen, idle, taken = 0, 0, 0
    while idle < tuning.TEAM_PATIENCE and not (own and read_word(board + _IS_DISMISSED)):
        if read_word(board + _EPOCH) != seen:
            seen, idle = read_word(board + _EPOCH), 0
            taken = _work(board, own)
            if not own:
                break
        idle += 1
        pause()
    if own:
        write_word(board + _RANGES + _LINE * own + _IS_THERE, 0)
        return 0
    while read_word(board + _DONE) < npieces:
        pause()
    write_word(board + _TAKEN, taken)
    results, count = read_word(read_word(board + _FRAME) + _RESULTS), read_word(board + _NRESULTS)
    status = 0
    for piece in range(npieces):
        found = _frame_of(board, piece) + read_word(board + _LENGTH)
        status |= read_word(found + 8 * count)
        for k in range(0, 8 * count, 8):  # none is negative, so they compare as integers do
            if not piece or read_word(found + k) > read_word(results + k):
                write_word(results + k, read_word(found + k))
    return status


def _serve(board: memoryview, address: int, own: int) -> None:
    """It holds the board, which the team may meanwhile replace by a larger one."""
    _attend(address, own)


class Job:
    """A tile function on all tiles of a block."""

    def __init__(self, address: int, ntiles: int, nresults: int, strides: tuple[int, int]) -> None:
        """``strides`` are those of the data and of the rows, from tile to tile."""
        self.address, self.ntiles, self.nresults, self.strides = address, ntiles, nresults, strides
        self.seconds = math.inf
        """What it takes on one thread, as far as the team can tell."""


class Team:
    """One job runs at a time. A caller that finds the team at work must do its own alone."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._size = os.cpu_count() or 1
        self._frame = _RANGES + _LINE * self._size
        self._board = memoryview(b"")
        self._address = 0
        self._credit = 0.0
        """The seconds that it has gained of late."""
        self.most = 1
        """Threads that are worth taking now."""
        self._rest = tuning.TEAM_FIRST_REST
        """The seconds of work after which more are tried."""

    def run(self, job: Job, frame: bytes, count: int) -> int | None:
        """Its status; or None if the caller must run it alone, and then tell how long that took."""
        count = min(count, self.most)
        if count == 1 or not self._lock.acquire(blocking=False):
            return None
        try:
            board = self._board_for((len(frame) + 8 * job.nresults + _LINE) * (_PIECES * count + 1))
            start = self._address + self._frame
            _WORDS.pack_into(
                board,
                _JOB,
                job.address,
                job.ntiles,
                count,
                job.nresults,
                *job.strides,
                start,
                len(frame),
            )
            board[self._frame : self._frame + len(frame)] = frame
            began = time.perf_counter()
            self._call_helpers(count)
            status = _attend(self._address, 0)
            seconds = time.perf_counter() - began
            # A stall makes this too long, so it is slow to rise.
            alone = seconds * job.ntiles / max(_WORD.unpack_from(board, _TAKEN)[0], 1)
            job.seconds = min(alone, 1.02 * job.seconds)
            self._judge(job.seconds - seconds, count)
            self.has_worked(seconds)
            return status
        finally:
            self._lock.release()

    def has_worked(self, seconds: float) -> None:
        self._rest -= seconds
        if self._rest < 0 and self.most < self._size:
            self.most = min(2 * self.most, self._size)

    def dismiss(self) -> None:
        """The helpers go back to the pool, which has other work for them."""
        if self._address:
            self._board[_IS_DISMISSED] = 1

    def _judge(self, gained: float, count: int) -> None:
        """A gain counts half, since it may be another process's loss."""
        self._credit = min(self._credit + min(gained, gained / 2), max(tuning.TEAM_CREDIT, gained))
        if self._credit < 0:
            self.most = count // 2
            self._rest, self._credit = -self._credit / tuning.TEAM_LOSS, 0.0

    def _call_helpers(self, count: int) -> None:
        board = self._board
        if board[_IS_DISMISSED]:
            board[_IS_DISMISSED] = 0
        for own in range(1, count):
            if not board[is_there := _RANGES + _LINE * own + _IS_THERE]:
                board[is_there] = 1
                threads.submit(functools.partial(_serve, board, self._address, own))

    def _board_for(self, nbytes: int) -> memoryview:
        if self._frame + nbytes > len(self._board):
            self.dismiss()
            words = aligned(((self._frame + 2 * nbytes) // 8,))
            words[:] = 0
            self._board, self._address = words.data.cast("B"), words.ctypes.data
            for index in range(self._size):
                self._board[_RANGES + _LINE * index] = _PIECES
            _attend.compile((numba.int64, numba.int64))  # or that would count as a stall
        return self._board


@functools.cache
def team() -> Team:
    """That of this process."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=team.cache_clear)
    return Team()


def share(task: Callable[[int], object], count: int, workers: int) -> None:
    """As `threads.share`, between the team's jobs: on as many threads as it finds worth taking."""
    if (workers := min(workers, count)) > 1:
        team().dismiss()
    threads.share(task, count, max(min(workers, team().most), 1))


def parts_of(size: int) -> int:
    """Into which to divide work on so many numbers. It does not depend on the threads."""
    return min(max(size // tuning.PART, 1), tuning.MOST_PARTS)
