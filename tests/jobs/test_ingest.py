"""Regrouping once, into a store that runs read in place."""

import fsspec
import pandas as pd
import pytest

import fleetwatch
from fleetwatch import FleetwatchWarning, InputError
from fleetwatch.engine.budget import plan_budget
from support.cases import assert_same, write_days

COLUMNS = {"unit": "unit", "time": "time"}


@pytest.mark.parametrize("name", ["store.parquet", "store", "store.zarr"])
@pytest.mark.parametrize("place", ["tmp_path", "bucket"])
def test_a_store_is_read_in_place_and_gives_the_same_result(
    fleet, whole, tmp_path, small_blocks, monkeypatch, request, place, name
):
    store = f"{request.getfixturevalue(place)}/deep/{name}"
    data = write_days(fleet.rows, tmp_path / "days")
    done = fleetwatch.ingest(data, store, **COLUMNS)
    assert done["rows"] == 4800 and not done["skipped"]
    fs, path = fsspec.url_to_fs(store, use_listings_cache=False)
    assert fs.ls(path.rpartition("/")[0], detail=False) == [path]
    monkeypatch.setattr("fleetwatch.engine.workers.plan_budget", plan_budget)
    result = fleet.run(store, tmp_path / "result")
    assert "regroup" not in result.summary["job"]["seconds"]
    assert_same(result, whole)
    with pytest.raises(InputError, match="already exists"):
        fleetwatch.ingest(data, store, **COLUMNS)


def test_an_interrupted_copy_to_s3_is_finished_by_the_same_command_only(
    fleet, bucket, small_blocks, monkeypatch
):
    fs, store = fsspec.filesystem("s3", use_listings_cache=False), f"{bucket}/store"
    copy = fs.cp_file

    def copy_some(source, target):
        if target.endswith("1.parquet"):
            raise KeyboardInterrupt
        copy(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fs, "cp_file", copy_some)
        fleetwatch.ingest(fleet.rows, store, **COLUMNS)
    assert fs.ls(store)
    with pytest.raises(InputError, match="already exists"):
        fleetwatch.ingest(fleet.rows[:100], store, **COLUMNS)
    fleetwatch.ingest(fleet.rows, store, **COLUMNS)
    assert sum(len(pd.read_parquet(fs.open(path))) for path in fs.ls(store)) == 4800
    assert not fs.exists(f"{store}.partial")


def test_chosen_columns_repeats_and_conflicts(fleet, tmp_path):
    rows = pd.concat([fleet.rows[::-1], fleet.rows[:3], fleet.rows[10:12].assign(oil_temp=0.0)])
    with pytest.warns(FleetwatchWarning, match="2 conflicting row"):
        done = fleetwatch.ingest(rows, tmp_path / "a.parquet", columns="oil_temp,mode", **COLUMNS)
    assert done["skipped"] == {"repeated": 3, "conflicting": 2}
    found = pd.read_parquet(tmp_path / "a.parquet").astype({"unit": str, "mode": str})
    pd.testing.assert_frame_equal(found, fleet.rows[["unit", "time", "oil_temp", "mode"]], check_dtype=False)


def test_rows_without_times_are_numbered(tmp_path):
    rows = pd.DataFrame({"unit": ["b", "a", "b", "a", "b"], "y": [1.0, 2.0, 3.0, 4.0, 5.0]})
    fleetwatch.ingest(rows, tmp_path / "a.parquet", unit="unit")
    found = pd.read_parquet(tmp_path / "a.parquet")
    assert found.time.tolist() == [1, 2, 1, 2, 3] and found.y.tolist() == [2, 4, 1, 3, 5]


def test_bad_input_leaves_nothing(fleet, tmp_path):
    with pytest.raises(InputError, match="nothing"):
        fleetwatch.ingest(fleet.rows, tmp_path / "store", unit="nothing")
    assert not list(tmp_path.iterdir())


def test_rows_without_a_partner_are_written_and_not_counted_as_skipped(tmp_path):
    rows = pd.DataFrame({"unit": "a", "time": range(10), "y": 1.0})
    weather = pd.DataFrame({"time": range(4, 10), "wind": 2.0})
    with pytest.warns(FleetwatchWarning, match="4 row.* no match"):
        done = fleetwatch.ingest(rows, tmp_path / "a.parquet", join=weather, **COLUMNS)
    assert (done["rows"], done["skipped"]) == (10, {})


def test_tags_that_complete_a_row_are_not_counted_as_skipped(tmp_path):
    rows = pd.DataFrame({"unit": "a", "time": [1, 1, 2, 2], "tag": ["x", "y"] * 2, "value": 1.0})
    done = fleetwatch.ingest(rows, tmp_path / "a.parquet", tag="tag", value="value", **COLUMNS)
    assert (done["rows"], done["skipped"]) == (2, {})
