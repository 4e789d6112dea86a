"""A sample of the baseline that fits in memory, whatever the size and order of the input.

The sample is made of whole stretches of consecutive rows, since lags and autocorrelation show only in those.
A first pass picks units and learns their step. A second keeps, for each, the stretches that rank first in an
order which is spread evenly over time. Neither depends on the order in which rows arrive.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import coded, numbers
from fleetwatch.engine.progress import checkpoint
from fleetwatch.models.holdout import places
from fleetwatch.sources.base import Batch, Source
from fleetwatch.sources.where import Where

STRETCH_ROWS = 2000
MOST_LABELS = 256  # per text column; further values read as missing
_LEAST_STRETCHES = 4  # per unit, so that a long unit shows more than one season
_MOST_UNITS = 2000
_MOST_ROWS, _MOST_VALUES = 200_000, 12_000_000
_BATCH_VALUES = 2_000_000
_MOST_TIMES = 4_000_000  # held to find where baselines of N rows end
_STEP_ROWS = 200
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Baseline:
    """At most one of these ends a unit's baseline."""

    rows: int | None = None
    length: float | None = None
    until: float | None = None


@dataclass(frozen=True)
class Sample:
    """Rows in unit and time order."""

    names: list[str]  # of the units
    unit: Ints
    time: Array
    numbers: dict[str, Floats]
    labels: dict[str, tuple[Ints, list[str]]]  # codes, −1 where missing, and what they stand for
    cut: Bools  # the first row of a stretch whose preceding rows were not taken
    rows_read: int


@dataclass
class _Unit:
    """What the first pass learns of a unit."""

    rank: int
    earliest: Array
    rows: int = 0
    waiting: list[Array] = field(default_factory=list)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.earliest[:_STEP_ROWS]))) if len(self.earliest) > 1 else 1.0

    def settle(self, count: int) -> None:
        self.earliest, self.waiting = np.unique(np.concatenate([self.earliest, *self.waiting]))[:count], []


