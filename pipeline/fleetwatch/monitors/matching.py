"""Hold alarms against failures: which failures were warned of, and which alarms were false."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints

WARNED, MISSED, UNKNOWN_UNIT, IN_BASELINE, OUTSIDE_DATA = range(5)
OUTCOMES = ("warned", "missed", "unknown_unit", "in_baseline", "outside_data")


@dataclass(frozen=True)
class Histories:
    """Each unit's first and last row, and the time after which its alarms count."""

    first: Array
    last: Array
    watched_after: Array


@dataclass(frozen=True)
class AlarmSpans:
    unit: Ints  # index into the histories
    raised: Array
    end: Array


@dataclass(frozen=True)
class Matching:
    outcome: Ints  # (failures,) index into OUTCOMES
    warning: Ints  # (failures,) the earliest alarm that warned, or −1
    standing: Ints  # (failures,) the last alarm that was raised too early to warn and lasted, or −1
    window: Floats  # (failures,) the time in which a warning could have been raised
    counted: Bools  # (alarms,)
    false: Bools  # (alarms,)
    quiet_time: Floats  # (units,) time watched away from any failure: when an alarm would have been false
    alarmed_time: Floats  # (units,) the part of that under some alarm


def match(
    units: Histories,
    alarms: AlarmSpans,
    unit: Ints,
    failed: Array,
    horizon: float,
    grace: float,
    concerns: Callable[[int, Ints], Bools] | None = None,
) -> Matching:
    """Failure i is of `unit[i]`, or −1 if that is unknown, at the time `failed[i]`.

    An alarm warns of its unit's next failure, if that follows within `horizon`. It is false unless it is from
    `horizon` before to `grace` after some failure, judged or not. A failure up to `grace` after the last row
    is judged, since a broken unit stops sending rows. Given a failure and some alarms of its unit,
    `concerns` says which of them could warn of it. Without it, all could.
    """
    start = np.minimum(np.maximum(units.first, units.watched_after), units.last)
    counted = alarms.raised > units.watched_after[alarms.unit]
    found = Matching(
        outcome=np.full(len(failed), UNKNOWN_UNIT),
        warning=np.full(len(failed), -1),
        standing=np.full(len(failed), -1),
        window=np.zeros(len(failed)),
        counted=counted,
        false=counted.copy(),
        quiet_time=(units.last - start).astype(np.float64),
        alarmed_time=np.zeros(len(start)),
    )
    alarms_of, failures_of = _by_unit(alarms.unit, alarms.raised), _by_unit(unit, failed)
    none = np.empty(0, np.int64)
    for u in (alarms_of.keys() | failures_of.keys()) - {-1}:
        own, failures = alarms_of.get(u, none), failures_of.get(u, none)
        raised, end, times = alarms.raised[own], alarms.end[own], failed[failures]
        begin, last = start[u].item(), units.last[u].item()
        about = np.ones((len(failures), len(own)), bool)
        if concerns is not None:
            for i, failure in enumerate(failures.tolist()):
                about[i] = concerns(failure, own)
        spent = about & (raised < times[:, None])  # on that failure, and so no warning of a later one
        for failure, time, relevant in zip(failures, times.tolist(), about, strict=True):
            found.false[own[(raised >= time - horizon) & (raised <= time + grace)]] = False
            if time < units.first[u] or time - grace > last:
                found.outcome[failure] = OUTSIDE_DATA
            elif min(time, last) <= units.watched_after[u]:
                found.outcome[failure] = IN_BASELINE
            else:
                opens = max(time - horizon, begin, *times[times < time][-1:].tolist())
                timely = (
                    counted[own] & (raised >= max(time - horizon, begin)) & ~spent[times < time].any(axis=0)
                )
                warnings = own[relevant & timely & (raised < time)]
                lasting = own[relevant & ~timely & (end >= opens)]
                found.outcome[failure] = WARNED if len(warnings) else MISSED
                found.warning[failure] = warnings[0] if len(warnings) else -1
                found.standing[failure] = lasting[-1] if len(lasting) else -1
                found.window[failure] = max(0, min(time, last) - opens)
        busy = [(time - horizon, time + grace) for time in times.tolist()]
        excused = _covered(busy, begin, last)
        found.quiet_time[u] -= excused
        ringing = list(zip(raised.tolist(), end.tolist(), strict=True))
        found.alarmed_time[u] = _covered(busy + ringing, begin, last) - excused
    return found


def _by_unit(unit: Ints, time: Array) -> dict[int, Ints]:
    """Each unit's items, in time order."""
    order = np.lexsort((time, unit))
    present, starts = np.unique(unit[order], return_index=True)
    return dict(zip(present.tolist(), np.split(order, starts)[1:], strict=True))


def _covered(periods: list[tuple[float, float]], begin: float, end: float) -> float:
    """How much of the time from `begin` to `end` lies in some period."""
    total = 0.0
    for opens, closes in sorted(periods):
        total += max(0, min(closes, end) - max(opens, begin))
        begin = max(begin, closes)
    return total
