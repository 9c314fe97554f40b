"""The *landmarks* of a law's forcing: times at which a step must end, or it could miss something.

They come from the parts of the formulas that do not read the state. A pulse or a switch is made by
an operation whose operand passes a special value, such as the 0 of a comparison or of a Gaussian.
So each operation has a *branch*, and a landmark is where one changes. Between two of them nothing
happens that the ends of a step would not show.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._compiler.plan import Formula
from ..._compiler.plan.formula import STEPPED
from ..._compiler.plan.symbols import LIBRARY
from ..._locks import lazy
from ..._math.cells import boundary
from ..._mesh.grid import Grid
from ..._mesh.ranks import gathered, greatest
from ..._types import EPSILON, Floats
from .data import Data
from .inputs import Coordinate, Input, Number, Stored, Time, reads_place
from .tables import Tabulated, evaluated

_FRACTIONS = np.linspace(0, 1, 257)[:, None]
"""The parts of a stretch of time at which the branches are compared."""
_MARGIN = 8
"""The units in the time's last place by which compiled code may switch earlier or later."""
_MOST_ZONES = 256
"""Kinds of element, up to which each is followed with its own values of the data."""
_EXPONENTS = [-32.0, -1.0, 0.0, 1.0, 32.0]
"""The operands at which an exponential leaves the rounding, has its full size, and falls again."""

_SWITCHES: dict[str, Any] = {
    **dict.fromkeys(STEPPED - {"constant"}, lambda y, *_: y),
    **dict.fromkeys(["maximum", "minimum"], lambda y, a, b: a > b),
    **dict.fromkeys(["absolute", "copysign"], lambda y, *operands: operands[-1] < 0),
    "fmod": lambda y, a, b: np.rint((a - y) / b),
}
_SWELLS: dict[str, Any] = {
    **dict.fromkeys(
        ["exp", "exp2", "expm1", "tanh", "sinh", "cosh", "arctan", "arcsinh"],
        lambda y, a: np.searchsorted(_EXPONENTS, a),
    ),
    **dict.fromkeys(["sin", "cos", "tan"], lambda y, a: np.trunc((a - a[:1]) * (2 / np.pi))),
}
"""The branches of smooth operations, from the result and the operands, with a row for each time."""
_ZEROS: dict[str, Any] = {
    **dict.fromkeys(
        ["add", "subtract"],
        lambda y, a, b: (a - b > 4 * EPSILON * abs(a)) + 2 * (a + b > 4 * EPSILON * abs(a)),
    ),
    **dict.fromkeys(["sin", "cos", "tan"], lambda y, a: np.floor(a * (2 / np.pi))),
    "variable": lambda y: y > 0,
}
"""The branches of a result that a later operation may turn into a pulse, at its zero or its peak.
"""


class Span(NamedTuple):
    """A stretch of a run with no landmark within."""

    stop: float
    """The stretch's end, as a time gone by."""
    first: float
    last: float
    """The times at which functions are evaluated stay between these, and so on their own side."""

    def clipped(self, t: float) -> float:
        return min(max(t, self.first), self.last)


class Forcing:
    """Where a part reads the place or the data too, it is followed at their extremes, or in
    each zone.

    All calls are collective.
    """

    def __init__(self, formulas: Iterable[Formula], grid: Grid, data: Data) -> None:
        self._comm = grid.comm
        self._places = _extreme_places(grid)
        self._data = data
        formulas = list(dict.fromkeys(formulas))
        for formula in formulas:  # the list grows
            formulas += [x.argument for x in formula.labels if isinstance(x, Tabulated)]
        self._lines = [(f, lines) for f in formulas if (lines := _lines_of(f))]

    @property
    def has_moving_switch(self) -> bool:
        """Whether a switch in time may come at another time in each place."""
        return any(
            reads_place(formula) and any(formula.program[k][0] in _SWITCHES for k in lines)
            for formula, lines in self._lines
        )

    def span(self, start: float, elapsed: float, duration: float) -> Span:
        """The next one of a run."""
        t, end = start + elapsed, start + duration
        tick = math.ulp(max(abs(t), abs(start), EPSILON * duration))
        first = t + _MARGIN * tick
        before, after = self._next_change(first, end, tick) if first < end else (end, end)
        before, after = (-x for x in greatest(self._comm, [-before, -after]))
        margin = _MARGIN * max(tick, math.ulp(after))
        if after > end - margin:
            return Span(duration, min(first, end), max(before - margin, min(first, end)))
        return Span(after - start, first, max(before - margin, first))

    def _next_change(self, before: float, after: float, tick: float) -> tuple[float, float]:
        """Two neighbouring times between which a branch first changes, or twice the end."""
        origin, end = before, after
        while self._lines and after - before > max(tick, math.ulp(after)):
            times = before + (after - before) * _FRACTIONS
            times[0], times[-1] = origin, after
            if not (changed := self._has_changed(times)).any():
                return end, end
            index = int(changed.argmax())
            after = float(times[index, 0])
            # A change among the first few samples leaves too few before it to be sure of.
            if index > len(times) // 8:
                before = float(times[index - 1, 0])
        return (before, after) if self._lines else (end, end)

    def _has_changed(self, times: Floats) -> Any:
        """For each time, whether any branch is not that of the first."""

        def value_of(label: Input) -> Any:
            return times if label == Time() else self._constants[label]

        changed = np.zeros(len(times), bool)
        with np.errstate(all="ignore"):
            for formula, lines in self._lines:
                values: dict[int, Any] = {}
                changes: dict[int, Any] = {}
                for index, branch in lines.items():
                    operation, *reads = formula.program[index]
                    operands = []
                    if operation == "constant":
                        values[index] = float.fromhex(reads[0])
                    elif operation == "variable":
                        label = formula.labels[reads[0]]
                        values[index] = evaluated(label, value_of)
                        if isinstance(label, Tabulated):
                            knots = np.searchsorted(label.knots, label.place(value_of))
                            changes[index] = _differs(knots)
                    else:
                        operands = [values[line] for line in reads]
                        values[index] = getattr(np, operation)(*operands)
                    if branch:
                        differs = _differs(branch(values[index], *operands))
                        changes[index] = changes.get(index, False) | differs
                matters = _mattering(formula, values)
                for index, differs in changes.items():
                    has_mattered = np.broadcast_to(matters[index], len(times)).cumsum() > 0
                    changed |= differs & has_mattered
        return changed

    @lazy
    def _constants(self) -> dict[Input, Any]:
        """The places and data at which the formulas are followed, in arrays of one length."""
        labels = dict.fromkeys(label for formula, _ in self._lines for label in formula.labels)
        found: dict[Input, Any] = {}
        for label in labels:
            if isinstance(label, Coordinate):
                found[label] = self._places[:, label.axis]
            elif isinstance(label, Number | Stored):
                own = [a.ravel() for a in self._data.coefficients(label.index) if a.size]
                found[label] = np.concatenate(own or [np.zeros(1)])
        stored = [x for x in found if isinstance(x, Stored) and not self._data.slope(x)]
        by_element = [label for label in stored if not label.is_field]
        zones: Any = np.unique([found[label] for label in by_element], axis=1) if by_element else []
        found |= {x: [a.min(), a.max()] for x, a in found.items() if isinstance(x, Stored)}
        if by_element and len(zones[0]) <= _MOST_ZONES:
            found |= dict(zip(by_element, zones, strict=True))
        count = max(map(len, found.values()), default=1)
        return {x: a[0] if isinstance(x, Number) else np.resize(a, count) for x, a in found.items()}


