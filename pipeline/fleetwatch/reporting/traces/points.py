"""A unit's trace as points to draw. A point is one row, or the summary of several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.monitors.series import BASELINE, RESET
from fleetwatch.reporting.times import on_axis
from fleetwatch.reporting.traces import cells as t

_GAP_SHARE, _GAP_TIMES = 0.01, 8  # of the unit's whole span, and of the usual spacing, for a line to break
_FEWEST_ROWS = 20  # for an autocorrelation
_DEPARTURES = {"mean": t.MEAN, "low": t.LOW, "high": t.HIGH}


def places(cells: Arrays) -> tuple[Ints, Ints, Bools]:
    """For each point: its cell, its place in that cell, and whether it is a summary."""
    sizes = cells["rows"]
    cell, slot = np.nonzero(np.arange(t.PLAIN) < np.where(sizes > t.PLAIN, 1, sizes)[:, None])
    return cell, slot, sizes[cell] > t.PLAIN


@dataclass
class History:
    """P points of s signals and m outputs. A value is NaN where a point has no scored row."""

    first: Floats  # (P,) the time of each point's first row
    last: Floats
    rows: Floats
    signals: Arrays  # (s, P) "count", "mean", "peak", "limit", "flagged" and the peak's "time"
    # (m, P) "measured" with its "least", "most" and "sample"; the departure's "count", "mean", "low", "high"
    outputs: Arrays
    conditions: Floats  # (k, P) the inputs in the sampled row
    noise: Floats  # (m,) the root mean square of the baseline's departures
    autocorrelation: Floats  # (m,) of the departures from one baseline row to the next
    baselines: Floats  # (k, 2) from and to
    resets: Floats

    @classmethod
    def of(cls, stored: Arrays, clock: Clock) -> "History":
        cells = t.from_stored(stored)
        cell, slot, summary = places(cells)

        def field(kind: str, index: int, of_one_row: Array) -> Floats:
            return np.where(summary, cells[kind][cell, :, index].T, of_one_row)

        def pair(kind: str) -> tuple[Floats, Floats]:
            values = cells[kind].astype(np.float64)
            return values[cell, :, slot].T, values[cell, :, t.PLAIN + slot].T

        (value, limit), (away, measured) = pair("signals"), pair("outputs")
        own, marks = cells["time"][cell, slot], cells["marks"][cell, slot]
        first, last, reset, end = on_axis(np.where(summary, cells["time"][cell].T, own), clock)
        signals = {
            "count": field("signals", t.COUNT, 1.0 * ~np.isnan(value)),
            "mean": field("signals", t.MEAN, value),
            "peak": field("signals", t.PEAK, value),
            "limit": field("signals", t.LIMIT, limit),
            "flagged": field("signals", t.FLAGGED, 1.0 * (value > limit)),
            "time": on_axis(own + np.nan_to_num(field("signals", t.PEAK_AFTER, 0 * value)), clock),
        }
        outputs = {
            "count": field("outputs", t.COUNT, 1.0 * ~np.isnan(away)),
            "measured": field("outputs", t.MEASURED, measured),
            "sample": np.where(summary, cells["samples"][cell].T, measured),
            **{name: field("outputs", i, away) for name, i in _DEPARTURES.items()},
        }
        for name, extremes in zip(("least", "most"), cells["readings"].T, strict=True):
            outputs[name] = np.where(summary, extremes[:, cell], measured)
        steps = np.diff(field("outputs", t.NEWEST, away), prepend=np.nan)
        learned, rms = outputs["count"] * (marks & t.LATER == 0), field("outputs", t.RMS, away)
        autocorrelation = _autocorrelation(learned, outputs["mean"], rms, field("outputs", t.STEP, steps))
        noise = _noise(np.where(learned.any(axis=1, keepdims=True), learned, outputs["count"]), rms)
        inside, restarts = marks & BASELINE > 0, marks & RESET > 0
        goes_on = inside & (end == last)
        opens = inside & ~np.append(False, goes_on[:-1])
        closes = inside & ~(goes_on & np.append(inside[1:], False))
        baselines = np.stack([np.where(restarts & (reset <= end), reset, first)[opens], end[closes]], axis=1)
        rows = np.where(summary, cells["rows"][cell], 1.0)
        conditions, resets = cells["conditions"][cell, :, slot].T, reset[restarts]
        return cls(first, last, rows, signals, outputs, conditions, noise, autocorrelation, baselines, resets)

    @cached_property
    def spacing(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.diff(self.last) / self.rows[1:])) if len(self.rows) > 1 else np.inf

    @cached_property
    def _gaps(self) -> tuple[Bools, Bools]:
        """(P,) twice: whether a long time without rows lies inside each point, and just before it."""
        span = _GAP_SHARE * (self.last[-1] - self.first[0])
        long = np.maximum(span, _GAP_TIMES * self.spacing * self.rows)
        before = np.append(0.0, self.first[1:] - self.last[:-1])
        return self.last - self.first > long, before > long

    def silences(self) -> Floats:
        """(k, 2) those long times, from and to."""
        inside, before = self._gaps
        between = np.column_stack([self.last[:-1], self.first[1:]])[before[1:]]
        found = np.vstack([np.column_stack([self.first, self.last])[inside], between])
        return found[np.argsort(found[:, 0])]

    def stretches(self) -> Floats:
        """(k + 1, 2) the times around them."""
        return np.concatenate([self.first[:1], self.silences().reshape(-1), self.last[-1:]]).reshape(-1, 2)

    def positions(self) -> tuple[Floats, Bools]:
        """Where to draw each point, and whether the line breaks before it."""
        inside, before = self._gaps
        return np.where(inside, self.last, (self.first + self.last) / 2), inside | before

    def flagged_share(self, edges: Floats) -> Floats:
        """Between `edges`, the share of scored rows that the busiest signal flags; NaN without rows."""
        return np.asarray(
            np.fmax.reduce(self._per_row(self.signals["flagged"], self.signals["count"], edges))
        )

    def mean_departures(self, edges: Floats, outputs: slice = slice(None)) -> Floats:
        """(m, periods) between `edges`; NaN without scored rows."""
        count, mean = self.outputs["count"][outputs], self.outputs["mean"][outputs]
        return self._per_row(count * np.where(np.isfinite(mean), mean, 0.0), count, edges)

    def _per_row(self, totals: Floats, counts: Floats, edges: Floats) -> Floats:
        """The sums of `totals` between `edges` over those of `counts`. A point's rows are spread evenly."""
        knots = np.stack([np.where(self._gaps[0], self.last, self.first), self.last], axis=1).reshape(-1)
        knots = np.maximum.accumulate(knots)  # clocks go back in autumn
        passed = np.interp(edges, knots, np.arange(1, len(knots) + 1) // 2, left=0)  # points, and part of one
        point = np.minimum(passed.astype(int), len(self.rows) - 1)

        def between(values: Floats) -> Floats:
            so_far: Floats = values.cumsum(axis=1)[:, point] - values[:, point] * (point + 1 - passed)
            return np.diff(so_far)

        rows = between(counts)
        return np.asarray(between(totals) / np.where(rows > 1e-6, rows, np.nan))


def _noise(count: Floats, rms: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(np.nansum(count * rms**2, axis=1) / count.sum(axis=1)))


def _autocorrelation(count: Floats, mean: Floats, rms: Floats, step: Floats) -> Floats:
    """Von Neumann's estimate: one less the mean squared step over twice the variance."""
    rows = count.sum(axis=1)
    with np.errstate(all="ignore"):
        centre, squares, steps = (np.nansum(count * v, axis=1) / rows for v in (mean, rms**2, step**2))
        estimate = 1 - steps / (2 * (squares - centre**2))
    return np.where((rows >= _FEWEST_ROWS) & np.isfinite(estimate), estimate.clip(-1, 1), np.nan)
