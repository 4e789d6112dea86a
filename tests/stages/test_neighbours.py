"""What a site's units do together is taken out of each, and reported once."""

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from support.courses import wandering
from support.fleets import assert_same, run
from support.sites import START, in_alarm, since, site

TABLES = ("scores", "units", "alarms", "sensitivity")


def heat_wave(table, units=None):
    warm = 8 * np.clip((table.k - 400) / 100, 0, 1)
    return table.assign(y0=table.y0 + (warm if units is None else warm * since(table, units, 0)))


@pytest.fixture(scope="module")
def two_sites():
    """Five units in the north have a heat wave, and u1 a fault in it. Each site has weather of its own."""
    table, rng = heat_wave(site(10, 900), "u0 u1 u2 u3 u4"), np.random.default_rng(5)
    north = table.unit < "u5"
    table["y1"] += 5 * np.where(north, *(wandering(rng, 900, 0.5)[table.k] for _ in range(2)))
    table.loc[since(table, "u1", 700), "y1"] += 3
    return table.assign(farm=np.where(north, "north", "south"))


@pytest.fixture(scope="module")
def in_one_run(two_sites, tmp_path_factory):
    return run(two_sites, tmp_path_factory.mktemp("sites"), site="farm", baseline=300, details=True)


def test_a_move_of_one_site_is_reported_once_and_blames_no_unit(two_sites, in_one_run):
    assert in_alarm(in_one_run) == {"u1"}
    (change,) = in_one_run.summary["fleet_changes"]
    assert (change["site"], change["output"], change["open"]) == ("north", "y0", True)
    assert change["size"] == pytest.approx(8, abs=0.7)
    assert 400 <= (pd.Timestamp(change["since"]) - START) / pd.Timedelta("1h") <= 440
    shown = in_one_run.table("details").query("output == 'y0'").merge(two_sites)
    np.testing.assert_allclose(shown.measured, shown.y0, rtol=1e-6)


def test_without_neighbours_each_unit_is_blamed_and_sees_less(two_sites, in_one_run, tmp_path):
    alone = run(two_sites, tmp_path, no_neighbours=True, baseline=300)
    assert in_alarm(alone) == {"u0", "u1", "u2", "u3", "u4"} and not alone.summary["fleet_changes"]
    steps = [
        result.table("sensitivity").query("output == 'y1'").step.median() for result in (alone, in_one_run)
    ]
    assert steps[0] > 3 * steps[1]


def test_blocks_order_and_updates_change_nothing(two_sites, in_one_run, tmp_path, small_blocks):
    shuffled = run(two_sites.sample(frac=1, random_state=0), tmp_path, site="farm", baseline=300)
    assert_same(shuffled, in_one_run, TABLES)
    result = run(two_sites[two_sites.k < 410], tmp_path, site="farm", baseline=300)
    for low, high in ((410, 433), (433, 900)):
        result = fleetwatch.update(result, two_sites[two_sites.k.between(low, high - 1)])
    assert_same(result, in_one_run, TABLES)
    assert result.summary["fleet_changes"] == [pytest.approx(*in_one_run.summary["fleet_changes"])]


def test_a_unit_delivered_after_its_neighbours_still_has_them(two_sites, tmp_path):
    result = run(two_sites[two_sites.k < 350], tmp_path, site="farm", baseline=300)
    later = two_sites[two_sites.k >= 350]
    fleetwatch.update(result, later[later.unit != "u3"])
    assert in_alarm(fleetwatch.update(result, later[later.unit == "u3"])) == {"u1"}


def test_a_site_that_is_new_in_a_delivery_is_named(two_sites, tmp_path):
    result = run(two_sites[two_sites.k < 350], tmp_path, site="farm", baseline=300)
    known = fleetwatch.update(result, two_sites[two_sites.k.between(350, 359)])
    assert not known.summary["job"]["warnings"]
    later = two_sites[two_sites.k.between(360, 369)]
    grown = pd.concat([later, later.assign(unit="new " + later.unit, farm="east")])
    with pytest.warns(fleetwatch.FleetwatchWarning, match=r"were not in the first run: 'east'"):
        fleetwatch.update(result, grown)


def test_a_model_finds_the_neighbours_in_other_data(two_sites, in_one_run, tmp_path):
    scored = fleetwatch.score(in_one_run, two_sites[two_sites.k.between(300, 599)], tmp_path / "scored")
    assert not in_alarm(scored) and len(scored.summary["fleet_changes"]) == 1
    assert in_alarm(fleetwatch.update(scored, two_sites[two_sites.k >= 600])) == {"u1"}


