"""Turn a part of any table into the typed batches that the engine reads."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.sources import names
from fleetwatch.sources.base import Batch
from fleetwatch.sources.binding import Binding
from fleetwatch.sources.finding.files import digest, refusing
from fleetwatch.sources.tables import ColumnUse, RawBatch, Table, TablePart
from fleetwatch.sources.values import cells, uoms
from fleetwatch.sources.values.numbers import CellError
from fleetwatch.sources.values.quality_codes import BAD_QUALITY
from fleetwatch.sources.values.times import ParsedTimes, Times, joined
from fleetwatch.sources.where import Where

_ROW_BITS = 36  # without a time column, a row's key is its piece's number and then its place in the piece
_BY_ROW = Times(Clock("row"))


@dataclass(frozen=True)
class TablePiece:
    """A `Piece`."""

    part: TablePart
    binding: Binding
    number: int
    times: Times = _BY_ROW
    later: Sequence[int] = ()  # rows in the second pass of a repeated hour
    endings: Mapping[str, str] = field(default_factory=dict)  # such as °C, in the cells of each column
    line_filter: Where | None = None  # the part of `--where` that judges each reading of a tag

    @property
    def path(self) -> str:
        return self.binding.file.path

    @property
    def key(self) -> str:
        timing = (self.times, list(self.later)) if self.binding.time else self.number
        file = self.binding.file
        how = timing, self.endings, self.binding.quality, self.line_filter, self.binding.renamed
        return digest(self.path, file.fingerprint, file.entry, self.part.position, *how)

    @property
    def rows(self) -> int:
        return self.part.rows

    def read(self, batch_rows: int) -> Iterator[Batch]:
        for start, chunk in self.chunks(self.roles(), batch_rows):
            batch = self.batch(start, chunk)
            if len(batch.time) or batch.notes:
                yield batch

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        if self.binding.tag:
            yield from (batch.unit for batch in self.read(batch_rows))
            return
        for _, chunk in self.chunks({self.binding.unit: "label"} if self.binding.unit else {}, batch_rows):
            with refusing(self.path):
                yield self.units(chunk)[0]

    def without_units(self) -> "TablePiece":
        return replace(self, binding=replace(self.binding, unit=None))

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[tuple[int, RawBatch]]:
        """The stored columns, each chunk with the number of rows before it in this piece."""
        constants, start = self.binding.constants, 0
        stored = {name: role for name, role in wanted.items() if name not in constants}
        file = self.binding.file
        with file.reading():
            for chunk in self.part.chunks(stored, max(1, batch_rows)):
                file.confirm()  # for each chunk, since a caller may stop at any
                for name in wanted.keys() - stored.keys():
                    chunk.columns[name] = cells.constant(constants[name], chunk.rows)
                yield start, chunk
                start += chunk.rows
            file.confirm()

    def units(self, chunk: RawBatch) -> tuple[pa.DictionaryArray, Bools | None]:
        """The units, with "" for a missing one; and where they are known, unless that is everywhere."""
        if self.binding.unit is None:
            return cells.constant(self.binding.file_unit, chunk.rows), None
        units = self.text(chunk, self.binding.unit)
        if not units.null_count:
            return units, None
        codes = cells.label_codes(units)
        known = pa.concat_arrays([units.dictionary, columns.texts([""])])
        return columns.coded(np.where(codes < 0, len(known) - 1, codes), known), codes >= 0

    def text(self, chunk: RawBatch, name: str) -> pa.DictionaryArray:
        binding = self.binding
        labels = cells.as_labels(chunk.columns[name], binding.padded)
        renaming = binding.renamed and name in (binding.unit, binding.tag)
        return _renamed(labels, binding.renamed) if renaming else labels

    def parsed_times(self, start: int, chunk: RawBatch) -> ParsedTimes:
        time = self.binding.time
        if not time:
            first = (self.number << _ROW_BITS) + start
            return ParsedTimes(np.arange(first, first + chunk.rows), None)
        style = self.binding.styles[time[0]]
        with self._naming(",".join(time), start):
            return self.times.read(joined([chunk.columns[name] for name in time]), style)

    def tag_rows(self, chunk: RawBatch) -> dict[str, Bools]:
        """The rows of each tag that was asked for."""
        if self.binding.tag is None:
            return {}
        tags = self.text(chunk, self.binding.tag)
        asked = {names.fold(name): code for code, name in enumerate(self.binding.tagged)}
        lookup = np.array([*(asked.get(names.fold(tag), -1) for tag in tags.dictionary.to_pylist()), -1])
        codes = lookup[cells.label_codes(tags)]
        return {name: codes == asked[names.fold(name)] for name in self.binding.tagged}

    def roles(self) -> dict[str, ColumnUse]:
        binding = self.binding
        uses: list[tuple[str | None, ColumnUse]] = [(binding.unit, "label"), (binding.tag, "label")]
        uses += [
            (name, "integer" if self.times.clock.kind == "integer" else "stored") for name in binding.time
        ]
        uses += [(binding.quality.column if binding.quality else None, "label"), (binding.uom, "label")]
        uses += [(name, "number") for name in binding.numbers.values()]
        uses += [(name, "label") for name in binding.labels.values()]
        roles: dict[str, ColumnUse] = {}
        for name, role in uses:
            if name is not None:
                roles[name] = role if roles.get(name, role) == role else "stored"
        return roles

    def batch(self, start: int, chunk: RawBatch) -> Batch:
        with refusing(self.path):
            return self.typed(start, chunk, self.units(chunk), self.parsed_times(start, chunk))

    def typed(
        self,
        start: int,
        chunk: RawBatch,
        owners: tuple[pa.DictionaryArray, Bools | None],
        parsed_times: ParsedTimes,
    ) -> Batch:
        """The batch of a chunk, given its `units` and `moments`."""
        units, valid = owners
        if parsed_times.known is not None:
            valid = parsed_times.known if valid is None else valid & parsed_times.known
        if len(parsed_times.repeated):
            second = np.isin(parsed_times.repeated + start, self.later)
            parsed_times.values[parsed_times.repeated[second]] = parsed_times.again[second]
        batch = Batch(units, parsed_times.values, {}, {}, valid, chunk.notes)
        tagged = self.tag_rows(chunk)
        good = self._good_rows(chunk, tagged, batch)
        for name in self.binding.numbers:
            rows = tagged.get(name)
            if good is not None:
                rows = good if rows is None else rows & good
            readings = self._numbers(start, chunk, name, rows)
            batch.numbers[name] = readings.values
            batch.notes.update(readings.notes)
            if readings.gaps:
                batch.notes[f"missing:{name}"] += readings.gaps
        for name, column in self.binding.labels.items():
            labels = self.text(chunk, column)
            if name in tagged:
                labels = _masked(labels, tagged[name] if good is None else tagged[name] & good)
            batch.labels[name] = labels
        if self.line_filter is not None:
            self._filter_lines(batch, self.line_filter)
        if self.binding.uom is not None:
            stated = self.text(chunk, self.binding.uom)
            for name in tagged.keys() & batch.numbers.keys():
                batch.notes += uoms.stated_notes(name, stated, batch.unit, ~np.isnan(batch.numbers[name]))
        return _without_other_tags(batch, np.logical_or.reduce(list(tagged.values()))) if tagged else batch

    def _good_rows(self, chunk: RawBatch, tagged: dict[str, Bools], batch: Batch) -> Bools | None:
        """None if all are. The others' cells are not even read, since they may hold anything."""
        if (rule := self.binding.quality) is None:
            return None
        bad = rule.bad_rows(self.text(chunk, rule.column))
        if tagged:
            bad &= np.logical_or.reduce(list(tagged.values()))
        if not bad.any():
            return None
        batch.notes[BAD_QUALITY + rule.column] += int(bad.sum())
        for name in self.binding.numbers:
            batch.notes[f"missing:{name}"] += int(np.sum(bad & tagged.get(name, True)))
        return ~bad

    def _filter_lines(self, batch: Batch, where: Where) -> None:
        """Blank the readings that fail, and what they were judged by.

        The row that they belong to then passes `--where` if any of its other readings did.
        """
        keep = where.keep(batch, self.times.clock)
        for name in {*self.binding.tagged, *where.numbers} & batch.numbers.keys():
            batch.numbers[name] = np.where(keep, batch.numbers[name], np.nan)
        for name in {*self.binding.tagged, *where.labels} & batch.labels.keys():
            batch.labels[name] = _masked(batch.labels[name], keep)

    def _numbers(self, start: int, chunk: RawBatch, name: str, rows: Bools | None) -> uoms.ParsedNumbers:
        column = self.binding.numbers[name]
        values = chunk.columns[column] if rows is None else cells.select(chunk.columns[column], rows)
        with self._naming(column, start, rows):
            readings = uoms.read(values, self.binding.styles[column], name, self.endings.get(name))
        if rows is not None:
            found, readings.values = readings.values, np.full(chunk.rows, np.nan)
            readings.values[rows] = found
        return readings

    @contextmanager
    def _naming(self, column: str, start: int, rows: Bools | None = None) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place = self.part.place(
                start + (error.row if rows is None else int(np.flatnonzero(rows)[error.row]))
            )
            value = str(error.value)[:80]
            raise InputError(
                f"{self.path}, {place}: {value!r} in column {column!r} {error.complaint}."
            ) from None


