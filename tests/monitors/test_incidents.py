"""Incidents: which alarms they join, what they say, and which moves raise none."""

import re

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from support.fleets import assert_same, linear_fleet, run
from support.sites import since, site


@pytest.fixture(scope="module")
def stories(tmp_path_factory):
    """One kind of fault in each unit, from row 500 of 800."""
    data = linear_fleet([800] * 9, 1, 7, spread=0.0)
    outputs, since = [f"y{j}" for j in range(7)], (data.time - 500).clip(0)

    def add(unit, names, size):
        for name in names:
            data[name] += (data.unit == unit) * size

    add("u0", ["y2"], 6 * (since > 0))
    add("u1", ["y2"], -since / 25)
    add("u2", outputs, 2.5 * (since > 0))
    add("u3", ["y1"], 8 * (since > 0))
    add("u3", ["y5"], -6 * (since > 0))
    add("u4", ["y3"], 90 * (since == 1))
    add("u5", ["y4"], 5 * (since > 0))
    add("u6", ["y4"], since / 10)
    add("u7", ["y0"], (20 - since / 20) * (since > 0))
    data["time"] += 100 * (since > 0) * data.unit.isin(["u5", "u6"])
    result = run(data, tmp_path_factory.mktemp("stories"), baseline=400, false_alarm_rate=1e-4)
    return result.table("incidents").set_index("unit")


@pytest.mark.parametrize(
    ("unit", "sentence"),
    [
        ("u0", r"y2 reads (5\.[6-9]|6(\.[0-3])?)\d* above expected, since time 50\d, and steady"),
        ("u1", r"y2 reads 1[12][.\d]* below expected, since time 5\d\d, and growing"),
        (
            "u2",
            r"all 7 signals from y0 to y6 read 2\.\d+ to [23][.\d]* above expected, .*, and steady",
        ),
        (
            "u3",
            r"y1 reads [78][.\d]* above expected, with y5 at [56][.\d]* below, since time 501, and steady",
        ),
        ("u4", r"y3 read up to (8[7-9]|9[0-3])[.\d]* above expected, at time 501"),
        (
            "u5",
            r"y4 .*steady; it appeared at once after a stop, which looks like unlogged maintenance",
        ),
        ("u6", r"y4 reads .*, and growing"),
        ("u7", r"y0 reads [56][.\d]* above expected, since time 501, and easing"),
    ],
)
def test_a_fault_is_one_incident_with_one_true_sentence(stories, unit, sentence):
    [told] = stories.loc[[unit]].description
    told, readings = re.subn(r" \((y\d: )?-?[.\d]+ against -?[.\d]+\)", "", told)
    assert readings == 1
    assert re.fullmatch(sentence + r"( \(with x0 outside the baseline's range\))?", told), told
    assert stories.state[unit] == ("ended" if unit == "u4" else "open")


def test_the_outputs_that_are_off_lead_when_the_alarm_blames_the_one_that_stayed(tmp_path):
    """All share most of their noise, so four that rise look like the fifth falling."""
    data, rng = linear_fleet([800] * 4, 0, 5, spread=0.0), np.random.default_rng(0)
    outputs = [f"y{j}" for j in range(5)]
    data[outputs] = rng.normal(0, 1, (len(data), 1)) + rng.normal(0, 0.2, (len(data), 5))
    data.loc[(data.unit == "u0") & (data.time > 500), outputs[1:]] += 2
    result = run(data, tmp_path, baseline=400, false_alarm_rate=1e-4)
    assert "y0" in set(result.table("alarms", "u0").output)
    [told] = result.table("incidents", "u0").query("state == 'open'").description
    assert re.match(r"y1, y2, y3 and y4 read [12][.\d]*( to [.\d]+)? above expected", told), told


