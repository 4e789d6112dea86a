"""Put a simulated fleet and its ground truth on disk, whole or not at all."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from fleetwatch.core.errors import FleetwatchError, InputError
from fleetwatch.simulation.fleet import SimulatedFleet

_BLOCKS_PER_PART = 10
_WRITTEN = "fleetwatch_simulate_wrote"  # in the truth: the size of every file that belongs to it, by name


@dataclass(frozen=True)
class FileLayout:
    """Where the files go. Readers of a folder skip names that start with an underscore."""

    data: Path

    @property
    def is_folder(self) -> bool:
        return self.data.suffix.lower() not in (".parquet", ".csv")

    @property
    def folder(self) -> Path:
        return self.data if self.is_folder else self.data.parent

    @property
    def truth(self) -> Path:
        return self.folder / ("_truth.json" if self.is_folder else f"{self.data.stem}.truth.json")

    @property
    def parameters(self) -> Path:
        return self._companion("units.parquet")

    def log(self, name: str) -> Path:
        return self._companion(f"{name}.csv")

    def _companion(self, name: str) -> Path:
        return self.folder / (f"_{name}" if self.is_folder else f"_{self.data.stem}.{name}")


def write(
    fleet: SimulatedFleet, blocks: Iterable[pa.Table], layout: FileLayout, truth: dict[str, Any]
) -> None:
    """Write everything to a hidden folder first, and move it into place only once it is complete."""
    logs = {layout.log(name): tables for name, tables in fleet.logs().items()}
    targets = [layout.truth, layout.parameters, *logs, *([] if layout.is_folder else [layout.data])]
    try:
        _replaceable(layout, targets)
        # The nearest folder that exists is on the right file system, and a failure leaves no new one.
        nearest = next(p for p in (layout.folder, *layout.folder.parents) if p.exists())
        with tempfile.TemporaryDirectory(prefix=".simulate-", dir=nearest) as name:
            staging = Path(name)
            _write_data(blocks, layout, staging)
            _write_parquet(fleet.parameter_blocks(), staging / layout.parameters.name)
            for path, tables in logs.items():
                _write_csv(tables, staging / path.name)
            sizes = {file.name: file.stat().st_size for file in sorted(staging.iterdir())}
            (staging / layout.truth.name).write_text(json.dumps(truth | {_WRITTEN: sizes}, indent=2) + "\n")
            for path in _replaceable(layout, targets, staging):
                path.unlink()
            layout.folder.mkdir(parents=True, exist_ok=True)
            for file in (layout.truth.name, *sizes):
                os.replace(staging / file, layout.folder / file)
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"Cannot write {layout.data}: {error.strerror}. Choose another path.") from None
    except OSError as error:
        raise FleetwatchError(f"Writing {layout.data} failed: {error}") from error


def _replaceable(layout: FileLayout, targets: list[Path], staging: Path | None = None) -> list[Path]:
    """The files of an earlier simulation at this path. Anything else in the way is refused."""
    try:
        sizes = dict(json.loads(layout.truth.read_text())[_WRITTEN])
    except (OSError, ValueError, KeyError, TypeError):
        sizes = {}
    ours = []
    if sizes and (layout.is_folder or layout.data.name in sizes):
        files = (path for path in layout.folder.iterdir() if path.name in sizes and path.is_file())
        ours = [*(path for path in files if path.stat().st_size == sizes[path.name]), layout.truth]
    if layout.is_folder and layout.data.exists():
        targets = sorted(layout.data.iterdir()) if layout.data.is_dir() else [layout.data]
    for path in reversed(targets):
        if os.path.lexists(path) and path not in ours and not (staging and path.name == staging.name):
            raise InputError(
                f"{path} exists and is not part of an earlier simulation at {layout.data}. "
                "Move it, or choose another path."
            )
    return ours


def _write_data(blocks: Iterable[pa.Table], layout: FileLayout, staging: Path) -> None:
    blocks = (block for block in blocks if block.num_rows)
    if layout.is_folder:
        for part, group in groupby(enumerate(blocks), lambda pair: pair[0] // _BLOCKS_PER_PART):
            _write_parquet((block for _, block in group), staging / f"part-{part:06}.parquet")
    elif layout.data.suffix.lower() == ".csv":
        _write_csv(blocks, staging / layout.data.name)
    else:
        _write_parquet(blocks, staging / layout.data.name)


def _write_parquet(tables: Iterable[pa.Table], path: Path) -> None:
    schema, tables = _peek(tables)
    text = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    # Trying a dictionary on random floats costs more than writing them. Without the Arrow schema, readers
    # see plain text where the blocks hold dictionaries.
    with pq.ParquetWriter(path, schema, use_dictionary=text, store_schema=False) as writer:
        for table in tables:
            writer.write_table(table)


def _write_csv(tables: Iterable[pa.Table], path: Path) -> None:
    schema, tables = _peek(tables)
    schema = pa.schema(
        (f.name, pa.timestamp("s") if pa.types.is_timestamp(f.type) else f.type) for f in schema
    )
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(",".join(schema.names).encode() + b"\n")
        for table in tables:
            csv.write_csv(table.cast(schema), file, options)


def _peek(tables: Iterable[pa.Table]) -> tuple[pa.Schema, Iterator[pa.Table]]:
    rest = iter(tables)
    first = next(rest)
    return first.schema, chain([first], rest)
