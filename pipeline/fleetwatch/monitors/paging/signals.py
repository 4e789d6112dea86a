"""One signal's episode, row by row: when it is an alarm, how far off it is, and at what priority.

A run of flags raises an alarm once it is long enough for the average that flagged it, or at once past the
page limit. The alarm ends after a calm spell of twice its longest pause, so a flapping fault is one alarm.
"""

import math
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.core.jit import helper
from fleetwatch.core.ranking import median
from fleetwatch.core.status import HIGH, LOW, MEDIUM
from fleetwatch.monitors.bank.layout import (
    CHART,
    DRIFT,
    FALLING,
    FIRST_LONG,
    JOINT,
    KIND_BITS,
    LENGTH_BITS,
    LENGTHS,
    NOISE,
    PAST_LIMIT,
    ROW,
    SHORT,
)
from fleetwatch.monitors.episodes import RELEASE, furthest_outside
from fleetwatch.monitors.feedback import lesson_at, tolerance
from fleetwatch.monitors.paging.records import RECENT_ROWS, Observed, Rules, Tracks, Units
from fleetwatch.monitors.series import RESIDUAL, SHIFT, SLOW

HOLD = SLOW.hold
LONGEST_PAUSE = 512.0  # rows; a fault that stays away for longer is a new one when it comes back
_COOLING = 16.0  # rows under the page limit, after which a priority falls
# Rows. More noise also makes its own average less steady, so that is expected to dip for about its length.
_NOISE_LULL = float(LENGTHS[FIRST_LONG])
_PAGE_ROWS = 1.5  # past the page limit, for a priority above low: one row alone may be a glitch
_GROSS_RATIO, _GROSS_SIZE = 2.0**2, 10.0  # twice the page limit and so many standard deviations are high
_NOW_ROWS = 12.0
_LEANING = 0.5**2  # half way to the change limit, as a ratio of squares; this dates a fault's onset
# On a ramp, `late` less `whole` is 2/9 of the rise so far. "Soon" is within half as long as it has lasted.
_SOON = 9 / 4
_RESIDUAL_FLAGS, _SHIFT_FLAGS, _SLOW_FLAGS = RESIDUAL.persistence, SHIFT.persistence, SLOW.persistence


@helper
def begin(episode: Any, former: Any, clock: float, leaning: float, time: int) -> None:
    """A fault that paged not long ago is expected to stay away for as long again."""
    pause = clock - former.active_at
    recurring = former.page_rows > 0.0 and pause < LONGEST_PAUSE
    episode.pause = episode.page_pause = pause if recurring else 0.0
    episode.start, episode.onset, episode.active_at = time, clock - leaning, clock
    episode.incident = episode.priority = episode.second_fault = episode.limit_side = episode.repeats = 0
    episode.flags = episode.noise_flags = episode.chart_flags = episode.drift_flags = episode.tolerated = 0
    episode.evidence = episode.page_rows = episode.page_at = episode.high_at = 0.0
    episode.ratio = episode.rows = episode.peak = episode.most_scatter = episode.total = 0.0


@helper
def leaning_before(rows: Observed, j: int, low: int, row: int, carried: float) -> float:
    """For how many rows just before `row` the signal was half way to a limit. Its run starts at `low`."""
    leaning = 0.0
    while row > low and (rows.change[j, row - 1] > _LEANING or np.isnan(rows.residual[j, row - 1])):
        row -= 1
        leaning += rows.weight[row]
    return leaning + (carried if row == low else 0.0)


@helper
def weigh_flag(episode: Any, rows: Observed, j: int, row: int, clock: float) -> None:
    """Bring `evidence` and `active_at` up to date."""
    change, weight, cause = rows.change[j, row], rows.weight[row], rows.cause[j, row]
    length, kind = cause & LENGTH_BITS, cause & KIND_BITS
    if change > 1.0:
        needed = _SHIFT_FLAGS if length == SHORT else _SLOW_FLAGS
        if length == ROW:  # one signal's limit for a row is so wide that one flag will do
            needed = _RESIDUAL_FLAGS if kind == JOINT else 1
        episode.evidence += 1.0 if rows.page[j, row] > 1.0 else weight / needed + 1e-9
        episode.flags += 1
        episode.noise_flags += kind == NOISE
        episode.chart_flags += kind == CHART
        episode.drift_flags += kind == DRIFT
    elif change < RELEASE:
        episode.evidence = 0.0
    if episode.evidence >= 1.0:
        episode.pause = min(max(episode.pause, clock - episode.active_at), LONGEST_PAUSE)
        episode.active_at = clock
        episode.end = rows.bits[row] if change > 1.0 else episode.end


@helper
def is_over(episode: Any, clock: float) -> bool:
    return bool(episode.evidence == 0.0 and clock - episode.active_at >= max(HOLD, 2.0 * episode.pause))


