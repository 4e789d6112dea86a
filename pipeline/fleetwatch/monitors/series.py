"""What every row monitor takes and gives.

Monitors keep what they remember in float64 arrays whose first axis is the block's units and whose zeros
mean "nothing seen yet". Carrying those arrays on makes any split into batches give the same scores.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.monitors.feedback import Feedback

# Bits of `Series.marks`.
BASELINE = 1  # in the baseline as the options define it, also again after a reset
RESET = 2  # the unit's first row at or after a reset
GAP = 4  # the first row after a long gap in time
EXCLUDED = 8  # never to be learned from
FIRST = 16  # in the unit's first baseline, which resets do not start again
LEARNABLE = 64  # would be fitted if it were in the baseline
FIT = 32  # among the rows that the model is fitted to
AFRESH = 128  # with GAP: the rows just before had bad readings, which no average is to remember

# Values of `Series.work`: what a reset means for one signal. Of two at one row, the later here holds.
KEPT, REPLACED, ACCEPTED, WHOLE_UNIT = range(4)

# After a reset a level is learned from as many rows as the baseline had, but from at least these, flagged or
# not. One that went on learning for longer than the most would follow a slow fault.
FEWEST_LEVEL_ROWS, MOST_LEVEL_ROWS = 30.0, 2000.0
SHIFT_GAIN = (201**0.5 - 1) / 100  # the settled gain of Chu's offset filter at κ = 50, about 0.13


class RowMonitor(NamedTuple):
    """A statistic of each row, with the rule by which its flags become alarms. A chart is one too."""

    name: str
    persistence: int  # flagged rows that raise an alarm
    hold: int  # calm rows in a row that end it


RESIDUAL = RowMonitor("residual", persistence=4, hold=10)
# It remembers some 15 rows, so chance alone gives it short runs of flags.
SHIFT = RowMonitor("shift", persistence=24, hold=24)
SLOW = RowMonitor("slow", persistence=64, hold=64)  # only the default method has it
MONITORS = (RESIDUAL.name, SHIFT.name)  # every method's first two


class Evidence(NamedTuple):
    """What the bank finds against each signal. A *ratio* is its furthest channel's score over a limit."""

    weight: Floats  # (R,) what each row counts for: under 1 if it came sooner than usual, and 0 if muted
    change: Array  # (m, R) float32 ratio to the change limit
    page: Array  # (m, R) the same to the page limit
    cause: Array  # (m, R) uint8, as in `bank.layout`
    drift: Array  # (m, R) float32: how far relearning has moved the level, in the signals' units
    pace: Floats  # (U,) each unit's usual time between rows
    excused: Floats | None = None  # (m, R) as in `monitors.feedback`, for a series that has any


class Reset(NamedTuple):
    """An entry of the maintenance log or an acceptance, at the first row that follows it."""

    row: int
    component: str  # "" for the whole unit; for an acceptance, a signal
    accepted: bool


@dataclass
class Series:
    """R rows in unit and time order, as k runs of one unit each. A unit may go on in the next batch."""

    unit: Ints  # (k,) each run's index among the block's units
    starts: Ints  # (k + 1,)
    time: Array  # (R,) int64 or float64
    z: Floats  # (p, R) inputs, then outputs; a missing output is NaN
    mode: Array  # (R,) uint8, from 0
    marks: Array  # (R,) uint8
    status: Array  # (R,) uint8; rows above PARTIAL cannot be scored, though their marks count
    digest: Array  # (R,) int32, to know the row when it is delivered again
    uncorrected: Floats | None = (
        None  # (m, R) the outputs, if `z` has had the site's common-mode residual taken out
    )
    bad_since: Array | None = None  # (R,) on AFRESH rows, the time from which alarms were the sensor's doing
    # (2, m, R) in the outputs' units: how far the model may be wrong for a row, and for an average of them.
    allowance: Floats | None = None
    muted: Bools | None = None  # (R,) rows that are scored, but that enter no average and raise no alarm
    resets: list[Reset] = field(default_factory=list)  # behind the rows marked RESET
    work: Array | None = None  # (m, R) uint8 on those rows; None where every reset is of a whole unit
    feedback: Feedback | None = None  # from labelled incidents
    conditions: Sequence[Floats] = ()  # (R,) for each of the input columns behind the terms, for the report

    def __len__(self) -> int:
        return len(self.time)

    @property
    def accepted(self) -> Ints:
        """The rows that follow an accepted incident, where even a method that keeps its level lets it go."""
        return np.array(sorted({reset.row for reset in self.resets if reset.accepted}), np.int64)

    def work_done(self, outputs: int) -> Array:
        """`work` for a kernel, with no rows in place of None."""
        return np.empty((outputs, 0), np.uint8) if self.work is None else self.work

    def row_units(self) -> Ints:
        return np.repeat(self.unit, np.diff(self.starts))

    def measured(self, outputs: int) -> Floats:
        return self.z[-outputs:] if self.uncorrected is None else self.uncorrected

    def bad_from(self) -> Array:
        """`bad_since`, or an array like it for a series without AFRESH rows."""
        return self.time if self.bad_since is None else self.bad_since

    def mute(self, rows: Bools) -> None:
        self.marks[rows] |= EXCLUDED
        self.muted = rows if self.muted is None else self.muted | rows

    def span(self) -> tuple[float, float]:
        """The earliest and the latest time."""
        return self.time[self.starts[:-1]].min().item(), self.time[self.starts[1:] - 1].max().item()


