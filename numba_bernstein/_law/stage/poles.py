"""Whether a step passes over a pole of the source. No run can, so no root beyond it is wanted."""

from dataclasses import replace

import numpy as np

from ..._compiler.plan import Formula, symbols_of
from ..functions.inputs import is_state
from .element import Element

_NEAR = 1e-9
"""The part of the way at which the source is tried, before a divisor's zero. At a pole it is then
larger by about the inverse of that, and at a zero that cancels it still has seven digits."""


def divisors(source: Formula) -> Formula | None:
    """Those that depend on the state."""
    lines = {line[2] for line in source.program if line[0] == "divide"}
    every = replace(source, results=tuple(sorted(lines)))
    marked = every.depends_on([is_state(label) for label in source.labels])
    kept = tuple(line for line, reads in zip(every.results, marked, strict=True) if reads)
    return replace(source, results=kept) if kept else None


def report(element: Element, source: Formula, divisors: Formula) -> None:
    """Reports "pole", if there is one between the states "u" and "y" at any point."""
    at = element.inside
    old = symbols_of(element.values)
    new = symbols_of(element.builder.each(element.scheme.at.values(), element.load("y")))
    at_the_ends = np.maximum(abs(at.apply(source, u=old)), abs(at.apply(source, u=new)))
    for before, after in zip(at.apply(divisors, u=old), at.apply(divisors, u=new), strict=True):
        near = at.apply(source, u=old + (1 - _NEAR) * before / (before - after) * (new - old))
        element.report("pole", (before * after < 0) & (abs(near) * _NEAR**0.5 > at_the_ends).any())
