"""The bank's limits, from folds of the baseline that the fit did not see.

Each fold is scored as a unit of its own, by the model fitted to the rest of its unit. The scores are in units
of each unit's noise, so they are pooled over the fleet, and a short unit borrows its limits from the others.
A channel whose scores look like those of independent normal noise keeps theory's change limit.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Array, Bools, Floats
from fleetwatch.core.options.settings import Settings
from fleetwatch.methods.base import Unseen
from fleetwatch.methods.fleet.stored import ModeLimits
from fleetwatch.models.batched import MAD_TO_DEVIATION, correlation_of
from fleetwatch.monitors.bank.bank import UNLIMITED, Bank, Setup, noise_variance
from fleetwatch.monitors.bank.layout import (
    BLOCKS_A_BASELINE,
    FIRST_LONG,
    LENGTHS,
    OCTET,
    ROW,
    SHORT,
    Limits,
    Results,
    channel_count,
)
from fleetwatch.monitors.bank.maxima import least_usual, margins
from fleetwatch.monitors.limits import SEVERE, t2_limit
from fleetwatch.monitors.series import Series

_NEXT_SHARE = 0.25  # of the asked rate that each length leaves to the longer ones, whose flags last longer
FEWEST_FLAGS = 10  # independent ones past a quantile, for it to be read off the data
_FEWEST = 4  # averages a length apart, for the folds to show anything of that length
_UNSEEN = 1.25  # in variance: what wanders strays further after a baseline than any fold does within it
_CHANCE, _SLACK = 3.5, 0.15  # an estimate may differ from theory by so many standard errors, and this share
_LITTLE_MEMORY = _SLACK / 2  # an autocorrelation adds about twice itself to an average's variance
_ODD_FOLD = 4.0  # robust deviations of the log of a fold's mean T², and at least twice the others'
# Quantiles of the fleet's block maxima, for `Limits.typical` and `Limits.high`. The second is kept at
# least so many times the first, since a unit's own estimate varies by chance.
_USUAL_QUANTILES, _LEAST_RESTLESS = (0.75, 0.95), 1.5
_NOISE_VARIANCE = 0.5  # of the noise channel; for the absolute value of normal noise it is 1 − 2/π
_INDEPENDENT = 1.5  # times theory's variance, up to which a short average counts as one of independent noise


class Calibrated(NamedTuple):
    limits: ModeLimits
    record: dict[str, Any]  # JSON for people
    folds: Unseen  # those that were used


class _Scored(NamedTuple):
    bank: Bank
    results: Results


class _Limit(NamedTuple):
    """The change limits of C channels, and what their scores showed, as (C,) arrays."""

    change: Floats
    variance: Floats  # of the scores' roots; 1 for independent noise
    by_chance: Bools  # whether that is over 1 by no more than sampling error, and by little
    like_theory: Bools
    supported: Floats  # the lowest rate that the folds can show


def score_folds(folds: Unseen, rate: float, gain: float, *, standard: bool = False) -> _Scored:
    unlimited = np.full((len(LENGTHS), channel_count(folds.fit.level.shape[1])), UNLIMITED)
    rows = 1 / folds.fit.level_variance + np.diff(folds.series.starts)
    setup = Setup(
        [folds.fit],
        [Limits(unlimited, unlimited, unlimited, np.ones_like(unlimited))],
        rate,
        [gain],
        rows[:, None],
    )
    bank = Bank(setup, folds.series.time.dtype.name, None)
    return _Scored(bank, bank.step(folds.series, np.ones(len(folds.series)), standard=standard, sample=True))


def calibrate(folds: Unseen, settings: Settings) -> Calibrated:
    rate, kappa = settings.false_alarm_rate, settings.kappa
    gain = 0.0 if kappa is None else float(2 / (1 + np.sqrt(1 + 4 * kappa)))
    folds = _only(folds, np.isfinite(folds.fit.covariance).all(axis=(1, 2)) & (folds.fit.dof > 0))
    rows, scored = len(folds.series), score_folds(folds, rate, gain)
    sound, correlations = _sound_folds(folds, scored.results), _autocorrelation(folds, scored)
    # The exponential average that best predicts a first-order autoregression (Cox, 1961).
    typical = float(np.median(correlations))
    best = (3 * typical - 1) / (2 * typical) if kappa is None and typical > 1 / 3 else gain
    if best != gain or not sound.all():
        del scored
        folds, gain = _only(folds, sound), best
        scored = score_folds(folds, rate, gain)
    limits, variance, record = _limits(folds, scored, rate)
    record |= {"held_out_rows": len(folds.series), "rows_set_aside": rows - len(folds.series)}
    record |= {"autocorrelation": correlations.tolist(), "kappa": (1 - gain) / gain**2 if gain else "inf"}
    fit, (deviation, spread) = folds.fit, np.zeros((2, len(variance)))
    if len(fit):
        deviation = np.median(scored.bank.model.deviation, axis=0)
        levels = fit.level - np.einsum("umn,un->um", fit.slopes, fit.centre - fit.centre.mean(axis=0))
        spread = np.ma.masked_invalid(levels).std(axis=0).filled(0.0) * (variance > _INDEPENDENT)
    usual_rows = float(np.median(1 / fit.level_variance)) if settings.bounded and len(fit) else 1.0
    found = ModeLimits(limits, gain, float(np.median(variance)), usual_rows, deviation, spread)
    return Calibrated(found, record, folds)


def _only(folds: Unseen, keep: Bools) -> Unseen:
    if keep.all():
        return folds
    lengths, s = np.diff(folds.series.starts), folds.series
    rows, starts = np.repeat(keep, lengths), np.append(0, np.cumsum(lengths[keep]))
    time, z, mode, marks = (values.compress(rows, axis=-1) for values in (s.time, s.z, s.mode, s.marks))
    series = Series(np.arange(keep.sum()), starts, time, z, mode, marks, s.status[rows], s.digest[rows])
    return replace(folds, series=series, fit=folds.fit.take(keep))


def _sound_folds(folds: Unseen, results: Results) -> Bools:
    """Those whose mean T² is not far above the others'."""
    starts = folds.series.starts
    if len(starts) <= 2 * _FEWEST:
        return np.ones(len(starts) - 1, bool)
    means = np.add.reduceat(np.nan_to_num(results.t2[SHORT]).astype(float), starts[:-1]) / np.diff(starts)
    away = np.log(means + 1e-12)
    away -= np.median(away)
    return np.asarray(away <= max(_ODD_FOLD * MAD_TO_DEVIATION * np.median(np.abs(away)), np.log(2.0)))


