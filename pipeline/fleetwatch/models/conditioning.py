"""Coordinates in which no column is redundant, and the way back to the data's own.

The estimators see whitened inputs x′, and outputs y′ that are residuals of the pooled regression with unit
variance. Constant and collinear inputs are dropped. Constant and dependent outputs are set aside, and come
back as exact functions of the others with a tiny variance of their own.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.models.batched import diagonal, sandwich, symmetric, times, transposed
from fleetwatch.models.moments import Moments, UnitFit

_CONSTANT = 64 * np.finfo(float).eps  # a deviation this small, relative to the values, is rounding
_STILL = 1e-12  # the deviation given to a constant output, relative to its size
_DEPENDENT = 1e-8  # a column is redundant when the earlier ones leave this share of its variance
_SLACK = 1e-7  # the share of its variance that a dependent output is given as its own
_LOUD = 100.0  # a unit counts for at most this many times the typical variance


@dataclass
class StoredArrays:
    """A record of arrays that is kept in `FleetFit.arrays` under a prefix."""

    def store(self, prefix: str) -> Arrays:
        return {f"{prefix}_{f.name}": np.asarray(getattr(self, f.name)) for f in fields(self)}

    @classmethod
    def restore(cls, arrays: Arrays, prefix: str) -> Self:
        """A field that an older result lacks has its default."""
        names = {f.name: f"{prefix}_{f.name}" for f in fields(cls)}
        return cls(**{name: np.asarray(arrays[key])[()] for name, key in names.items() if key in arrays})


@dataclass
class Frame(StoredArrays):
    """z′ = forward (z − origin), and y − origin = pooled (x − origin) + load y′ + leftover (z − origin)."""

    origin: Floats  # (p,)
    forward: Floats  # (n′ + m′, p)
    pooled: Floats  # (m, n)
    load: Floats  # (m, m′)
    leftover: Floats  # (m, p) zero for the outputs that are kept
    slack: Floats  # (m,) the variance of an output that is set aside; zero for the others
    kept_inputs: Ints  # (n′,)
    kept_outputs: Ints  # (m′,)
    constant: Ints  # the outputs that never move
    dof: float  # what the pooled regression leaves for the noise

    @property
    def inputs(self) -> int:
        return len(self.kept_inputs)

    @property
    def outputs(self) -> int:
        return len(self.kept_outputs)

    @property
    def scales(self) -> Floats:
        """(m′,) what each kept output is multiplied by."""
        return diagonal(self.forward[self.inputs :, self.pooled.shape[1] + self.kept_outputs])

    @property
    def noisy(self) -> bool:
        """Whether there is any noise for an estimator to fit."""
        return self.outputs > 0

    def facts(self) -> dict[str, Any]:
        outputs, inputs = self.pooled.shape
        aside = set(range(outputs)) - {*self.kept_outputs, *self.constant} if self.dof >= 1 else set()
        return {
            "constant_outputs": self.constant.tolist(),
            "dependent_outputs": sorted(aside),
            "dropped_inputs": sorted(set(range(inputs)) - set(self.kept_inputs)),
        }


def find_frame(sample: Moments, inputs: int, *, least_share: float = _DEPENDENT) -> Frame:
    """Judge the columns on the scatter within units, pooled over `sample`.

    An input is dropped if the earlier ones leave less than `least_share` of its variance.
    """
    columns = sample.mean.shape[1]
    pooled, moving = _pool(sample)
    scale = np.sqrt(np.where(moving, np.diag(pooled), 1.0))
    correlation = pooled / np.outer(scale, scale) * np.outer(moving, moving)

    kept_inputs = _independent(correlation[:inputs, :inputs], least_share)
    dof = float(sample.dof.sum()) - len(kept_inputs)
    white = np.zeros((len(kept_inputs), columns))
    white[:, kept_inputs] = np.linalg.inv(np.linalg.cholesky(correlation[np.ix_(kept_inputs, kept_inputs)]))
    explained = correlation[inputs:] @ white.T @ white
    residual = np.eye(columns)[inputs:] - explained
    noise = symmetric(residual @ correlation @ residual.T)
    kept, load = _outputs(noise, dof)
    deviation = np.sqrt(np.diag(noise)[kept])

    size = scale[inputs:, None]
    origin = sample.mean.mean(axis=0)
    slopes = (size * explained / scale)[:, :inputs]
    origin[inputs:] = np.median(
        sample.mean[:, inputs:] - (sample.mean - origin)[:, :inputs] @ slopes.T, axis=0
    )
    still = (_STILL * np.where(origin == 0.0, 1.0, origin)) ** 2
    slack = np.where(moving, _SLACK * scale**2, still)[inputs:]
    slack[kept] = 0.0
    return Frame(
        origin=origin,
        forward=np.vstack([white, residual[kept] / deviation[:, None]]) / scale,
        pooled=slopes,
        load=size * load * deviation,
        leftover=size * (residual - load @ residual[kept]) / scale,
        slack=slack,
        kept_inputs=kept_inputs,
        kept_outputs=kept,
        constant=np.flatnonzero(~moving[inputs:] & (dof >= 1)),
        dof=dof,
    )


def _varies(moments: Moments) -> Bools:
    """(N, p) whether a column moves in a unit by more than rounding."""
    return diagonal(moments.scatter) > moments.dof[:, None] * (_CONSTANT * moments.mean) ** 2


def _pool(sample: Moments) -> tuple[Floats, Bools]:
    """The covariance within units (p, p), which no unit can swamp, and the columns that move (p,)."""
    varies = _varies(sample) & (sample.dof[:, None] > 0)
    variance = diagonal(sample.scatter) / np.maximum(sample.dof, 1.0)[:, None]
    moving = np.asarray(varies.any(axis=0))
    loudness = np.ones(len(sample))
    for j in np.flatnonzero(moving):
        loudness = np.maximum(loudness, variance[:, j] / (_LOUD * np.median(variance[varies[:, j], j])))
    return np.tensordot(1.0 / loudness, sample.scatter, 1) / max(sample.dof.sum(), 1.0), moving


def _independent(covariance: Floats, least_share: float = _DEPENDENT) -> Ints:
    """The columns that the kept ones before them do not explain. Variances are shares of a column's own."""
    left, kept = covariance.copy(), []
    for j in range(len(left)):
        if left[j, j] > least_share:
            kept.append(j)
            left -= np.outer(left[j], left[j] / left[j, j])
    return np.array(kept, dtype=np.int64)


