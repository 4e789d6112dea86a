"""A site's common-mode residual, or *move*: the robust centre of its panel's residuals in each bin of time.

A plain median leans toward faulty members by up to a noise deviation, and a slow average of a sound unit
would see that. So each member's distance from the median is split into bands of time scale, and each band
adds its own median. A lasting fault then ends up in the slowest band, where the sound members agree closely.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.ranking import median, nth_smallest
from fleetwatch.monitors.neighbours.dropouts import GROSS, Groups, count_group
from fleetwatch.monitors.neighbours.partners import Partners
from fleetwatch.monitors.series import FIRST, RESET

FEWEST_PRESENT = 3  # so that one faulty member is outvoted
_BANDS = (4.0, 16.0, 64.0, 256.0, 1024.0)  # the lengths, in bins, of the averages that part the bands
_FEWEST_TO_TELL, _TELLING_BAND = 6, 2  # members, and the average, by which a member is found to have drifted
_ADRIFT, _LEAST_DRIFT = 4.0, 0.5  # it is then so many times the median distance off, and so much of the noise
_RELEARNING = 64.0  # bins after a reset in which a member learns its new level, and has no vote


class Members(NamedTuple):
    """What is remembered of P members, for each of m outputs."""

    averages: Floats  # (P, m, bands) of its distance from the others
    remembered: Floats  # (P, m) bins for which its slowest average still counts, if it stays away
    level: Floats  # (P, m) by which resets have moved it
    relearning: Floats  # (P, m) bins still to come
    lasting: Floats  # (P, m) a plain average of its residual, and
    lasting_vote: Floats  # (P, m) the same of the vote, over the same bins

    @classmethod
    def blank(cls, members: int, outputs: int) -> "Members":
        return cls(np.zeros((members, outputs, len(_BANDS))), *np.zeros((5, members, outputs)))


class SiteResiduals(NamedTuple):
    """Rows of one site's members, by member and then in order of time."""

    starts: Ints  # (P + 1,)
    bins: Array  # (R,) the time at which each row's bin starts; a member has one row in a bin
    marks: Array  # (R,)
    values: Floats  # (R, m + 1 + n) the residuals, 1 if it has dropped out, and the terms; or NaN


class Common(NamedTuple):
    """The bins in which enough members were present."""

    bins: Array  # (B,)
    move: Floats  # (B, m + 1 + n) the same: votes, the units out together, and medians; NaN if too few
    baseline_rows: Ints  # (B,) of the members' rows in it


class _Ballot(NamedTuple):
    """Room for one bin."""

    values: Floats  # (m, P) NaN for a member without one
    own: Floats  # (m, P) the values less the move, once that is known; else 0
    voters: Ints  # (P,)
    work: Floats  # (P,)
    adrift: Bools  # (P,)


def find_common(
    residuals: SiteResiduals, noise: Floats, partners: Partners, members: Members, groups: Groups
) -> Common:
    """`noise` (m,) is the deviation of a typical member's residual."""
    room, m, count = len(residuals.bins) // FEWEST_PRESENT + 1, residuals.values.shape[1], len(members.level)
    found = Common(np.empty(room, residuals.bins.dtype), np.empty((room, m)), np.empty(room, np.int64))
    values, own = np.zeros((2, m, count))
    ballot = _Ballot(values, own, np.empty(count, np.int64), np.empty(count), np.empty(count, bool))
    next_row = residuals.starts[:-1].copy()
    bins = _walk_bins(
        residuals, next_row, noise * partners.left, noise, partners, members, groups, ballot, found
    )
    return Common._make(values[:bins].copy() for values in found)


