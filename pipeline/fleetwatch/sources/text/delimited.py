"""Describe delimited text from its first lines. Plain files are cut into parts by byte."""

import codecs
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, options
from fleetwatch.sources.finding import streams
from fleetwatch.sources.finding.files import File
from fleetwatch.sources.tables import Asked, Detected, Table
from fleetwatch.sources.text import annotated, json_lines
from fleetwatch.sources.text.header import Header, borrowed_marks, decimal_marks, has_values, tidy
from fleetwatch.sources.text.layout import find_layout
from fleetwatch.sources.text.lines import Dialect, ending
from fleetwatch.sources.text.spans import LineRange

_HEAD_BYTES = 1 << 16
_HEAD_LINES = (40, 400)  # at least, where the file has them, and at most
_EVEN_ROWS = 100  # so many cells with the same number of decimals are no accident
_EVEN_TIMES = 3  # times are always written alike
_USUAL_EXPANSION = 4
_DIGITS = string.digits.encode()
_ZEROED = bytes.maketrans(_DIGITS, b"0" * 10)
_WORDS = _DIGITS + string.ascii_letters.encode() + b"+-_ "


@dataclass(frozen=True)
class _Head:
    """The top of a file."""

    raw: list[bytes]  # whole lines with their ends; wide text has been made UTF-8
    encoding: str | None

    def text(self, line: bytes) -> str:
        encoding = "utf-8" if streams.is_wide(self.encoding) else self.encoding
        return streams.to_utf8(line, encoding).decode().lstrip("\ufeff")


@dataclass(frozen=True)
class _Form:
    """How a file is written."""

    header: Header
    dialect: Dialect
    types: dict[str, pa.DataType]
    multiline: bool
    borrowed_marks: frozenset[str]


