"""Compare units with their peers: the others of their `--group`, or of the whole fleet.

One regression within the peers gives the slopes that they share. A unit's *level* is its mean reading less
those slopes times the means of its terms, so a harder duty does not change it. Its *difference* is its level
less the median of the others' levels.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.forecasting.levels import Norm
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import MAD_TO_DEVIATION, diagonal
from fleetwatch.stages.ranking.totals import Totals

_FEWEST_PEERS = 5  # for their spread to single one out
_CHANCE = 0.02  # that a fleet of like units has one singled out
_FEWEST_DEVIATIONS = 4.0  # real fleets have longer tails than the normal distribution
_INLIER = 3.0  # robust deviations, within which a unit counts for the spread
_EFFECTIVE_ROWS = 100  # a mean is trusted no further than one of this many independent rows
_OTHER_MAKE = 0.2  # a share of the peers: if so many stand out, they are of another make and not faulty
# A tenth less power is a loss that matters even where most units lose some, so that their spread hides it.
_SHORTFALL, _SMALLER_MAKE = 0.1, 1 / 3


class PeerComparison(NamedTuple):
    """(U, m) for each unit and output; NaN where it has no rows or no peer."""

    difference: Floats
    share: Floats  # of what the peers would read in its place
    modelled: Floats  # the difference of what its own model expects, which no passing fault changes
    rows: Floats


@dataclass(frozen=True)
class Yardstick:
    """What peers read, in K modes of m outputs."""

    slopes: Floats  # (K, m, n)
    middle: Floats  # (2, K, m) the median level without the highest peer, and without the lowest

    def compare(self, totals: Totals) -> PeerComparison:
        with np.errstate(all="ignore"):
            level = _levels(totals, self.slopes)
            others = self.middle.sum(axis=0) - np.clip(level, *self.middle)  # the median without this unit
            weight = np.where(np.isfinite(others), totals.count, 0.0)
            rows = weight.sum(axis=1)

            def over_modes(values: Floats) -> Floats:
                return np.asarray(np.where(weight > 0, weight * values, 0.0).sum(axis=1) / rows)

            difference = over_modes(level - others)
            share = difference / np.abs(over_modes(totals.measured / totals.count) - difference)
            modelled = difference - over_modes(totals.departure / totals.count)
        return PeerComparison(difference, np.where(np.isfinite(share), share, np.nan), modelled, rows)


@dataclass(frozen=True)
class RankingPeers:
    yardstick: Yardstick
    limit: Floats  # (m,) the difference that is plainly outside their spread; infinite where none is
    shortfall: Floats  # (m,) how much less than they make is too little; infinite except for a power
    rows: Floats  # (m,) that a typical one has

    @classmethod
    def of(cls, totals: Totals, baselines: Baselines, fleet_size: int, is_power: Bools) -> "RankingPeers":
        """From a sample of at least two units."""
        outputs = totals.count.shape[2]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an output that none has
            slopes = Norm.of([baselines], outputs).slopes
            yardstick = Yardstick(slopes, _middle(_levels(totals, slopes)))
            difference, _, _, rows = yardstick.compare(totals)
            typical = np.nanmedian(np.where(rows > 0, rows, np.nan), axis=0)
            error = _noise(baselines, slopes) / np.sqrt(np.minimum(typical, _EFFECTIVE_ROWS))
            outlying = _outlier_limit(difference, error, fleet_size * outputs)
            reading = np.nanmedian(totals.measured.sum(axis=1) / totals.count.sum(axis=1), axis=0)
            shortfall = np.where(is_power & (reading > 0), _SHORTFALL * reading, np.inf)
            shortfall = _unless_common(-difference, np.maximum(shortfall, _INLIER * error), _SMALLER_MAKE)
            outlying = _unless_common(np.abs(difference), outlying, _OTHER_MAKE)
        return cls(yardstick, outlying, shortfall, typical)

    def excess(self, compared: PeerComparison) -> Floats:
        """(U, m) the difference as a multiple of the limit where it is plain and lasting, and else 0.

        It is lasting if the unit's own model has learned at least half of the limit. A shortfall of power
        need not be, for no model learns trips. A unit with fewer rows than its peers has to be further off.
        """
        with np.errstate(all="ignore"):
            caution = np.sqrt(np.maximum(self.rows / compared.rows, 1.0))
            limit = self.limit * caution
            lasting = compared.modelled * np.sign(compared.difference) > limit / 2
            outlying = lasting * np.abs(compared.difference) / limit
            excess = np.maximum(outlying, -compared.difference / (self.shortfall * caution))
        return np.where(excess > 1, excess, 0.0)


def _outlier_limit(difference: Floats, error: Floats, tests: int) -> Floats:
    """(m,) by Student's t on the trimmed spread, with Bonferroni's correction for so many `tests`."""
    away = np.abs(difference)
    inliers = np.where(away <= _INLIER * MAD_TO_DEVIATION * np.nanmedian(away, axis=0), away, np.nan)
    spread = np.maximum(np.sqrt(np.nanmean(inliers**2, axis=0)), error)
    dof = 0.8 * (np.isfinite(away).sum(axis=0) - 1)  # trimming costs about a fifth
    return np.asarray(np.maximum(-special.stdtrit(dof, _CHANCE / (2 * tests)), _FEWEST_DEVIATIONS) * spread)


def _unless_common(away: Floats, limit: Floats, share: float) -> Floats:
    """The limit, or infinity where the peers are too few or this share of them is past it."""
    known = np.isfinite(away).sum(axis=0)
    common = (away > limit).sum(axis=0) >= np.maximum(share * known, 2)
    return np.where((known >= _FEWEST_PEERS) & ~common & (limit > 0), limit, np.inf)


def _levels(totals: Totals, slopes: Floats) -> Floats:
    """(U, K, m); NaN without rows."""
    explained = np.einsum("kmn,ukmn->ukm", slopes, totals.terms)
    return np.asarray((totals.measured - explained) / np.where(totals.count > 0, totals.count, np.nan))


def _middle(levels: Floats) -> Floats:
    ordered, known = np.sort(levels, axis=0), np.isfinite(levels).sum(axis=0)

    def at(place: Floats) -> Floats:
        either = np.stack([np.floor(place), np.ceil(place)]).astype(int).clip(0, len(levels) - 1)
        return np.asarray(np.take_along_axis(ordered, either, axis=0).mean(axis=0))

    return np.where(known > 1, [at(known / 2 - 1), at(known / 2)], np.nan)


def _noise(baselines: Baselines, slopes: Floats) -> Floats:
    """(m,) the median unit's standard deviation about the shared slopes."""
    n, scatter = slopes.shape[2], baselines.scatter
    squares = diagonal(scatter)[..., n:] - 2 * np.einsum("kmn,ukmn->ukm", slopes, scatter[..., n:, :n])
    squares += np.einsum("kma,ukab,kmb->ukm", slopes, scatter[..., :n, :n], slopes, optimize=True)
    variance = np.where(baselines.dof[..., None] > 0, squares.clip(0) / baselines.dof[..., None], np.nan)
    return np.asarray(np.sqrt(np.nanmedian(variance, axis=(0, 1))))
