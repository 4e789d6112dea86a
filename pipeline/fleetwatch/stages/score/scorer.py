"""The last pass of run, update and score alike: score one block's rows and follow its alarms."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Arrays, Ints
from fleetwatch.core.columns import column, positions
from fleetwatch.core.state import join_sections, section
from fleetwatch.core.status import STATUSES
from fleetwatch.engine.rows import Roll, Rows
from fleetwatch.methods.base import Watching
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import correlation_of
from fleetwatch.monitors.charts.statistics import Charts
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.series import BASELINE, Scores, Series, Signal
from fleetwatch.reporting.traces.cells import to_stored
from fleetwatch.reporting.traces.tracer import Tracer
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.summarise import FittedBlock
from fleetwatch.stages.job import Job
from fleetwatch.stages.ranking.totals import Totals
from fleetwatch.stages.rows.arrivals import OldRows
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.stages.score.maintenance import Components
from fleetwatch.stages.score.row_tables import details_table, scores_table
from fleetwatch.stages.score.scored import Scored
from fleetwatch.stages.score.tracking import AlarmTracker
from fleetwatch.stages.score.units.silence import Present, Timing
from fleetwatch.stages.score.units.snapshot import Progress, UnitSnapshot
from fleetwatch.stages.score.units.writing import write_units
from fleetwatch.store.folder import Part, fingerprint
from fleetwatch.store.manifest import Parts
from fleetwatch.store.parts import TableWriter, read_arrays, write_arrays
from fleetwatch.store.receipts import Outcome, join_parts, recall, remember

Batches = Iterable[tuple[Rows, Ints]]  # rows, and the number of each run's unit
Listener = Callable[[Series, Scores, list[Signal]], None]


class Scorer:
    """Everything that one block's units remember, from `state` if they have been scored before."""

    def __init__(
        self,
        job: Job,
        model: FleetModel,
        names: pa.Array,
        baselines: Baselines,
        state: Arrays | None = None,
        old_rows: OldRows | None = None,
    ) -> None:
        recipe, settings, units = job.recipe, job.recipe.settings, len(names)
        self._recipe, self._folder, self._names, self._baselines = recipe, job.folder, names, baselines
        self._fits, self._verdict = model.units(recipe.method, baselines, settings.false_alarm_rate)
        self.preparer = Preparer(recipe, units, section(state, "rows"), old_rows)
        watching = Watching(
            monitors=recipe.monitors,
            fits=self._fits,
            limits=[mode.limits for mode in model.modes],
            peers=[mode.peers for mode in model.modes],
            baseline_rows=baselines.dof + 1,
            watched=model.watched(len(settings.outputs)),
            bounds=baselines.bounds,
            curves=recipe.curves,
            resolution=baselines.resolution(model.steps(len(settings.outputs))),
            relearn=recipe.relearn and not settings.no_relearn,
            time=recipe.clock.dtype,
            state=section(state, "monitors"),
        )
        self._components = Components(recipe, model)
        self._seen_around = section(state, "neighbours")  # kept as it is by a job that takes no rows
        self._remover = job.remover(baselines, self._fits, self._seen_around)
        self._watcher = recipe.method.watcher(watching)
        self._charts = self._start_charts(model, section(state, "charts")) if settings.charts else None
        self.alarm_tracker = AlarmTracker(
            recipe, names, model, self._fits, baselines, self._watcher.severe, state
        )
        self._progress = Progress.start(units, section(state, "counted"))
        self.frozen_units = np.zeros(units, bool)  # whose stored fit is not to learn from a new baseline
        self._totals = Totals.start(baselines, section(state, "totals"), resumed=bool(section(state, "rows")))
        self.listeners: list[Listener] = [self._totals.step]

    def _start_charts(self, model: FleetModel, state: Arrays) -> Charts:
        design, details = model.chart_design(self._recipe.method), self._recipe.settings.details
        correlation = correlation_of(by_mode(self._fits, "covariance"))
        return Charts(design, model.chart_limits, correlation, state, details=details)

    def finish(self, batches: Batches, traces: tuple[pa.Array, Arrays] | None = None) -> Scored:
        """Score and save. `traces` are what has been gathered of these units so far."""
        old = None if traces is None else (positions(traces[0], self._names), traces[1])
        tracer = Tracer(len(self._names), self._recipe.traced, old)

        def trace(series: Series, scores: Scores, signals: list[Signal]) -> None:
            tracer.step(series, scores, signals, self.alarm_tracker.logged_rows(series))

        rows = self._score(batches, trace)  # not in `listeners`: that cycle would keep the block in memory
        scored = self.save()
        scored.parts, scored.notes = join_parts(rows.parts, scored.parts), rows.notes
        unit, cells = tracer.finish()
        owners = self._names.take(column(unit))
        scored.parts["traces"] = [
            write_arrays(self._folder, "traces", owners, to_stored(cells), compress=True)
        ]
        return scored

    def stand(self) -> Scored:
        """Save without any new row. What has been accepted since the last one ends."""
        ended = self._score(()).parts
        scored = self.save()
        scored.parts = join_parts(ended, scored.parts)
        return scored

    def _score(self, batches: Batches, *listeners: Listener) -> Outcome:
        """Write the rows' tables and the alarms and incidents that end."""
        recipe, names = self._recipe, self._names
        statuses, times = np.zeros(len(STATUSES), np.int64), list[float]()
        with contextlib.ExitStack() as stack:
            writers = {name: TableWriter(self._folder, name, stack) for name in ("scores", "details")}
            self.alarm_tracker.begin(self._folder, stack, self._progress.alarms)
            for series, scores in self._watcher.score(self._prepared(batches)):
                charted, details = self._charts.step(series, scores) if self._charts else ([], {})
                signals = scores.signals(recipe.monitors) + charted
                self.alarm_tracker.step(series, scores, signals)
                for listen in (*self.listeners, *listeners):
                    listen(series, scores, signals)
                statuses += self._progress.step(series, scores.status)
                times += series.span()
                writers["scores"].write(scores_table(recipe, names, series, scores))
                if recipe.settings.details:
                    writers["details"].write(details_table(recipe, names, series, scores, details))
            parts = {table: writer.finish(names) for table, writer in writers.items()}
            parts |= self.alarm_tracker.finish(self.preparer.memory.last_time)
        for part in parts["scores"]:
            part["times"] = [min(times), max(times)]
        by_status = Counter({f"status:{name}": count for name, count in zip(STATUSES, statuses, strict=True)})
        counts = self.preparer.notes + self.alarm_tracker.notes + by_status
        notes = {name: int(count) for name, count in counts.items()}
        return Outcome(parts=parts | self._jumps(), notes=notes)

    def _prepared(self, batches: Batches) -> Iterator[Series]:
        for rows, unit in batches:
            if (series := self.preparer.step(rows, unit)) is not None:
                self._components.narrow(series)
                if self.frozen_units.any():
                    series.marks[self.frozen_units[series.row_units()]] &= ~np.uint8(BASELINE)
                if self._remover is not None:
                    self._remover.step(series)
                series.feedback = self._recipe.labelled.feedback(
                    series, self._names, self._recipe.settings.outputs
                )
                yield series

    def _jumps(self) -> Parts:
        if not self._watcher.jumps:
            return {}
        unit, mode, time, size, error = map(np.array, zip(*self._watcher.jumps, strict=True))
        return {
            "jumps": [self._write("jumps", unit, {"mode": mode, "time": time, "size": size, "error": error})]
        }

    def _write(self, kind: str, unit: Ints, arrays: Arrays) -> Part:
        return write_arrays(self._folder, kind, self._names.take(column(unit)), arrays)

    def save(self, present: Present | None = None) -> Scored:
        """Write the units' tables, and the state that the next delivery goes on from."""
        timing = Timing.of(self.preparer.state)
        around = self._remover.state if self._remover else self._seen_around
        snapshot = UnitSnapshot(
            recipe=self._recipe,
            names=self._names,
            baselines=self._baselines,
            fits=self._fits,
            verdict=self._verdict,
            estimates=self._recipe.method.estimates(self._fits, self._watcher),
            sensitivity=self._recipe.method.sensitivity(self._watcher),
            rows=self.preparer.memory,
            arrivals=self.preparer.arrivals,
            checker=self.preparer.checker,
            silent=np.zeros(len(self._names), bool) if present is None else timing.silent(present),
            progress=self._progress,
            alarm_tracker=self.alarm_tracker,
            agreement=section(around, "inputs"),
        )
        scored = write_units(snapshot, self._folder)
        scored.pulse = timing.pulse() if self._recipe.clock.kind == "timestamp" else None
        sections = {
            "rows": self.preparer.state,
            "monitors": self._watcher.state,
            "totals": self._totals.arrays(),
            "counted": self._progress.arrays(),
            "neighbours": around,
            "charts": self._charts.state if self._charts else {},
            **self.alarm_tracker.state,
        }
        scored.parts["memory"] = [write_arrays(self._folder, "memory", self._names, join_sections(sections))]
        return scored


def score_block(item: FittedBlock, job: Job, model: FleetModel, model_key: str) -> Scored:
    recipe = job.recipe
    fitted = model_key, job.around and job.around.key
    key = fingerprint(
        "score, format 3",
        item.block.key,
        recipe.key,
        recipe.settings,
        recipe.uoms,
        recipe.tag_list,
        recipe.decisions,
        recipe.verdicts,
        recipe.kept_ids,
        fitted,
    )
    if scored := recall(job.folder, key, Scored):
        return scored
    names, arrays = read_arrays(job.folder, item.baselines)
    roll, scorer = Roll(), Scorer(job, model, names, Baselines.restore(arrays))
    batches = ((rows, roll.number(rows)) for rows in job.read(item.block))
    return remember(job.folder, key, scorer.finish(batches))
