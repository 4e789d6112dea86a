"""Take in a delivery against a stored result, for `update` and `score`."""

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build, flag, read_config
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources, Settings
from fleetwatch.core.terms import parse_term
from fleetwatch.engine.workers import Workers
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.intake import (
    gather_options,
    open_input,
    overlaid,
    put_in_order,
    refuse_empty,
    take_logs,
)
from fleetwatch.jobs.scoring.neighbours import Neighbours, later_neighbours
from fleetwatch.sources.base import Source
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.opening import columns_of
from fleetwatch.sources.survey.counts import require_same_count
from fleetwatch.sources.values import uoms
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.decisions import carried_over
from fleetwatch.stages.rows.logs import LOGS, LogEntry, joined_logs, load_logs, stored_logs
from fleetwatch.stages.rows.recipe import Placed, Recipe, Wanted, with_patterns_expanded
from fleetwatch.stages.rows.renames import with_renames
from fleetwatch.stages.rows.strays import stray_log
from fleetwatch.stages.rows.verdicts import carried_verdicts
from fleetwatch.stages.score.delivery import Range, find_strays, plan_ranges
from fleetwatch.stages.score.maintenance import Components
from fleetwatch.stages.score.redelivery import skip_known_files
from fleetwatch.store.manifest import MANIFEST, Decision, Parts
from fleetwatch.store.migration import what_a_new_run_adds
from fleetwatch.store.model import read_model
from fleetwatch.store.stored import Stored

_UNIT_STATE = ("memory", "baselines", "chunks", "traces", "panel")  # what a range of units reads


@dataclass
class Delivery:
    source: Source
    job: Job
    model: FleetModel
    ranges: list[Range]
    notes: Counter[str]  # of the regrouping
    followed: Parts  # the incidents and their log, which the rows follow on from
    neighbours: Neighbours


def free_options(options: Mapping[str, Any], allowed: tuple[str, ...]) -> dict[str, Any]:
    """Those that were given, of which only the `allowed` may be settings."""
    given = gather_options(options, Reading, Settings, Resources)
    fixed = vars(Settings()).keys() - set(allowed)
    for name in fixed & {name for name, value in options.items() if value is not None}:
        raise InputError(
            f"{flag(name)} is fixed by the stored model. To change it, use `fleetwatch reprocess`."
        )
    return {name: value for name, value in given.items() if name not in fixed}


def refuse_other_settings(config: str | os.PathLike[str], stored: Stored, allowed: tuple[str, ...]) -> None:
    """A config may repeat the settings that the stored model has fixed, but not change them."""
    stated = {name: value for name, value in read_config(config).items() if name in vars(Settings())}
    asked, was = build(Settings, stated), stored.settings
    read = stored.manifest["columns"].get("read", [*was.inputs, *was.outputs])
    with suppress(InputError):  # a pattern that matches nothing in use is a change too
        asked = with_patterns_expanded(asked, stored.reading, lambda: dict.fromkeys(read, "number"))

    def is_same(name: str) -> bool:
        own, fixed = getattr(asked, name), getattr(was, name)
        if name == "inputs" and stored.manifest["summary"]["chosen"]:  # `--auto` adds terms of its own
            return set(own) <= {*fixed, *read}
        return bool(set(own) == set(fixed) if isinstance(own, tuple) else own == fixed)

    if changed := [name for name in stated if name not in allowed and not is_same(name)]:
        raise InputError(
            f"{os.fspath(config)} changes {', '.join(changed)}, which an update cannot apply. "
            "Run `fleetwatch reprocess` with this config first, or undo the change."
        )


def receive(
    command: Command, stored: Stored, data: Any, given: dict[str, Any], *, carry_on: bool
) -> Delivery:
    """With `carry_on` the rows follow those that `stored` has had; without, they only use its model."""
    manifest, workers, folder = stored.manifest, command.workers, command.folder
    require_state(stored)
    if gains := what_a_new_run_adds(manifest):
        command.warnings.append(gains)
    if not carry_on:
        workers.check([f"{stored.folder.url}/{MANIFEST}"], folder)
    with command.timing("regroup"):
        source, recipe = _open(command, stored, data, given, carry_on=carry_on)
        budget = workers.budget(recipe.footprint())
        repeated = skip_known_files(source, manifest["inputs"], recipe) if carry_on else 0
        regrouping = put_in_order(source, recipe.reading, recipe.wanted.layout, folder, workers, budget)
    if not carry_on:
        refuse_empty(regrouping)
    regrouping.notes["repeated"] += repeated
    recipe = replace(recipe, labels={name: sorted(values) for name, values in regrouping.labels.items()})

    parts = {kind: manifest["state"].get(kind, []) for kind in _UNIT_STATE}
    parts["scores"] = manifest["tables"].get("scores", []) if carry_on else []
    followed = stored.stored_incidents() if carry_on else {}
    parts["incidents"] = stored.to_adopt(followed.get("incidents", []))
    ranges = plan_ranges(regrouping.blocks, stored.folder, parts, budget.block_units)
    command.blocks = {"total": len(ranges), "regrouping_reused": regrouping.reused}
    newest = max((part["times"][1] for part in parts["scores"]), default=None)
    job = _without_strays(Job(recipe, folder, budget), ranges, newest, workers)
    model = stored_model(stored)
    if "resets" in given and recipe.resets is not None:
        command.warnings += Components(recipe, model).warnings(recipe.resets.components.tolist())
    neighbours = later_neighbours(command, stored, job, model, ranges, carry_on=carry_on)
    job = replace(job, around=neighbours.around)
    return Delivery(source, job, model, ranges, regrouping.notes, followed, neighbours)


