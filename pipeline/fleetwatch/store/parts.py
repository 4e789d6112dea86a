"""The two kinds of part: Parquet tables for people, and Arrow files of per-unit arrays for the next job."""

import contextlib
import inspect
import json
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fleetwatch.core.arrays import Array, Arrays
from fleetwatch.core.columns import column, numbers, positions, texts
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.manifest import FORMAT
from fleetwatch.store.migration import migrate_arrays

Span = tuple[str | None, str | None]  # unit names from the first up to, but not including, the second
_LANDMARKS = 9
_REPEATING = ("limit_", "t2_slow")  # the starts of names of columns that keep a value for many rows
_GLANCE = 64  # values that show whether an array is worth trying to store in less room
_BUFFER_BYTES = 2 << 20
# Versions of Arrow that have this setting cut pages short by default, which takes half as long again.
_LONG_PAGES = {"max_rows_per_page": 1 << 17}
_PAGES = _LONG_PAGES if _LONG_PAGES.keys() <= inspect.signature(pq.ParquetWriter).parameters.keys() else {}


class TableWriter:
    """Streams batches into one Parquet part."""

    def __init__(self, folder: Folder, table: str, stack: contextlib.ExitStack) -> None:
        self._folder, self._table, self._stack = folder, table, stack
        self._writer: pq.ParquetWriter | None = None
        self._rows = 0

    def write(self, batch: pa.RecordBatch | pa.Table) -> None:
        if self._writer is None:
            self._sink = self._stack.enter_context(self._folder.create(f"{self._table}/part", ".parquet"))
            # Arrow's many small writes would each have to wait for the interpreter.
            self._stream = pa.BufferedOutputStream(pa.PythonFile(self._sink, "w"), _BUFFER_BYTES)
            self._writer = self._stack.enter_context(
                pq.ParquetWriter(
                    self._stack.enter_context(self._stream),
                    batch.schema,
                    **_encodings(batch.schema),
                    write_statistics=False,
                    store_schema=False,
                    write_batch_size=1 << 17,
                    **_PAGES,
                )
            )
        self._writer.write(batch)
        self._rows += batch.num_rows

    def finish(self, names: pa.Array) -> list[Part]:
        """The part, or none if nothing was written. `names` are the units that it may hold."""
        if self._writer is None:
            return []
        self._writer.close()
        self._stream.flush()
        return [{**self._sink.part(), "rows": self._rows, "units": landmarks(names)}]


def _encodings(schema: pa.Schema) -> dict[str, Any]:
    """Most numbers are left plain, as encoding them is slower than disk. Times and limits all but vanish."""
    text = [f.name for f in schema if pa.types.is_dictionary(f.type) or f.type == pa.string()]
    repeating = text + [name for name in schema.names if name.startswith(_REPEATING)]
    rising = [f.name for f in schema if f.name == "time" and not pa.types.is_floating(f.type)]
    return {
        "use_dictionary": text,
        "compression": {name: "snappy" if name in repeating else "none" for name in schema.names},
        "column_encoding": dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
    }


def write_table(folder: Folder, table: str, batches: Iterable[pa.RecordBatch], names: pa.Array) -> list[Part]:
    with contextlib.ExitStack() as stack:
        writer = TableWriter(folder, table, stack)
        for batch in batches:
            writer.write(batch)
        return writer.finish(names)


def write_arrays(
    folder: Folder, kind: str, names: pa.Array, arrays: Arrays, *, compress: bool = False
) -> Part:
    """Store arrays whose first axis goes with the unit `names`, which may repeat.

    Most of what units remember is of things that have not happened, so an array of zeros takes no room.
    Small whole numbers, which counts of any type mostly are, take a byte or two.
    """
    fields, columns = [pa.field("unit", pa.string())], [names]
    for name, values in arrays.items():
        columns.append(_lists(values))
        fields.append(_field(name, columns[-1].type, values.shape[1:], values.dtype))
    batch = pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields, {"format": str(FORMAT)}))
    with folder.create(f"state/{kind}", ".arrow") as sink:
        options = pa.ipc.IpcWriteOptions(compression="zstd" if compress else None, use_threads=False)
        with pa.ipc.new_file(pa.PythonFile(sink, "w"), batch.schema, options=options) as writer:
            writer.write_batch(batch)
        return {**sink.part(), "rows": len(names), "units": landmarks(names)}


@lru_cache(1024)
def _field(name: str, kind: pa.DataType, shape: tuple[int, ...], dtype: np.dtype[Any]) -> pa.Field:
    return pa.field(name, kind, metadata={"shape": json.dumps(shape), "dtype": dtype.name})


def write_record(folder: Folder, kind: str, arrays: Arrays) -> Part:
    """Store arrays of any shapes, which belong to no unit."""
    return write_arrays(folder, kind, texts([""]), {name: values[None] for name, values in arrays.items()})


def read_record(folder: Folder, part: Part) -> Arrays:
    return {name: values[0] for name, values in read_arrays(folder, [part])[1].items()}


def read_arrays(folder: Folder, parts: Sequence[Part], span: Span = (None, None)) -> tuple[pa.Array, Arrays]:
    """The rows of these parts whose unit is in `span`. There must be a part, to give the shapes."""
    found = [_read_part(folder, part, span) for part in overlapping(parts, span) or parts[:1]]
    names = pa.concat_arrays([own_names for own_names, _ in found])
    return names, {name: np.concatenate([arrays[name] for _, arrays in found]) for name in found[0][1]}


