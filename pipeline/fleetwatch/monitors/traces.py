"""Each unit's history at the resolution that a chart can show, gathered while its rows are scored.

A unit's rows are cut into *cells* whose lengths are powers of two: a few hundred equal ones, then ever shorter
ones towards the newest row. A cell of up to four rows holds them as they are. A longer one holds their summary,
in the same room, with the extremes that let a spike survive. The cut depends only on the number of rows, and
more rows only ever join cells, so any split into batches or updates gives the same trace.

    array     shape        up to four rows              summary
    rows      (C,)         their number                 their number
    time      (C, 4)       of each                      FIRST_TIME, LAST_TIME, RESET_TIME, BASELINE_END
    marks     (C, 4)       of each                      of any row, in the first place
    signals   (C, s, 8)    4 values, 4 limits           COUNT, MEAN, PEAK, LIMIT, FLAGGED, PEAK_AFTER
    outputs   (C, m, 8)    4 departures, 4 measured     COUNT, MEAN, LOW, HIGH, MEASURED, RMS, STEP, NEWEST

A *departure* is the measured value less what the model expects of a healthy unit.
"""

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.jit import inline, kernel
from fleetwatch.monitors.series import BASELINE, RESET, Scores, Series, Signal

PLAIN = 4  # the most rows that a cell holds as they are
LATER = 128  # a bit of the marks: not in the baseline
FIRST_TIME, LAST_TIME, RESET_TIME, BASELINE_END = range(4)
COUNT, MEAN = 0, 1  # of the rows that have a value
PEAK, LIMIT, FLAGGED, PEAK_AFTER = range(
    2, 6
)  # the row furthest past its limit, and its time from FIRST_TIME
LOW, HIGH, MEASURED, RMS, STEP, NEWEST = range(2, 8)  # STEP is the root mean square change from row to row

_FEWEST, _MOST = 128, 512  # equal cells in a short and in a long unit, before their length doubles
_RECENT = 8  # cells of each shorter length
MOST_CELLS = _MOST + 28 * (_RECENT + 1)  # up to 10¹² rows
_COPIES = 3  # the old cells, the new ones, and those joined into one array

Plan = tuple[
    Ints, Ints, Ints, Ints
]  # each new cell's run and rows, then the edges of its old cells and new rows


def _cell_bytes(outputs: int, signals: int) -> int:
    return 8 + 9 * PLAIN + 8 * PLAIN * (outputs + signals)


def unit_bytes(outputs: int, signals: int) -> int:
    """The most memory that one unit takes, however long."""
    return _COPIES * MOST_CELLS * _cell_bytes(outputs, signals)


def row_bytes(outputs: int, signals: int) -> int:
    """About the most memory that one row takes, which it does in a short unit."""
    return _COPIES * _cell_bytes(outputs, signals) // PLAIN


class Tracer:
    """`old` holds the cells gathered so far, with each one's unit. A unit's batches must follow one another."""

    def __init__(self, units: int, outputs: int, signals: list[str], old: tuple[Ints, Arrays] | None) -> None:
        self._outputs, self._signals = outputs, len(signals)
        nothing = np.empty(0, np.int64), self._blank(0)
        self._old_unit, self._old = old or nothing
        self._order = np.argsort(self._old_unit, kind="stable")
        self._old_starts = np.searchsorted(self._old_unit[self._order], np.arange(units + 1))
        self._met = np.zeros(units, bool)
        self._done: list[tuple[Ints, Arrays]] = []
        self._last = nothing  # the unit that may go on in the next batch

    def _blank(self, cells: int) -> Arrays:
        return {
            "rows": np.empty(cells, np.int64),
            "time": np.empty((cells, PLAIN)),
            "marks": np.empty((cells, PLAIN), np.uint8),
            "signals": np.empty((cells, self._signals, 2 * PLAIN), np.float32),
            "outputs": np.empty((cells, self._outputs, 2 * PLAIN), np.float32),
        }

    def step(self, series: Series, scores: Scores, signals: list[Signal]) -> None:
        if not len(series):
            return
        counts, old = self._so_far(series.unit)
        plan = _plan(counts, old["rows"], series.starts)
        new, time = self._blank(len(plan[0])), series.time.astype(np.float64, copy=False)
        new["rows"] = plan[1].copy()
        _fold_times(
            plan, old["rows"], old["time"], old["marks"], time, series.marks, new["time"], new["marks"]
        )
        times = old["time"], time, new["time"]
        for i, signal in enumerate(signals):
            _fold_signal(
                plan, old["rows"], old["signals"], times, signal.value, signal.limit, new["signals"], i
            )
        # Where the model's own offset follows a shift, the residual alone would hide it.
        departure = scores.residual if scores.offset is None else scores.residual + scores.deviation[1]
        for j, measured in enumerate(series.z[-self._outputs :]):
            rows = np.ascontiguousarray(departure[j]), np.ascontiguousarray(measured)
            _fold_output(plan, old["rows"], old["outputs"], *rows, new["outputs"], j)
        unit, split = series.unit[plan[0]], np.searchsorted(plan[0], len(series.unit) - 1)
        if split:
            self._done.append((unit[:split], {name: cells[:split] for name, cells in new.items()}))
        self._last = unit[split:], {name: cells[split:].copy() for name, cells in new.items()}

    def _so_far(self, unit: Ints) -> tuple[Ints, Arrays]:
        """How many cells these units have, and the cells."""
        first = self._old_starts[unit]
        counts = np.where(self._met[unit], 0, self._old_starts[unit + 1] - first)
        self._met[unit] = True
        index = self._order[np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)]
        cells = {name: values[index] for name, values in self._old.items()}
        last_unit, last = self._last
        if len(last_unit) and last_unit[0] == unit[0]:
            counts[0] = len(last_unit)
            return counts, {name: np.concatenate([last[name], cells[name]]) for name in cells}
        self._done.append(self._last)
        return counts, cells

    def finish(self) -> tuple[Ints, Arrays]:
        """Each cell's unit, and the cells. Those of one unit are together and in time order."""
        idle = (self._old_unit >= 0) & ~self._met[self._old_unit]
        pieces = [*self._done, self._last]
        pieces.append((self._old_unit[idle], {name: values[idle] for name, values in self._old.items()}))
        cells = {name: np.concatenate([piece[name] for _, piece in pieces]) for name in self._old}
        return np.concatenate([unit for unit, _ in pieces]), cells


