"""The long averages, which move once in each octet of rows.

A signal that is past a page limit is kept out of the longer averages, where it would linger after the fault.
"""

import math

import numpy as np

from fleetwatch.core.jit import helper
from fleetwatch.monitors.bank.layout import (
    DRIFT,
    FALLING,
    FIRST_LONG,
    GIVEN_OTHERS,
    LENGTHS,
    LEVEL,
    NOISE,
    OCTET,
    ROW,
    Memory,
    Model,
    Regression,
    Results,
    SeriesArrays,
    Tile,
    Work,
)
from fleetwatch.monitors.bank.maxima import LEAST_SHARE_OF_ROW, MARGIN
from fleetwatch.monitors.bank.short import LEAST_SHARE, error_sign, offer

FULL = OCTET - 1e-9  # rows' weights need not be whole numbers
_SETTLED = 0.85  # the weight from which an average of lasting noise has most of its final variance


@helper
def add_rows(
    tile: Tile,
    low: np.uint64,
    high: np.uint64,
    own: Regression,
    memory: Memory,
    rows: SeriesArrays,
    work: Work,
    out: Results,
) -> None:
    """Add these rows of the tile to the octet under way, and give them the long averages' evidence."""
    m, lane, first = len(work.present), tile.lane, np.uint64(tile.first)
    weights, value, filled = rows.weight[tile.first :], work.value[ROW], 0.0
    for t in range(low, high):
        filled += weights[t]
    memory.lane[lane].filled += filled
    memory.lane[lane].usable += 0.0 if tile.excluded or tile.young else filled
    for i in range(own.centre.shape[1]):
        x = error = 0.0
        for t in range(low, high):
            x += weights[t] * rows.z[i, first + t]
            error += weights[t] * work.projected[m + i, t]
        memory.octet_inputs[lane, 0, i] += x - filled * own.centre[lane, i]
        memory.octet_inputs[lane, 1, i] += error
    for j in range(m):
        if not work.present[j]:
            continue
        signal, alone, given, noise, allowance, gross = memory.signal[lane, j], 0.0, 0.0, 0.0, 0.0, False
        misfit = False
        for t in range(low, high):
            alone += weights[t] * value[j, t]
            given += weights[t] * value[m + j, t]
            noise += weights[t] * value[2 * m + 1 + j, t]
            allowance += weights[t] * work.allowance[FIRST_LONG, j, t]
            gross |= out.page[j, first + t] > 1.0
            misfit |= value[j, t] ** 2 > work.change[ROW, j] and out.change[j, first + t] <= 1.0
        if misfit and allowance > 0.0:  # the model does not hold where only an allowance excuses a row
            memory.lane[lane].usable = 0.0
        memory.octet[lane, j] += alone
        memory.octet[lane, m + j] += given
        memory.octet[lane, 2 * m + 1 + j] += noise
        signal.filled += filled
        signal.allowance += allowance
        signal.gross |= gross and filled > 0.0
        change, page, cause = memory.change[lane, j], memory.page[lane, j], memory.cause[lane, j]
        for t in range(low, high):
            offer(out.change[j], out.page[j], out.cause[j], first + t, change, page, cause)


@helper
def close_octet(
    tile: Tile, last: np.uint64, model: Model, memory: Memory, rows: SeriesArrays, work: Work, out: Results
) -> None:
    """Move the long averages, and judge them. `last` is the octet's last row in the tile."""
    m, lane, place = len(work.present), tile.lane, (tile.first + np.int64(last)) // OCTET
    recording = place < len(out.sample)
    for j in range(m):
        work.held[j] = memory.signal[lane, j].gross > 0
        memory.change[lane, j] = memory.page[lane, j] = 0.0
        _centre_noise(tile, j, model, memory)
    for length in range(FIRST_LONG if recording else 0):
        for c in range(2 * m):
            if work.present[c % m]:
                root = math.sqrt(work.variance[length, last])
                out.sample[place, length, c] = work.value[length, c, last] / root
    for length in range(FIRST_LONG, memory.weight.shape[1]):
        variance = _move(tile, length, memory, rows, work)
        _judge(tile, length, variance, model, memory, work)
        if recording and memory.weight[lane, length] >= _SETTLED:
            for j in range(m):
                for c in (j, m + j, 2 * m + 1 + j):
                    if memory.signal[lane, j].filled:
                        out.sample[place, length, c] = memory.average[lane, length, c] / math.sqrt(variance)
    for j in range(m):
        signal = memory.signal[lane, j]
        signal.paged_in_block += work.held[j]
        signal.flagged_in_block += work.held[j] or memory.change[lane, j] > 1.0
        signal.paged += work.held[j]
        signal.gross_octets += signal.gross


@helper
def _centre_noise(tile: Tile, j: int, model: Model, memory: Memory) -> None:
    """Subtract the noise channel's healthy mean, which is learned from the same rows as the level."""
    signal, c = memory.signal[tile.lane, j], 2 * memory.signal.shape[1] + 1 + j
    learning = tile.baseline or signal.noise_rows < model.window[tile.lane]
    if learning and signal.filled and not (tile.excluded or signal.gross or signal.paged_in_block):
        signal.noise_rows += signal.filled
        signal.noise += (memory.octet[tile.lane, c] - signal.filled * signal.noise) / signal.noise_rows
    excess = memory.octet[tile.lane, c] - signal.filled * signal.noise
    memory.octet[tile.lane, c] = excess if signal.noise_rows else 0.0


