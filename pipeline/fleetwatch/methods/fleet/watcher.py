"""The default method's row monitors: residual and shift, widened by doubt, and slow."""

from functools import cached_property

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.core.state import join_sections, resume, resume_record, section
from fleetwatch.methods.base import Reach, Watching
from fleetwatch.methods.fleet.doubt import Ranges, doubt_outside, widen
from fleetwatch.methods.fleet.outside import Newest, far_outside
from fleetwatch.methods.fleet.slow.watcher import SLOW, SlowWatcher, channel_count
from fleetwatch.models.batched import diagonal
from fleetwatch.models.sensors.resolution import LEAST_MOVE
from fleetwatch.monitors.level.watcher import LevelWatcher, Tuning
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.series import SHIFT, SHIFT_GAIN, Scores, Series

_SLOW_PLACE = 2


class FleetWatcher(LevelWatcher):
    """A result that was fitted without the slow monitor goes on without it, and without doubt."""

    def __init__(self, watching: Watching, rate: float, *, standard: bool) -> None:
        fits, state = watching.fits, watching.state
        units, m = fits[0].level.shape
        self._tuned = [Tuning.restore(a, "tuning") if a else Tuning.theory(m) for a in watching.limits]
        rows = watching.baseline_rows
        window = np.where(rows > 1, rows, [float(arrays.get("usual_rows", 1)) for arrays in watching.limits])
        super().__init__(fits, self._tuned, window, watching.watched, rate, state, standard=standard)
        self.monitors, self._slow = len(watching.monitors), None
        least = LEAST_MOVE * watching.resolution
        if least.any():
            self._allow_for(least)
        if SLOW in watching.monitors:
            limits = [arrays.get("slow", np.empty((0, channel_count(m)))) for arrays in watching.limits]
            self._slow = SlowWatcher(fits, limits, self._model.window, rate, section(state, "slow"), least)
            # A gross fault raises the others' alarms at once, so this one always waits.
            self.severe = np.column_stack([self.severe, np.full(units, np.inf)])
        self._ranges = Ranges.of(watching.bounds, rows, by_mode(fits, "slopes"), watching.curves)
        self._doubt = resume({"doubt": np.zeros((units, m))}, state)
        self._curves, inputs = watching.curves, fits[0].slopes.shape[2]
        self._newest = resume_record(Newest.blank(units, inputs), section(state, "newest"))

    @property
    def state(self) -> Arrays:
        slow = join_sections({"slow": self._slow.state}) if self._slow else {}
        return super().state | self._doubt | slow | join_sections({"newest": self._newest._asdict()})

    def step(self, series: Series, *, variance: bool = False) -> Scores:
        scores = super().step(series, variance=variance)
        if self._slow is not None:
            self._newest.step(series)
            doubt_outside(series, self._ranges)
            if series.doubt is not None or self._doubt["doubt"][series.unit].any():
                widen(series, scores, self._steps, self._doubt["doubt"])
            self._slow.step(series, scores, _SLOW_PLACE)
        return scores

    def _allow_for(self, least: Floats) -> None:
        """Widen each coarse output's covariance until a move under `least` (U, m) cannot reach the limit.

        T² adds the outputs up, so with many of them there is room for half to be a step off at once.
        """
        coarse = np.count_nonzero(self._steps[1] < least[:, None], axis=2, keepdims=True)
        short = (np.maximum(coarse / 2, 1) * least[:, None] ** 2 - self._steps**2).clip(0.0)
        outputs = np.arange(least.shape[1])
        added = np.moveaxis(short, 0, 2) / (self._model.limit * self._variances())[..., None]
        self._model.covariance[..., outputs, outputs] += np.nan_to_num(added)
        del self._steps

    def _variances(self) -> Floats:
        """(U, K, 2) of each monitor's deviation once it has settled, in units of its covariance."""
        level = np.minimum(self._model.level_variance, 1 / self._model.window)
        persistence, inflation = np.array([[t.persistence, t.inflation] for t in self._tuned]).T
        return np.stack([1 + level, SHIFT_GAIN / (2 - SHIFT_GAIN) + persistence + inflation * level], axis=2)

    @cached_property
    def _steps(self) -> Floats:
        """(2, U, K, m) the step in one output that takes the residual and the shift monitor to its limit."""
        model = self._model
        covariance, variance = model.covariance, self._variances()
        known = np.where(np.isfinite(model.limit)[..., None, None], covariance, np.eye(covariance.shape[3]))
        precision = 1 / known[..., 0] if known.shape[3] == 1 else diagonal(np.linalg.inv(known))
        return np.ascontiguousarray(
            np.moveaxis(np.sqrt((model.limit * variance)[..., None] / precision), 2, 0)
        )

    def far_outside(self) -> Ints:
        return far_outside(self._newest, self._ranges, self._curves, self._steps[1])

    def reach(self) -> Reach:
        shift = self._steps[1]
        # A step that only just reaches the limit is flagged half the time.
        rows = np.full(shift.shape, 2 / SHIFT_GAIN + 2 * SHIFT.persistence)
        if self._slow is None:
            return Reach(shift, rows)
        slow = self._slow.reach()
        return Reach(np.minimum(shift, slow.step), np.where(slow.step < shift, slow.rows, rows))
