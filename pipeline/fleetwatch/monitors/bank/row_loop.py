"""The bank's kernel: cut each unit's rows into tiles, and take each tile through the steps in turn."""

import math

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel, subroutine
from fleetwatch.core.status import MISSING_OUTPUT, NO_MODEL, PARTIAL, STARTING
from fleetwatch.monitors.bank import learning, long, maxima, renewal, short
from fleetwatch.monitors.bank.layout import (
    OCTET,
    ROW,
    SHORT,
    Memory,
    Model,
    Regression,
    Results,
    SeriesArrays,
    Tile,
    Work,
)
from fleetwatch.monitors.hotelling import invert
from fleetwatch.monitors.projection import TILE, end_of_like_rows, project
from fleetwatch.monitors.series import AFRESH, EXCLUDED, FEWEST_LEVEL_ROWS, FIRST, GAP, RESET, WHOLE_UNIT

_FEWEST_TO_SCORE = 2.0  # rows behind a new level


@lean_kernel
def watch(
    model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work, out: Results
) -> None:
    modes, n = len(model.watched), own.centre.shape[1]
    for run in range(len(rows.unit)):
        low, end, ready = rows.starts[run], rows.starts[run + 1], -1  # `work` is of the lane that is `ready`
        while low < end:
            mode, mark, first_lane = int(rows.mode[low]), int(rows.marks[low]), rows.unit[run] * modes
            lane = first_lane + mode
            for each in range(first_lane, first_lane + modes if mark & (RESET | GAP) else first_lane):
                in_part = mark & RESET and rows.work.shape[1] and rows.work[0, low] != WHOLE_UNIT
                _restart(each, mark & ~RESET if in_part else mark, memory, True)
                if in_part:
                    renewal.renew(each, low, model, own, memory, rows)
            baseline = bool(mark & FIRST and model.fitted[lane])
            if memory.lane[lane].in_baseline and not baseline:
                _leave_baseline(lane, mode, model, memory, work)
                ready = -1
            memory.lane[lane].in_baseline = baseline

            count, young, variance, changed = _find_signals(lane, mode, low, model, memory, rows, work, out)
            high = low + 1
            if not (young or mark & (RESET | GAP)):
                high = end_of_like_rows(
                    rows.mode, rows.marks, out.status, rows.z[n:], low, min(low + TILE, end)
                )
                high = _within_block(lane, low, high, model, memory, rows)
            tile = Tile(lane, mode, low, high - low, baseline, mark & EXCLUDED > 0, young, variance)
            centre, level, regression = own.centre[lane], own.level[lane], own.rows[lane]
            project(rows.mode, rows.z, centre, level, regression, low, high, work.projected, np.int64(0))
            if count < len(work.present):
                _mark_unscored(tile, count, model, memory, work, out)
            if changed or ready != lane:
                invert(model.correlation[lane], work.present, work.precision)
            if ready != lane:
                maxima.find_limits(lane, mode, model, memory, work)
                ready = lane
            if count:
                _score(tile, count, model, own, memory, rows, work, out)
            if young and not tile.excluded:
                learning.learn_level(tile, model, own, memory, rows, work, out)
            if memory.lane[lane].octets >= model.block[lane]:
                _end_block(tile, model, own, memory, rows, work)
                ready = -1
            low = high


@helper
def _score(
    tile: Tile,
    count: int,
    model: Model,
    own: Regression,
    memory: Memory,
    rows: SeriesArrays,
    work: Work,
    out: Results,
) -> None:
    m, first, size = len(work.present), np.uint64(tile.first), np.uint64(tile.size)
    short.standardise(tile, model, own, memory, rows, work, out)
    short.find_variances(tile, memory, rows, work)
    short.find_row_t2(tile, model.gain[tile.mode], memory, work)
    for j in range(m if out.standard.shape[1] else 0):
        for t in range(size if work.present[j] else np.uint64(0)):
            out.standard[j, first + t] = work.value[ROW, j, t] / math.sqrt(work.variance[ROW, t])
    rank = model.rank[tile.lane]
    share = model.quantile[max(min(rank, count), 1)] / model.quantile[rank]
    for length in range(SHORT + 1):
        if length == SHORT:
            short.average(tile, model, memory, rows, work, out)
        short.judge(tile, length, share, model, memory, work, out)

    long.begin_tile(tile, work, out)
    low, state, weights = np.uint64(0), memory.lane[tile.lane], rows.weight[tile.first :]
    while low < size:
        high, filled = low, state.filled
        while high < size and filled < long.FULL:
            filled, high = filled + weights[high], high + np.uint64(1)
        long.add_rows(tile, low, high, own, memory, rows, work, out)
        if filled >= long.FULL:
            long.close_octet(tile, high - np.uint64(1), model, memory, rows, work, out)
            if model.relearn and not tile.baseline:
                last = int(tile.first + np.int64(high) - 1)
                learning.add_octet(tile.lane, last, model, memory, rows, work)
            long.empty_octet(tile.lane, memory)
            state.octets += 1
        low = high
    long.end_tile(tile, work, out)

    worst, shown = out.t2[short.SLOW_COLUMN, tile.first :], np.float32(model.quantile[1])
    for t in range(size):
        worst[t], out.limit[short.SLOW_COLUMN, first + t] = 0.0, shown
    for j in range(m):
        for t in range(size):
            worst[t] = max(worst[t], shown * out.change[j, first + t])
    for length in range(SHORT + 1):
        short.blame_joint(tile, length, model, work, out)


