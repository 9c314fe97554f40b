"""The sections of an MSH file, and the numbers in one, whether they are text or binary."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._types import Array

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r?\n|\r|$)")


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _START.search(content, position):
        name = start[1].decode()
        if name.startswith("End"):
            raise ValueError(f"${name} ends a section that never began: the file is damaged")
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"the section ${name} has no end: the file is truncated or damaged")
        yield name, content[start.end() : end]
        position = end + 4 + len(name)
    if content[position:].lstrip().startswith(b"$"):
        raise ValueError("it ends in the name of a section: the file is truncated")


class Numbers:
    """Reads a section from its start. No count makes it allocate more than the section holds."""

    def __init__(self, name: str, body: bytes, types: dict[str, str] | None, real: bool) -> None:
        """``types`` has the dtypes of a binary file. Text is all integers, unless ``real``."""
        self._name, self._types, self._position = name, types, 0
        self._body: Any = body if types else self._parsed(body, float if real else np.int64)

    def damaged(self, cause: str) -> ValueError:
        return ValueError(f"the section ${self._name} is damaged: {cause}")

    def _parsed(self, body: bytes, dtype: Any) -> Array:
        if b"#" in body or b"//" in body:
            body = re.sub(rb"(#|//)[^\r\n]*", b"", body)
        if dtype is float and (b"D" in body or b"d" in body):  # Fortran's exponents
            body = body.translate(bytes.maketrans(b"Dd", b"ee"))
        try:
            with warnings.catch_warnings(action="error"):  # older NumPy only warns
                return np.zeros(0, dtype) if body.isspace() else np.fromstring(body, dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            number = rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?" if dtype is float else rb"[-+]?\d+"
            word = next((w for w in body.split() if not re.fullmatch(number, w)), b"")
            what = "a number" if dtype is float else "an integer"
            raise self.damaged(f"{word[:30].decode('latin-1')!r} is not {what}") from None

    def take(self, count: int, kind: str) -> Array:
        """Numbers of the ``kind`` "int", "size" or "double", or records of a dtype."""
        dtype = np.dtype(self._types.get(kind, kind)) if self._types else None
        stop = self._position + count * (dtype.itemsize if dtype else 1)
        if count < 0 or stop > len(self._body):
            raise self.damaged(f"it is too short for the count {count}")
        start, self._position = self._position, stop
        values = np.frombuffer(self._body, dtype, count, start) if dtype else self._body[start:stop]
        return self.integers(values) if kind in ("int", "size") else values

    def integers(self, values: Array) -> Array:
        if (
            values.dtype.kind == "f"
            and not ((np.abs(values) < 2**53) & (values == values.round())).all()
        ):
            raise self.damaged("it has a fraction where an integer belongs")
        return values.astype(np.int64, copy=False)

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def count(self) -> int:
        """The one that opens a section of version 2, which is text in binary files too."""
        if not self._types:
            return self.one("int")
        if not (line := re.match(rb"\s*(\d{1,18})[ \t\r]*\n", self._body)):
            raise self.damaged("it does not begin with a count")
        self._position = line.end()
        return int(line[1])

    def rest(self) -> Array:
        """As "int"."""
        return self.take((len(self._body) - self._position) // (4 if self._types else 1), "int")

    def finish(self) -> None:
        left = self._body[self._position :]
        if len(left.strip() if self._types else left):
            raise self.damaged("it holds more than its counts say")
