"""Each unit's state, and the reason for it in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.status import STATES
from fleetwatch.monitors.episodes import PENDING
from fleetwatch.stages.score.alarms import Alarms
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
    recurring: Floats  # (U,) for one that is watched as its incidents keep coming back, their share of time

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
    reasons, recurring = list(UNIT_STATUSES.values()), np.zeros(len(state))
    condition = Condition(faults, state, status.copy(), reasons, alarms, worst, recurring)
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
    if not standing.recipe.method.minds_recurrence:
        return
    share = standing.recent.recurring(standing.rows.restarted, standing.rows.last_time)
    unit = np.flatnonzero((share > 0) & (condition.state == OK))
    condition.state[unit], condition.recurring[unit] = WATCH, share[unit]
    outputs, texts = standing.recipe.settings.outputs, []
    for blamed, own in zip(standing.recent.output[unit], share[unit], strict=True):
        what = f"{outputs[blamed[0]]} keeps" if len(set(blamed)) == 1 else "several signals keep"
        texts.append(f"{what} going in and out of alarm, lately for about {own:.0%} of the time")
    condition.explain(unit, texts, np.arange(len(unit)))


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