def pieces_of(tables: Sequence[Table], bindings: Sequence[Binding]) -> list[TablePiece]:
    pairs = [(part, binding) for table, binding in zip(tables, bindings, strict=True) for part in table.parts]
    return [TablePiece(part, binding, number) for number, (part, binding) in enumerate(pairs)]


def _renamed(labels: pa.DictionaryArray, renames: Mapping[str, str]) -> pa.DictionaryArray:
    """Two labels may become one, and the dictionary's values stay distinct."""
    place = columns.positions(labels.dictionary, columns.texts(list(renames)))
    if not (place >= 0).any():
        return labels
    lasting = columns.texts([renames.get(name, name) for name in labels.dictionary.to_pylist()])
    codes, distinct = cells.label_codes(labels), lasting.unique()
    return columns.coded(columns.positions(lasting, distinct)[codes], distinct, codes >= 0)


def _masked(labels: pa.DictionaryArray, keep: Bools) -> pa.DictionaryArray:
    codes = cells.label_codes(labels)
    return columns.coded(codes.clip(0), labels.dictionary, keep & (codes >= 0))


def only_rows(batch: Batch, rows: Ints) -> Batch:
    index = columns.column(rows)
    return Batch(
        batch.unit.take(index),
        batch.time[rows],
        {name: values[rows] for name, values in batch.numbers.items()},
        {name: values.take(index) for name, values in batch.labels.items()},
        None if batch.valid is None else batch.valid[rows],
        batch.notes,
    )


def _without_other_tags(batch: Batch, asked: Bools) -> Batch:
    if asked.all():
        return batch
    batch.notes["dropped:other tag"] += len(asked) - int(asked.sum())
    return only_rows(batch, np.flatnonzero(asked))
