"""Sorted rows in a scratch file from which any range can be read with one request."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Ints
from fleetwatch.core.columns import texts
from fleetwatch.engine.packing import Packed
from fleetwatch.engine.rows import Roll, Rows, runs_in
from fleetwatch.store.folder import Folder, Part, fingerprint, is_small
from fleetwatch.store.parts import Span


class Key(NamedTuple):
    """A place in the order of rows."""

    unit: str
    time: float

    @classmethod
    def before(cls, unit: str) -> "Key":
        return cls(unit, -math.inf)


@dataclass
class Sorted:
    """Rows in order of unit name and time."""

    names: pa.Array  # (k,)
    starts: Ints  # (k + 1,) from 0
    packed: Packed
    dtype: str  # of time

    def units(self, low: int, high: int) -> "Sorted":
        starts = self.starts[low : high + 1]
        packed = self.packed.take(slice(starts[0], starts[-1]))
        return Sorted(self.names[low:high], starts - starts[0], packed, self.dtype)


@dataclass(frozen=True, slots=True)
class Staged:
    """The file holds the packed rows, the units' starts, the ends of their names, and the names."""

    folder: Folder
    part: Part
    dtype: str  # of time
    rows: int
    units: int
    width: int  # in words
    halves: int  # as in `Packed`
    first: Key
    last: Key

    @classmethod
    def write(cls, folder: Folder, rows: Sorted) -> "Staged":
        names = pa.concat_arrays([rows.names])  # drops what a slice leaves out
        ends = np.frombuffer(names.buffers()[1], np.int32, len(names) + 1)
        words, halves = rows.packed
        with folder.create("work/rows", ".bin") as sink:
            for values in (words, rows.starts, ends):
                sink.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
            sink.write(names.buffers()[2][: ends[-1]])
        size, width = words.shape
        time = words[:, 0].view(rows.dtype)
        first, last = (Key(names[i].as_py(), time[i].item()) for i in (0, -1))
        return cls(folder, sink.part(), rows.dtype, size, len(names), width, halves, first, last)

    def to_json(self) -> list[Any]:
        return [self.part, self.dtype, self.rows, self.units, self.width, self.halves, self.first, self.last]

    @classmethod
    def from_json(cls, folder: Folder, stored: list[Any]) -> "Staged":
        part, dtype, rows, units, width, halves, first, last = stored
        return cls(folder, part, dtype, rows, units, width, halves, Key(*first), Key(*last))

    def time(self, row: int) -> float:
        time: float = self.packed(row, row + 1).words.view(self.dtype)[0, 0].item()
        return time

    def times(self, rows: list[int]) -> list[float]:
        if self.folder.local or not is_small(self.part):
            return self.folder.each(self.time, rows)
        return list(self.packed(0, self.rows).words.view(self.dtype)[rows, 0].tolist())  # in one request

    def packed(self, low: int, high: int) -> Packed:
        words = self._read(0, np.float64, low * self.width, high * self.width)
        return Packed(words.reshape(-1, self.width), self.halves)

    def index(self, low: int, high: int) -> tuple[pa.Array, Ints]:
        """The names of these units, and the rows at which they start and end."""
        base = 8 * self.rows * self.width
        starts = self._read(base, np.int64, low, high + 1)
        ends = self._read(base + 8 * (self.units + 1), np.int32, low, high + 1)
        data = self._read(base + 12 * (self.units + 1), np.uint8, int(ends[0]), int(ends[-1]))
        buffers = [None, pa.py_buffer(ends - ends[0]), pa.py_buffer(data)]
        return pa.Array.from_buffers(pa.string(), high - low, buffers), starts

    def _read(self, base: int, dtype: type, low: int, high: int) -> Array:
        size = np.dtype(dtype).itemsize
        if high <= low:
            return np.empty(0, dtype)
        return self.folder.read_range(self.part["path"], base + low * size, base + high * size).view(dtype)


def find_name(names: pa.Array, name: str) -> int:
    """Where `name` is, or would be, among sorted names."""
    return bisect_left(range(len(names)), name, key=lambda i: names[i].as_py())


@dataclass(frozen=True)
class Regrouped:
    """A block of the units of some staged files whose names are in `span`."""

    files: tuple[Staged, ...]
    span: Span = (None, None)

    @property
    def key(self) -> str:
        return fingerprint([file.part["xxh3"] for file in self.files], self.span)

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files)

    @property
    def units(self) -> int:
        """At most."""
        return sum(file.units for file in self.files)

    def names(self) -> pa.Array:
        roll = Roll()
        numbered = [roll.number(Rows(names, starts, starts, [])) for _, names, starts in self._indexes()]
        return roll.names() if numbered else texts([])

    def read(self, batch_rows: int) -> Iterator[Rows]:
        for file, names, starts in self._indexes():
            for low in range(starts[0], starts[-1], batch_rows):
                high = min(low + batch_rows, int(starts[-1]))
                time, *columns = file.packed(low, high).columns()
                yield Rows(*runs_in(names, starts, low, high), time.view(file.dtype), columns)

    def _indexes(self) -> Iterator[tuple[Staged, pa.Array, Ints]]:
        for file in self.files:
            names, starts = file.index(0, file.units)
            low = 0 if self.span[0] is None else find_name(names, self.span[0])
            high = len(names) if self.span[1] is None else find_name(names, self.span[1])
            if low < high:
                yield file, names[low:high], starts[low : high + 1]
