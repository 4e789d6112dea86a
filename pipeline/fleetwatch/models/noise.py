"""A covariance for each unit, drawn toward the fleet's by Moehle and Gorinevsky's Riccati step."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.models.batched import compose, inner, sandwich, spectrum
from fleetwatch.models.conditioning import StoredArrays
from fleetwatch.models.moments import PerUnit
from fleetwatch.models.rounds import UnitRecords

WEAKEST = 1e-9  # stands for a prior strength of zero, so that a unit without rows still has a covariance
_REWEIGHTINGS = 4  # the weights depend on the estimate only weakly, so a few rounds settle both
_FLOOR = 0.01  # a direction that never moved in one unit keeps this share of one row of the fleet's noise


@dataclass
class Residuals(PerUnit):
    scatter: Floats  # (N, m, m)
    dof: Floats  # (N,) E[scatter] = dof · Σ


@dataclass
class Noise(StoredArrays):
    """Σᵢ ~ Wishart with mean `covariance` and `strength` degrees of freedom."""

    covariance: Floats  # (m, m)
    strength: float
    dof: float  # behind `covariance` itself


def riccati_root(scatter: Floats, rows: Floats, strength: float) -> Floats:
    """The positive root σ of βσ² + (T − β)σ = w, in the form that does not cancel. β may be infinite."""
    linear, constant = rows / strength - 1.0, np.maximum(scatter, 0.0) / strength
    larger = np.abs(linear) + np.sqrt(linear**2 + 4.0 * constant)
    return np.where(linear > 0.0, 2.0 * constant / np.where(linear > 0.0, larger, 1.0), 0.5 * larger)


def relative_spectrum(scatter: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """w (N, m), U (N, m, m) and L (m, m) such that `covariance` = LLᵀ and `scatter` = LU diag(w) UᵀLᵀ."""
    lower = np.linalg.cholesky(covariance).astype(float)
    values, vectors = spectrum(sandwich(np.linalg.inv(lower), scatter))
    return np.maximum(values, 0.0), vectors, lower


def steadied(scatter: Floats, dof: float) -> tuple[Floats, float]:
    """A pooled covariance and its degrees of freedom.

    Under m + 2 degrees of freedom the correlations cannot be told, and m uncorrelated rows are added.
    """
    extra = len(scatter) if dof < len(scatter) + 2 else 0
    dof = max(dof, 1e-3)
    # The last term keeps a direction that cancelled to nothing positive.
    return (scatter + (extra / dof + 1e-13) * np.diag(np.diag(scatter))) / (dof + extra), dof + extra


def learn_noise(residuals: UnitRecords, strength: float | None) -> Noise:
    """Match the first two moments of the units' Wᵢ/νᵢ, each weighted by its precision ω = 1/(1/ν + 1/β).

    With S the weighted mean, D = |S^(−1/2) (W/ν) S^(−1/2) − I|² / m(m + 1) has mean about 1/ν + 1/β. The
    learned 1/β is the mean of its estimate's normal distribution above zero, so that a small fleet which
    happens to look alike is not taken to be identical.
    """
    if strength is None:
        looseness, error = 0.0, 0.0
        for _ in range(_REWEIGHTINGS):
            scatter, dof = residuals.total(_weighted_scatter, looseness)
            size = len(scatter)
            excess, slope, information = residuals.total(_excess, steadied(scatter, dof)[0], dof, looseness)
            if information < 1e-6 or dof < size + 2:
                estimate = looseness
                break
            estimate, error = excess / slope, np.sqrt(4.0 / (size * (size + 1)) * information) / slope
            looseness = float(np.clip(estimate, 0.0, 1.0 / (size + 2)))
        looseness = min(_mean_above_zero(estimate, error), 1.0 / (size + 2))
        strength = 1.0 / looseness if looseness > 0.0 else np.inf
    strength = max(strength, WEAKEST)
    # Below m + 2 the weights no longer change, but they would understate what the fleet knows.
    size = len(residuals.total(_weighted_scatter, 0.0)[0])
    scatter, weight = residuals.total(_weighted_scatter, 1.0 / max(strength, size + 2))
    rows = residuals.total(_weighted_scatter, 0.0)[1]
    covariance, dof = steadied(scatter * rows / max(weight, 1e-300), rows)
    return Noise(covariance, strength, dof * weight / rows if rows > 0 else dof)


def _weighted_scatter(residuals: Residuals, looseness: float) -> tuple[Floats, float]:
    share = 1.0 / (1.0 + looseness * residuals.dof)
    return np.tensordot(share, residuals.scatter, 1), float(share @ residuals.dof)


def _excess(
    residuals: Residuals, covariance: Floats, total: float, looseness: float
) -> tuple[float, float, float]:
    """Weighted sums of D less its sampling part, of its slope in 1/β, and of its precision."""
    size = len(covariance)
    dof = np.maximum(residuals.dof, 1e-6)
    white = sandwich(np.linalg.inv(np.linalg.cholesky(covariance)), residuals.scatter)
    away = white / dof[:, None, None] - np.eye(size)
    precision = dof / (1.0 + looseness * dof)
    free = np.maximum(
        1.0 - precision / max(total, 1e-6), 0.0
    )  # a unit's own part in S is no evidence about it
    weight = (residuals.dof >= 0.5) * precision**2 / (1.0 + 6.0 / dof)  # short units have heavy tails
    excess = inner(away, away) / (size * (size + 1)) - free / dof
    slope = free * (1.0 + (size + 3) / ((size + 1) * dof))
    return float(weight @ excess), float(weight @ slope), float(weight @ np.where(free > 1e-9, free, 0.0))


def _mean_above_zero(mean: float, deviation: float) -> float:
    from scipy.special import erfcx

    if deviation == 0.0:
        return mean
    return float(mean + deviation * np.sqrt(2 / np.pi) / erfcx(-mean / (deviation * np.sqrt(2))))


def student(dof: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """`spread` and `dof` of the predictive for units whose residuals have `dof` (N,) degrees of freedom.

    The error of a unit's covariance is that of η rows, where 1/η = 1/(ν + β) + k²/`noise.dof` and k is the
    prior's share. The part of it that is sampling error costs m − 1 of them, as in Hotelling's T².
    """
    size = len(noise.covariance)
    share = 1.0 / (1.0 + dof / noise.strength)
    own = share / noise.strength
    rows = 1.0 / (own + share**2 / noise.dof)
    left = np.maximum(rows - (1.0 - rows * own * share) * (size - 1), np.minimum(rows, 1.0))
    return np.maximum(rows / left, 1.0), np.maximum(left, 1.0)


def unit_noise(residuals: Residuals, noise: Noise, release: bool) -> tuple[Floats, Floats, Floats]:
    """Each unit's covariance (N, m, m), with the `spread` and `dof` of its predictive.

    With `release`, a direction in which a unit is far beyond what the prior and chance allow moves back to
    the unit's own variance: the Wishart's light tail would otherwise hold an odd unit to the fleet's noise.
    """
    values, vectors, lower = relative_spectrum(residuals.scatter, noise.covariance)
    rows = residuals.dof[:, None]
    variances = riccati_root(values, rows, noise.strength)
    spread, dof = student(residuals.dof, noise)
    if release:
        rows = np.maximum(rows, 1.0)
        chance = (np.sqrt(len(lower)) + 3.0) * np.sqrt(1 / rows + 1 / noise.strength + 1 / noise.dof)
        freed = np.clip(np.abs(np.sqrt(values / rows) - 1.0) / chance - 1.0, 0.0, 1.0)
        variances += freed * (values / rows - variances)
        most = freed.max(axis=1)
        dof = 1.0 / ((1.0 - most) / dof + most / np.minimum(rows[:, 0], dof))
    return sandwich(lower, compose(floored(variances, rows), vectors)), spread, dof


def floored(variances: Floats, rows: Floats) -> Floats:
    """`variances` (N, m), relative to the fleet's, kept clear of zero for units with `rows` (N, 1)."""
    variances = np.maximum(variances, _FLOOR / (1.0 + rows))
    return np.asarray(np.maximum(variances, 1e-9 * variances.max(axis=1, keepdims=True)))
