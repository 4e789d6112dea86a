"""The files of a Delta table's newest version, from its log.

The `deltalake` library reads the log and the deletion vectors. The rows are read as any Parquet file's are,
because its own scan is one stream in no fixed order, which can be neither shared among tasks nor resumed.
"""

import json
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.sources.finding.files import File, Logged, digest, natural, refusing
from fleetwatch.sources.finding.storage import Remote, Storage, is_url, locate
from fleetwatch.sources.values import cells

_STORED_NAME, _ID = b"delta.columnMapping.physicalName", b"delta.columnMapping.id"
_COMMIT = re.compile(r"\d{20}\.json")
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError)  # what a damaged commit raises
# What the log may ask of a reader, and is either done here or has no bearing on plain columns.
_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview",
    "v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview",
}  # fmt: skip


def live_files(storage: Storage, root: str) -> list[File]:
    """In the order in which they were added."""
    url = storage.url(root)
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(f"{url} is a Delta table. Install fleetwatch[delta] to read it.") from None
    if not is_url(url) and unquote(real := os.path.realpath(url)) != real:
        raise InputError(
            f"The Delta table {real} has a % in its path, and the deltalake library would look for it at "
            f"{unquote(real)}. Rename the folder."
        )
    with refusing(url, Exception):
        table = DeltaTable(url, storage_options=_storage_options(storage))
        features = set(table.protocol().reader_features or ())
        if unknown := sorted(features - _FEATURES):
            raise InputError(
                f"The Delta table {url} uses {unknown[0]}, which is not read. Export it as Parquet."
            )
        added = pa.table(table.get_add_actions())
        if not added.num_rows:
            return []
        columns = _columns(table)
        kept = dict(_kept_rows(table)) if "deletionVectors" in features else {}
        partitions = {name: _partition_values(added, name) for name in table.metadata().partition_columns}
        folder = _plain_path(table.table_uri).rstrip("/")
    paths, times = added["path"].to_pylist(), added["modification_time"].cast(pa.int64()).to_pylist()
    listed, files = storage.walk(root), []
    for row in sorted(range(len(paths)), key=lambda row: (times[row], natural(paths[row]))):
        name = unquote(paths[row])
        if name in listed:
            file = File.at(storage.url(f"{root}/{name}"), listed[name])
        else:
            file = _elsewhere(name, url)
        logged = replace(columns, partitions={column: values[row] for column, values in partitions.items()})
        in_full = f"{folder}/{name}" if name in listed else _plain_path(paths[row])
        if (mask := kept.pop(in_full, None)) is not None:
            logged = replace(logged, kept=np.packbits(mask).tobytes(), kept_rows=len(mask))
        files.append(replace(file, fingerprint=digest(file.fingerprint, logged), logged=logged))
    if kept:
        raise InputError(f"The log of {url} deletes rows of {min(kept)}, which it lacks. Repair the table.")
    return files


def rewrites(storage: Storage, root: str, earlier: Collection[str]) -> dict[str, bool]:
    """The files that took the place of those at the URLs `earlier`, each with whether rows were changed.

    Only the commits say which file replaced which, and the library does not show their actions.
    """
    found: dict[str, bool] = {}
    log, replaced = f"{root}/_delta_log", set(earlier)
    for name, entry in sorted(storage.walk(log).items()):
        if not _COMMIT.fullmatch(name):
            continue
        file = File.at(storage.url(f"{log}/{name}"), entry)
        with refusing(file.path, *_MALFORMED), file.open() as source:
            actions = [json.loads(line) for line in source.read().splitlines() if line.strip()]
            removed, added = (
                {storage.url(f"{root}/{unquote(a[kind]['path'])}"): a[kind] for a in actions if a.get(kind)}
                for kind in ("remove", "add")
            )
            if not replaced.isdisjoint(removed):
                found |= {url: action["dataChange"] for url, action in added.items()}
                replaced.update(added)
    return found


def _elsewhere(name: str, table: str) -> File:
    """A clone's log names the files of another table in full."""
    if name.startswith(("/", "file:/")) or is_url(name):
        storage, path = locate(name if "://" in name else name.removeprefix("file:"))
        if entry := storage.entry(path):
            return File.at(storage.url(path), entry)
    raise InputError(f"The log of {table} names {name}, which is not there. Restore it, or repair the table.")


def _plain_path(uri: str) -> str:
    """The same for each way in which the log and the library write one file's place."""
    return re.sub("^file:/+", "/", unquote(uri))


def _columns(table: Any) -> Logged:
    """What holds for all the table's files."""
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    schema = pa.schema(table.schema().to_arrow())
    return Logged(
        {f.name: f.name if mapping == "none" else f.metadata[_STORED_NAME].decode() for f in schema},
        partitions={},
        types={f.name: f.type for f in schema},
        ids={f.name: int(f.metadata[_ID]) for f in schema} if mapping == "id" else {},
    )


def _partition_values(added: pa.Table, name: str) -> list[str]:
    values = added["partition"].combine_chunks().field(name)
    return [value or "" for value in cells.as_labels(values).to_pylist()]


def _kept_rows(table: Any) -> Iterator[tuple[str, np.ndarray]]:
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, mask in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            yield _plain_path(path), cells.truth(mask.values)


def _storage_options(storage: Storage) -> dict[str, str] | None:
    """The log is read by another library than the files, which must reach the same S3 as the same user."""
    if not isinstance(storage, Remote) or "s3" not in storage.system.protocol:
        return None
    system = storage.system
    endpoint = system.s3.meta.endpoint_url
    options = {
        "aws_access_key_id": system.key,
        "aws_secret_access_key": system.secret,
        "aws_session_token": system.token,
        "aws_skip_signature": "true" if system.anon else None,
        "aws_endpoint_url": None if endpoint.endswith(".amazonaws.com") else endpoint,
        "aws_allow_http": "true" if endpoint.startswith("http://") else None,
    }
    return {name: value for name, value in options.items() if value}
