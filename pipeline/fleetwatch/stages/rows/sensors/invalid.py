"""Invalid readings: a logger's codes for "no reading", and stray numbers that no sensor could have meant.

A reading is judged by its distance from all that the sensor has read before, in *spans* of those readings.
The highest and lowest value are left out of that, so that a sentinel which slipped in early hides no other.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.ranking import first_above
from fleetwatch.stages.rows.sensors.spans import FAR, FEWEST_READINGS, HIGHEST, ordinal, span_of, value_of

_CODE_FROM = 0.4  # spans outside, from which a well-known code is taken for one
_ABSURD = 100.0  # spans; a spike short of this may be real, and is scored
_LEAST_INVALID = 100.0  # sentinels are large; a small number far out is a machine that starts from rest
_ALIKE = 10.0  # a far reading within this factor of the one before, but not the same, is a real burst
_FEWEST_FOR_ABSURD = 5  # readings; so large a distance needs no well-known range
_LASTING = 4  # far readings in a row that make a real jump
# A leaky bucket: +3 for an invalid reading and −1 for a valid one, up to 40. It is a fault from 30, which
# takes ten invalid readings in a row, or a steady quarter.
_BUCKET_STEP, _BUCKET_FAULT, _BUCKET_SIZE = 3, 30, 40
_TILE, _RETRY = 512, 16  # rows that are tried at once, and those taken one by one when that fails
_MOST_NAMED = 20  # different values that a block counts for one column

_ENDS_OF_INTEGERS = [2**bits - less for bits in (15, 16, 23, 24, 31, 32, 63, 64) for less in (0, 1, 2)]
_NINES = [10**digits - 1 for digits in range(3, 11)]
_SCALED = [whole / 10**places for whole in (*_ENDS_OF_INTEGERS, *_NINES) for places in range(4)]
# Codes under 300 are too like measurements. 999.25 is that of well logs.
_EXACT = [*(code for code in _SCALED if code > 300), 999.25, *(10.0**power for power in range(6, 30))]
_CODES = np.union1d(_EXACT, np.array(_EXACT, np.float32))  # sorted, and also as a float32 holds them

RANGE = np.dtype(
    [
        ("readings", np.int64),  # that were believed
        ("least", np.float64),
        ("most", np.float64),
        ("low", np.float64),  # the next different values inward; infinite until there are two
        ("high", np.float64),
        ("far", np.int64),  # readings in a row
        ("debt", np.int64),  # the level of the leaky bucket
        ("debt_at", np.int64),  # `readings` when that was last brought up to date
        ("since", np.int64),  # the bits of the time from which the bucket has not been empty
        ("value", np.float64),  # the newest invalid one
    ]
)


class _Readings(NamedTuple):
    unit: Ints
    starts: Ints
    time: Ints
    values: Floats
    judged: Bools


def is_invalid(ranges: Array) -> Bools:
    """Whether each sensor's newest readings are invalid often enough to be a fault."""
    return np.asarray(ranges["debt"] - (ranges["readings"] - ranges["debt_at"]) >= _BUCKET_FAULT)


def blank_invalid(
    unit: Ints, starts: Ints, time: Array, values: Floats, judged: Bools, ranges: Array, place: int
) -> Floats:
    """Blank and return the invalid `values` of the `judged` rows. Their sensor is at `place` in `ranges`."""
    found = np.empty(len(values))
    count = _blank(_Readings(unit, starts, time.view(np.int64), values, judged), _CODES, ranges, place, found)
    return found[:count]


def note_invalid(notes: Counter[str], name: str, found: Floats) -> None:
    notes[f"wild:{name}"] += len(found)
    prefix = f"wild value:{name}:"
    room = _MOST_NAMED - sum(key.startswith(prefix) for key in notes)
    values, counts = np.unique(found, return_counts=True)
    for i in np.argsort(-counts, kind="stable")[:_MOST_NAMED]:
        key = f"{prefix}{show_value(values[i])}"
        room -= key not in notes
        if key in notes or room >= 0:
            notes[key] += int(counts[i])


def invalid_warnings(notes: Mapping[str, int]) -> list[str]:
    told = []
    for name in sorted(key.removeprefix("wild:") for key in notes if key.startswith("wild:")):
        prefix = f"wild value:{name}:"
        values = sorted(
            (-count, key.removeprefix(prefix)) for key, count in notes.items() if key.startswith(prefix)
        )
        named = ", ".join(value for _, value in values[:3]) + (" and others" if len(values) > 3 else "")
        told.append(
            f"{name} has {notes[f'wild:{name}']:,} invalid reading(s), which were taken as missing: "
            f"{named}. If such a value stands for no reading, declare it with --missing."
        )
    return told


def show_value(value: float) -> str:
    """Without the digits that a float32 gains on the way here."""
    short = f"{value:.7g}"
    return f"{value:.0f}" if 1e7 <= abs(value) < 1e11 and value.is_integer() else short


