"""The measured constants that shape machine code and the routes of arrays. None changes a result.

Those of a numerical method, and those that choose between methods, stand beside them.

Sizes are in bytes, unless they count an element's *numbers* or a plan's *instructions*.
"""

# The shape of a tile's code.
MOST_UNROLLED = 64
"""Numbers in or out, up to which a tile is straight-line code."""
MOST_PIPELINED = {
    32: {"cached": 26, "prefetched": 26, "streamed": 13},
    16: {"cached": 26, "prefetched": 16, "streamed": 7},
}
"""The same for a pipeline, by the number of vector registers: it holds parts of three tiles there.
With too few it spills, and spills among streamed stores slow them down."""
LONGEST_LINE = 700
"""Instructions beyond which a line no longer gains from being unrolled."""
CODE_BUDGET, ITERATED_BUDGET = 1000, 4000
"""Unrolled instructions in one plan, which bounds the time to compile it. Code that runs many
times on a tile gets more: a simplex's short lines take three times as long through panels."""
FEW_CONSTANTS = 40
"""Instructions with constants of their own, up to which those constants fit in registers."""
MOST_SPARSE = 200
"""Entries up to which a sparse matrix is unrolled."""
PANEL_ROWS = 8
"""Sums that a looped product keeps in registers: enough to hide the latency of two units."""
POINTS_UNROLLED = 4
"""Entries in a turn of a pointwise loop, each with a running total of its own, to hide latency."""
SHORT_FORMULA = 12
"""Operations up to which it is unrolled like that. A longer one has enough to do."""
LONGEST_INTERLEAVED = 120
"""The same for one with exp, log or their kin. Each is a chain too long for the processor to look
past, so the entries' instructions take turns."""
LONGEST_EACH = 2000
"""Instructions up to which the plan of an `Each` is straight-line code, in registers. With its
loads and stores that is about what a Zen 3 keeps decoded, and longer ones run faster as loops."""
MOST_STACK_BYTES = 2**15
"""Larger work space comes from the heap: a thread's whole stack may be 128 KiB."""

# Prefetching.
ROWS_AHEAD, COLUMNS_AHEAD = 2048, 256
"""How far ahead to prefetch in one step."""
ROWS_FAR, ROWS_NEAR, COLUMNS_FAR = 8192, 256, 1024
"""And in two, first to the second-level cache."""
COLUMNS_AHEAD_AVX2 = 512
"""Many columns take one step on x86 without AVX-512: on Zen 3 two are 5 to 10% slower."""
JACOBIANS_AHEAD = 64
"""In tiles."""
MOST_NEAR, MOST_NEXT, MOST_CLAIMED = 48, 64, 256
"""Numbers up to which the first-level cache has room, beside the work space: for several tiles to
come, for the next one, and for the target of this one."""
MOST_AWAITED = 16
"""Numbers, in all operands, whose lines the first-level cache can wait for at once."""
RECENT = 2**17
"""A neighbour no further back than this is still in cache, and is not prefetched."""
MOST_KEPT = 2**21
"""Of what elements keep for their neighbours in one direction. More would not stay in cache."""
LISTED_AHEAD = 8192
"""For the rows of a coupled plan, in whole tiles."""
LONGEST_GAP = 32
"""Numbers of an element's data that are prefetched unread, to spare a second run of prefetches."""
LINES_AT_ONCE = 2
"""Of a listed row, for which its address is looked up once."""
LONGEST_BURST = 16
"""Prefetches in a row, beyond which they become a loop."""
MOST_WAITING = 4
"""Prefetches that wait for the end of a loop, where a branch in each turn would cost more."""
MOVE_COST = 6
"""What moving one number costs, in arithmetic instructions."""

# The route of an array.
COMPILE_FROM = 4096
"""Numbers in a batch from which an occasional operation, or layout, is worth compiling."""
MOST_QUICK = 21
"""Numbers up to which a change of degree is compiled as soon as it fills a few tiles."""
MOST_BESPOKE = 256
"""Pieces of code with a user's points built in that a process makes unasked: none is unloaded."""
SHORT_AXIS = 16
"""An axis with fewer elements would leave too many tiles incomplete."""
CACHED, MOST_CACHED = 2**20, 32
"""Up to so many bytes, and numbers in an element, prefetching columns costs more than it saves."""
STREAMED = 2**25
"""From here a result cannot stay in cache, so it is written straight to memory."""
SHORTEST_STREAM = 2**12
"""Shorter runs of rows are not worth aligning."""
BLOCK = 2**15
"""Of the elements that take their turn on all fields, and stay in the first-level cache."""
BUFFER = 2**15
"""Numbers in a block on the buffered route, which stay in the second-level cache."""
GATHER_SHARE = 2**18
"""Numbers of the neighbours' traces that a thread must get to be worth waking."""
THREAD_SHARE = 2**20
"""Numbers, times `Operator.effort`, that a thread must get to be worth waking."""

# The team of threads that shares a law's passes.
TEAM_SHARE = 2**16
"""The same as `THREAD_SHARE` for one that is awake. It is about ten microseconds."""
TEAM_PATIENCE = 2**14
"""Turns for which a helper waits for the next pass. They take about half a millisecond."""
TEAM_FIRST_REST, TEAM_CREDIT = 0.2, 0.02
"""In seconds: the work that repays compiling the team, and the gain that makes up for a stall."""
TEAM_LOSS = 0.02
"""The part of the time that may be lost in trying more threads."""
PART, MOST_PARTS = 2**16, 16
"""Numbers in a part of a solver's vector that a thread takes, and the most parts of one."""
