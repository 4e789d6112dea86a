"""Set a fitted model's limits: from theory, from a held-out sample, or from a survey of all rows."""

from dataclasses import fields, replace

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Ints
from fleetwatch.core.status import PARTIAL, SCORED
from fleetwatch.engine.in_place import map_blocks
from fleetwatch.engine.rows import Block, Roll
from fleetwatch.engine.workers import Workers
from fleetwatch.methods.base import Calibrator, Survey, Unseen
from fleetwatch.models.baseline import Baselines, complete
from fleetwatch.models.chunks import Chunks, spans
from fleetwatch.models.moments import InMemory, Moments, UnitFit
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.charts.statistics import chart_limits
from fleetwatch.monitors.series import Series
from fleetwatch.stages.fit import held_out
from fleetwatch.stages.fit.model import FleetModel, ModeModel
from fleetwatch.stages.fit.summarise import FittedBlock, Summarised, with_baselines
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import Parts
from fleetwatch.store.parts import read_arrays

_MOST_SAY = 0.25  # a piece's share of the fleet's rows, times the outputs, up to which it is left in


def set_limits(
    model: FleetModel, blocks: list[Block], summaries: list[Summarised], job: Job, workers: Workers
) -> None:
    method, design = job.recipe.method, ChartDesign.of(job.recipe.settings)
    if design.names:
        typical = np.mean([mode.pooled["correlation"] for mode in model.modes if mode.pooled], axis=0)
        model.chart_limits = chart_limits(design, typical)
    if method.survey is not None:
        _survey(method.survey, model, with_baselines(blocks, summaries), job, workers)
    if method.calibrator is not None:
        _calibrate(method.calibrator, model, summaries, job, workers)


def _calibrate(
    calibrator: Calibrator, model: FleetModel, summaries: list[Summarised], job: Job, workers: Workers
) -> None:
    _, n, m = job.recipe.shape
    floor = held_out.lowest_rank([summary.costs for summary in summaries], held_out.capacity(n + m))
    sampled = [s.parts for s in summaries if "held_rows" in s.parts and any(s.costs[floor:])]
    samples = workers.map(_read_sample, sampled, job.folder, floor)
    unseen, tails = {}, model.sites.tail_factors() if model.sites else np.ones(2)
    for k, mode in enumerate(model.modes):
        if mode.fit:
            series, moments = _held_out(samples, k, n + m)
            fit = _unseen_fits(mode, moments, np.diff(series.starts), job, whole_baseline=floor == 0)
            unseen[k] = Unseen(series, fit, mode.pooled.get("correlation"), tails)
    del samples
    found = calibrator(unseen, model.chart_limits)
    model.chart_limits = found.chart_limits
    for k in unseen:
        model.modes[k].limits, model.modes[k].record["calibration"] = found.limits[k], found.records[k]


def _unseen_fits(
    mode: ModeModel, moments: Moments, lengths: Ints, job: Job, *, whole_baseline: bool
) -> UnitFit:
    """Each piece's fit, from its unit's `moments` without it.

    In a small fleet with many outputs, one piece also shapes what the units share. That is then fitted again
    for the units' first pieces, for their second, and so on.
    """
    method, (_, n, m) = job.recipe.method, job.recipe.shape
    if not whole_baseline or m * lengths.max(initial=0) <= _MOST_SAY * lengths.sum():
        return mode.apply(method, moments, n)[0]
    by_unit = [np.flatnonzero(moments.key == key) for key in np.unique(moments.key)]
    judged, fits = [], []
    for turn in range(max(map(len, by_unit))):
        others = complete(moments.take(np.array([own[turn % len(own)] for own in by_unit])), mode.pooled)
        shared = method.fit(InMemory([others]), n, len(job.recipe.groups))
        refitted = replace(mode, fit=shared.arrays, record={**mode.record, "facts": shared.facts})
        judged.append(np.array([own[turn] for own in by_unit if turn < len(own)]))
        fits.append(refitted.apply(method, moments.take(judged[-1]), n)[0])
    return UnitFit.concat(fits).take(np.argsort(np.concatenate(judged)))


def _read_sample(parts: Parts, folder: Folder, floor: int) -> tuple[Arrays, Arrays]:
    pieces, rows = (read_arrays(folder, parts[kind])[1] for kind in ("held_pieces", "held_rows"))
    taken = pieces["rank"] >= floor
    by_row = np.repeat(taken, pieces["rows"])
    return {name: a[taken] for name, a in pieces.items()}, {name: a[by_row] for name, a in rows.items()}


def _held_out(samples: list[tuple[Arrays, Arrays]], mode: int, columns: int) -> tuple[Series, Moments]:
    """One mode's pieces, in an order that the blocks have no part in."""
    moments = Baselines.blank(np.empty(0, np.int64), np.empty(0, np.int64), 1, columns, 0).moments(0)
    lengths: Ints = np.empty(0, np.int64)
    z: Array = np.empty((0, columns))
    marks: Array = np.empty(0, np.uint8)
    if samples:
        pieces, rows = (
            {k: np.concatenate([s[i][k] for s in samples]) for k in samples[0][i]} for i in range(2)
        )
        order = np.lexsort([pieces["place"], pieces["key"], -pieces["rank"]])
        order = order[pieces["mode"][order] == mode]
        lengths = pieces["rows"][order]
        index = spans(np.cumsum(pieces["rows"])[order] - lengths, lengths)
        moments = Moments(**{f.name: pieces[f.name][order] for f in fields(Moments)})
        z, marks = rows["z"].take(index, 0), rows["marks"][index]
    starts, zeros = np.append(0, np.cumsum(lengths)), np.zeros(len(z), np.uint8)
    status = np.where(np.isnan(z).any(axis=1), PARTIAL, SCORED).astype(np.uint8)
    unit, time, z = np.arange(len(lengths)), np.arange(len(z)), np.ascontiguousarray(z.T)
    return Series(unit, starts, time, z, zeros, marks, status, zeros), moments


def _survey(survey: Survey, model: FleetModel, blocks: list[FittedBlock], job: Job, workers: Workers) -> None:
    gathered = map_blocks(workers, _survey_block, blocks, survey, job, model, label="Finding the spreads")
    found = Chunks.concat(gathered)
    for k, mode in enumerate(model.modes):
        own = found.take(found.mode == k)
        if mode.fit and len(own):
            own = own.pool(np.array([0, len(own)]))
            moments = Moments(own.count, own.count, own.mean, own.scatter, own.unit, own.unit)
            mode.limits = survey.limits(moments, mode.fleet_fit)


def _survey_block(item: FittedBlock, survey: Survey, job: Job, model: FleetModel) -> Chunks:
    recipe, m = job.recipe, job.recipe.shape[2]
    baselines = Baselines.restore(read_arrays(job.folder, item.baselines)[1])
    fits = model.fits(recipe.method, baselines)
    preparer, roll = Preparer(recipe, len(baselines)), Roll()
    prepared = (preparer.step(rows, roll.number(rows)) for rows in job.read(item.block))
    return survey.gather((series for series in prepared if series is not None), fits, model.watched(m))
