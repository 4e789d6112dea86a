"""Sort rows by unit and time in memory, and settle rows that share both."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.columns import column, numbers
from fleetwatch.core.jit import kernel
from fleetwatch.engine.staged import Sorted


class Heap:
    """Rows in the order in which they came."""

    def __init__(self, dtype: str, sparse: bool) -> None:
        self._dtype, self._sparse = dtype, sparse
        self._parts: list[tuple[pa.Array, Array, Floats]] = []
        self.rows = 0

    def add(self, names: pa.Array, codes: Array, matrix: Floats) -> None:
        """Row i of `matrix` belongs to `names[codes[i]]`."""
        if len(names) > len(codes):
            used, codes = np.unique(codes, return_inverse=True)
            names = names.take(column(used))
        self._parts.append((names.cast(pa.string()), codes, matrix))
        self.rows += len(codes)

    def sort(self, notes: Counter[str]) -> Sorted:
        """Empty the heap. Of rows with one unit and time the first is kept, and `notes` counts the others."""
        encoded = pc.dictionary_encode(pa.concat_arrays([names for names, _, _ in self._parts]))
        order = pc.sort_indices(encoded.dictionary)
        rank = np.argsort(numbers(order, np.uint64))[numbers(encoded.indices, np.int32)]
        offsets = np.cumsum([0, *(len(names) for names, _, _ in self._parts)])
        units = [rank[offset:][codes] for offset, (_, codes, _) in zip(offsets, self._parts, strict=False)]
        starts = np.concatenate([[0], np.cumsum(np.bincount(np.concatenate(units), minlength=len(order)))])
        matrix, free = np.empty((self.rows, self._parts[0][2].shape[1])), starts[:-1].copy()
        while self._parts:
            _deal(self._parts.pop(0)[2], units.pop(0), free, matrix)
        self.rows = 0

        time = matrix[:, 0].view(self._dtype)
        rises = np.append(True, time[1:] > time[:-1])
        rises[starts[:-1][np.diff(starts) > 0]] = True
        if not rises.all():
            matrix = matrix[np.lexsort((time, np.repeat(np.arange(len(order)), np.diff(starts))))]
            counts = _settle(matrix, matrix.view(np.int64), starts, self._sparse)
            notes.update(dict(zip(("repeated", "conflicting", "joined"), counts, strict=True)))
        used = np.flatnonzero(np.diff(starts))
        names = encoded.dictionary.take(order).take(column(used))
        return Sorted(names, np.append(starts[used], starts[-1]), matrix[: starts[-1]])


@kernel
def _deal(rows: Floats, units: Ints, free: Ints, matrix: Floats) -> None:
    for i in range(len(units)):
        place = free[units[i]]
        free[units[i]] += 1
        for j in range(rows.shape[1]):
            matrix[place, j] = rows[i, j]


@kernel
def _settle(matrix: Floats, bits: Ints, starts: Ints, sparse: bool) -> tuple[int, int, int]:
    """Close up sorted rows in place, and `starts` with them. `sparse` rows fill each other's gaps."""
    kept = repeated = conflicting = joined = low = 0
    for unit in range(len(starts) - 1):
        high, first = starts[unit + 1], kept
        for row in range(low, high):
            if kept == first or bits[row, 0] != bits[kept - 1, 0]:
                for j in range(bits.shape[1]):
                    bits[kept, j] = bits[row, j]
                kept += 1
                continue
            differs = adds = same = False
            for j in range(1, matrix.shape[1]):
                old, new = matrix[kept - 1, j], matrix[row, j]
                same |= old == new
                if old == new or (np.isnan(new) and (sparse or np.isnan(old))):
                    continue
                if sparse and np.isnan(old):
                    matrix[kept - 1, j], adds = new, True
                else:
                    differs = True
            conflicting += differs
            joins = sparse and not differs and (adds or not same)
            joined += joins
            repeated += not (differs or joins)
        low, starts[unit + 1] = high, kept
    return repeated, conflicting, joined
