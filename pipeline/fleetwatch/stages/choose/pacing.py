"""Time scales of a sample: its step, the lags worth trying, and how far to resample."""

from typing import TypedDict

import numpy as np

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.state import zeros
from fleetwatch.stages.choose.sample import WINDOW_ROWS, Sample
from fleetwatch.stages.choose.terms.validation import lag_one, places
from fleetwatch.stages.rows.marking import Lag, smooth
from fleetwatch.stages.rows.terms import running

_DURATIONS = (
    *(f"{n}ms" for n in (1, 2, 5, 10, 20, 50, 100, 200, 500)),
    *(f"{n}{unit}" for unit in ("s", "min") for n in (1, 2, 5, 10, 30)),
    *("1h", "2h", "6h", "12h", "1d", "2d", "7d", "14d", "30d", "90d"),
)
_LONGEST_LAG = WINDOW_ROWS // 10  # steps
_INDEPENDENT = 0.3


class Resampling(TypedDict):
    period: str
    autocorrelation: float  # of the median output
    enough: bool


class Pacing:
    def __init__(self, sample: Sample, clock: Clock) -> None:
        self._time, self._cut, self._clock = sample.time, sample.cut, clock
        fresh = sample.cut | (np.diff(sample.unit, prepend=-1) != 0)
        self.window: Ints = np.cumsum(fresh) - 1  # numbers the runs of consecutive rows
        self._starts = np.append(np.flatnonzero(fresh), len(fresh))
        self._elapsed = (sample.time - sample.time[fresh][self.window]).astype(np.float64)
        steps = np.diff(self._elapsed)[~fresh[1:]]
        self._step = float(np.median(steps)) if len(steps) else 1.0
        longest = min(_LONGEST_LAG, np.median(np.bincount(self.window)[self.window]) / 5) if len(steps) else 0
        self.lags = self._round_lengths(0.99, longest) if sample.unbroken else {}

    def warm(self) -> Bools:
        """The rows far enough from a cut for smoothed copies to have forgotten it."""
        after_cut = self._cut[self._starts[:-1]] & bool(self.lags)
        return np.asarray(~after_cut[self.window] | (places(self.window) >= 2 * _LONGEST_LAG))

    def smoothed(self, values: Floats, lag: str) -> Floats:
        runs, length = np.arange(len(self._starts) - 1), float(self._clock.duration(lag, "smooth"))
        state = zeros(Lag, len(runs))
        return smooth(runs, self._starts, self._elapsed, np.ascontiguousarray(values), length, state)

    def rate(self, values: Floats) -> Floats:
        runs = np.arange(len(self._starts) - 1)
        state = zeros(running.Count, len(runs))
        return running.rate(runs, self._starts, self._elapsed, np.ascontiguousarray(values), state)

    def autocorrelation(self, residuals: Floats, rows: Ints) -> Floats | None:
        """Of each output, from one row to the next."""
        apart = np.diff(self._time[rows], prepend=self._time[rows[0]]) > 1.5 * self._step
        return lag_one(residuals, self.window[rows], np.cumsum(1 + apart))

    def resampling(self, residuals: Floats, rows: Ints) -> Resampling | None:
        """The shortest period whose means are nearly independent, or else the one that comes closest.

        None when the rows are so already, or no period improves on them.
        """
        now = self.autocorrelation(residuals, rows)
        best, least = None, 0.0 if now is None else float(np.median(now))
        for text, length in self._round_lengths(1.5, WINDOW_ROWS).items():
            if least <= _INDEPENDENT:
                break
            found = lag_one(residuals, self.window[rows], (self._time[rows] // length).astype(np.int64))
            if found is not None and np.median(found) < least:
                best, least = text, float(np.median(found))
        return {"period": best, "autocorrelation": least, "enough": least <= _INDEPENDENT} if best else None

    def _round_lengths(self, least: float, most: float) -> dict[str, float]:
        """As users write them, from `least` to `most` steps."""
        if self._clock.kind == "timestamp":
            texts = list(_DURATIONS)
        else:
            power = int(np.floor(np.log10(self._step)))
            round_numbers = (float(f"{n}e{power + e}") for e in range(5) for n in (1, 2, 5))
            texts = [np.format_float_positional(number, trim="-") for number in round_numbers]
            texts = [text for text in texts if float(text) < 2**62]
        lengths = {text: self._clock.duration(text, "") for text in texts}
        return {text: length for text, length in lengths.items() if least <= length / self._step <= most}
