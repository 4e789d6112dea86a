"""A run and its updates against one run over all the rows."""

import json
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from fleetwatch import FleetwatchWarning, InputError
from support.cases import METHODS, assert_same, contents, hour, tables, write_units

CAUSAL = [method for method in METHODS if method != "drift"]
PLAIN = {"mode": None, "resets": None}


def with_faulty_sensors(rows):
    rows, random = rows.copy(), np.random.default_rng(0)
    for name in ("bearing_1", "bearing_4", "oil_temp"):
        rows.loc[random.random(len(rows)) < 0.03, name] = np.nan
    rows.loc[(rows.unit == "vessel-03") & rows.time.between(hour(230), hour(300)), "bearing_2"] = np.nan
    rows.loc[(rows.unit == "vessel-05") & rows.time.between(hour(245), hour(330)), "bearing_2"] = 80.0
    return rows[~((rows.unit == "vessel-07") & rows.time.between(hour(200), hour(345)))]


def assert_only_the_news_went(result, before):
    """A repeated update withdraws the news of the one before, so that nobody is paged twice."""
    after, before = contents(result), dict(before)
    found, expected = (json.loads(files.pop("manifest.json")) for files in (after, before))
    assert after == before
    expected["summary"]["incidents"].update(new=0, worse=0, ended=0)
    expected["summary"]["pages"] = []
    expected["summary"].update(new_incidents=[], worse_incidents=[], ended_incidents=[], new_fleet_changes=[])
    assert found == expected | {"written": found["written"], "owed": {}}


def in_steps(fleet, rows, folder, options, edges=(250, 251, 341), **update):
    parts = [rows[(rows.time >= hour(a)) & (rows.time < hour(b))] for a, b in pairwise((0, *edges, 400))]
    result = fleet.run(parts[0], folder, **options)
    for part in parts[1:]:
        result = fleetwatch.update(result, part, **update)
    return result


def assert_same_account(found, expected):
    for section in ("units", "alarms", "rows", "flags", "attention"):
        assert found.summary[section] == expected.summary[section], section


@pytest.mark.parametrize("method", CAUSAL)
def test_updates_equal_one_run(fleet, tmp_path, method):
    options = PLAIN | {"method": method}
    once = fleet.run(fleet.rows, tmp_path / "once", **options)
    stepped = in_steps(fleet, fleet.rows, tmp_path / "steps", options, edges=(250,))
    alarms = once.table("alarms")
    assert ((alarms.start < hour(250)) & (alarms.end > hour(250))).any(), "an alarm must span the update"
    assert_same(stepped, once)
    assert_same_account(stepped, once)


@pytest.mark.parametrize("method", CAUSAL)
def test_updates_carry_resets_modes_charts_lags_filters_and_faulty_sensors(fleet, tmp_path, method):
    options = {
        "method": method,
        "inputs": ["smooth(engine_load, 3h)", "oil_temp"],
        "where": "engine_rpm < 990",
        "charts": ["shewhart", "ewma", "cusum", "mewma", "rav"],
        "arl0": 200,
        "details": True,
    }
    rows = with_faulty_sensors(fleet.rows)
    once = fleet.run(rows, tmp_path / "once", **options)
    stepped = in_steps(fleet, rows, tmp_path / "steps", options)
    assert once.summary["rows"]["filtered"] and once.summary["rows"]["partial"]
    found, expected = tables(stepped), tables(once)
    if method != "fleet":  # they log an incident that is later withdrawn only if an update saw it open
        for side in (found, expected):
            side["incident_log"] = side["incident_log"][side["incident_log"].id.isin(side["incidents"].id)]
    assert_same(found, expected)
    assert_same_account(stepped, once)


@pytest.mark.parametrize(
    "options",
    [
        {"resample": "4h", "mode": None},
        {"resample": "4h", "mode": None, "method": "hybrid", "where": "mode != 'nothing'"},
        {"baseline_until": None, "baseline": 40},
        {"baseline_until": None, "baseline": "3d", "method": "recursive"},
        {},
    ],
    ids=["resample", "resample-hybrid", "first-rows", "duration", "until"],
)
def test_updates_equal_one_run_across_blocks(fleet, tmp_path, small_blocks, options):
    once = fleet.run(fleet.rows, tmp_path / "once", **options)
    stepped = in_steps(fleet, fleet.rows, tmp_path / "steps", options, edges=(250, 251))
    assert once.summary["job"]["blocks"]["total"] > 1 and stepped.summary["job"]["blocks"]["total"] > 1
    assert_same(stepped, once)
    assert_same_account(stepped, once)


