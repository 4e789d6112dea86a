"""Find and watch the common-mode residuals of a group of sites, one window of time after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Arrays, Floats, Ints
from fleetwatch.core.state import join_sections, resume, resume_record, section, zeros
from fleetwatch.engine.progress import ahead
from fleetwatch.monitors.neighbours.common import FEWEST_PRESENT, Common, Members, SiteResiduals, find_common
from fleetwatch.monitors.neighbours.dropouts import Groups
from fleetwatch.monitors.neighbours.sites import BaselineDeviations, Sites, settle, spread_of
from fleetwatch.monitors.series import FIRST
from fleetwatch.stages.job import Job
from fleetwatch.stages.neighbours.listing import ChangeLister, Changes
from fleetwatch.stages.neighbours.moves import CommonModeBins, Slab
from fleetwatch.stages.neighbours.sheets import MemberRows, ResidualSheet, read_sheets
from fleetwatch.store.folder import Part
from fleetwatch.store.parts import read_record, write_record
from fleetwatch.store.summary import FleetChange

_BATCHES_A_WINDOW = 2
_SLAB_VALUES = 1 << 17  # every block reads every slab of its times, so small windows share one
_KEPT_BINS = 2048  # of each site's newest, for units whose rows come later than their neighbours'
_SAMPLED_BINS = 2048  # of the baseline, for the spreads
_FEWEST_BINS = 20
_MOST_ALONE = 2 / 3  # of the members' baseline, past which the site is not used


class SiteGroup(NamedTuple):
    """The work of one task."""

    sites: range
    sheets: list[ResidualSheet]
    state: Part | None  # from the last command
    learning: bool  # whether the spreads are still to be learned
    earlier: list[FleetChange]  # as the last command listed them


@dataclass
class Followed:
    slabs: list[Slab]
    state: Part
    changes: Changes
    step: Array  # these three are the group's part of `Sites`, as it now stands
    spread: BaselineDeviations
    alone: Floats | None


def follow_sites(group: SiteGroup, job: Job, sites: Sites) -> Followed:
    follower = _Follower(group, job, sites)
    sample = _BaselineBins(follower.spread.noise, follower.step.dtype) if group.learning else None
    earlier = [follower.newest.write(job.folder)] if len(follower.newest.bins) else []
    slabs, held = [], list[CommonModeBins]()
    windows = list(_windows(group.sheets, _BATCHES_A_WINDOW * job.budget.batch_rows))
    for window, written in zip(windows, ahead(follower.read(*window) for window in windows), strict=True):
        found = dict(follower.find_moves(written, *window))
        if sample:
            for place, common in found.items():
                sample.add(place, common)
        if found:
            held.append(CommonModeBins.of({group.sites[place]: common for place, common in found.items()}))
            follower.newest = follower.newest.then(held[-1], _KEPT_BINS)
        if held and (window == windows[-1] or sum(moves.move.size for moves in held) >= _SLAB_VALUES):
            slabs.append(CommonModeBins.in_order(held).write(job.folder))
            held = []
    alone = None
    if sample:
        alone = sample.alone(follower.baseline_bins)
        follower.step, follower.spread = np.where(alone <= _MOST_ALONE, follower.step, 0), sample.spread()
    baseline = (
        sample.baseline if sample else _BaselineBins(follower.spread.noise, follower.step.dtype).baseline
    )
    lister = ChangeLister(job.recipe, group.sites, follower.spread, baseline, follower.watched)
    if not follower.watched:
        lister.adopt(group.earlier)
    for slab in slabs:
        lister.step(slab.read(job.folder), follower.step)
    state = follower.save(lister.watch.state)
    return Followed(earlier + slabs, state, lister.finish(), follower.step, follower.spread, alone)


def _windows(sheets: list[ResidualSheet], rows: int) -> Iterator[tuple[float | None, float | None]]:
    """Spans of time that each hold about so many rows. None stands for no end."""
    if sheets:
        times = np.concatenate([sheet.times[1:] for sheet in sheets])
        weights = np.concatenate([np.full(len(s.times) - 1, s.rows / (len(s.times) - 1)) for s in sheets])
        order = np.argsort(times)
        filled = np.cumsum(weights[order]) // rows
        yield from pairwise([None, *np.unique(times[order][1:][np.diff(filled) > 0]).tolist(), None])


class _Follower:
    """What is remembered of a group's sites. A site's *place* counts from the group's first."""

    def __init__(self, group: SiteGroup, job: Job, sites: Sites) -> None:
        self._group, self._folder, self._partners = group, job.folder, sites.partners
        own = slice(group.sites.start, group.sites.stop)
        self._seats = sites.seats[own.start : own.stop + 1]
        self.step, self.spread = sites.step[own], sites.spread(own)
        state = None if group.state is None else read_record(job.folder, group.state)
        count, m = self.spread.noise.shape
        self.baseline_bins = np.zeros(count, np.int64)  # that members had rows in, added up over the members
        blank = Members.blank(self._seats[-1] - self._seats[0], m)
        self._members = resume_record(blank, section(state, "members"))
        self.watched = section(state, "changes")
        self._groups = resume_record(zeros(Groups, len(blank.level)), section(state, "groups"))
        self._terms = len(job.recipe.terms)
        columns = m + 1 + self._terms
        self.newest = CommonModeBins(
            **resume(vars(CommonModeBins.none(columns, self.step.dtype)), section(state, "newest"))
        )
        lacking = columns - self.newest.move.shape[1]  # format 2 has only the first m
        self.newest.move = np.pad(self.newest.move, ((0, 0), (0, lacking)), constant_values=np.nan)

    def read(self, low: float | None, high: float | None) -> MemberRows:
        """The sheets' rows for a window."""
        end = None if high is None else high + self.step.max().item()
        words = read_sheets(self._folder, self._group.sheets, low, end)
        return MemberRows.of(words, self._terms, self.spread.noise.shape[1], self.step.dtype)

    def find_moves(
        self, written: MemberRows, low: float | None, high: float | None
    ) -> Iterator[tuple[int, Common]]:
        """In the bins that start from `low` and before `high`, by the site's place."""
        rows = self._index(written, low, high)
        edges = np.searchsorted(rows["seat"], np.arange(self._seats[0], self._seats[-1] + 1))
        for place, (first, end) in enumerate(pairwise(self._seats - self._seats[0])):
            if edges[first] < edges[end]:
                starts = edges[first : end + 1]
                residuals = SiteResiduals(
                    starts, rows["bins"], rows["marks"], rows["row"], written.values, written.terms
                )
                members = Members._make(values[first:end] for values in self._members)
                groups = Groups._make(values[first:end] for values in self._groups)
                common = find_common(residuals, self.spread.noise[place], self._partners, members, groups)
                if len(common.bins):
                    yield place, common

    def _index(self, written: MemberRows, low: float | None, high: float | None) -> Arrays:
        """The window's rows by seat and time. Those at times that an earlier command settled are left out."""
        settled = self.newest.last_bins(self._group.sites)
        time, seat, marks = written.time.copy(), written.seat.copy(), written.marks
        place = (np.searchsorted(self._seats, seat, "right") - 1).clip(0, len(self.step) - 1)
        step = self.step[place]
        bins = _bin_starts(time, np.where(step > 0, step, 1))
        keep = (seat >= self._seats[0]) & (seat < self._seats[-1]) & (step > 0)
        keep &= (time > settled[place]) & (low is None or bins >= low) & (high is None or bins < high)
        order = np.flatnonzero(keep)[np.argsort(seat[keep], kind="stable")]
        rows = {"seat": seat, "time": time, "marks": marks, "place": place, "bins": bins}
        rows = {name: values[order] for name, values in rows.items()} | {"row": order}
        # A member's further rows in a bin meet only those that others have at the very same time.
        further = rows["bins"] <= settled[rows["place"]]
        further[1:] |= (np.diff(rows["seat"]) == 0) & (np.diff(rows["bins"]) == 0)
        rows["bins"][further] = rows["time"][further]
        counted = rows["place"][~further & (rows["marks"] & FIRST > 0)]
        self.baseline_bins += np.bincount(counted, minlength=len(self.step))
        return rows

    def save(self, watched: Arrays) -> Part:
        state = {
            "members": self._members._asdict(),
            "groups": self._groups._asdict(),
            "changes": watched,
            "newest": vars(self.newest),
        }
        return write_record(self._folder, "sites", join_sections(state))


