"""What each row is before a model sees it: usable, in the baseline, after a reset or a gap."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import helper, kernel, lean_kernel
from fleetwatch.core.status import PARTIAL
from fleetwatch.monitors.series import BASELINE, EXCLUDED, FIRST, FIT, GAP, LEARNABLE, RESET

ALL_ROWS, NO_ROWS, FIRST_ROWS, DURATION, UNTIL = range(5)  # the kinds of baseline
LARGEST = 1e30  # past this a value is a sentinel, such as the largest float32, and not a measurement
SILENT_STEPS = 10.0  # usual steps without a row, before a unit may count as silent
_GAP_STEPS = 20.0  # usual steps without a row, after which a machine has had time to cool
_STEP_CHANGE = 1.1  # the usual step moves by at most this factor a row, so that it follows the median
_OFTEN_PARTIAL, _PARTIAL_AFTER = (
    3,
    8,
)  # one usable row in this many, of at least these: outputs differ in pace
_MOST_PATTERNS = 32  # of outputs that such a unit's rows lack, which are fitted
_BULK = 512  # rows that are tried at once; an odd one among them sends only these the slow way


class MarkingState(NamedTuple):
    """Of each unit's rows so far, as (U,) arrays."""

    rows: Ints
    usable: Ints
    since_reset: Ints  # usable rows that were not excluded
    resets: Ints
    in_baseline: Ints  # the same, of the first baseline
    pattern: Ints  # the outputs that the last usable row lacked
    partial: Ints  # usable rows that lacked some
    usual_patterns: Ints  # (U, some) what they lack, if that is common; then zeros
    step: Floats  # the usual time between rows
    longest_wait: Floats  # between two usable rows
    second_wait: Floats  # the next longest
    first_time: Array  # these six are times
    last_time: Array
    last_usable: Array
    last_steady: Array  # the newest usable row that did not follow a silence
    restarted: Array  # at the last reset, or the first row
    baseline_end: Array

    @classmethod
    def blank(cls, units: int, time: str, outputs: int) -> "MarkingState":
        counts, times = np.zeros((7, units), np.int64), np.zeros((6, units), time)
        patterns = np.zeros((units, min(2 ** min(outputs, 8) - 2, _MOST_PATTERNS)), np.int64)
        return cls._make([*counts, patterns, *np.zeros((3, units)), *times])


class Lag(NamedTuple):
    """A smoothed input, as (U,) floats."""

    seen: Floats  # 1 once it has had a value
    time: Floats
    level: Floats


class Rule(NamedTuple):
    kind: int
    fitting: bool  # whether the model is fitted to this baseline
    again: bool  # whether it is also fitted to the baselines after resets


@lean_kernel
def absorb(values: Floats, bits: Ints, digest: Ints, out: Floats) -> int:
    """Copy a column to `out` with NaN for sentinels, mix it into the rows' digests, and count the missing."""
    missing = 0
    for i in range(len(values)):
        good = abs(values[i]) < LARGEST
        missing += not good
        out[i] = values[i] if good else np.nan
        mixed = (digest[i] ^ (bits[i] if good else -1)) * 0x2545F4914F6CDD1D
        digest[i] = mixed ^ (mixed >> 29)
    return missing


