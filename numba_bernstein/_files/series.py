"""ParaView's ``.pvd``: a list of files with their times, which is valid at every moment."""

import itertools
import re
from collections.abc import Callable, Container
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from .drafts import Draft

XML = '<?xml version="1.0" encoding="UTF-8"?>'
MARK = "<!-- An entry of a series, which a later run may write again. -->"
"""No other file is overwritten to make room."""
_EMPTY = b'<VTKFile type="Collection" version="0.1"><Collection/></VTKFile>'
_END = "  </Collection>"
_ROUNDING = 1e-11
"""Of a time, by which a sum of many steps may miss it."""


class _Listing(NamedTuple):
    text: str
    times: list[float]
    files: list[str]
    may_fall: bool = False
    """Whether this process wrote the last entry, and not as the next in a rising run."""


_written: dict[Path, _Listing] = {}
"""The last few, which need no parsing as long as their files are unchanged."""


class Series:
    def __init__(self, path: Path) -> None:
        self._path = path
        content = path.read_bytes() if path.exists() else b""
        known = _written.get(path)
        self._is_known = known and content == f"{known.text}\n".encode()
        self._listing = known if known and self._is_known else self._parsed(content)
        self._may_fall = False

    def make_room(self, time: float, files_of: Callable[[str], list[str]]) -> str:
        """Drop the entries that this one supersedes, and give the stem of its files.

        A run that restarts supersedes all from its time on. Where the times fall, as in a run
        backwards, an entry supersedes only that of its own time.
        """
        text, times, files, may_fall = self._listing
        # A series that spans next to nothing of its time keeps its entries apart all the same.
        slack = min(_ROUNDING * abs(time), 1e-6 * abs(time - times[0])) if times else 0
        has_fallen = len(times) > 1 and all(a > b for a, b in itertools.pairwise(times))
        falls = has_fallen or (may_fall and time < times[-1] - slack)
        last = time + slack if falls else float("inf")
        self._may_fall = not times or max(times) >= time - slack or not self._is_known
        if dropped := {k for k, own in enumerate(times) if time - slack <= own <= last}:
            if foreign := [files[k] for k in sorted(dropped) if not self._is_ours(files[k])]:
                raise ValueError(
                    f"{self._path} lists {foreign[0]!r}, which is not a frame of ours, and a frame "
                    f"at the time {time} would drop it: move the series, or choose another name"
                )
            self._save(self._parsed(text.encode(), dropped))
        taken = self._listing.files
        stems = (f"{self._path.stem}_{k:04}" for k in itertools.count(len(taken)))
        return next(
            stem
            for stem in stems
            if all(name not in taken and self._is_free(name) for name in files_of(stem))
        )

    def add(self, time: float, name: str) -> None:
        text, times, files, _ = self._listing
        entry = ElementTree.Element("DataSet", timestep=repr(time), part="0", file=name)
        head, _, tail = text.rpartition(_END)
        text = f"{head}    {ElementTree.tostring(entry, 'unicode')}\n{_END}{tail}"
        self._save(_Listing(text, [*times, time], [*files, name], self._may_fall))

    def _parsed(self, content: bytes, dropped: Container[int] = ()) -> _Listing:
        try:
            root = ElementTree.fromstring(content if content.strip() else _EMPTY)
            (entries,) = root.findall("Collection")
            entries[:] = [entry for k, entry in enumerate(entries) if k not in dropped]
            times = [float(entry.get("timestep", "0")) for entry in entries]
        except (ElementTree.ParseError, ValueError):
            raise ValueError(
                f"{self._path} exists, but is no series: move it, or choose another name"
            ) from None
        ElementTree.indent(root)
        entries.text = entries.text if len(entries) else "\n  "
        return _Listing(
            f"{XML}\n{ElementTree.tostring(root, 'unicode')}",
            times,
            [entry.get("file", "") for entry in entries],
        )

    def _is_ours(self, name: str) -> bool:
        """A frame that has been deleted is known by its name."""
        if (self._path.parent / name).is_file():
            return self._is_free(name)
        return bool(re.fullmatch(rf"{re.escape(self._path.stem)}_\d{{4,}}\.p?vtu", name))

    def _is_free(self, name: str) -> bool:
        try:
            with (self._path.parent / name).open("rb") as file:
                return MARK.encode() in file.read(200)
        except FileNotFoundError:
            return True

    def _save(self, listing: _Listing) -> None:
        with Draft(self._path, [listing.text]) as draft:
            draft.publish()
        if len(_written) > 16:
            _written.clear()
        self._listing = _written[self._path] = listing
