"""Fit a fleet and score it."""

import os
from dataclasses import replace
from typing import Any

from fleetwatch.core.clock import Clock
from fleetwatch.core.options.parsing import flag, switched_on
from fleetwatch.engine.in_place import map_blocks
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.results.result import Result, TemporaryFolder
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.finishing import finish, refuse_another
from fleetwatch.jobs.scoring.first_pass import FirstPass, first_pass
from fleetwatch.jobs.scoring.fitting import FittedJob, fit_model
from fleetwatch.jobs.scoring.intake import open_input
from fleetwatch.jobs.scoring.request import Request, keep_config, keep_tag_list
from fleetwatch.methods.table import idle_options
from fleetwatch.sources.base import Source
from fleetwatch.sources.formats import rereadable
from fleetwatch.sources.opening import columns_of
from fleetwatch.stages.fit.summarise import Summarised, with_baselines
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.summary import all_notes
from fleetwatch.stages.ranking.table import rank_units
from fleetwatch.stages.rows.decisions import carried_over
from fleetwatch.stages.rows.logs import load_logs
from fleetwatch.stages.rows.recipe import Recipe, Wanted
from fleetwatch.stages.rows.terms.hints import hints
from fleetwatch.stages.rows.verdicts import carried_verdicts
from fleetwatch.stages.score.maintenance import Components
from fleetwatch.stages.score.present import mark_silent
from fleetwatch.stages.score.scored import Scored
from fleetwatch.stages.score.scorer import score_block
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import Manifest
from fleetwatch.store.receipts import join_parts, reusable
from fleetwatch.store.writing import writing

# The summaries are kept for a repeated run if their sample is within the larger of these two.
_SMALL_BYTES, _SHARE_OF_INPUT = 32 << 20, 0.1


def run(
    data: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    auto: bool = False,
    overwrite: bool = False,
    keep_sorted: bool = False,
    **options: Any,
) -> Result:
    """Fit, score and raise alarms.

    The result is written to the folder or URL `output`. Without one it lasts as long as the `Result` does,
    and `Result.save` keeps it. With `auto`, or without `outputs`, whatever was not given is chosen, and
    written to `config.toml`.

    Examples
    --------
    >>> held = fleetwatch.run(rows, unit="unit", time="time", inputs="engine_load", outputs="bearing_1")
    >>> len(held.scores)
    2400
    """
    data = rereadable(data)
    request, config = Request.of(options), options.get("config")
    auto = switched_on("auto", auto, config) or not request.settings.outputs
    overwrite = switched_on("overwrite", overwrite, config)
    output = TemporaryFolder() if output is None else output
    with start_workers(request.resources, client) as workers, writing(Folder.at(output)) as transaction:
        command = Command("run", transaction, workers, warnings=idle_options(request.settings))
        request = request.renamed(None, command.warnings)
        request = request.completed(command, data) if auto else request.as_given(data)
        source, recipe = open_run(command, data, request, transaction.old)
        if not overwrite:
            refuse_another(transaction, recipe, source)
        first = first_pass(command, source, recipe)
        fit = fit_model(command, first)
        scored = score_blocks(command, first, fit)
        draft = draft_of(command, source, first, fit, scored)
        if auto:
            draft.chosen = request.chosen
            keep_config(command, recipe, request.chosen, overwrite=overwrite)
            keep_tag_list(command, draft.recipe, fit.model)
        if switched_on("keep_sorted", keep_sorted, config):
            draft.receipts += reusable(first.plan.outcomes)
        return finish(command, draft)


def open_run(
    command: Command, data: Any, request: Request, old: Manifest | None, clock: Clock | None = None
) -> tuple[Source, Recipe]:
    """What people said of the `old` result's incidents is carried over."""
    wanted = Wanted.of(request.settings, request.reading, lambda: columns_of(data, request.reading))
    with command.timing("plan"):
        source, reading = open_input(data, request.reading, wanted, command.workers, command.folder, clock)
        recipe = Recipe(
            request.settings,
            reading,
            wanted,
            source.clock,
            verdicts=carried_verdicts(old, source.clock, command.warnings),
            decisions=carried_over(old, source.clock, command.warnings),
            uoms=source.uoms,
        )
        recipe = recipe.with_logs(load_logs(request.logs, reading, source.clock, source.warnings))
        recipe = recipe.with_tag_list(request.logs["signals"], source.warnings)
        recipe.check()
    return source, recipe


def score_blocks(
    command: Command, first: FirstPass, fit: FittedJob, only: list[int] | None = None
) -> list[Scored]:
    blocks, model = with_baselines(first.plan.blocks, fit.summaries), fit.model
    blocks = blocks if only is None else [blocks[i] for i in only]
    with command.timing("score"):
        return map_blocks(command.workers, score_block, blocks, fit.job, model, model.key(), label="Scoring")


def draft_of(
    command: Command, source: Source, first: FirstPass, fit: FittedJob, scored: list[Scored]
) -> Draft:
    recipe = fit.job.recipe
    command.account_for(source, recipe, first.plan.notes, scored)
    command.warnings += hints(recipe, all_notes(first.summaries))
    if recipe.resets is not None:
        command.warnings += Components(recipe, fit.model).warnings(recipe.resets.components.tolist())
    command.blocks = {
        "total": len(first.plan.blocks),
        "regrouping_reused": first.plan.reused,
        "summaries_reused": sum(summary.reused for summary in first.summaries),
        "scores_reused": sum(outcome.reused for outcome in scored),
    }
    whole = [
        replace(outcome, parts=join_parts(summary.state(), outcome.parts))
        for summary, outcome in zip(fit.summaries, scored, strict=True)
    ]
    whole = mark_silent(whole, fit.job, fit.model, command.workers)
    whole = rank_units(whole, fit.job, command.workers)
    return Draft(
        recipe,
        fit.model,
        whole,
        parts=join_parts(*(outcome.parts for outcome in whole), fit.neighbours.parts),
        rows=command.rows,
        inputs=[*source.files],
        joins=source.joins,
        columns=source.columns,
        fleet_changes=fit.neighbours.changes,
        site_log=fit.neighbours.log,
        receipts=reusable([*_worth_keeping(first, fit, source), *scored]),
        logs={flag(name): log for name, log in recipe.logs.items()},
    )


def _worth_keeping(first: FirstPass, fit: FittedJob, source: Source) -> list[Summarised]:
    """Their rows for calibration serve nothing else, and beside a compressed archive they can be large."""
    summaries = first.summaries if fit.summaries is first.summaries else [*first.summaries, *fit.summaries]
    size = sum(part["bytes"] for summary in summaries for part in summary.parts.get("held_rows", ()))
    room = max(_SMALL_BYTES, _SHARE_OF_INPUT * sum(file["size"] for file in source.files))
    return summaries if size <= room else []