@lean_kernel
def close_up(flat: Floats, length: int, rows: Ints) -> None:
    """Keep these `rows` of each column of this `length`, and move them to the start of `flat`."""
    for j in range(len(flat) // length):
        source, target = flat[j * length :], flat[j * len(rows) :]
        for i in range(len(rows)):
            target[np.uint64(i)] = source[np.uint64(rows[i])]


@kernel
def smooth(unit: Ints, starts: Ints, time: Floats, values: Floats, lag: float, state: Lag) -> Floats:
    """A first-order lag with time constant `lag`."""
    out, step, kept = np.full(len(values), np.nan), 0.0, 1.0
    for run in range(len(unit)):
        u = unit[run]
        seen, then, level = state.seen[u], state.time[u], state.level[u]
        for row in range(starts[run], starts[run + 1]):
            if abs(values[row]) < LARGEST:
                if time[row] - then != step:
                    step, kept = time[row] - then, np.exp(-abs(time[row] - then) / lag)
                level = values[row] + seen * kept * (level - values[row])
                seen, then, out[row] = 1.0, time[row], level
        state.seen[u], state.time[u], state.level[u] = seen, then, level
    return out


@lean_kernel
def mark_rows(
    unit: Ints,
    starts: Ints,
    time: Array,
    status: Array,
    pattern: Ints,
    rule: Rule,
    amount: float,
    memory: MarkingState,
    marks: Array,
) -> None:
    """Complete `marks`, which come with RESET and EXCLUDED set. `amount` is the baseline's rows or time.

    `pattern` names the outputs that each partial row lacks. Such a row is fitted only if the row before
    lacked the same, as with a dead sensor, or if its unit usually does; that bounds the number of patterns.
    """
    for run in range(len(unit)):
        u, row, end, plain_until = unit[run], starts[run], starts[run + 1], 0
        if memory.rows[u] == 0:
            memory.first_time[u] = memory.restarted[u] = time[row]
            marks[row] &= ~np.uint8(RESET)
        memory.rows[u] += end - row
        memory.last_time[u] = time[end - 1]
        usable, since, baseline_rows = memory.usable[u], memory.since_reset[u], memory.in_baseline[u]
        step, before, lacked = memory.step[u], memory.last_usable[u], memory.pattern[u]
        began, restarted, ended = memory.first_time[u], memory.restarted[u], memory.baseline_end[u]
        while row < end:
            now, mark = time[row], np.int64(marks[row])
            if mark & RESET:
                since, restarted = 0, now
                memory.resets[u] += 1
            first = _in_baseline(rule.kind, amount, baseline_rows, began, now)
            baseline = _in_baseline(rule.kind, amount, since, restarted, now)
            mark |= FIRST * first | BASELINE * baseline
            if status[row] <= PARTIAL:
                waited = float(now - before)
                if waited <= SILENT_STEPS * step:
                    memory.last_steady[u] = now
                if usable and waited != step:
                    _note_wait(memory, u, waited)
                    mark |= GAP * (step > 0.0 and waited > _GAP_STEPS * step)
                    step = _follow_step(step, waited)
                lacks = pattern[row] if status[row] == PARTIAL else 0
                usual = lacks != 0 and _is_usual(memory, u, lacks, usable)
                if not mark & EXCLUDED:
                    since += 1
                    if first:
                        baseline_rows, ended = baseline_rows + 1, now
                    if lacks == 0 or lacks == lacked or usual:
                        mark |= LEARNABLE | FIT * (rule.fitting and (baseline if rule.again else first))
                usable, before, lacked = usable + 1, now, lacks
            marks[row] = mark
            plain = row >= plain_until and not (status[row] or mark & (RESET | GAP | EXCLUDED))
            row += 1
            if plain:  # most rows are like the one before, and are marked in bulk short of a baseline's end
                stop = plain_until = min(row - 1 + _BULK, end)
                count, latest = stop - row, time[stop - 1]
                still_first = _in_baseline(rule.kind, amount, baseline_rows + count - 1, began, latest)
                still = _in_baseline(rule.kind, amount, since + count - 1, restarted, latest)
                if (
                    still_first == first
                    and still == baseline
                    and _regular(time, status, marks, row, stop, step)
                ):
                    for alike in range(np.uint64(row), np.uint64(stop)):
                        marks[alike] = mark
                    memory.last_steady[u] = latest
                    usable, since, before, row = usable + count, since + count, latest, stop
                    if first:
                        baseline_rows, ended = baseline_rows + count, latest
        memory.usable[u], memory.since_reset[u], memory.in_baseline[u] = usable, since, baseline_rows
        memory.step[u], memory.last_usable[u], memory.pattern[u] = step, before, lacked
        memory.restarted[u], memory.baseline_end[u] = restarted, ended


@helper
def _note_wait(memory: MarkingState, u: int, waited: float) -> None:
    memory.second_wait[u] = max(memory.second_wait[u], min(waited, memory.longest_wait[u]))
    memory.longest_wait[u] = max(memory.longest_wait[u], waited)


@helper
def _is_usual(memory: MarkingState, u: int, lacks: int, usable: int) -> bool:
    """Count a partial row, and say whether it is among the first patterns of a unit that has many such."""
    memory.partial[u] += 1
    if usable < _PARTIAL_AFTER or _OFTEN_PARTIAL * memory.partial[u] < usable:
        return False
    for i in range(memory.usual_patterns.shape[1]):
        if memory.usual_patterns[u, i] == 0 or memory.usual_patterns[u, i] == lacks:
            memory.usual_patterns[u, i] = lacks
            return True
    return False


@helper
def _in_baseline(kind: int, amount: float, rows: int, began: float, now: float) -> bool:
    """For a row at `now`, in a baseline that `began` then and has had `rows`."""
    if kind == FIRST_ROWS:
        return rows < amount
    if kind == DURATION:
        return now - began < amount
    return kind == ALL_ROWS or (kind == UNTIL and now < amount)


@helper
def _follow_step(step: float, waited: float) -> float:
    return waited if step == 0.0 else min(max(waited, step / _STEP_CHANGE), step * _STEP_CHANGE)


@helper
def _regular(time: Array, status: Array, marks: Array, low: int, high: int, step: float) -> bool:
    """Whether these rows are all complete, unmarked and `step` after the one before."""
    odd, whole = 0, time.dtype.type(step)
    for row in range(np.uint64(low), np.uint64(high)):
        odd |= (time[row] - time[row - np.uint64(1)] != whole) | status[row] | marks[row]
    return bool(odd == 0 and whole == step)
