"""Score a delivery against a stored result, one range of unit names at a time."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Arrays, Ints
from fleetwatch.core.columns import column, positions
from fleetwatch.core.state import section
from fleetwatch.engine.rows import Rows, name_keys
from fleetwatch.engine.staged import Regrouped
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.chunks import Chunks
from fleetwatch.monitors.series import LEARNABLE, Scores, Series, Signal
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.summarise import Summarised, Summariser
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.prepare import UNIT_LABELS, note_labels
from fleetwatch.stages.rows.strays import Eras, Stray
from fleetwatch.stages.rows.verdicts import rows_like_faults
from fleetwatch.stages.score.redelivery import Redelivery
from fleetwatch.stages.score.scored import Scored
from fleetwatch.stages.score.scorer import Scorer
from fleetwatch.stages.score.units.silence import Present
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.manifest import FOLLOWED, Parts
from fleetwatch.store.parts import align, by_span, even_cuts, read_arrays, spans_between, write_arrays
from fleetwatch.store.receipts import join_parts
from fleetwatch.store.stored import Stored

_TRACE_BYTES = 6 << 20  # as stored, for one range; in memory its task holds some ten times as much


@dataclass(frozen=True)
class Range:
    """The new rows of some units, and the stored parts that may hold those units."""

    block: Regrouped
    folder: Folder
    stored: Parts

    def read(self, kind: str) -> tuple[pa.Array, Arrays]:
        return read_arrays(self.folder, self.stored[kind], self.block.span)


def plan_ranges(blocks: list[Regrouped], folder: Folder, stored: Parts, most_units: int) -> list[Range]:
    """Cut the names where the delivery's blocks start, and wherever too much stored state lies between."""
    memory, traces = stored["memory"], stored.get("traces", [])
    crowded = even_cuts(memory, [part["rows"] for part in memory], most_units / 2)
    crowded += even_cuts(traces, [part["bytes"] for part in traces], _TRACE_BYTES)
    starts = [block.files[0].first.unit for block in blocks[1:]]
    cuts = sorted({*crowded, *starts})
    near = {kind: by_span(parts, cuts) for kind, parts in stored.items() if parts}
    ranges = []
    for i, (low, high) in enumerate(spans_between(cuts)):
        files = blocks[0 if low is None else bisect_right(starts, low)].files if blocks else ()
        inside = tuple(
            f for f in files if (low is None or f.last.unit >= low) and (high is None or f.first.unit < high)
        )
        own = {kind: found[i] or stored[kind][:1] for kind, found in near.items()}
        ranges.append(Range(Regrouped(inside, (low, high)), folder, own))
    return ranges


def _numbered(task: Range, job: Job, names: pa.Array) -> Iterator[tuple[Rows, Ints]]:
    return ((rows, positions(rows.names, names)) for rows in job.read(task.block))


def find_strays(task: Range, job: Job, newest: float | None) -> list[Stray]:
    """`newest` is the stored result's latest time, if these rows are to follow on from it."""
    names = task.block.names()
    eras = Eras(job.recipe.clock, len(names))
    for rows, unit in _numbered(task, job, names):
        eras.step(rows, unit)
    if newest is None or eras.all_near(newest):
        return eras.strays(names)
    stored = section(align(task.read("memory"), names)[0], "rows")
    return eras.strays(names, (stored["first_read"], stored["last_read"], stored["read"]))


def _baselines(task: Range, job: Job, names: pa.Array) -> tuple[Baselines, Arrays]:
    """A unit that the model has not seen has no rows, and so gets the fleet's prior."""
    arrays, unseen = align(task.read("baselines"), names)
    arrays["key"] = name_keys(names)
    known = {name: np.where(unseen, 0, arrays.get(name, -1) + 1) for name in UNIT_LABELS}
    if (job.recipe.settings.group or job.recipe.settings.site) and unseen.any():
        layout = job.recipe.wanted.layout
        for rows, unit in _numbered(task, job, names):
            labels = dict(zip(layout.labels, rows.columns[len(layout.numbers) :], strict=True))
            note_labels(known, job.recipe, rows.starts, unit, labels)
    arrays |= {name: values - 1 for name, values in known.items()}
    return Baselines.restore(arrays), arrays


def score_range(task: Range, job: Job, model: FleetModel) -> Scored | None:
    """From a clean slate, but for a method that keeps its fit in its state."""
    names = task.block.names()
    if not len(names):
        return None
    baselines, arrays = _baselines(task, job, names)
    state, unseen = None, np.ones(len(names), bool)
    if fitted := [f"monitors.{name}" for name in job.recipe.method.own_fit]:
        stored, unseen = align(task.read("memory"), names)
        state = {name: stored[name] for name in fitted}
    scorer = Scorer(job, model, names, baselines, state)
    scorer.frozen_units = ~unseen
    scored = scorer.finish(_numbered(task, job, names))
    scored.parts["baselines"] = [write_arrays(job.folder, "baselines", names, arrays)]
    owners, chunks = task.read("chunks")
    keep = positions(owners, names) >= 0
    chunks = {name: values[keep] for name, values in chunks.items()}
    scored.parts["chunks"] = [write_arrays(job.folder, "chunks", owners.filter(column(keep)), chunks)]
    return scored


