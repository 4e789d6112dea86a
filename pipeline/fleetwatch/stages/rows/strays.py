"""Stray times: a few rows that a wrong clock has put years from the rest of their unit.

A unit's rows fall into *eras*, between long silences. Whether an era is stray is known only once all of the
unit has been read, so eras are gathered on the way, and the rare input that has strays is read again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypedDict

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, texts
from fleetwatch.engine.rows import Rows
from fleetwatch.stages.rows.logs import Log

_SILENCE = "180d"  # between eras
_FEW = 0.2  # of the rows of the unit's main era, at most
_LONE_ROWS = 3  # a later era of more rows is the unit back at work, unless its time has not come yet
_AHEAD = timedelta(days=2)  # of this machine's clock, which covers any time zone


class Stray(TypedDict):
    unit: str
    first: int
    last: int


@dataclass
class _Era:
    first: int
    last: int
    rows: int
    stored: bool = False  # it holds rows that were scored before


class Eras:
    """Of the units of one block. Only timestamps have any."""

    def __init__(self, clock: Clock, units: int) -> None:
        self._clock, self.silence = clock, silence_of(clock)
        self._first, self._last, self._rows = np.zeros((3, units), np.int64)  # of each unit's newest era
        self._ended: dict[int, list[_Era]] = {}

    def step(self, rows: Rows, unit: Ints) -> None:
        if self.silence is None:
            return
        first, last, new = rows.time[rows.starts[:-1]], rows.time[rows.starts[1:] - 1], self._rows[unit] == 0
        self._first[unit[new]] = self._last[unit[new]] = first[new]
        lengths = np.diff(rows.starts)
        for run in np.flatnonzero(last - self.silence > self._last[unit]):
            lengths[run] = self._split(
                unit[run], rows.time[rows.starts[run] : rows.starts[run + 1]], self.silence
            )
        self._last[unit] = last
        self._rows[unit] += lengths

    def _split(self, u: int, time: Ints, silence: int) -> int:
        """End an era at each silence. Returns the rows that are left for the newest."""
        before, taken = np.append(self._last[u], time[:-1]), 0
        for row in np.flatnonzero(time - silence > before).tolist():
            era = _Era(int(self._first[u]), int(before[row]), int(self._rows[u]) + row - taken)
            self._ended.setdefault(int(u), []).append(era)
            self._first[u], self._rows[u], taken = time[row], 0, row
        return len(time) - taken

    def all_near(self, time: float) -> bool:
        """Whether no silence lies between any row and this time."""
        seen = self._rows > 0
        away = np.maximum(time - self._last[seen], self._first[seen] - time)
        return not self._ended and bool((away <= (self.silence or 0)).all())

    def strays(self, names: pa.Array, stored: tuple[Ints, Ints, Ints] | None = None) -> list[Stray]:
        """`stored` is each unit's first time, last time and rows before this delivery."""
        if self.silence is None:
            return []
        suspects = set(self._ended)
        if stored is not None:
            apart = (self._first - self.silence > stored[1]) | (self._last + self.silence < stored[0])
            suspects.update(np.flatnonzero(apart & (self._rows > 0) & (stored[2] > 0)).tolist())
        future = int(self._clock.moment((datetime.now(UTC) + _AHEAD).isoformat(), "now"))
        found: list[Stray] = []
        for u in sorted(suspects):
            eras = [
                *self._ended.get(u, []),
                _Era(int(self._first[u]), int(self._last[u]), int(self._rows[u])),
            ]
            delivered = len(eras)
            if stored is not None and stored[2][u]:
                first, last, rows = (int(values[u]) for values in stored)
                eras = _with_history(eras, _Era(first, last, rows, stored=True), self.silence)
            for era in _stray_eras(eras, future, alone=delivered == 1):
                found.append({"unit": names[u].as_py(), "first": era.first, "last": era.last})
        return found


def silence_of(clock: Clock) -> int | None:
    return int(clock.duration(_SILENCE, "silence")) if clock.kind == "timestamp" else None


def _with_history(eras: list[_Era], history: _Era, silence: int) -> list[_Era]:
    others = []
    for era in eras:
        if era.first - silence > history.last or era.last + silence < history.first:
            others.append(era)
        else:
            history.first, history.last = min(history.first, era.first), max(history.last, era.last)
            history.rows += era.rows
    return [history, *others]


def _stray_eras(eras: list[_Era], future: int, *, alone: bool) -> Iterator[_Era]:
    """An era that is `alone` in its unit's delivery may be the first rows after a long stop."""
    main = max(eras, key=lambda era: era.rows)
    for era in eras:
        if era is main or era.stored:
            continue
        few = era.rows <= _FEW * main.rows
        far = max(main.first - era.last, era.first - main.last) > main.last - main.first
        if ((few or far) and era.first > future >= main.first) or (
            few and far and (era.first < main.first or (era.rows <= _LONE_ROWS and not alone))
        ):
            yield era


def stray_log(strays: Iterable[Stray]) -> Log | None:
    if not (found := list(strays)):
        return None
    times = np.array([[stray["first"], stray["last"]] for stray in found], np.int64)
    return Log.of(texts([stray["unit"] for stray in found]), times)


def without_strays(rows: Rows, unit: Ints, strays: Log) -> tuple[Rows, Ints]:
    stray = strays.covers(rows.names, rows.starts, rows.time)
    if not stray.any():
        return rows, unit
    kept = np.flatnonzero(~stray)
    starts = np.searchsorted(kept, rows.starts)
    runs = np.flatnonzero(np.diff(starts))
    columns = [values[kept] for values in rows.columns]
    return Rows(
        rows.names.take(column(runs)), np.append(starts[runs], len(kept)), rows.time[kept], columns
    ), unit[runs]


def stray_warnings(strays: Log | None, count: int, clock: Clock) -> list[str]:
    if strays is None or not count:
        return []
    by_year: dict[str, str] = {}
    for name, first in zip(strays.names.to_pylist(), strays.times[:, 0].tolist(), strict=True):
        by_year.setdefault(str(clock.show(first))[:4], f"unit {name!r} at {clock.show(first)}")
    return [
        f"{count:,} row(s) have a stray time, far from the rest of their unit, and were skipped: "
        f"{', '.join(list(by_year.values())[:4])}. Check the logger's clock."
    ]
