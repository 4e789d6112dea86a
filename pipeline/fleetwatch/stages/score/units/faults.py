"""What is wrong with each unit's data: in which sensor, and since when."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.status import FROZEN, NO_MODEL, PARTIAL, STARTING
from fleetwatch.monitors.neighbours.inputs import FAULTY
from fleetwatch.stages.rows.sensors import checks, invalid
from fleetwatch.stages.score.units.snapshot import UnitSnapshot

_MOST_TOLD = 4  # faults of one unit
# What can be wrong with a unit's data. Those without words here are told with their sensors and times.
UNIT_STATUSES = {
    "ok": "",
    "no_rows": "no row is left after --where and --resample",
    "no_model": "too few baseline rows to fit a model",
    "starting": "too few rows yet to be scored",
    "missing": "",
    "frozen": "",
    "dead_sensor": "",
    "silent": "",
    "retired": "retired",
}


class _Fault(NamedTuple):
    """One thing that can be wrong, over a block's U units."""

    status: str
    has: Bools  # (U,)
    since: Array  # (U,) times
    text: str  # goes on with " since" and the time; "{value}" stands for the next
    value: Array | None = None  # (U,)


@dataclass
class DataFaults:
    """Of a block's U units."""

    status: Ints  # (U,) index into UNIT_STATUSES
    stale: Bools  # (U,) its newest scores are from before the trouble
    told: dict[int, str]  # by unit, for those with a data fault
    since: Array  # (U,) the earliest time in that


def data_faults(snapshot: UnitSnapshot) -> DataFaults:
    progress, rows = snapshot.progress, snapshot.rows
    last, never_scored = progress.status, progress.scored == 0
    pace = np.rint((rows.rows - progress.unscored) / progress.scored.clip(1))
    unscored = (
        (last > PARTIAL) & (last != STARTING) & (never_scored | (progress.unscored >= checks.MISSED * pace))
    )
    unscored &= never_scored | ~snapshot.checker.asleep()
    faults = [
        _Fault("silent", snapshot.silent, snapshot.arrivals.last_read, "no rows have come"),
        _Fault(
            "frozen",
            last == FROZEN,
            _as_times(snapshot, snapshot.checker.repeats.since),
            "the telemetry has been frozen",
        ),
        *_sensor_faults(snapshot),
        *_disagreements(snapshot),
    ]
    unexplained = unscored & (last != NO_MODEL) & ~np.any([fault.has for fault in faults], axis=0)
    since = np.where(rows.usable > 0, rows.last_usable, rows.first_time)
    faults.append(
        _Fault("missing", unexplained, since, "rows have lacked an input, the mode or every output")
    )

    def any_of(status: str) -> Bools:
        return np.asarray(np.any([fault.has & (fault.status == status) for fault in faults], axis=0))

    retired = snapshot.register.retired(rows.last_time)
    cases = {  # the first that holds is the status
        "retired": retired,
        "no_rows": rows.rows == 0,
        "silent": snapshot.silent,
        "frozen": last == FROZEN,
        "no_model": last == NO_MODEL,
        "starting": (last == STARTING) & never_scored,
        "dead_sensor": any_of("dead_sensor"),
        "missing": any_of("missing"),
    }
    status = np.select(list(cases.values()), [list(UNIT_STATUSES).index(name) for name in cases], 0)
    stale = (status > 0) & (snapshot.silent | retired | (last > PARTIAL))
    faults = [fault._replace(has=fault.has & ~retired) for fault in faults]
    return DataFaults(status, stale, *_tell(snapshot, faults))


def _sensor_faults(snapshot: UnitSnapshot) -> Iterator[_Fault]:
    recipe, checker, rows = snapshot.recipe, snapshot.checker, snapshot.rows
    outputs = zip(recipe.settings.outputs, recipe.wanted.outputs, checker.outputs.T, strict=True)
    sensors = [(name, factor.column, sensor, "dead_sensor") for name, factor, sensor in outputs]
    sensors += [
        (name, name, own, "missing") for name, own in zip(recipe.input_columns, checker.inputs.T, strict=True)
    ]
    for name, column, sensor, if_absent in sensors:
        ranges = checker.ranges[:, checker.columns.index(column)]
        had_any = sensor["absent"] < rows.rows
        dead = sensor["absent"] >= np.minimum(rows.rows, checks.MISSED * checks.pace_of(sensor)).clip(1)
        dead &= ~checks.is_asleep(sensor)
        is_invalid = invalid.is_invalid(ranges)
        stuck, filled = (
            dead & (sensor["fault"] == kind) & ~is_invalid for kind in (checks.STUCK, checks.FILLED)
        )
        held_from, line_from, good_at = (
            _as_times(snapshot, sensor[at]) for at in ("held_from", "line_from", "good_at")
        )
        invalid_from, absent = _as_times(snapshot, ranges["since"]), dead & ~(is_invalid | stuck | filled)
        named = _escaped(name)
        yield _Fault(
            "dead_sensor",
            is_invalid,
            invalid_from,
            named + " has read invalid values such as {value}",
            ranges["value"],
        )
        yield _Fault("dead_sensor", stuck, held_from, named + " has been stuck at {value}", sensor["value"])
        yield _Fault("dead_sensor", filled, line_from, named + " has run in a straight line")
        yield _Fault(
            if_absent, absent, np.where(had_any, good_at, rows.first_time), named + " has had no reading"
        )


def _disagreements(snapshot: UnitSnapshot) -> Iterator[_Fault]:
    seen = snapshot.agreement
    for i, name in enumerate(snapshot.recipe.input_columns if seen else ()):
        text = f"{_escaped(name)} has disagreed with the neighbours', which is used in its place,"
        yield _Fault("dead_sensor", seen["bucket"][:, i] >= FAULTY, seen["since"][:, i], text)


def _escaped(name: str) -> str:
    return name.replace("{", "{{").replace("}", "}}")


def _as_times(snapshot: UnitSnapshot, bits: Ints) -> Array:
    """A state that was stored without such a time has zero for it, and the last row stands in."""
    times = bits.view(snapshot.recipe.clock.dtype)
    return np.where((bits == 0) & (snapshot.rows.first_time != 0), snapshot.rows.last_time, times)


def _tell(snapshot: UnitSnapshot, faults: list[_Fault]) -> tuple[dict[int, str], Array]:
    clock, since = snapshot.recipe.clock, snapshot.arrivals.last_read.copy()
    texts: dict[int, list[str]] = {}
    for fault in faults:
        units = np.flatnonzero(fault.has & (snapshot.rows.rows > 0))
        since[units] = np.minimum(since[units], fault.since[units])
        for u in units.tolist():
            value = "" if fault.value is None else invalid.show_value(float(fault.value[u]))
            texts.setdefault(u, []).append(
                f"{fault.text.format(value=value)} since {clock.show(fault.since[u].item())}"
            )
    return {u: f"data fault: {_listed(own)}" for u, own in texts.items()}, since


def _listed(texts: list[str]) -> str:
    more = len(texts) - _MOST_TOLD
    return ", ".join(texts[:_MOST_TOLD]) + (f", and {more} more" if more > 0 else "")
