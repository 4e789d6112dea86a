"""A log of failures, matched to a result's units."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Ints
from fleetwatch.core.columns import positions, texts
from fleetwatch.core.errors import InputError
from fleetwatch.jobs.scoring.intake import warn
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.logs import log_columns, read_cells, read_log
from fleetwatch.sources.names import absent, find, listing
from fleetwatch.stages.rows.verdicts import Verdicts
from fleetwatch.store.manifest import IncidentVerdict
from fleetwatch.store.stored import Stored

HORIZON_DAYS = 60  # before a failure, unless `--horizon` is given


@dataclass(frozen=True)
class Events:
    names: list[str]  # as the result has them, where it does
    unit: Ints  # the index of each among the result's units, or −1
    time: Array
    columns: dict[str, str | None]  # of the log: those taken for the "unit" and the "time"
    component: list[str]  # "" where the log names none
    labelled: list[IncidentVerdict | None]  # for an event that comes from a label

    def with_faults(self, stored: Stored, names: pa.Array, horizon: float) -> "Events":
        """And an event at the end of each incident that is labelled a fault, unless the log has it already.

        It has if its unit failed during the incident or within `horizon` of it.
        """
        logged = defaultdict(list)
        for name, time in zip(self.names, self.time.tolist(), strict=True):
            logged[name].append(time)
        faults = [
            fault
            for fault in labelled_faults(stored)
            if not any(fault["start"] <= time <= fault["end"] + horizon for time in logged[fault["unit"]])
        ]
        units = [fault["unit"] for fault in faults]
        return Events(
            [*self.names, *units],
            np.append(self.unit, positions(texts(units), names)),
            np.append(self.time, np.array([fault["end"] for fault in faults], self.time.dtype)),
            self.columns,
            [*self.component, *(fault["component"] or "" for fault in faults)],
            [*self.labelled, *faults],
        )


def labelled_faults(stored: Stored) -> list[IncidentVerdict]:
    return Verdicts(stored.manifest.get("verdicts", ()), stored.clock).confirmed


class _UnitLookup:
    """Finds a result's units by the names that a log gives them."""

    def __init__(self, names: pa.Array, stored: Stored) -> None:
        from_files = stored.reading.unit_column is None and stored.reading.unit_from_path is None
        self.names, self._short = names, _short_names(names.to_pylist()) if from_files else {}

    def locate(self, logged: list[str]) -> Ints:
        exact = positions(texts(logged), self.names)
        return np.where(exact >= 0, exact, np.array([self._short.get(name, -1) for name in logged], np.int64))


def read_events(log: Any, stored: Stored, names: pa.Array, unit: str | None, time: str | None) -> Events:
    """`names` are the result's units. `unit` and `time` name the log's columns, if the user did."""
    if log is None:
        return Events(
            [], np.empty(0, np.int64), np.empty(0, stored.clock.dtype), {"unit": None, "time": None}, [], []
        )
    log, units = rereadable(log), _UnitLookup(names, stored)
    unit, time = _columns(log, unit, time, stored, units)
    told: list[str] = []
    logged, (times,) = read_log(log, stored.reading, stored.clock, unit=unit, times=[time], warnings=told)
    warn(told)
    logged = logged if unit else names.to_pylist() * len(logged)
    index = units.locate(logged)
    if logged and (index < 0).all():
        raise InputError(
            f"No unit in the log is in the result: the log has {listing(sorted(set(logged)), 3)} and the "
            f"result {listing(names.to_pylist(), 3)}. Name them alike, with --unit-from-path in the run or "
            "--event-unit."
        )
    logged = [name if i < 0 else names[i].as_py() for name, i in zip(logged, index.tolist(), strict=True)]
    component = find("component", log_columns(log, stored.reading), "the log")
    cells = read_cells(log, [])[component] if component and component != unit else [""] * len(logged)
    components = [str(cell or "").strip() for cell in cells]
    return Events(logged, index, times, {"unit": unit, "time": time}, components, [None] * len(logged))


def _short_names(files: list[str]) -> dict[str, int]:
    """The parts of file names that tell one from all others, for a log says T01 where a file is T01_2016."""
    owners = defaultdict(set)
    for i, name in enumerate(files):
        words = list(re.finditer(r"[^\W_]+", name))
        for first, last in combinations_with_replacement(words[:12], 2):
            owners[name[first.start() : last.end()]].add(i)
    return {part: found.pop() for part, found in owners.items() if len(found) == 1}


def _columns(
    log: Any, unit: str | None, time: str | None, stored: Stored, units: _UnitLookup
) -> tuple[str | None, str]:
    """The columns that were named, or else those named as in the data, or else the only ones that fit."""
    reading, kinds = stored.reading, log_columns(log, stored.reading)

    def named(*names: str | None) -> str | None:
        return next(filter(None, (find(name, kinds, "the log") for name in names if name)), None)

    def ask(what: str) -> InputError:
        return InputError(
            f"Cannot tell which column of the log holds the {what}. It has {listing(kinds)}. "
            f"Name one with --event-{what}."
        )

    if unit is not None and named(unit) is None:
        raise absent(unit, kinds, "The log")
    unit = unit or named(reading.unit, "unit")
    time = time or named(reading.time, "time")
    if time is None:
        wanted = "time" if stored.clock.kind == "timestamp" else "number"
        fitting = [name for name, kind in kinds.items() if kind == wanted and name != named(unit)]
        if len(fitting) != 1:
            raise ask("time")
        time = fitting[0]
    if unit is None:
        fitting = []
        for name in (name for name, kind in kinds.items() if kind == "text" and name != time):
            with suppress(InputError):  # a column of remarks may have empty cells
                logged, _ = read_log(log, reading, stored.clock, unit=name, times=[])
                if (units.locate(logged) >= 0).any():
                    fitting.append(name)
        if len(fitting) == 1:
            unit = fitting[0]
        elif len(units.names) > 1 or len(kinds) > 1:
            raise InputError(f"{ask('unit')} It must name units as the result does.")
    return unit, time
