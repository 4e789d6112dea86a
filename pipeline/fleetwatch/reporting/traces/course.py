"""A unit's trace as a forecast takes it: the departures alone, on the data's own clock."""

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.forecasting.lives import Trajectory
from fleetwatch.monitors.series import RESET
from fleetwatch.reporting.traces import cells as t
from fleetwatch.reporting.traces.points import places


def course_of(stored: Arrays) -> tuple[Trajectory, Floats]:
    """And the times of the unit's resets.

    The site's common-mode residual and the relearned drift are put back into the departures: wear is no
    slower for being shared, or for being learned.
    """
    cells = t.from_stored(stored)
    cell, slot, summary = places(cells)
    times, marks = cells["time"][cell], cells["marks"][cell, slot]
    own = cells["time"][cell, slot]
    outputs = cells["outputs"].astype(np.float64)
    away = outputs[cell, :, slot]

    def field(index: int, of_one_row: Floats) -> Floats:
        return np.nan_to_num(np.where(summary[:, None], outputs[cell, :, index], of_one_row))

    count, mean = field(t.COUNT, 1.0 * ~np.isnan(away)), field(t.MEAN, away)
    cell_count = np.add.reduceat(count, np.flatnonzero(slot == 0))
    own_mean = mean + (cells["moves"] / np.maximum(cell_count, 1))[cell] * (count > 0)
    course = Trajectory(
        first=np.where(summary, times[:, t.FIRST_TIME], own),
        last=np.where(summary, times[:, t.LAST_TIME], own),
        count=count,
        mean=own_mean,
        square=field(t.RMS, away) ** 2 - mean**2 + own_mean**2,
        baseline=marks & t.LATER == 0,
    )
    return course, np.where(summary, times[:, t.RESET_TIME], own)[marks & RESET > 0]
