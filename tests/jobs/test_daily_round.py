"""Nightly updates: what is new, what is known, and what has been accepted."""

import json
import shlex
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from support.fleets import assert_same, linear_fleet, run

BASELINE, NIGHT = 300, 24


def command(*words):
    return CliRunner().invoke(commands, [str(word) for word in words])


def faulty(*faults, rows=600):
    """Each fault is a unit, an output, its first row and its size."""
    data = linear_fleet([rows] * 4, spread=0.0)
    for unit, output, start, size in faults:
        data.loc[(data.unit == unit) & (data.time >= start), output] += size
    return data


def test_a_month_of_nights_pages_once_for_each_fault(tmp_path):
    def night(n):
        return BASELINE + NIGHT * n

    data = faulty(
        ("u1", "y0", night(3) + 5, 6), ("u1", "y0", night(6), 6), ("u1", "y1", night(24) + 5, -7), rows=1020
    )
    options = {"baseline": BASELINE, "false_alarm_rate": 1e-4}
    result = run(data[data.time <= BASELINE], tmp_path, **options)
    paged, said = [], {}
    for n in range(30):
        data[data.time.between(night(n) + 1, night(n + 1))].to_csv(path := tmp_path / f"{n}.csv", index=False)
        said[n] = command("update", result.path, path, "--fail-on-new-alarm")
        assert said[n].exit_code in (0, 3), said[n].output
        if said[n].exit_code:
            paged.append(n)
            assert command("update", result.path, path, "--fail-on-new-alarm").exit_code == 0
            assert fleetwatch.open_result(result).summary["new_incidents"] == []
        if n == 4:
            assert command("acknowledge", result.path, "u1", "--note", "Sensor ordered").exit_code == 0
        if n == 9:
            summary = fleetwatch.accept(result, "u1", note="Sensor replaced").summary
            assert (summary["units"]["ok"], summary["alarms"]["open"], summary["incidents"]["open"]) == (
                4,
                0,
                0,
            )

    assert paged == [3, 6, 24]  # on the sixth it became gross
    assert "new    u1  y0 reads" in said[3].output and "worse  u1  y0 reads" in said[6].output
    assert "(acknowledged)" in said[8].output and "No incident is new" in said[8].output
    nightly = fleetwatch.open_result(result)
    first, second = nightly.table("incidents").itertuples()
    assert (first.id, first.state, first.note) == (f"u1@{first.raised}", "accepted", "Sensor replaced")
    assert (second.state, second.output, pd.isna(second.note)) == ("open", "y1", True)
    assert second.size == pytest.approx(-7, abs=0.7)

    again = shutil.copytree(result, tmp_path / "again")
    roles = {"unit": "unit", "time": "time", "inputs": "x0,x1", "outputs": "y0,y1", "no_report": True}
    reprocessed = fleetwatch.run(data, again, overwrite=True, **roles, **options)
    assert_same(nightly, reprocessed)
    assert reprocessed.summary["new_incidents"] == []
    retuned = fleetwatch.run(data, again, overwrite=True, **roles, baseline=250, false_alarm_rate=1e-5)
    assert retuned.table("incidents").state.tolist() == ["accepted", "open"]
    assert retuned.summary["new_incidents"] == []


