"""The first pass: each block's baseline rows to sufficient statistics."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Bools, Ints
from fleetwatch.core.columns import column, texts
from fleetwatch.core.state import join_sections, resume, resume_record, section, zeros
from fleetwatch.engine.in_place import map_blocks
from fleetwatch.engine.rows import Block, Roll, name_keys
from fleetwatch.engine.workers import Workers
from fleetwatch.models.baseline import Baselines, chosen_pattern
from fleetwatch.models.chunks import Chunks, chunk_rows, edges_of, patterns, split_runs
from fleetwatch.models.modes import mode_evidence
from fleetwatch.models.sensors.paces import merge_levels, mixed_paces
from fleetwatch.models.sensors.resolution import ReadingChanges, finest_of, note_moves
from fleetwatch.monitors.series import FIT, GAP, RESET, Series
from fleetwatch.stages.fit import held_out
from fleetwatch.stages.fit.fitted_rows import prepare_for_fit
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.screening import Fitted, RowScreen
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.stages.rows.strays import Stray
from fleetwatch.store.folder import Folder, Part, fingerprint
from fleetwatch.store.manifest import Parts
from fleetwatch.store.parts import read_arrays, write_arrays
from fleetwatch.store.receipts import Outcome, recall, remember

_SAMPLE = ("held_pieces", "held_rows")  # kinds of part
_MOST_BATCHES = 64  # whose chunks are held before they are merged


@dataclass(kw_only=True)
class Summarised(Outcome):
    """A block's first pass. Its parts are "baselines" and "chunks", and perhaps its share of the sample."""

    units: list[int]  # that have baseline rows, for each mode
    mode_evidence: tuple[float, float, int] | None = None
    costs: list[int] = field(default_factory=list)  # of the block's folds, by rank
    floor: int = 0  # the lowest rank of which it kept the folds
    steps: list[float] = field(default_factory=list)  # the finest of each output; 0 where unknown
    strays: list[Stray] = field(default_factory=list)

    def state(self) -> Parts:
        """The parts that later commands need, which the sample is not."""
        return {kind: parts for kind, parts in self.parts.items() if kind not in _SAMPLE}


class Share(NamedTuple):
    """A block, and how much of the calibration sample it is to keep."""

    block: Block
    room: int
    floor: int
    again: bool = False  # it kept too little the first time, so its receipt is of no use
    baselines: list[Part] | None = None  # of the first fit


class FittedBlock(NamedTuple):
    """A block with the baselines that the first pass stored for it."""

    block: Block
    baselines: list[Part]


class FirstFit(NamedTuple):
    model: FleetModel
    blocks: list[FittedBlock]


