"""Diesel engines after Stijns (2021): seven main bearings, two modes, maintenance, and two ways to fail.

The thesis's data is not public. The structure is the thesis's and the numbers are invented.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.errors import InputError, check_choice
from fleetwatch.simulation.draws import NOISES, Draws
from fleetwatch.simulation.fleet import Fault, SimulatedFleet, among, ramp

# Temperatures are level + slopes · (inputs − OPERATING_POINT), with a level and slopes for each mode.
OPERATING_POINT = np.array([800.0, 65.0, 62.0, 14.0])
COMMON_NOISE, OWN_NOISE = 0.5, 0.25  # °C: shared by the seven bearings, and each one's own

_LEVELS = np.array([[78.0], [76.0]]) + np.array([-1.5, 0.4, 1.3, 2.0, 1.1, 0.2, -2.2])
_SLOPES = np.array([[0.030, 0.060, 0.55, 0.05], [0.024, 0.085, 0.55, 0.05]])
_TREND, _LONE_BEARING = 2.0, 3.0  # °C at failure
_START = np.datetime64("2024-01-01T00", "us")
_MOST_ROWS = 60_000_000  # hours before the year 9999
_BASELINE_ENDS, _MAINTENANCE_ENDS = 0.3, 0.7  # shares of the history


@dataclass(frozen=True)
class Vessels(SimulatedFleet):
    """One row an hour. A faulty vessel fails at its last row: by a `bearing` alone, or by a common `trend`.

    Parameters: `level` (units, modes, 7), `slopes` (units, modes, 7, 4) and, with maintenance,
    `maintenance_row` (units, events), which counts from 0, and `jump` (units, events, 7).
    """

    units: int = 12
    rows: int = 4000
    faults: int | None = None
    noise: str = "normal"
    maintenance: int = 2

    prefix = "vessel"
    labels: ClassVar[dict[str, tuple[str, ...]]] = {"mode": ("transit", "manoeuvre")}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least(maintenance=0, rows=max(1, 5 * self.maintenance))
        check_choice("--noise", self.noise, NOISES)
        if self.rows > _MOST_ROWS:
            raise InputError(f"--rows is {self.rows}: too many hours for a date. Give {_MOST_ROWS} or fewer.")

    @property
    def input_names(self) -> list[str]:
        return ["engine_rpm", "engine_load", "oil_temp", "sea_temp"]

    @property
    def output_names(self) -> list[str]:
        return self._bearings

    @property
    def _bearings(self) -> list[str]:
        return [f"bearing_{j + 1}" for j in range(7)]

    @property
    def run_options(self) -> dict[str, Any]:
        until = self._times(np.array([int(_BASELINE_ENDS * self.rows)]))[0]
        return {"mode": "mode", "baseline_until": str(np.datetime_as_string(until, "m"))}

    @property
    def seeded(self) -> list[Fault]:
        start, end = self._times(np.array([self.rows - self._ramp_rows, self.rows - 1])).tolist()
        faults = []
        for number, unit in enumerate(self.names(self._faulty).to_pylist()):
            bearing = self._bearing(number)
            if bearing is None:
                told = f"all seven bearings warm slowly, by {_TREND:g} °C at failure"
                faults.append(Fault(unit, "trend", None, start, end, _TREND, told))
            else:
                name = self.output_names[bearing]
                told = f"{name} leaves the others, by {_LONE_BEARING:g} °C at failure"
                faults.append(Fault(unit, "bearing", name, start, end, _LONE_BEARING, told))
        return faults

    def logs(self) -> dict[str, Iterable[pa.Table]]:
        logs: dict[str, Iterable[pa.Table]] = {}
        if self.maintenance:
            logs["resets"] = map(self._resets, self._unit_blocks())
        if faults := sorted(self.seeded, key=lambda fault: fault.unit):
            rows = [{"unit": f.unit, "time": f.end, "component": f.output or "all bearings"} for f in faults]
            logs["failures"] = [pa.Table.from_pylist(rows)]
        return logs

    def _resets(self, draws: Draws) -> pa.Table:
        units = self.names(np.repeat(draws.units, self.maintenance))
        return pa.table({"unit": units, "time": self._times(self._maintenance_rows(draws).ravel())})

    def _times(self, at: Ints) -> Array:
        return _START + at * np.timedelta64(1, "h")

    def _maintenance_rows(self, draws: Draws) -> Ints:
        """One in each equal part of the time between the baseline and the first sign of any fault."""
        events = np.arange(self.maintenance)
        share = (events + 0.25 + 0.5 * draws.uniform("maintenance", events)) / self.maintenance
        return (self.rows * (_BASELINE_ENDS + (_MAINTENANCE_ENDS - _BASELINE_ENDS) * share)).astype(np.int64)

    def _parameters(self, draws: Draws) -> Arrays:
        true: Arrays = {
            "level": _LEVELS + 1.5 * draws.normals("engine", 1, 1) + 0.6 * draws.normals("level", 1, 7),
            "slopes": _SLOPES[:, None] * (1 + 0.05 * draws.normals("slopes", 1, 7, 4)),
        }
        if events := self.maintenance:
            true["maintenance_row"] = self._maintenance_rows(draws)
            true["jump"] = 1.2 * draws.normals("jump", events, 1) + 0.5 * draws.normals("own jump", events, 7)
        return true

    def _conditions(self, draws: Draws, at: Ints) -> tuple[Array, Floats]:
        return _voyage(draws, at)

    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        true = self._parameters(draws)
        manoeuvre, x = self._conditions(draws, at)
        centred = x - OPERATING_POINT[:, None, None]
        noise = draws.noise(self.noise, 8, at, carried)
        y = COMMON_NOISE * noise[7] + OWN_NOISE * noise[:7]
        for mode in range(2):
            expected = np.einsum("umn,nut->mut", true["slopes"][:, mode], centred)
            expected += true["level"][:, mode].T[:, :, None]
            np.add(y, expected, out=y, where=manoeuvre == mode)
        for event in range(self.maintenance):
            done = at >= true["maintenance_row"][:, event, None]
            np.add(y, true["jump"][:, event].T[:, :, None], out=y, where=done)
        wear = ramp(at, self.rows, self._ramp_rows)
        for number, place in among(self._faulty, draws.units):
            bearing = self._bearing(number)
            if bearing is None:
                y[:, place] += _TREND * wear
            else:
                y[bearing, place] += _LONE_BEARING * wear**2
        signals = zip(self.input_names + self._bearings, [*x, *y.round(2)], strict=True)
        return {"mode": manoeuvre.astype(np.int8), **dict(signals)}

    @cached_property
    def _faulty(self) -> Ints:
        return self._choose_faulty(self.faults, 4)

    @property
    def _ramp_rows(self) -> int:
        return min(1200, max(1, self.rows // 5))

    def _bearing(self, number: int) -> int | None:
        """Faults alternate between one bearing and all. The fourth fails first, as it did in the thesis."""
        return None if number % 2 else (3 + 3 * (number // 2)) % 7


def _voyage(draws: Draws, at: Ints) -> tuple[Array, Floats]:
    """Whether each row is a manoeuvre (units, rows), and the inputs (4, units, rows)."""
    wander = partial(draws.wander, at=at)
    manoeuvre = draws.uniform("watch", at // 4) < 0.3
    helm = draws.normal("helm", at)
    rpm = np.where(manoeuvre, 640 + 55 * helm, 860 + 12 * helm) + 35 * wander("speed", 12)
    load = 65 + 0.085 * (rpm - 800) + 4 * wander("weather", 30) + 2 * draws.normal("load", at)
    sea = 14 + 2.5 * wander("sea", 72)
    oil = 62 + 0.06 * (load - 65) + 0.2 * (sea - 14) + 1.2 * wander("cooler", 8)
    return manoeuvre, np.stack([rpm.round(), load.round(1), oil.round(1), sea.round(1)])
