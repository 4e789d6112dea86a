"""The alarms that the page tells of."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.columns import column, numbers, positions, texts
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored

MOST_ENDED = 50


def alarms_of(stored: Stored, listed: Sequence[str], charted: Sequence[str]) -> pa.Table:
    """The open alarms of `listed` units, each one's leading first, then the newest others of `charted`."""
    still_open: list[pa.Table] = []
    ended: list[pa.Table] = []
    wanted = {True: texts(listed), False: texts(charted)}
    for part in stored.parts("alarms"):
        for batch in read_table(stored.folder, part, None, wanted[bool(part.get("open"))]):
            if part.get("open"):
                still_open.append(batch)
            elif batch.num_rows:
                ended = [_newest(pa.concat_tables([*ended, batch]))]
    return pa.concat_tables([*still_open, *ended])


def _newest(alarms: pa.Table) -> pa.Table:
    order = numbers(pc.sort_indices(alarms, [("unit", "ascending"), ("start", "descending")]), np.int64)
    names = alarms["unit"].take(column(order)).combine_chunks()
    return alarms.take(column(order[np.arange(len(order)) - positions(names, names) < MOST_ENDED]))
