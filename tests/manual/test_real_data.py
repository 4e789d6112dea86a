"""The commands of docs/accuracy.md on the public fleets, and a whole run of every other public file."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

import fleetwatch
from benchmarks import floods, forecasts, protocol_data, smallest_step

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")

PAGE = Path(__file__).parents[2] / "docs/accuracy.md"
LATER = pd.Timestamp("2017-10-15", tz="UTC")


def follow(heading, data, folder):
    """Run the indented commands under a heading of the page in `folder`, and return what they print."""
    section = PAGE.read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    script = textwrap.dedent("".join(re.findall(r"^    .*\n", section, re.MULTILINE)))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    (folder / "data").symlink_to(data.resolve())  # the page does not quote $DATA
    env = os.environ | {"DATA": "data", "PATH": path}
    done = subprocess.run(["bash", "-eu", "-c", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def flags(result):
    scores = fleetwatch.open_result(result).table("scores").dropna(subset=["t2_residual", "t2_shift"])
    residual, shift = scores.t2_residual > scores.limit_residual, scores.t2_shift > scores.limit_shift
    slow, flagged = scores.t2_slow > scores.limit_slow, protocol_data.flagged(scores)
    return scores.assign(by_residual=residual, by_shift=shift, by_slow=slow, flagged=flagged)


def reported(pattern):
    """The percentages that the page gives in the groups of `pattern`, as shares to be met within a tenth."""
    (found,) = re.finditer(pattern.replace("#", r"([\d.]+)%"), PAGE.read_text(encoding="utf-8"))
    return pytest.approx([float(figure) / 100 for figure in found.groups()], rel=0.1)


def assert_accounted(result, rows, units):
    summary = fleetwatch.open_result(result).summary
    count = summary["rows"]
    assert count["read"] == count["scored"] + count["filtered"] + sum(count["skipped"].values()) == rows
    assert count["scored"] == len(flags(result)) > 0
    assert summary["units"]["total"] == units
    assert Path(result, "report.html").stat().st_size > 0


def test_engines_are_quiet_when_young_and_flagged_long_before_they_fail(shared, tmp_path):
    follow("C-MAPSS FD002", shared / "data", tmp_path)
    assert_accounted(tmp_path / "cmapss", 53_759, 260)
    rows = flags(tmp_path / "cmapss")
    left = rows.groupby("unit").time.transform("max") - rows.time
    healthy = rows[rows.time.between(31, 60) & (left > 125)]
    assert len(healthy) == 5_981 and healthy.flagged.mean() <= 0.01 and healthy.by_shift.mean() <= 0.003
    assert [healthy.flagged.mean()] == reported(r"\| fleetwatch \| #, \d+ \(")
    assert [healthy.by_shift.mean()] == reported("shift monitor alone flags #")
    lead = rows.groupby("unit").by_shift.apply(lambda own: own[::-1].cummin().sum())
    assert lead.median() >= 100 and lead.min() >= 30


def test_the_remaining_life_of_engines(shared, tmp_path):
    found = forecasts.remaining_life(shared / "data/cmapss", "FD001", tmp_path / "result")
    assert found.error <= 11 and 0.8 <= found.covered <= 0.98


def test_la_haute_borne_is_quiet_as_measured(shared, tmp_path):
    follow("La Haute Borne", shared / "data", tmp_path)
    assert_accounted(tmp_path / "la-haute-borne", 100_858, 4)
    later = flags(tmp_path / "la-haute-borne").query("time >= @LATER")
    assert len(later) == 28_775
    assert later.by_shift.mean() <= 0.02 and later.by_residual.mean() <= 0.01
    shares = later[["by_residual", "by_shift", "by_slow"]].mean().tolist()
    assert shares == reported("residual monitor flags # of them, the shift monitor # and the slow monitor #")


@pytest.fixture(scope="module")
def turbines(shared, tmp_path_factory):
    protocol = protocol_data.la_haute_borne(shared / "data/la_haute_borne", 1.0)
    return protocol.rows[~protocol.rows.baseline], smallest_step.Fitted(
        protocol, tmp_path_factory.mktemp("wind")
    )


def assert_few_false_pages(result, quiet, most=0.05):
    """And at `most` a small share of the `quiet` rows are in an alarm of any priority."""
    result = fleetwatch.open_result(result)
    pages = result.table("incident_log").query("paged").merge(quiet[["unit", "time"]])
    assert len(pages) <= 5 and smallest_step.in_alarm(quiet, result.table("alarms")).mean() <= most


def test_the_turbines_are_quiet_with_nothing_added(turbines):
    later, judge = turbines
    judge(later)
    assert_few_false_pages(judge.trial, later)


@pytest.mark.parametrize("turbine", ["R80711", "R80721", "R80736", "R80790"])
def test_a_step_of_six_degrees_raises_an_alarm_on_that_turbine_and_signal_alone(turbines, turbine):
    later, judge = turbines
    others = later[later.unit != turbine]
    anyway = smallest_step.in_alarm(others, judge(later)).mean()
    alarms = judge(later.assign(Gb1t_avg=later.Gb1t_avg + 6 * (later.unit == turbine)))
    assert_few_false_pages(judge.trial, others, most=anyway + 0.005)
    assert smallest_step.in_alarm(later[later.unit == turbine], alarms).mean() >= 0.8
    incidents = fleetwatch.open_result(judge.trial).table("incidents", turbine)
    assert "Gb1t_avg" in incidents.outputs[(incidents.end - incidents.start).idxmax()]


def test_edp_is_quiet_away_from_its_failures(shared, tmp_path):
    printed = follow("EDP", shared / "data", tmp_path)
    assert_accounted(tmp_path / "edp-2017", 166_649, 4)
    rows = protocol_data.edp(shared / "data/edp_wind", 1.0, "2017-01-01").rows
    assert_few_false_pages(tmp_path / "edp-2017", rows[rows.healthy])
    quiet = flags(tmp_path / "edp-2017").merge(rows.loc[rows.healthy, ["unit", "time"]])
    assert [quiet.flagged.mean()] == reported("2017 baseline # of them are flagged")
    said = re.findall(r"warns of (\d+ of \d+) failures", PAGE.read_text(encoding="utf-8"))
    assert len(said) == 1 and re.findall(r"Warned of (\d+ of \d+) failures", printed) == said


def test_a_chemical_plant_and_a_solar_plant_flood_nobody_and_hide_nothing(shared, tmp_path):
    plant = floods.tennessee_eastman(shared / "data/tennessee_eastman", tmp_path)
    assert plant.healthy_flagged <= 0.015 and plant.faulty_flagged >= 0.95
    assert [plant.healthy_flagged, plant.faulty_flagged] == reported(
        "it flags # of healthy rows and # of faulty"
    )
    solar = floods.solar(shared / "data/solar", tmp_path)
    assert solar.trips_seen >= 2 / 3 and not solar.best_in_alarm


def test_a_batterys_cells_share_their_jolts(shared, tmp_path):
    blamed = floods.battery(shared / "data/battery_pack", tmp_path, cells=24).table("incidents").unit
    assert "V_81" in set(blamed) and (blamed != "V_81").sum() <= 10  # that cell is the pack's odd one


ENGINES = {
    "unit": "c1",
    "time": "c2",
    "inputs": "c3,c4,c5",
    "outputs": [f"c{5 + sensor}" for sensor in range(1, 22)],
    "baseline": 30,
}
FLIGHTS = {
    "inputs": "E1_RPM,E1_FFlow,IAS,OAT,AltMSL",
    "outputs": [f"E1_{signal}{cylinder}" for signal in ("CHT", "EGT") for cylinder in "1234"],
}
MAST = {"time": "Timestamp", "day_first": True, "inputs": "Spd40mN", "outputs": "Spd60mN,Spd80mN"}
INVERTER = {"time": "c1", "inputs": ["GridMs.TotW (Avg)"], "outputs": ["GridMs.A.phsA (Avg)"]}
TURBINES = {"unit": "Wind_turbine_name", "time": "Date_time", "inputs": "P_avg,Ot_avg", "outputs": "Gb1t_avg"}
METER = {
    "unit": "EAN",
    "time": "Van datum,Van tijdstip",
    "timezone": "Europe/Brussels",
    "tag": "Register",
    "value": "Volume",
    "outputs": "Afname Dag,Afname Nacht,Injectie Dag,Injectie Nacht",
}
METER_FILE = "exports/fluvius_meter_tag_value.csv"
FILES = [
    ("cmapss/train_FD001.txt", ENGINES, 20_631, 100),
    ("cessna", FLIGHTS, 64_533, 12),
    ("exports/campbell_toa5.csv", MAST, 188, 1),
    ("exports/sma_inverter_5min.csv", INVERTER, 400, 1),
    ("exports/turbine_*.csv", TURBINES, 2 * 1_007, 2),
]


@pytest.mark.parametrize(("name", "options", "rows", "units"), FILES, ids=[file[0] for file in FILES])
def test_a_file_runs_as_it_is(shared, tmp_path, name, options, rows, units):
    assert_accounted(fleetwatch.run(shared / "data" / name, tmp_path, **options), rows, units)


@pytest.fixture(scope="module")
def meter(shared, tmp_path_factory):
    return fleetwatch.run(shared / "data" / METER_FILE, tmp_path_factory.mktemp("meter"), **METER)


def test_the_meter_has_a_row_for_each_pair_of_readings(meter):
    assert meter.table("units").rows.tolist() == [3_848 // 2] and len(flags(meter)) > 0


def test_every_reading_of_the_meter_is_accounted_for(meter):
    assert meter.summary["rows"]["read"] == 3_848
