"""The page's charts: which units and signals get room, and their points as the scripts read them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.core.clock import Clock
from fleetwatch.reporting.gaps import long_gaps, shared_gaps, times_at
from fleetwatch.reporting.packing import coarse, listed, pack, to_json
from fleetwatch.reporting.traces.points import History

_PERIODS = 120  # of a picture
_SMALL_PERIODS = 40  # of an incident's small chart
_MOST_SMALL = 1000  # incidents with one
_MOST_WITH_EVIDENCE = 100  # incidents whose other signals and sister units come before anything else
_MOST_RELATED = 6  # signals of an incident besides the leading one
_HEAT_UNITS = 40
_MARGIN, _MARGIN_ROWS = 0.6, 24  # shown on either side of an incident: a share of its length, or these rows
_USUAL_POINTS, _POINT_BYTES = 500, 10  # a low guess at what one signal of one unit takes
_ROUGH = 6  # bits, for values that are drawn only as a band or a colour


class Subject(NamedTuple):
    """An incident, as its charts need it."""

    unit: str
    start: float
    end: float
    signals: list[int]  # the leading one, and then the others that are off or of its component


class ChartedSignal(NamedTuple):
    unit: str
    output: int


@dataclass
class ReportCharts:
    """Takes the units' histories one at a time, and keeps of each only what the page may hold."""

    clock: Clock
    units: list[str]  # the most wanted first
    incidents: list[Subject]  # the most serious first
    order: list[ChartedSignal]  # in which they get room
    found: dict[str, dict[str, Any]] = field(default_factory=dict)
    signals: dict[ChartedSignal, dict[str, Any]] = field(default_factory=dict)
    around: dict[int, dict[str, Any]] = field(default_factory=dict)  # by the incident's number
    autocorrelations: list[Floats] = field(default_factory=list)
    spacings: list[Floats] = field(default_factory=list)
    _flags: dict[str, History] = field(default_factory=dict)

    def add(self, unit: str, history: History, facts: Arrays) -> None:
        """`facts` are arrays with the outputs on their first axis, which go with each output's points."""
        self.found[unit] = _unit_chart(history, self.clock) | {"unit": unit}
        self.autocorrelations.append(history.autocorrelation)
        self.spacings.append(np.array([history.spacing]))
        for signal in self.order:
            if signal.unit == unit:
                own = {name: listed(values[signal.output], 5) for name, values in facts.items()}
                self.signals[signal] = own | _signal_chart(history, signal.output)
        for i, incident in enumerate(self.incidents):
            if incident.unit == unit:
                self.around[i] = _around(history, incident, small=i < _MOST_SMALL)
        if unit in self.units[:_HEAT_UNITS]:
            self._flags[unit] = replace(history, outputs={})

    def fitted(self, room: int, chosen: Sequence[str]) -> list[dict[str, Any]]:
        """Each unit's chart with its "signals", as far as `room` bytes go. Those `chosen` come on top."""
        kept: dict[str, dict[str, Any]] = {}
        for signal in self.order:
            if signal.unit not in self.found:
                continue
            chart = kept.get(signal.unit) or self.found[signal.unit] | {"signals": {}}
            if signal.unit not in chosen:
                size = len(to_json([self.signals[signal], None if signal.unit in kept else chart])) + 8
                if size > room:
                    break
                room -= size
            chart["signals"][signal.output] = self.signals[signal]
            kept[signal.unit] = chart
        return list(kept.values())

    def heat(self) -> dict[str, Any] | None:
        """The share of flagged rows, by unit and period."""
        found = {unit: self._flags[unit] for unit in self.units if unit in self._flags}
        if not found:
            return None
        edges, gaps = _periods(list(found.values()), self.clock)
        shares = np.array([history.flagged_share(edges) for history in found.values()])
        return {
            "units": list(found),
            "edges": listed(edges),
            "gaps": listed(gaps),
            "shares": listed(shares, 2),
        }


def signal_order(
    rows: dict[str, int],
    chosen: Sequence[str],
    sisters: list[str],
    incidents: list[Subject],
    outputs: int,
    room: int,
) -> list[ChartedSignal]:
    """Those that may fit in `room` bytes, the most wanted first. `rows` are those of each charted unit."""

    def by_need() -> Iterator[ChartedSignal]:
        charted = [incident for incident in incidents if incident.unit in rows and incident.signals]
        for unit, _, _, (leading, *others) in charted[:_MOST_WITH_EVIDENCE]:
            yield from (ChartedSignal(unit, j) for j in [leading, *others[:_MOST_RELATED]])
            yield from (ChartedSignal(sister, leading) for sister in sisters)
        yield from (ChartedSignal(incident.unit, incident.signals[0]) for incident in charted)
        yield from (ChartedSignal(unit, 0) for unit in rows)
        yield from (ChartedSignal(unit, j) for unit in rows for j in range(outputs))

    order = dict.fromkeys(ChartedSignal(unit, j) for unit in chosen for j in range(outputs))
    for signal in by_need():
        if room < 0:
            break
        if signal not in order:
            order[signal] = None
            room -= _POINT_BYTES * min(rows[signal.unit], _USUAL_POINTS)
    return list(order)


