"""JSON lines: one object on each line. Its keys are the columns, and nested ones are joined by dots."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.json

from fleetwatch.core import columns
from fleetwatch.core.errors import InputError
from fleetwatch.sources import limits
from fleetwatch.sources.tables import ColumnUse, Detected, RawBatch, Table
from fleetwatch.sources.text.header import column_kind
from fleetwatch.sources.text.lines import FEW_MISFITS, MISFIT_SHARE
from fleetwatch.sources.text.spans import LineRange

_MOST_DEPTH = 8  # of nested objects
_SAMPLE_LINES = 5_000  # of each range, in which keys are looked for
_SAMPLED_RANGES = 8
# Numbers stay as they are written, so that a large id or time loses no digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


@dataclass(frozen=True)
class JsonLines:
    """A `TablePart`."""

    lines: LineRange
    quick: Mapping[str, pa.DataType]  # the keys that Arrow may parse, with the type that they have had

    @property
    def rows(self) -> int:
        return self.lines.rows

    @property
    def position(self) -> str:
        return self.lines.position

    def place(self, row: int) -> str:
        return self.lines.place(row)

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        for run in self.lines.runs(batch_rows):
            lines = _split(run)
            yield self._with_arrow(lines, wanted) or self._with_python(lines, wanted)

    def _with_arrow(self, lines: Sequence[bytes], wanted: Mapping[str, ColumnUse]) -> RawBatch | None:
        """None unless each line is one object whose values have the usual types."""
        if not (lines and wanted and wanted.keys() <= self.quick.keys()):
            return None
        if not all(line.startswith(b"{") and line.endswith(b"}") for line in lines):
            return None
        is_count = {name: self.quick[name] == pa.int64() and use == "number" for name, use in wanted.items()}
        schema = pa.schema((name, pa.float64() if is_count[name] else self.quick[name]) for name in wanted)
        text = b"\n".join(lines)
        with suppress(pa.ArrowException):
            table = pyarrow.json.read_json(
                pa.BufferReader(text),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 16),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
            table.validate(full=True)
            if table.num_rows == len(lines):
                found = {name: table[name].combine_chunks() for name in wanted}
                as_text = {name: found[name].cast(pa.string()) for name in wanted if wanted[name] != "number"}
                return RawBatch(found | as_text, len(lines))
        return None

    def _with_python(self, lines: Sequence[bytes], wanted: Mapping[str, ColumnUse]) -> RawBatch:
        rows = [row for row in map(_row, lines) if row is not None]
        misfits = len(lines) - len(rows)
        if misfits > FEW_MISFITS + MISFIT_SHARE * len(lines):
            example = next(line for line in lines if _row(line) is None)[:80].decode(errors="replace")
            raise InputError(
                f"Many lines of {self.lines.file.path} are not JSON objects, such as {example!r}. "
                "Write one whole object on each line."
            )
        found = {name: columns.texts([row.get(name) for row in rows]) for name in wanted}
        return RawBatch(found, len(rows), Counter({"dropped:not a JSON object": misfits} if misfits else {}))


def is_json_lines(lines: Sequence[str]) -> bool:
    """A log that was rotated may start within a line."""
    filled = [line.strip() for line in lines if line.strip()][:10]
    objects = sum(bool(_row(line.encode())) for line in filled)
    is_array = filled[0].startswith("[")
    return not is_array and 2 * objects > len(filled)


def describe(ranges: Sequence[LineRange]) -> Table:
    """The columns are the keys that are met at the starts of a few ranges."""
    first, seen, types = ranges[0], dict[str, list[str]](), dict[str, set[type]]()
    for lines in ranges[:: -(-len(ranges) // _SAMPLED_RANGES)]:
        for line in _split(next(lines.runs(_SAMPLE_LINES), b"")):
            if not (row := _row(line)):
                continue
            for name, cell in row.items():
                seen.setdefault(name, []).append(cell or "")
            limits.check_columns(first.file.path, len(seen))
            with suppress(ValueError):  # a whole number of thousands of digits
                for name, value in json.loads(line).items():
                    types.setdefault(name, set()).add(type(value))
    quick = {name: kind for name in seen if (kind := _arrow_type(types.get(name, {dict})))}
    kinds = {
        name: kind for name, cells in seen.items() if (kind := column_kind([*dict.fromkeys(cells)][:200]))
    }
    detected = Detected(
        format="JSON lines", compression=first.compression, encoding=first.encoding or "ascii"
    )
    parts = [JsonLines(lines, quick) for lines in ranges]
    names, marks = dict.fromkeys(seen, pa.string()), dict.fromkeys(seen, ".")
    return Table(first.file, names, parts, detected, untyped=True, kinds=kinds, marks=marks)


def _arrow_type(types: set[type]) -> pa.DataType | None:
    by_types = {(str,): pa.string(), (int,): pa.int64(), (int, float): pa.float64(), (bool,): pa.bool_()}
    return next((kind for allowed, kind in by_types.items() if types <= {*allowed, type(None)}), None)


def _split(run: bytes) -> list[bytes]:
    """The lines that are not blank, without what a power cut or an editor leaves around them."""
    lines = (line.strip(b" \t\0\x1a").removeprefix(b"\xef\xbb\xbf") for line in run.splitlines())
    return list(filter(None, lines))


def _row(line: bytes) -> dict[str, str | None] | None:
    """The cells of a line as text, or None if it is no object."""
    try:
        found = _DECODER.decode(line.decode())
    except (ValueError, RecursionError):
        return None
    return dict(_cells(found, "", _MOST_DEPTH)) if isinstance(found, dict) else None


def _cells(found: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str | None]]:
    """Lists are passed over."""
    for key, value in found.items():
        name = prefix + (key if key.isascii() else key.encode(errors="replace").decode())
        if isinstance(value, dict) and depth:
            yield from _cells(value, f"{name}.", depth - 1)
        elif isinstance(value, bool):
            yield name, str(value).lower()
        elif value is None or isinstance(value, str):
            yield name, value if value is None or value.isascii() else value.encode(errors="replace").decode()
