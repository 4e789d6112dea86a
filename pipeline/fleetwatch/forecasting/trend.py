"""When an output's departure will reach a size, if it goes on as it does now.

Nobody knows when the present trend began, or how slowly the noise wanders. So many accounts of the history
are fitted by generalised least squares, and weighed by their evidence. An account has

    a turn     before which the departure was flat or sloped, at which it may jump, and after which it is
               flat or sloped
    a noise    part independent from row to row, and part fading over some number of rows

There is a trend only if nearly all of the weight lies on accounts that end in a slope of one sign. The range
is that of their weighted mixture, so it counts the uncertainty of the turn and the noise too.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import ndtr

from fleetwatch.core.arrays import Floats
from fleetwatch.forecasting.lives import TAILS, Estimate, Trajectory

FEWEST_BINS = 12
# The bins' edges, in shares of the rows back from the newest. Recent bins are short, to show a young trend.
_EDGES = np.concatenate([np.linspace(0, 0.008, 6), np.geomspace(0.008, 0.15, 14), np.linspace(0.15, 1, 30)])
_FEWEST_SINCE_TURN = 6  # bins, for a slope; fewer could be one passing disturbance
_FEWEST_SINCE_STEP = 2  # the same for a plain step, which would otherwise pass for a steep ramp
_MEMORIES = 8  # lengths over which noise may fade, from one row up to
_LONGEST_MEMORY = 1 / 10  # of the life. Anything slower cannot be told from a trend.
_FADING_SHARES = (0.3, 0.99)  # of the noise's variance
_SURE = 0.98  # the weight that a trend must have
_SPIKE = 5.0  # standard deviations from its neighbours, at which a bin is left out
_WIDER = 1.2  # the range, for what no account holds: what is expected is itself an estimate
_NEGLIGIBLE = 1e-4  # an account's weight

# The columns of a regression. A jump falls somewhere inside a bin, which so has a level of its own: _MIDWAY.
_LEVEL, _EARLIER_SLOPE, _JUMP, _MIDWAY, _SLOPE, _DEPARTURE = range(6)
# What each term costs in log evidence. A plain ramp is the likeliest way for wear to show.
_COSTS = {(_EARLIER_SLOPE,): 3.5, (_JUMP, _MIDWAY): 5.0, (_SLOPE,): 2.0}


@dataclass(frozen=True)
class _Bins:
    """Runs of rows. Time is in lengths of the life, and is 0 at the newest row."""

    start: Floats  # (n,) in rows
    end: Floats
    time: Floats
    mean: Floats


@dataclass(frozen=True)
class _Accounts:
    weight: Floats  # (A,) summing to 1
    line: Floats  # (A, 2) the departure now, and its slope
    covariance: Floats  # (A, 2, 2) of those


@dataclass(frozen=True)
class Trend:
    departure: float  # now
    slope: float  # for each unit of time; 0 without a trend
    reaches: Estimate | None  # None without a trend towards the size; zeros if it is there already


def trend_to(course: Trajectory, output: int, size: float, signs: tuple[int, ...] = (1, -1)) -> Trend | None:
    """`signs` are the sides on which `size` counts. None if the rows are too few to tell."""
    course = course.take(course.count[:, output] > 0)
    if len(course) < FEWEST_BINS:
        return None
    span = course.last[-1] - course.first[0]
    bins = _without_spikes(_binned(course, output, span))
    if len(bins.mean) < FEWEST_BINS:
        return None
    accounts = _weighed(bins)
    departure, slope = accounts.weight @ accounts.line
    sign = 1 if slope > 0 else -1
    sloped = accounts.line[:, 1] != 0
    lead = sign * accounts.line[sloped, 1] / np.sqrt(accounts.covariance[sloped, 1, 1])
    moving = accounts.weight[sloped] @ ndtr(lead) >= _SURE
    reaches = None
    if any(side * departure >= size for side in signs):
        reaches = Estimate(0.0, 0.0, 0.0)
    if moving and sign in signs and (reaches is None or sign * departure > 0):
        reaches = Estimate(*(span * _crossing(accounts, sign, size)))
    return Trend(float(departure), float(slope / span) if moving else 0.0, reaches)


def _binned(course: Trajectory, output: int, span: float) -> _Bins:
    count = course.count[:, output]
    rows = np.append(0, np.cumsum(count))
    edges = np.unique(np.searchsorted(rows, np.rint(rows[-1] * (1 - _EDGES))))

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values * count, edges[:-1]) / np.diff(rows[edges]))

    middle = ((course.first - course.last[-1]) + (course.last - course.last[-1])) / 2
    return _Bins(rows[edges[:-1]], rows[edges[1:]], means(middle) / span, means(course.mean[:, output]))


def _without_spikes(bins: _Bins) -> _Bins:
    """Leave out bins that stand far from the median of the five around them."""
    nearby = np.clip(np.arange(len(bins.mean)) - 2, 0, len(bins.mean) - 5)[:, None] + np.arange(5)
    precision = np.sqrt(bins.end - bins.start)
    away = np.abs(bins.mean - np.median(bins.mean[nearby], axis=1)) * precision
    usual = np.median(np.abs(np.diff(bins.mean)) * np.minimum(precision[1:], precision[:-1]))
    kept = away <= _SPIKE * usual
    return _Bins(**{name: values[kept] for name, values in vars(bins).items()})


def _noises(bins: _Bins) -> Floats:
    """(noises, n, n) the covariance of the bins' means, for rows of variance 1."""
    rows = bins.end - bins.start
    memory = np.geomspace(1, max(2, _LONGEST_MEMORY * bins.end[-1]), _MEMORIES)[:, None]
    keeps = np.exp(-1 / memory)  # the correlation from one row to the next
    to_end = -np.expm1(-rows / memory) / (rows * (1 - keeps))  # a bin's mean correlation with its end row
    between = np.maximum(bins.start[:, None] - bins.end, bins.start - bins.end[:, None]).clip(0) + 1
    fading = to_end[:, :, None] * to_end[:, None] * np.exp(-between / memory[:, :, None])
    own = np.arange(len(rows))
    fading[:, own, own] = (1 + keeps - 2 * keeps * to_end) / (rows * (1 - keeps))
    return np.concatenate([share * fading + (1 - share) * np.diag(1 / rows) for share in _FADING_SHARES])


