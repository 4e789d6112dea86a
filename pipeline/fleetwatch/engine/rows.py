"""Rows in unit and time order, and how an input's batches become them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.columns import column, numbers
from fleetwatch.core.errors import InputError
from fleetwatch.core.jit import lean_kernel
from fleetwatch.sources.base import Batch
from fleetwatch.sources.reshaping.as_of import word_hash

MOST_LABELS = 50_000
Vocabulary = dict[str, set[str]]  # the values met in each text column


class DisorderError(Exception):
    """The input cannot be read in place."""


@dataclass
class Rows:
    """R rows as k runs, each of another unit. The last unit may go on in the next batch."""

    names: pa.Array  # (k,)
    starts: Ints  # (k + 1,)
    time: Array  # (R,)
    columns: list[Floats]  # in the order of `Layout`; not to be written to

    def __len__(self) -> int:
        return len(self.time)

    def between(self, low: int, high: int) -> "Rows":
        columns = [values[low:high] for values in self.columns]
        return Rows(*runs_in(self.names, self.starts, low, high), self.time[low:high], columns)


class Block(Protocol):
    """Whole units that one task reads alone."""

    @property
    def key(self) -> str:
        """Changes when the rows do."""

    @property
    def rows(self) -> int: ...

    @property
    def units(self) -> int: ...

    def read(self, batch_rows: int) -> Iterator[Rows]: ...


@dataclass(frozen=True)
class Layout:
    """The columns that travel. A text value travels as `label_code` of it, so that all are numbers."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def width(self) -> int:
        return len(self.numbers) + len(self.labels)

    def columns(self, batch: Batch, seen: Vocabulary | None = None) -> list[Floats]:
        found = [batch.numbers[name] for name in self.numbers]
        for name in self.labels:
            values, index = batch.labels[name].dictionary.to_pylist(), batch.labels[name].indices
            present = numbers(index.is_valid().cast(pa.uint8()), np.uint8) == 1
            codes = np.where(present, numbers(index.cast(pa.int32()), np.int32), len(values))
            found.append(np.array([*map(label_code, values), np.nan])[codes])
            if seen is not None:
                used = np.flatnonzero(np.bincount(codes, minlength=len(values))[: len(values)])
                add_labels(seen, {name: {values[i] for i in used}})
        return found


def add_labels(seen: Vocabulary, more: Vocabulary) -> None:
    for name, values in more.items():
        seen.setdefault(name, set()).update(values)
        if len(seen[name]) > MOST_LABELS:
            raise InputError(
                f"The column {name!r} is used as a label, but has over {MOST_LABELS:,} different values. "
                "Use a column with a few."
            )


def label_code(text: str) -> float:
    return float(word_hash(text))


def level_of(labels: dict[str, Floats], known: dict[str, list[str]], name: str) -> Ints:
    """The index of each row's label among the known values, or −1."""
    codes = np.array([*map(label_code, known.get(name, [])), np.inf])
    order = np.argsort(codes)
    index = order[np.searchsorted(codes[order], labels[name]).clip(0, len(codes) - 1)]
    return np.where(codes[index] == labels[name], index, -1)


def unit_runs(unit: pa.DictionaryArray) -> tuple[pa.Array, Ints]:
    """The name of each run of equal units, and where the runs start and end."""
    codes = numbers(unit.indices, np.int32)
    starts = np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1, [len(codes)]])
    return unit.dictionary.take(column(codes[starts[:-1]])).cast(pa.string()), starts


def runs_in(names: pa.Array, starts: Ints, low: int, high: int) -> tuple[pa.Array, Ints]:
    """The runs, given by their `names` and `starts`, as a batch of the rows from `low` to `high` has them."""
    first, end = np.searchsorted(starts, low, "right") - 1, np.searchsorted(starts, high)
    return names[first:end], starts[first : end + 1].clip(low, high) - low


def name_keys(names: pa.Array) -> Ints:
    """A hash of each name that is the same everywhere. Stored results depend on it."""
    keys = np.empty(len(names), np.int64)
    if len(names):
        _, offsets, data = names.buffers()
        ends = np.frombuffer(offsets, np.int32, len(names) + 1, 4 * names.offset)
        _hash(ends.astype(np.int64), np.frombuffer(data or b"", np.uint8).copy(), keys.view(np.uint64))
    return keys


@lean_kernel
def _hash(ends: Ints, data: Array, keys: Array) -> None:
    """FNV-1a, then a mixing step so that the high bits are as good as the low."""
    for i in range(len(keys)):
        key = np.uint64(0xCBF29CE484222325)
        for j in range(ends[i], ends[i + 1]):
            key = (key ^ np.uint64(data[j])) * np.uint64(0x100000001B3)
        key = (key ^ (key >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        keys[i] = (key ^ (key >> np.uint64(29))) >> np.uint64(1)


class Roll:
    """Numbers a block's units in the order in which they come."""

    def __init__(self) -> None:
        self._names: list[pa.Array] = []
        self._count = 0

    def number(self, rows: Rows) -> Ints:
        goes_on = int(bool(self._names) and self._names[-1][-1] == rows.names[0])
        first = self._count - goes_on
        if len(rows.names) > goes_on:
            self._names.append(rows.names[goes_on:])
        self._count = first + len(rows.names)
        return np.arange(first, self._count)

    def names(self) -> pa.Array:
        return pa.concat_arrays(self._names)
