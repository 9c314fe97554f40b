"""Text as people save it: in any encoding with a mark, and with any line ends."""

import codecs
import re

import numpy as np

from ..._types import Floats

_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORTRAN = str.maketrans("Dd", "ee")


def plain(content: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if that named another encoding."""
    for mark, encoding in _WIDE_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decoded(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:  # saved by a Windows program
        return content.decode("cp1252", "replace")


def lines_of(content: bytes) -> list[str]:
    """Stripped, and without the blank ones."""
    lines = re.split("[\r\n]+", decoded(plain(content)).rstrip("\x1a"))
    return [stripped for line in lines if (stripped := line.strip())]


def is_open_ended(content: bytes) -> bool:
    """Whether it ends in a digit, so that its last number may have been cut."""
    return plain(content)[-1:].isdigit()


def reals(words: list[str], where: str) -> Floats:
    try:
        return np.array([word.translate(_FORTRAN) for word in words], float)
    except ValueError as error:
        raise ValueError(f"{where} is damaged: {error}") from None


def integers(words: list[str], where: str) -> np.ndarray:
    try:
        return np.array(list(map(int, words)), np.int64)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{where} is damaged: expected an integer, but {error}") from None
