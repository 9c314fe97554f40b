"""Which reader a file takes."""

import codecs
import io
import os
import re
import zlib
from pathlib import Path
from typing import Any

from ..._locks import imported
from ..._mesh.grid import Grid
from . import abaqus, exodus, msh, su2, through_meshio
from .text import NOT_UTF_8

MOST_UNPACKED = 2**30
"""Bytes. A small packed file can hold more than any memory."""
_PACKINGS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"}
_EXODUS = ".exo", ".e", ".g", ".gen", ".ex2"
_WIDE_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
_HEADLESS = ".ugrid", ".stl"
"""Binary files of these formats may begin with any bytes."""


def read(path: Any) -> Grid:
    path = Path(os.fsdecode(path))
    try:
        return _by_format(path, _content(path))
    except ValueError as error:
        raise ValueError(f"cannot read the mesh {path}: {error}") from None


def _by_format(path: Path, content: bytes) -> Grid:
    name = Path(path.name.lower().removesuffix(".gz").removesuffix(".xz"))
    if content.startswith(_WIDE_MARKS) and name.suffix not in _HEADLESS:
        raise ValueError(f"its text {NOT_UTF_8}")
    head = content[:4096].removeprefix(codecs.BOM_UTF8).lstrip()
    if not head and not content.strip():
        raise ValueError("it is empty")
    if re.match(rb"\$NOD\s", head):
        raise ValueError("it has version 1 of Gmsh's format: save it as 4.1 or 2.2")
    # Fluent uses Gmsh's suffix, for files of parentheses.
    if b"$MeshFormat" in head or (name.suffix == ".msh" and not head.startswith(b"(")):
        return msh.read(content)
    if name.suffix == ".su2":
        return su2.read(content)
    if name.suffix == ".inp":
        return abaqus.read(content, path.parent, _content)
    if name.suffix in _EXODUS:
        return exodus.read(content)
    return through_meshio.read(path, name, content)


def _content(path: Path) -> bytes:
    content = path.read_bytes()
    for magic, module in _PACKINGS.items():
        if content.startswith(magic):
            return _unpacked(imported(module), content)
    return content


def _unpacked(module: Any, packed: bytes) -> bytes:
    """It is measured first, so that a file beyond the limit takes no memory."""
    try:
        with module.open(io.BytesIO(packed)) as file:
            if file.seek(MOST_UNPACKED + 1) > MOST_UNPACKED:
                raise ValueError(
                    f"unpacked, it has more than {MOST_UNPACKED} bytes: unpack it first"
                )
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise ValueError(f"it cannot be unpacked, so it is truncated or damaged: {error}") from None