@helper
def _move(tile: Tile, length: int, memory: Memory, rows: SeriesArrays, work: Work) -> float:
    """Take the octet into the averages of one length. Returns their variance under independent noise."""
    m, lane, per_row = len(work.present), tile.lane, 1.0 / LENGTHS[length]
    average, sums, gain = memory.average[lane, length], memory.octet[lane], memory.lane[lane].filled * per_row
    weight = memory.weight[lane, length] = (1.0 - gain) * memory.weight[lane, length] + gain
    error, any_held = weight * weight * tile.level_variance, False
    for i in range(memory.slope_error.shape[2]):
        mean = (1.0 - gain) * memory.slope_error[lane, length, i] + per_row * memory.octet_inputs[lane, 1, i]
        memory.slope_error[lane, length, i] = mean
        error += mean * mean
    for j in range(m):
        any_held |= work.held[j]
    for j in range(m):
        signal, noise = memory.signal[lane, j], 2 * m + 1 + j
        kept = 1.0 - signal.filled * per_row
        if not work.held[j]:
            average[j] = kept * average[j] + per_row * sums[j]
            average[noise] = kept * average[noise] + per_row * sums[noise]
        # Beside a faulty signal, all that follow it would seem to be off.
        average[m + j] = kept * average[m + j] + (0.0 if any_held else per_row * sums[m + j])
        allowance = kept * memory.allowance[lane, length, j] + per_row * signal.allowance
        memory.allowance[lane, length, j] = allowance if allowance > 1e-9 else 0.0
    noise_variance = weight * (2.0 - weight) / (2 * LENGTHS[length] - OCTET)
    return float(max(noise_variance + error_sign(tile, memory, rows) * error, LEAST_SHARE * noise_variance))


@helper
def _judge(tile: Tile, length: int, shared: float, model: Model, memory: Memory, work: Work) -> None:
    """`shared` is the averages' variance, without the error in the level of a renewed signal."""
    m, lane, average, largest = len(work.present), tile.lane, memory.average[tile.lane, length], 0.0
    changes, pages, causes = memory.change[lane], memory.page[lane], memory.cause[lane]
    weight = memory.weight[lane, length]
    for j in range(m):
        largest = max(largest, average[m + j] ** 2)
    for j in range(m):
        signal, allowance = memory.signal[lane, j], memory.allowance[lane, length, j] ** 2
        drift = weight * signal.drift
        variance = shared + (weight * weight / max(signal.level_rows, 1.0) if signal.renewed else 0.0)
        for c, kind in ((j, LEVEL), (m + j, GIVEN_OTHERS), (2 * m + 1 + j, NOISE)):
            mean = max(average[c], 0.0) if kind == NOISE else average[c]
            scale = work.precision[j, j] if kind == GIVEN_OTHERS else 1.0
            # An error moves a row from its recent average, and then that average from the rows that follow.
            added = allowance * (4.0 if kind == NOISE else 1.0) + scale * model.resolution[lane, j] ** 2
            least = work.least[j] * (LEAST_SHARE_OF_ROW**2 if kind == NOISE else scale)
            change = work.change[length, c] * variance + added
            page = max(work.page[length, c] * variance, least) + added
            if not tile.excluded:
                score = mean * mean / change * work.change[length, c]
                memory.peak[lane, length, c] = max(memory.peak[lane, length, c], score)
            paging = mean * mean / page
            if kind == GIVEN_OTHERS and model.limits.margin[tile.mode, length, c] > MARGIN:
                paging = min(paging, average[j] ** 2 / work.least[j])
            elif kind == LEVEL and mean * drift < 0.0:  # to come back to the baseline is no fault
                paging = max(abs(mean) - abs(drift), 0.0) ** 2 / page
            if kind != GIVEN_OTHERS or mean * mean >= largest:
                cause = length + kind + FALLING * (mean < 0.0)
                offer(changes, pages, causes, np.uint64(j), mean * mean / change, paging, cause)
            if kind == LEVEL and length == memory.weight.shape[1] - 1 and drift:
                unreported, total = (mean + weight * signal.unreported) ** 2 / change, mean + drift
                signal.reported += unreported > 1.0
                paging, cause = total * total / page, length + DRIFT + FALLING * (total < 0.0)
                offer(
                    changes,
                    pages,
                    causes,
                    np.uint64(j),
                    max(unreported, paging * (paging > 1.0)),
                    paging,
                    cause,
                )
        work.held[j] |= pages[j] > 1.0


@helper
def empty_octet(lane: int, memory: Memory) -> None:
    memory.lane[lane].filled = memory.lane[lane].usable = 0.0
    for c in range(memory.octet.shape[1]):
        memory.octet[lane, c] = 0.0
    for i in range(memory.octet_inputs.shape[2]):
        memory.octet_inputs[lane, 0, i] = memory.octet_inputs[lane, 1, i] = 0.0
    for j in range(memory.signal.shape[1]):
        signal = memory.signal[lane, j]
        signal.filled = signal.allowance = 0.0
        signal.gross = 0