def _without_strays(job: Job, ranges: list[Range], newest: float | None, workers: Workers) -> Job:
    if job.recipe.clock.kind != "timestamp":
        return job
    found = workers.map(find_strays, [each for each in ranges if each.block.files], job, newest)
    return replace(job, recipe=replace(job.recipe, strays=stray_log(chain.from_iterable(found))))


def stored_model(stored: Stored) -> FleetModel:
    return FleetModel.restore(read_model(stored.folder, stored.manifest["model"]), stored.manifest["model"])


def stored_recipe(stored: Stored, wanted: Wanted, decisions: tuple[Decision, ...]) -> Recipe:
    """The one that `stored` was made with, for rows that its model is not fitted to."""
    columns = stored.manifest["columns"]
    return Recipe(
        stored.settings,
        stored.reading,
        wanted,
        stored.clock,
        levels=columns["levels"],
        decisions=decisions,
        verdicts=tuple(stored.manifest.get("verdicts", ())),
        kept_ids=stored.manifest.get("kept_ids", {}),
        fitting=False,
        uoms=columns["measures"],
        tag_list=columns.get("signals", {}),
        placed=Placed(columns["knots"], columns["headings"]),
        fitted_monitors=tuple(columns["monitors"]),
    )


def recipe_without_input(stored: Stored, decisions: tuple[Decision, ...] = ()) -> Recipe:
    """For a command that reads no rows."""
    wanted = Wanted.of(stored.settings, stored.reading, lambda: _plain_names(stored))
    return stored_recipe(stored, wanted, decisions)


def _plain_names(stored: Stored) -> set[str]:
    """The inputs and outputs that were columns. Before format 3, those that cannot be formulas."""
    if "read" in stored.manifest["columns"]:
        return set(stored.manifest["columns"]["read"])
    names = {*stored.settings.inputs, *stored.settings.outputs}
    for name in list(names):
        with suppress(InputError):
            parse_term(name)
            names.remove(name)
    return names


def stored_components(stored: Stored) -> Components:
    return Components(recipe_without_input(stored), stored_model(stored))


def require_state(stored: Stored) -> None:
    """Old scores are not checked: they are not needed, and there are more of them with every day."""
    state = [part for parts in stored.manifest["state"].values() for part in parts]
    stored.folder.each(lambda part: stored.folder.require(part, thorough=False), state)


def _open(
    command: Command, stored: Stored, data: Any, given: dict[str, Any], *, carry_on: bool
) -> tuple[Source, Recipe]:
    data = rereadable(data)
    logs, clock, columns = take_logs(given), stored.clock, stored.manifest["columns"]
    asked, settings = _reading(stored, given), build(Settings, stored.manifest["settings"] | given)
    asked = with_renames(asked, logs["rename"], stored, command.warnings)
    wanted = Wanted.of(settings, asked, lambda: columns_of(data, asked))
    # Other data does not follow on from the joined tables' newest rows.
    joins = [
        join if carry_on else join | {"newest": [], "newest_part": None} for join in stored.manifest["joins"]
    ]
    source, reading = open_input(
        data, asked, wanted, command.workers, command.folder, clock, joins, later=True
    )
    require_same_count(columns["measures"], source.uoms, reading.time)
    source.warnings += uoms.differences(columns["measures"], source.uoms)
    new_logs, old_logs = load_logs(logs, reading, clock, source.warnings), stored_logs(stored)
    in_force = {name: new or old_logs[name] for name, new in new_logs.items()}
    if carry_on:
        in_force = joined_logs(new_logs, old_logs)
        for name, new in new_logs.items():
            old = old_logs[name]
            if new and (added := new.entries - (old.entries if old else set())):
                source.warnings += _too_late(name, added, stored)
    recipe = replace(
        stored_recipe(stored, wanted, carried_over(command.transaction.old, clock, source.warnings)),
        settings=settings,
        reading=reading,
        relearn=carry_on,
        verdicts=carried_verdicts(command.transaction.old, clock, source.warnings),
        kept_ids=stored.manifest.get("kept_ids", {}) if carry_on else {},
    )
    recipe = recipe.with_logs(in_force).with_tag_list(logs["signals"], source.warnings)
    _ = recipe.relevance  # refuses now what would fail in a task
    return source, recipe


def _reading(stored: Stored, given: dict[str, Any]) -> Reading:
    """The stored one under what was given."""
    was = stored.manifest["reading"] | {"join": [join["path"] for join in stored.manifest["joins"]]}
    return build(Reading, overlaid(was, given))


def _too_late(option: str, added: set[LogEntry], stored: Stored) -> list[str]:
    """An entry that is logged only after later rows were scored is kept, but changes nothing about those."""
    units = stored.table("units", [entry.unit for entry in added], ["unit", "first", "last"])
    first, last = (units[name].cast(stored.clock.dtype).to_pylist() for name in ("first", "last"))
    spans = {
        name: (a, b)
        for name, a, b in zip(units["unit"].to_pylist(), first, last, strict=True)
        if a is not None
    }
    late = sorted(
        (unit, times[0])
        for unit, times, _ in added
        if unit in spans and spans[unit][0] < times[-1] and times[0] <= spans[unit][1]
    )
    if not late:
        return []
    what = f"period(s) of {flag(option)} begin before" if LOGS[option].periods else "reset(s) are older than"
    return [
        f"{len(late):,} {what} rows already scored (the first: unit {late[0][0]!r} at "
        f"{stored.clock.show(late[0][1])}), and were not applied to those. "
        "`fleetwatch reprocess` applies them."
    ]
