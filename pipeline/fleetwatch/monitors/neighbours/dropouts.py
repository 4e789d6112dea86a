"""Units that drop out together, as when a feeder trips. That is one event of the site, and none of each unit.

A unit has *dropped out* while some signal reads under a quarter of what is expected, and far beyond its
noise. A machine that starts cold reads low too, but not so low.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.monitors.series import Series

FEWEST_TOGETHER = 3  # two may be chance
GROSS = 4.0  # standard deviations, past which a residual is no noise
_SHARE_LEFT = 0.25
_RUNNING, _ALONE, _IN_GROUP = range(3)


class Groups(NamedTuple):
    """Of a site's P members, as (P,) floats."""

    out: Floats  # _RUNNING, _ALONE or _IN_GROUP
    largest: Floats  # the largest group that it dropped out with in the baseline
    next_largest: Floats  # the second largest, which is the size of group that recurs


def have_dropped(series: Series, residual: Floats, noise: Floats) -> Bools:
    """(R,) given the series' `residual` (m, R) and its units' `noise` (U, m)."""
    dropped = np.zeros(len(series), bool)
    _mark_dropped(series.unit, series.starts, series.z[-len(residual) :], residual, noise, dropped)
    return dropped


@lean_kernel
def _mark_dropped(
    unit: Ints, starts: Ints, measured: Floats, residual: Floats, noise: Floats, dropped: Bools
) -> None:
    for run in range(len(unit)):
        for j in range(len(residual)):
            least = GROSS * noise[unit[run], j]
            for row in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
                fallen = abs(measured[j, row]) < _SHARE_LEFT * abs(measured[j, row] - residual[j, row])
                dropped[row] |= fallen & (abs(residual[j, row]) > least)


@helper
def count_group(dropped: Floats, in_baseline: bool, groups: Groups) -> float:
    """How many members are out together after this bin. `dropped` (P,) is 1, 0, or NaN for those absent.

    They make a group if they are over twice as many as went out together more than once in the baseline.
    """
    fresh, usual, together = 0.0, 0.0, 0.0
    for member in range(len(dropped)):
        if dropped[member] == 1.0 and groups.out[member] == _RUNNING:
            fresh, usual = fresh + 1.0, max(usual, groups.next_largest[member])
    for member in range(len(dropped)):
        if dropped[member] == 0.0:
            groups.out[member] = _RUNNING
        elif dropped[member] == 1.0 and groups.out[member] == _RUNNING:
            groups.out[member] = _IN_GROUP if fresh >= FEWEST_TOGETHER and fresh > 2.0 * usual else _ALONE
            if in_baseline:
                groups.next_largest[member] = max(
                    groups.next_largest[member], min(fresh, groups.largest[member])
                )
                groups.largest[member] = max(groups.largest[member], fresh)
        together += groups.out[member] == _IN_GROUP and dropped[member] == 1.0
    return together if together > 1.0 else 0.0  # the last to stay out has a fault of its own


@lean_kernel
def mark_in_group(
    unit: Ints, starts: Ints, dropped: Bools, together: Floats, out: Floats, marked: Bools
) -> None:
    """Mark the rows of units that dropped out while a group was out. `out` (U,) is as in `Groups`."""
    for run in range(len(unit)):
        state = out[unit[run]]
        for row in range(starts[run], starts[run + 1]):
            in_group = together[row] > 0.0 and state != _ALONE
            state = _RUNNING if not dropped[row] else _IN_GROUP if in_group else _ALONE
            marked[row] = state == _IN_GROUP
        out[unit[run]] = state
