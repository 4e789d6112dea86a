"""Many small pieces as one, so that the fixed cost of typing a batch is paid once for all of them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeGuard

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Bools
from fleetwatch.core.errors import InputError
from fleetwatch.sources.base import Batch, Piece
from fleetwatch.sources.finding.files import digest, refusing
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.tables import ColumnUse, RawBatch, overlapped
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.times import ParsedTimes

_SMALL_ROWS = 1 << 14  # a piece with more is a good batch by itself
_HELD_CELLS = 1 << 16  # pieces up to this size are fetched ahead from a store, a few dozen at a time


class _PieceBatch(NamedTuple):
    piece: TablePiece
    start: int
    chunk: RawBatch


@dataclass(frozen=True)
class Bundle:
    """A `Piece` of consecutive pieces with the same columns."""

    pieces: tuple[TablePiece, ...]

    @property
    def path(self) -> str:
        return self.pieces[0].path

    @property
    def key(self) -> str:
        return digest([piece.key for piece in self.pieces])

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def read(self, batch_rows: int) -> Iterator[Batch]:
        held: list[_PieceBatch] = []
        rows, held_types = 0, None
        for taken in self._chunks(batch_rows):
            types = _types(taken)
            if held and (types is None or types != held_types or rows + taken.chunk.rows > batch_rows):
                yield from _batches(held)
                held, rows = [], 0
            held.append(taken)
            rows, held_types = rows + taken.chunk.rows, types
        yield from _batches(held)

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        return (units for piece in self.pieces for units in piece.read_units(batch_rows))

    def without_units(self) -> "Bundle":
        return Bundle(tuple(piece.without_units() for piece in self.pieces))

    def _chunks(self, batch_rows: int) -> Iterator[_PieceBatch]:
        roles = self.pieces[0].roles()
        take = partial(_take, roles, batch_rows)
        found: Iterable[Iterable[_PieceBatch]] = map(take, self.pieces)
        if all(p.binding.file.is_remote and p.rows * len(roles) <= _HELD_CELLS for p in self.pieces):
            found = overlapped(lambda piece: list(take(piece)), self.pieces)
        return (taken for chunks in found for taken in chunks)


def bundled(pieces: Sequence[Piece]) -> list[Piece]:
    """The same rows in the same order."""
    runs: list[list[Piece]] = []
    for piece in pieces:
        if not (runs and _go_together(runs[-1][-1], piece)):
            runs.append([])
        runs[-1].append(piece)
    return [run[0] if len(run) == 1 else Bundle(tuple(filter(_is_small, run))) for run in runs]


def _is_small(piece: Piece) -> TypeGuard[TablePiece]:
    """One with rows in a repeated hour is read alone, since it knows them by their place in it."""
    return isinstance(piece, TablePiece) and piece.rows <= _SMALL_ROWS and not piece.later


def _go_together(first: Piece, second: Piece) -> bool:
    return _is_small(first) and _is_small(second) and first.binding.reads_like(second.binding)


def _take(roles: Mapping[str, ColumnUse], batch_rows: int, piece: TablePiece) -> Iterator[_PieceBatch]:
    return (_PieceBatch(piece, start, chunk) for start, chunk in piece.chunks(roles, batch_rows))


def _types(taken: _PieceBatch) -> dict[str, pa.DataType] | None:
    """Chunks with equal types can be joined. None for one that must show its own decimal mark."""
    piece, types = taken.piece, {name: values.type for name, values in taken.chunk.columns.items()}
    dates = piece.binding.time if piece.times.clock.kind == "timestamp" else ()
    for name, style in piece.binding.styles.items():
        if style.mark is None and name not in dates and cells.is_text(piece.binding.types[name]):
            return None
    return types


def _batches(held: Sequence[_PieceBatch]) -> Iterator[Batch]:
    try:
        batches = [_joined(held)] if held else []
    except InputError:
        # The complaint has the wrong file and row. Alone, the chunk at fault gives the right ones.
        batches = [piece.batch(start, chunk) for piece, start, chunk in held]
    return (batch for batch in batches if len(batch.time) or batch.notes)


def _joined(held: Sequence[_PieceBatch]) -> Batch:
    first, sizes = held[0].piece, [taken.chunk.rows for taken in held]
    notes: Counter[str] = Counter()
    for taken in held:
        notes.update(taken.chunk.notes)
    with refusing(first.path):
        stored = {
            name: pa.concat_arrays([taken.chunk.columns[name] for taken in held])
            for name in held[0].chunk.columns
        }
        chunk = RawBatch(stored, sum(sizes), notes)
        units: tuple[pa.DictionaryArray, Bools | None]
        if first.binding.unit is None:
            names = columns.texts([taken.piece.binding.file_unit for taken in held]).dictionary_encode()
            units = columns.coded(np.repeat(cells.label_codes(names), sizes), names.dictionary), None
        else:
            units = first.units(chunk)
        if first.binding.time:
            parsed_times = first.parsed_times(0, chunk)
        else:
            places = [piece.parsed_times(start, own).values for piece, start, own in held]
            parsed_times = ParsedTimes(np.concatenate(places), None)
        return first.typed(0, chunk, units, parsed_times)
