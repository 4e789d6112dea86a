"""Bring any input into unit and time order through disk: sort runs, choose cuts, merge between the cuts."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column, numbers
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.rows import Layout, Vocabulary, add_labels
from fleetwatch.engine.sorting import Heap
from fleetwatch.engine.staged import Regrouped, Sorted, Staged, find_name
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import Piece, Source
from fleetwatch.store.folder import Folder, fingerprint, is_small
from fleetwatch.store.writing import recall, remember

_SAMPLES = 64  # for each stretch between cuts
_FULL_STRETCHES = (
    1 << 22
)  # rows a worker; less input is cut as if it had these, so memory does not grow with it
Cut = tuple[str, float | None]  # before this unit, or before its first row at or after this time


@dataclass
class Regrouping:
    blocks: list[Regrouped] = field(default_factory=list)  # in order of unit name
    labels: Vocabulary = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    outcomes: list[dict[str, Any]] = field(default_factory=list)  # of every task that wrote rows


@dataclass(frozen=True)
class _Job:
    folder: Folder
    layout: Layout
    dtype: str
    sparse: bool
    budget: Budget
    recipe: str  # all that decides how a piece is read


def regroup(
    source: Source, layout: Layout, recipe: str, folder: Folder, workers: Workers, budget: Budget
) -> Regrouping:
    job = _Job(folder, layout, source.clock.dtype, source.sparse, budget, recipe)
    total = sum(piece.rows for piece in source.pieces)
    stretch = min(budget.sort_rows // 2, budget.rows_a_block(max(total, _FULL_STRETCHES * budget.workers)))
    result = Regrouping()
    groups = _groups(source.pieces, stretch)
    runs = _collect(workers.map(_sort, groups, job, stretch, label="Reading", rows=total), job, result)
    if len(runs) == 1 and runs[0].units <= budget.block_units and runs[0].rows <= budget.block_rows:
        result.blocks = [Regrouped((runs[0],), job.dtype)]
        return result

    samples = workers.map(_sample, runs, job.dtype, max(stretch // _SAMPLES, 1))
    cuts = _choose_cuts(sorted(sample for found in samples for sample in found))
    places = workers.map(_locate, runs, cuts, job.dtype)
    stretches = [
        [
            (run, *place[i], *place[i + 1])
            for run, place in zip(runs, places, strict=True)
            if place[i + 1, 0] > place[i, 0]
        ]
        for i in range(len(cuts) + 1)
    ]
    merged = workers.map(_merge, [slices for slices in stretches if slices], job, label="Regrouping")
    blocks: list[list[Staged]] = []
    for file in _collect(merged, job, result):
        if blocks and blocks[-1][-1].last == file.first:
            blocks[-1].append(file)
        else:
            blocks.append([file])
    result.blocks = [Regrouped(tuple(files), job.dtype) for files in blocks]
    return result


def _groups(pieces: Sequence[Piece], rows: int) -> list[list[Piece]]:
    groups: list[list[Piece]] = []
    held = rows
    for piece in pieces:
        if held + piece.rows > rows or not groups:
            groups.append([])
            held = 0
        groups[-1].append(piece)
        held += piece.rows
    return groups


def _receipt(
    job: _Job, key: str, files: list[Staged], notes: Counter[str], labels: Vocabulary
) -> dict[str, Any]:
    outcome = {
        "parts": {"rows": [file.part for file in files]},
        "files": [{k: v for k, v in asdict(file).items() if k != "folder"} for file in files],
        "notes": {name: int(count) for name, count in notes.items()},
        "labels": {name: sorted(values) for name, values in labels.items()},
    }
    return remember(Folder(job.folder.url), key, outcome)


def _collect(outcomes: list[dict[str, Any]], job: _Job, result: Regrouping) -> list[Staged]:
    result.outcomes += outcomes
    for outcome in outcomes:
        result.notes.update(outcome["notes"])
        result.reused += outcome.get("reused", False)
        add_labels(result.labels, {name: set(values) for name, values in outcome["labels"].items()})
    return [Staged(job.folder, **file) for outcome in outcomes for file in outcome["files"]]


def _sort(pieces: list[Piece], job: _Job, stretch: int) -> dict[str, Any]:
    key = fingerprint("sort", [piece.key for piece in pieces], job.layout, job.recipe)
    if outcome := recall(job.folder, key):
        return outcome
    heap, files = Heap(job.dtype, job.sparse), []
    notes: Counter[str] = Counter()
    labels: Vocabulary = {}
    for batch in (batch for piece in pieces for batch in piece.read(job.budget.batch_rows)):
        notes.update(batch.notes)
        codes = numbers(batch.unit.indices, np.int32)
        matrix = np.stack([batch.time.view(np.float64), *job.layout.columns(batch, labels)], axis=1)
        if batch.valid is not None:
            notes["dropped:no unit or time"] += int(np.count_nonzero(~batch.valid))
            codes, matrix = codes[batch.valid], matrix[batch.valid]
        if heap.rows and heap.rows + len(codes) > 2 * stretch:
            files.append(Staged.write(job.folder, heap.sort(notes)))
        if len(codes):
            heap.add(batch.unit.dictionary, codes, matrix)
        checkpoint(len(batch.time))
    if heap.rows:
        files.append(Staged.write(job.folder, heap.sort(notes)))
    return _receipt(job, key, files, notes, labels)


def _sample(run: Staged, dtype: str, stride: int) -> list[tuple[str, float]]:
    """Runs are often alike, so each starts at another offset."""
    names, starts = run.index(0, run.units)
    rows = np.arange(int(run.part["xxh3"], 16) % stride, run.rows, stride)
    units = names.take(column(np.searchsorted(starts, rows, "right") - 1)).to_pylist()
    if is_small(run.part):
        times = run.matrix(0, run.rows).view(dtype)[rows, 0].tolist()
    else:
        times = run.folder.each(lambda row: _time(run, row, dtype), rows.tolist())
    return list(zip(units, times, strict=True))


def _time(run: Staged, row: int, dtype: str) -> Any:
    return run.matrix(row, row + 1).view(dtype)[0, 0].item()


def _choose_cuts(samples: list[tuple[str, float]]) -> list[Cut]:
    """Cut between units, and inside only those that are too long to sort at once."""
    cuts: list[Cut] = []
    held = 0
    for name, group in groupby(samples, key=lambda sample: sample[0]):
        times = [time for _, time in group]
        if held + len(times) > _SAMPLES:
            cuts += [(name, None), *((name, time) for time in times[_SAMPLES::_SAMPLES])]
            held = 0
        held += len(times)
    return cuts


def _locate(run: Staged, cuts: list[Cut], dtype: str) -> Ints:
    """For the start, each cut and the end: the row, and the unit that holds that row."""
    names, starts = run.index(0, run.units)
    rows = [0]
    for name, time in cuts:
        unit = find_name(names, name)
        row = int(starts[unit])
        if time is not None and unit < len(names) and names[unit].as_py() == name:
            end = int(starts[unit + 1])
            if _time(run, end - 1, dtype) < time:
                row = end
            elif _time(run, row, dtype) < time:
                row = bisect_left(range(end), time, row, key=lambda i: _time(run, i, dtype))
        rows.append(row)
    rows.append(run.rows)
    return np.stack([rows, np.searchsorted(starts, rows, "right") - 1], axis=1)


def _merge(slices: list[tuple[Staged, int, int, int, int]], job: _Job) -> dict[str, Any]:
    key = fingerprint(
        "merge",
        [(s[0].part["xxh3"], int(s[1]), int(s[3])) for s in slices],
        job.budget.block_units,
        job.budget.block_rows,
    )
    if outcome := recall(job.folder, key):
        return outcome
    heap = Heap(job.dtype, job.sparse)
    notes: Counter[str] = Counter()
    for run, low, first, high, last in slices:
        names, starts = run.index(int(first), min(int(last) + 1, run.units))
        codes = np.repeat(np.arange(len(names)), np.diff(starts.clip(low, high)))
        heap.add(names, codes, run.matrix(int(low), int(high)))
        checkpoint()
    rows: Sorted = heap.sort(notes)
    edges = job.budget.split(rows.starts)
    files = [Staged.write(job.folder, rows.units(low, high)) for low, high in pairwise(edges)]
    return _receipt(job, key, files, notes, {})