@kernel
def _plan(counts: Ints, old_rows: Ints, starts: Ints) -> Plan:
    room = len(old_rows) + starts[-1] // PLAIN + len(counts) + 1
    runs, sizes = np.empty(room, np.int64), np.empty(room, np.int64)
    old_edges, row_edges = np.empty(room, np.int64), np.empty(room, np.int64)
    cell = old = old_edges[0] = row_edges[0] = 0
    for run in range(len(counts)):
        old_end, before = old + counts[run], 0
        for i in range(old, old_end):
            before += old_rows[i]
        total, longest = before + starts[run + 1] - starts[run], PLAIN
        while total > longest * min(max(16 * longest, _FEWEST), _MOST):
            longest *= 2
        done = covered = 0
        while done < total:
            size = longest
            while size > PLAIN and (done & (size - 1) or total - done < _RECENT * size):
                size >>= 1
            size = min(size, total - done)
            done += size
            while old < old_end and covered < done:
                covered += old_rows[old]
                old += 1
            runs[cell], sizes[cell] = run, size
            cell += 1
            old_edges[cell], row_edges[cell] = old, starts[run] + max(done - before, 0)
    return runs[:cell], sizes[:cell], old_edges, row_edges


@kernel
def _fold_times(
    plan: Plan,
    old_rows: Ints,
    old: Floats,
    old_marks: Array,
    time: Floats,
    marks: Array,
    new: Floats,
    out: Array,
) -> None:
    _, sizes, old_edges, row_edges = plan
    for cell in range(len(sizes)):
        plain, held, seen = sizes[cell] <= PLAIN, 0, 0
        first = last = reset = baseline = np.nan
        for i in range(PLAIN):
            new[cell, i], out[cell, i] = np.nan, 0
        for c in range(old_edges[cell], old_edges[cell + 1]):
            whole = old_rows[c] > PLAIN
            for i in range(1 if whole else old_rows[c]):
                mark, now = old_marks[c, i], old[c, i]
                if plain:
                    new[cell, held], out[cell, held] = now, mark
                first, last = first if held else now, old[c, LAST_TIME] if whole else now
                if mark & RESET:
                    reset = old[c, RESET_TIME] if whole else now
                if mark & BASELINE:
                    baseline = old[c, BASELINE_END] if whole else now
                seen |= mark
                held += 1
        low, high = row_edges[cell], row_edges[cell + 1]
        if plain:
            for row in range(low, high):
                new[cell, held], out[cell, held] = (
                    time[row],
                    marks[row] | (0 if marks[row] & BASELINE else LATER),
                )
                held += 1
            continue
        some, every = np.uint8(0), np.uint8(BASELINE)
        for at in range(np.uint64(low), np.uint64(high)):
            some, every = np.uint8(some | marks[at]), np.uint8(every & marks[at])
        if some & RESET:
            reset = time[_latest(marks, high, RESET)]
        if some & BASELINE:
            baseline = time[_latest(marks, high, BASELINE)]
        new[cell, FIRST_TIME] = first if held else time[low]
        new[cell, LAST_TIME] = time[high - 1] if high > low else last
        new[cell, RESET_TIME], new[cell, BASELINE_END] = reset, baseline
        out[cell, 0] = seen | some | (0 if every else LATER)


@inline
def _latest(marks: Array, end: int, bit: int) -> int:
    row = end - 1
    while not marks[row] & bit:
        row -= 1
    return row


