"""Sums over each unit's scored rows since its last reset, which are all that the ranking needs of them."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.status import PARTIAL
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.moments import PerUnit
from fleetwatch.monitors.series import RESET, Scores, Series, Signal


@dataclass
class Totals(PerUnit):
    """Of U units in K modes, for each of m outputs over the rows that have it."""

    count: Floats  # (U, K, m)
    measured: Floats
    departure: Floats
    terms: Floats  # (U, K, m, n)

    @classmethod
    def start(cls, baselines: Baselines, stored: Arrays, *, resumed: bool) -> "Totals":
        """A result that was stored without totals goes on from those of its baselines."""
        if stored:
            return cls(**stored)
        n = baselines.bounds.shape[3]
        count = resumed * baselines.count[..., None] * np.isfinite(baselines.mean[..., n:])
        mean = np.nan_to_num(baselines.mean)
        terms = count[..., None] * mean[:, :, None, :n]
        return cls(count, count * mean[..., n:], np.zeros_like(count), terms)

    def step(self, series: Series, scores: Scores, signals: list[Signal]) -> None:
        counted = scores.status <= PARTIAL
        for row in np.flatnonzero(series.marks & RESET).tolist():
            run = np.searchsorted(series.starts, row, "right") - 1
            counted[series.starts[run] : row] = False
            for values in self.arrays().values():
                values[series.unit[run]] = 0.0

        _, modes, outputs = self.count.shape
        measured, departure, terms = series.measured(outputs), scores.departure, series.z[:-outputs]

        def add(mode: int, which: slice, rows: Bools) -> Bools:
            """Returns the outputs that some of these rows lack. Those are not added."""
            count, read, away, under = _sums(series.starts, rows, measured[which], departure[which], terms)
            whole = np.asarray(np.isfinite(read + away).all(axis=0))
            at = series.unit, mode, which
            self.count[at] += count[:, None] * whole
            self.measured[at] += np.where(whole, read, 0.0)
            self.departure[at] += np.where(whole, away, 0.0)
            self.terms[at] += under[:, None] * whole[:, None]
            return np.asarray(~whole)

        for mode in range(modes):
            in_mode = counted if modes == 1 else counted & (series.mode == mode)
            for j in np.flatnonzero(add(mode, slice(None), in_mode)).tolist():
                add(mode, slice(j, j + 1), in_mode & np.isfinite(departure[j] + measured[j]))


def _sums(starts: Ints, chosen: Bools, *columns: Floats) -> list[Floats]:
    """For each run, the number of `chosen` rows, and then the (runs, c) sums of each of `columns` (c, R)."""
    # Summing unbroken spans of rows, and then the chosen spans, copies no row.
    edges = np.union1d(starts[:-1], np.flatnonzero(chosen[1:] != chosen[:-1]) + 1)
    kept, runs = chosen[edges], np.searchsorted(edges, starts[:-1])
    spans = [np.diff(edges, append=len(chosen)), *(np.add.reduceat(each, edges, axis=1) for each in columns)]
    return [np.add.reduceat(np.where(kept, each, 0.0), runs, axis=-1).T for each in spans]