@pytest.mark.parametrize("method", ["fleet", "mixture", "recursive"])
def test_a_new_unit_starts_from_the_fleet(fleet, tmp_path, small_blocks, method):
    rows = fleet.rows[~fleet.rows.unit.isin(["vessel-01", "vessel-06"]) | (fleet.rows.time >= hour(250))]
    options = {"method": method, "resets": None}
    stepped = in_steps(fleet, rows, tmp_path / "steps", options, edges=(250, 300))
    assert_same(stepped, fleet.run(rows, tmp_path / "once", **options))
    assert stepped.table("scores", "vessel-01").t2_residual.notna().mean() > 0.5


@pytest.mark.parametrize("clock", ["zoned", "float"])
def test_other_clocks_with_groups_categories_and_exclusions(fleet, tmp_path, clock):
    def timed(time):
        if clock == "float":
            return (time - hour(0)) / pd.Timedelta(hours=4) - 20
        return time.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")

    rows = fleet.rows[(fleet.rows.unit != "vessel-11") | (fleet.rows.time >= hour(250))]
    early, sister = rows.time < hour(250), rows.unit.str[-1].astype(int) % 2
    rows = rows.assign(time=timed(rows.time), kind=sister.map({0: "even", 1: "odd"}))
    periods = pd.DataFrame({"unit": "vessel-11", "start": [hour(255)], "end": [hour(270)]})
    options = PLAIN | {
        "inputs": ["oil_temp", "category(mode)"],
        "group": "kind",
        "baseline_until": 10 if clock == "float" else "2024-01-06",
        "exclude": periods.assign(start=timed(periods.start), end=timed(periods.end)),
    }
    with pytest.warns(FleetwatchWarning, match="`exclude` names 1 unit"):
        result = fleet.run(rows[early], tmp_path / "steps", **options)
    result = fleetwatch.update(result, rows)
    assert result.summary["job"]["rows"]["skipped"]["repeated"] == early.sum()
    assert_same(result, fleet.run(rows, tmp_path / "once", **options))


def test_a_mode_that_the_model_has_not_seen_is_never_scored(fleet, begun):
    result = fleetwatch.update(begun, fleet.between(250, 255).assign(mode="towed"), learn=True)
    assert result.summary["job"]["rows"]["skipped"] == {"unknown_mode": 60}


def test_drift_goes_on_with_every_row_scored(fleet, tmp_path):
    once = fleet.run(fleet.rows, tmp_path / "once", method="drift")
    stepped = in_steps(fleet, fleet.rows, tmp_path / "steps", {"method": "drift"}, edges=(250,))
    assert_same(stepped, once, ["coefficients", "covariances"])
    assert stepped.summary["rows"] == once.summary["rows"]


def test_a_reset_log_can_come_with_each_delivery(fleet, whole, tmp_path):
    log = pd.read_csv(fleet.options["resets"], parse_dates=["time"])
    early = log.time < hour(250)
    assert early.any() and not early.all()
    result = fleet.run(fleet.between(0, 250), tmp_path, resets=log[early])
    assert_same(fleetwatch.update(result, fleet.between(250, 400), resets=log[~early]), whole)


def test_a_reset_logged_too_late_is_reported(fleet, begun):
    log = pd.DataFrame({"unit": ["vessel-03"], "time": [hour(7)]})
    with pytest.warns(FleetwatchWarning, match=r"1 reset\(s\) are older .* 'vessel-03'"):
        fleetwatch.update(begun, fleet.between(250, 260), resets=log)


@pytest.mark.parametrize("learn", [False, True])
def test_the_same_update_twice_changes_nothing(fleet, begun, learn):
    day = fleet.between(250, 300)
    fleetwatch.update(begun, day, learn=learn)
    before = contents(begun)
    again = fleetwatch.update(begun, day.sample(frac=1, random_state=0), learn=learn).summary["job"]
    assert_only_the_news_went(begun, before)
    assert again["rows"]["skipped"] == {"repeated": len(day)} and not again["warnings"]
    quiet = contents(begun)
    assert contents(fleetwatch.update(begun, day, learn=learn)) == quiet


def test_a_correction_that_now_fails_the_filter_is_a_change(fleet, tmp_path):
    rows = fleet.between(0, 200).assign(valid=lambda rows: (rows.time != hour(190)).astype(int))
    result = fleet.run(rows, tmp_path, where="valid = 1")
    again = rows[rows.time >= hour(180)].copy()
    again.loc[(again.unit == "vessel-03") & again.time.isin([hour(185), hour(199)]), "valid"] = 0
    with pytest.warns(FleetwatchWarning, match="2 changed row.*vessel-03"):
        result = fleetwatch.update(result, again)
    told = result.summary["job"]["rows"]
    assert (told["read"], told["filtered"]) == (20 * 12, 12)
    assert told["skipped"] == {"repeated": 19 * 12 - 2, "changed": 2}
    assert result.summary["rows"]["read"] == 200 * 12, "nothing was new"


