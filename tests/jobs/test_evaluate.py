"""Alarms against a failure log."""

import json
import os
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.cli.evaluate import evaluate as command
from fleetwatch.monitors.matching import OUTCOMES, AlarmSpans, Histories, match


def one_unit(alarms, failures, *, watched_after=100, horizon=50, grace=10):
    """A unit with rows from 0 to 1000, and its (raised, end) alarms."""
    raised, end = np.array(alarms, np.int64).reshape(-1, 2).T
    return match(
        Histories(np.array([0]), np.array([1000]), np.array([watched_after])),
        AlarmSpans(np.zeros(len(raised), np.int64), raised, end),
        np.zeros(len(failures), np.int64),
        np.array(failures, np.int64),
        horizon,
        grace,
    )


def outcomes(found):
    return [OUTCOMES[code] for code in found.outcome]


@pytest.mark.parametrize(
    ("raised", "outcome", "false"),
    [
        (449, "missed", True),
        (450, "warned", False),
        (499, "warned", False),
        (500, "missed", False),
        (510, "missed", False),
        (511, "missed", True),
    ],
)
def test_the_edges_of_horizon_and_grace(raised, outcome, false):
    found = one_unit([(raised, raised)], [500])
    assert (outcomes(found), found.false.tolist()) == ([outcome], [false])


def test_the_earliest_alarm_gives_the_warning_whatever_the_order():
    assert one_unit([(490, 495), (460, 461), (300, 301)], [500]).warning.tolist() == [1]


def test_an_alarm_warns_of_the_next_failure_only():
    found = one_unit([(490, 525)], [520, 500, 500])
    assert outcomes(found) == ["missed", "warned", "warned"]
    assert found.standing.tolist() == [0, -1, -1]
    assert found.window.tolist() == [20, 50, 50]


def test_an_alarm_that_is_always_on_warns_of_nothing_and_fills_the_quiet_time():
    found = one_unit([(101, 1000)], [500])
    assert (outcomes(found), found.standing.tolist()) == (["missed"], [0])
    assert (found.quiet_time[0], found.alarmed_time[0]) == (840, 839)


def test_alarms_in_the_baseline_count_neither_way():
    found = one_unit([(20, 21), (100, 101)], [120])
    assert (outcomes(found), found.false.any(), found.counted.any()) == (["missed"], False, False)


def test_failures_that_could_not_have_been_warned_of_are_not_misses():
    found = one_unit([], [-1, 100, 101, 1010, 1011])
    assert outcomes(found) == ["outside_data", "in_baseline", "missed", "missed", "outside_data"]
    assert outcomes(one_unit([], [1005], watched_after=1000)) == ["in_baseline"]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 80), st.integers(0, 20)), max_size=8),
    st.lists(st.tuples(st.integers(-1, 2), st.integers(-10, 120)), max_size=6),
)
def test_quiet_time_and_false_alarms_agree_with_counting(alarms, failures):
    unit, raised, length = np.array(alarms, np.int64).reshape(-1, 3).T
    after = np.array([-1, 30, 100])
    histories = Histories(np.zeros(3, np.int64), np.full(3, 100), after)
    log = np.array(failures, np.int64).reshape(-1, 2).T
    found = match(histories, AlarmSpans(unit, raised, raised + length), *log, 15, 4)

    def quiet(u, t):
        return t > after[u] and not any(v == u and at - 15 <= t <= at + 4 for v, at in failures)

    assert found.false.tolist() == [quiet(u, t) for u, t, _ in alarms]
    for u in range(3):
        times = [t for t in np.arange(100) + 0.5 if quiet(u, t)]
        ringing = [t for t in times if any(v == u and at < t < at + n for v, at, n in alarms)]
        assert (found.quiet_time[u], found.alarmed_time[u]) == (len(times), len(ringing))


START = pd.Timestamp("2024-01-01", tz="Europe/Paris")
OPTIONS = {"unit": "pump", "time": "at", "outputs": "heat", "no_report": True, "false_alarm_rate": 1e-7}
LOG = pd.DataFrame(
    {"pump": ["a", "a", "b", "b", "z"], "at": START + pd.to_timedelta([5, 60, 70, 200, 60], "D")}
)


