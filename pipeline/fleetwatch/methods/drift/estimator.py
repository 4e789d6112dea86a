"""Chu, Gorinevsky and Boyd's regression with a drifting offset: y = βᵢx + aᵢ(t) + r.

All that it needs of a unit is G = Z(I − P⁻¹)Zᵀ, the scatter of a local-level filter's scaled innovations.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.models.batched import diagonal, symmetric, transposed
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit

KAPPA, MU = 50.0, 0.3  # the paper's
_MOST_SLOPES = 2000  # past this the covariance of all slopes is too large to keep


class RowFilter(NamedTuple):
    """The local-level filter of every column of z."""

    variance: Floats  # (U, K) 0 before the first row
    segment: Floats  # (U, K) resets before the last row
    level: Floats  # (U, K, p)


class OffsetFilter(NamedTuple):
    """The same filter of each output's offset, as (U, K, m) arrays."""

    variance: Floats  # 0 before the first row, and after a reset
    level: Floats


@kernel
def innovations(
    unit: Ints, starts: Ints, z: Floats, mode: Ints, segment: Ints, kappa: float, state: RowFilter
) -> Floats:
    """e/√f for each column of z (p, R)."""
    out = np.zeros(z.shape)
    for run in range(len(unit)):
        u = unit[run]
        for row in range(starts[run], starts[run + 1]):
            k = mode[row]
            restart = state.variance[u, k] == 0.0 or state.segment[u, k] != segment[row]
            f = state.variance[u, k] + 1.0 / kappa + 1.0
            gain = 1.0 if restart else (f - 1.0) / f
            weight = 0.0 if restart else 1.0 / np.sqrt(f)
            state.variance[u, k], state.segment[u, k] = gain, segment[row]
            for j in range(len(z)):
                if restart or np.isnan(state.level[u, k, j]):
                    state.level[u, k, j] = z[j, row]
                error = z[j, row] - state.level[u, k, j]
                out[j, row] = weight * error
                if not np.isnan(error):
                    state.level[u, k, j] += gain * error
    return out


def fit_drift(blocks: Blocks, inputs: int, mu: float) -> FleetFit:
    """The central solve (7), and the spread of the units' slopes for monitor (11)."""
    left, right, scatter, dof = (
        np.sum(terms, axis=0) for terms in zip(*blocks.map(_terms, inputs, mu), strict=True)
    )
    # An input that never varies in any unit leaves the mean slope free; the shortest solution is taken.
    scale = np.sqrt(np.where(np.diag(left) > 0, np.diag(left), 1.0))[:, None]
    mean = np.linalg.lstsq(left / scale / scale.T, right / scale, rcond=1e-12)[0] / scale if inputs else right
    arrays = {"mean_slopes": mean.T, "mu": np.array(mu), "scale": np.diag(scatter)[inputs:] / max(dof, 1.0)}
    fit = FleetFit(
        arrays, rounds=1, facts={"mu": mu if np.isfinite(mu) else "inf", "slopes": mean.T.tolist()}
    )
    if 0 < mean.size <= _MOST_SLOPES:
        arrays["slope_covariance"] = sum(blocks.map(_slope_scatter, fit)) / blocks.units
    arrays["units"] = np.array(blocks.units)
    return fit


def _terms(moments: Moments, n: int, mu: float) -> tuple[Floats, Floats, Floats, float]:
    terms = _weighted(moments.scatter[:, :n, :n], moments.scatter[:, :n], mu).sum(axis=0)
    return terms[:, :n], terms[:, n:], moments.scatter.sum(axis=0), float(moments.dof.sum())


def _weighted(xx: Floats, right: Floats, mu: float) -> Floats:
    """μQ⁻¹ times `right`, with Q = μI + Gxx; it has a limit at μ = ∞."""
    relative = 1e-14 * diagonal(xx)[:, :, None] * np.eye(xx.shape[1])  # keeps huge collinear inputs solvable
    return np.asarray(np.linalg.solve(np.eye(xx.shape[1]) + (xx + relative) / mu, right), float)


