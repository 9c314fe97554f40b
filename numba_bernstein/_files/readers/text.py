"""Text in UTF-8, with any line ends, and the numbers in it."""

import re

import numpy as np

from ..._types import Floats

NOT_UTF_8 = "is not in UTF-8: save the file in that encoding, with an editor or with iconv"
_FORTRAN = str.maketrans("Dd", "ee")


def decoded(content: bytes) -> str:
    """Bytes that are not UTF-8 do no harm in a comment. `check_name` refuses them in a name."""
    return content.decode("utf-8-sig", "surrogateescape")


def check_name(name: str) -> None:
    if re.search("[\udc80-\udcff]", name):
        raise ValueError(f"the name {name.encode(errors='surrogateescape')!r} {NOT_UTF_8}")


def lines_of(content: bytes) -> list[str]:
    """Stripped, and without the blank ones."""
    if b"\0" in content:
        raise ValueError(f"it holds zero bytes, so it is damaged, or its text {NOT_UTF_8}")
    lines = re.split("[\r\n]+", decoded(content).rstrip("\x1a"))
    return [stripped for line in lines if (stripped := line.strip())]


def is_open_ended(content: bytes) -> bool:
    """Whether it ends in a digit, so that its last number may have been cut."""
    return content[-1:].isdigit()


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
