"""What is fetched ahead of a tile, how far, and into which cache."""

from collections.abc import Callable
from functools import partial

from .. import tuning
from .frames import Variant
from .lanes import LINE, Offset, host_registers
from .memory import Tile
from .pacer import Pacer


def schedule(
    pacer: Pacer, variant: Variant, read: list[Tile], target: Tile, jacobians: Tile
) -> None:
    """For arrays that are not known to be in cache. The operands are at the current tile."""
    operands = read + [target] * (variant.traffic == "prefetched")
    # Rows from one or two arrays are not crowded, unless they are known to be far away.
    many_streams = variant.target == "columns" or len(read) > 2
    large = sum(operand.size for operand in operands) > tuning.MOST_AWAITED
    crowded = variant.traffic == "streamed" or (many_streams and large)
    for operand in operands:
        write = operand is target
        for step in _steps(operand, write, crowded):
            _fetch(pacer, operand, *step)
    if variant.scaling and (crowded or many_streams):
        ahead = jacobians.advanced(tuning.JACOBIANS_AHEAD)
        target.lanes.prefetch(ahead.start, write=False, locality=2)


def _steps(tile: Tile, write: bool, crowded: bool) -> list[tuple[int, int, bool]]:
    """The distance, the level of the cache, and whether it is for writing, which needs level 1.

    ``crowded`` says that more lines are wanted from memory than the first level can wait for at
    once. The second can wait for more, so they go there first.
    """
    dense, near = tile.layout in ("rows", "packed"), tile.size <= tuning.MOST_NEAR
    few = tile.size <= tuning.MOST_AWAITED
    if tile.layout == "columns":
        if crowded and host_registers() == 16:
            return [(tuning.COLUMNS_AHEAD_AVX2, 1, write)]
        last = tuning.COLUMNS_AHEAD, 1 if write or few else 2, write
        return [(tuning.COLUMNS_FAR, 2, False)] * crowded + [last] * (write or not crowded)
    if crowded and dense:
        room = near or (tile.size <= tuning.MOST_NEXT and not write)
        return [(tuning.ROWS_FAR, 2, False)] + [(tuning.ROWS_NEAR, 1, write)] * room
    return [(tuning.ROWS_AHEAD * (2 if dense and not few else 1), 1 if near else 2, write and near)]


def _fetch(pacer: Pacer, tile: Tile, distance: int, level: int, write: bool) -> None:
    locate, count = tile.lines_ahead(distance)
    hint = partial(tile.lanes.prefetch, write=write, locality=4 - level)
    pacer.add(lambda i: hint(locate(i)), count)


def claim(target: Tile, pacer: Pacer, deadline: int) -> Callable[[Offset], None]:
    """Bring a large target into the first-level cache just in time, where stores would stall.

    Call the result before each piece is stored, with its first number.
    """
    lanes, rows = target.lanes, range(target.lanes.width)
    if target.size <= tuning.MOST_NEAR or target.layout not in ("rows", "spaced"):
        rows = range(0)
    elif target.layout == "rows" and target.size <= tuning.MOST_CLAIMED:
        step, rows = 8 * LINE // lanes.itemsize, range(0)
        pacer.add(
            lambda i: lanes.prefetch(target.at(0, lanes.offset(0, i, step)), write=True),
            target.size * lanes.width // step,
            deadline,
        )

    def before_piece(first: Offset) -> None:
        for row in rows:
            lanes.prefetch(target.at(row, lanes.offset(first, 2, LINE)), write=True)

    return before_piece
