"""The long averages, which move once in each octet of rows.

A signal that is past a page limit is kept out of the longer averages, where it would linger after the fault.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.jit import helper, subroutine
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
from fleetwatch.monitors.bank.short import LEAST_SHARE, error_sign, offer, stronger

FULL = OCTET - 1e-9  # rows' weights need not be whole numbers
_SETTLED = 0.85  # the weight from which an average of lasting noise has most of its final variance


class _Limits(NamedTuple):
    """Of one length, as (C,) arrays."""

    change: Floats
    page: Floats
    peak: Floats
    learning: bool  # whether these rows may raise the peak


@subroutine
def begin_tile(tile: Tile, work: Work, out: Results) -> None:
    """Find the signals whose rows need a closer look in `add_rows`."""
    for j in range(len(work.present)):
        pages, allowance, unusual = out.page[j, tile.first :], work.allowance[FIRST_LONG, j], 0
        for t in range(np.uint64(tile.size)):
            unusual += (pages[t] > 1.0) | (allowance[t] != 0.0)
        work.unusual[j] = unusual > 0


@subroutine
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
    """Add these rows of the tile to the octet under way, and note the long averages' evidence for them."""
    m, lane, first = len(work.present), tile.lane, np.uint64(tile.first)
    weights, value, filled = rows.weight[tile.first :], work.value[ROW], 0.0
    for t in range(low, high):
        filled += weights[t]
    memory.lane[lane].filled += filled
    memory.lane[lane].usable += 0.0 if tile.excluded or tile.young else filled
    for i in range(own.centre.shape[1]):
        x = _weighted_sum(weights, rows.z[i, tile.first :], low, high)
        memory.octet_inputs[lane, 0, i] += x - filled * own.centre[lane, i]
        memory.octet_inputs[lane, 1, i] += _weighted_sum(weights, work.projected[m + i], low, high)
    for j in range(m):
        if not work.present[j]:
            continue
        signal = memory.signal[lane, j]
        signal.filled += filled
        for c in (j, m + j, 2 * m + 1 + j):
            memory.octet[lane, c] += _weighted_sum(weights, value[c], low, high)
        _fill(work.long[0, j], low, high, memory.change[lane, j])
        _fill(work.long[1, j], low, high, memory.page[lane, j])
        _fill(work.long[2, j], low, high, np.float32(memory.cause[lane, j]))
        if work.unusual[j]:
            allowance, gross, misfit = _weighted_sum(weights, work.allowance[FIRST_LONG, j], low, high), 0, 0
            for t in range(low, high):
                gross += out.page[j, first + t] > 1.0
                misfit += (value[j, t] ** 2 > work.change[ROW, j]) & (out.change[j, first + t] <= 1.0)
            if misfit and allowance > 0.0:  # the model does not hold where only an allowance excuses a row
                memory.lane[lane].usable = 0.0
            signal.allowance += allowance
            signal.gross |= gross > 0 and filled > 0.0


@helper
def _weighted_sum(weights: Floats, values: Floats, low: np.uint64, high: np.uint64) -> float:
    total = 0.0
    if high - low == OCTET:  # the usual case, for which a loop of fixed length is a few instructions
        for t in range(OCTET):
            total += weights[low + np.uint64(t)] * values[low + np.uint64(t)]
        return total
    for row in range(low, high):
        total += weights[row] * values[row]
    return total


@helper
def _fill(values: Array, low: np.uint64, high: np.uint64, value: np.float32) -> None:
    """A whole octet at a time, and so perhaps past `high`."""
    while low < high:
        for t in range(OCTET):
            values[low + np.uint64(t)] = value
        low += np.uint64(OCTET)


@subroutine
def end_tile(tile: Tile, work: Work, out: Results) -> None:
    """Give the rows the evidence that `add_rows` noted."""
    for j in range(len(work.present)):
        changes, pages, causes = (
            out.change[j, tile.first :],
            out.page[j, tile.first :],
            out.cause[j, tile.first :],
        )
        change, page, cause = work.long[0, j], work.long[1, j], work.long[2, j]
        for t in range(np.uint64(tile.size if work.present[j] else 0)):
            offer(changes, pages, causes, t, change[t], page[t], int(np.int32(cause[t])))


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


@subroutine
def _judge(tile: Tile, length: int, shared: float, model: Model, memory: Memory, work: Work) -> None:
    """`shared` is the averages' variance, without the error in the level of a renewed signal."""
    m, lane, average, largest = len(work.present), tile.lane, memory.average[tile.lane, length], 0.0
    weight, longest = memory.weight[lane, length], length == memory.weight.shape[1] - 1
    limits = _Limits(work.change[length], work.page[length], memory.peak[lane, length], not tile.excluded)
    for j in range(m):
        largest = max(largest, average[m + j] ** 2)
    for j in range(m):
        signal, allowance = memory.signal[lane, j], memory.allowance[lane, length, j] ** 2
        drift, coarse, least = weight * signal.drift, model.resolution[lane, j] ** 2, work.least[j]
        variance = shared + (weight * weight / max(signal.level_rows, 1.0) if signal.renewed else 0.0)
        found = memory.change[lane, j], memory.page[lane, j], memory.cause[lane, j]

        mean = average[j]
        change, page = _limits_of(limits, j, mean, variance, least, allowance + coarse)
        # To come back to the baseline is no fault.
        beyond = max(abs(mean) - abs(drift) * (mean * drift < 0.0), 0.0)
        found = stronger(found, mean**2 / change, beyond**2 / page, length + LEVEL + FALLING * (mean < 0.0))
        if longest and drift:
            unreported, total = (mean + weight * signal.unreported) ** 2 / change, mean + drift
            signal.reported += unreported > 1.0
            paging, cause = total * total / page, length + DRIFT + FALLING * (total < 0.0)
            found = stronger(found, max(unreported, paging * (paging > 1.0)), paging, cause)

        mean, scale = average[m + j], work.precision[j, j]
        change, page = _limits_of(limits, m + j, mean, variance, least * scale, allowance + scale * coarse)
        if mean**2 >= largest:
            paging, cause = mean**2 / page, length + GIVEN_OTHERS + FALLING * (mean < 0.0)
            if model.limits.margin[tile.mode, length, m + j] > MARGIN:
                paging = min(paging, average[j] ** 2 / least)
            found = stronger(found, mean**2 / change, paging, cause)

        # An error moves a row from its recent average, and then that average from the rows that follow.
        mean, added = max(average[2 * m + 1 + j], 0.0), 4.0 * allowance + coarse
        change, page = _limits_of(limits, 2 * m + 1 + j, mean, variance, least * LEAST_SHARE_OF_ROW**2, added)
        found = stronger(found, mean**2 / change, mean**2 / page, length + NOISE)

        memory.change[lane, j], memory.page[lane, j], memory.cause[lane, j] = found
        work.held[j] |= found[1] > 1.0


@helper
def _limits_of(
    limits: _Limits, c: int, mean: float, variance: float, least: float, added: float
) -> tuple[float, float]:
    """The change limit and the page limit for the square of a channel's `mean`. It notes the peak too."""
    change = limits.change[c] * variance + added
    if mean**2 * limits.change[c] > limits.peak[c] * change and limits.learning:
        limits.peak[c] = mean**2 / change * limits.change[c]
    return change, max(limits.page[c] * variance, least) + added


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
