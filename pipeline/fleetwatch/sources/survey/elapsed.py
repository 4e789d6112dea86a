"""Tell elapsed times from times of day, which are written alike but start again at midnight."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fleetwatch.sources.finding.files import refusing
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.survey.sample import chunks_of, spread
from fleetwatch.sources.tables import Map, RawBatch, map_grouped
from fleetwatch.sources.values import cells, counted_times

_LATEST_START = 3600  # seconds; a count that stays within one day must begin near zero


@dataclass
class _Course:
    """How the times of some rows run."""

    ends: dict[str, tuple[float, float]] = field(default_factory=dict)  # each unit's first and last
    steps_back: bool = False
    passes_a_day: bool = False

    def extend(self, later: "_Course") -> None:
        self.steps_back |= later.steps_back
        self.passes_a_day |= later.passes_a_day
        for unit, (first, last) in later.ends.items():
            began, reached = self.ends.get(unit, (first, first))
            self.steps_back |= first < reached
            self.ends[unit] = began, last


def is_elapsed(pieces: Sequence[TablePiece], map: Map, warnings: list[str]) -> bool:
    """Whether the times pass 24 hours; or else start near zero and only rise, with no date beside them."""
    sample = spread(pieces)
    if len(pieces[0].binding.time) > 1 or not _are_written_so(sample):
        return False
    if any(_course(piece, whole=False).passes_a_day for piece in sample):
        return True
    course = _Course()
    for later in map_grouped(map, _course, pieces, "Reading times"):
        course.extend(later)
    if course.passes_a_day:
        return True
    start = min(first for first, _ in course.ends.values())
    if course.steps_back or start >= _LATEST_START or pieces[0].binding.has_dates:
        return False
    warnings.append(
        f"The times in {pieces[0].binding.time[0]!r} have no date, and were read as seconds since a start. "
        "If they are times of day, name the date column too, as --time DATE,TIME."
    )
    return True


def _are_written_so(pieces: Sequence[TablePiece]) -> bool:
    elapsed = others = 0
    for piece in pieces:
        for chunk in chunks_of(piece, piece.binding.time, whole=False):
            text = _text(piece, chunk).drop_null()[:100]
            known = ~np.isnan(counted_times.elapsed(text))
            elapsed += int(known.sum())
            others += int((cells.matches(text, r"\d") & ~known).sum())
    return elapsed > others


def _text(piece: TablePiece, chunk: RawBatch) -> pa.Array:
    with refusing(piece.path):
        return cells.decoded(chunk.columns[piece.binding.time[0]]).cast(pa.string())


def _course(piece: TablePiece, whole: bool = True) -> _Course:
    course = _Course()
    for chunk in chunks_of(piece, [*piece.binding.time, piece.binding.unit], whole):
        seconds, units = counted_times.elapsed(_text(piece, chunk)), piece.units(chunk)[0]
        rows = np.flatnonzero(~np.isnan(seconds))
        if not len(rows):
            continue
        rows = rows[np.argsort(cells.label_codes(units)[rows], kind="stable")]
        codes, seconds = cells.label_codes(units)[rows], seconds[rows]
        same = np.diff(codes) == 0
        firsts, lasts = np.append(True, ~same), np.append(~same, True)
        names = units.dictionary.to_pylist()
        spans = zip(codes[firsts].tolist(), seconds[firsts].tolist(), seconds[lasts].tolist(), strict=True)
        course.extend(
            _Course(
                {names[code]: (first, last) for code, first, last in spans},
                steps_back=bool((np.diff(seconds)[same] < 0).any()),
                passes_a_day=bool(seconds.max() > counted_times.DAY_SECONDS),
            )
        )
    return course
