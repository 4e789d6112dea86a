"""The arrays of a trace, in memory and on disk.

A *trace* is a unit's history at the resolution that a chart can show. Its rows are cut into *cells*. A cell
of up to four rows holds them as they are. A longer one holds their summary in the same room, with the
extremes that let a spike survive, and one of its rows as a sample.

    array       shape       up to four rows             summary
    rows        (C,)        their number                their number
    opened      (C,)        1 if an incident opened     0
    time        (C, 4)      of each                     FIRST_TIME, LAST_TIME, RESET_TIME, BASELINE_END
    marks       (C, 4)      of each                     of any row, in the first place
    signals     (C, s, 8)   4 values, 4 limits          COUNT, MEAN, PEAK, LIMIT, FLAGGED, PEAK_AFTER
    outputs     (C, m, 8)   4 departures, 4 measured    COUNT, MEAN, LOW, HIGH, MEASURED, RMS, STEP, NEWEST
    readings    (C, m, 2)   unused                      the least and the most that was measured
    samples     (C, m)      unused                      what was measured in the sampled row
    conditions  (C, k, 4)   the inputs of each          those of the sampled row, in the first place
    moves       (C, m)      the sum over the rows of what was taken out as common-mode residual or as drift

A *departure* is the measured value less what the model expects of a healthy unit. Forecasts read the
departures too, so those are gathered even where there is no report, and so no signals and no conditions.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays

PLAIN = 4  # the most rows that a cell holds as they are
MOST_CONDITIONS = 8
LATER = 128  # a bit of the marks: not in the baseline
FIRST_TIME, LAST_TIME, RESET_TIME, BASELINE_END = range(4)
COUNT, MEAN = 0, 1  # of the rows that have a value
PEAK, LIMIT, FLAGGED, PEAK_AFTER = range(2, 6)  # the row furthest past its limit; its time from FIRST_TIME
LOW, HIGH, MEASURED, RMS, STEP, NEWEST = range(2, 8)  # STEP is the root mean square change from row to row

_COPIES = 3  # the old cells, the new ones, and those joined into one array
# The low bits of a float32 that are not stored, for each place of "outputs". Readings lose none, since they
# may vary in their sixth digit. What a forecast reads keeps five digits, and what is only drawn keeps two.
_DROPPED_IN_ROWS = np.array([8, 8, 8, 8, 0, 0, 0, 0], np.uint32)
_DROPPED_IN_SUMMARY = np.array([0, 8, 16, 16, 0, 8, 16, 16], np.uint32)
_DROPPED_IN_MOVES = np.array([8], np.uint32)
_BY_BYTE = ("outputs", "moves")


class Width(NamedTuple):
    """How many of each kind a trace follows."""

    outputs: int
    signals: int
    conditions: int = 0


def row_bytes(width: Width) -> int:
    """About the most memory that one row takes, which it does in a short unit."""
    return -(-_COPIES * sum(values.nbytes for values in blank(1, width).values()) // PLAIN)


def blank(cells: int, width: Width) -> Arrays:
    def unknown(*shape: int) -> Array:
        return np.full((cells, *shape), np.nan, np.float32)

    return {
        "rows": np.empty(cells, np.int64),
        "opened": np.zeros(cells, np.uint8),
        "time": np.full((cells, PLAIN), np.nan),
        "marks": np.zeros((cells, PLAIN), np.uint8),
        "signals": unknown(width.signals, 2 * PLAIN),
        "outputs": unknown(width.outputs, 2 * PLAIN),
        "readings": unknown(width.outputs, 2),
        "samples": unknown(width.outputs),
        "conditions": unknown(width.conditions, PLAIN),
        "moves": np.zeros((cells, width.outputs), np.float32),
    }


def to_stored(cells: Arrays) -> Arrays:
    """Rounded, and with the largest arrays split into their bytes, which then compress far better."""
    dropped = np.where(cells["rows"][:, None, None] > PLAIN, _DROPPED_IN_SUMMARY, _DROPPED_IN_ROWS)
    stored = dict(cells)
    for name, bits in (("outputs", dropped), ("moves", _DROPPED_IN_MOVES)):
        whole = stored.pop(name).view(np.uint32) + ((np.uint32(1) << bits) >> 1)
        whole &= np.uint32(0xFFFFFFFF) << bits
        planes = whole.astype("<u4", copy=False)[..., None].view(np.uint8)
        stored |= {f"{name}.byte{i}": planes[..., i] for i in range(4)}
    return stored


def from_stored(stored: Arrays, conditions: int = 0) -> Arrays:
    """Of any format. What an older one lacks is unknown, but in format 1 means stand in for "readings"."""
    cells = dict(stored)
    for name in _BY_BYTE:
        if name not in cells and f"{name}.byte0" in cells:
            planes = np.stack([cells.pop(f"{name}.byte{i}") for i in range(4)], axis=-1)
            cells[name] = planes.view("<f4")[..., 0]
    if "readings" not in cells:
        cells["readings"] = np.repeat(cells["outputs"][:, :, MEASURED, None], 2, axis=2)
    if "conditions" not in cells:
        width = Width(cells["outputs"].shape[1], cells["signals"].shape[1], conditions)
        cells = blank(len(cells["rows"]), width) | cells
    return cells
