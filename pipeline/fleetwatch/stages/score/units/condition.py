"""Each unit's state, and the reason for it in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.status import LOW, MEDIUM, STATES
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.units.faults import UNIT_STATUSES, DataFaults, data_faults
from fleetwatch.stages.score.units.snapshot import UnitSnapshot
from fleetwatch.store.incidents import priorities

OK, WATCH, ALARM = range(len(STATES))


@dataclass
class Condition:
    """Of a block's U units."""

    faults: DataFaults
    state: Ints  # (U,) index into STATES
    reason: Ints  # (U,) index into `reasons`; 0 for none
    reasons: list[str]
    alarms: Alarms  # all that are open
    worst: Alarms  # one for each unit that has any
    priority: Ints  # (U,) of its most serious open incident, or 0

    @property
    def status(self) -> Ints:
        return self.faults.status

    def explain(self, unit: Ints, texts: Sequence[str], which: Ints) -> None:
        """Give each `unit` the one of `texts` that `which` says."""
        self.reason[unit] = len(self.reasons) + which
        self.reasons += texts


def condition_of(snapshot: UnitSnapshot, alarms: Alarms, incidents: pa.Table, leading: Ints) -> Condition:
    """Given what is open. `leading` (U,) is each unit's most serious row of `incidents`, or −1."""
    faults, pending = data_faults(snapshot), snapshot.alarm_tracker.pending()
    worst = alarms.take(np.unique(alarms.unit, return_index=True)[1])
    priority = np.zeros(len(leading), np.int64)
    priority[worst.unit] = np.append(priorities(incidents), MEDIUM)[leading[worst.unit]]
    state = np.select(
        [priority > LOW, (priority > 0) | (faults.status > 0) | (pending >= 0)], [ALARM, WATCH], OK
    )
    condition = Condition(
        faults, state, faults.status.copy(), list(UNIT_STATUSES.values()), alarms, worst, priority
    )

    # Each reason takes the place of those before it.
    unit = np.flatnonzero((pending >= 0) & (faults.status == 0))
    outputs = snapshot.recipe.settings.outputs
    texts = [f"{name} is flagged in the newest rows, but not for long yet" for name in outputs]
    condition.explain(unit, texts, pending[unit])
    condition.explain(
        np.array([*faults.told], np.int64), [*faults.told.values()], np.arange(len(faults.told))
    )
    _watch_far_outside(condition, snapshot)
    told = worst.take((state[worst.unit] == ALARM) | (faults.status[worst.unit] == 0))
    condition.explain(told.unit, told.descriptions(snapshot.recipe), np.arange(len(told)))
    unit = told.unit[leading[told.unit] >= 0]
    condition.explain(unit, incidents["description"].to_pylist(), leading[unit])
    condition.state[(faults.status == list(UNIT_STATUSES).index("retired")) & (priority == 0)] = OK
    return condition


def _watch_far_outside(condition: Condition, snapshot: UnitSnapshot) -> None:
    """A unit whose limits are too wide to show a fault is not known to be ok."""
    if snapshot.sensitivity is None:
        return
    term = snapshot.sensitivity[1]
    unit = np.flatnonzero((term >= 0) & (condition.state == OK))
    condition.state[unit] = WATCH
    texts = [
        f"{each.name} is far outside the baseline's range, so only a gross fault would show"
        for each in snapshot.recipe.terms
    ]
    condition.explain(unit, texts, term[unit])
