"""All that is known of a block's units after their newest rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Bools, Ints
from fleetwatch.core.state import resume
from fleetwatch.core.status import PARTIAL, STATUSES
from fleetwatch.methods.base import Estimates, Reach
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.moments import ASPECTS, PerUnit, UnitFit, Verdict
from fleetwatch.monitors.episodes import Episodes
from fleetwatch.monitors.incidents import Incidents
from fleetwatch.monitors.recurrence import Recent
from fleetwatch.monitors.series import SHIFT, Series
from fleetwatch.stages.rows import marking
from fleetwatch.stages.rows.arrivals import Arrivals
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.sensors.checker import Checker
from fleetwatch.stages.score.alarms import UNIT_MONITOR, Alarms
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.store.incidents import IncidentRows


@dataclass
class Progress(PerUnit):
    """How each unit's scoring has gone, as (U,) arrays."""

    scored: Ints  # rows
    unscored: Ints  # rows since the last that was scored
    alarms: Ints  # that have ended
    status: Ints  # of the newest row

    @classmethod
    def start(cls, units: int, state: Arrays | None) -> "Progress":
        return cls(**resume(cls(*np.zeros((4, units), np.int64)).arrays(), state))

    def step(self, series: Series, status: Array) -> Ints:
        """Take in the `status` of each row, and return the count of rows by status."""
        unit, lengths, last = series.unit, np.diff(series.starts), series.starts[1:] - 1
        self.status[unit] = status[last]
        if not status.any():
            self.scored[unit] += lengths
            self.unscored[unit] = 0
            return np.bincount([0], [len(series)], len(STATUSES)).astype(np.int64)
        good = np.append(-1, np.flatnonzero(status <= PARTIAL))
        upto = np.searchsorted(good, series.starts) - 1
        self.scored[unit] += np.diff(upto)
        self.unscored[unit] = np.where(
            np.diff(upto) > 0, last - good[upto[1:]], self.unscored[unit] + lengths
        )
        return np.bincount(status, minlength=len(STATUSES))


@dataclass
class Standing:
    recipe: Recipe
    names: pa.Array
    baselines: Baselines
    fits: list[UnitFit]  # for each mode
    verdict: Verdict
    estimates: Estimates
    reach: Reach | None
    far_outside: Ints | None  # as the method gives it
    rows: marking.Memory
    arrivals: Arrivals
    checker: Checker
    silent: Bools
    progress: Progress
    episodes: list[Episodes]  # for each of the recipe's signals
    incidents: Incidents
    recent: Recent
    register: Register

    def open_alarms(self) -> Alarms:
        """By unit. A unit's first is its shift alarm, which tells most, or else the furthest out."""
        unlike = self._unlike()
        unlike = unlike.take(~self.register.accepted_as_unlike()[unlike.unit])
        found = [Alarms.of(i, episodes.open()) for i, episodes in enumerate(self.episodes)]
        alarms = Alarms.concat([*found, unlike])
        shift = [signal.name for signal in self.recipe.signals].index(SHIFT.name)
        return alarms.take(np.lexsort([-alarms.peak / alarms.limit, alarms.signal != shift, alarms.unit]))

    def open_incidents(self, alarms: Alarms) -> list[IncidentRows]:
        """Those of the row monitors, given the `open_alarms`, and then those of the unit monitor.

        A fault that began in the baseline also makes its unit unlike the others, which is not told twice.
        """
        course, unlike, dtype = self.incidents.open(), self._unlike(), self.recipe.clock.dtype
        spell = self.incidents.current.spell
        explained = np.isin(unlike.unit, course.unit) & (
            spell.start[unlike.unit] <= unlike.raised.view(dtype)
        )
        by_rows = self.register.open(course, self.rows.last_time, alarms.take(alarms.signal != UNIT_MONITOR))
        return [by_rows, self.register.unlike(unlike.take(~explained))]

    def remarks(self) -> Alarms:
        """The unit monitor's verdicts that raise no alarm: its own remarks, and what people set aside."""
        return self._verdicts(~self._alarming() | self.register.accepted_as_unlike())

    def _unlike(self) -> Alarms:
        return self._verdicts(self._alarming())

    def _alarming(self) -> Bools:
        """A level counts only if it is off in a way that matters."""
        verdict = self.verdict
        by_level = verdict.aspect == ASPECTS.index("level")
        matters = ~by_level | self.recipe.relevance.counts(verdict.output, verdict.size)
        return np.asarray(verdict.alarming & matters)

    def _verdicts(self, chosen: Bools) -> Alarms:
        rows = self.rows
        first, last = rows.first_time.view(np.int64), rows.last_time.view(np.int64)
        known = np.where(rows.in_baseline > 0, rows.baseline_end.view(np.int64), last)
        return Alarms.of_units(self.verdict, first, known, last, (rows.rows > 0) & chosen)
