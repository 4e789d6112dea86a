"""What a result's model expects of some rows."""

import tempfile
from dataclasses import replace
from typing import Any

import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.settings import Resources
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.jobs.scoring.intake import warn
from fleetwatch.jobs.scoring.receiving import receive
from fleetwatch.stages.score.delivery import score_range
from fleetwatch.store.folder import Folder
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing

_COLUMNS = ["unit", "time", "output", "measured", "expected"]


def predict(stored: Stored, data: Any) -> pa.Table:
    """The rows are scored in a scratch folder as `score` would, but with relearning, as `run` has it."""
    with (
        tempfile.TemporaryDirectory(prefix="fleetwatch-") as scratch,
        start_workers(Resources(), None) as workers,
        writing(Folder.at(scratch)) as transaction,
    ):
        delivery = receive(
            Command("score", transaction, workers), stored, data, {"details": True}, carry_on=False
        )
        recipe = replace(
            delivery.job.recipe,
            relearn=True,
            decisions=tuple(stored.manifest["decisions"]),
            verdicts=tuple(stored.manifest.get("verdicts", ())),
        )
        job = replace(delivery.job, recipe=recipe)
        scored = workers.map(score_range, delivery.ranges, job, delivery.model, label="Predicting")
        parts = [part for outcome in scored if outcome for part in outcome.parts["details"]]
        tables = [rows for part in parts for rows in read_table(job.folder, part, _COLUMNS)]
    if not tables:
        raise InputError("No row is left after --where and --resample. Check them against this data.")
    warn(delivery.source.warnings)
    rows = pa.concat_tables(tables).sort_by("unit")
    return rows.set_column(1, "time", rows["time"].cast(stored.clock.arrow_type()))
