"""What the operator says of signals and pages: `--signals`, `--direction`, `--least-size` and `--page-at`."""

from collections import Counter

import pytest

import fleetwatch
from support.fleets import run
from support.paging import pages, serious
from support.sites import in_alarm, since, site

BASELINE = 500


@pytest.fixture(scope="module")
def table():
    """u0 is hot, u1 cold, u2 very hot and u3 a little warm. Two signals of u4 rise at once."""
    table = site(12, 900, seed=10, outputs=3)
    for unit, size in (("u0", 6), ("u1", -6), ("u2", 20), ("u3", 1.0)):
        table["y0"] += size * since(table, unit, 700)
    table.loc[since(table, "u4", 750), ["y1", "y2"]] += 7
    return table


@pytest.fixture(scope="module")
def plain(table, tmp_path_factory):
    return run(table, tmp_path_factory.mktemp("plain"), baseline=BASELINE)


@pytest.fixture
def listed(table, tmp_path):
    def run_with(text, rows=table):
        (tmp_path / "tags.csv").write_text(text, encoding="utf-8")
        return run(rows, tmp_path, baseline=BASELINE, signals=tmp_path / "tags.csv")

    return run_with


def paged_units(result):
    return set(pages(result).unit)


def test_an_incident_is_told_in_the_operators_words(listed):
    result = listed("signal,name,component,measure\ny*,,Gearbox,°C\ny0,Stator winding,Generator,\n")
    [hot] = serious(result, "u0").itertuples()
    assert (hot.component, hot.output) == ("Generator", "y0")
    assert hot.description.startswith("Generator: Stator winding") and "°C above" in hot.description
    assert serious(result, "u4")[["component", "outputs"]].to_numpy().tolist() == [["Gearbox", "y1, y2"]]


def test_declared_components_have_incidents_of_their_own(plain, listed):
    assert list(serious(plain, "u4").outputs) == ["y1, y2"]
    found = serious(listed("signal,component\ny1,Pump\ny2,Motor\n"), "u4")
    assert sorted(found.component) == ["Motor", "Pump"] and found.id.is_unique


def test_a_direction_and_a_least_size_hold_for_their_signal(listed):
    result = listed("signal,direction,least_size\ny0,down,\ny1,,30\ny2,,30\n")
    assert paged_units(result) == {"u1"}


@pytest.mark.parametrize(("column", "sign", "word"), [("max", 1, "over"), ("min", -1, "under")])
def test_a_reading_past_an_absolute_limit_is_high_even_if_it_is_expected(listed, table, column, sign, word):
    rows = table.copy()
    rows.loc[since(rows, "u7", 880), ["x0", "y0", "y1", "y2"]] += [20 * sign, *[40 * sign] * 3]
    limit = 60 + 25 * sign
    [found] = serious(listed(f"signal,{column}\ny1,{limit}\n", rows), "u7").itertuples()
    assert found.priority == "high" and f"{word} its limit of {limit}" in found.description


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("tag,name\ny0,Stator\n", "needs a column 'signal'"),
        ("signal,direction\ny0,sideways\n", "Give up, down or both"),
        ("signal,max\ny0,90 C\n", "max of 'y0' is '90 C'"),
        ("signal,least_size\ny0,-1\n", "a size from 0"),
        ("signal,min,max\ny0,90,20\n", "min of 'y0' is not under its max"),
        ("", "empty"),
    ],
)
def test_a_bad_tag_list_is_refused_with_its_cause(listed, text, told):
    with pytest.raises(fleetwatch.InputError, match=told):
        listed(text)


def test_a_misspelt_signal_or_column_is_pointed_out(listed):
    warnings = " ".join(listed("signal,componnet\ny0,Pump\nyy1,Pump\n").summary["job"]["warnings"])
    assert "'yy1'" in warnings and "'componnet'" in warnings


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({"direction": "up"}, {"u0", "u2", "u4"}),
        ({"direction": "down"}, {"u1"}),
        ({"least_size": 12}, {"u2"}),
        ({"least_size": 0.01}, {"u0", "u1", "u2", "u4"}),
    ],
)
def test_direction_and_least_size_only_remove_pages(plain, table, tmp_path, options, left):
    result = run(table, tmp_path, baseline=BASELINE, **options)
    assert paged_units(result) == in_alarm(result) == left
    assert list(result.table("incidents").id) == list(plain.table("incidents").id)
    assert Counter(pages(result).id) <= Counter(pages(plain).id)


@pytest.mark.parametrize(
    ("page_at", "paged"), [("low", "u0 u1 u2 u3 u4"), ("medium", "u0 u1 u2 u4"), ("high", "u2")]
)
def test_page_at_is_the_lowest_priority_that_pages(plain, table, tmp_path, page_at, paged):
    faulty, columns = {f"u{i}" for i in range(5)}, ["id", "priority"]
    result = run(table, tmp_path, baseline=BASELINE, page_at=page_at)
    assert paged_units(result) & faulty == set(paged.split())
    assert result.table("incidents")[columns].equals(plain.table("incidents")[columns])


def test_an_update_takes_a_tag_list_and_a_priority(table, tmp_path):
    (tmp_path / "tags.csv").write_text("signal,component\ny0,Generator\n")
    result = run(table[table.k < 650], tmp_path, baseline=BASELINE)
    result = fleetwatch.update(result, table[table.k >= 650], signals=tmp_path / "tags.csv", page_at="high")
    assert [page["unit"] for page in result.summary["pages"]] == ["u2"]
    assert list(serious(result, "u2").component) == ["Generator"]


def test_a_run_with_other_settings_pages_for_open_incidents_that_nobody_was_told_of(table, tmp_path):
    def told(**options):
        roles = {"unit": "unit", "time": "time", "inputs": "x*", "outputs": "y*", "baseline": BASELINE}
        result = fleetwatch.run(table, tmp_path, overwrite=True, no_report=True, **roles, **options)
        return {page["unit"] for page in result.summary["pages"]}

    assert told(page_at="high") == {"u2"}
    assert told() == {"u0", "u1", "u4"}
    assert not told()
