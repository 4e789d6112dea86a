"""Upper limits for Hotelling's T². Every function broadcasts over its arguments."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fleetwatch.core.arrays import Floats

SEVERE = 1e-3  # a row this much rarer than the asked rate raises an alarm alone
_AS_INFINITE = 1e10  # degrees of freedom past which k F(k, dof) is χ² to eight digits


def t2_limit(rate: ArrayLike, outputs: ArrayLike, dof: ArrayLike) -> Floats:
    """The value that k F(k, dof) exceeds with probability `rate`, for k `outputs`.

    It is the χ² quantile at dof = ∞, and NaN where dof ≤ 0 or k ≤ 0.
    """
    p, k, v = np.broadcast_arrays(*(np.asarray(a, np.float64) for a in (rate, outputs, dof)))
    limit = np.full(p.shape, np.nan)
    known = (k > 0) & (v >= _AS_INFINITE)
    limit[known] = special.chdtri(k[known], p[known])
    estimated = (k > 0) & (v > 0) & ~known
    p, k, v = p[estimated], k[estimated], v[estimated]
    # k F = dof B / (1 − B) for B ~ Beta(k/2, dof/2). Each comes from its own tail, so neither cancels.
    with np.errstate(divide="ignore", over="ignore"):
        limit[estimated] = v * special.betainccinv(k / 2, v / 2, p) / special.betaincinv(v / 2, k / 2, p)
    return limit


def unit_limits(rate: float, outputs: Floats, dof: Floats) -> Floats:
    """`t2_limit` for very many units, worked out once for each `dof` to six digits."""
    fraction, exponent = np.frexp(np.fmin(dof, _AS_INFINITE))
    rounded = np.ldexp(np.round(fraction * 2**20) / 2**20, exponent)
    limit = np.empty(dof.shape)
    for k in np.unique(outputs):
        distinct, index = np.unique(rounded[outputs == k], return_inverse=True)
        limit[outputs == k] = t2_limit(rate, k, distinct)[index]
    return limit


def normal_scores(student: Floats, dof: Floats) -> Floats:
    """Wallace's approximation to the normal quantile that has the same tail as Student's t."""
    dof = np.minimum(dof, _AS_INFINITE)
    size = (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(student**2 / dof))
    return np.asarray(np.copysign(size, student))


def prediction_limit(rate: ArrayLike, outputs: ArrayLike, rows: ArrayLike) -> Floats:
    """Phase II: the limit for a new row, given the mean and covariance of N other `rows`.

    Chu's (9): k (N + 1)(N − 1) / (N (N − k)) F(k, N − k). NaN where N ≤ k.
    """
    k, n = np.asarray(outputs, np.float64), np.asarray(rows, np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((1 - 1 / n**2) / (1 - k / n) * t2_limit(rate, k, n - k))


def baseline_limit(rate: ArrayLike, outputs: ArrayLike, rows: ArrayLike) -> Floats:
    """Phase I: the limit for one of the N `rows` that gave the mean and covariance.

    (N − 1)² / N Beta(k/2, (N − k − 1)/2). NaN where N ≤ k + 1.
    """
    k, n = np.asarray(outputs, np.float64), np.asarray(rows, np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        limit = (n - 1) ** 2 / n * special.betainccinv(k / 2, (n - k - 1) / 2, np.asarray(rate, np.float64))
    return np.where(n > k + 1, limit, np.nan)
