"""The reduce step: fit what the fleet shares from the blocks' statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.core.errors import InputError
from fleetwatch.engine.workers import Workers
from fleetwatch.models.baseline import Baselines, complete, pooled_columns
from fleetwatch.models.batched import correlation_of
from fleetwatch.models.modes import mode_test
from fleetwatch.models.moments import Moments
from fleetwatch.models.rounds import AMPLE, SAMPLE_BYTES, draw
from fleetwatch.models.sensors.resolution import finest_of
from fleetwatch.stages.fit.model import FleetModel, ModeModel
from fleetwatch.stages.fit.summarise import Summarised
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import read_arrays

T = TypeVar("T")
_CORRELATED_UNITS = 200  # whose mean correlation the charts' limits assume


@dataclass
class StoredBlocks:
    """One mode's moments, block by block on disk. A fleet that fits in a sample is then held in memory."""

    folder: Folder
    parts: list[Part]
    mode: int
    units: int
    workers: Workers
    pooled: Arrays | None = None
    drawn: Moments | None = None

    def map(self, function: Callable[..., T], *args: Any) -> list[T]:
        if self.drawn is not None and len(self.drawn) == self.units:
            return [function(self.sample(self.units), *args)]
        return self.workers.map(_on_block, self.parts, self.folder, self.mode, self.pooled, function, args)

    def sample(self, size: int) -> Moments:
        size = min(size, self.units)
        if self.drawn is None or len(self.drawn) < size:
            # Keys are uniform, so this cut leaves enough units but for a chance far under one in a million.
            for share in ((1.1 * size + 6 * size**0.5 + 30) / self.units, 1.0):
                cut = int(min(share * 2**63, 2**63 - 1))
                found = self.workers.map(_on_block, self.parts, self.folder, self.mode, None, _up_to, (cut,))
                self.drawn = Moments.concat(found)
                if len(self.drawn) >= size:
                    break
            assert self.drawn is not None
            self.drawn = self.drawn.take(np.argsort(self.drawn.key, kind="stable"))
        first = self.drawn.take(slice(size))
        return first if self.pooled is None else complete(first, self.pooled)


def _on_block(
    part: Part,
    folder: Folder,
    mode: int,
    pooled: Arrays | None,
    function: Callable[..., T],
    args: tuple[Any, ...],
) -> T:
    moments = Baselines.restore(read_arrays(folder, [part])[1]).moments(mode)
    if not moments.count.all():
        moments = moments.take(moments.count > 0)
    return function(moments if pooled is None else complete(moments, pooled), *args)


def _up_to(moments: Moments, key: int) -> Moments:
    return moments.take(moments.key <= key)


def solve(summaries: list[Summarised], job: Job, workers: Workers) -> FleetModel:
    """Fit each mode. The limits are left to `set_limits`."""
    model = FleetModel([ModeModel({"mode": name, "units": 0}) for name in job.recipe.modes])
    steps = finest_of(np.array([summary.steps for summary in summaries]))
    for k, mode in enumerate(model.modes):
        parts = [summary.parts["baselines"][0] for summary in summaries if summary.units[k]]
        if parts:
            units = sum(summary.units[k] for summary in summaries)
            _fit_mode(mode, StoredBlocks(job.folder, parts, k, units, workers), job.recipe, steps)
    if not any(mode.fit for mode in model.modes):
        raise InputError(_nothing_to_fit(summaries, job))
    if evidence := [summary.mode_evidence for summary in summaries if summary.mode_evidence]:
        model.modes[0].record["mode_test"] = mode_test(evidence)
    return model


def _fit_mode(mode: ModeModel, blocks: StoredBlocks, recipe: Recipe, steps: Floats) -> None:
    method, (_, n, m) = recipe.method, recipe.shape
    blocks.sample(min(AMPLE, SAMPLE_BYTES // (8 * (n + m) ** 2)))  # so that later draws read nothing
    blocks.pooled = mode.pooled = pooled_columns(draw(blocks))
    if steps.any():
        mode.pooled["step"] = steps
    fit = method.fit(blocks, n, len(recipe.groups))
    mode.fit = fit.arrays
    mode.peers = method.fit_peers(blocks, n, fit)
    mode.record |= {"units": blocks.units, "rounds": fit.rounds, "converged": bool(fit.converged)}
    mode.record |= {"trace": fit.trace, "facts": fit.facts}
    if recipe.settings.charts:
        each = correlation_of(method.apply(fit, blocks.sample(_CORRELATED_UNITS)).covariance)
        known = each[np.isfinite(each).all(axis=(1, 2))]
        mode.pooled["correlation"] = known.mean(axis=0) if len(known) else np.eye(m)


def _nothing_to_fit(summaries: list[Summarised], job: Job) -> str:
    def total(name: str) -> int:
        return sum(summary.notes.get(name, 0) for summary in summaries)

    settings, read = job.recipe.settings, total("read")
    if total("filtered") == read:
        return f"--where {settings.where!r} keeps none of the {read:,} rows. See `fleetwatch inspect`."
    layout = job.recipe.wanted.layout
    for name in (*layout.numbers, *layout.labels):
        if total(f"missing:{name}") == read:
            return f"The column {name!r} has no values. Leave it out."
    if settings.resample is not None and total("averaged") + total("filtered") == read:
        return f"No unit has rows in two periods of --resample {settings.resample}. Give a shorter period."
    if settings.baseline_until is not None:
        return f"No usable row is earlier than --baseline-until {settings.baseline_until}. Give a later time."
    if job.recipe.reading.tag is not None and settings.resample is None:
        return "No row has all inputs and some output. Tags logged at different times need --resample."
    return "No row has all inputs and some output, outside --exclude. See `fleetwatch inspect`."
