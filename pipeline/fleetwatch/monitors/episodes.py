"""Alarms: episodes of flagged rows, with persistence and hysteresis.

An episode starts at a flagged row. It is raised once it has `persistence` of them, or one that is severe.
Until then a single calm row, well under the limit, drops it; after that it takes `hold` calm rows in a row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.monitors.series import BASELINE, RESET, Series, Signal

IDLE, PENDING, RAISED = range(3)
# Columns of an episode's whole numbers (times as their bits) and of its floats.
PHASE, UNIT, START, RAISED_AT, END, FLAGS, CALM, OUTPUT, SECOND, OUTSIDE = range(10)
PEAK, LIMIT, SIZE, SECOND_SIZE = range(4)
# Columns of the tally. "Later" rows are those after the baseline.
FLAGGED, LATER, LATER_FLAGGED, LAST_VALUE, LAST_LIMIT = range(5)

_RELEASE = 0.8
_MARGIN = 0.05  # of an input's range in the baseline, before it counts as outside


class Rule(NamedTuple):
    persistence: int
    hold: int


# The shift monitor remembers some 15 rows, so chance alone gives it short runs of flags.
RULES = {"residual": Rule(4, 10), "shift": Rule(24, 24)}
CHART_RULE = Rule(1, 10)


@dataclass
class Episodes:
    """One signal's episodes in the units of a block."""

    rule: Rule
    severe: Floats  # (U,) times the limit
    bounds: Floats  # (U, K, 2, n) of the inputs in the baseline; NaN where unknown
    whole: Ints  # (U, 10) the episode under way
    floats: Floats  # (U, 4)
    tally: Floats  # (U, 5)

    @classmethod
    def start(cls, name: str, severe: Floats, bounds: Floats, state: Arrays | None) -> "Episodes":
        units = len(severe)
        fresh = {
            "whole": np.zeros((units, 10), np.int64),
            "floats": np.zeros((units, 4)),
            "tally": np.zeros((units, 5)),
        }
        return cls(RULES.get(name, CHART_RULE), np.ascontiguousarray(severe), bounds, **(state or fresh))

    @property
    def state(self) -> Arrays:
        return {"whole": self.whole, "floats": self.floats, "tally": self.tally}

    def step(self, series: Series, signal: Signal) -> tuple[Ints, Floats]:
        """The alarms that ended in this batch."""
        room = len(series) // self.rule.hold + len(series.unit) + np.count_nonzero(series.marks & RESET)
        whole, floats = np.empty((room, 10), np.int64), np.empty((room, 4))
        rows = series.unit, series.starts, series.time.view(np.int64), series.mode, series.marks, series.z
        judged = signal.value, signal.limit, signal.blame, signal.deviation
        state = self.whole, self.floats, self.tally
        count = _follow(self.rule, self.severe, self.bounds, rows, judged, state, whole, floats)
        return whole[:count].copy(), floats[:count].copy()

    def open(self) -> tuple[Ints, Floats]:
        unit = np.flatnonzero(self.whole[:, PHASE] == RAISED)
        whole = self.whole[unit]
        whole[:, UNIT] = unit
        return whole, self.floats[unit]


@kernel
def _follow(
    rule: Rule,
    severe: Floats,
    bounds: Floats,
    rows: tuple[Ints, Ints, Ints, Array, Array, Floats],
    signal: tuple[Array, Array, Array, Floats],
    state: tuple[Ints, Floats, Floats],
    ended_whole: Ints,
    ended_floats: Floats,
) -> int:
    unit, starts, time, mode, marks, z = rows
    values, limits, blame, deviation = signal
    whole, floats, tally = state
    count = 0
    for run in range(len(unit)):
        u, low, high = unit[run], np.uint64(starts[run]), np.uint64(starts[run + 1])
        phase, later, last = whole[u, PHASE], 0, starts[run + 1] - 1
        for t in range(low, high):
            later += (values[t] == values[t]) & (marks[t] & BASELINE == 0)
        while last >= starts[run] and np.isnan(values[last]):
            last -= 1
        row = low - np.uint64(1)
        while (row := row + np.uint64(1)) < high:
            while phase == IDLE and row + np.uint64(1) < high and not values[row] > limits[row]:
                row += np.uint64(1)
            value, limit = values[row], limits[row]
            if phase != IDLE:
                if value == value:
                    whole[u, CALM] = whole[u, CALM] + 1 if value < _RELEASE * limit else 0
                if marks[row] & RESET or whole[u, CALM] >= (rule.hold if phase == RAISED else 1):
                    if phase == RAISED:
                        for i in range(10):
                            ended_whole[count, i] = u if i == UNIT else whole[u, i]
                        for i in range(4):
                            ended_floats[count, i] = floats[u, i]
                        count += 1
                    phase = IDLE
            if not value > limit:
                continue
            tally[u, FLAGGED] += 1
            tally[u, LATER_FLAGGED] += not marks[row] & BASELINE
            if phase == IDLE:
                phase, whole[u, START], whole[u, FLAGS], whole[u, CALM] = PENDING, time[row], 0, 0
            whole[u, FLAGS] += 1
            whole[u, END] = time[row]
            if phase == PENDING and (whole[u, FLAGS] >= rule.persistence or value > severe[u] * limit):
                phase, whole[u, RAISED_AT] = RAISED, time[row]
            if whole[u, FLAGS] == 1 or value * floats[u, LIMIT] > floats[u, PEAK] * limit:
                first, second = blame[0, row], blame[1, row]
                floats[u, PEAK], floats[u, LIMIT], floats[u, SIZE] = value, limit, deviation[first, row]
                floats[u, SECOND_SIZE] = deviation[second, row] if second >= 0 else np.nan
                whole[u, OUTPUT], whole[u, SECOND], whole[u, OUTSIDE], furthest = first, second, -1, _MARGIN
                for i in range(bounds.shape[3]):
                    least, most = bounds[u, mode[row], 0, i], bounds[u, mode[row], 1, i]
                    beyond = max(least - z[i, row], z[i, row] - most) / (most - least)
                    if beyond > furthest:
                        whole[u, OUTSIDE], furthest = i, beyond
        whole[u, PHASE] = phase
        tally[u, LATER] += later
        if last >= starts[run]:
            tally[u, LAST_VALUE], tally[u, LAST_LIMIT] = values[last], limits[last]
    return count
