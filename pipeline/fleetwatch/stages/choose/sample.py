"""A sample of the baseline that fits in memory, whatever the size and order of the input.

The sample is made of whole windows of consecutive rows, since lags and autocorrelation show only in those.
A first pass picks units and learns their step. A second keeps, for each, the windows that rank first in an
order which is spread evenly over time. Neither depends on the order in which rows arrive.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.columns import coded, numbers
from fleetwatch.engine.progress import checkpoint
from fleetwatch.sources.base import Batch, JoinedTable, Source
from fleetwatch.sources.reshaping.as_of import read_joined, start_join, word_hashes
from fleetwatch.sources.values.cells import label_codes
from fleetwatch.sources.where import Where
from fleetwatch.stages.choose.portion import is_whole, read_portion
from fleetwatch.stages.choose.terms.validation import places

WINDOW_ROWS = 2000
MOST_LABELS = 256  # per text column; further values read as missing
_LEAST_WINDOWS = 4  # per unit, so that a long unit shows more than one season
_MOST_UNITS = 2000
_MOST_ROWS = 200_000
_BATCH_VALUES = 1_000_000
_MOST_TIMES = 4_000_000  # held to find where baselines of N rows end
_STEP_ROWS = 200
_MOST_THINNING = 4  # past this many rows for each that `--where` keeps, the others would crowd them out
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Baseline:
    """At most one of these ends a unit's baseline."""

    rows: int | None = None
    length: float | None = None
    until: float | None = None


@dataclass(frozen=True)
class Effort:
    """How much to hold, and how much to read."""

    values: int = 12_000_000
    rows_read: int | None = None  # None for all


@dataclass(frozen=True)
class SampledHistories:
    """Of each sampled unit, counting the rows that `--where` keeps, in the sample or not."""

    first: Array
    last: Array
    rows: Floats  # an estimate, if only a portion of the input was read


@dataclass(frozen=True)
class Sample:
    """Rows in unit and time order."""

    names: list[str]  # of the units
    unit: Ints
    time: Array
    numbers: dict[str, Floats]
    labels: dict[str, tuple[Ints, list[str]]]  # codes, −1 where missing, and what they stand for
    cut: Bools  # the first row of a window whose preceding rows were not taken
    kept: Bools  # by `--where`
    unbroken: bool  # the windows hold the rows that `--where` drops too, as smoothing needs
    rows_read: int
    histories: SampledHistories


@dataclass
class _Unit:
    """What the first pass learns of a unit."""

    rank: int
    earliest: Array
    last: float
    within: float  # times this close belong to one row
    kept: int = 0
    waiting: list[Array] = field(default_factory=list)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.earliest[:_STEP_ROWS]))) if len(self.earliest) > 1 else 1.0

    def size(self, baseline: Baseline, thinning: float) -> int:
        """About the most rows that its baseline can have, if the fleet has `thinning` for each one kept."""
        most = baseline.rows or (2 * baseline.length / self.step + 1 if baseline.length else self.kept)
        return int(min(self.kept, most) * (2 * thinning - 1))

    def settle(self, count: int) -> None:
        times = np.sort(np.concatenate([self.earliest, *self.waiting]))  # np.unique hashes, which is slower
        distinct = np.append(True, np.diff(times) > self.within)
        self.earliest, self.waiting = times[distinct][:count].copy(), []


