"""The two kinds of forecast: what each says of a unit, and what it keeps so that `update` can say it anew."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fleetwatch.core.columns import texts
from fleetwatch.core.options.moves import directions
from fleetwatch.forecasting.features import LifeSnapshots
from fleetwatch.forecasting.learning import Forecaster
from fleetwatch.forecasting.levels import Norm
from fleetwatch.forecasting.lives import Estimate
from fleetwatch.forecasting.trend import trend_to
from fleetwatch.stages.forecast.fleet import Failures, Unit
from fleetwatch.store.folder import Folder
from fleetwatch.store.manifest import Parts
from fleetwatch.store.parts import read_arrays, read_record, write_arrays, write_record
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Learned

STATE = ("forecaster", "failures")  # the kinds of state that a plan may keep
_NONE_LEFT = Estimate(0.0, 0.0, 0.0)


class Outlook(NamedTuple):
    """One unit's forecast, on the data's clock."""

    status: str
    estimate: Estimate | None = None
    output: str | None = None  # these two with --limit
    size: float | None = None  # signed


@dataclass(frozen=True)
class FromFailures:
    horizon: float
    forecaster: Forecaster
    norm: Norm
    failures: Failures
    learned: Learned
    limits: dict[str, float] = field(default_factory=dict)

    def outlook(self, unit: Unit, outputs: list[str]) -> Outlook:
        *earlier, present = unit.lives
        if not len(present.course):
            failed = bool(earlier) and earlier[-1].failed
            return Outlook("failed", _NONE_LEFT) if failed else Outlook("too_few_rows")
        now = LifeSnapshots.of(present, unit.level, np.array([len(present.course) - 1]), self.horizon)
        return Outlook("forecast", Estimate(*self.horizon * self.forecaster.forecast(now)[0]))

    def save(self, folder: Folder) -> Parts:
        names = texts([name for name, times in self.failures.items() for _ in times])
        times = np.concatenate(list(self.failures.values()))
        return {
            "forecaster": [write_record(folder, "forecaster", self.forecaster.arrays() | vars(self.norm))],
            "failures": [write_arrays(folder, "failures", names, {"time": times})],
        }


@dataclass(frozen=True)
class FromTrend:
    horizon: float | None
    limits: dict[str, float]  # by output, as they were given
    signs: dict[str, tuple[int, ...]]  # the sides on which each counts
    norm: None = None
    failures: Failures = field(default_factory=dict)
    learned: None = None

    @classmethod
    def of(cls, stored: Stored, limits: dict[str, float], horizon: float | None) -> "FromTrend":
        """A size below 0 counts downward. Any other counts in the directions that raise an alarm."""
        outputs, listed = stored.settings.outputs, stored.manifest["columns"].get("signals", {})
        watched = dict(zip(outputs, directions(stored.settings.direction, outputs, listed), strict=True))
        sides = {output: -1 if size < 0 else int(watched[output]) for output, size in limits.items()}
        return cls(horizon, limits, {output: (side,) if side else (1, -1) for output, side in sides.items()})

    def outlook(self, unit: Unit, outputs: list[str]) -> Outlook:
        """That of the output which gets there first."""
        dated, judged = [], False
        for output, size in self.limits.items():
            trend = trend_to(unit.lives[-1].course, outputs.index(output), abs(size), self.signs[output])
            judged |= trend is not None
            if trend and trend.reaches:
                reached = not trend.reaches.remaining
                side = np.sign(trend.departure if reached else trend.slope)
                estimate = Estimate(*np.minimum(trend.reaches, self.horizon or np.inf))
                dated.append(
                    Outlook("reached" if reached else "forecast", estimate, output, side * abs(size))
                )
        if not dated:
            return Outlook("no_trend" if judged else "too_few_rows")
        return min(dated, key=lambda outlook: outlook.estimate or _NONE_LEFT)

    def save(self, folder: Folder) -> Parts:
        return {}


Plan = FromFailures | FromTrend


def by_unit(names: list[str], times: list[float]) -> Failures:
    grouped: dict[str, set[float]] = {}
    for name, time in zip(names, times, strict=True):
        grouped.setdefault(name, set()).add(time)
    return {name: np.array(sorted(own), np.float64) for name, own in grouped.items()}


def stored_plan(stored: Stored) -> Plan:
    """The one that made the result's forecast."""
    record, state = stored.manifest["summary"]["forecast"], stored.manifest["state"]
    horizon = (record["horizon"] or 0.0) * stored.clock.day
    if record["learned"] is None:
        return FromTrend.of(stored, record["limits"], horizon or None)
    arrays = read_record(stored.folder, state["forecaster"][0])
    names, logged = read_arrays(stored.folder, state["failures"])
    norm = Norm(arrays["intercept"], arrays["slopes"])
    failures = by_unit(names.to_pylist(), [*logged["time"]])
    return FromFailures(horizon, Forecaster.restore(arrays), norm, failures, record["learned"])
