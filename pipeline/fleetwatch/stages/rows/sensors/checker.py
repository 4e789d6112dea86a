"""The sensor checks of one block's units, and what they remember."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.state import fields_of, join_sections, resume_fields, resume_record, section, zeros
from fleetwatch.core.status import MISSING_INPUT, MISSING_OUTPUT, PARTIAL, SCORED
from fleetwatch.monitors.series import Series
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.rows.sensors import checks, invalid


class Checker:
    """Its arrays are (U, columns): `ranges` for `columns`, `inputs` for the recipe's `input_columns`."""

    def __init__(self, recipe: Recipe, units: int, state: Arrays | None, notes: Counter[str]) -> None:
        self._recipe, self._notes = recipe, notes
        factors, inputs = recipe.wanted.every_factor, recipe.input_columns
        self.columns = list(dict.fromkeys(factor.column for factor in factors if not factor.category))
        self._running = {factor.column for factor in factors if factor.lag or factor.rate}
        self._counters = {factor.column for factor in factors if factor.rate}
        self.ranges = resume_fields(invalid.RANGE, (units, len(self.columns)), section(state, "ranges"))
        self.inputs = resume_fields(checks.SENSOR, (units, len(inputs)), section(state, "inputs"))
        self.outputs = resume_fields(checks.SENSOR, (units, recipe.shape[2]), section(state, "sensors"))
        self.repeats = resume_record(zeros(checks.Repeats, units, np.int64), section(state, "repeats"))

    @property
    def state(self) -> Arrays:
        records = {"ranges": self.ranges, "inputs": self.inputs, "sensors": self.outputs}
        sections = {name: fields_of(record) for name, record in records.items()}
        return join_sections(sections | {"repeats": self.repeats._asdict()})

    def asleep(self) -> Bools:
        """The units whose rows go unscored only as they regularly do: for an input, or for every output."""
        by_output = checks.is_asleep(self.outputs).any(axis=1) & (self.outputs["absent"] > 0).all(axis=1)
        return np.asarray(by_output | checks.is_asleep(self.inputs).any(axis=1))

    def blank_invalid(
        self,
        unit: Ints,
        starts: Ints,
        time: Array,
        numbers: Mapping[str, Floats],
        fresh: Bools | None,
        kept: Bools | None,
    ) -> None:
        """Before any term or average is made of them. Running terms also see rows that are not `kept`."""
        every, time = np.ones(len(time), bool), np.require(time, requirements=("C", "W"))
        fresh, kept = every if fresh is None else fresh, every if kept is None else kept
        for i, name in enumerate(self.columns):
            judged = fresh if name in self._running else kept
            found = invalid.blank_invalid(unit, starts, time, numbers[name], judged, self.ranges, i)
            if len(found):
                invalid.note_invalid(self._notes, name, found)

    def check(self, series: Series, digest: Ints, inputs: Mapping[str, Floats]) -> None:
        """Blank the bad readings, and set each row's status. `inputs` are the columns behind the terms."""
        recipe, status, time = self._recipe, series.status, series.time
        n, series.bad_since = len(recipe.terms), np.empty_like(time)
        bits = time.view(np.int64), series.bad_since.view(np.int64)
        rows = checks.Checked(series.unit, series.starts, bits[0], status, series.marks, bits[1])
        checks.mark_frozen(rows, digest, self.repeats)
        lacking = [
            values
            for j, (name, values) in enumerate(zip(recipe.settings.outputs, series.z[n:], strict=True))
            if self._check(rows, name, values, checks.Role(j, False, False), self.outputs)
        ]
        unknown = [
            values for term, values in zip(recipe.terms, series.z, strict=False) if term.column is None
        ]
        for i, (name, values) in enumerate(inputs.items()):
            if self._check(rows, name, values, checks.Role(i, True, name in self._counters), self.inputs):
                unknown.append(values)
        if lacking:
            absent = sum(np.isnan(values).astype(np.int16) for values in lacking)
            status[(absent > 0) & (status == SCORED)] = PARTIAL
            status[absent == recipe.shape[2]] = MISSING_OUTPUT
        for values in unknown:
            status[np.isnan(values)] = MISSING_INPUT

    def _check(
        self, rows: checks.Checked, name: str, values: Floats, role: checks.Role, sensors: Array
    ) -> bool:
        blanked = np.zeros(checks.FILLED + 1, np.int64)
        lacking = checks.check_sensor(rows, values, role, sensors, blanked)
        for fault, word in ((checks.STUCK, "stuck"), (checks.FILLED, "filled")):
            if blanked[fault]:
                self._notes[f"{word}:{name}"] += int(blanked[fault])
        return lacking
