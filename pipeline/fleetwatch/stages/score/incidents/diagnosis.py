"""What the sizes of some incidents show: which outputs are off, how far, and whether that is changing."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.monitors.incidents import SETTLED_ROWS, Course, Sizes

# Distances are in deviations of an output's own noise.
_PLAINLY_OFF = 3.0  # from here an output is named whatever the others do
_COMPARABLE = 0.6  # of the leading output's distance: a nearer one is named if chance cannot explain it
_FEWEST_AGAINST = 3  # outputs, to outvote the one that was blamed
_CHANCE = 3.0  # standard errors
_OUTLIER = 4.0  # a newest row this far from the recent mean has left it behind
_FADED = 0.1  # of its peak: an output that is nearer, and not plainly off, has come back
LEAST_TREND = 0.06  # of the size; a steady ramp from zero shows 0.25
_AT_ONCE = 0.7  # of its later size, that a step has from the start; and the reverse, for one that lasts
# For n rows, n times the variance of `late`, of `whole` and of their difference, in units of the noise's.
_LATE_VARIANCE, _WHOLE_VARIANCE, _TREND_VARIANCE = 4.3, 1.4, 2.1
_MOST_MEMORY = 50.0  # rows that noise is taken to last


@dataclass
class Diagnosis:
    """Of N incidents and m outputs."""

    lead: Ints  # (N,) the output to name first
    named: Bools  # (N, m) those that are off, with the lead
    size: Floats  # (N, m) now, or at the peak where `past`
    distance: Floats  # (N, m) how plainly each is off
    past: Bools  # (N,) it has ended, or reads as expected just now
    trend: Ints  # (N,) 1 growing, −1 easing, 0 steady
    settled: Bools  # (N,) it has lasted long enough to have a trend
    stepped: Bools  # (N,) a lasting step, there at once after a stop


def diagnose(course: Course, noise: Floats, *, still_open: bool) -> Diagnosis:
    """`noise` (N, m) is NaN where the model has none; the incident's own then stands in."""
    sizes, each = course.sizes, np.arange(len(course.unit))
    noise = np.maximum(np.where(noise > 0, noise, np.sqrt(sizes.steps / 2)), 1e-30)
    error = _error(sizes, noise)
    now = _now(sizes, noise)
    sustained = np.abs(sizes.whole) > _CHANCE * error * np.sqrt(_WHOLE_VARIANCE)
    blamed = sizes.blamed.argmax(axis=1)
    past = np.ones(len(each), bool)
    if still_open:
        # Where outputs move together, an alarm may blame the one that stayed behind.
        back = _is_back(sizes, now, noise)
        still_off = ~back & sustained & (sizes.whole * now > 0) & (np.abs(now) > noise)
        relieved = back[each, blamed] & still_off.any(axis=1)
        blamed = np.where(relieved, (still_off * np.abs(now) / noise).argmax(axis=1), blamed)
        past = back[each, blamed]
    level = np.where(past[:, None], sizes.whole, now)
    distance = np.abs(level) / noise

    furthest = np.where(sizes.blamed > 0, distance, 0.0).argmax(axis=1)
    overtaken = distance[each, furthest] > np.maximum(2 * distance[each, blamed], _PLAINLY_OFF)
    lead = np.where(overtaken, furthest, blamed)
    lasting = sustained & (sizes.whole * level > 0)
    lead = unless_outvoted(lead, level, distance, lasting, level.shape[1])
    named = (distance > _PLAINLY_OFF) | lasting & (distance > _COMPARABLE * distance[each, lead][:, None])
    named[each, lead] = True

    late, whole, onset = (values[each, lead] for values in (sizes.late, sizes.whole, sizes.onset))
    change = (late - whole) * np.sign(whole)
    least = np.maximum(LEAST_TREND * np.abs(late), _CHANCE * error[each, lead] * np.sqrt(_TREND_VARIANCE))
    rows = sizes.rows[each, lead]
    stepped = (onset * late > 0) & (
        np.minimum(onset**2, late**2) > _AT_ONCE**2 * np.maximum(onset**2, late**2)
    )
    return Diagnosis(
        lead=lead,
        named=named,
        size=np.where(past[:, None], sizes.peak, now),
        distance=distance,
        past=past,
        trend=(np.sign(change) * (np.abs(change) > least)).astype(np.int64),
        settled=rows >= SETTLED_ROWS,
        stepped=stepped & (course.spell.after_stop > 0) & (rows >= 2 * SETTLED_ROWS) & ~past,
    )


def unless_outvoted(lead: Ints, level: Floats, distance: Floats, lasting: Bools, voters: Ints | int) -> Ints:
    """When most outputs rise together, one that usually goes with them and did not seems to have fallen."""
    own = np.arange(len(lead)), lead
    against = lasting & (level * level[own][:, None] < 0) & (distance > distance[own][:, None])
    outvoted = against.sum(axis=1) >= np.maximum(_FEWEST_AGAINST, voters / 2)
    return np.where(outvoted & (distance[own] < _PLAINLY_OFF), (against * distance).argmax(axis=1), lead)


def _now(sizes: Sizes, noise: Floats) -> Floats:
    """The longest average that the shorter ones do not contradict."""
    recent = np.where(np.abs(sizes.now - sizes.late) < noise / 2, sizes.late, sizes.now)
    return np.where(np.abs(sizes.newest - recent) > _OUTLIER * noise, sizes.newest, recent)


def _is_back(sizes: Sizes, now: Floats, noise: Floats) -> Bools:
    """Whether each output reads about as expected just now."""
    near = np.minimum(noise, _CHANCE * noise * np.sqrt(_LATE_VARIANCE / sizes.rows.clip(1)))
    faded = np.minimum(_FADED * np.abs(sizes.peak), _PLAINLY_OFF * noise)
    return np.asarray(np.abs(now) < np.maximum(near, faded))


def _error(sizes: Sizes, noise: Floats) -> Floats:
    """The standard error of a plain mean of the rows. Noise that wanders takes small steps for its size."""
    memory = 4 * noise**2 / np.maximum(sizes.steps, 1e-60) - 1
    return np.asarray(noise * np.sqrt(memory.clip(1, _MOST_MEMORY) / sizes.rows.clip(1)))
