"""What an analyst might write for `wind_data.py`'s archive, all in memory: numpy_peer.py FOLDER OUT DAYS.

It fits each turbine on the first DAYS, subtracts the neighbours' median, and writes T² of each row and of
three moving averages. It checks no reading, sets no limit and raises no alarm.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.signal import lfilter

ROWS_A_DAY = 144


def average(values: np.ndarray, rows: float) -> np.ndarray:
    """Exponential, along the last axis."""
    gain = 1 - np.exp(-1 / rows)
    return lfilter(np.float32([gain]), np.float32([1, gain - 1]), values)


def main(folder: Path, out: Path, baseline_days: int) -> None:
    table = pq.read_table(folder)
    turbines = len(table["unit"].unique())

    def by_turbine(name: str) -> np.ndarray:
        return table[name].to_numpy().reshape(-1, turbines).T

    power, ambient, rpm = map(by_turbine, ("power", "ambient", "rpm"))
    smoothed = average(power, 6), average(power, 24), average(ambient, 12)
    x = np.stack([np.ones_like(power), power, ambient, rpm, power * ambient, *smoothed], axis=1)
    residual = np.stack([by_turbine(name) for name in table.column_names if name.startswith("temp")], axis=1)
    running = power > 20
    fitted = running & (np.arange(power.shape[1]) < baseline_days * ROWS_A_DAY)
    for u in range(turbines):
        inputs = x[u][:, fitted[u]].astype(float)
        slopes = np.linalg.solve(inputs @ inputs.T, inputs @ residual[u][:, fitted[u]].T)
        residual[u] -= slopes.T.astype(np.float32) @ x[u]
    residual -= np.median(residual, axis=0)
    scores = np.empty((4, *power.shape), np.float32)
    for u in range(turbines):
        whitening = np.linalg.inv(np.linalg.cholesky(np.cov(residual[u][:, fitted[u]])))
        white = whitening.astype(np.float32) @ (residual[u] * running[u])
        for i, values in enumerate([white, *(average(white, rows) for rows in (8, 32, 128))]):
            scores[i, u] = np.einsum("jt,jt->t", values, values)
    columns = {f"t2_{i}": values.T.ravel() for i, values in enumerate(scores)}
    out.mkdir()
    pq.write_table(
        pa.table({"unit": table["unit"], "time": table["time"], **columns}), out / "scores.parquet"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
