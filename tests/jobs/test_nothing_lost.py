"""Pages, decisions and reports outlast a command that is cut off, and a damaged manifest."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.stages.publish import owed
from fleetwatch.store.folder import Folder
from fleetwatch.store.writing import writing
from support.fleets import linear_fleet, run

PRINTING, REPORTING = "cli.fleet.print_json", "jobs.scoring.finishing.follow_with_report"


class Killed(BaseException):
    """Nothing in the product handles it."""


def kill(*_):
    raise Killed


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A healthy result, and two nights: u1 fails in the first, and u2 in the second."""
    folder, rows = tmp_path_factory.mktemp("nights"), linear_fleet([400] * 5, spread=0.0)
    rows.loc[(rows.unit == "u1") & (rows.time > 310), "y0"] += 30
    rows.loc[(rows.unit == "u2") & (rows.time > 360), "y1"] += 30
    rows[rows.time.between(301, 350)].to_parquet(folder / "1.parquet")
    rows[rows.time > 350].to_parquet(folder / "2.parquet")
    rows[rows.time <= 300].to_parquet(folder / "0.parquet")
    result = run(folder / "0.parquet", folder, like=rows, baseline=300, false_alarm_rate=1e-6)
    Path(result).rename(folder / "result")
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "copy"))


def paged(*words):
    """The units that a command pages for."""
    done = CliRunner().invoke(commands, [*words, "--fail-on-new-alarm", "--json"], catch_exceptions=False)
    summary = json.loads(done.stdout)
    units = sorted(entry["unit"] for entry in summary["new_incidents"])
    assert (done.exit_code, summary["incidents"]["new"]) == (3 if units else 0, len(units))
    return units


def killed(step, call, *arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(f"fleetwatch.{step}", kill)
        call(*arguments)


@pytest.mark.parametrize("step", ["store.writing.Transaction._replace_manifest", REPORTING, PRINTING])
def test_a_killed_update_pages_once_when_it_is_repeated(step):
    words = "update", "result", "1.parquet"
    killed(step, paged, *words)
    killed(step, paged, *words)
    assert [paged(*words), paged(*words)] == [["u1"], []]
    assert not list(Path("result/state").glob("owed*"))


def test_a_page_is_owed_until_the_process_ends():
    """The first process is killed after it has printed, while a library is cleaning up."""
    words = "update", "result", "1.parquet", "--fail-on-new-alarm"
    doomed = (
        "import atexit, os; from fleetwatch.cli import fleet, main\n"
        "fleet.show_summary = lambda summary: atexit.register(os.kill, os.getpid(), 9)\n"
        "main()"
    )
    starts = ("-c", doomed), ("-m", "fleetwatch")
    assert [subprocess.run([sys.executable, *start, *words]).returncode for start in starts] == [-9, 3]
    assert paged(*words[:3]) == []


def test_the_page_comes_with_the_next_nights_whatever_was_done_between():
    killed(PRINTING, paged, "update", "result", "1.parquet")
    fleetwatch.acknowledge("result", "u1")
    fleetwatch.forecast("result", limit="y0=100")
    assert paged("update", "result", "2.parquet") == ["u1", "u2"]


def test_a_killed_run_pages_when_it_is_repeated():
    roles = "--unit unit --time time --inputs x0,x1 --outputs y0,y1 --baseline 300 --false-alarm-rate 1e-6"
    words = "run", "0.parquet", "1.parquet", "-o", "other", "--no-report", *roles.split()
    killed(PRINTING, paged, *words)
    assert [paged(*words), paged(*words)] == [["u1"], []]


def test_in_python_the_news_is_told_by_returning():
    killed(REPORTING, fleetwatch.update, "result", "1.parquet")
    told = [fleetwatch.update("result", "1.parquet").summary["incidents"]["new"] for _ in range(2)]
    assert told == [1, 0]


def test_each_recipient_is_owed_until_it_has_been_told():
    def owe(*, told):
        with writing(Folder.at("result")) as transaction:
            contents = {**transaction.old}
            pages = owed.record_pages(contents, transaction, 1)["notify 1"]
            transaction.commit(contents)
        if told:
            owed.settle(contents, transaction.folder, "notify 1")
        return sorted(page["unit"] for page in pages)

    assert paged("update", "result", "1.parquet") == owe(told=False) == ["u1"]
    assert paged("update", "result", "2.parquet") == ["u2"]
    assert owe(told=True) == ["u1", "u2"]
    assert paged("update", "result", "2.parquet") == owe(told=True) == []


def test_repeating_a_killed_accept_brings_the_report_up_to_date(tmp_path):
    files = ["0.parquet", "1.parquet"]
    result = run(files, tmp_path, inputs="x0,x1", outputs="y0,y1", like=linear_fleet([1]), no_report=False)
    result = fleetwatch.update(result, "2.parquet")
    page = Path(result, "report.html")
    before = page.read_text()
    killed(REPORTING, fleetwatch.accept, result, "u2")
    with pytest.raises(fleetwatch.InputError, match="no open incident"):
        fleetwatch.accept(result, "u2")
    assert page.read_text() != before


@pytest.mark.parametrize("text", ['{"format": 2, "tabl', "", "{}", None])
def test_a_run_over_a_damaged_manifest_deletes_nothing_unasked(text):
    manifest = Path(fleetwatch.update("result", "1.parquet"), "manifest.json")
    manifest.unlink() if text is None else manifest.write_text(text)
    files, roles = set(Path("result").rglob("*")), {"unit": "unit", "outputs": "y0", "no_report": True}
    with pytest.raises(fleetwatch.InputError, match=r"manifest\.json is damaged.*overwrite"):
        fleetwatch.run("0.parquet", "result", **roles)
    assert set(Path("result").rglob("*")) == files
    assert fleetwatch.run("0.parquet", "result", overwrite=True, **roles).summary["rows"]["scored"] == 1500


def test_a_result_that_is_held_through_an_update_still_plots():
    held = fleetwatch.open_result("result")
    fleetwatch.update("result", "1.parquet")
    assert max(held.plot("u1").data[0].x) > 300


def test_a_column_named_like_a_formula_does_not_stop_a_decision(tmp_path):
    rows = linear_fleet([400] * 4).rename(columns={"x1": "x0^2"})
    rows.loc[(rows.unit == "u1") & (rows.time > 310), "y0"] += 30
    result = fleetwatch.acknowledge(run(rows, tmp_path, baseline=300), "u1")
    assert "acknowledged" in set(result.table("incidents", "u1").state)


def test_an_accepted_unit_loses_the_forecast_of_its_old_trend(tmp_path):
    rows = linear_fleet([700] * 4, spread=0.0)
    rows["y0"] += (rows.unit == "u1") * (rows.time - 400).clip(0) * 0.04
    result = fleetwatch.forecast(run(rows, tmp_path, baseline=300), limit="y0=20")
    assert list(result.table("forecast", "u1").status) == ["forecast"]
    accepted = fleetwatch.accept(result, "u1")
    assert list(accepted.table("forecast", "u1").status) == ["too_few_rows"]
    assert "u1" not in {due["unit"] for due in accepted.summary["forecast"]["soonest"]}
