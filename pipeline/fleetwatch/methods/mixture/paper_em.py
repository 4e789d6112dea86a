"""Dhada's own EM (Algorithm 1), which maximises over each unit's mean and covariance. For comparison only.

A unit's estimates depend on the clusters of every round, so all rounds are stored and replayed for each unit.
The paper has no inputs: they are taken out by the pooled regression.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Floats
from fleetwatch.methods.mixture.hierarchy import MixtureComponent
from fleetwatch.models.batched import inner, invert, symmetric, trace
from fleetwatch.models.conditioning import Frame, StoredArrays, plain_fit, reduce
from fleetwatch.models.moments import Moments, UnitFit

_ROUNDS = 20  # as in the paper
_RIDGE = 1e-3  # of the fleet's noise; the paper's first covariances are singular for short units
_LARGEST = 1e6  # for α and β, in which the objective has no maximum


@dataclass
class Rounds(StoredArrays):
    """The clusters that each of R rounds starts from."""

    share: Floats  # (R, K) π
    mean: Floats  # (R, K, d) m
    beta: Floats  # (R, K)
    scale: Floats  # (R, K, d, d) Λ
    alpha: Floats  # (R, K)


class _UnitGaussians:
    """Each unit's μ and C, as the rounds move them."""

    def __init__(self, moments: Moments, frame: Frame, grouped: bool) -> None:
        reduced, n = reduce(moments, frame), frame.inputs
        self.count, self.rows = moments.count, moments.dof + (moments.count > 0)
        self.average, self.scatter = reduced.mean[:, n:], reduced.scatter[:, n:, n:]
        self.group = moments.group if grouped else np.full(len(moments), -1)
        self.mean = self.average
        own = self.scatter / np.maximum(self.rows, 1.0)[:, None, None]
        self.covariance = own + (_RIDGE + 1e-12 * trace(own))[:, None, None] * np.eye(frame.outputs)
        self.precision, self.log_determinant = invert(self.covariance)

    def expect(self, now: Rounds) -> tuple[Floats, float]:
        """γ (N, K) under the clusters of one round, and the paper's (7)."""
        size = self.mean.shape[1]
        away = self.mean[:, None] - now.mean
        logs = np.log(now.share) - special.multigammaln(now.alpha / 2, size)
        logs = logs + 0.5 * (
            size * np.log(now.beta)
            - now.beta * np.einsum("ikd,ikd->ik", away @ self.precision, away)
            + now.alpha * np.linalg.slogdet(now.scale / 2)[1]
            - (now.alpha + size + 2) * self.log_determinant[:, None]
            - np.tensordot(self.precision, now.scale, ([1, 2], [1, 2]))
        )
        logs[self.rows == 0] = np.log(now.share)
        known = (self.group >= 0) & (self.group < len(now.share))
        logs[known[:, None] & (self.group[:, None] != np.arange(len(now.share)))] = -np.inf
        total = np.logaddexp.reduce(logs, axis=1)
        data = self.rows * self.log_determinant + inner(self.precision, self._about_mean())
        return np.exp(logs - total[:, None]), float((total - 0.5 * data).sum())

    def move(self, now: Rounds, chances: Floats) -> None:
        """The paper's (21) and (22)."""
        pull = chances * now.beta
        weight = (self.count + pull.sum(axis=1))[:, None]
        self.mean = (self.count[:, None] * self.average + pull @ now.mean) / weight
        away = self.mean[:, None] - now.mean
        prior = np.einsum("ik,ikd,ike->ide", pull, away, away) * (self.rows > 0)[:, None, None]
        scatter = self._about_mean() + prior + np.tensordot(chances, now.scale, 1)
        self.covariance = (
            symmetric(scatter) / (self.rows + chances @ now.alpha + away.shape[2] + 2)[:, None, None]
        )
        self.precision, self.log_determinant = invert(self.covariance)

    def _about_mean(self) -> Floats:
        away = self.average - self.mean
        return self.scatter + self.count[:, None, None] * away[:, :, None] * away[:, None]


def run_paper_em(
    sample: Moments, frame: Frame, start: list[MixtureComponent], grouped: bool
) -> tuple[Rounds, list[float]]:
    """The rounds, and the objective after each. Centres and scales come from `start`, not from chance."""
    units, size, count = _UnitGaussians(sample, frame, grouped), frame.outputs, len(start)
    now = Rounds(
        share=np.full(count, 1.0 / count),
        mean=np.array([cluster.mean[0] for cluster in start]),
        beta=np.full(count, 1e-3),
        scale=np.array([size * cluster.covariance for cluster in start]),
        alpha=np.full(count, float(size)),
    )
    history, objectives, chances = [], [], units.expect(now)[0]
    for _ in range(_ROUNDS):
        history.append(vars(now).values())
        units.move(now, chances)
        now = _maximise(units, chances)
        chances, objective = units.expect(now)
        objectives.append(objective)
    return Rounds(*(np.array(part) for part in zip(*history, strict=True))), objectives


def replay(moments: Moments, frame: Frame, rounds: Rounds, grouped: bool) -> UnitFit:
    """A fit of z′ that takes the estimates for the truth, as the paper does."""
    units = _UnitGaussians(moments, frame, grouped)
    for parts in zip(*vars(rounds).values(), strict=True):
        chances = units.expect(Rounds(*parts))[0]
        units.move(Rounds(*parts), chances)
    return replace(
        plain_fit(moments, frame),
        level=units.mean - units.average,
        covariance=units.covariance,
        level_variance=np.where(moments.count > 0, 0.0, np.inf),
        cluster=chances.argmax(axis=1),
    )


def _maximise(units: _UnitGaussians, chances: Floats) -> Rounds:
    """The paper's (17) to (20), with α solved jointly with Λ."""
    size = units.mean.shape[1]
    weight = (chances + 1e-100) / (chances + 1e-100).sum(axis=0)
    harmonic = symmetric(np.linalg.inv(np.tensordot(weight.T, units.precision, 1)))
    mean = np.einsum("kde,ke->kd", harmonic, weight.T @ np.einsum("ide,ie->id", units.precision, units.mean))
    away = units.mean[:, None] - mean
    distance = np.einsum("ik,ikd,ikd->k", weight, away @ units.precision, away) / size
    gap = units.log_determinant @ weight - np.linalg.slogdet(harmonic)[1]
    low, high = np.full(len(gap), size - 1 + 1e-3), np.full(len(gap), _LARGEST)
    for _ in range(50):
        alpha = np.sqrt(low * high)
        rising = (
            size * np.log(alpha / 2) - special.digamma((alpha[:, None] - np.arange(size)) / 2).sum(1) > gap
        )
        low, high = np.where(rising, alpha, low), np.where(rising, high, alpha)
    share = np.maximum(chances.mean(axis=0), 1e-100)
    return Rounds(
        share, mean, 1.0 / np.maximum(distance, 1 / _LARGEST), alpha[:, None, None] * harmonic, alpha
    )
