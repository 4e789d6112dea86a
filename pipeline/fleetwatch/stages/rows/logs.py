"""The maintenance log and the excluded periods, as the passes use them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Arrays, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, numbers, positions, texts
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import flag
from fleetwatch.core.options.reading import Reading
from fleetwatch.store.folder import fingerprint
from fleetwatch.store.parts import read_arrays
from fleetwatch.store.stored import Stored


class LogKind(NamedTuple):
    field: str  # of the recipe
    stored: str  # the kind of state that holds it
    periods: bool  # or else moments


LOGS = {  # by option
    "resets": LogKind("resets", "reset_log", periods=False),
    "exclude": LogKind("excluded", "excluded", periods=True),
    "mute": LogKind("muted", "muted", periods=True),
}


class LogEntry(NamedTuple):
    unit: str
    times: tuple[float, ...]
    component: str


@dataclass(frozen=True)
class Log:
    """Entries in order of unit and time. `times` is (entries, 1) for moments and (entries, 2) for periods."""

    names: pa.Array
    times: Array
    components: Array  # NumPy's text; "" for the whole unit

    @classmethod
    def of(cls, names: pa.Array, times: Array, components: Sequence[str] | None = None) -> "Log":
        table = pa.table({"unit": names, "time": column(times[:, 0])})
        order = pc.sort_indices(table, [("unit", "ascending"), ("time", "ascending")])
        index = numbers(order, np.uint64)
        return cls(names.take(order), times[index], np.array(components or [""] * len(names), str)[index])

    @classmethod
    def restore(cls, names: pa.Array, arrays: Arrays) -> "Log":
        letters = np.ascontiguousarray(arrays.get("components", np.zeros((len(names), 1))), np.int32)
        return cls(names, arrays["times"], letters.view(f"U{letters.shape[1]}")[:, 0])

    def arrays(self) -> Arrays:
        """To be stored, with each component as its letters' code points."""
        return {"times": self.times, "components": self.components[:, None].view(np.int32)}

    @property
    def entries(self) -> set[LogEntry]:
        columns = self.names.to_pylist(), map(tuple, self.times.tolist()), self.components.tolist()
        return set(map(LogEntry, *columns))

    @property
    def key(self) -> str:
        return fingerprint(sorted(self.entries))

    def join(self, other: "Log | None") -> "Log":
        return self if other is None else self._with(self.entries | other.entries)

    def renamed(self, renames: Mapping[str, str]) -> "Log":
        return self._with({each._replace(unit=renames.get(each.unit, each.unit)) for each in self.entries})

    def _with(self, entries: set[LogEntry]) -> "Log":
        ordered = sorted(entries)
        times = np.array([each.times for each in ordered], self.times.dtype).reshape(-1, self.times.shape[1])
        return Log.of(texts([each.unit for each in ordered]), times, [each.component for each in ordered])

    def _runs(self, names: pa.Array) -> list[tuple[int, slice]]:
        """For each of `names` that has entries: its index, and where they are."""
        run = positions(self.names, names)
        edges = np.flatnonzero(np.diff(run, prepend=-2, append=-2))
        return [(run[a], slice(a, b)) for a, b in pairwise(edges) if run[a] >= 0]

    def first_rows(self, names: pa.Array, starts: Ints, time: Array, before: Array) -> list[tuple[int, str]]:
        """The first row at or after each moment later than its run's time `before`, with the component."""
        found: list[tuple[int, str]] = []
        for run, entries in self._runs(names):
            moments, own = self.times[entries, 0], time[starts[run] : starts[run + 1]]
            due = (moments > before[run]) & (moments <= own[-1])
            rows = starts[run] + np.searchsorted(own, moments[due])
            found += zip(rows.tolist(), self.components[entries][due].tolist(), strict=True)
        return found

    def covers(self, names: pa.Array, starts: Ints, time: Array) -> Bools:
        """The rows inside any period, both ends included."""
        inside = np.zeros(len(time), bool)
        for run, entries in self._runs(names):
            own, marks = time[starts[run] : starts[run + 1]], inside[starts[run] : starts[run + 1]]
            for start, end in self.times[entries]:
                marks[np.searchsorted(own, start) : np.searchsorted(own, end, "right")] = True
        return inside


def stored_logs(stored: Stored) -> dict[str, Log | None]:
    """By option."""
    parts = {name: stored.manifest["state"].get(kind.stored) for name, kind in LOGS.items()}
    return {
        name: Log.restore(*read_arrays(stored.folder, own)) if own else None for name, own in parts.items()
    }


def load_logs(
    sources: Mapping[str, object], reading: Reading, clock: Clock, warnings: list[str] | None = None
) -> dict[str, Log | None]:
    """The files or tables in `sources`, by option."""
    return {name: _load_log(sources.get(name), name, reading, clock, warnings) for name in LOGS}


def joined_logs(first: Mapping[str, Log | None], second: Mapping[str, Log | None]) -> dict[str, Log | None]:
    return {name: log.join(second.get(name)) if log else second.get(name) for name, log in first.items()}


def _load_log(
    source: Any, name: str, reading: Reading, clock: Clock, warnings: list[str] | None
) -> Log | None:
    """Its columns are the data's own, or `unit` and `time`."""
    if source is None:
        return None
    from fleetwatch.sources.formats import rereadable
    from fleetwatch.sources.logs import log_columns, read_cells, read_log

    source, option, periods = rereadable(source), flag(name), LOGS[name].periods
    present = {name.strip().casefold(): name for name in log_columns(source, reading)}

    def find(*choices: str | None) -> str:
        names = [choice for choice in choices if choice]
        for name in names:
            if (
                all(part.strip().casefold() in present for part in name.split(","))
                or name.casefold() in present
            ):
                return name
        raise InputError(
            f"The file of {option} needs a column {' or '.join(map(repr, dict.fromkeys(names)))}. "
            f"It has {', '.join(map(repr, present.values()))}."
        )

    columns = [find("start"), find("end")] if periods else [find(reading.time, "time")]
    unit = find(reading.unit, "unit")
    names, times = read_log(source, reading, clock, unit=unit, times=columns, warnings=warnings)
    if len(backward := np.flatnonzero(times[-1] < times[0])):
        raise InputError(
            f"In {option}, a period of unit {names[backward[0]]!r} ends before it starts. Swap them."
        )
    components = None
    if "component" in present and not periods:
        components = read_cells(source, [])[present["component"]]
    return Log.of(texts(names), np.stack(times, axis=1), components)
