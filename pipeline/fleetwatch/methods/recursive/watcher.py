"""Stijns's predictive, recursive and hybrid residuals: each unit and mode is judged by its own past."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Array, Arrays, Floats
from fleetwatch.core.state import resume_record
from fleetwatch.methods.recursive import row_loop as loop
from fleetwatch.methods.recursive.estimator import describe
from fleetwatch.monitors.jumps import Jump
from fleetwatch.monitors.limits import SEVERE, t2_limit
from fleetwatch.monitors.series import RESET, Scores, Series

Kind = Literal["predictive", "recursive", "hybrid"]
_YOUNG_DOF = 30  # the severe limit is that of a young fit, whose tails are the heaviest


class RecursiveWatcher:
    """The row monitors of one block's units, each row scored from earlier rows only.

    `recursive` learns from every row and `hybrid` until its RMSE settles; both restart at a reset.
    `predictive` learns from BASELINE rows if the baseline is `bounded`. If not, it learns from each mode's
    first 200 rows, or up to the first reset after its start-up, and never again.
    """

    def __init__(
        self,
        kind: Kind,
        units: int,
        modes: int,
        inputs: int,
        outputs: int,
        rate: float,
        state: Arrays | None,
        *,
        standard: bool,
        path: bool,
        bounded: bool,
    ) -> None:
        terms, stored = inputs + 1, {name: values.copy() for name, values in (state or {}).items()}
        self._memory = resume_record(loop.RecursiveState.blank(units, modes, outputs, terms), stored)
        self.state: Arrays = self._memory._asdict()
        self.jumps: list[Jump] = []
        self._policy = {
            "predictive": loop.ON_BASELINE if bounded else loop.ON_FIRST_ROWS,
            "recursive": loop.ALWAYS,
            "hybrid": loop.UNTIL_SETTLED,
        }[kind]
        self._shape = (units, modes, outputs, terms)
        self._limits = _limit_table(rate, outputs)
        self._standard, self._path = standard, path
        self.severe = np.full(
            (units, 2), t2_limit(rate * SEVERE, outputs, _YOUNG_DOF) / t2_limit(rate, outputs, _YOUNG_DOF)
        )

    def score(self, batches: Iterable[Series]) -> Iterator[tuple[Series, Scores]]:
        for series in batches:
            yield series, self._score(series)

    def estimates(self) -> tuple[Floats, Floats]:
        """The current coefficients (units, modes, m, n + 1), intercept first, and residual covariance.

        The covariance is (units, modes, m, m). Both are NaN for an output that is in its start-up.
        """
        coefficients, deviation, correlation = self._describe()
        return coefficients, correlation * deviation[..., :, None] * deviation[..., None, :]

    def correlation(self) -> Floats:
        """The residuals' correlation (units, modes, m, m), NaN for an output that is in its start-up."""
        _, deviation, correlation = self._describe()
        return np.where(np.isnan(deviation[..., :, None] + deviation[..., None, :]), np.nan, correlation)

    def _describe(self) -> tuple[Floats, Floats, Floats]:
        units, modes, m, _ = self._shape
        parts = np.empty(self._shape), np.empty((units, modes, m)), np.empty((units, modes, m, m))
        describe(*(a.reshape(units * modes, *a.shape[2:]) for a in (self._memory.fit, *parts)))
        return parts

    def _score(self, series: Series) -> Scores:
        _, modes, m, _ = self._shape
        scores = Scores.blank(series, m, standard=self._standard, path=self._path)
        for values in (
            scores.t2,
            scores.limit,
            scores.residual,
            scores.deviation,
            scores.standard,
            scores.path,
        ):
            values.fill(np.nan)
        scores.blame.fill(-1)
        room = min(len(series), modes * (len(series.unit) + int(np.count_nonzero(series.marks & RESET))))
        out = loop.RecursiveResults(
            scores.status,
            scores.t2,
            scores.limit,
            scores.residual,
            scores.deviation,
            scores.blame,
            student=scores.standard,
            dof=np.ones_like(scores.standard),
            path=scores.path,
            jump_keys=np.empty((room, 3), np.int64),
            jumps=np.full((room, 2, m), np.nan),
        )
        bits = series.time.view(np.int64)
        columns: list[Array] = [series.unit, series.starts, bits, series.z, series.mode, series.marks]
        columns.append(np.isin(np.arange(len(series)), series.accepted))
        rows = loop.RecursiveRows(*(np.require(column, requirements=("C", "W")) for column in columns))
        finished = loop.watch(self._policy, self._limits, self._memory, rows, out)
        for key, (size, error) in zip(out.jump_keys[:finished], out.jumps[:finished].copy(), strict=True):
            self.jumps.append(
                Jump(int(key[0]), int(key[1]), key.view(series.time.dtype)[2].item(), size, error)
            )
        scores.standard = _normal_scores(out.student, out.dof)
        return scores


@lru_cache(maxsize=8)
def _limit_table(rate: float, outputs: int) -> Floats:
    """Quantiles of k F(k, ν) for the row loop, which interpolates in 1/ν past the whole numbers."""
    steps = np.arange(1.0, loop.TABLE_DOF + 1)
    dof = np.concatenate([steps, loop.TABLE_DOF**2 / steps[-2::-1], [np.inf]])
    return t2_limit(rate, np.arange(1, outputs + 1)[:, None], dof)


def _normal_scores(student: Floats, dof: Floats) -> Floats:
    """Φ⁻¹(F(t)) for Student's F, taken in the lower tail, where it is exact out to about 37."""
    tail = np.maximum(special.stdtr(dof, -np.abs(student)), 1e-300)
    return np.asarray(np.copysign(special.ndtri(tail), student))
