"""Blocks that are read straight from an input whose units each come in one run."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, update_wrapper
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import texts
from fleetwatch.engine.budget import Budget, held_rows
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.rows import (
    DisorderError,
    Layout,
    Rows,
    Vocabulary,
    add_labels,
    name_keys,
    runs_in,
    unit_runs,
)
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import Batch, Piece, Source
from fleetwatch.store.folder import fingerprint

T = TypeVar("T")
_PIECES_A_TASK = 64
_NAMES_KEPT = 1024  # a piece with no more units than this has its unit column decoded only once


class _Slice(NamedTuple):
    piece: Piece
    edges: Ints  # where its units start and end; only the first and last if their `names` are not kept
    names: list[str] | None


@dataclass(frozen=True)
class InPlace:
    slices: tuple[_Slice, ...]
    layout: Layout
    rows: int
    units: int
    follows: bool  # it was cut from the block before in the middle of a piece

    @property
    def key(self) -> str:
        return fingerprint(
            [(s.piece.key, int(s.edges[0]), int(s.edges[-1])) for s in self.slices], self.layout
        )

    def read(self, batch_rows: int) -> Iterator[Rows]:
        """Whoever takes the rows checks the order of time, which costs nothing there."""
        cursor = _shared.get() or _Cursor()
        for piece, edges, known in self.slices:
            start, stop = int(edges[0]), int(edges[-1])
            piece, names = (piece, None) if known is None else (piece.without_units(), texts(known))
            # The end of a unit that began in the piece before needs only a small batch.
            size = min(batch_rows, max(stop, 1024)) if start == 0 and len(self.slices) > 1 else batch_rows
            for batch, low, high in cursor.between(piece, start, stop, size):
                if batch.valid is not None:
                    raise DisorderError
                columns = [values[low:high] for values in self.layout.columns(batch)]
                runs = (
                    unit_runs(batch.unit[low:high])
                    if names is None
                    else runs_in(names, edges, start, start + high - low)
                )
                yield Rows(*runs, batch.time[low:high], columns)
                start += high - low


class _Cursor:
    """A place in a piece, which can only be read from its start."""

    def __init__(self) -> None:
        self._opened: tuple[str, int] | None = None
        self._position = 0  # of the first row of `_batch`
        self._batch: Batch | None = None

    def between(self, piece: Piece, start: int, stop: int, size: int) -> Iterator[tuple[Batch, int, int]]:
        if self._opened != (piece.key, size) or start < self._position:
            self._opened, self._batches, self._position = (piece.key, size), piece.read(size), 0
            self._batch = next(self._batches, None)
        while (batch := self._batch) is not None:
            low, high = max(start - self._position, 0), min(stop - self._position, len(batch.time))
            if low < high:
                yield batch, low, high
            if self._position + len(batch.time) >= stop:
                return
            self._position, self._batch = self._position + len(batch.time), next(self._batches, None)


_shared: ContextVar[_Cursor | None] = ContextVar("cursor", default=None)


def map_blocks(
    workers: Workers, function: Callable[..., T], items: Sequence[tuple[Any, ...]], *shared: Any, label: str
) -> list[T]:
    """`Workers.map` for items that begin with a block. Blocks cut from one piece share a task and a read."""
    chains: list[list[tuple[Any, ...]]] = []
    for item in items:
        if not (chains and isinstance(item[0], InPlace) and item[0].follows):
            chains.append([])
        chains[-1].append(item)
    rows = sum(item[0].rows for item in items)
    task = update_wrapper(partial(_in_turn, function), function)
    return [
        result for chain in workers.map(task, chains, *shared, label=label, rows=rows) for result in chain
    ]


def _in_turn(function: Callable[..., T], chain: list[Any], *shared: Any) -> list[T]:
    token = _shared.set(_Cursor() if len(chain) > 1 else None)
    try:
        return [function(item, *shared) for item in chain]
    finally:
        _shared.reset(token)


@dataclass
class _Outline:
    """The runs of one piece."""

    keys: Ints
    starts: Ints
    names: list[str] | None
    labels: Vocabulary


def plan_in_place(
    source: Source, layout: Layout, workers: Workers, budget: Budget
) -> tuple[list[InPlace], Vocabulary]:
    """Raises DisorderError, as early as it can, if a unit comes in more than one run."""
    if not source.direct or source.sparse:
        raise DisorderError
    pieces = [piece for piece in source.pieces if piece.rows]
    total = sum(piece.rows for piece in pieces)
    size = min(max(len(pieces) // (4 * budget.workers), 1), _PIECES_A_TASK)
    groups = [pieces[i : i + size] for i in range(0, len(pieces), size)]
    outlines: list[_Outline] = []
    for wave in [pieces[:1], pieces[1:2]], groups:  # two pieces usually tell if units are mixed
        found = workers.map(_outline, wave, layout, budget.batch_rows, label="Checking the order", rows=total)
        outlines = [outline for group in found for outline in group]
        _join([outline.keys for outline in outlines])
        if len(outlines) == len(pieces):
            break
    seen: Vocabulary = {}
    for outline in outlines:
        add_labels(seen, outline.labels)
    return _cut(pieces, outlines, layout, budget.rows_a_block(total), budget), seen


def _outline(pieces: Sequence[Piece], layout: Layout, batch_rows: int) -> list[_Outline]:
    outlines = []
    for piece in pieces:
        keys, starts, position, last = [], [], 0, -1
        labels: Vocabulary = {}
        kept: list[str] = []
        for unit in piece.read_units(8 * batch_rows):
            if not len(unit):
                continue
            names, edges = unit_runs(unit)
            if len(names) > len(unit.dictionary):
                raise DisorderError
            found = name_keys(names)
            skip, last = int(found[0] == last), found[-1]
            keys.append(found[skip:])
            starts.append(edges[skip:-1] + position)
            kept += names[skip : skip + _NAMES_KEPT + 1 - len(kept)].to_pylist()
            position += len(unit)
            checkpoint(len(unit))
        for batch in piece.read(batch_rows) if layout.labels else ():
            layout.columns(batch, labels)
        if position != piece.rows:
            raise DisorderError
        few = kept if len(kept) <= _NAMES_KEPT and "" not in kept else None  # "" is a missing unit
        outlines.append(_Outline(_join([np.concatenate(keys)]), np.concatenate(starts), few, labels))
    return outlines


def _join(keys: list[Ints]) -> Ints:
    """The units of consecutive pieces, which must all differ."""
    joined = np.concatenate([np.empty(0, np.int64), *keys])
    joined = joined[np.diff(joined, prepend=-1) != 0]
    if (np.diff(np.sort(joined)) == 0).any():
        raise DisorderError
    return np.asarray(joined)


def _cut(
    pieces: list[Piece], outlines: list[_Outline], layout: Layout, most_rows: int, budget: Budget
) -> list[InPlace]:
    """Cut where a piece's first new unit starts, so that little is decoded twice.

    Which of those places are taken depends on the unit's name, not on what came before. A file that is added
    or changed then alters only the blocks around it, and the others can be reused.
    """
    blocks: list[InPlace] = []
    slices: list[_Slice] = []
    rows = units = held = 0
    last, follows = -1, False

    def take(piece: Piece, edges: Ints, names: list[str] | None, new_units: int, *, close: bool) -> None:
        nonlocal rows, units, held, follows
        if edges[-1] > edges[0]:
            slices.append(_Slice(piece, edges[[0, -1]] if names is None else edges, names))
        rows, units = rows + int(edges[-1] - edges[0]), units + new_units
        held += int(held_rows(edges).sum()) if new_units else 0
        if close and rows:
            blocks.append(InPlace(tuple(slices), layout, rows, units, follows))
            follows = new_units > 0
            slices.clear()
            rows = units = held = 0

    for piece, outline in zip(pieces, outlines, strict=True):
        first, last = int(outline.keys[0] == last), outline.keys[-1]
        edges, count = np.append(outline.starts[first:], piece.rows), len(outline.keys) - first
        full = rows + piece.rows > most_rows or units + count > budget.block_units
        full |= held + int(held_rows(edges).sum()) > budget.block_rows
        close = count > 0 and (full or outline.keys[first] % most_rows < piece.rows // 2)
        names = outline.names
        take(piece, np.array([0, edges[0]]), names and names[:1], 0, close=bool(close))
        for low, high in pairwise(budget.split(edges)):
            take(
                piece,
                edges[low : high + 1],
                names and names[first + low : first + high],
                high - low,
                close=high < count,
            )
    if pieces:
        take(pieces[-1], np.zeros(1, np.int64), None, 0, close=True)
    return blocks
