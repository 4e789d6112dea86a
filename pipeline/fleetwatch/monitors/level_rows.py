"""The row loop of the residual and shift monitors, for models with a fixed level in each unit.

With r the residual, two exponential averages follow it: a fast one, whose error e = r − fast is the residual
monitor's, and the shift monitor's. Their variances, in units of the noise, are

    residual   1 + Σw² + (1 − W)² (wander ± 1/T) ± |u − fast u|²
    shift      Σw² + persistence·W  ±  inflation (W²/T + |average u|²)

for weights w that sum to W, a level from T rows, and u the slopes' error at a row. The sign is minus for rows
that the model was fitted to. `wander` and `persistence` are 0, and `inflation` 1, for independent noise.
Lasting noise would add W²; W errs wide in the first rows after a gap, when machines are still warming up.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.core.status import MISSING_OUTPUT, NO_MODEL, PARTIAL, STARTING
from fleetwatch.monitors.hotelling import accuse, invert
from fleetwatch.monitors.series import EXCLUDED, FIRST, FIT, GAP, RESET, SHIFT_GAIN

# Columns of `Memory.scalars`, and rows of `Memory.outputs` and `Memory.inputs`.
RELEARNED, LEARNED_ROWS, WEIGHT, SETTLED_WEIGHT, SQUARES, FAST_WEIGHT, FAST_SQUARES, WAS_FIRST = range(8)
SLOW, FAST, LEVEL, ROWS_BEHIND = range(4)
MEAN_ERROR, MEAN_INPUT = 2, 3
FEWEST_ROWS = 30.0  # a level is learned from at least these, flagged or not


class Memory(NamedTuple):
    scalars: Floats  # (U, K, 8)
    outputs: Floats  # (U, K, 4, m)
    inputs: Floats  # (U, K, 4, n)


class Model(NamedTuple):
    covariance: Floats  # (U, K, 3, m, m) of the residual monitor, the shift monitor and the plain residual
    limit: Floats  # (U, K, 2) NaN where there is no model
    rank: Floats  # (U, K)
    level_variance: Floats  # (U, K)
    window: Floats  # (U, K) rows from which a level is learned again
    tuning: Floats  # (K, 4) the fast gain, wander, persistence and inflation
    watched: Array  # (K, m) whether the fleet has ever had the output
    quantile: Floats  # (m + 1,) χ² limits, which scale a limit to the outputs that a row has


class Rows(NamedTuple):
    unit: Ints
    starts: Ints
    mode: Array
    marks: Array
    z: Floats
    projected: Floats


class Results(NamedTuple):
    status: Array
    t2: Array
    limit: Array
    residual: Floats
    deviation: Floats
    blame: Array
    standard: Floats
    variance: Floats  # (2, R or 0) of each deviation, in units of its covariance


@kernel
def watch(model: Model, memory: Memory, rows: Rows, out: Results) -> None:
    scalars, outputs, inputs, projected = memory.scalars, memory.outputs, memory.inputs, rows.projected
    m, n, modes = outputs.shape[3], inputs.shape[3], scalars.shape[1]
    present, precision, judged = np.zeros(m, np.bool_), np.zeros((2, m, m)), np.zeros((2, m))
    status, t2, limits, residual, deviation = out.status, out.t2, out.limit, out.residual, out.deviation
    marks, mode, watched = rows.marks, rows.mode, model.watched
    y, x = np.empty((4, m)), np.empty((4, n))
    for run in range(len(rows.unit)):
        u, low, end = rows.unit[run], rows.starts[run], rows.starts[run + 1]
        while low < end:
            # One stretch of rows in one mode and without a restart, with its state in local variables.
            k, high = mode[low], low + 1
            while high < end and mode[high] == k and not marks[high] & (RESET | GAP):
                high += 1
            for other in range(modes if marks[low] & (RESET | GAP) else 0):
                _restart(memory, u, other, marks[low] & RESET != 0)
            _copy(outputs[u, k], y)
            _copy(inputs[u, k], x)
            own, learned = scalars[u, k, RELEARNED] > 0.0, scalars[u, k, LEARNED_ROWS]
            weight, settled, squares = (
                scalars[u, k, WEIGHT],
                scalars[u, k, SETTLED_WEIGHT],
                scalars[u, k, SQUARES],
            )
            fast_weight, fast_squares = scalars[u, k, FAST_WEIGHT], scalars[u, k, FAST_SQUARES]
            was_first, window = scalars[u, k, WAS_FIRST] > 0.0, model.window[u, k]
            gain, wander = model.tuning[k, 0], model.tuning[k, 1]
            persistence, inflation = model.tuning[k, 2], model.tuning[k, 3]
            known, level_variance = not np.isnan(model.limit[u, k, 0]), model.level_variance[u, k]
            stale, residual_limit, shift_limit = True, 0.0, 0.0

            for row in range(np.uint64(low), np.uint64(high)):
                mark, count, young = marks[row], 0, False
                if was_first and not mark & FIRST:
                    weight = settled = squares = 0.0
                    y[SLOW], x[SLOW] = 0.0, 0.0
                was_first = mark & FIRST != 0
                usable = status[row] <= PARTIAL and known
                enough = max(min(learned, FEWEST_ROWS) / 2.0, 2.0) if own else FEWEST_ROWS / 2.0
                for j in range(m):
                    given = usable and watched[k, j] and not np.isnan(projected[j, row])
                    here = given and y[ROWS_BEHIND, j] >= enough
                    young |= given and y[ROWS_BEHIND, j] < window
                    stale |= here != present[j]
                    present[j] = here
                    count += here
                    residual[j, row] = projected[j, row] - y[LEVEL, j] if here else np.nan
                learning, shifted = own and learned < window, False

                if count == 0:
                    if status[row] <= PARTIAL:
                        status[row] = STARTING if young else MISSING_OUTPUT if known else NO_MODEL
                    for i in range(2):
                        t2[i, row] = limits[i, row] = np.nan
                        for j in range(m):
                            deviation[i, j, row] = np.nan
                else:
                    if count < m:
                        status[row] = PARTIAL
                    if stale:
                        rank = int(model.rank[u, k])
                        share = model.quantile[max(min(rank, count), 1)] / model.quantile[rank]
                        residual_limit, shift_limit = (
                            model.limit[u, k, 0] * share,
                            model.limit[u, k, 1] * share,
                        )
                        invert(model.covariance[u, k, 0], present, precision[0])
                        invert(model.covariance[u, k, 1], present, precision[1])
                        stale = False
                    if own:
                        level_variance = 1.0 / learned
                    # While the level is learned its errors are uncorrelated, and are averaged as noise.
                    scale = 1.0 / np.sqrt(1.0 + level_variance) if learning else 1.0
                    leverage = fast_leverage = slow_leverage = 0.0
                    for i in range(n):
                        error = projected[m + i, row] - x[MEAN_ERROR, i]
                        surprise = error - x[FAST, i]
                        x[FAST, i] += gain * surprise
                        slow = x[SLOW, i] + SHIFT_GAIN * (scale * error - x[SLOW, i])
                        x[SLOW, i] = slow
                        leverage += error * error
                        fast_leverage += surprise * surprise
                        slow_leverage += slow * slow
                    weight += SHIFT_GAIN * (1.0 - weight)
                    settled += SHIFT_GAIN * ((not learning) - settled)
                    squares = (1.0 - SHIFT_GAIN) ** 2 * squares + SHIFT_GAIN**2
                    sign = -1.0 if mark & FIT and not own else 1.0
                    unseen = (1.0 - fast_weight) ** 2
                    noise = 1.0 + fast_squares + unseen * wander
                    fast_variance = max(
                        noise + sign * (unseen * level_variance + fast_leverage), 0.05 * noise
                    )
                    noise = squares + persistence * weight
                    estimated = inflation * (settled**2 * level_variance + slow_leverage)
                    slow_variance = max(noise + sign * estimated, (0.05 if inflation == 1.0 else 0.5) * noise)
                    fast_weight += gain * (1.0 - fast_weight)
                    fast_squares = (1.0 - gain) ** 2 * fast_squares + gain**2

                    for j in range(m):
                        if present[j]:
                            judged[0, j] = residual[j, row] - y[FAST, j]
                            y[FAST, j] += gain * judged[0, j]
                            judged[1, j] = y[SLOW, j] + SHIFT_GAIN * (scale * residual[j, row] - y[SLOW, j])
                            y[SLOW, j] = judged[1, j]
                            deviation[0, j, row], deviation[1, j, row] = judged[0, j], judged[1, j] / weight
                        else:
                            judged[0, j] = judged[1, j] = 0.0
                            deviation[0, j, row] = deviation[1, j, row] = np.nan
                    fast_t2 = slow_t2 = 0.0
                    for i in range(m):
                        fast_pull, slow_pull = (
                            0.5 * precision[0, i, i] * judged[0, i],
                            0.5 * precision[1, i, i] * judged[1, i],
                        )
                        for j in range(i):
                            fast_pull += precision[0, i, j] * judged[0, j]
                            slow_pull += precision[1, i, j] * judged[1, j]
                        fast_t2 += 2.0 * fast_pull * judged[0, i]
                        slow_t2 += 2.0 * slow_pull * judged[1, i]
                    t2[0, row], limits[0, row] = min(fast_t2 / fast_variance, 1e30), residual_limit
                    t2[1, row], limits[1, row] = min(slow_t2 / slow_variance, 1e30), shift_limit
                    if t2[0, row] > limits[0, row]:
                        accuse(
                            precision[0],
                            judged[0],
                            residual_limit * fast_variance,
                            out.blame[0],
                            np.int64(row),
                        )
                    shifted = t2[1, row] > limits[1, row]
                    if shifted:
                        accuse(
                            precision[1], judged[1], shift_limit * slow_variance, out.blame[1], np.int64(row)
                        )
                    if out.variance.shape[1]:
                        out.variance[0, row], out.variance[1, row] = fast_variance, slow_variance / weight**2
                    if out.standard.shape[1]:
                        plain = max(1.0 + sign * (level_variance + leverage), 0.05)
                        for j in range(m):
                            out.standard[j, row] = residual[j, row] / np.sqrt(
                                plain * model.covariance[u, k, 2, j, j]
                            )

                if young and not mark & EXCLUDED and not (shifted and learned >= FEWEST_ROWS):
                    for j in range(m):
                        if not np.isnan(projected[j, row]) and y[ROWS_BEHIND, j] < window:
                            y[ROWS_BEHIND, j] += 1.0
                            y[LEVEL, j] += (projected[j, row] - y[LEVEL, j]) / y[ROWS_BEHIND, j]
                    if learning:
                        learned += 1.0
                        for i in range(n):
                            x[MEAN_ERROR, i] += (projected[m + i, row] - x[MEAN_ERROR, i]) / learned
                            x[MEAN_INPUT, i] += (rows.z[i, row] - x[MEAN_INPUT, i]) / learned

            _copy(y, outputs[u, k])
            _copy(x, inputs[u, k])
            scalars[u, k, LEARNED_ROWS], scalars[u, k, WAS_FIRST] = learned, was_first
            scalars[u, k, WEIGHT], scalars[u, k, SETTLED_WEIGHT], scalars[u, k, SQUARES] = (
                weight,
                settled,
                squares,
            )
            scalars[u, k, FAST_WEIGHT], scalars[u, k, FAST_SQUARES] = fast_weight, fast_squares
            low = high


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def _restart(memory: Memory, u: int, k: int, reset: bool) -> None:
    """Empty the averages. After a reset, forget the level too."""
    for i in range(WEIGHT, WAS_FIRST):
        memory.scalars[u, k, i] = 0.0
    for i in range(4 if reset else 2):
        for j in range(memory.outputs.shape[3]):
            memory.outputs[u, k, i, j] = 0.0
        for j in range(memory.inputs.shape[3]):
            memory.inputs[u, k, i, j] = 0.0
    if reset:
        memory.scalars[u, k, RELEARNED], memory.scalars[u, k, LEARNED_ROWS] = 1.0, 0.0
