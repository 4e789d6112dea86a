"""What each column of a table seems to hold."""

import re
from collections.abc import Sequence

import pyarrow as pa

from fleetwatch.sources.survey.sample import SAMPLE_ROWS, spread
from fleetwatch.sources.tables import Kind, Table
from fleetwatch.sources.text.header import column_kind, sort_of
from fleetwatch.sources.values import cells

_ENOUGH_CELLS = 200
# The search for the first values of blank columns ends where `inspect` stops measuring.
_MOST_ROWS = 2_000_000
_MOST_CELLS = 50_000_000
_MOST_PARTS = 16


def kinds_of(table: Table) -> dict[str, Kind]:
    """A column that is blank as far as it was looked at is taken for one of numbers."""
    unknown = [name for name, kind in table.types.items() if name not in table.kinds and cells.is_text(kind)]
    shown = table.kinds | _kinds_of_text(table, unknown)
    kinds = {name: shown.get(name) or _kind_of_type(kind) for name, kind in table.types.items()}
    return kinds | {name: "text" for name in table.file.partitions if name not in kinds}


def nested_columns(table: Table) -> list[str]:
    """The columns of lists, structs and maps, which can serve for nothing."""
    return [name for name, kind in table.types.items() if pa.types.is_nested(cells.plain_type(kind))]


def first_cells(table: Table, name: str, rows: int) -> list[str]:
    """The filled cells among a column's first rows, as text."""
    with table.file.reading():
        for part in table.parts[:1]:
            for chunk in part.chunks({name: "stored"}, rows):
                return list(cells.as_labels(chunk.columns[name], padded=True).drop_null().to_pylist())
    return []


def timestamp_columns(table: Table) -> str | None:
    """What `--time` would be: the column of times that moves most, or a date and a time of day."""
    found = {name: first_cells(table, name, 1000) for name, kind in kinds_of(table).items() if kind == "time"}
    undated = [name for name, seen in found.items() if _has_no_date(table.types.get(name), seen)]
    hours = [name for name in undated if all(re.match(r"\d+:", cell) for cell in found[name])]
    dates = [name for name in found if name not in undated]
    if dates and hours and not any(re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in found[dates[0]]):
        return ",".join(f'"{name}"' if "," in name else name for name in (dates[0], hours[0]))
    # The day of commissioning may come first. Of a period's start and end, either will do.
    distinct = {name: len(set(found[name])) for name in dates or undated}
    return next(
        (name for name, count in distinct.items() if 2 * count > max(distinct.values(), default=0)), None
    )


def _has_no_date(kind: pa.DataType | None, seen: Sequence[str]) -> bool:
    """Whether it holds times of day or lengths of time."""
    if kind is not None and pa.types.is_duration(cells.plain_type(kind)):
        return True
    return bool(seen) and all(re.match(r"\d+(:| days?\b)", cell) for cell in seen)


def _kind_of_type(kind: pa.DataType) -> Kind:
    kind = cells.plain_type(kind)
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return "time"
    return "number" if cells.is_number(kind) or cells.is_text(kind) or pa.types.is_null(kind) else "text"


def _kinds_of_text(table: Table, names: Sequence[str]) -> dict[str, Kind]:
    """Each column's kind, from its first values, however far down those are."""
    kinds: dict[str, Kind] = {}
    rows_left = min(_MOST_ROWS, _MOST_CELLS // max(1, len(table.types)))
    with table.file.reading():
        for part in spread(table.parts, _MOST_PARTS):
            if not (blank := [name for name in names if name not in kinds]):
                break
            for chunk in part.chunks(dict.fromkeys(blank, "stored"), SAMPLE_ROWS):
                for name in blank:
                    if name not in kinds and (kind := _kind_of_cells(chunk.columns[name], table.untyped)):
                        kinds[name] = kind
                rows_left -= chunk.rows
                if len(kinds) == len(names) or rows_left <= 0:
                    return kinds
    return kinds


def _kind_of_cells(values: pa.Array, untyped: bool) -> Kind | None:
    distinct = cells.as_labels(values, padded=True).dictionary[:_ENOUGH_CELLS].to_pylist()
    kind = column_kind(distinct)
    numbers = "".join(cell for cell in distinct if sort_of(cell) == "number")
    # Whole numbers that a typed file stores as text are ids or codes.
    return "text" if kind == "number" and not untyped and numbers and not set(numbers) & set(".,") else kind
