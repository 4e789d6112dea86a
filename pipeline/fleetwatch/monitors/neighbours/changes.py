"""Watch the sites' common-mode residuals, which are taken out of every unit.

A fault of a whole site shows only here. Each site is watched as a unit is, by a bank and a tracker, with its
bins of time as rows and all its signals as one component. One more signal counts the units that dropped out.
"""

from collections.abc import Iterator

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats
from fleetwatch.core.state import join_sections, resume, section
from fleetwatch.core.status import PARTIAL
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.bank.bank import UNLIMITED, Bank, Setup, noise_variance
from fleetwatch.monitors.bank.layout import LENGTHS, ROW, Limits, channel_count
from fleetwatch.monitors.bank.maxima import WIDE_MARGIN, least_usual
from fleetwatch.monitors.neighbours.sites import LEAST_LASTING, BaselineDeviations
from fleetwatch.monitors.paging.records import Rules, Snapshots
from fleetwatch.monitors.paging.tracker import Tracker
from fleetwatch.monitors.series import FIRST, Evidence, Series

_USUAL_OVER_LEAST = 2.0  # on normal noise, a block's largest score is about so many times `least_usual`


def site_noise(spread: BaselineDeviations) -> Floats:
    """(S, m + 1) A site is judged no more finely than one of its units. Dropouts are counted in units."""
    return np.column_stack([np.maximum(spread.noise, spread.sudden), np.ones(len(spread.noise))])


def _usual_maxima(spread: BaselineDeviations, typical: Floats) -> Floats:
    """(S, L, C) the block maxima of moves with this spread. The noise channels' stay unknown, as 0."""
    share = np.array([[noise_variance(length)] for length in LENGTHS])
    variance = np.maximum(share * spread.sudden[:, None] ** 2, spread.lasting[:, None] ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.fmax(_USUAL_OVER_LEAST * variance / (share * site_noise(spread)[:, None, :-1] ** 2), 1.0)
    joint = ratio.max(axis=2, keepdims=True)
    return np.asarray(typical * np.concatenate([ratio, ratio, joint, np.zeros_like(ratio)], axis=2))


class SiteWatch:
    """For S sites. `baseline` has each one's count of baseline bins, and the time of the last of those."""

    def __init__(
        self,
        spread: BaselineDeviations,
        baseline: Arrays,
        rules: Rules,
        rate: float,
        relearn: bool,
        state: Arrays | None,
    ) -> None:
        (sites, m), noise = spread.noise.shape, site_noise(spread)
        self._baseline = resume(baseline, section(state, "baseline"))
        bins, ones = np.maximum(self._baseline["bins"], 1.0), np.ones(sites)
        regression = np.zeros((sites, 0)), np.zeros((sites, m)), np.zeros((sites, m, 0))
        covariance = noise[:, :m, None] ** 2 * np.eye(m)
        level_variance = np.where(self._baseline["bins"] > 0, 1 / bins, 1 / UNLIMITED)
        fit = UnitFit(
            *regression,
            covariance,
            ones,
            np.inf * ones,
            m * ones,
            level_variance,
            np.zeros((sites, 0, 0)),
            np.zeros(sites, np.int64),
        )
        # Until a site has block maxima of its own, no average is taken to remove any of its noise.
        typical = np.tile(
            least_usual(rate, np.where(np.arange(channel_count(m)) == 2 * m, m, 1)), (len(LENGTHS), 1)
        )
        high = typical / np.array([[noise_variance(length)] for length in LENGTHS])
        setup = Setup(
            [fit],
            [Limits(np.full(high.shape, UNLIMITED), typical, high, np.full(high.shape, WIDE_MARGIN))],
            rate,
            baseline_rows=bins[:, None],
            resolution=LEAST_LASTING * spread.noise,
            relearn=relearn,
        )
        self._bank = Bank(setup, self._baseline["end"].dtype.name, section(state, "bank"))
        if not state:  # a site of format 2 has no baseline bins to go through, but their spread is known
            known = (self._baseline["bins"] == 0) & (spread.lasting > 0).all(axis=1)
            memory, usual = self._bank.memory, _usual_maxima(spread, typical)[known]
            memory.usual[known, 0] = memory.first_usual[known, 0] = usual
        self.tracker = Tracker(rules, noise, np.zeros((sites, 1, 2, 0)), section(state, "paging"))

    @property
    def state(self) -> Arrays:
        return join_sections(
            {"baseline": self._baseline, "bank": self._bank.state, "paging": self.tracker.state}
        )

    def step(self, site: int, bins: Array, move: Floats, dropped: Floats) -> Iterator[Snapshots]:
        """What happens in these bins of one site. `move` is (B, m), and `dropped` (B,) counts units."""
        z, nothing = np.ascontiguousarray(move.T), np.zeros(len(bins), np.uint8)
        in_baseline = (bins <= self._baseline["end"][site]) & (self._baseline["bins"][site] > 0)
        marks, status = (
            FIRST * in_baseline.astype(np.uint8),
            np.where(np.isnan(z).any(axis=0), PARTIAL, nothing),
        )
        series = Series(np.array([site]), np.array([0, len(bins)]), bins, z, nothing, marks, status, nothing)
        weight = self._bank.weigh(series)
        found, out = self._bank.step(series, weight), 2 * (dropped > 0).astype(np.float32)
        evidence = Evidence(
            weight,
            change=np.vstack([found.change, out]),
            page=np.vstack([found.page, out]),
            cause=np.vstack([found.cause, nothing + ROW]),
            drift=np.vstack([found.drift, 0 * out]),
            pace=self._bank.pace,
        )
        series.z = np.vstack([z, dropped])
        for snapshots, _ in self.tracker.step(series, np.vstack([found.residual, dropped]), evidence):
            yield snapshots
