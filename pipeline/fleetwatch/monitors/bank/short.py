"""What the bank does with every row: its channels' values, their short average, and the two T² columns."""

import math

import numpy as np

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.jit import helper, subroutine
from fleetwatch.monitors.bank.layout import (
    FALLING,
    FIRST_LONG,
    GIVEN_OTHERS,
    JOINT,
    LEVEL,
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
from fleetwatch.monitors.bank.maxima import MARGIN
from fleetwatch.monitors.bank.renewal import allow_for_slopes
from fleetwatch.monitors.series import FIT, SHIFT_GAIN

SLOW_COLUMN = 2  # of `Results.t2`; the first two are ROW and SHORT
LARGEST = 1e28  # keeps a score finite in float32
# The fit's error is subtracted from a fitted row's variance. It is only roughly known, so this share stays.
LEAST_SHARE = 0.5
Finding = tuple[np.float32, np.float32, np.uint8]  # against one signal: as in `Evidence`, for one row


@helper
def standardise(
    tile: Tile, model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work, out: Results
) -> None:
    """Fill in the values of the signals alone and given the others, and each row's allowance."""
    m, lane, first, size = len(work.present), tile.lane, np.uint64(tile.first), np.uint64(tile.size)
    value = work.value[ROW]
    for j in range(m):
        signal, scale = memory.signal[lane, j], 1.0 / model.deviation[lane, j]
        moved, drift = signal.moved, signal.drift * model.deviation[lane, j]
        for t in range(size):
            out.gross[j, first + t] = work.projected[j, t] + moved
            out.residual[j, first + t] = work.projected[j, t] if work.present[j] else np.nan
        for t in range(size if drift else np.uint64(0)):
            out.drift[j, first + t] = drift
        for t in range(size if out.excused.shape[1] else np.uint64(0)):
            out.excused[j, first + t] = signal.excused
        # While a level is being learned, these are recursive residuals: independent, but a little wider.
        young = signal.level_rows < model.window[lane]
        shrink = scale / math.sqrt(1.0 + 1.0 / signal.level_rows) if young else scale
        for t in range(size):
            value[j, t] = work.projected[j, t] * shrink if work.present[j] else 0.0
            work.allowance[ROW, j, t] = 0.0
    _extrapolate(tile, model, own, memory, rows, work)
    for j in range(m):
        scale = 1.0 / model.deviation[lane, j]
        for t in range(size):
            work.allowance[ROW, j, t] = work.allowance[SHORT, j, t] = abs(work.allowance[ROW, j, t])
        if memory.signal[lane, j].borrows:
            allow_for_slopes(tile, j, own, rows, work)
        for length in range(SHORT + 1 if rows.allowance.shape[2] else 0):
            for t in range(size):
                work.allowance[length, j, t] += rows.allowance[length, j, first + t] * scale
        for t in range(size):
            work.allowance[FIRST_LONG, j, t], value[m + j, t] = work.allowance[SHORT, j, t], 0.0
        if work.present[j]:
            _add_given_others(work.precision[j], 1.0 / math.sqrt(work.precision[j, j]), value, m + j, size)


@subroutine
def _add_given_others(factors: Floats, scale: float, value: Floats, channel: int, size: np.uint64) -> None:
    """Four signals at a time, since the loop would otherwise wait for its own stores."""
    whole, total = len(factors) // 4 * 4, value[channel]
    for i in range(0, whole, 4):
        a, b, c, d = (
            factors[i] * scale,
            factors[i + 1] * scale,
            factors[i + 2] * scale,
            factors[i + 3] * scale,
        )
        for t in range(size):
            total[t] += a * value[i, t] + b * value[i + 1, t] + c * value[i + 2, t] + d * value[i + 3, t]
    for i in range(whole, len(factors)):
        a = factors[i] * scale
        for t in range(size):
            total[t] += a * value[i, t]


@helper
def _model_holds(t: int, work: Work) -> bool:
    """Whether a row is within its change limits without any allowance. Only such a row widens the range."""
    holds = True
    for j in range(len(work.present)):
        holds &= work.value[ROW, j, t] ** 2 < work.change[ROW, j]
    return holds


@helper
def _extrapolate(
    tile: Tile, model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work
) -> None:
    """Allow for what the slopes add where an input lies beyond all that the model has learned from."""
    lane, first, size, excess = tile.lane, np.uint64(tile.first), np.uint64(tile.size), work.scratch
    for i in range(own.centre.shape[1]):
        low, high, outside = own.bounds[lane, 0, i], own.bounds[lane, 1, i], 0
        for t in range(size):
            x = rows.z[i, first + t]
            excess[t] = x - min(max(x, low), high)
            outside += excess[t] != 0.0
        if outside and not tile.excluded:
            beyond = memory.ranges[lane, 0]
            for t in range(size):
                if excess[t] != 0.0 and _model_holds(t, work):
                    beyond[0, i], beyond[1, i] = max(beyond[0, i], -excess[t]), max(beyond[1, i], excess[t])
        for j in range(len(work.present) if outside else 0):
            for t in range(size):
                work.allowance[ROW, j, t] += model.extrapolation[lane, j, i] * excess[t]


@helper
def find_variances(tile: Tile, memory: Memory, rows: SeriesArrays, work: Work) -> None:
    """Of a row and of the short average, by the formula in `layout`."""
    m, lane, size = len(work.present), tile.lane, np.uint64(tile.size)
    weights, errors = rows.weight[tile.first :], work.projected[m:]
    leverage, averaged = work.variance[ROW], work.variance[SHORT]
    for t in range(size):
        leverage[t] = averaged[t] = 0.0
    for i in range(len(errors)):
        mean = memory.slope_error[lane, SHORT, i]
        for t in range(size):
            leverage[t] += errors[i, t] ** 2
        for t in range(size):
            gain = SHIFT_GAIN * weights[t]
            mean = (1.0 - gain) * mean + gain * errors[i, t]
            averaged[t] += mean * mean
        memory.slope_error[lane, SHORT, i] = mean
    weight = memory.weight[lane, SHORT]
    for t in range(size):
        gain = SHIFT_GAIN * weights[t]
        work.per_weight[t] = weight = (1.0 - gain) * weight + gain
    memory.weight[lane, SHORT] = weight
    level = 0.0 if tile.young else tile.level_variance
    sign = error_sign(tile, memory, rows)
    for t in range(size):
        weight = max(work.per_weight[t], SHIFT_GAIN)
        leverage[t] = max(1.0 + sign * (level + leverage[t]), LEAST_SHARE)
        noise = SHIFT_GAIN / (2.0 - SHIFT_GAIN) * weight * (2.0 - weight)
        averaged[t] = max(noise + sign * (weight * weight * level + averaged[t]), LEAST_SHARE * noise)
        work.per_weight[t] = 1.0 / weight


@helper
def error_sign(tile: Tile, memory: Memory, rows: SeriesArrays) -> float:
    return -1.0 if rows.marks[tile.first] & FIT and not memory.lane[tile.lane].own_level else 1.0


@helper
def find_row_t2(tile: Tile, gain: float, memory: Memory, work: Work) -> None:
    """Of the row itself, or with a `gain`, of its distance from a fast average of the rows before."""
    m, size, value = len(work.present), np.uint64(tile.size), work.value[ROW]
    for t in range(size):
        value[2 * m, t] = 0.0
    for j in range(m):
        signal, root = memory.signal[tile.lane, j], math.sqrt(work.precision[j, j])
        if gain == 0.0:
            for t in range(size):
                value[2 * m, t] += root * value[j, t] * value[m + j, t]
        elif work.present[j]:
            running = memory.lane[tile.lane].running
            fast = signal.fast if running else value[j, 0]
            fast_given = signal.fast_given if running else value[m + j, 0]
            for t in range(size):
                error, error_given = value[j, t] - fast, value[m + j, t] - fast_given
                value[2 * m, t] += root * error * error_given
                fast, fast_given = fast + gain * error, fast_given + gain * error_given
            signal.fast, signal.fast_given = fast, fast_given
    memory.lane[tile.lane].running = 1


@helper
def average(tile: Tile, model: Model, memory: Memory, rows: SeriesArrays, work: Work, out: Results) -> None:
    """Carry the short averages over the tile. Values enter them clipped at the page limit of one row.

    One outlier then cannot carry an average past its limit. The signals given the others are scaled down
    together, so that the largest stays the largest.
    """
    m, lane, first, size = len(work.present), tile.lane, np.uint64(tile.first), np.uint64(tile.size)
    weights, value, mean, scale = rows.weight[tile.first :], work.value[ROW], work.value[SHORT], work.scratch
    for t in range(size):
        scale[t], mean[2 * m, t] = 1.0, 0.0
    for j in range(m):
        per_limit = 1.0 / math.sqrt(work.page[ROW, m + j])
        for t in range(size):
            scale[t] = max(scale[t], abs(value[m + j, t]) * per_limit)
    for j in range(m):
        bound, root = math.sqrt(work.page[ROW, j]), math.sqrt(work.precision[j, j])
        alone, given = memory.average[lane, SHORT, j], memory.average[lane, SHORT, m + j]
        allowance = memory.allowance[lane, SHORT, j]
        for t in range(size):
            value[j, t], value[m + j, t] = min(max(value[j, t], -bound), bound), value[m + j, t] / scale[t]
            mean[j, t] = mean[m + j, t] = 0.0
        for t in range(size if work.present[j] else np.uint64(0)):
            gain = SHIFT_GAIN * weights[t]
            value[2 * m + 1 + j, t] = abs(value[j, t] - alone)
            mean[j, t] = alone = (1.0 - gain) * alone + gain * value[j, t]
            mean[m + j, t] = given = (1.0 - gain) * given + gain * value[m + j, t]
            allowance = (1.0 - gain) * allowance + gain * work.allowance[SHORT, j, t]
            work.allowance[SHORT, j, t] = allowance
        memory.average[lane, SHORT, j], memory.average[lane, SHORT, m + j] = alone, given
        memory.allowance[lane, SHORT, j] = allowance if allowance > 1e-9 else 0.0  # denormals are slow
        deviation = model.deviation[lane, j] if work.present[j] else np.nan
        for t in range(size):
            mean[2 * m, t] += root * mean[j, t] * mean[m + j, t]
            out.short_average[j, first + t] = mean[j, t] * work.per_weight[t] * deviation


@subroutine
def judge(
    tile: Tile, length: int, share: float, model: Model, memory: Memory, work: Work, out: Results
) -> None:
    """Hold the values of ROW or SHORT against their limits. `share` scales T²'s to the signals present.

    One signal's fault moves T² and every signal given the others, but that signal's the most. So only the
    signal that is furthest out given the others is blamed for those channels.
    """
    m, lane, first, size = len(work.present), tile.lane, np.uint64(tile.first), np.uint64(tile.size)
    value, variance, largest = work.value[length], work.variance[length], work.largest[length]
    room, joint = work.scratch, work.joint[length]
    for t in range(size):
        largest[t] = room[t] = 0.0
    for j in range(m):
        coarse = model.resolution[lane, j] ** 2 * work.precision[j, j]
        for t in range(size):
            largest[t] = max(largest[t], value[m + j, t] ** 2)
            room[t] += work.allowance[length, j, t] ** 2 + coarse
    change, page = work.change[length, 2 * m] * share, work.page[length, 2 * m] * share
    for t in range(size):
        t2 = np.float32(min(max(value[2 * m, t], 0.0) / variance[t], LARGEST))
        limit = np.float32(min(change + room[t] / variance[t], LARGEST))
        out.t2[length, first + t], out.limit[length, first + t] = t2, limit
        joint[0, t], joint[1, t] = t2 / limit, t2 / (page + room[t] / variance[t])
    peak = np.int64(0)
    for t in range(size):
        peak = max(peak, _bits(joint[0, t]))
    _note_peak(tile, length, 2 * m, peak, memory, work)

    for j in range(m):
        if not work.present[j]:
            continue
        changes, pages = out.change[j, tile.first :], out.page[j, tile.first :]
        causes, allowance = out.cause[j, tile.first :], work.allowance[length, j]
        for c in (j, m + j):
            scale = 1.0 if c == j else work.precision[j, j]  # of a move of this signal alone, squared
            coarse, least = scale * model.resolution[lane, j] ** 2, scale * work.least[j]
            change, page = work.change[length, c], work.page[length, c]
            cause, peak = length + (LEVEL if c == j else GIVEN_OTHERS), np.int64(0)
            wide = model.limits.margin[tile.mode, length, c] > MARGIN  # then the signal must have moved too
            for t in range(size):
                square, added = value[c, t] ** 2, allowance[t] ** 2 + coarse
                ratio = square / (change * variance[t] + added)
                peak = max(peak, _bits(ratio))
                blamed = c == j or square >= largest[t]
                paging = square / (max(page * variance[t], least) + added)
                paging = min(paging, value[j, t] ** 2 / work.least[j]) if wide else paging
                sign = FALLING * (value[c, t] < 0.0)
                offer(changes, pages, causes, t, ratio * blamed, paging * blamed, cause + sign)
            _note_peak(tile, length, c, peak, memory, work)


@subroutine
def blame_joint(tile: Tile, length: int, model: Model, work: Work, out: Results) -> None:
    """After `judge`: put T²'s evidence on the signal that is furthest out given the others.

    Where T² has the wide margin, it pages only if that signal has itself moved by the least that pages.
    """
    wide = model.limits.margin[tile.mode, length, 2 * len(work.present)] > MARGIN
    m, value = len(work.present), work.value[length]
    joint, paging = work.joint[length, 0], work.joint[length, 1]
    for t in range(np.uint64(tile.size)):
        if joint[t] > 0.5:
            for j in range(m):
                if work.present[j] and value[m + j, t] ** 2 >= work.largest[length, t]:
                    cause = length + JOINT + FALLING * (value[m + j, t] < 0.0)
                    row = np.uint64(tile.first) + t
                    page = min(paging[t], value[j, t] ** 2 / work.least[j]) if wide else paging[t]
                    if out.change[j, row] > 1.0 and page <= 1.0:  # its own flag is the stronger evidence
                        cause = out.cause[j, row]
                    offer(out.change[j], out.page[j], out.cause[j], row, joint[t], page, cause)


@helper
def offer(
    changes: Array, pages: Array, causes: Array, t: int | np.uint64, change: float, page: float, cause: int
) -> None:
    changes[t], pages[t], causes[t] = stronger((changes[t], pages[t], causes[t]), change, page, cause)


@helper
def stronger(held: Finding, change: float, page: float, cause: int) -> Finding:
    """The largest ratios. The cause is the channel furthest past a page limit, or else a change limit."""
    old_change, old_page, old_cause = held
    new_change, new_page = np.float32(min(change, LARGEST)), np.float32(min(page, LARGEST))
    paging = max(new_page, old_page) > 1.0
    wins = (paging & (new_page > old_page)) | (~paging & (new_change > old_change))
    return max(old_change, new_change), max(old_page, new_page), np.uint8(cause) if wins else old_cause


@helper
def _bits(ratio: float) -> np.int64:
    """An integer in the order of the ratios. A loop that takes the largest of these is vectorised."""
    return np.float64(ratio if ratio > 0.0 else 0.0).view(np.int64)


@helper
def _note_peak(tile: Tile, length: int, channel: int, bits: np.int64, memory: Memory, work: Work) -> None:
    """Given the `_bits` of the tile's largest ratio to the change limit."""
    score = np.int64(bits).view(np.float64) * work.change[length, channel]
    if not tile.excluded and score > memory.peak[tile.lane, length, channel]:
        memory.peak[tile.lane, length, channel] = score
