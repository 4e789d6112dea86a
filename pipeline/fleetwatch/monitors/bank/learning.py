"""How a lane's regression stays current: a new level after a reset, and relearning from old rows.

After the baseline, rows are summed in *periods* of two blocks. When a period ends, the one before it is
learned, so a fault has at least a period in which to show. The slopes learn only from how the octets of a
period differ from each other, which a drift hardly touches. The level then moves by the smaller of the two
periods' mean residuals, and not at all if their signs differ, so an excursion that is over is not learned.
The sum of those moves is the signal's drift, which `long` also compares with the limits.
"""

import math
from typing import Any

from fleetwatch.core.arrays import Floats
from fleetwatch.core.jit import helper, subroutine
from fleetwatch.monitors.bank.layout import (
    FIRST_LONG,
    OCTET,
    Memory,
    Model,
    Regression,
    Results,
    SeriesArrays,
    Tile,
    Work,
)
from fleetwatch.monitors.bank.renewal import find_unlike_peers
from fleetwatch.monitors.feedback import is_like_a_fault, is_tolerated, lesson_at
from fleetwatch.monitors.series import FEWEST_LEVEL_ROWS

BLOCKS_A_PERIOD = 2
TOGETHER = 0.7  # the correlation of signals that move together: they share about half their variance
_SMALL_STEP = 2.0  # standard deviations, or the least move that pages. A larger one waits to be accepted.
_STEADY = 0.15  # of its size, by which a step may grow from one period to the next
_RARELY = 8  # what holds in under one in so many octets is passed over
_CURRENT, _WAITING = range(2)


@helper
def learn_level(
    tile: Tile, model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work, out: Results
) -> None:
    """Add a tile of one row to the running means that replace a level, and the inputs' centre with it."""
    m, lane, fewest = len(work.present), tile.lane, math.inf
    find_unlike_peers(tile, model, memory, work, out)
    for j in range(m):
        signal, residual = memory.signal[lane, j], work.projected[j, 0]
        paging = work.present[j] and out.page[j, tile.first] > 1.0 and signal.level_rows >= FEWEST_LEVEL_ROWS
        if work.held[j] and residual == residual:  # it counts as what was expected at first
            residual, paging = signal.moved_before - signal.moved, False
        if residual == residual and signal.level_rows < model.window[lane] and not paging:
            signal.level_rows += 1.0
            own.level[lane, j] += residual / signal.level_rows
            signal.moved += residual / signal.level_rows
            fewest = min(fewest, signal.level_rows)
    memory.lane[lane].adapted = 1
    for i in range(own.centre.shape[1] if memory.lane[lane].own_level else 0):
        move = (rows.z[i, tile.first] - own.centre[lane, i]) / fewest
        own.centre[lane, i] += move
        for j in range(m):
            own.level[lane, j] -= own.rows[lane, j, i] * move


@helper
def add_octet(lane: int, row: int, model: Model, memory: Memory, rows: SeriesArrays, work: Work) -> None:
    """Add its means to the period's moments. A signal that is missing or gross counts as expected."""
    state, m, n, means = memory.lane[lane], len(work.present), memory.octet_inputs.shape[2], work.scratch
    if state.usable < state.filled - 1e-9:
        return
    means[0] = 1.0
    for i in range(n):
        means[1 + i] = memory.octet_inputs[lane, 0, i] / state.filled
    for j in range(m):
        signal = memory.signal[lane, j]
        mean = memory.octet[lane, j] / signal.filled * model.deviation[lane, j] if signal.filled else 0.0
        known = not signal.gross or _is_excused(signal, lesson_at(rows.feedback, row, j), mean, model, lane)
        means[1 + n + j] = mean if known else 0.0
    moments = memory.moments[lane, _CURRENT]
    for a in range(1 + n):
        weighted = OCTET * means[a]
        for b in range(1 + n + m):
            moments[a, b] += weighted * means[b]


