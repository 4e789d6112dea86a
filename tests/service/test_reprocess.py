"""Making a result again from all that it has been given."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client

import fleetwatch
from fleetwatch import InputError
from fleetwatch.cli import commands
from support.cases import contents
from support.plant import OPTIONS, day, days, during, pumps, replacement

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
ROWS = pumps(220)
RAMP = during(ROWS, "p1", 140)
ROWS.loc[RAMP, "gear_oil"] += (ROWS.time[RAMP] - day(140)) / pd.Timedelta(days=6)
ROWS.loc[during(ROWS, "p2", 165.25), "motor_winding"] += 4  # within a bin, so that resampling moves its id


@pytest.fixture(autouse=True)
def begun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days(ROWS, 0, 150).to_parquet("archive.parquet")
    fleetwatch.run("archive.parquet", "result", **OPTIONS)


def deliver(rows, *names, **options):
    for number, name in enumerate(names):
        rows.iloc[number :: len(names)].to_csv(name, index=False)
    return fleetwatch.update("result", list(names), **options)


def serious(result):
    return result.incidents.query("priority != 'low'").set_index("unit")


def test_an_incident_keeps_its_id_and_note_under_other_settings_and_in_later_updates():
    before = serious(deliver(days(ROWS, 150, 190), "a.csv", "b.csv"))
    fleetwatch.acknowledge("result", before.id.p2, note="Oil ordered")
    for options in ({"resample": "4h"}, {"resample": "8h"}):
        again = fleetwatch.reprocess("result", **options)
        assert serious(again).raised.p2 != before.raised.p2
        assert again.summary["pages"] == []
    later = deliver(days(ROWS, 190, 220), "c.csv")
    assert dict(serious(later).id) == dict(before.id)
    assert (serious(later).note.p2, later.summary["new_incidents"]) == ("Oil ordered", [])
    assert set(later.table("incident_log").id) == set(later.incidents.id)
    assert before.id.p2 in {entry["incident"] for entry in later.summary["attention"]}


def test_late_rows_corrections_and_late_log_entries_are_taken_in():
    rows = days(ROWS, 150, 190)
    late, wrong = during(rows, "p4", 155, 160), during(rows, "p5", 170, 175)
    deliver(rows.assign(gear_oil=rows.gear_oil + 6 * wrong)[~late], "a.csv")
    told = deliver(rows[late | wrong], "b.csv").summary["job"]["warnings"]
    told += deliver(rows[late], "c.csv", resets=replacement("p2", 165.25, None)).summary["job"]["warnings"]
    assert sum("`fleetwatch reprocess`" in warning for warning in told) == 4

    printed = CliRunner().invoke(commands, ["reprocess", "result"]).output
    again = fleetwatch.open_result("result")
    assert len(again.scores) == len(days(ROWS, 0, 190))
    assert list(serious(again).index) == ["p1"]
    vanished = [each["id"] for each in again.summary["reprocessed"]["incidents"] if not each["priority"]]
    assert {name[:2] for name in vanished} >= {"p2", "p5"}
    assert all(f"{name} (vanished" in printed for name in vanished)


def test_another_folder_gets_the_decisions_and_the_result_stays():
    deliver(days(ROWS, 150, 190), "a.csv")
    fleetwatch.acknowledge("result", "p2", note="Seen")
    before = contents(Path("result"))
    other = fleetwatch.reprocess("result", "other", least_size={"gear_oil": 50})
    assert contents(Path("result")) == before
    assert dict(serious(other).note) == {"p2": "Seen"}
    assert [
        each["unit"] for each in other.summary["reprocessed"]["incidents"] if each["priority"] == "low"
    ] == ["p1"]
    with pytest.raises(InputError, match="already holds a result"):
        fleetwatch.reprocess("result", "other")


def test_inputs_that_are_gone_or_changed_are_named_before_anything_is_replaced():
    deliver(days(ROWS, 150, 190), "a.csv", "b.csv", "c.csv")
    before, kept = fleetwatch.open_result("result").scores, Path("c.csv").read_text()
    Path("b.csv").rename("moved.csv")
    Path("c.csv").write_text(kept[: kept.index("p5")])
    with pytest.raises(InputError, match=r"gone: \S+/b\.csv; 1 input\(s\) have changed.*/c\.csv"):
        fleetwatch.reprocess("result")
    with pytest.raises(InputError, match="fewer rows are scored"):
        fleetwatch.reprocess("result", data="moved.csv")
    assert fleetwatch.open_result("result").scores.equals(before)
    Path("c.csv").write_text(kept)
    assert len(fleetwatch.reprocess("result", data="moved.csv").scores) == len(days(ROWS, 0, 190))


def test_a_file_that_was_written_over_is_named_and_one_that_grew_is_not():
    deliver(days(ROWS, 150, 160), "today.csv")
    deliver(days(ROWS, 150, 170), "today.csv")
    fleetwatch.reprocess("result")
    deliver(days(ROWS, 170, 210), "today.csv")
    with pytest.raises(InputError, match=r"fewer rows .*today\.csv"):
        fleetwatch.reprocess("result")
    assert len(fleetwatch.reprocess("result", overwrite=True).scores) < len(days(ROWS, 0, 210))


def test_zipped_files_are_found_again_and_tables_in_memory_are_asked_for():
    with zipfile.ZipFile("week.zip", "w") as archive:
        for first in (150, 155):
            archive.writestr(f"{first}.csv", days(ROWS, first, first + 5).to_csv(index=False))
    fleetwatch.update("result", "week.zip")
    fleetwatch.update("result", days(ROWS, 160, 170))
    with pytest.raises(InputError, match="again: some rows were given as tables in memory"):
        fleetwatch.reprocess("result")
    assert len(fleetwatch.reprocess("result", data=days(ROWS, 160, 170)).scores) == len(days(ROWS, 0, 170))


def test_a_late_rename_puts_a_units_two_names_together():
    deliver(days(ROWS, 150, 190).replace({"unit": {"p3": "P-3"}}), "a.csv")
    again = fleetwatch.reprocess("result", rename=pd.DataFrame({"from": ["P-3"], "to": ["p3"]}))
    fleetwatch.report(again)
    page = Path("result/report.html").read_text()
    assert "--rename " in page and "--renamed" not in page
    assert again.scores.unit.value_counts().to_dict() == {f"p{number}": 190 * 12 for number in range(8)}


def test_an_incident_can_be_labelled_by_the_id_that_it_had_under_its_units_other_name():
    rows = days(ROWS, 150, 220).replace({"unit": {"p3": "P-3"}})
    rows.loc[during(rows, "P-3", 215), "motor_winding"] += 30
    kept = serious(deliver(rows, "a.csv")).id["P-3"]
    fleetwatch.reprocess("result", rename=pd.DataFrame({"from": ["P-3"], "to": ["p3"]}))
    labelled = fleetwatch.label("result", kept, "fault").incidents.set_index("id").loc[kept]
    assert (labelled.unit, labelled.label) == ("p3", "fault")


def test_units_can_be_named_by_their_files_in_place_of_a_column():
    again = fleetwatch.reprocess("result", "other", unit_from_path="(arch)ive")
    assert again.units.unit.tolist() == ["arch"]


def test_a_cluster_finds_the_same_incidents():
    before = deliver(days(ROWS, 150, 190), "a.csv", "b.csv", resets=replacement("p3", 160, "motor")).incidents
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        again = fleetwatch.reprocess("result", client=client)
    assert set(again.incidents.id) == set(before.id)
