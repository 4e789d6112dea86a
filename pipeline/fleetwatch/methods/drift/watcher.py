"""Chu's three monitors: (8) on residuals, (10) on smoothed offsets, (11) on slopes, all with limit (9)."""

import pickle
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Floats
from fleetwatch.core.jit import kernel
from fleetwatch.core.state import join_sections, resume_record, section, zeros
from fleetwatch.core.status import NO_MODEL, PARTIAL
from fleetwatch.methods.drift.accepted import Accepted
from fleetwatch.methods.drift.estimator import OffsetFilter, slope_deviations, smooth_offsets
from fleetwatch.models.moments import FleetFit, Moments, UnitFit, Verdict
from fleetwatch.monitors.hotelling import accuse, invert
from fleetwatch.monitors.jumps import Jumps
from fleetwatch.monitors.limits import SEVERE, prediction_limit, t2_limit
from fleetwatch.monitors.projection import Projection
from fleetwatch.monitors.series import FIT, RESET, Scores, Series

_NEGLIGIBLE = 1e-18  # a weight of later rows that is lost in rounding
Smoothed = tuple[Series, Floats, Floats]  # the rows, y − βx and the offsets


@dataclass
class _Waiting:
    """A batch whose last unit may go on."""

    rows: "tempfile.SpooledTemporaryFile[bytes] | tuple[Series, Floats, Floats, Floats]"
    unit: int
    change: Floats  # (modes, m) what the batches since add to its newest offset
    future_weight: Floats  # (modes, m) the weight of what is still to come


class Smoother:
    """Exact offsets, batch by batch. A batch waits until later rows can change it no more."""

    def __init__(self, fits: list[UnitFit], kappa: float, state: Arrays | None) -> None:
        self._project, self._kappa = Projection.of(fits, errors=False), kappa
        self.state = resume_record(zeros(OffsetFilter, self._project.level.shape), state)

    def smooth(self, batches: Iterable[Series], *, fitted_only: bool = False) -> Iterator[Smoothed]:
        queue: deque[_Waiting] = deque()
        for series in batches:
            gross = self._project(series)
            gross[:, series.marks & FIT == 0 if fitted_only else series.status > PARTIAL] = np.nan
            offset, weight = np.empty_like(gross), np.empty_like(gross)
            link, restart = np.zeros((2, *self.state.level.shape[1:])), series.marks & RESET > 0
            columns = series.unit, series.starts, gross, series.mode, restart
            smooth_offsets(*columns, self._kappa, self.state, offset, weight, link)
            for waiting in queue:
                goes_on = waiting.unit == series.unit[0]
                waiting.change += goes_on * waiting.future_weight * link[0]
                waiting.future_weight *= goes_on * link[1]
            while queue and queue[0].future_weight.max() < _NEGLIGIBLE:
                yield _release(queue.popleft())
            queue.append(
                _Waiting((series, gross, offset, weight), series.unit[-1], 0 * link[0], 0 * link[0] + 1)
            )
            if len(queue) > 1:  # a very stiff offset looks far ahead, so the wait is on disk
                file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115
                pickle.dump(queue[-1].rows, file)
                queue[-1].rows = file
        while queue:
            yield _release(queue.popleft())


def _release(waiting: _Waiting) -> Smoothed:
    rows = waiting.rows
    if not isinstance(rows, tuple):
        with rows as file:
            file.seek(0)
            rows = pickle.load(file)
    assert isinstance(rows, tuple)
    series, gross, offset, weight = rows
    tail = slice(series.starts[-2], None)
    offset[:, tail] += weight[:, tail] * waiting.change[series.mode[tail]].T
    return series, gross, offset