def _bin_starts(time: Array, step: Array) -> Array:
    if time.dtype.kind == "f":  # where a time on a bin's edge must not round into the bin before
        return np.asarray((np.round(time / step) - 0.5) * step)
    return np.asarray(time - time % step)


class _BaselineBins:
    """Evenly spaced bins of each site's baseline: their common-mode residual, and its average."""

    def __init__(self, noise: Floats, time: DTypeLike) -> None:
        self.baseline = {"bins": np.zeros(len(noise)), "end": np.zeros(len(noise), time)}  # for `SiteWatch`
        self._noise, self._average = noise, np.zeros_like(noise)
        self._bins, self._shared_rows = np.zeros((2, len(noise)), np.int64)
        self._stride: Ints = np.ones(len(noise), np.int64)
        self._kept = [np.empty((0, 2, len(own))) for own in noise]

    def add(self, place: int, common: Common) -> None:
        if len(in_baseline := common.bins[common.baseline_rows >= FEWEST_PRESENT]):
            self.baseline["bins"][place] += len(in_baseline)
            self.baseline["end"][place] = in_baseline[-1]
        move = np.ascontiguousarray(common.move[:, : self._noise.shape[1]])
        both = np.stack([move, settle(move, self._average[place])], axis=1)
        both = both[common.baseline_rows > 0]
        first = -self._bins[place] % self._stride[place]
        kept = np.concatenate([self._kept[place], both[first :: self._stride[place]]])
        while len(kept) > _SAMPLED_BINS:
            kept, self._stride[place] = kept[::2], 2 * self._stride[place]
        self._kept[place] = kept
        self._bins[place] += len(both)
        self._shared_rows[place] += common.baseline_rows.sum()

    def alone(self, baseline_bins: Ints) -> Floats:
        """The share of the members' baseline that had no neighbours; all of it, with too few bins to tell."""
        shared = np.minimum(self._shared_rows / np.maximum(baseline_bins, 1), 1.0)
        return np.where(self._bins >= _FEWEST_BINS, 1 - shared, 1.0)

    def spread(self) -> BaselineDeviations:
        sudden, lasting = (np.array([spread_of(kept[:, i]) for kept in self._kept]) for i in range(2))
        return BaselineDeviations(self._noise, sudden, lasting)
