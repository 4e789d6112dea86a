"""A range of lines of a text file, parsed by Arrow a run of lines at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from fleetwatch.sources import limits
from fleetwatch.sources.finding import streams
from fleetwatch.sources.finding.files import File
from fleetwatch.sources.tables import ColumnUse, RawBatch
from fleetwatch.sources.text.lines import Dialect, Parser
from fleetwatch.sources.values import cells

_RUN_BYTES = (1 << 12, 4 << 20)
_QUOTED_LINES = 100  # a quote that stays open for more lines is taken to be a stray one


@dataclass(frozen=True)
class LineRange:
    """The lines that start from byte `start` up to byte `end`, or up to the end of the file."""

    file: File
    compression: str | None
    encoding: str | None
    newline: bytes
    dialect: Dialect
    start: int
    end: int | None
    is_first: bool
    line_bytes: int
    rows: int

    @property
    def position(self) -> str:
        return f"{self.start}-{self.end}"

    def place(self, row: int) -> str:
        return f"data row {row + 1:,}" + ("" if self.is_first else f" after byte {self.start:,}")

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        parser = Parser(self.dialect, wanted, self.file.path)
        for lines in self.runs(batch_rows):
            yield from chunks_in(parser, lines, batch_rows)

    def runs(self, batch_rows: int) -> Iterator[bytes]:
        """Runs of about so many whole rows, as UTF-8."""
        encoding = "utf-8" if streams.is_wide(self.encoding) else self.encoding
        held = b""
        for data in self._bytes(min(max(batch_rows * self.line_bytes, _RUN_BYTES[0]), _RUN_BYTES[1])):
            held = self._checked(held + data)
            if cut := self._last_row_end(held):
                yield streams.to_utf8(held[:cut], encoding)
                held = held[cut:]
        if held:
            yield streams.to_utf8(held, encoding)

    def _bytes(self, size: int) -> Iterator[bytes]:
        wide = streams.is_wide(self.encoding)
        if self.compression or wide:
            with streams.unpacked(self.file, self.compression) as read:
                read, skip = streams.widened(read, str(self.encoding)) if wide else read, self.start
                while data := read(size):
                    yield data[skip:]
                    skip = max(0, skip - len(data))
            return
        start = self.start if self.is_first else self._line_start(self.start)
        left = (self.file.size if self.end is None else self._line_start(self.end)) - start
        with streams.unpacked(self.file, None, start) as read:
            while left > 0:
                if not (data := read(min(size, left))):
                    raise EOFError("it is shorter than its listed size")
                left -= len(data)
                yield data

    def _line_start(self, position: int) -> int:
        """The first byte from `position` on that starts a line."""
        with streams.unpacked(self.file, None, position - 1) as read:
            held = b""
            while self.newline not in held and (data := read(1 << 14)):
                held = self._checked(held + data)
        return min(position - 1 + (held.find(self.newline) + 1 or len(held)), self.file.size)

    def _last_row_end(self, lines: bytes) -> int:
        """The last line end outside quotes."""
        last = cut = lines.rfind(self.newline) + 1
        if b'"' in lines and lines.count(b'"', 0, cut) % 2:
            for _ in range(_QUOTED_LINES):
                end, cut = cut, lines.rfind(self.newline, 0, max(0, cut - 1)) + 1
                if lines.count(b'"', cut, end) % 2:
                    return cut
        return last

    def _checked(self, lines: bytes) -> bytes:
        start = 0
        while len(lines) - start > limits.LINE_BYTES:
            start = lines.rfind(self.newline, start, start + limits.LINE_BYTES + 1) + 1
            if not start:
                raise streams.too_long(self.file.path)
        return lines


def chunks_in(parser: Parser, lines: bytes, batch_rows: int) -> Iterator[RawBatch]:
    table, notes = parser.parse(lines)
    for first in range(0, max(table.num_rows, bool(notes)), 2 * batch_rows):
        rows = table if table.num_rows <= 2 * batch_rows else table.slice(first, 2 * batch_rows)
        found = dict(zip(parser.wanted, map(cells.one_chunk, rows.columns), strict=False))
        yield RawBatch(found, rows.num_rows, Counter() if first else notes)
