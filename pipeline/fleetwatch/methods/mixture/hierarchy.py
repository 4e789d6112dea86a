"""Dhada's mixture of Normal-inverse-Wishart clusters, with each unit's parameters integrated out.

A unit's coefficients Θ (q, m) are its level at the origin and then its slopes, q = n + 1. In cluster k,
Θ ~ MN(M, Ψ, C) and C ~ IW(αS, α). Without inputs Ψ is the paper's 1/β, and αS is its Λ. With V the row
variance of the unit's own estimate, D = Θ̂ − M and A = (Ψ + V)⁻¹, the log evidence of T rows is

    (α/2) log|αS| − ((α + T)/2) log|αS + W + DᵀAD| − (m/2) log|Ψ + V| + log Γₘ((α + T)/2) − log Γₘ(α/2)
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Floats
from fleetwatch.models.ascent import Ascent, Step, ascend
from fleetwatch.models.batched import (
    balanced_factor,
    compose,
    diagonal,
    gram,
    inner,
    invert,
    power,
    sandwich,
    semidefinite,
    spectrum,
    symmetric,
    times,
    trace,
    transposed,
)
from fleetwatch.models.conditioning import Frame, StoredArrays, plain_fit, reduce
from fleetwatch.models.moments import Moments, PerUnit, UnitFit
from fleetwatch.models.noise import steadied
from fleetwatch.models.regression import regress
from fleetwatch.models.rounds import UnitRecords
from fleetwatch.models.slopes import scoring_step

_TIGHTEST = 1e-5  # 1/α for units that share one covariance
# A penalty of this times tr S⁻¹ / 2 keeps the likelihood of a cluster with few rows bounded.
_PENALTY = 1e-4
_LOUD = 100.0  # in a first guess, a unit counts for at most this many times the typical variance


@dataclass
class UnitLeastSquares(PerUnit):
    """Each unit's own least squares, in the frame's coordinates."""

    coefficients: Floats  # (N, q, m) Θ̂
    variance: Floats  # (N, q, q) V
    residual: Floats  # (N, m, m) W
    rows: Floats  # (N,) T
    residual_dof: Floats  # (N,)


@dataclass
class MixtureComponent(StoredArrays):
    share: float  # π
    mean: Floats  # (q, m) M
    spread: Floats  # (q, q) Ψ
    covariance: Floats  # (m, m) S
    looseness: float  # 1/α
    dof: float = np.inf  # behind S; no member's covariance is known better than that

    def flat(self) -> Floats:
        parts = self.share, self.mean, self.spread, self.covariance, self.looseness
        return np.concatenate([np.ravel(part) for part in parts])


@dataclass
class Solution:
    clusters: list[MixtureComponent]  # at the maximum of the likelihood
    widened: list[MixtureComponent]  # with the error of their own estimates, for prediction


@dataclass
class _Posterior:
    """Units under one cluster. `away` and `scatter` are whitened by S."""

    precision: Floats  # (N, q, q) A
    away: Floats  # (N, q, m) D
    scatter: Floats  # (N, m, m) W + DᵀAD
    inverse: Floats  # (N, m, m) (I + scatter/α)⁻¹
    log_determinant: Floats  # (N,) of I + scatter/α
    log_evidence: Floats  # (N,)


def estimates(moments: Moments, frame: Frame) -> UnitLeastSquares:
    reduced = reduce(moments, frame)
    own, x = regress(reduced, frame.inputs), reduced.mean[:, None, : frame.inputs]
    level = reduced.mean[:, None, frame.inputs :] - x @ own.slopes
    cross = -x @ own.variance
    corner = 1.0 / np.maximum(moments.count, 1.0)[:, None, None] - cross @ transposed(x)
    variance = np.block([[corner, cross], [transposed(cross), own.variance]])
    rows = moments.dof + (moments.count > 0)
    return UnitLeastSquares(
        np.concatenate([level, own.slopes], axis=1), variance, own.residual, rows, own.residual_dof
    )


def first_guess(units: UnitLeastSquares, share: float = 1.0) -> MixtureComponent:
    """One cluster by moments, erring on the wide side."""
    outputs = units.residual.shape[1]
    loudness = trace(units.residual) / np.maximum(units.residual_dof, 1.0)
    typical = np.median(loudness[units.residual_dof >= np.median(units.residual_dof)])
    scatter = np.tensordot(1.0 / np.maximum(loudness / (_LOUD * typical + _PENALTY), 1.0), units.residual, 1)
    covariance = _conditioned((scatter + np.eye(outputs)) / (units.residual_dof.sum() + 1.0))
    errors = diagonal(units.variance)
    weight = 1.0 / (errors + np.quantile(errors, 0.25, axis=0))
    weight /= weight.sum(axis=0)
    mean = np.einsum("iq,iqm->qm", weight, units.coefficients)
    away = times(units.coefficients - mean, power(covariance, -0.5))
    spread = np.diag(np.einsum("iq,iqm->q", weight, away**2) / outputs)
    return MixtureComponent(share, mean, spread, covariance, 0.25 / (outputs + 2))


def chances(units: UnitLeastSquares, clusters: list[MixtureComponent]) -> Floats:
    """(N, K) the probability that each unit belongs to each cluster."""
    if len(clusters) == 1:
        return np.ones((len(units), 1))
    logs = [np.log(cluster.share) + _posterior(units, cluster).log_evidence for cluster in clusters]
    return np.asarray(special.softmax(logs, axis=0).T)


def learn_clusters(
    units: UnitRecords, start: list[MixtureComponent], tolerance: float, rounds: int
) -> Ascent[Solution]:
    """Generalised EM. The M-step is one of Fisher scoring, which does not crawl as Ψ → 0 or α → ∞."""
    shape = start[0].mean.shape

    def evaluate(point: Floats) -> Step[Solution]:
        clusters = _feasible(point, shape, len(start))
        if not clusters:
            return Step(point, -np.inf, point, point, Solution([], []))
        weighed = units.derive(_expect, clusters)
        likelihood, information = weighed.total(_information)
        scales = np.sqrt(diagonal(information)) + 1e-150
        balanced = information / (scales[:, :, None] * scales[:, None]) + 1e-13 * np.eye(shape[0])
        roots = np.array([power(each, -0.5) for each in balanced]) / scales[:, :, None]
        sums = weighed.total(_scores, clusters, roots)
        moves = [
            _improve(cluster, information[k], roots[k], _Scores(*(part[k] for part in sums)), sums[0].sum())
            for k, cluster in enumerate(clusters)
        ]
        penalty = 0.5 * _PENALTY * sum(np.trace(np.linalg.inv(cluster.covariance)) for cluster in clusters)
        proposals, changes, widened = zip(*moves, strict=True)
        here, there, change = (
            np.concatenate([c.flat() for c in each]) for each in (clusters, proposals, changes)
        )
        return Step(here, float(likelihood - penalty), there, change, Solution(clusters, list(widened)))

    return ascend(evaluate, np.concatenate([cluster.flat() for cluster in start]), tolerance, rounds)


def posterior_means(units: UnitLeastSquares, cluster: MixtureComponent) -> Floats:
    """(N, q, m) each unit's expected Θ − M, whitened by S."""
    posterior = _posterior(units, cluster)
    return cluster.spread @ posterior.precision @ posterior.away


