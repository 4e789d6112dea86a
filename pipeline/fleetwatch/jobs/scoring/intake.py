"""What the jobs share on the way in: options, opening the input, and putting its rows in order."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fleetwatch.core.caller import worded
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import FleetwatchWarning, InputError
from fleetwatch.core.joins import Join
from fleetwatch.core.options.forecast import Forecasting
from fleetwatch.core.options.parsing import NOT_STORED, HeldTable, read_config, refuse_unknown
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import TABLE_OPTIONS, Resources, Settings
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.joining import regroup_joined
from fleetwatch.engine.regroup import Regrouping
from fleetwatch.engine.rows import Layout
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import Source
from fleetwatch.sources.opening import open_source
from fleetwatch.sources.tables import Map
from fleetwatch.sources.values.notes import dropped_lines, review
from fleetwatch.stages.rows.recipe import Wanted
from fleetwatch.store.folder import Folder, fingerprint
from fleetwatch.store.naming import is_ours
from fleetwatch.store.provenance import absolute

_ALTERNATIVES = (  # one of a pair, when given, overrides the other in a config or a result
    ("baseline", "baseline_until"),
    ("clusters", "group"),
    ("day_first", "month_first"),
    ("events", "limit"),
    ("unit", "unit_from_path"),
)


def gather_options(options: Mapping[str, Any], *groups: Any) -> dict[str, Any]:
    """The options that were given, over those of the file `config`, which may also hold others of `run`."""
    given = {name: value for name, value in options.items() if value is not None}
    config = given.pop("config", None)
    refuse_unknown(given, *groups)
    if config is None:
        return given
    stored = {name: value for name, value in read_config(config).items() if name not in NOT_STORED}
    refuse_unknown(stored, Reading, Settings, Resources, Forecasting)
    for name in stored.keys() & {*TABLE_OPTIONS, "join", "events"}:
        stored[name] = _beside(config, stored[name])
    return overlaid(stored, given)


def overlaid(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    for pair in _ALTERNATIVES:
        if given.keys() & set(pair):
            stored = {name: value for name, value in stored.items() if name not in pair}
    return stored | given


def _beside(config: str | os.PathLike[str], path: object) -> object:
    """A config's files are looked for next to it first."""
    if isinstance(path, list):
        return [_beside(config, each) for each in path]
    beside = os.path.join(os.path.dirname(config), str(path))
    return beside if os.path.exists(beside) else path


def take_logs(given: dict[str, Any]) -> dict[str, Any]:
    """The logs, which may be tables. In `given` those are replaced by a word for them."""
    logs = {name: given.get(name) for name in TABLE_OPTIONS}
    for name, log in logs.items():
        if log is not None and not isinstance(log, str | os.PathLike):
            given[name] = HeldTable.WORD
    return logs


def on_workers(workers: Workers, data: Any, folder: Folder) -> Map:
    """For opening `data`, which is itself a task if it has many files. So where they lie is checked first."""

    def spread(function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
        return workers.map(function, items, label=label)

    given = data if isinstance(data, list | tuple) else [data]
    workers.check([_root(os.fspath(item)) for item in given if isinstance(item, str | os.PathLike)], folder)
    return spread


def open_input(
    data: Any,
    reading: Reading,
    wanted: Wanted,
    workers: Workers,
    folder: Folder,
    clock: Clock | None = None,
    joins: Sequence[Join] = (),
    *,
    later: bool = False,
) -> tuple[Source, Reading]:
    """The source, and the reading with what the data settled. `joins` are those of a stored result."""
    spread = on_workers(workers, data, folder)
    source = open_source(
        data,
        reading,
        wanted.layout.numbers,
        wanted.layout.labels,
        clock=clock,
        piece_bytes=8 << 20,
        map=spread,
        joins=joins,
        where=wanted.where,
        sensors=wanted.only_outputs,
        later=later,
    )
    paths = [file["path"] for file in source.files] + [_root(join["path"]) for join in source.joins]
    _refuse_own_parts(paths, folder)
    workers.check([path for path in paths if _is_file(path)], folder)
    return source, replace(reading, **source.settled)


def _refuse_own_parts(paths: list[str], folder: Folder) -> None:
    """The job would delete them when it replaces the result."""
    for path in paths:
        place = re.search(r"/([^/]+/[^/]+)$", path)
        if place and is_ours(place[1]) and _real(path) == _real(f"{folder.url}/{place[1]}"):
            raise InputError(
                f"The input {path} is a part of the result that would be written. Choose another output, "
                "or leave the result's folder out of the input."
            )


def _real(path: str) -> str:
    return path if "://" in path else os.path.realpath(path)


def _root(given: str) -> str:
    """The path, or the folder in which a pattern starts."""
    if given == HeldTable.WORD:
        return given
    fixed = re.split(r"[*?\[]", given)[0]
    return absolute(given if fixed == given else os.path.dirname(fixed))


def _is_file(path: str) -> bool:
    """A table in memory has a bare name."""
    return "://" in path or os.path.isabs(path)


def put_in_order(
    source: Source, reading: Reading, layout: Layout, folder: Folder, workers: Workers, budget: Budget
) -> Regrouping:
    """Warnings about the rows that were read are added to the source's."""
    regrouping = regroup_joined(source, layout, fingerprint(reading, source.clock), folder, workers, budget)
    source.warnings += [told for told in review(regrouping.notes) if told not in source.warnings]
    return regrouping


def refuse_empty(regrouping: Regrouping) -> None:
    if not regrouping.blocks:
        dropped = ", ".join(f"{count:,} for {why}" for why, count in dropped_lines(regrouping.notes).items())
        raise InputError(
            f"The input has no usable rows{f' (dropped: {dropped})' if dropped else ''}. "
            "`fleetwatch inspect` shows how it is read."
        )


def warn(messages: Iterable[str]) -> None:
    """Each points at the line outside this package that called the job."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("fleetwatch.", "contextlib")):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(worded(message), FleetwatchWarning, stacklevel=level)
