"""Zarr stores, with xarray as the oracle for the CF conventions."""

import shutil

import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
import zarr

import fleetwatch
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import open_source
from fleetwatch.sources.zarr.writing import write_long_table
from support.fleet_files import IDS, LOAD, STEPS, TEMP, TIMES, assert_clean, read, table

pytestmark = pytest.mark.filterwarnings(
    "ignore::zarr.errors.ZarrUserWarning", "ignore:The data type", "ignore::xarray.SerializationWarning"
)


def store(path, version, **arrays):
    """Arrays along `time`, each given as its values and attributes. `fill` is Zarr's own fill value."""
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for name, (values, attributes) in arrays.items():
        attributes = dict(attributes)
        options = {"dimension_names": ["time"]} if version == 3 else {}
        attributes |= {"_ARRAY_DIMENSIONS": ["time"]} if version == 2 else {}
        fill = attributes.pop("fill", None)
        group.create_array(name, data=np.asarray(values), fill_value=fill, attributes=attributes, **options)
    return path


def test_a_written_zarr_table_reads_back_in_place(tmp_path):
    rows = 300_000
    held = pa.table(
        {
            "unit": pa.array(np.arange(rows) // 1000).cast(pa.string()),
            "time": pa.array(np.arange(rows), pa.timestamp("ns", "Europe/Paris")),
            "kW/h": pa.array(np.arange(rows) / 4, mask=np.arange(rows) == 5),
            "mode": pa.array(["a", None, "b"] * (rows // 3)).dictionary_encode(),
        }
    )
    write_long_table(str(tmp_path / "s.zarr"), held.to_batches(70_000))
    source = open_source(tmp_path / "s.zarr", Reading("unit", time="time"), ["kW/h"], ["mode"], piece_bytes=1)
    batches = [batch for piece in source.pieces for batch in piece.read(100_000)]
    assert source.direct and len(source.pieces) == 2 and source.clock.arrow_type() == held["time"].type
    assert pa.chunked_array([b.unit.cast(pa.string()) for b in batches]).equals(held["unit"])
    assert pa.chunked_array([b.labels["mode"].cast(pa.string()) for b in batches]).equals(
        held["mode"].cast("string")
    )
    np.testing.assert_array_equal(np.concatenate([b.time for b in batches]), np.arange(rows))
    np.testing.assert_array_equal(
        np.concatenate([b.numbers["kW/h"] for b in batches]), held["kW/h"].to_numpy()
    )


def test_a_zarr_table_is_never_overwritten_or_read_half_written(tmp_path):
    def failing():
        yield from table().to_batches()
        raise OSError

    with pytest.raises(OSError):
        write_long_table(str(tmp_path / "s.zarr"), failing())
    with pytest.raises(InputError, match="not written to the end"):
        read(tmp_path / "s.zarr")
    with pytest.raises(InputError, match="already holds"):
        write_long_table(str(tmp_path / "s.zarr"), [])


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("layout", ["long", "unit by time", "time by unit"])
def test_zarr_as_xarray_writes_it(tmp_path, version, layout):
    if layout == "long":
        data, chunks = xr.Dataset.from_dataframe(table().to_pandas().astype({"unit": object})), (50,)
    else:
        grids = {
            name: (("unit", "time"), v.reshape(-1, STEPS)) for name, v in (("load", LOAD), ("temp", TEMP))
        }
        data, chunks = xr.Dataset(grids, {"unit": IDS, "time": TIMES[:STEPS]}), (2, 25)
        if layout == "time by unit":
            data, chunks = data.transpose("time", "unit"), (7, 3)
    data["temp"].attrs["units"] = "degC"
    data["packed"] = data["load"].where(data["load"] > 0)
    encoding = {name: {"chunks": chunks} for name in ("load", "temp")}
    encoding["packed"] = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1, "chunks": chunks}
    data["filled"], encoding["filled"] = data["packed"], {"_FillValue": -9999.0, "chunks": chunks}
    data.to_zarr(tmp_path / "s.zarr", zarr_format=version, encoding=encoding)
    whole = read(tmp_path / "s.zarr", ["load", "temp", "packed", "filled"])
    assert_clean(whole)
    for name in ("packed", "filled"):
        np.testing.assert_allclose(
            whole[name], np.where(np.array(whole["load"]) > 0, whole["load"], np.nan), atol=0.051
        )
    assert whole.source.direct and whole.source.uoms["temp"] == "degC"
    if layout != "long":
        with pytest.raises(InputError, match="Give --unit"):
            read(tmp_path / "s.zarr", unit=None)


CODES = np.array([0, 1, -1, 100, -128, 7])
PACKINGS = {
    "zero": (CODES.astype("u2"), {"fill": 0, "scale_factor": 0.01}),
    "plain_zero": (CODES.astype("f4"), {"fill": 0}),
    "offset": (CODES.astype(">i2"), {"fill": -1, "add_offset": 273.15}),
    "listed": (CODES.astype("i2"), {"scale_factor": [0.5], "add_offset": [3]}),
    "several": (CODES.astype("i4"), {"missing_value": [-1, 100]}),
    "both": (CODES.astype("i4"), {"missing_value": 7, "fill": 1}),
    "narrow": (np.array([1e20, 1, 2, 3, 4, 5], "f4"), {"missing_value": float(np.float32(1e20))}),
    "half": (CODES.astype("f2") / 4, {}),
    "unsigned": (
        CODES.astype("i1"),
        {"_Unsigned": "true", "fill": -1, "_FillValue": -1, "scale_factor": 2.0},
    ),
    "signed": (CODES.astype("u1"), {"_Unsigned": "false"}),
    "ranged": (CODES.astype("i2"), {"valid_range": [0, 10]}),
    "flag": (CODES > 0, {}),
}


@pytest.mark.parametrize("version", [2, 3])
def test_fill_values_and_packing(tmp_path, version):
    path = store(tmp_path / "s.zarr", version, time=(np.arange(6), {"fill": 0}), **PACKINGS)
    whole, expected = read(path, list(PACKINGS), unit=None), xr.open_zarr(path, consolidated=False)
    for name in PACKINGS:
        np.testing.assert_allclose(whole[name], expected[name].astype(float), rtol=1e-6, err_msg=name)
    assert whole.times == list(range(6)) and all(whole.valid)
    assert ["'plain_zero'" in warning for warning in whole.source.warnings] == [True] * (version == 2)


@pytest.mark.parametrize(
    ("counts", "units", "more"),
    [
        ([0, 5], "hr since 2024-01-01", {}),
        ([0, 5], "Hours since 2024-1-1 6:30", {"calendar": "Gregorian"}),
        ([0, 5], "d since 2024-01-01T00:00:00Z", {}),
        ([0, 5], "mins since 2024-01-01 00:00:00 UTC", {}),
        ([-5, 5], "seconds since 1992-10-8 15:15:42.5 -06:00", {}),
        ([0, 5], "msec since 2024-01-01 00:00:00+0530", {}),
        ([0, 5], "microseconds since 2024-01-01 00:00:00.000000001", {}),
        ([0.25, 45_000.5], "days since 1900-01-01", {}),
        ([17_733_000, 17_733_006], "hours since 1-1-1 00:00:0.0", {}),
        ([200_000, 200_001], "days since 1500-03-01", {"calendar": "standard"}),
        ([739_000, 739_001], "days since 0001-01-01", {"calendar": "proleptic_gregorian"}),
        ([0, 5], "hours since 2024-01-01", {"scale_factor": 0.5}),
    ],
)
def test_times(tmp_path, counts, units, more):
    path = store(tmp_path / "s.zarr", 3, time=(counts, {"units": units, **more}))
    whole, expected = read(path, [], unit=None), xr.open_zarr(path, consolidated=False)["time"].values
    np.testing.assert_array_equal(np.array(whole.times, f"M8[{whole.source.clock.unit}]"), expected)


def test_times_that_are_no_real_dates(tmp_path):
    for attributes in (
        {"units": "days since 2024-02-30", "calendar": "360_day"},
        {"units": "months since 2024"},
    ):
        whole = read(store(tmp_path / "s.zarr", 3, time=([3, 4], attributes)), [], unit=None)
        assert (whole.source.clock.kind, whole.times) == ("integer", [3, 4])
    for counts, units in (([1], "days since launch"), ([-(10**17)], "days since 2024-01-01")):
        with pytest.raises(InputError, match="not dates in range"):
            read(store(tmp_path / "s.zarr", 3, time=(counts, {"units": units})), [], unit=None)


@pytest.mark.parametrize(
    ("shape", "chunks", "message"),
    [(10**14, 1000, "rows a byte"), (10**7, 1, "chunks in"), (10, 10**10, "has chunks of")],
)
def test_impossible_sizes_are_refused(tmp_path, shape, chunks, message):
    zarr.open_group(tmp_path / "s.zarr").create_array("load", shape=(shape,), chunks=(chunks,), dtype="f8")
    with pytest.raises(InputError, match=message):
        open_source(tmp_path / "s.zarr", Reading(), ["load"])


def test_arrays_chunked_across_each_other_are_still_read_in_tiles(tmp_path):
    grids = {name: (("unit", "time"), v.reshape(-1, STEPS)) for name, v in (("load", LOAD), ("temp", TEMP))}
    encoding = {"load": {"chunks": (1, STEPS)}, "temp": {"chunks": (3, 20)}}
    xr.Dataset(grids, {"unit": IDS, "time": TIMES[:STEPS]}).to_zarr(tmp_path / "s.zarr", encoding=encoding)
    whole = read(tmp_path / "s.zarr", piece_bytes=8)
    assert_clean(whole)
    assert len(whole.source.pieces) == len(IDS)


@pytest.mark.parametrize("shards", [None, (4,)])
@pytest.mark.parametrize("change", ["overwritten", "removed", "damaged"])
def test_a_store_that_changes_stops_the_reader(tmp_path, change, shards):
    path = tmp_path / "s.zarr"
    array = zarr.open_group(path).create_array("load", data=np.arange(8.0), chunks=(2,), shards=shards)
    (piece,) = open_source(path, Reading(), ["load"]).pieces
    assert next(piece.read(8)).numbers["load"].tolist() == list(range(8))
    if change == "overwritten":
        array[5] = 0.5
    elif change == "removed":
        shutil.rmtree(path / "load" / "c")
    else:
        (path / "load" / "c" / "1").write_bytes(b"?")
    with pytest.raises(InputError, match="changed while it was being read"):
        list(piece.read(8))


@pytest.mark.parametrize("version", [2, 3])
def test_stale_consolidated_metadata_hides_no_rows(tmp_path, version):
    path = store(tmp_path / "s.zarr", version, load=(np.arange(1.0, 5), {}))
    zarr.consolidate_metadata(path)
    zarr.open_array(path / "load", mode="r+").append(np.arange(5.0, 8))
    assert read(path, ["load"], unit=None, time=None)["load"] == list(range(1, 8))


def test_an_array_that_was_added_on_s3_is_seen(bucket, tmp_path):
    import fsspec

    arrays = {}
    for name in ("load", "temp"):
        arrays[name] = np.arange(1.0, 5), {}
        fsspec.filesystem("s3").put(f"{store(tmp_path, 3, **arrays)}/", f"{bucket}/s.zarr/", recursive=True)
        assert read(f"{bucket}/s.zarr", [name], unit=None, time=None)[name] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        ("hours", "minutes", False),
        ("hours", "h", True),
        ("months since 2020-01-01", "months since 2021-01-01", False),
        ("months since 2020-01-01", "month since 2020-1-1 00:00:00", True),
        ("days since 2020-01-01/noleap", "days since 2020-01-01/360_day", False),
    ],
)
def test_times_that_stay_numbers_must_be_counted_alike(tmp_path, first, second, alike):
    def written(name, count, start):
        attributes = dict(zip(("units", "calendar"), count.split("/"), strict=False))
        load = np.random.default_rng(start).normal(size=50)
        arrays = {"time": (np.arange(start, start + 50), attributes), "load": (load, {})}
        return store(tmp_path / name / "pump.zarr", 3, unit=(np.ones(50, int), {}), **arrays)

    stores = written("a", first, 0), written("b", second, 50)
    result = fleetwatch.run(stores[0], unit="unit", time="time", outputs="load", no_report=True)
    if alike:
        assert read(stores, ["load"]).times == list(range(100))
        assert not any(
            "converted" in w for w in fleetwatch.update(result, stores[1]).summary["job"]["warnings"]
        )
        return
    with pytest.raises(InputError, match="Times are not converted"):
        read(stores, ["load"])
    with pytest.raises(InputError, match="Times are not converted"):
        fleetwatch.update(result, stores[1])
