"""The tag list of `--signals`, as people and spreadsheets write it."""

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from fleetwatch import InputError
from fleetwatch.stages.rows.tag_list import load_tag_list
from support.fleets import linear_fleet


@pytest.fixture
def load(tmp_path):
    def load(text, warnings=None):
        (tmp_path / "signals.csv").write_text(text, encoding="utf-8")
        return load_tag_list(tmp_path / "signals.csv", ["oil", "power"], [] if warnings is None else warnings)

    return load


@pytest.mark.parametrize(
    ("low", "high", "wanted"),
    [
        ("-10.5", "2,100.5", (-10.5, 2100.5)),
        ("(10,5)", "2.100,5", (-10.5, 2100.5)),
        ("10,5-", "2\u00a0100", (-10.5, 2100)),
        ("0,5", "2.100", (0.5, 2100)),
        ("0.5", "2.100", (0.5, 2.1)),
        ("0.5", "2,100", (0.5, 2100)),
        ("1", "1.125", (1, 1.125)),
    ],
)
def test_numbers_are_read_with_the_files_decimal_mark(load, low, high, wanted):
    entry = load(f"signal;min;max\npower;{low};{high}\n")["power"]
    assert (entry["min"], entry["max"]) == wanted


@pytest.mark.parametrize(("cell", "remedy"), [("2,100", "2100 or 2.1"), ("#DIV/0!", "a plain number")])
def test_a_limit_that_is_unclear_is_refused(load, cell, remedy):
    with pytest.raises(InputError, match=f"the max of 'power'.*{remedy}"):
        load(f"signal;max\npower;{cell}\n")


def test_placeholders_are_empty_cells(load):
    assert load("signal,name,direction,min,max\noil,n/a,-,N/A,80\n") == {"oil": {"max": 80}}


def test_a_component_is_one_however_it_is_spelled(load):
    found = load('signal,component\noil,Main gearbox\npower,"main\u00a0 GEARBOX"\n')
    assert [entry["component"] for entry in found.values()] == ["Main gearbox"] * 2


def test_a_column_that_is_not_used_is_named(load):
    warnings = []
    assert load("signal,High alarm,max\noil,80,90\n", warnings) == {"oil": {"max": 90}}
    assert len(warnings) == 1 and "High alarm" in warnings[0]


def test_a_name_that_is_spelled_exactly_means_only_that_output():
    listed = pd.DataFrame({"signal": ["p", "P"], "measure": ["bar", "kW"]})
    assert load_tag_list(listed, ["p", "P"], []) == {"p": {"measure": "bar"}, "P": {"measure": "kW"}}


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
def test_the_list_that_auto_writes_changes_nothing_until_it_is_edited(tmp_path):
    rows = linear_fleet([500] * 4).rename(columns={"y0": "oil [°C]", "y1": "winding"})
    rows["winding"] = np.random.default_rng(1).normal(size=len(rows))  # and so of another component
    rows.loc[(rows.unit == "u1") & (rows.time > 400), ["oil [°C]", "winding"]] += 15
    options = {"unit": "unit", "time": "time", "inputs": "x0,x1", "baseline": 300, "no_report": True}
    first = fleetwatch.run(rows, tmp_path / "first", **options)
    written = tmp_path / "first/signals.csv"
    again = fleetwatch.run(rows, tmp_path / "again", signals=written, **options)
    assert first.incidents.query("unit == 'u1'").outputs.tolist() == ["oil [°C], winding"]
    for table in ("incidents", "incident_log", "units", "scores"):
        pd.testing.assert_frame_equal(again.table(table), first.table(table))
    assert again.summary["job"]["warnings"] == first.summary["job"]["warnings"]

    written.write_text(written.read_text(encoding="utf-8").replace("?", ""), encoding="utf-8")
    confirmed = fleetwatch.run(rows, signals=written, **options).incidents.query("unit == 'u1'")
    assert sorted(confirmed.outputs) == ["oil [°C]", "winding"]
