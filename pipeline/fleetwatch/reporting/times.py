"""Times as charts take them: the data's own numbers, or milliseconds on the clock of the data's zone."""

from datetime import datetime

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Floats
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import floats

_DAY = 86_400_000


def on_axis(times: Array, clock: Clock) -> Floats:
    """For times as a result stores them, with NaN for none."""
    if clock.kind != "timestamp":
        return times.astype(np.float64)
    ticks = 1_000_000 if clock.unit == "ns" else 1000
    utc = times / ticks
    if clock.zone in (None, "UTC"):
        return utc

    def ahead(moments: Floats) -> Floats:
        shown = (clock.show(int(moment) * ticks) for moment in moments)
        offsets = (datetime.fromisoformat(s).utcoffset() if isinstance(s, str) else None for s in shown)
        return np.array([offset.total_seconds() * 1000 if offset else 0.0 for offset in offsets])

    known = np.nan_to_num(utc).reshape(-1)
    days, day = np.unique(known // _DAY * _DAY, return_inverse=True)
    offset = ahead(days)[day]
    changing = offset != ahead(days + _DAY)[day]
    minutes, minute = np.unique(known[changing] // 60_000 * 60_000, return_inverse=True)
    offset[changing] = ahead(minutes)[minute]
    return utc + offset.reshape(utc.shape)


def as_floats(values: pa.ChunkedArray) -> Floats:
    """A column of numbers or times, with NaN at its nulls."""
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.int64())
    chunks = values.cast(pa.float64(), safe=False).chunks
    return np.concatenate([np.empty(0), *map(floats, chunks)])