@kernel
def _fold_signal(
    plan: Plan,
    old_rows: Ints,
    old: Array,
    times: tuple[Floats, Floats, Floats],
    values: Array,
    limits: Array,
    new: Array,
    s: int,
) -> None:
    _, sizes, old_edges, row_edges = plan
    old_time, time, new_time = times
    for cell in range(len(sizes)):
        plain, held = sizes[cell] <= PLAIN, 0
        count, total, flagged, peak, bound, when = 0.0, 0.0, 0.0, -np.inf, 1.0, np.nan
        for i in range(2 * PLAIN):
            new[cell, s, i] = np.nan
        for c in range(old_edges[cell], old_edges[cell + 1]):
            whole = old_rows[c] > PLAIN
            for i in range(1 if whole else old_rows[c]):
                value, limit = old[c, s, PEAK if whole else i], old[c, s, LIMIT if whole else PLAIN + i]
                if plain:
                    new[cell, s, held], new[cell, s, PLAIN + held] = value, limit
                    held += 1
                elif value == value:
                    count += old[c, s, COUNT] if whole else 1.0
                    total += np.float64(old[c, s, COUNT]) * old[c, s, MEAN] if whole else value
                    flagged += old[c, s, FLAGGED] if whole else 1.0 * (value > limit)
                    if value * bound > peak * limit:
                        peak, bound, when = (
                            value,
                            limit,
                            old_time[c, i] + (old[c, s, PEAK_AFTER] if whole else 0),
                        )
        for row in range(np.uint64(row_edges[cell]), np.uint64(row_edges[cell + 1])):
            value, limit = values[row], limits[row]
            if plain:
                new[cell, s, held], new[cell, s, PLAIN + held] = value, limit
                held += 1
            elif value == value:
                count, total, flagged = count + 1.0, total + value, flagged + (value > limit)
                if value * bound > peak * limit:
                    peak, bound, when = value, limit, time[row]
        if not plain:
            new[cell, s, COUNT], new[cell, s, FLAGGED] = count, flagged
            if count:
                new[cell, s, MEAN], new[cell, s, PEAK], new[cell, s, LIMIT] = total / count, peak, bound
                new[cell, s, PEAK_AFTER] = when - new_time[cell, FIRST_TIME]


@kernel
def _fold_output(
    plan: Plan, old_rows: Ints, old: Array, departures: Floats, measured: Floats, new: Array, j: int
) -> None:
    runs, sizes, old_edges, row_edges = plan
    newest = np.nan
    for cell in range(len(sizes)):
        plain, held = sizes[cell] <= PLAIN, 0
        if cell and runs[cell] != runs[cell - 1]:
            newest = np.nan
        count = total = level = squares = steps = 0.0
        low, high, unscored = np.inf, -np.inf, np.nan
        for i in range(2 * PLAIN):
            new[cell, j, i] = np.nan
        for c in range(old_edges[cell], old_edges[cell + 1]):
            if old_rows[c] > PLAIN:
                n, unscored = np.float64(old[c, j, COUNT]), np.float64(old[c, j, MEASURED])
                if n:
                    count, total, level = count + n, total + n * old[c, j, MEAN], level + n * unscored
                    squares += n * old[c, j, RMS] * old[c, j, RMS]
                    steps += n * old[c, j, STEP] * old[c, j, STEP]
                    low, high, newest = (
                        min(low, old[c, j, LOW]),
                        max(high, old[c, j, HIGH]),
                        old[c, j, NEWEST],
                    )
                continue
            for i in range(old_rows[c]):
                away, unscored = np.float64(old[c, j, i]), np.float64(old[c, j, PLAIN + i])
                if plain:
                    new[cell, j, held], new[cell, j, PLAIN + held] = away, unscored
                    held += 1
                elif away == away:
                    count, total, level, squares = (
                        count + 1.0,
                        total + away,
                        level + unscored,
                        squares + away * away,
                    )
                    steps += (away - newest) * (away - newest) if newest == newest else 0.0
                    low, high, newest = min(low, away), max(high, away), away
        for row in range(np.uint64(row_edges[cell]), np.uint64(row_edges[cell + 1])):
            away, unscored = departures[row], measured[row]
            if plain:
                new[cell, j, held], new[cell, j, PLAIN + held] = away, unscored
                held += 1
            elif away == away:
                count, total, level, squares = (
                    count + 1.0,
                    total + away,
                    level + unscored,
                    squares + away * away,
                )
                steps += (away - newest) * (away - newest) if newest == newest else 0.0
                low, high, newest = min(low, away), max(high, away), away
        if not plain:
            # Without a scored row the last reading stands in, so that frozen telemetry can be seen.
            new[cell, j, COUNT], new[cell, j, MEASURED] = count, level / count if count else unscored
            if count:
                new[cell, j, MEAN], new[cell, j, LOW], new[cell, j, HIGH] = total / count, low, high
                new[cell, j, RMS], new[cell, j, STEP] = np.sqrt(squares / count), np.sqrt(steps / count)
                new[cell, j, NEWEST] = newest
