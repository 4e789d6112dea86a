"""Do operating modes matter? A likelihood-ratio test of one regression for each against one for all."""

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Floats
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.chunks import Chunks, edges_of


def mode_evidence(levels: Chunks, baselines: Baselines) -> tuple[float, float, int]:
    """Wilks' statistic with Bartlett's factor, its degrees of freedom, and the units, summed over a block."""
    n, p = baselines.bounds.shape[3], baselines.mean.shape[2]
    used = baselines.dof > p + 1
    tested = (used.sum(axis=1) > 1) & np.isfinite(baselines.mean).all(axis=(1, 2))
    levels = levels.take(tested[levels.unit] & used[levels.unit, levels.mode])
    if not len(levels):
        return 0.0, 0.0, 0
    levels = levels.take(np.lexsort([levels.segment, levels.unit]))
    merged = levels.pool(edges_of(levels.unit, levels.segment))
    firsts, used = edges_of(merged.unit)[:-1], used[tested]
    together = np.add.reduceat(merged.scatter, firsts)
    scale = np.sqrt(np.einsum("ijj->ij", together))
    scale = np.where(scale > 0, scale, 1.0)
    scale = scale[:, :, None] * scale[:, None, :]
    apart = _residual(baselines.scatter[tested] / scale[:, None], n)
    free = ((baselines.dof[tested] - n) * used).sum(axis=1)
    constraints = np.add.reduceat(merged.count - 1, firsts) - n - free
    floor = 1e-9 * np.eye(p - n)
    ratio = np.linalg.slogdet(_residual(together / scale, n) + floor)[1]
    ratio -= np.linalg.slogdet((apart * used[:, :, None, None]).sum(axis=1) + floor)[1]
    statistic = (free - (p - n - constraints + 1) / 2) * ratio
    return float(statistic.sum()), float((p - n) * constraints.sum()), int(tested.sum())


def _residual(scatter: Floats, n: int) -> Floats:
    xy = scatter[..., :n, n:]
    explained = xy.swapaxes(-1, -2) @ np.linalg.solve(scatter[..., :n, :n] + 1e-12 * np.eye(n), xy)
    return np.asarray(scatter[..., n:, n:] - explained)


def mode_test(evidence: list[tuple[float, float, int]]) -> dict[str, float | None]:
    statistic, dof, units = (sum(values) for values in zip(*evidence, strict=True))
    p_value = float(special.chdtrc(dof, max(statistic, 0.0))) if dof > 0 else None
    return {"statistic": statistic, "dof": dof, "units": units, "p_value": p_value}
