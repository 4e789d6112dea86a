"""A sample of an archive, with what is needed to fit regressions to it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.columns import texts
from fleetwatch.core.options.settings import Settings
from fleetwatch.engine.progress import showing
from fleetwatch.sources.base import Source
from fleetwatch.stages.choose.archive import Archive
from fleetwatch.stages.choose.pacing import Pacing
from fleetwatch.stages.choose.sample import Baseline, Effort, Sample, draw_sample
from fleetwatch.stages.choose.terms.validation import TimeFolds, cross
from fleetwatch.stages.rows import marking
from fleetwatch.stages.rows.logs import Log, load_logs
from fleetwatch.stages.rows.recipe import Recipe, Wanted

LEAST_ROWS = 100  # to judge a regression on
_LEAST_COMPLETE = 0.5  # the share of rows that must be left with no value missing
_OUTLIER = 5  # times the range of the central 98% of a column


@dataclass(frozen=True)
class Study:
    source: Source
    sample: Sample
    pacing: Pacing
    level: Ints  # each row's unit between two resets
    mode: Ints
    period: Ints  # the same for rows that `--resample` averages
    usable: Bools  # whether it may be learned from
    outliers: dict[str, int]  # how many readings of each column were made missing

    def within(self, rows: Bools) -> "Study":
        return replace(self, usable=self.usable & rows)

    def having(self, columns: Iterable[str]) -> "Study":
        return self.within(np.all([self.usable, *map(self.present, columns)], axis=0))

    def readings(self, name: str) -> Floats:
        """Those of the usable rows, without the missing ones."""
        values = self.sample.numbers[name][self.usable]
        return np.asarray(values[~np.isnan(values)])

    def present(self, name: str) -> Bools:
        numbers, labels = self.sample.numbers, self.sample.labels
        return np.asarray(~np.isnan(numbers[name]) if name in numbers else labels[name][0] >= 0)

    def coverage(self, name: str, *, where_installed: bool = False) -> float:
        """The share of the usable periods that have the column: of all units, or of those that have it."""
        present, among = self.usable & self.present(name), self.usable
        if where_installed:
            among = among & np.isin(self.sample.unit, self.sample.unit[present])
        return _runs(self.period[present]) / max(_runs(self.period[among]), 1)

    def complete(self, columns: Iterable[str]) -> tuple["Study", list[str]]:
        """On the rows that have all `columns`, but for those returned, which would cost too many rows."""
        present = {name: self.present(name) for name in columns}
        dropped = []
        while (
            rows := np.all([self.usable, *present.values()], 0)
        ).sum() < _LEAST_COMPLETE * self.usable.sum():
            dropped.append(min(present, key=lambda name: present[name][self.usable].sum()))
            del present[dropped[-1]]
        return self.within(rows), dropped

    def fitted_rows(self) -> Ints:
        """The usable rows whose lags have settled, of the levels and modes that have enough of them."""
        rows = np.flatnonzero(self.usable & self.pacing.warm())
        level = cross(self.level[rows], self.mode[rows])
        rows = rows[np.bincount(level)[level] > 1]
        return np.asarray(rows[np.bincount(self.mode[rows])[self.mode[rows]] >= LEAST_ROWS])

    def blocks(self, rows: Ints) -> TimeFolds:
        return TimeFolds.of(self.level[rows], self.mode[rows])

    def table(self, columns: Sequence[str], rows: Ints) -> Floats:
        """(rows, columns)"""
        return np.column_stack([self.sample.numbers[name][rows] for name in columns])


def draw_study(
    archive: Archive,
    settings: Settings,
    numbers: Sequence[str],
    labels: Sequence[str],
    logs: Mapping[str, object],
    effort: Effort,
) -> Study:
    """Sample these columns in the baseline that `settings` give, or else in the whole history."""
    wanted = Wanted.of(replace(settings, inputs=(), outputs=()), archive.reading, list)
    numbers = list(dict.fromkeys([*numbers, *wanted.layout.numbers]))
    labels = list(dict.fromkeys([*labels, *wanted.layout.labels]))
    source = archive.source(numbers, labels, wanted.where)
    is_text = archive.tables[0].untyped  # whose lines are parsed whole, whichever columns are wanted
    no_quicker = is_text or source.sparse or source.joined
    narrow = None if no_quicker else archive.source(wanted.layout.numbers, wanted.layout.labels)
    recipe = Recipe(settings, replace(archive.reading, **source.settled), wanted, source.clock)
    loaded = load_logs(logs, recipe.reading, source.clock)
    resets, excluded = loaded["resets"], loaded["exclude"]
    if muted := loaded["mute"]:
        excluded = muted.join(excluded)
    rows = sum(piece.rows for piece in source.pieces)
    with showing("Sampling", 2 * min(rows, effort.rows_read or rows)):
        sample = draw_sample(
            source, numbers, labels, wanted.where, _baseline(recipe), settings.seed, effort, narrow
        )
    outliers = {name: _blank_outliers(sample.numbers[name], sample.kept) for name in numbers}
    level, mode, usable = _levels(sample, settings.mode, resets, excluded)
    period = np.arange(len(mode))
    if recipe.period is not None:
        period = cross(sample.unit, np.unique(sample.time // recipe.period, return_inverse=True)[1])
    return Study(source, sample, Pacing(sample, source.clock), level, mode, period, usable, outliers)


def _runs(rising: Ints) -> int:
    return int(np.count_nonzero(np.diff(rising, prepend=-1)))


def _baseline(recipe: Recipe) -> Baseline:
    kind, amount = recipe.baseline
    return Baseline(
        rows=int(amount) if kind == marking.FIRST_ROWS else None,
        length=amount if kind == marking.DURATION else None,
        until=amount if kind == marking.UNTIL else None,
    )


def _blank_outliers(values: Floats, kept: Bools) -> int:
    """Make missing, and count, the readings so far out that they alone would decide a least-squares fit."""
    present = values[kept & ~np.isnan(values)]
    low, high = np.quantile(present, [0.01, 0.99]) if len(present) else (0.0, 0.0)
    if low == high:
        return 0
    outliers = kept & ((values < low - _OUTLIER * (high - low)) | (values > high + _OUTLIER * (high - low)))
    values[outliers] = np.nan
    return int(outliers.sum())


def _levels(
    sample: Sample, mode: str | None, resets: Log | None, excluded: Log | None
) -> tuple[Ints, Ints, Bools]:
    """Each row's unit between two resets, its mode, and whether it may be learned from."""
    names, starts = texts(sample.names), np.searchsorted(sample.unit, np.arange(len(sample.names) + 1))
    fresh = np.diff(sample.unit, prepend=-1) != 0
    if resets is not None:
        found = resets.first_rows(names, starts, sample.time, sample.time[starts[:-1]])
        fresh[[row for row, _ in found]] = True
    modes = sample.labels[mode][0] if mode else np.zeros_like(sample.unit)
    usable = sample.kept & (modes >= 0)
    if excluded is not None:
        usable &= ~excluded.covers(names, starts, sample.time)
    return np.cumsum(fresh) - 1, modes.clip(0), usable