def _autocorrelation(folds: Unseen, scored: _Scored) -> Floats:
    """(m,) of each signal's residual, from one row to the next."""
    deviation = np.repeat(scored.bank.model.deviation.T, np.diff(folds.series.starts), axis=1)
    return _lagged_correlation((scored.results.residual / deviation).T, 1)


def _lagged_correlation(values: Array, lag: int) -> Floats:
    """(C,) for `values` (N, C) about zero."""
    pairs = np.isfinite(values[lag:] + values[:-lag])
    later, earlier = np.where(pairs, values[lag:], 0.0), np.where(pairs, values[:-lag], 0.0)
    squares = (later**2 + earlier**2).sum(axis=0) / 2
    return np.asarray((later * earlier).sum(axis=0) / np.maximum(squares, 1e-300))


def _limits(folds: Unseen, scored: _Scored, rate: float) -> tuple[Limits, Floats, dict[str, Any]]:
    """The limits; (m,) the variance of each signal's short average over theory's; and a record of both."""
    m, results = folds.fit.level.shape[1], scored.results
    shape, joint, rank = results.sample.shape[1:], 2 * m, _mean(folds.fit.rank, m)
    change, variance, record = np.full(shape, UNLIMITED), np.ones(shape), dict[str, Any]()
    correlation = correlation_of(folds.fit.covariance).mean(axis=0) if len(folds.fit) else np.eye(m)
    like_theory, shown = np.ones(shape[1], bool), []
    # Few folds hold few independent averages, but enough rows to show that a signal has a memory.
    memoryless = _autocorrelation(folds, scored) < _LITTLE_MEMORY + _CHANCE / np.sqrt(
        max(len(folds.series), 1)
    )
    for place, length in enumerate(LENGTHS):
        roots = results.sample[:, place].astype(float)
        enough = np.isfinite(roots).sum(axis=0) * OCTET >= _FEWEST * length
        if place > FIRST_LONG and not enough.any():
            change, variance = change[:place], variance[:place]
            break
        share = SEVERE if place == ROW else (1 - _NEXT_SHARE) * _NEXT_SHARE ** (place - SHORT)
        rare = np.full(shape[1], rate * share / _distinct_channels(correlation, rate * share / m))
        rare[joint + 1 :] = rate * SEVERE / m
        found = _change_limits(roots**2, _independent(roots, length), rare, 1.0, like_theory)
        scale = np.where(found.by_chance, 1.0, np.maximum(found.variance, 1.0))
        theory = scale * folds.tail_factors[min(place, SHORT)] * t2_limit(rare, 1, np.inf)
        change[place] = np.where(found.like_theory, theory, np.maximum(found.change, theory))
        variance[place] = np.maximum(
            found.variance, np.where(np.arange(shape[1]) > joint, _NOISE_VARIANCE, 1.0)
        )
        if place > SHORT:  # a signal that few folds show to wander less than the others may do so by chance
            unsure = found.supported[:m] > 1 / 2
            variance[place, :m] = np.maximum(variance[place, :m], unsure * np.median(variance[place, :m]))
        if place == ROW:
            like_theory[:joint] = np.tile(memoryless, 2)
        else:
            like_theory[:joint] = found.like_theory[:joint]
            shown += [length] * bool(enough.any())
        if place > SHORT:  # without enough folds, a longer average is taken to remove no more of the noise
            level = _mean(folds.fit.level_variance[np.isfinite(folds.fit.level_variance)], 1.0)
            wider = (noise_variance(LENGTHS[place - 1]) + level) / (noise_variance(length) + level)
            for values in (change, variance):
                values[place] = np.where(
                    enough, values[place], wider * np.tile(values[place - 1, :m], 4)[: shape[1]]
                )
    record["slow"] = {"limit": _source(like_theory[:joint].all()), "supported_rate": None, "lengths": shown}
    floor = variance * least_usual(rate, 1)
    for place, name in ((ROW, "residual"), (SHORT, "shift")):
        t2 = (results.t2[place] * (UNLIMITED / results.limit[place].astype(float)))[:, None]
        independent = _independent(results.sample[:, place, :m].astype(float), LENGTHS[place]).mean(
            keepdims=True
        )
        found = _change_limits(t2, independent, np.array([rate]), rank, np.ones(1, bool))
        theory = t2_limit(rate, rank, np.inf)
        change[place, joint] = folds.tail_factors[place] * theory if found.like_theory[0] else found.change[0]
        floor[place, joint] = change[place, joint] / theory * least_usual(rate, rank)
        record[name] = {
            "limit": _source(found.like_theory[0]),
            "supported_rate": float(found.supported[0]),
            "flagged_by_theory": _mean(t2[np.isfinite(t2)] > theory, 0.0),
        }
    typical, high = _usual_maxima(scored.bank, len(change))
    typical = np.maximum(typical, floor)
    margin = margins(variance[SHORT, :joint] <= _INDEPENDENT, len(change))
    return (
        Limits(change, typical, np.maximum(high, _LEAST_RESTLESS * typical), margin),
        variance[SHORT, :m],
        record,
    )