@pytest.mark.parametrize("options", [{"resample": "4h"}, {"where": "engine_rpm < 990"}], ids=str)
def test_averaged_and_filtered_rows_are_recognised_too(fleet, tmp_path, options):
    result = fleet.run(fleet.between(0, 250), tmp_path / "result", mode=None, **options)
    day = write_units(fleet.between(250, 302), tmp_path / "day")
    fleetwatch.update(result, day)
    before = contents(result)
    again = fleetwatch.update(result, day).summary["job"]
    assert_only_the_news_went(result, before)
    assert again["rows"]["read"] == 52 * 12 and list(again["rows"]["skipped"]) == ["repeated"]


def test_old_rows_among_averages_are_reported(fleet, tmp_path):
    result = fleet.run(fleet.between(0, 250), tmp_path, mode=None, resample="4h")
    with pytest.warns(FleetwatchWarning, match="120 earlier row.*`fleetwatch reprocess`"):
        fleetwatch.update(result, fleet.between(240, 260))


def test_overlapping_deliveries_double_nothing(fleet, whole, begun, small_blocks):
    fleetwatch.update(begun, fleet.between(200, 330))
    result = fleetwatch.update(begun, fleet.rows)
    assert result.summary["job"]["rows"]["skipped"]["repeated"] == 330 * 12
    assert_same(result, whole)


def test_late_changed_and_conflicting_rows_are_counted_with_the_remedy(fleet, whole, begun):
    late = fleet.between(100, 103).query("unit == 'vessel-03'")
    late = late.assign(time=late.time + pd.Timedelta(minutes=30))
    changed = fleet.between(50, 55).query("unit == 'vessel-08'").assign(bearing_1=0.0)
    conflicting = fleet.between(300, 302).query("unit == 'vessel-09'").assign(bearing_2=0.0)
    with pytest.warns(FleetwatchWarning) as caught:
        result = fleetwatch.update(begun, pd.concat([fleet.between(249, 400), late, changed, conflicting]))
    rows = result.summary["job"]["rows"]
    counts = {"late": 3, "changed": 5, "conflicting": 2, "repeated": 12}
    assert {name: rows["skipped"][name] for name in counts} == counts
    assert rows["read"] == 151 * 12 + 10
    told = "\n".join(str(warning.message) for warning in caught)
    assert "3 late row(s) (the first: unit 'vessel-03' at 2024-01-05" in told
    assert "5 changed row(s) (the first: unit 'vessel-08'" in told and "`fleetwatch reprocess`" in told
    assert_same(result, whole)


def test_without_times_a_file_is_taken_once(fleet, tmp_path):
    options = PLAIN | {"time": None, "baseline_until": None, "baseline": 100}
    old, new = (write_units(fleet.between(*span), tmp_path / str(span[0])) for span in ((0, 250), (250, 400)))
    result = fleetwatch.update(fleet.run(old, tmp_path / "steps", **options), new)
    assert_same(result, fleet.run([old, new], tmp_path / "once", **options))
    before = contents(result)
    assert fleetwatch.update(result, [old, new]).summary["job"]["rows"]["skipped"] == {"repeated": 4800}
    assert_only_the_news_went(result, before)


def test_an_update_reads_neither_old_input_nor_old_scores(fleet, tmp_path):
    old = write_units(fleet.between(0, 250), tmp_path / "old")
    result = fleet.run(old, tmp_path / "result")
    shutil.rmtree(old)
    shutil.rmtree(tmp_path / "result/scores")
    day = write_units(fleet.between(250, 274), tmp_path / "day")
    assert fleetwatch.update(result, day, learn=True).summary["job"]["rows"]["read"] == 24 * 12
    assert len(json.loads((tmp_path / "result/manifest.json").read_text())["inputs"]) == 12 + 1
    assert fleetwatch.inspect(result)["input_files"] == 24


def test_bad_deliveries_leave_the_result_alone(fleet, begun):
    before, day = tables(begun), fleet.between(250, 260)
    for data, options, message in [
        (day.drop(columns="oil_temp"), {}, "oil_temp"),
        (day, {"method": "drift"}, "`method` is fixed"),
        (day, {"skip_flagged": True}, "Give `learn`"),
        (day.assign(time=1.5), {}, "time"),
    ]:
        with pytest.raises(InputError, match=message):
            fleetwatch.update(begun, data, **options)
    assert fleetwatch.update(begun, day[:0]).summary["job"]["rows"]["read"] == 0
    assert_same(tables(begun), before, tolerance=0)


def test_an_update_names_its_new_units(fleet, begun):
    rows = fleet.between(250, 260).replace({"unit": {"vessel-02": "renamed"}})
    with pytest.warns(fleetwatch.FleetwatchWarning, match="1 unit.s. are new: 'renamed'"):
        fleetwatch.update(begun, rows)
