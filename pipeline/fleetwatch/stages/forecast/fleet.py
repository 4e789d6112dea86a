"""A result's units as forecasts take them, read one part of the traces at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Floats
from fleetwatch.core.columns import positions
from fleetwatch.forecasting.levels import Norm
from fleetwatch.forecasting.lives import Life, lives_of
from fleetwatch.models.baseline import Baselines
from fleetwatch.reporting.traces.course import course_of
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import overlapping, read_arrays

Failures = Mapping[str, Floats]  # their times, by unit


@dataclass(frozen=True)
class Unit:
    name: str
    lives: list[Life]
    level: Floats  # (m,) against the fleet's


@dataclass(frozen=True)
class ForecastFleet:
    folder: Folder
    baselines: list[Part]
    outputs: list[str]
    accepted: Mapping[str, float] = field(default_factory=dict)  # by unit, its newest row at that moment

    def norm(self) -> Norm:
        blocks = (Baselines.restore(read_arrays(self.folder, [part])[1]) for part in self.baselines)
        return Norm.of(blocks, len(self.outputs))

    def units(
        self, traces: Part, failures: Failures, norm: Norm | None, only: set[str] | None = None
    ) -> Iterator[Unit]:
        """Without a `norm` the levels are zeros."""
        owners, cells = read_arrays(self.folder, [traces])
        names = owners.unique()
        edges = np.flatnonzero(np.diff(positions(owners, names), prepend=-1, append=-1))
        levels = self._levels(names, traces, norm)
        for i, name in enumerate(names.to_pylist()):
            if only is None or name in only:
                course, resets = course_of(
                    {key: held[edges[i] : edges[i + 1]] for key, held in cells.items()}
                )
                if len(course) and self.accepted.get(name, -np.inf) >= course.last[-1]:
                    # Its level is learned afresh, but the traces show that only from its next row on.
                    resets = np.append(resets, np.nextafter(course.last[-1], np.inf))
                yield Unit(name, lives_of(course, resets, failures.get(name, np.empty(0))), levels[i])

    def _levels(self, names: pa.Array, traces: Part, norm: Norm | None) -> Floats:
        levels, missing = np.zeros((len(names), len(self.outputs))), len(names)
        if norm is None or not missing:
            return levels
        parts = overlapping(self.baselines, (traces["units"][0], traces["units"][-1] + "\0"))
        # Where units came in no order all parts overlap. The one of the same block shares the most names.
        for part in sorted(parts, key=lambda part: -len({*part["units"]} & {*traces["units"]})):
            held, arrays = read_arrays(self.folder, [part])
            place = positions(held, names)
            levels[place[place >= 0]] = norm.levels(Baselines.restore(arrays))[place >= 0]
            missing -= int(np.count_nonzero(place >= 0))
            if not missing:
                break
        return levels