@lean_kernel
def _walk_bins(
    residuals: SiteResiduals,
    next_row: Ints,
    noise: Floats,
    whole_noise: Floats,
    partners: Partners,
    members: Members,
    groups: Groups,
    ballot: _Ballot,
    out: Common,
) -> int:
    done, earliest = 0, _earliest_row(residuals, next_row)
    while earliest >= 0:
        out.bins[done] = residuals.bins[earliest]
        present, out.baseline_rows[done] = _take_bin(residuals, next_row, earliest, members, ballot)
        if present >= FEWEST_PRESENT:
            _find_adrift(members, noise, ballot)
            for j in range(len(noise)):
                _allow_for_partner(partners, j, ballot)
                move = _vote(members, j, GROSS * noise[j], ballot)
                out.move[done, j] = move + _toward_expected(
                    members, partners, j, move, whole_noise[j], ballot
                )
                _relearn(members, j, move, ballot)
                for member in range(len(next_row)):
                    own = ballot.own[j, member] - out.move[done, j]
                    ballot.own[j, member] = own if own == own else 0.0
            m = len(noise)
            out.move[done, m] = count_group(ballot.values[m], out.baseline_rows[done] > 0, groups)
            for term in range(m + 1, len(ballot.values)):
                out.move[done, term] = _plain_median(ballot.values[term], ballot.work)
            done += 1
        earliest = _earliest_row(residuals, next_row)
    return done


@helper
def _earliest_row(residuals: SiteResiduals, next_row: Ints) -> int:
    earliest = -1
    for member in range(len(next_row)):
        row = next_row[member]
        if row < residuals.starts[member + 1] and (
            earliest < 0 or residuals.bins[row] < residuals.bins[earliest]
        ):
            earliest = row
    return earliest


@helper
def _take_bin(
    residuals: SiteResiduals, next_row: Ints, earliest: int, members: Members, ballot: _Ballot
) -> tuple[int, int]:
    """Put its values on the ballot. Returns the members present, and those of them in their baseline."""
    present = in_baseline = 0
    for member in range(len(next_row)):
        row = next_row[member]
        here = row < residuals.starts[member + 1] and residuals.bins[row] == residuals.bins[earliest]
        for j in range(len(ballot.values)):
            ballot.values[j, member] = residuals.values[row, j] if here else np.nan
        for j in range(members.level.shape[1] if here and residuals.marks[row] & RESET else 0):
            members.relearning[member, j] = _RELEARNING
        next_row[member] += here
        present += here
        in_baseline += here and residuals.marks[row] & FIRST > 0
    return present, in_baseline


@helper
def _plain_median(values: Floats, work: Floats) -> float:
    count = 0
    for value in values:
        if value == value:
            work[count] = value
            count += 1
    return median(work, count) if count >= FEWEST_PRESENT else np.nan


@helper
def _allow_for_partner(partners: Partners, j: int, ballot: _Ballot) -> None:
    for member in range(len(ballot.work)):
        ballot.own[j, member] = ballot.values[j, member]
        if partners.slope[j]:
            ballot.values[j, member] -= partners.slope[j] * ballot.own[partners.output[j], member]


@helper
def _vote(members: Members, j: int, gross: float, ballot: _Ballot) -> float:
    values, voters, work, averages = ballot.values[j], ballot.voters, ballot.work, members.averages
    slowest, count = len(_BANDS) - 1, 0
    for member in range(len(values)):
        if values[member] == values[member] and not members.relearning[member, j]:
            work[count] = values[member] - members.level[member, j] - averages[member, j, slowest]
            voters[count] = member
            count += 1
    if count < FEWEST_PRESENT:
        return np.nan
    middle, sound = median(work, count), 0
    for i in range(count):
        member = voters[i]
        values[member] -= members.level[member, j] + middle
        if abs(values[member] - averages[member, j, slowest]) <= gross:
            members.remembered[member, j] = _BANDS[slowest]
            voters[sound] = member
            sound += 1
    move, agreeing = middle, _put_agreeing_first(members, j, sound, ballot)
    for band in range(len(_BANDS)):
        for i in range(sound):
            member = voters[i]
            averages[member, j, band] += (values[member] - averages[member, j, band]) / _BANDS[band]
            faster = averages[member, j, band - 1] if band else values[member]
            work[i] = faster - averages[member, j, band]
        move += median(work, agreeing) if agreeing else 0.0
    return move + _slowest_band(members, j, work)