def predictive(moments: Moments, frame: Frame, cluster: MixtureComponent) -> UnitFit:
    """The Student t of each unit's next row of z′, were it a member of `cluster`."""
    units, fit = estimates(moments, frame), plain_fit(moments, frame)
    posterior, root = _posterior(units, cluster), power(cluster.covariance, 0.5)
    gain = cluster.spread @ posterior.precision
    coefficients = cluster.mean + times(gain @ posterior.away, root)
    kept = np.eye(len(cluster.spread)) - gain
    variance = times(kept, cluster.spread) @ transposed(kept) + gain @ units.variance @ transposed(gain)
    mean = (moments.mean - frame.origin) @ frame.forward.T * (moments.count > 0)[:, None]
    design = np.column_stack([np.ones(len(mean)), mean[:, : frame.inputs]])
    alpha = 1.0 / cluster.looseness
    scale = sandwich(root, alpha * np.eye(frame.outputs) + posterior.scatter)
    rows, lost = alpha + units.rows, frame.outputs - 1.0
    # A member's rows are in S as well as in its own scatter, and must not be counted twice.
    dof = np.maximum(np.minimum(rows, cluster.dof) - lost, 1.0)
    return replace(
        fit,
        level=np.einsum("iq,iqm->im", design, coefficients) - mean[:, frame.inputs :],
        slopes=transposed(coefficients[:, 1:]),
        covariance=symmetric(scale) / (rows - lost - 2.0)[:, None, None],
        spread=(rows - lost - 2.0) / rows * (dof + lost) / dof,
        dof=dof,
        level_variance=np.maximum(np.einsum("ip,ipq,iq->i", design, variance, design), 0.0),
        slope_factor=balanced_factor(symmetric(variance[:, 1:, 1:])),
    )


