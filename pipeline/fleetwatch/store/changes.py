"""The `fleet_changes` table, which is made from the summary's list of them."""

import numpy as np
import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, texts
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import write_table
from fleetwatch.store.summary import FleetChange, Moment


def changes_table(changes: list[FleetChange], clock: Clock) -> pa.Table:
    def times(moments: list[Moment]) -> pa.Array:
        return column(
            np.array([clock.moment(str(each), "A time") for each in moments], clock.dtype), clock.arrow_type()
        )

    columns = {
        "id": texts([change["id"] for change in changes]),
        "site": texts([change["site"] for change in changes]),
        "start": times([change["since"] for change in changes]),
        "end": times([change["until"] for change in changes]),
        "open": column(np.array([change["open"] for change in changes], bool)),
        "priority": texts([change["priority"] for change in changes]),
        "outputs": texts([change["outputs"] for change in changes]),
        "description": texts([change["description"] for change in changes]),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def write_changes(changes: list[FleetChange], clock: Clock, folder: Folder) -> list[Part]:
    return write_table(folder, "fleet_changes", [changes_table(changes, clock)], texts([]))