@helper
def _is_excused(signal: Any, lesson: Any, move: float, model: Model, lane: int) -> bool:
    """Whether a false alarm's label covers this move, which was there for most of the period that waits."""
    lasting = 2 * signal.paged_before > BLOCKS_A_PERIOD * model.block[lane]
    return bool(lasting and is_tolerated(lesson, signal.excused, move))


@subroutine
def close_period(
    lane: int, row: int, model: Model, own: Regression, memory: Memory, rows: SeriesArrays, work: Work
) -> None:
    """Learn the period that has waited, and let the one that just ended take its place."""
    moments, ranges, n = memory.moments[lane], memory.ranges[lane], own.centre.shape[1]
    octets = BLOCKS_A_PERIOD * model.block[lane]
    if min(moments[_WAITING, 0, 0], moments[_CURRENT, 0, 0]) * 2 > OCTET * octets:
        memory.lane[lane].adapted = 1
        factor, borrowed, any_borrower = own.rows[lane, len(work.present) :], own.borrowed_factor[lane], False
        _update_factor(lane, factor, memory, work)
        for j in range(len(work.present)):
            borrows = memory.signal[lane, j].borrows > 0
            if borrows and not any_borrower and not _has_paged(lane, j, model, memory):
                _update_factor(lane, borrowed, memory, work)
                any_borrower = True
            work.held[j] = _is_faulty(lane, j, lesson_at(rows.feedback, row, j), model, memory, work)
        for j in range(len(work.present)):
            if not _moves_with_a_fault(lane, j, model, work):
                borrows = any_borrower and memory.signal[lane, j].borrows > 0
                lesson = lesson_at(rows.feedback, row, j)
                _learn_signal(lane, j, lesson, borrowed if borrows else factor, model, own, memory, work)
        _widen_bounds(lane, own, memory)
    for j in range(len(work.present)):
        signal = memory.signal[lane, j]
        if signal.reported * 2 > octets:  # long enough to have raised an alarm
            signal.unreported = 0.0
        signal.paged_before, signal.paged, signal.gross_octets, signal.reported = signal.paged, 0, 0, 0
    for a in range(1 + n):
        for b in range(moments.shape[2]):
            moments[_WAITING, a, b], moments[_CURRENT, a, b] = moments[_CURRENT, a, b], 0.0
    for side in range(2):
        for i in range(n):
            ranges[_WAITING, side, i], ranges[_CURRENT, side, i] = ranges[_CURRENT, side, i], 0.0


@helper
def _has_paged(lane: int, j: int, model: Model, memory: Memory) -> bool:
    """Whether it was past a page limit in more than a few octets of the two periods."""
    signal = memory.signal[lane, j]
    return bool((signal.paged + signal.paged_before) * _RARELY > BLOCKS_A_PERIOD * model.block[lane])


@subroutine
def _update_factor(lane: int, factor: Floats, memory: Memory, work: Work) -> None:
    """With FᵀF the slopes' variance and S the inputs' scatter: F becomes L⁻¹F, where LLᵀ = I + FSFᵀ."""
    sums, n = memory.moments[lane, _WAITING], len(factor)
    product, lower = work.square[0], work.square[1]
    for a in range(n):
        for b in range(n):
            product[a, b] = 0.0
            for i in range(n):
                scatter = sums[1 + b, 1 + i] - sums[0, 1 + b] * sums[0, 1 + i] / sums[0, 0]
                product[a, b] += factor[a, i] * scatter
    for a in range(n):
        for b in range(a + 1):
            total = 1.0 if a == b else 0.0
            for i in range(n):
                total += product[a, i] * factor[b, i]
            for i in range(b):
                total -= lower[a, i] * lower[b, i]
            lower[a, b] = math.sqrt(max(total, 1.0)) if a == b else total / lower[b, b]
    for a in range(n):
        for i in range(n):
            for b in range(a):
                factor[a, i] -= lower[a, b] * factor[b, i]
            factor[a, i] /= lower[a, a]


