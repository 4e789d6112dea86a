"""A site's common-mode residual, or *move*: the robust centre of its panel's residuals in each bin of time.

A plain median leans toward faulty members by up to a noise deviation, and a slow average of a sound unit
would see that. So each member's distance from the median is split into bands of time scale, and each band
adds its own median. A lasting fault then ends up in the slowest band, where the sound members agree closely.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.monitors.neighbours.dropouts import GROSS, Groups, count_group
from fleetwatch.monitors.neighbours.medians import Room, exact_median, median_or, middle_two
from fleetwatch.monitors.neighbours.partners import Partners
from fleetwatch.monitors.series import FIRST, RESET

FEWEST_PRESENT = 3  # so that one faulty member is outvoted
_BANDS = (4.0, 16.0, 64.0, 256.0, 1024.0)  # the lengths, in bins, of the averages that part the bands
_FEWEST_TO_TELL, _TELLING_BAND = 6, 2  # members, and the average, by which a member is found to have drifted
_ADRIFT, _LEAST_DRIFT = 4.0, 0.5  # it is then so many times the median distance off, and so much of the noise
_RELEARNING = 64.0  # bins after a reset in which a member learns its new level, and has no vote


class Members(NamedTuple):
    """What is remembered of P members, for each of m outputs. The kernel has the members last."""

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
    place: Ints  # (R,) of each in the next two, which are NaN for a row that is not usable
    values: Array  # (..., m + 1) float32: the residuals, and 1 if it has dropped out
    terms: Floats  # (..., n)


class Common(NamedTuple):
    """The bins in which enough members were present."""

    bins: Array  # (B,)
    move: Floats  # (B, m + 1 + n) the same: votes, the units out together, and medians; NaN if too few
    baseline_rows: Ints  # (B,) of the members' rows in it


class _Ballot(NamedTuple):
    """Room for one bin."""

    values: Floats  # (m, P) NaN for a member without one
    own: Floats  # (m, P) the values less the move, once that is known; else 0
    sound: Floats  # (P,) the distances from the median of the voters that are not grossly off; else NaN
    adrift: Bools  # (P,)
    room: Room


def find_common(
    residuals: SiteResiduals, noise: Floats, partners: Partners, members: Members, groups: Groups
) -> Common:
    """`noise` (m,) is the deviation of a typical member's residual."""
    room, count = len(residuals.bins) // FEWEST_PRESENT + 1, len(members.level)
    columns = residuals.values.shape[1] + residuals.terms.shape[1]
    found = Common(np.empty(room, residuals.bins.dtype), np.empty((room, columns)), np.empty(room, np.int64))
    values, own = np.zeros((2, columns, count))
    ballot = _Ballot(values, own, np.empty(count), np.empty(count, bool), Room.empty())
    next_row = residuals.starts[:-1].copy()
    turned = Members._make(np.moveaxis(values, 0, -1).copy() for values in members)
    bins = _walk_bins(
        residuals, next_row, noise * partners.left, noise, partners, turned, groups, ballot, found
    )
    for values, new in zip(members, turned, strict=True):
        values[...] = np.moveaxis(new, -1, 0)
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
                out.move[done, j] = move + _toward_expected(members, j, move, whole_noise[j], ballot)
                _relearn(members, j, move, ballot)
                own = ballot.own[j]
                for member in range(len(own)):
                    left = own[member] - out.move[done, j]
                    own[member] = left if left == left else 0.0
            m = len(noise)
            out.move[done, m] = count_group(ballot.values[m], out.baseline_rows[done] > 0, groups)
            for term in range(m + 1, len(ballot.values)):
                out.move[done, term] = exact_median(ballot.values[term], ballot.room, FEWEST_PRESENT)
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
        place = residuals.place[row if here else earliest]
        values, terms = residuals.values[place], residuals.terms[place]
        for j in range(len(values)):
            ballot.values[j, member] = values[j] if here else np.nan
        for i in range(len(terms)):
            ballot.values[len(values) + i, member] = terms[i] if here else np.nan
        for j in range(len(members.level) if here and residuals.marks[row] & RESET else 0):
            members.relearning[j, member] = _RELEARNING
        next_row[member] += here
        present += here
        in_baseline += here and residuals.marks[row] & FIRST > 0
    return present, in_baseline


@helper
def _allow_for_partner(partners: Partners, j: int, ballot: _Ballot) -> None:
    values, slope, partner = ballot.values[j], partners.slope[j], ballot.own[partners.output[j]]
    for member in range(len(values)):
        ballot.own[j, member] = values[member]
    for member in range(len(values) if slope else 0):
        values[member] -= slope * partner[member]