def _weighed(bins: _Bins) -> _Accounts:
    n, time = len(bins.mean), bins.time
    turn = time[2:-_FEWEST_SINCE_STEP, None]
    centre, scale = bins.mean.mean(), bins.mean.std() or 1.0
    terms = 1.0, np.minimum(time - turn, 0), time > turn, time == turn, np.maximum(time - turn, 0)
    columns = np.stack(np.broadcast_arrays(*terms, (bins.mean - centre) / scale), axis=2)  # (turns, n, 6)
    factors = np.linalg.cholesky(_noises(bins))
    whitened = np.stack([dtrtri(factor, lower=True)[0] for factor in factors])[:, None] @ columns
    grams = (whitened.swapaxes(2, 3) @ whitened).reshape(-1, 6, 6)  # for each noise, each turn
    volume = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1).repeat(len(turn))
    volume += np.log(grams[:, _LEVEL, _LEVEL]) / 2

    # Every term doubles the accounts: those so far, and the same with that term fitted too.
    fits = _sweep(grams, _LEVEL)[None]
    fitted, cost = np.eye(1, _DEPARTURE, _LEVEL), np.zeros(1)
    for added, price in _COSTS.items():
        fits = np.concatenate([fits, reduce(_sweep, added, fits)])
        fitted = np.concatenate([fitted, fitted + np.isin(range(_DEPARTURE), added)])
        cost = np.append(cost, cost + price)
    misfit = np.maximum(fits[:, :, _DEPARTURE, _DEPARTURE], 1e-9)  # a perfect fit leaves only rounding
    evidence = -volume - (n - 1) / 2 * np.log(misfit) - cost[:, None]
    late = np.resize(turn[:, 0] >= time[-_FEWEST_SINCE_TURN], len(volume))
    plain_step = fitted[:, _JUMP] > fitted[:, _SLOPE] + fitted[:, _EARLIER_SLOPE]
    evidence[np.ix_(~plain_step, late)] = -np.inf
    weight = np.exp(evidence - evidence.max())
    shape, case = kept = np.nonzero(weight > _NEGLIGIBLE)

    to_line = np.zeros((len(shape), 2, _DEPARTURE))  # from coefficients to the departure now and its slope
    to_line[:, 0, [_LEVEL, _JUMP]], to_line[:, 1, _SLOPE] = 1.0, 1.0
    to_line[:, 0, _SLOPE] = -turn[case % len(turn), 0]
    to_line *= scale * fitted[shape, None]
    coefficients, inverse = fits[kept][:, :_DEPARTURE, _DEPARTURE:], -fits[kept][:, :_DEPARTURE, :_DEPARTURE]
    variance = misfit[kept] / (n - fitted[shape].sum(axis=1) - 2)  # that of Student's t
    line = (to_line @ coefficients)[:, :, 0] + [centre, 0]
    covariance = variance[:, None, None] * to_line @ inverse @ to_line.swapaxes(1, 2)
    return _Accounts(weight[kept] / weight[kept].sum(), line, covariance)


def _sweep(grams: Floats, term: int) -> Floats:
    """Goodnight's sweep, which adds a term to regressions (..., 6, 6).

    Among the swept terms it leaves minus their inverse, and in the last column their coefficients and the
    residual sum of squares.
    """
    pivot = grams[..., term, term, None]
    ratios = grams[..., term, :] / pivot
    swept: Floats = grams - grams[..., term, None] * ratios[..., None, :]
    swept[..., term, :] = swept[..., term] = ratios
    swept[..., term, term] = -1 / pivot[..., 0]
    return swept


def _crossing(accounts: _Accounts, sign: int, size: float) -> Floats:
    """(3,) the median time at which the line is at `sign` × `size`, and the ends of its range."""
    departure, slope = sign * accounts.weight @ accounts.line
    likely = max(size - departure, size / 100) / slope
    # Fine steps around the likely time, and coarse ones out to a thousand times less and more.
    ahead = np.append(0, likely * np.exp(np.log(1000) * np.linspace(-1, 1, 101) ** 3))
    powers = np.stack([np.ones_like(ahead), ahead])
    spread = _WIDER * np.sqrt(np.sum(accounts.covariance @ powers * powers, axis=1))
    reached = accounts.weight @ ndtr((sign * accounts.line @ powers - size) / spread)
    return np.asarray(np.interp([0.5, *TAILS], np.maximum.accumulate(reached), ahead))
