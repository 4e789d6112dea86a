"""Maintenance on one component: its signals start again from their peers, and the others go on.

A renewed signal takes its peers' slopes, with an allowance for how far units' slopes differ, until it has
learned its own. Its level is learned from the next rows, but only from those that read as a peer might.
"""

import math

from fleetwatch.core.jit import helper, subroutine
from fleetwatch.monitors.bank.layout import (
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
from fleetwatch.monitors.series import ACCEPTED, KEPT

# Standard deviations of the borrowed slopes' error. It widens limits that are themselves far out.
_ALLOWANCE = 1.5


@subroutine
def renew(lane: int, row: int, model: Model, own: Regression, memory: Memory, rows: SeriesArrays) -> None:
    """Start again the signals that were worked on before this row."""
    m, n, peers = own.level.shape[1], own.centre.shape[1], model.peers
    group = peers.group[lane]
    for j in range(m):
        if rows.work[j, row] == KEPT:
            continue
        _forget(lane, j, memory)
        signal = memory.signal[lane, j]
        signal.renewed, signal.borrows = 1, group >= 0 and model.relearn
        signal.compared = group >= 0 and rows.work[j, row] != ACCEPTED
        if signal.compared:
            expected = peers.intercept[lane, j]
            for i in range(n):
                expected += peers.slopes[group, j, i] * own.centre[lane, i]
            signal.moved += expected - own.level[lane, j]
            own.level[lane, j] = expected
        signal.moved_before = signal.moved
        for i in range(n if signal.borrows else 0):
            own.rows[lane, j, i] = -peers.slopes[group, j, i]
            for a in range(n):
                own.borrowed_factor[lane, a, i] = peers.factor[group, a, i]


@helper
def _forget(lane: int, j: int, memory: Memory) -> None:
    """The periods under way go for every signal, since they count from a centre that is about to move."""
    m, signal = memory.signal.shape[1], memory.signal[lane, j]
    memory.lane[lane].adapted = memory.lane[lane].own_level = 1
    signal.level_rows = signal.drift = signal.unreported = signal.noise_rows = signal.filled = 0.0
    signal.excused = 0.0
    signal.paged = signal.paged_before = signal.gross_octets = signal.gross = 0
    memory.change[lane, j] = memory.page[lane, j] = 0.0
    for c in (j, m + j, 2 * m + 1 + j):
        memory.octet[lane, c] = 0.0
        for length in range(SHORT, memory.weight.shape[1]):
            memory.average[lane, length, c] = 0.0
    for period in range(2):
        for a in range(memory.moments.shape[2]):
            for b in range(memory.moments.shape[3]):
                memory.moments[lane, period, a, b] = 0.0


@helper
def find_unlike_peers(tile: Tile, model: Model, memory: Memory, work: Work, out: Results) -> None:
    """Mark in `work.held` the new parts' signals that read as no peer does, in a tile of one row.

    Units may differ widely in a temperature and yet hardly in how it stands to the others of its component.
    """
    m, lane, peers, away = len(work.present), tile.lane, model.peers, work.scratch
    for j in range(m):
        signal, residual = memory.signal[lane, j], work.projected[j, 0]
        faulty = not signal.compared and work.present[j] and out.page[j, tile.first] > 1.0
        learned = signal.moved - signal.moved_before if signal.compared else 0.0
        away[j] = residual + learned if residual == residual and not faulty else 0.0
    for j in range(m):
        work.held[j] = False
        if memory.signal[lane, j].compared:
            given = 0.0
            for other in range(m):
                given += peers.contrast[peers.group[lane], j, other] * away[other]
            for c, value in ((j, away[j]), (m + j, given)):
                work.held[j] |= value < peers.span[lane, 0, c] or value > peers.span[lane, 1, c]


@helper
def allow_for_slopes(tile: Tile, j: int, own: Regression, rows: SeriesArrays, work: Work) -> None:
    """Add to the allowance of a signal that borrows its slopes."""
    lane, n = tile.lane, own.centre.shape[1]
    for t in range(tile.size):
        variance = 0.0
        for a in range(n):
            error = 0.0
            for i in range(n):
                error += own.borrowed_factor[lane, a, i] * (rows.z[i, tile.first + t] - own.centre[lane, i])
            variance += error * error
        work.allowance[ROW, j, t] += _ALLOWANCE * math.sqrt(variance)
        work.allowance[SHORT, j, t] = work.allowance[ROW, j, t]