def _read_part(folder: Folder, part: Part, span: Span) -> tuple[pa.Array, Arrays]:
    batch = within(pa.ipc.open_file(pa.py_buffer(folder.load(part))).get_batch(0), span)
    arrays = {}
    for field in list(batch.schema)[1:]:
        shape, dtype = json.loads(field.metadata[b"shape"]), field.metadata[b"dtype"].decode()
        arrays[field.name] = _array(batch.column(field.name), dtype, (batch.num_rows, *shape))
    written_in = int((batch.schema.metadata or {}).get(b"format", 1))  # format 1 did not say
    return batch.column(0), migrate_arrays(arrays, written_in)


def align(found: tuple[pa.Array, Arrays], names: pa.Array) -> tuple[Arrays, Array]:
    """Per-unit arrays in the order of `names`, with zeros for units that they lack, and who those are."""
    index = positions(names, found[0])
    arrays = {}
    for name, values in found[1].items():
        arrays[name] = np.zeros((len(names), *values.shape[1:]), values.dtype)
        arrays[name][index >= 0] = values[index[index >= 0]]
    return arrays, index < 0


def read_table(
    folder: Folder, part: Part, columns: Sequence[str] | None = None, units: pa.Array | None = None
) -> Iterator[pa.Table]:
    """Stream a Parquet part by row group, after an empty table. Groups without any of `units` are skipped."""
    try:
        with folder.open(part) as file:
            reader = pq.ParquetFile(file, pre_buffer=False)
            yield reader.read_row_groups([], columns)
            for group in range(reader.num_row_groups):
                keep = None
                if units is not None:
                    keep = pc.is_in(reader.read_row_group(group, ["unit"], False)["unit"], value_set=units)
                    if not pc.any(keep).as_py():
                        continue
                table = reader.read_row_group(group, columns, use_threads=False)
                yield table if keep is None else table.filter(keep)
    except (pa.ArrowInvalid, OSError) as error:
        raise folder.damaged(part, f"cannot be read ({error})") from None


def landmarks(names: pa.Array) -> list[str]:
    """Evenly spaced names in sorted order, the lowest and the highest included."""
    if not len(names):
        return []
    thinned = names.take(column(np.arange(0, len(names), max(1, len(names) // 64)))).to_pylist()
    ordered = sorted({*thinned, *pc.min_max(names).as_py().values()})
    return sorted({ordered[i * (len(ordered) - 1) // (_LANDMARKS - 1)] for i in range(_LANDMARKS)})


def overlapping(parts: Sequence[Part], span: Span) -> list[Part]:
    low, high = span
    return [
        part
        for part in parts
        if part["units"]
        and (low is None or part["units"][-1] >= low)
        and (high is None or part["units"][0] < high)
    ]


def even_cuts(parts: Sequence[Part], weights: Sequence[float], most: float) -> list[str]:
    """Names between which lies about `most` of the parts' weight, as far as their landmarks tell."""
    marks = sorted(
        (name, weight / len(part["units"]))
        for part, weight in zip(parts, weights, strict=True)
        for name in part["units"]
    )
    cuts, held = set(), 0.0
    for name, weight in marks:
        if held + weight > most and held:
            cuts.add(name)
            held = 0.0
        held += weight
    return sorted(cuts)


def spans_between(cuts: Sequence[str]) -> list[Span]:
    return list(pairwise([None, *cuts, None]))


def by_span(parts: Sequence[Part], cuts: Sequence[str]) -> list[list[Part]]:
    """`overlapping` for each of `spans_between(cuts)`, without comparing every part with every span."""
    found: list[list[Part]] = [[] for _ in range(len(cuts) + 1)]
    for part in parts:
        if units := part["units"]:
            for near in found[bisect_right(cuts, units[0]) : bisect_right(cuts, units[-1]) + 1]:
                near.append(part)
    return found


def within(table: pa.Table | pa.RecordBatch, span: Span) -> pa.Table | pa.RecordBatch:
    low, high = texts(span)  # Arrow would import pandas to convert a Python text
    if low.is_valid:
        table = table.filter(pc.greater_equal(table["unit"], low))
    return table.filter(pc.less(table["unit"], high)) if high.is_valid else table


def _lists(values: Array) -> pa.Array:
    flat = np.ascontiguousarray(values).reshape(-1)
    if not flat.view(np.uint8).max(initial=0):
        return pa.nulls(len(values))
    return pa.FixedSizeListArray.from_arrays(column(_narrowed(flat)), math.prod(values.shape[1:]))


def _narrowed(flat: Array) -> Array:
    """In the shortest type of integer that gives the same bits back, if there is one."""
    if flat.itemsize == 8 and len(flat) > _GLANCE:
        for short in (np.int8, np.int16):
            if _fits(flat[-_GLANCE:], short) and _fits(flat, short):
                return flat.astype(short)
    return flat


def _fits(values: Array, short: type) -> bool:
    with np.errstate(invalid="ignore"):
        return values.astype(short).astype(values.dtype).tobytes() == values.tobytes()


def _array(lists: pa.Array, dtype: str, shape: tuple[int, ...]) -> Array:
    if pa.types.is_null(lists.type):
        return np.zeros(shape, dtype)
    if dtype == "bool":
        return numbers(lists.flatten().cast(pa.uint8()), np.uint8).astype(bool).reshape(shape)
    stored = {pa.int8(): "int8", pa.int16(): "int16"}.get(lists.type.value_type, dtype)
    return numbers(lists.flatten(), stored).astype(dtype, copy=False).reshape(shape)
