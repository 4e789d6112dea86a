"""The part of scoring that needs no memory of earlier rows."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel, subroutine
from fleetwatch.core.status import PARTIAL
from fleetwatch.models.chunks import WIDE
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.series import Series

TILE = 256  # rows that stay in the cache together


@dataclass
class Projection:
    """The regressions of U units in K modes."""

    centre: Floats  # (U, K, n)
    level: Floats  # (U, K, m)
    rows: Floats  # (U, K, m + q, n): minus the slopes, then the q rows of the slopes' error factor

    @classmethod
    def of(cls, fits: list[UnitFit], *, errors: bool) -> "Projection":
        rows = [np.concatenate([-f.slopes, f.slope_factor], 1) if errors else -f.slopes for f in fits]
        level = np.nan_to_num(by_mode(fits, "level"))
        return cls(by_mode(fits, "centre"), level, np.ascontiguousarray(np.stack(rows, axis=1)))

    @property
    def wide(self) -> bool:
        """Whether BLAS on whole runs beats the plain loop."""
        return bool(self.centre.shape[2] >= WIDE and self.centre.shape[1] == 1)

    def __call__(self, series: Series) -> Floats:
        """(m + q, R): y − level − slopes (x − centre), then the factor times (x − centre)."""
        z, n, m = series.z, self.centre.shape[2], self.level.shape[2]
        out = np.empty((self.rows.shape[2], len(series)))
        if not self.wide:
            _project_runs(series.unit, series.starts, series.mode, z, self.centre, self.level, self.rows, out)
            return out
        for u, low, high in zip(series.unit, series.starts, series.starts[1:], strict=False):
            np.matmul(self.rows[u, 0], z[:n, low:high] - self.centre[u, 0, :, None], out=out[:, low:high])
            out[:m, low:high] += z[n:, low:high] - self.level[u, 0, :, None]
        return out


def by_mode(fits: list[UnitFit], name: str) -> Floats:
    """One field of each mode's fit, as (units, modes, ...)."""
    return np.ascontiguousarray(np.stack([getattr(fit, name) for fit in fits], axis=1))


@lean_kernel
def _project_runs(
    unit: Ints, starts: Ints, mode: Array, z: Floats, centre: Floats, level: Floats, rows: Floats, out: Floats
) -> None:
    for run in range(len(unit)):
        u, low = unit[run], starts[run]
        while low < starts[run + 1]:
            k = mode[low]
            low = project(mode, z, centre[u, k], level[u, k], rows[u, k], low, starts[run + 1], out, low)


@subroutine
def project(
    mode: Array,
    z: Floats,
    centre: Floats,
    level: Floats,
    rows: Floats,
    low: int,
    end: int,
    out: Floats,
    at: int | np.int64,
) -> int:
    """Project up to TILE rows in the mode of row `low` into `out` from column `at`. Returns the row after."""
    n, m, high = len(centre), len(level), min(low + TILE, end)
    differ = 0
    for row in range(np.uint64(low), np.uint64(min(high, low + 2))):
        differ |= mode[row] ^ mode[low]
    for row in range(np.uint64(low), np.uint64(low if differ else high)):
        differ |= mode[row] ^ mode[low]
    if differ:
        high = low + 1
        while mode[high] == mode[low]:
            high += 1
    first, place, size = np.uint64(low), np.uint64(at), np.uint64(high - low)
    for j in range(len(out)):
        middle = level[j] if j < m else 0.0
        for t in range(size):
            out[j, place + t] = z[n + j, first + t] - middle if j < m else 0.0
        for i in range(n):
            factor, middle = rows[j, i], centre[i]
            for t in range(size if factor != 0.0 else np.uint64(0)):
                out[j, place + t] += factor * (z[i, first + t] - middle)
    return high


@helper
def end_of_like_rows(mode: Array, marks: Array, status: Array, outputs: Floats, low: int, end: int) -> int:
    """The row after the last that is like row `low` in mode, marks and the outputs that it has."""
    k, mark, state, differ = mode[low], marks[low], status[low], 0
    if low + 1 < end and mode[low + 1] == k and state != PARTIAL:
        for row in range(np.uint64(low), np.uint64(end)):
            differ |= (mode[row] ^ k) | (marks[row] ^ mark) | (status[row] ^ state)
        if not differ:
            return end
    for high in range(low + 1, end):
        if mode[high] != k or marks[high] != mark or status[high] != state:
            return high
        for j in range(len(outputs) if state == PARTIAL else 0):
            if np.isnan(outputs[j, high]) != np.isnan(outputs[j, low]):
                return high
    return end
