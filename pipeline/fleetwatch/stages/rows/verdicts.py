"""What incidents turned out to be, as the passes use it.

Verdicts are found by unit, component and time, not by id, so that they outlast a run with other settings.
Each teaches only about rows that came after it, so that a run pages as the updates did.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Floats
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.monitors.feedback import BEYOND, LESSON, Feedback
from fleetwatch.monitors.series import Series
from fleetwatch.stages.rows.decisions import on_clock
from fleetwatch.stages.rows.logs import Log
from fleetwatch.store.incidents import FALSE, FAULT, MAINTENANCE, by_peers, times
from fleetwatch.store.manifest import IncidentVerdict, Manifest

IN_WORDS = {FAULT: "a fault", FALSE: "a false alarm", MAINTENANCE: "maintenance"}
_LIKE_A_FAULT = 0.5  # of its peak, from which a move is not learned
_NOISE_PEAK = 3.0  # times its mean distance, which is as far as 98% of normal noise goes


class Verdicts:
    def __init__(self, verdicts: Sequence[IncidentVerdict], clock: Clock) -> None:
        self._clock = clock
        self._of: dict[str, list[IncidentVerdict]] = defaultdict(list)
        for verdict in verdicts:
            self._of[verdict["unit"]].append(verdict)
        self._units = texts(list(self._of))
        self.standing = [verdict for own in self._of.values() for verdict in _not_replaced(own)]
        self._led_by: dict[str, list[IncidentVerdict]] = defaultdict(list)
        for verdict in sorted(self.standing, key=lambda each: each["made"]):
            self._led_by[verdict["output"]].append(verdict)

    def applied(self, incidents: pa.Table) -> pa.Table:
        """Rows of the `incidents` table, with `label` filled in, and `note` and `decided` to match."""
        if not self._of:
            return incidents
        rows = np.flatnonzero(positions(incidents["unit"].combine_chunks(), self._units) >= 0)
        if not len(rows):
            return incidents
        told = {name: incidents[name].to_pylist() for name in ("label", "note", "decided")}
        own = incidents.take(column(rows))
        start, end = (times(own[name], self._clock).tolist() for name in ("start", "end"))
        described = own.select(["unit", "component", "output"]).to_pylist()
        for row, incident, peers, *span in zip(rows, described, by_peers(own), start, end, strict=True):
            for verdict in self._of[incident["unit"]]:
                if _is_about(verdict, peers, incident["component"], incident["output"], *span):
                    told["label"][row] = verdict["label"]
                    newest = verdict["made"] >= (told["decided"][row] or "")
                    if verdict["note"] and (newest or not told["note"][row]):
                        told["note"][row] = verdict["note"]
                    if newest:
                        told["decided"][row] = verdict["made"]
        for name, values in told.items():
            incidents = incidents.set_column(incidents.column_names.index(name), name, texts(values))
        return incidents

    def precedent(
        self, unit: str, output: str, size: float, kind: str, raised: float
    ) -> IncidentVerdict | None:
        """An incident that was labelled before, in which the same signal moved in the same way.

        Of several it is the nearest in size. Only timestamps say what came first in another unit.
        """

        def is_alike(verdict: IncidentVerdict) -> bool:
            in_order = verdict["unit"] == unit or self._clock.kind == "timestamp"
            if verdict["peers"] or (in_order and raised <= verdict["newest"]):
                return False
            if "noise" in (kind, verdict["kind"]):
                return kind == verdict["kind"]
            return verdict["peaks"].get(output, 0.0) * size > 0

        alike = filter(is_alike, reversed(self._led_by.get(output, ())))
        return min(alike, key=lambda verdict: abs(verdict["peaks"].get(output, 0.0) - size), default=None)

    @property
    def confirmed(self) -> list[IncidentVerdict]:
        """The faults. A unit that was always unlike its peers has no time for one."""
        return [each for each in self.standing if each["label"] == FAULT and not each["peers"]]

    def faults(self) -> Log | None:
        """The periods of the confirmed faults."""
        if not (found := self.confirmed):
            return None
        periods = np.array([[each["start"], each["end"]] for each in found], self._clock.dtype)
        return Log.of(texts([each["unit"] for each in found]), periods)

    def feedback(self, series: Series, names: pa.Array, outputs: Sequence[str]) -> Feedback | None:
        """`names` are those that `series.unit` numbers."""
        if not self._of:
            return None
        names = names.take(column(series.unit))
        runs = np.flatnonzero(positions(names, self._units) >= 0)
        if not len(runs):
            return None
        lessons, index = [_lessons((), outputs)], np.zeros(len(series), np.int32)
        for run in runs:
            own, rows = self._of[names[run].as_py()], slice(*series.starts[run : run + 2])
            for count, verdict in enumerate(own, 1):
                index[rows][series.time[rows] > verdict["newest"]] = len(lessons)
                lessons.append(_lessons(_not_replaced(own[:count]), outputs))
        return Feedback(np.stack(lessons), index)


def rows_like_faults(feedback: Feedback, moves: Floats) -> Bools:
    """(R,) the rows in which any of the `moves` (m, R) looks like a confirmed fault."""
    above, below = (feedback.lessons[name][feedback.place].T for name in ("fault_above", "fault_below"))
    return np.asarray((((above > 0) & (moves >= above)) | ((below > 0) & (-moves >= below))).any(axis=0))


def _is_about(
    verdict: IncidentVerdict, peers: bool, component: str | None, output: str, start: float, end: float
) -> bool:
    """Whether it is about such an incident of its unit."""
    if peers or verdict["peers"]:
        return peers == verdict["peers"]
    alike = component == verdict["component"] or output in verdict["peaks"]
    return alike and start <= verdict["end"] and verdict["start"] <= end


def _not_replaced(verdicts: Sequence[IncidentVerdict]) -> list[IncidentVerdict]:
    """Of one unit's. A later verdict on the same incident replaces an earlier."""
    standing: list[IncidentVerdict] = []
    for new in verdicts:
        about = new["peers"], new["component"], new["output"], new["start"], new["end"]
        standing = [*(old for old in standing if not _is_about(old, *about)), new]
    return standing


