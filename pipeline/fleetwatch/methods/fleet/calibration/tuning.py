"""The residual and shift monitors' limits: theory's where the held-out stretches agree, else the data's."""

from dataclasses import replace
from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.methods.fleet.calibration.shape import find_shape
from fleetwatch.methods.fleet.calibration.stretches import FEWEST_RUNS, FLAGS_A_RUN, Stretches, Trial
from fleetwatch.monitors.level.watcher import Tuning
from fleetwatch.monitors.limits import SEVERE
from fleetwatch.monitors.series import SHIFT_GAIN, Scores

RESIDUAL, SHIFT = range(2)  # their places in `Tuning` and `Scores`

_FEWEST_ROWS = 50
_FEWEST_TO_COMPARE = 8  # stretches, for any to be found unsound
_UNSOUND = 4.0  # robust deviations of the log of a stretch's mean T², and at least twice the others'
_BODY = 0.2  # the share at which the body of T² is compared with theory
_HIGHEST_ANCHOR = 0.05
_SLACK, _CHANCE = 0.25, 3.0  # a share may differ from theory's by so much of it, and so many deviations
_GAINS = (0.1, 0.25, 0.5, 0.75, 0.95)
_ROWS_FOR_GAIN = 1 << 15
_CLEAR_GAIN = 0.02  # the fall in the log of the error for which a filter is worth having
_SILENT = 0.01  # of its noise, under which an output is constant or a twin and has no say
_MOST_PERSISTENCE = 4.0
_FOLDS = 4
_LEAST_FACTOR = 0.05
_PAST_THE_WORST = 4.0  # to raise an alarm alone, a row must be twice as far out as any that was held out
_SURER = 1.1  # makes a lone healthy row three times rarer as an alarm, as large fleets have millions
_FURTHER_OUT = 1.5  # the power of a panel's tail factor at the limit for a severe row
_LEAST_GROWTH = 0.3  # in the same measure as the next, for the smallest samples
_STEEPEST = 0.5  # decades of the limit for a decade of the rate, as under Student's t on 4 degrees
_SETTLED = SHIFT_GAIN / (2 - SHIFT_GAIN)  # the variance of the shift monitor's average of unit noise


class MonitorRecord(TypedDict):
    limit: Literal["theory", "data"]
    supported_rate: float | None  # the lowest that the sample can vouch for
    flagged_by_theory: NotRequired[float]
    lengths: NotRequired[list[int]]  # of the slow monitor's averages, in rows


class Record(TypedDict):
    """JSON that tells people how one mode's limits were found."""

    residual: MonitorRecord
    shift: MonitorRecord
    slow: NotRequired[MonitorRecord]
    rows_set_aside: NotRequired[int]
    autocorrelation: NotRequired[list[float]]
    held_out_rows: int
    kappa: float | str


class Tuned(NamedTuple):
    tuning: Tuning
    record: Record
    sound: Stretches


def tune(held: Stretches, rate: float, kappa: float | None) -> Tuned:
    """`kappa` is the stiffness of the residual monitor's filter, or None to choose it."""
    gain = 0.0 if kappa is None else float(2 / (1 + np.sqrt(1 + 4 * kappa)))
    tuning = replace(Tuning.theory(held.fit.level.shape[1]), gain=gain)
    held = held.only(np.isfinite(held.fit.covariance).all(axis=(1, 2)) & (held.fit.dof > 0))
    rows, theory = len(held.series), MonitorRecord(limit="theory", supported_rate=None)
    record = Record(residual=theory.copy(), shift=theory.copy(), held_out_rows=rows, kappa="inf")
    if rows >= _FEWEST_ROWS:
        t2, record["autocorrelation"] = _under_theory(held, tuning)
        if not (sound := _sound_stretches(held, t2[SHIFT])).all():
            held = held.only(sound)
            t2, record["autocorrelation"] = _under_theory(held, tuning)
        record["held_out_rows"], record["rows_set_aside"] = len(held.series), rows - len(held.series)
        tuning = _depart(held, tuning, t2, rate, kappa is None, [record["residual"], record["shift"]])
    by_theory = np.array([record["residual"]["limit"], record["shift"]["limit"]]) == "theory"
    tuning.factor[by_theory] = held.tail_factors[by_theory]
    tuning.severe[by_theory] = _SURER * tuning.factor[by_theory] ** _FURTHER_OUT
    if tuning.gain:
        record["kappa"] = (1 - tuning.gain) / tuning.gain**2
    return Tuned(tuning, record, held)


