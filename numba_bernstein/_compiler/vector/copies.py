"""Small copies for the loop over elements. Emitted here, they compile far faster than in Numba."""

from llvmlite import ir
from numba.core import cgutils

from .lanes import BYTES, DOUBLES, INT64, Lanes, Value

FILL = 4
"""Doubles that `spell_out` writes at a time."""


def copy_block(builder: ir.IRBuilder, *arguments: Value) -> None:
    """Copy ``nlanes × nslots`` items, each side given as an address and its two strides."""
    lanes = Lanes(builder, 1)
    target, source, (*counts, length) = arguments[:3], arguments[3:6], arguments[6:]
    for axis in (2, 1):  # where both sides are contiguous, an axis becomes one longer item
        joins = builder.and_(
            *(builder.icmp_signed("==", s[axis], length) for s in (target, source))
        )
        length = builder.select(joins, builder.mul(length, counts[axis - 1]), length)
        counts[axis - 1] = builder.select(joins, INT64(1), counts[axis - 1])
    with lanes.loop(counts[0]) as i, lanes.loop(counts[1]) as j:
        places = [
            builder.inttoptr(lanes.offset(lanes.offset(start, i, across), j, along), BYTES)
            for start, across, along in (target, source)
        ]
        cgutils.raw_memcpy(builder, *places, length, INT64(1))


def spell_out(
    builder: ir.IRBuilder,
    target: Value,
    source: Value,
    stride: Value,
    repeat: Value,
    first: Value,
    count: Value,
) -> None:
    """Write ``source[(first + i) // repeat]`` for each i < count, and up to `FILL` too many."""
    lanes, target = Lanes(builder, FILL), builder.inttoptr(target, DOUBLES)
    source = lanes.offset(source, builder.udiv(first, repeat), stride)
    skipped = builder.urem(first, repeat)
    last = builder.udiv(builder.add(skipped, builder.sub(count, INT64(1))), repeat)

    def value(group: Value) -> Value:
        return lanes.broadcast(builder.inttoptr(lanes.offset(source, group, stride), DOUBLES))

    def clipped(group: Value) -> Value:
        place = builder.sub(builder.mul(group, repeat), skipped)
        place = builder.select(builder.icmp_signed("<", place, INT64(0)), INT64(0), place)
        return builder.select(builder.icmp_signed(">", place, count), count, place)

    with builder.if_else(builder.icmp_signed("<=", repeat, INT64(FILL))) as (short, long):
        with short:  # one store each: a loop worth having apart
            lanes.store(value(INT64(0)), target)
            second = lanes.at(target, builder.sub(repeat, skipped))
            with builder.if_then(builder.icmp_signed(">", last, INT64(0))), lanes.loop(last) as i:
                shared = value(builder.add(i, INT64(1)))
                lanes.store(shared, lanes.at(second, builder.mul(i, repeat)))
        with long, lanes.loop(builder.add(last, INT64(1))) as group:
            start, stop = clipped(group), clipped(builder.add(group, INT64(1)))
            length = builder.add(builder.sub(stop, start), INT64(FILL - 1))
            shared = value(group)
            with lanes.loop(builder.udiv(length, INT64(FILL))) as i:
                lanes.store(shared, lanes.at(target, lanes.offset(start, i, FILL)))