def _unit_chart(history: History, clock: Clock) -> dict[str, Any]:
    at, breaks = history.positions()
    edges, gaps = _periods([history], clock)
    arrays = {"at": at, "breaks": coarse(breaks), "rows": history.rows.astype(np.float32)}
    arrays |= {name: coarse(history.signals[name]) for name in ("mean", "limit")}
    arrays["flagged"] = history.signals["flagged"].astype(np.float32)
    if history.rows.max() > 1:
        own = {"first": history.first, "last": history.last, "peakAt": history.signals["time"]}
        arrays |= _of_summaries(history, own | {"peak": coarse(history.signals["peak"])})
    centres = _centres(history.conditions)
    arrays["conditions"] = coarse(history.conditions - centres[:, None])
    arrays["picture"] = coarse(history.mean_departures(edges), _ROUGH)
    arrays |= {"edges": edges, "centres": centres, "noise": coarse(history.noise)}
    return pack(arrays) | {
        "baselines": listed(history.baselines),
        "gaps": listed(gaps),
        "resets": listed(history.resets),
    }


def _signal_chart(history: History, j: int) -> dict[str, Any]:
    """Readings are given from their "centre", so that a few digits show how they vary."""
    if not len(history.outputs["mean"]):
        return {}
    own = {name: values[j] for name, values in history.outputs.items()}
    [centre] = _centres(own["measured"][None])
    arrays = {"measured": coarse(own["measured"] - centre), "departure": coarse(own["mean"])}
    if history.rows.max() > 1:
        more = {"sample": coarse(own["sample"] - centre)}
        more |= {name: coarse(own[name], _ROUGH + 1) for name in ("low", "high")}
        more |= {name: coarse(own[name] - centre, _ROUGH + 1) for name in ("least", "most")}
        arrays |= _of_summaries(history, more)
        arrays["zero"] = coarse((own["least"] == 0) & (own["low"] < -own["measured"] / 2))
    [autocorrelation] = listed(history.autocorrelation[[j]], 2)
    return pack(arrays) | {"centre": float(centre), "autocorrelation": autocorrelation}


def _of_summaries(history: History, arrays: Arrays) -> Arrays:
    """Without the points of one row, whose extremes are their value."""
    return {name: values[..., history.rows > 1] for name, values in arrays.items()}


def _centres(values: Floats) -> Floats:
    known = [each[np.isfinite(each)] for each in values]
    return np.array([np.median(each) if len(each) else 0.0 for each in known], np.float64)


def _around(history: History, incident: Subject, *, small: bool) -> dict[str, Any]:
    """The "period" that shows an incident, and the mean "departures" of its leading signal in parts of it."""
    first, last = history.first[0], history.last[-1]
    margin = max(_MARGIN * (incident.end - incident.start), _MARGIN_ROWS * history.spacing)
    period = np.array([max(incident.start - margin, first), min(incident.end + margin, last)])
    found = {"period": listed(period)}
    if small and incident.signals and len(history.outputs["mean"]):
        edges, j = np.linspace(period[0], period[1], _SMALL_PERIODS + 1), incident.signals[0]
        found["departures"] = listed(history.mean_departures(edges, slice(j, j + 1))[0], 2)
    return found


def _periods(histories: list[History], clock: Clock) -> tuple[Floats, Floats]:
    """The edges of equal periods that cover them all, and the long gaps, which count for little time."""
    first = min(history.first[0] for history in histories)
    span = max(history.last[-1] for history in histories) - first
    gaps = long_gaps(shared_gaps(np.vstack([history.stretches() for history in histories])), span)
    span -= (gaps[:, 1] - gaps[:, 0] - gaps[:, 2]).sum()
    periods = int(min(_PERIODS, max(history.rows.sum() for history in histories)))
    width = span / max(periods - 1, 1) or 1.0
    whole = clock.kind in ("integer", "row")
    width = np.ceil(width) if whole else width
    start = first - (0.5 if whole else width / 2)
    return times_at(start + width * np.arange((first + span - start) // width + 2), gaps), gaps
