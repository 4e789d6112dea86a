"""InfluxDB's annotated CSV: tables one after another, each with names, and perhaps an order, of its own."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, names
from fleetwatch.sources.tables import ColumnUse, Detected, Kind, RawBatch, Table
from fleetwatch.sources.text.lines import Dialect, Parser
from fleetwatch.sources.text.spans import LineRange, chunks_in

DIALECT = Dialect([], ",", joins_times=False, names_line=b"", marks={}, ending="")

_ANNOTATION = "#(?:group|datatype|default),"
_NAMES = ",(?:result,table|error,reference)(?:,|\r?$)"  # also when the annotations were not asked for
_START = re.compile(f"\ufeff?(?:{_ANNOTATION}|{_NAMES})")
_NOT_DATA = re.compile(f"\n(?:\ufeff)?((?:{_ANNOTATION}|{_NAMES})[^\n]*)".encode(), re.MULTILINE)
_KINDS: dict[str, Kind] = {"double": "number", "long": "number", "unsignedLong": "number", "dateTime": "time"}
_BOOKKEEPING = ("result", "table", "_start", "_stop")  # of the query, and neither signals nor the rows' time
_SCAN_ROWS = 1 << 16


@dataclass
class _Heading:
    """What stands above one table."""

    annotations: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] | None = None

    def said(self, annotation: str) -> dict[str, str]:
        """Of each column. The first holds only the annotations' own names."""
        return dict(zip((self.names or [])[1:], self.annotations.get(annotation, [])[1:], strict=False))


@dataclass(frozen=True)
class AnnotatedTables:
    """The whole file, since a line means nothing without the heading above it."""

    span: LineRange

    @property
    def rows(self) -> int:
        return self.span.rows

    @property
    def position(self) -> str:
        return self.span.position

    def place(self, row: int) -> str:
        return self.span.place(row)

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        for heading, lines in _data_runs(self.span, batch_rows):
            own, defaults = heading.names or [], heading.said("#default")
            roles: dict[str, ColumnUse] = {
                name: "stored" if defaults.get(name) else role for name, role in wanted.items() if name in own
            }
            dialect = replace(DIALECT, names=own, marks=dict.fromkeys(own, "."))
            for chunk in chunks_in(Parser(dialect, roles, self.span.file.path), lines, batch_rows):
                for name in wanted:
                    if name not in roles:
                        chunk.columns[name] = pa.nulls(chunk.rows, pa.string())
                    elif defaults.get(name):
                        chunk.columns[name] = _filled(chunk.columns[name], defaults[name])
                yield chunk


def is_annotated(lines: Sequence[str], reading: Reading) -> bool:
    first = next(line for line in lines if line.strip())
    return reading.header is None and reading.delimiter is None and bool(_START.match(first))


def describe(span: LineRange) -> Table:
    """Any table may bring new columns, so this looks through the file for headings."""
    types: dict[str, pa.DataType] = {}
    kinds: dict[str, Kind] = {}
    for heading, _ in _data_runs(span, _SCAN_ROWS):
        types |= dict.fromkeys((heading.names or [])[1:], pa.string())
        limits.check_columns(span.file.path, len(types))
        for name, datatype in heading.said("#datatype").items():
            if kinds.get(name) != "number":  # _value has a type for each field
                kinds[name] = _KINDS.get(datatype.partition(":")[0], "text")
    kinds |= {name: "text" for name in _BOOKKEEPING if name in types}
    detected = Detected(
        format="annotated CSV", compression=span.compression, encoding=span.encoding or "ascii"
    )
    marks = dict.fromkeys(types, ".")
    return Table(
        span.file,
        types,
        [AnnotatedTables(span)],
        detected,
        untyped=True,
        kinds=kinds,
        marks=marks,
        bookkeeping=_BOOKKEEPING,
    )


def _data_runs(span: LineRange, batch_rows: int) -> Iterator[tuple[_Heading, bytes]]:
    """Runs of data lines, each with its table's heading."""
    heading = _Heading()
    for run in span.runs(batch_rows):
        for place, lines in enumerate(_NOT_DATA.split(b"\n" + run.replace(span.newline, b"\n"))):
            if place % 2:
                cells = _cells(lines, span)
                heading = heading if heading.names is None else _Heading()
                if cells[0]:
                    heading.annotations[cells[0]] = cells
                else:
                    heading.names = names.distinct(cells)
                continue
            lines = lines.strip()
            if lines and heading.names is None:
                first, _, lines = lines.partition(b"\n")
                heading.names = names.distinct(_cells(first, span))
            if lines and (heading.names or [])[1:] == ["error", "reference"]:
                raise InputError(
                    f"{span.file.path} is incomplete: its query failed with "
                    f"{lines[:200].decode(errors='replace').strip(',')!r}. Export it again."
                )
            if lines:
                yield heading, lines + b"\n" * run.endswith(span.newline)


def _cells(line: bytes, span: LineRange) -> list[str]:
    try:
        return next(csv.reader([line.decode().strip()]))
    except csv.Error as error:
        raise InputError(f"A heading of {span.file.path} cannot be read: {error}. Export it again.") from None


def _filled(text: pa.Array, default: str) -> pa.Array:
    return pc.replace_substring_regex(text, "^$", default.replace("\\", "\\\\"))
