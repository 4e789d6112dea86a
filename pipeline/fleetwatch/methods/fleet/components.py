"""Components for a fleet whose operator named none: the signals whose residuals move together."""

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.monitors.bank.learning import TOGETHER


def find_components(correlation: Floats) -> Ints:
    """(m,) for each signal, the first of its component, by average linkage."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(correlation) == 1:
        return np.zeros(1, np.int64)
    distance = 1 - np.abs(np.nan_to_num(correlation))[np.triu_indices(len(correlation), 1)].clip(max=1.0)
    cluster = fcluster(linkage(distance, "average"), 1 - TOGETHER, "distance")
    return np.asarray((cluster[:, None] == cluster).argmax(axis=1))
