"""A unit's trace as points to draw. A point is one row, or the summary of several."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.monitors.series import BASELINE, RESET
from fleetwatch.reporting.times import on_axis
from fleetwatch.reporting.traces import tracer as t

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
    # (m, P) "measured" with its "least" and "most", and the departure's "mean", "low" and "high"
    outputs: Arrays
    autocorrelation: Floats  # (m,) of the departures from one baseline row to the next
    baselines: Floats  # (k, 2) from and to
    resets: Floats

    @classmethod
    def of(cls, cells: Arrays, clock: Clock) -> "History":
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
            "measured": field("outputs", t.MEASURED, measured),
            **{name: field("outputs", i, away) for name, i in _DEPARTURES.items()},
        }
        for name, extremes in zip(("least", "most"), t.reading_ranges(cells).T, strict=True):
            outputs[name] = np.where(summary, extremes[:, cell], measured)
        steps = np.diff(field("outputs", t.NEWEST, away), prepend=np.nan)
        autocorrelation = _autocorrelation(
            field("outputs", t.COUNT, 1.0 * ~np.isnan(away)) * (marks & t.LATER == 0),
            outputs["mean"],
            field("outputs", t.RMS, away),
            field("outputs", t.STEP, steps),
        )
        inside, restarts = marks & BASELINE > 0, marks & RESET > 0
        goes_on = inside & (end == last)
        opens = inside & ~np.append(False, goes_on[:-1])
        closes = inside & ~(goes_on & np.append(inside[1:], False))
        baselines = np.stack([np.where(restarts & (reset <= end), reset, first)[opens], end[closes]], axis=1)
        rows = np.where(summary, cells["rows"][cell], 1.0)
        return cls(first, last, rows, signals, outputs, autocorrelation, baselines, reset[restarts])

    def gaps(self) -> tuple[Bools, Bools]:
        """(P,) twice: whether a long time without rows lies inside each point, and just before it."""
        spacing = np.median(np.diff(self.last) / self.rows[1:]) if len(self.rows) > 1 else np.inf
        span = _GAP_SHARE * (self.last[-1] - self.first[0])
        long = np.maximum(span, _GAP_TIMES * spacing * self.rows)
        before = np.append(0.0, self.first[1:] - self.last[:-1])
        return self.last - self.first > long, before > long

    def silences(self) -> Floats:
        """(k, 2) those long times, from and to."""
        inside, before = self.gaps()
        between = np.column_stack([self.last[:-1], self.first[1:]])[before[1:]]
        found = np.vstack([np.column_stack([self.first, self.last])[inside], between])
        return found[np.argsort(found[:, 0])]

    def stretches(self) -> Floats:
        """(k + 1, 2) the times around them."""
        return np.concatenate([self.first[:1], self.silences().reshape(-1), self.last[-1:]]).reshape(-1, 2)

    def positions(self) -> tuple[Floats, Bools]:
        """Where to draw each point, and whether the line breaks before it."""
        inside, before = self.gaps()
        return np.where(inside, self.last, (self.first + self.last) / 2), inside | before

    def flagged_share(self, edges: Floats) -> Floats:
        """Between `edges`, the share of scored rows that the busiest signal flags; NaN without rows."""
        knots = np.stack([np.where(self.gaps()[0], self.last, self.first), self.last], axis=1).reshape(-1)
        knots = np.maximum.accumulate(knots)  # clocks go back in autumn

        def between(counts: Floats) -> Floats:
            totals = np.stack([np.cumsum(counts) - counts, np.cumsum(counts)], axis=1).reshape(-1)
            return np.diff(np.interp(edges, knots, totals))

        with np.errstate(invalid="ignore", divide="ignore"):
            pairs = zip(self.signals["flagged"], self.signals["count"], strict=True)
            return np.asarray(np.fmax.reduce([between(some) / between(every) for some, every in pairs]))


def _autocorrelation(count: Floats, mean: Floats, rms: Floats, step: Floats) -> Floats:
    """Von Neumann's estimate: one less the mean squared step over twice the variance."""
    rows = count.sum(axis=1)
    with np.errstate(all="ignore"):
        centre, squares, steps = (np.nansum(count * v, axis=1) / rows for v in (mean, rms**2, step**2))
        estimate = 1 - steps / (2 * (squares - centre**2))
    return np.where((rows >= _FEWEST_ROWS) & np.isfinite(estimate), estimate.clip(-1, 1), np.nan)
