"""The checks pass over plain readings in bulk. Batches of one row never do, and must agree."""

import numpy as np
import pytest

from fleetwatch.stages.rows.sensors import checks, invalid

ROWS = 1500


def readings(seed):
    """Of any size, smoothness and rounding, with holes, holds, lines, spikes and sentinels."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=ROWS)
    values = (values.cumsum() / 5 if rng.random() < 0.5 else values) * rng.choice([1, 300]) + rng.choice(
        [0, 500]
    )
    for first, rows in zip(rng.integers(0, ROWS - 80, 8), rng.integers(2, 80, 8), strict=True):
        line = np.linspace(values[first], values[first + rows], rows)
        values[first : first + rows] = (line, line[0], np.nan)[rng.integers(3)]
    values[rng.integers(0, ROWS, 8)] = rng.choice([6553.5, 2e4, 2e4, -7e6, np.nan], 8)
    return values.round(rng.choice([0, 1, 2, 9]))


def checked(values, size, is_input):
    values, time, unit, every = values.copy(), np.arange(ROWS), np.zeros(1, np.int64), np.ones(ROWS, bool)
    ranges, sensors = np.zeros((1, 1), invalid.RANGE), np.zeros((1, 1), checks.SENSOR)
    (status, marks), since = np.zeros((2, ROWS), np.uint8), np.zeros(ROWS, np.int64)
    for first in range(0, ROWS, size):
        own = slice(first, first + size)
        starts = np.array([0, len(time[own])])
        invalid.blank_invalid(unit, starts, time[own], values[own], every[own], ranges, 0)
        rows = checks.Checked(unit, starts, time[own], status[own], marks[own], since[own])
        checks.check_sensor(
            rows, values[own], checks.Role(0, is_input, False), sensors, np.zeros(3, np.int64)
        )
    fields = ["readings", "moves", "most_same", "least", "most", "smooth", "fault", "good_at", "held_from"]
    return values, marks, since, ranges.tolist(), sensors[fields].tolist()


@pytest.mark.parametrize("seed", range(40))
def test_bulk_equals_one_by_one(seed):
    values = readings(seed)
    np.testing.assert_equal(checked(values, 700, seed % 2 == 0), checked(values, 1, seed % 2 == 0))