@lean_kernel
def _blank(rows: _Readings, codes: Floats, ranges: Array, place: int, found: Floats) -> int:
    unit, starts, time, values, judged = rows
    count = 0
    for run in range(len(unit)):
        sensor, first = ranges[unit[run], place], starts[run]
        if not sensor.readings:
            sensor.least = sensor.low = np.inf
            sensor.most = sensor.high = -np.inf
        while first < starts[run + 1]:
            end = min(first + _TILE, starts[run + 1])
            if not _pass_ordinary(sensor, values, judged, first, end):
                end = min(first + min(max(_RETRY, sensor.readings), _TILE // 4), end)
                for row in range(np.uint64(first), np.uint64(end)):
                    if (
                        judged[row]
                        and values[row] == values[row]
                        and _judge(sensor, values[row], time[row], codes)
                    ):
                        found[count], values[row] = values[row], np.nan
                        count += 1
            first = end
    return count


@helper
def _pass_ordinary(sensor: Any, values: Floats, judged: Bools, first: int, end: int) -> bool:
    """Take in these rows' readings at once, if none is far enough out to be an outlier."""
    low, high, readings, outside = sensor.low, sensor.high, np.int64(0), np.int64(0)
    for row in range(np.uint64(first), np.uint64(end)):
        readings += np.int64(judged[row]) & np.int64(values[row] == values[row])
        outside += np.int64(judged[row]) & np.int64((values[row] < low) | (values[row] > high))
    if outside:
        if readings < end - first:
            return False
        least, most = _ends(values, first, end)
        if not (max(-least, most) < _LEAST_INVALID or (_is_near(sensor, least) and _is_near(sensor, most))):
            return False
        low, high = _next_ends(values, first, end, least, most) if least < most else (least, most)
        for value in (least, most, low, high):
            _widen(sensor, value)
    if readings:
        sensor.readings, sensor.far = sensor.readings + readings, 0
    return True


@helper
def _ends(values: Floats, first: int, end: int) -> tuple[float, float]:
    least, most = HIGHEST, -HIGHEST
    for row in range(np.uint64(first), np.uint64(end)):
        key = ordinal(values[row] + 0.0)  # so that zero has one sign
        least, most = min(least, key), max(most, key)
    return value_of(least), value_of(most)


@helper
def _next_ends(values: Floats, first: int, end: int, least: float, most: float) -> tuple[float, float]:
    """The next values inward. Without a sign, the distance of an end itself wraps round to the largest."""
    low, high = ordinal(least) + 1, ordinal(most) - 1
    above = below = ~np.uint64(0)
    for row in range(np.uint64(first), np.uint64(end)):
        key = ordinal(values[row] + 0.0)
        above, below = min(above, np.uint64(key - low)), min(below, np.uint64(high - key))
    return value_of(low + np.int64(above)), value_of(high - np.int64(below))


@helper
def _is_near(sensor: Any, value: float) -> bool:
    beyond = max(sensor.low - value, value - sensor.high)
    return bool(sensor.low < sensor.high and beyond <= _CODE_FROM * span_of(sensor.low, sensor.high))


@helper
def _judge(sensor: Any, value: float, time: int, codes: Floats) -> bool:
    """Take in one reading, and say whether it is invalid."""
    if sensor.low <= value <= sensor.high:
        sensor.far = 0
    elif _is_invalid_outlier(sensor, value, codes):
        _fill_bucket(sensor, value, time)
        return True
    else:
        _widen(sensor, value)
    sensor.readings += 1
    return False


@helper
def _is_invalid_outlier(sensor: Any, value: float, codes: Floats) -> bool:
    """Whether a reading outside the range is invalid."""
    if abs(value) < _LEAST_INVALID:
        sensor.far = 0
        return False
    beyond = max(sensor.least - value, value - sensor.most)
    if not sensor.readings or beyond > _CODE_FROM * span_of(sensor.least, sensor.most):
        above = first_above(codes, 0, len(codes), abs(value))
        if above and codes[above - 1] == abs(value):
            return True
    low, high = min(sensor.low, sensor.high), max(sensor.low, sensor.high)
    spans = max(low - value, value - high) / span_of(low, high)
    if sensor.readings < _FEWEST_FOR_ABSURD or not FAR < spans < np.inf:
        sensor.far = 0
        return False
    sensor.far += 1
    repeated = sensor.readings >= FEWEST_READINGS and (value == sensor.least or value == sensor.most)
    burst = value != sensor.value and 1 / _ALIKE < sensor.value / value < _ALIKE
    return bool(sensor.far < _LASTING and (repeated or (spans > _ABSURD and not burst)))


@helper
def _widen(sensor: Any, value: float) -> None:
    if value > sensor.most:
        sensor.high, sensor.most = sensor.most, value
    elif sensor.high < value < sensor.most:
        sensor.high = value
    if value < sensor.least:
        sensor.low, sensor.least = sensor.least, value
    elif sensor.least < value < sensor.low:
        sensor.low = value


@helper
def _fill_bucket(sensor: Any, value: float, time: int) -> None:
    left = max(sensor.debt - (sensor.readings - sensor.debt_at), 0)
    if not left:
        sensor.since = time
    sensor.debt = min(left + _BUCKET_STEP, _BUCKET_SIZE)
    sensor.debt_at, sensor.value = sensor.readings, value
