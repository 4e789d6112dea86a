"""Regroup an input by unit and time once, into a store that later runs read in place."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import coded, column, nullable
from fleetwatch.core.errors import InputError
from fleetwatch.core.joins import UNJOINED
from fleetwatch.core.options.parsing import build, split_names
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources
from fleetwatch.engine.budget import Footprint
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.rows import Layout, Roll, level_of
from fleetwatch.engine.staged import Regrouped
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.scoring.intake import gather_options, open_input, put_in_order, refuse_empty, warn
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.opening import columns_of
from fleetwatch.sources.patterns import expand_patterns, key_columns
from fleetwatch.sources.reshaping import headings
from fleetwatch.stages.publish.summary import skipped_rows
from fleetwatch.stages.rows.recipe import Wanted
from fleetwatch.store.folder import Folder, fingerprint
from fleetwatch.store.lock import LOCK
from fleetwatch.store.naming import new_name
from fleetwatch.store.remote import requesting
from fleetwatch.store.writing import MARKER, writing

_MOVING = "work/moving.json"


@dataclass(frozen=True)
class _Table:
    unit: str
    time: str
    layout: Layout
    clock: Clock
    labels: dict[str, list[str]]
    uoms: dict[str, str]
    batch_rows: int

    def batches(self, blocks: list[Regrouped]) -> Iterator[pa.RecordBatch]:
        for block in blocks:
            roll, counted = Roll(), np.zeros(block.units, np.int64)
            for rows in block.read(self.batch_rows):
                unit, lengths, time = roll.number(rows), np.diff(rows.starts), rows.time
                if self.clock.kind == "row":
                    time = np.repeat(counted[unit] + 1 - rows.starts[:-1], lengths) + np.arange(len(rows))
                    counted[unit] += lengths
                values = dict(zip(self.layout.numbers + self.layout.labels, rows.columns, strict=True))
                columns = {
                    self.unit: coded(np.repeat(np.arange(len(unit)), lengths), rows.names),
                    self.time: column(time, self.clock.arrow_type()),
                    **{name: nullable(values[name]) for name in self.layout.numbers},
                }
                for name in self.layout.labels:
                    index = level_of(values, self.labels, name)
                    columns[name] = coded(index.clip(0), self.labels[name] or [""], index >= 0)
                checkpoint(len(rows))
                schema = pa.schema(self._field(name, found.type) for name, found in columns.items())
                yield pa.RecordBatch.from_arrays(list(columns.values()), schema=schema)

    def _field(self, name: str, kind: pa.DataType) -> pa.Field:
        return pa.field(name, kind, metadata={"units": self.uoms[name]} if name in self.uoms else None)


def ingest(
    data: Any,
    output: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    client: Any = None,
    **options: Any,
) -> dict[str, Any]:
    """Write `data` in unit and time order: to a .parquet file, a .zarr store, or else a folder of Parquet.

    Examples
    --------
    >>> shuffled = rows.sample(frac=1)
    >>> fleetwatch.ingest(shuffled, "sorted.parquet", unit="unit", time="time")["rows"]
    2400
    """
    given = gather_options(options, Reading, Resources)
    reading, target = build(Reading, given), Folder.at(output)
    path, scratch = target.url, Folder(f"{target.url}.partial")
    with target.reaching():
        if not target.is_vacant() and scratch.size(_MOVING) is None:
            raise _in_the_way(target)
    data = rereadable(data)
    layout, left_out = _layout(data, reading, split_names(columns) if isinstance(columns, str) else columns)
    with start_workers(build(Resources, given), client) as workers, writing(scratch) as transaction:
        source, reading = open_input(data, reading, Wanted((), (), None, layout), workers, scratch)
        budget = workers.budget(Footprint.of_columns(layout.width))
        regrouping = put_in_order(source, reading, layout, scratch, workers, budget)
        refuse_empty(regrouping)
        unit, time = (source.names.get(name or "", name or "") for name in (reading.unit, reading.time))
        taken = layout.numbers + layout.labels
        unit, time = _free(unit or "unit", taken), _free(time if time and "," not in time else "time", taken)
        labels = {name: sorted(values) for name, values in regrouping.labels.items()}
        table = _Table(unit, time, layout, source.clock, labels, source.uoms, budget.batch_rows)
        blocks = regrouping.blocks
        rows = sum(block.rows for block in blocks)
        key = fingerprint([block.key for block in blocks], unit, time, layout)
        if not target.is_vacant() and scratch.read_json(_MOVING) != key:
            raise _in_the_way(target)
        if path.endswith(".zarr"):
            (files,) = workers.map(_write_zarr, [blocks], table, scratch, label="Writing", rows=rows)
        else:
            single = path.endswith(".parquet")
            groups = [blocks] if single else [[block] for block in blocks]
            made = workers.map(_write_parquet, groups, table, scratch, label="Writing", rows=rows)
            files = {"" if single else f"part-{i:06}.parquet": name for i, name in enumerate(made)}
        _move(files, scratch, target, key)
        transaction.replacement.url, transaction.replacement.certain = target.url, True
        transaction.sweep([_MOVING])
    _remove_if_empty(scratch)

    skipped = skipped_rows(regrouping.notes)
    warnings = source.warnings + [f"Left out the time column {name!r}." for name in left_out]
    if count := regrouping.notes[UNJOINED]:
        warnings.append(f"{count:,} row(s) have no match in a table of --join, and lack its values.")
    warn(warnings)
    about = {"path": target.url, "rows": rows, "unit": unit, "time": time, "columns": list(taken)}
    return about | {"skipped": skipped, "warnings": warnings}


def _layout(data: Any, reading: Reading, chosen: Any) -> tuple[Layout, list[str]]:
    """The columns to keep, and the further columns of times, which are not kept."""
    used = {name.strip().casefold() for name in key_columns(reading)}
    kinds = {
        name: kind for name, kind in columns_of(data, reading).items() if name.strip().casefold() not in used
    }
    if chosen is None and reading.tag is not None:  # these differ among the lines of a row
        by_line = headings.about_readings(kinds)
        kinds = {name: kind for name, kind in kinds.items() if name not in by_line}
    if chosen is not None:
        chosen = expand_patterns({"columns": chosen}, lambda: kinds, (), ("number", "text"))["columns"]
        folded = {name.strip().casefold(): kind for name, kind in kinds.items()}
        kinds = {
            name: folded.get(name.casefold(), "number") for name in chosen if name.casefold() not in used
        }
    numbers, labels, times = (
        tuple(n for n in kinds if kinds[n] == kind) for kind in ("number", "text", "time")
    )
    return Layout(numbers, labels), list(times)


def _free(name: str, taken: tuple[str, ...]) -> str:
    while name.casefold() in map(str.casefold, taken):
        name += "_"
    return name


def _write_parquet(blocks: list[Regrouped], table: _Table, folder: Folder) -> str:
    batches = table.batches(blocks)
    first = next(batches)
    text = [table.unit, *table.layout.labels]
    with (
        folder.create("work/part", ".parquet") as sink,
        pq.ParquetWriter(pa.PythonFile(sink, "w"), first.schema, use_dictionary=text) as writer,
    ):
        writer.write(first)
        for batch in batches:
            writer.write(batch)
    return sink.name


def _write_zarr(blocks: list[Regrouped], table: _Table, folder: Folder) -> dict[str, str]:
    from fleetwatch.sources.zarr.writing import write_long_table

    root = new_name("work/store-")
    with contextlib.nullcontext() if folder.local else requesting(folder.url):
        write_long_table(f"{folder.url}/{root}", table.batches(blocks))
    return {name: f"{root}/{name}" for name in Folder(f"{folder.url}/{root}").names()}


def _remove_if_empty(scratch: Folder) -> None:
    if set(names := scratch.names()) <= {LOCK, MARKER}:
        scratch.remove(names)
        if scratch.local:
            shutil.rmtree(scratch.url)


def _in_the_way(target: Folder) -> InputError:
    return InputError(f"{target.url} already exists. Remove it, or choose another place.")


def _move(files: dict[str, str], scratch: Folder, target: Folder, key: str) -> None:
    """`files` gives the scratch file for each name in the target; a target that is one file has the name "".

    A disk takes them in one rename. An object store takes a copy of each, so a note lets a repeated command
    finish the copies, and Zarr's root comes last.
    """
    if target.local:
        whole = os.path.join(scratch.url, new_name("work/whole-"))
        for name, source in files.items():
            os.renames(os.path.join(scratch.url, source), os.path.join(whole, name) if name else whole)
        if os.path.isdir(target.url):
            os.rmdir(target.url)  # an empty one
        os.rename(whole, target.url)
        return
    fs, _ = target.locate()
    scratch.replace(_MOVING, json.dumps(key).encode())
    for names in (files.keys() - {"zarr.json"}, files.keys() & {"zarr.json"}):
        target.each(lambda name: fs.cp_file(scratch.locate(files[name])[1], target.locate(name)[1]), names)
