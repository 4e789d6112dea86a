"""Tables whose log says which files count: Delta Lake is read through it, Iceberg and Hudi are refused."""

import base64
import json
import math
import shutil
import struct
import sys
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import fleetwatch
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from support.fleet_files import STEPS, assert_clean, read, table, text, write
from support.fleets import linear_fleet, run


def overwritten(path, **options):
    """The clean fleet, in a table that still has the files of an older version."""
    stale = table().set_column(0, "unit", pa.array(["retired"] * len(table())))
    write_deltalake(path, stale, **options)
    write_deltalake(path, table(), mode="overwrite", **options)
    return path


@pytest.mark.parametrize("partitions", [None, ["unit"]])
def test_removed_files_are_not_read_however_the_table_is_named(tmp_path, partitions):
    path = overwritten(tmp_path / "lake" / "table", partition_by=partitions)
    if partitions:
        DeltaTable(path).create_checkpoint()
    path = path.rename(path.with_name("table [1]"))
    for inputs in (path, path.parent, f"{path}/**/*.parquet", sorted(path.rglob("*.parquet"))):
        assert_clean(read(inputs))
    assert "not part of their Delta table" in read(f"{path}/**/*.parquet").source.warnings[0]


def test_deleted_rows_and_added_columns(tmp_path):
    write_deltalake(tmp_path, table()[:STEPS].drop_columns("temp"))
    write_deltalake(tmp_path, table()[STEPS:], mode="append", schema_mode="merge")
    DeltaTable(tmp_path).delete("unit = '7'")
    whole = read(tmp_path)
    assert whole.units == ["007"] * STEPS + ["Süd"] * STEPS
    assert list(map(math.isnan, whole["temp"])) == [True] * STEPS + [False] * STEPS
    DeltaTable(tmp_path).delete()
    with pytest.raises(InputError, match="no file that is part of its Delta table"):
        read(tmp_path)


def inline_deletions(rows):
    """A deletion vector as the protocol has it: one Roaring bitmap of an array container, in Z85."""
    bitmap = struct.pack(f"<IIHHI{len(rows)}H", 12346, 1, 0, len(rows) - 1, 16, *rows)
    data = struct.pack("<IQI", 1681511377, 1, 0) + bitmap
    letters = "abcdefghijklmnopqrstuvwxyz"
    b85, z85 = (
        "0123456789" + letters.upper() + letters + "!#$%&()*+-;<=>?@^_`{|}~",
        "0123456789" + letters + letters.upper() + ".-:+=^!/*?&<>()[]{}@%$#",
    )
    inline = base64.b85encode(data, pad=True).decode().translate(str.maketrans(b85, z85))
    return {"storageType": "i", "pathOrInlineDv": inline, "sizeInBytes": len(data), "cardinality": len(rows)}


def add_file(root, path, rows, deleted=(), partitions=None, **writing):
    """Write a file as Spark does, without Arrow's own schema, and return the log's action for it."""
    pq.write_table(rows, file := write(root, "", path), store_schema=False, row_group_size=7, **writing)
    action = {
        "path": quote(path),
        "partitionValues": partitions or {},
        "size": file.stat().st_size,
        "modificationTime": 0,
        "dataChange": True,
        "stats": json.dumps({"numRecords": len(rows)}),
    }
    return {"add": action | ({"deletionVector": inline_deletions(deleted)} if deleted else {})}


def commit(root, version, *actions):
    write(root, "\n".join(map(json.dumps, actions)), f"_delta_log/{version:020}.json")


def create(root, columns, *actions, partitioned=(), mapping="none"):
    """With a `mapping`, the columns have the ids 1, 2, ... and are stored as col-1, col-2, ..."""
    fields = [
        {"name": name, "type": kind, "nullable": True, "metadata": {}} for name, kind in columns.items()
    ]
    features, configuration = ["deletionVectors"], {}
    if mapping != "none":
        features.append("columnMapping")
        configuration = {"delta.columnMapping.mode": mapping, "delta.columnMapping.maxColumnId": "9"}
        for n, field in enumerate(fields, 1):
            field["metadata"] = {"delta.columnMapping.id": n, "delta.columnMapping.physicalName": f"col-{n}"}
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    about = {
        "id": "fleet",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": list(partitioned),
        "configuration": configuration,
    }
    protocol = versions | {"readerFeatures": features, "writerFeatures": features}
    commit(root, 0, {"protocol": protocol}, {"metaData": about}, *actions)
    return root


def assert_as_the_library_scans(root, rows, inputs=None):
    whole = read(inputs or root, ["load"], batch_rows=3)
    scanned = pa.RecordBatchReader.from_stream(DeltaTable(root).scan()).read_all()
    theirs = zip(*(scanned[name].to_pylist() for name in COLUMNS), strict=True)
    assert sorted(zip(whole.times, whole["load"], whole.units, strict=True)) == sorted(theirs)
    assert len(whole.times) == rows


COLUMNS = {"time": "long", "load": "double", "unit": "string"}
ROWS = pa.table({"time": range(20), "load": [time / 2 for time in range(20)]})


@pytest.mark.parametrize("mapping", ["none", "name"])
def test_each_file_loses_its_own_deleted_rows(tmp_path, mapping):
    """The files are namesakes in their folders, and one has its rows deleted by a later commit."""
    rows, key = (ROWS, "unit") if mapping == "none" else (ROWS.rename_columns(["col-1", "col-2"]), "col-3")
    deleted = {"a": [0, 8, 9, 15], "b c%20": [19], "d": [], "e": []}
    files = [add_file(tmp_path, f"{u}/part.parquet", rows, deleted[u], {key: u}) for u in deleted]
    create(tmp_path, COLUMNS, *files, partitioned=["unit"], mapping=mapping)
    assert_as_the_library_scans(tmp_path, 75)
    removal = {"remove": {"path": "e/part.parquet", "dataChange": True}}
    commit(tmp_path, 1, removal, {"add": files[3]["add"] | {"deletionVector": inline_deletions([3, 4])}})
    assert_as_the_library_scans(tmp_path, 73)