class Summariser:
    """Gathers one block's chunks. It can go on from stored `chunks` and the arrays stored with baselines."""

    def __init__(
        self,
        job: Job,
        units: int,
        chunks: Chunks | None = None,
        stored: Arrays | None = None,
        sampler: held_out.Sampler | None = None,
    ) -> None:
        recipe, self._folder, self._corrected = job.recipe, job.folder, job.around is not None
        self._recipe, self._method, self._sampler = recipe, recipe.method, sampler
        modes, n, m = recipe.shape
        self._chunks = [Chunks.none(n + m, n) if chunks is None else chunks]
        self.total = self._chunks[0].totals(units)  # fitted rows
        self.segment = np.zeros(units, np.int64)  # resets so far
        self._filter = resume(self._method.filter_state(units, modes, n + m), stored)
        self._screened = resume({"bad_rows": np.zeros(units)}, stored)
        self._moves = resume_record(zeros(ReadingChanges, (units, m)), section(stored, "moves"))
        find = self._method.find_bad_rows
        self._screen = find and RowScreen(find, m, self._screened["bad_rows"])

    def step(self, series: Series, fitted: Bools, keys: Ints, usual: Bools | None = None) -> None:
        """`keys` are those of the runs' units. The screen keeps rows that an earlier fit finds `usual`."""
        rows = self._fitted_rows(series, fitted, keys)
        if self._screen and usual is not None:
            rows.rows["usual"] = usual[fitted]
        self._add(self._screen.step(rows) if self._screen else rows)

    def _add(self, fitted: Fitted) -> None:
        unit, starts, rows = fitted.unit, fitted.starts, fitted.rows
        before = self.total[unit]
        self.total[unit] += np.diff(starts)
        if self._sampler is not None:
            self._sampler.step(unit, fitted.keys, starts, before, rows)
        self._chunks.append(self._chunks_of(unit, starts, before, rows))
        if len(self._chunks) > _MOST_BATCHES:  # so that a long unit's chunks do not grow with its rows
            self._chunks = [Chunks.concat(self._chunks).tidy()]

    def _fitted_rows(self, series: Series, keep: Bools, keys: Ints) -> Fitted:
        n, m = self._recipe.shape[1:]
        rows = {"z": series.z, "marks": series.marks & GAP, "mode": series.mode, "status": series.status}
        rows["segment"] = self._segments(series)
        if self._screen and self._corrected:
            rows["measured"] = series.measured(m)
        fitted = Fitted(series.unit, keys, series.starts, rows)
        fitted = fitted if keep.all() else fitted.only(keep)
        if self._method.minds_resolution:
            measured = np.ascontiguousarray(fitted.rows.get("measured", fitted.rows["z"][n:]))
            note_moves(fitted.unit, fitted.starts, measured, self._moves)
        status = fitted.rows.pop("status")
        fitted.rows["pattern"] = patterns(fitted.rows["z"][n:]) if status.any() else np.zeros_like(status)
        return fitted

    def _segments(self, series: Series) -> Array:
        """For each row, the resets that its unit has had."""
        resets, earlier = series.marks & RESET > 0, self.segment[series.unit]
        if not (resets.any() or earlier.any()):
            return np.zeros(len(series), np.uint8)
        so_far = np.cumsum(resets)
        of_other_runs: Ints = (so_far - resets)[series.starts[:-1]]
        segment = so_far + np.repeat(earlier - of_other_runs, np.diff(series.starts))
        self.segment[series.unit] = segment[series.starts[1:] - 1]
        return np.asarray(segment)

    def _chunks_of(self, unit: Ints, starts: Ints, before: Ints, rows: Arrays) -> Chunks:
        """Cut the runs into slots, and each slot wherever the mode, the pattern or the segment changes."""
        z = self._method.filter_rows(unit, starts, rows["z"], rows["mode"], rows["segment"], self._filter)
        x = rows["z"][: len(self._recipe.terms)]
        slots, run, place = split_runs(starts, before, chunk_rows(self.total[unit], len(z)))
        labels = [rows["mode"], rows["pattern"], rows["segment"]]
        if rows["mode"].any() or rows["pattern"].any():  # these alternate, so like rows are brought together
            order = np.lexsort([*labels[::-1], np.repeat(np.arange(len(run)), np.diff(slots))])
            z, x, labels = z.take(order, 1), x.take(order, 1), [label[order] for label in labels]
        edges = np.union1d(slots, edges_of(*labels))
        slot = np.searchsorted(slots, edges[:-1], "right") - 1
        own = (label[edges[:-1]] for label in labels)
        return Chunks.of(z, x, edges, np.stack([unit[run[slot]], *own, place[slot]]))

    def finish(self, names: pa.Array, group: Ints, site: Ints) -> Summarised:
        if self._screen and (last := self._screen.finish()):
            self._add(last)
        folder, sampler = self._folder, self._sampler
        modes, n, m = self._recipe.shape
        chunks = Chunks.concat(self._chunks).tidy()
        self._chunks.clear()
        baselines = Baselines.blank(name_keys(names), group, modes, n + m, n)
        baselines.site = site
        baselines.step, baselines.coarse = (
            self._moves.steps()[: len(names)],
            self._moves.coarse()[: len(names)],
        )
        used, levels = self._to_learn_from(chunks, baselines)
        baselines.left_out += self._screened["bad_rows"][: len(names)]
        baselines.fill(levels, centred=self._method.fixed_level)

        outcome = Summarised(units=(baselines.count > 0).sum(axis=0).tolist())
        outcome.steps = finest_of(baselines.step).tolist()
        carried = self._filter | self._screened | join_sections({"moves": self._moves._asdict()})
        filtered = {name: values[: len(names)] for name, values in carried.items()}
        outcome.parts["baselines"] = [write_arrays(folder, "baselines", names, baselines.arrays() | filtered)]
        stored = {name: values for name, values in chunks.arrays().items() if name != "unit"}
        outcome.parts["chunks"] = [write_arrays(folder, "chunks", names.take(column(chunks.unit)), stored)]
        if modes > 1 and self._method.fixed_level:
            outcome.mode_evidence = mode_evidence(levels, baselines)
        if sampler is not None:
            outcome.costs, outcome.floor = sampler.costs.tolist(), sampler.floor
            if sample := sampler.finish(self.total, used, levels, baselines):
                for kind, arrays in zip(_SAMPLE, sample, strict=True):
                    outcome.parts[kind] = [_write_nameless(folder, kind, arrays)]
        return outcome

    def _to_learn_from(self, chunks: Chunks, baselines: Baselines) -> tuple[Chunks, Chunks]:
        """The chunks, and their levels. Counts in `baselines` the rows that the method finds unsound."""
        mixed, fitted = mixed_paces(chunks)
        keep = chosen_pattern(chunks) | mixed
        used = chunks if keep.all() else chunks.take(keep)
        sound = self._method.sound_chunks(used, chunks.slots()[keep], baselines.step * baselines.coarse)
        if not sound.all():
            baselines.left_out[:] = np.bincount(used.unit[~sound], used.count[~sound], len(baselines))
            used, keep[keep] = used.take(sound), sound
        if not (mixed := mixed[keep]).any():
            return used, used.pool(used.levels())
        alike = used.take(~mixed)
        levels = Chunks.concat(
            [alike.pool(alike.levels()), merge_levels(used.take(mixed), fitted[keep][mixed])]
        )
        return used, levels.take(np.lexsort([levels.segment, levels.mode, levels.unit]))


