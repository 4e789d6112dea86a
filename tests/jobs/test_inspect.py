import json
import shlex

from fleetwatch.cli.printing.inspect_input import show_input
from fleetwatch.jobs.inputs.inspect_input import inspect_input
from support.fleet_files import LOAD, STEPS, lines, table, text, write


def test_what_was_detected_and_the_quality_of_columns_and_units(tmp_path):
    rows = [f"{row};5;Bad" for row in lines(";", number=lambda v: repr(v).replace(".", ","))[1:]]
    path = write(tmp_path, "\n".join(["Export", "unit;time;load;temp;set;dead", *rows, rows[0], "7;20"]))
    found = json.loads(json.dumps(inspect_input(path), allow_nan=False))
    assert found["files"][0].items() >= {"delimiter": "semicolon", "decimal": "comma", "header": 2}.items()
    assert (found["rows"], found["complete"], found["dropped"]) == (
        len(rows) + 1,
        True,
        {"cut-off last line": 1},
    )
    columns = {column["name"]: column for column in found["columns"]}
    assert [columns[name]["status"] for name in ("load", "set", "dead")] == ["ok", "constant", "empty"]
    assert (columns["load"]["min"], columns["load"]["max"]) == (LOAD.min(), LOAD.max())
    assert found["units"][0] == {
        "unit": "007",
        "rows": STEPS + 1,
        "first": "2024-03-11T00:00:00",
        "last": "2024-03-14T16:30:00",
        "missing_share": 0.25,
        "repeated_times": 1,
        "steps_back": 1,
    }
    options = "--unit unit --time time --inputs load --outputs temp --auto -o result"
    assert shlex.split(found["run"]) == ["fleetwatch", "run", str(path), *options.split()]


def test_open_dates_are_a_stated_guess(tmp_path):
    found = inspect_input(write(tmp_path, "time,x\n02/01/2024,1\n02/02/2024,2\n02/03/2024,3\n"))
    assert "--month-first" in found["run"] and "month_first" in found["guessed"] and found["problems"]


def test_bad_times_do_not_hide_the_rest(tmp_path):
    found = inspect_input(write(tmp_path, text(time="day %j")), time="time")
    assert "neither numbers nor dates" in found["problems"][0] and found["rows"] == len(LOAD)


def test_a_large_input_is_sampled(monkeypatch):
    monkeypatch.setattr("fleetwatch.jobs.inputs.inspect_input.MOST_ROWS", 50)
    found = inspect_input(table())
    assert (found["rows"], found["complete"]) == (50, False)


def test_users_text_cannot_drive_the_terminal(tmp_path, capsys):
    content = (
        text(names=["unit", "time", "[bold]$(x)", "temp"], unit="\x1b[31m{}".format)
        + "\x1b[31msüd,2024-01-01,1,1"
    )
    found = inspect_input(write(tmp_path, content))
    show_input(found)
    shown = capsys.readouterr().out
    assert "\x1b" not in shown and r"\x1b[31m007" in shown and "'[bold]$(x),temp'" in shown
    assert "differ only by case" in shown


def test_a_column_is_called_empty_only_when_all_of_it_was_read(tmp_path, monkeypatch):
    rows = [f"a,{time},{time % 7},{'' if time < 900 else time % 5}" for time in range(1000)]
    path = write(tmp_path, "\n".join(["unit,time,load,late", *rows, "a,1000,>9,1", ""]))
    found = inspect_input(path)
    assert found["columns"][-1]["status"] == "mostly missing"
    assert any("'>9'" in warning for warning in found["warnings"])
    monkeypatch.setattr("fleetwatch.jobs.inputs.inspect_input.MOST_ROWS", 50)
    assert inspect_input(path)["columns"][-1]["status"] == "none in the rows read"
