"""The `units` table."""

import numpy as np
import pyarrow as pa

from fleetwatch.core.columns import coded, column, nullable
from fleetwatch.core.status import STATES
from fleetwatch.monitors.projection import by_mode
from fleetwatch.stages.score.units.condition import ALARM, Condition
from fleetwatch.stages.score.units.faults import UNIT_STATUSES
from fleetwatch.stages.score.units.snapshot import UnitSnapshot


def units_table(snapshot: UnitSnapshot, condition: Condition) -> pa.RecordBatch:
    rows, units, time = snapshot.rows, len(snapshot.names), snapshot.recipe.clock.arrow_type()
    main_mode = snapshot.baselines.count.argmax(axis=1)
    cluster = by_mode(snapshot.fits, "cluster")[np.arange(units), main_mode]
    faults, fault = condition.faults, np.full(units, -1)
    fault[[*faults.told]] = np.arange(len(faults.told))
    columns = {
        "unit": snapshot.names,
        "rows": column(rows.rows),
        "status": coded(condition.status, list(UNIT_STATUSES)),
        "state": coded(condition.state, STATES),
        "reason": _reasons(condition),
        "cluster": column(cluster.astype(np.int32)),
        "t2_unit": nullable(snapshot.verdict.t2),
        "limit_unit": nullable(snapshot.verdict.limit),
        "first": column(rows.first_time, time, rows.rows > 0),
        "last": column(rows.last_time, time, rows.rows > 0),
        "baseline_end": column(rows.baseline_end, time, rows.in_baseline > 0),
        "baseline_rows": column(rows.in_baseline),
        "scored": column(snapshot.progress.scored),
        "alarms": column(snapshot.progress.alarms + np.bincount(condition.alarms.unit, minlength=units)),
    }
    for episodes in snapshot.episodes[: len(snapshot.recipe.monitors)]:
        name, tally = episodes.monitor.name, episodes.tally
        scored = (tally.last_limit > 0) & ~faults.stale
        columns[f"flagged_{name}"] = column(tally.flagged)
        columns[f"t2_{name}"] = column(tally.last_value.astype(np.float32), valid=scored)
        columns[f"limit_{name}"] = column(tally.last_limit.astype(np.float32), valid=scored)
    columns["remark"] = _remarks(snapshot)
    columns["fault"] = coded(fault.clip(0), [*faults.told.values(), ""], fault >= 0)
    columns["fault_since"] = column(faults.since, time, fault >= 0)
    columns["last_scored"] = column(rows.last_usable, time, snapshot.progress.scored > 0)
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def _reasons(condition: Condition) -> pa.Array:
    """An alarm does not hide a data fault."""
    reason, texts = condition.reason.copy(), [*condition.reasons]
    for unit, fault in condition.faults.told.items():
        if condition.state[unit] == ALARM:
            texts.append(f"{texts[reason[unit]]}; {fault}")
            reason[unit] = len(texts) - 1
    return coded(reason, texts, reason > 0)


def _remarks(snapshot: UnitSnapshot) -> pa.Array:
    remarks, which = snapshot.remarks(), np.full(len(snapshot.names), -1)
    which[remarks.unit] = np.arange(len(remarks))
    return coded(which.clip(0), [*remarks.descriptions(snapshot.recipe), ""], which >= 0)
