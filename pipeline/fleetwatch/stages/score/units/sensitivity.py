"""The `sensitivity` table: what each unit's monitors can see, and so what they cannot."""

import numpy as np
import pyarrow as pa

from fleetwatch.core.columns import coded, nullable
from fleetwatch.monitors.series import Sensitivity
from fleetwatch.stages.score.units.snapshot import UnitSnapshot


def sensitivity_table(snapshot: UnitSnapshot, found: Sensitivity) -> pa.RecordBatch:
    """In the mode in which a unit has most of its baseline. The delay goes by the pace of its rows so far."""
    outputs, clock, seen = snapshot.recipe.settings.outputs, snapshot.recipe.clock, snapshot.rows
    main = np.arange(len(snapshot.names)), snapshot.baselines.count.argmax(axis=1)
    step, rows = found.step[main], found.rows[main]
    pace = np.where(
        seen.usable > 1, (seen.last_usable - seen.first_time) / np.maximum(seen.usable - 1, 1), np.nan
    )
    delay = np.where(np.isfinite(step), rows * pace[:, None] / clock.day, np.nan)
    unit, output = np.indices(step.shape, np.int32).reshape(2, -1)
    columns = {
        "unit": coded(unit, snapshot.names),
        "output": coded(output, outputs),
        "step": nullable(step.reshape(-1)),
        "delay": nullable(delay.reshape(-1)),
    }
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
