"""The assets of Dhada, Girolami and Parlikad (2020), section 4.1: four clusters, some with five rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.errors import InputError
from fleetwatch.simulation.draws import Draws
from fleetwatch.simulation.fleet import SimulatedFleet

COVARIANCES = np.array(
    [
        [
            [16.68, 5.43, 3.28, -2.31, 1.76],
            [5.43, 22.05, -3.74, -1.11, -1.14],
            [3.28, -3.74, 18.72, 3.91, -3.19],
            [-2.31, -1.11, 3.91, 20.87, 4.00],
            [1.76, -1.14, -3.19, 4.00, 23.12],
        ],
        [
            [55.59, 3.39, 3.24, -2.00, -3.95],
            [3.39, 55.75, 1.22, -24.02, -3.76],
            [3.24, 1.22, 55.83, 15.29, 1.78],
            [-2.00, -24.02, 15.29, 63.69, 11.21],
            [-3.95, -3.76, 1.78, 11.21, 23.12],
        ],
    ]
)


@dataclass(frozen=True)
class Assets(SimulatedFleet):
    """Parameters: `cluster` (0 to 3), `rows` (of training), `mean` (units, 5) and `covariance` (units, 5, 5).

    Every asset's training rows end at time `rows`, so one with little data is one that joined late. Then come
    `test_rows` healthy rows, and as many again with `shift` added to every sensor.
    """

    units: int = 800
    rows: int = 100
    low_share: float = 0.2
    test_rows: int = 0
    shift: float = 10.0

    prefix = "asset"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_at_least(test_rows=0)
        if not 0 <= self.low_share <= 1:
            raise InputError(f"--low-share is {self.low_share}. Give a share from 0 to 1.")
        if not np.isfinite(self.shift):
            raise InputError(f"--shift is {self.shift}. Give a finite number.")

    @property
    def input_names(self) -> list[str]:
        return []

    @property
    def output_names(self) -> list[str]:
        return [f"sensor_{j + 1}" for j in range(5)]

    @property
    def run_options(self) -> dict[str, Any]:
        return {"clusters": "auto"} | ({"baseline_until": self.rows + 1} if self.test_rows else {})

    @property
    def total_rows(self) -> int:
        training = sum(int(self._training_rows(draws.units).sum()) for draws in self._unit_blocks())
        return training + 2 * self.test_rows * self.units

    @property
    def _length(self) -> int:
        return self.rows + 2 * self.test_rows

    def _training_rows(self, units: Ints) -> Ints:
        """Four neighbours, one of each cluster, hold equally many: few first, then 20 and all in turn."""
        four = units // 4
        low = round(self.low_share * -(-self.units // 4))
        return np.minimum(np.where(four < low, 5, np.where((four - low) % 2, self.rows, 20)), self.rows)

    def _present(self, units: Ints, at: Ints) -> Bools:
        return at >= self.rows - self._training_rows(units)[:, None]

    def _parameters(self, draws: Draws) -> Arrays:
        cluster = draws.units % 4
        return {
            "cluster": cluster,
            "rows": self._training_rows(draws.units),
            "mean": 300.0 * (cluster // 2)[:, None] + 50 * draws.uniform("mean", np.arange(5)) - 25,
            "covariance": COVARIANCES[cluster % 2],
        }

    def _signals(self, draws: Draws, at: Ints, carried: dict[int, Floats]) -> Arrays:
        true = self._parameters(draws)
        y = np.einsum("umn,nut->mut", np.linalg.cholesky(true["covariance"]), draws.stack("noise", 5, at))
        y += true["mean"].T[:, :, None] + self.shift * (at >= self.rows + self.test_rows)
        return dict(zip(self.output_names, y, strict=True))