class Learning(NamedTuple):
    """How an update's rows are folded into the model."""

    skip_flagged: bool


class Updated(NamedTuple):
    scored: Scored  # its parts include those of `learned`
    learned: Summarised | None
    new_units: pa.Array  # that the result had not seen


def update_range(task: Range, job: Job, model: FleetModel, learning: Learning | None) -> Updated | None:
    stored = task.read("memory")
    names = pc.unique(pa.concat_arrays([stored[0], task.block.names()]))
    if not len(names):
        return None
    names = names.take(pc.sort_indices(names))
    new_units = names.filter(column(positions(names, stored[0]) < 0))
    baselines, arrays = _baselines(task, job, names)
    old_rows = Redelivery(job.recipe, task.folder, task.stored.get("scores", []), names)
    scorer = Scorer(job, model, names, baselines, align(stored, names)[0], old_rows)
    scorer.alarm_tracker.adopt(task.folder, task.stored.get("incidents", []))
    summariser = learning and _learn_from(scorer, learning, task, job, names, arrays)

    traces = task.read("traces") if "traces" in task.stored else None
    scored = scorer.finish(_numbered(task, job, names), traces)
    old_rows.settle()
    scored.notes |= {name: scored.notes.get(name, 0) + count for name, count in old_rows.notes.items()}
    scored.examples = old_rows.examples
    if not summariser:
        scored.parts["baselines"] = [write_arrays(job.folder, "baselines", names, arrays)]
        return Updated(scored, None, new_units)
    learned = summariser.finish(names, baselines.group, baselines.site)
    scored.parts |= learned.parts
    return Updated(scored, learned, new_units)


def _learn_from(
    scorer: Scorer, learning: Learning, task: Range, job: Job, names: pa.Array, baselines: Arrays
) -> Summariser:
    """A summariser that goes on from the stored chunks with each batch that `scorer` scores."""
    owners, chunks = task.read("chunks")
    summariser = Summariser(job, len(names), Chunks(positions(owners, names), **chunks), baselines)
    summariser.segment[:] = scorer.preparer.memory.resets

    def listen(series: Series, scores: Scores, signals: list[Signal]) -> None:
        fitted = series.marks & LEARNABLE > 0
        for signal in signals if learning.skip_flagged else ():
            fitted &= ~(signal.value > signal.limit)
        if series.feedback is not None:
            fitted &= ~rows_like_faults(series.feedback, scores.deviation[1])
        # The screen sees one delivery, in which the last rows before a jump would pass for outliers.
        usual = np.all([signal.value <= signal.limit for signal in signals], axis=0)
        summariser.step(series, fitted, baselines["key"][series.unit], usual)

    scorer.listeners.append(listen)
    return summariser


def restate(scored: Scored, job: Job, model: FleetModel, present: Present | None = None) -> Scored:
    """Write a block's units again: under a model that has learned more, or against the fleet's `present`."""
    names, state = read_arrays(job.folder, scored.parts["memory"])
    baselines = Baselines.restore(read_arrays(job.folder, scored.parts["baselines"])[1])
    fresh = Scorer(job, model, names, baselines, state).save(present)
    kept = {kind: found for kind, found in scored.parts.items() if kind not in fresh.parts}
    for table in FOLLOWED:
        kept[table] = [part for part in scored.parts.get(table, []) if not part.get("open")]
    return replace(fresh, parts=join_parts(kept, fresh.parts), notes=scored.notes, examples=scored.examples)


def stored_ranges(stored: Stored, incidents: list[Part]) -> list[Range]:
    """Without rows, one for each block that the last command left. Its parts have the same landmarks."""
    state, nothing = stored.manifest["state"], Regrouped((), (None, None))
    baselines, adopted = (
        {tuple(part["units"]): part for part in state["baselines"]},
        stored.to_adopt(incidents),
    )
    return [
        Range(
            nothing,
            stored.folder,
            {"memory": [part], "baselines": [baselines[tuple(part["units"])]], "incidents": adopted},
        )
        for part in state["memory"]
    ]


def reconsider(task: Range, job: Job, model: FleetModel) -> Scored:
    """Write a stored block's units again, after someone has decided about their incidents."""
    names, state = task.read("memory")
    scorer = Scorer(job, model, names, _baselines(task, job, names)[0], state)
    scorer.alarm_tracker.adopt(task.folder, task.stored["incidents"])
    return scorer.stand()
