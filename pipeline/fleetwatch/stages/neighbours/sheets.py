"""Scratch files of the panel members' residuals, from which any span of time can be read alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Ints
from fleetwatch.store.folder import Folder

# A sheet's row is float32 cells. The first two hold the bits of its time, and the next two those of its seat
# and its marks. From VALUES on it is as in `SiteResiduals`.
_SEAT, _MARKS, VALUES = 2, 3, 4
_LANDMARKS = 32  # so that a window of time reads little that lies outside it


class Labels(NamedTuple):
    """Views of the first cells of some rows."""

    time: Array
    seat: Array
    marks: Array

    @classmethod
    def of(cls, cells: Array, time: DTypeLike) -> "Labels":
        whole = cells.view(np.int32)
        return cls(cells[:, :_SEAT].view(time)[:, 0], whole[:, _SEAT], whole[:, _MARKS])


class Sheet(NamedTuple):
    """A file of members' rows in order of time."""

    path: str
    rows: int
    width: int
    seats: tuple[int, int]  # the lowest and the highest
    times: Array  # of evenly spaced rows, from the first to the last

    @classmethod
    def write(cls, folder: Folder, cells: Array, labels: Labels) -> "Sheet":
        with folder.create("work/residuals", ".bin") as sink:
            sink.write(cells.reshape(-1).view(np.uint8).data)
        seats = int(labels.seat.min()), int(labels.seat.max())
        return cls(sink.name, len(cells), cells.shape[1], seats, labels.time[_landmarks(len(cells))])

    def span(self, low: float | None, high: float | None) -> tuple[int, int]:
        """Rows that include all from the time `low` up to `high`. None stands for no end."""
        before = 0 if low is None else int(np.searchsorted(self.times, low))
        after = len(self.times) if high is None else int(np.searchsorted(self.times, high))
        if before == len(self.times) or after == 0:
            return 0, 0
        edges = np.concatenate([[0], _landmarks(self.rows), [self.rows]])
        return int(edges[before]), int(edges[after + 1])

    def read(self, folder: Folder, first: int, end: int) -> Array:
        found = folder.read_range(self.path, 4 * self.width * first, 4 * self.width * end)
        return found.view(np.float32).reshape(-1, self.width)


def read_sheets(folder: Folder, sheets: list[Sheet], low: float | None, high: float | None) -> Array:
    """The rows from `low` up to `high` and some around them, sheet after sheet."""
    spans = [(sheet, *sheet.span(low, high)) for sheet in sheets]
    wanted = [(sheet, first, end) for sheet, first, end in spans if first < end]
    found = folder.each(lambda span: span[0].read(folder, *span[1:]), wanted)
    return np.concatenate([np.empty((0, sheets[0].width), np.float32), *found])


def _landmarks(rows: int) -> Ints:
    return np.arange(_LANDMARKS + 1) * (rows - 1) // _LANDMARKS
