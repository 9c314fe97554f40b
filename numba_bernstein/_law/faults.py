"""From what a pass has reported to an error that names the element."""

from typing import Any

import numpy as np

from .._mesh.grid import Grid
from .._mesh.ranks import greatest, together
from .._types import EPSILON, Floats
from .runner import Runner
from .states import State

_SLACK = 256 * EPSILON
"""Of a field's largest values, by which rounding may move a mean, as it does ahead of a front."""


class StepError(ValueError):
    """A state is not admissible, or not finite.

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
        From `ConservationLaw.advance`, the last good time and state.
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
    """The element's description takes the place of ``{}`` in the message."""
    number = int(row if grid.numbers is None else grid.numbers[cell][row])
    place = grid.elements[cell].nodes[row].mean(axis=0)
    return StepError(message.replace("{}", grid.describe(cell, row)), cell, number, place)


def check_speed(found: dict[Any, float]) -> None:
    if found["negative speed"]:
        raise ValueError(
            "speed gave a negative number, but must be the magnitude of the fastest wave: use abs"
        )


def check_means(runner: Runner, found: dict[Any, float], state: State, advice: str = "") -> None:
    """The limiter has made each doubtful element its mean, so first coefficients tell all."""
    if not found["doubtful mean"]:
        return
    grid = runner.mesh.grid
    with together(grid.halo, "limit"):
        for cell, array in state.items():
            if len(faulty := np.argwhere(~np.isfinite(array[..., 0]))):
                raise step_error(
                    grid, cell, faulty[0, 0], f"the state is not finite in {{}}{advice}"
                )
    if not (positive := runner.physics.positive):
        return

    def quantities(means: Floats) -> Floats:
        return positive.table(lambda label: means[:, label.index], len(means))

    largest = [np.abs(array[..., 0]).max(axis=0, initial=0) for array in state.values()]
    shifts = _SLACK * np.diag(greatest(grid.comm, np.max(largest, axis=0).tolist()))
    with together(grid.halo, "limit"):
        for cell, array in state.items():
            suspects = np.flatnonzero(~(quantities(array[..., 0]) >= 0).all(axis=0))
            means = array[suspects, :, 0]
            values = quantities(means)
            with np.errstate(all="ignore"):
                noise = sum(np.abs(quantities(means + shift) - values) for shift in shifts)
            if len(faulty := np.argwhere((~(values >= -noise) | (values == -np.inf)).T)):
                row, index = faulty[0]
                message = (
                    f"the mean state {means[row].tolist()} of {{}} is not admissible: entry "
                    f"{index} of positive is {values[index, row]:.3g}{advice}"
                )
                raise step_error(grid, cell, suspects[row], message)


def raise_for_pace(runner: Runner, u: State, paces: State) -> None:
    """When some element's is not finite."""
    grid = runner.mesh.grid
    message = (
        "speed is not finite in or next to {}: the state is not finite there, or not admissible"
    )
    # A neighbour's speed counts too, so first look for a state that is not finite.
    for arrays in (u, paces):
        with together(grid.halo, "time_step"):
            for cell, array in arrays.items():
                if len(faulty := np.argwhere(~np.isfinite(array))):
                    raise step_error(grid, cell, faulty[0, 0], message)


def raise_for_diffusivity(runner: Runner, paces: State, size: float) -> None:
    """``size`` is that of the most negative one, and ``paces`` are from `Stepper.paces`."""
    grid = runner.mesh.grid
    with together(grid.halo, "diffusivity"):
        for cell, array in paces.items():
            if len(rows := np.flatnonzero(array[:, 1] <= -size / 2)):
                message = (
                    f"diffusivity gave {array[rows[0], 1]:.3g} in {{}}, but must not be negative. "
                    "If it follows a state that must not be either, name that state in positive"
                )
                raise step_error(grid, cell, rows[0], message)
