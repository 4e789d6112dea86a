"""The `sensitivity` table: what each unit's monitors can see, and so what they cannot."""

import numpy as np
import pyarrow as pa

from fleetwatch.core.columns import coded, nullable
from fleetwatch.monitors.series import Sensitivity
from fleetwatch.stages.score.units.standing import Standing


def sensitivity_table(standing: Standing, found: Sensitivity) -> pa.RecordBatch:
    """In the mode in which a unit has most of its baseline. The delay goes by the pace of its rows so far."""
    outputs, clock, seen = standing.recipe.settings.outputs, standing.recipe.clock, standing.rows
    main = np.arange(len(standing.names)), standing.baselines.count.argmax(axis=1)
    step, rows = found.step[main], found.rows[main]
    pace = np.where(
        seen.usable > 1, (seen.last_usable - seen.first_time) / np.maximum(seen.usable - 1, 1), np.nan
    )
    delay = np.where(np.isfinite(step), rows * pace[:, None] / clock.day, np.nan)
    unit, output = np.indices(step.shape, np.int32).reshape(2, -1)
    columns = {
        "unit": coded(unit, standing.names),
        "output": coded(output, outputs),
        "step": nullable(step.reshape(-1)),
        "delay": nullable(delay.reshape(-1)),
    }
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