@dataclass
class Scores:
    """The k row monitors on one `Series`. Every float is NaN where there is no score."""

    status: Array  # (R,) uint8
    t2: Array  # (k, R) float32, in the order of the method's monitors
    limit: Array  # (k, R) float32
    residual: Floats  # (m, R) measured less expected
    deviation: Floats  # (k, m, R) what each monitor judged, in the outputs' units; [1] is the offset
    blame: Array  # (k, 2, R) int16 on flagged rows: the output most to blame, then another or −1
    standard: Floats  # (m, R) residuals that are N(0, 1) in control; (m, 0) unless asked for
    path: Floats  # (m, n + 1, R) intercept and slopes as they were learned; (m, n + 1, 0) unless asked for
    offset: Floats | None = None  # (m, R) where the offset is not what the shift monitor judged
    evidence: Evidence | None = None  # from the bank, which leaves `blame` empty

    @classmethod
    def blank(cls, series: Series, outputs: int, *, standard: bool, path: bool = False) -> "Scores":
        """Room for the scores. A kernel must fill every row of the floats."""
        monitors, rows, terms = len(MONITORS), len(series), len(series.z) - outputs + 1
        return cls(
            series.status.copy(),
            np.empty((monitors, rows), np.float32),
            np.empty((monitors, rows), np.float32),
            np.empty((outputs, rows)),
            np.empty((monitors, outputs, rows)),
            np.empty((monitors, 2, rows), np.int16),
            np.empty((outputs, rows if standard else 0)),
            np.empty((outputs, terms, rows if path else 0)),
        )

    @property
    def departure(self) -> Floats:
        """(m, R) from what a healthy unit would read. `residual` alone lacks what an offset took up."""
        return self.residual if self.offset is None else self.residual + self.deviation[1]

    def signals(self, monitors: Sequence[RowMonitor]) -> list["Signal"]:
        return [
            Signal(monitor.name, self.t2[i], self.limit[i], self.blame[i], self.deviation[i])
            for i, monitor in enumerate(monitors)
        ]


class Sensitivity(NamedTuple):
    """The smallest lasting step in one output that raises an alarm, and the rows it takes, as (U, K, m)."""

    step: Floats
    rows: Floats


class Watcher(Protocol):
    """One method's row monitors for the units of one block."""

    @property
    def state(self) -> Arrays: ...

    @property
    def jumps(self) -> Sequence[Any]: ...

    @property
    def severe(self) -> Floats:
        """(units, k) the multiple of its limit from which one row raises an alarm."""

    def score(self, batches: Iterable[Series]) -> Iterator[tuple[Series, Scores]]: ...


@dataclass
class Signal:
    """One monitor's or chart's statistic on a batch, as episodes and traces take it."""

    name: str
    value: Array  # (R,) float32; flagged where above the limit
    limit: Array  # (R,) float32
    blame: Array  # (2, R) int16, on flagged rows
    deviation: Floats  # (m, R) in the outputs' units
