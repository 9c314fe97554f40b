"""Whether a step passes over a pole of the source, or of a boundary's flux."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..functions.inputs import is_state
from .element import Element, Face, Points

_NEAR, _NEARER = 1e-9, 1e-12
"""The parts of the way at which a formula is tried, before a divisor's zero. At a pole it grows by
their ratio, and at a zero that cancels it still has four digits."""
OnFaces: TypeAlias = Sequence[tuple[str, int, Formula]]
"""Boundary fluxes, each with its column and its number there."""


def divisors(formula: Formula) -> Formula:
    """The factors of its divisors that depend on the state. A square would not change its sign."""
    every = replace(formula, results=tuple(range(len(formula.program))))
    varies = every.depends_on([is_state(label) for label in formula.labels])
    lines, found = [line[2] for line in formula.program if line[0] == "divide"], set()
    for line in lines:  # the list grows
        operation, *reads = formula.program[line]
        if operation in ("multiply", "power", "absolute"):
            lines += dict.fromkeys(reads[: 1 if operation == "power" else 2])
        elif varies[line]:
            found.add(line)
    return replace(formula, results=tuple(sorted(found)))


def report(element: Element, source: Formula | None, fluxes: OnFaces) -> None:
    """Reports "pole", if there is one between the states "u" and "y" at any point."""
    y = element.load("y")

    def on_the_boundary(face: Face) -> Value:
        old, new = face.trace_of(element.u), face.trace_of(y)
        found = [
            (face.column(column) == number) & _passes(face, flux, old, new, g=np.zeros(len(old)))
            for column, number, flux in fluxes
        ]
        return face.builder.reduce(np.maximum, np.stack(found).any())

    if source:
        new = symbols_of(element.builder.each(element.scheme.at.values(), y))
        element.report("pole", _passes(element.inside, source, symbols_of(element.values), new))
    if fluxes:
        element.visit_faces(on_the_boundary)
        element.report("pole", symbols_of(np.hstack(element.faces[on_the_boundary])))


def _passes(at: Points, formula: Formula, old: Any, new: Any, **others: Any) -> Any:
    found = []
    ends = (at.apply(divisors(formula), u=u, **others) for u in (old, new))
    for before, after in zip(*ends, strict=True):
        way = before / (before - after) * (new - old)
        near, nearer = (
            abs(at.apply(formula, u=old + (1 - part) * way, **others)) for part in (_NEAR, _NEARER)
        )
        found.append((before * after < 0) & (nearer * (_NEARER / _NEAR) ** 0.5 > near).any())
    return np.stack(found).any()
