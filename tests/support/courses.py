"""Histories for forecasts, made without a run."""

import numpy as np
from scipy.signal import lfilter

from fleetwatch.forecasting.lives import Trajectory

NEVER = np.empty(0)


def course_of(values, baseline=0):
    """One row to a point, at times from 1."""
    values = np.reshape(values, (len(values), -1))
    time, known = np.arange(1.0, len(values) + 1), ~np.isnan(values)
    values = np.nan_to_num(values)
    return Trajectory(time, time, 1.0 * known, values, values**2, time <= baseline)


def wandering(rng, rows, correlation):
    """Stationary AR(1) noise of variance 1."""
    shocks = rng.normal(size=rows) * np.sqrt(1 - correlation**2)
    shocks[0] = rng.normal()
    return lfilter([1], [1, -correlation], shocks)
