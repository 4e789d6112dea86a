"""A block's share of the summary: its most urgent units, and its counts."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.status import PRIORITIES, STATES
from fleetwatch.stages.score.scored import MOST_NAMED, Census, Ranked
from fleetwatch.stages.score.units.condition import ALARM, Condition
from fleetwatch.stages.score.units.faults import UNIT_STATUSES
from fleetwatch.stages.score.units.snapshot import UnitSnapshot
from fleetwatch.store.incidents import ACKNOWLEDGED, in_state, times
from fleetwatch.store.summary import Attention

_DATA_FAULT = 1e6  # the excess given to a unit that cannot be seen, so that it leads those to watch
_MOST_EXCESS = 1e30  # JSON has no infinity


def attention(
    snapshot: UnitSnapshot, condition: Condition, incidents: pa.Table, leading: Ints
) -> list[Ranked]:
    """`leading` (U,) is each unit's row of `incidents`, or −1."""
    state, worst, clock = condition.state, condition.worst, snapshot.recipe.clock
    excess, named = _excess(snapshot, condition), np.flatnonzero(state)
    monitors, since = worst.monitor_names(snapshot.recipe), times(incidents["start"], clock)
    seen = np.append(in_state(incidents, ACKNOWLEDGED), False)[leading]
    priority, ranked = condition.priority, list[Ranked]()
    for unit in named[np.lexsort([-excess[named], seen[named], -priority[named], -state[named]])][
        :MOST_NAMED
    ].tolist():
        entry: Attention = {
            "unit": snapshot.names[unit].as_py(),
            "state": STATES[state[unit]],
            "reason": condition.reasons[condition.reason[unit]],
            "fault": condition.faults.told.get(unit),
            "monitor": None,
            "since": None,
            "incident": None,
            "acknowledged": bool(seen[unit]),
            "priority": None,
            "component": None,
        }
        if priority[unit]:
            entry["priority"] = PRIORITIES[priority[unit] - 1]
            entry["component"] = incidents["component"][leading[unit]].as_py()
            entry["monitor"] = monitors[int(np.searchsorted(worst.unit, unit))].as_py()
            entry["since"] = clock.show(since[leading[unit]].item())
            entry["incident"] = incidents["id"][leading[unit]].as_py()
        ranked.append({"entry": entry, "excess": float(min(excess[unit], _MOST_EXCESS))})
    return ranked


def _excess(snapshot: UnitSnapshot, condition: Condition) -> Floats:
    """(U,) the largest of the newest scores, as a multiple of its limit."""
    tallies, verdict = [episodes.tally for episodes in snapshot.episodes], snapshot.verdict
    newest = np.max([tally.last_value / np.maximum(tally.last_limit, 1e-300) for tally in tallies], axis=0)
    watched = np.where(condition.status > 0, _DATA_FAULT, newest)
    return np.where(condition.state == ALARM, np.fmax(newest, verdict.t2 / verdict.limit), watched)


def census(snapshot: UnitSnapshot, condition: Condition) -> Census:
    tallies = {episodes.monitor.name: episodes.tally for episodes in snapshot.episodes}
    return {
        "states": _counts(condition.state, STATES),
        "statuses": _counts(condition.status, list(UNIT_STATUSES)),
        "judged": int(np.isfinite(snapshot.verdict.t2).sum()),
        "left_out": int(snapshot.baselines.left_out.sum()),
        "flagged": {name: int(tally.flagged.sum()) for name, tally in tallies.items()},
        "later": {name: int(tally.later.sum()) for name, tally in tallies.items()},
        "later_flagged": {name: int(tally.later_flagged.sum()) for name, tally in tallies.items()},
    }


def _counts(codes: Ints, names: Sequence[str]) -> dict[str, int]:
    return dict(zip(names, np.bincount(codes, minlength=len(names)).tolist(), strict=True))
