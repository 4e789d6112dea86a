"""The row loop of the residual and shift monitors, for models with a fixed level in each unit.

The residual monitor judges the residual r, and the shift monitor an exponential average of it. Their
variances, in units of the noise, are

    residual   1  ±  (1/T + |u|²)
    shift      Σw²  ±  (W²/T + |average u|²)

for weights w that sum to W, a level from T rows, and u the slopes' error at a row. The sign is minus for rows
that the model was fitted to.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.status import MISSING_OUTPUT, NO_MODEL, PARTIAL, STARTING
from fleetwatch.monitors.hotelling import accuse, invert
from fleetwatch.monitors.projection import TILE, end_of_like_rows, project
from fleetwatch.monitors.series import EXCLUDED, FEWEST_LEVEL_ROWS, FIRST, FIT, GAP, RESET, SHIFT_GAIN

RESIDUAL, SHIFT = range(2)  # the monitors, on every axis of length 2
_LEAST_SHARE = 0.05  # of the noise, which remains when a fitted row's error is subtracted from it
_LARGEST = 1e30  # keeps T² finite in float32


class LevelState(NamedTuple):
    """Every array starts with the axes (U, K)."""

    relearned: Floats  # 1 once the level is the unit's own, as after a reset, and not the fit's
    learned_rows: Floats  # behind that level
    was_first: Floats  # 1 if the last row was in the first baseline
    shift_weight: Floats  # W
    settled_weight: Floats  # the part of W from rows after the level was learned
    shift_squares: Floats  # Σw²
    shift_average: Floats  # (m,) of r
    level: Floats  # (m,) what has been learned on top of the fit's
    rows_behind: Floats  # (m,) that level; inf while the fit's own holds
    shift_error: Floats  # (n,) the same average of u
    mean_error: Floats  # (n,) u and x over the rows that the level was learned from
    mean_input: Floats  # (n,)

    @classmethod
    def blank(cls, units: int, modes: int, outputs: int, inputs: int) -> "LevelState":
        by_output, by_input = np.zeros((3, units, modes, outputs)), np.zeros((3, units, modes, inputs))
        return cls._make([*np.zeros((6, units, modes)), *by_output, *by_input])


class LevelModel(NamedTuple):
    covariance: Floats  # (U, K, m, m)
    limit: Floats  # (U, K) NaN where there is no model
    rank: Floats  # (U, K)
    level_variance: Floats  # (U, K)
    window: Floats  # (U, K) rows from which a level is learned again
    centre: Floats  # these three as in `Projection`
    level: Floats
    regression: Floats
    watched: Array  # (K, m) whether the fleet has ever had the output
    quantile: Floats  # (m + 1,) χ² limits, which scale a limit to the outputs that a row has


class LevelRows(NamedTuple):
    unit: Ints
    starts: Ints
    mode: Array
    marks: Array
    z: Floats
    projected: Floats  # (m + n, R) if the rows have been projected; else (m + n, TILE), as room to do so
    project: bool


class LevelResults(NamedTuple):
    status: Array
    t2: Array
    limit: Array
    residual: Floats
    deviation: Floats
    blame: Array
    standard: Floats
    gross: Floats  # (m, R) the residual before any level that was learned since the fit


class _Tile(NamedTuple):
    """Rows of one unit that are alike in mode, marks and outputs, which keeps the inner loops plain."""

    u: int
    k: int
    first: np.uint64  # in the batch
    place: np.uint64  # in `LevelRows.projected`
    size: np.uint64
    learning: bool  # the level is still being learned


class LevelWork(NamedTuple):
    """Room for one tile. Arrays without a shape have a value for each row."""

    present: Bools  # (m,) the outputs that can be scored
    precision: Floats  # (m, m) over those
    judged: Floats  # (2, m, TILE) the vectors whose T² is taken
    variance: Floats  # (2, TILE) of those, in units of the monitor's covariance
    suspect: Floats  # (m,) one of them that was flagged
    shift_leverage: Floats  # |average u|²
    leverage: Floats  # |u|²
    per_weight: Floats  # 1/W
    squares: Floats

    @classmethod
    def room_for(cls, m: int) -> "LevelWork":
        by_row = np.empty((4, TILE))
        return cls(
            present=np.zeros(m, np.bool_),
            precision=np.zeros((m, m)),
            judged=np.empty((2, m, TILE)),
            variance=np.empty((2, TILE)),
            suspect=np.zeros(m),
            shift_leverage=by_row[0],
            leverage=by_row[1],
            per_weight=by_row[2],
            squares=by_row[3],
        )


@lean_kernel
def watch(model: LevelModel, memory: LevelState, rows: LevelRows, work: LevelWork, out: LevelResults) -> None:
    """For each tile: project, restart, take off the level, average, judge, and learn the level."""
    m, n = memory.level.shape[2], memory.mean_input.shape[2]
    mode, marks = rows.mode, rows.marks
    base, ready = 0, 0 if rows.project else len(marks)  # `rows.projected` holds the rows between these
    for run in range(len(rows.unit)):
        u, low, end, inverted_for = rows.unit[run], rows.starts[run], rows.starts[run + 1], -1
        while low < end:
            k, mark = int(mode[low]), marks[low]
            if rows.project and low >= ready:  # a tile at a time, which stays in the cache
                centre, level, regression = model.centre[u, k], model.level[u, k], model.regression[u, k]
                base = low
                ready = project(
                    mode, rows.z, centre, level, regression, low, end, rows.projected, np.int64(0)
                )
            _restart(memory, u, k, mark)
            known = not np.isnan(model.limit[u, k])
            usable = known and out.status[low] <= PARTIAL
            count, young, changed = _find_outputs(
                model, memory, u, k, usable, rows.projected, low - base, work.present
            )
            high = low + 1
            if not (young or mark & (RESET | GAP)):
                high = end_of_like_rows(mode, marks, out.status, rows.z[n:], low, min(low + TILE, end, ready))
            learning = memory.relearned[u, k] > 0.0 and memory.learned_rows[u, k] < model.window[u, k]
            tile = _Tile(u, k, np.uint64(low), np.uint64(low - base), np.uint64(high - low), learning)

            _take_off_level(tile, memory.level, rows.projected, work.present, out)
            if count < m:
                status = PARTIAL if count else STARTING if young else MISSING_OUTPUT if known else NO_MODEL
                _mark_unscored(tile, status, work, out)
            inverted_for, shifted = -1 if changed else inverted_for, False
            if count:
                _average(tile, model, memory, rows, work, out)
                shifted = _judge(tile, model, count, inverted_for != k, work, out)
                inverted_for = k
            if (
                young
                and not mark & EXCLUDED
                and not (shifted and memory.learned_rows[u, k] >= FEWEST_LEVEL_ROWS)
            ):
                _learn_level(tile, model.window[u, k], memory, rows)
            low = high


@helper
def _restart(memory: LevelState, u: int, k: int, mark: int) -> None:
    """The first baseline's end or a gap empties the shift average, and a reset the level too."""
    interrupted = mark & (RESET | GAP) != 0
    left_baseline = memory.was_first[u, k] > 0.0 and not mark & FIRST
    memory.was_first[u, k] = mark & FIRST != 0
    for each in range(memory.level.shape[1] if interrupted or left_baseline else 0):
        if interrupted or each == k:
            memory.shift_weight[u, each] = memory.settled_weight[u, each] = memory.shift_squares[u, each] = (
                0.0
            )
            _clear(memory.shift_average, u, each)
            _clear(memory.shift_error, u, each)
        if mark & RESET:
            memory.relearned[u, each], memory.learned_rows[u, each] = 1.0, 0.0
            _clear(memory.level, u, each)
            _clear(memory.rows_behind, u, each)
            _clear(memory.mean_error, u, each)
            _clear(memory.mean_input, u, each)


