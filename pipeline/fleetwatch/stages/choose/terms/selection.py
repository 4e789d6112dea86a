"""Choose regression terms as Stijns (2021) does in section 5.1, and keep those that help on unseen rows.

Candidates `x` are (rows, n) and outputs `y` are (rows, m), with no value missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.stages.choose.terms.lasso import cross_validated_lasso
from fleetwatch.stages.choose.terms.validation import Holdout, TimeFolds, indicators, residuals, standardise

Term: TypeAlias = tuple[int, ...]  # the columns that are multiplied: (a,), (a, a) or (a, b)

_CORRELATED = 0.95
_SUBSAMPLES = 20
_LEAST_FITS = 60  # many outputs and modes make up for fewer subsamples of each
_ROWS_PER_TERM = 15
_MOST_PRODUCTS = 210  # every square and product of twenty candidates
_MAJORITY = 0.6
_MOST_SMOOTHED = 6
# Shares of some output's held-out squared error. A lag or a category is the best of many tries, and has no
# vote behind it, so it has to do more.
_TERM_GAIN, _EXTRA_GAIN = 0.01, 0.1


@dataclass(frozen=True)
class Selection:
    terms: list[Term]
    votes: dict[
        Term, float
    ]  # the share of LASSO fits that kept each term, over subsamples, modes and outputs
    groups: list[list[int]]  # highly correlated candidates; the first of each stands for the rest
    left_out: list[Term]  # useful, but beyond the number of terms allowed; the most useful first


def select_terms(
    x: Floats, y: Floats, blocks: TimeFolds, most: int, rng: np.random.Generator, apart: int = 0
) -> Selection:
    """Group the candidates, but for the last `apart` of them, and choose at most `most` terms."""
    x, y = standardise(x), standardise(blocks.centre(y))
    alike = x.shape[1] - apart
    groups = _correlated_groups(blocks.centre(x[:, :alike]), y) + [[a] for a in range(alike, x.shape[1])]
    groups = _best_of_each_group(x, y, blocks, groups, [(group[0],) for group in groups])[0]
    kept = sorted(group[0] for group in groups)
    terms: list[Term] = [(a,) for a in kept]
    terms += _products(x, residuals(x[:, kept], y, blocks), kept, _MOST_PRODUCTS)

    shares = _vote(expand(x, terms), y, blocks, rng)
    # A product comes with its factors, or the fit would depend on where each scale has its zero.
    elected = {term for term, share in zip(terms, shares.max(axis=0), strict=True) if share >= _MAJORITY}
    elected |= {(a,) for term in elected for a in term}
    chosen, left_out = _prune(x, y, blocks, [term for term in terms if term in elected], most)

    better, chosen = _best_of_each_group(x, y, blocks, groups, chosen)
    leader = {old[0]: new[0] for old, new in zip(groups, better, strict=True)}
    votes = {_swap(t, leader): float(share) for t, share in zip(terms, shares.mean(axis=0), strict=True)}
    chosen = _prune(x, y, blocks, chosen, most)[0]
    return Selection(chosen, votes, better, [_swap(term, leader) for term in left_out])


def select_lags(
    x: Floats, y: Floats, blocks: TimeFolds, smoothed: Callable[[int], Floats]
) -> list[tuple[int, int]]:
    """The (candidate, lag) pairs that improve on a rough fit. `smoothed(candidate)` is (rows, lags)."""
    rough = _rough_design(x, y, blocks)
    n, unexplained = rough.shape[1], standardise(residuals(rough, y, blocks))
    promise = []
    for a in range(x.shape[1]):
        news = standardise(residuals(x[:, [a]], smoothed(a), blocks))
        promise.append(np.sum((news.T @ unexplained) ** 2, axis=1).max())
    copies = {int(a): smoothed(int(a)) for a in np.argsort(promise)[::-1][: 4 * _MOST_SMOOTHED]}
    pairs = [(a, lag) for a, columns in copies.items() for lag in range(columns.shape[1])]
    holdout = Holdout(np.hstack([rough, *copies.values()]), y, blocks)

    def best_offer(taken: list[int]) -> tuple[int, Floats]:
        columns = [*range(n), *taken]
        offers = [j for j in range(n, n + len(pairs)) if j not in taken]
        ratios = holdout.adding(columns, offers) / holdout.errors(columns)
        best = int(np.log(ratios).sum(axis=1).argmin())
        return offers[best], ratios[best]

    taken: list[int] = []
    while len(taken) < min(_MOST_SMOOTHED, len(pairs)):
        offer, ratios = best_offer(taken)
        if not _worth_adding(ratios):
            break
        taken.append(offer)
        # An earlier choice may have been a compromise between two lags.
        for _ in taken:
            taken = [*taken[1:], best_offer(taken[1:])[0]]
    return sorted(pairs[j - n] for j in taken)


def select_categories(x: Floats, y: Floats, blocks: TimeFolds, codes: list[Ints]) -> list[int]:
    """Which of the labellings `codes` improve on a rough fit and on each other."""
    x = _rough_design(x, y, blocks)
    dummies = [indicators(labels) for labels in codes]
    holdout = Holdout(np.hstack([x, *dummies]), y, blocks)
    edges = np.cumsum([x.shape[1], *(columns.shape[1] for columns in dummies)])
    offers = {k: list(range(edges[k], edges[k + 1])) for k in range(len(codes))}
    columns, taken = list(range(x.shape[1])), []
    while offers:
        ratios = {k: holdout.errors(columns + more) / holdout.errors(columns) for k, more in offers.items()}
        best = min(ratios, key=lambda k: np.log(ratios[k]).sum())
        if not _worth_adding(ratios[best]):
            break
        columns += offers.pop(best)
        taken.append(best)
    return taken


def expand(x: Floats, terms: list[Term]) -> Floats:
    """(rows, terms). Products are of centred columns: with their factors, they span what plain ones do."""
    mean = x.mean(axis=0)
    design = np.empty((len(x), len(terms)), order="F")
    for j, term in enumerate(terms):
        design[:, j] = np.prod(x[:, list(term)] - mean[list(term)], axis=1)
    return design


def _rough_design(x: Floats, y: Floats, blocks: TimeFolds) -> Floats:
    """Every candidate and the likeliest products, whose share of the error would hide a smaller gain."""
    x = standardise(x)
    return np.hstack([x, expand(x, _products(x, residuals(x, y, blocks), list(range(x.shape[1])), 10))])


def _worth_adding(ratios: Floats) -> bool:
    return bool(ratios.min() < 1 - _EXTRA_GAIN and np.log(ratios).sum() < 0)


def _correlated_groups(x: Floats, y: Floats) -> list[list[int]]:
    """Groups in which every pair is highly correlated, each led by the member closest to the outputs."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if x.shape[1] == 1:
        return [[0]]
    x = standardise(x)
    distance = np.maximum(1 - np.abs(x.T @ x / len(x)), 0.0)[np.triu_indices(x.shape[1], 1)]
    label = fcluster(linkage(distance, "complete"), 1 - _CORRELATED, "distance")
    order = np.argsort(-np.sum((x.T @ y) ** 2, axis=1), kind="stable")
    return sorted((order[label[order] == group].tolist() for group in np.unique(label)), key=min)


