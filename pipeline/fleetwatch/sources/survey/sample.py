"""The first rows of a few pieces, spread over the input."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.tables import ColumnUse, RawBatch

T = TypeVar("T")
SAMPLE_ROWS = 5_000
PASS_ROWS = 1 << 16


def spread(items: Sequence[T], most: int = 4) -> list[T]:
    return [items[i] for i in sorted(set(np.linspace(0, len(items) - 1, most).astype(int)))] if items else []


def chunks_of(piece: TablePiece, wanted: Sequence[str | None], whole: bool) -> Iterator[RawBatch]:
    roles: dict[str, ColumnUse] = {name: "stored" for name in wanted if name is not None}
    found = (chunk for _, chunk in piece.chunks(roles, PASS_ROWS if whole else SAMPLE_ROWS))
    return found if whole else islice(found, 1)
