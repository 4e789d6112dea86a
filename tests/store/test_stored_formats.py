"""Results that earlier releases stored still open, whole, and go on as they would have.

Each archive in `stored/` was written by the release that introduced its format, and is never written again.
Beside a result for each kind of method it holds `next.parquet`, a further delivery. In `expected/` are
the tables of each result as it was, and its scores after that delivery. The default method has had a new
detector since format 3, so its scores of further rows are no longer those.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fleetwatch
from support.cases import assert_same, tables

STORED = Path(__file__).parents[1] / "stored"
METHODS = ["fleet", "drift", "two-level", "mixture", "hybrid"]


@pytest.fixture(scope="module", params=sorted(path.name for path in STORED.glob("format-*.tar.xz")))
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(STORED / request.param, folder, filter="data")
    return folder


def assert_only_new_scores_differ(scores, expected, stored):
    stored = pd.read_parquet(stored)
    is_stored = scores.time <= stored.time.max()
    pd.testing.assert_frame_equal(scores[is_stored].reset_index(drop=True), stored, check_dtype=False)
    keys = ["unit", "time", "status"]
    pd.testing.assert_frame_equal(scores[keys], expected[keys], check_dtype=False)
    ours, theirs = (side.t2_residual / side.limit_residual for side in (scores, expected))
    assert (ours / theirs)[~is_stored].median() == pytest.approx(1, abs=0.2)  # since the fit is the same


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_result_opens_and_goes_on(release, method, tmp_path):
    result = fleetwatch.open_result(shutil.copytree(release / method, tmp_path / "result"))
    assert fleetwatch.inspect(result, verify=True)["faults"] == []
    for path in (release / "expected" / method).glob("*.parquet"):
        expected = pd.read_parquet(path)
        if path.stem != "updated":
            pd.testing.assert_frame_equal(
                result.table(path.stem)[expected.columns], expected, check_dtype=False
            )
    about, columns = fleetwatch.inspect(result), list(result.table("scores"))
    assert ("would add" in (about["upgrade"] or "")) == (about["format"] == 1)
    before = result.table("incidents")
    assert fleetwatch.export(result, "incidents", tmp_path / "incidents.csv") == len(before)
    assert set(before.unit) == set(result.table("alarms").unit)
    assert "vessel-1" in Path(fleetwatch.report(result)).read_text()
    assert (
        fleetwatch.score(result, release / "next.parquet", tmp_path / "other").summary["rows"]["scored"] > 0
    )

    updated = fleetwatch.update(result, release / "next.parquet", learn=True)
    expected = pd.read_parquet(release / "expected" / method / "updated.parquet")
    scores = updated.table("scores")[expected.columns]
    if method == "fleet":
        assert_only_new_scores_differ(scores, expected, release / "expected" / method / "scores.parquet")
    else:
        pd.testing.assert_frame_equal(scores, expected, rtol=1e-4, check_dtype=False)
    assert set(before.query("state != 'ended'").id).isdisjoint(
        page["id"] for page in updated.summary["pages"]
    )
    kept = updated.table("incidents").set_index("id").loc[before.id]
    for name in ("start", "raised", "note", "decided"):
        assert kept[name].astype(str).equals(before.set_index("id")[name].astype(str)), name
    assert list(updated.table("scores")) == columns
    assert about["upgrade"] is None or about["upgrade"] in updated.summary["job"]["warnings"]
    assert updated.summary["job"]["rows"]["skipped"]["repeated"] == 20
    new = {entry["id"] for entry in updated.summary["new_incidents"]}
    assert set(updated.table("incidents").id) == set(before.id) | new and not new & set(before.id)


def test_an_incident_of_a_stored_result_can_be_accepted(release, tmp_path):
    result = fleetwatch.open_result(shutil.copytree(release / "fleet", tmp_path / "result"))
    chosen = result.table("incidents").query("state == 'open'").iloc[0]
    accepted = fleetwatch.accept(result, chosen.unit, note="Overhauled")
    assert accepted.table("incidents").set_index("id").state[chosen.id] == "accepted"
    assert not accepted.table("alarms", chosen.unit).open.any()
    assert fleetwatch.inspect(accepted, verify=True)["faults"] == []


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_result_keeps_its_fit_and_pages_for_a_new_fault_only(release, method, tmp_path):
    result = fleetwatch.open_result(shutil.copytree(release / method, tmp_path / "result"))
    fit, rows = tables(result, ["coefficients", "covariances"]), pd.read_parquet(release / "next.parquet")
    faulty = (rows.unit == "vessel-2") & (rows.time > rows.time.max() - pd.Timedelta(hours=12))
    updated = fleetwatch.update(result, rows.assign(bearing_1=rows.bearing_1 + 40 * faulty))
    paged = {page["unit"] for page in updated.summary["pages"]}
    assert paged == {"vessel-2"} if method == "fleet" else "vessel-2" in paged
    if method != "hybrid":  # whose coefficients follow the rows
        assert_same(tables(updated, fit), fit)
