"""Choose each site's panel: a bounded sample of its units, by a hash of their names, and its bins of time."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.engine.workers import Workers
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import known_median
from fleetwatch.monitors.neighbours.medians import WIDTH
from fleetwatch.monitors.neighbours.partners import Partners
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.stages.job import Job
from fleetwatch.store.folder import Part
from fleetwatch.store.parts import read_arrays

FEWEST_MEMBERS = 4  # so that a site still has a majority when one unit is away
MOST_MEMBERS = WIDTH - 1  # whose median adds 2.5% to the variance of a unit that shares nothing with them
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_SLACK = 1.25  # a round bin may be this much shorter than the usual step


class Panel(NamedTuple):
    """The members in order of their seats."""

    site: Ints
    key: Ints

    def seats_of(self, keys: Ints) -> Ints:
        """Each unit's seat, or −1."""
        order = np.argsort(self.key)
        seat = order[np.searchsorted(self.key[order], keys).clip(max=len(order) - 1)]
        return np.where(self.key[seat] == keys, seat, -1)


class Habits(NamedTuple):
    """What the first survey learned of some members."""

    seat: Ints
    step: Floats  # the usual time between rows; NaN with too few
    noise: Floats  # (P, m)

    @classmethod
    def in_order(cls, parts: list["Habits"]) -> "Habits":
        columns = [np.concatenate(values) for values in zip(*parts, strict=True)]
        return cls._make(values[np.argsort(columns[0])] for values in columns)


def choose_panel(baselines: list[Part], job: Job, workers: Workers) -> Panel:
    found = workers.map(_candidates, baselines, job)
    panel = _lowest_keys(Panel._make(map(np.concatenate, zip(*found, strict=True))))
    enough = np.bincount(panel.site)[panel.site] >= FEWEST_MEMBERS
    return Panel(panel.site[enough], panel.key[enough])


def _candidates(part: Part, job: Job) -> Panel:
    baselines = Baselines.restore(read_arrays(job.folder, [part])[1])
    site = job.recipe.site_of(baselines.site)
    fitted = baselines.count.any(axis=1) & (site >= 0)
    return _lowest_keys(Panel(site[fitted], baselines.key[fitted]))


def _lowest_keys(panel: Panel) -> Panel:
    order = np.lexsort([panel.key, panel.site])
    site = panel.site[order]
    order = order[np.arange(len(site)) - np.searchsorted(site, site) < MOST_MEMBERS]
    return Panel(panel.site[order], panel.key[order])


def first_sites(panel: Panel, habits: Habits, partners: Partners, count: int, clock: Clock) -> Sites:
    """With no spreads yet. `habits` are of all members, in order of their seats."""
    seats = np.searchsorted(panel.site, np.arange(count + 1))
    step, noise = np.zeros(count, clock.dtype), np.ones((count, habits.noise.shape[1]))
    for site in np.unique(panel.site):
        own = slice(seats[site], seats[site + 1])
        step[site] = _bin_length(habits.step[own][habits.step[own] > 0], clock)
        noise[site] = known_median(habits.noise[own], 1.0)
    return Sites(seats, step, noise, np.zeros_like(noise), np.zeros_like(noise), np.zeros(count), partners)


def _bin_length(steps: Array, clock: Clock) -> float:
    """The members' step if most of them keep it, or else a round time, so that no bin spans a midnight."""
    if not len(steps):
        return 0.0
    usual = float(np.sort(steps)[len(steps) // 2])
    if clock.kind != "timestamp" or np.mean(steps == usual) > 0.5:
        return usual
    lengths = (clock.duration(f"{seconds}s", "") for seconds in _ROUND_SECONDS)
    return next((length for length in lengths if 0.1 * length < usual <= _SLACK * length), usual)
