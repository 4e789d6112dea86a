"""Results that earlier releases stored still open, whole, and go on as they would have.

Each archive in `stored/` was written by the release that introduced its format, and is never written again.
Beside a result for each kind of method it holds `next.parquet`, a further delivery. In `expected/` are
the tables of each result as it was, and its scores after that delivery.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import fleetwatch

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module", params=sorted(path.name for path in STORED.glob("format-*.tar.xz")))
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    shutil.unpack_archive(STORED / request.param, folder, filter="data")
    return folder


@pytest.mark.parametrize("method", ["fleet", "drift", "two-level", "mixture", "hybrid"])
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
    pd.testing.assert_frame_equal(
        updated.table("scores")[expected.columns], expected, rtol=1e-4, check_dtype=False
    )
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
