"""Pair each output with an earlier one that it follows closely, such as another phase of one winding.

The difference of two such outputs is watched far more closely than either. A member whose fault is small
beside each of them would pull their two medians apart, and so move that difference in every sound unit.
So the vote on an output is taken after what its partner explains of each member's residual is removed.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.models.batched import correlation_of

_CLOSE = 0.9  # the correlation from which a difference has under half the noise of either output
_LEAST_LEFT = 0.01  # of an output's noise, so that twins still have some


class Partners(NamedTuple):
    """For each of m outputs. One without a partner has a slope of 0."""

    output: Ints
    slope: Floats
    left: Floats  # the share of its noise deviation that the partner leaves unexplained

    @classmethod
    def none(cls, outputs: int) -> "Partners":
        return cls(np.zeros(outputs, np.int64), np.zeros(outputs), np.ones(outputs))

    @classmethod
    def of(cls, covariance: Floats) -> "Partners":
        """From the residuals' covariance (m, m)."""
        earlier = np.tril(np.nan_to_num(correlation_of(covariance)), -1)
        each, output = np.arange(len(earlier)), np.abs(earlier).argmax(axis=1)
        correlation = earlier[each, output]
        close = np.abs(correlation) >= _CLOSE
        slope = np.divide(covariance[each, output], covariance[output, output], where=close, out=0.0 * each)
        left = np.sqrt(np.maximum(1 - (close * correlation) ** 2, _LEAST_LEFT**2))
        return cls(output, slope, left)