@helper
def _vote(members: Members, j: int, gross: float, ballot: _Ballot) -> float:
    """A member that has no say in a median is NaN in it, so that every loop is a plain one over all."""
    values, sound, adrift, work = ballot.values[j], ballot.sound, ballot.adrift, ballot.room.values
    averages, level, relearning = members.averages[j], members.level[j], members.relearning[j]
    count, slowest, remembered = len(values), averages[len(_BANDS) - 1], members.remembered[j]
    for member in range(count):
        away = values[member] - level[member] - slowest[member]
        work[member] = np.nan if relearning[member] else away
    move = middle = median_or(ballot.room, count, FEWEST_PRESENT, np.nan)
    if middle != middle:
        return np.nan
    for member in range(count):
        away = values[member] - (level[member] + middle)
        sound[member] = away if (abs(away - slowest[member]) <= gross) & (not relearning[member]) else np.nan
    for member in range(count):
        fresh, old = 0.0 if adrift[member] else _BANDS[-1], remembered[member]
        remembered[member] = fresh if sound[member] == sound[member] else old
    for band in range(len(_BANDS)):
        average, faster, gain = averages[band], averages[band - 1] if band else sound, 1.0 / _BANDS[band]
        for member in range(count):
            step = (sound[member] - average[member]) * gain
            average[member] += step if step == step else 0.0
        for member in range(count):
            part, agrees = faster[member] - average[member], sound[member] == sound[member]
            work[member] = part if agrees & (not adrift[member]) else np.nan
        move += median_or(ballot.room, count, 1, 0.0)
    return move + _slowest_band(members, j, sound, ballot.room)


@helper
def _toward_expected(members: Members, j: int, vote: float, noise: float, ballot: _Ballot) -> float:
    """What to add to a `vote` that lies between two halves of the members which lastingly disagree.

    Then the half is believed that is nearer to what its own models expect. Otherwise two drifting units of
    four would make the two sound ones read off by half as much, the other way. An output follows what was
    added for its partner, or their difference would move in every unit.
    """
    if vote != vote:
        return 0.0
    lasting, lasting_vote, work = members.lasting[j], members.lasting_vote[j], ballot.room.values
    level, present, count, gain = 0.0, 0, 0, 1.0 / _BANDS[_TELLING_BAND - 1]
    for member in range(len(lasting)):
        own = ballot.values[j, member] - members.level[j, member]
        work[member] = np.nan if members.relearning[j, member] else own
    for member in range(len(lasting)):
        own, here = work[member], work[member] == work[member]
        step, vote_step = gain * (own - lasting[member]), gain * (vote - lasting_vote[member])
        average = lasting[member] + (step if here else 0.0)
        average_vote = lasting_vote[member] + (vote_step if here else 0.0)
        lasting[member], lasting_vote[member] = average, average_vote
        level, present = level + (average_vote if here else 0.0), present + here
        work[member], count = average - average_vote if average else np.nan, count + (average != 0.0)
    if count % 2 or not count or not present:
        return 0.0
    lower, upper, _ = middle_two(ballot.room, len(lasting))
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
    adrift, distance, count, found = ballot.adrift, ballot.room.values, len(ballot.adrift), 0
    for member in range(count):
        adrift[member] = False
    for j in range(len(noise) if count >= _FEWEST_TO_TELL else 0):
        averages, least, far = members.averages[j, _TELLING_BAND], _LEAST_DRIFT * noise[j], 0
        for member in range(count):
            distance[member] = averages[member]
        middle = median_or(ballot.room, count, 1, 0.0)
        for member in range(count):
            distance[member] = abs(averages[member] - middle)
            far += distance[member] > least
        if far:
            limit = max(_ADRIFT * median_or(ballot.room, count, 1, 0.0), least)
            for member in range(count):
                adrift[member] |= distance[member] > limit
    for member in range(count):
        found += adrift[member]
    for member in range(count if 2 * found >= count else 0):
        adrift[member] = False


@helper
def _slowest_band(members: Members, j: int, sound: Floats, room: Room) -> float:
    """Its median, which is then taken out of the averages so that they cannot drift off together.

    Members that are away for a while still count, or the centre would jump whenever one stopped. It is
    taken from those that are adrift too: each shift that one missed would make rounding errors grow.
    """
    remembered, averages = members.remembered[j], members.averages[j]
    for member in range(len(remembered)):
        left, slowest = remembered[member], averages[len(_BANDS) - 1, member]
        room.values[member], remembered[member] = slowest if left > 0.0 else np.nan, left - (left > 0.0)
    middle = median_or(room, len(remembered), 1, 0.0)
    for member in range(len(remembered)):
        followed = (remembered[member] > 0.0) | (sound[member] == sound[member])
        room.values[member] = middle if followed else 0.0
    for band in range(len(_BANDS)):
        for member in range(len(remembered)):
            averages[band, member] -= room.values[member]
    return middle


@helper
def _relearn(members: Members, j: int, move: float, ballot: _Ballot) -> None:
    """A member that was reset takes its mean distance from where it used to be as its new level."""
    level, relearning, learners = members.level[j], members.relearning[j], 0
    for member in range(len(level)):
        learners += relearning[member] > 0.0
    for member in range(len(level) if learners else 0):
        value, left = ballot.values[j, member], relearning[member]
        if left and value == value:
            away = value - (move if move == move else 0.0) - level[member]
            level[member] += away / (_RELEARNING - left + 1.0)
            relearning[member], members.remembered[j, member] = left - 1.0, 0.0
            for band in range(len(_BANDS)):
                members.averages[j, band, member] = 0.0