@helper
def _find_signals(
    lane: int, mode: int, row: int, model: Model, memory: Memory, rows: SeriesArrays, work: Work, out: Results
) -> tuple[int, bool, float, bool]:
    """Fill `work.present` for this row.

    Returns its count, whether a level has more to learn, the largest variance of a level, and whether
    `work.present` changed.
    """
    m = len(work.present)
    usable = out.status[row] <= PARTIAL and not np.isnan(model.deviation[lane, 0])
    count, young, variance, changed = 0, False, 0.0, False
    for j in range(m):
        level_rows = memory.signal[lane, j].level_rows
        given = usable and model.watched[mode, j] and not np.isnan(rows.z[len(rows.z) - m + j, row])
        here = given and level_rows >= _FEWEST_TO_SCORE
        young |= given and level_rows < model.window[lane]
        if here and not memory.signal[lane, j].renewed:  # a renewed signal's is added in `long._judge`
            variance = max(variance, model.level_variance[lane] if level_rows == np.inf else 1.0 / level_rows)
        changed |= here != work.present[j]
        work.present[j] = here
        count += here
    return count, young, variance, changed


@helper
def _within_block(lane: int, low: int, high: int, model: Model, memory: Memory, rows: SeriesArrays) -> int:
    """`high`, or the row after the block's last. The limits and the regression may change there."""
    octets, filled = model.block[lane] - memory.lane[lane].octets, memory.lane[lane].filled
    if high - low <= (octets - 1) * OCTET:
        return high
    for row in range(low, high):
        filled += rows.weight[row]
        if filled >= long.FULL:
            octets, filled = octets - 1, 0.0
            if octets <= 0:
                return row + 1
    return high


@helper
def _mark_unscored(tile: Tile, count: int, model: Model, memory: Memory, work: Work, out: Results) -> None:
    """For a tile that lacks signals. It has `count` of them."""
    known = not np.isnan(model.deviation[tile.lane, 0])
    status = PARTIAL if count else STARTING if tile.young else MISSING_OUTPUT if known else NO_MODEL
    for row in range(tile.first, tile.first + tile.size):
        if out.status[row] <= PARTIAL:
            out.status[row] = status
        for column in range(len(out.t2)):
            out.t2[column, row] = out.limit[column, row] = np.nan
        for j in range(len(work.present)):
            out.residual[j, row] = out.short_average[j, row] = np.nan
            out.gross[j, row] = work.projected[j, row - tile.first] + memory.signal[tile.lane, j].moved


@helper
def _end_block(
    tile: Tile, model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work
) -> None:
    state = memory.lane[tile.lane]
    maxima.close_block(tile.lane, tile.mode, tile.baseline, model, memory, work)
    maxima.start_block(tile.lane, memory)
    state.blocks += not tile.baseline
    if model.relearn and not tile.baseline and state.blocks % learning.BLOCKS_A_PERIOD == 0:
        learning.close_period(tile.lane, tile.first + tile.size - 1, model, own, memory, rows, work)


@helper
def _leave_baseline(lane: int, mode: int, model: Model, memory: Memory, work: Work) -> None:
    """The short average starts afresh, since the fit's error counts the other way from here on."""
    if 2 * memory.lane[lane].octets >= model.block[lane]:
        maxima.close_block(lane, mode, True, model, memory, work)
    maxima.start_block(lane, memory)
    for j in range(len(work.present)):
        signal = memory.signal[lane, j]
        signal.paged = signal.gross_octets = 0
    _restart(lane, 0, memory, False)


@subroutine
def _restart(lane: int, mark: int, memory: Memory, interrupted: bool) -> None:
    """A gap empties the short averages, bad readings the long ones too, and a reset the level as well."""
    state, everything = memory.lane[lane], mark & (RESET | AFRESH) > 0
    for length in range(SHORT, memory.weight.shape[1] if everything else SHORT + 1):
        memory.weight[lane, length] = 0.0
        _clear(memory.average[lane, length])
        _clear(memory.slope_error[lane, length])
        _clear(memory.allowance[lane, length])
    state.running &= not interrupted
    if everything:
        long.empty_octet(lane, memory)
        _clear(memory.change[lane])
        _clear(memory.page[lane])
    if mark & RESET:
        state.adapted = state.own_level = 1
        for j in range(memory.signal.shape[1]):
            signal = memory.signal[lane, j]
            signal.level_rows = signal.drift = signal.unreported = signal.excused = signal.noise_rows = 0.0
            signal.paged = signal.paged_before = signal.gross_octets = signal.renewed = signal.compared = 0
        for period in range(2):
            for a in range(memory.moments.shape[2]):
                _clear(memory.moments[lane, period, a])


@helper
def _clear(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0


_PACE_STEP = 1.1  # the usual time between rows moves by at most this factor a row, and so follows the median
_FASTER = 1.5  # than usual, from which a row counts for less than one; jitter stays short of it


@lean_kernel
def weigh_rows(
    unit: Ints, starts: Ints, time: Array, marks: Array, last: Array, pace: Floats, out: Floats
) -> None:
    """Rows that come faster than in the baseline count for less, so that an average spans the same time.

    `last` (U,) is each unit's newest time, and `pace` (U, 2) its count of rows and usual time between them.
    """
    for run in range(len(unit)):
        u = unit[run]
        then, seen, usual = last[u], pace[u, 0], pace[u, 1]
        for row in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
            waited, out[row] = float(time[row] - then), 1.0
            if seen and waited != usual:
                if marks[row] & FIRST or seen < FEWEST_LEVEL_ROWS:
                    usual = min(max(waited, usual / _PACE_STEP), usual * _PACE_STEP) if usual else waited
                if waited * _FASTER < usual:
                    out[row] = waited / usual
            then, seen = time[row], seen + 1.0
        last[u], pace[u, 0], pace[u, 1] = then, seen, usual
