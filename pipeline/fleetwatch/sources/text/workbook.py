"""A sheet of an Excel or OpenDocument workbook, as cells of text."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from io import BytesIO
from itertools import islice
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from fleetwatch.core import columns
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, names, options
from fleetwatch.sources.finding.files import File, refusing
from fleetwatch.sources.finding.streams import ZIP_ERRORS
from fleetwatch.sources.tables import Asked, ColumnUse, RawBatch, Table
from fleetwatch.sources.text.header import decimal_marks, find_header, tidy

_HEAD_ROWS = 400


@dataclass(frozen=True)
class Sheet:
    file: File
    name: str
    names: list[str]
    marks: dict[str, str]
    first: int
    rows: int

    @property
    def position(self) -> str:
        return self.name

    def place(self, row: int) -> str:
        return f"data row {row + 1:,} of sheet {self.name!r}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        with refusing(self.file.path, CalamineError):
            rows = (row for row in _data_rows(self.file, self.name, self.first) if not _is_blank(row))
            while batch := list(islice(rows, min(batch_rows, 1 + 2**20 // len(self.names)))):
                yield RawBatch(
                    {name: self._column(batch, name, role) for name, role in wanted.items()}, len(batch)
                )

    def _column(self, rows: list[list[Any]], name: str, role: ColumnUse) -> pa.Array:
        place = self.names.index(name)
        mark = "." if role == "label" else self.marks.get(name, ".")
        return columns.texts([_text(row[place], mark) for row in rows])


def describe(file: File, reading: Reading, asked: Asked) -> Table:
    with refusing(file.path, CalamineError, *ZIP_ERRORS):
        heads = {name: _head(file, name) for name in _sheet_names(file, reading.sheet)}
        heads = {name: head for name, head in heads.items() if any(map(any, head))}
        if not heads:
            return Table(file, {}, [], {"format": "workbook"})
        hits = {
            name: len(asked & {names.fold(cell) for row in head for cell in row})
            for name, head in heads.items()
        }
        sheet = max(heads, key=lambda name: (hits[name], len(heads[name]) > 20))
        height = sum(1 for _ in _rows(file, sheet))
    head = heads[sheet]
    limits.check_columns(file.path, len(head[0]))
    header = find_header(head, len(head[0]), reading, asked, file.path)
    # Only numbers kept as text have a decimal mark. True numbers are then written out with the same one.
    typed = [
        [cell if isinstance(cell, str) else "" for cell in row]
        for row in islice(_rows(file, sheet), _HEAD_ROWS)
    ]
    declared = options.decimal_mark(reading)
    marks = dict.fromkeys(header.names, declared or ".")
    if not declared:
        marks |= decimal_marks(typed, header, ".")
    rows, others = height - header.first, [name for name in heads if name != sheet]
    unread = (
        f"Sheet {sheet!r} of {file.path} was read, and not {names.listing(others, 3)}. --sheet changes that."
    )
    return Table(
        file,
        dict.fromkeys(header.names, pa.string()),
        [Sheet(file, sheet, header.names, marks, header.first, rows)] if rows > 0 else [],
        {
            "format": "workbook",
            "sheet": sheet,
            "header": 0 if header.row is None else header.row + 1,
            "first_data_line": header.first + 1,
        },
        untyped=True,
        kinds=header.shown_kinds,
        marks=marks,
        uoms=header.uoms,
        warnings=[unread] * bool(others) + header.warnings(file.path),
    )


def _sheet_names(file: File, wanted: str | None) -> list[str]:
    found = [sheet.name for sheet in _load(file).sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return found if wanted is None else [names.require(wanted, found, file.path, "sheet")]


def _head(file: File, sheet: str) -> list[list[str]]:
    return [[tidy(_text(cell, ".")) for cell in row] for row in islice(_rows(file, sheet), _HEAD_ROWS)]


def _rows(file: File, name: str) -> Iterator[list[Any]]:
    """Every row from the top of the sheet, without the empty columns on its left."""
    sheet = _sheet(file, name)
    return iter(sheet.iter_rows() if sheet.height else ())


def _data_rows(file: File, name: str, first: int) -> Iterator[list[Any]]:
    """The rows from `first` on. A cell that is merged down several rows has its value in each."""
    sheet = _sheet(file, name)
    left = sheet.start[1] if sheet.height else 0
    starting: dict[int, list[tuple[int, int]]] = {}  # by top row: the column and the last row
    for (top, column), (bottom, _) in (sheet.height and sheet.merged_cell_ranges) or ():
        if first <= top < bottom and 0 <= column - left < sheet.width:
            starting.setdefault(top, []).append((column - left, bottom))
    merged: dict[int, tuple[Any, int]] = {}  # by column: the value and the last row
    for number, row in islice(enumerate(_rows(file, name)), first, None):
        merged |= {column: (row[column], bottom) for column, bottom in starting.get(number, ())}
        if not _is_blank(row):
            for column, (value, bottom) in merged.items():
                if number <= bottom:
                    row[column] = value
        yield row


@lru_cache(1)
def _sheet(file: File, name: str) -> Any:
    return _load(file).get_sheet_by_name(name)


def _load(file: File) -> CalamineWorkbook:
    _check_size(file)
    with file.open() as source:
        return CalamineWorkbook.from_filelike(BytesIO(source.read()))


@lru_cache(1)
def _check_size(file: File) -> None:
    """A sheet is held whole, as a rectangle, so two cells far apart can ask for all the memory there is."""
    size, area = file.size, 0
    with file.open() as source:
        if zipfile.is_zipfile(source):
            with zipfile.ZipFile(source) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                sheets = [name for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)]
                area = max(
                    (_area(archive, name) for name in sheets if size <= limits.WORKBOOK_BYTES), default=0
                )
    if size > limits.WORKBOOK_BYTES or area > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{file.path} is past the limits for a workbook: {limits.WORKBOOK_BYTES >> 20:,} MiB unpacked, "
            f"and {limits.WORKBOOK_CELLS:,} cells up to a sheet's last row and column. Save it as CSV."
        )


def _area(archive: zipfile.ZipFile, name: str) -> int:
    width = height = 0
    with archive.open(name) as sheet:
        tail = b""
        while block := sheet.read(1 << 22):
            text, tail = tail + block, block[-256:]
            if filled := re.findall(rb' r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>', text):
                letters, rows = map(set, zip(*filled, strict=True))
                last = max(letters, key=lambda letter: (len(letter), letter))
                width = max(width, sum((code - 64) * 26**place for place, code in enumerate(reversed(last))))
                height = max(height, *map(int, rows))
    return width * height


def _is_blank(row: list[Any]) -> bool:
    return row.count("") == len(row)


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    if isinstance(cell, timedelta):  # 24:00, or a time of day formatted as a duration
        seconds, millis = divmod(round(abs(cell).total_seconds() * 1000), 1000)
        sign, fraction = "-" * (cell.days < 0), f".{millis:03}" * bool(millis)
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    return str(cell)