def test_deleted_rows_are_found_through_a_link(tmp_path):
    root = tmp_path / "a table"
    file = add_file(root, "part.parquet", ROWS, [1], {"unit": "a"})
    (tmp_path / "link").symlink_to(create(root, COLUMNS, file, partitioned=["unit"]))
    assert_as_the_library_scans(root, 19, tmp_path / "link")


def test_columns_that_go_by_id_may_have_any_name(tmp_path):
    def stored(unit, *names):
        ids = [{"PARQUET:field_id": str(number)} for number in (1, 2)]
        schema = pa.schema(map(pa.field, names, ROWS.schema.types, [True] * 2, ids))
        return add_file(
            tmp_path, f"{unit}.parquet", pa.table(ROWS.columns, schema=schema), (), {"col-3": unit}
        )

    files = stored("a", "col-1", "col-2"), stored("b", "col-2", "kW")
    assert_as_the_library_scans(create(tmp_path, COLUMNS, *files, partitioned=["unit"], mapping="id"), 40)


def test_files_without_endings_count_only_if_the_log_has_them(tmp_path):
    add_file(tmp_path, "unit=a/2024_old", ROWS)
    file = add_file(tmp_path, "unit=a/2024_new", ROWS.rename_columns(["time", "LOAD"]), (), {"unit": "a"})
    create(tmp_path, COLUMNS, file, partitioned=["unit"])
    for inputs in (tmp_path, tmp_path / "unit=a", f"{tmp_path}/*/2024*"):
        assert read(inputs, ["load"])["load"] == ROWS["load"].to_pylist()


def test_int96_times_are_instants(tmp_path):
    file = add_file(tmp_path, "part.parquet", table(), use_deprecated_int96_timestamps=True)
    create(tmp_path, {"unit": "string", "time": "timestamp", "load": "double", "temp": "double"}, file)
    assert_clean(read(tmp_path, timezone="America/Chicago"))
    assert read(tmp_path).source.clock.zone == "UTC"
    assert_clean(read(tmp_path, clock=Clock("timestamp")))  # of a result that took them as they are stored


def test_an_added_column_has_its_type_in_the_older_files_too(tmp_path):
    write_deltalake(tmp_path, table()[:STEPS])
    later = table()[STEPS:]
    later = later.append_column("tags", [[["new"]] * len(later)]).append_column("mode", [["on"] * len(later)])
    write_deltalake(tmp_path, later, mode="append", schema_mode="merge")
    assert read(tmp_path, labels=["mode"])["mode"] == [None] * STEPS + ["on"] * len(later)
    assert fleetwatch.inspect(tmp_path)["rows"] == len(table())


def test_a_folder_that_the_library_would_mistake_for_another_is_refused(tmp_path):
    write_deltalake(tmp_path / "plant A", table())
    with pytest.raises(InputError, match="Rename the folder"):
        read(shutil.copytree(tmp_path / "plant A", tmp_path / "plant%20A"))


@pytest.mark.filterwarnings("error:.*count as new")
def test_without_times_rewritten_rows_are_not_scored_again_in_silence(tmp_path):
    rows, path = linear_fleet([120] * 3), tmp_path / "table"

    def append(first):
        write_deltalake(path, pa.table(rows[rows.time.between(first, first + 39)]), mode="append")

    append(1)
    result = run(path, tmp_path, like=rows, time=None)
    DeltaTable(path).delete("unit = 'u0' and time = 3")
    with pytest.warns(fleetwatch.FleetwatchWarning, match="replace ones that were delivered.*count as new"):
        fleetwatch.update(result, path)
    append(41)
    assert fleetwatch.update(result, path).summary["job"]["rows"]["scored"] == 120
    DeltaTable(path).optimize.compact()
    append(81)
    with pytest.raises(InputError, match="was compacted"):
        fleetwatch.update(result, path)


def test_a_delta_table_that_cannot_be_read_is_not_taken_for_parquet(tmp_path, monkeypatch):
    write_deltalake(tmp_path, table())
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"Install fleetwatch\[delta\]"):
        patch.setitem(sys.modules, "deltalake", None)
        read(tmp_path)
    next(tmp_path.glob("*.parquet")).rename(tmp_path / "other.parquet")
    with pytest.raises(InputError, match="which is not there"):
        read(tmp_path)
    write(tmp_path, "{", f"_delta_log/{0:020}.json")
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Iceberg", "metadata/v2.metadata.json"),
        ("Iceberg", "metadata/00001-5f2a.gz.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
    ],
)
def test_other_tables_are_refused_by_name(tmp_path, kind, log):
    root = tmp_path / "table"
    write(root, "{}", log)
    pq.write_table(table(), file := write(root, "", "data/part.parquet"))
    for inputs in (root, tmp_path, file.parent, file, f"{root}/*/*.parquet"):
        with pytest.raises(InputError, match=f"table is an Apache {kind} table"):
            read(inputs)


def test_a_folder_named_metadata_is_no_table(tmp_path):
    write(tmp_path, text())
    write(tmp_path, "{}", "metadata/fleet.metadata.json")
    assert_clean(read(tmp_path))


def test_a_delta_table_on_s3(bucket, tmp_path):
    import fsspec

    fsspec.filesystem("s3").put(f"{overwritten(tmp_path)}/", f"{bucket}/table/", recursive=True)
    for inputs in (f"{bucket}/table", f"{bucket}/table/*.parquet"):
        assert_clean(read(inputs))
