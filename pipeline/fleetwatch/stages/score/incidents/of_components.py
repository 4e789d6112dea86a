"""The incidents of the default method: each of one component, with a priority."""

from collections.abc import Iterator

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.state import section
from fleetwatch.monitors.bank.layout import CHART, ROW
from fleetwatch.monitors.episodes import FLAGGING, Trail
from fleetwatch.monitors.paging.records import ENDED, SignalAlarms, Snapshots
from fleetwatch.monitors.paging.tracker import Tracker
from fleetwatch.monitors.series import Scores, Series
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.incidents.base import Adopted, Happened, end_of_time
from fleetwatch.stages.score.incidents.describing import Describer
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.store.incidents import IncidentRows


class ComponentIncidents:
    def __init__(
        self,
        register: Register,
        noise: Floats,
        bounds: Floats,
        together: Ints,
        coarse: Bools,
        state: Arrays | None,
    ) -> None:
        """`together` is as in `Model.components`, and `coarse` (U, m) sensors mostly repeat a value."""
        self._register, self._recipe = register, register.recipe
        self._describer = Describer(self._recipe, register.named, noise, together, coarse)
        self._tracker = Tracker(self._describer.rules, noise, bounds, section(state, "paging"))

    @property
    def state(self) -> dict[str, Arrays]:
        return {"paging": self._tracker.state}

    def step(self, series: Series, scores: Scores, trail: Trail) -> Iterator[Happened]:
        evidence = scores.evidence
        assert evidence is not None
        for events, blamed in zip(trail.events, trail.blamed, strict=True):  # a chart's alarm is a change too
            row = np.flatnonzero(events & FLAGGING)
            row = row[evidence.change[blamed[row], row] <= 1]
            evidence.change[blamed[row], row] = np.nextafter(np.float32(1), np.float32(2))
            evidence.cause[blamed[row], row] = ROW + CHART
        for snapshots, alarms in self._tracker.step(series, scores.residual, evidence):
            yield self._happened(snapshots, alarms)

    def _happened(self, snapshots: Snapshots, alarms: SignalAlarms) -> Happened:
        over = snapshots.event["what"] >= ENDED
        ended, logged = snapshots.take(over), snapshots.take(~over)
        return Happened(
            alarms=Alarms.of_signals(alarms, self._recipe) if len(alarms.unit) else None,
            incidents=self._describer.rows(ended, still_open=False) if over.any() else None,
            closed=ended.event["time"].copy().view(self._recipe.clock.dtype),
            log=None if over.all() else self._describer.log(logged),
        )

    def open_alarms(self) -> list[Alarms]:
        return [Alarms.of_signals(self._tracker.open_alarms(), self._recipe)]

    def open_incidents(self, alarms: Alarms) -> IncidentRows:
        return self._describer.rows(self._tracker.open_incidents(), still_open=True)

    def pending(self) -> Ints:
        return self._tracker.pending()

    def close(self, chosen: Bools) -> Happened:
        never = end_of_time(len(self._register.names), self._recipe.clock)
        return self._happened(*self._tracker.close(chosen, never))

    def adopt(self, incidents: Adopted) -> None:
        self._tracker.adopt(*incidents)
