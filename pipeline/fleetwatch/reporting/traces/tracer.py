"""Gather each unit's trace while its rows are scored. `cells.py` describes its arrays."""

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.jit import lean_kernel
from fleetwatch.monitors.series import BASELINE, RESET, Scores, Series, Signal
from fleetwatch.reporting.traces.cells import (
    BASELINE_END,
    COUNT,
    FIRST_TIME,
    FLAGGED,
    HIGH,
    LAST_TIME,
    LATER,
    LIMIT,
    LOW,
    MEAN,
    MEASURED,
    NEWEST,
    PEAK,
    PEAK_AFTER,
    PLAIN,
    RESET_TIME,
    RMS,
    STEP,
    Width,
    blank,
    from_stored,
)
from fleetwatch.reporting.traces.cutting import (
    FRESH,
    OLD,
    OLD_END,
    OPENED,
    ROW,
    ROWS,
    RUN,
    SAMPLE,
    plan_cells,
)

_NO_ROWS = np.empty(0, np.int64)


class Tracer:
    """`old` holds the cells gathered so far, and their units. A unit's batches must follow one another."""

    def __init__(self, units: int, width: Width, old: tuple[Ints, Arrays] | None) -> None:
        self._width = width
        nothing = _NO_ROWS, blank(0, width)
        self._old_unit, cells = old or nothing
        self._old = from_stored(cells, width.conditions)
        self._order = np.argsort(self._old_unit, kind="stable")
        self._old_starts = np.searchsorted(self._old_unit[self._order], np.arange(units + 1))
        self._met = np.zeros(units, bool)
        self._done: list[tuple[Ints, Arrays]] = []
        self._last = nothing  # the unit that may go on in the next batch
        self._time = np.empty(0)

    def step(self, series: Series, scores: Scores, signals: list[Signal], opened: Ints = _NO_ROWS) -> None:
        """An incident `opened`, or changed its priority, at each of these rows of the series."""
        if not len(series):
            return
        counts, old = self._so_far(series.unit)
        plan = plan_cells(counts, old, series.starts, opened)
        new = blank(len(plan), self._width)
        new["rows"][:], new["opened"][:] = plan[:, ROWS], plan[:, OPENED]
        self._fold_scores(plan, old, new, series, signals)
        self._fold_outputs(plan, old, new, series, scores)
        for k, values in enumerate(series.conditions[: self._width.conditions]):
            was, now = old["conditions"][:, k], new["conditions"][:, k]
            _keep_rows(plan, old["rows"], was, was[:, 0], np.ascontiguousarray(values), now, now[:, 0])

        unit, split = series.unit[plan[:, RUN]], np.count_nonzero(plan[:, RUN] < len(counts) - 1)
        if split:
            self._done.append((unit[:split], {name: cells[:split] for name, cells in new.items()}))
        self._last = unit[split:], {name: cells[split:].copy() for name, cells in new.items()}

    def _fold_scores(
        self, plan: Ints, old: Arrays, new: Arrays, series: Series, signals: list[Signal]
    ) -> None:
        if len(self._time) < len(series):
            self._time = np.empty(len(series))
        time, sizes = self._time[: len(series)], old["rows"]
        time[:] = series.time
        _fold_times(plan, sizes, old["time"], old["marks"], time, series.marks, new["time"], new["marks"])
        times = old["time"], time, new["time"]
        for s, signal in enumerate(signals[: self._width.signals]):
            _fold_signal(plan, sizes, old["signals"], signal.value, signal.limit, new["signals"], s, *times)

    def _fold_outputs(self, plan: Ints, old: Arrays, new: Arrays, series: Series, scores: Scores) -> None:
        outputs, departure = self._width.outputs, scores.departure
        summaries = [cells[name] for cells in (old, new) for name in ("outputs", "readings", "moves")]
        for j in range(outputs):
            own = departure[j], series.measured(outputs)[j], series.z[j - outputs]
            away, measured, corrected = map(np.ascontiguousarray, own)
            if scores.evidence is not None and scores.evidence.drift[j].any():
                corrected = corrected - scores.evidence.drift[j]
            _fold_output(plan, old["rows"], away, measured, corrected, j, *summaries)
            was, now = ((cells["outputs"][:, j, PLAIN:], cells["samples"][:, j]) for cells in (old, new))
            _keep_rows(plan, old["rows"], *was, measured, *now)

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
        pieces, self._done = [*self._done, self._last], []
        pieces.append((self._old_unit[idle], {name: values[idle] for name, values in self._old.items()}))
        cells = {name: np.concatenate([piece[name] for _, piece in pieces]) for name in self._old}
        return np.concatenate([unit for unit, _ in pieces]), cells