@helper
def _clear(values: Floats, u: int, k: int) -> None:
    for j in range(values.shape[2]):
        values[u, k, j] = 0.0


@helper
def _find_outputs(
    model: LevelModel,
    memory: LevelState,
    u: int,
    k: int,
    usable: bool,
    projected: Floats,
    place: int,
    present: Bools,
) -> tuple[int, bool, bool]:
    """Fill `present`. Returns its count, whether any level has more to learn, and whether it changed."""
    enough = FEWEST_LEVEL_ROWS / 2.0  # rows behind a level, for its output to be scored
    if memory.relearned[u, k] > 0.0:
        enough = max(min(memory.learned_rows[u, k], FEWEST_LEVEL_ROWS) / 2.0, 2.0)
    count, young, changed = 0, False, False
    for j in range(len(present)):
        given = usable and model.watched[k, j] and not np.isnan(projected[j, place])
        here = given and memory.rows_behind[u, k, j] >= enough
        young |= given and memory.rows_behind[u, k, j] < model.window[u, k]
        changed |= here != present[j]
        present[j] = here
        count += here
    return count, young, changed


@helper
def _take_off_level(
    tile: _Tile, levels: Floats, projected: Floats, present: Bools, out: LevelResults
) -> None:
    first, place = tile.first, tile.place
    for j in range(len(present)):
        level = levels[tile.u, tile.k, j] if present[j] else np.nan
        for t in range(tile.size):
            out.residual[j, first + t] = projected[j, place + t] - level
            out.gross[j, first + t] = projected[j, place + t]