def _posterior(units: UnitLeastSquares, cluster: MixtureComponent) -> _Posterior:
    outputs, alpha = len(cluster.covariance), 1.0 / cluster.looseness
    white = power(cluster.covariance, -0.5)
    precision, log_variance = invert(units.variance + cluster.spread)
    precision *= (units.rows > 0)[:, None, None]
    away = times(units.coefficients - cluster.mean, white)
    scatter = symmetric(sandwich(white, units.residual) + transposed(away) @ (precision @ away))
    scatter += 1e-13 * trace(scatter)[:, None, None] * np.eye(outputs)  # rounding must not make it indefinite
    inverse, log_determinant = invert(np.eye(outputs) + scatter / alpha)
    log_evidence = _gamma_ratio(special.gammaln, units.rows, alpha, outputs) - 0.5 * (
        (alpha + units.rows) * log_determinant
        + units.rows * (np.linalg.slogdet(cluster.covariance)[1] + outputs * np.log(np.pi * alpha))
        + outputs * log_variance * (units.rows > 0)
    )
    return _Posterior(precision, away, scatter, inverse, log_determinant, log_evidence)


def _gamma_ratio(function: np.ufunc, rows: Floats, alpha: float, outputs: int) -> Floats:
    """fₘ((α + T)/2) − fₘ(α/2), with fₘ the multivariate form of log Γ or of its derivative."""
    distinct, index = np.unique(rows, return_inverse=True)
    half = 0.5 * (alpha - np.arange(outputs))
    return np.asarray((function(half + 0.5 * distinct[:, None]) - function(half)).sum(axis=1)[index])


def _feasible(point: Floats, shape: tuple[int, ...], count: int) -> list[MixtureComponent]:
    """The nearest valid clusters to an extrapolated `point`, or none."""
    size, outputs = shape
    clusters, parts = [], point.reshape(count, -1)
    shares = np.maximum(parts[:, 0], 1e-12)
    for share, part in zip(shares / shares.sum(), parts, strict=True):
        mean, spread, covariance, looseness = np.split(
            part[1:], np.cumsum([size * outputs, size**2, outputs**2])
        )
        spread, covariance = symmetric(spread.reshape(size, size)), symmetric(covariance.reshape(outputs, -1))
        if not np.linalg.eigvalsh(covariance)[0] > 0.0:
            return []
        scales = np.outer(*2 * [np.sqrt(np.abs(np.diag(spread)) + 1e-100)])
        spread = semidefinite(np.clip(spread / scales, -1.0, 1.0)) * scales
        bounded = float(np.clip(looseness[0], _TIGHTEST, 1.0 / (outputs + 2)))
        clusters.append(MixtureComponent(share, mean.reshape(shape), spread, covariance, bounded))
    return clusters


def _conditioned(covariance: Floats) -> Floats:
    values, vectors = spectrum(covariance)
    return compose(np.maximum(values, 1e-10 * values[-1]), vectors)


@dataclass
class _Expected:
    rows: Floats  # (N,)
    posteriors: list[_Posterior]
    chances: Floats  # (K, N)
    likelihood: float


def _expect(units: UnitLeastSquares, clusters: list[MixtureComponent]) -> _Expected:
    posteriors = [_posterior(units, cluster) for cluster in clusters]
    logs = np.array([np.log(c.share) + p.log_evidence for c, p in zip(clusters, posteriors, strict=True)])
    total = np.logaddexp.reduce(logs, axis=0)
    return _Expected(units.rows, posteriors, np.exp(logs - total), float(total.sum()))


def _information(units: _Expected) -> tuple[float, Floats]:
    sums = [
        np.tensordot(chance, p.precision, 1)
        for chance, p in zip(units.chances, units.posteriors, strict=True)
    ]
    return units.likelihood, np.array(sums)


@dataclass
class _Scores:
    """Sums over a cluster's units, each weighted by its chance. Ω = E[C⁻¹], whitened by S."""

    units: float
    rows: float
    pull: Floats  # (q, m) ADΩ, the gradient in M
    stiffness: Floats  # (q, q) A tr(Ω)/m
    pulls: Floats  # (q, q) ADΩDᵀA
    squares: Floats  # (q, q) A (ΣA)⁻¹ A
    more: Floats  # (m, m) the gradient in S is `more` − `less`
    less: Floats  # (m, m)
    slope: float  # the gradient in 1/α
    curvature: float