# Each kernel takes a plan, and `sizes`, the rows of each old cell.


@lean_kernel
def _keep_rows(
    plan: Ints, sizes: Ints, old: Array, old_sample: Array, values: Floats, new: Array, new_sample: Array
) -> None:
    """One column's values: all those of a short cell, and the sampled one of a summary."""
    for cell in range(len(plan)):
        c, row, rows = plan[cell, OLD], plan[cell, ROW], plan[cell, ROWS]
        carried, place = rows - plan[cell, FRESH], plan[cell, SAMPLE]
        if rows <= PLAIN:
            for i in range(rows):
                new[cell, i] = old[c, i] if i < carried else values[row + i - carried]
        elif place >= carried:
            new_sample[cell] = values[row + place - carried]
        else:
            while place >= sizes[c]:
                place, c = place - sizes[c], c + 1
            new_sample[cell] = old_sample[c] if sizes[c] > PLAIN else old[c, place]


@lean_kernel
def _fold_times(
    plan: Ints,
    sizes: Ints,
    old: Floats,
    old_marks: Array,
    time: Floats,
    marks: Array,
    new: Floats,
    new_marks: Array,
) -> None:
    for cell in range(len(plan)):
        plain, seen, slot = plan[cell, ROWS] <= PLAIN, 0, 0
        first = last = reset = baseline = np.nan
        for c in range(plan[cell, OLD], plan[cell, OLD_END]):
            summary = sizes[c] > PLAIN
            for i in range(1 if summary else sizes[c]):
                mark, last = old_marks[c, i], old[c, LAST_TIME if summary else i]
                if plain:
                    new[cell, slot], new_marks[cell, slot], slot = last, mark, slot + 1
                first = first if seen else old[c, i]
                reset = old[c, RESET_TIME if summary else i] if mark & RESET else reset
                baseline = old[c, BASELINE_END if summary else i] if mark & BASELINE else baseline
                seen |= mark
        for row in range(plan[cell, ROW], plan[cell, ROW] + plan[cell, FRESH]):
            mark, last = marks[np.uint64(row)] & ~LATER, time[np.uint64(row)]
            mark |= 0 if mark & BASELINE else LATER
            if plain:
                new[cell, slot], new_marks[cell, slot], slot = last, mark, slot + 1
            first = first if seen else last
            reset = last if mark & RESET else reset
            baseline = last if mark & BASELINE else baseline
            seen |= mark
        if not plain:
            new[cell, FIRST_TIME], new[cell, LAST_TIME], new_marks[cell, 0] = first, last, seen
            new[cell, RESET_TIME], new[cell, BASELINE_END] = reset, baseline


@lean_kernel
def _fold_signal(
    plan: Ints,
    sizes: Ints,
    old: Array,
    values: Array,
    limits: Array,
    new: Array,
    s: int,
    old_time: Floats,
    time: Floats,
    new_time: Floats,
) -> None:
    for cell in range(len(plan)):
        start, fresh, rows = plan[cell, ROW], plan[cell, FRESH], plan[cell, ROWS]
        if rows <= PLAIN:
            c, carried = plan[cell, OLD], rows - fresh
            for i in range(rows):
                new[cell, s, i] = old[c, s, i] if i < carried else values[start + i - carried]
                new[cell, s, PLAIN + i] = old[c, s, PLAIN + i] if i < carried else limits[start + i - carried]
            continue
        count, total, flagged, peak, bound, when = 0.0, 0.0, 0.0, -np.inf, 1.0, np.nan
        for c in range(plan[cell, OLD], plan[cell, OLD_END]):
            for i in range(1 if sizes[c] > PLAIN else sizes[c]):
                if sizes[c] > PLAIN:
                    n, mean, over = 1.0 * old[c, s, COUNT], old[c, s, MEAN], 1.0 * old[c, s, FLAGGED]
                    value, limit = old[c, s, PEAK], old[c, s, LIMIT]
                    now = old_time[c, FIRST_TIME] + old[c, s, PEAK_AFTER]
                else:
                    value, limit, now = old[c, s, i], old[c, s, PLAIN + i], old_time[c, i]
                    n, mean, over = 1.0 * (value == value), value, 1.0 * (value > limit)
                if n:
                    count, total, flagged = count + n, total + n * mean, flagged + over
                    if value * bound > peak * limit:
                        peak, bound, when = value, limit, now
        for row in range(start, start + fresh):
            value, limit = values[np.uint64(row)], limits[np.uint64(row)]
            if value == value:
                count, total, flagged = count + 1.0, total + value, flagged + (value > limit)
                if value * bound > peak * limit:
                    peak, bound, when = value, limit, time[np.uint64(row)]
        new[cell, s, COUNT], new[cell, s, FLAGGED] = count, flagged
        if count:
            new[cell, s, MEAN], new[cell, s, PEAK], new[cell, s, LIMIT] = total / count, peak, bound
            new[cell, s, PEAK_AFTER] = when - new_time[cell, FIRST_TIME]


