"""A wind farm's archive: wind_data.py FOLDER TURBINES DAYS. Each day is a Parquet file in time order.

Rows come every ten minutes, as float32. The turbines share their weather, and each of 24 temperatures also
has an error that they share. Temperatures follow the power with a lag, and are rounded to a tenth.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SIGNALS, ROWS_A_DAY = 24, 144
_START, _STEP = np.datetime64("2023-01-01", "us"), np.timedelta64(10, "m")


class Wander:
    """First-order autoregressive noise of variance 1."""

    def __init__(self, rng: np.random.Generator, memory: float, *shape: int) -> None:
        self._rng, self._memory, self._value = rng, memory, rng.standard_normal(shape)

    def __call__(self) -> np.ndarray:
        fresh = self._rng.standard_normal(self._value.shape)
        self._value = self._memory * self._value + (1 - self._memory**2) ** 0.5 * fresh
        return self._value


def write(folder: Path, turbines: int, days: int) -> None:
    rng, each = np.random.default_rng(0), (SIGNALS, turbines)
    weather, front = Wander(rng, 0.99), Wander(rng, 0.995)
    gusts, shelter, slip = (Wander(rng, memory, turbines) for memory in (0.8, 0.9, 0.5))
    shared_error, own_error = Wander(rng, 0.99, SIGNALS, 1), Wander(rng, 0.9, *each)
    level, per_kilowatt = rng.normal(25, 2, each), rng.normal(0.015, 0.001, each)
    gain, heat = rng.uniform(0.04, 0.2, (SIGNALS, 1)), np.zeros(each)
    names = pa.array([f"WT{number:04}" for number in range(turbines)] * ROWS_A_DAY)
    columns = ["power", "ambient", "rpm", *(f"temp_{j:02}" for j in range(SIGNALS))]
    folder.mkdir()
    for day in range(days):
        values = np.empty((len(columns), ROWS_A_DAY, turbines), np.float32)
        for row in range(ROWS_A_DAY):
            wind = np.maximum(8 + 3 * weather() + 0.7 * gusts(), 0)
            ambient = (
                12 + 8 * np.sin(2 * np.pi * (day + row / ROWS_A_DAY) / 365) + 3 * front() + 0.3 * shelter()
            )
            power = 2000 / (1 + np.exp(7 - 0.8 * wind))
            heat += gain * (per_kilowatt * power - heat)
            values[:3, row] = power, ambient, 900 + 60 * np.minimum(wind, 12) + 10 * slip()
            values[3:, row] = np.round(level + 0.6 * ambient + heat + shared_error() + own_error(), 1)
        time = _START + _STEP * np.arange(day * ROWS_A_DAY, (day + 1) * ROWS_A_DAY).repeat(turbines)
        table = {"unit": names, "time": pa.array(time, pa.timestamp("us", "UTC"))}
        table |= dict(zip(columns, values.reshape(len(columns), -1), strict=True))
        pq.write_table(pa.table(table), folder / f"{day:05}.parquet")


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
