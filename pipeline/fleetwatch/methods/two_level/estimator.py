"""Moehle and Gorinevsky's two-level regression, and its two baselines: pooled and separate regressions.

Covariances are the paper's, which are low by about (T − n)/(T + m + 1). The predictive's `spread` undoes
that, so that limits hold while the estimates can still be compared with the paper's.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.models.ascent import Ascent, Step, ascend
from fleetwatch.models.batched import (
    cholesky,
    compose,
    inner,
    sandwich,
    spectrum,
    symmetric,
    trace,
    transposed,
)
from fleetwatch.models.conditioning import Frame, StoredArrays, embed, find_frame, plain_fit, reduce
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit
from fleetwatch.models.noise import (
    Noise,
    Residuals,
    floored,
    learn_noise,
    relative_spectrum,
    riccati_root,
    steadied,
    student,
)
from fleetwatch.models.regression import OwnRegression, regress
from fleetwatch.models.rounds import Held, Streamed, UnitRecords, draw, suffices

_TOLERANCE = 1e-9  # of the ascent; far under what the data can tell apart
_ROUNDS = 200  # at most; a fit that needs more is reported as not converged
_STRONGEST = 1e6  # the most that is learned for β


@dataclass
class _Shared(StoredArrays):
    """In the frame's coordinates."""

    covariance: Floats  # (m, m) S
    unbiased: Floats  # (m, m) the pooled residual covariance, with the hyperprior's rows
    dof: float  # behind `unbiased`
    strength: float  # β; zero for separate regressions
    alpha: float
    omega: Floats  # (m, m)
    slope_variance: float  # of a slope about the pooled one, in noise variances


def fit_two_level(
    blocks: Blocks,
    inputs: int,
    *,
    prior_strength: float | None = None,
    alpha: float = 0.0,
    omega: float = 1.0,
    intercept: bool = True,
    pooling: str = "two-level",
) -> FleetFit:
    """Minimise the paper's (21), with Ω = `omega` · I. β is `prior_strength`, learned when None.

    The trace is the log posterior up to a constant, with every Σᵢ at its best for that round's S.
    """
    sample = _merge(Moments.concat(blocks.map(_merge))) if pooling == "pooled" else draw(blocks)
    frame = find_frame(_about(sample, intercept), inputs)
    fit = FleetFit(frame.store("frame") | {"intercept": np.array(int(intercept))}, facts=frame.facts())
    fit.facts |= {"clusters": 1, "pooling": pooling}
    if frame.noisy:
        held: UnitRecords = Held(_own(sample, frame, intercept))
        whole = pooling == "pooled" or len(sample) == blocks.units
        units = held if whole else Streamed(blocks).derive(_own, frame, intercept)
        shared = _pool(units, alpha, omega * np.diag(frame.scales**2))
        if pooling == "two-level":
            if prior_strength is None:
                residuals = (held if suffices(sample, blocks) else units).derive(_residuals)
                learned = learn_noise(residuals, None).strength - frame.outputs - 1
                prior_strength = float(np.clip(learned, 1.0, _STRONGEST))
            fit.facts["prior_strength"] = shared.strength = prior_strength
            # At β = 0 the hyperprior reaches no unit.
            shared.alpha = alpha if prior_strength else 0.0
        if shared.strength and units.total(_totals)[1] >= frame.outputs:
            for source in (held,) if whole else (held, units):
                ascent = _descend(source, shared, intercept)
                shared.covariance = ascent.last.found
            fit.rounds, fit.converged, fit.trace = len(ascent.trace), ascent.converged, ascent.trace
        fit.arrays |= shared.store("shared")
    if pooling == "pooled":
        fit.arrays = {
            f"pooled_{name}": values for name, values in apply_two_level(fit, sample).arrays().items()
        }
    return fit


