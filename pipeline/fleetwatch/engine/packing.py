"""Rows as they are sorted and stored in scratch files: whole rows of 8-byte words.

The first word holds the bits of the time. If none of the numeric columns loses anything as float32, they take
half a word each. That halves what regrouping moves for the many archives that are kept in that type.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import lean_kernel

_TILE = 64  # rows that are turned at once, so that they stay in the first cache


class Packed(NamedTuple):
    words: Floats  # (R, w)
    halves: int  # the first columns, which are float32; the others follow from the next whole word

    @classmethod
    def of(cls, time: Array, numbers: Sequence[Floats], labels: Sequence[Floats]) -> "Packed":
        short = np.zeros((len(numbers) + len(numbers) % 2, len(time)), np.float32)
        if not all(_shorten(_read_only(values), row) for values, row in zip(numbers, short, strict=False)):
            return cls(np.stack([time.view(np.float64), *numbers, *labels], axis=1), 0)
        words = np.empty((len(time), 1 + len(short) // 2 + len(labels)))
        words[:, 0] = time.view(np.float64)
        copy_to_rows(short, np.arange(len(time)), words.view(np.float32)[:, 2 : 2 + len(short)])
        for place, values in enumerate(labels, 1 + len(short) // 2):
            words[:, place] = values
        return cls(words, len(numbers))

    def take(self, rows: Array | slice) -> "Packed":
        return Packed(self.words[rows], self.halves)

    def columns(self) -> Floats:
        """(1 + c, R) the bits of time, then the columns."""
        first_whole = 1 + (self.halves + 1) // 2
        found = np.empty((1 + self.halves + self.words.shape[1] - first_whole, len(self.words)))
        found[0] = self.words[:, 0]
        _to_columns(self.words.view(np.float32), 2, found[1 : 1 + self.halves])
        _to_columns(self.words, first_whole, found[1 + self.halves :])
        return found

    def matrix(self) -> Floats:
        """(R, 1 + c) the same by row."""
        if not self.halves:
            return self.words
        short, whole = self.words.view(np.float32)[:, 2 : 2 + self.halves], 1 + (self.halves + 1) // 2
        return np.hstack([self.words[:, :1], short, self.words[:, whole:]])


def _read_only(values: Floats) -> Floats:
    """So that one compiled form serves all sources."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@lean_kernel
def _shorten(values: Floats, short: Array) -> bool:
    """Copy to float32. Returns whether nothing was lost."""
    lost = 0
    for i in range(len(values)):
        short[i] = values[i]
        lost += (np.float32(values[i]) != values[i]) & (values[i] == values[i])
    return lost == 0


@lean_kernel
def copy_to_rows(columns: Array, chosen: Ints, rows: Array) -> None:
    """`rows[:, : len(columns)] = columns[:, chosen].T`, which NumPy does far more slowly."""
    for low in range(0, len(rows), _TILE):
        for j in range(len(columns)):
            for i in range(np.uint64(low), np.uint64(min(low + _TILE, len(rows)))):
                rows[i, np.uint64(j)] = columns[j, np.uint64(chosen[i])]


@lean_kernel
def _to_columns(rows: Array, first: int, columns: Floats) -> None:
    for low in range(0, len(rows), _TILE):
        for j in range(len(columns)):
            for i in range(np.uint64(low), np.uint64(min(low + _TILE, len(rows)))):
                columns[j, i] = rows[i, np.uint64(first + j)]