def test_every_alarm_lies_in_one_incident_however_the_rows_arrive(tmp_path):
    data = linear_fleet([3000] * 2, 0, 2).assign(time=lambda d: d.time / 4 - 500)
    data["y0"] += 3 * (data.time // 30 % 4 == 3) * (data.time > -300) * np.sin(data.time / 90)
    options = {"baseline": 600, "false_alarm_rate": 0.03, "method": "two-level", "charts": "ewma"}
    whole = run(data, tmp_path, **options)
    incidents, alarms = whole.table("incidents"), whole.table("alarms")
    assert len(alarms) > 1.5 * len(incidents) > 15 and incidents.id.is_unique
    inside = incidents.merge(alarms, on="unit", suffixes=("", "_alarm"))
    inside = inside.query("start <= start_alarm and end_alarm <= end")
    assert len(inside) == len(alarms)
    spans = inside.groupby("id").agg({"start_alarm": "min", "raised_alarm": "min", "end_alarm": "max"})
    np.testing.assert_array_equal(spans.loc[incidents.id], incidents[["start", "raised", "end"]])
    assert not (incidents.start <= incidents.groupby("unit").end.shift()).any()

    pieces = run(data[data.time < -300], tmp_path, **options)
    told = [entry["id"] for entry in pieces.summary["new_incidents"]]
    for until in (-140, -139.5, -17, 100, 251):
        told += [
            entry["id"]
            for entry in fleetwatch.update(pieces, data[data.time < until]).summary["new_incidents"]
        ]
    assert_same(whole, fleetwatch.open_result(pieces), ["incidents"])
    assert sorted(told) == sorted(incidents.id)


def test_moves_that_do_not_matter_page_nobody_and_hide_nothing(tmp_path):
    data = linear_fleet([900] * 7, 1, 3, spread=0.0)
    moves = {"u0": [-9, 0, 0], "u1": [9, 0, 0], "u2": [0, 5, 0], "u3": [0, -8, 0], "u4": [-20, 0, 6]}
    for unit, sizes in moves.items():
        data.loc[(data.unit == unit) & (data.time > 500), ["y0", "y1", "y2"]] += sizes
    data.loc[(data.unit == "u5") & data.time.between(500, 600), "y0"] -= 12  # and comes back up
    plain = run(data, tmp_path, baseline=400, false_alarm_rate=1e-4)
    picky = run(
        data, tmp_path, baseline=400, false_alarm_rate=1e-4, direction={"y0": "up"}, least_size="Y1=6.5"
    )
    assert set(plain.table("incidents").unit) == {*moves, "u5"}
    assert picky.table("incidents").query("priority != 'low'")[["unit", "output"]].to_numpy().tolist() == [
        ["u1", "y0"],
        ["u3", "y1"],
        ["u4", "y2"],
    ]
    pd.testing.assert_frame_equal(plain.table("scores"), picky.table("scores"))
    assert plain.summary["flags"] == picky.summary["flags"]


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ({"direction": "y9=up"}, "'y9', which is not among the outputs"),
        ({"direction": "y0=hot"}, "Give up, down or both"),
        ({"least_size": "y0=-1"}, "Give a size"),
    ],
)
def test_a_wrong_rule_is_refused(option, complaint, tmp_path):
    with pytest.raises(fleetwatch.InputError, match=complaint):
        run(linear_fleet([50] * 2), tmp_path, **option)


@pytest.mark.parametrize(("seed", "rise", "fall"), [(1, 5, 1.5), (0, 3.5, 0.5), (6, 3.5, 0.5)])
def test_a_rise_of_most_signals_is_not_told_as_a_fall_of_the_one_that_stayed(tmp_path, seed, rise, fall):
    table, names = site(6, 1500, seed, outputs=6), [f"y{j}" for j in range(6)]
    table[names] += np.random.default_rng(seed).normal(0, 4, (len(table), 1))  # in all a unit's signals
    table.loc[since(table, "u2", 1000), names[1:]] += rise
    table.loc[since(table, "u2", 1000), "y0"] -= fall
    incidents = run(table, tmp_path, baseline=800).table("incidents").query("state == 'open'")
    assert list(incidents.unit) == ["u2"] and incidents["size"].item() > 0
    assert "within limits" not in incidents.description.item()
