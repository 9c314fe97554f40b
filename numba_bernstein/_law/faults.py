"""From what a pass has reported to an error that names the element."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._mesh.grid import Grid
from .._mesh.ranks import gathered, together
from .._types import Floats
from .states import State


class StepError(ValueError):
    """A state is not admissible or not finite, or a run or a solve can go no further.

    Parameters
    ----------
    message : str
    cell : str
    element : int
        Where it failed. On a distributed mesh, this is the element's number in the whole one.
    place : ndarray
        The coordinates of that element's middle. These three are attributes too.

    Attributes
    ----------
    t : float or None
    state : state or None
        From `ConservationLaw.advance`, the last good time and state. From
        `ConservationLaw.steady`, the best state.
    """

    def __init__(
        self, message: str, cell: str | None = None, element: int | None = None, place: Any = None
    ) -> None:
        super().__init__(message)
        self.cell = cell
        self.element = element
        self.place = place
        self.t: float | None = None
        self.state: Any = None


StepError.__module__ = "numba_bernstein.dg"


def step_error(grid: Grid, cell: str, row: int, message: str) -> StepError:
    """The element's description takes the place of ``{element}`` in the message."""
    number = int(row if grid.numbers is None else grid.numbers[cell][row])
    place = grid.elements[cell].nodes[row].mean(axis=0)
    return StepError(message.replace("{element}", grid.describe(cell, row)), cell, number, place)


def error_at_greatest(grid: Grid, values: Mapping[str, Floats], message: str) -> StepError:
    """Collective, from a number for each element. The greatest takes the place of ``{value}``."""
    candidates = []
    for cell, array in values.items():
        if len(array):
            row = int(array.argmax())
            text = message.replace("{value}", f"{array[row]:.3g}")
            candidates.append(
                (np.nan_to_num(array[row], nan=np.inf), step_error(grid, cell, row, text))
            )
    everyones = [pair for pairs in gathered(grid.comm, candidates) for pair in pairs]
    return max(everyones, key=lambda pair: pair[0])[1]


def raise_if_not_finite(grid: Grid, state: State, message: str) -> None:
    with together(grid.halo, "limit"):
        for cell, array in state.items():
            if len(faulty := np.argwhere(~np.isfinite(array))):
                raise step_error(grid, cell, faulty[0, 0], message)


class Findings(NamedTuple):
    """What the terms have reported in one pass."""

    grid: Grid
    greatest: dict[Any, float]
    """Each reduction's greatest in the whole mesh, by name."""
    locate: Callable[[], dict[str, State]]
    """Gives the same for each element. It is collective, and may take another pass."""
    result: State
    is_trial: bool = False
    """Whether the state is only tried, by another integrator. It is then never at fault."""
    advice: str = ""

    def raise_where(self, name: str, message: str) -> None:
        """If that alarm is not zero: see `error_at_greatest`."""
        if self.greatest[name]:
            raise error_at_greatest(self.grid, self.locate()[name], message)