class TextFiles:
    """Describes files in turn. Working out a layout costs more than reading a small file, so one that is
    written as the last one was takes that one's layout."""

    def __init__(self, reading: Reading, asked: Asked, piece_bytes: int) -> None:
        self.reading, self.asked, self.piece_bytes = reading, asked, piece_bytes
        self._last: _LayoutCache | None = None

    def describe(self, file: File, compression: str | None, read: streams.Read) -> Table:
        head = self._head(file, read)
        form = self._last.form_of(head) if self._last else None
        if form is None:
            lines = list(map(head.text, head.raw))
            if not any(line.strip() for line in lines):
                return Table(file, {}, [], {"format": "text"})
            if json_lines.is_json_lines(lines):
                ranges = self._spans(file, compression, head, annotated.DIALECT, 0, divisible=True)
                return json_lines.describe(ranges)
            _refuse_other_formats("".join(lines), file)
            if annotated.is_annotated(lines, self.reading):
                whole = self._spans(file, compression, head, annotated.DIALECT, 0, divisible=False)[0]
                return annotated.describe(whole)
            form = self._form(lines, file.path)
            self._last = _LayoutCache(head, form, self._last) if _LayoutCache.can_be(form) else None
        header, warnings = form.header, form.header.warnings(file.path)
        if not self.reading.encoding and head.encoding and not head.encoding.startswith("utf"):
            warnings.append(
                f"{file.path} is not UTF-8 and was read as {head.encoding}. --encoding changes that."
            )
        return Table(
            file,
            form.types,
            self._spans(file, compression, head, form.dialect, header.first, divisible=not form.multiline),
            _detected(form, compression, head.encoding),
            untyped=True,
            kinds=header.shown_kinds,
            marks=form.dialect.marks,
            uoms=header.uoms,
            warnings=warnings,
            borrowed_marks=form.borrowed_marks,
        )

    def _head(self, file: File, read: streams.Read) -> _Head:
        first_bytes, given = read(_HEAD_BYTES), self.reading.encoding
        encoding = codecs.lookup(given).name if given else streams.encoding_of(first_bytes)
        encoding = "utf-8" if encoding == "utf-8-sig" else encoding
        read = streams.resumed(first_bytes, read)
        if streams.is_wide(encoding):
            read = streams.widened(read, str(encoding))
        return _Head(_first_lines(read, file.path, self.reading.header or 0), encoding)

    def _form(self, lines: Sequence[str], path: str) -> _Form:
        layout = find_layout(lines, self.reading, self.asked, path)
        header, declared = layout.header, options.decimal_mark(self.reading)
        usual = "." if layout.delimiter in ", " else None
        marks = (
            dict.fromkeys(header.names, declared) if declared else decimal_marks(layout.rows, header, usual)
        )
        names_line = "" if header.row is None else lines[header.row].strip("\r\n")
        last_cells = [row[-1] for row in layout.rows[header.first : -1] if len(row) == len(header.names)]
        usual_end = _usual_ending(set(last_cells[-_EVEN_ROWS:]), len(last_cells), header)
        dialect = Dialect(
            header.names, layout.delimiter, layout.joins_times, names_line.encode(), marks, usual_end
        )
        borrowed = frozenset() if declared else borrowed_marks(layout.rows, header, marks)
        return _Form(header, dialect, dict.fromkeys(header.names, pa.string()), layout.multiline, borrowed)

    def _spans(
        self,
        file: File,
        compression: str | None,
        head: _Head,
        dialect: Dialect,
        first: int,
        *,
        divisible: bool,
    ) -> list[LineRange]:
        """The parts that hold the lines from `first` on."""
        raw, wide = head.raw, streams.is_wide(head.encoding)
        if not (body := raw[first:]):
            return []
        start, line_bytes = sum(map(len, raw[:first])), max(1, sum(map(len, body)) // len(body))
        newline = b"\r" if raw[0].endswith(b"\r") and not any(line.endswith(b"\n") for line in raw) else b"\n"
        size = file.size * (1 if compression in (None, "zip") else _USUAL_EXPANSION) // (1 + wide)
        count = (
            1 if compression or wide or not divisible else max(1, round((size - start) / self.piece_bytes))
        )
        edges = [start + (size - start) * i // count for i in range(count)]
        rows = max(1, (size - start) // count // line_bytes)
        return [
            LineRange(
                file, compression, head.encoding, newline, dialect, edge, end, edge == start, line_bytes, rows
            )
            for edge, end in zip(edges, [*edges[1:], None], strict=True)
        ]


class _LayoutCache:
    """A form, and what another file must look like to have it: the same lines above its data, and no line
    of data with other punctuation."""

    def __init__(self, head: _Head, form: _Form, before: "_LayoutCache | None") -> None:
        self.form, self.encoding = form, head.encoding
        self.top, self.outlines = self._top(head), self._outlines(head)
        if before and before.top == self.top and before.form.dialect.marks == form.dialect.marks:
            self.outlines |= before.outlines

    @staticmethod
    def can_be(form: _Form) -> bool:
        header, dialect = form.header, form.dialect
        one_mark = [dialect.mark] * len(header.names) == list(dialect.marks.values())
        plain = header.row is not None and header.skipped_row is None and not form.multiline
        return plain and one_mark and dialect.mark != dialect.delimiter

    def form_of(self, head: _Head) -> _Form | None:
        header, dialect = self.form.header, self.form.dialect
        body = head.raw[header.first :]
        if not body or head.encoding != self.encoding or self._top(head) != self.top:
            return None
        first_row = head.text(body[0]).split(None if dialect.delimiter == " " else dialect.delimiter)
        if not (self._outlines(head) <= self.outlines and has_values(list(map(tidy, first_row)))):
            return None
        delimiter = dialect.delimiter.encode()
        last_cells = [line.strip().rpartition(delimiter)[2] for line in body[-_EVEN_ROWS - 1 : -1]]
        shapes = set(b"\n".join(last_cells).translate(_ZEROED).split(b"\n"))
        usual_end = _usual_ending({tidy(head.text(shape)) for shape in shapes}, len(last_cells), header)
        if usual_end == dialect.ending:
            return self.form
        return replace(self.form, dialect=replace(dialect, ending=usual_end))

    def _top(self, head: _Head) -> list[bytes]:
        """Titles may differ in their dates and serial numbers."""
        names = self.form.header.row or 0
        titles = [line.translate(None, _DIGITS) for line in head.raw[:names]]
        return titles + head.raw[names : self.form.header.first]

    def _outlines(self, head: _Head) -> set[bytes]:
        body = b"".join(head.raw[self.form.header.first :])
        return set(body.translate(None, _WORDS + self.form.dialect.mark.encode()).splitlines())


def _detected(form: _Form, compression: str | None, encoding: str | None) -> Detected:
    header, dialect = form.header, form.dialect
    words = {mark: word for word, mark in options.DELIMITERS.items()}
    return {
        "format": "text",
        "compression": compression,
        "encoding": encoding or "ascii",
        "delimiter": words.get(dialect.delimiter, dialect.delimiter),
        "decimal": "comma" if dialect.mark == "," else "point",
        "header": 0 if header.row is None else header.row + 1,
        "first_data_line": header.first + 1,
    }


def _usual_ending(last_cells: set[str], rows: int, header: Header) -> str:
    endings = set(map(ending, last_cells))
    enough = _EVEN_TIMES if header.kinds[header.names[-1]] == "time" else _EVEN_ROWS
    return endings.pop() if len(endings) == 1 and rows >= enough else ""


def _first_lines(read: streams.Read, path: str, header: int) -> list[bytes]:
    """The first whole lines, with their ends."""
    held, lines = b"", list[bytes]()
    while len(lines) <= header + _HEAD_LINES[0] and len(held) < 8 * limits.LINE_BYTES:
        data = read(max(_HEAD_BYTES, len(held)))
        held += data
        lines = held.splitlines(keepends=True)
        if len(held) > limits.LINE_BYTES and max(map(len, lines)) > limits.LINE_BYTES:
            raise streams.too_long(path)
        if not data:
            return lines[: header + _HEAD_LINES[1]]
    return lines[:-1][: header + _HEAD_LINES[1]]


def _refuse_other_formats(head: str, file: File) -> None:
    head = head[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head.rstrip("\0"))) > len(head) / 50:
        what = "binary data"
    elif re.match(r'\s*(\[\s*)?\{\s*"', head):
        what = "JSON"
    elif re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", head):
        what = "XML or HTML"
    else:
        return
    remedy = "Unpack it first" if file.member else "Give Parquet, Zarr, delimited text or a workbook"
    if what == "JSON":
        remedy = "Write it as JSON lines, with one flat object on each line"
    raise InputError(f"{file.path} holds {what}, not delimited text. {remedy}.")