def draw_sample(
    source: Source,
    columns: Sequence[str],
    labels: Sequence[str],
    where: Where | None,
    baseline: Baseline,
    seed: int,
) -> Sample:
    """`columns` and `labels` are all that `source` was opened with."""
    width = len(columns) + len(labels)
    budget = min(_MOST_ROWS, _MOST_VALUES // width)
    # A line of a tag-and-value table holds one value, so it cannot be judged until its row is whole.
    stream = _Stream(source, None if source.sparse else where, baseline.until, _BATCH_VALUES // width)
    units = _survey(stream, baseline.rows, seed)
    rows_read = stream.rows
    quotas = _share(units, baseline, budget)
    names = sorted(quotas)
    pool = _Pool([units[name] for name in names], [quotas[name] for name in names], baseline, width)

    index = {name: i for i, name in enumerate(names)}
    codes: dict[str, dict[str, int]] = {name: {} for name in labels}
    for batch, time, good in stream if names else ():
        unit = _recode(batch.unit, lambda name: index.get(name, -1))
        rows = np.flatnonzero(good & (unit >= 0))
        rows = rows[pool.wants(unit[rows], time[rows])]
        values = [batch.numbers[name][rows] for name in columns]
        values += [_label_codes(batch.labels[name], rows, codes[name]) for name in labels]
        pool.add(unit[rows], time[rows], np.column_stack(values))

    unit, time, table = pool.finish()
    texts = {}
    for name, found in zip(labels, table.T[len(columns) :], strict=True):
        words = sorted(codes[name])
        order = np.array([*map(words.index, codes[name]), -1])
        texts[name] = order[np.nan_to_num(found, nan=-1).astype(np.int64)], words
    sample = Sample(
        names, unit, time, dict(zip(columns, table.T, strict=False)), texts, pool.cuts(unit, time), rows_read
    )
    return _filtered(sample, where, source.clock) if source.sparse and where else sample


@dataclass
class _Stream:
    """One pass: each batch, with its times and the rows that count."""

    source: Source
    where: Where | None
    until: float | None
    batch_rows: int
    rows: int = 0

    def __iter__(self) -> Iterator[tuple[Batch, Array, Bools]]:
        seen: Counter[str] = Counter()
        for piece in self.source.pieces:
            for batch in piece.read(self.batch_rows):
                if not len(batch.time):
                    continue
                self.rows += len(batch.time)
                checkpoint(len(batch.time))
                good = np.ones(len(batch.time), bool) if batch.valid is None else batch.valid.copy()
                if self.source.clock.kind == "row":
                    batch = replace(batch, time=_count_rows(batch.unit, seen))
                if self.where is not None:
                    good &= self.where.keep(batch, self.source.clock)
                if self.until is not None:
                    good &= batch.time < self.until
                yield batch, batch.time, good


def _count_rows(unit: pa.DictionaryArray, seen: Counter[str]) -> Ints:
    names, code = unit.dictionary.to_pylist(), numbers(unit.indices, np.int32).astype(np.int64)
    before = np.array([seen[name] for name in names], np.int64)
    seen.update(dict(zip(names, np.bincount(code, minlength=len(names)).tolist(), strict=True)))
    return before[code] + places(code)


def _survey(stream: _Stream, first_rows: int | None, seed: int) -> dict[str, _Unit]:
    """The units whose names hash lowest, in that order, with their rows counted and their earliest times."""
    count = min(max(first_rows or 0, _STEP_ROWS), _MOST_TIMES // 4)
    room = min(_MOST_UNITS, _MOST_TIMES // count)
    units: dict[str, _Unit] = {}
    for batch, time, good in stream:
        code = numbers(batch.unit.indices, np.int32)[good]
        order = np.argsort(code, kind="stable")
        present, starts, counts = np.unique(code[order], return_index=True, return_counts=True)
        names, time = batch.unit.dictionary.to_pylist(), time[good][order]
        bar = max(unit.rank for unit in units.values()) if len(units) == room else 2**64
        for j, start, rows in zip(present.tolist(), starts.tolist(), counts.tolist(), strict=True):
            if (unit := units.get(names[j])) is None:
                rank = xxhash.xxh3_64_intdigest(names[j].encode(), seed)
                if rank > bar:
                    continue
                unit = units[names[j]] = _Unit(rank, time[:0].copy())
            unit.rows += rows
            times = time[start : start + rows]
            if len(
                times := times[times < unit.earliest[-1]] if len(unit.earliest) == count else times.copy()
            ):
                unit.waiting.append(times)
            if len(unit.waiting) > 50 or sum(map(len, unit.waiting)) >= count:
                unit.settle(count)
        units = dict(sorted(units.items(), key=lambda pair: pair[1].rank)[:room])
    for unit in units.values():
        unit.settle(count)
    return units


def _share(units: dict[str, _Unit], baseline: Baseline, budget: int) -> dict[str, int]:
    """The most rows to take from each of as many units as the budget has room for."""
    sizes = np.array([min(unit.rows, baseline.rows or unit.rows) for unit in units.values()], np.int64)
    if baseline.length is not None:  # with room for a step that was overestimated
        sizes = np.minimum(sizes, [2 * baseline.length // u.step + 1 for u in units.values()]).astype(
            np.int64
        )
    least = min(_LEAST_STRETCHES * STRETCH_ROWS, budget)
    sizes = sizes[np.cumsum(np.minimum(sizes, least)) <= budget]
    # What short units leave over goes to the long ones.
    rising = np.sort(sizes)
    fair = (budget - (np.cumsum(rising) - rising)) // np.arange(len(rising), 0, -1)
    return dict(zip(units, np.minimum(sizes, fair.max(initial=least)).tolist(), strict=False))


class _Pool:
    """The best-ranked rows so far of each chosen unit."""

    def __init__(self, units: list[_Unit], quotas: list[int], baseline: Baseline, width: int) -> None:
        self._quota = np.array(quotas, np.int64)
        self._first = np.array([unit.earliest[0] for unit in units])
        self._stretch = STRETCH_ROWS * np.array([unit.step for unit in units])
        self._phase = np.array([unit.rank % 2**20 / 2**20 for unit in units])
        self._bar = np.ones(len(units))
        self._length = baseline.length
        self._last = np.array([u.earliest[: baseline.rows][-1] for u in units]) if baseline.rows else None
        self._parts = [(np.empty(0, np.int64), self._first[:0], np.empty((0, width)))]
        self._fresh, self._slack = 0, _BATCH_VALUES // width

    def wants(self, unit: Ints, time: Array) -> Bools:
        wanted = self._rank(unit, time) <= self._bar[unit]
        if self._length is not None:
            wanted &= time - self._first[unit] < self._length
        if self._last is not None:
            wanted &= time <= self._last[unit]
        return wanted

    def add(self, unit: Ints, time: Array, values: Floats) -> None:
        if len(unit):
            self._parts.append((unit, time, values))
            self._fresh += len(unit)
        if self._fresh > self._slack:
            self._trim()

    def finish(self) -> tuple[Ints, Array, Floats]:
        self._trim()
        unit, time, values = self._parts.pop()
        order = np.lexsort((time, unit))
        return unit[order], time[order], values[order]

    def cuts(self, unit: Ints, time: Array) -> Bools:
        """Of rows in order, those whose previous stretch was passed over or taken only in part."""
        before = time - self._stretch[unit]
        new = (np.diff(unit, prepend=-1) != 0) | (np.diff(self._tile(unit, time), prepend=-1) != 0)
        passed = self._rank(unit, before) >= self._bar[unit]
        return np.asarray(new & passed & (before >= self._first[unit]))

    def _tile(self, unit: Ints, time: Array) -> Floats:
        return np.asarray((time - self._first[unit]) // self._stretch[unit])

    def _rank(self, unit: Ints, time: Array) -> Floats:
        return np.asarray((self._phase[unit] + _GOLDEN * self._tile(unit, time)) % 1)

    def _trim(self) -> None:
        unit, time, values = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self._parts.clear()
        rank = self._rank(unit, time)
        order = np.lexsort((time, rank, unit))
        new = np.diff(unit[order], prepend=-1) != 0
        new[1:] |= np.diff(time[order]) != 0
        kept = order[new]
        if not new.all():  # rows of one unit and time complete each other, and the later value stands
            repeats, target = order[~new], kept[np.cumsum(new)[~new] - 1]
            for column in values.T:
                there = ~np.isnan(column[repeats])
                column[target[there]] = column[repeats[there]]
        spare = self._quota[unit[kept]] - places(unit[kept])
        self._bar[unit[kept[spare == 0]]] = rank[kept[spare == 0]]
        kept = kept[spare > 0]
        self._parts, self._fresh = [(unit[kept], time[kept], values[kept])], 0


def _recode(column: pa.DictionaryArray, code_of: Callable[[str], int]) -> Ints:
    codes = np.array([*map(code_of, column.dictionary.to_pylist()), -1], np.int64)
    return np.asarray(codes[numbers(column.indices.fill_null(-1), np.int32)])


def _label_codes(column: pa.DictionaryArray, rows: Ints, known: dict[str, int]) -> Floats:
    def code_of(word: str) -> int:
        return known.setdefault(word, len(known)) if len(known) < MOST_LABELS else known.get(word, -1)

    codes = _recode(column, code_of)[rows]
    return np.where(codes < 0, np.nan, codes)


def _filtered(sample: Sample, where: Where, clock: Clock) -> Sample:
    labels = {name: coded(codes, words, codes >= 0) for name, (codes, words) in sample.labels.items()}
    rows = np.flatnonzero(
        where.keep(Batch(coded(sample.unit, sample.names), sample.time, sample.numbers, labels), clock)
    )
    return replace(
        sample,
        unit=sample.unit[rows],
        time=sample.time[rows],
        numbers={name: values[rows] for name, values in sample.numbers.items()},
        labels={name: (codes[rows], words) for name, (codes, words) in sample.labels.items()},
        cut=np.diff(np.cumsum(sample.cut)[rows], prepend=0) > 0,
    )
