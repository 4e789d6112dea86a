"""Bring any input into unit and time order through disk: sort it in runs, and merge those in rounds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fleetwatch.core.columns import numbers
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.merging import (
    Chain,
    FileSlice,
    Stretch,
    cut_sections,
    group_chains,
    link,
    plan_section,
)
from fleetwatch.engine.packing import Packed
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.rows import Layout, Vocabulary, add_labels
from fleetwatch.engine.sorting import Heap, MergeRule
from fleetwatch.engine.staged import Regrouped, Staged
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import Piece, Source
from fleetwatch.sources.bundles import bundled
from fleetwatch.store.folder import Folder, fingerprint
from fleetwatch.store.receipts import Outcome, recall, remember

# Less input than this for each worker is cut as if it had this much, so that memory does not grow with it.
_FULL_ROWS = 1 << 22


@dataclass(kw_only=True)
class WrittenRows(Outcome):
    files: list[list[Any]]  # each `Staged`, as JSON
    labels: dict[str, list[str]]

    @classmethod
    def remember(
        cls, folder: Folder, key: str, files: list[Staged], notes: Counter[str], labels: Vocabulary
    ) -> "WrittenRows":
        outcome = cls(
            parts={"rows": [file.part for file in files]},
            files=[file.to_json() for file in files],
            notes={name: int(count) for name, count in notes.items()},
            labels={name: sorted(values) for name, values in labels.items()},
        )
        return remember(folder, key, outcome)


@dataclass
class Regrouping:
    blocks: list[Regrouped] = field(default_factory=list)  # in order of unit name
    labels: Vocabulary = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    outcomes: list[Outcome] = field(default_factory=list)  # of every task that wrote rows

    def collect(self, outcome: WrittenRows, folder: Folder) -> list[Staged]:
        """Take in what a task has noted, and return its files."""
        self.outcomes.append(outcome)
        self.notes.update(outcome.notes)
        self.reused += outcome.reused
        add_labels(self.labels, {name: set(values) for name, values in outcome.labels.items()})
        return [Staged.from_json(folder, file) for file in outcome.files]


@dataclass(frozen=True)
class _Job:
    folder: Folder
    layout: Layout
    dtype: str
    rule: MergeRule
    budget: Budget
    stretch_rows: int  # that a task aims to sort; it has room for twice as many
    recipe: str  # all that decides how a piece is read


def regroup(
    source: Source, layout: Layout, recipe: str, folder: Folder, workers: Workers, budget: Budget
) -> Regrouping:
    total = sum(piece.rows for piece in source.pieces)
    stretch_rows = min(budget.sort_rows // 2, budget.rows_a_block(max(total, _FULL_ROWS * budget.workers)))
    rule = MergeRule.of(source.merging, layout)
    job = _Job(folder, layout, source.clock.dtype, rule, budget, stretch_rows, recipe)
    result = Regrouping()
    outcomes = workers.map(_sort, _share(source.pieces, stretch_rows), job, label="Reading", rows=total)
    files = [file for outcome in outcomes for file in result.collect(outcome, job.folder)]
    too_large = any(f.units > budget.block_units or f.rows > budget.block_rows for f in files)
    if len(files) > 1 or too_large or (files and rule.within):
        files = _merge_in_rounds(link(files), job, workers, result)
    result.blocks = _blocks(files)
    return result


def _share(pieces: Sequence[Piece], rows: int) -> list[list[Piece]]:
    """Neighbouring pieces of up to `rows` in all, for each task."""
    shares: list[list[Piece]] = []
    held = 0
    for piece in pieces:
        if not shares or held + piece.rows > rows:
            shares.append([])
            held = 0
        shares[-1].append(piece)
        held += piece.rows
    return shares


def _merge_in_rounds(chains: list[Chain], job: _Job, workers: Workers, result: Regrouping) -> Chain:
    while True:
        groups = group_chains(chains)
        last = len(groups) == 1
        sections = [section for i, group in enumerate(groups) for section in cut_sections(i, group)]
        planned = workers.map(plan_section, sections, job.folder, job.stretch_rows)
        stretches = [stretch for plan in planned for stretch in plan]
        outcomes = workers.map(_merge, stretches, job, last, label="Regrouping")
        chains = [[] for _ in groups]
        for stretch, outcome in zip(stretches, outcomes, strict=True):
            chains[stretch.group] += result.collect(outcome, job.folder)
        if last:
            return chains[0]


def _blocks(files: Chain) -> list[Regrouped]:
    """A block for each file, but one for all the files of a long unit."""
    blocks: list[list[Staged]] = []
    for file in files:
        if blocks and blocks[-1][-1].last.unit == file.first.unit:
            blocks[-1].append(file)
        else:
            blocks.append([file])
    return [Regrouped(tuple(block)) for block in blocks]


def _sort(pieces: list[Piece], job: _Job) -> WrittenRows:
    key = fingerprint("packed runs", [piece.key for piece in pieces], job.layout, job.rule, job.recipe)
    if outcome := recall(job.folder, key, WrittenRows):
        return outcome
    heap, files = Heap(job.dtype, job.rule), []
    notes: Counter[str] = Counter()
    labels: Vocabulary = {}
    for batch in (batch for piece in bundled(pieces) for batch in piece.read(job.budget.batch_rows)):
        notes.update(batch.notes)
        codes = numbers(batch.unit.indices, np.int32)
        columns, count = job.layout.columns(batch, labels), len(job.layout.numbers)
        packed = Packed.of(batch.time, columns[:count], columns[count:])
        if batch.valid is not None:
            notes["dropped:no unit or time"] += int(np.count_nonzero(~batch.valid))
            codes, packed = codes[batch.valid], packed.take(batch.valid)
        if heap.rows and heap.rows + len(codes) > 2 * job.stretch_rows:
            files.append(Staged.write(job.folder, heap.sort(notes)))
        if len(codes):
            heap.add(batch.unit.dictionary, codes, packed)
        checkpoint(len(batch.time))
    if heap.rows:
        files.append(Staged.write(job.folder, heap.sort(notes)))
    return WrittenRows.remember(job.folder, key, files, notes, labels)


def _merge(stretch: Stretch, job: _Job, last: bool) -> WrittenRows:
    """Only the `last` round settles repeated rows, so their counts do not depend on the rounds before."""
    slices, budget = stretch.slices(job.folder), job.budget
    content = [(s.file.part["xxh3"], s.low, s.high) for s in slices]
    key = fingerprint("packed stretch", content, last, job.rule, budget.block_units, budget.block_rows)
    if outcome := recall(job.folder, key, WrittenRows):
        return outcome
    heap = Heap(job.dtype, job.rule)
    for names, codes, packed in job.folder.each(FileSlice.read, slices):
        heap.add(names, codes, packed)
    checkpoint()
    notes: Counter[str] = Counter()
    rows = heap.sort(notes if last else None, last=last)
    edges = budget.split(rows.starts) if last else [0, len(rows.names)]
    files = [Staged.write(job.folder, rows.units(low, high)) for low, high in pairwise(edges)]
    return WrittenRows.remember(job.folder, key, files, notes, {})
