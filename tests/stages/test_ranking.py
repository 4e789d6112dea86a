"""The `ranking` table, against fleets whose differences are known."""

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from support.fleets import assert_same, linear_fleet, run

WEAK = ["inverter-04", "inverter-17"]


def solar_plant(seed=0, weak=WEAK, days=30):
    """22 inverters that differ by 1%, and their gains. The `weak` ones make 7% less."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 96) / 4
    sun = np.sin((hours % 24 - 6) / 12 * np.pi).clip(0) * rng.uniform(0.4, 1, len(hours))
    heat = 22 + 30 * sun + rng.normal(0, 2, len(hours))
    gains = pd.Series(rng.normal(1, 0.01, 22), [f"inverter-{i:02}" for i in range(22)])
    gains[weak] = 0.93
    ideal = 1400 * sun * (1 - 0.15 * sun) * (1 - 0.004 * (heat - 25))
    shared = pd.DataFrame({"time": pd.Timestamp("2024-05-01") + pd.to_timedelta(hours, "h"), "sun": sun})
    frames = [
        shared.assign(unit=unit, heat=heat, power=gain * ideal * rng.normal(1, 0.02, len(sun)))
        for unit, gain in gains.items()
    ]
    return pd.concat(frames, ignore_index=True).query("sun > 0.05"), gains


def rank_plant(data, folder, inputs="curve(sun),sun*heat", **options):
    return run(data, folder, inputs=inputs, outputs="power", baseline="14d", **options)


@pytest.mark.parametrize(("seed", "inputs"), [(0, "curve(sun),sun*heat"), (1, "sun,sun^2,sun*heat")])
def test_two_weak_inverters_rank_last_and_are_not_ok(seed, inputs, tmp_path):
    data, gains = solar_plant(seed)
    result = rank_plant(data, tmp_path, inputs)
    ranking, units = (result.table(name).set_index("unit") for name in ("ranking", "units"))
    others = pd.Series({unit: gains.drop(unit).median() for unit in gains.index})
    np.testing.assert_allclose(ranking.share, gains / others - 1, atol=0.003)
    assert ranking.difference[WEAK[0]] == pytest.approx(-0.07 * data.power.mean(), rel=0.15)
    assert sorted(ranking.share.nsmallest(2).index) == WEAK
    assert (units.state[WEAK] != "ok").all()
    assert not units.reason.drop(WEAK).str.contains("peers").any()


def test_a_unit_that_only_the_ranking_singles_out_is_watched_and_stays_so(tmp_path):
    data, _ = solar_plant()
    early, options = data.time < "2024-05-25", {"false_alarm_rate": 1e-12}  # too rare for the unit monitor
    result = fleetwatch.update(rank_plant(data[early], tmp_path, **options), data[~early])
    assert_same(result, rank_plant(data, tmp_path, **options), ("ranking", "units"))
    assert result.summary["units"]["watch"] == 2
    named = {entry["unit"]: entry["reason"] for entry in result.summary["attention"]}
    assert sorted(named) == WEAK and "%) below its peers" in named[WEAK[0]]
    assert rank_plant(data, tmp_path, direction="up", **options).summary["units"]["ok"] == 22


def test_a_tenth_less_power_counts_even_where_the_peers_spread_hides_it(tmp_path):
    data, gains = solar_plant(weak=[])
    losses = pd.Series([0.25, 0.2, *np.linspace(0.08, -0.1, 20)], gains.index)
    data["power"] *= data.unit.map((1 - losses) / gains)
    units = rank_plant(data, tmp_path, false_alarm_rate=1e-12).table("units")
    assert units.unit[units.reason.str.contains("its peers", na=False)].tolist() == [
        "inverter-00",
        "inverter-01",
    ]


def test_the_inverters_that_trip_most_rank_last_on_a_real_plant(shared, tmp_path):
    folder = shared / "data" / "solar"
    roles = {
        "unit": "SOURCE_KEY",
        "time": "DATE_TIME",
        "inputs": "IRRADIATION,IRRADIATION*MODULE_TEMPERATURE",
    }
    options = {"outputs": "AC_POWER", "where": "IRRADIATION > 0.05", "baseline": "14d", "no_report": True}
    weather = folder / "Plant_2_Weather_Sensor_Data.csv"
    result = fleetwatch.run(
        folder / "Plant_2_Generation_Data.csv.zip", tmp_path, join=weather, **roles, **options
    )
    last = set(result.ranking.nsmallest(4, "difference").unit)
    assert last == {"Quc1TzYxW2pYoWX", "Et9kgGMDl729KT4", "LYwnQax7tkwH5Cb", "rrq4fwE8jgrTyWY"}
    assert not last & set(result.units.query("state == 'ok'").unit)


def test_a_harder_duty_a_dead_sensor_and_another_group_are_no_difference(tmp_path):
    data = linear_fleet([600] * 8, inputs=1, spread=0)
    data["x0"] += 5 * (data.unit == "u1") + 3 * (data.time > 400)
    data["make"] = np.where(data.unit < "u4", "a", "b")
    noise = np.random.default_rng(0).normal(0, 0.1, (2, len(data)))
    data["y0"], data["y1"] = (50 + 2 * data.x0 + 20 * (data.make == "b")).to_numpy() + noise
    data.loc[(data.unit == "u2") & (data.time > 400), "y1"] = np.nan
    data.loc[data.unit == "u3", "y0"] += 1
    ranking = run(data, tmp_path, baseline=200, group="make").table("ranking")
    np.testing.assert_allclose(
        ranking.difference, (ranking.unit == "u3") & (ranking.output == "y0"), atol=0.05
    )


def test_a_fault_that_has_ended_leaves_a_unit_ok_and_a_reset_starts_afresh(tmp_path):
    data = linear_fleet([900] * 10, inputs=0, outputs=1)
    data["y0"] += 100 - data.groupby("unit").y0.transform("mean")
    data.loc[data.unit.isin(["u0", "u1"]) & data.time.between(301, 450), "y0"] += 12
    resets = pd.DataFrame({"unit": ["u1"], "time": [451]})
    result = run(data, tmp_path, baseline=250, resets=resets, false_alarm_rate=1e-5)
    np.testing.assert_allclose(result.table("ranking").difference[:3], [2, 0, 0], atol=0.15)
    assert "peers" not in str(result.table("units").reason[0])


def test_a_single_unit_has_no_peers(tmp_path):
    ranking = run(linear_fleet([100]), tmp_path, baseline=50).table("ranking")
    assert len(ranking) == 2 and ranking.difference.isna().all()
