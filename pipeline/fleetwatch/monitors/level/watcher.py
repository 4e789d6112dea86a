"""The residual and shift monitors of `two-level` and `mixture`."""

from collections.abc import Iterable, Iterator

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats
from fleetwatch.core.state import resume_record
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.jumps import Jumps
from fleetwatch.monitors.level import row_loop as loop
from fleetwatch.monitors.limits import SEVERE, normal_scores, t2_limit, unit_limits
from fleetwatch.monitors.projection import TILE, Projection, by_mode
from fleetwatch.monitors.series import FEWEST_LEVEL_ROWS, MOST_LEVEL_ROWS, Scores, Series


class LevelWatcher:
    """`fits` has an entry for each mode. A NaN level has to be learned from the rows."""

    def __init__(
        self,
        fits: list[UnitFit],
        baseline_rows: Floats,
        watched: Floats,
        rate: float,
        state: Arrays | None,
        *,
        standard: bool,
    ) -> None:
        self._project, self._standard = Projection.of(fits, errors=True), standard
        self._dof, rank = by_mode(fits, "dof"), by_mode(fits, "rank")
        units, modes, m = self._project.level.shape
        noise = by_mode(fits, "covariance") * by_mode(fits, "spread")[:, :, None, None]
        limit, severe = (unit_limits(p, rank, self._dof) for p in (rate, rate * SEVERE))
        limit = np.where(np.isfinite(noise.sum(axis=(2, 3))), limit, np.nan)
        self.severe = np.repeat(np.fmax.reduce(severe / limit, axis=1)[:, None], 2, axis=1)
        self._model = loop.LevelModel(
            covariance=noise,
            limit=limit,
            rank=np.minimum(rank, m),
            level_variance=by_mode(fits, "level_variance"),
            window=baseline_rows.clip(FEWEST_LEVEL_ROWS, MOST_LEVEL_ROWS),
            centre=self._project.centre,
            level=self._project.level,
            regression=self._project.rows,
            watched=np.array(watched, bool),
            quantile=t2_limit(rate, np.arange(m + 1), np.inf),
        )
        self._memory = resume_record(
            loop.LevelState.blank(units, modes, m, self._project.centre.shape[2]), state
        )
        self._resume(np.isnan(by_mode(fits, "level")))
        self.jumps = Jumps(units, modes, m, state)

    def _level_at_mean(self) -> Floats:
        """(U, K, m + n): minus the model's expectation at the inputs' mean, then the slopes' error there."""
        moved = self._memory.mean_input - self._project.centre
        projected = np.einsum("ukjn,ukn->ukj", self._project.rows, moved)
        projected[:, :, : self._project.level.shape[2]] -= self._project.level
        return np.asarray(projected)

    def _resume(self, unknown: Bools) -> None:
        """Stored levels are in the data's units, so that they outlast a new fit. The loop's are relative."""
        memory, m = self._memory, self._project.level.shape[2]
        memory.relearned[np.isinf(self._model.level_variance)] = 1.0
        own, learned = memory.relearned[:, :, None] > 0, memory.rows_behind > 0
        if own.any() or learned.any():
            at_mean = self._level_at_mean()
            memory.level[:] = np.where(learned, memory.level + at_mean[:, :, :m], 0.0)
            memory.mean_error[:] = np.where(own, at_mean[:, :, m:], 0.0)
        memory.mean_input[:] = np.where(own, memory.mean_input, self._project.centre)
        memory.rows_behind[~(own | learned | unknown)] = np.inf

    @property
    def state(self) -> Arrays:
        memory = self._memory
        level, behind = memory.level, np.where(np.isinf(memory.rows_behind), 0.0, memory.rows_behind)
        if behind.any():
            level = level - self._level_at_mean()[:, :, : level.shape[2]] * (behind > 0)
        return memory._replace(level=level, rows_behind=behind)._asdict() | self.jumps.state

    def score(self, batches: Iterable[Series]) -> Iterator[tuple[Series, Scores]]:
        for series in batches:
            yield series, self.step(series)

    def step(self, series: Series) -> Scores:
        m = self._project.level.shape[2]
        scores, project = Scores.blank(series, m, standard=self._standard), self._project
        scores.standard.fill(np.nan)
        gross = np.empty_like(scores.residual)
        projected = project(series) if project.wide else np.empty((project.rows.shape[2], TILE))
        columns = series.unit, series.starts, series.mode, series.marks, series.z
        results = loop.LevelResults(
            status=scores.status,
            t2=scores.t2,
            limit=scores.limit,
            residual=scores.residual,
            deviation=scores.deviation,
            blame=scores.blame,
            standard=scores.standard,
            gross=gross,
        )
        rows = loop.LevelRows(*columns, projected, not project.wide)
        loop.watch(self._model, self._memory, rows, loop.LevelWork.room_for(m), results)
        self.jumps.step(series, gross, scores.residual)
        if self._standard:
            scores.standard = normal_scores(scores.standard, self._dof[series.row_units(), series.mode])
        return scores
