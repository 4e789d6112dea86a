"""Slopes that are matrix normal about the fleet's: bᵢ ~ MN(b̄, Ψ, Σ), with Ψ learned by REML.

With Vᵢ the variance of a unit's own estimate, everything follows from Aᵢ = (Ψ + Vᵢ)⁻¹.
"""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.models.ascent import Ascent, Step, ascend
from fleetwatch.models.batched import (
    cholesky,
    gram,
    inner,
    invert,
    power,
    sandwich,
    semidefinite,
    spectrum,
    symmetric,
    times,
    transposed,
)
from fleetwatch.models.conditioning import StoredArrays
from fleetwatch.models.noise import Residuals, steadied
from fleetwatch.models.regression import OwnRegression
from fleetwatch.models.rounds import UnitRecords

_TOLERANCE = 1e-7  # of the ascent; far under what the data can tell apart
_ROUNDS = 200  # at most; a fit that needs more is reported as not converged
_BLUR = 1e-9  # of the objective, when some unit's inputs never vary and its V is huge


@dataclass
class Slopes(StoredArrays):
    mean: Floats  # (n, m) b̄
    factor: Floats  # (n, n) Ψ = factor · factorᵀ; columns of zeros are directions without spread
    error: Floats  # (n, n) the row covariance of b̄
    doubt: float  # the error of Ψ, as the multiple of `error` that does as much harm
    noise: Floats  # (m, m) the common Σ of the likelihood


@dataclass
class _Weighed:
    own: OwnRegression
    precision: Floats  # (N, n, n) A
    log_determinant: Floats  # (N,) of Ψ + V


def learn_slopes(units: UnitRecords, spread: Floats, learn: bool) -> Ascent[Slopes]:
    """Maximise the restricted likelihood over Ψ from `spread` (n, n), or only fit b̄ and Σ at that Ψ."""
    count, dof, residual_dof, residual = units.total(_totals)
    inputs, outputs = len(spread), len(residual)
    # Where no unit has rows to spare, spread and noise can only be told apart by a great many units.
    told = residual_dof >= outputs + 2 or dof >= 10 * (inputs * (inputs + 1) / 2 + outputs)
    learn = learn and told and count > 1 and inputs > 0
    doubt = min(count - 1.0, (inputs + 1) / outputs) if learn else 0.0

    def evaluate(point: Floats) -> Step[Slopes]:
        values, vectors = spectrum(symmetric(point.reshape(inputs, inputs)))
        factor = vectors * np.sqrt(np.where(values > 1e-13 * values.max(initial=0.0), values, 0.0))
        spread = factor @ factor.T
        weighed = units.derive(_weigh, spread)
        information, pull, square, log_determinant = weighed.total(_normal_equations)
        error = power(information, -1.0)
        mean = error @ pull
        noise = steadied(symmetric(residual + square - pull.T @ mean), dof - inputs)[0]
        objective = -0.5 * (
            (dof - inputs) * np.linalg.slogdet(noise)[1]
            + outputs * (log_determinant + np.linalg.slogdet(information)[1])
        )
        proposal, change = spread, np.zeros_like(spread)
        if learn:
            root = power(information, -0.5)
            pulls, squares = weighed.total(_score, mean, power(noise, -0.5), root)
            gradient = pulls / outputs - information + squares
            proposal, change = scoring_step(spread, gradient, information, squares * (1 - 1 / count))
        found = Slopes(mean, factor, error, doubt, noise)
        return Step(spread.ravel(), float(objective), proposal.ravel(), change.ravel(), found)

    return ascend(evaluate, spread.ravel(), _TOLERANCE, _ROUNDS, _BLUR)


def scoring_step(
    spread: Floats, gradient: Floats, information: Floats, squares: Floats
) -> tuple[Floats, Floats]:
    """Fisher scoring for Ψ, kept semidefinite, and the step as a share of Ψ + V.

    `information` is ΣA and `squares` is ΣA(ΣA)⁻¹A. The curvature ΣA ⊗ A is taken as H ⊗ H, with H their
    geometric mean; that is exact when all units have the same inputs.
    """
    root, inverse_root = power(information, 0.5), power(information, -0.5)
    share = symmetric(inverse_root @ squares @ inverse_root)
    metric, back = power(share, 0.25) @ root, inverse_root @ power(share, -0.25)
    here = metric @ spread @ metric.T
    there = semidefinite(symmetric(here + back.T @ gradient @ back))
    return symmetric(back @ there @ back.T), (there - here) * np.sqrt(np.trace(share) / len(share))


