"""A joined table and a log get the checks that the input gets."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetwatch
from fleetwatch import FleetwatchWarning
from fleetwatch.core.clock import Clock
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.logs import read_log
from fleetwatch.sources.reshaping.as_of import AsOfJoin, JoinedRows, word_hash
from fleetwatch.store.stored import Stored
from support.regrouped import regrouped, same

KEYS = {"unit": "unit", "time": "time"}
HOURS = pd.date_range("2024-01-01", periods=60, freq="h")
WEATHER = pd.DataFrame({"time": HOURS, "air": np.arange(60) / 4})
PUMPS = pd.DataFrame({"unit": np.repeat(["p0", "p1", "p2"], 60), "time": np.tile(HOURS, 3), "a": 1.0})
JOINED = PUMPS.merge(WEATHER)
ROWS = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 12)), max_size=25)


def joined(weather, data=PUMPS, **options):
    return regrouped(data, ["a", "air"], **KEYS, join=weather, **options)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(ROWS, ROWS, st.integers(1, 9), st.none() | st.integers(0, 5))
def test_the_match_is_the_first_of_the_latest_rows_however_they_are_offered(ours, theirs, size, within):
    key, time = np.array(ours, np.int64).reshape(-1, 2).T
    offered = JoinedRows(*np.array(theirs, np.int64).reshape(-1, 2).T, np.arange(len(theirs))[:, None] / 1)
    join = AsOfJoin(key, time, 1)
    for first in range(0, len(theirs), size):
        join.offer(offered[np.arange(len(theirs))[first : first + size]])
    oldest = 99 if within is None else within
    expected = [
        min(
            ((t - u, i) for i, (other, u) in enumerate(theirs) if other == k and 0 <= t - u <= oldest),
            default=(0, np.nan),
        )[1]
        for k, t in ours
    ]
    np.testing.assert_array_equal(join.matches(within)[0][:, 0], expected)


def test_repeats_are_dropped_and_conflicts_reported():
    done = joined(pd.concat([WEATHER, WEATHER[10:], WEATHER[:40].assign(air=np.nan)]))
    same(done.frame, JOINED)
    assert not done.warnings
    done = joined(pd.concat([WEATHER, WEATHER[20:25].assign(air=-1)]))
    same(done.frame, JOINED)
    assert "In --join (table): 5 conflicting row(s)" in done.warnings


def test_skipped_lines_and_unreadable_cells_are_reported(tmp_path):
    lines = WEATHER.to_csv(index=False).splitlines()
    lines[30] += ",x"
    lines[40] = lines[40].replace(",", ",>")
    (tmp_path / "weather.csv").write_text("\n".join(lines) + "\n")
    told = joined(tmp_path / "weather.csv").warnings
    assert "weather.csv: 1 line(s) do not fit" in told and "such as '>9.75'" in told


def test_a_zone_that_only_one_side_states_is_not_assumed_in_silence():
    data = PUMPS.assign(time=PUMPS.time.dt.strftime("%Y-%m-%dT%H:%M+05:00"))
    assert "its times were taken to be in UTC" in joined(WEATHER, data).warnings
    done = joined(WEATHER, data, timezone="+05:00")
    assert done.frame.air.tolist() == JOINED.air.tolist() and not done.warnings
    for clock, time in ((Clock("timestamp", zone="UTC"), "06:00"), (Clock("timestamp"), "06:00+01:00")):
        log, told = pd.DataFrame({"time": [f"2024-01-02 {time}"]}), []
        read_log(log, Reading(), clock, unit=None, times=["time"], warnings=told)
        assert "--timezone" in told[0]


@pytest.mark.parametrize(
    ("name", "usual", "other"), [("status", "A", "B"), ("check", "Good", "Poor"), ("origin", "mast", "model")]
)
def test_a_flag_that_both_tables_have_is_no_key(name, usual, other):
    weather = WEATHER.assign(**{name: np.where(WEATHER.index % 20 < 17, usual, other)})
    done = joined(weather, PUMPS.assign(**{name: usual}))
    same(done.frame, JOINED)
    assert done.source.joins[0]["key"] is None


@pytest.mark.parametrize("late", ["0min", "7min"])
def test_the_one_site_of_an_input_is_picked_from_several(late):
    south = WEATHER.assign(site="south", air=-1, time=WEATHER.time + pd.Timedelta(late))
    both = pd.concat([WEATHER.assign(site="north"), south]).sort_values("time")
    same(joined(both, PUMPS.assign(site="north")).frame, JOINED)


def test_a_choice_between_columns_of_times_is_named():
    weather = WEATHER.rename(columns={"time": "observed"}).assign(received=HOURS + pd.Timedelta("6h"))
    assert "by its times in 'observed', and not by 'received'" in joined(weather).warnings


def test_tags_are_joined_once_their_row_is_whole():
    lines = PUMPS.assign(b=2.0).melt(["unit", "time"], var_name="tag")
    done = regrouped(lines, ["a", "b", "air"], **KEYS, tag="tag", value="value", join=WEATHER[10:])
    assert len(done.frame) == 180 and done.notes["unjoined"] == 30


@pytest.mark.parametrize("stored_as", ["a file", "format 2"])
def test_a_delivery_is_matched_to_the_one_before(tmp_path, stored_as):
    rng = np.random.default_rng(0)
    rows = PUMPS.assign(a=rng.normal(size=180))
    slow = rows[KEYS.values()][::6].assign(air=rng.normal(size=30), sky=rng.choice(["wet", "dry"], 30))
    slow.loc[slow.time == HOURS[36], "sky"] = "wet"
    early, before = rows.time < HOURS[39], slow.time < HOURS[39]
    options = {"inputs": "air", "outputs": "a", "where": "sky = 'wet' or air < 9", "no_report": True}
    with pytest.warns(FleetwatchWarning):
        first = fleetwatch.run(rows[early], tmp_path, **KEYS, **options, join=slow[before])
    assert first.summary["job"]["joins"] == [
        {"path": "(table)", "time": "time", "key": "unit", "within": "9h"}
    ]
    if stored_as == "format 2":
        manifest = Stored.open(tmp_path).manifest
        (join,) = manifest["joins"]
        del join["newest_part"], join["newest_words"], join["time"], manifest["state"]["joined"]
        join["newest"] = [
            {
                "key": word_hash(row.unit),
                "time": row.time.value // 1000,
                "numbers": {"air": row.air},
                "labels": {},
            }
            for row in slow[slow.time == HOURS[36]].itertuples()
        ]
        (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    counts = fleetwatch.update(tmp_path, rows[~early], join=slow[~before]).summary["rows"]
    assert (counts["unjoined"], counts["filtered"], counts["scored"]) == (0, 0, 180)


def test_a_sheet_of_a_log_that_is_not_read_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for sheet in ("North", "South"):
            PUMPS[:2].to_excel(book, sheet_name=sheet, index=False)
    told = []
    read_log(tmp_path / "log.xlsx", Reading(), Clock("timestamp"), unit="unit", times=["time"], warnings=told)
    assert "and not 'South'" in told[0]


def test_a_key_in_another_case_is_named():
    own = PUMPS[["unit", "time"]].assign(air=1.0).replace({"unit": {"p1": "P1"}})
    assert "'P1' in the joined column 'unit' does not match the input's 'p1'" in joined(own).warnings
