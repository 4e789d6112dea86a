"""What a job has made, before it is published."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from fleetwatch.core.chosen import Choice
from fleetwatch.core.joins import Join
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.rows.logs import Log
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.manifest import Parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Differences, FleetChange, RowAccount


@dataclass
class Draft:
    recipe: Recipe
    model: FleetModel
    scored: list[Scored]
    parts: Parts  # the new ones, and those of an earlier result that stay
    rows: RowAccount  # of all commands so far
    inputs: list[Mapping[str, Any]]  # likewise, as the manifest lists them
    joins: list[Join] = field(default_factory=list)
    chosen: list[Choice] = field(default_factory=list)
    earlier: Stored | None = None  # the result that this carries on
    replaces: Stored | None = None  # the result that this makes again, which may be in another folder
    differences: Differences | None = None  # from that
    columns: list[str] = field(default_factory=list)  # all that any input has had
    fleet_changes: list[FleetChange] = field(default_factory=list)
    site_log: list[pa.Table] = field(default_factory=list)  # their new rows of `incident_log`
    receipts: list[str] = field(default_factory=list)
    logs: Mapping[str, Log | None] = field(default_factory=dict)  # by option: those to hold against the units
