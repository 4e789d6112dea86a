"""Rows come back from their packed form bit for bit."""

import numpy as np
import pytest

from fleetwatch.engine.packing import Packed


@pytest.mark.parametrize("labels", [0, 2])
@pytest.mark.parametrize(("numbers", "exact"), [(0, True), (1, True), (4, True), (5, True), (5, False)])
def test_columns_and_rows_are_those_that_were_packed(numbers, labels, exact):
    rng = np.random.default_rng(numbers)
    columns = rng.normal(size=(numbers + labels, 150))
    columns[:numbers] = columns[:numbers].astype(np.float32)
    columns[:, :4] = np.nan, np.inf, -0.0, 2.0**-140
    if not exact:
        columns[numbers - 1, -1] = 0.1
    time = rng.integers(-(2**63), 2**63, 150)
    packed = Packed.of(time, list(columns[:numbers]), list(columns[numbers:]))
    assert packed.halves == numbers * exact
    whole = np.vstack([time.view(np.float64), columns])
    assert packed.columns().tobytes() == whole.tobytes()
    assert packed.matrix().tobytes() == whole.T.tobytes()
