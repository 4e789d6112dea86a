"""The tag list of `--signals`, as people and spreadsheets write it."""

import pytest

from fleetwatch import InputError
from fleetwatch.stages.rows.tag_list import load_tag_list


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
