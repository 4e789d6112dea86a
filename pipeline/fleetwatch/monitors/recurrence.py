"""Units whose incidents keep coming back, as with a fault near the limit or a machine that trips every day.

Such a unit is often between two of them, and is not well for that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.monitors.incidents import Course

_KEPT = 3
_LEAST_SHARE = 0.1  # of the time since the first of them, that as many incidents of median length would fill


class Recent(NamedTuple):
    """The last few incidents of U units that have ended, the earliest first."""

    start: Array  # (U, few) times
    length: Array  # (U, few); 0 where there was none
    output: Ints  # (U, few) that each was most blamed on

    @classmethod
    def blank(cls, units: int, time: DTypeLike) -> "Recent":
        start, length = np.zeros((2, units, _KEPT), time)
        return cls(start, length, np.zeros((units, _KEPT), np.int64))

    def add(self, ended: Course) -> None:
        """Each unit's must be in order of time."""
        spell = ended.spell
        added = spell.start, spell.end - spell.start, ended.sizes.blamed.argmax(axis=1)
        for kept, values in zip(self, added, strict=True):
            for unit, value in zip(ended.unit, values, strict=True):
                kept[unit] = *kept[unit, 1:], value

    def forget(self, units: Bools) -> None:
        self.start[units] = self.length[units] = 0

    def recurring(self, restarted: Array, newest: Array) -> Floats:
        """(U,) about the share of its recent time that a unit spent in them; 0 if they do not recur.

        `restarted` is each unit's time of its last reset, and `newest` that of its newest row.
        """
        found = np.flatnonzero((self.length[:, 0] > 0) & (self.start[:, 0] >= restarted))
        share = np.zeros(len(newest))
        share[found] = _KEPT * np.median(self.length[found], axis=1) / (newest[found] - self.start[found, 0])
        return np.where(share >= _LEAST_SHARE, share.clip(max=1.0), 0.0)
