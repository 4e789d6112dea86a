"""Tell each input's format from its content, and describe it as a table."""

import os
import zipfile
from collections.abc import Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import HeldTable, split_names
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, names, options
from fleetwatch.sources.finding import streams
from fleetwatch.sources.finding.files import File, refusing
from fleetwatch.sources.finding.search import find_files
from fleetwatch.sources.survey.status_logs import without_status_logs
from fleetwatch.sources.tables import Asked, Map, Table, in_groups, in_turn, overlapped
from fleetwatch.sources.text.delimited import TextFiles
from fleetwatch.sources.typed import frames

_FEW_FILES = 32  # up to here, starting tasks costs more than it saves
_MOST_REMARKS = 5
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")


def open_tables(
    inputs: Any,
    reading: Reading,
    piece_bytes: int = 32 << 20,
    map: Map = in_turn,
    first_only: bool = False,
    wanted: Sequence[str] = (),
) -> tuple[list[Table], list[str]]:
    """The tables of all the inputs in order, and warnings about them."""
    options.check(reading)
    given = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    if not given:
        raise InputError("There is no input. Name a file, a folder or a pattern.")
    warnings: list[str] = []
    files = find_files([os.fsdecode(item) for item in given if _is_path(item)], warnings)
    files = _without_joined(files, reading, warnings)
    if first_only:
        # The first file may be a status log, which shows beside the largest.
        filled = [file for file in files if file.size] or files
        largest = max(filled, key=lambda file: file.size, default=None)
        files = filled[:1] + [file for file in filled[1:] if file is largest]
    asked = _asked(reading, wanted)
    describe = partial(_describe_all, reading, asked, piece_bytes)
    if len(files) > _FEW_FILES and map is not in_turn:
        tables = [table for group in map(describe, in_groups(files), "Opening files") for table in group]
    else:
        tables = describe(files)
    if held := [item for item in given if not _is_path(item)]:
        for place, frame in enumerate(held, 1):
            tables.append(frames.describe(frame, f"table{place}" if len(held) > 1 else "table", piece_bytes))
    for table in tables:
        limits.check_columns(table.file.path, len(table.types))
    if not any(table.types for table in tables):
        raise InputError(f"{tables[0].file.path} is empty. Give a file with rows of data.")
    empty = [f"{table.file.path} is empty." for table in tables if not table.types]
    tables = without_status_logs([table for table in tables if table.types], reading, asked, warnings)
    said = [warning for table in tables for warning in table.warnings] + empty
    warnings += said[:_MOST_REMARKS]
    if len(said) > _MOST_REMARKS:
        warnings.append(f"There are {len(said) - _MOST_REMARKS:,} more remarks on files.")
    return tables, warnings


def rereadable(inputs: Any) -> Any:
    """The inputs, with each stream or query read into a table. A job that opens them twice starts here."""
    if isinstance(inputs, list | tuple):
        return [rereadable(item) for item in inputs]
    if inputs is None or _is_path(inputs):
        return inputs
    return frames.rereadable(inputs)


def _without_joined(files: list[File], reading: Reading, warnings: list[str]) -> list[File]:
    """The input's folder or pattern may hold a table of `--join` too, which has no rows of units."""
    for path in reading.join:
        if len(files) > 1 and path != HeldTable.WORD:
            joined = {file.path for file in find_files([path], [])}
            if joined < {file.path for file in files}:
                files = [file for file in files if file.path not in joined]
                warnings.append(f"{path} lies among the input's files, and is read only for --join.")
    return files


def _asked(reading: Reading, wanted: Sequence[str]) -> Asked:
    keys = (reading.unit, reading.time, *split_names(reading.time or ""), reading.tag, reading.value)
    return frozenset(names.fold(name) for name in (*keys, *(() if reading.tag else wanted)) if name)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _describe_all(reading: Reading, asked: Asked, piece_bytes: int, files: Sequence[File]) -> list[Table]:
    describe = _Describer(reading, asked, piece_bytes).describe
    found = overlapped(describe, files) if any(file.is_remote for file in files) else map(describe, files)
    return [table for tables in found for table in tables]


class _Describer:
    """Each reader is imported only when it is needed, since start-up counts."""

    def __init__(self, reading: Reading, asked: Asked, piece_bytes: int) -> None:
        self.reading, self.asked, self.piece_bytes = reading, asked, piece_bytes
        self.texts = TextFiles(reading, asked, piece_bytes)

    def describe(self, file: File) -> list[Table]:
        with file.reading(UnicodeError):
            if file.is_zarr:
                from fleetwatch.sources.zarr import reading as zarr_reading

                return [zarr_reading.describe(file, self.reading, self.piece_bytes)]
            with file.open() as source:
                tables = self._by_content(file, source)
            file.confirm()
            return tables

    def _by_content(self, file: File, source: pa.NativeFile) -> list[Table]:
        magic = source.read(8)
        if magic.startswith(b"PAR1"):
            from fleetwatch.sources.typed import parquet

            return [parquet.describe(file, source)]
        if magic.startswith(_ZIP) and (members := self._members(file, source)):
            return members
        if magic.startswith((_OLD_WORKBOOK, *_ZIP)):
            from fleetwatch.sources.text import workbook

            return [workbook.describe(file, self.reading, self.asked)]
        source.seek(0)
        compression = streams.compression_of(magic)
        return [self.texts.describe(file, compression, streams.unpacking(file, source, compression))]

    def _members(self, file: File, source: pa.NativeFile) -> list[Table]:
        tables = []
        with refusing(file.path, *streams.ZIP_ERRORS), zipfile.ZipFile(source) as archive:
            for member in streams.members(file, archive):
                with refusing(member.path, *streams.ZIP_ERRORS), archive.open(str(member.member)) as stream:
                    tables.append(self.texts.describe(member, "zip", stream.read))
        return tables
