"""All that is known of a block's units after their newest rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Bools, Ints
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.core.state import resume
from fleetwatch.core.status import LOW, PARTIAL, STATUSES
from fleetwatch.methods.base import Estimates
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.moments import ASPECTS, PerUnit, UnitFit, Verdict
from fleetwatch.monitors.episodes import Episodes
from fleetwatch.monitors.series import SHIFT, Sensitivity, Series
from fleetwatch.stages.rows import marking
from fleetwatch.stages.rows.arrivals import Arrivals
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.sensors.checker import Checker
from fleetwatch.stages.score.alarms import UNIT_MONITOR, Alarms
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.stages.score.tracking import AlarmTracker
from fleetwatch.store.incidents import by_seriousness, priorities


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
class UnitSnapshot:
    recipe: Recipe
    names: pa.Array
    baselines: Baselines
    fits: list[UnitFit]  # for each mode
    verdict: Verdict
    estimates: Estimates
    sensitivity: tuple[Sensitivity, Ints] | None  # as the method gives it
    rows: marking.MarkingState
    arrivals: Arrivals
    checker: Checker
    silent: Bools
    progress: Progress
    alarm_tracker: AlarmTracker
    agreement: Arrays  # the fields of `neighbours.inputs.Agreement`; none without neighbours

    @property
    def episodes(self) -> list[Episodes]:
        """For each of the recipe's signals."""
        return self.alarm_tracker.episodes

    @property
    def register(self) -> Register:
        return self.alarm_tracker.register

    def open_alarms(self) -> Alarms:
        """By unit. A unit's first is its shift alarm, which tells most, or else the furthest out."""
        unlike = self._unlike()
        unlike = unlike.take(~self.register.accepted_as_unlike()[unlike.unit])
        alarms = Alarms.concat([*self.alarm_tracker.open_alarms(), unlike])
        shift = [signal.name for signal in self.recipe.signals].index(SHIFT.name)
        return alarms.take(np.lexsort([-alarms.peak / alarms.limit, alarms.signal != shift, alarms.unit]))

    def open_incidents(self, alarms: Alarms) -> pa.Table:
        """Given the `open_alarms`. The most serious come first, and at a tie those of the row monitors.

        A fault that began in the baseline also makes its unit unlike the others, which is not told twice.
        """
        clock, unlike = self.recipe.clock, self._unlike()
        rows = self.alarm_tracker.open_incidents(
            self.rows.last_time, alarms.take(alarms.signal != UNIT_MONITOR)
        )
        by_rows, unit = rows.table(clock), positions(texts(rows.unit), self.names)
        known = np.zeros(len(self.names), clock.dtype)
        known[unlike.unit] = unlike.raised.view(clock.dtype)
        explained = np.isin(unlike.unit, unit[(rows.start <= known[unit]) & (priorities(by_rows) > LOW)])
        both = pa.concat_tables([by_rows, self.register.unlike(unlike.take(~explained)).table(clock)])
        return both.take(column(by_seriousness(both))).combine_chunks()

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
