"""Scratch files of the panel members' residuals, from which any span of time can be read alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.store.folder import Folder

_LANDMARKS = 32  # so that a window of time reads little that lies outside it
_LABEL_WORDS = 2  # the time, and then the seat and the marks


class MemberRows(NamedTuple):
    """R rows of 8-byte `words`, and views of what they hold. Only residuals, which are small, are float32."""

    words: Floats
    time: Array
    seat: Array
    marks: Array
    terms: Floats  # (R, n)
    values: Array  # (R, m + 1) as in `SiteResiduals`

    @classmethod
    def room_for(cls, rows: int, terms: int, outputs: int, time: DTypeLike) -> "MemberRows":
        return cls.of(np.zeros((rows, _LABEL_WORDS + terms + outputs // 2 + 1)), terms, outputs, time)

    @classmethod
    def of(cls, words: Floats, terms: int, outputs: int, time: DTypeLike) -> "MemberRows":
        (seat, marks), end = words.view(np.int32).T[2:4], _LABEL_WORDS + terms
        values = words.view(np.float32)[:, 2 * end : 2 * end + outputs + 1]
        return cls(words, words.view(time)[:, 0], seat, marks, words[:, _LABEL_WORDS:end], values)


class ResidualSheet(NamedTuple):
    """A file of members' rows in order of time."""

    path: str
    rows: int
    width: int  # in words
    seats: tuple[int, int]  # the lowest and the highest
    times: Array  # of evenly spaced rows, from the first to the last

    @classmethod
    def write(cls, folder: Folder, rows: MemberRows) -> "ResidualSheet":
        with folder.create("work/residuals", ".bin") as sink:
            sink.write(rows.words.reshape(-1).view(np.uint8).data)
        (count, width), seats = rows.words.shape, (int(rows.seat.min()), int(rows.seat.max()))
        return cls(sink.name, count, width, seats, rows.time[_landmarks(count)])

    def span(self, low: float | None, high: float | None) -> tuple[int, int]:
        """Rows that include all from the time `low` up to `high`. None stands for no end."""
        before = 0 if low is None else int(np.searchsorted(self.times, low))
        after = len(self.times) if high is None else int(np.searchsorted(self.times, high))
        if before == len(self.times) or after == 0:
            return 0, 0
        edges = np.concatenate([[0], _landmarks(self.rows), [self.rows]])
        return int(edges[before]), int(edges[after + 1])

    def read(self, folder: Folder, first: int, end: int) -> Floats:
        found = folder.read_range(self.path, 8 * self.width * first, 8 * self.width * end)
        return found.view(np.float64).reshape(-1, self.width)


def read_sheets(folder: Folder, sheets: list[ResidualSheet], low: float | None, high: float | None) -> Floats:
    """The rows from `low` up to `high` and some around them, sheet after sheet."""
    spans = [(sheet, *sheet.span(low, high)) for sheet in sheets]
    wanted = [(sheet, first, end) for sheet, first, end in spans if first < end]
    found = folder.each(lambda span: span[0].read(folder, *span[1:]), wanted)
    return np.concatenate([np.empty((0, sheets[0].width)), *found])


def _landmarks(rows: int) -> Ints:
    return np.arange(_LANDMARKS + 1) * (rows - 1) // _LANDMARKS