def pumps():
    """A hundred days of hourly rows. Pump a runs hot from day 56 to 59, and pump c on day 40."""
    hour = np.tile(np.arange(2401), 3)
    frame = pd.DataFrame({"pump": np.repeat([*"abc"], 2401), "at": START + pd.to_timedelta(hour, "h")})
    hot = ((frame.pump == "a") & (hour // 24 >= 56) & (hour // 24 < 59)) | (
        (frame.pump == "c") & (hour // 24 == 40)
    )
    return frame.assign(hour=hour, heat=np.random.default_rng(0).normal(size=len(hour)) + 30 * hot)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return fleetwatch.run(pumps(), tmp_path_factory.mktemp("pumps") / "result", baseline="20d", **OPTIONS)


def test_warnings_misses_and_false_alarms_of_a_run(result):
    found = fleetwatch.evaluate(result, LOG, horizon=timedelta(days=10), grace="2d")
    assert [f["outcome"] for f in found["failures"]] == [
        "in_baseline",
        "warned",
        "missed",
        "outside_data",
        "unknown_unit",
    ]
    warned = found["failures"][1]
    assert (warned["time"], warned["alarm"]["output"]) == ("2024-03-01T00:00:00+01:00", "heat")
    assert warned["lead"] == (
        LOG["at"][1] - result.table("incident_log", "a").query("paged").time.min()
    ) / timedelta(days=1)
    assert found["lead"]["median"] == pytest.approx(4, abs=0.2)
    assert [unit["false_alarms"] for unit in found["units"]] == [0, 0, 1]
    assert [unit["quiet_time"] for unit in found["units"]] == pytest.approx([68, 68, 80], abs=0.05)
    assert found["false_alarms_per_unit_time"] == pytest.approx(1 / 216, rel=0.01)
    [false] = result.table("alarms", "c").itertuples()
    assert found["quiet_share_in_alarm"] == pytest.approx(
        (false.end - false.raised) / timedelta(216), rel=0.01
    )
    assert found["warned_by_chance"] == pytest.approx(2 * (1 - np.exp(-10 / 216)), rel=0.01)


def test_chosen_monitors_are_judged_by_their_alarms(result):
    alarm = result.table("alarms", "a").iloc[0]
    found = fleetwatch.evaluate(result, LOG, horizon="10d", monitors=alarm.monitor)
    assert found["failures"][1]["lead"] == (LOG["at"][1] - alarm.raised) / timedelta(days=1)
    assert fleetwatch.evaluate(result, LOG, horizon="10d", monitors="unit")["warned"] == 0


def test_a_fault_that_several_monitors_see_is_one_incident(result):
    found = fleetwatch.evaluate(result, LOG, horizon="10d", grace="2d")
    assert (found["incidents"], found["false_incidents"]) == (2, 1) == (found["pages"], found["false_pages"])
    assert [unit["false_incidents"] for unit in found["units"]] == [0, 0, 1]
    assert found["failures"][1]["incident"]["id"] == result.table("incidents", "a").id.item()


def test_an_operators_log_is_read_as_it_is_and_misses_come_first(result, tmp_path):
    log = tmp_path / "log.csv"
    rows = [
        "Part;Asset;Logged;Remarks",
        "SEAL;a;2024-02-29T23:00:00+00:00;",
        "SEAL;b;2024-03-11T11:00:00+00:00;Leak",
    ]
    log.write_text("\n".join(rows), encoding="utf-8-sig")
    arguments = [os.fspath(result), "--events", str(log), "--horizon", "10d"]
    text = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
    assert "Warned of 1 of 2 failures" in text
    assert text.index("Missed (1)\n  b  2024-03-11 12:00") < text.index("Warned (1)\n  a  2024-03-01 00:00")
    assert "per unit per year" in text
    found = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)
    assert found["event_columns"] == {"unit": "Asset", "time": "Logged"}


def test_columns_that_cannot_be_told_apart_are_asked_for(result):
    log = LOG.rename(columns={"pump": "asset", "at": "broke"}).assign(fixed=START, spare="c")
    for options, wanted in (({}, "`event_time`"), ({"event_time": "broke"}, "`event_unit`")):
        with pytest.raises(fleetwatch.InputError, match=wanted):
            fleetwatch.evaluate(result, log, **options)
    assert fleetwatch.evaluate(result, log, event_time="broke", event_unit="asset")["warned"] == 1


def test_with_no_failures_every_alarm_is_false(result, tmp_path):
    (tmp_path / "log.csv").write_text("pump,at\n")
    found = fleetwatch.evaluate(result, tmp_path / "log.csv")
    assert found["false_alarms"] == found["alarms"] >= 2
    assert (found["failures"], found["lead"]) == ([], None)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, {"horizon": 30}, "such as 90s"),
        (LOG, {"event_unit": "pmup"}, "Did you mean 'pump'"),
        (LOG, {"grace": "-1d"}, "`grace`"),
        (LOG, {"monitors": ["shfit"]}, "Did you mean 'shift'"),
        (LOG.assign(pump="A-1"), {}, "No unit in the log is in the result"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(result, log, options, message):
    with pytest.raises(fleetwatch.InputError, match=message):
        fleetwatch.evaluate(result, log, **options)


def test_numbered_time_and_a_run_without_a_baseline_are_judged_with_a_caution(tmp_path):
    result = fleetwatch.run(pumps(), tmp_path / "result", **OPTIONS | {"time": "hour"})
    found = fleetwatch.evaluate(result, pd.DataFrame({"pump": ["a"], "hour": [1440]}), grace=0)
    assert (found["time_unit"], found["horizon"], found["grace"]) == ("hour", 1200, 0)
    assert found["lead"]["median"] == pytest.approx(96, abs=4)
    assert ["hindsight" in found["notes"][0], "--horizon" in found["notes"][1]] == [True, True]


def test_a_unit_that_was_never_scored_misses_its_failure_and_adds_no_quiet_time(tmp_path):
    frame = pumps().assign(heat=lambda f: f.heat.mask(f.pump == "b"))
    found = fleetwatch.evaluate(fleetwatch.run(frame, tmp_path / "result", baseline="20d", **OPTIONS), LOG)
    assert (found["failures"][2]["outcome"], found["units"][1]["quiet_time"]) == ("missed", 0)
    assert "no scored row" in found["notes"][0]


def test_a_log_may_name_a_unit_by_the_part_of_its_file_name_that_is_its_own(tmp_path):
    for name, number in zip("abc", (1, 10, 11), strict=True):
        pumps().query(f"pump == '{name}'").to_parquet(tmp_path / f"site_P-{number}_2024.parquet")
    result = fleetwatch.run(
        tmp_path / "*.parquet", tmp_path / "result", baseline="20d", **OPTIONS | {"unit": None}
    )
    found = fleetwatch.evaluate(result, pd.DataFrame({"tag": ["P-1", "site"], "at": LOG["at"][1]}))
    outcome = {failure["unit"]: failure["outcome"] for failure in found["failures"]}
    assert outcome == {"site_P-1_2024": "warned", "site": "unknown_unit"}


def test_the_edp_log_is_read_as_it_is(shared, tmp_path):
    folder = shared / "data/edp_wind"
    result = fleetwatch.run(
        sorted(folder.glob("*.parquet")),
        tmp_path / "result",
        time="Timestamp",
        inputs="Grd_Prod_Pwr_Avg,Amb_Temp_Avg",
        outputs="Gen_Bear_Temp_Avg",
        baseline_until="2016-06-01",
        no_report=True,
    )
    found = fleetwatch.evaluate(result, folder / "failures.csv")
    aside = [f["outcome"] for f in found["failures"] if f["outcome"] not in ("warned", "missed")]
    assert sorted(aside) == ["in_baseline"] * 3 + ["unknown_unit"] * 5
    assert found["warned"] + found["missed"] == 10


@pytest.fixture(scope="module")
def turbines():
    """In unit a, the nacelle runs cold on day 50 and the gearbox hot on day 55. In b it is a little warm."""
    frame = pumps()
    rng, day = np.random.default_rng(1), frame.hour // 24
    frame["Nac_Temp"] = rng.normal(size=len(frame)) - 30 * ((frame.pump == "a") & (day == 50))
    frame["Gear_Oil"] = rng.normal(size=len(frame)) + 30 * ((frame.pump == "a") & (day == 55))
    frame["Gear_Oil"] += 6 * ((frame.pump == "b") & (day == 55))
    frame["Transformer1"] = rng.normal(size=len(frame))
    return frame, OPTIONS | {"outputs": "Nac_Temp,Gear_Oil,Transformer1", "baseline": "20d"}


def failures(*rows):
    return pd.DataFrame(
        [(unit, START + timedelta(days=day), part) for unit, day, part in rows],
        columns=["pump", "at", "Component"],
    )


def test_only_a_page_of_the_failed_component_warns(turbines):
    result = fleetwatch.run(turbines[0], least_size=10, **turbines[1])
    log = failures(
        ("a", 58, "TRANSFORMER"), ("a", 60, "both gearboxes"), ("b", 60, "GEARBOX"), ("b", 61, "BLADE")
    )
    found = fleetwatch.evaluate(result, log, horizon="20d")
    assert [each["outcome"] for each in found["failures"]] == ["missed", "warned", "missed", "missed"]
    assert (
        found["lead"]["median"] == pytest.approx(5, abs=0.1)
        and found["failures"][1]["alarm"]["output"] == "Gear_Oil"
    )
    assert "BLADE" in found["notes"][0] and (found["pages"], found["incidents"]) == (2, 3)
    unnamed = fleetwatch.evaluate(result, log.assign(Component=None), horizon="20d")
    assert unnamed["failures"][0]["lead"] == pytest.approx(8, abs=0.1)


def test_labels_count_as_events_and_overrule_the_log(turbines):
    result = fleetwatch.run(turbines[0], **turbines[1])
    with pytest.raises(fleetwatch.InputError, match="`events`"):
        fleetwatch.evaluate(result)
    cold, hot, _ = result.incidents.id
    fleetwatch.label(result, hot, "fault")
    fleetwatch.label(result, cold, "false")
    found = fleetwatch.evaluate(result, horizon="20d")
    assert [(each["outcome"], each["incident"]["id"]) for each in found["failures"]] == [("warned", hot)]
    assert [unit["false_pages"] for unit in found["units"]] == [1, 1, 0]
    assert len(fleetwatch.evaluate(result, failures(("a", 60, "")), horizon="20d")["failures"]) == 1
    with pytest.raises(fleetwatch.InputError, match="Too few failures"):
        fleetwatch.forecast(result)


def test_two_results_side_by_side(turbines, tmp_path):
    frame, options = turbines
    first = fleetwatch.run(frame, tmp_path / "first", **options)
    second = fleetwatch.run(frame, tmp_path / "second", least_size=10, **options | {"outputs": "Gear_Oil"})
    failures(("b", 60, "")).to_csv(log := tmp_path / "log.csv", index=False)
    found = fleetwatch.compare(first, second, log)
    one, other = found["result"], found["other"]
    assert set(found["settings"]) == {"outputs", "least_size"}
    assert [each["output"] for each in one["only_here"]] == ["Nac_Temp"] and other["only_here"] == []
    assert [each["unit"] for each in one["paged_only_here"]] == ["b"]
    assert (one["pages"], other["pages"], one["warned"], other["warned"]) == (3, 1, 1, 0)
    assert one["pages_per_unit_year"] == pytest.approx(3 / 240 * 365.25, rel=0.01)
    text = CliRunner().invoke(commands, ["compare", first.path, second.path, "--events", str(log)]).output
    assert "--least-size" in text and f"Failures warned of only in {first.path} (1)" in text, text
    assert fleetwatch.compare(first, first)["settings"] == {}
