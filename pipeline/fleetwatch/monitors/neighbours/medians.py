"""The median of a panel's values, of which a site needs some ten for each signal and bin of time.

A bitonic sorting network in vector registers has no branch to guess wrong, and is several times as fast as
quickselect. numba cannot make one from loops, so it is given as LLVM vector code, which suits any processor.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fleetwatch.core.arrays import Floats
from fleetwatch.core.jit import helper, subroutine
from fleetwatch.core.ranking import nth_smallest

WIDTH = 64  # values that the network sorts
_FEWEST_FOR_NETWORK = 12  # under which quickselect is as fast


class Room(NamedTuple):
    values: Floats  # (WIDTH,) those to be judged, and NaN in every other place
    ordered: Floats

    @classmethod
    def empty(cls) -> "Room":
        return cls(*np.full((2, WIDTH), np.nan))


@subroutine
def middle_two(room: Room, members: int) -> tuple[float, float, int]:
    """The values on either side of the median, and the number of values. All are in the first `members`."""
    if members < _FEWEST_FOR_NETWORK:
        return _select(room.values[:members], room.ordered)
    count = _sort(room.values, room.ordered)
    return room.ordered[max(count - 1, 0) // 2], room.ordered[count // 2], int(count)


@subroutine
def _select(values: Floats, known: Floats) -> tuple[float, float, int]:
    count = np.int64(0)
    for value in values:
        known[count] = value
        count += value == value
    lower = upper = nth_smallest(known, int(count), int(count) // 2)
    if count and count % 2 == 0:
        lower = nth_smallest(known, int(count) // 2, int(count) // 2 - 1)
    return lower, upper, int(count)


@helper
def exact_median(values: Floats, room: Room, fewest: int) -> float:
    """For values far from zero, whose differences the network's float32 may lose. NaN for too few."""
    lower, upper, count = _select(values, room.ordered)
    return (lower + upper) / 2.0 if count >= fewest else np.nan


@helper
def median_or(room: Room, members: int, fewest: int, otherwise: float) -> float:
    """`otherwise` stands in for the median of under `fewest` values."""
    lower, upper, count = middle_two(room, members)
    return (lower + upper) / 2.0 if count >= fewest else otherwise


def _network(builder: Any, vector: Any) -> Any:
    def constant(kind: Any, values: list[int]) -> Any:
        return ir.Constant(ir.VectorType(kind, WIDTH), values)

    for size in (2**power for power in range(1, WIDTH.bit_length())):
        # Two sorted halves are compared end to end, and then each place with those ever closer to it.
        for flip in (size - 1, *(size >> power for power in range(2, size.bit_length()))):
            partners = constant(ir.IntType(32), [place ^ flip for place in range(WIDTH)])
            other = builder.shuffle_vector(vector, vector, partners)
            low = builder.select(builder.fcmp_ordered("<", vector, other), vector, other)
            high = builder.select(builder.fcmp_ordered("<", other, vector), vector, other)
            sides = [place if place < place ^ flip else WIDTH + place for place in range(WIDTH)]
            vector = builder.shuffle_vector(low, high, constant(ir.IntType(32), sides))
    return vector


def _sorting(typing_context: Any, values: Any, ordered: Any) -> Any:
    """Sort `values` into `ordered`, as float32 and with infinity for NaN. Returns how many were not NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, short = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.FloatType(), WIDTH)
        source, target = (
            builder.bitcast(context.make_array(array)(context, builder, argument).data, kind.as_pointer())
            for array, argument in zip(signature.args, arguments, strict=True)
        )
        vector = builder.fptrunc(builder.load(source, align=8), short)
        known = builder.fcmp_ordered("ord", vector, vector)
        vector = builder.select(known, vector, ir.Constant(short, [np.inf] * WIDTH))
        builder.store(builder.fpext(_network(builder, vector), kind), target, align=8)
        return builder.ctpop(builder.bitcast(known, ir.IntType(WIDTH)))

    return types.int64(values, ordered), generate


_sort: Any = intrinsic(_sorting)