def draw_sample(
    source: Source,
    columns: Sequence[str],
    labels: Sequence[str],
    where: Where | None,
    baseline: Baseline,
    seed: int,
    effort: Effort,
    narrow: Source | None = None,
) -> Sample:
    """`columns` and `labels` are all that `source` was opened with.

    `narrow` has the same rows with only the columns of `where`, and makes the first pass quicker.
    """
    width = len(columns) + len(labels) + 1
    budget = min(_MOST_ROWS, effort.values // width)
    own_columns, own_labels = source.own_columns(columns, labels)
    # `where` must wait for whole rows if each line holds one value, or if it needs joined columns.
    needed = {*where.numbers, *where.labels} if where else set()
    waits = source.sparse or not needed <= {*own_columns, *own_labels}
    by_line = None if waits else where
    stream = _Stream(narrow or source, by_line, baseline.until, _BATCH_VALUES // width, effort.rows_read)
    units = _survey(stream, baseline.rows, seed)
    rows_read, thinning = stream.rows, stream.timely / max(stream.kept, 1)
    unbroken = thinning <= _MOST_THINNING or stream.timely <= budget
    sizes = {name: unit.size(baseline, thinning if unbroken else 1.0) for name, unit in units.items()}
    quotas = _share(sizes, budget)
    names = sorted(quotas)
    taken = [units[name] for name in names]
    pool = _Pool(taken, [quotas[name] for name in names], baseline, len(own_columns) + len(own_labels) + 1)
    codes = _fill(pool, replace(stream, source=source), names, own_columns, own_labels, unbroken)

    unit, time, table = pool.finish()
    signals, kept = dict(zip(own_columns, table.T, strict=False)), table[:, -1] == 1
    found = dict(zip(own_labels, table.T[len(own_columns) : -1], strict=True))
    texts = {name: _in_order_of_words(found[name], codes[name]) for name in own_labels}
    for joined in source.joined:
        code, words = texts.get(joined.record["input_key"] or "", (unit, names))
        _add_joined(joined, word_hashes(words)[code], time, signals, texts)
    if waits and where is not None and len(time):
        text = {name: coded(code.clip(0), words or [""], code >= 0) for name, (code, words) in texts.items()}
        kept = where.keep(Batch(coded(unit, names), time, signals, text), source.clock)
    histories = _histories(taken, counted=is_whole(source.pieces, effort.rows_read) and not source.sparse)
    if waits and not source.sparse and len(time):
        histories = replace(histories, rows=histories.rows * kept.mean())
    return Sample(
        names, unit, time, signals, texts, pool.cuts(unit, time), kept, unbroken, rows_read, histories
    )


def _add_joined(
    table: JoinedTable,
    key: Ints,
    time: Array,
    signals: dict[str, Floats],
    texts: dict[str, tuple[Ints, list[str]]],
) -> None:
    """Give the sample a joined table's columns, in one pass over that table."""
    join, words = start_join(table, key, time), dict[int, str]()
    for rows in read_joined(table, words):
        join.offer(rows)
        checkpoint()
    values = dict(zip(table.columns, join.matches(table.record["within"])[0].T.copy(), strict=True))
    signals |= {name: values[name] for name in table.numbers}
    for name in table.labels:
        hashed, code = np.unique(values[name], return_inverse=True)
        met = [words[int(word)] for word in hashed[~np.isnan(hashed)][:MOST_LABELS]]
        known = {word: i for i, word in enumerate(met)}
        texts[name] = _in_order_of_words(np.where(code < len(met), code, np.nan), known)


def _fill(
    pool: "_Pool",
    stream: "_Stream",
    units: list[str],
    columns: Sequence[str],
    labels: Sequence[str],
    unbroken: bool,
) -> dict[str, dict[str, int]]:
    """The second pass. A row goes in as its numbers, its labels' codes, and whether it is kept."""
    index = {name: i for i, name in enumerate(units)}
    codes: dict[str, dict[str, int]] = {name: {} for name in labels}
    keys = {join["input_key"] for join in stream.source.joins}
    for batch, timely, kept in stream if units else ():
        unit, time = _recode(batch.unit, lambda name: index.get(name, -1)), batch.time
        rows = np.flatnonzero((timely if unbroken else kept) & (unit >= 0))
        rows = rows[pool.wants(unit[rows], time[rows])]
        values = [batch.numbers[name][rows] for name in columns]
        values += [_label_codes(batch.labels[name], rows, codes[name], name in keys) for name in labels]
        pool.add(unit[rows], time[rows], np.column_stack([*values, kept[rows]]))
    return codes


def _in_order_of_words(found: Floats, codes: dict[str, int]) -> tuple[Ints, list[str]]:
    """Codes were given out in the order of arrival, which must decide nothing."""
    words = sorted(codes)
    place = {word: i for i, word in enumerate(words)}
    order = np.array([*map(place.__getitem__, codes), -1])
    return order[np.nan_to_num(found, nan=-1).astype(np.int64)], words


def _histories(units: list[_Unit], counted: bool) -> SampledHistories:
    rows = [unit.kept if counted else (unit.last - unit.earliest[0]) / unit.step + 1 for unit in units]
    first, last = np.array([unit.earliest[0] for unit in units]), np.array([unit.last for unit in units])
    return SampledHistories(first, last, np.array(rows, np.float64))


@dataclass
class _Stream:
    """One pass: each batch, with its rows before `until`, and those of them that `where` keeps."""

    source: Source
    where: Where | None
    until: float | None
    batch_rows: int
    most_rows: int | None
    rows: int = 0
    timely: int = 0  # before `until`
    kept: int = 0

    def __iter__(self) -> Iterator[tuple[Batch, Bools, Bools]]:
        seen: Counter[str] = Counter()
        for batch in read_portion(self.source.pieces, self.most_rows, self.batch_rows):
            if not len(batch.time):
                continue
            self.rows += len(batch.time)
            checkpoint(len(batch.time))
            good = np.ones(len(batch.time), bool) if batch.valid is None else batch.valid.copy()
            if self.source.clock.kind == "row":
                batch = replace(batch, time=_count_rows(batch.unit, seen))
            if self.until is not None:
                good &= batch.time < self.until
            kept = good if self.where is None else good & self.where.keep(batch, self.source.clock)
            self.timely, self.kept = self.timely + int(good.sum()), self.kept + int(kept.sum())
            yield batch, good, kept


def _count_rows(unit: pa.DictionaryArray, seen: Counter[str]) -> Ints:
    names, code = unit.dictionary.to_pylist(), numbers(unit.indices, np.int32).astype(np.int64)
    before = np.array([seen[name] for name in names], np.int64)
    seen.update(dict(zip(names, np.bincount(code, minlength=len(names)).tolist(), strict=True)))
    return before[code] + places(code) + 1


def _survey(stream: _Stream, first_rows: int | None, seed: int) -> dict[str, _Unit]:
    """The units whose names hash lowest, in that order, with their rows counted and their earliest times."""
    count = min(max(first_rows or 0, _STEP_ROWS), _MOST_TIMES // 4)
    room = min(_MOST_UNITS, _MOST_TIMES // count)
    units: dict[str, _Unit] = {}
    within = stream.source.merging.within if stream.source.merging else 0
    for batch, _, good in stream:
        code = numbers(batch.unit.indices, np.int32)[good]
        order = np.argsort(code, kind="stable")
        present, starts, counts = np.unique(code[order], return_index=True, return_counts=True)
        names, time = batch.unit.dictionary.to_pylist(), batch.time[good][order]
        bar = max(unit.rank for unit in units.values()) if len(units) == room else 2**64
        for j, start, rows in zip(present.tolist(), starts.tolist(), counts.tolist(), strict=True):
            if (unit := units.get(names[j])) is None:
                rank = xxhash.xxh3_64_intdigest(names[j].encode(), seed)
                if rank > bar:
                    continue
                unit = units[names[j]] = _Unit(rank, time[:0].copy(), time[start], within)
            unit.kept += rows
            times = time[start : start + rows]
            unit.last = max(unit.last, times.max())
            times = times[times < unit.earliest[-1]] if len(unit.earliest) == count else times.copy()
            if len(times):
                unit.waiting.append(times)
            if len(unit.waiting) > 50 or sum(map(len, unit.waiting)) >= count:
                unit.settle(count)
        units = dict(sorted(units.items(), key=lambda pair: pair[1].rank)[:room])
    for unit in units.values():
        unit.settle(count)
    return units


def _share(wishes: dict[str, int], budget: int) -> dict[str, int]:
    """The most rows to take from each of as many units as the budget has room for."""
    sizes = np.array(list(wishes.values()), np.int64)
    least = min(_LEAST_WINDOWS * WINDOW_ROWS, budget)
    sizes = sizes[np.cumsum(np.minimum(sizes, least)) <= budget]
    # What short units leave over goes to the long ones.
    rising = np.sort(sizes)
    fair = (budget - (np.cumsum(rising) - rising)) // np.arange(len(rising), 0, -1)
    return dict(zip(wishes, np.minimum(sizes, fair.max(initial=least)).tolist(), strict=False))


class _Pool:
    """The best-ranked rows so far of each chosen unit."""

    def __init__(self, units: list[_Unit], quotas: list[int], baseline: Baseline, width: int) -> None:
        self._quota = np.array(quotas, np.int64)
        self._first = np.array([unit.earliest[0] for unit in units])
        self._window = WINDOW_ROWS * np.array([unit.step for unit in units])
        self._phase = np.array([unit.rank % 2**20 / 2**20 for unit in units])
        self._bar = np.ones(len(units))
        self._length, self._within = baseline.length, max((unit.within for unit in units), default=0)
        self._last = np.array([u.earliest[: baseline.rows][-1] for u in units]) if baseline.rows else None
        self._parts = [(np.empty(0, np.int64), self._first[:0], np.empty((0, width)))]
        self._fresh, self._slack = 0, _BATCH_VALUES // width

    def wants(self, unit: Ints, time: Array) -> Bools:
        wanted = (self._tile(unit, time) >= -1) & (self._rank(unit, time) <= self._bar[unit])
        if self._length is not None:
            wanted &= time - self._first[unit] < self._length
        if self._last is not None:
            wanted &= time - self._last[unit] <= self._within
        return np.asarray(wanted)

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
        """Of rows in order, those whose previous window was passed over or taken only in part."""
        before = time - self._window[unit]
        new = (np.diff(unit, prepend=-1) != 0) | (np.diff(self._tile(unit, time), prepend=-1) != 0)
        passed = self._rank(unit, before) >= self._bar[unit]
        return np.asarray(new & passed & (before >= self._first[unit]))

    def _tile(self, unit: Ints, time: Array) -> Floats:
        return np.asarray((time - self._first[unit]) // self._window[unit])

    def _rank(self, unit: Ints, time: Array) -> Floats:
        """What precedes a unit's first kept row only warms up the smoothing, and comes last."""
        tile = self._tile(unit, time)
        return np.where(tile < 0, 1.0, (self._phase[unit] + _GOLDEN * tile) % 1)

    def _trim(self) -> None:
        unit, time, values = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self._parts.clear()
        rank = self._rank(unit, time)
        order = np.lexsort((time, rank, unit))
        new = np.diff(unit[order], prepend=-1) != 0
        new[1:] |= np.abs(np.diff(time[order])) > self._within
        kept = order[new]
        if not new.all():  # rows of one unit and time complete each other, and the first value is kept
            repeats, target = order[~new][::-1], kept[np.cumsum(new)[~new] - 1][::-1]
            for column in values.T:
                there = ~np.isnan(column[repeats]) & np.isnan(column[target])
                column[target[there]] = column[repeats[there]]
        spare = self._quota[unit[kept]] - places(unit[kept])
        self._bar[unit[kept[spare == 0]]] = rank[kept[spare == 0]]
        kept = kept[spare > 0]
        self._parts, self._fresh = [(unit[kept], time[kept], values[kept])], 0


def _recode(column: pa.DictionaryArray, code_of: Callable[[str], int]) -> Ints:
    codes = np.array([*map(code_of, column.dictionary.to_pylist()), -1], np.int64)
    return np.asarray(codes[label_codes(column)])


def _label_codes(column: pa.DictionaryArray, rows: Ints, known: dict[str, int], is_key: bool) -> Floats:
    def code_of(word: str) -> int:
        has_room = is_key or len(known) < MOST_LABELS
        return known.setdefault(word, len(known)) if has_room else known.get(word, -1)

    codes = _recode(column, code_of)[rows]
    return np.where(codes < 0, np.nan, codes)
