"""One command at work on a result, and the record of what it did."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import cast

from fleetwatch.core.joins import JoinUsed, join_used
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import Source
from fleetwatch.stages.publish.notify import Recipient
from fleetwatch.stages.publish.summary import account, all_notes
from fleetwatch.stages.publish.warnings import baseline_warnings, row_warnings, scattered_tags
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.sensors.invalid import invalid_warnings
from fleetwatch.stages.rows.strays import stray_warnings
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.folder import Folder
from fleetwatch.store.summary import JobRecord, RowAccount
from fleetwatch.store.writing import Transaction


@dataclass
class Command:
    name: str
    transaction: Transaction
    workers: Workers
    rows: RowAccount = field(default_factory=lambda: account(Counter(), Counter()))
    blocks: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    joins: list[JoinUsed] = field(default_factory=list)
    paths: set[str] = field(default_factory=set)  # of the files that it has read
    recipients: list[Recipient] = field(default_factory=list)  # of `--notify`
    unsent: list[int] = field(default_factory=list)  # the numbers of those that could not be told

    @property
    def folder(self) -> Folder:
        return self.transaction.folder

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] = round(self.seconds.get(stage, 0.0) + time.perf_counter() - start, 4)

    def account_for(
        self, source: Source, recipe: Recipe, regrouping: Counter[str], scored: list[Scored]
    ) -> None:
        """Count where the input's rows went, given the notes of their `regrouping`."""
        self.paths.update(file["path"] for file in source.files)
        self.joins = [join_used(join, recipe.clock) for join in source.joins]
        notes = all_notes(scored)
        self.rows = account(regrouping, notes)
        self.warnings += source.warnings + row_warnings(self.rows, scored) + baseline_warnings(notes)
        if source.sparse and recipe.period is None:
            self.warnings += scattered_tags(self.rows)
        self.warnings += stray_warnings(recipe.strays, notes["stray"], recipe.clock) + invalid_warnings(notes)

    def record(self) -> JobRecord:
        done: JobRecord = {
            "command": self.name,
            "rows": self.rows,
            "blocks": self.blocks,
            "seconds": self.seconds,
            "warnings": self.warnings,
            "joins": self.joins,
        }
        if self.unsent:
            done["unsent"] = self.unsent
        return cast(JobRecord, {**done, **self.workers.usage()})