def _source(like_theory: np.bool_) -> str:
    return "theory" if like_theory else "data"


def _mean(values: Array, otherwise: float) -> float:
    return float(values.mean()) if len(values) else otherwise


def _independent(roots: Floats, length: int) -> Floats:
    """(C,) the effective sample size of these averages of one length, which are an octet apart."""
    lag = max(length // OCTET, 1)
    alike = np.minimum(_lagged_correlation(roots, lag) ** 2, 0.8)
    return np.asarray(np.isfinite(roots).sum(axis=0) * OCTET / length * (1 - alike) / (1 + alike))


def _change_limits(scores: Floats, independent: Floats, rate: Floats, rank: float, so_far: Bools) -> _Limit:
    """For `scores` (N, C) that would be χ² on `rank` degrees, if the channel has been like theory `so_far`.

    Where the folds are too few to show the asked rate, the limit is at least that of an F distribution with
    the scores' mean and variance.
    """
    count = np.isfinite(scores).sum(axis=0).clip(1)
    scores, independent = np.nan_to_num(scores), np.maximum(independent, _FEWEST)
    mean = np.maximum(scores.sum(axis=0) / count, 1e-12)
    freedom = np.clip(2 * mean**2 / np.maximum((scores**2).sum(axis=0) / count - mean**2, 1e-300), 1, rank)
    above = np.minimum((rate * count).astype(np.int64), max(len(scores) - 1, 0))
    quantile = np.array(
        [-np.partition(-own, k)[k] if len(own) else 0.0 for own, k in zip(scores.T, above, strict=True)]
    )
    fitted = mean / freedom * t2_limit(rate, freedom, independent * freedom)
    supported = FEWEST_FLAGS / independent
    change = np.where(rate >= supported, quantile, _UNSEEN * np.maximum(fitted, quantile))

    error = _CHANCE * np.sqrt(2 / (independent * rank))
    off = np.log(mean / rank)
    alike = (off < _SLACK + error) & (off > -np.log(2.0) - error)
    asked = np.maximum(rate, 0.01 / count)  # so that even the largest score is compared
    flagged = (scores > t2_limit(asked, rank, np.inf)).sum(axis=0) / count
    alike &= flagged <= (1 + _SLACK) * asked + _CHANCE * np.sqrt(asked / independent)
    return _Limit(
        change, mean / rank, off < np.minimum(error, _SLACK), so_far & (alike | (count < _FEWEST)), supported
    )


def _distinct_channels(correlation: Floats, rare: float) -> float:
    """How many independent channels would be flagged as often as the signals alone and given the others.

    This is Hunter's bound: each counts for the chance that it is flagged while the one most like it is not.
    """
    precision = np.linalg.inv(correlation)
    channels = np.vstack([np.eye(len(precision)), precision / np.sqrt(np.diag(precision))[:, None]])
    alike = np.abs(np.tril(channels @ correlation @ channels.T, -1)).max(axis=1).clip(max=1.0)
    far = np.sqrt(t2_limit(rare, 1, np.inf))
    return float(special.erf(far * np.sqrt((1 - alike) / (1 + alike) / 2)).sum())


def _usual_maxima(bank: Bank, lengths: int) -> Floats:
    """(2, L, C) the `_USUAL_QUANTILES` of all the folds' block maxima."""
    memory, model = bank.memory, bank.model
    lane = memory.lane[:, 0]
    kept = np.arange(BLOCKS_A_BASELINE) < lane["maxima_kept"][:, None]
    partial = (lane["maxima_kept"] == 0) | (2 * lane["octets"] >= model.block)
    maxima = np.concatenate([memory.maxima[:, 0, :BLOCKS_A_BASELINE][kept], memory.peak[partial, 0]])[
        :, :lengths
    ]
    return np.quantile(maxima, _USUAL_QUANTILES, axis=0) if len(maxima) else np.zeros((2, *maxima.shape[1:]))