@helper
def measure(u: int, j: int, row: int, tracks: Tracks, units: Units, rows: Observed, scratch: Floats) -> None:
    """Take a row into the episode's sizes. Only flagged rows show the fault, so only they are averaged."""
    episode, residual, reading = tracks.episode[u, j], rows.residual[j, row], rows.measured[j, row]
    residual = residual if residual == residual else 0.0  # past an absolute limit, in a row without a score
    if episode.drift_flags:
        residual += rows.drift[j, row]
    episode.total += residual * rows.weight[row] * units.pace[u]
    episode.repeats = episode.repeats + 1 if reading == episode.reading else 0
    episode.reading = reading
    if not rows.change[j, row] > 1.0:
        return
    if rows.change[j, row] > episode.ratio:
        episode.ratio, episode.cause = rows.change[j, row], rows.cause[j, row]
        episode.outside = furthest_outside(rows.inputs, row, units.bounds[u, rows.mode[row]])
    tracks.recent[u, j, int(episode.rows) % RECENT_ROWS] = residual
    count = episode.rows = episode.rows + 1.0
    kept = min(int(count), RECENT_ROWS)
    for i in range(kept):
        scratch[i] = tracks.recent[u, j, i]
    typical, gain, late_gain = median(scratch, kept), 2.0 / (count + 1.0), 8.0 / (count + 7.0)
    episode.whole += gain * (typical - episode.whole)
    episode.late += late_gain * (typical - episode.late)
    episode.now += max(gain, 1.0 / _NOW_ROWS) * (typical - episode.now)
    episode.scatter += late_gain * (abs(residual - episode.late) - episode.scatter)
    episode.most_scatter = max(episode.most_scatter, episode.scatter)
    if len(rows.feedback.place):
        episode.excused += max(gain, 1.0 / _NOW_ROWS) * (rows.excused[j, row] - episode.excused)
    episode.expected += late_gain * (reading - residual - episode.expected)
    episode.level += max(gain, 1.0 / _NOW_ROWS) * (reading - episode.level)
    noisy = count <= _NOW_ROWS and episode.cause & LENGTH_BITS > SHORT  # a small move's first rows mislead
    if noisy or abs(episode.now) > abs(episode.peak):
        episode.peak, episode.peak_level = episode.now, episode.level
    if rows.change[j, row] == episode.ratio:
        episode.size = episode.now


@helper
def prioritise(
    episode: Any, j: int, row: int, clock: float, running: float, noise: float, rules: Rules, rows: Observed
) -> None:
    """Set the episode's priority. The machine has been `running` for so many rows since its last stop."""
    page, cause = rows.page[j, row], rows.cause[j, row]
    kind, side = cause & KIND_BITS, -1 if cause & FALLING else 1
    if len(rows.feedback.place) and rows.change[j, row] > 1.0:
        episode.tolerated = _is_like_a_false_alarm(episode, j, row, noise, rows)
    if page > (RELEASE if episode.priority > LOW else 1.0) and _matters(episode, j, row, noise, rules, rows):
        if episode.page_rows:
            episode.page_pause = min(max(episode.page_pause, clock - episode.page_at), LONGEST_PAUSE)
        if kind == NOISE:
            episode.page_pause = max(episode.page_pause, _NOISE_LULL)
        if clock - episode.page_at > 2.0 * HOLD:
            episode.page_rows = 0.0
        easing = side * rows.residual[j, row] < side * episode.now
        episode.page_rows += rows.weight[row] * (1.0 if kind == PAST_LIMIT else _after_stop(running, easing))
        episode.page_at = clock
        episode.limit_side = side if kind == PAST_LIMIT else episode.limit_side
        sudden = episode.rows < _NOW_ROWS  # its averages would be at that ratio a few rows later
        gross = (page > _GROSS_RATIO or sudden) and abs(episode.now) > _GROSS_SIZE * noise
        if gross or kind == PAST_LIMIT or _reaches_limit_soon(episode, j, rules):
            episode.high_at = clock
    cooling = min(max(_COOLING, 2.0 * episode.page_pause), 2 * HOLD)
    episode.priority = LOW
    if episode.page_rows > _PAGE_ROWS and clock - episode.page_at < cooling:
        episode.priority = HIGH if episode.high_at and clock - episode.high_at < cooling else MEDIUM


@helper
def _after_stop(running: float, easing: bool) -> float:
    """What a row counts for while a machine warms up: little, and nothing if it is coming back to normal."""
    if running < HOLD and easing:
        return 0.0
    return 1.0 / _COOLING if running < HOLD / 2 else 1.0


@helper
def _matters(episode: Any, j: int, row: int, noise: float, rules: Rules, rows: Observed) -> bool:
    """Whether labels, `--direction` and `--least-size` let it page. A size must pass by 2 standard errors."""
    cause, least = rows.cause[j, row], rules.least[j]
    if cause & KIND_BITS == PAST_LIMIT:
        return True
    if episode.tolerated:
        return False
    if cause & KIND_BITS == NOISE:
        return bool(episode.scatter >= least and rules.direction[j] * episode.now > -noise)
    size = rows.residual[j, row] if cause & LENGTH_BITS == ROW else episode.now
    count = 1.0 if cause & LENGTH_BITS == ROW else min(max(episode.rows, 1.0), _NOW_ROWS)
    large = least == 0.0 or abs(size) >= least + 2.0 * noise / math.sqrt(count)
    return bool(large and rules.direction[j] * (-1 if cause & FALLING else 1) >= 0)


@helper
def _is_like_a_false_alarm(episode: Any, j: int, row: int, noise: float, rows: Observed) -> bool:
    """A signal that moves to and fro by what is tolerated has a scatter of half that."""
    lesson, excused, cause = lesson_at(rows.feedback, row, j), episode.excused, rows.cause[j, row]
    above, below = tolerance(lesson, excused, True), tolerance(lesson, excused, False)
    widest, side = max(above, below), below if cause & FALLING else above
    if cause & KIND_BITS == PAST_LIMIT or not (widest if cause & KIND_BITS == NOISE else side):
        return False
    error = 2.0 * noise / math.sqrt(min(episode.rows, _NOW_ROWS))
    return bool(
        -below - noise - error < episode.now < above + noise + error and episode.scatter < widest / 2 + noise
    )


@helper
def _reaches_limit_soon(episode: Any, j: int, rules: Rules) -> bool:
    ahead = episode.expected + episode.late + _SOON * (episode.late - episode.whole)
    return bool(episode.rows > HOLD and not rules.bounds[0, j] <= ahead <= rules.bounds[1, j])
