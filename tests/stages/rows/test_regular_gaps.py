"""A sensor that is absent every night has no fault, and one that stays away has."""

import numpy as np
import pandas as pd
import pytest

import fleetwatch

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
OPTIONS = {
    "unit": "unit",
    "time": "time",
    "inputs": "sun",
    "outputs": "power",
    "baseline": "4d",
    "no_report": True,
}


def inverters(asleep):
    """Eight days of quarter hours, up to four in the morning."""
    rng = np.random.default_rng(0)
    unit, step = np.divmod(np.arange(3 * 784), 784)
    sun = (800 * np.sin((step % 96 - 24) / 48 * np.pi) * rng.uniform(0.7, 1, len(step))).clip(0)
    rows = pd.DataFrame(
        {"unit": unit, "step": step, "sun": sun, "power": sun * rng.normal(0.1, 0.001, len(sun))}
    )
    rows.loc[sun < 5, asleep] = np.nan
    return rows.assign(time=pd.Timestamp("2024-06-01") + pd.to_timedelta(15 * step, "min"))


def statuses(result):
    return result.table("units").set_index("unit").status.to_dict()


@pytest.mark.parametrize("asleep", [["power"], ["sun", "power"]])
def test_only_the_inverter_that_did_not_wake_has_a_fault(tmp_path, asleep):
    rows = inverters(asleep)
    rows.loc[(rows.unit == 1) & (rows.step > 7 * 96), "power"] = np.nan
    rows.loc[(rows.unit == 2) & rows.step.between(5 * 96, 6 * 96), "power"] = np.nan  # and came back
    night = rows.step < 4 * 96 + 10
    assert set(statuses(fleetwatch.run(rows[night], tmp_path, **OPTIONS)).values()) == {"ok"}
    assert statuses(fleetwatch.update(tmp_path, rows[~night])) == {"0": "ok", "1": "dead_sensor", "2": "ok"}


def test_one_earlier_outage_excuses_no_other(tmp_path):
    rows = inverters([])
    rows.loc[(rows.unit == 0) & (rows.step.between(400, 600) | (rows.step > 750)), "power"] = np.nan
    assert statuses(fleetwatch.run(rows, tmp_path, **OPTIONS))["0"] == "dead_sensor"
