"""The unit monitor: is a unit unlike the others of its cluster in slopes, level or noise?

Each aspect is tested on its own, jointly over its traits when the peers are many and trait by trait when they
are few. Šidák's rule makes one p-value of the tests. It is reported as −2 log p, a T² on two degrees of
freedom, so that units with different tests share one scale and one limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.models.batched import MAD_TO_DEVIATION, diagonal, trace, transposed
from fleetwatch.models.conditioning import Frame, StoredArrays, find_frame, reduce
from fleetwatch.models.moments import ASPECTS, Blocks, FleetFit, Moments, UnitFit, Verdict
from fleetwatch.models.regression import OwnRegression, regress
from fleetwatch.models.rounds import Subset, draw
from fleetwatch.monitors.peers.spread import FEWEST_PEERS, Spread, Traits, compare, learn_spread, middle

Apply = Callable[[FleetFit, Moments], UnitFit]
Note = Callable[[Arrays, str, Moments, UnitFit], Arrays]  # more to keep of a cluster, by its name and members

_PEERS = 2000  # of each cluster; they fix its spread to under 2%
_MOST_SHARES = 10  # the one sample of the fleet is sized for at most this many clusters
_RARE = 50  # a cluster with fewer units in that sample is worth a pass of its own
_WIDEST = 24  # traits in a joint test
_TWINS = 1e-5  # share of its variance; with closer twins, one unit's own fit is lost in rounding
_SILENT = 1e-8  # the variance given to an output that never moved, as a share of the cluster's


@dataclass
class _Cluster(StoredArrays):
    keys: Ints  # (N,) of the units that were drawn, rising
    marks: Floats  # (N,) tell a drawn unit from other rows under the same name
    lively: Ints  # (l,) the kept outputs whose noise is compared
    log_variance: Floats  # (l,) the median log variance
    log_spread: Floats  # (l,) its variance between units, roughly
    joint: Ints  # (3,) whether each aspect is tested jointly


def fit_peers(blocks: Blocks, inputs: int, fit: FleetFit, apply: Apply, note: Note | None = None) -> Arrays:
    """Learn how the units of each cluster differ, from the 2,000 of them with the lowest keys."""
    count = int(fit.facts.get("clusters", 1))
    peers: Arrays = {"clusters": np.array([count])}
    if not blocks.units:
        return peers
    sample = draw(blocks, _PEERS * min(count, _MOST_SHARES))
    units = apply(fit, sample)
    for cluster in range(count):
        index = np.flatnonzero(units.cluster == cluster)[:_PEERS]
        members, fits = sample.take(index), units.take(index)
        if len(index) < _RARE and len(sample) < blocks.units and count > 1:
            rare = Subset(blocks, _belongs, fit, apply, cluster)
            if rare.units:
                members = draw(rare, _PEERS)
                fits = apply(fit, members)
        if len(members) >= FEWEST_PEERS:
            peers |= _fit_cluster(members, fits, inputs, f"cluster{cluster}")
            peers |= note(peers, f"cluster{cluster}", members, fits) if note else {}
    return peers


def limit_at(rate: float) -> float:
    return float(-2.0 * np.log(rate))


def judge_peers(
    peers: Arrays, moments: Moments, units: UnitFit, rate: float, *, forgive_quiet: bool = False
) -> Verdict:
    """Compare each unit with its cluster. It need not have been among those that `peers` was learned from."""
    count = len(moments)
    verdict = Verdict(
        t2=np.full(count, np.nan),
        limit=np.full(count, limit_at(rate)),
        aspect=np.zeros(count, dtype=np.int64),
        output=np.zeros(count, dtype=np.int64),
        size=np.full(count, np.nan),
        remark=np.zeros(count, bool),
    )
    for cluster in np.unique(units.cluster):
        if f"cluster{cluster}_keys" in peers:
            chosen = np.flatnonzero(units.cluster == cluster)
            index = slice(None) if len(chosen) == count else chosen
            found = _judge_cluster(
                peers, f"cluster{cluster}", moments.take(index), units.take(index), forgive_quiet
            )
            verdict.t2[index], verdict.aspect[index], verdict.output[index], verdict.size[index] = found
    return verdict


def _belongs(moments: Moments, fit: FleetFit, apply: Apply, cluster: int) -> Bools:
    return np.asarray(apply(fit, moments).cluster == cluster)


def _fit_cluster(moments: Moments, units: UnitFit, inputs: int, name: str) -> Arrays:
    frame = find_frame(moments, inputs, least_share=_TWINS)
    if not frame.noisy:
        return {}
    reduced = reduce(moments, frame)
    own = regress(reduced, frame.inputs)
    told = (own.residual_dof >= 2)[None]
    # An output that stands still in many units is coarsely rounded, and whether it moves is chance.
    silent = (diagonal(own.residual) <= _SILENT * own.residual_dof[:, None])[told[0]].sum(axis=0)
    lively = np.flatnonzero(silent <= max(2, 0.05 * told.sum()))
    logs, sampling = _log_variances(own, lively)
    centre = middle(logs[None], told)[0, 0]
    total = (MAD_TO_DEVIATION * middle(np.abs(logs - centre)[None], told)[0, 0]) ** 2
    spread = np.maximum(total - middle(sampling[None, :, None], told)[0, 0], 0.0)
    sizes = np.array([frame.inputs, frame.outputs, len(lively)])
    informed = np.array([np.sum(own.rank == frame.inputs), len(own), told.sum()])
    joint = (sizes <= _WIDEST) & (informed >= 5 * sizes + 10)
    cluster = _Cluster(moments.key, _marks(moments), lively, centre, spread, joint.astype(np.int64))
    arrays = cluster.store(name) | frame.store(f"{name}_frame")
    for aspect, traits in _traits(reduced, own, units, frame, cluster).items():
        arrays |= learn_spread(traits).store(f"{name}_{aspect}")
    return arrays


def _judge_cluster(
    peers: Arrays, name: str, moments: Moments, units: UnitFit, forgive_quiet: bool
) -> tuple[Floats, Ints, Ints, Floats]:
    frame, cluster = Frame.restore(peers, f"{name}_frame"), _Cluster.restore(peers, name)
    reduced = reduce(moments, frame)
    own = regress(reduced, frame.inputs)
    place = np.searchsorted(cluster.keys, moments.key).clip(max=len(cluster.keys) - 1)
    drawn = (cluster.keys[place] == moments.key) & np.isclose(cluster.marks[place], _marks(moments), 1e-9, 0)
    each = np.arange(len(moments))
    log_p, size = np.full((2, len(ASPECTS), len(moments)), np.nan)
    output = np.zeros(log_p.shape, dtype=np.int64)
    for aspect, traits in _traits(reduced, own, units, frame, cluster).items():
        spread, row = Spread.restore(peers, f"{name}_{aspect}"), ASPECTS.index(aspect)
        inside = spread.peers[:, place] & drawn
        if forgive_quiet and aspect == "noise":  # as if it were as noisy as the rest, where it is less so
            traits = replace(traits, values=np.maximum(traits.values, spread.centre[:, None]))
            inside = np.zeros_like(inside)
        tests, distance = compare(traits, spread, inside)
        log_p[row], worst = _smallest(tests)
        width = distance.shape[2]
        trait = worst * width + np.abs(distance[worst, each]).argmax(axis=1)
        output[row] = trait // frame.inputs if aspect == "slopes" else trait
        if aspect == "level":
            away = traits.values[worst, each, trait % width] - spread.centre.ravel()[trait]
            size[row] = away / frame.scales[trait]
        elif aspect == "noise":
            logs = _log_variances(own, cluster.lively)[0] - cluster.log_variance
            output[row], size[row] = cluster.lively[trait], np.exp(0.5 * logs[each, trait])
    overall, worst = _smallest(log_p)
    return -2.0 * overall, worst, frame.kept_outputs[output[worst, each]], size[worst, each]


def _smallest(log_p: Floats) -> tuple[Floats, Ints]:
    """The log p-value (N,) of the smallest of the tests (C, N) that were made, and which one it is."""
    made = ~np.isnan(log_p)
    filled = np.where(made, log_p, np.inf)
    least, tests = filled.min(axis=0).clip(max=-1e-15), np.maximum(made.sum(axis=0), 1)
    exact = np.log(-np.expm1(tests * np.log1p(-np.exp(np.maximum(least, -50.0)))))
    result = np.where(least < -50.0, least + np.log(tests), exact)
    return np.where(made.any(axis=0), result, np.nan), filled.argmin(axis=0)


def _marks(moments: Moments) -> Floats:
    return np.asarray(moments.count + trace(moments.scatter) + np.abs(moments.mean).sum(axis=1))


def _traits(
    reduced: Moments, own: OwnRegression, units: UnitFit, frame: Frame, cluster: _Cluster
) -> dict[str, Traits]:
    scales, kept = frame.scales, frame.kept_outputs
    noise = units.covariance[:, kept[:, None], kept] * np.outer(scales, scales)
    modelled = np.isfinite(trace(noise)) & (reduced.count > 0)
    noise = np.where(modelled[:, None, None], noise, np.eye(len(kept)))
    dof = np.where(modelled, np.maximum(units.dof, 1.0), 1.0)
    found = {"level": _levels(reduced, units, frame, noise, modelled, dof)}
    if len(cluster.lively):
        found["noise"] = _noises(own, cluster, noise[:, cluster.lively[:, None], cluster.lively], modelled)
    measured = {name: np.broadcast_to(t.measured[..., None] > 0, t.values.shape) for name, t in found.items()}
    if frame.inputs:
        variance = diagonal(noise).T[:, :, None, None] * own.variance
        rank = np.broadcast_to(own.rank * modelled, variance.shape[:2])
        found["slopes"] = Traits(own.slopes.transpose(2, 0, 1), variance, rank, dof)
        known = trace(reduced.scatter[:, : frame.inputs, : frame.inputs]) / frame.inputs + 1.0
        varied = (diagonal(own.variance) * known[:, None] < 1e6) & modelled[:, None]
        measured["slopes"] = np.broadcast_to(varied, variance.shape[:3])
    return {
        name: traits if cluster.joint[ASPECTS.index(name)] else traits.singly(measured[name])
        for name, traits in found.items()
    }


def _levels(
    reduced: Moments, units: UnitFit, frame: Frame, noise: Floats, modelled: Bools, dof: Floats
) -> Traits:
    """Each unit's outputs at the cluster's mean inputs, so that a harder duty is not an odd level."""
    kept, inputs = frame.kept_outputs, frame.pooled.shape[1]
    white = frame.forward[: frame.inputs, frame.kept_inputs]
    away = np.zeros((len(reduced), inputs))
    away[:, frame.kept_inputs] = reduced.mean[:, : frame.inputs] @ np.linalg.inv(white).T
    carried = np.einsum("imn,in->im", units.slopes[:, kept] - frame.pooled[kept], away) * frame.scales
    slope_error = np.einsum("ikn,in->ik", units.slope_factor, away)
    leverage = 1.0 / np.maximum(reduced.count, 1.0) + np.einsum("ik,ik->i", slope_error, slope_error)
    values = reduced.mean[:, frame.inputs :] - carried
    known = modelled & np.isfinite(leverage) & np.isfinite(values).all(axis=1)
    variance = np.where(known, leverage, 1.0)[:, None, None] * noise
    return Traits(
        np.where(known[:, None], values, 0.0)[None],
        variance[None],
        np.where(known, len(kept), 0.0)[None],
        dof,
    )


def _log_variances(own: OwnRegression, outputs: Ints) -> tuple[Floats, Floats]:
    """Unbiased logs of the residual variances of `outputs` (N, l), and their sampling variance (N,)."""
    dof = np.maximum(own.residual_dof, 1.0)
    bias = special.digamma(dof / 2) - np.log(dof / 2)
    logs = np.log(np.maximum(diagonal(own.residual)[:, outputs] / dof[:, None], _SILENT)) - bias[:, None]
    return logs, 2.0 / dof * np.exp(-2.0 * bias / 3.0)


def _noises(own: OwnRegression, cluster: _Cluster, noise: Floats, modelled: Bools) -> Traits:
    """Variances under the power that makes them normal: the cube root for χ², less as units differ more."""
    logs, sampling = _log_variances(own, cluster.lively)
    total = sampling[:, None] + cluster.log_spread
    exponent = (sampling[:, None] ** 2 + 0.5 * cluster.log_spread**2) / (3.0 * total**2)
    values = np.expm1(exponent * (logs - cluster.log_variance)) / exponent - 0.5 * exponent * total
    shares = noise / diagonal(noise)[:, :, None]
    variance = sampling[:, None, None] * shares * transposed(shares)
    measured = np.where(modelled & (own.residual_dof >= 2), logs.shape[1], 0.0)
    return Traits(values[None], variance[None], measured[None], np.full(len(own), np.inf))
