"""The syntax of Abaqus's input files: keywords, their parameters, and files that they include."""

import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from . import text

_PARAMETERS = {
    "PART": "NAME",
    "ASSEMBLY": "NAME",
    "INSTANCE": "NAME PART",
    "INCLUDE": "INPUT",
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED INPUT",
    "SURFACE": "NAME TYPE COMBINE INTERNAL INPUT TRIM PROPERTY "
    "FILLETRADIUS MAXRATIO NOOFFSET NOTHICK REGIONTYPE SCALETHICK",
}
"""All that are understood, for the keywords that describe the mesh."""
_UNSUPPORTED = {
    "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPERFECTION", "IMPORT",
    "SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "ADJUST",
}  # fmt: skip
"""Keywords that make or move nodes or elements."""
_SCOPES = {"PART", "ASSEMBLY", "INSTANCE", "ENDPART", "ENDASSEMBLY", "ENDINSTANCE"}
_KEYWORDS = {*_PARAMETERS, *_UNSUPPORTED, *_SCOPES, "PARAMETER"}
"""The last is ignored, and is listed so that it is not taken for the beginning of another."""
_MOST_INCLUDES = 1000


class Card(NamedTuple):
    """A keyword with its options, and its lines."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise ValueError(f"*{self.keyword} lacks its {name}=: it is truncated or damaged")
        return self.options[name]

    def choice(self, name: str, *values: str) -> str:
        """An option's value, spelled out if it begins one of these. The first is the default."""
        given = self.options.get(name, "").upper()
        return next((value for value in values if value.startswith(given)), given)

    def rows(self) -> list[list[str]]:
        return [
            [word.strip(' \t"') for word in line.rstrip(", \t").split(",")] for line in self.lines
        ]

    def words(self) -> list[str]:
        return [word for row in self.rows() for word in row if word]


def cards_of(lines: list[str], folder: Path, load: Callable[[Path], bytes]) -> list[Card]:
    cards: list[Card] = []
    pending = _stacked(lines)
    nincludes = 0
    while pending:
        line = pending.pop()
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        while line.endswith(",") and pending and _continues(pending[-1]):
            line += pending.pop()
        card = _card(line)
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword in _PARAMETERS and "INPUT" in card.options:
            nincludes += 1
            if nincludes > _MOST_INCLUDES:
                raise ValueError("its *Include lines go round in a circle")
            try:
                pending += _stacked(text.lines_of(load(folder / card.option("INPUT"))))
            except OSError as error:
                raise ValueError(f"it includes {card.option('INPUT')}: {error.strerror}") from None
    for card in (card for card in cards if card.keyword and (card.lines or card.options)):
        if card.keyword in _UNSUPPORTED:
            raise ValueError(f"it uses *{card.keyword}: save it with its nodes and elements listed")
        if len(meant := _completions(card.keyword, _KEYWORDS)) > 1:
            raise ValueError(f"*{card.keyword} could mean *{' or *'.join(meant)}: spell it out")
    return cards


def definitions_first(cards: list[Card]) -> list[Card]:
    """Within a part, an instance or the assembly, a set may come before its members."""
    ranks = {"NODE": 0, "ELEMENT": 0}
    return [
        card
        for _, scope in itertools.groupby(cards, lambda card: card.keyword in _SCOPES)
        for card in sorted(scope, key=lambda card: ranks.get(card.keyword, 1 + is_section(card)))
    ]


def is_section(card: Card) -> bool:
    return {"ELSET", "MATERIAL"} <= set(card.options)


def _stacked(lines: list[str]) -> list[str]:
    return [line for line in reversed(lines) if not line.startswith("**")]


def _continues(line: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w ]*=|generate|no ?(thick|offset)\b", line, re.I))


def _card(line: str) -> Card:
    keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    keyword = "".join(keyword.upper().split())
    if len(meant := _completions(keyword, _KEYWORDS)) == 1:
        (keyword,) = meant
    pairs = (word.partition("=") for word in words if word.strip())
    options = {_spelled_out(keyword, key): value.strip(' \t"') for key, _, value in pairs}
    return Card(keyword, options, [])


def _completions(word: str, names: Iterable[str]) -> list[str]:
    """What a word that is cut short could stand for. A name hides those that begin with it."""
    found = sorted(name for name in names if name.startswith(word))
    return [name for name in found if name == found[0] or not name.startswith(found[0])]


def _spelled_out(keyword: str, parameter: str) -> str:
    """Of the other keywords only the sections matter, which have a set and a material."""
    parameter = "".join(parameter.upper().split())
    meant = _completions(parameter, _PARAMETERS.get(keyword, "ELSET MATERIAL").split())
    if keyword not in _PARAMETERS and len(meant) != 1:
        return parameter
    if len(meant) != 1:
        raise ValueError(
            f"it gives *{keyword} the parameter {parameter}, which is not supported: save it with "
            "its nodes, elements and sets listed"
        )
    return meant[0]
