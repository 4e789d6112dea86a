"""Which rows of a baseline are set aside: those that are far out and rare, and trips to zero.

A few thousand rows of a unit are screened at a time, each signal against a regression by least trimmed
squares. They are cut into blocks, and an outlier must lie twice as far out as the median block's maximum.
So heavy tails, spikes that keep coming and a sensor that hops between values stay in.
"""

import numpy as np

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.jit import lean_kernel, subroutine
from fleetwatch.core.ranking import median
from fleetwatch.methods.fleet.trimming import FAR, Pilot, draw_output, draw_pilot, fit_line
from fleetwatch.models.sensors.resolution import LEAST_NOISE
from fleetwatch.monitors.bank.layout import BLOCKS_A_BASELINE

_PILOT_ROWS = 256
_ROWS_A_COEFFICIENT = 8  # fewer, or under five times as many in all, cannot tell an outlier from a poor fit
_BEYOND_USUAL = 2.0  # times the median block maximum. Normal noise all but never gets there.


def find_outliers(z: Floats, measured: Floats, edges: Ints) -> Bools:
    """For the runs of `z` (p, R) between `edges`. `measured` (m, R) are the signals as they were read."""
    n, longest = len(z) - len(measured), int(np.diff(edges).max(initial=0))
    found, fewest = np.zeros(z.shape[1], bool), _ROWS_A_COEFFICIENT * max(n + 1, 5)
    if longest >= fewest:
        pilot = Pilot.room_for(max(_PILOT_ROWS, fewest), n)
        z, measured = np.ascontiguousarray(z), np.ascontiguousarray(measured)
        _screen(z, measured, edges, fewest, pilot, np.empty(longest), found)
    return found


@lean_kernel
def _screen(
    z: Floats, measured: Floats, edges: Ints, fewest: int, pilot: Pilot, residual: Floats, found: Bools
) -> None:
    n = len(pilot.centre)
    for run in range(len(edges) - 1):
        low, high = edges[run], edges[run + 1]
        size = draw_pilot(pilot, z, low, high) if high - low >= fewest else 0
        for j in range(len(measured) if size else 0):
            present, may_trip = draw_output(pilot, size, z[n + j], measured[j])
            if present < fewest // 2:
                continue
            noise = fit_line(pilot, size, present, _least_noise(pilot, size, measured[j]))
            far = noise * FAR * (1.0 + _ROWS_A_COEFFICIENT * (n + 1) / present)  # a small fit is unsure
            if not _residuals(pilot, z, n + j, low, high, residual) > far:
                continue
            for row in range(low, high if may_trip else low):
                if measured[j, row] == 0.0 and residual[row - low] > far:
                    found[row], residual[row - low] = True, 0.0
            limit = max(far, _BEYOND_USUAL * _usual_maximum(residual[: high - low], pilot.work))
            for row in range(low, high):
                found[row] |= residual[row - low] > limit


@subroutine
def _least_noise(pilot: Pilot, size: int, measured: Floats) -> float:
    """From the sensor's resolution, so that a flicker of its last digit is never an outlier."""
    step, last = np.inf, np.nan
    for i in range(size):
        value = measured[pilot.rows[i]]
        if 0.0 < abs(value - last) < step and value != 0.0:
            step = abs(value - last)
        if value == value and value != 0.0:
            last = value
    return max(
        LEAST_NOISE * step if step < np.inf else 0.0, 1e-9 * abs(last) if last == last else 0.0, 1e-300
    )


@subroutine
def _residuals(pilot: Pilot, z: Floats, output: int, low: int, high: int, residual: Floats) -> float:
    """Fill `residual` with the absolute residuals of all the run's rows. Returns the largest."""
    first, rows, level = np.uint64(low), np.uint64(high - low), pilot.coefficients[len(pilot.centre)]
    for i in range(rows):
        residual[i] = z[output, first + i] - level
    for a in range(len(pilot.centre)):
        slope, centre = pilot.coefficients[a] / pilot.scale[a], pilot.centre[a]
        for i in range(rows):
            residual[i] -= slope * (z[a, first + i] - centre)
    largest = 0.0
    for i in range(rows):
        residual[i] = abs(residual[i])
        if residual[i] > largest:
            largest = residual[i]
    return largest


@subroutine
def _usual_maximum(sizes: Floats, maxima: Floats) -> float:
    for block in range(BLOCKS_A_BASELINE):
        maxima[block] = 0.0
        for i in range(
            block * len(sizes) // BLOCKS_A_BASELINE, (block + 1) * len(sizes) // BLOCKS_A_BASELINE
        ):
            if sizes[i] > maxima[block]:
                maxima[block] = sizes[i]
    return median(maxima, BLOCKS_A_BASELINE)