@pytest.mark.parametrize(
    "options",
    [
        {"method": "drift", "baseline": BASELINE},
        {"method": "two-level", "baseline_until": BASELINE},
        {"method": "predictive", "baseline_until": BASELINE},
        {"method": "predictive"},
        {"method": "hybrid"},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_every_method_learns_an_accepted_level_and_watches_it(options, tmp_path):
    data = faulty(("u1", "y0", 380, 25), ("u1", "y0", 870, 25), rows=900)
    result = run(data[data.time <= 400], tmp_path, false_alarm_rate=1e-5, **options)
    assert [entry["unit"] for entry in result.summary["new_incidents"]] == ["u1"]
    fleetwatch.accept(result, "u1")
    for low, high in ((401, 410), (411, 800)):
        summary = fleetwatch.update(result, data[data.time.between(low, high)]).summary
        assert summary["new_incidents"] == [] and summary["units"]["alarm"] == 0
    later = fleetwatch.update(result, data[data.time > 800])
    assert later.table("incidents").state.tolist() == ["accepted", "open"]


def test_an_incident_that_ends_is_told_once_and_keeps_its_note(tmp_path):
    data = faulty(("u2", "y1", 350, 8), ("u2", "y1", 420, -8))
    result = run(data[data.time <= 400], tmp_path, baseline=BASELINE)
    [opened] = result.summary["new_incidents"]
    fleetwatch.acknowledge(result, ["u2"], note="Filter blocked")
    [ended] = fleetwatch.update(result, data[data.time <= 550]).summary["ended_incidents"]
    assert (ended["id"], ended["state"], ended["note"]) == (opened["id"], "ended", "Filter blocked")
    assert fleetwatch.update(result, data).summary["ended_incidents"] == []


def test_a_decision_on_any_wrong_unit_changes_nothing(tmp_path):
    result = run(faulty(("u1", "y0", 500, 8)), tmp_path, baseline=BASELINE)
    manifest = tmp_path / result.path / "manifest.json"
    before = manifest.read_text()
    for other, complaint in (("u2", "has no open incident"), ("U1", "Did you mean 'u1'")):
        refused = command("accept", result.path, "u1", other)
        assert refused.exit_code == 2 and complaint in refused.output
    assert manifest.read_text() == before and json.loads(before)["decisions"] == []


def test_a_move_of_the_whole_fleet_pages_once_and_stays_open(tmp_path):
    data = linear_fleet([500] * 10, spread=0.0)
    data.loc[data.time > 350, "y0"] += 5
    hour, data["time"] = data.time, pd.Timestamp("2024") + pd.to_timedelta(data.time, "h")
    result = run(data[hour <= BASELINE], tmp_path, baseline=BASELINE, false_alarm_rate=1e-4)

    def night(until, flag):
        data[hour <= until].to_csv(tmp_path / "rows.csv", index=False)
        return command("update", result.path, tmp_path / "rows.csv", flag)

    first = night(400, "--fail-on-new-alarm")
    assert first.exit_code == 3 and "0 in alarm" in first.output and "moved together: y0" in first.output
    assert [night(until, "--fail-on-new-alarm").exit_code for until in (400, 450)] == [0, 0]
    assert night(500, "--fail-on-alarm").exit_code == 3


def test_a_move_of_the_whole_fleet_that_paged_is_told_though_it_has_ended(tmp_path):
    data = linear_fleet([600] * 10, spread=0.0)
    data.loc[data.time.between(350, 400), "y0"] += 5
    hour, data["time"] = data.time, pd.Timestamp("2024") + pd.to_timedelta(data.time, "h")
    data.to_csv(rows := tmp_path / "rows.csv", index=False)
    roles = f"--unit unit --time time --inputs x0,x1 --outputs y0,y1 --baseline {BASELINE} --no-report"
    said = command("run", rows, "-o", tmp_path / "whole", *roles.split()).output
    assert "moved together: y0" in said.partition("Fleet changes that paged and have ended")[2], said

    result = run(data[hour <= BASELINE], tmp_path, baseline=BASELINE)
    said = " ".join(command("update", result.path, rows).output.split())
    assert "(new, already over)" in said and "paged and have ended" not in said
    assert "moved together" not in command("update", result.path, rows).output


@pytest.mark.parametrize("name", ["u2", "Pump 2, north", "a-very-long-name-" * 4])
def test_the_summary_gives_ids_to_paste_and_names_what_paged_and_has_ended(tmp_path, name):
    data = faulty(
        ("u2", "y1", 350, 8), ("u2", "y1", 420, -8), ("u2", "y0", 560, 8), ("u3", "y0", 620, 8), rows=650
    )
    data["unit"] = data.unit.replace("u2", name)
    data[data.time <= 600].to_csv(rows := tmp_path / "rows.csv", index=False)
    roles = f"--unit unit --time time --inputs x0,x1 --outputs y0,y1 --baseline {BASELINE} --no-report"

    def ids(said):
        return [shlex.split(line)[1] for line in said.splitlines() if line.lstrip().startswith("Id: ")]

    for _ in range(2):  # a repeated run has no news, but tells the same
        said = command("run", rows, "-o", result := tmp_path / "out", *roles.split()).stdout
        standing, _, past = said.partition("Incidents that paged and have ended")
        [still_open], [ended] = ids(standing), ids(past)
        assert "y1 read" in past and max(map(len, said.partition("\nRows ")[0].splitlines())) <= 100
    assert command("label", result, ended, "--as", "fault").exit_code == 0
    assert ids(command("acknowledge", result, still_open).stdout) == [still_open]
    data.to_csv(rows, index=False)
    new, known = ids(command("update", result, rows).stdout)
    assert new.startswith("u3@") and known == still_open


def test_an_update_tells_the_most_serious_of_its_new_incidents_first(tmp_path):
    data = faulty(("u1", "y0", 320, 9), ("u2", "y1", 360, -9), rows=400)
    result = run(data[data.time <= BASELINE], tmp_path, baseline=BASELINE, direction="up")
    data.to_csv(rows := tmp_path / "rows.csv", index=False)
    lines = [line.split() for line in command("update", result.path, rows).output.splitlines()]
    new = [(words[2], words[0] == "low") for words in lines if words[1:2] == ["new"]]
    assert new[0] == ("u1", False) and ("u2", True) in new


def test_a_decision_reaches_its_unit_in_any_block(small_blocks, tmp_path):
    data = linear_fleet([120] * 40, spread=0.0)
    data.loc[data.unit.isin(["u2", "u37"]) & (data.time > 100), "y0"] += 9
    result = run(data, tmp_path, baseline=80, false_alarm_rate=1e-5)
    assert result.summary["job"]["blocks"]["total"] > 1
    before = {name: result.table(name) for name in ("scores", "coefficients")}
    fleetwatch.acknowledge(result, "u2")
    decided = fleetwatch.accept(result, "u37")
    assert decided.table("incidents").set_index("unit").state.to_dict() == {
        "u2": "acknowledged",
        "u37": "accepted",
    }
    assert (decided.summary["units"]["alarm"], decided.summary["units"]["total"]) == (1, 40)
    for name, table in before.items():
        pd.testing.assert_frame_equal(decided.table(name), table)


def test_a_unit_that_keeps_tripping_is_watched_between_trips_until_they_stop(tmp_path):
    data = faulty(rows=3600)
    tripped = data.time.between(400, 790) & (data.time % 100 < 20)
    data.loc[tripped & (data.unit == "u1"), "y1"] -= 8
    data.loc[tripped & (data.unit == "u2") & (data.time >= 700), "y1"] -= 8
    options = {"baseline": BASELINE, "false_alarm_rate": 1e-4}
    result = run(data[data.time <= 650], tmp_path / "nightly", **options)
    result = fleetwatch.update(result, data[data.time.between(651, 850)])
    assert [entry["unit"] for entry in result.summary["attention"]] == ["u1"]
    assert result.table("incidents", "u1").state.tolist() == ["ended", "open"]  # one from the second trip on

    assert fleetwatch.update(result, data[data.time > 850]).summary["units"]["ok"] == 4

    repair = pd.DataFrame({"unit": ["u1"], "time": [850]})
    repaired = run(data[data.time <= 890], tmp_path / "repaired", resets=repair, **options)
    assert repaired.summary["units"]["ok"] == 4


def test_a_new_unit_learns_its_level_from_about_as_many_rows_as_the_others_had(tmp_path):
    """Its first rows are no guide, as it is still warming up."""
    data = linear_fleet([1500] * 5, spread=0.0)
    data["y0"] -= 0.9 * (data.unit == "u4") * (data.time <= 40)
    result = run(data[data.unit != "u4"], tmp_path, baseline=800)
    fleetwatch.update(result, data[data.unit == "u4"])
    steps = fleetwatch.open_result(result).table("sensitivity").groupby("unit", observed=True).step.median()
    assert steps["u4"] < 1.3 * steps.drop("u4").median()
    assert "u4" not in set(fleetwatch.open_result(result).table("alarms").unit)


def test_a_warning_about_the_model_is_kept_but_not_given_again_each_night(tmp_path, recwarn):
    data = faulty().assign(y0=lambda rows: rows.y0.sample(frac=1, random_state=0).to_numpy())
    result = run(data[data.time <= 400], tmp_path, baseline=BASELINE)
    recwarn.clear()
    kept = fleetwatch.update(result, data[data.time > 400]).summary["job"]["warnings"]
    assert any("explain little" in text for text in kept) and not recwarn
