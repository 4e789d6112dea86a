"""Hold each unit's newest row against the fleet's, which is known only once every block has been scored."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.state import section
from fleetwatch.engine.workers import Workers
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.job import Job
from fleetwatch.stages.score.delivery import restate
from fleetwatch.stages.score.scored import Scored
from fleetwatch.stages.score.units.silence import Present, Timing
from fleetwatch.store.parts import read_arrays


class _Roll(NamedTuple):
    """Of one block's units."""

    paced: int  # that have had enough rows to be missed
    reporting: int
    oldest: float  # the first time of those


def mark_silent(scored: list[Scored], job: Job, model: FleetModel, workers: Workers) -> list[Scored]:
    """The same outcomes, with the units written again for each block that has a silent one."""
    pulses = {i: outcome.pulse for i, outcome in enumerate(scored) if outcome.pulse}
    newest = max((pulse["newest"] for pulse in pulses.values()), default=0.0)
    overdue = [i for i, pulse in pulses.items() if pulse["due"] < newest]
    if not overdue:
        return scored
    rolls = workers.map(_call_roll, scored, job, newest)
    shared = 2 * sum(roll.reporting for roll in rolls) >= sum(roll.paced for roll in rolls)
    present = Present(newest, shared, min(roll.oldest for roll in rolls))
    again = workers.map(_restate_silent, [scored[i] for i in overdue], job, model, present)
    restated = dict(zip(overdue, again, strict=True))
    return [restated.get(i, outcome) for i, outcome in enumerate(scored)]


def _timing(scored: Scored, job: Job) -> Timing:
    return Timing.of(section(read_arrays(job.folder, scored.parts["memory"])[1], "rows"))


def _call_roll(scored: Scored, job: Job, newest: float) -> _Roll:
    timing = _timing(scored, job)
    reporting = timing.reporting(newest)
    oldest = float(timing.first[reporting].min(initial=np.inf))
    return _Roll(int(np.isfinite(timing.due).sum()), int(reporting.sum()), oldest)


def _restate_silent(scored: Scored, job: Job, model: FleetModel, present: Present) -> Scored:
    return restate(scored, job, model, present) if _timing(scored, job).silent(present).any() else scored
