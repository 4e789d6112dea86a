"""Follow a block's flags into alarms and incidents, and write those that end."""

import contextlib
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.columns import column, positions
from fleetwatch.core.state import resume_record, section
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import diagonal
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.episodes import Episodes, Trail, sustained
from fleetwatch.monitors.incidents import Course, Incidents
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.recurrence import Recent
from fleetwatch.monitors.series import RESIDUAL, Scores, Series, Signal
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.incidents import IncidentRows, by_peers, times
from fleetwatch.store.manifest import Parts
from fleetwatch.store.parts import TableWriter, read_table

_HELD = 1 << 14  # alarms that have ended, before they and their incidents are written


def noise_of(fits: list[UnitFit], baselines: Baselines) -> Floats:
    """(U, m) each output's standard deviation in the unit's main mode; NaN without a model."""
    variance = diagonal(by_mode(fits, "covariance"))
    return np.asarray(np.sqrt(variance[np.arange(len(variance)), baselines.count.argmax(axis=1)]))


class Follower:
    """`episodes` has an entry for each of the recipe's signals."""

    def __init__(
        self, recipe: Recipe, names: pa.Array, episodes: list[Episodes], noise: Floats, state: Arrays | None
    ) -> None:
        self._recipe, self._names, self._noise = recipe, names, noise
        self.episodes, self.register = episodes, Register(recipe, names, noise)
        self.incidents = Incidents.start(noise, recipe.clock.dtype, section(state, "incidents"))
        self.recent = resume_record(Recent.blank(len(noise), recipe.clock.dtype), section(state, "recent"))
        self._ended_alarms: list[Alarms] = []
        self._ended_incidents: list[IncidentRows] = []
        self._writers: dict[str, TableWriter] = {}

    @property
    def state(self) -> dict[str, Arrays]:
        """By section."""
        alarms = {f"alarms_{episodes.monitor.name}": episodes.state for episodes in self.episodes}
        return {**alarms, "incidents": self.incidents.state, "recent": self.recent._asdict()}

    def adopt(self, folder: Folder, still_open: list[Part]) -> None:
        """Go on with the incidents that were worked out for a result of format 1."""
        for part in still_open:
            for found in read_table(folder, part, None, self._names):
                rows = found.filter(column(~by_peers(found)))
                start, raised, end = (
                    times(rows[name], self._recipe.clock) for name in ("start", "raised", "end")
                )
                self.incidents.adopt(
                    positions(rows["unit"].combine_chunks(), self._names), start, raised, end
                )
        if still_open:
            self.incidents.size_by_alarms(self.episodes)

    def begin(self, folder: Folder, stack: contextlib.ExitStack, counts: Ints) -> None:
        """`counts` (U,) of the alarms that have ended is added to."""
        self._writers = {table: TableWriter(folder, table, stack) for table in ("alarms", "incidents")}
        self._counts = counts

    def step(self, series: Series, scores: Scores, signals: list[Signal]) -> None:
        trail = Trail.blank(len(signals), len(series))
        sustaining: dict[str | None, Array] = {}
        for i in sorted(range(len(signals)), key=lambda i: self.episodes[i].monitor.sustains is None):
            episodes, signal = self.episodes[i], signals[i]
            if signal.name == RESIDUAL.name and scores.offset is None:
                # It may judge a row against the rows just before, but an alarm tells how far from expected.
                signal = replace(signal, deviation=scores.residual)
            judged = self._recipe.relevance.judged(series, signal, self._noise)
            if signal.name in sustaining:
                judged = sustained(judged, sustaining[signal.name])
            sustaining[episodes.monitor.sustains] = trail.events[i]
            self._hold_alarms(Alarms.of(i, episodes.step(series, signal, judged, trail.of(i))))
        ended = self.incidents.step(series, scores.departure, trail)
        self.recent.add(ended)
        self._hold_incidents(ended)
        if sum(map(len, self._ended_alarms)) > _HELD:
            self._write()

    def finish(self, newest: Array) -> Parts:
        """`newest` (U,) is each unit's last time. An accepted incident ends without waiting for a row."""
        accepted = self.register.accepted(self.incidents.open(), newest)
        if accepted.any():
            for i, episodes in enumerate(self.episodes):
                self._hold_alarms(Alarms.of(i, episodes.close(accepted)))
            self._hold_incidents(self.incidents.close(accepted))
            self.recent.forget(accepted)
        self._write()
        return {table: writer.finish(self._names) for table, writer in self._writers.items()}

    def _hold_alarms(self, ended: Alarms) -> None:
        if len(ended):
            self._ended_alarms.append(ended)

    def _hold_incidents(self, ended: Course) -> None:
        if len(ended.unit):
            self._ended_incidents.append(self.register.ended(ended))

    def _write(self) -> None:
        if self._ended_alarms:
            alarms = Alarms.concat(self._ended_alarms)
            self._counts += np.bincount(alarms.unit, minlength=len(self._names))
            self._writers["alarms"].write(alarms.table(self._recipe, self._names, still_open=False))
        if self._ended_incidents:
            batches = [rows.table(self._recipe.clock) for rows in self._ended_incidents]
            self._writers["incidents"].write(pa.Table.from_batches(batches).combine_chunks())
        self._ended_alarms, self._ended_incidents = [], []