class DriftWatcher:
    """`spreads` has for each mode the `count`, `mean` (2, m) and `covariance` (2, m, m) of r and of a."""

    def __init__(
        self,
        fits: list[UnitFit],
        spreads: list[Arrays],
        kappa: float,
        rate: float,
        state: Arrays | None,
        *,
        standard: bool,
    ) -> None:
        self._smoother = Smoother(fits, kappa, section(state, "filter"))
        units, modes, m = self._smoother.state.level.shape
        self._accepted = resume_record(zeros(Accepted, (units, modes, m)), section(state, "accepted"))
        self._mean, self._covariance = (
            np.array([s[name] for s in spreads]) for name in ("mean", "covariance")
        )
        self._limits = np.array([prediction_limit(rate, np.arange(m + 1), s["count"]) for s in spreads])
        self._standard, self.jumps = standard, Jumps(units, modes, m, state)
        self.severe = np.full((units, 2), t2_limit(rate * SEVERE, m, np.inf) / t2_limit(rate, m, np.inf))

    @property
    def state(self) -> Arrays:
        sections = {"filter": self._smoother.state._asdict(), "accepted": self._accepted._asdict()}
        return join_sections(sections) | self.jumps.state

    def score(self, batches: Iterable[Series]) -> Iterator[tuple[Series, Scores]]:
        for series, gross, offset in self._smoother.smooth(batches):
            scores = Scores.blank(series, len(gross), standard=False)
            scores.deviation[0] = scores.residual = gross - offset
            scores.deviation[1] = scores.offset = offset
            scores.deviation -= self._mean.transpose(1, 2, 0)[
                :, :, series.mode if len(self._mean) > 1 else [0]
            ]
            self._accepted.take_out(series, scores.deviation[1])
            model = self._covariance, self._limits
            _judge(
                series.mode, *model, scores.deviation, scores.status, scores.t2, scores.limit, scores.blame
            )
            self.jumps.step(series, gross, scores.residual)
            if self._standard:
                deviation = np.sqrt(np.einsum("kjj->jk", self._covariance[:, 0]))
                scores.standard = scores.residual / deviation[:, series.mode]
            yield series, scores


@kernel
def _judge(
    mode: Array,
    covariance: Floats,
    limits: Floats,
    deviation: Floats,
    status: Array,
    t2: Array,
    limit: Array,
    blame: Array,
) -> None:
    m = deviation.shape[1]
    present, precision, away = np.zeros(m, np.bool_), np.zeros((m, m)), np.zeros(m)
    for monitor in range(2):
        known = -1
        for row in range(len(mode)):
            k, count = mode[row], 0
            for j in range(m):
                here = not np.isnan(deviation[monitor, j, row])
                known = known if here == present[j] else -1
                present[j] = here
                away[j] = deviation[monitor, j, row] if here else 0.0
                count += here
            t2[monitor, row] = limit[monitor, row] = limits[k, count]
            if np.isnan(limits[k, count]):
                status[row] = NO_MODEL if status[row] <= PARTIAL else status[row]
                continue
            if known != k:
                invert(covariance[k, monitor], present, precision)
                known = int(k)
            total = 0.0
            for i in range(m):
                for j in range(m):
                    total += away[i] * precision[i, j] * away[j]
            t2[monitor, row] = min(total, 1e30)
            if t2[monitor, row] > limit[monitor, row]:
                accuse(precision, away, limits[k, count], blame[monitor], row)


def spread_of(pooled: Moments, scale: Floats) -> Arrays:
    """Σ of (8) and (10) from the moments of [r; a] as one unit. `scale` (m,) is each output's variance."""
    m = len(scale)
    mean, covariance = pooled.mean[0].reshape(2, m), pooled.scatter[0] / max(pooled.count[0], 1.0)
    both = np.stack([covariance[:m, :m], covariance[m:, m:]])
    # Twin and constant outputs leave Σ singular. A floor far under any real noise keeps them watched.
    floor = 1e-13 * (np.einsum("ijj->ij", both) + scale) + (1e-12 * np.where(mean[1] == 0, 1.0, mean[1])) ** 2
    return {"count": pooled.count[0], "mean": mean, "covariance": both + floor[:, :, None] * np.eye(m)}


def judge_slopes(fit: FleetFit, moments: Moments, units: UnitFit, rate: float) -> Verdict:
    """Equation (11). It needs more units than slopes, and slopes that differ."""
    count, (m, n) = len(units), fit.arrays["mean_slopes"].shape
    verdict = Verdict.none(count)
    covariance = fit.arrays.get("slope_covariance")
    if covariance is None or fit.arrays["units"] <= m * n or not covariance.any():
        return verdict
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-12
    away = slope_deviations(fit, units.slopes) / scale
    known = np.where(moments.count > 0, 1.0, np.nan)
    verdict.t2 = known * ((away @ vectors[:, kept]) ** 2 / values[kept]).sum(axis=1)
    verdict.limit = known * prediction_limit(rate, kept.sum(), fit.arrays["units"])
    verdict.output = np.abs(away).argmax(axis=1) // n
    return verdict
