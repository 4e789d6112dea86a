"""Parse a run of lines into columns, with Arrow's CSV reader."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fleetwatch.core import columns
from fleetwatch.core.errors import InputError
from fleetwatch.sources.tables import ColumnUse
from fleetwatch.sources.text.header import tidy
from fleetwatch.sources.text.layout import DATE_THEN_TIME
from fleetwatch.sources.values.cells import LABELS

# The commonest missing-value markers for a reading, which Arrow can skip without a second attempt.
_NULLS = ["", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "-", "Bad", "I/O Timeout", "No Data"]
FEW_MISFITS = 20
MISFIT_SHARE = 0.05
_MANY_COLUMNS = 2_000  # more than a model can use, so the table has columns for each unit


@dataclass(frozen=True)
class Dialect:
    names: list[str]
    delimiter: str
    joins_times: bool
    names_line: bytes  # as written, to know it when it comes again in files that were joined
    marks: dict[str, str]
    ending: str  # the `ending` of the last cell, if the first rows all have the same

    @cached_property
    def mark(self) -> str:
        """The decimal mark of most columns."""
        marks = list(self.marks.values())
        return "," if marks.count(",") > marks.count(".") else "."


def ending(cell: str) -> str:
    """The shape of what follows a value's first digits: ".00" for 12.34."""
    return re.sub("[1-9]", "0", re.sub(r"^[+-]?[0-9]*", "", cell))


