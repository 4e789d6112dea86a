"""Measure the gaps, ranges and order of an input's columns and units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.sources.base import Batch, Source
from fleetwatch.sources.values import cells, uoms
from fleetwatch.sources.values.notes import dropped_lines

_BATCH_CELLS = 1 << 20
_MOST_PIECES = 2_000
_LEAST_SHARE = 10_000  # rows; fewer of a piece would say little of its units
_MOST_PROBLEMS = 5
_STILL = 1e-9  # a column is constant when its range is this small beside its size


class ColumnQuality(TypedDict, total=False):
    name: str
    values: int
    missing: int
    min: float | None
    mean: float | None
    max: float | None
    status: str  # ok, mostly missing, constant, empty, or none in the rows read


class UnitQuality(TypedDict):
    unit: str
    rows: int
    first: str | float | None
    last: str | float | None
    missing_share: float
    repeated_times: int
    steps_back: int


@dataclass
class Quality:
    rows: int = 0
    complete: bool = True  # whether every row was read
    dropped: dict[str, int] = field(default_factory=dict)
    columns: list[ColumnQuality] = field(default_factory=list)
    units: list[UnitQuality] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def measure(source: Source, numbers: Sequence[str], most_rows: int) -> Quality:
    """Read all the rows, or about `most_rows` from the starts of pieces spread over the input."""
    quality = _measure_own(source, source.own_columns(numbers, ())[0], most_rows)
    for table in source.joined:
        theirs = _measure_own(table.source, table.numbers, most_rows)
        quality.columns += theirs.columns
        quality.problems += theirs.problems
        quality.warnings += theirs.warnings
    return quality


def _measure_own(source: Source, numbers: Sequence[str], most_rows: int) -> Quality:
    quality, tally = Quality(), _Tally(numbers, source)
    total = sum(piece.rows for piece in source.pieces)
    count = (
        len(source.pieces)
        if total <= most_rows
        else min(len(source.pieces), _MOST_PIECES, 1 + most_rows // _LEAST_SHARE)
    )
    quality.complete = count == len(source.pieces)
    share = most_rows * 2 if total <= most_rows else most_rows // count
    for index in np.linspace(0, len(source.pieces) - 1, count).round().astype(int):
        rows = 0
        try:
            for batch in source.pieces[index].read(min(share, _BATCH_CELLS // (1 + len(numbers)))):
                if rows >= share:
                    quality.complete = False
                    break
                tally.add(batch)
                rows += len(batch.time)
        except InputError as error:
            quality.complete = False
            quality.problems = [*quality.problems, str(error)][:_MOST_PROBLEMS]
        quality.rows += rows
    try:
        quality.warnings = uoms.review(tally.notes)
    except InputError as error:
        quality.problems.append(str(error))
    quality.dropped = dropped_lines(tally.notes)
    quality.columns, quality.units = tally.by_column(quality.complete), tally.by_unit()
    return quality


class _Tally:
    def __init__(self, numbers: Sequence[str], source: Source) -> None:
        self.names, self.clock, self.sparse = numbers, source.clock, source.sparse
        self.notes: Counter[str] = Counter()
        self.codes: dict[str, int] = {}
        self.count, self.sum = np.zeros(len(numbers), np.int64), np.zeros(len(numbers))
        self.low, self.high = np.full(len(numbers), np.inf), np.full(len(numbers), -np.inf)
        self.units: list[Ints] = [np.empty(0, np.int64)]
        self.times: list[Array] = [np.empty(0, self.clock.dtype)]
        self.gaps: list[Ints] = [np.empty(0, np.int64)]

    def add(self, batch: Batch) -> None:
        self.notes += batch.notes
        gaps = np.zeros(len(batch.time), np.int64)
        for place, name in enumerate(self.names):
            missing = np.isnan(batch.numbers[name])
            values = batch.numbers[name][~missing]
            gaps += missing
            self.count[place] += len(values)
            self.sum[place] += (values / 2**40).sum()  # scaled, so that the largest floats cannot overflow
            self.low[place] = values.min(initial=self.low[place])
            self.high[place] = values.max(initial=self.high[place])
        if self.sparse:  # a row holds one tag, so only that one can be missing
            gaps = (gaps == len(self.names)).astype(np.int64)
        keep = slice(None) if batch.valid is None else batch.valid
        used, codes = np.unique(cells.label_codes(batch.unit)[keep], return_inverse=True)
        names = batch.unit.dictionary.take(columns.column(used)).to_pylist()
        self.units.append(
            np.array([self.codes.setdefault(name, len(self.codes)) for name in names], np.int64)[codes]
        )
        self.times.append(batch.time[keep])
        self.gaps.append(gaps[keep])
        self.notes["dropped:no unit or time"] += len(batch.time) - len(codes)

    def by_column(self, complete: bool) -> list[ColumnQuality]:
        found = []
        for place, name in enumerate(self.names):
            count, missing = int(self.count[place]), self.notes[f"missing:{name}"]
            low, high = float(self.low[place]), float(self.high[place])
            status = "mostly missing" if missing > count else "ok"
            if not count:
                status = "empty" if complete else "none in the rows read"
            elif high - low <= _STILL * max(abs(low), abs(high)):
                status = "constant"
            mean = float(self.sum[place]) / max(count, 1) * 2**40
            column = ColumnQuality(name=name, values=count, missing=missing, min=None, mean=None, max=None)
            if count:
                column.update({"min": low, "mean": min(max(mean, low), high), "max": high})
            found.append(column | {"status": status})
        return found

    def by_unit(self) -> list[UnitQuality]:
        units, times, gaps = (np.concatenate(parts) for parts in (self.units, self.times, self.gaps))
        size = len(self.codes)
        rows = np.bincount(units, minlength=size)
        in_file = np.argsort(units, kind="stable")
        same = np.diff(units[in_file]) == 0
        owner = units[in_file][1:]
        backward = np.bincount(owner[same & (np.diff(times[in_file]) < 0)], minlength=size)
        ordered = times[np.lexsort((times, units))]
        repeated = np.bincount(owner[same & (np.diff(ordered) == 0)], minlength=size) * (not self.sparse)
        missing = np.bincount(units, gaps, size) / rows / (1 if self.sparse else max(1, len(self.names)))
        ends = np.cumsum(rows)
        first, last = (_shown(ordered[places], self.clock) for places in (ends - rows, ends - 1))
        return [
            UnitQuality(
                unit=name,
                rows=int(rows[code]),
                first=first[code],
                last=last[code],
                missing_share=float(missing[code]),
                repeated_times=int(repeated[code]),
                steps_back=int(backward[code]),
            )
            for name, code in self.codes.items()
        ]


def _shown(times: Array, clock: Clock) -> Sequence[str | float | None]:
    if clock.kind != "timestamp":
        return [None] * len(times) if clock.kind == "row" else list(times.tolist())
    stamps = times.astype(f"M8[{clock.unit}]")
    return list(np.datetime_as_string(stamps, "s", "UTC" if clock.zone else "naive").tolist())
