"""Describe an input: how it was read, the quality of its columns and units, and a `run` line."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypedDict, cast

from fleetwatch.core.chosen import Choice
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build, refuse_unknown, stated_options
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.reporting.command import typed
from fleetwatch.sources import names
from fleetwatch.sources.base import Source
from fleetwatch.sources.binding import time_columns
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.survey.quality import ColumnQuality, Quality, UnitQuality, measure
from fleetwatch.sources.survey.times import DateOrderError
from fleetwatch.sources.values.quality_codes import QualityRule
from fleetwatch.stages.choose.archive import Archive, open_archive
from fleetwatch.stages.choose.auto import cast_columns, role_choices, with_roles

MOST_ROWS = 2_000_000
MOST_CELLS = 50_000_000
_MOST_LISTED = 1_000


class Column(ColumnQuality, total=False):
    """Only a column of numbers is measured."""

    kind: str
    role: str  # unit, time, tag, value or quality
    measure: str | None


class Description(TypedDict):
    """What `inspect` returns for an input, and `--json` prints."""

    kind: str
    files: list[dict[str, Any]]  # the path, the size, and whatever the format detected
    unit: str | None
    time: str | None
    guessed: list[str]
    clock: dict[str, object]
    rows: int
    complete: bool
    dropped: dict[str, int]
    columns: list[Column]
    unit_count: int
    units: list[UnitQuality]
    warnings: list[str]
    problems: list[str]
    chosen: list[Choice]  # the columns' parts, as `--auto` would choose them
    run: str


def inspect_input(paths: Any, **reading_options: Any) -> Description:
    """Describe paths or a table, as plain data. The options are those that `run` has for reading.

    Where `unit` or `time` is not given it is guessed, and listed under "guessed". Quality is measured on
    up to two million rows spread over the input; "complete" says whether that was all of it.
    """
    refuse_unknown(reading_options, Reading)
    given = build(Reading, reading_options)
    archive = open_archive(rereadable(paths), given)
    numbers = [name for name, kind in archive.signals.items() if kind == "number"]
    problems: list[str] = []
    archive, source = _open(archive, numbers, problems)
    quality = measure(source, numbers, min(MOST_ROWS, MOST_CELLS // max(1, len(numbers))))
    problems += quality.problems
    settings, chosen = _cast(archive, problems)
    reading, warnings = archive.reading, archive.warnings + quality.warnings
    if archive.partial:
        warnings.append(f"Not in every file, and so not measured: {names.listing(archive.partial)}.")
    return Description(
        kind="input",
        files=[
            {"path": table.file.path, "size": table.file.size, **table.detected} for table in archive.tables
        ],
        unit=reading.unit_column,
        time=reading.time,
        guessed=[f.name for f in fields(Reading) if getattr(reading, f.name) != getattr(given, f.name)],
        clock={"kind": source.clock.kind, "zone": source.clock.zone, **source.settled},
        rows=quality.rows,
        complete=quality.complete,
        dropped=quality.dropped,
        columns=_columns(archive, source, quality),
        unit_count=len(quality.units),
        units=quality.units[:_MOST_LISTED],
        warnings=warnings + source.warnings + names.lookalikes(unit["unit"] for unit in quality.units),
        problems=problems,
        chosen=archive.chosen + chosen,
        run=_run_line(paths, stated_options(reading, settings)),
    )


def _open(archive: Archive, numbers: list[str], problems: list[str]) -> tuple[Archive, Source]:
    """Open the tables even if something is wrong with their times, which should not hide all else."""
    reading = archive.reading
    try:
        return archive, archive.source(numbers)
    except DateOrderError as error:
        day_first = error.day_first_is_likelier
        problems.append(f"{error} The figures here take the {'day' if day_first else 'month'} to be first.")
        reading = replace(reading, day_first=day_first, month_first=not day_first)
        return _open(replace(archive, reading=reading), numbers, problems)
    except InputError as error:
        if reading.time is None or reading.tag is not None or reading.join:
            raise
        problems.append(str(error))
        return archive, replace(archive, reading=replace(reading, time=None)).source(numbers)


def _cast(archive: Archive, problems: list[str]) -> tuple[Settings, list[Choice]]:
    """The conditions and signals of `--auto`. What would stop it is a problem."""
    try:
        roles = cast_columns(archive, Settings(), {}).roles
    except InputError as error:
        if str(error) not in problems:
            problems.append(str(error))
        return Settings(outputs=("COLUMNS",)), []
    return with_roles(Settings(), roles), role_choices(Settings(), roles)


def _columns(archive: Archive, source: Source, quality: Quality) -> list[Column]:
    reading = archive.reading
    keys = dict.fromkeys(time_columns(reading.time, archive.kinds, "the input"), "time")
    keys |= {name: role for role in ("tag", "value") if (name := getattr(reading, role))}
    if quality_rule := QualityRule.parse(reading.quality):
        keys[quality_rule.column] = "quality"
    if reading.unit_column is not None:
        keys[reading.unit_column] = "unit"
    roles = {archive.column(name): role for name, role in keys.items()}
    measured = {column["name"]: column for column in quality.columns}
    columns = []
    for name, kind in archive.kinds.items():
        column = cast(Column, {"name": name, "kind": kind, **measured.get(name, {})})
        if name in roles:
            column["role"] = roles[name]
        if name in measured:
            column["measure"] = source.uoms.get(name)
        columns.append(column)
    return columns


def _run_line(paths: Any, options: Mapping[str, object]) -> str:
    given = paths if isinstance(paths, list | tuple) else [paths]
    inputs = [os.fspath(path) if isinstance(path, str | os.PathLike) else "INPUT" for path in given]
    words = [word for name, value in options.items() for word in typed(name, value)]
    return shlex.join(["fleetwatch", "run", *inputs, *words, "--auto", "-o", "result"])