class Parser:
    """Parses the runs of one part in turn, and remembers which shortcuts fail on it."""

    def __init__(self, dialect: Dialect, wanted: Mapping[str, ColumnUse], path: str) -> None:
        self.dialect, self.wanted, self.path, self.ragged = dialect, list(wanted), path, False
        mark, places = dialect.mark, {name: str(place) for place, name in enumerate(dialect.names)}
        quick = {"number": pa.float64(), "integer": pa.int64(), "label": LABELS, "stored": pa.string()}
        self.types = {
            places[name]: pa.string() if role == "number" and dialect.marks.get(name) != mark else quick[role]
            for name, role in wanted.items()
        } or {"0": pa.string()}

    def parse(self, lines: bytes) -> tuple[pa.Table, Counter[str]]:
        """The wanted columns in order, and the count of lines that gave no row."""
        notes: Counter[str] = Counter()
        lines = self._tidy(lines, notes)
        if len(self.types) > _MANY_COLUMNS and (table := self._split(lines)) is not None:
            return table, notes
        while True:
            misfits: list[tuple[int, str]] = []
            if self.ragged:
                lines = self._without_blanks(lines)
            try:
                table = self._read(lines, misfits)
                break
            except pa.ArrowInvalid as error:
                self._retreat(error, misfits)
        if b'"' in lines:
            self._check_quotes(lines, table.num_rows + len(misfits))
        for count, text in misfits:
            if text.lstrip().startswith("#"):
                notes["dropped:comment"] += 1
            elif not lines.endswith((b"\n", b"\r")) and lines.endswith(text.encode()):
                notes["dropped:cut-off last line"] += 1
            else:
                notes[f"dropped:too {'few' if count < len(self.dialect.names) else 'many'} cells"] += 1
        return table, notes

    def _split(self, lines: bytes) -> pa.Table | None:
        """The cells as text, if no cell is quoted and every line fits.

        Arrow's reader takes some 10 kB for each column, however few the rows. This takes only the cells.
        """
        if b'"' in lines or not (filled := [line.decode() for line in lines.splitlines() if line]):
            return None
        cells, width = (
            pc.split_pattern(columns.texts(filled), self.dialect.delimiter),
            len(self.dialect.names),
        )
        if (columns.numbers(pc.list_value_length(cells), np.int32) != width).any():
            return None
        places, rows = np.array([*map(int, self.types)]), len(filled)
        by_column = cells.flatten().take(columns.column((places[:, None] + width * np.arange(rows)).ravel()))
        return pa.Table.from_arrays(
            [by_column.slice(i * rows, rows) for i in range(len(places))], [*self.types]
        )

    def _read(self, lines: bytes, misfits: list[tuple[int, str]]) -> pa.Table:
        most = FEW_MISFITS + MISFIT_SHARE * lines.count(b"\n") if self.ragged else 0

        def skip(row: csv.InvalidRow) -> str:
            misfits.append((row.actual_columns, row.text))
            return "skip" if len(misfits) <= most else "error"

        return csv.read_csv(
            pa.BufferReader(lines or b"\n"),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(lines) + 16,
                column_names=[str(place) for place in range(len(self.dialect.names))],
            ),
            csv.ParseOptions(
                delimiter=self.dialect.delimiter,
                newlines_in_values=b'"' in lines,
                invalid_row_handler=skip if self.ragged else None,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=self.types,
                include_columns=list(self.types),
                null_values=_NULLS,
                decimal_point=self.dialect.mark,
            ),
        )

    def _retreat(self, error: pa.ArrowInvalid, misfits: list[tuple[int, str]]) -> None:
        """Give up the shortcut that failed, or refuse the file when none is left."""
        failed = re.match(r"In CSV column #(\d+)", str(error))
        if failed and self.types.get(failed[1], pa.string()) != pa.string():
            # Each retry parses the run again, so after a few, all columns are taken as text.
            few = sum(kind == pa.string() for kind in self.types.values()) < 4
            for place in [failed[1]] if few else self.types:
                self.types[place] = pa.string()
        elif not self.ragged:
            self.ragged = True
        elif misfits:
            count, text = misfits[-1]
            raise InputError(
                f"Many lines of {self.path} do not have its {len(self.dialect.names)} cells: "
                f"{text[:80]!r} has {count}. Check --delimiter and --header, and that cells which hold "
                "the delimiter are quoted."
            ) from None
        else:
            raise error

    def _tidy(self, lines: bytes, notes: Counter[str]) -> bytes:
        dialect = self.dialect
        if b"\0" in lines or b"\x1a" in lines:  # what a power cut or DOS leaves
            lines = lines.translate(None, b"\0\x1a")
        if dialect.names_line and dialect.names_line in lines:
            pattern = rb"(?m)^(?:\xef\xbb\xbf)?" + re.escape(dialect.names_line) + rb"\r?$"
            lines, count = re.subn(pattern, b"", lines)
            notes.update({"dropped:repeated header": count} if count else {})
        if dialect.names_line and max(dialect.names, key=len).encode() in lines:
            self._check_names(lines)
        if b"#" in lines and b'"' not in lines:
            lines, count = re.subn(rb"\n# [^\r\n]*", b"", b"\n" + lines)
            notes.update({"dropped:comment": count} if count else {})
        if dialect.ending and re.fullmatch(rb"[0-9.,:-]", lines[-1:]):
            lines = self._without_cut_cell(lines, notes)
        if dialect.delimiter == " ":
            lines = _single_spaces(lines)
            if dialect.joins_times:
                whole = pc.replace_substring_regex(columns.texts([lines.decode()]), DATE_THEN_TIME, r"\1T\2")
                lines = whole[0].as_buffer().to_pybytes()
        elif len(dialect.names) > 1 and dialect.delimiter.encode() * (len(dialect.names) - 1) in lines:
            lines = self._without_blanks(lines)
        return lines

    def _check_names(self, lines: bytes) -> None:
        """Refuse files that were joined although their columns are in different orders."""
        names = self.dialect.names
        name = b"(?:%b)" % b"|".join(re.escape(name.encode()) for name in names if not name.isdigit())
        for match in re.finditer(rb"\n\W{0,8}%b\W{1,8}%b[^\n]*" % (name, name), b"\n" + lines):
            cells = [cell for cell in map(tidy, match[0].decode().split(self.dialect.delimiter)) if cell]
            if cells != names and sorted(cells) == sorted(names):
                raise InputError(
                    f"The columns of {self.path} change their order at the line "
                    f"{match[0].decode().strip()[:80]!r}. Split the file there."
                )

    def _without_cut_cell(self, lines: bytes, notes: Counter[str]) -> bytes:
        """Drop a last line that has no line end and stops short of the digits that other rows have."""
        start = max(lines.rfind(b"\n"), lines.rfind(b"\r")) + 1
        _, delimiter, cell = lines[start:].decode().rpartition(self.dialect.delimiter)
        last = ending(cell.strip('" '))
        if (
            not (delimiter and cell)
            or last == self.dialect.ending
            or not self.dialect.ending.startswith(last)
        ):
            return lines
        notes["dropped:cut-off last line"] += 1
        return lines[:start]

    def _without_blanks(self, lines: bytes) -> bytes:
        """Drop the lines that hold only delimiters and spaces."""
        end = b"\n" if b"\n" in lines else b"\r"
        blank = rb"[ \t" + re.escape(self.dialect.delimiter.encode()) + rb"]+\r*?(?=" + end + rb"|\Z)"
        return re.sub(end + blank, b"", end + lines)

    def _check_quotes(self, lines: bytes, rows: int) -> None:
        """Refuse a quote that is never closed, since it swallows the rows after it."""
        end = "\n" if b"\n" in lines else "\r"
        if lines.count(end.encode()) + (not lines.endswith(end.encode())) <= rows:
            return
        each = pc.split_pattern(columns.texts([lines.decode()]), end).flatten()
        cells = columns.numbers(pc.count_substring(each, self.dialect.delimiter), np.int32) + 1
        filled = columns.numbers(pc.binary_length(pc.utf8_trim_whitespace(each)), np.int32) > 0
        if np.count_nonzero(filled & (cells == len(self.dialect.names))) > rows:
            quotes = columns.numbers(pc.count_substring(each, '"'), np.int32)
            line = each[int(np.argmax(quotes % 2))].as_py()
            raise InputError(
                f"{self.path} has a quote that is not closed and hides the rows after it, in the line "
                f"{line[:80]!r}. Close or remove the quote."
            )


def _single_spaces(lines: bytes) -> bytes:
    """One space between cells, and none at either end of a line."""
    data = np.frombuffer(lines.replace(b"\t", b" "), np.uint8)
    for ends_only in (False, True):
        gap = data == ord(" ")
        edge = (data == ord("\n")) | (data == ord("\r"))
        if ends_only:
            gap[:-1] &= edge[1:]
        else:
            gap[1:] &= (gap | edge)[:-1]
        data = data[~gap]
    return data.tobytes()
