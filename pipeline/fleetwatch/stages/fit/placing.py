"""A pass before the first, for the terms that must know where the baseline's values lie.

A curve needs its knots, and an output that is an angle needs the fleet's heading. Both come from the baseline
rows whose unit and time hash lowest, which no split or order of the input changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.terms import spell
from fleetwatch.engine.in_place import map_blocks
from fleetwatch.engine.rows import Block, Roll
from fleetwatch.engine.workers import Workers
from fleetwatch.monitors.series import FIT
from fleetwatch.stages.fit.fitted_rows import prepare_for_fit
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.stages.rows.recipe import Placed, Recipe
from fleetwatch.stages.rows.terms.curves import place_knots
from fleetwatch.stages.rows.terms.running import TURN

_SAMPLE_ROWS = 4096  # which place a quantile to within about 1% of the rows
_BLOCKS_AT_ONCE = 512  # whose samples the client holds


@dataclass
class _FittedSample:
    """Of the fitted rows, for c signals."""

    rows: int
    ends: Floats  # (c, 2) the least and the most of all rows
    rank: Array  # (S,) rising
    values: Floats  # (c, S)

    @classmethod
    def none(cls, signals: int) -> "_FittedSample":
        return cls(0, np.full((signals, 2), np.nan), np.empty(0, np.uint64), np.empty((signals, 0)))

    def join(self, other: "_FittedSample") -> "_FittedSample":
        wanted = other.rank <= self.rank[-1] if len(self.rank) == _SAMPLE_ROWS else slice(None)
        rank = np.concatenate([self.rank, other.rank[wanted]])
        kept = np.argsort(rank)[:_SAMPLE_ROWS]
        values = np.hstack([self.values, other.values[:, wanted]])[:, kept]
        return _FittedSample(
            self.rows + other.rows, _ends(np.hstack([self.ends, other.ends])), rank[kept], values
        )


class _Task(NamedTuple):
    block: Block


def place_terms(blocks: Sequence[Block], job: Job, workers: Workers) -> Placed:
    """Reads nothing unless some term needs it."""
    wanted = job.recipe.wanted
    curves = list(dict.fromkeys(factor for factor in wanted.every_factor if factor.curve))
    angles = [factor for factor in wanted.outputs if factor.angle]
    if not (curves or angles):
        return Placed()
    probe = _factor_by_factor(job.recipe)
    names = [*(term.name for term in probe.terms), *(spell([factor]) for factor in wanted.outputs)]
    signals = [names.index(spell([replace(factor, curve=False)])) for factor in curves]
    signals += [len(probe.terms) + wanted.outputs.index(factor) for factor in angles]
    sample = _FittedSample.none(len(signals))
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        tasks = [_Task(block) for block in blocks[first : first + _BLOCKS_AT_ONCE]]
        for found in map_blocks(
            workers, _sample, tasks, replace(job, recipe=probe), signals, label="Ranging"
        ):
            sample = sample.join(found)
    ends = np.nan_to_num(sample.ends).tolist()
    knots = {
        spell([factor]): place_knots(sample.values[i], ends[i][0], ends[i][1], sample.rows)
        for i, factor in enumerate(curves)
    }
    directions = zip(angles, sample.values[len(curves) :], strict=True)
    return Placed(knots, {factor.column: _heading(values) for factor, values in directions})


def _factor_by_factor(recipe: Recipe) -> Recipe:
    """A recipe that fits the same rows, with each factor as an input of its own and no curve taken."""
    factors = dict.fromkeys(
        (replace(factor, curve=False),) for term in recipe.wanted.factors for factor in term
    )
    settings = replace(recipe.settings, inputs=tuple(map(spell, factors)))
    return replace(recipe, settings=settings, wanted=replace(recipe.wanted, factors=tuple(factors)))


def _sample(task: _Task, job: Job, signals: list[int]) -> _FittedSample:
    preparer, sample = Preparer(job.recipe, task.block.units), _FittedSample.none(len(signals))
    for series, run_keys in prepare_for_fit(task.block, job, preparer, Roll()):
        if len(fitted := np.flatnonzero(series.marks & FIT)):
            keys = np.repeat(run_keys, np.diff(series.starts))[fitted]
            values, rank = series.z[signals][:, fitted], _rank(keys, series.time[fitted])
            sample = sample.join(_FittedSample(len(fitted), _ends(values), rank, values))
    return sample


def _ends(values: Floats) -> Floats:
    return np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])


def _rank(keys: Ints, time: Array) -> Array:
    mixed = keys.view(np.uint64) + time.view(np.uint64)
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.asarray(mixed)


def _heading(degrees: Floats) -> float:
    """The mean direction, from 0 to 360."""
    radians = np.radians(degrees[~np.isnan(degrees)])
    return float(np.degrees(np.arctan2(np.sin(radians).sum(), np.cos(radians).sum())) % TURN)
