"""Turn a block's flags into alarms and incidents, and write those that end."""

import contextlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.columns import column, floats, positions, texts
from fleetwatch.core.state import section
from fleetwatch.core.status import LOW
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import diagonal
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.episodes import PENDING, Episodes, Trail
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.series import EXCLUDED, FIRST, Scores, Series, Signal
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.incidents.base import Adopted, Happened, IncidentMaker
from fleetwatch.stages.score.incidents.of_components import ComponentIncidents
from fleetwatch.stages.score.incidents.of_units import UnitIncidents
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.stages.score.scored import PAGED_IN_BASELINE
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.incidents import ACCEPTED, IncidentRows, by_peers, priorities, times
from fleetwatch.store.manifest import FOLLOWED, Parts
from fleetwatch.store.parts import TableWriter, read_table

_HELD = 1 << 14  # rows of the three tables, before they are written


class AlarmTracker:
    """`episodes` has an entry for each of the recipe's signals. With a bank, only the charts' make alarms."""

    def __init__(
        self,
        recipe: Recipe,
        names: pa.Array,
        model: FleetModel,
        fits: list[UnitFit],
        baselines: Baselines,
        severe: Floats,
        state: Arrays | None,
    ) -> None:
        self._recipe, self._names, self.register = recipe, names, Register(recipe, names)
        main_mode = np.arange(len(names)), baselines.count.argmax(axis=1)
        self._noise = noise = np.sqrt(diagonal(by_mode(fits, "covariance"))[main_mode])
        bounds = np.where((baselines.count > 0)[:, :, None, None], baselines.bounds, np.nan)
        bounds[..., recipe.splines] = np.nan  # a curve's overshoot speaks for them
        severe = np.column_stack([severe, np.ones((len(names), len(recipe.signals)))])  # a chart needs none
        self.episodes = [
            Episodes.start(signal, severe[:, i], bounds, section(state, f"alarms_{signal.name}"))
            for i, signal in enumerate(recipe.signals)
        ]
        self._maker: IncidentMaker
        if recipe.method.prioritises:
            together, coarse = (
                model.components(noise.shape[1]),
                (baselines.coarse > 0) | (baselines.step == 0),
            )
            self._maker = ComponentIncidents(self.register, noise, bounds, together, coarse, state)
        else:
            self._maker = UnitIncidents(self.register, noise, self.episodes, state)
        self._first_followed = len(recipe.monitors) * recipe.method.prioritises
        self._held: dict[str, list[pa.Table]] = {table: [] for table in FOLLOWED}
        self._ended_alarms: list[Alarms] = []
        self._logged: list[pa.Table] = []
        self.notes: Counter[str] = Counter()
        self._writers: dict[str, TableWriter] = {}

    @property
    def state(self) -> dict[str, Arrays]:
        """By section."""
        alarms = {f"alarms_{episodes.monitor.name}": episodes.state for episodes in self.episodes}
        return alarms | self._maker.state

    def adopt(self, folder: Folder, still_open: list[Part]) -> None:
        """Go on with the incidents of an earlier format, which the units' state knows nothing of."""
        clock, outputs = self._recipe.clock, texts(self._recipe.settings.outputs)
        for part in still_open:
            for found in read_table(folder, part, None, self._names):
                rows = found.filter(column(~by_peers(found)))
                unit, output, size = (rows[name].combine_chunks() for name in ("unit", "output", "size"))
                spans = (times(rows[name], clock) for name in ("start", "raised", "end"))
                self._maker.adopt(
                    Adopted(positions(unit, self._names), positions(output, outputs), floats(size), *spans)
                )
        for i in range(self._first_followed):  # their alarms end here, and those of the signals take over
            self._hold(Happened(Alarms.of(i, self.episodes[i].close(np.ones(len(self._names), bool)))))

    def begin(self, folder: Folder, stack: contextlib.ExitStack, counts: Ints) -> None:
        """`counts` (U,) of the alarms that have ended is added to."""
        self._writers = {table: TableWriter(folder, table, stack) for table in FOLLOWED}
        self._counts = counts

    def step(self, series: Series, scores: Scores, signals: list[Signal]) -> None:
        first = self._first_followed
        trail = Trail.blank(len(signals) - first, len(series))
        for i, (episodes, signal) in enumerate(zip(self.episodes, signals, strict=True)):
            episodes.count(series, signal)
            if i >= first:
                judged = self._recipe.relevance.judged(series, signal, self._noise)
                if series.muted is not None:
                    judged = replace(judged, value=np.where(series.muted, np.float32(np.nan), judged.value))
                self._hold(Happened(Alarms.of(i, episodes.step(series, judged, trail.of(i - first)))))
        self._logged = []
        for happened in self._maker.step(series, scores, trail):
            self._hold(happened)
            self._logged += [happened.log] if happened.log else []
            if sum(map(len, (*self._ended_alarms, *self._held["incident_log"]))) > _HELD:
                self._write()
        if self._logged and scores.evidence is not None and self._recipe.settings.bounded:
            self._note_baseline_alarms(series)

    def _note_baseline_alarms(self, series: Series) -> None:
        log = pa.concat_tables(self._logged)
        in_baseline = series.marks[self.logged_rows(series)] & (FIRST | EXCLUDED) == FIRST
        serious = priorities(log) > LOW
        units = log["unit"].filter(column(in_baseline & serious)).to_pylist()
        self.notes.update(PAGED_IN_BASELINE + unit for unit in units)

    def logged_rows(self, series: Series) -> Ints:
        """The rows of the series just stepped through at which an incident opened, changed or paged."""
        rows = []
        for log in self._logged:
            runs = positions(log["unit"].combine_chunks(), self._names.take(column(series.unit)))
            for run, time in zip(runs.tolist(), times(log["time"], self._recipe.clock), strict=True):
                low, high = series.starts[run : run + 2]
                rows.append(low + np.searchsorted(series.time[low : high - 1], time))
        return np.array(rows, np.int64)

    def finish(self, newest: Array) -> Parts:
        """`newest` (U,) is each unit's last time. An accepted incident ends without waiting for a row."""
        if self._recipe.accepted is not None:
            rows = self.open_incidents(newest, Alarms.concat(self.open_alarms()))
            accepted = np.array([state == ACCEPTED for state in rows.state], bool)
            units: Bools = positions(self._names, texts(rows.unit).filter(column(accepted))) >= 0
            for i, episodes in enumerate(self.episodes):
                self._hold(Happened(Alarms.of(i, episodes.close(units))))
            self._hold(self._maker.close(accepted))
        self._write()
        return {table: writer.finish(self._names) for table, writer in self._writers.items()}

    def open_alarms(self) -> list[Alarms]:
        return [
            Alarms.of(i, episodes.open()) for i, episodes in enumerate(self.episodes)
        ] + self._maker.open_alarms()

    def open_incidents(self, newest: Array, alarms: Alarms) -> IncidentRows:
        """`alarms` are the open ones, each unit's chief first."""
        return self.register.open(self._maker.open_incidents(alarms), newest)

    def pending(self) -> Ints:
        """(U,) an output that is flagged in the newest rows but has raised no alarm yet, or −1."""
        found = self._maker.pending()
        for episodes in reversed(self.episodes):
            found = np.where(episodes.tally.phase == PENDING, episodes.current.output, found)
        return found

    def _hold(self, happened: Happened) -> None:
        if happened.alarms:
            self._ended_alarms.append(happened.alarms)
        if happened.incidents is not None and happened.closed is not None and len(happened.closed):
            ended = self.register.ended(happened.incidents, happened.closed)
            self._held["incidents"].append(self._recipe.labelled.applied(ended.table(self._recipe.clock)))
        if happened.log:
            self._held["incident_log"].append(happened.log)

    def _write(self) -> None:
        if self._ended_alarms:
            alarms = Alarms.concat(self._ended_alarms)
            self._counts += np.bincount(alarms.unit, minlength=len(self._names))
            self._writers["alarms"].write(alarms.table(self._recipe, self._names, still_open=False))
        for table, held in self._held.items():
            if held:
                self._writers[table].write(pa.concat_tables(held).combine_chunks())
            held.clear()
        self._ended_alarms = []