@helper
def _mark_unscored(tile: _Tile, status: int, work: LevelWork, out: LevelResults) -> None:
    """For a tile that lacks outputs. `status` is PARTIAL if it has any."""
    for row in range(tile.first, tile.first + tile.size):
        if out.status[row] <= PARTIAL:
            out.status[row] = status
        for monitor in range(2):
            out.t2[monitor, row] = out.limit[monitor, row] = np.nan
            for j in range(len(work.present)):
                if not work.present[j]:
                    out.deviation[monitor, j, row] = np.nan
                    work.judged[monitor, j, row - tile.first] = 0.0


@helper
def _average(
    tile: _Tile, model: LevelModel, memory: LevelState, rows: LevelRows, work: LevelWork, out: LevelResults
) -> None:
    """Carry both averages over the tile, and fill in what is judged and its variance."""
    u, k, first, size = tile.u, tile.k, tile.first, tile.size
    own = memory.relearned[u, k] > 0.0
    level_variance = 1.0 / memory.learned_rows[u, k] if own else model.level_variance[u, k]
    # While the level is learned its errors are uncorrelated, and are averaged as noise.
    scale = 1.0 / np.sqrt(1.0 + level_variance) if tile.learning else 1.0
    sign = -1.0 if rows.marks[first] & FIT and not own else 1.0
    _leverages(tile, rows.projected[len(work.present) :], scale, memory, work)
    _variances(tile, sign, level_variance, memory, work)
    for j in range(len(work.present)):
        slow = memory.shift_average[u, k, j]
        for t in range(size if work.present[j] else np.uint64(0)):
            r = out.residual[j, first + t]
            out.deviation[RESIDUAL, j, first + t] = work.judged[RESIDUAL, j, t] = r
            slow = work.judged[SHIFT, j, t] = (1.0 - SHIFT_GAIN) * slow + SHIFT_GAIN * scale * r
            out.deviation[SHIFT, j, first + t] = slow * work.per_weight[t]
        memory.shift_average[u, k, j] = slow
        for t in range(size if out.standard.shape[1] else np.uint64(0)):
            noise = work.variance[RESIDUAL, t] * model.covariance[u, k, j, j]
            out.standard[j, first + t] = out.residual[j, first + t] / np.sqrt(noise)


@helper
def _leverages(tile: _Tile, errors: Floats, scale: float, memory: LevelState, work: LevelWork) -> None:
    """From the slopes' `errors` (n, ·), which are u before its mean is taken off."""
    u, k, first, size = tile.u, tile.k, tile.place, tile.size
    for t in range(size):
        work.shift_leverage[t] = work.leverage[t] = 0.0
    for i in range(len(errors)):
        middle = memory.mean_error[u, k, i]
        for t in range(size):
            work.leverage[t] += (errors[i, first + t] - middle) ** 2
    # An average waits for its last value, so two are taken at a time. An odd one out is taken twice.
    for i in range(0, len(errors), 2):
        j = min(i + 1, len(errors) - 1)
        one, other, counts = memory.shift_error[u, k, i], memory.shift_error[u, k, j], float(j - i)
        middle, centre, step = memory.mean_error[u, k, i], memory.mean_error[u, k, j], SHIFT_GAIN * scale
        for t in range(size):
            one = (1.0 - SHIFT_GAIN) * one + step * (errors[i, first + t] - middle)
            other = (1.0 - SHIFT_GAIN) * other + step * (errors[j, first + t] - centre)
            work.shift_leverage[t] += one * one + counts * other * other
        memory.shift_error[u, k, i], memory.shift_error[u, k, j] = one, other