@lean_kernel
def _fold_output(
    plan: Ints,
    sizes: Ints,
    departures: Floats,
    measured: Floats,
    corrected: Floats,
    j: int,
    old: Array,
    old_readings: Array,
    old_moves: Array,
    new: Array,
    new_readings: Array,
    new_moves: Array,
) -> None:
    """Unscored rows count for the range of readings, so that a drop to zero shows whatever its row lacked."""
    newest, run = np.nan, -1
    for cell in range(len(plan)):
        plain, slot = plan[cell, ROWS] <= PLAIN, 0
        newest, run = newest if plan[cell, RUN] == run else np.nan, plan[cell, RUN]
        count = total = level = squares = steps = moves = 0.0
        low, high, least, most, reading = np.inf, -np.inf, np.inf, -np.inf, np.nan
        for c in range(plan[cell, OLD], plan[cell, OLD_END]):
            moves += old_moves[c, j]
            for i in range(1 if sizes[c] > PLAIN else sizes[c]):
                if sizes[c] > PLAIN:
                    n, away, reading = 1.0 * old[c, j, COUNT], old[c, j, MEAN], old[c, j, MEASURED]
                    rms, step, last = old[c, j, RMS], 1.0 * old[c, j, STEP], old[c, j, NEWEST]
                    lowest, highest = old[c, j, LOW], old[c, j, HIGH]
                    smallest, largest = old_readings[c, j, 0], old_readings[c, j, 1]
                else:
                    away, reading = old[c, j, i], old[c, j, PLAIN + i]
                    n, step = 1.0 * (away == away), away - newest if newest == newest else 0.0
                    rms = lowest = highest = last = away
                    smallest = largest = reading
                if plain:
                    new[cell, j, slot], slot = away, slot + 1
                least, most = smallest if smallest < least else least, largest if largest > most else most
                if n:
                    count, total, level = count + n, total + n * away, level + n * reading
                    squares, steps, newest = squares + n * rms * rms, steps + n * step * step, last
                    low, high = lowest if lowest < low else low, highest if highest > high else high
        for row in range(plan[cell, ROW], plan[cell, ROW] + plan[cell, FRESH]):
            away, reading = departures[np.uint64(row)], measured[np.uint64(row)]
            if plain:
                new[cell, j, slot], slot = away, slot + 1
            least, most = reading if reading < least else least, reading if reading > most else most
            if away == away:
                step, move = away - newest if newest == newest else 0.0, reading - corrected[np.uint64(row)]
                count, total, level = count + 1.0, total + away, level + reading
                squares, steps, newest = squares + away * away, steps + step * step, away
                low, high = away if away < low else low, away if away > high else high
                moves += move if move == move else 0.0
        new_moves[cell, j] = moves
        if plain:
            continue
        # Without a scored row the last reading stands in, so that frozen telemetry can be seen.
        new[cell, j, COUNT], new[cell, j, MEASURED] = count, level / count if count else reading
        if least <= most:
            new_readings[cell, j, 0], new_readings[cell, j, 1] = least, most
        if count:
            new[cell, j, MEAN], new[cell, j, LOW], new[cell, j, HIGH] = total / count, low, high
            new[cell, j, RMS], new[cell, j, STEP] = np.sqrt(squares / count), np.sqrt(steps / count)
            new[cell, j, NEWEST] = newest
