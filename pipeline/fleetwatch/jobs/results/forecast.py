"""Say how long each unit has left, and keep that in the result."""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core.columns import positions, texts
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.forecast import Forecasting
from fleetwatch.core.options.moves import limit_sizes
from fleetwatch.core.options.parsing import HeldTable, build
from fleetwatch.core.options.settings import Resources
from fleetwatch.engine.workers import start_workers
from fleetwatch.jobs.results.events import HORIZON_DAYS, labelled_faults, read_events
from fleetwatch.jobs.results.result import Result
from fleetwatch.jobs.scoring.finishing import follow_with_report
from fleetwatch.jobs.scoring.intake import gather_options, warn
from fleetwatch.reporting.times import as_floats
from fleetwatch.sources.names import listing
from fleetwatch.stages.forecast.fleet import Failures
from fleetwatch.stages.forecast.plans import FromFailures, FromTrend, by_unit
from fleetwatch.stages.forecast.table import add_forecast
from fleetwatch.stages.forecast.training import train
from fleetwatch.stages.publish.manifest import jsonable
from fleetwatch.store.provenance import absolute, add_paths
from fleetwatch.store.stored import Stored
from fleetwatch.store.writing import writing


def forecast(
    result: str | os.PathLike[str],
    events: Any = None,
    *,
    limit: str | Sequence[str] | Mapping[str, float] | None = None,
    horizon: str | float | timedelta | None = None,
    client: Any = None,
    **options: Any,
) -> Result:
    """Add a `forecast` table to a result, which each `update` then refreshes. No input is read.

    With `events`, a file or a table that has a row for each failure, it learns the time to failure. With
    `limit`, such as `{"oil_temp": 5}`, it says when an output's trend will take it that far from expected.
    Incidents that are labelled as faults count as failures too.
    Times are capped at `horizon`, and are in days for timestamps.

    Examples
    --------
    >>> fleetwatch.forecast("result", limit={"bearing_1": 5}).forecast.set_index("unit").status["vessel-2"]
    'reached'
    """
    named = events if events is None or isinstance(events, str | os.PathLike) else HeldTable.WORD
    asked = {"events": named, "limit": limit, "horizon": horizon}
    given = gather_options(options | asked, Forecasting, Resources)
    request = build(Forecasting, given)
    stored = Stored.open(result)
    request.check(has_faults=bool(labelled_faults(stored)))
    folder = stored.folder
    with start_workers(build(Resources, given), client) as workers, writing(folder) as transaction:
        stored = Stored.open(result)
        if not stored.manifest["state"].get("traces"):
            raise InputError(
                "This result was made by an earlier version with --no-report, and keeps no history to "
                "forecast from. Repeat the `fleetwatch run` with --overwrite."
            )
        log = request.events if events is None else events
        plan = _from_trend(stored, request) if request.limit else _from_failures(stored, request, log)
        add_forecast(stored.manifest, plan, stored, workers)
        if isinstance(log, str | os.PathLike):
            state = stored.manifest["state"]
            state["paths"] = add_paths(folder, state.get("paths", []), [absolute(log)])
        stored = Stored(folder, transaction.commit(jsonable(stored.manifest)))
        warn(follow_with_report(stored))
    return Result(stored)


def _from_trend(stored: Stored, request: Forecasting) -> FromTrend:
    limits = limit_sizes(request.limit, stored.manifest["columns"]["outputs"])
    return FromTrend.of(stored, limits, _given_horizon(stored, request))


def _from_failures(stored: Stored, request: Forecasting, log: Any) -> FromFailures:
    horizon = _given_horizon(stored, request)
    units = stored.table("units", columns=["unit", "first"])
    units = units.filter(units["first"].is_valid())
    names = units["unit"].combine_chunks()
    events = read_events(log, stored, names, request.event_unit, request.event_time)
    events = events.with_faults(stored, names, horizon or HORIZON_DAYS * stored.clock.day)
    failures = by_unit(events.names, events.time.tolist())
    if strangers := sorted({events.names[i] for i in np.flatnonzero(events.unit < 0)}):
        warn([f"--events names {len(strangers):,} unit(s) that the result lacks: {listing(strangers, 5)}."])
        failures = {name: failures[name] for name in sorted(failures.keys() - set(strangers))}
    return train(stored, names, failures, horizon or _usual_horizon(stored, units, failures))


def _given_horizon(stored: Stored, request: Forecasting) -> float | None:
    if request.horizon is None:
        return None
    in_days = stored.clock.kind == "timestamp" and re.fullmatch(r"[\d.]+", request.horizon)
    return stored.clock.duration(request.horizon + ("d" if in_days else ""), "--horizon")


def _usual_horizon(stored: Stored, units: pa.Table, failures: Failures) -> float:
    """Half of the median time from a unit's first row, or from its last failure, to a failure."""
    first = as_floats(units["first"])[positions(texts(list(failures)), units["unit"].combine_chunks())]
    spans = [
        np.diff(own[own > start], prepend=start) for own, start in zip(failures.values(), first, strict=True)
    ]
    lives = np.concatenate([np.empty(0), *spans]) / stored.clock.day
    if not len(lives):
        raise InputError(
            "Too few failures to learn from: the log has none after a unit's first row. Check its times, or "
            "use --limit OUTPUT=SIZE, which needs no failures."
        )
    half = float(f"{np.median(lives) / 2:.2g}")
    return stored.clock.day * (min(half, HORIZON_DAYS) if stored.clock.kind == "timestamp" else half)
