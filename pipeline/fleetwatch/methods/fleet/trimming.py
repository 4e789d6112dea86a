"""A regression by least trimmed squares, on a few hundred evenly spread rows of a run."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.jit import subroutine
from fleetwatch.core.ranking import nth_smallest

_SOUND_SHARE, _SOUND_QUANTILE = 0.6, 0.8416  # the rows taken as sound, and the same quantile of |N(0, 1)|
_MOST_ROUNDS = 12  # of trimming, which ends sooner once the misfit hardly falls
FAR = 4.0  # standard deviations within which no row is an outlier
_RIDGE = 1e-9
_GOLDEN = 0.6180339887498949  # spaces the pilot's rows so that no cycle in the data can hide from it


class Pilot(NamedTuple):
    """The P rows that a run's regressions are fitted to, and room for one output's."""

    rows: Ints  # (P,) in the batch
    design: Floats  # (n + 1, P) the standardised inputs, then ones
    centre: Floats  # (n,)
    scale: Floats  # (n,)
    whole: Floats  # (n + 1, n + 1) the Cholesky factor of the design's Gram matrix
    factor: Floats  # the same for the kept rows
    y: Floats  # (P,) NaN where missing
    kept: Floats  # (P,) 1 or 0
    misfit: Floats  # (P,) infinite where the output is missing
    coefficients: Floats  # (n + 1,)
    work: Floats  # (P,)

    @classmethod
    def room_for(cls, size: int, n: int) -> "Pilot":
        factors, by_row, by_term = np.zeros((2, n + 1, n + 1)), np.empty((4, size)), np.empty((3, n + 1))
        return cls(
            np.empty(size, np.int64),
            np.ones((n + 1, size)),
            centre=by_term[0, :n],
            scale=by_term[1, :n],
            whole=factors[0],
            factor=factors[1],
            y=by_row[0],
            kept=by_row[1],
            misfit=by_row[2],
            coefficients=by_term[2],
            work=by_row[3],
        )


@subroutine
def draw_pilot(pilot: Pilot, z: Floats, low: int, high: int) -> int:
    """Returns the number of its rows."""
    rows, design, size = pilot.rows, pilot.design, min(high - low, len(pilot.rows))
    for i in range(size):
        turn = i * _GOLDEN
        rows[i], pilot.kept[i] = low + int((i + turn - int(turn)) * ((high - low) / size)), 1.0
    for a in range(len(pilot.centre)):
        origin, total, squares = z[a, low], 0.0, 0.0
        for i in range(size):
            design[a, i] = value = z[a, rows[i]] - origin
            total += value
            squares += value * value
        mean = total / size
        scale = np.sqrt(max(squares / size - mean * mean, 0.0))
        pilot.centre[a], pilot.scale[a] = origin + mean, scale if scale > 0.0 else 1.0
        inverse = 1.0 / pilot.scale[a]
        for i in range(size):
            design[a, i] = (design[a, i] - mean) * inverse
    _factor_gram(design, pilot.kept, size, pilot.whole)
    return int(size)


@subroutine
def draw_output(pilot: Pilot, size: int, values: Floats, measured: Floats) -> tuple[int, bool]:
    """Returns the number of the pilot's rows that have it, and whether a reading of zero may be a trip.

    That is so unless the zeros are too many to be faults. They are then left out of the fit.
    """
    present = zeros = 0
    for i in range(size):
        reading = measured[pilot.rows[i]]
        present, zeros = present + (reading == reading), zeros + (reading == 0.0)
    may_trip = zeros < (1.0 - _SOUND_SHARE) * present
    for i in range(size):
        row = pilot.rows[i]
        pilot.y[i] = np.nan if may_trip and measured[row] == 0.0 else values[row]
        pilot.kept[i] = pilot.y[i] == pilot.y[i]
    return present - zeros * may_trip, may_trip


@subroutine
def fit_line(pilot: Pilot, size: int, present: int, least_noise: float) -> float:
    """Least squares if its residuals look normal, or else the trimmed fit. Returns the noise."""
    _regress(pilot, size, present == size)
    level, largest = (
        _quantile(pilot, size, present, 0.5),
        0.0,
    )  # outliers drag the mean further than the median
    for i in range(size):
        pilot.misfit[i] = abs(pilot.misfit[i] - level)
        largest = max(largest, pilot.misfit[i] if pilot.kept[i] else 0.0)
    sound = _quantile(pilot, size, present, _SOUND_SHARE)
    if largest <= FAR * sound / _SOUND_QUANTILE and FAR * abs(level) <= sound:
        return max(sound / _SOUND_QUANTILE, least_noise)
    for _ in range(_MOST_ROUNDS):
        _fit_within(pilot, size, sound)
        before, sound = sound, _quantile(pilot, size, present, _SOUND_SHARE)
        if sound >= 0.99 * before:
            break
    # All the rows that are near give a more precise fit than the best share of them.
    near = _fit_within(pilot, size, FAR * max(sound / _SOUND_QUANTILE, least_noise))
    return max(_quantile(pilot, size, near, _SOUND_SHARE) / _SOUND_QUANTILE, least_noise)


@subroutine
def _fit_within(pilot: Pilot, size: int, limit: float) -> int:
    """To the rows whose misfit is at most `limit`. Returns their number."""
    fitted = 0
    for i in range(size):
        pilot.kept[i] = pilot.misfit[i] <= limit
        fitted += pilot.misfit[i] <= limit
    _regress(pilot, size, fitted == size)
    for i in range(size):
        pilot.misfit[i] = abs(pilot.misfit[i])
    return fitted


@subroutine
def _quantile(pilot: Pilot, size: int, among: int, share: float) -> float:
    """Of the `among` smallest misfits."""
    for i in range(size):
        pilot.work[i] = pilot.misfit[i]
    return nth_smallest(pilot.work, size, int(share * among))


@subroutine
def _regress(pilot: Pilot, size: int, all_kept: bool) -> None:
    """Set the coefficients from the kept rows, and put every row's residual in `misfit`."""
    design, factor, coefficients, moved = pilot.design, pilot.factor, pilot.coefficients, pilot.work
    terms, origin = len(design), 0.0
    if all_kept:
        for a in range(terms):
            for b in range(a + 1):
                factor[a, b] = pilot.whole[a, b]
    else:
        _factor_gram(design, pilot.kept, size, factor)
    for i in range(size):  # from one of the values, so that a large level costs no digits
        origin = pilot.y[i] if pilot.kept[i] else origin
    for i in range(size):
        moved[i] = pilot.y[i] - origin if pilot.kept[i] else 0.0
        pilot.misfit[i] = pilot.y[i] - origin if pilot.y[i] == pilot.y[i] else np.inf
    for a in range(terms):
        total = 0.0
        for i in range(size):
            total += design[a, i] * moved[i]
        coefficients[a] = total
    _solve_forward(factor, coefficients)
    for a in range(terms - 1, -1, -1):
        for b in range(a + 1, terms):
            coefficients[a] -= factor[b, a] * coefficients[b]
        coefficients[a] = slope = coefficients[a] / factor[a, a]
        for i in range(size):
            pilot.misfit[i] -= slope * design[a, i]
    coefficients[terms - 1] += origin


@subroutine
def _factor_gram(design: Floats, kept: Floats, size: int, factor: Floats) -> None:
    """The lower Cholesky factor of the kept rows' Gram matrix, with a ridge for collinear inputs."""
    for a in range(len(design)):
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += design[a, i] * design[b, i] * kept[i]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            factor[a, b] = np.sqrt(max(total, 0.0) + _RIDGE * size) if a == b else total / factor[b, b]


@subroutine
def _solve_forward(factor: Floats, values: Floats) -> None:
    for a in range(len(values)):
        for b in range(a):
            values[a] -= factor[a, b] * values[b]
        values[a] /= factor[a, a]
