"""The `alarms` table, each row with its story in plain words."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.columns import coded, column, nullable, texts
from fleetwatch.models.moments import ASPECTS, PerUnit, Verdict
from fleetwatch.monitors.bank.layout import LENGTH_BITS
from fleetwatch.monitors.episodes import FoundEpisodes
from fleetwatch.monitors.limits import t2_limit
from fleetwatch.monitors.paging.records import SignalAlarms
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.incidents.sentence import amount

UNIT_MONITOR = -1


def signal_names(recipe: Recipe) -> list[str]:
    return [signal.name for signal in recipe.signals]


def caveat(outside: int, recipe: Recipe) -> str:
    return f" (with {recipe.terms[outside].name} outside the baseline's range)" if outside >= 0 else ""


@dataclass
class Alarms(PerUnit):
    """Episodes of any signal, and the unit monitor's verdicts. Most fields are those of `Episode`."""

    unit: Ints
    signal: Ints  # index into `signal_names`, or UNIT_MONITOR
    aspect: Ints  # index into ASPECTS, for the unit monitor
    start: Ints
    raised: Ints
    end: Ints
    flags: Ints
    output: Ints
    second: Ints
    outside: Ints
    peak: Floats
    limit: Floats
    size: Floats
    second_size: Floats

    @classmethod
    def of(cls, signal: int, found: FoundEpisodes) -> "Alarms":
        unit = found.unit
        return cls(unit, np.full(len(unit), signal), np.zeros_like(unit), **found.episode._asdict())

    @classmethod
    def of_signals(cls, found: SignalAlarms, recipe: Recipe) -> "Alarms":
        """Each goes under the monitor whose average was furthest out. A chart lists its own."""
        found = found.take(found.episode["chart_flags"] < np.maximum(found.episode["flags"], 1))
        episode, none = found.episode, np.full(len(found.unit), -1)
        limit = float(t2_limit(recipe.settings.false_alarm_rate, 1, np.inf))
        return cls(
            unit=found.unit,
            signal=np.minimum(episode["cause"] & LENGTH_BITS, len(recipe.monitors) - 1),
            aspect=np.zeros_like(none),
            **{name: episode[name] for name in ("start", "raised", "end", "flags", "outside", "size")},
            output=found.output,
            second=none,
            peak=limit * episode["ratio"],
            limit=np.full(len(none), limit),
            second_size=np.full(len(none), np.nan),
        )

    @classmethod
    def of_units(cls, verdict: Verdict, first: Ints, known: Ints, last: Ints, judged: Bools) -> "Alarms":
        """An unlike unit has been so from its first row, which was `known` once its baseline was over."""
        unit = np.flatnonzero((verdict.t2 > verdict.limit) & judged)
        odd, none = verdict.take(unit), np.full(len(unit), -1)
        return cls(
            unit=unit,
            signal=np.full(len(unit), UNIT_MONITOR),
            aspect=odd.aspect,
            start=first[unit],
            raised=known[unit],
            end=last[unit],
            flags=np.zeros_like(unit),
            output=odd.output,
            second=none,
            outside=none,
            peak=odd.t2,
            limit=odd.limit,
            size=odd.size,
            second_size=np.full(len(unit), np.nan),
        )

    def monitor_names(self, recipe: Recipe) -> pa.Array:
        monitors = [*signal_names(recipe), "unit"]
        return coded(self.signal % len(monitors), monitors)

    def descriptions(self, recipe: Recipe) -> list[str]:
        return [self._description(i, recipe) for i in range(len(self))]

    def caveat(self, i: int, recipe: Recipe) -> str:
        """What to add to a description if the model was asked about conditions that it never saw."""
        return caveat(self.outside[i], recipe)

    def _description(self, i: int, recipe: Recipe) -> str:
        outputs, output, size = recipe.settings.outputs, self.output[i], self.size[i]

        def off(output: int, size: float, what: str) -> str:
            distance = f"{amount(size)} {recipe.shown_uoms.get(outputs[output], '')}".strip()
            return f"{outputs[output]} reads {distance} {'above' if size > 0 else 'below'} {what}"

        if self.signal[i] != UNIT_MONITOR:
            text = off(output, size, "expected")
            if self.second[i] >= 0:
                text += ", " + off(self.second[i], self.second_size[i], "expected")
            return text + self.caveat(i, recipe)
        if ASPECTS[self.aspect[i]] == "level":
            return off(output, size, "its peers")
        if ASPECTS[self.aspect[i]] == "noise":
            return f"{outputs[output]} is {size:.2g} times as noisy as its peers"
        return f"{outputs[output]} responds to the inputs unlike its peers"

    def table(self, recipe: Recipe, names: pa.Array, *, still_open: bool) -> pa.RecordBatch:
        outputs, time = recipe.settings.outputs, recipe.clock.arrow_type()
        by_rows = self.signal != UNIT_MONITOR
        columns = {
            "unit": names.take(column(self.unit)),
            "monitor": self.monitor_names(recipe),
            "start": column(self.start, time),
            "raised": column(self.raised, time),
            "end": column(self.end, time),
            "open": column(np.full(len(self), still_open)),
            "peak": nullable(self.peak),
            "limit": nullable(self.limit),
            "rows": column(self.flags, valid=by_rows),
            "output": coded(self.output, outputs),
            "size": nullable(self.size),
            "second_output": coded(self.second.clip(0), outputs, self.second >= 0),
            "second_size": nullable(self.second_size),
            "outside": coded(self.outside.clip(0), [*(t.name for t in recipe.terms), ""], self.outside >= 0),
            "aspect": coded(self.aspect, ASPECTS, ~by_rows),
            "description": texts(self.descriptions(recipe)),
        }
        return pa.RecordBatch.from_arrays(
            [
                values.cast(pa.string()) if pa.types.is_dictionary(values.type) else values
                for values in columns.values()
            ],
            list(columns),
        )
