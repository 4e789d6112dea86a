"""A wind farm's daily files of float32, with many signals and shared weather."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from benchmarks import wind_data
from fleetwatch.jobs.scoring import run as run_job
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.stages.score import scorer
from support.cases import assert_same, tables

OPTIONS = {
    "unit": "unit",
    "time": "time",
    "outputs": "temp_0*",
    "where": "power > 20",
    "baseline": "7d",
    "inputs": "power,ambient,smooth(power, 2h)",
    "no_report": True,
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm") / "data"
    wind_data.write(folder, 14, 28)
    return folder


@pytest.fixture(scope="module")
def in_order(archive):
    rows = pd.read_parquet(archive).sort_values(["unit", "time"], ignore_index=True)
    return rows.astype(dict.fromkeys(rows.select_dtypes("float32"), float))


@pytest.fixture(scope="module")
def expected(in_order):
    return tables(fleetwatch.run(in_order, **OPTIONS))


def test_daily_files_in_small_batches_give_what_one_sorted_table_does(archive, expected, small_blocks):
    assert_same(fleetwatch.run(archive, **OPTIONS), expected)


def test_a_file_that_float32_cannot_hold_is_not_rounded(archive, tmp_path, small_blocks):
    days = [pd.read_parquet(path).astype({"temp_00": float}) for path in sorted(archive.iterdir())[:10]]
    days[8]["temp_00"] += 1e-9
    (tmp_path / "data").mkdir()
    for number, day in enumerate(days):
        day.to_parquet(tmp_path / f"data/{number}.parquet")
    fleetwatch.ingest(tmp_path / "data", tmp_path / "sorted", unit="unit", time="time")
    written = pd.read_parquet(tmp_path / "sorted").astype({"unit": str}).sort_values(["time", "unit"])
    assert np.array_equal(written["temp_00"], pd.concat(days)["temp_00"])


def test_fits_prepare_few_rows_after_the_baseline(in_order, monkeypatch, small_blocks):
    skipped, skip = [], Preparer.skip
    monkeypatch.setattr(
        Preparer, "skip", lambda self, rows, unit: skipped.append(len(rows)) or skip(self, rows, unit)
    )
    fleetwatch.run(in_order, no_neighbours=True, **OPTIONS)
    assert 0.5 < sum(skipped) / len(in_order) < 0.75


def test_disorder_after_the_baseline_is_still_found(in_order, expected, small_blocks):
    swapped = np.arange(len(in_order))
    swapped[2100:3500] = np.roll(swapped[2100:3500], 700)  # whole batches, each in order
    assert_same(fleetwatch.run(in_order.iloc[swapped].reset_index(drop=True), **OPTIONS), expected)


def test_a_large_calibration_sample_is_not_kept(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(run_job, "_SMALL_BYTES", 0)
    first = tables(fleetwatch.run(archive, tmp_path, **OPTIONS))
    assert not list(tmp_path.glob("state/held*"))
    again = fleetwatch.run(archive, tmp_path, **OPTIONS)
    blocks = again.summary["job"]["blocks"]
    assert not blocks["summaries_reused"] and blocks["scores_reused"] == blocks["total"]
    assert_same(again, first)


def test_a_scored_block_is_freed_without_the_garbage_collector(archive, monkeypatch):
    """The command line runs the collector seldom, so a cycle would keep every block's traces."""
    made, start = [], scorer.Scorer.__init__
    monkeypatch.setattr(
        scorer.Scorer, "__init__", lambda self, *given: made.append(weakref.ref(self)) or start(self, *given)
    )
    gc.disable()
    try:
        fleetwatch.run(archive, **OPTIONS)
        assert made and not any(each() for each in made)
    finally:
        gc.enable()


def test_an_input_far_from_zero_is_compared_with_the_neighbours_as_closely(in_order):
    broken = (in_order.unit == "WT0008") & (in_order.time > "2023-01-22")

    def units(offset):
        rows = in_order.assign(ambient=in_order.ambient + 10 * broken + offset)
        return fleetwatch.run(rows, **OPTIONS).units.set_index("unit")[["state", "fault"]]

    near = units(0)
    assert "ambient" in near.fault["WT0008"]
    assert units(1e9).equals(near)
