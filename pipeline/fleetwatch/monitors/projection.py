"""The part of scoring that needs no memory of earlier rows."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.models.chunks import WIDE
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.series import Series

_TILE = 512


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

    def __call__(self, series: Series) -> Floats:
        """(m + q, R): y − level − slopes (x − centre), then the factor times (x − centre)."""
        z, n, m = series.z, self.centre.shape[2], self.level.shape[2]
        out = np.empty((self.rows.shape[2], len(series)))
        if n < WIDE or self.centre.shape[1] > 1:
            _project(series.unit, series.starts, series.mode, z, self.centre, self.level, self.rows, out)
            return out
        for u, low, high in zip(series.unit, series.starts, series.starts[1:], strict=False):
            np.matmul(self.rows[u, 0], z[:n, low:high] - self.centre[u, 0, :, None], out=out[:, low:high])
            out[:m, low:high] += z[n:, low:high] - self.level[u, 0, :, None]
        return out


def by_mode(fits: list[UnitFit], name: str) -> Floats:
    """One field of each mode's fit, as (units, modes, ...)."""
    return np.ascontiguousarray(np.stack([getattr(fit, name) for fit in fits], axis=1))


@kernel
def _project(
    unit: Ints, starts: Ints, mode: Array, z: Floats, centre: Floats, level: Floats, rows: Floats, out: Floats
) -> None:
    n, m = centre.shape[2], level.shape[2]
    moved, total = np.empty((n, _TILE)), np.empty(_TILE)
    for run in range(len(unit)):
        u, low = unit[run], starts[run]
        while low < starts[run + 1]:
            k, high = mode[low], min(low + _TILE, starts[run + 1])
            for row in range(low + 1, high if centre.shape[1] > 1 else 0):
                if mode[row] != k:
                    high = row
                    break
            first, size = np.uint64(low), np.uint64(high - low)
            for i in range(n):
                middle = centre[u, k, i]
                for t in range(size):
                    moved[i, t] = z[i, first + t] - middle
            for j in range(len(out)):
                middle = level[u, k, j] if j < m else 0.0
                for t in range(size):
                    total[t] = z[n + j, first + t] - middle if j < m else 0.0
                for i in range(n):
                    factor = rows[u, k, j, i]
                    for t in range(size if factor != 0.0 else np.uint64(0)):
                        total[t] += factor * moved[i, t]
                for t in range(size):
                    out[j, first + t] = total[t]
            low = high
