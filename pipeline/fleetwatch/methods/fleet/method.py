"""`--method fleet`: it resists faults in the baseline, and takes its limits from rows that it held out."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.options.settings import Settings
from fleetwatch.methods.base import Calibration, Method, Reach, Unseen, Watching
from fleetwatch.methods.fleet.bad_rows import find_bad_rows
from fleetwatch.methods.fleet.calibration.charts import raised_chart_limits
from fleetwatch.methods.fleet.calibration.slow import slow_limits
from fleetwatch.methods.fleet.calibration.stretches import Stretches
from fleetwatch.methods.fleet.calibration.tuning import tune
from fleetwatch.methods.fleet.estimator import apply_fleet, explained_shares, fit_fleet
from fleetwatch.methods.fleet.slow.watcher import SLOW
from fleetwatch.methods.fleet.watcher import FleetWatcher
from fleetwatch.models.baseline import sound
from fleetwatch.models.chunks import Chunks
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit, Verdict
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.peers.judging import fit_peers
from fleetwatch.monitors.peers.remarks import judge_with_remarks, note_members
from fleetwatch.monitors.series import RESIDUAL, SHIFT, Watcher


class Fleet(Method):
    monitors = (RESIDUAL, SHIFT, SLOW)
    uses_neighbours = True
    minds_recurrence = True
    minds_resolution = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.calibrator, self.find_bad_rows = self._calibrate, find_bad_rows

    @property
    def first_pass_key(self) -> tuple[object, ...]:
        return ("sound rows and chunks, and a sample",)

    def sound_chunks(self, chunks: Chunks, slots: Ints, steps: Floats) -> Bools:
        return sound(chunks, slots, steps)

    def fit(self, blocks: Blocks, inputs: int, groups: int) -> FleetFit:
        fit = fit_with(self.settings, blocks, inputs, groups)
        if inputs:
            fit.facts["explained"] = explained_shares(fit, blocks)
        return fit

    def apply(self, fit: FleetFit, moments: Moments) -> UnitFit:
        return apply_fleet(fit, moments)

    def fit_peers(self, blocks: Blocks, inputs: int, fit: FleetFit) -> Arrays:
        return fit_peers(
            blocks, inputs, fit, self.apply, partial(note_members, rate=self.settings.false_alarm_rate)
        )

    def judge(self, fit: FleetFit, peers: Arrays, moments: Moments, units: UnitFit, rate: float) -> Verdict:
        return judge_with_remarks(peers, moments, units, rate)

    def watcher(self, watching: Watching) -> Watcher:
        return FleetWatcher(watching, self.settings.false_alarm_rate, standard=bool(self.settings.charts))

    def reach(self, watcher: Watcher) -> Reach:
        assert isinstance(watcher, FleetWatcher)
        return watcher.reach()

    def far_outside(self, watcher: Watcher) -> Ints:
        assert isinstance(watcher, FleetWatcher)
        return watcher.far_outside()

    def extra_values(self, inputs: int, outputs: int) -> int:
        """The slow monitor's scores, the doubt, the neighbours' move, and the screen's copy of the rows."""
        return inputs + 6 * outputs + 3

    def chart_widening(self, limits: Iterable[Arrays]) -> float:
        return float(max(float(arrays.get("tuning_inflation", 1.0)) for arrays in limits) ** 0.5)

    def _calibrate(self, unseen: dict[int, Unseen], chart_limits: dict[str, float]) -> Calibration:
        settings, found, departing = self.settings, Calibration(dict(chart_limits)), []
        rate = settings.false_alarm_rate
        for mode, sample in unseen.items():
            tuning, record, held = tune(
                Stretches(sample.series, sample.fit, sample.tail_factors), rate, settings.kappa
            )
            slow, record["slow"] = slow_limits(held, rate)
            found.limits[mode], found.records[mode] = tuning.store("tuning") | {"slow": slow}, record
            if settings.bounded and len(held.fit):  # from which a unit that comes later learns its level
                found.limits[mode]["usual_rows"] = np.asarray(np.median(1 / held.fit.level_variance))
            from_data = "data" in (record["residual"]["limit"], record["shift"]["limit"])
            if from_data and sample.correlation is not None:
                departing.append((held, tuning, sample.correlation))
        design = ChartDesign.of(settings, self.chart_widening(found.limits.values()))
        for held, tuning, correlation in departing:
            for name, limit in raised_chart_limits(held, tuning, design, chart_limits, correlation).items():
                found.chart_limits[name] = max(limit, found.chart_limits[name])
        return found


def fit_with(settings: Settings, blocks: Blocks, inputs: int, groups: int) -> FleetFit:
    return fit_fleet(
        blocks,
        inputs,
        clusters=settings.cluster_count(default=1),
        groups=groups,
        mu=settings.mu,
        prior_strength=settings.prior_strength,
    )
