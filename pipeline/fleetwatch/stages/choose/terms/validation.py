"""Judge regressions on blocks of time that they were not fitted to.

The regression has one set of slopes for each operating mode, and an intercept for each *level*: the rows
of one unit in one mode between two resets.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints

FOLDS = 10
_RIDGE = 1e-9  # relative to columns of unit spread, so that collinear terms can still be compared


@dataclass(frozen=True)
class TimeFolds:
    """Each row's level, its mode, and which tenth of its level's time it lies in."""

    level: Ints
    mode: Ints
    fold: Ints

    @classmethod
    def of(cls, level: Ints, mode: Ints | None = None) -> "TimeFolds":
        """For rows that are in time order within each level."""
        mode = np.zeros_like(level) if mode is None else mode
        level = cross(level, mode)
        return cls(level, mode, places(level) * FOLDS // np.bincount(level)[level])

    def __getitem__(self, rows: Ints | Bools) -> "TimeFolds":
        return TimeFolds(self.level[rows], self.mode[rows], self.fold[rows])

    def modes(self) -> Iterator[Ints]:
        return (np.flatnonzero(self.mode == mode) for mode in np.unique(self.mode))

    def centre(self, values: Floats, among: Bools | None = None) -> Floats:
        """Take from (rows, columns) each level's mean, over the rows `among`."""
        from scipy.sparse import csr_array

        weights = np.ones(len(values)) if among is None else among.astype(np.float64)
        sums = csr_array((weights, (self.level, np.arange(len(values))))) @ values
        return np.asarray(
            values - (sums / np.maximum(np.bincount(self.level, weights), 1)[:, None])[self.level]
        )

    def splits(self, values: Floats) -> Iterator[tuple[Floats, Floats, Ints]]:
        """For each mode and fold: the rows to fit, the rows to judge, and where the latter are."""
        for rows in self.modes():
            blocks, part = self[rows], values[rows]
            for fold in np.unique(blocks.fold):
                train = blocks.fold != fold
                test = ~train & (np.bincount(blocks.level, train) > 0)[blocks.level]
                if test.any():
                    centred = blocks.centre(part, train)
                    yield centred[train], centred[test], rows[test]


class Holdout:
    """Held-out sums of squared errors, per output, for any choice among a design's columns."""

    def __init__(self, design: Floats, y: Floats, blocks: TimeFolds) -> None:
        z = np.hstack([standardise(design), standardise(y)])
        scatters = [(a.T @ a / len(a), b.T @ b) for a, b, _ in blocks.splits(z)]
        self._train, self._test = (np.array(side) for side in zip(*scatters, strict=True))
        self._train += _RIDGE * np.eye(z.shape[1])
        self._outputs = list(range(design.shape[1], z.shape[1]))
        self._floor = _RIDGE * len(z)  # an exact fit leaves only rounding, which may be negative

    def errors(self, columns: Sequence[int]) -> Floats:
        """(outputs,)"""
        return self._total(_diagonal(self._given(columns, self._outputs)[1]))

    def adding(self, columns: Sequence[int], offers: Sequence[int]) -> Floats:
        """(offers, outputs): the errors with each offer added in turn."""
        k = len(offers)
        train, test = self._given(columns, [*offers, *self._outputs])
        slope = train[:, :k, k:] / _diagonal(train)[:, :k, None]
        change = slope * (slope * _diagonal(test)[:, :k, None] - 2 * test[:, :k, k:])
        return self._total(_diagonal(test)[:, None, k:] + change)

    def dropping(self, columns: Sequence[int]) -> Floats:
        """(columns, outputs): the errors with each column left out in turn."""
        inverse = np.linalg.inv(_part(self._train, columns, columns))
        slopes = inverse @ _part(self._train, columns, self._outputs)
        moves = inverse / _diagonal(inverse)[:, None]  # of all slopes, as one of them falls by 1
        xx, xy = _part(self._test, columns, columns), _part(self._test, columns, self._outputs)
        change = 2 * moves.mT @ (xy - xx @ slopes) + slopes * _diagonal(moves.mT @ xx @ moves)[..., None]
        return self._total(_diagonal(self._given(columns, self._outputs)[1])[:, None] + slopes * change)

    def _given(self, columns: Sequence[int], others: Sequence[int]) -> tuple[Floats, Floats]:
        """Each split's scatters, to fit and to judge, of what `columns` leave unexplained in `others`."""
        slopes = np.linalg.solve(_part(self._train, columns, columns), _part(self._train, columns, others))
        weights = np.concatenate([-slopes, np.tile(np.eye(len(others)), (len(slopes), 1, 1))], axis=1)
        both = [*columns, *others]
        train, test = (weights.mT @ _part(side, both, both) @ weights for side in (self._train, self._test))
        return train, test

    def _total(self, by_split: Floats) -> Floats:
        return np.asarray(np.maximum(by_split.sum(axis=0), self._floor))


