"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path


class Draft:
    """Written on entry, beside the file that a link leads to, and with that file's mode."""

    def __init__(self, path: Path, lines: Iterable[str]) -> None:
        self._path = path
        self._lines = lines
        self._target = Path(os.path.realpath(path))
        self._draft = self._target.with_name(f".{uuid.uuid4().hex}.tmp")

    def __enter__(self) -> "Draft":
        try:
            with self._naming(), self._draft.open("w", encoding="utf-8", newline="\n") as file:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(self._target, self._draft)
                file.writelines(f"{line}\n" for line in self._lines)
        except BaseException:
            self.__exit__()
            raise
        return self

    def publish(self) -> None:
        with self._naming():
            os.replace(self._draft, self._target)

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(OSError):
            self._draft.unlink()

    @contextlib.contextmanager
    def _naming(self) -> Iterator[None]:
        """An error names the user's file, and not the draft."""
        try:
            yield
        except OSError as error:
            raise type(error)(error.errno, error.strerror, str(self._path)) from None
