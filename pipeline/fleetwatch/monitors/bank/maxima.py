"""Each lane's limits, from what recurs in it: the block-maxima method.

A unit's rows are cut into blocks of an eighth of its baseline. The upper quartile of the blocks' largest
scores is what a channel usually reaches when healthy. One bad block does not move it, while spikes, heavy
tails and a sensor that hops between two values come back in every block, and so are normal.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.core.jit import lean_kernel, subroutine
from fleetwatch.core.ranking import nth_smallest
from fleetwatch.monitors.bank.layout import KEPT_BLOCKS, OCTET, ROW, Memory, Model, Work
from fleetwatch.monitors.limits import t2_limit

# The page limit is so many times as far out as the usual maximum: "well beyond" it. The wide margin is for
# channels that rest on the residuals' covariance, which in measured signals changes with the conditions.
MARGIN, WIDE_MARGIN = 3.0, 6.0
# To page, an average must be at least this share of the usual block maximum of single rows, however narrow
# its own limit. For a noise channel the share is applied twice.
LEAST_SHARE_OF_ROW = 1 / 3
# Scores are squares, and so are these two.
_MOST_GROWTH = 1.25**2  # of the usual maximum over the baseline's, or the limits would follow a slow fault
_CHANGE_SHARE = 0.8**2  # of the page limit at most, so that whatever pages has also changed
_PAGE_RARITY = 1e-5  # times the asked rate: no page limit is nearer than this quantile of normal noise
# Rows; the maximum of fewer says little. Blocks this short understate slow wander, so with them and the
# narrow margin the change limit may come right up to the page limit.
SHORTEST_BLOCK = 64
_FEWEST_BLOCKS = 4  # for an upper quartile that one bad block does not set


def least_usual(rate: float, signals: ArrayLike) -> Floats:
    """The least usual maximum of a score on so many signals. A few blocks may show less by chance."""
    return t2_limit(rate * _PAGE_RARITY, signals, np.inf) / MARGIN**2


def margins(independent: Bools, lengths: int) -> Floats:
    """(L, C) given (2m,) whether each signal, alone and given the others, looks like independent noise."""
    alone, given = independent.reshape(2, -1)
    narrow = np.concatenate([np.ones(len(alone), bool), given, [given.all()], alone])
    return np.tile(np.where(narrow, MARGIN, WIDE_MARGIN), (lengths, 1))


@subroutine
def find_limits(lane: int, mode: int, model: Model, memory: Memory, work: Work) -> None:
    """Fill in `work.change`, `work.page` and `work.least`."""
    m, fleet = len(work.present), model.limits
    # The error of a new unit's borrowed covariance matters only until its own blocks show what is usual.
    widened = model.fitted[lane] or not memory.usual[lane, ROW, 0]
    short = model.block[lane] * OCTET <= SHORTEST_BLOCK
    for length in range(len(work.change)):
        for c in range(work.change.shape[1]):
            at = mode, length, c
            widening = model.widening[lane, 1 if c == 2 * m else 0] if widened else 1.0
            high, own = widening * fleet.high[at], memory.usual[lane, length, c]
            usual = max(own or high, widening * fleet.typical[at])
            change = widening * fleet.change[at] * max(own / high, 1.0)
            if c < m:
                if length == ROW:
                    work.least[c] = max(LEAST_SHARE_OF_ROW**2 * usual, model.least_paged[lane, c] ** 2)
                usual = max(usual, widening * fleet.typical[at] * model.quietness[lane, c])
            # The root of T² is counted from where it is most often, which is zero only for one signal.
            centre = math.sqrt(model.rank[lane] - 1.0) if c == 2 * m else 0.0
            page = (centre + fleet.margin[at] * max(math.sqrt(usual) - centre, 0.0)) ** 2
            if c == 2 * m:  # its change limit is that of a column of scores, which keeps the asked rate
                page = max(page, change / _CHANGE_SHARE)
            share = 1.0 if short and fleet.margin[at] <= MARGIN else _CHANGE_SHARE
            work.change[length, c], work.page[length, c] = min(change, share * page), page


@subroutine
def close_block(lane: int, mode: int, baseline: bool, model: Model, memory: Memory, work: Work) -> None:
    """Keep the block's maxima, unless it was in an incident; or in a baseline, in a page that lasted."""
    m, state, any_paged = len(work.present), memory.lane[lane], False
    for j in range(m):
        signal = memory.signal[lane, j]
        in_incident = signal.paged_in_block > 0 or 4 * signal.flagged_in_block > state.octets
        # A signal that is otherwise like independent noise has no lasting shifts when it is healthy.
        wanders = model.limits.margin[mode, ROW, 2 * m + 1 + j] > MARGIN
        lasting = signal.paged_in_block if wanders else signal.flagged_in_block
        work.held[j] = 4 * lasting > 3 * state.octets if baseline else in_incident
        any_paged |= work.held[j]
    slot, kept = state.maxima_kept % KEPT_BLOCKS, min(state.maxima_kept + 1, KEPT_BLOCKS)
    if not (baseline or model.relearn or kept <= _FEWEST_BLOCKS):
        return
    state.maxima_kept += 1
    for length in range(len(work.change)):
        for c in range(work.change.shape[1]):
            at = lane, length, c
            paged = work.held[c] if c < m else work.held[c - 2 * m - 1] if c > 2 * m else any_paged
            typical = model.limits.typical[mode, length, c]
            memory.maxima[lane, slot, length, c] = memory.usual[at] or typical if paged else memory.peak[at]
            if kept >= _FEWEST_BLOCKS:
                for block in range(kept):
                    work.scratch[block] = memory.maxima[lane, block, length, c]
                usual = max(nth_smallest(work.scratch, kept, kept - 1 - kept // 4), typical)
                if baseline or not memory.first_usual[at]:
                    memory.first_usual[at] = usual
                first = memory.first_usual[at]
                memory.usual[at] = min(max(usual, first), _MOST_GROWTH * first)


@subroutine
def start_block(lane: int, memory: Memory) -> None:
    memory.lane[lane].octets = 0
    for j in range(memory.signal.shape[1]):
        memory.signal[lane, j].paged_in_block = memory.signal[lane, j].flagged_in_block = 0
    for length in range(memory.peak.shape[1]):
        for c in range(memory.peak.shape[2]):
            memory.peak[lane, length, c] = 0.0


@lean_kernel
def change_limits(model: Model, memory: Memory, work: Work, out: Floats) -> None:
    """Fill `out` (lanes, L, C) with every lane's."""
    for lane in range(len(out)):
        find_limits(lane, lane % len(model.watched), model, memory, work)
        for length in range(out.shape[1]):
            for c in range(out.shape[2]):
                out[lane, length, c] = work.change[length, c]
