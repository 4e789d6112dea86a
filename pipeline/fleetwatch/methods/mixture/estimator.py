"""The mixture estimator: units borrow from the cluster they probably belong to, or from their known group."""

from dataclasses import replace
from functools import partial

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.methods.mixture.clustering import find_clusters, occupied
from fleetwatch.methods.mixture.hierarchy import (
    MixtureComponent,
    Solution,
    chances,
    estimates,
    first_guess,
    learn_clusters,
    predictive,
)
from fleetwatch.methods.mixture.paper_em import Rounds, replay, run_paper_em
from fleetwatch.models.ascent import Ascent, combined_trace
from fleetwatch.models.conditioning import Frame, embed, find_frame, plain_fit
from fleetwatch.models.grouping import by_chance, known_group, split
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit
from fleetwatch.models.rounds import Held, Streamed, draw, suffices

_SEARCHED = 2000  # units among which clusters are looked for
_TOLERANCE = 1e-5  # of the ascent; far under what the data can tell apart
_ROUNDS = 300  # at most; a fit that needs more is reported as not converged


def fit_mixture(
    blocks: Blocks,
    inputs: int,
    *,
    clusters: int | None = None,
    groups: int = 0,
    paper_em: bool = False,
    seed: int = 0,
) -> FleetFit:
    """Learn `clusters` clusters, as many as the data support when None, or else the known `groups`."""
    sample = draw(blocks)
    frame = find_frame(sample, inputs)
    fit = FleetFit(frame.store("frame"), facts=frame.facts() | {"clusters": groups or 1})
    fit.arrays["groups"] = np.array(groups)
    if not frame.noisy:
        return fit
    if groups:
        found, ascents = _fit_groups(blocks, sample, frame, groups)
    else:
        units = estimates(sample, frame)
        start = find_clusters(units.take(slice(max(_SEARCHED, 50 * (clusters or 0)))), clusters, seed)
        ascents = [_learn(blocks, sample, frame, start)]
        found = occupied(units, ascents[0].last.found.widened, clusters)
        if not found:
            ascents = [_learn(blocks, sample, frame, [first_guess(units)])]
            found = ascents[0].last.found.widened
    fit.trace = combined_trace([ascent.trace for ascent in ascents])
    fit.converged = all(ascent.converged for ascent in ascents)
    fit.arrays |= _store(found)
    fit.facts |= {"clusters": len(found), "cluster_shares": [float(cluster.share) for cluster in found]}
    if paper_em:
        rounds, fit.trace = run_paper_em(sample, frame, found, groups > 0)
        fit.arrays |= rounds.store("paper")
        fit.converged = abs(fit.trace[-1] - fit.trace[-2]) < 1e-3 * len(sample)
    fit.rounds = len(fit.trace)
    return fit


def apply_mixture(fit: FleetFit, moments: Moments) -> UnitFit:
    """Each unit's predictive. A unit whose known group was not in the fit is placed by its rows."""
    frame = Frame.restore(fit.arrays, "frame")
    if not frame.noisy:
        return embed(plain_fit(moments, frame), moments, frame)
    if "paper_share" in fit.arrays:
        rounds = Rounds.restore(fit.arrays, "paper")
        return embed(replay(moments, frame, rounds, bool(fit.arrays["groups"])), moments, frame)
    return by_chance(membership(moments, fit.arrays), moments, partial(_under, frame, _restore(fit.arrays)))


def membership(moments: Moments, arrays: Arrays) -> Floats:
    """(N, K) the probability that each unit belongs to each cluster of a mixture's `arrays`."""
    frame, clusters = Frame.restore(arrays, "frame"), _restore(arrays)
    known = (moments.group >= 0) & (moments.group < arrays["groups"])
    result: Floats = (known[:, None] & (moments.group[:, None] == np.arange(len(clusters)))).astype(float)
    if not known.all():
        result[~known] = chances(estimates(moments.take(~known), frame), clusters)
    return result


def likeliest(moments: Moments, arrays: Arrays) -> Ints:
    return np.asarray(membership(moments, arrays).argmax(axis=1))


def _under(frame: Frame, clusters: list[MixtureComponent], cluster: int, moments: Moments) -> UnitFit:
    return embed(predictive(moments, frame, clusters[cluster]), moments, frame)


def _learn(blocks: Blocks, sample: Moments, frame: Frame, start: list[MixtureComponent]) -> Ascent[Solution]:
    ascent = learn_clusters(Held(estimates(sample, frame)), start, _TOLERANCE, _ROUNDS)
    if suffices(sample, blocks):
        return ascent
    return learn_clusters(
        Streamed(blocks).derive(estimates, frame), ascent.last.found.clusters, _TOLERANCE, _ROUNDS
    )


def _fit_groups(
    blocks: Blocks, sample: Moments, frame: Frame, groups: int
) -> tuple[list[MixtureComponent], list[Ascent[Solution]]]:
    """A group with too few rows to learn a cluster from stands in the whole fleet's."""
    found: list[MixtureComponent] = []
    ascents, whole = [], None
    for members in split(blocks, sample, groups, known_group):
        drawn = draw(members) if members.units else None
        if drawn is not None and drawn.dof.sum() > frame.inputs:
            ascent = _learn(members, drawn, frame, [first_guess(estimates(drawn, frame))])
            ascents.append(ascent)
        elif whole is None:
            ascent = whole = _learn(blocks, sample, frame, [first_guess(estimates(sample, frame))])
            ascents.append(whole)
        else:
            ascent = whole
        share = max(float(np.mean(sample.group == len(found))), 1e-12)
        found.append(replace(ascent.last.found.widened[0], share=share))
    return found, ascents


def _store(clusters: list[MixtureComponent]) -> Arrays:
    parts = [cluster.store("clusters") for cluster in clusters]
    return {name: np.array([part[name] for part in parts]) for name in parts[0]}


def _restore(arrays: Arrays) -> list[MixtureComponent]:
    stacked = {name: values for name, values in arrays.items() if name.startswith("clusters_")}
    count = len(stacked["clusters_share"])
    return [
        MixtureComponent.restore({name: v[k] for name, v in stacked.items()}, "clusters")
        for k in range(count)
    ]