@helper
def _period_means(lane: int, j: int, memory: Memory) -> tuple[float, float]:
    """A signal's mean residual in the period that waits, and in the newer one."""
    waiting, current = memory.moments[lane, _WAITING], memory.moments[lane, _CURRENT]
    column = len(waiting) + j
    return waiting[0, column] / waiting[0, 0], current[0, column] / current[0, 0]


@helper
def _is_faulty(lane: int, j: int, lesson: Any, model: Model, memory: Memory, work: Work) -> bool:
    """A signal that paged is no fault only if that was a small or excused step, and has stayed as it was."""
    signal, (mean, newer) = memory.signal[lane, j], _period_means(lane, j, memory)
    if is_like_a_fault(lesson, mean) or is_like_a_fault(lesson, newer):
        return True
    if not _has_paged(lane, j, model, memory):
        return False
    small = (mean / model.deviation[lane, j] + signal.drift) ** 2 < max(_SMALL_STEP**2, work.least[j])
    mild = signal.gross_octets * _RARELY < BLOCKS_A_PERIOD * model.block[lane]
    steady = abs(newer) < (1.0 + _STEADY) * abs(mean)
    return not (steady and (_is_excused(signal, lesson, mean, model, lane) or (small and mild)))


@helper
def _moves_with_a_fault(lane: int, j: int, model: Model, work: Work) -> bool:
    """Whether it is one of the signals in `work.held`, or moves together with one.

    Their fault may lie in how they stand to each other. To learn some of them would leave the rest to blame.
    """
    found = work.held[j]
    for other in range(len(work.held)):
        found |= work.held[other] and abs(model.correlation[lane, j, other]) >= TOGETHER
    return bool(found)


@helper
def _learn_signal(
    lane: int, j: int, lesson: Any, factor: Floats, model: Model, own: Regression, memory: Memory, work: Work
) -> None:
    n, signal, deviation = own.centre.shape[1], memory.signal[lane, j], model.deviation
    waiting, current, column = memory.moments[lane, _WAITING], memory.moments[lane, _CURRENT], 1 + n + j
    mean, newer = _period_means(lane, j, memory)
    paged, excused = _has_paged(lane, j, model, memory), _is_excused(signal, lesson, mean, model, lane)
    pull, slopes = work.scratch[:n], work.scratch[n:]
    for a in range(n):
        pull[a] = slopes[a] = 0.0
        for i in range(n):
            pull[a] += factor[a, i] * (waiting[1 + i, column] - waiting[0, 1 + i] * mean)
    for i in range(n):
        for a in range(n):
            slopes[i] += factor[a, i] * pull[a]
        own.rows[lane, j, i] -= slopes[i]
        mean -= slopes[i] * waiting[0, 1 + i] / waiting[0, 0]
        newer -= slopes[i] * current[0, 1 + i] / current[0, 0]
    level = min(max(newer, min(mean, 0.0)), max(mean, 0.0))
    own.level[lane, j] += level
    signal.moved += level
    signal.excused += level * excused
    standard = level / deviation[lane, j]
    signal.drift = 0.0 if paged else signal.drift + standard
    signal.unreported = 0.0 if paged else signal.unreported + standard
    for a in range(1 + n):  # the newer period's residuals were of the model as it was
        current[a, column] -= current[a, 0] * level
        for i in range(n):
            current[a, column] -= current[a, 1 + i] * slopes[i]
    for length in range(FIRST_LONG, memory.weight.shape[1]):  # and so were those in the long averages
        memory.average[lane, length, j] -= memory.weight[lane, length] * standard


@helper
def _widen_bounds(lane: int, own: Regression, memory: Memory) -> None:
    """To the inputs that were learned from. One that never moved in the baseline has no slope to learn."""
    ranges, n = memory.ranges[lane], own.centre.shape[1]
    for i in range(n):
        learns = False
        for a in range(n):
            learns |= own.rows[lane, own.level.shape[1] + a, i] != 0.0
        for side in range(2 if learns else 0):
            beyond = ranges[_WAITING, side, i]
            own.bounds[lane, side, i] += beyond if side else -beyond
            ranges[_CURRENT, side, i] = max(ranges[_CURRENT, side, i] - beyond, 0.0)
