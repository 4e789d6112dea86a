"""Order statistics for kernels. NumPy's own take numba many seconds to compile, and allocate on each call."""

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.jit import subroutine


@subroutine
def nth_smallest(values: Floats, count: int, place: int) -> float:
    """Of the first `count` values, none of them NaN, which it reorders so that the smaller come first."""
    low, high = 0, count - 1
    while low < high:
        pivot, smaller, equal = values[(low + high) // 2], low, 0
        for i in range(low, high + 1):  # without a branch, which would be guessed wrong half the time
            value = values[i]
            values[i], values[smaller] = values[smaller], value
            smaller += value < pivot
        if place < smaller:
            high = smaller - 1
            continue
        for i in range(smaller, high + 1):
            value = values[i]
            values[i], values[smaller + equal] = values[smaller + equal], value
            equal += not value > pivot  # a stray NaN must not make the loop endless
        if place < smaller + equal:
            break
        low = smaller + equal
    return float(values[place])


@subroutine
def median(values: Floats, count: int) -> float:
    """Of the first `count` values, which it reorders."""
    upper = lower = nth_smallest(values, count, count // 2)
    if count % 2 == 0:
        lower = values[0]
        for i in range(1, count // 2):
            lower = max(lower, values[i])
    return (lower + upper) / 2.0


@subroutine
def first_above(values: Array, low: int, high: int, value: float) -> int:
    """The place of the first of the sorted `values` from `low` to `high` that is greater, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        if values[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