def _totals(own: OwnRegression) -> tuple[int, float, float, Floats]:
    return len(own), float(own.dof.sum()), float(own.residual_dof.sum()), own.residual.sum(axis=0)


def _weigh(own: OwnRegression, spread: Floats) -> _Weighed:
    return _Weighed(own, *invert(own.variance + spread))


def _normal_equations(units: _Weighed) -> tuple[Floats, Floats, Floats, float]:
    pull = units.precision @ units.own.slopes
    square = np.tensordot(units.own.slopes, pull, ([0, 1], [0, 1]))
    return (
        np.einsum("ijk->jk", units.precision),
        np.einsum("ijk->jk", pull),
        square,
        units.log_determinant.sum(),
    )


def _score(units: _Weighed, mean: Floats, white: Floats, root: Floats) -> tuple[Floats, Floats]:
    pull = units.precision @ times(units.own.slopes - mean, white)
    return gram(pull), gram(times(units.precision, root))


@dataclass
class Posterior:
    slopes: Floats  # (N, n, m)
    variance: Floats  # (N, n, n) row covariance, with the error of b̄ and Ψ
    residuals: Residuals  # about `slopes`

    def factor(self) -> Floats:
        """F (N, n, n) with FᵀF = `variance`."""
        return transposed(cholesky(symmetric(self.variance)))


def pull_slopes(own: OwnRegression, fleet: Slopes, release: bool) -> Posterior:
    """bᵢ = b̄ + ΨAᵢ(b̂ᵢ − b̄). The fit uses up tr(Gxx · variance) of the unit's degrees of freedom.

    With `release`, a unit whose slopes are far beyond what Ψ and chance allow gets a wider Ψ of its own.
    """
    inputs = len(fleet.mean)
    away = own.slopes - fleet.mean
    spread = np.broadcast_to(fleet.factor @ fleet.factor.T, own.variance.shape)
    precision = invert(own.variance + spread)[0]
    if release and inputs:
        widening = _widening(own, fleet, away, precision)
        odd = np.flatnonzero(widening)
        if len(odd):
            spread = spread + widening[:, None, None] * np.eye(inputs)
            precision[odd] = invert(own.variance[odd] + spread[odd])[0]
    gain = spread @ precision
    gain_t = np.ascontiguousarray(transposed(gain))
    kept, kept_t = np.eye(inputs) - gain, np.eye(inputs) - gain_t
    variance = kept @ (spread + (1 + fleet.doubt) * fleet.error) @ kept_t + gain @ own.variance @ gain_t
    pull = precision @ away
    scatter = own.residual + transposed(pull) @ (own.variance @ pull)
    shared = fleet.error * (1 + fleet.doubt * fleet.factor.any())
    used = inner(spread, precision) + inner(times(precision, shared), kept_t)
    dof = np.maximum(own.dof - np.minimum(used, own.rank), 0.0)
    return Posterior(fleet.mean + gain @ away, variance, Residuals(symmetric(scatter), dof))


def _widening(own: OwnRegression, fleet: Slopes, away: Floats, precision: Floats) -> Floats:
    """(N,) what to add to Ψ's diagonal: nothing within the χ² limit, the unit's distance far beyond it."""
    inputs, outputs = fleet.mean.shape
    white = power(fleet.noise, -0.5)
    loudness = np.einsum("ijj->i", sandwich(white, own.residual)) / outputs
    loudness = np.maximum((loudness + 1.0) / (own.residual_dof + 1.0), 1.0)
    away = times(away, white)
    distance = inner(away, precision @ away) / loudness
    limit = (np.sqrt(inputs * outputs) + 4.0) ** 2
    return np.asarray(np.maximum(1.0 - limit / np.maximum(distance, 1.0), 0.0) * inner(away, away) / loudness)
