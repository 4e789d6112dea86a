"""One table of a result as a single file."""

import os
import posixpath
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.errors import InputError
from fleetwatch.jobs.results.result import unit_names
from fleetwatch.store.folder import Folder
from fleetwatch.store.provenance import files_of, refuse_replacing
from fleetwatch.store.stored import Stored


def export(
    result: str | os.PathLike[str],
    table: str,
    output: str | os.PathLike[str],
    *,
    unit: str | Iterable[str] | None = None,
) -> int:
    """Write `table`, or its rows for `unit`, to a .parquet or .csv file. Returns the count of rows.

    Examples
    --------
    >>> fleetwatch.export("result", "scores", "scores.csv", unit="vessel-2")
    500
    """
    stored, units, target = Stored.open(result), unit_names(unit), Folder.at(output)
    stored.schema(table)  # refuses a table that is not there
    kind = posixpath.splitext(target.url)[1].lower()
    if kind not in (".parquet", ".csv"):
        raise InputError(f"Cannot tell the format of {output}. End the name in .parquet or .csv.")
    if units is not None:
        for name in sorted(set(units) - set(stored.table("units", units, ["unit"])["unit"].to_pylist())):
            raise InputError(f"The result has no unit {name!r}. The `units` table lists them.")
    fs, path = target.locate()
    if fs.isdir(path):
        raise InputError(f"{output} is a folder. Name a file.")
    refuse_replacing(output, files_of(stored))
    return stored.current(lambda: _write(stored, table, units, target, kind))


def _write(stored: Stored, table: str, units: list[str] | None, target: Folder, kind: str) -> int:
    schema, (folder, name) = stored.schema(table), posixpath.split(target.url)
    rows = 0
    with Folder(folder).replacing(name) as sink:
        if kind == ".csv":
            from pyarrow.csv import CSVWriter

            names = _inert(pa.array(schema.names)).to_pylist()
            writer = CSVWriter(pa.PythonFile(sink, "w"), schema.empty_table().rename_columns(names).schema)
        else:
            from pyarrow.parquet import ParquetWriter

            text = [field.name for field in schema if field.type == pa.string()]
            writer = ParquetWriter(pa.PythonFile(sink, "w"), schema, use_dictionary=text)
        with writer:
            for batch in filter(len, stored.batches(table, units)):
                if kind == ".csv":
                    batch = pa.table(
                        [_inert(c) if c.type == pa.string() else c for c in batch.columns], names
                    )
                writer.write(batch)
                rows += len(batch)
    return rows


def _inert(text: pa.Array) -> pa.Array:
    """Text that a spreadsheet or a terminal shows as text: no control codes, and ' before a formula."""
    if not pc.any(pc.match_substring_regex(pc.unique(text), r"^\s*[=+\-@]|[\x00-\x1f\x7f-\x9f]")).as_py():
        return text
    text = pc.replace_substring_regex(text, r"[\x00-\x1f\x7f-\x9f]", "\ufffd")
    number = pc.match_substring_regex(text, r"^[+-]?\d+(\.\d+)?$")
    return pc.if_else(number, text, pc.replace_substring_regex(text, r"^(\s*[=+\-@])", r"'\1"))
