"""What the fleet shares, and each unit's model given that and its baseline."""

from dataclasses import dataclass, field, replace

import numpy as np
import xxhash

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.methods.base import Method
from fleetwatch.models.baseline import Baselines, complete
from fleetwatch.models.moments import FleetFit, Moments, UnitFit, Verdict
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.store.folder import fingerprint
from fleetwatch.store.manifest import ModelFiles, StoredModel
from fleetwatch.store.summary import FitRecord

_SITES = "neighbours/sites"


@dataclass
class ModeModel:
    """One mode's. Its arrays are empty when no unit has baseline rows in that mode."""

    record: FitRecord
    pooled: Arrays = field(default_factory=dict)
    fit: Arrays = field(default_factory=dict)
    peers: Arrays = field(default_factory=dict)
    limits: Arrays = field(default_factory=dict)

    @property
    def fleet_fit(self) -> FleetFit:
        return FleetFit(self.fit, facts=dict(self.record["facts"]))

    def groups(self) -> dict[str, Arrays]:
        return {"pooled": self.pooled, "fit": self.fit, "peers": self.peers, "limits": self.limits}

    def apply(self, method: Method, moments: Moments, inputs: int) -> tuple[UnitFit, Moments]:
        """The units' fits, with a NaN level for an output that a unit lacks, and their completed moments."""
        if not self.fit:
            return _no_model(len(moments), inputs, moments.mean.shape[1] - inputs), moments
        whole = complete(moments, self.pooled)
        fit = method.apply(self.fleet_fit, whole)
        if whole is not moments and method.fixed_level:
            fit = replace(fit, level=np.where(np.isnan(moments.mean[:, inputs:]), np.nan, fit.level))
        return fit, whole

    def judge(self, method: Method, moments: Moments, fit: UnitFit, rate: float) -> Verdict:
        if not self.fit:
            return Verdict.none(len(fit))
        return method.judge(self.fleet_fit, self.peers, moments, fit, rate)


@dataclass
class FleetModel:
    modes: list[ModeModel]
    chart_limits: dict[str, float] = field(default_factory=dict)
    sites: Sites | None = None  # if any units are each other's neighbours

    def arrays(self) -> Arrays:
        """By their path in the Zarr store."""
        sites = (
            {f"{_SITES}/{name}": values for name, values in self.sites.arrays().items()} if self.sites else {}
        )
        return sites | {
            f"mode{k}/{group}/{name}": np.asarray(values)
            for k, mode in enumerate(self.modes)
            for group, arrays in mode.groups().items()
            for name, values in arrays.items()
        }

    @classmethod
    def restore(cls, arrays: Arrays, about: StoredModel) -> "FleetModel":
        model = cls([ModeModel(record=record) for record in about["modes"]], about["chart_limits"])
        sites = {}
        for path, values in arrays.items():
            mode, group, name = path.split("/")
            if path.startswith(_SITES):
                sites[name] = values
            else:
                model.modes[int(mode.removeprefix("mode"))].groups()[group][name] = values
        model.sites = Sites.restore(sites) if sites else None
        return model

    def about(self, files: ModelFiles) -> StoredModel:
        return {
            "modes": [mode.record for mode in self.modes],
            "chart_limits": self.chart_limits,
            "key": self.key(),
            **files,
        }

    def key(self) -> str:
        digests = {path: xxhash.xxh3_64_hexdigest(values.tobytes()) for path, values in self.arrays().items()}
        return fingerprint(digests, self.chart_limits)

    def chart_design(self, method: Method) -> ChartDesign:
        return ChartDesign.of(method.settings, method.chart_widening(mode.limits for mode in self.modes))

    def watched(self, outputs: int) -> Floats:
        return np.array([m.pooled["seen"][-outputs:] if m.pooled else np.zeros(outputs) for m in self.modes])

    def steps(self, outputs: int) -> Floats:
        """The finest that each output has in the fleet; 0 where the method does not ask."""
        return next((mode.pooled["step"] for mode in self.modes if "step" in mode.pooled), np.zeros(outputs))

    def components(self, outputs: int) -> Ints:
        """For each output, the first of those that move together with it."""
        found = (mode.limits["component"] for mode in self.modes if "component" in mode.limits)
        return np.asarray(next(found, np.arange(outputs)), np.int64)

    def residual_covariance(self, inputs: int) -> Floats:
        """(m, m) within units under the fleet's slopes, in the mode that most units have."""
        columns = max(self.modes, key=lambda mode: mode.record["units"]).pooled["covariance"]
        scale = np.sqrt(np.where(np.diag(columns) > 0, np.diag(columns), 1.0))[:inputs, None]
        xx, xy = columns[:inputs, :inputs] / (scale * scale.T), columns[:inputs, inputs:] / scale
        return np.asarray(columns[inputs:, inputs:] - xy.T @ np.linalg.pinv(xx, 1e-10, True) @ xy)

    def fits(self, method: Method, baselines: Baselines) -> list[UnitFit]:
        inputs = baselines.bounds.shape[3]
        return [mode.apply(method, baselines.moments(k), inputs)[0] for k, mode in enumerate(self.modes)]

    def units(self, method: Method, baselines: Baselines, rate: float) -> tuple[list[UnitFit], Verdict]:
        """Each mode's fits, and for each unit the verdict of the mode in which it stands out most."""
        fits, verdicts = [], []
        for k, mode in enumerate(self.modes):
            fit, moments = mode.apply(method, baselines.moments(k), baselines.bounds.shape[3])
            fits.append(fit)
            verdicts.append(mode.judge(method, moments, fit, rate / len(self.modes)))
        excess = np.nan_to_num([verdict.t2 / verdict.limit for verdict in verdicts], nan=-1.0)
        worst = np.where([verdict.remark for verdict in verdicts], 1.0, excess).argmax(axis=0)
        return fits, Verdict.concat(verdicts).take(worst * len(baselines) + np.arange(len(baselines)))


def _no_model(units: int, n: int, m: int) -> UnitFit:
    ones, covariance = np.ones(units), np.full((units, m, m), np.nan)
    regression = np.zeros((units, n)), np.zeros((units, m)), np.zeros((units, m, n))
    return UnitFit(
        *regression, covariance, ones, ones, ones, ones, np.zeros((units, n, n)), np.zeros(units, np.int64)
    )
