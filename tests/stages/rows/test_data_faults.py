"""Sensors and loggers that fail give no false "ok", and no alarm on the machine."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fleetwatch
from support.fleets import assert_same, flags
from support.spoiling import SIGNALS, hour, in_alarm, plant, rows_of, spoil, states, troubled, watch

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")


def faulty(data, output="y0", size=4, first=380):
    data.loc[rows_of(data, "u1", first), output] += size
    return data


def warned(result):
    return " ".join(result.summary["job"]["warnings"])


def update(result, data):
    return fleetwatch.update(result.path, data.drop(columns="k"))


def test_only_good_readings_of_the_blamed_output_close_an_alarm(tmp_path):
    healthy = plant(rows=700)
    data = faulty(healthy[healthy.k < 500].copy(), first=300)
    data.loc[rows_of(data, "u1", 350), "y0"] = np.nan
    data.loc[rows_of(data, "u2", 350), "y0"], data.loc[rows_of(data, "u3", 350), "y0"] = 0, 200
    result = watch(data, tmp_path)
    assert in_alarm(result) == {"u1", "u2", "u3"}
    assert troubled(result)["u1"] == f"data fault: y0 has had no reading since {hour(349)}"
    assert f"y0 has been stuck at 200 since {hour(350)}" in result.table("units", "u3").reason[0]
    assert not in_alarm(update(result, healthy[healthy.k >= 500]))


@pytest.mark.parametrize(("name", "value"), [("y0", 6553.5), ("x0", -32768), ("y1", 54321)])
def test_sentinels_are_named_and_count_as_missing(tmp_path, name, value):
    data = faulty(plant())
    cells = (np.random.default_rng(1).random(len(data)) < 0.04) & (data.k >= (20 if value == 54321 else 0))
    result = watch(data.assign(**{name: data[name].mask(cells, value)}), tmp_path)
    assert f"{name} has {cells.sum()} invalid reading(s), which were taken as missing: {value}." in warned(
        result
    )
    expected = watch(data.assign(**{name: data[name].mask(cells)}), tmp_path)
    assert_same(result, expected, ["units", "alarms", "coefficients"])
    assert in_alarm(result) == {"u1"}


def test_a_spike_does_not_linger_and_a_lasting_jump_is_real(tmp_path):
    data = faulty(plant(), size=50_000)
    data.loc[rows_of(data, "u2", 400, 401), "y0"] = 900
    data.loc[rows_of(data, "u3", 400), "y1"] = -9999
    result = watch(data, tmp_path)
    assert in_alarm(result) == {"u1"}
    assert troubled(result) == {
        "u3": f"data fault: y1 has read invalid values such as -9999 since {hour(400)}"
    }
    spiked = flags(result).query("unit == 'u2'")["shift"].to_numpy()
    assert spiked[400] and not spiked[401:420].any()


def test_a_machine_that_starts_from_rest_reads_nothing_invalid(tmp_path):
    data = plant()
    data.loc[data.k < 40, SIGNALS] *= 1e-4
    assert watch(data, tmp_path).summary["rows"]["scored"] == len(data)


@pytest.mark.parametrize(
    "options", [{}, {"inputs": ["x0", "smooth(x0, 2h)"]}, {"inputs": ["curve(x0)"]}], ids=str
)
def test_stuck_sensors_are_named_and_their_alarms_withdrawn(tmp_path, options):
    data = plant()
    data.loc[rows_of(data, "u0", 300), "x0"], data.loc[rows_of(data, "u2", 320), "y0"] = 47.11, 66.6
    data.loc[rows_of(data, "u3", 300, 400), "x0"], data.loc[rows_of(data, "u4", 350), "x0"] = 22.22, 0
    result = watch(data, tmp_path, **options)
    assert troubled(result) == {
        "u0": f"data fault: x0 has been stuck at 47.11 since {hour(300)}",
        "u2": f"data fault: y0 has been stuck at 66.6 since {hour(320)}",
        "u4": f"data fault: x0 has been stuck at 0 since {hour(350)}",
    }
    withdrawn = result.table("incidents").description.str.contains("turned out to be bad")
    assert result.table("alarms").empty and withdrawn.all()
    unit = result.table("units", "u0").iloc[0]
    assert pd.isna(unit.t2_shift) and unit.fault_since == hour(300) and unit.last_scored < hour(330)


def test_an_input_may_rest_at_the_end_of_its_range(tmp_path):
    data = plant()
    load = data.x0.clip(upper=85).mask(data.k >= 400, 85)
    data = data.assign(x0=load, y0=data.y0 + 0.25 * (load - data.x0), y1=data.y1 + 0.1 * (load - data.x0))
    result = watch(data, tmp_path)
    assert result.summary["rows"]["scored"] == len(data) and not troubled(result)


@pytest.mark.parametrize("names", [SIGNALS, ["x0"], ["y0"]], ids=str)
def test_a_stretch_filled_with_straight_lines_is_not_scored(tmp_path, names):
    data = plant()
    data.loc[rows_of(data, "u2", 300, 420), names] = np.nan
    data[names] = data[names].interpolate().round(3)
    during = watch(data[data.k < 400], tmp_path)
    assert f"{names[0]} has run in a straight line since {hour(300)}" in troubled(during)["u2"]
    result = update(during, data[data.k >= 400])
    assert (result.table("scores", "u2").status != "ok").sum() > 100
    assert result.table("alarms").empty and not troubled(result)


@pytest.mark.parametrize("hole", [np.nan, 6553.5])
@pytest.mark.parametrize("rows", [[301], [304, 305, 311], range(302, 400, 6)], ids=str)
def test_a_line_goes_on_across_readings_that_are_missing_or_invalid(tmp_path, hole, rows):
    data = plant()
    data.loc[rows_of(data, "u2", 300, 420), "y0"] = np.nan
    data["y0"] = data.y0.interpolate().round(3).mask((data.unit == "u2") & data.k.isin(rows), hole)
    result = watch(data[data.k < 400], tmp_path)
    assert f"y0 has run in a straight line since {hour(300)}" in troubled(result)["u2"]
    assert result.table("alarms").empty


def test_a_unit_that_stops_reporting_is_watched_until_it_is_back(tmp_path):
    data = faulty(plant())
    result = watch(data[(data.k < 400) & ~rows_of(data, "u2", 330)], tmp_path)
    assert troubled(result) == {"u2": f"data fault: no rows have come since {hour(329)}"}
    result = update(result, data[data.k.between(400, 449) & ~data.unit.isin(["u1", "u3"])])
    assert troubled(result).keys() == {"u1", "u3"} and states(result)["u3"] == "watch"
    assert result.summary["units"]["status"] == {"ok": 3, "silent": 2}
    assert hour(399).isoformat(" ") in result.summary["attention"][0]["fault"]
    assert troubled(fleetwatch.acknowledge(result.path, "u1")).keys() == {"u1", "u3"}
    assert not troubled(update(result, data[data.k >= 450]))


def test_units_with_their_own_periods_cycles_or_nights_are_not_silent(tmp_path):
    data = plant()
    number = data.unit.str[1].astype(int)
    assert not troubled(watch(data.assign(time=hour(data.k + 150 * number)), tmp_path))
    assert not troubled(watch(data.assign(time=data.k)[data.k < 500 - 40 * number], tmp_path))
    assert not troubled(watch(data[(data.unit != "u2") | (data.k % 60 > 30)], tmp_path))
    idle = data.assign(on=1 * ~rows_of(data, "u2", 400))
    assert not troubled(watch(idle, tmp_path, where="on = 1"))


def test_stray_times_are_named_counted_and_change_nothing(tmp_path):
    data, options = faulty(plant()), {"baseline": "10d"}
    reset = data[rows_of(data, "u1", 0, 12)].assign(time=lambda d: d.time - hour(0) + pd.Timestamp("2000"))
    lone = data[data.k == 7][:2].assign(time=pd.to_datetime(["1970-01-01", "2043-06-01"]))
    result = watch(pd.concat([data[data.k < 400], reset, lone]), tmp_path, **options)
    assert result.summary["rows"]["skipped"] == {"stray": 14}
    assert all(year in warned(result) for year in ("1970", "2000", "2043"))
    assert update(result, lone[1:]).summary["job"]["rows"]["skipped"] == {"stray": 1}
    assert_same(update(result, pd.concat([data[data.k >= 400], lone])), watch(data, tmp_path, **options))


def test_a_fleet_may_come_back_after_a_year(tmp_path):
    data = plant()
    data.loc[data.k >= 480, "time"] += pd.Timedelta(days=400)
    assert watch(data, tmp_path).summary["rows"]["scored"] == len(data)
    result = update(watch(data[data.k < 480], tmp_path), data[data.k == 480])
    assert result.summary["job"]["rows"]["scored"] == 5


def test_a_filtered_row_makes_no_later_row_late(tmp_path):
    data = faulty(plant()).assign(good=1)
    wrong = data[rows_of(data, "u1", 9, 10)].assign(time=hour(2000), good=0)
    result = update(
        watch(pd.concat([data[data.k < 350], wrong]), tmp_path, where="good = 1"), data[data.k >= 350]
    )
    assert_same(result, watch(data, tmp_path))


def deadband(values, band):
    held = values.copy()
    for i in range(1, len(held)):
        held[i] = held[i] if abs(held[i] - held[i - 1]) >= band else held[i - 1]
    return held


@pytest.mark.parametrize(
    "logged", [np.round, lambda values: deadband(values, 0.6)], ids=["rounded", "deadband"]
)
def test_a_coarse_sensor_raises_no_flood_and_blinds_no_other(tmp_path, logged):
    data = plant(6, 900)
    wander = lfilter([0.09], [1, -0.85], np.random.default_rng(2).normal(size=len(data)))
    data["y1"] = logged(20 + wander + 3 * rows_of(data, "u1", 800).to_numpy())
    data.loc[rows_of(data, "u4", 800), "y0"] += 1.2
    result = watch(data, tmp_path, baseline=400)
    assert set(result.table("alarms").unit) == in_alarm(result) == {"u1", "u4"}
    healthy = flags(result).query("unit not in ('u1', 'u4')")
    assert (healthy["shift"] | healthy.residual).mean() < 0.01


@pytest.mark.parametrize("method", ["fleet", "two-level"])
@pytest.mark.parametrize(("every", "other"), [(2, 2), (1, 20), (3, 7)])
def test_outputs_at_different_paces_are_all_fitted_and_watched(tmp_path, method, every, other):
    data = faulty(plant(rows=1200), "y1", first=900)
    data["y0"], data["y1"] = data.y0.where(data.k % every == 0), data.y1.where(data.k % other == 1)
    result = watch(data, tmp_path, baseline="400h", method=method)
    assert in_alarm(result) == {"u1"} and not troubled(result)
    slopes = result.table("coefficients").query("term == 'x0'").groupby("output").value.mean()
    noise = result.table("covariances").query("row == column").groupby("row").value.mean()
    np.testing.assert_allclose(slopes, [0.25, 0.1], atol=0.005)
    np.testing.assert_allclose(np.sqrt(noise), 0.4, rtol=0.2)


def test_dead_is_judged_at_the_signals_own_pace(tmp_path):
    data = plant()
    data["y1"] = data.y1.where((data.k % 12 == 0) & ~rows_of(data, "u2", 420) & ~rows_of(data, "u3", 300))
    assert troubled(watch(data, tmp_path)) == {"u3": f"data fault: y1 has had no reading since {hour(288)}"}


def test_a_delivery_that_lacks_a_tag_is_scored_on_the_rest(tmp_path):
    data = faulty(plant())
    long = data.melt(["unit", "time", "k"], SIGNALS, "tag", "value")
    result = watch(long[long.k < 350], tmp_path, like=data, tag="tag", value="value")
    result = update(result, long[(long.k >= 350) & (long.tag != "y1")])
    assert in_alarm(result) == {"u1"} and "no reading of y1" in warned(result) and len(troubled(result)) == 5


def spoiled(seed):
    return spoil(faulty(plant(8, seed=seed), size=8), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(12))
def test_under_any_mix_of_faults_the_failing_unit_is_not_ok_and_no_other_is_in_alarm(tmp_path, seed):
    result = watch(spoiled(seed), tmp_path)
    assert "u1" in states(result) and in_alarm(result) <= {"u1"}


@pytest.mark.parametrize("seed", range(3))
def test_blocks_order_and_updates_change_nothing_under_those_faults(tmp_path, request, seed):
    data = spoiled(seed)
    whole = watch(data, tmp_path, baseline=120, no_neighbours=True)
    request.getfixturevalue("small_blocks")
    result = watch(
        data[data.k < 310].sample(frac=1, random_state=0), tmp_path, baseline=120, no_neighbours=True
    )
    for first, end in ((310, 317), (317, 391), (391, 500)):
        result = update(result, data[(data.k >= first) & (data.k < end)])
    assert_same(result, whole, ["scores", "units", "alarms", "incidents"])
