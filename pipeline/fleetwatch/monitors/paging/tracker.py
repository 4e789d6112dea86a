"""The alarms and incidents of a block's units, or of some sites."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.state import fields_of, join_sections
from fleetwatch.core.status import HIGH, MEDIUM
from fleetwatch.monitors.bank.layout import FALLING, PAST_LIMIT, SHORT
from fleetwatch.monitors.episodes import IDLE, PENDING, RAISED
from fleetwatch.monitors.feedback import Feedback
from fleetwatch.monitors.paging import row_loop
from fleetwatch.monitors.paging.records import (
    ENDED,
    EVENT,
    RECENT_ROWS,
    Observed,
    Rules,
    SignalAlarms,
    Snapshots,
    Tracks,
    Units,
)
from fleetwatch.monitors.paging.signals import LONGEST_PAUSE
from fleetwatch.monitors.series import Evidence, Series

_EVENTS_AT_ONCE = 256
_PAST_ANY_LIMIT = 1e30
_NEARLY_GROSS = 8.0  # standard deviations. Such a fault will soon be of high priority without having grown.
_SEEN_AT = 6.0  # standard errors, by which an average has surely passed its change limit


class Tracker:
    def __init__(self, rules: Rules, noise: Floats, bounds: Floats, state: Arrays | None) -> None:
        """`noise` and `bounds` are as in `Units`."""
        self.rules, self.noise, self._bounds = rules, noise, bounds
        self.tracks = Tracks.blank(*noise.shape)
        for name, values in self.state.items():
            if state and name in state:
                values[...] = state[name]

    @property
    def state(self) -> Arrays:
        records = {
            name: fields_of(getattr(self.tracks, name)) for name in ("unit", "episode", "former", "incident")
        }
        return join_sections(records) | {"recent": self.tracks.recent}

    def step(
        self, series: Series, residual: Floats, evidence: Evidence
    ) -> Iterator[tuple[Snapshots, SignalAlarms]]:
        """What happened to incidents in these rows, and the alarms that ended. Use each before the next."""
        m = len(residual)
        measured = np.ascontiguousarray(series.measured(m))
        self._mark_past_limits(measured, evidence)
        rows = Observed(
            series.unit,
            series.starts,
            series.time,
            series.time.view(np.int64),
            series.marks,
            series.mode,
            series.z[:-m],
            series.bad_from(),
            series.work_done(m),
            measured,
            residual,
            evidence.weight,
            evidence.change,
            evidence.page,
            evidence.cause,
            evidence.drift,
            flagged=evidence.change.max(axis=0) > 1,
            feedback=series.feedback or Feedback.none(m),
            excused=np.empty((m, 0)) if evidence.excused is None else evidence.excused,
        )
        room, progress = 3 * m + _EVENTS_AT_ONCE, np.zeros(4, np.int64)
        out = row_loop.Output(
            Snapshots.room_for(room, m), SignalAlarms.room_for(room), progress, np.empty(RECENT_ROWS)
        )
        while progress[row_loop.RUN] < len(series.unit):
            progress[[row_loop.EVENTS, row_loop.ALARMS]] = 0
            row_loop.follow(
                self.rules, Units(self.noise, self._bounds, evidence.pace), self.tracks, rows, out
            )
            yield (
                out.snapshots.take(slice(progress[row_loop.EVENTS])),
                out.alarms.take(slice(progress[row_loop.ALARMS])),
            )

    def _mark_past_limits(self, measured: Floats, evidence: Evidence) -> None:
        low, high = self.rules.bounds
        for j in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
            for past, side in ((measured[j] < low[j], FALLING), (measured[j] > high[j], 0)):
                evidence.change[j, past] = np.maximum(evidence.change[j, past], 2.0)
                evidence.page[j, past], evidence.cause[j, past] = _PAST_ANY_LIMIT, PAST_LIMIT + side

    def open_alarms(self) -> SignalAlarms:
        unit, output = np.nonzero(self.tracks.episode["phase"] == RAISED)
        return SignalAlarms(unit, output, self.tracks.episode[unit, output])

    def open_incidents(self) -> Snapshots:
        unit, slot = np.nonzero(self.tracks.incident["number"])
        event, episode = np.zeros(len(unit), EVENT), self.tracks.episode[unit]
        event["unit"] = unit
        raised = (episode["phase"] == RAISED) & (episode["slot"] == slot[:, None])
        return Snapshots(
            event, self.tracks.incident[unit, slot], np.where(raised, episode, self.tracks.former[unit])
        )

    def pending(self) -> Ints:
        """(U,) a signal that is flagged but has raised no alarm yet, or −1."""
        waiting = self.tracks.episode["phase"] == PENDING
        return np.where(waiting.any(axis=1), waiting.argmax(axis=1), -1)

    def close(self, chosen: Bools, time: Array) -> tuple[Snapshots, SignalAlarms]:
        """End those of the `open_incidents` that are `chosen`, each unit's at its `time`."""
        incidents, alarms, tracks = self.open_incidents().take(chosen), self.open_alarms(), self.tracks
        unit, ending = incidents.event["unit"], np.zeros(tracks.incident.shape, bool)
        ending[tuple(index[chosen] for index in np.nonzero(tracks.incident["number"]))] = True
        alarms = alarms.take(ending[alarms.unit, alarms.episode["slot"]])
        incidents.event["time"], incidents.event["what"] = time.view(np.int64)[unit], ENDED
        tracks.incident["number"][ending] = 0
        tracks.episode["phase"][alarms.unit, alarms.output] = IDLE
        tracks.unit["busy"] = np.count_nonzero(tracks.episode["phase"], axis=1)
        return incidents, alarms

    def adopt(self, unit: Ints, output: Ints, size: Floats, start: Array, raised: Array, end: Array) -> None:
        """Go on with incidents that an earlier release left open, at most one in a unit. They have paged.

        The averages start empty, so a small fault is given the rows that it needs to show in them again.
        """
        tracks, own = self.tracks, (unit, output)
        times = {"start": start, "raised": raised, "end": end}
        distance = np.abs(size) / self.noise[own]
        with np.errstate(divide="ignore"):
            wait = np.nan_to_num(np.minimum((_SEEN_AT / distance) ** 2, LONGEST_PAUSE))
        on_signal: dict[str, ArrayLike] = dict.fromkeys(
            ("now", "late", "whole", "peak", "size"), np.nan_to_num(size)
        )
        on_signal |= {"phase": RAISED, "incident": 1, "priority": MEDIUM, "page_rows": 2, "cause": SHORT}
        on_signal |= {"ratio": 1.0, "evidence": 1.0, "outside": -1, "peak_level": np.nan}
        on_signal |= {"pause": wait, "page_pause": wait}
        on_incident: dict[str, ArrayLike] = dict.fromkeys(("paged_size", "noted_size"), np.fmax(distance, 1))
        on_incident |= {"number": 1, "priority": MEDIUM, "highest": MEDIUM}
        on_incident["paged"] = np.where(distance > _NEARLY_GROSS, HIGH, MEDIUM)
        for name, values in times.items():
            on_signal[name] = on_incident[name] = values.view(np.int64)
        for name, value in on_signal.items():
            tracks.episode[name][own] = value
        for name, value in (on_incident | {"worsened": on_incident["raised"]}).items():
            tracks.incident[name][unit, 0] = value
        tracks.unit["incidents"][unit] = tracks.unit["busy"][unit] = 1
