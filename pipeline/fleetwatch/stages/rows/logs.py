"""The maintenance log and the excluded periods, as the passes use them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, numbers, positions, texts
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.store.folder import fingerprint


@dataclass(frozen=True)
class Log:
    """Entries in order of unit and time. `times` is (entries, 1) for moments and (entries, 2) for periods."""

    names: pa.Array
    times: Array

    @classmethod
    def of(cls, names: pa.Array, times: Array) -> "Log":
        table = pa.table({"unit": names, "time": column(times[:, 0])})
        order = pc.sort_indices(table, [("unit", "ascending"), ("time", "ascending")])
        return cls(names.take(order), times[numbers(order, np.uint64)])

    @property
    def key(self) -> str:
        return fingerprint(self.names.to_pylist(), self.times.tolist())

    def join(self, other: "Log | None") -> "Log":
        if other is None:
            return self
        both = {*zip(self.names.to_pylist(), map(tuple, self.times.tolist()), strict=True)}
        both |= {*zip(other.names.to_pylist(), map(tuple, other.times.tolist()), strict=True)}
        names, times = [name for name, _ in both], [time for _, time in both]
        return Log.of(texts(names), np.array(times, self.times.dtype).reshape(-1, self.times.shape[1]))

    def _entries(self, names: pa.Array) -> list[tuple[int, Array]]:
        """For each of `names` that has entries: its index, and the entries."""
        run = positions(self.names, names)
        edges = np.flatnonzero(np.diff(run, prepend=-2, append=-2))
        return [(run[a], self.times[a:b]) for a, b in pairwise(edges) if run[a] >= 0]

    def first_rows(self, names: pa.Array, starts: Ints, time: Array, before: Array) -> Ints:
        """The first row at or after each moment that came later than its run's time `before`."""
        rows = [np.empty(0, np.int64)]
        for run, entries in self._entries(names):
            moments, own = entries[:, 0], time[starts[run] : starts[run + 1]]
            rows.append(
                starts[run] + np.searchsorted(own, moments[(moments > before[run]) & (moments <= own[-1])])
            )
        return np.concatenate(rows)

    def covers(self, names: pa.Array, starts: Ints, time: Array) -> Bools:
        """The rows inside any period, both ends included."""
        inside = np.zeros(len(time), bool)
        for run, entries in self._entries(names):
            own, marks = time[starts[run] : starts[run + 1]], inside[starts[run] : starts[run + 1]]
            for start, end in entries:
                marks[np.searchsorted(own, start) : np.searchsorted(own, end, "right")] = True
        return inside


def load_log(
    source: Any, option: str, reading: Reading, clock: Clock, warnings: list[str] | None = None
) -> Log | None:
    """The file of `--resets` or `--exclude`. Its columns are the data's own, or `unit` and `time`."""
    if source is None:
        return None
    from fleetwatch.sources.formats import rereadable
    from fleetwatch.sources.logs import log_columns, read_log

    source = rereadable(source)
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

    columns = [find("start"), find("end")] if option == "--exclude" else [find(reading.time, "time")]
    unit = find(reading.unit, "unit")
    names, times = read_log(source, reading, clock, unit=unit, times=columns, warnings=warnings)
    if len(backward := np.flatnonzero(times[-1] < times[0])):
        raise InputError(
            f"In {option}, a period of unit {names[backward[0]]!r} ends before it starts. Swap them."
        )
    return Log.of(texts(names), np.stack(times, axis=1))
