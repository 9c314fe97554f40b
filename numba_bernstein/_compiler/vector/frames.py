"""What a tile function is specialised for, and what it is given: its contract with the loop."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

SOURCE, TARGET, JACOBIAN, DATA, FIRST_ADDEND = range(5)
NOPERANDS = 6
"""The operands, by role. A tile function computes

    target = scale * jacobian^±1 * plan(source, data) + alpha * addend_0 + beta * addend_1.
"""

CURSOR = np.dtype([(name, np.int64) for name in ("address", "lane_stride", "slot_stride")])
"""Where an operand's first tile lies, and the bytes between its elements and their numbers."""
FRAME = np.dtype([("scale", "f8"), ("alpha", "f8"), ("beta", "f8")])
"""A tile function's argument. A `CURSOR` for each operand follows it."""

COUPLED_FRAME = "data", "rows", "reductions", "part", "tables", "nrecords"
"""The 64-bit words with which a coupled plan's argument begins.

They are the addresses of the first tile's packed data, of its elements' rows as 32-bit numbers, and
of the place for the reductions; the part of the arrays in which those rows are; the address of a
list with each array's table of codes; and the number of records that `Keep` needs room for. The
parameters follow, and for each array the addresses of its `MOST_PARTS` parts.
"""
MOST_PARTS = 4
"""One for each cell of a mesh, and one for what other ranks have sent."""
CODE_HEAD = "part", "row_bytes", "field_bytes", "first_line", "nlines"
"""The start of a table's row. The offset in bytes of each wanted number in its field follows."""

NO_MEMORY, NOT_CONVERGED = 1, 2
"""Bits of a tile function's result, which is 0 if all went well."""

Layout: TypeAlias = Literal["rows", "spaced", "columns", "scattered", "packed"]
"""How a tile lies in memory.

rows       An element's numbers are adjacent, and so are the elements.
spaced     The same, with gaps between the elements.
columns    The same number of neighbouring elements is adjacent.
scattered  Nothing is adjacent.
packed     Whole tiles, a vector after another, as `engine.packing` prepares data.
"""
Scaling: TypeAlias = Literal["", "divide", "multiply"]
Traffic: TypeAlias = Literal["cached", "prefetched", "streamed"]


class Variant(NamedTuple):
    """All that shapes a tile function, besides its plan."""

    width: int
    """Doubles in a vector."""
    source: Layout = "rows"
    target: Layout = "rows"
    """Also the layout of the addends."""
    data: Layout = "packed"
    scaling: Scaling = ""
    """What to do with each element's result and its jacobian."""
    naddends: int = 0
    """Without any, the frame's scale is not applied either."""
    components: int = 1
    """Interleaved right-hand sides in each row."""
    single: bool = False
    """Whether the source, the target and the addends are float32."""
    traffic: Traffic = "prefetched"
    """How far away the arrays are. "streamed" needs a target in rows and aligned to 16 bytes,
    no addends, and a fence afterwards."""

    @property
    def unit(self) -> int:
        """Lanes that one element takes: two components share a pair."""
        return 2 if self.components == 2 else 1