def apply_drift(fit: FleetFit, moments: Moments) -> UnitFit:
    """Equation (5a). The covariance is that of the unit's own innovations; the monitors use the fleet's."""
    mean, mu = fit.arrays["mean_slopes"].T, float(fit.arrays["mu"])
    (n, m), count = mean.shape, len(moments)
    xx, xy = moments.scatter[:, :n, :n], moments.scatter[:, :n, n:]
    slopes = mean + _weighted(xx, xy - xx @ mean, mu) / mu
    residual = moments.scatter[:, n:, n:] + transposed(slopes) @ (xx @ slopes - 2 * xy)
    dof = np.where(moments.dof > n, moments.dof - n, np.nan)
    return UnitFit(
        centre=np.zeros((count, n)),
        level=np.zeros((count, m)),
        slopes=np.ascontiguousarray(transposed(slopes)),
        covariance=symmetric(residual) / dof[:, None, None],
        spread=np.ones(count),
        dof=np.full(count, np.inf),
        rank=np.full(count, float(m)),
        level_variance=np.zeros(count),
        slope_factor=np.zeros((count, n, n)),
        cluster=np.zeros(count, np.int64),
    )


def slope_deviations(fit: FleetFit, slopes: Floats) -> Floats:
    return np.asarray(
        (slopes - fit.arrays["mean_slopes"]).reshape(len(slopes), fit.arrays["mean_slopes"].size)
    )


def _slope_scatter(moments: Moments, fit: FleetFit) -> Floats:
    away = slope_deviations(fit, apply_drift(fit, moments).slopes)
    return np.asarray(away.T @ away)


@kernel
def smooth_offsets(
    unit: Ints,
    starts: Ints,
    gross: Floats,
    mode: Array,
    restart: Bools,
    kappa: float,
    state: OffsetFilter,
    offset: Floats,
    weight: Floats,
    link: Floats,
) -> None:
    """Smooth `gross` = y − βx (m, R), which is NaN where skipped, as if no row came after this batch.

    If later rows move the offset at the last unit's newest row by δ, row t's moves by `weight` times δ, and
    the newest row's of the batch before by link[0] + link[1] δ. `link` is (2, modes, m).
    """
    modes, rows = state.level.shape[1], gross.shape[1]
    pull, prior = np.empty(rows), np.empty(rows)
    change, future_weight = np.empty(modes), np.empty(modes)  # what later rows add, and the weight of δ
    for j in range(len(gross)):
        for run in range(len(unit)):
            u = unit[run]
            for row in range(starts[run], starts[run + 1]):
                if restart[row]:
                    state.variance[u, :, j] = 0.0
                if np.isnan(gross[j, row]):
                    offset[j, row] = np.nan
                    continue
                k = mode[row]
                p, prior[row] = state.variance[u, k, j], state.level[u, k, j]
                ahead = p + 1.0 / kappa
                gain = ahead / (ahead + 1.0) if p > 0.0 else 1.0
                pull[row] = p / ahead if p > 0.0 else 0.0
                offset[j, row] = (
                    prior[row] + gain * (gross[j, row] - prior[row]) if p > 0.0 else gross[j, row]
                )
                state.variance[u, k, j], state.level[u, k, j] = gain, offset[j, row]
            change[:], future_weight[:] = 0.0, run == len(unit) - 1
            for row in range(starts[run + 1] - 1, starts[run] - 1, -1):
                weight[j, row] = 0.0
                if not np.isnan(gross[j, row]):
                    k = mode[row]
                    offset[j, row] += change[k]
                    weight[j, row] = future_weight[k]
                    change[k] = pull[row] * (offset[j, row] - prior[row])
                    future_weight[k] = pull[row] * future_weight[k] if future_weight[k] > 1e-30 else 0.0
                if restart[row]:
                    change[:], future_weight[:] = 0.0, 0.0
            for k in range(modes if run == 0 else 0):
                link[0, k, j], link[1, k, j] = change[k], future_weight[k]