def apply_two_level(fit: FleetFit, moments: Moments) -> UnitFit:
    """Each unit's predictive. A unit with too few rows for a separate covariance gets the fleet's."""
    if "pooled_level" in fit.arrays:
        only = UnitFit(**{f.name: np.asarray(fit.arrays[f"pooled_{f.name}"]) for f in fields(UnitFit)})
        return only.take(np.zeros(len(moments), dtype=np.int64))
    frame, intercept = Frame.restore(fit.arrays, "frame"), bool(fit.arrays["intercept"])
    about = _about(moments, intercept)
    units = plain_fit(about, frame)
    if not intercept:
        units.level_variance = np.zeros(len(units))
    if frame.noisy:
        shared, reduced = _Shared.restore(fit.arrays, "shared"), reduce(about, frame)
        own = regress(reduced, frame.inputs)
        estimate = _two_level if shared.strength else _separate
        units.covariance, units.spread, units.dof = estimate(
            own, own.dof + intercept * (about.count > 0), shared
        )
        units.slopes = transposed(own.slopes)
        units.slope_factor = _slope_factor(own, reduced, shared.slope_variance)
    return embed(units, about, frame)


def _about(moments: Moments, intercept: bool) -> Moments:
    """Without an intercept, the scatter about zero."""
    if intercept:
        return moments
    outer = moments.count[:, None, None] * moments.mean[:, :, None] * moments.mean[:, None]
    dof = moments.dof + (moments.count > 0)
    return replace(moments, dof=dof, mean=np.zeros_like(moments.mean), scatter=moments.scatter + outer)


def _merge(moments: Moments) -> Moments:
    """All the units' rows as those of one unit."""
    moments = moments.take(moments.count > 0)
    if not len(moments):
        return moments
    count = moments.count.sum()
    mean = moments.mean[0] + moments.count @ (moments.mean - moments.mean[0]) / count
    away = moments.mean - mean
    scatter = moments.scatter.sum(axis=0) + (away.T * moments.count) @ away
    dof = moments.dof.sum() + len(moments) - 1
    return replace(
        moments.take(slice(1)), count=count[None], dof=dof[None], mean=mean[None], scatter=scatter[None]
    )


def _own(moments: Moments, frame: Frame, intercept: bool) -> OwnRegression:
    return regress(reduce(_about(moments, intercept), frame), frame.inputs)


def _residuals(own: OwnRegression) -> Residuals:
    return Residuals(own.residual, own.residual_dof)


def _totals(own: OwnRegression) -> tuple[Floats, float, float, float]:
    return (
        own.residual.sum(axis=0),
        own.residual_dof.sum(),
        inner(own.slopes, own.slopes).sum(),
        own.rank.sum(),
    )


def _pool(units: UnitRecords, alpha: float, omega: Floats) -> _Shared:
    scatter, dof, squares, slopes = units.total(_totals)
    if dof < 1:  # every unit fits its rows exactly, so the frame's pooled regression has to stand in
        scatter, dof = np.eye(len(omega)), 1.0
    scatter = scatter + 1e-10 * dof * np.eye(len(omega))
    covariance, dof = steadied(scatter + alpha * omega, dof + alpha)
    return _Shared(
        covariance, covariance, dof, 0.0, alpha, omega, squares / max(slopes, 1) / np.trace(covariance)
    )


def _descend(units: UnitRecords, shared: _Shared, intercept: bool) -> Ascent[Floats]:
    """Fisher scoring on S. The paper's step (23) divides the same gradient by α + N(β + m + 1)."""
    size, alpha = len(shared.covariance), shared.alpha

    def evaluate(point: Floats) -> Step[Floats]:
        covariance = symmetric(point.reshape(size, size))
        values = np.linalg.eigvalsh(covariance)
        if not values[0] > 1e-15 * values[-1]:
            return Step(point, -np.inf, point, point, covariance)
        lower = np.linalg.cholesky(covariance)
        loss, rows, gradient, curvature = units.total(_round, covariance, shared.strength, intercept)
        prior = np.linalg.solve(lower, np.linalg.solve(lower, shared.omega).T)
        loss += alpha * np.trace(prior) + (alpha + rows) * np.log(values).sum()
        steps, axes = spectrum(symmetric(gradient + alpha * (prior - np.eye(size))) / (curvature + alpha))
        change = compose(np.maximum(steps, -0.9), axes)
        proposal = covariance + lower @ change @ lower.T
        return Step(covariance.ravel(), -0.5 * float(loss), proposal.ravel(), change.ravel(), covariance)

    return ascend(evaluate, shared.covariance.ravel(), _TOLERANCE, _ROUNDS)


