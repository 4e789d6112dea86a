"""Labels: what they record, and what is learned from them."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from support.fleets import linear_fleet, run

OPTIONS = {"baseline": 600, "false_alarm_rate": 1e-4}
FOR_GOOD = 10**6

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")


def moved(*moves, rows=2600):
    """Each move is of y0: a unit, its first row, its length and its size."""
    data = linear_fleet([rows] * 4, spread=0.0)
    for unit, start, length, size in moves:
        data.loc[(data.unit == unit) & data.time.between(start, start + length), "y0"] += size
    return data


def pages(result):
    log = result.incident_log.query("paged")
    return sorted(zip(log.unit, log.time, strict=True))


def paged_in(result):
    """Each page's unit, and its time to the hundred below."""
    return sorted({(unit, time // 100 * 100) for unit, time in pages(result)})


def play(data, tmp_path, verdict, at=1000, note=None, **options):
    """Label what has paged by the time `at`, and go on with two updates."""
    result = run(data[data.time <= at], tmp_path, **OPTIONS | options)
    [incident] = set(result.incident_log.query("paged and priority != 'low'").id)
    if verdict:
        fleetwatch.label(result, incident, verdict=verdict, note=note)
    fleetwatch.update(result, data[data.time.between(at + 1, at + 777)])
    return fleetwatch.update(result, data[data.time > at + 777]), incident


@pytest.mark.parametrize("size", [4, 8, -40])
def test_a_false_alarm_does_not_page_again_but_anything_else_does(tmp_path, size):
    like = [("u1", 700, 60, size), ("u1", 1500, 60, 1.1 * size)]
    larger, opposite, elsewhere = ("u1", 2300, 60, 4 * size), ("u1", 3100, 60, -size), ("u2", 1900, 60, size)
    data = moved(*like, larger, opposite, elsewhere, rows=3300)
    expected = [("u1", 700), ("u1", 2300), ("u1", 3100), ("u2", 1900)]
    assert paged_in(play(data, tmp_path, None)[0]) == sorted([*expected, ("u1", 1500)])

    result, incident = play(data, tmp_path, "false", note="Flushing")
    assert paged_in(result) == expected
    incidents = result.incidents
    assert incidents[incidents.label.notna()][["id", "label", "note"]].values.tolist() == [
        [incident, "false", "Flushing"]
    ]
    [told] = result.incident_log.query("paged and unit == 'u2'").description[:1]
    assert told.endswith(f"it resembles {incident}, which was a false alarm: Flushing")

    paged, roles = pages(result), {"unit": "unit", "time": "time", "inputs": "x*", "outputs": "y*"}
    again = fleetwatch.run(data, result.path, overwrite=True, no_report=True, **roles, **OPTIONS)
    assert pages(again) == paged
    pd.testing.assert_frame_equal(
        again.incidents.drop(columns="description"), incidents.drop(columns="description"), rtol=1e-4
    )


def test_a_burst_of_noise_can_be_a_false_alarm(tmp_path):
    data = moved()
    for start, size in [(700, 5), (1500, 5), (2300, 30)]:
        rows = (data.unit == "u1") & data.time.between(start, start + 90)
        data.loc[rows, "y0"] += size * np.random.default_rng(start).normal(size=rows.sum())
    assert paged_in(play(data, tmp_path, "false")[0]) == [("u1", 700), ("u1", 2300)]


def test_a_false_alarm_does_not_page_at_low_either(tmp_path):
    data = moved(("u1", 700, 60, 8), ("u1", 1500, 60, 8))
    assert ("u1", 1500) in paged_in(play(data, tmp_path, None, page_at="low")[0])
    assert ("u1", 1500) not in paged_in(play(data, tmp_path, "false", page_at="low")[0])


@pytest.mark.parametrize("size", [5, 20])
def test_a_false_alarm_that_lasts_is_learned_but_not_a_second_step(tmp_path, size):
    data = moved(("u1", 900, FOR_GOOD, size), ("u1", 3500, FOR_GOOD, 1.2 * size), rows=3700)
    result, incident = play(data, tmp_path, "false")
    assert result.incidents.set_index("id").end[incident] < 3000
    assert paged_in(result) == [("u1", 900), ("u1", 3500)]


def test_a_small_fault_is_learned_unless_it_is_confirmed(tmp_path):
    data = moved(("u1", 700, FOR_GOOD, 1.8))
    for verdict, state in [(None, "ended"), ("fault", "open")]:
        result, incident = play(data, tmp_path, verdict, at=890)
        assert result.incidents.set_index("id").state[incident] == state


def test_a_fault_in_the_baseline_is_left_out_of_the_next_fit(tmp_path):
    data = moved(("u1", 300, 80, 7), rows=700)
    options = {"unit": "unit", "time": "time", "inputs": "x*", "outputs": "y*", "no_report": True, **OPTIONS}
    result = fleetwatch.run(data, tmp_path / "result", method="two-level", **options)
    spoiled = result.covariances.query("unit == 'u1'").select_dtypes("number").to_numpy().max()
    fleetwatch.label(result, result.incidents.query("unit == 'u1' and 280 < start < 400").id, "fault")
    again = fleetwatch.run(data, result.path, method="two-level", overwrite=True, **options)
    assert again.covariances.query("unit == 'u1'").select_dtypes("number").to_numpy().max() < 2 < spoiled


def test_an_update_that_learns_leaves_a_confirmed_fault_out(tmp_path):
    data, variances = moved(("u1", 700, FOR_GOOD, 8), rows=1200), []
    for verdict in ("maintenance", "fault"):
        result = run(data[data.time <= 800], tmp_path, method="two-level", **OPTIONS)
        fleetwatch.label(result, result.incidents.query("priority != 'low'").id, verdict)
        result = fleetwatch.update(result, data[data.time > 800], learn=True)
        variances.append(result.covariances.query("unit == 'u1'").select_dtypes("number").to_numpy().max())
    assert variances[1] < 1.5 < variances[0]


def test_a_later_label_replaces_an_earlier(tmp_path):
    data = moved(("u1", 700, 60, 8), ("u1", 1500, 60, 8))
    result = run(data[data.time <= 1000], tmp_path, **OPTIONS)
    [incident] = set(result.incident_log.query("paged").id)
    for verdict in ("false", "maintenance"):
        done = CliRunner().invoke(commands, ["label", result.path, incident, "--as", verdict])
        assert done.exit_code == 0 and incident in done.output, done.output
    result = fleetwatch.update(result, data[data.time > 1000])
    assert result.incidents.label.dropna().tolist() == ["maintenance"]
    assert ("u1", 1500) in paged_in(result)


def test_a_mistake_changes_nothing(tmp_path):
    result = run(moved(("u1", 700, 60, 8), rows=900), tmp_path, **OPTIONS)
    incident = result.incidents.query("unit == 'u1'").id.iloc[-1]
    with pytest.raises(fleetwatch.InputError, match=f"no incident 'u1'.*{incident}"):
        fleetwatch.label(result, [incident, "u1"], "fault")
    with pytest.raises(fleetwatch.InputError, match="fault, false, maintenance"):
        fleetwatch.label(result, incident, "true")
    assert fleetwatch.open_result(result).incidents.label.isna().all()
