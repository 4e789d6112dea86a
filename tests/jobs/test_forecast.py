"""`forecast`, from a run to the table, the command line and the next update."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.stages.forecast import training
from support.fleets import linear_fleet, run

pytestmark = pytest.mark.filterwarnings("ignore:The inputs explain little")

HORIZON, HELD_BACK = 50, 15


@pytest.fixture(scope="module")
def worn():
    """Each unit wears over its last 80 rows. The first 16 fail, and the others have `left` to go."""
    rng = np.random.default_rng(0)
    lives = pd.Series(rng.integers(170, 260, 40), [f"u{i}" for i in range(40)])
    left = pd.Series(np.append(np.zeros(16, int), np.linspace(5, 120, 24).astype(int)), lives.index)
    rows = linear_fleet(lives - left)
    to_go = rows.unit.map(lives) - rows.time
    rows["y1"] += 9 * (1 - to_go / 80).clip(0) ** 1.5
    log = pd.DataFrame({"unit": lives.index, "time": lives})[left == 0]
    return rows, log, left[left > 0]


@pytest.fixture(scope="module")
def learned(worn, tmp_path_factory):
    """A result without a report or an input file, and without the last rows of the units still running."""
    rows, log, left = worn
    late = rows.unit.isin(left.index) & (rows.groupby("unit").time.transform("max") - rows.time < HELD_BACK)
    result = run(rows[~late], tmp_path_factory.mktemp("learned"), baseline=30)
    return fleetwatch.forecast(result, events=log, horizon=HORIZON), rows[late]


def assert_tracks(result, left):
    found, truth = result.table("forecast").set_index("unit").loc[left.index], left.clip(upper=HORIZON)
    assert np.sqrt(np.mean((found.remaining - truth) ** 2)) < 5
    assert truth.between(found.low, found.high).mean() >= 0.8
    assert found.remaining.between(found.low, found.high).all() and found.high.max() == HORIZON


def test_running_units_get_their_remaining_life_and_failed_ones_none(worn, learned):
    _, log, left = worn
    result, _ = learned
    assert_tracks(result, left + HELD_BACK)
    failed = result.table("forecast", log.unit)
    assert set(failed.status) == {"failed"} and not failed.high.any()
    soonest, latest = result.table("forecast", left.index[[0, -1]]).description
    assert soonest.startswith("failure in ") and latest.startswith("failure is unlikely within ")
    record = result.summary["forecast"]
    assert record["status"] == {"failed": 16, "forecast": 24} and record["learned"]["failures"] == 16
    assert record["learned"]["error"] < 0.3 * record["learned"]["constant_error"]
    assert record["soonest"][0]["unit"] in left.index[:2]


def test_an_update_refreshes_the_forecast(worn, learned, tmp_path):
    result, late = learned
    copy = shutil.copytree(result.path, tmp_path / "copy")
    updated = fleetwatch.update(copy, late)
    assert_tracks(updated, worn[2])
    assert updated.summary["forecast"]["learned"] == result.summary["forecast"]["learned"]
    newest = updated.table("forecast").set_index("unit").as_of.dropna()
    assert newest.to_dict() == late.groupby("unit").time.max().to_dict()


def test_too_few_failures_are_refused_and_the_forecast_stays(worn, learned):
    result, _ = learned
    log = pd.concat([worn[1][:4], pd.DataFrame({"unit": ["stranger"], "time": [100]})])
    with (
        pytest.warns(fleetwatch.FleetwatchWarning, match="stranger"),
        pytest.raises(fleetwatch.InputError, match=r"Too few failures.* 4 unit.*`limit`"),
    ):
        fleetwatch.forecast(result, events=log)
    assert fleetwatch.open_result(result).summary["forecast"] == result.summary["forecast"]


def test_failures_that_leave_no_trace_are_refused(tmp_path):
    rng = np.random.default_rng(1)
    result = run(linear_fleet([300] * 8), tmp_path, baseline=30)
    log = pd.DataFrame({"unit": [f"u{i}" for i in range(8)], "time": rng.integers(40, 300, 8)})
    with pytest.raises(fleetwatch.InputError, match="no forecast that clearly beats a constant"):
        fleetwatch.forecast(result, events=log, horizon=30)
    with pytest.raises(fleetwatch.InputError, match="fleetwatch forecast"):
        fleetwatch.open_result(result).table("forecast")


def test_a_large_fleet_is_sampled_and_the_sample_stands_for_all():
    names = [f"u{i}" for i in range(20_000)]
    failures = {name: np.ones(1) for name in names[:40]}
    weights = training._sample(training.texts(names), failures)
    assert len(weights) == 540 and all(weights[name] == 1 for name in failures)
    assert sum(weights.values()) == pytest.approx(len(names))


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """Hourly rows. u0 warms by 0.5 a day and is 10 off, u1 cools likewise, u2 has stepped, and u3 is well.

    u4 warmed, but was repaired.
    """
    rows = linear_fleet([1200] * 5)
    ramp = 0.5 * ((rows.time - 720) / 24).clip(0)
    rows["y0"] += ramp * rows.unit.map({"u0": 1, "u1": -1}).fillna(0)
    rows["y1"] += 20 * ((rows.unit == "u2") & (rows.time > 900))
    rows["y0"] += ramp * ((rows.unit == "u4") & (rows.time < 1000))
    rows["time"] = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(rows.time, "h")
    resets = rows[rows.unit == "u4"].iloc[[999]][["unit", "time"]]
    return run(rows, tmp_path_factory.mktemp("drifting"), baseline=400, resets=resets, no_report=False)


def test_a_limit_gives_days_on_the_present_trend(drifting):
    found = fleetwatch.forecast(drifting, limit={"y*": 15}).table("forecast")
    assert list(found.status) == ["forecast", "forecast", "reached", "no_trend", "no_trend"]
    np.testing.assert_allclose(found.remaining, [10, 10, 0, np.nan, np.nan], atol=1)
    assert found.description[1].startswith("y0 will be 15 below expected in ")
    assert found.description[2] == "y1 is already 15 above expected"
    assert (found.as_of == drifting.table("units")["last"]).all()


def test_an_update_keeps_the_limit_and_only_the_watched_direction_counts(tmp_path):
    rows = linear_fleet([400] * 3, outputs=1)
    rows["y0"] += (rows.time - 250).clip(0) * rows.unit.map({"u0": 0.1, "u1": -0.1, "u2": 0})
    result = run(rows[rows.time <= 250], tmp_path, baseline=200, direction="y0=up")
    assert fleetwatch.forecast(result, limit="y0=20").summary["forecast"]["status"] == {"no_trend": 3}
    found = fleetwatch.update(result, rows[rows.time > 250]).table("forecast")
    np.testing.assert_allclose(found.remaining, [50, np.nan, np.nan], atol=8)


def test_wear_that_all_neighbours_share_is_forecast_too(tmp_path):
    rows = linear_fleet([800] * 6, outputs=1)
    rows["y0"] += 0.05 * (rows.time - 500).clip(0)
    early, rows["time"] = rows.time <= 701, pd.Timestamp("2020") + pd.to_timedelta(rows.time, "D")
    result = fleetwatch.update(run(rows[early], tmp_path, baseline=400), rows[~early])
    assert result.summary["fleet_changes"]
    np.testing.assert_allclose(
        fleetwatch.forecast(result, limit="y0=20").table("forecast").remaining, 100, 0.1
    )


def test_the_command_takes_a_config_one_side_and_a_horizon(drifting, tmp_path):
    (tmp_path / "fleet.toml").write_text('baseline = 400\nhorizon = "1w"\nlimit = { y0 = -15 }\n')
    words = ["forecast", drifting.path, "--config", str(tmp_path / "fleet.toml")]
    assert "u1  y0 will be 15 below expected in over 7 days" in CliRunner().invoke(commands, words).output
    record = json.loads(CliRunner().invoke(commands, [*words, "--json"]).output)["forecast"]
    assert [(due["unit"], due["remaining"]) for due in record["soonest"]] == [("u1", 7)]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({}, "Say what to forecast"),
        ({"limit": "y0=1", "events": "log.csv"}, "not both"),
        ({"limit": "y0"}, "as in y0=5"),
        ({"limit": "y0=0"}, "other than 0"),
        ({"limit": "x0=1"}, "not among the outputs"),
        ({"limit": "y0=1", "horizon": "soon"}, "`horizon`"),
    ],
)
def test_bad_options(drifting, options, told):
    with pytest.raises(fleetwatch.InputError, match=told):
        fleetwatch.forecast(drifting, **options)


def test_ctrl_c_while_learning_stores_no_forecast(worn, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    rows, log, _ = worn
    result = run(rows, tmp_path, baseline=30)
    monkeypatch.setattr("sklearn.neural_network.MLPRegressor._backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fleetwatch.forecast(result, events=log, horizon=HORIZON)
    assert "forecast" not in fleetwatch.inspect(result)["tables"]