def _outputs(noise: Floats, dof: float) -> tuple[Ints, Floats]:
    """The outputs with noise of their own (m′,), and every output's regression on them (m, m′)."""
    kept = _independent(noise) if dof >= 1 else np.zeros(0, dtype=np.int64)
    if len(kept) < dof or dof < 1:
        load = np.linalg.solve(noise[np.ix_(kept, kept)], noise[kept]).T.astype(float)
        load[kept] = np.eye(len(kept))
        return kept, load
    # With more outputs than rows every later output looks dependent, so only plain twins are believed.
    load = np.zeros_like(noise)
    own: list[int] = []
    for j in np.flatnonzero(np.diag(noise) > _DEPENDENT):
        twins = [k for k in own if dof > 1 and noise[j, j] - noise[j, k] ** 2 / noise[k, k] <= _DEPENDENT]
        source = twins[0] if twins else int(j)
        load[j, source] = noise[j, source] / noise[source, source]
        if not twins:
            own.append(source)
    return np.array(own, dtype=np.int64), load[:, own]


def reduce(moments: Moments, frame: Frame) -> Moments:
    """The moments of z′. A unit without rows sits at the origin."""
    mean = (moments.mean - frame.origin) @ frame.forward.T * (moments.count > 0)[:, None]
    return replace(moments, mean=mean, scatter=sandwich(frame.forward, moments.scatter))


def embed(fit: UnitFit, moments: Moments, frame: Frame) -> UnitFit:
    """Return to the data's units from a `fit` of z′ whose `level` is measured from the unit's own mean."""
    outputs, inputs = frame.pooled.shape
    mean = np.where((moments.count > 0)[:, None], moments.mean, frame.origin)
    white = frame.forward[: frame.inputs, :inputs]
    factor = np.zeros((len(fit), inputs, inputs))
    factor[:, : frame.inputs] = times(fit.slope_factor, white)
    slopes = transposed(times(transposed(times(fit.slopes, white)), frame.load.T)) + frame.pooled
    covariance = symmetric(sandwich(frame.load, fit.covariance))
    rank = np.full(len(fit), float(frame.outputs))
    aside = np.setdiff1d(np.arange(outputs), frame.kept_outputs)
    if len(aside):
        slack = np.maximum(frame.slack[aside], (_STILL * mean[:, inputs + aside]) ** 2)
        slack = np.maximum(slack, _DEPENDENT * covariance[:, aside, aside])
        # A unit that the frame never saw may have noise where the fleet has none.
        own = diagonal(sandwich(frame.leftover[aside], moments.scatter)) / np.maximum(moments.dof, 1)[:, None]
        covariance[:, aside, aside] += np.maximum(slack, own)
        rank += (own > slack).sum(axis=1)
    return replace(
        fit,
        centre=mean[:, :inputs],
        level=mean[:, inputs:] + fit.level @ frame.load.T,
        slopes=np.ascontiguousarray(slopes),
        covariance=covariance if frame.dof >= 1 else np.full_like(covariance, np.nan),
        rank=np.maximum(rank, 1.0),
        slope_factor=factor,
    )


def plain_fit(moments: Moments, frame: Frame) -> UnitFit:
    """A fit of z′ for estimators to fill in: each unit's own level, and the pooled regression."""
    count, n, m = len(moments), frame.inputs, frame.outputs
    return UnitFit(
        centre=np.zeros((count, n)),
        level=np.zeros((count, m)),
        slopes=np.zeros((count, m, n)),
        covariance=np.zeros((count, m, m)),
        spread=np.ones(count),
        dof=np.full(count, np.inf),
        rank=np.full(count, float(m)),
        level_variance=np.divide(1.0, moments.count, out=np.full(count, np.inf), where=moments.count > 0),
        slope_factor=np.zeros((count, n, n)),
        cluster=np.zeros(count, dtype=np.int64),
    )
