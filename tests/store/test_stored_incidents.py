"""Incidents that format 2 left open go on under today's detector, and page only for what is new.

`stored/open-incidents-2.tar.xz` was written by the last release of that format. Fourteen pumps at two farms
have two modes, noise of 1 and a baseline of 600 hours. The result holds 900 hours, and `next.parquet` 600
more in which every fault stays as it was:

    pump-00  bearing +25           pump-03  bearing +6, and later winding −5
    pump-01  bearing +6            pump-04  winding +7, acknowledged
    pump-02  seal +1.3             pump-05  seal +8, accepted
    the four pumps of the south farm: winding +6 and seal −6
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fleetwatch
from support.cases import assert_same, hour
from support.paging import pages


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(Path(__file__).parents[1] / "stored/open-incidents-2.tar.xz", folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def rows(release):
    return pd.read_parquet(release / "next.parquet")


@pytest.fixture
def result(release, tmp_path):
    return fleetwatch.open_result(shutil.copytree(release / "result", tmp_path / "result"))


@pytest.fixture(scope="module")
def updated(release, rows):
    return fleetwatch.update(shutil.copytree(release / "result", release / "updated"), rows)


def test_faults_that_stay_are_the_same_incidents_and_page_no_more(release, updated):
    before = pd.read_parquet(release / "incidents.parquet").set_index("id")
    after = updated.table("incidents").set_index("id")
    assert updated.summary["pages"] == []
    columns = ["unit", "start", "raised", "note", "decided", "outputs"]
    pd.testing.assert_frame_equal(after.loc[before.index, columns], before[columns], check_dtype=False)

    large = before.index[before.unit != "pump-02"]  # a small step may be learned
    assert after.state[large].equals(before.state[large])
    standing = after.loc[large].query("state != 'accepted'")
    assert list(standing.priority) == ["high", "medium", "medium", "medium"]
    assert list(standing["size"]) == pytest.approx([25, 6, 6, 7], abs=1)
    assert standing.description.str.contains(" against ").all() and standing.reading.between(50, 90).all()
    assert set(after.drop(before.index).priority) <= {"low"}


def test_a_sites_open_changes_go_on_as_one(updated):
    [change] = updated.table("fleet_changes").itertuples()
    assert (change.site, change.start, change.outputs) == ("south", hour(800), "winding, seal")
    assert change.priority == "medium" and updated.summary["fleet_changes"][0]["open"]


def test_what_is_new_pages(result, rows):
    """A new fault, a second one, one that grows far worse, one after an acceptance, and one of a site."""
    rows, late = rows.copy(), rows.time >= hour(1100)
    for unit, output, size in [(7, "seal", 6), (1, "seal", -7), (4, "winding", 25), (5, "seal", 7)]:
        rows.loc[late & (rows.unit == f"pump-{unit:02}"), output] += size
    rows.loc[(rows.time >= hour(1300)) & (rows.farm == "north"), "bearing"] -= 5
    paged = pages(fleetwatch.update(result, rows)).query("time >= @hour(900)")
    assert sorted(paged.unit.fillna("a site")) == ["a site", "pump-01", "pump-04", "pump-05", "pump-07"]
    assert paged.time.min() >= hour(1100)


def test_a_fault_that_was_mended_ends(result, rows):
    mended = rows.assign(bearing=rows.bearing - 25 * (rows.unit == "pump-00"))
    found = fleetwatch.update(result, mended).table("incidents", "pump-00").iloc[0]
    assert found.state == "ended" and pd.isna(found.reading) and "against" not in found.description


def test_it_is_the_same_in_many_updates_and_small_blocks(result, rows, updated, small_blocks):
    """The first delivery has no row of the south farm."""
    first = (rows.farm == "north") & (rows.time < hour(903))
    for part in (first, ~first & (rows.time < hour(1000)), rows.time >= hour(1000)):
        result = fleetwatch.update(result, rows[part])
        assert result.summary["pages"] == []
    assert_same(result, updated, ["scores", "incidents", "incident_log", "fleet_changes"])


def test_a_decision_may_come_before_the_first_update(result, rows):
    ids = list(result.table("incidents").id)
    fleetwatch.acknowledge(result, "pump-00")
    fleetwatch.accept(result, "pump-01")
    updated = fleetwatch.update(result, rows)
    assert updated.summary["pages"] == []
    states = updated.table("incidents").set_index("id").state[ids]
    assert list(states.iloc[[0, 1, 3, 4, 5]]) == [
        "acknowledged",
        "accepted",
        "open",
        "acknowledged",
        "accepted",
    ]
    assert updated.summary["fleet_changes"][0]["open"]
