"""Limits for Hawkins' grouped CUSUMs, MCZ and ZNO, by seeded simulation.

One set of runs gives the run length at every limit h at once: it is 1 + Σₜ P(the highest statistic up to
row t is at most h). A run is dropped once it has passed every limit that could still be the answer.
"""

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.monitors.charts.run_lengths import cusum_limit, cusum_run_length

_SEED = 1991  # fixed, so that one design always gets one limit
_BUDGET = 4e7  # runs × run length × outputs
_RUNS = (400, 1500, 5000)  # the fewest, the fewest before the run length is shortened instead, the most
_LONGEST_BOUNDS = (500.0, 3000.0)  # bounds on the longest run length that is simulated
_STEP = 0.005  # between the limits that are tried
_STRIDE = 16  # rows drawn at a time


def rav_limit(arl0: float, k: float, correlation: Floats, statistic: str) -> float:
    """The limit of "mcz" or "zno" for residuals with a positive definite `correlation` (m, m).

    Past the run lengths that the budget reaches, MCZ and √ZNO are continued as straight lines in the limit
    of a single CUSUM with the same run length.
    """
    m, power = len(correlation), 2 if statistic == "zno" else 1
    single = cusum_limit(arl0, k)
    longest = min(arl0, float(np.clip(_BUDGET / (_RUNS[1] * m), *_LONGEST_BOUNDS)))
    if arl0 > longest and cusum_run_length(0.0, k) > longest / 10:
        # With so large a k the sums seldom leave zero, and hardly ever together: their alarms add up.
        return float(cusum_limit(m * arl0, k) ** power)
    runs = int(np.clip(_BUDGET / (longest * m), _RUNS[0], _RUNS[2]))
    precision = np.linalg.inv(correlation)
    scale = np.sqrt(np.diag(precision))
    lengths = _run_lengths(
        np.linalg.cholesky(precision / np.outer(scale, scale)), k, statistic, longest, runs
    )
    near, level = np.interp([longest / 8, longest], lengths, _STEP * np.arange(1, len(lengths) + 1))
    if arl0 > longest:
        single_near, single_far = cusum_limit(longest / 8, k), cusum_limit(longest, k)
        level += (level - near) * (single - single_far) / (single_far - single_near)
    return float(level**power)


def _run_lengths(mixing: Floats, k: float, statistic: str, longest: float, runs: int) -> Floats:
    """Mean run lengths at limits _STEP, 2 _STEP, … on MCZ or √ZNO, up to the first that attains `longest`."""
    random, m = np.random.default_rng(_SEED), len(mixing)
    upper, lower, highest = np.zeros((m, runs)), np.zeros((m, runs)), np.zeros(runs)
    rows_at = np.zeros(0)  # rows spent with the highest statistic so far in each step
    while len(highest):
        steps = np.empty((_STRIDE, len(highest)), np.int64)
        for row in range(_STRIDE):
            adjusted = mixing @ random.standard_normal(upper.shape)
            upper, lower = np.maximum(upper + adjusted - k, 0.0), np.maximum(lower - adjusted - k, 0.0)
            if statistic == "zno":
                level = np.sqrt(np.square(upper - lower).sum(axis=0))
            else:
                level = np.maximum(upper, lower).max(axis=0)
            highest = np.maximum(highest, level)
            steps[row] = highest / _STEP
        rows_at = np.pad(rows_at, (0, max(0, steps.max() + 1 - len(rows_at))))
        rows_at += np.bincount(steps.ravel(), minlength=len(rows_at))
        lengths = 1 + np.cumsum(rows_at) / runs
        answer = int(np.searchsorted(lengths, longest))
        if answer < len(lengths):
            going = steps[-1] <= answer
            upper, lower, highest = upper[:, going], lower[:, going], highest[going]
    return lengths[: answer + 1]
