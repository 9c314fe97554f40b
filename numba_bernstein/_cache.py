"""A disk cache of compiled code that many processes can share.

Numba's own cache numbers its files through an unlocked index, so processes that compile
at once can swap each other's code. It also misses edits to callees, trusts damaged files
and raises at import where nothing is writable. Here a file's name is a digest of all that
determines its code, and whatever goes wrong is a miss. That includes a change in the
private parts of Numba on which this module rests.
"""

import contextlib
import functools
import hashlib
import importlib.resources
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

MOST_BYTES = 2**28
"""The size of the directory from which the files longest unused are removed."""
_DIGEST_BYTES = hashlib.sha256().digest_size


def _digest_code() -> str:
    """Of the package's sources or, where it ships without them, its bytecode."""

    def contents(folder: Traversable) -> Iterator[bytes]:
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
            with contextlib.suppress(OSError):  # such as an editor's dangling lock link
                if entry.name.endswith((".py", ".pyc")):
                    yield entry.read_bytes()
                elif entry.is_dir() and entry.name != "__pycache__":
                    yield from contents(entry)

    code = b""
    with contextlib.suppress(Exception):
        code = b"".join(contents(importlib.resources.files(__name__.partition(".")[0])))
    # Frozen into an executable, the code cannot be read, so no two processes may share any.
    return hashlib.sha256(code).hexdigest() if code else uuid.uuid4().hex


CODE_DIGEST = _digest_code()
"""Taken at import: a process that outlives an upgrade must not file old code under the new name."""


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    with contextlib.suppress(AttributeError):
        dispatcher._cache = _DiskCache(function, dispatcher._cache)


@functools.cache
def _serialiser() -> Any:
    """Numba's choice of format and directory, or None if no directory is writable."""
    from numba.core import caching

    try:
        return caching.CompileResultCacheImpl(attach)  # any function here: one directory for all
    except RuntimeError:
        return None


class _DiskCache:
    def __init__(self, function: Callable[..., Any], null_cache: Any) -> None:
        self._function, self._null_cache = function, null_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._load(*arguments, **options)

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **options)

    def _key(self, signature: Any, codegen: Any) -> tuple[str, Any, Any]:
        arguments = numba.core.sigutils.normalize_signature(signature)[0]
        identity = self._function.__module__, self._function.__qualname__, list(map(str, arguments))
        return self._function.__name__, identity, codegen

    def _load(self, sig: Any, target_context: Any) -> Any:
        if stored := load(*self._key(sig, target_context.codegen())):
            target_context.refresh()
            return _serialiser().rebuild(target_context, stored)
        return None

    def _save(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:
            save(*self._key(sig, data.codegen), _serialiser().reduce(data))


def load(label: str, identity: Any, codegen: Any) -> Any:
    """What was saved for this processor under an ``identity`` with the same ``repr``, or None."""
    with contextlib.suppress(Exception):
        path = _path(label, identity, codegen)
        content = path.read_bytes()
        checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if checksum == _checksum(path, payload):
            with contextlib.suppress(OSError):
                os.utime(path)  # for `_prune`
            return pickle.loads(payload)
    return None


def save(label: str, identity: Any, codegen: Any, code: Any) -> None:
    with contextlib.suppress(Exception):
        path = _path(label, identity, codegen)
        payload = numba.core.serialize.dumps(code)
        draft = path.with_suffix(f".{uuid.uuid4().hex}.nbb")
        path.parent.mkdir(parents=True, exist_ok=True)  # it may have been deleted since the start
        try:
            draft.write_bytes(_checksum(path, payload) + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        _prune(path.parent)


def _path(label: str, identity: Any, codegen: Any) -> Path:
    if not Path(__file__).is_file():
        raise FileNotFoundError("a package that is zipped or frozen has no cache")
    key = (
        CODE_DIGEST,
        identity,
        codegen.magic_tuple(),
        (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
        (int(numba.config.OPT), numba.config.BOUNDSCHECK),
    )
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    return Path(_serialiser().locator.get_cache_path()) / f"{label}-{digest}.nbb"


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _prune(directory: Path) -> None:
    files = []
    for entry in os.scandir(directory):
        if entry.name.endswith(".nbb"):
            with contextlib.suppress(OSError):  # another process may be pruning too
                files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)
