"""Read all of a small input, and a bounded portion of a large one."""

from collections.abc import Iterator, Sequence

import numpy as np

from fleetwatch.sources.base import Batch, Piece

_GUESSING_ROWS, _BATCH_ROWS = 400_000, 50_000  # that are read to find how a table is laid out
_LEAST_PIECES = 8  # so that the start, the end and some seasons between are seen


def is_whole(pieces: Sequence[Piece], most_rows: int | None) -> bool:
    return most_rows is None or sum(piece.rows for piece in pieces) <= most_rows


def read_portion(
    pieces: Sequence[Piece], most_rows: int | None = _GUESSING_ROWS, batch_rows: int = _BATCH_ROWS
) -> Iterator[Batch]:
    """Every batch or, of over `most_rows`, about that many from the starts of pieces spread evenly."""
    if most_rows is None or is_whole(pieces, most_rows):
        yield from (batch for piece in pieces for batch in piece.read(batch_rows))
        return
    fitting = most_rows * len(pieces) // sum(piece.rows for piece in pieces)
    count = min(max(fitting, _LEAST_PIECES), len(pieces))
    for index in np.linspace(0, len(pieces) - 1, count).round().astype(int):
        rows = 0
        for batch in pieces[index].read(batch_rows):
            yield batch
            rows += len(batch.time)
            if rows >= most_rows // count:
                break
