"""Carry a stored result on with new rows."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build
from fleetwatch.core.options.settings import UPDATE_OPTIONS, Resources
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.results.result import Result
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.finishing import finish, finish_unchanged
from fleetwatch.jobs.scoring.receiving import Delivery, free_options, receive, refuse_other_settings
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.solve import solve
from fleetwatch.stages.publish.compaction import extend
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.notify import recipients
from fleetwatch.stages.publish.roster import column_changes, split_units, unit_changes
from fleetwatch.stages.publish.summary import add_counts, all_notes
from fleetwatch.stages.ranking.table import rank_units
from fleetwatch.stages.rows.logs import stored_logs
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.delivery import Learning, Updated, restate, update_range
from fleetwatch.stages.score.present import mark_silent
from fleetwatch.stages.score.redelivery import delivered
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store import deliveries
from fleetwatch.store.manifest import FOLLOWED
from fleetwatch.store.provenance import write_list
from fleetwatch.store.receipts import join_parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing

# What an update adds to. It replaces all else.
_HISTORY = ("scores", "details", *FOLLOWED, "jumps", "paths")
_NOT_NEW = ("repeated", "changed", "late", "earlier", "stray", "filtered_before")  # notes on rows seen before


def update(
    result: str | os.PathLike[str],
    data: Any,
    *,
    learn: bool = False,
    skip_flagged: bool = False,
    notify: str | Iterable[str] | None = None,
    client: Any = None,
    **options: Any,
) -> Result:
    """Score new rows from the stored state, and add them to the result.

    The options for reading are those of the first input, unless they are given anew. `resets`, `exclude`
    and `mute` add to the result's logs.

    Examples
    --------
    >>> summary = fleetwatch.update("result", latest).summary
    >>> summary["job"]["rows"]["scored"], summary["rows"]["scored"]
    (400, 2400)
    """
    if skip_flagged and not learn:
        raise InputError("--skip-flagged says which rows --learn leaves out. Give --learn as well.")
    given, learning = free_options(options, UPDATE_OPTIONS), Learning(skip_flagged) if learn else None
    folder, to_notify = Stored.open(result).folder, recipients(notify, options.get("config"))
    with start_workers(build(Resources, given), client) as workers, writing(folder) as transaction:
        command, stored = Command("update", transaction, workers, recipients=to_notify), Stored.open(result)
        if options.get("config") is not None:
            refuse_other_settings(options["config"], stored, UPDATE_OPTIONS)
        delivery = receive(command, stored, data, given, carry_on=True)
        updated = _score(command, delivery, learning)
        model, scored = delivery.model, [each.scored for each in updated]
        command.account_for(delivery.source, delivery.job.recipe, delivery.notes, scored)
        command.warnings += split_units(stored, delivery.job.recipe.reading)
        command.warnings += column_changes(stored, delivery.source.columns)
        if not (
            _has_new_rows(scored)
            or _has_rows_to_reprocess(command, delivery, stored)
            or _has_new_log(delivery.job.recipe, stored)
        ):
            return finish_unchanged(command, stored)
        if learning:
            model, scored = _learn(command, delivery, updated)
        draft = _draft(command, stored, delivery, model, scored)
        new_units = [name for each in updated for name in each.new_units.to_pylist()]
        command.warnings += unit_changes(stored, draft.parts["units"], new_units)
        return finish(command, draft)


def _score(command: Command, delivery: Delivery, learning: Learning | None) -> list[Updated]:
    with command.timing("score"):
        found = command.workers.map(
            update_range, delivery.ranges, delivery.job, delivery.model, learning, label="Scoring"
        )
    return [updated for updated in found if updated is not None]


def _has_new_rows(scored: list[Scored]) -> bool:
    notes = all_notes(scored)
    return notes["read"] != sum(notes[name] for name in _NOT_NEW)


def _has_rows_to_reprocess(command: Command, delivery: Delivery, stored: Stored) -> bool:
    """Whether skipped rows came in files that the result has yet to list, for `reprocess` to find them."""
    if not command.rows["skipped"].keys() & {"changed", "late", "earlier"}:
        return False
    known = {(file["path"], file["fingerprint"]) for file in deliveries.read_deliveries(stored)}
    return any(
        "/" in file["path"] and (file["path"], file["fingerprint"]) not in known
        for file in delivery.source.files
    )


def _has_new_log(recipe: Recipe, stored: Stored) -> bool:
    pairs = zip(recipe.logs.values(), stored_logs(stored).values(), strict=True)
    if (
        recipe.tag_list != stored.manifest["columns"].get("signals", {})
        or recipe.reading.renamed != stored.reading.renamed
        or recipe.settings.page_at != stored.settings.page_at
    ):
        return True
    return any((new and new.key) != (old and old.key) for new, old in pairs)


def _learn(command: Command, delivery: Delivery, updated: list[Updated]) -> tuple[FleetModel, list[Scored]]:
    """Solve again from the statistics. The limits came from rows that are not read again, so they stay."""
    job, old, workers = delivery.job, delivery.model, command.workers
    with command.timing("solve"):
        model = solve([each.learned for each in updated if each.learned], job, workers)
        model.chart_limits, model.sites = old.chart_limits, old.sites
        for mode, before in zip(model.modes, old.modes, strict=True):
            mode.limits = before.limits
            if "calibration" in before.record:
                mode.record["calibration"] = before.record["calibration"]
        scored = [each.scored for each in updated]
        return model, workers.map(restate, scored, job, model, label="Writing the units")


def _draft(
    command: Command, stored: Stored, delivery: Delivery, model: FleetModel, scored: list[Scored]
) -> Draft:
    scored = mark_silent(scored, delivery.job, model, command.workers)
    scored = rank_units(scored, delivery.job, command.workers)
    old, new = stored.manifest, join_parts(*(outcome.parts for outcome in scored))
    earlier = old["tables"] | old["state"] | delivery.followed
    kept = {kind: [part for part in earlier.get(kind, []) if not part.get("open")] for kind in _HISTORY}
    if "chunks" not in new:  # nothing was learned
        kept["chunks"] = earlier.get("chunks", [])
    with command.timing("compact"):
        parts, warnings = extend(kept, new, command.folder, command.workers)
    command.warnings += warnings
    recipe, source = delivery.job.recipe, delivery.source
    files = deliveries.followed_by(
        deliveries.read_deliveries(stored), deliveries.listed(source.files), timed=recipe.clock.kind != "row"
    )
    parts[deliveries.KIND] = write_list(command.folder, deliveries.KIND, files)
    return Draft(
        replace(recipe, reading=replace(stored.reading, renamed=recipe.reading.renamed)),
        model,
        scored,
        parts=join_parts(parts, delivery.neighbours.parts),
        fleet_changes=delivery.neighbours.changes,
        site_log=delivery.neighbours.log,
        earlier=stored,
        rows=add_counts(old["summary"]["rows"], command.rows),
        inputs=[*old["inputs"], *delivered(delivery.source)],
        joins=delivery.source.joins or old["joins"],
        columns=list(dict.fromkeys([*old["columns"].get("seen", ()), *source.columns])),
        chosen=old["summary"]["chosen"],
    )
