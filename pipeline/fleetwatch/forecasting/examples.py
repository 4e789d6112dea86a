"""The moments of past lives that the learner is shown, and what followed each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.forecasting.features import WINDOWS, LifeSnapshots
from fleetwatch.forecasting.lives import Life
from fleetwatch.forecasting.survival import Outcomes

_MOST_MOMENTS = 16_000  # more were no better, and the time to learn goes with them
_MOST_VALUES = 1 << 22  # of all the moments' averages, which bounds the memory when outputs are many
_FEWEST_EACH, _MOST_EACH = 8, 96  # moments of one life
_LATE = 1.5  # horizons before a life's end, in which its moments lie close together
_LATE_SHARE = 0.75  # of a life's moments

Record = TypeVar("Record", LifeSnapshots, Outcomes)


@dataclass(frozen=True)
class Witness:
    """A unit to learn from."""

    name: str
    lives: list[Life]
    level: Floats  # (m,) as in `LifeSnapshots`
    weight: float  # the units that it stands for, where only a sample is read


@dataclass(frozen=True)
class Examples:
    moments: LifeSnapshots
    outcomes: Outcomes
    unit: Ints  # (N,) from 0
    failures: int  # those with a moment in the horizon before them

    @property
    def failed_units(self) -> Ints:
        return np.unique(self.unit[self.outcomes.failed])


def moments_each(lives: int, outputs: int) -> int:
    room = min(_MOST_MOMENTS, _MOST_VALUES // (len(WINDOWS) * outputs))
    return int(np.clip(room // max(lives, 1), _FEWEST_EACH, _MOST_EACH))


def gather(witnesses: Iterable[Witness], horizon: float, each: int) -> Examples | None:
    """Up to `each` moments of every life, in order of name. None if no life has a scored row."""
    shown = [
        _show(witness, life, horizon, each)
        for witness in witnesses
        for life in witness.lives
        if len(life.course)
    ]
    if not shown:
        return None
    names, moments, outcomes = zip(*sorted(shown, key=lambda one: one[0]), strict=True)
    unit = np.repeat(np.unique(names, return_inverse=True)[1], [len(own.age) for own in moments])
    return Examples(
        _joined(moments), _joined(outcomes), unit, sum(bool(own.failed.any()) for own in outcomes)
    )


def _show(witness: Witness, life: Life, horizon: float, each: int) -> tuple[str, LifeSnapshots, Outcomes]:
    points, rows = _spread_over(life, horizon, each)
    left = (life.end - life.course.last[points]) / horizon
    outcomes = Outcomes(np.minimum(left, 1.0), life.failed & (left < 1.0), witness.weight * rows)
    return witness.name, LifeSnapshots.of(life, witness.level, points, horizon), outcomes


def _joined(several: Sequence[Record]) -> Record:
    fields = {name: np.concatenate([vars(one)[name] for one in several]) for name in vars(several[0])}
    return type(several[0])(**fields)


def _spread_over(life: Life, horizon: float, most: int) -> tuple[Ints, Floats]:
    """Points of a life, and the rows that each stands for. Whether the life failed plays no part."""
    times = life.course.last
    turn = max(times[0], times[-1] - _LATE * horizon)
    late = round(_LATE_SHARE * most)
    early = np.linspace(times[0], turn, most - late, endpoint=False)
    points = np.unique(np.searchsorted(times, np.append(early, np.linspace(turn, times[-1], late))))
    nearest = np.rint(np.interp(times, times[points], np.arange(len(points)))).astype(np.int64)
    return points, np.asarray(np.bincount(nearest, life.course.count.max(axis=1)), np.float64)
