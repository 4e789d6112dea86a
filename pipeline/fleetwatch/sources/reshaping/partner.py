"""Find each row's partner in a second table, holding only a few stripes of that table at a time.

One pass notes which times and keys each stripe has. A task then reads the stripes that its rows can need.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.sources.base import Batch, Piece
from fleetwatch.sources.finding.files import digest
from fleetwatch.sources.values import cells

_STRIPE_CELLS = 1 << 19
_CACHE_BYTES = 32 << 20  # for each process; the memory budget leaves this much for file buffers
_KEYS_NOTED = 256  # a stripe with more keys is taken to have them all
_EARLY_ROWS = 200_000  # enough to show the step of 20,000 keys
_NO_KEY = -1


@dataclass(frozen=True)
class Entries:
    """Rows of the second table. A key is a hash, and so is a text value."""

    key: Ints
    time: Array
    values: Floats  # (rows, columns)

    def __getitem__(self, rows: Array) -> "Entries":
        return Entries(self.key[rows], self.time[rows], self.values[rows])

    def __add__(self, other: "Entries") -> "Entries":
        key, time = np.append(self.key, other.key), np.append(self.time, other.time)
        return Entries(key, time, np.vstack([self.values, other.values]))

    def in_order(self) -> "Entries":
        return self[np.lexsort((self.time, self.key))]

    def newest(self) -> "Entries":
        """The last row of each key."""
        ordered = self.in_order()
        return ordered[np.diff(ordered.key, append=_NO_KEY) != 0]


class _Stripe:
    """Entries, ordered for searching."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries.in_order()
        self._keys, key = np.unique(self.entries.key, return_inverse=True)
        self._times, time = np.unique(self.entries.time, return_inverse=True)
        self._places = key * len(self._times) + time
        self.bytes = self.entries.values.nbytes + 4 * self._places.nbytes

    def latest(self, key: Ints, time: Array) -> tuple[Ints, Ints]:
        """The rows that have an entry of their key at or before their time, and the latest such entry."""
        place = np.searchsorted(self._keys, key) * len(self._times)
        place += np.searchsorted(self._times, time, "right") - 1
        entry = np.searchsorted(self._places, place, "right") - 1
        rows = np.flatnonzero(entry >= 0)
        rows = rows[self.entries.key[entry[rows]] == key[rows]]
        return rows, entry[rows]


class _Cache:
    """The stripes that this process used last."""

    def __init__(self) -> None:
        self._held: OrderedDict[str, _Stripe] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, name: str) -> _Stripe | None:
        with self._lock:
            if name in self._held:
                self._held.move_to_end(name)
            return self._held.get(name)

    def put(self, name: str, stripe: _Stripe) -> None:
        with self._lock:
            if name not in self._held:
                self._held[name] = stripe
                self._bytes += stripe.bytes
            while self._bytes > _CACHE_BYTES:
                self._bytes -= self._held.popitem(last=False)[1].bytes


_cache = _Cache()


@dataclass(frozen=True)
class _Extent:
    """What one stripe holds."""

    piece: int
    number: int  # within the piece
    first: float
    last: float
    keys: Ints | None


