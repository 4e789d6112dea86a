"""Each unit's state, and the reason for it in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.monitors.episodes import PENDING
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.scored import STATES
from fleetwatch.stages.score.units.faults import UNIT_STATUSES, DataFaults, data_faults
from fleetwatch.stages.score.units.standing import Standing

OK, WATCH, ALARM = range(len(STATES))


@dataclass
class Condition:
    """Of a block's U units."""

    faults: DataFaults
    state: Ints  # (U,) index into STATES
    reason: Ints  # (U,) index into `reasons`; 0 for none
    reasons: list[str]
    alarms: Alarms  # all that are open
    worst: Alarms  # one for each unit in alarm

    @property
    def status(self) -> Ints:
        return self.faults.status

    def explain(self, unit: Ints, texts: Sequence[str], which: Ints) -> None:
        """Give each `unit` the one of `texts` that `which` says."""
        self.reason[unit] = len(self.reasons) + which
        self.reasons += texts


def condition_of(standing: Standing) -> Condition:
    alarms, faults = standing.open_alarms(), data_faults(standing)
    worst = alarms.take(np.unique(alarms.unit, return_index=True)[1])
    status = faults.status
    pending = np.any([episodes.tally.phase == PENDING for episodes in standing.episodes], axis=0)
    state = np.where((status > 0) | pending, WATCH, OK)
    state[worst.unit] = ALARM
    condition = Condition(faults, state, status.copy(), list(UNIT_STATUSES.values()), alarms, worst)
    condition.explain(
        np.array([*faults.told], np.int64), [*faults.told.values()], np.arange(len(faults.told))
    )
    _name_flagged_outputs(condition, standing)
    _watch_recurring(condition, standing)
    _watch_far_outside(condition, standing)
    condition.explain(worst.unit, worst.descriptions(standing.recipe), np.arange(len(worst)))
    return condition


def _name_flagged_outputs(condition: Condition, standing: Standing) -> None:
    """For units that are watched only because an episode is pending."""
    unit = np.flatnonzero((condition.state == WATCH) & (condition.status == 0))
    signal = np.array([episodes.tally.phase[unit] for episodes in standing.episodes]).argmax(axis=0)
    blamed = np.array([episodes.current.output[unit] for episodes in standing.episodes])
    outputs = standing.recipe.settings.outputs
    texts = [f"{name} is flagged in the newest rows, but not for long yet" for name in outputs]
    condition.explain(unit, texts, blamed[signal, np.arange(len(unit))])


def _watch_recurring(condition: Condition, standing: Standing) -> None:
    if standing.recipe.method.minds_recurrence:
        recurring = standing.recent.recurring(standing.rows.restarted, standing.rows.last_time)
        unit = np.flatnonzero(recurring & (condition.state == OK))
        condition.state[unit] = WATCH
        texts = [f"{name} keeps going in and out of alarm" for name in standing.recipe.settings.outputs]
        condition.explain(unit, texts, standing.recent.output[unit])


def _watch_far_outside(condition: Condition, standing: Standing) -> None:
    """A unit whose limits are too wide to show a fault is not known to be ok."""
    if standing.far_outside is None:
        return
    unit = np.flatnonzero((standing.far_outside >= 0) & (condition.state == OK))
    condition.state[unit] = WATCH
    texts = [
        f"{term.name} is far outside the baseline's range, so only a gross fault would show"
        for term in standing.recipe.terms
    ]
    condition.explain(unit, texts, standing.far_outside[unit])
