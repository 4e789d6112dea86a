"""Sort rows by unit and time in memory, and settle rows that share both."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.columns import column, numbers
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.engine.packing import Packed
from fleetwatch.engine.rows import Layout
from fleetwatch.engine.staged import Sorted
from fleetwatch.sources.base import TagMerging


class _Added(NamedTuple):
    names: pa.Array
    codes: Array
    packed: Packed


class MergeRule(NamedTuple):
    """A source's `TagMerging`, by the place of each column in the matrix."""

    sparse: bool
    within: float
    is_tag: tuple[bool, ...]
    may_differ: tuple[bool, ...]

    @classmethod
    def of(cls, merging: TagMerging | None, layout: Layout) -> "MergeRule":
        names, rule = (None, *layout.numbers, *layout.labels), merging or TagMerging()
        is_tag = tuple(name in rule.tags for name in names)
        return cls(merging is not None, rule.within, is_tag, tuple(name in rule.filtered for name in names))


class Heap:
    """Rows in the order in which they came."""

    def __init__(self, dtype: str, rule: MergeRule) -> None:
        self._dtype, self._rule = dtype, rule
        self._added: list[_Added] = []
        self.rows = 0

    def add(self, names: pa.Array, codes: Array, packed: Packed) -> None:
        """Row i of `packed` belongs to `names[codes[i]]`."""
        if len(names) > len(codes):
            used, codes = np.unique(codes, return_inverse=True)
            names = names.take(column(used))
        self._added.append(_Added(names.cast(pa.string()), codes, packed))
        self.rows += len(codes)

    def sort(self, notes: Counter[str] | None, *, last: bool = False) -> Sorted:
        """Empty the heap. Of rows with one unit and time the first is kept, and `notes` counts the others.

        Without `notes` they all stay, in the order in which they came. The `last` sort, which has all the
        lines of its stretch of time, also merges tags that were read a moment apart.
        """
        (names, starts, packed), rule = self._by_unit(), self._rule
        if _steps(packed.words[:, 0].view(self._dtype), starts, np.less).any():
            run = np.repeat(np.arange(len(names)), np.diff(starts))
            packed = packed.take(np.lexsort((packed.words[:, 0].view(self._dtype), run)))
        if notes is not None and _steps(packed.words[:, 0].view(self._dtype), starts, np.equal).any():
            packed = Packed(matrix := packed.matrix(), 0)
            repeated, conflicting, joined = _settle(
                matrix, matrix.view(np.int64), starts, rule.sparse, np.array(rule.may_differ)
            )
            notes.update(repeated=repeated, conflicting=conflicting, joined=joined)
        if last and rule.within and notes is not None:
            packed = Packed(matrix := packed.matrix(), 0)
            gaps = np.diff(matrix[: starts[-1], 0].view(self._dtype)).astype(np.float64)
            bits, is_tag = matrix.view(np.int64), np.array(rule.is_tag)
            notes["joined"] += _merge_close(matrix, bits, starts, gaps, float(rule.within), is_tag)
        used = np.flatnonzero(np.diff(starts))
        names, starts = names.take(column(used)), np.append(starts[used], starts[-1])
        return Sorted(names, starts, packed.take(slice(starts[-1])), self._dtype)

    def _by_unit(self) -> tuple[pa.Array, Ints, Packed]:
        """A counting sort: the names in order, where each one's rows start, and the rows."""
        encoded = pc.dictionary_encode(pa.concat_arrays([added.names for added in self._added]))
        order = pc.sort_indices(encoded.dictionary)
        rank = np.argsort(numbers(order, np.uint64))[numbers(encoded.indices, np.int32)]
        offsets = np.cumsum([0, *(len(added.names) for added in self._added[:-1])])
        units = [rank[offset:][added.codes] for offset, added in zip(offsets, self._added, strict=True)]
        starts = np.concatenate([[0], np.cumsum(np.bincount(np.concatenate(units), minlength=len(order)))])
        halves = min(added.packed.halves for added in self._added)

        def words_of(packed: Packed) -> Floats:
            return packed.words if packed.halves == halves else packed.matrix()

        width = words_of(self._added[0].packed.take(slice(0))).shape[1]
        words, free = np.empty((self.rows, width)), starts[:-1].copy()
        while self._added:  # each is let go of as soon as it is dealt
            _deal(words_of(self._added.pop(0).packed), units.pop(0), free, words)
        self.rows = 0
        return encoded.dictionary.take(order), starts, Packed(words, halves)


def _steps(time: Array, starts: Ints, compare: np.ufunc) -> Bools:
    """The rows whose time compares so with that of their unit's row before."""
    found = np.append(False, compare(time[1:], time[:-1]))
    found[starts[:-1][np.diff(starts) > 0]] = False
    return found


@lean_kernel
def _deal(rows: Floats, units: Ints, free: Ints, matrix: Floats) -> None:
    for i in range(len(units)):
        place = free[units[i]]
        free[units[i]] += 1
        for j in range(rows.shape[1]):
            matrix[place, j] = rows[i, j]


@lean_kernel
def _settle(
    matrix: Floats, bits: Ints, starts: Ints, sparse: bool, may_differ: Bools
) -> tuple[int, int, int]:
    """Close up sorted rows in place, and `starts` with them.

    Rows of one time fill each other's gaps unless they conflict, so an empty copy hides no reading.
    `sparse` rows do so in any case.
    """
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
                adds |= np.isnan(old) and not np.isnan(new)
                differs |= (old < new or old > new) and not may_differ[j]
            if adds and (sparse or not differs):
                _fill_gaps(matrix, kept - 1, row)
            conflicting += differs
            joins = not differs and (adds or (sparse and not same))
            joined += joins
            repeated += not (differs or joins)
        low, starts[unit + 1] = high, kept
    return repeated, conflicting, joined


@lean_kernel
def _merge_close(matrix: Floats, bits: Ints, starts: Ints, gaps: Floats, within: float, is_tag: Bools) -> int:
    """Merge each row into the one before, if that began at most `within` earlier and lacks its tags.

    `gaps` are the times from each row to the next. Returns how many rows were merged.
    """
    kept = low = 0
    for unit in range(len(starts) - 1):
        high, elapsed = starts[unit + 1], np.inf
        for row in range(low, high):
            if row > low:
                elapsed += gaps[row - 1]
            fits = elapsed <= within
            for j in range(1, matrix.shape[1] if fits else 0):
                fits &= not is_tag[j] or np.isnan(matrix[kept - 1, j]) or np.isnan(matrix[row, j])
            if fits:
                _fill_gaps(matrix, kept - 1, row)
                continue
            for j in range(bits.shape[1]):
                bits[kept, j] = bits[row, j]
            kept, elapsed = kept + 1, 0.0
        low, starts[unit + 1] = high, kept
    return low - kept


@helper
def _fill_gaps(matrix: Floats, target: int, row: int) -> None:
    for j in range(1, matrix.shape[1]):
        if np.isnan(matrix[target, j]):
            matrix[target, j] = matrix[row, j]
