"""The demo's fleet: a year of ships' engines, with seasons, small harmless changes and a few real faults.

All its numbers are invented.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.simulation.draws import Draws
from fleetwatch.simulation.fleet import Fault, among
from fleetwatch.simulation.vessels import Vessels

_DAY, _YEAR = 24, 365  # rows, and days
_BASELINE_DAYS = 120
_WANDER = 0.4  # of a signal's noise: what no input explains, and lasts for days
_SEA_SWING, _WARMEST_DAY = 7.0, 215  # °C either way, and the day of the year


class _Signal(NamedTuple):
    """It reads `level` at 65% load in a sea of 14 °C."""

    name: str
    component: str
    measure: str
    direction: str
    level: float
    per_load: float
    per_sea_degree: float
    noise: float


_BESIDES_BEARINGS = (
    _Signal("exhaust_temp", "turbocharger", "°C", "up", 380.0, 2.2, 0.8, 2.5),
    _Signal("turbine_outlet_temp", "turbocharger", "°C", "up", 290.0, 1.5, 0.6, 2.0),
    _Signal("coolant_temp", "cooling water", "°C", "up", 80.0, 0.08, 0.25, 0.4),
    _Signal("oil_pressure", "lubrication", "bar", "down", 4.5, 0.004, -0.01, 0.03),
)
_HOTTEST_BEARING = 105.0  # °C, the operator's absolute limit


class _Change(NamedTuple):
    """From day `first` to day `last` it grows to its `sizes`, as that share of the time to this `power`."""

    vessel: int  # from 1, as in its name
    kind: str
    first: int
    last: int
    power: float  # 0 for a step
    sizes: dict[str, float]
    description: str


_CHANGES = (
    _Change(4, "fault", 335, _YEAR, 2, {"bearing_4": 14.0}, "a main bearing wipes, and heats ever faster"),
    _Change(
        8, "fault", 300, _YEAR, 1, {"oil_pressure": -0.35}, "an oil filter clogs, and the pressure sinks"
    ),
    _Change(
        6,
        "fault",
        340,
        _YEAR,
        1,
        {"exhaust_temp": 22.0, "turbine_outlet_temp": 17.0},
        "the turbocharger fouls",
    ),
    _Change(
        10, "fault", 200, 203, 0, {"coolant_temp": 9.0}, "a thermostat sticks, and is replaced in three days"
    ),
    _Change(
        7, "harmless", 358, _YEAR, 0, {"coolant_temp": -1.0}, "a cooler is cleaned, and runs 1 °C cooler"
    ),
    _Change(2, "harmless", 170, _YEAR, 0, {"exhaust_temp": -5.0}, "a new exhaust sensor reads 5 °C lower"),
    _Change(11, "harmless", 355, _YEAR, 0, {"oil_pressure": 0.05}, "another grade of oil adds 0.05 bar"),
)


@dataclass(frozen=True)
class Demo(Vessels):
    rows: int = _DAY * _YEAR
    faults: int | None = 0  # of the kinds that `Vessels` seeds
    maintenance: int = 0

    @property
    def output_names(self) -> list[str]:
        return [*self._bearings, *(signal.name for signal in _BESIDES_BEARINGS)]

    @property
    def run_options(self) -> dict[str, Any]:
        return {"mode": "mode", "baseline": f"{_BASELINE_DAYS}d"}

    @property
    def seeded(self) -> list[Fault]:
        found = []
        for change in _CHANGES:
            [unit] = self.names(np.array([change.vessel - 1])).to_pylist()
            start, end = self._times(np.array([_DAY * change.first, _DAY * change.last - 1])).tolist()
            output, size = next(iter(change.sizes.items()))
            found.append(Fault(unit, change.kind, output, start, end, size, change.description))
        return found

    def logs(self) -> dict[str, Iterable[pa.Table]]:
        """The operator's tag list."""
        rows = [("bearing_*", "main bearings", "°C", "up", _HOTTEST_BEARING)]
        others = [(s.name, s.component, s.measure, s.direction, None) for s in _BESIDES_BEARINGS]
        columns = "signal", "component", "measure", "direction", "max"
        return {
            "signals": [
                pa.Table.from_pylist([dict(zip(columns, row, strict=True)) for row in (*rows, *others)])
            ]
        }

    def _conditions(self, draws: Draws, at: Ints) -> tuple[Array, Floats]:
        manoeuvre, inputs = super()._conditions(draws, at)
        season = _SEA_SWING * np.cos(2 * np.pi * (at / _DAY - _WARMEST_DAY) / _YEAR)
        _, _, oil, sea = inputs
        oil += (0.2 * season).round(1)
        sea += season.round(1)
        return manoeuvre, inputs.round(1)

    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        columns = super()._signals(draws, at, carried)
        for signal in _BESIDES_BEARINGS:
            noise = 2 * draws.normals(f"{signal.name} level", 1) + draws.normal(signal.name, at)
            noise += _WANDER * draws.wander(f"{signal.name} wander", 2 * _DAY, at)
            load, sea = columns["engine_load"] - 65, columns["sea_temp"] - 14
            explained = signal.level + signal.per_load * load + signal.per_sea_degree * sea
            columns[signal.name] = explained + signal.noise * noise
        for number, place in among(np.array([change.vessel - 1 for change in _CHANGES]), draws.units):
            change = _CHANGES[number]
            share = (at / _DAY - change.first) / (change.last - change.first)
            grown = np.where((share >= 0) & (share < 1), np.abs(share) ** change.power, 0.0)
            for name, size in change.sizes.items():
                columns[name][place] += size * grown
        return columns | {name: columns[name].round(2) for name in self.output_names}
