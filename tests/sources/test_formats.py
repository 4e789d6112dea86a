"""Parquet, workbooks, tables in memory and folders."""

import math
import pickle
import subprocess
import sys
from datetime import date, time
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.names import lookalikes
from fleetwatch.sources.opening import columns_of, open_source
from support.fleet_files import (
    LOAD,
    NAMES,
    TEMP,
    TIMES,
    UNITS,
    assert_clean,
    read,
    table,
    text,
    write,
)


def test_parquet_pieces_are_small_row_groups(tmp_path):
    pq.write_table(table(), tmp_path / "f.parquet", row_group_size=70)
    whole = read(tmp_path / "f.parquet")
    assert_clean(whole)
    assert whole.source.direct and [piece.rows for piece in whole.source.pieces] == [70, 70, 40]
    assert len(pickle.dumps(whole.source.pieces[0])) < 2000


def test_reading_parquet_or_text_imports_no_heavy_library(tmp_path):
    pq.write_table(table(), tmp_path / "f.parquet")
    write(tmp_path, text(";", time="%d.%m.%Y %H:%M"))
    code = f"""
import sys
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import open_source
for name in "f.parquet", "fleet.csv":
    for piece in open_source({str(tmp_path)!r} + "/" + name, Reading("unit", time="time"), ["load"]).pieces:
        list(piece.read(50)), list(piece.read_units(50))
assert not {{"pandas", "zarr", "dask", "fsspec", "numba"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_hive_partitions_stay_text(tmp_path):
    pq.write_to_dataset(table(), tmp_path, partition_cols=["unit"])
    write(tmp_path, "", "_SUCCESS")
    for inputs in (tmp_path, f"{tmp_path}/*/*.parquet", f"{tmp_path}/**", sorted(tmp_path.glob("unit*")) * 2):
        assert_clean(read(inputs))


def test_files_are_units_in_natural_order(tmp_path):
    for number in (10, 2):
        pq.write_table(pa.table({"load": [1.0, 2.0]}), tmp_path / f"T{number}_train.parquet")
    write(tmp_path, "a,b\n", "failures.csv")
    whole = read(tmp_path, ["load"], unit=None, time=None)
    assert whole.units == ["T2_train"] * 2 + ["T10_train"] * 2 and whole.times == sorted(set(whole.times))
    assert whole.source.clock.kind == "row" and "failures.csv" in whole.source.warnings[0]
    assert set(read(tmp_path, ["load"], unit=None, time=None, unit_from_path=r"T(\d+)_").units) == {"2", "10"}
    with pytest.raises(InputError, match="finds no unit"):
        read(tmp_path, ["load"], unit=None, time=None, unit_from_path="WT-(x)")


def test_files_of_one_name_are_not_merged_into_one_unit(tmp_path):
    for folder in "ab":
        write(tmp_path, text(), f"{folder}/log.csv")
    with pytest.raises(InputError, match="would both be unit 'log'"):
        read(tmp_path, unit=None)


def test_files_may_differ_in_order_and_type(tmp_path):
    kinds = [
        {
            "unit": pa.array([7], pa.int16()),
            "time": pa.array([1], pa.int32()),
            "load": pa.array([1], pa.uint8()),
        },
        {"load": pa.array([2.5], pa.float32()), "Time": [2.5], "unit": [7.0]},
        {
            "load": [Decimal("3.25")],
            "time": [3],
            "unit": pa.array(["7"], pa.large_string()).dictionary_encode(),
        },
        {"load": ["4.5"], "time": ["4"], "unit": [b"7"]},
        {"load": [True], "time": [5], "unit": ["7"]},
    ]
    for index, columns in enumerate(kinds):
        pq.write_table(pa.table(columns), tmp_path / f"{index}.parquet")
    whole = read(tmp_path, ["load"])
    assert (whole.units, whole.times, whole["load"]) == (["7"] * 5, [1, 2.5, 3, 4, 5], [1, 2.5, 3.25, 4.5, 1])
    pq.write_table(pa.table({"unit": [1], "time": [1]}), tmp_path / "9.parquet")
    with pytest.raises(InputError, match=r"9\.parquet has no column 'load'"):
        read(tmp_path, ["load"])


def test_nulls_infinities_and_sentinels_are_missing():
    load = pa.array([None, math.inf, -999.9, math.nan, 1], pa.float32())
    held = pa.table(
        {"unit": ["a", None, "", "a", "a"], "time": [1, 2, 3, None, 5], "load": load, "none": [None] * 5}
    )
    whole = read(held, ["load", "none"], missing=("-999.9",))
    assert whole.notes == {"missing:load": 4, "missing:none": 5}
    assert whole.valid == [True, False, False, False, True]


def test_the_fingerprint_follows_the_content(tmp_path):
    path = write(tmp_path, text())
    before = read(path).source
    assert read(path).source.files == before.files
    after = read(write(tmp_path, text().replace("007", "0007"))).source
    assert after.files != before.files and after.pieces[0].key != before.pieces[0].key
    assert read(table()).source.files == read(table()).source.files != read(table()[1:]).source.files


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("nothing.csv", "Nothing is at"),
        ("*.zip", "Nothing is at"),
        ("cut.parquet", "Cannot read"),
        ("d", "holds no"),
    ],
)
def test_bad_paths_are_refused(tmp_path, given, message):
    pq.write_table(table(), tmp_path / "f.parquet")
    write(tmp_path, (tmp_path / "f.parquet").read_bytes()[:-30], "cut.parquet")
    write(tmp_path, "", "d/notes.pdf")
    with pytest.raises(InputError, match=message):
        read(tmp_path / given)


def test_tables_in_memory(tmp_path):
    import dask.dataframe as dd
    import polars as pl

    frame = table().to_pandas()
    frame.set_index("time").to_parquet(tmp_path / "f.parquet")
    for held in (
        table(),
        table().to_batches()[0],
        [table()[:99], table()[99:]],
        frame,
        frame.astype({"unit": "category", "load": "Float64"}).set_index(["unit", "time"]),
        pl.from_arrow(table()).with_columns(pl.col("unit").cast(pl.Categorical)),
        pl.from_arrow(table()).lazy(),
        dd.from_pandas(frame, npartitions=3),
        tmp_path / "f.parquet",
    ):
        assert_clean(read(held))
    mixed = frame[:3].assign(load=np.array([1.5, "Bad", None], object))
    assert read(mixed).notes == {"missing:load": 2}
    with pytest.raises(InputError, match="is a dict"):
        read({"load": [1]})


def test_a_piece_of_a_table_pickles_only_its_rows():
    held = pa.table({"load": np.arange(100_000.0)})
    piece = open_source(held, Reading(), ["load"], piece_bytes=8000).pieces[3]
    assert len(pickle.dumps(piece)) < 12_000


def test_columns_of(tmp_path):
    kinds = {"unit": "text", "time": "time", "load": "number", "temp": "number"}
    as_text = table().set_column(1, "time", table()["time"].cast(pa.string()))
    for inputs in (table(), as_text, write(tmp_path, text(unit="T{}".format))):
        assert columns_of(inputs, Reading()) == kinds
    by_tag = write(tmp_path, "tag,value\n" + "a,1\n" * 30_000 + "b,2\n")
    assert list(columns_of(by_tag, Reading(tag="tag", value="value"))) == ["tag", "value", "a", "b"]


def test_lookalike_ids():
    assert not lookalikes(["007", "7"]) and "'T 1' and 't1'" in lookalikes(["t1", "T 1", "T2"])[0]


def test_workbooks(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in (["Plant 4"], [], [*NAMES, "day", "hour"], [None, None, "kW", "°C"]):
        sheet.append([None, *row])
    for unit, moment, load, temp in zip(UNITS, TIMES, LOAD, TEMP, strict=True):
        sheet.append([None, 7 if unit == "7" else unit, moment, load, temp, moment.date(), moment.time()])
    book.save(tmp_path / "f.xlsx")
    whole = read(tmp_path / "f.xlsx")
    assert_clean(whole)
    assert whole.source.uoms == {"load": "kW", "temp": "°C"} and "--sheet" in whole.source.warnings[0]
    assert_clean(read(tmp_path / "f.xlsx", time="day,hour", sheet="data"))
    with pytest.raises(InputError, match=r"no sheet 'Dta'\. Did you mean 'Data'"):
        read(tmp_path / "f.xlsx", sheet="Dta")
    sheet["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="past the limits for a workbook"):
        read(tmp_path / "far.xlsx")


def test_a_typed_date_and_time_of_day():
    held = pa.table({"unit": ["a"], "day": [date(1970, 1, 2)], "hour": [time(0, 0, 1)]})
    assert read(held, [], time="day,hour").times == [86_401_000_000]


def test_a_pandas_index_that_is_stored_as_a_range(tmp_path):
    import pandas as pd

    frame = pd.DataFrame({"load": np.arange(5.0)}, pd.RangeIndex(10, 20, 2, name="time"))
    frame.to_parquet(tmp_path / "f.parquet", row_group_size=3)
    assert read(tmp_path / "f.parquet", ["load"], unit=None, batch_rows=2).times == [10, 12, 14, 16, 18]


def test_a_result_inside_the_input_folder_is_not_input(tmp_path):
    write(tmp_path, text())
    for name in (".fleetwatch", "scores/0.parquet", "model.zarr/zarr.json"):
        write(tmp_path, "", f"result/{name}")
    assert_clean(read(tmp_path))


def test_passes_over_the_data_can_go_to_other_processes(tmp_path):
    labels = []

    def remote(function, items, label):
        labels.append(label)
        function, items = pickle.loads(pickle.dumps((function, items)))
        return pickle.loads(pickle.dumps([function(item) for item in items]))

    for number in range(40):
        day, tag = (13, "load") if number == 1 else (1, "other")
        write(tmp_path, f"time,tag,value\n{day}/02/2024 00:00,{tag},1\n", f"{number}.csv")
    reading = Reading(time="time", tag="tag", value="value", timezone="Europe/Paris")
    assert open_source(tmp_path, reading, ["load"], map=remote).settled == {"day_first": True}
    assert labels == ["Opening files", "Finding tags", "Reading dates", "Reading local times"]
