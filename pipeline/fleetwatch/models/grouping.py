"""Fleets made of groups: each group's units, and the predictive of a unit that may belong to several."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.models.batched import balanced_factor, diagonal, inner, invert, symmetric, trace, transposed
from fleetwatch.models.moments import Blocks, InMemory, Moments, UnitFit
from fleetwatch.models.rounds import Subset

_ENOUGH = 2000  # units of a group in the fleet's sample that make the rest not worth a pass
_SURE = 1.0 - 1e-6  # a chance of one cluster past which the others are not worth working out


def nest(arrays: Arrays, prefix: str) -> Arrays:
    return {f"{prefix}_{name}": values for name, values in arrays.items()}


def unnest(arrays: Arrays, prefix: str) -> Arrays:
    return {name[len(prefix) + 1 :]: arrays[name] for name in arrays if name.startswith(f"{prefix}_")}


def known_group(moments: Moments) -> Ints:
    return moments.group


def split(
    blocks: Blocks, sample: Moments, count: int, label: Callable[..., Ints], *args: Any
) -> Iterator[Blocks]:
    """The units to learn each of `count` groups from, which are those with that `label(moments, *args)`."""
    labels = label(sample, *args)
    for group in range(count):
        members = sample.take(labels == group)
        if len(sample) == blocks.units or len(members) >= _ENOUGH:
            yield InMemory([members])
        else:
            yield Subset(blocks, _labelled, label, args, group)


def _labelled(moments: Moments, label: Callable[..., Ints], args: tuple[Any, ...], group: int) -> Bools:
    return np.asarray(label(moments, *args) == group)


def by_label(labels: Ints, moments: Moments, apply: Callable[[int, Moments], UnitFit]) -> UnitFit:
    """`apply(label, moments)` for the units of each label, back in their order."""
    present, counts = np.unique(labels, return_counts=True)
    if len(present) <= 1:
        fit = apply(int(labels[0]) if len(labels) else 0, moments)
    else:
        order = np.argsort(labels, kind="stable")
        members = np.split(order, np.cumsum(counts)[:-1])
        parts = [
            apply(int(label), moments.take(index)) for label, index in zip(present, members, strict=True)
        ]
        fit = UnitFit.concat(parts).take(np.argsort(order))
    fit.cluster = labels.astype(np.int64)
    return fit


def by_chance(chances: Floats, moments: Moments, apply: Callable[[int, Moments], UnitFit]) -> UnitFit:
    """One predictive for each unit, given the `chances` (N, K) that it belongs to each cluster."""
    fit = by_label(chances.argmax(axis=1), moments, apply)
    unsure = np.flatnonzero(chances.max(axis=1) < _SURE)
    if len(unsure):
        ambiguous = moments.take(unsure)
        mixed = _blend([apply(k, ambiguous) for k in range(chances.shape[1])], chances[unsure].T)
        mixed.level_variance[ambiguous.count == 0] = np.inf
        for name, values in mixed.arrays().items():
            getattr(fit, name)[unsure] = values
    return fit


def _blend(fits: list[UnitFit], chances: Floats) -> UnitFit:
    """The Student t with the mixture's mean and scale, and a tail as much heavier as its scales differ."""

    def mean(parts: list[Floats]) -> Floats:
        return np.asarray(np.einsum("kn,kn...->n...", chances, np.array(parts)))

    outputs = fits[0].level.shape[1]
    centre = fits[0].centre + mean([f.centre - fits[0].centre for f in fits])
    levels = [f.level + np.einsum("imn,in->im", f.slopes, centre - f.centre) for f in fits]
    level, slopes = levels[0] + mean([each - levels[0] for each in levels]), mean([f.slopes for f in fits])
    scales = [f.covariance * f.spread[:, None, None] for f in fits]
    covariance, spread = mean(scales), mean([f.spread for f in fits])
    deviation = np.sqrt(diagonal(covariance))
    size = deviation[:, :, None] * deviation[:, None]
    precision = invert(covariance / size)[0] / size

    level_variances, slope_variances, unevenness = [], [], []
    for fit, own, scale in zip(fits, levels, scales, strict=True):
        ratio = precision @ scale - np.eye(outputs)
        loudness = 1.0 + trace(ratio) / outputs
        apart = np.einsum("ij,ijk,ik->i", own - level, precision, own - level) / outputs
        level_variances.append(loudness * np.nan_to_num(fit.level_variance, posinf=0.0) + apart)
        tilt = fit.slopes - slopes
        known = loudness[:, None, None] * (transposed(fit.slope_factor) @ fit.slope_factor)
        slope_variances.append(known + transposed(tilt) @ precision @ tilt / outputs)
        unevenness.append(
            (trace(ratio) ** 2 + 2 * inner(ratio, transposed(ratio))) / (outputs * (outputs + 2))
        )
    # An inverse χ² scale on ν degrees of freedom has relative variance 2/(ν − 4), and mean ν/(ν − 2).
    extra = mean(unevenness) / (2.0 + 4.0 * mean(unevenness))
    return UnitFit(
        centre=centre,
        level=level,
        slopes=slopes,
        covariance=covariance / spread[:, None, None],
        spread=spread * (1.0 - 2.0 * extra),
        dof=1.0 / np.maximum(mean([1.0 / f.dof for f in fits]) + extra, 1e-12),
        rank=np.array([f.rank for f in fits])[chances.argmax(axis=0), np.arange(len(level))],
        level_variance=mean(level_variances),
        slope_factor=balanced_factor(symmetric(mean(slope_variances))),
        cluster=chances.argmax(axis=0),
    )
