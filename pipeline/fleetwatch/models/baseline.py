"""From a block's chunks to the moments that estimators take, leaving out what a fault has spoiled."""

from dataclasses import dataclass, fields, replace

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.models.batched import MAD_TO_DEVIATION, diagonal, transposed
from fleetwatch.models.chunks import SLOTS, Chunks, edges_of, widest
from fleetwatch.models.moments import Moments, PerUnit
from fleetwatch.models.sensors.resolution import LEAST_MOVE, LEAST_NOISE

_FEWEST_CHUNKS = 6  # of a level, for their median to say which are odd
_FAR = 6.0  # robust deviations of a chunk's level
_FAR_BESIDE = 3.0  # the same next to such a chunk, since a shift starts and ends part of the way through one
_STEADY = 2.0  # times what independent noise would give, within which the chunks' levels do not wander
_LOUD = 16.0  # times the typical variance of a chunk
_EARLY = 0.75  # faults tend to come late, so what is typical is taken from this first share of the chunks
_MOST_ODD = 0.65  # with more odd chunks than this share, it is the unit's nature and none is left out
_COMPLETE_WORTH = 10  # rows with every output count this many times, since only they give all covariances


@dataclass
class Baselines(PerUnit):
    """What is known of each of U units in each of K modes. Outputs that a unit lacks are NaN."""

    count: Floats  # (U, K) rows behind `mean`: those of the earliest stretch between resets
    dof: Floats  # (U, K)
    mean: Floats  # (U, K, p)
    scatter: Floats  # (U, K, p, p)
    bounds: Floats  # (U, K, 2, n)
    left_out: Floats  # (U,) fitted rows that were set aside as faulty
    key: Ints  # (U,)
    group: Ints  # (U,) these two count from 0, and are −1 where no row named one
    site: Ints
    step: Floats  # (U, m) each output's least move; 0 where unknown
    coarse: Floats  # (U, m) 1 where it mostly repeats its value

    @classmethod
    def blank(cls, key: Ints, group: Ints, modes: int, columns: int, inputs: int) -> "Baselines":
        shapes = (), (), (columns,), (columns, columns), (2, inputs)
        count, dof, mean, scatter, bounds = (np.zeros((len(key), modes, *shape)) for shape in shapes)
        left_out, site = np.zeros(len(key)), np.full(len(key), -1)
        step, coarse = np.zeros((2, len(key), columns - inputs))
        return cls(count, dof, mean, scatter, bounds, left_out, key, group, site, step, coarse)

    @classmethod
    def restore(cls, arrays: Arrays) -> "Baselines":
        """From stored arrays, which may hold others too. Those of format 1 know no steps."""
        if "step" not in arrays:
            shape = len(arrays["key"]), arrays["mean"].shape[2] - arrays["bounds"].shape[3]
            arrays = arrays | {"step": np.zeros(shape), "coarse": np.zeros(shape)}
        return cls(**{f.name: arrays[f.name] for f in fields(cls)})

    def moments(self, mode: int) -> Moments:
        own = (np.ascontiguousarray(a[:, mode]) for a in (self.count, self.dof, self.mean, self.scatter))
        count, dof, mean, scatter = own
        return Moments(count, dof, mean, scatter, self.key, self.group)

    def resolution(self, fleet: Floats) -> Floats:
        """(U, m) the least move that counts in a coarse sensor, else 0. `fleet` has the finest steps."""
        return LEAST_MOVE * np.where(self.step > 0, self.step * self.coarse, fleet)

    def fill(self, levels: Chunks, *, centred: bool) -> None:
        """Take in sorted chunks that each hold all rows of one level. Innovations are not `centred`."""
        if not len(levels):
            return
        firsts = edges_of(levels.unit, levels.mode)[:-1]
        where = levels.unit[firsts], levels.mode[firsts]
        scatter = levels.scatter
        if not centred:
            scatter = (
                scatter + levels.count[:, None, None] * levels.mean[:, :, None] * levels.mean[:, None, :]
            )
        single = len(firsts) == len(levels)
        self.count[where], self.mean[where] = levels.count[firsts], levels.mean[firsts]
        self.dof[where] = np.add.reduceat(levels.count - 1, firsts)
        self.scatter[where] = scatter if single else np.add.reduceat(scatter, firsts)
        self.bounds[where] = levels.bounds if single else widest(levels.bounds, firsts)


