"""A unit's history as a forecast takes it, and its lives between failures and resets."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Bools, Floats

COVERAGE = 0.9  # of a forecast's range
TAILS = ((1 - COVERAGE) / 2, (1 + COVERAGE) / 2)


class Estimate(NamedTuple):
    """The time that is left, and its range."""

    remaining: float
    low: float
    high: float


@dataclass(frozen=True)
class Trajectory:
    """P points of m outputs, in time order. A point is one row, or several that follow one another.

    A *departure* is the measured value less the expected one.
    """

    first: Floats  # (P,) the time of each point's first row
    last: Floats
    count: Floats  # (P, m) the rows that have a departure
    mean: Floats  # (P, m) of those departures; 0 without any
    square: Floats  # (P, m) their mean square
    baseline: Bools  # (P,) whether what is expected was learned from these rows

    def __len__(self) -> int:
        return len(self.last)

    def take(self, points: Bools) -> "Trajectory":
        return replace(self, **{name: values[points] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Life:
    """The scored points from `start` to `end`. A life that has not `failed` is known only to have lasted."""

    course: Trajectory
    start: float
    end: float
    failed: bool


def lives_of(course: Trajectory, resets: Floats, failures: Floats) -> list[Life]:
    """Cut a history after each failure and before each reset. The last life is the present one.

    A point with rows on both sides of a cut belongs to neither life, so a life may have no points.
    """
    # A row at the very time of a failure is the last of its life, unless the unit was also reset by then.
    after_failures = np.where(np.isin(failures, resets), failures, np.nextafter(failures, np.inf))
    failure_before = dict(zip(after_failures, failures, strict=True))
    scored = course.count.any(axis=1)
    lives = []
    for since, until in pairwise([-np.inf, *np.union1d(after_failures, resets), np.inf]):
        own = course.take(scored & (course.first >= since) & (course.last < until))
        end = failure_before.get(until, min(until, course.last[-1]))
        lives.append(Life(own, max(since, course.first[0]), end, failed=until in failure_before))
    return lives