def _write_nameless(folder: Folder, kind: str, arrays: Arrays) -> Part:
    count = len(next(iter(arrays.values())))
    return write_arrays(folder, kind, texts([""]).take(column(np.zeros(count, np.int32))), arrays)


def summarise(
    blocks: list[Block], job: Job, workers: Workers, first: FirstFit | None = None
) -> list[Summarised]:
    """Each block keeps its likely share of the calibration sample. One that kept too little is read again.

    A job that has neighbours to take out needs the `first` fit, which was made without them.
    """
    total, room = sum(block.rows for block in blocks), held_out.capacity(sum(job.recipe.shape[1:]))
    settings = job.recipe.settings
    every_row = not (
        settings.bounded or settings.where or settings.resample or settings.exclude or settings.mute
    )
    floor = held_out.likely_rank(total, room) if every_row else 0
    spare = 3 * held_out.FOLD_ROWS  # with twice its fair share and this, a block is hardly ever read again
    shares = [Share(block, min(room, 2 * room * block.rows // total + spare), floor) for block in blocks]
    model = first and first.model
    if first is not None:
        shares = [
            share._replace(baselines=own.baselines) for share, own in zip(shares, first.blocks, strict=True)
        ]
    outcomes = map_blocks(workers, _summarise, shares, job, model, label="Summarising")
    if job.recipe.method.calibrator is not None:
        floor = held_out.lowest_rank([outcome.costs for outcome in outcomes], room)
        short = [i for i, outcome in enumerate(outcomes) if sum(outcome.costs[floor : outcome.floor])]
        shares = [shares[i]._replace(room=room, floor=floor, again=True) for i in short]
        for i, outcome in zip(
            short, map_blocks(workers, _summarise, shares, job, model, label="Sampling"), strict=True
        ):
            outcomes[i] = outcome
    return outcomes


def _summarise(share: Share, job: Job, model: FleetModel | None) -> Summarised:
    block, recipe = share.block, job.recipe
    first_fit = model and (model.key(), job.around and job.around.key)
    key = fingerprint("summarise", block.key, recipe.key, recipe.method.first_pass_key, first_fit)
    if not share.again and (outcome := recall(job.folder, key, Summarised)):
        return outcome
    sampler = remover = None
    if recipe.method.calibrator is not None:
        sampler = held_out.Sampler(sum(recipe.shape[1:]), share.room, share.floor)
    if model is not None and share.baselines is not None:
        baselines = Baselines.restore(read_arrays(job.folder, share.baselines)[1])
        remover = job.remover(baselines, model.fits(recipe.method, baselines), None)
    preparer, summariser, roll = (
        Preparer(recipe, block.units),
        Summariser(job, block.units, sampler=sampler),
        Roll(),
    )
    for series, keys in prepare_for_fit(block, job, preparer, roll):
        if remover is not None:
            remover.step(series)
        summariser.step(series, series.marks & FIT > 0, keys)
    names = roll.names()
    group, site = (preparer.state[name][: len(names)] - 1 for name in ("group", "site"))
    outcome = summariser.finish(names, group, site)
    outcome.notes = {name: int(count) for name, count in preparer.notes.items()}
    outcome.strays = preparer.eras.strays(names)
    return remember(job.folder, key, outcome)


def with_baselines(blocks: list[Block], summaries: list[Summarised]) -> list[FittedBlock]:
    return [FittedBlock(block, own.parts["baselines"]) for block, own in zip(blocks, summaries, strict=True)]
