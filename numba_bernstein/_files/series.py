"""ParaView's ``.pvd``: a list of files with their times, which is valid at every moment."""

import itertools
import re
from collections.abc import Callable, Container, Iterable, Iterator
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
    spare: tuple[str, ...] = ()
    """The files whose entries this process has dropped. Any other may be another series'."""


_written: dict[Path, _Listing] = {}
"""The last few, which need no parsing as long as their files are unchanged."""


class Series:
    def __init__(self, path: Path) -> None:
        self._path = path
        content = path.read_bytes() if path.exists() else b""
        # A series that has been renamed goes on as it would have.
        near = [listing for other, listing in list(_written.items()) if other.parent == path.parent]
        candidates = filter(None, [_written.get(path), *near])
        known = next((own for own in candidates if content == f"{own.text}\n".encode()), None)
        self._is_known = known is not None
        self._listing = known or self._parsed(content)
        self._may_fall = False

    def make_room(self, time: float, files_of: Callable[[str], list[str]]) -> str:
        """Drop the entries that this one supersedes, and give the stem of its files.

        A run that restarts supersedes all from its time on. Where the times fall, as in a run
        backwards, an entry supersedes only that of its own time.
        """
        text, times, files, may_fall, spare = self._listing
        # A series that spans next to nothing of its time keeps its entries apart all the same.
        slack = min(_ROUNDING * abs(time), 1e-6 * abs(time - times[0])) if times else 0
        has_fallen = len(times) > 1 and all(a > b for a, b in itertools.pairwise(times))
        falls = has_fallen or (may_fall and time < times[-1] - slack)
        last = time + slack if falls else float("inf")
        fell_last = len(times) > 1 and times[-1] < times[-2]
        self._may_fall = not times or max(times) >= time - slack or not self._is_known or fell_last
        if dropped := {k for k, own in enumerate(times) if time - slack <= own <= last}:
            if foreign := [files[k] for k in sorted(dropped) if not self._is_ours(files[k])]:
                raise ValueError(
                    f"{self._path} lists {foreign[0]!r}, which is not a frame of ours, and a frame "
                    f"at the time {time} would drop it: move the series, or choose another name"
                )
            spare = (*(files[k] for k in sorted(dropped)), *spare)
            self._save(self._parsed(text.encode(), dropped)._replace(spare=spare))
        return self._free_stem(files_of)

    def _free_stem(self, files_of: Callable[[str], list[str]]) -> str:
        taken, spare = self._listing.files, self._listing.spare
        start = max([len(taken), *self._numbers(taken[-1:])])
        for number in itertools.chain(self._numbers(spare), itertools.count(start)):
            names = files_of(stem := f"{self._path.stem}_{number:04}")
            exists = any((self._path.parent / name).exists() for name in names)
            may_write = not exists or (names[0] in spare and all(map(self._is_free, names)))
            if may_write and names[0] not in taken:
                break
        return stem

    def _numbers(self, names: Iterable[str]) -> Iterator[int]:
        """Those of the files that are named as this series names its frames."""
        pattern = re.compile(rf"{re.escape(self._path.stem)}_(\d{{4,}})\.p?vtu")
        return (int(found[1]) for found in map(pattern.fullmatch, names) if found)

    def add(self, time: float, name: str) -> None:
        text, times, files, _, spare = self._listing
        entry = ElementTree.Element("DataSet", timestep=repr(time), part="0", file=name)
        head, _, tail = text.rpartition(_END)
        text = f"{head}    {ElementTree.tostring(entry, 'unicode')}\n{_END}{tail}"
        spare = tuple(other for other in spare if other != name)
        self._save(_Listing(text, [*times, time], [*files, name], self._may_fall, spare))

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
        return bool(list(self._numbers([name])))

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
