"""From an input's rows to the model's: filter, build the terms, resample, and mark."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.columns import coded, column
from fleetwatch.core.state import resume, resume_record
from fleetwatch.core.status import UNKNOWN_MODE
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.rows import DisorderError, Rows, level_of
from fleetwatch.models.chunks import patterns
from fleetwatch.monitors.series import EXCLUDED, FIT, LEARNABLE, RESET, Reset, Series
from fleetwatch.sources.base import Batch
from fleetwatch.stages.rows import marking
from fleetwatch.stages.rows.arrivals import Arrivals, OldRows
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.resampling import resample, resume_periods
from fleetwatch.stages.rows.sensors.checker import Checker
from fleetwatch.stages.rows.strays import Eras, without_strays
from fleetwatch.stages.rows.terms.hints import look_for_hints
from fleetwatch.stages.rows.terms.making import Readings, TermMaker

UNIT_LABELS = ("group", "site")  # the settings that name a column with one value for each unit


class _Kept(NamedTuple):
    """The R rows that go on to be marked, still as the batch's runs, of which some may be empty."""

    starts: Ints
    time: Array
    values: Floats  # the terms, the outputs, then the inputs' columns that are no term as they are
    digest: Ints
    mode: Ints | None

    def only(self, rows: Ints) -> "_Kept":
        """It reuses the room of `values`."""
        (width, length), flat = self.values.shape, self.values.reshape(-1)
        marking.close_up(flat, length, rows)
        values = flat[: width * len(rows)].reshape(width, len(rows))
        mode = None if self.mode is None else self.mode[rows]
        starts = np.searchsorted(rows, self.starts)
        return _Kept(starts, self.time[rows], values, self.digest[rows], mode)


