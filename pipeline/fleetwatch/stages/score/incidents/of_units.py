"""The incidents of the papers' methods: a unit's overlapping alarms as one, of medium priority."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.state import section
from fleetwatch.monitors.episodes import FLAGGING, Episodes, Trail
from fleetwatch.monitors.incidents import Course, Incidents
from fleetwatch.monitors.series import Scores, Series
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.stages.score.incidents.base import Adopted, Happened, teller_of, when
from fleetwatch.stages.score.incidents.diagnosis import diagnose
from fleetwatch.stages.score.incidents.table import Register
from fleetwatch.store.incidents import OPEN, IncidentRows, log_of_raising


class UnitIncidents:
    def __init__(
        self, register: Register, noise: Floats, episodes: list[Episodes], state: Arrays | None
    ) -> None:
        self._register, self._recipe, self._episodes = register, register.recipe, episodes
        self._incidents = Incidents.start(noise, self._recipe.clock.dtype, section(state, "incidents"))

    @property
    def state(self) -> dict[str, Arrays]:
        return {"incidents": self._incidents.state}

    def step(self, series: Series, scores: Scores, trail: Trail) -> Iterator[Happened]:
        departure = scores.departure
        ended = self._incidents.step(series, departure, trail)
        if len(ended.unit):
            yield Happened(incidents=self._rows(ended, still_open=False), closed=ended.spell.closed)
        if (trail.events & FLAGGING).any():
            yield Happened(log=self._log([ended, self._incidents.open()], series, departure, trail))

    def _log(self, courses: list[Course], series: Series, departure: Floats, trail: Trail) -> pa.Table:
        """Of those that were raised in these rows, each as the row that raised it had it."""
        run_of, found = dict(zip(series.unit.tolist(), range(len(series.unit)), strict=True)), []
        for course in courses:
            for unit, raised in zip(course.unit.tolist(), course.spell.raised.tolist(), strict=True):
                low, high = series.starts[run_of[unit] :][:2] if unit in run_of else (0, 0)
                if low < high and series.time[low] <= raised:
                    found.append((unit, low + np.searchsorted(series.time[low:high], raised)))
        unit, row = np.array(found, np.int64).reshape(-1, 2).T
        output = trail.blamed[(trail.events[:, row] & FLAGGING).argmax(axis=0), row]
        size, time, teller = departure[output, row], series.time[row], teller_of(self._recipe)
        names, blank = [self._recipe.settings.outputs[j] for j in output], [None] * len(row)
        told = [teller.briefly(j, each) for j, each in zip(output.tolist(), size.tolist(), strict=True)]
        rows = IncidentRows(
            self._register.named(unit),
            np.zeros(len(row), bool),
            time,
            time,
            time,
            time,
            names,
            size,
            names,
            told,
            kept_ids=self._recipe.kept_ids,
        )
        table = replace(rows, state=[OPEN] * len(row), note=blank, decided=blank).table(self._recipe.clock)
        return log_of_raising(table, self._recipe.page_at)

    def open_alarms(self) -> list[Alarms]:
        return []

    def open_incidents(self, alarms: Alarms) -> IncidentRows:
        course = self._incidents.open()
        rows = self._rows(course, still_open=True)
        units, chief = np.unique(alarms.unit, return_index=True)
        caveats = {unit: alarms.caveat(i, self._recipe) for unit, i in zip(units, chief, strict=True)}
        told = zip(rows.description, course.unit, strict=True)
        return replace(rows, description=[sentence + caveats.get(unit, "") for sentence, unit in told])

    def pending(self) -> Ints:
        return np.full(len(self._register.names), -1)

    def close(self, chosen: Bools) -> Happened:
        units = np.zeros(len(self._register.names), bool)
        units[self._incidents.open().unit[chosen]] = True
        ended = self._incidents.close(units)
        return Happened(incidents=self._rows(ended, still_open=False), closed=ended.spell.closed)

    def adopt(self, incidents: Adopted) -> None:
        self._incidents.adopt(incidents.unit, incidents.start, incidents.raised, incidents.end)
        self._incidents.size_by_alarms(self._episodes)

    def _rows(self, course: Course, *, still_open: bool) -> IncidentRows:
        recipe, spell, count = self._recipe, course.spell, len(course.unit)
        found = diagnose(course, self._incidents.noise[course.unit], still_open=still_open)
        teller, outputs, sentences = teller_of(recipe), recipe.settings.outputs, []
        for i in range(count):
            start, end = when(spell.start[i].item(), recipe), when(spell.end[i].item(), recipe)
            sentences.append(teller.sentence(found, i, start, None if still_open else end))
        return IncidentRows(
            unit=self._register.named(course.unit),
            by_peers=np.zeros(count, bool),
            start=spell.start,
            raised=spell.raised,
            end=spell.end,
            worsened=spell.worsened,
            output=[outputs[j] for j in found.lead],
            size=found.size[np.arange(count), found.lead],
            outputs=[", ".join(compress(outputs, named)) for named in found.named.tolist()],
            description=sentences,
            added={"component": [recipe.listed[j].get("component") for j in found.lead]},
            kept_ids=self._recipe.kept_ids,
        )
