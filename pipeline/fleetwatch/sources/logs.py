"""Small tables of units and times: maintenance, failures, and periods to leave out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Array
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits
from fleetwatch.sources.binding import bind_all
from fleetwatch.sources.formats import open_tables, rereadable
from fleetwatch.sources.opening import columns_of
from fleetwatch.sources.pieces import TablePiece, pieces_of
from fleetwatch.sources.survey.sample import PASS_ROWS
from fleetwatch.sources.survey.source import side_reading, with_times_like
from fleetwatch.sources.survey.times import settle_times
from fleetwatch.sources.tables import Kind, Table, in_turn
from fleetwatch.sources.values.notes import misfit_lines


def log_columns(log: Any, reading: Reading) -> dict[str, Kind]:
    return columns_of(log, side_reading(reading))


def read_cells(table: Any, warnings: list[str]) -> dict[str, list[str]]:
    """A small table that has neither units nor times, by column. Cells have no padding, and may be ""."""
    tables, told = open_tables(rereadable(table), Reading())
    warnings += told
    columns: dict[str, list[str]] = {name: [] for each in tables for name in each.types}
    for each in tables:
        for batch in (
            batch
            for part in each.parts
            for batch in part.chunks(dict.fromkeys(each.types, "stored"), PASS_ROWS)
        ):
            if misfits := misfit_lines(batch.notes):
                raise InputError(_misfit(each.file.path, misfits))
            for name, column in columns.items():
                values = batch.columns[name].to_pylist() if name in batch.columns else [None] * batch.rows
                column.extend(
                    "" if value is None or value != value else str(value).strip() for value in values
                )
                if len(column) > limits.LOG_ROWS:
                    raise InputError(
                        f"{each.file.path} has more than {limits.LOG_ROWS:,} rows, the limit for a list."
                    )
    return columns


def _misfit(path: str, misfits: Iterable[str]) -> str:
    return (
        f"{path} has a line that does not fit its columns ({next(iter(misfits))}). Complete the line, and "
        "quote any cell that holds the delimiter."
    )


def read_log(
    log: Any,
    reading: Reading,
    clock: Clock,
    *,
    unit: str | None,
    times: Sequence[str],
    warnings: list[str] | None = None,
) -> tuple[list[str], list[Array]]:
    """Each row's unit, and an array on `clock` for each of the columns `times`.

    Without a `unit` column every name is "". Times without a zone are in the data's zone. When the data
    has no time column, the log's times are row numbers.
    """
    own = replace(side_reading(reading), unit=unit)
    units, found, told = with_times_like(partial(_read_log, log, clock, times), own, reading)
    if warnings is not None:
        warnings += told
    return units, found


def _read_log(
    log: Any, clock: Clock, times: Sequence[str], own: Reading
) -> tuple[list[str], list[Array], list[str]]:
    tables, warnings = open_tables(log, replace(own, time=times[0] if times else None))
    clock = Clock("integer") if clock.kind == "row" else clock
    by_column = [_pieces(tables, replace(own, time=time)) for time in times]
    if times:
        # All the columns are surveyed together, so that an end date can settle the order of a start date.
        every = [piece for pieces in by_column for piece in pieces]
        together = replace(own, time=",".join(times))
        reader, _ = settle_times(every, together, clock, in_turn, warnings, beside_input=True)
        reader = replace(reader, offsets_to_utc=True)
        by_column = [[replace(piece, times=reader) for piece in pieces] for pieces in by_column]
    read = [_read(pieces, clock) for pieces in by_column or [_pieces(tables, own)]]
    units = read[0][0] if own.unit is not None else [""] * len(read[0][0])
    return units, [values for _, values in read[: len(times)]], warnings


def _pieces(tables: Sequence[Table], reading: Reading) -> list[TablePiece]:
    return pieces_of(tables, bind_all(tables, reading))


def _read(pieces: Sequence[TablePiece], clock: Clock) -> tuple[list[str], Array]:
    units: list[str] = []
    times = [np.empty(0, clock.dtype)]
    for piece in pieces:
        start = len(units)
        for batch in piece.read(PASS_ROWS):
            if misfits := misfit_lines(batch.notes):
                raise InputError(_misfit(piece.path, misfits))
            if batch.valid is not None and not batch.valid.all():
                row = int(batch.valid.argmin())
                column = ",".join(piece.binding.time) if batch.unit[row].as_py() else piece.binding.unit
                raise InputError(
                    f"{piece.path}, {piece.part.place(len(units) - start + row)}: column {column!r} has no "
                    "usable value. Fill it in, or remove the row."
                )
            units += batch.unit.to_pylist()
            times.append(batch.time)
            if len(units) > limits.LOG_ROWS:
                raise InputError(f"{piece.path} has more than {limits.LOG_ROWS:,} rows, the limit for a log.")
    return units, np.concatenate(times)