def _round(
    own: OwnRegression, covariance: Floats, strength: float, intercept: bool
) -> tuple[float, float, Floats, float]:
    """A block's part of (21), of the weight of log |S|, and of the gradient and curvature where S = I."""
    size, rows = len(covariance), (own.dof + intercept)[:, None]
    # A singular scatter would send (21) to −∞.
    ridge = 1e-10 * (trace(own.residual) + 1.0) * (own.residual_dof < size) + 1e-13 * trace(own.residual)
    values, vectors, _ = relative_spectrum(own.residual + ridge[:, None, None] * np.eye(size), covariance)
    values = np.maximum(values, 1e-30)
    roots = riccati_root(values, rows, strength)
    loss = (rows - strength) * np.log(roots) + strength * (roots - 1.0) + values / roots
    gradient = compose(strength * (roots - 1.0) - size - 1.0, vectors).sum(axis=0)
    weight = rows + size + 1.0
    curvature = weight * (strength + size + 1.0) / (weight + strength)
    return float(loss.sum()), float(weight.sum()), gradient, float(curvature.sum())


def _two_level(own: OwnRegression, rows: Floats, shared: _Shared) -> tuple[Floats, Floats, Floats]:
    values, vectors, lower = relative_spectrum(own.residual, shared.covariance)
    roots = floored(riccati_root(values, rows[:, None], shared.strength), rows[:, None])
    # The bias is that for a unit whose residuals are the fleet's, in as many directions as they can fill.
    truth = np.trace(np.linalg.solve(shared.covariance, shared.unbiased)) / len(lower)
    free = own.residual_dof[:, None]
    typical = truth * np.maximum(free, len(lower)) * (np.arange(len(lower)) < free)
    bias = truth / floored(riccati_root(typical, rows[:, None], shared.strength), rows[:, None])
    spread, dof = student(own.residual_dof, Noise(shared.covariance, shared.strength, shared.dof))
    return sandwich(lower, compose(roots, vectors)), spread * bias.mean(axis=1), dof


def _separate(own: OwnRegression, rows: Floats, shared: _Shared) -> tuple[Floats, Floats, Floats]:
    """The paper's (12), with Hotelling's predictive."""
    size = len(shared.unbiased)
    able = (own.residual_dof + shared.alpha >= size) & (rows > 0)
    rows = np.where(able, rows + shared.alpha, shared.dof)
    dof = np.maximum(np.where(able, own.residual_dof + shared.alpha, shared.dof) - size + 1.0, 1.0)
    estimate = (own.residual + shared.alpha * shared.omega) / rows[:, None, None]
    estimate[~able] = shared.unbiased
    values, vectors, lower = relative_spectrum(estimate, shared.unbiased)
    values = np.maximum(values, 1e-9 * np.maximum(values.max(axis=1, keepdims=True), 1.0))
    return sandwich(lower, compose(values, vectors)), rows / dof, dof


def _slope_factor(own: OwnRegression, reduced: Moments, unseen: float) -> Floats:
    """F with FᵀF = Gxx⁻¹, and the fleet's variance `unseen` where a unit's inputs never varied."""
    inputs = own.slopes.shape[1]
    variance = own.variance.copy()
    short = np.flatnonzero(own.rank < inputs)
    if len(short):
        values, vectors = spectrum(reduced.scatter[short, :inputs, :inputs])
        seen = np.arange(inputs) >= inputs - own.rank[short, None]
        variance[short] = compose(np.where(seen, 1.0 / np.maximum(values, 1e-300), unseen), vectors)
    return transposed(cholesky(symmetric(variance)))