def _under_theory(held: Stretches, tuning: Tuning) -> tuple[Floats, list[float]]:
    """T² (2, R), and each output's autocorrelation. Whole scores are large, so few are held at once."""
    scores = held.score(tuning).scores
    return scores.t2, _autocorrelation(scores.residual / held.noise())


def _depart(
    held: Stretches,
    tuning: Tuning,
    by_theory: Floats,
    rate: float,
    choose_gain: bool,
    told: list[MonitorRecord],
) -> Tuning:
    """Change what the T² `by_theory` show to be wrong."""
    agrees, anchors = [], []
    for t2, run, record in zip(by_theory, FLAGS_A_RUN, told, strict=True):
        record["supported_rate"] = supported = FEWEST_RUNS * run / len(t2)
        record["flagged_by_theory"] = float(np.mean(held.over_theory(t2, rate) > 1))
        anchors.append(min(_HIGHEST_ANCHOR, supported))
        agrees.append(_agrees_with_theory(held, t2, max(rate, anchors[-1]), run))
    if not agrees[SHIFT]:
        tuning = _with_persistence(held, tuning)
        if choose_gain and (gain := _best_gain(held, tuning)):
            tuning, agrees[RESIDUAL] = replace(tuning, gain=gain), False
    departing = [i for i in (RESIDUAL, SHIFT) if not agrees[i]]
    if not departing:
        return tuning
    if tuning.gain:
        tuning.wander = _wander(held.score(tuning).scores)

    trial = held.score(tuning)
    t2 = _cross_fitted(held, tuning, trial, departing, rate)
    tuning = _shaped(held, tuning, trial, departing, rate, np.ones(len(held.fit), bool))
    for i in departing:
        lasting = tuning.persistence / (tuning.persistence + _SETTLED) if i == SHIFT else 0.0
        tuning.factor[i] = _limit_factor(held, t2[i], rate, anchors[i], lasting)
        worst = _PAST_THE_WORST * float(np.nanmax(held.over_theory(t2[i], rate * SEVERE)))
        tuning.severe[i] = max(
            _limit_factor(held, t2[i], rate * SEVERE, anchors[i], lasting), tuning.factor[i], worst
        )
        told[i]["limit"] = "data"
    return tuning


def _wander(scores: Scores) -> float:
    followed = _mean_size(scores.residual) / _mean_size(scores.deviation[RESIDUAL])
    return max(0.0, float(followed.max()) ** 2 - 1)


def _shaped(
    held: Stretches, tuning: Tuning, trial: Trial, monitors: list[int], rate: float, seen: Bools
) -> Tuning:
    """With the covariances of these monitors fitted to the stretches that are `seen`."""
    shaped, rows = replace(tuning, shape=tuning.shape.copy(), own=tuning.own.copy()), held.by_row(seen)
    for i in monitors:
        deviation = trial.scores.deviation[i] / (held.noise() * np.sqrt(trial.variance[i]))
        t2, fit = trial.scores.t2[i, rows], held.fit.take(seen)
        shaped.shape[i], shaped.own[i] = find_shape(deviation[:, rows], t2, fit, rate, FLAGS_A_RUN[i])
    return shaped


def _cross_fitted(held: Stretches, tuning: Tuning, trial: Trial, monitors: list[int], rate: float) -> Floats:
    """(2, R) each row's T² under covariances that were fitted to other stretches."""
    t2, fold = np.empty_like(trial.scores.t2), np.arange(len(held.fit)) % _FOLDS
    for number in np.unique(fold):
        judged = fold == number
        shaped = _shaped(held, tuning, trial, monitors, rate, judged if judged.all() else ~judged)
        t2[:, held.by_row(judged)] = held.only(judged).score(shaped).scores.t2
    return t2