def _mattering(formula: Formula, values: dict[int, Any]) -> list[Any]:
    """For each line, the times at which no switch that is the same everywhere has turned it off."""

    def truth(line: int) -> Any:
        value: Any = values.get(line)
        return value[:, 0] != 0 if np.shape(value)[1:] == (1,) else None

    matters: list[Any] = [index in formula.results for index in range(len(formula.program))]
    for index, (operation, *reads) in reversed(list(enumerate(formula.program))):
        masks = [None] * len(reads)
        if operation == "multiply":
            masks = [truth(line) for line in reversed(reads)]
        elif operation == "where" and (holds := truth(reads[0])) is not None:
            masks = [None, holds, ~holds]
        elif operation in ("variable", "constant"):
            continue
        for line, mask in zip(reads, masks, strict=True):
            matters[line] = matters[line] | (matters[index] & (True if mask is None else mask))
    return matters


def _differs(branches: Any) -> Any:
    if np.ndim(branches) < 2:
        return False
    return ((branches != branches[:1]) & (branches == branches)).any(axis=1)


def _lines_of(formula: Formula) -> dict[int, Callable[..., Any] | None]:
    """The lines that must be evaluated, in order, each with its branch if it has one."""
    program = formula.program
    known: dict[int, bool] = {}  # the lines that do not read the state, and if they read the time
    for index, (operation, *reads) in enumerate(program):
        if operation == "constant":
            known[index] = False
        elif operation == "variable":
            if isinstance(label := formula.labels[reads[0]], Time | Coordinate | Number | Stored):
                known[index] = isinstance(label, Time)
        elif all(line in known for line in reads):
            known[index] = any(known[line] for line in reads)
    sharpened, needed = set[int](), set[int]()
    lines: dict[int, Callable[..., Any] | None] = {}
    for index in reversed(range(len(program))):
        operation, *reads = program[index]
        branch = None
        if known.get(index):
            zeros = _ZEROS if index in sharpened else {}
            branch = (_SWITCHES | _SWELLS | zeros).get(operation)
        is_table = operation == "variable" and isinstance(formula.labels[reads[0]], Tabulated)
        if branch or is_table or index in needed or known.get(index):
            lines[index] = branch
        if operation not in ("constant", "variable"):
            needed.update(reads if index in lines else ())
            is_sharp = operation in _SWITCHES or operation in LIBRARY or operation == "sqrt"
            sharpened.update(reads if is_sharp or index in sharpened else ())
            sharpened.update(reads[1:] if operation == "divide" else ())
    return dict(reversed(lines.items()))


def _extreme_places(grid: Grid) -> Floats:
    """The outermost corners along each axis, of the mesh and of each boundary."""

    def extremes(points: Floats) -> Floats:
        """Ties go by the other coordinates, and so not by the division among ranks."""
        points = points[np.lexsort(points.T)]
        return (
            points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]] if len(points) else points
        )

    corners = grid.corner_points()
    faces = {cell: boundary.faces(elements.space) for cell, elements in grid.elements.items()}
    groups = [[array.reshape(-1, grid.ncoordinates) for array in corners.values()]]
    groups += [
        [
            corners[cell][mask[:, k]][:, face.corners].reshape(-1, grid.ncoordinates)
            for cell, mask in grid.masks(listed).items()
            for k, face in enumerate(faces[cell])
        ]
        for listed in grid.boundaries.values()
    ]
    everyones = gathered(grid.comm, [extremes(np.vstack(group)) for group in groups])
    places = [extremes(np.vstack(parts)) for parts in zip(*everyones, strict=True)]
    return np.unique(np.vstack(places), axis=0)
