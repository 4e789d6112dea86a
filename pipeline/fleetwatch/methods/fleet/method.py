"""`--method fleet`: it resists faults in the baseline, and takes its limits from rows that it held out."""

from collections.abc import Iterable
from functools import partial

from fleetwatch.core.arrays import Arrays, Bools, Floats, Ints
from fleetwatch.core.options.settings import Settings
from fleetwatch.methods.base import Calibration, Method, Unseen, Watching
from fleetwatch.methods.fleet.calibration import calibrate
from fleetwatch.methods.fleet.charts import raised_chart_limits
from fleetwatch.methods.fleet.components import find_components
from fleetwatch.methods.fleet.estimator import apply_fleet, explained_shares, fit_fleet
from fleetwatch.methods.fleet.outliers import find_outliers
from fleetwatch.methods.fleet.renewal import learn_usual_parts
from fleetwatch.methods.fleet.watcher import FleetWatcher
from fleetwatch.models.baseline import sound
from fleetwatch.models.batched import correlation_of
from fleetwatch.models.chunks import Chunks
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit, Verdict
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.peers.judging import fit_peers
from fleetwatch.monitors.peers.remarks import judge_with_remarks, note_members
from fleetwatch.monitors.series import RESIDUAL, SHIFT, SLOW, Sensitivity, Watcher


class Fleet(Method):
    monitors = (RESIDUAL, SHIFT, SLOW)
    uses_neighbours = True
    prioritises = True
    minds_resolution = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.calibrator, self.find_bad_rows = self._calibrate, find_outliers

    @property
    def first_pass_key(self) -> tuple[object, ...]:
        return ("without rare outliers and odd chunks, and a sample",)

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
        return learn_usual_parts(blocks, fit, self.apply) | fit_peers(
            blocks, inputs, fit, self.apply, partial(note_members, rate=self.settings.false_alarm_rate)
        )

    def judge(self, fit: FleetFit, peers: Arrays, moments: Moments, units: UnitFit, rate: float) -> Verdict:
        return judge_with_remarks(peers, moments, units, rate)

    def watcher(self, watching: Watching) -> Watcher:
        return FleetWatcher(watching, self.settings)

    def sensitivity(self, watcher: Watcher) -> tuple[Sensitivity, Ints]:
        assert isinstance(watcher, FleetWatcher)
        found = watcher.bank.sensitivity()
        return found, watcher.far_outside(found.step)

    def extra_values(self, inputs: int, outputs: int) -> int:
        """The evidence, the allowances, the neighbours' move, and the screen's copy of the rows."""
        return inputs + 6 * outputs + 3

    def chart_widening(self, limits: Iterable[Arrays]) -> float:
        inflation = (arrays.get("inflation", arrays.get("tuning_inflation", 1.0)) for arrays in limits)
        return float(max(map(float, inflation)) ** 0.5)

    def _calibrate(self, unseen: dict[int, Unseen], chart_limits: dict[str, float]) -> Calibration:
        settings, found, departing = self.settings, Calibration(dict(chart_limits)), []
        rate = settings.false_alarm_rate
        for mode, folds in unseen.items():
            own = calibrate(folds, settings)
            fit, found.records[mode], found.limits[mode] = own.folds.fit, own.record, own.limits.arrays()
            if len(fit):
                found.limits[mode]["component"] = find_components(correlation_of(fit.covariance).mean(axis=0))
            from_data = "data" in (own.record["residual"]["limit"], own.record["shift"]["limit"])
            if from_data and folds.correlation is not None:
                departing.append((own, folds.correlation))
        design = ChartDesign.of(settings, self.chart_widening(found.limits.values()))
        for own, correlation in departing:
            for name, limit in raised_chart_limits(own, rate, design, chart_limits, correlation).items():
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
