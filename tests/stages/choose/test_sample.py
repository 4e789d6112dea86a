"""The sample that `select` works on: bounded, within the baseline, and the same in any order."""

import numpy as np
import pandas as pd
import pytest

from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import open_source
from fleetwatch.sources.where import parse_where
from fleetwatch.stages.choose import sample as sampling
from fleetwatch.stages.choose.sample import Baseline, Effort, draw_sample

READING = Reading(unit="unit", time="time")


@pytest.fixture(autouse=True)
def small_budget(monkeypatch):
    for name, value in {
        "WINDOW_ROWS": 20,
        "_MOST_ROWS": 600,
        "_BATCH_VALUES": 500,
        "_MOST_UNITS": 40,
    }.items():
        monkeypatch.setattr(sampling, name, value)


def fleet(*lengths):
    unit = np.repeat(np.arange(len(lengths)), lengths)
    row = np.concatenate([np.arange(length) for length in lengths])
    state = np.array(["run", "idle", "run", "test"])[row % 4]
    return pd.DataFrame(
        {"unit": [f"u{u}" for u in unit], "time": 10 * row + unit, "a": row / 1, "state": state}
    )


def drawn(frame, where=None, reading=READING, seed=0, **baseline):
    source = open_source(frame, reading, ["a"], ["state"])
    where = where and parse_where(where, reading)
    sample = draw_sample(source, ["a"], ["state"], where, Baseline(**baseline), seed, Effort())
    codes, words = sample.labels["state"]
    unit, state = np.array(sample.names)[sample.unit], np.array(words)[codes]
    return pd.DataFrame(
        {"unit": unit, "time": sample.time, **sample.numbers, "state": state, "cut": sample.cut}
    )[sample.kept]


def test_what_fits_is_taken_whole():
    frame = fleet(400, 30, 1, 169)
    assert drawn(frame.sample(frac=1, random_state=0)).to_dict() == frame.assign(cut=False).to_dict()


@pytest.mark.parametrize("lengths", [(3000, 50, 2000), (400,) * 20, (30,) * 200])
@pytest.mark.parametrize("baseline", [{}, {"rows": 300}, {"length": 2500}, {"until": 2500}])
def test_the_sample_is_bounded_and_the_same_in_any_order(lengths, baseline):
    frame = fleet(*lengths)
    sample = drawn(frame, "state != 'idle'", **baseline)
    assert 200 <= len(sample) <= 600
    assert len(sample.merge(frame)) == len(sample)
    for other in (frame.sample(frac=1, random_state=0), frame.sort_values("time", ascending=False)):
        assert drawn(other, "state != 'idle'", **baseline).equals(sample)


def test_stretches_cover_the_whole_history_and_their_cuts_are_marked():
    sample = drawn(fleet(20_000))
    assert np.bincount((sample.a // 4000).astype(int), minlength=5).min() >= 80
    assert sample.cut.tolist() == (np.diff(sample.a, prepend=-1) > 1).tolist()
    assert not drawn(fleet(20_000), seed=1).equals(sample)


@pytest.mark.parametrize(("baseline", "last"), [({"rows": 10}, 18), ({"length": 100}, 8), ({"until": 60}, 4)])
def test_the_baseline_counts_the_rows_that_where_keeps(baseline, last):
    sample = drawn(fleet(5000, 5000).sample(frac=1, random_state=0), "state = 'run'", **baseline)
    assert sample.a.tolist() == [*range(0, last + 1, 2)] * 2


def test_without_a_time_column_each_units_rows_count_up():
    sample = drawn(fleet(900, 900).sort_values("time"), reading=Reading(unit="unit"), rows=250)
    assert sample.a.tolist() == [*range(250)] * 2
    assert (sample.time == sample.a + 1).all()


def test_a_tag_and_value_table_is_put_together_before_it_is_filtered():
    frame = fleet(100, 100).assign(b=lambda f: -f.a)
    lines = frame.melt(["unit", "time"], ["a", "b"], "tag").sample(frac=1, random_state=0)
    reading = Reading(unit="unit", time="time", tag="tag", value="value")
    where = parse_where("a >= 10 and b > -20", reading)
    sample = draw_sample(
        open_source(lines, reading, ["a", "b"]), ["a", "b"], [], where, Baseline(), 0, Effort()
    )
    a, b = (sample.numbers[name][sample.kept] for name in "ab")
    assert a.tolist() == (-b).tolist() == [*range(10, 20)] * 2


def test_a_filter_that_keeps_little_still_fills_the_sample():
    frame = fleet(20_000).assign(a=lambda f: f.a % 20)
    assert len(drawn(frame, "a = 0")) == 600


def test_a_filter_may_test_text_with_any_number_of_values():
    frame = fleet(500).assign(state=lambda f: f.index.map("batch {}".format))
    assert drawn(frame, "state != 'batch 7'").a.tolist() == [*range(7), *range(8, 500)]
