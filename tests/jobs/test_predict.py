"""What a unit should read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetwatch

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")


@pytest.fixture(scope="module")
def farm():
    """Six units under the same weather, which no input tells of. Heat follows the load with a lag."""
    rng, hours, frames = np.random.default_rng(0), 1500, []
    weather, time = (
        rng.normal(size=hours).cumsum() / 4,
        pd.date_range("2024", periods=hours, freq="h", tz="CET"),
    )
    for unit in "abcdef":
        load = pd.Series(rng.uniform(0, 10, hours))
        heat = 2 * load.ewm(alpha=0.3).mean() + weather + np.arange(hours) / 3000
        signals = {"heat": heat, "power": 20 * np.tanh(load - 5) + weather}
        noisy = {name: values + rng.normal(size=hours) / 2 for name, values in signals.items()}
        frames.append(pd.DataFrame({"unit": unit, "time": time, "load": load, **noisy}))
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("no_relearn", [False, True])
def test_it_agrees_with_the_details_and_writes_nothing(farm, tmp_path, no_relearn):
    options = {
        "inputs": ["curve(load)", "smooth(load,3h)"],
        "outputs": "heat,power",
        "no_relearn": no_relearn,
    }
    result = fleetwatch.run(
        farm, tmp_path / "r", unit="unit", time="time", baseline=600, details=True, no_report=True, **options
    )
    alone = fleetwatch.run(
        farm,
        unit="unit",
        time="time",
        baseline=600,
        details=True,
        no_report=True,
        no_neighbours=True,
        **options,
    )
    assert result.details.residual.std() < alone.details.residual.std() / 2

    def files():
        return {file: file.stat().st_mtime_ns for file in Path(result).rglob("*")}

    before, found = files(), result.predict(farm.sample(frac=1, random_state=0))
    assert files() == before and list(found) == ["unit", "time", "output", "measured", "expected"]
    pd.testing.assert_frame_equal(
        found, result.details[list(found)], rtol=1e-5, atol=1e-4, check_categorical=False
    )
