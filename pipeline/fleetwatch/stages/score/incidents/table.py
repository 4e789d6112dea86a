"""Rows of the `incidents` table with what people have decided about them, and those of the unit monitor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.stages.rows.decisions import Decisions, is_accepted
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.alarms import Alarms
from fleetwatch.store.incidents import ACCEPTED, ACKNOWLEDGED, ENDED, OPEN, IncidentRows
from fleetwatch.store.manifest import Decision


@dataclass
class Register:
    """For the units `names`."""

    recipe: Recipe
    names: pa.Array

    @cached_property
    def _decisions(self) -> Decisions:
        return Decisions(self.recipe.decisions)

    def ended(self, rows: IncidentRows, closed: Array) -> IncidentRows:
        """`closed` are the times of the rows that ended them."""
        spans = zip(rows.unit, rows.outputs, rows.start.tolist(), closed.tolist(), strict=True)
        return _decided(rows, [self._decisions.on_ended(*span) for span in spans], still_open=False)

    def open(self, rows: IncidentRows, newest: Array) -> IncidentRows:
        """`newest` (U,) is each unit's last time."""
        last = newest[positions(texts(rows.unit), self.names)]
        spans = zip(rows.unit, rows.outputs, rows.start.tolist(), last.tolist(), strict=True)
        return _decided(rows, [self._decisions.on_open(*span) for span in spans], still_open=True)

    def unlike(self, alarms: Alarms) -> IncidentRows:
        """For the unit monitor's `alarms`. They last for good, so a later fault is not made part of them."""
        units, dtype = self.named(alarms.unit), self.recipe.clock.dtype
        outputs = [self.recipe.settings.outputs[j] for j in alarms.output]
        rows = IncidentRows(
            unit=units,
            by_peers=np.ones(len(units), bool),
            start=alarms.start.view(dtype),
            raised=alarms.raised.view(dtype),
            end=alarms.end.view(dtype),
            worsened=alarms.raised.view(dtype),
            output=outputs,
            size=alarms.size,
            outputs=outputs,
            description=alarms.descriptions(self.recipe),
            kept_ids=self.recipe.kept_ids,
        )
        return _decided(rows, [self._decisions.on_peers(unit) for unit in units], still_open=True)

    def accepted_as_unlike(self) -> Bools:
        """(U,) the units that are known to differ from their peers."""
        known = [unit for unit in self._decisions.units if is_accepted(self._decisions.on_peers(unit))]
        return np.asarray(positions(self.names, texts(known)) >= 0)

    def retired(self, newest: Array) -> Bools:
        """(U,) the units that were accepted while silent, and have had no row since their `newest`."""
        found = np.zeros(len(self.names), bool)
        cleared = [each for each in self.recipe.decisions if each.get("retired")]
        units = positions(texts([each["unit"] for each in cleared]), self.names)
        for unit, decision in zip(units, cleared, strict=True):
            if unit >= 0 and newest[unit] <= decision["newest"]:
                found[unit] = True
        return found

    def named(self, unit: Ints) -> list[str]:
        return list(self.names.take(column(unit)).to_pylist())


def _decided(rows: IncidentRows, decided: list[list[Decision]], *, still_open: bool) -> IncidentRows:
    return replace(
        rows,
        state=[_state(each, still_open=still_open) for each in decided],
        note=[_note(each) for each in decided],
        decided=[each[-1]["made"] if each else None for each in decided],
    )


def _state(decided: Sequence[Decision], *, still_open: bool) -> str:
    if is_accepted(decided):
        return ACCEPTED
    if not still_open:
        return ENDED
    return ACKNOWLEDGED if decided else OPEN


def _note(decided: Sequence[Decision]) -> str | None:
    """The newest."""
    return next((each["note"] for each in reversed(decided) if each["note"]), None)