@dataclass(frozen=True)
class Partner:
    """A second table, whose `pieces` give the key as their unit."""

    pieces: Sequence[Piece]
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    keyed: bool
    timed: bool
    name: str  # changes when the table does, or the way of reading it
    within: float = np.inf  # how old a partner may be
    extents: Sequence[_Extent] = ()
    words: dict[float, str] = field(default_factory=dict)  # the text values, by their hashes
    carried: Entries | None = None  # the newest rows of earlier deliveries

    def indexed(self, dtype: str) -> tuple["Partner", Entries, Entries]:
        """Read it all once. Also returns its earliest rows, without their values, and its newest."""
        width = len(self.numbers) + len(self.labels)
        newest = Entries(np.empty(0, np.int64), np.empty(0, dtype), np.empty((0, width)))
        early = replace(newest, values=np.empty((0, 0)))
        extents, words = [], dict(self.words)
        for index, piece in enumerate(self.pieces):
            for number, entries in enumerate(self._read(piece, words)):
                if not len(entries.key):
                    continue
                keys, time = np.unique(entries.key), entries.time
                noted = keys if len(keys) <= _KEYS_NOTED else None
                extents.append(_Extent(index, number, time.min().item(), time.max().item(), noted))
                newest = (newest + entries.newest()).newest()
                early += replace(entries, values=entries.values[:, :0])
                if len(early.key) > _EARLY_ROWS:
                    early = early[np.lexsort((early.key, early.time))[:_EARLY_ROWS]]
        return replace(self, extents=extents, words=words), early.in_order(), newest

    def add_to(self, batch: Batch, keys: pa.DictionaryArray) -> Array:
        """Give `batch` the columns of its rows' partners. Returns which rows have one."""
        key, time = self._key_and_time(batch, keys)
        if batch.valid is not None:
            key[~batch.valid] = _NO_KEY
        values = np.full((len(self.numbers) + len(self.labels), len(time)), np.nan)
        found, newest = np.zeros(len(time), bool), np.zeros_like(time)
        for stripe in self._stripes(key, time):
            rows, entry = stripe.latest(key, time)
            when = stripe.entries.time[entry]
            better = (time[rows] - when <= self.within) & (~found[rows] | (when >= newest[rows]))
            rows, entry = rows[better], entry[better]
            found[rows], newest[rows] = True, when[better]
            values[:, rows] = stripe.entries.values[entry].T
        batch.numbers.update(zip(self.numbers, values, strict=False))
        for name, hashed in zip(self.labels, values[len(self.numbers) :], strict=True):
            distinct, code = np.unique(hashed, return_inverse=True)
            words = [self.words.get(value, "") for value in distinct.tolist()]
            batch.labels[name] = columns.coded(code, words, ~np.isnan(hashed))
        return found

    def _key_and_time(self, batch: Batch, keys: pa.DictionaryArray) -> tuple[Ints, Array]:
        """What rows are matched by. Zeros stand for either one that the second table lacks."""
        key = hashes(keys) if self.keyed else np.zeros(len(batch.time), np.int64)
        return key, batch.time if self.timed else np.zeros_like(batch.time)

    def _stripes(self, key: Ints, time: Array) -> Iterator[_Stripe]:
        """Those that can hold a partner of these rows, in file order."""
        if self.carried is not None:
            yield _Stripe(self.carried)
        keys, times = np.unique(key), np.sort(time)
        needed = [
            extent
            for extent in self.extents
            if (after := np.searchsorted(times, extent.first)) < len(times)
            and times[after] <= extent.last + self.within
            and (extent.keys is None or np.isin(extent.keys, keys).any())
        ]
        for index, extents in groupby(needed, lambda extent: extent.piece):
            reader = enumerate(self._read(self.pieces[index], {}))
            for extent in extents:
                name = digest(self.name, index, extent.number)
                if (stripe := _cache.get(name)) is None:
                    stripe = _Stripe(next(entries for number, entries in reader if number == extent.number))
                    _cache.put(name, stripe)
                yield stripe

    def _read(self, piece: Piece, words: dict[float, str]) -> Iterator[Entries]:
        """Each stripe of a piece. The text values that are met go into `words`."""
        for batch in piece.read(_STRIPE_CELLS // (len(self.numbers) + len(self.labels) + 4)):
            values = [batch.numbers[name] for name in self.numbers]
            for name in self.labels:
                words |= {float(word_hash(word)): word for word in batch.labels[name].dictionary.to_pylist()}
                hashed = hashes(batch.labels[name])
                values.append(np.where(hashed == _NO_KEY, np.nan, hashed))
            entries = Entries(*self._key_and_time(batch, batch.unit), np.column_stack(values))
            yield entries if batch.valid is None else entries[batch.valid]


def hashes(labels: pa.DictionaryArray) -> Ints:
    known = np.array([*map(word_hash, labels.dictionary.to_pylist()), _NO_KEY], np.int64)
    return np.asarray(known[cells.label_codes(labels)])


def word_hash(word: str) -> int:
    """Of 53 bits, so that a float holds it exactly."""
    return xxhash.xxh3_64_intdigest(word.encode(errors="replace")) >> 11
