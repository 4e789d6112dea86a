"""Sites' common-mode residuals over some time, in memory and on disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.models.chunks import edges_of
from fleetwatch.models.moments import PerUnit
from fleetwatch.monitors.neighbours.common import Common
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import read_record, write_record


@dataclass
class CommonModeBins(PerUnit):
    """B bins, by site and then in order of time."""

    site: Ints
    bins: Array  # the time at which each starts
    move: Floats  # as in `Common`

    @classmethod
    def none(cls, columns: int, time: DTypeLike) -> "CommonModeBins":
        return cls(np.empty(0, np.int64), np.empty(0, time), np.empty((0, columns)))

    @classmethod
    def of(cls, by_site: dict[int, Common]) -> "CommonModeBins":
        return cls.concat([cls(np.full(len(c.bins), site), c.bins, c.move) for site, c in by_site.items()])

    @classmethod
    def in_order(cls, parts: list["CommonModeBins"]) -> "CommonModeBins":
        """Of `parts` that follow each other in time."""
        joined = cls.concat(parts)
        return joined.take(np.argsort(joined.site, kind="stable"))

    def by_site(self) -> Iterator[tuple[int, slice]]:
        return ((int(self.site[low]), slice(low, high)) for low, high in pairwise(edges_of(self.site)))

    def then(self, later: "CommonModeBins", most: int) -> "CommonModeBins":
        """Each site's newest bins among both."""
        both = CommonModeBins.in_order([self, later])
        return both.take(np.searchsorted(both.site, both.site, "right") - np.arange(len(both.site)) <= most)

    def last_bins(self, sites: range) -> Array:
        """The lowest possible time for a site that has none."""
        lowest = -np.inf if self.bins.dtype.kind == "f" else np.iinfo(np.int64).min
        last = np.full(len(sites), lowest, self.bins.dtype)
        np.maximum.at(last, self.site - sites.start, self.bins)
        return last

    def write(self, folder: Folder) -> "Slab":
        sites, times = (self.site[0].item(), self.site[-1].item()), (self.bins.min(), self.bins.max())
        return Slab(write_record(folder, "moves", self.arrays()), sites, (times[0].item(), times[1].item()))


class Slab(NamedTuple):
    """A file of moves, with the first and last of its sites and of its bins."""

    part: Part
    sites: tuple[int, int]
    times: tuple[float, float]

    def read(self, folder: Folder) -> CommonModeBins:
        return CommonModeBins(**read_record(folder, self.part))
