"""Write the `forecast` table, and its record in the summary."""

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import nullable, texts
from fleetwatch.engine.workers import Workers
from fleetwatch.forecasting.lives import Estimate
from fleetwatch.stages.forecast.fleet import ForecastFleet
from fleetwatch.stages.forecast.plans import STATE, Plan, stored_plan
from fleetwatch.stages.forecast.wording import Wording
from fleetwatch.store.folder import Part
from fleetwatch.store.incidents import ACCEPTED
from fleetwatch.store.manifest import Contents, uoms_of
from fleetwatch.store.parts import write_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Due

_SOONEST = 20  # units that the summary names


@dataclass
class _Written:
    parts: list[Part]
    status: Counter[str]
    soonest: list[Due]


def add_forecast(contents: Contents, plan: Plan, stored: Stored, workers: Workers) -> None:
    """Put a forecast into `contents`, in place of any other. They are the next state of `stored`."""
    columns, state, clock = contents["columns"], contents["state"], stored.clock
    accepted = {
        decision["unit"]: float(decision["newest"])
        for decision in contents["decisions"]
        if decision["state"] == ACCEPTED and decision["since"] is not None
    }
    fleet = ForecastFleet(stored.folder, state["baselines"], columns["outputs"], accepted)
    wording = Wording(clock.day, stored.time_unit, plan.horizon, uoms_of(columns))
    written = workers.map(_forecast_part, state["traces"], fleet, plan, wording, clock, label="Forecasting")
    contents["tables"] = contents["tables"] | {"forecast": [part for one in written for part in one.parts]}
    kept = {kind: parts for kind, parts in state.items() if kind not in STATE}
    contents["state"] = kept | plan.save(stored.folder)
    contents["summary"]["forecast"] = {
        "time_unit": stored.time_unit,
        "horizon": plan.horizon and plan.horizon / clock.day,
        "limits": plan.limits,
        "learned": plan.learned,
        "status": dict(sum((one.status for one in written), Counter())),
        "soonest": _soonest(due for one in written for due in one.soonest),
    }


def refresh_forecast(contents: Contents, earlier: Stored, workers: Workers) -> None:
    """Forecast as `earlier` did, from the traces in `contents`. Nothing is learned anew."""
    add_forecast(contents, stored_plan(earlier), earlier, workers)


def _forecast_part(
    traces: Part, fleet: ForecastFleet, plan: Plan, wording: Wording, clock: Clock
) -> _Written:
    names, outlooks, newest = [], [], []
    for unit in fleet.units(traces, plan.failures, plan.norm):
        names.append(unit.name)
        outlooks.append(plan.outlook(unit, fleet.outputs))
        newest.append(max(unit.lives[-1].course.last[-1:], default=np.nan))
    unknown = Estimate(np.nan, np.nan, np.nan)
    estimates = np.reshape([outlook.estimate or unknown for outlook in outlooks], (-1, 3)) / clock.day
    table = pa.record_batch(
        {
            "unit": texts(names),
            **{name: nullable(values) for name, values in zip(Estimate._fields, estimates.T, strict=True)},
            "as_of": nullable(np.array(newest, float)).cast(clock.dtype, safe=False).cast(clock.arrow_type()),
            "status": texts([outlook.status for outlook in outlooks]),
            "output": pa.array([outlook.output for outlook in outlooks], pa.string()),
            "description": texts([wording.describe(outlook) for outlook in outlooks]),
        }
    )
    pending = [outlook.estimate is not None and outlook.status != "failed" for outlook in outlooks]
    due = table.filter(pa.array(pending, pa.bool_())).select(list(Due.__annotations__)).to_pylist()
    parts = write_table(fleet.folder, "forecast", [table], table["unit"])
    return _Written(parts, Counter(outlook.status for outlook in outlooks), _soonest(due))


def _soonest(due: Iterable[Due]) -> list[Due]:
    return heapq.nsmallest(_SOONEST, due, key=lambda entry: (entry["remaining"], entry["unit"]))
