"""How far each output moved over a reset, and which of those moves are unusual."""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.status import PARTIAL
from fleetwatch.monitors.limits import t2_limit
from fleetwatch.monitors.series import RESET, Series

ROWS = 20
_FEWEST_PEERS = 5


class Jump(NamedTuple):
    """The mean error of a mode's first 20 rows after a reset, under the fit from before it."""

    unit: int
    mode: int
    time: int | float  # of the row marked RESET
    size: Floats  # (m,) NaN for an output without a former fit, or absent from those rows
    error: Floats  # (m,) the standard error


class Jumps(list[Jump]):
    """Collects the jumps of a block. Resets are rare, so this loops in Python."""

    def __init__(self, units: int, modes: int, outputs: int, state: Arrays | None) -> None:
        super().__init__()
        shapes = {
            "jump_level": ((units, modes, 2, outputs), float),  # whether there is a level, and the level
            "jump_sums": ((units, modes, 3, outputs), float),  # count, sum and squares of errors
            "jump_reset": ((units, modes, 2), np.int64),  # rows still wanted, and the bits of its time
        }
        self.state = {name: state[name] if state else np.zeros(*form) for name, form in shapes.items()}

    def step(self, series: Series, gross: Floats, residual: Floats) -> None:
        """`gross` (m, R) is y − βx, and `residual` is that less the level that the monitor used."""
        level, sums, reset = self.state.values()
        marked = np.flatnonzero(series.marks & RESET)
        busy = np.asarray(reset[series.unit, :, 0].any(axis=1))
        busy[np.searchsorted(series.starts, marked, "right") - 1] = True
        for run in np.flatnonzero(busy):
            unit, low, high = series.unit[run], series.starts[run], series.starts[run + 1]
            inside = marked[np.searchsorted(marked, low + 1) : np.searchsorted(marked, high)]
            for start, stop in zip([low, *inside], [*inside, high], strict=True):
                if series.marks[start] & RESET:
                    sums[unit], reset[unit] = 0.0, (ROWS, series.time.view(np.int64)[start])
                for mode in range(level.shape[1]):
                    usable = (series.mode[start:stop] == mode) & (series.status[start:stop] <= PARTIAL)
                    rows = start + np.flatnonzero(usable)
                    wanted = rows[: reset[unit, mode, 0]]
                    self._add(series, unit, mode, gross[:, wanted])
                    if len(rows) and not reset[unit, mode, 0]:
                        self._keep(unit, mode, gross[:, rows[-1]] - residual[:, rows[-1]])
        for mode in range(level.shape[1]):
            usable = series.status <= PARTIAL
            if level.shape[1] > 1:
                usable &= series.mode == mode
            last = series.starts[1:] - 1
            if not usable[last].all():
                last = np.maximum.accumulate(np.where(usable, np.arange(len(series)), -1))[last]
            found = (last >= series.starts[:-1]) & ~busy
            self._keep(series.unit[found], mode, (gross[:, last[found]] - residual[:, last[found]]).T)

    def _keep(self, unit: Ints | int, mode: int, value: Floats) -> None:
        self.state["jump_level"][unit, mode] = np.stack([np.isfinite(value), np.nan_to_num(value)], axis=-2)

    def _add(self, series: Series, unit: int, mode: int, gross: Floats) -> None:
        (known, level), sums, reset = (values[unit, mode] for values in self.state.values())
        if not gross.size:
            return
        errors = gross - level[:, None]
        sums += np.isfinite(errors).sum(axis=1), np.nansum(errors, axis=1), np.nansum(errors**2, axis=1)
        reset[0] -= gross.shape[1]
        if not reset[0] and known.any():
            count = np.where((known > 0) & (sums[0] > 1), sums[0], np.nan)
            size = sums[1] / count
            error = np.sqrt(np.maximum(sums[2] / count - size**2, 0.0) / (count - 1))
            self.append(Jump(int(unit), mode, reset.view(series.time.dtype)[1].item(), size, error))


def unusual(size: Floats, error: Floats, rate: float) -> Bools:
    """Which jumps of one output are far from the fleet's median jump. Too few to tell are all ordinary."""
    known = size[np.isfinite(size)]
    if len(known) < _FEWEST_PEERS:
        return np.zeros(len(size), bool)
    middle = np.median(known)
    variance = np.fmax((1.4826 * np.median(np.abs(known - middle))) ** 2, error**2)
    # A median deviation is worth as much as a standard deviation of 0.37 times the rows.
    return np.asarray((size - middle) ** 2 > variance * t2_limit(rate, 1, 0.37 * len(known) + 1))
