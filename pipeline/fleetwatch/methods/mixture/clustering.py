"""Find clusters by splitting: from one, take the best of several cuts of each cluster, and refit them all."""

from dataclasses import replace

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.methods.mixture.hierarchy import (
    MixtureComponent,
    Solution,
    UnitLeastSquares,
    chances,
    first_guess,
    learn_clusters,
    posterior_means,
)
from fleetwatch.models.ascent import Ascent
from fleetwatch.models.batched import compose, power, sandwich, spectrum
from fleetwatch.models.rounds import Held

_Split = tuple[float, list[MixtureComponent]]  # the gain in likelihood, and the two halves

_SPARE = 4  # clusters that odd units may take beyond the number asked for
_FEWEST = 5  # a smaller cluster is taken for odd units, not for a kind of unit
_MOST = 16  # clusters that the search proposes, which bounds its time
_PATIENCE = 2  # splits that may fail to help before the search ends
_RESTARTS = 2  # seeded cuts of each cluster, beside those by level, slopes and covariance
# The search only ranks candidates, so its fits are rough. The winner is fitted again in full.
_TRIAL_ROUNDS, _ROUNDS, _TOLERANCE = 6, 40, 1e-3


def find_clusters(units: UnitLeastSquares, count: int | None, seed: int) -> list[MixtureComponent]:
    """`count` clusters, or fewer if the units cannot be told apart. None takes the count with the best ICL.

    Odd units may get small clusters of their own beyond `count`, so that they bend no other.
    """
    random = np.random.default_rng(seed)
    tried: dict[bytes, _Split] = {}
    found = [_refine(units, [first_guess(units)])]
    scores = [_completed_likelihood(units, found[0])]
    while len(found) < (count + _SPARE if count else min(_MOST, len(units) // 3)):
        if len(occupied(units, found[-1].last.found.clusters, count)) == count:
            return found[-1].last.found.clusters
        start = _best_split(units, found[-1].last.found.clusters, random, tried)
        if not start:
            break
        found.append(_refine(units, start))
        scores.append(_completed_likelihood(units, found[-1]))
        if count is None and len(scores) - np.argmax(scores) > _PATIENCE:
            break
    if count:
        scores = [len(occupied(units, each.last.found.clusters, count)) for each in found]
    return found[int(np.argmax(scores))].last.found.clusters


def occupied(
    units: UnitLeastSquares, clusters: list[MixtureComponent], count: int | None
) -> list[MixtureComponent]:
    """The clusters that are more than a few odd units, in the order of their first members."""
    fewest = min(_FEWEST, len(units) // (2 * count)) if count else _FEWEST
    labels, first, sizes = np.unique(chances(units, clusters).argmax(axis=1), True, return_counts=True)
    largest = np.argsort(-sizes, kind="stable")[:count]
    kept = [clusters[labels[k]] for k in np.argsort(first) if sizes[k] >= fewest and k in largest]
    total = sum(cluster.share for cluster in kept)
    return [replace(cluster, share=cluster.share / total) for cluster in kept]


def _refine(
    units: UnitLeastSquares, start: list[MixtureComponent], rounds: int = _ROUNDS
) -> Ascent[Solution]:
    return learn_clusters(Held(units), start, _TOLERANCE, rounds)


def _completed_likelihood(units: UnitLeastSquares, ascent: Ascent[Solution]) -> float:
    """Biernacki's ICL: BIC less the entropy of membership, which counts against cutting one hump in two."""
    clusters = ascent.last.found.clusters
    size, outputs = clusters[0].mean.shape
    free = size * outputs + size * (size + 1) / 2 + outputs * (outputs + 1) / 2 + 2
    entropy = special.entr(chances(units, clusters)).sum()
    return float(ascent.last.objective - entropy - 0.5 * free * len(clusters) * np.log(len(units)))


def _best_split(
    units: UnitLeastSquares,
    clusters: list[MixtureComponent],
    random: np.random.Generator,
    tried: dict[bytes, _Split],
) -> list[MixtureComponent]:
    """The clusters with one of them in two halves, or none when no cluster can be cut.

    `tried` remembers the split of each set of members, as most clusters outlast a round unchanged.
    """
    labels, splits = chances(units, clusters).argmax(axis=1), []
    for k, cluster in enumerate(clusters):
        key = (labels == k).tobytes()
        if key not in tried:
            tried[key] = _split(units.take(labels == k), cluster, random)
        splits.append(tried[key])
    k = int(np.argmax([gain for gain, _ in splits]))
    halves = [replace(half, share=half.share * clusters[k].share) for half in splits[k][1]]
    return [*clusters[:k], *halves, *clusters[k + 1 :]] if halves else []


def _split(members: UnitLeastSquares, cluster: MixtureComponent, random: np.random.Generator) -> _Split:
    best: _Split = (-np.inf, [])
    if len(members) > 1:
        before = _refine(members, [cluster], 1).last.objective
        for side in _cuts(members, cluster, random):
            halves = [first_guess(members.take(half), half.mean()) for half in (side, ~side)]
            trial = _refine(members, halves, _TRIAL_ROUNDS).last
            if trial.objective - before > best[0]:
                best = (trial.objective - before, trial.found.clusters)
    return best


def _cuts(units: UnitLeastSquares, cluster: MixtureComponent, random: np.random.Generator) -> list[Bools]:
    """Distinct ways to part the units in two."""
    count, outputs = len(units), len(cluster.covariance)
    means = posterior_means(units, replace(cluster, spread=first_guess(units).spread + cluster.spread))
    scatter = sandwich(power(cluster.covariance, -0.5), units.residual) + outputs * np.eye(outputs)
    values, vectors = spectrum(scatter / (units.residual_dof + outputs)[:, None, None])
    logs = compose(np.log(np.maximum(values, 1e-12)), vectors)[:, *np.triu_indices(outputs)]
    views = [view - view.mean(axis=0) for view in (means[:, 0], means[:, 1:].reshape(count, -1), logs)]
    views = [view for view in views if view.size and np.abs(view).max() > 1e-6]
    if not views:
        return []
    lines = []
    for view in views:
        left, strengths, _ = np.linalg.svd(view, full_matrices=False)
        lines.append(left[:, strengths > 1e-6 * strengths[0]][:, :10])
    together = np.hstack([view / np.linalg.norm(view) for view in views])
    for _ in range(_RESTARTS):
        first, second = together[random.choice(count, 2, replace=False)]
        lines.append(together @ (first - second)[:, None])
    sides = {side.tobytes(): side for side in map(_cleanest_cut, lines) if not side.all()}
    return list(sides.values())


def _cleanest_cut(lines: Floats) -> Bools:
    """Among centred `lines` (N, L), the two-means cut that explains the largest share of its line."""
    ordered, below = np.sort(lines, axis=0), np.arange(1.0, len(lines))[:, None]
    between = np.cumsum(ordered, axis=0)[:-1] ** 2 / (below * (len(lines) - below))
    place, line = np.unravel_index(np.argmax(between / ((lines**2).sum(axis=0) + 1e-300)), between.shape)
    side = lines[:, line] <= ordered[place, line]
    return np.asarray(side == side[0])
