"""Make a result again from all that it has been given."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import switched_on
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import TABLE_OPTIONS, Resources, Settings
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.history.inputs import Inputs, find_again, named
from fleetwatch.jobs.results.result import Result
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.finishing import finish
from fleetwatch.jobs.scoring.first_pass import first_pass
from fleetwatch.jobs.scoring.fitting import FittedJob, fit_model
from fleetwatch.jobs.scoring.intake import gather_options, overlaid
from fleetwatch.jobs.scoring.request import Request
from fleetwatch.jobs.scoring.run import draft_of, open_run, score_blocks
from fleetwatch.methods.table import idle_options
from fleetwatch.sources.base import Source
from fleetwatch.sources.formats import rereadable
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.publish.kept_ids import match_incidents
from fleetwatch.stages.rows.logs import joined_logs, stored_logs
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.store import deliveries
from fleetwatch.store.folder import Folder
from fleetwatch.store.provenance import is_same_folder
from fleetwatch.store.receipts import reusable
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing

_REMEDY = (
    "Nothing was replaced. Put the inputs back or name where the rows are now, try it with --output, or give "
    "--overwrite to go on with what there is."
)


def reprocess(
    result: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    data: Any = None,
    client: Any = None,
    overwrite: bool = False,
    keep_sorted: bool = False,
    **options: Any,
) -> Result:
    """Run again on the archive, every delivery and every log that `result` has been given.

    Options that are not given are as in `result`, and logs add to its own. An incident that is found again
    keeps its id, label and notes. `data` is read as well: it stands in for inputs that have moved, or that
    were tables in memory. With `output`, `result` stays as it is.

    Examples
    --------
    >>> again = fleetwatch.reprocess("result", "again", data=rows)
    >>> again.summary["reprocessed"]["vanished"]
    0
    """
    config, stored = options.get("config"), Stored.open(result)
    overwrite = switched_on("overwrite", overwrite, config)
    given = gather_options(options, Reading, Settings, Resources)
    folder = stored.folder if output is None else Folder.at(output)
    in_place = is_same_folder(folder, stored.folder)
    with start_workers(_request(stored, given).resources, client) as workers, writing(folder) as transaction:
        if not (in_place or overwrite):
            transaction.require_no_result()
        stored, guarded = Stored.open(result), in_place and not overwrite
        request = _request(stored, given)
        command = Command("reprocess", transaction, workers, warnings=idle_options(request.settings))
        more = [] if data is None else rereadable(list(data) if isinstance(data, list | tuple) else [data])
        inputs = _inputs(command, stored, given, supplied=bool(more), guarded=guarded)
        every = [*inputs.locations, *more] if stored.clock.kind == "row" else [*more, *inputs.locations]
        source, recipe = _open(command, stored, every, request, given)
        draft = _remade(
            command, stored, source, recipe, keep_sorted=switched_on("keep_sorted", keep_sorted, config)
        )
        draft.chosen = [each for each in stored.manifest["summary"]["chosen"] if each["option"] not in given]
        _check_rows(command, stored, inputs, guarded=guarded)
        return finish(command, draft)


def _request(stored: Stored, given: dict[str, Any]) -> Request:
    """The stored options under those that were `given`. The files of the stored logs are not read again."""
    was = asdict(stored.reading) | asdict(stored.settings)
    given = {name: given[name] for name in given.keys() & {*was, *vars(Resources())}}  # a config has others
    request = Request.of(
        overlaid({name: was[name] for name in was.keys() - {*TABLE_OPTIONS, "renamed"}}, given)
    )
    files = {name: getattr(request.settings, name) or was[name] for name in TABLE_OPTIONS}
    reading = replace(request.reading, renamed=stored.reading.renamed)
    return replace(request, settings=replace(request.settings, **files), reading=reading)


def _inputs(
    command: Command, stored: Stored, given: Mapping[str, Any], *, supplied: bool, guarded: bool
) -> Inputs:
    """Inputs that are lost stop a `guarded` command, unless other data was `supplied` in their place."""
    inputs = find_again(deliveries.read_deliveries(stored))
    losses = inputs.losses()
    joined = [join["path"] for join in stored.manifest["joins"] if join["path"] not in stored.reading.join]
    if joined and "join" not in given:
        losses.append(
            f"an update was joined to {named(joined)}, so --join has to name a table for all the rows"
        )
    told = f"Not all that the result was given can be read again: {'; '.join(losses)}."
    if not (inputs.locations or supplied):
        raise InputError(f"{told} Name where the rows are now.")
    if losses and guarded and not supplied:
        raise InputError(f"{told} {_REMEDY}")
    if losses and not (supplied and losses == Inputs(held=inputs.held).losses()):
        command.warnings.append(told)
    return inputs


def _open(
    command: Command, stored: Stored, data: list[Any], request: Request, given: Mapping[str, Any]
) -> tuple[Source, Recipe]:
    """With the stored logs, tag list and decisions. The stored times hold, so the clock is the same."""
    request = request.renamed(stored, command.warnings)
    source, recipe = open_run(command, data, request.as_given(data), stored.manifest, stored.clock)
    renames, columns = dict(recipe.reading.renamed), stored.manifest["columns"]
    logs = {name: log and log.renamed(renames) for name, log in stored_logs(stored).items()}
    recipe = recipe.with_logs(joined_logs(recipe.logs, logs)).with_units_renamed()
    if "signals" not in given:
        listed = columns.get("signals", {})
        recipe = replace(
            recipe, tag_list={name: listed[name] for name in listed if name in recipe.settings.outputs}
        )
    return source, recipe


def _remade(command: Command, stored: Stored, source: Source, recipe: Recipe, *, keep_sorted: bool) -> Draft:
    """The blocks in which an incident has come by another id are scored once more, to write the kept one."""
    first = first_pass(command, source, recipe)
    fit = fit_model(command, first)
    scored = score_blocks(command, first, fit)
    matches = match_incidents(stored, scored, command.folder, recipe)
    if again := [i for i, kept in enumerate(matches.kept) if kept]:
        ids = {own: kept for block in matches.kept for own, kept in block.items()}
        for i, outcome in zip(again, score_blocks(command, first, _keeping(fit, ids), again), strict=True):
            scored[i] = outcome
    draft = draft_of(command, source, first, _keeping(fit, matches.still_needed), scored)
    draft.replaces, draft.differences = stored, matches.told()
    if keep_sorted:
        draft.receipts += reusable(first.plan.outcomes)
    return draft


def _keeping(fit: FittedJob, ids: dict[str, str]) -> FittedJob:
    return replace(fit, job=replace(fit.job, recipe=replace(fit.job.recipe, kept_ids=ids)))


def _check_rows(command: Command, stored: Stored, inputs: Inputs, *, guarded: bool) -> None:
    """A file that was delivered again may have grown or been written over, which only its rows can tell."""
    lost = stored.manifest["summary"]["rows"]["scored"] - command.rows["scored"]
    if lost <= 0 or not (suspects := [*inputs.replaced, *inputs.gone, *inputs.changed, *inputs.held]):
        return
    where = named(list(dict.fromkeys(suspects)))
    told = f"{lost:,} fewer rows are scored than before. They may have been in {where}."
    if guarded:
        raise InputError(f"{told} {_REMEDY}")
    command.warnings.append(told)