def _sound_stretches(held: Stretches, t2: Floats) -> Bools:
    """Those whose mean shift T² is not far above the others'."""
    means = np.add.reduceat(np.nan_to_num(t2).astype(float), held.series.starts[:-1]) / held.lengths
    size = np.log(means + 1e-12)
    middle = np.median(size)
    allowed = max(_UNSOUND * 1.4826 * np.median(np.abs(size - middle)), np.log(2.0))
    return np.asarray((size <= middle + allowed) | (len(size) < _FEWEST_TO_COMPARE))


def _agrees_with_theory(held: Stretches, t2: Floats, rate: float, run: float) -> bool:
    """Whether theory's share is flagged, in the body and in the tail."""
    for asked in (_BODY, rate):
        flagged, chance = np.mean(held.over_theory(t2, asked) > 1), np.sqrt(asked * 2 * run / len(t2))
        if abs(flagged - asked) > _SLACK * asked + _CHANCE * chance:
            return False
    return True


def _mean_size(values: Floats) -> Floats:
    """(m,) the mean magnitude, which single wild rows do not swamp."""
    return np.asarray(np.nan_to_num(np.abs(values)).mean(axis=1) + 1e-300)


def _autocorrelation(residual: Floats) -> list[float]:
    residual = np.nan_to_num(residual).clip(-10, 10)
    lagged = np.einsum("jt,jt->j", residual[:, 1:], residual[:, :-1])
    return [float(value) for value in lagged / np.maximum(np.einsum("jt,jt->j", residual, residual), 1e-300)]


def _best_gain(held: Stretches, tuning: Tuning) -> float:
    """The filter that predicts the next residual best; none unless it clearly helps."""
    few = held.only(held.series.starts[:-1] < _ROWS_FOR_GAIN)
    errors = (few.score(replace(tuning, gain=gain)).scores.deviation[RESIDUAL] for gain in (0.0, *_GAINS))
    sizes = np.array([_mean_size(error / few.noise()) for error in errors])
    noisy = sizes[0] > _SILENT
    if not noisy.any():
        return 0.0
    unfiltered, *filtered = np.log(sizes[:, noisy]).mean(axis=1)
    return _GAINS[int(np.argmin(filtered))] if min(filtered) < unfiltered - _CLEAR_GAIN else 0.0


def _with_persistence(held: Stretches, tuning: Tuning) -> Tuning:
    """Find the share of the noise that an average does not remove. The variance is linear in it."""

    def tuned(share: float) -> Tuning:
        return replace(tuning, persistence=share, inflation=1 + share / _SETTLED)

    lasting = held.score(tuned(1.0)).variance[SHIFT]
    scores, variance = held.score(tuned(0.0))
    independent, added = variance[SHIFT], lasting - variance[SHIFT]
    squares = (scores.deviation[SHIFT] / held.noise()) ** 2
    noisy = _mean_size(squares) > _SILENT**2
    squares = squares[noisy] if noisy.any() else squares[:1]
    squares = np.nansum(squares, axis=0) / np.isfinite(squares).sum(axis=0).clip(1)
    squares = np.minimum(squares, np.nanquantile(squares, 0.99))
    share = np.nansum(squares / independent - 1) / np.nansum(added / independent)
    return tuned(float(np.clip(share, 0, _MOST_PERSISTENCE)))


def _limit_factor(held: Stretches, t2: Floats, rate: float, anchor: float, lasting: float) -> float:
    """The data's limit over theory's. Past the rate `anchor`, its growth so far is carried on.

    A small sample of noise that is mostly `lasting` holds few independent values, so it is taken to grow.
    """

    def at(share: float) -> float:
        return max(float(np.nanquantile(held.over_theory(t2, share), 1 - share)), _LEAST_FACTOR)

    if rate >= anchor:
        return at(rate)
    least = _LEAST_GROWTH * lasting * np.sqrt(anchor / _HIGHEST_ANCHOR)
    growth = np.clip(np.log10(at(anchor) / at(10 * anchor)), least, _STEEPEST)
    return float(at(anchor) * (anchor / rate) ** growth)