def _lessons(verdicts: Iterable[IncidentVerdict], outputs: Sequence[str]) -> Array:
    """(m,) LESSON. Nothing is tolerated that comes near a confirmed fault."""
    lessons = np.zeros(len(outputs), LESSON)
    for verdict in verdicts:
        for j, output in enumerate(outputs):
            if verdict["peers"] or not (peak := verdict["peaks"].get(output)):
                continue
            size, sides = abs(peak), ["above" if peak > 0 else "below"]
            if verdict["scatter"] and output == verdict["output"]:
                size, sides = max(size, _NOISE_PEAK * verdict["scatter"]), ["above", "below"]
            for side in sides:
                if verdict["label"] == FALSE:
                    lessons[side][j] = max(lessons[side][j], BEYOND * size)
                elif verdict["label"] == FAULT:
                    least = lessons[f"fault_{side}"]
                    least[j] = min(least[j] or np.inf, _LIKE_A_FAULT * size)
    for side in ("above", "below"):
        least = lessons[f"fault_{side}"]
        lessons[side] = np.where(least > 0, np.minimum(lessons[side], least), lessons[side])
    return lessons


def carried_verdicts(old: Manifest | None, clock: Clock, warnings: list[str]) -> tuple[IncidentVerdict, ...]:
    """Those of a result that is being made again, with their times on the new `clock`."""
    if old is None or not (verdicts := old.get("verdicts")):
        return ()
    if (moved := on_clock(Clock(**old["clock"]), clock)) is None:
        warnings.append(
            "Time is of another kind than in the result that this replaces, so its labels are gone."
        )
        return ()
    return tuple(
        {**each, "start": moved(each["start"]), "end": moved(each["end"]), "newest": moved(each["newest"])}
        for each in verdicts
    )
