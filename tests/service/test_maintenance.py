"""Work on one component, decisions about one incident, and planned work."""

import pandas as pd
import pytest

import fleetwatch
from fleetwatch import FleetwatchWarning, InputError
from support.plant import OPTIONS, day, days, during, paged, pumps, replacement

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")


def like_a_peer(rows, unit, peer, first):
    """From that day on, the unit's motor reads as its peer's does."""
    own, theirs = during(rows, unit, first), during(rows, peer, first)
    for name in ("motor_winding", "motor_bearing"):
        slope = (
            rows.loc[theirs, name].sub(0.8 * rows.ambient).cov(rows.load[theirs]) / rows.load[theirs].var()
        )
        moved = slope * (rows.load[own].to_numpy() - rows.load[theirs].to_numpy())
        rows.loc[own, name] = rows.loc[theirs, name].to_numpy() + moved


@pytest.mark.parametrize("seed", range(3))
def test_a_new_part_like_its_peers_is_learned_and_another_components_fault_goes_on(seed):
    rows = pumps(400, seed=seed)
    rows.loc[during(rows, "p1", 140), "gear_oil"] += 5
    like_a_peer(rows, "p1", "p2", 160)
    result = fleetwatch.run(rows, resets=replacement("p1", 160, "Motor"), **OPTIONS)
    assert paged(result) == [("p1", "gearbox")]
    assert result.incidents.query("component == 'gearbox' and priority != 'low'").state.tolist() == ["open"]


def test_a_reset_without_a_component_is_of_the_whole_unit():
    rows = pumps(200)
    rows.loc[during(rows, "p1", 140), "gear_oil"] += 5
    result = fleetwatch.run(rows, resets=replacement("p1", 160, None), **OPTIONS)
    assert result.summary["incidents"]["paging"] == 0


def test_a_new_part_learns_its_own_slopes():
    rows = pumps(500)
    own = during(rows, "p1", 160)
    rows.loc[own, "motor_winding"] += 3 * (rows.load[own] - 0.65)
    result = fleetwatch.run(rows, resets=replacement("p1", 160, "motor"), details=True, **OPTIONS)
    late = result.table("details").query("unit == 'p1' and output == 'motor_winding'").merge(rows[own])
    late = late[late.time > day(450)]
    assert abs(late.residual.cov(late.load) / late.load.var()) < 0.5
    assert paged(result) == []


def test_a_new_part_unlike_its_peers_pages_until_it_is_accepted(tmp_path):
    rows, resets = pumps(400), replacement("p1", 160, "motor")
    rows.loc[during(rows, "p1", 160), "motor_winding"] += 12
    result = fleetwatch.run(days(rows, 0, 300), tmp_path, resets=resets, **OPTIONS)
    [incident] = result.incidents.query("state == 'open' and priority != 'low'").itertuples()
    assert (incident.unit, incident.component) == ("p1", "motor")
    assert incident.size == pytest.approx(12, abs=1)

    fleetwatch.accept(tmp_path, incident.id)
    summary = fleetwatch.update(tmp_path, days(rows, 300, 400)).summary
    assert (summary["pages"], summary["incidents"]["paging"]) == ([], 0)


def test_updates_follow_a_replacement_as_one_run_does(tmp_path):
    rows, resets = pumps(330), replacement("p1", 160, "motor")
    like_a_peer(rows, "p1", "p2", 160)
    fleetwatch.run(days(rows, 0, 150), tmp_path, **OPTIONS)
    fleetwatch.update(tmp_path, days(rows, 150, 155), resets=resets)
    for first, last in ((155, 163), (163, 290), (290, 330)):
        result = fleetwatch.update(tmp_path, days(rows, first, last))
    found, whole = (
        each.scores.sort_values(["unit", "time"], ignore_index=True)
        for each in (result, fleetwatch.run(rows, resets=resets, **OPTIONS))
    )
    pd.testing.assert_frame_equal(found, whole, rtol=1e-3, atol=1e-4)


def test_a_component_without_signals_is_named_and_hides_nothing():
    rows = pumps(200)
    rows.loc[during(rows, "p1", 140), "gear_oil"] += 5
    with pytest.warns(FleetwatchWarning, match="relearn nothing: 'gearbx'. Did you mean 'gearbox'"):
        result = fleetwatch.run(rows, resets=replacement("p1", 160, "gearbx"), **OPTIONS)
    assert result.summary["incidents"]["paging"] == 1


def test_a_decision_by_id_leaves_the_units_other_incident_alone(tmp_path):
    rows = pumps(220)
    rows.loc[during(rows, "p1", 140), "gear_oil"] += 5
    rows.loc[during(rows, "p1", 150), "motor_winding"] += 5

    def states(result):
        return dict(result.incidents.query("priority != 'low'")[["component", "state"]].values)

    ids = fleetwatch.run(days(rows, 0, 170), tmp_path, **OPTIONS).incidents.set_index("component").id
    assert states(fleetwatch.acknowledge(tmp_path, ids.gearbox)) == {
        "gearbox": "acknowledged",
        "motor": "open",
    }
    fleetwatch.accept(tmp_path, ids.motor)
    result = fleetwatch.update(tmp_path, days(rows, 170, 220))
    assert states(result) == {"gearbox": "acknowledged", "motor": "accepted"}
    assert result.summary["pages"] == []
    with pytest.raises(InputError, match="no open incident 'p1@"):
        fleetwatch.accept(tmp_path, ids.motor)


@pytest.mark.parametrize("method", ["fleet", "two-level"])
def test_muted_rows_are_scored_and_page_nobody(method):
    rows = pumps(200)
    rows.loc[during(rows, "p1", 140, 145), "gear_oil"] += 9
    mute = pd.DataFrame({"unit": ["p1"], "start": [day(140)], "end": [day(148)]})
    result = fleetwatch.run(rows, mute=mute, method=method, **OPTIONS)
    assert "p1" not in set(result.incidents.query("priority != 'low'").unit)
    assert result.scores[during(result.scores, "p1", 140, 145)].t2_residual.min() > 100
