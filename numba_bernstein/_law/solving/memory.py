"""Whether a solve fits the memory that is free."""

import contextlib
import platform
from pathlib import Path
from typing import Any

from ..._locks import imported
from ..._mesh.ranks import gathered

_CONTAINER = Path("/sys/fs/cgroup")
_ITS_FILES = [
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
]
"""For each version of Linux's control groups: the limit's file, and where it says what is in use.
"""


def available() -> int:
    """The bytes that are free. psutil does not know of a container's limit."""
    free = imported("psutil").virtual_memory().available
    for limit, statistics, key in _ITS_FILES:
        with contextlib.suppress(OSError, ValueError):  # there is none, or it is "max"
            words = (_CONTAINER / statistics).read_text("ascii").split()
            free = min(
                free,
                int((_CONTAINER / limit).read_text("ascii")) - int(words[words.index(key) + 1]),
            )
    return free


def check_fits(comm: Any, nbytes: float) -> None:
    """Collective. The ranks of one machine share its memory."""
    needs: dict[str, float] = {}
    everyones = gathered(comm, (platform.node(), nbytes, available()))
    for machine, need, _ in everyones:
        needs[machine] = needs.get(machine, 0) + need
    for machine, _, free in everyones:
        if needs[machine] > free:
            raise MemoryError(
                f"the blocks of the derivative need {needs[machine] / 1e9:.3g} GB, and "
                f"{free / 1e9:.3g} GB are free. Lower the degree, or divide the mesh among more "
                "machines"
            )
