"""The as-of join: for each row, the latest row of another table that has its key and is no later."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.sources.base import JoinedTable
from fleetwatch.sources.values import cells

NO_KEY = -1
ONE_KEY = "*"  # of every row, in a table that holds for all units
_BATCH_CELLS = 1 << 19


@dataclass(frozen=True)
class JoinedRows:
    """Rows of a joined table. A key is a hash, and so is a text value."""

    key: Ints
    time: Array
    values: Floats  # (rows, columns)

    def __getitem__(self, rows: Array) -> "JoinedRows":
        return JoinedRows(self.key[rows], self.time[rows], self.values[rows])

    def __add__(self, other: "JoinedRows") -> "JoinedRows":
        key, time = np.append(self.key, other.key), np.append(self.time, other.time)
        return JoinedRows(key, time, np.vstack([self.values, other.values]))

    def newest(self) -> "JoinedRows":
        """The latest row of each key. Of two with one time, the first is kept."""
        return self[_latest_of_each(self.key, self.time)]


class AsOfJoin:
    """Holds the rows that want a match. The other table is offered to it in batches, in any order.

    An offered row is noted at the first of our rows that it could match, and `matches` carries it forward
    from there. So the cost of an offer goes with its own size, and not with the number of our rows.
    """

    def __init__(self, key: Ints, time: Array, columns: int) -> None:
        self._keys, key_rank = np.unique(key, return_inverse=True)
        self._times, time_rank = np.unique(time, return_inverse=True)
        self._stride = len(self._times) + 1
        # A slot is one pair of key and time. They are in order.
        self._slots, self._slot_of_row = np.unique(key_rank * self._stride + time_rank, return_inverse=True)
        self._filled = np.zeros(len(self._slots), bool)
        self._filled_at = np.zeros(len(self._slots), time.dtype)
        self._values = np.empty((len(self._slots), columns))

    def offer(self, rows: JoinedRows) -> None:
        """Of offered rows with one key and time, the first is kept."""
        if not len(self._slots):
            return
        key_rank = np.searchsorted(self._keys, rows.key).clip(max=len(self._keys) - 1)
        place = key_rank * self._stride + np.searchsorted(self._times, rows.time)
        slot = np.searchsorted(self._slots, place).clip(max=len(self._slots) - 1)
        same_key = (self._keys[key_rank] == rows.key) & (self._slots[slot] // self._stride == key_rank)
        usable = np.flatnonzero(same_key & (self._slots[slot] >= place))
        best = usable[_latest_of_each(slot[usable], rows.time[usable])]
        best = best[~self._filled[slot[best]] | (rows.time[best] > self._filled_at[slot[best]])]
        self._filled[slot[best]], self._filled_at[slot[best]] = True, rows.time[best]
        self._values[slot[best]] = rows.values[best]

    def matches(self, within: float | None) -> tuple[Floats, Bools]:
        """Each row's joined values, NaN without a match that is at most `within` old; and which have one."""
        key_rank, time_rank = np.divmod(self._slots, self._stride)
        latest = np.maximum.accumulate(np.where(self._filled, np.arange(len(self._slots)), 0))
        found = self._filled[latest] & (key_rank[latest] == key_rank)
        if within is not None:
            found &= self._times[time_rank] - self._filled_at[latest] <= within
        values, found = self._values[latest[self._slot_of_row]], found[self._slot_of_row]
        values[~found] = np.nan
        return values, found


def start_join(table: JoinedTable, key: Ints, time: Array) -> AsOfJoin:
    """For rows with these hashes of their unit or site. A table may lack keys, or times."""
    if table.record["key"] is None:
        key = np.full(len(time), word_hash(ONE_KEY))
    if not table.timed:
        time = np.zeros(len(time), np.int64)
    return AsOfJoin(key, time, len(table.columns))


def read_joined(table: JoinedTable, words: dict[int, str]) -> Iterator[JoinedRows]:
    """All its rows in file order. The text values that are met go into `words`, by their hashes."""
    for piece in table.source.pieces:
        for batch in piece.read(_BATCH_CELLS // (len(table.columns) + 4)):
            values = [batch.numbers[name] for name in table.numbers]
            for name in table.labels:
                words |= {word_hash(word): word for word in batch.labels[name].dictionary.to_pylist()}
                hashed = hashes(batch.labels[name])
                values.append(np.where(hashed == NO_KEY, np.nan, hashed))
            rows = JoinedRows(hashes(batch.unit), batch.time, np.column_stack(values))
            yield rows if batch.valid is None else rows[batch.valid]


def hashes(labels: pa.DictionaryArray) -> Ints:
    return np.asarray(word_hashes(labels.dictionary.to_pylist())[cells.label_codes(labels)])


def word_hashes(words: list[str]) -> Ints:
    """With `NO_KEY` at the end, for the code −1."""
    return np.array([*map(word_hash, words), NO_KEY], np.int64)


def word_hash(word: str) -> int:
    """Of 53 bits, so that a float holds it exactly. Stored results depend on it."""
    return xxhash.xxh3_64_intdigest(word.encode(errors="replace")) >> 11


def _latest_of_each(group: Ints, time: Array) -> Ints:
    order = np.lexsort((-np.arange(len(group)), time, group))
    return np.asarray(order[np.diff(group[order], append=NO_KEY) != 0])