@helper
def _toward_expected(
    members: Members, partners: Partners, j: int, vote: float, noise: float, ballot: _Ballot
) -> float:
    """What to add to a `vote` that lies between two halves of the members which lastingly disagree.

    Then the half is believed that is nearer to what its own models expect. Otherwise two drifting units of
    four would make the two sound ones read off by half as much, the other way. An output follows what was
    added for its partner, or their difference would move in every unit.
    """
    work, count, level, present, gain = ballot.work, 0, 0.0, 0, 1.0 / _BANDS[_TELLING_BAND - 1]
    for member in range(len(work) if vote == vote else 0):
        explained = partners.slope[j] * ballot.own[partners.output[j], member] if partners.slope[j] else 0.0
        own = ballot.own[j, member] - explained - members.level[member, j]
        if own == own and not members.relearning[member, j]:
            members.lasting[member, j] += gain * (own - members.lasting[member, j])
            members.lasting_vote[member, j] += gain * (vote - members.lasting_vote[member, j])
            level, present = level + members.lasting_vote[member, j], present + 1
        work[count] = members.lasting[member, j] - members.lasting_vote[member, j]
        count += members.lasting[member, j] != 0.0
    if count % 2 or not present:
        return 0.0
    upper = nth_smallest(work, count, count // 2)
    lower = nth_smallest(work, count // 2, count // 2 - 1)
    if upper - lower <= noise:
        return 0.0
    return (1.0 - (noise / (upper - lower)) ** 2) * min(
        max(-level / present, min(lower, 0.0)), max(upper, 0.0)
    )


@helper
def _find_adrift(members: Members, noise: Floats, ballot: _Ballot) -> None:
    """A member that has drifted off in one output has no vote in any, as a growing fault leans on every band.

    Related outputs must have the same voters, or their differences, which are watched closely, would move.
    """
    adrift, count, found = ballot.adrift, len(ballot.adrift), 0
    for member in range(count):
        adrift[member] = False
    for j in range(len(noise) if count >= _FEWEST_TO_TELL else 0):
        averages, work, least = members.averages[:, j, _TELLING_BAND], ballot.work, _LEAST_DRIFT * noise[j]
        for member in range(count):
            work[member] = averages[member]
        middle, furthest = median(work, count), 0.0
        for member in range(count):
            work[member] = abs(averages[member] - middle)
            furthest = max(furthest, work[member])
        if furthest > least:
            limit = max(_ADRIFT * median(work, count), least)
            for member in range(count):
                adrift[member] |= abs(averages[member] - middle) > limit
    for member in range(count):
        found += adrift[member]
    for member in range(count if 2 * found >= count else 0):
        adrift[member] = False


@helper
def _put_agreeing_first(members: Members, j: int, count: int, ballot: _Ballot) -> int:
    """Among `count` voters. Returns the number that are not adrift."""
    voters, agreeing = ballot.voters, 0
    for i in range(count):
        if ballot.adrift[voters[i]]:
            members.remembered[voters[i], j] = 0.0
        else:
            voters[agreeing], voters[i] = voters[i], voters[agreeing]
            agreeing += 1
    return agreeing


@helper
def _slowest_band(members: Members, j: int, work: Floats) -> float:
    """Its median, which is then taken out of the averages so that they cannot drift off together.

    Members that are away for a while still count, or the centre would jump whenever one stopped.
    """
    count = 0
    for member in range(len(work)):
        if members.remembered[member, j] > 0.0:
            members.remembered[member, j] -= 1.0
            work[count] = members.averages[member, j, len(_BANDS) - 1]
            count += 1
    middle = median(work, count) if count else 0.0
    for member in range(len(work)):
        for band in range(len(_BANDS) if members.remembered[member, j] > 0.0 else 0):
            members.averages[member, j, band] -= middle
    return middle


@helper
def _relearn(members: Members, j: int, move: float, ballot: _Ballot) -> None:
    """A member that was reset takes its mean distance from where it used to be as its new level."""
    for member in range(len(ballot.work)):
        value, left = ballot.values[j, member], members.relearning[member, j]
        if left and value == value:
            away = value - (move if move == move else 0.0) - members.level[member, j]
            members.level[member, j] += away / (_RELEARNING - left + 1.0)
            members.relearning[member, j], members.remembered[member, j] = left - 1.0, 0.0
            for band in range(len(_BANDS)):
                members.averages[member, j, band] = 0.0