@helper
def _variances(tile: _Tile, sign: float, level: float, memory: LevelState, work: LevelWork) -> None:
    """The formulas at the top, from the leverages. `level` is 1/T."""
    u, k = tile.u, tile.k
    weight, settled = memory.shift_weight[u, k], memory.settled_weight[u, k]
    squares = memory.shift_squares[u, k]
    for t in range(tile.size):
        weight = (1.0 - SHIFT_GAIN) * weight + SHIFT_GAIN
        settled = (1.0 - SHIFT_GAIN) * settled + SHIFT_GAIN * (not tile.learning)
        squares = (1.0 - SHIFT_GAIN) ** 2 * squares + SHIFT_GAIN**2
        work.variance[RESIDUAL, t] = max(1.0 + sign * (level + work.leverage[t]), _LEAST_SHARE)
        error = settled**2 * level + work.shift_leverage[t]
        work.variance[SHIFT, t] = max(squares + sign * error, _LEAST_SHARE * squares)
        work.per_weight[t] = 1.0 / weight
    memory.shift_weight[u, k], memory.settled_weight[u, k] = weight, settled
    memory.shift_squares[u, k] = squares


@helper
def _judge(
    tile: _Tile, model: LevelModel, outputs: int, stale: bool, work: LevelWork, out: LevelResults
) -> bool:
    """Both monitors' T², limit and blame. Returns whether the shift monitor flagged any row.

    `stale` says that `work.precision` is of another unit, mode or set of outputs.
    """
    u, k, first, size = tile.u, tile.k, tile.first, tile.size
    rank, flags = int(model.rank[u, k]), 0
    share = model.quantile[max(min(rank, outputs), 1)] / model.quantile[rank]
    precision, limit = work.precision, np.float32(model.limit[u, k] * share)
    if stale:
        invert(model.covariance[u, k], work.present, precision)
    for monitor in (RESIDUAL, SHIFT):
        judged, variance, flags = work.judged[monitor], work.variance[monitor], 0
        _squares(precision, judged, size, work.squares)
        for t in range(size):
            value = np.float32(min(work.squares[t] / variance[t], _LARGEST))
            out.t2[monitor, first + t], out.limit[monitor, first + t] = value, limit
            flags += int(value > limit)
        for t in range(size if flags else np.uint64(0)):
            if out.t2[monitor, first + t] > limit:
                for j in range(len(judged)):
                    work.suspect[j] = judged[j, t]
                accuse(precision, work.suspect, limit * variance[t], out.blame[monitor], np.int64(first + t))
    return flags > 0


@helper
def _squares(precision: Floats, deviation: Floats, size: np.uint64, squares: Floats) -> None:
    """dᵀ·precision·d for each column of `deviation`."""
    for t in range(size):
        squares[t] = 0.0
    for i in range(len(deviation)):
        for j in range(i + 1):
            factor = precision[i, j] * (1.0 if i == j else 2.0)
            for t in range(size):
                squares[t] += factor * deviation[i, t] * deviation[j, t]


@helper
def _learn_level(tile: _Tile, window: float, memory: LevelState, rows: LevelRows) -> None:
    """Add the tile's one row to the running means."""
    u, k, m = tile.u, tile.k, memory.level.shape[2]
    for j in range(m):
        value = rows.projected[j, tile.place]
        if not np.isnan(value) and memory.rows_behind[u, k, j] < window:
            memory.rows_behind[u, k, j] += 1.0
            memory.level[u, k, j] += (value - memory.level[u, k, j]) / memory.rows_behind[u, k, j]
    if tile.learning:
        memory.learned_rows[u, k] += 1.0
        count = memory.learned_rows[u, k]
        for i in range(memory.mean_input.shape[2]):
            error, value = rows.projected[m + i, tile.place], rows.z[i, tile.first]
            memory.mean_error[u, k, i] += (error - memory.mean_error[u, k, i]) / count
            memory.mean_input[u, k, i] += (value - memory.mean_input[u, k, i]) / count
