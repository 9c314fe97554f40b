"""ParaView's ``.pvd``: a list of files with their times, which is valid at every moment."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

from .drafts import Draft

XML = '<?xml version="1.0" encoding="UTF-8"?>'
MARK = "<!-- An entry of a series, which a later run may write again. -->"
"""No other file is overwritten to make room."""


class Series:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._root = ElementTree.fromstring(
            '<VTKFile type="Collection" version="0.1"><Collection/></VTKFile>'
        )
        try:
            if path.exists() and (content := path.read_bytes()).strip():
                self._root = ElementTree.fromstring(content)
            (self._entries,) = self._root.findall("Collection")
            self._times = [float(entry.get("timestep", "0")) for entry in self._entries]
        except (ElementTree.ParseError, ValueError):
            raise ValueError(
                f"{path} exists, but is no series: move it, or choose another name"
            ) from None

    def make_room(self, time: float, suffix: str) -> str:
        """Drop the entries from this time on, and give the name of the next file."""
        kept = [entry for entry, t in zip(self._entries, self._times, strict=True) if t < time]
        if len(kept) < len(self._entries):
            self._entries[:] = kept
            self._save()
        taken = {entry.get("file") for entry in kept}
        names = (f"{self._path.stem}_{k:04}{suffix}" for k in itertools.count(len(kept)))
        return next(name for name in names if name not in taken and self._is_free(name))

    def add(self, time: float, name: str) -> None:
        ElementTree.SubElement(self._entries, "DataSet", timestep=repr(time), part="0", file=name)
        self._save()

    def _is_free(self, name: str) -> bool:
        try:
            with self._path.with_name(name).open("rb") as file:
                return MARK.encode() in file.read(200)
        except FileNotFoundError:
            return True

    def _save(self) -> None:
        ElementTree.indent(self._root)
        with Draft(self._path, [XML, ElementTree.tostring(self._root, "unicode")]) as draft:
            draft.publish()