def chosen_pattern(chunks: Chunks) -> Bools:
    """Keep one set of outputs for each unit and mode: the complete rows, unless they are very few."""
    if not chunks.pattern.any():
        return np.ones(len(chunks), bool)
    edges = edges_of(chunks.unit, chunks.mode, chunks.pattern)
    firsts = edges[:-1]
    present = np.isfinite(chunks.mean[firsts]).sum(axis=1)
    worth = (
        np.add.reduceat(chunks.count, firsts)
        * present
        * np.where(chunks.pattern[firsts] == 0, _COMPLETE_WORTH, 1)
    )
    order = np.lexsort([-worth, chunks.mode[firsts], chunks.unit[firsts]])
    best = np.zeros(len(firsts), bool)
    best[order[edges_of(chunks.unit[firsts], chunks.mode[firsts])[:-1]]] = True
    return np.repeat(best, np.diff(edges))


def sound(chunks: Chunks, slots: Ints, steps: Floats) -> Bools:
    """Which chunks are like the others of their level, in offset and in noise.

    Slopes come from the scatter within chunks, which a shift does not touch. `steps` (U, m) are the sensors'.
    """
    keep = np.ones(len(chunks), bool)
    sizes = np.diff(chunks.levels())
    judged = np.repeat(sizes >= _FEWEST_CHUNKS, sizes)
    if not judged.any():
        return keep
    if not judged.all():
        chunks, slots, sizes = chunks.take(judged), slots[judged], sizes[sizes >= _FEWEST_CHUNKS]
    n, firsts = chunks.bounds.shape[2], np.cumsum(sizes) - sizes
    level = np.repeat(np.arange(len(sizes)), sizes)
    scatter, mean = chunks.scatter, chunks.mean - chunks.mean[firsts][level]
    if chunks.pattern.any():
        scatter, mean = np.nan_to_num(scatter), np.nan_to_num(mean)
    within = np.add.reduceat(scatter, firsts)
    xx = within[:, :n, :n]
    weight = np.where(diagonal(xx) > 0, 1e-9 * diagonal(xx), 1.0)
    inverse = np.linalg.inv(xx + weight[:, :, None] * np.eye(n))
    slopes = inverse @ within[:, :n, n:]
    outputs = np.broadcast_to(np.eye(slopes.shape[2]), (len(sizes), *slopes.shape[2:], slopes.shape[2]))
    contrast = np.concatenate([-slopes, outputs], axis=1)[level]
    offset = np.einsum("cp,cpm->cm", mean, contrast)
    variance = (
        np.einsum("cpm,cpm->cm", contrast, scatter @ contrast) / np.maximum(chunks.count - 1, 1)[:, None]
    )
    early = np.arange(len(level)) - firsts[level] < np.ceil(_EARLY * sizes[level])

    def median(values: Floats) -> Floats:
        table = np.full((len(sizes), values.shape[1], SLOTS), np.inf)
        table[level[early], :, slots[early]] = values[early]
        table.sort(axis=2)
        rows, counted = np.arange(len(sizes)), np.bincount(level[early])
        return np.asarray((table[rows, :, (counted - 1) // 2] + table[rows, :, counted // 2])[level] / 2)

    typical, away = median(variance), np.abs(offset - median(offset))
    moved = mean[:, :n] - median(mean[:, :n])
    leverage = np.einsum("cn,cn->c", moved, (inverse[level] @ moved[:, :, None])[:, :, 0])
    chance = typical * (1 / chunks.count + leverage)[:, None]
    step = steps[chunks.unit]
    noisy = typical > 1e-9 * median(diagonal(scatter)[:, n:] / chunks.count[:, None])
    spread = np.maximum((MAD_TO_DEVIATION * median(away)) ** 2, chance)
    far = away**2 > _FAR**2 * spread
    far &= away**2 > typical  # and by more than a row's noise, as what wanders is seldom that steady
    steady = spread < _STEADY**2 * chance  # a signal that wanders strays beside an odd chunk by itself
    far |= _beside(far, level) & steady & (away**2 > _FAR_BESIDE**2 * spread)
    far &= away > 2 * LEAST_MOVE * step  # the typical level may itself be a step off
    odd = ((far | (variance > _LOUD * np.maximum(typical, (LEAST_NOISE * step) ** 2))) & noisy).any(axis=1)
    keep[judged] = ~odd | (np.bincount(level, odd) > _MOST_ODD * sizes)[level]
    return keep


def _beside(marked: Bools, level: Ints) -> Bools:
    """(C, m) whether the chunk before or after, in the same `level`, is `marked`."""
    found, same = np.zeros_like(marked), (level[1:] == level[:-1])[:, None]
    found[1:] = marked[:-1] & same
    found[:-1] |= marked[1:] & same
    return found


def pooled_columns(sample: Moments) -> Arrays:
    """The fleet's mean (p,) and covariance within units (p, p), from whichever units have each pair."""
    has = np.isfinite(sample.mean).astype(float)
    dof = np.maximum((has * sample.dof[:, None]).T @ has, 1.0)
    return {
        "mean": np.nansum(sample.mean, axis=0) / np.maximum(has.sum(axis=0), 1.0),
        "covariance": np.nansum(sample.scatter, axis=0) / dof,
        "seen": has.any(axis=0).astype(np.int64),
    }


def _with_least_noise(moments: Moments, step: Floats) -> Moments:
    outputs = np.arange(-len(step), 0)
    short = moments.dof[:, None] * (LEAST_NOISE * step) ** 2 - moments.scatter[:, outputs, outputs]
    if not (short > 0).any():
        return moments
    scatter = moments.scatter.copy()
    scatter[:, outputs, outputs] += short.clip(0.0)
    return replace(moments, scatter=scatter)


def complete(moments: Moments, pooled: Arrays) -> Moments:
    """Fill in the outputs that a unit lacks, by the fleet's regression on its other columns.

    Where the fleet's steps are known, an output that varies by less than they allow is given that noise.
    """
    if "step" in pooled:
        moments = _with_least_noise(moments, pooled["step"])
    lacking = np.isnan(moments.mean)
    if not lacking.any():
        return moments
    mean, scatter = moments.mean.copy(), moments.scatter.copy()
    scale = np.sqrt(np.where(np.diag(pooled["covariance"]) > 0, np.diag(pooled["covariance"]), 1.0))
    values, vectors = np.linalg.eigh(pooled["covariance"] / np.outer(scale, scale))
    correlation = (vectors * values.clip(0.0)) @ vectors.T
    for lacks in np.unique(lacking[lacking.any(axis=1)], axis=0):
        units, has = np.flatnonzero((lacking == lacks).all(axis=1)), ~lacks
        fill = np.eye(len(has))[:, has]
        known = correlation[np.ix_(has, has)] + 1e-9 * np.eye(has.sum())
        fill[lacks] = np.linalg.solve(known, correlation[np.ix_(has, lacks)]).T
        left = (correlation - fill @ correlation[has]) * np.outer(lacks * scale, lacks * scale)
        fill *= scale[:, None] / scale[has]
        mean[units] = pooled["mean"] + (mean[units][:, has] - pooled["mean"][has]) @ fill.T
        filled = fill @ scatter[np.ix_(units, has, has)] @ fill.T + moments.dof[units, None, None] * left
        scatter[units] = (filled + transposed(filled)) / 2
    return replace(moments, mean=mean, scatter=scatter)
