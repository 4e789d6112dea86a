"""Apply a stored result's model to other data."""

import os
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build, switched_on
from fleetwatch.core.options.settings import SCORE_OPTIONS, Resources
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.results.result import Result
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.finishing import finish, refuse_another
from fleetwatch.jobs.scoring.receiving import Delivery, free_options, receive
from fleetwatch.stages.publish.draft import Draft
from fleetwatch.stages.ranking.table import rank_units
from fleetwatch.stages.score.delivery import score_range
from fleetwatch.stages.score.present import mark_silent
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.folder import Folder
from fleetwatch.store.provenance import is_same_folder
from fleetwatch.store.receipts import join_parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing


def score(
    result: str | os.PathLike[str],
    data: Any,
    output: str | os.PathLike[str],
    *,
    client: Any = None,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Apply a result's model, unchanged, to other data, and write another result to `output`.

    Options that are not given are as in `result`.

    Examples
    --------
    >>> other = fleetwatch.score("result", latest, "other")
    >>> len(other.scores)
    400
    """
    given, stored, folder = free_options(options, SCORE_OPTIONS), Stored.open(result), Folder.at(output)
    if is_same_folder(folder, stored.folder):
        raise InputError("The output is the result that holds the model. Choose another, or use `update`.")
    with start_workers(build(Resources, given), client) as workers, writing(folder) as transaction:
        command = Command("score", transaction, workers)
        delivery = receive(command, stored, data, given, carry_on=False)
        recipe, model, source = delivery.job.recipe, delivery.model, delivery.source
        if not switched_on("overwrite", overwrite, options.get("config")):
            refuse_another(transaction, recipe, source, model.key())
        scored = _score(command, delivery)
        command.account_for(source, recipe, delivery.notes, scored)
        parts = join_parts(*(outcome.parts for outcome in scored), delivery.neighbours.parts)
        logs = {"--resets": recipe.resets} if "resets" in given else {}
        draft = Draft(recipe, model, scored, parts, command.rows, [*source.files], source.joins, logs=logs)
        draft.columns = source.columns
        draft.fleet_changes, draft.site_log = delivery.neighbours.changes, delivery.neighbours.log
        return finish(command, draft)


def _score(command: Command, delivery: Delivery) -> list[Scored]:
    with command.timing("score"):
        found = command.workers.map(
            score_range, delivery.ranges, delivery.job, delivery.model, label="Scoring"
        )
    scored = [outcome for outcome in found if outcome is not None]
    if not any(outcome.parts["scores"] for outcome in scored):
        raise InputError("No row is left after --where and --resample. Check them against this data.")
    scored = mark_silent(scored, delivery.job, delivery.model, command.workers)
    return rank_units(scored, delivery.job, command.workers)
