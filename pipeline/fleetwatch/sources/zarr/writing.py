"""Write a long table as a Zarr group: one array for each column, along the dimension `row`.

Text is stored as int32 codes into a second array, which the attribute `labels` names. Timestamps are integers
with CF `units`. Every array's fill value means "missing", so a lost chunk never reads as data.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array
from fleetwatch.core.errors import InputError
from fleetwatch.sources.values import cells

MARK = "fleetwatch_table"  # the group's attribute; its "rows" is null until the table is whole
NO_INTEGER = np.iinfo(np.int64).min
_TICKS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_STRIPE_BYTES = 16 << 20  # one chunk of every column


def write_long_table(url: str, batches: Iterable[pa.RecordBatch]) -> None:
    """Write batches of one schema to a new store, holding one chunk of each column at a time."""
    import zarr

    try:
        group = zarr.open_group(str(url), mode="w-", attributes={MARK: {"version": 1, "rows": None}})
    except FileExistsError:
        raise InputError(f"{url} already holds something. Remove it, or choose another place.") from None
    writers: list[_ColumnWriter] = []
    rows = 0
    for stripe, chunk_rows in _stripes(batches):
        if not writers:
            keys = _keys(stripe.column_names)
            writers = [
                _ColumnWriter(group, key, field, chunk_rows)
                for key, field in zip(keys, stripe.schema, strict=True)
            ]
        for writer, values in zip(writers, stripe.columns, strict=True):
            writer.append(values)
        rows += stripe.num_rows
    for writer in writers:
        writer.finish(group)
    group.attrs[MARK] = {"version": 1, "rows": rows, "columns": [writer.key for writer in writers]}


def _stripes(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.Table, int]]:
    """The rows again, a whole chunk at a time, so that no chunk is written twice."""
    held, size = None, 0
    for batch in batches:
        table = pa.Table.from_batches([batch])
        held = table if held is None else pa.concat_tables([held, table])
        size = size or 1 << min(18, max(10, (_STRIPE_BYTES // (8 * batch.num_columns)).bit_length() - 1))
        while held.num_rows >= size:
            yield held.slice(0, size), size
            held = held.slice(size)
    if held is not None:
        yield held, size


def _keys(names: list[str]) -> list[str]:
    """A column's name is a folder's, unless it cannot be one or differs from another only by case."""
    keys: list[str] = []
    for place, name in enumerate(names, 1):
        safe = name == name.strip(" ._") and 0 < len(name.encode()) < 200 and name.isprintable()
        safe = safe and not set(name) & set('/\\:*?"<>|') and not name.endswith((".labels", ".json"))
        key = name if safe and name.casefold() not in map(str.casefold, keys) else f"column{place}"
        while key != name and key in names:
            key += "x"
        keys.append(key)
    return keys


class _ColumnWriter:
    def __init__(self, group: Any, key: str, field: pa.Field, chunk_rows: int) -> None:
        from zarr.codecs import BloscCodec

        kind, self.key = field.type, key
        self.codes: dict[str, int] | None = None
        attributes: dict[str, Any] = {"column": field.name}
        if uom := (field.metadata or {}).get(b"units"):
            attributes["units"] = uom.decode()
        self.dtype, self.fill = "float64", float("nan")
        if cells.is_text(kind):
            self.dtype, self.fill, self.codes = "int32", -1, {}
            attributes["labels"] = f"{key}.labels"
        elif pa.types.is_timestamp(kind) or pa.types.is_integer(kind):
            self.dtype, self.fill = "int64", NO_INTEGER
        elif kind == pa.float32():
            self.dtype = "float32"
        if pa.types.is_timestamp(kind):
            attributes |= {
                "units": f"{_TICKS[kind.unit]} since 1970-01-01",
                "calendar": "proleptic_gregorian",
            }
            attributes |= {"timezone": kind.tz} if kind.tz else {}
        self.array = group.create_array(
            key,
            shape=(0,),
            chunks=(chunk_rows,),
            dtype=self.dtype,
            fill_value=self.fill,
            compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
            dimension_names=["row"],
            attributes=attributes,
        )

    def append(self, values: pa.ChunkedArray) -> None:
        if len(values):
            self.array.append(np.concatenate([self._stored(chunk) for chunk in values.chunks]))

    def finish(self, group: Any) -> None:
        if self.codes is not None:
            key = f"{self.key}.labels"
            labels = group.create_array(
                key, shape=(len(self.codes),), chunks=(1 << 14,), dtype=str, dimension_names=[key]
            )
            labels[:] = np.array(list(self.codes), object)

    def _stored(self, values: pa.Array) -> Array:
        if self.codes is None:
            found = columns.numbers(values.cast(self.dtype), self.dtype)
            return np.where(cells.present(values), found, self.fill) if values.null_count else found
        labels = cells.as_labels(values)
        codes = cells.label_codes(labels)
        used = np.flatnonzero(np.bincount(codes + 1)[1:])
        lookup = np.full(len(labels.dictionary) + 1, -1, np.int32)
        names = labels.dictionary.take(columns.column(used)).to_pylist()
        lookup[used] = [self.codes.setdefault(name, len(self.codes)) for name in names]
        return lookup[codes]