def held_out_errors(design: Floats, y: Floats, blocks: TimeFolds) -> Floats:
    """Each row's error under a fit without its time block; NaN if that leaves its level with no rows."""
    k = design.shape[1]
    errors = np.full_like(y, np.nan)
    for train, test, rows in blocks.splits(np.hstack([standardise(design), y])):
        errors[rows] = test[:, k:] - test[:, :k] @ _slopes(train[:, :k], train[:, k:])
    return errors


def residuals(design: Floats, y: Floats, blocks: TimeFolds) -> Floats:
    """Of the fit to all rows."""
    design, y = blocks.centre(standardise(design)), blocks.centre(y)
    for rows in blocks.modes():
        y[rows] -= design[rows] @ _slopes(design[rows], y[rows])
    return y


def lag_one(values: Floats, window: Ints, period: Ints) -> Floats | None:
    """Per column, the correlation between the means of neighbouring periods of one window.

    None when there are too few periods to tell.
    """
    starts = np.flatnonzero((np.diff(window, prepend=-1) != 0) | (np.diff(period, prepend=period[0]) != 0))
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))[:, None]
    pairs = np.flatnonzero((np.diff(window[starts]) == 0) & (np.diff(period[starts]) == 1))
    # With few periods in a window, removing the unit's level would itself make the correlation negative.
    if len(pairs) < max(30, 8 * len(np.unique(window[starts[pairs]]))):
        return None
    return np.asarray(np.mean(standardise(means[pairs]) * standardise(means[pairs + 1]), axis=0))


def working_rows(blocks: TimeFolds, count: int, rng: np.random.Generator) -> Ints:
    """About `count` rows to choose terms on, with one at least from every time block of every level."""
    lucky = rng.random(len(blocks.level)) < count / len(blocks.level)
    return np.flatnonzero(lucky | (places(cross(blocks.level, blocks.fold)) == 0))


def indicators(labels: Array) -> Floats:
    """(rows, categories − 1)"""
    return np.asarray(labels[:, None] == np.unique(labels)[1:], np.float64)


def standardise(values: Floats) -> Floats:
    """Columns with mean 0 and spread 1; all zeros where they differ by rounding alone."""
    mean = values.mean(axis=0)
    centred = values - mean
    spread = np.sqrt(np.mean(centred**2, axis=0))
    centred /= np.where(spread > 1e-10 * np.abs(mean), spread, np.inf)
    return np.asarray(centred)


def cross(a: Ints, b: Ints) -> Ints:
    """Number from 0 the pairs that occur in two labellings, themselves from 0."""
    return np.unique(a.astype(np.int64) * (b.max(initial=0) + 1) + b, return_inverse=True)[1]


def places(group: Ints) -> Ints:
    """How many earlier rows each row's group has."""
    order, counts = np.argsort(group, kind="stable"), np.bincount(group)
    place = np.empty(len(group), np.int64)
    place[order] = np.arange(len(group)) - np.repeat(np.cumsum(counts) - counts, counts)
    return place


def _slopes(x: Floats, y: Floats) -> Floats:
    return np.asarray(np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(x.shape[1]), x.T @ y))


def _part(scatters: Floats, rows: Sequence[int], columns: Sequence[int]) -> Floats:
    return scatters[:, np.array(rows, np.int64)[:, None], np.array(columns, np.int64)]


def _diagonal(matrices: Array) -> Floats:
    return np.diagonal(matrices, axis1=1, axis2=2)