def _best_of_each_group(
    x: Floats, y: Floats, blocks: TimeFolds, groups: list[list[int]], terms: list[Term]
) -> tuple[list[list[int]], list[Term]]:
    """Lead each group that `terms` use by the member that fits best in them. Returns both, changed."""
    better = []
    for group in groups:
        if len(group) > 1 and (group[0],) in terms:
            own = [term for term in terms if group[0] in term]
            rest = [term for term in terms if term not in own]
            trials = [expand(x, [_swap(term, {group[0]: new}) for term in own]) for new in group]
            left = residuals(expand(x, rest), np.hstack([*trials, y]), blocks)
            *trials, target = np.split(left, len(own) * np.arange(1, len(group) + 1), axis=1)
            errors = np.array([np.sum(residuals(trial, target, blocks) ** 2, axis=0) for trial in trials])
            best = group[int(np.log(errors + 1e-9).sum(axis=1).argmin())]
            terms = [_swap(term, {group[0]: best}) for term in terms]
            group = [best, *(a for a in group if a != best)]
        better.append(group)
    return better, terms


def _swap(term: Term, columns: dict[int, int]) -> Term:
    return tuple(sorted(columns.get(a, a) for a in term))


def _products(x: Floats, unexplained: Floats, kept: list[int], most: int) -> list[Term]:
    """All squares and products or, of too many, those most correlated with what a linear fit leaves."""
    columns = x[:, kept]
    a, b = np.triu_indices(len(kept))
    # The square of a column with two values is the column over again.
    useful = (a != b) | np.array([len(np.unique(column)) > 2 for column in columns.T])[a]
    a, b = a[useful], b[useful]
    strength = sum((columns.T @ (columns * r[:, None])) ** 2 for r in standardise(unexplained).T)
    strength /= np.maximum((columns**2).T @ columns**2, 1e-9)
    best = np.sort(np.argsort(-strength[a, b], kind="stable")[:most])
    return [(kept[a[j]], kept[b[j]]) for j in best]


def _vote(design: Floats, y: Floats, blocks: TimeFolds, rng: np.random.Generator) -> Floats:
    """(modes × outputs, terms): the share of subsamples in which the LASSO kept each term."""
    modes, shares = list(blocks.modes()), []
    subsamples = min(_SUBSAMPLES, max(5, -(-_LEAST_FITS // (len(modes) * y.shape[1]))))
    for rows in modes:
        part, fold = blocks[rows], blocks.fold[rows]
        terms, outputs = (standardise(part.centre(standardise(v[rows]))) for v in (design, y))
        size = min(max(_ROWS_PER_TERM * design.shape[1], 1000), len(rows) // 2)
        draws = (rng.choice(len(rows), size, replace=False) for _ in range(subsamples))
        shares.append(np.mean([cross_validated_lasso(terms[r], outputs[r], fold[r]) != 0 for r in draws], 0))
    return np.concatenate(shares)


def _prune(
    x: Floats, y: Floats, blocks: TimeFolds, terms: list[Term], most: int
) -> tuple[list[Term], list[Term]]:
    """Drop the least useful term for as long as one is idle or there are too many.

    The LASSO shrinks true terms, and makes up for it with their neighbours. Without the shrinking they are
    idle. Returns the terms, most useful first, and the useful ones that had to go.
    """
    holdout = Holdout(expand(x, terms), y, blocks)
    least = max(_TERM_GAIN, 10 / len(x))  # on few rows, chance alone gains more than the usual share
    kept, left_out = list(range(len(terms))), []
    while kept:
        cost = np.log(holdout.dropping(kept) / holdout.errors(kept))
        factors = {(a,) for j in kept if len(terms[j]) > 1 for a in terms[j]}
        order = np.argsort(cost.sum(axis=1), kind="stable")
        free = [i for i in order if terms[kept[i]] not in factors]
        if idle := [i for i in free if cost[i].max() < least or cost[i].sum() < 0]:
            kept.pop(idle[0])
        elif len(kept) > most:
            left_out.append(terms[kept.pop(free[0])])
        else:
            kept = [kept[i] for i in order[::-1]]
            break
    return sorted((terms[j] for j in kept), key=len), left_out[::-1]
