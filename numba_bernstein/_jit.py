"""``njit`` with a disk cache that many processes can share.

Numba's own cache numbers its files through an unlocked index, so processes that compile
at once can swap each other's code. It also misses edits to callees, trusts damaged files
and raises at import where nothing is writable. Here a file's name is a digest of all that
determines its code, and a file that cannot be read or written is simply a miss.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import register_jitable

_DIGEST_BYTES = hashlib.sha256().digest_size
# fastmath is spelled out, or it would be inherited from the user's calling function.
_OPTIONS = {"fastmath": False, "error_model": "numpy"}


def jit_enabled() -> bool:
    return not numba.config.DISABLE_JIT


def jit(function: Callable[..., Any], specialisation: str = "", allocates: bool = True) -> Any:
    """Compile ``function`` on first use. A closure must name its ``specialisation``.

    A function that ``allocates`` nothing is spared the reference counts of its arrays.
    """
    if specialisation:
        # The name keeps both the cache files and the linker's symbols apart.
        function.__qualname__ = f"{function.__name__}_{specialisation}"
    dispatcher = numba.njit(function, nogil=True, _nrt=allocates, **_OPTIONS)
    if jit_enabled():
        dispatcher._cache = _DiskCache(function)
    return dispatcher


jit_without_allocation = functools.partial(jit, allocates=False)

subroutine = register_jitable(_nrt=False, **_OPTIONS)
"""For helpers that allocate nothing and have only compiled callers: they compile faster."""


def _digest_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        with contextlib.suppress(OSError):  # such as an editor's dangling lock link
            digest.update(path.read_bytes())
    return digest.hexdigest()


# Taken at import: a process that outlives an upgrade must not file old code under the new name.
_SOURCE_DIGEST = _digest_sources()


class _DiskCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _serialiser(self) -> Any:
        """Numba's choice of directory and format, or None if no directory is writable."""
        if not Path(__file__).is_file():  # zipped or frozen: no sources to take a digest of
            return None
        try:
            return caching.CompileResultCacheImpl(self._function)
        except RuntimeError:
            return None

    def _path(self, argument_types: Any, codegen: Any) -> Path:
        key = (
            _SOURCE_DIGEST,
            self._function.__module__,
            self._function.__qualname__,
            [str(argument) for argument in argument_types],
            codegen.magic_tuple(),
            (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            (int(numba.config.OPT), numba.config.BOUNDSCHECK),
        )
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        directory = Path(self._serialiser.locator.get_cache_path())
        return directory / f"{self._function.__name__}-{digest}.nbb"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._serialiser is None:
            return None
        path = self._path(_argument_types(sig), target_context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if checksum != _checksum(path, payload):
            return None
        target_context.refresh()
        return self._serialiser.rebuild(target_context, pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._serialiser is None or cres.library.has_dynamic_globals:
            return
        path = self._path(_argument_types(sig), cres.codegen)
        payload = serialize.dumps(self._serialiser.reduce(cres))
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(_checksum(path, payload) + payload)
            os.replace(draft, path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


def _argument_types(signature: Any) -> Any:
    return numba.core.sigutils.normalize_signature(signature)[0]


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