class Preparer:
    """For the units of one block. Without `old_rows`, a row that is not newer than the last is disorder."""

    def __init__(
        self, recipe: Recipe, units: int, state: Arrays | None = None, old_rows: OldRows | None = None
    ) -> None:
        self._recipe, self._old_rows = recipe, old_rows
        self.notes: Counter[str] = Counter()
        self._hinted = False
        _, n, m = recipe.shape
        dtype = recipe.clock.dtype
        self._modelled = {factor.column for factor in recipe.wanted.every_factor} | {recipe.settings.mode}
        self._plain = [(term.column, i) for i, term in enumerate(recipe.terms) if term.column]
        self._plain += [(f.column, n + j) for j, f in enumerate(recipe.wanted.outputs) if f.plain]
        self._all_plain = len(self._plain) == n + m
        inputs = {name: row for name, row in self._plain if row < n}
        beside = [name for name in recipe.input_columns if name not in inputs]
        inputs |= {name: n + m + i for i, name in enumerate(beside)}
        self._plain += [(name, inputs[name]) for name in beside]
        self._inputs, self._width = {name: inputs[name] for name in recipe.input_columns}, n + m + len(beside)

        self.memory = resume_record(marking.MarkingState.blank(units, dtype, m), state)
        self.arrivals = resume_record(Arrivals.blank(units, dtype), state)
        self.checker = Checker(recipe, units, state, self.notes)
        self.eras = Eras(recipe.clock, units)
        self._terms = TermMaker(recipe, units, state)
        self.state = resume({name: np.zeros(units, np.int64) for name in UNIT_LABELS}, state)
        if recipe.period is not None:  # with the mode and its square
            self.state |= resume_periods(units, dtype, self._width + 2, len(beside), state)
        self.state |= self.memory._asdict() | self.arrivals._asdict() | self.checker.state | self._terms.state

    def step(self, rows: Rows, unit: Ints) -> Series | None:
        """`unit` numbers the runs of `rows`. None when no row is left."""
        recipe = self._recipe
        rows, unit = self._receive(rows, unit)
        if not len(rows):
            return None
        kept = self._read(rows, unit)
        if recipe.period is not None and len(kept.time):
            kept = self._resample(unit, kept)
        if not len(kept.time):
            return None
        runs = np.flatnonzero(np.diff(kept.starts))
        starts, time = (
            np.append(kept.starts[runs], len(kept.time)),
            np.require(kept.time, requirements=("C", "W")),
        )
        z, (mode, marks, status) = kept.values[: sum(recipe.shape[1:])], np.zeros((3, len(time)), np.uint8)
        series = Series(unit[runs], starts, time, z, mode, marks, status, kept.digest.astype(np.int32))
        self.checker.check(
            series, kept.digest, {name: kept.values[row] for name, row in self._inputs.items()}
        )
        series.conditions = [kept.values[row] for row in self._inputs.values()]
        self._mark(series, rows, runs, kept.digest, kept.mode)
        return series

    def skip(self, rows: Rows, unit: Ints) -> None:
        """In place of `step`, for rows that are not wanted, nor any later ones of their units.

        They still show disorder and stray times, and may name their unit's group or site.
        """
        rows, unit = self._receive(rows, unit)
        if len(rows):
            if not self.arrivals.follow_on(rows, unit):
                raise DisorderError
            self.arrivals.take_in(rows, unit, None, None)
            layout = self._recipe.wanted.layout
            labels = dict(zip(layout.labels, rows.columns[len(layout.numbers) :], strict=True))
            note_labels(self.state, self._recipe, rows.starts, unit, labels)

    def _receive(self, rows: Rows, unit: Ints) -> tuple[Rows, Ints]:
        """The rows that are not stray, with their times."""
        checkpoint(len(rows))
        recipe, read = self._recipe, len(rows)
        self.notes["read"] += read
        if recipe.strays is not None:
            rows, unit = without_strays(rows, unit, recipe.strays)
            self.notes["stray"] += read - len(rows)
        if len(rows):
            rows = self._timed(rows, unit)
            if recipe.fitting:
                self.eras.step(rows, unit)
        return rows, unit

    def _read(self, rows: Rows, unit: Ints) -> _Kept:
        """The new rows that `--where` keeps, with their terms."""
        recipe, layout = self._recipe, self._recipe.wanted.layout
        numbers = dict(zip(layout.numbers, rows.columns, strict=False))
        labels = dict(zip(layout.labels, rows.columns[len(layout.numbers) :], strict=True))
        values = np.empty((self._width, len(rows)))
        digest = self._absorb(numbers, labels, values)
        fresh, keep = self._arrive(rows, unit, self._filter(rows, numbers, labels), digest)
        self.checker.blank_invalid(unit, rows.starts, rows.time, numbers, fresh, keep)
        if recipe.fitting and not self._hinted:
            self.notes += look_for_hints(recipe, rows.starts, numbers)
            self._hinted = True
        for name, row in self._plain:
            if not np.may_share_memory(values[row], numbers[name]):
                values[row] = numbers[name]
        note_labels(self.state, recipe, rows.starts, unit, labels)
        if not self._all_plain:
            self._make_terms(rows, unit, numbers, labels, fresh, values[: sum(recipe.shape[1:])])
        mode = None if recipe.settings.mode is None else level_of(labels, recipe.levels, recipe.settings.mode)
        every = _Kept(rows.starts, rows.time, values, digest, mode)
        return every if keep is None or keep.all() else every.only(np.flatnonzero(keep))

    def _timed(self, rows: Rows, unit: Ints) -> Rows:
        if self._recipe.clock.kind == "row":
            first = np.repeat(self.arrivals.read[unit] + 1 - rows.starts[:-1], np.diff(rows.starts))
            return Rows(rows.names, rows.starts, first + np.arange(len(rows)), rows.columns)
        rises = rows.time[1:] > rows.time[:-1]
        rises[rows.starts[1:-1] - 1] = True
        if not rises.all():
            raise DisorderError
        return rows

    def _absorb(self, numbers: dict[str, Floats], labels: dict[str, Floats], z: Floats) -> Ints:
        """The rows' digests. A column that is also a row of z is put there."""
        digest, home = np.zeros(z.shape[1], np.int64), dict(self._plain)
        for columns in (numbers, labels):
            for name, values in columns.items():
                if name not in self._modelled:
                    continue
                values = np.ascontiguousarray(values).view()
                values.flags.writeable = False  # one compiled form for all sources
                plain = columns is numbers and name in home
                columns[name] = z[home[name]] if plain else np.empty(len(values))
                if missing := marking.absorb(values, values.view(np.int64), digest, columns[name]):
                    self.notes[f"missing:{name}"] += missing
        return digest

    def _filter(self, rows: Rows, numbers: dict[str, Floats], labels: dict[str, Floats]) -> Bools | None:
        where, known = self._recipe.wanted.where, self._recipe.labels
        if where is None:
            return None
        index = {name: level_of(labels, known, name) for name in where.labels}
        texts = {name: coded(codes.clip(0), known[name] or [""], codes >= 0) for name, codes in index.items()}
        unit = coded(np.repeat(np.arange(len(rows.names)), np.diff(rows.starts)), rows.names)
        keep = where.keep(Batch(unit, rows.time, numbers, texts), self._recipe.clock)
        self.notes["filtered"] += len(keep) - int(np.count_nonzero(keep))
        return keep

    def _arrive(
        self, rows: Rows, unit: Ints, keep: Bools | None, digest: Ints
    ) -> tuple[Bools | None, Bools | None]:
        """The rows that are new to their unit, and those of them that are kept. None stands for all."""
        fresh = None
        if not self.arrivals.follow_on(rows, unit):
            if self._old_rows is None:
                raise DisorderError
            keep = np.ones(len(rows), bool) if keep is None else keep
            fresh = self.arrivals.fresh(rows, unit, keep)
            old, owner = ~fresh, np.repeat(unit, np.diff(rows.starts))
            self._old_rows(owner[old], rows.time[old], digest[old].astype(np.int32), keep[old])
            self.notes["filtered_before"] += int(np.count_nonzero(old & ~keep))
            keep = keep & fresh
        self.arrivals.take_in(rows, unit, fresh, keep)
        return fresh, keep

    def _make_terms(
        self,
        rows: Rows,
        unit: Ints,
        numbers: dict[str, Floats],
        labels: dict[str, Floats],
        fresh: Bools | None,
        z: Floats,
    ) -> None:
        """The other rows of z. Smoothing sees what `--where` drops, for a machine cools while it stands."""
        if fresh is not None:
            numbers = {name: np.where(fresh, values, np.nan) for name, values in numbers.items()}
        elapsed = rows.time - np.repeat(self.arrivals.first_read[unit], np.diff(rows.starts))
        self._terms.fill(z, Readings(unit, rows.starts, elapsed.astype(float), numbers, labels))

    def _resample(self, unit: Ints, kept: _Kept) -> _Kept:
        """A period that mixes modes has none."""
        length, origin = self._recipe.period, int(self._recipe.clock.kind == "row")
        mode = np.zeros(len(kept.time), np.int64) if kept.mode is None else kept.mode
        run = np.repeat(np.arange(len(unit)), np.diff(kept.starts))
        period, p = (kept.time - origin) // length * length + origin, sum(self._recipe.shape[1:])
        values = np.vstack([kept.values[:p], mode, mode**2, kept.values[p:]])
        run, period, means, digest = resample(run, unit, period, values, kept.digest, self.state)
        self.notes["averaged"] += len(kept.time) - len(period)
        mode = np.where(means[p + 1] == means[p] ** 2, means[p], -1).astype(np.int64)
        values = np.ascontiguousarray(np.delete(means, [p, p + 1], axis=0))
        return _Kept(np.searchsorted(run, np.arange(len(kept.starts))), period, values, digest, mode)

    def _mark(self, series: Series, rows: Rows, runs: Ints, digest: Ints, mode: Ints | None) -> None:
        recipe, memory, s = self._recipe, self.memory, series
        if mode is not None:
            s.mode[:] = mode.clip(0)
            s.status[mode < 0] = UNKNOWN_MODE
        if recipe.resets or recipe.accepted or recipe.excluded or recipe.muted:
            names, started = rows.names.take(column(runs)), memory.rows[s.unit] > 0
            before = np.where(started, memory.last_time[s.unit], s.time[s.starts[:-1]])
            for log, accepted in ((recipe.resets, False), (recipe.accepted, True)):
                found = log.first_rows(names, s.starts, s.time, before) if log else ()
                s.resets += [Reset(row, component, accepted) for row, component in found]
            s.marks[[reset.row for reset in s.resets]] |= RESET
            if recipe.muted is not None:
                s.mute(recipe.muted.covers(names, s.starts, s.time))
            if recipe.excluded is not None:
                s.marks[recipe.excluded.covers(names, s.starts, s.time)] |= EXCLUDED
        pattern = patterns(s.z[len(recipe.terms) :]) if s.status.any() else digest
        kind, amount = recipe.baseline
        rule = marking.Rule(kind, recipe.fitting, not recipe.method.fixed_level)
        amount = amount if recipe.clock.kind == "float" else -int(-amount // 1)
        marking.mark_rows(
            s.unit, s.starts, s.time, s.status, pattern, rule, s.time.dtype.type(amount), memory, s.marks
        )
        if recipe.faults is not None:  # only fits change, so that other rows are scored as they first were
            faulty = recipe.faults.covers(rows.names.take(column(runs)), s.starts, s.time)
            s.marks[faulty & (s.marks & FIT > 0)] |= EXCLUDED
            s.marks[faulty] &= ~np.uint8(FIT | LEARNABLE)


def note_labels(known: Arrays, recipe: Recipe, starts: Ints, unit: Ints, labels: dict[str, Floats]) -> None:
    """A unit's group and site are the first that its rows name. In `known` they count from 1."""
    for name in UNIT_LABELS:
        if (text := getattr(recipe.settings, name)) is not None:
            index = level_of(labels, recipe.levels, text)
            named = np.append(np.flatnonzero(index >= 0), len(index))
            first = named[np.searchsorted(named, starts[:-1])]
            found = (first < starts[1:]) & (known[name][unit] == 0)
            known[name][unit[found]] = index[first[found]] + 1