def _scores(units: _Expected, clusters: list[MixtureComponent], roots: Floats) -> tuple[Floats, ...]:
    sums, rows = [], units.rows
    for cluster, root, p, chance in zip(clusters, roots, units.posteriors, units.chances, strict=True):
        outputs, alpha = len(cluster.covariance), 1.0 / cluster.looseness
        weight = chance * (1.0 + rows / alpha)
        pull = p.precision @ p.away
        weighted = weight[:, None, None] * (pull @ p.inverse)
        by_alpha = (
            _gamma_ratio(special.digamma, rows, alpha, outputs)
            - p.log_determinant
            + ((1.0 + rows / alpha) * inner(p.scatter, p.inverse) - rows * outputs) / alpha
        )
        # Toward α = m − 1 the prior changes faster than its variance says.
        curvature = (rows / (1.0 + rows / alpha)) * (rows / (1.0 - 0.6 * outputs / alpha + rows / alpha))
        scores = _Scores(
            units=chance.sum(),
            rows=chance @ rows,
            pull=weighted.sum(axis=0),
            stiffness=np.tensordot(weight * trace(p.inverse) / outputs, p.precision, 1),
            pulls=np.tensordot(weighted, pull, ([0, 2], [0, 2])),
            squares=gram(times(p.precision, root) * np.sqrt(chance)[:, None, None]),
            more=np.tensordot(p.scatter * chance[:, None, None], p.inverse, ([0, 2], [0, 1])),
            less=np.tensordot(chance * rows, p.inverse, 1),
            slope=-0.5 * alpha**2 * (chance @ by_alpha),
            curvature=outputs * (outputs + 1) / 4 * (chance @ curvature),
        )
        sums.append(vars(scores).values())
    return tuple(np.array(part) for part in zip(*sums, strict=True))


def _improve(
    cluster: MixtureComponent, information: Floats, root: Floats, sums: _Scores, fleet: float
) -> tuple[MixtureComponent, MixtureComponent, MixtureComponent]:
    """Where to go next, the way there in units in which 1 is far, and the cluster to predict with."""
    size, outputs = cluster.mean.shape
    share = sums.units / fleet
    if sums.units < 1e-6:
        still = MixtureComponent(0.0, 0 * cluster.mean, 0 * cluster.spread, 0 * cluster.covariance, 0.0)
        return replace(cluster, share=share), still, cluster
    # In the coordinates of `root`, ΣA is the identity.
    back, noise = np.linalg.inv(root), power(cluster.covariance, 0.5)
    shift = np.linalg.solve(root.T @ sums.stiffness @ root + 1e-12 * np.eye(size), root.T @ sums.pull)
    gradient = root.T @ (symmetric(sums.pulls) / outputs - information) @ root
    spread, widening = scoring_step(
        back @ cluster.spread @ back.T, gradient, np.eye(size), root.T @ sums.squares @ root
    )
    less = power(sums.less, -0.5)
    ratio = less @ (symmetric(sums.more) + _PENALTY * np.linalg.inv(cluster.covariance)) @ less
    covariance, white = _conditioned(noise @ ratio @ noise), power(cluster.covariance, -0.5)
    looseness = np.clip(cluster.looseness + sums.slope / sums.curvature, _TIGHTEST, 1.0 / (outputs + 2))
    proposal = MixtureComponent(
        share, cluster.mean + root @ shift @ noise, root @ spread @ root.T, covariance, looseness
    )
    change = MixtureComponent(
        share - cluster.share,
        shift / np.sqrt(sums.units),
        widening,
        white @ covariance @ white - np.eye(outputs),
        (looseness - cluster.looseness) * np.sqrt(sums.curvature / sums.units) / outputs,
    )
    covariance, dof = steadied(cluster.covariance * sums.rows, max(sums.rows - size, 1.0))
    # With few units for its size, Ψ is singular whatever the truth, so its correlations are not trusted.
    distrust = min((size - 1) / (sums.units * outputs), 1.0) ** 2
    widened = replace(
        cluster,
        dof=dof,
        spread=cluster.spread + distrust * np.diag(np.diag(cluster.spread)) + root @ root.T,
        covariance=covariance,
        looseness=min(cluster.looseness + 1.0 / dof, 1.0 / (outputs + 2)),
    )
    return proposal, change, widened