@pytest.mark.parametrize("size", [1.0, 3.0, 40.0])
def test_with_a_third_of_a_site_faulty_the_sound_units_are_not_blamed(tmp_path, size):
    table = site(9, 7000, seed=4)
    table.loc[since(table, "u0 u4 u7", 5000), "y0"] += size
    result = run(table, tmp_path, baseline=4500)
    lasting, faulty = result.table("alarms").query("rows > 200"), {"u0", "u4", "u7"}
    assert set(lasting.unit) == faulty and not result.summary["fleet_changes"]
    assert in_alarm(result) <= faulty and (size == 1 or in_alarm(result) == faulty)


def test_growing_faults_in_one_of_several_like_signals_do_not_move_the_others_differences(tmp_path):
    table, rng = site(12, 4000, seed=7, outputs=3), np.random.default_rng(7)
    table[["y0", "y1", "y2"]] += (
        4 * wandering(rng, len(table), 0.7)[:, None]
    )  # each unit's, in all its signals
    table["y2"] += since(table, "u0 u3 u6 u9", 3000) * (table.k - 3000) / 60
    assert in_alarm(run(table, tmp_path, baseline=2000)) == {"u0", "u3", "u6", "u9"}


@pytest.mark.parametrize("seed", [0, 1])
def test_in_a_small_site_a_fault_between_like_signals_stays_with_its_unit(tmp_path, seed):
    table, rng = site(4, 5000, seed=seed, outputs=3), np.random.default_rng(seed)
    table[["y0", "y1", "y2"]] += 12 * wandering(rng, len(table), 0.9)[:, None]  # each unit's own
    by_chance = run(table, tmp_path, baseline=3000).table("alarms")
    table["y1"] += since(table, "u2", 3000) * 25 * (table.k // 300 % 2)
    result = run(table, tmp_path, baseline=3000)
    assert set(result.table("incident_log").query("paged").unit) == {"u2"}
    others = result.table("alarms").query("unit != 'u2'")
    assert set(zip(others.unit, others.output, strict=True)) <= set(
        zip(by_chance.unit, by_chance.output, strict=True)
    )
    assert len(others) <= len(by_chance)


def test_the_few_that_stay_when_most_trip_are_not_blamed(tmp_path):
    table = site(7, 700)
    table.loc[since(table, "u0 u1 u2 u3 u4", 500), "y0"] -= 60
    result = run(table, tmp_path, baseline=300)
    assert not {"u5", "u6"} & set(result.table("alarms").unit)
    assert [round(change["size"], -1) for change in result.summary["fleet_changes"]] == [-60]


def test_maintenance_on_one_unit_after_another_is_no_move_of_the_site(tmp_path):
    table, rows = site(6, 1500), {f"u{i}": 400 + 150 * i for i in range(6)}
    table["y0"] += 6 * (table.k >= table.unit.map(rows))
    log = pd.DataFrame({"unit": list(rows), "time": [START + pd.Timedelta(hours=k) for k in rows.values()]})
    result = run(table, tmp_path, baseline=300, resets=log)
    assert not result.summary["fleet_changes"] and not in_alarm(result)


@pytest.mark.parametrize("clock", ["jittered", "uneven", "float"])
def test_times_need_not_be_aligned_or_even(tmp_path, clock):
    table, rng, options = heat_wave(site(6, 900)), np.random.default_rng(6), {}
    if clock == "jittered":
        table["time"] += pd.to_timedelta(rng.integers(0, 3000, len(table)), unit="s")
    elif clock == "uneven":  # several rows in a bin, each with a jolt of its own that all units share
        table["time"] = START + pd.to_timedelta(rng.choice([2, 10, 10], 900).cumsum()[table.k], unit="s")
        table["y1"] += 20 * rng.normal(size=900)[table.k]
    else:
        table, options = table.assign(time=0.1 * table.k, farm="one"), {"site": "farm"}
    table.loc[since(table, "u2", 700), "y1"] += 3
    assert in_alarm(run(table, tmp_path, baseline=300, **options)) == {"u2"}


def test_cycles_make_no_neighbours_unasked_and_a_small_site_is_named(tmp_path):
    table = heat_wave(site(7, 600))
    assert len(in_alarm(run(table.assign(time=table.k), tmp_path, baseline=300))) == 7
    result = run(
        table.assign(farm=np.where(table.unit < "u3", "few", "many")), tmp_path, baseline=300, site="farm"
    )
    assert in_alarm(result) == {"u0", "u1", "u2"}
    assert any("judged alone: 'few'." in warning for warning in result.summary["job"]["warnings"])


def test_a_large_site_goes_by_a_sample_of_its_units(tmp_path):
    table = heat_wave(site(150, 600, outputs=1))
    table.loc[since(table, "u77", 520), "y0"] += 3
    result = run(table, tmp_path, baseline=300, false_alarm_rate=1e-4)
    assert in_alarm(result) == {"u77"} and len(result.summary["fleet_changes"]) == 1
