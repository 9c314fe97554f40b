"""Between the rows of a tile in memory and vectors with one element in each lane.

A tile has one row of numbers per lane. Loads and stores move pieces of ``count`` numbers
(a power of two) into place for free, which leaves only blocks of ``count × count`` to be
transposed in registers.
"""

from .lanes import Lanes, Value


def to_columns(lanes: Lanes, pieces: list[Value], count: int) -> list[Value]:
    """``count`` columns, from a piece of each row."""
    width = lanes.width
    if (count, width) == (4, 8):
        # Rows placed so that the second round moves whole pairs, which has a cheaper instruction.
        a, b, c, d = (lanes.concatenate([pieces[i], pieces[i + 2]]) for i in (0, 1, 4, 5))
        low, high = _transpose_blocks(lanes, [a, b]), _transpose_blocks(lanes, [c, d])
        pairs = [[lane for lane in range(16) if lane & 2 == bit] for bit in (0, 2)]
        return [lanes.shuffle(low[j % 2], high[j % 2], pairs[j // 2]) for j in range(4)]
    return _transpose_blocks(lanes, [lanes.concatenate(pieces[i::count]) for i in range(count)])


def to_pieces(lanes: Lanes, columns: list[Value]) -> list[Value]:
    """The reverse of `to_columns`."""
    count, vectors = len(columns), _transpose_blocks(lanes, columns)
    blocks = [(row % count, row // count * count) for row in range(lanes.width)]
    return [lanes.shuffle(vectors[i], None, range(first, first + count)) for i, first in blocks]


def in_memory_order(lanes: Lanes, columns: list[Value]) -> list[Value]:
    """The whole tile as consecutive vectors, from all of its columns.

    Dealing the numbers into the even and the odd ones, log₂(width) times over, transposes
    a tile of any size.
    """
    width, vectors = lanes.width, columns
    if len(columns) < 4:  # picking directly is cheaper
        whole = lanes.concatenate((4 * columns)[:4])
        picks = [j * width + row for row in range(width) for j in range(len(columns))]
        return [
            lanes.shuffle(whole, None, picks[i : i + width]) for i in range(0, len(picks), width)
        ]
    for _ in range(width.bit_length() - 1):
        halves = [(vector, parity) for parity in (0, 1) for vector in vectors]
        vectors = [
            lanes.shuffle(a, b, [*range(from_a, width, 2), *range(width + from_b, 2 * width, 2)])
            for (a, from_a), (b, from_b) in zip(halves[::2], halves[1::2], strict=True)
        ]
    return vectors


def _transpose_blocks(lanes: Lanes, vectors: list[Value]) -> list[Value]:
    """Exchange each bit of the vector's number with the same bit of the lane's."""
    vectors, width = list(vectors), lanes.width
    bit = 1
    while bit < len(vectors):
        low = [lane - bit + width if lane & bit else lane for lane in range(width)]
        high = [lane + bit for lane in low]
        for i in range(len(vectors)):
            if not i & bit:
                pair = vectors[i], vectors[i + bit]
                vectors[i], vectors[i + bit] = lanes.shuffle(*pair, low), lanes.shuffle(*pair, high)
        bit *= 2
    return vectors
