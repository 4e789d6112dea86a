"""Hand the incidents that formats 1 and 2 left open to a tracker, so that they go on and page no more."""

import numpy as np

from fleetwatch.core.status import HIGH, MEDIUM
from fleetwatch.monitors.paging.signals import LONGEST_PAUSE
from fleetwatch.monitors.paging.tracker import Tracker
from fleetwatch.stages.score.incidents.base import Adopted

_NEARLY_GROSS = 8.0  # standard deviations. Such a fault will soon be of high priority without having grown.
_SEEN_AT = 6.0  # standard errors, by which an average has surely passed its change limit


def adopt(tracker: Tracker, incidents: Adopted) -> None:
    """The averages start empty, so a small fault is given the rows that it needs to show in them again."""
    tracker.adopt(*incidents)
    own, episode = (incidents.unit, incidents.output), tracker.tracks.episode
    distance = np.abs(incidents.size) / tracker.noise[own]
    with np.errstate(divide="ignore"):
        wait = np.nan_to_num(np.minimum((_SEEN_AT / distance) ** 2, LONGEST_PAUSE))
    episode["pause"][own] = episode["page_pause"][own] = wait
    episode["peak_level"][own] = np.nan
    episode["expected"][own] = 0.0  # the first flagged row replaces this, as it could not a NaN
    tracker.tracks.incident["paged"][incidents.unit, 0] = np.where(distance > _NEARLY_GROSS, HIGH, MEDIUM)
