"""What is known of a unit at a moment of its life, and how that is put to the learner.

Everything here is a sum over the points up to the moment, so a history that is cut there gives the same.
"""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.forecasting.lives import Life

WINDOWS = np.array([1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2])  # of the horizon, back from the moment
_PRESENT = 2  # the window that stands for the present state: short, but no longer noisy
_SPREAD = 3  # the window over which noise is measured
_DIRECTIONS = 6  # the fleet's main ways of moving; a move in any other shows in the extremes
_LINEAR_UP_TO = 10.0  # times the noise. Beyond it a move counts by its logarithm, so that no spike rules.
_CHANGE_GAIN = 3.0  # windows differ by less than they move, and the learner's penalty would else hide that
_OLDEST = 4.0  # standard deviations of age that are told apart


@dataclass(frozen=True)
class LifeSnapshots:
    """N moments of any lives, for m outputs."""

    averages: Floats  # (N, WINDOWS, m) of the departures
    spread: Floats  # (N, m) their standard deviation of late
    level: Floats  # (N, m) what is expected of the unit, less what is expected of the fleet
    age: Floats  # (N,) in horizons

    @classmethod
    def of(cls, life: Life, level: Floats, points: Ints, horizon: float) -> "LifeSnapshots":
        """At the last row of each of these `points`."""
        course = life.course
        now, upto = course.last[points], points + 1
        since = np.searchsorted(course.last, now[:, None] - horizon * WINDOWS, "right")
        since = np.minimum(since, points[:, None])

        def average(values: Floats, count: Floats, start: Ints, end: Ints) -> Floats:
            totals, rows = _running(values * count), _running(count)
            return np.asarray((totals[end] - totals[start]) / np.maximum(rows[end] - rows[start], 1))

        # Within the baseline, what is expected owes something to later rows. Measuring from the mean of the
        # baseline so far takes that out, and changes nothing once the baseline is over.
        origin = average(course.mean, course.count * course.baseline[:, None], 0 * upto, upto)
        means = average(course.mean, course.count, since, upto[:, None])
        square = average(course.square, course.count, since[:, _SPREAD], upto)
        spread = np.sqrt(np.maximum(square - means[:, _SPREAD] ** 2, 0))
        return cls(means - origin[:, None], spread, level + origin, (now - life.start) / horizon)


@dataclass(frozen=True)
class Encoding:
    """Turns moments into features. The directions share one scale, so that faint ones stay faint."""

    noise: Floats  # (m,)
    directions: Floats  # (m, k) orthonormal
    move_scale: Floats  # () in units of the noise
    level_scale: Floats  # ()
    age_centre: Floats  # ()
    age_scale: Floats  # ()

    @classmethod
    def of(cls, moments: LifeSnapshots) -> "Encoding":
        noise = np.array([np.median(own[own > 0]) if own.any() else 1.0 for own in moments.spread.T])
        present = _tamed(moments.averages[:, _PRESENT] / noise)
        variances, directions = np.linalg.eigh(present.T @ present / len(present))
        directions = directions[:, ::-1][:, :_DIRECTIONS]
        move_scale = np.asarray(np.sqrt(variances[-1]) or 1.0)
        # Units may differ by far more than they ever move. Their levels must not then drown their moves.
        level_spread = (_tamed(moments.level / noise) @ directions).std(axis=0).max()
        level_scale = np.maximum(move_scale, level_spread)
        return cls(noise, directions, move_scale, level_scale, moments.age.mean(), moments.age.std() + 0.1)

    def features(self, moments: LifeSnapshots) -> Floats:
        """(N, features)"""
        moves = _tamed(moments.averages / self.noise) / self.move_scale
        along = moves @ self.directions
        noisiness = np.arcsinh(moments.spread / self.noise - 1)
        columns = [
            along[:, _PRESENT],
            _CHANGE_GAIN * np.diff(along, axis=1).reshape(len(along), -1),
            moves.max(axis=2),
            moves.min(axis=2),
            _tamed(moments.level / self.noise) @ self.directions / self.level_scale,
            noisiness.mean(axis=1),
            noisiness.max(axis=1),
            np.minimum((moments.age - self.age_centre) / self.age_scale, _OLDEST),
        ]
        return np.column_stack(columns)


def _running(values: Floats) -> Floats:
    """Row i holds the sum of the first i rows."""
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])


def _tamed(moves: Floats) -> Floats:
    return np.asarray(_LINEAR_UP_TO * np.arcsinh(moves / _LINEAR_UP_TO))
