"""Write the tables that describe a block's units, which each command replaces."""

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column, positions
from fleetwatch.stages.score.scored import Scored
from fleetwatch.stages.score.units.attention import attention, census
from fleetwatch.stages.score.units.condition import condition_of
from fleetwatch.stages.score.units.parameters import parameter_tables
from fleetwatch.stages.score.units.sensitivity import sensitivity_table
from fleetwatch.stages.score.units.snapshot import UnitSnapshot
from fleetwatch.stages.score.units.table import units_table
from fleetwatch.store.folder import Folder
from fleetwatch.store.incidents import by_peers, is_standing, log_of_raising
from fleetwatch.store.manifest import FOLLOWED
from fleetwatch.store.parts import write_table


def write_units(snapshot: UnitSnapshot, folder: Folder) -> Scored:
    recipe, names, alarms = snapshot.recipe, snapshot.names, snapshot.open_alarms()
    incidents = recipe.labelled.applied(snapshot.open_incidents(alarms))
    leading = _leading(incidents, names)
    condition = condition_of(snapshot, alarms, incidents, leading)
    tables = {
        "incidents": incidents,
        "incident_log": log_of_raising(incidents.filter(column(by_peers(incidents))), recipe.page_at),
        "units": units_table(snapshot, condition),
        "alarms": condition.alarms.table(recipe, names, still_open=True),
        **parameter_tables(recipe, names, snapshot.estimates),
    }
    if snapshot.sensitivity is not None:
        tables["sensitivity"] = sensitivity_table(snapshot, snapshot.sensitivity[0])
    parts = {name: write_table(folder, name, [table], names) for name, table in tables.items()}
    for table in FOLLOWED:
        parts[table][0]["open"] = True
    ranked = attention(snapshot, condition, incidents, leading)
    return Scored(parts=parts, attention=ranked, census=census(snapshot, condition))


def _leading(incidents: pa.Table, names: pa.Array) -> Ints:
    """(U,) each unit's first incident that is not over, or −1."""
    rows = np.flatnonzero(is_standing(incidents))
    found = positions(names, incidents["unit"].combine_chunks().take(column(rows)))
    return np.asarray(np.append(rows, -1)[found])
