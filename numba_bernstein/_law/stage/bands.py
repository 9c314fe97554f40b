"""Whether a step has passed over a narrow band of states, such as that of a latent heat.

No estimate sees one in which no stage has landed. But the source's formula has an operand that
changes its sign there, so the source can be tried at that very state.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._compiler.plan import Formula, Value, symbols_of
from ..._compiler.plan.symbols import COMPARISONS
from ..functions.inputs import is_state
from .element import Element

_EDGES = {*COMPARISONS, "tanh", "arctan"}
"""Two of these make a band."""
_SHARP = {*_EDGES, "exp", "exp2", "cosh", "maximum", "minimum", "power"}
"""One of these, or a division, makes a band of an operand that has an extreme."""
_STEEPER = 3.0
"""By so much more a narrow peak falls in the first half of a flank than in the second. For a kink
that is 1, and for the cusp of a square root 2.4."""
_BEYOND = 1e-9
"""The part of the step by which the source is tried beyond an edge."""


def markers(source: Formula) -> Formula | None:
    """Functions of the state, of which one is 0 in any band or at its edge."""
    program = list(source.program)
    every = replace(source, results=tuple(range(len(program))))
    varies = every.depends_on([is_state(label) for label in source.labels])

    def unscaled(line: int) -> int:
        """The line without its constant factors and bounds."""
        operation, *reads = program[line]
        own = [read for read in reads if operation != "variable" and varies[read]]
        is_factor = operation in ("negative", "multiply", "maximum", "minimum") or (
            operation == "divide" and own == reads[:1]
        )
        return unscaled(own[0]) if is_factor and len(own) == 1 else line

    sharpened, middles, edges = set[int](), set[int](), set[int]()
    for index, (operation, *reads) in reversed(list(enumerate(source.program))):
        if operation in ("variable", "constant"):
            continue
        own = [read for read in reads if varies[read]]
        folds = operation == "absolute" or (operation == "multiply" and len(own) == 2)
        if operation == "cosh" or (index in sharpened and (folds or operation == "power")):
            middles.update(map(unscaled, own))
        if own and operation in COMPARISONS:
            edges.add(len(program))
            program.append(("subtract", *reads))
        elif operation in _EDGES:
            edges.update(map(unscaled, own))
        sharpened.update(reads if operation in _SHARP or index in sharpened else ())
        sharpened.update(reads[1:] if operation == "divide" else ())
    found = sorted(middles | (edges if len(edges) > 1 else set()))
    return replace(source, program=tuple(program), results=tuple(found)) if found else None


def report(element: Element, source: Formula, markers: Formula) -> None:
    """Reports for each field the height of a peak of the source between the states "y" and "u"."""
    builder = element.builder
    new = symbols_of(element.values)
    old = symbols_of(builder.each(element.scheme.at.values(), element.load("y")))

    def greatest(before: Any, after: Any, heights: Value) -> Any:
        at, part = element.points(), np.minimum(before / (before - after) + _BEYOND, 1.0)
        first, left, middle, right, last = (
            at.apply(source, u=old + s * (new - old))
            for s in (0, part / 2, part, (1 + part) / 2, 1)
        )
        height = np.maximum(middle - np.maximum(first, last), np.minimum(first, last) - middle)
        inner, outer = (
            abs(np.stack([left, right]) - middle),
            abs(np.stack([left - first, right - last])),
        )
        is_narrow = (before * after < 0) & (inner > _STEEPER * outer).any(axis=0)
        found = element.total(np.where(is_narrow, height, 0.0), np.maximum)
        return np.maximum(found, symbols_of(heights))

    heights = builder.compute(np.zeros(len(new)))
    ends = [
        builder.compute(element.inside.apply(markers, u=u), element.scheme.at.npoints)
        for u in (old, new)
    ]
    for before, after in zip(*map(symbols_of, ends), strict=True):
        crosses = builder.reduce(np.maximum, before * after < 0)
        heights = builder.replace_where(crosses, heights, partial(greatest, before, after, heights))
    element.report_by_field("band", symbols_of(heights))
