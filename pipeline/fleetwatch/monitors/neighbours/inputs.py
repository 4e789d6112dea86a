"""Input sensors that disagree with their neighbours', such as one unit's thermometer for the ambient air.

A sensor is at fault when it is far from the site's median, and the unit's residuals are just what that error
would cause. The site's value then takes its place, so the machine is still watched. A unit that really
works under other conditions has no such residuals, since its signals follow its own inputs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.status import PARTIAL
from fleetwatch.monitors.neighbours.dropouts import GROSS
from fleetwatch.monitors.series import FEWEST_LEVEL_ROWS, FIRST

_SHARED = 0.1  # of an input's range: where units usually differ by less, they share it
FAULTY = 8.0  # a leaky bucket: +1 for a row that the sensor explains, −1 for another, and a fault from here


class Agreement(NamedTuple):
    """Of U units' n terms with the site's median, and of their s sensors."""

    rows: Floats  # (U,) that the next two were learned from
    offset: Floats  # (U, n) the mean difference
    spread: Floats  # (U, n) the mean distance from that
    bucket: Floats  # (U, s)
    since: Array  # (U, s) the time from which it has not been empty

    @classmethod
    def blank(cls, units: int, terms: int, sensors: int, time: DTypeLike) -> "Agreement":
        offset, spread = np.zeros((2, units, terms))
        return cls(
            np.zeros(units), offset, spread, np.zeros((units, sensors)), np.zeros((units, sensors), time)
        )


class Sensors(NamedTuple):
    terms: Bools  # (s, n) those that each sensor is part of
    width: Floats  # (U, K, n) the terms' ranges in the baseline
    slopes: Floats  # (U, K, m, n) in standard deviations
    noise: Floats  # (U, m) those deviations


class ComparedInputs(NamedTuple):
    """A batch's rows, with the rows last."""

    unit: Ints
    starts: Ints
    time: Array
    mode: Array
    marks: Array
    status: Array
    terms: Floats  # (n, R) which are changed where a sensor is at fault
    site: Floats  # (n, R) NaN where unknown
    residual: Floats  # (m, R)
    move: Floats  # (m, R) the site's part of that; NaN where unknown
    replaced: Bools  # (R,) the rows whose terms were changed; comes as False


@lean_kernel
def replace_faulty(sensors: Sensors, rows: ComparedInputs, seen: Agreement, error: Floats) -> None:
    """`error` (n,) is room for one row's differences."""
    for run in range(len(rows.unit)):
        u = rows.unit[run]
        for row in range(rows.starts[run], rows.starts[run + 1]):
            if rows.status[row] > PARTIAL or np.isnan(rows.site[0, row]):
                continue
            width, any_far = sensors.width[u, rows.mode[row]], False
            for i in range(len(error)):
                error[i] = rows.terms[i, row] - rows.site[i, row] - seen.offset[u, i]
                any_far |= _is_far(error[i], seen.spread[u, i], width[i])
            known = seen.rows[u] >= FEWEST_LEVEL_ROWS
            if not known or (rows.marks[row] & FIRST and not any_far):
                seen.rows[u] += 1.0
                for i in range(len(error)):
                    seen.offset[u, i] += error[i] / seen.rows[u]
                    seen.spread[u, i] += (abs(error[i]) - seen.spread[u, i]) / seen.rows[u]
            for sensor in range(len(sensors.terms)):
                if (known and any_far) or seen.bucket[u, sensor]:
                    _judge(u, row, sensor, sensors, rows, seen, error)


@helper
def _is_far(error: float, spread: float, width: float) -> bool:
    return spread < _SHARED * width and abs(error) > 2.0 * GROSS * spread


@helper
def _judge(
    u: int, row: int, sensor: int, sensors: Sensors, rows: ComparedInputs, seen: Agreement, error: Floats
) -> None:
    terms, mode, far = sensors.terms[sensor], rows.mode[row], False
    for i in range(len(error)):
        far |= terms[i] and _is_far(error[i], seen.spread[u, i], sensors.width[u, mode, i])
    size = explained = 0.0
    for j in range(len(rows.residual) if far else 0):
        effect = 0.0  # of the error on this signal's expected value
        for i in range(len(error)):
            effect += sensors.slopes[u, mode, j, i] * error[i] * terms[i]
        move = rows.move[j, row]
        residual = (rows.residual[j, row] - (move if move == move else 0.0)) / sensors.noise[u, j]
        if residual == residual:
            size, explained = size + effect * effect, explained - effect * residual
    explains = size > 1.0 and abs(explained - size) < size / 2.0  # the residuals are about minus the effect
    if not seen.bucket[u, sensor]:
        seen.since[u, sensor] = rows.time[row]
    bucket = seen.bucket[u, sensor] = min(
        max(seen.bucket[u, sensor] + (1.0 if explains else -1.0), 0.0), 2 * FAULTY
    )
    if explains or (far and bucket >= FAULTY):
        rows.replaced[row] = True
        for i in range(len(error)):
            rows.terms[i, row] -= error[i] * terms[i]
            error[i] *= not terms[i]
