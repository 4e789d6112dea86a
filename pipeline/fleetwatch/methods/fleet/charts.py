"""The charts' limits on noise that is not independent."""

from dataclasses import replace

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.methods.fleet.calibration import FEWEST_FLAGS, Calibrated, score_folds
from fleetwatch.methods.fleet.watcher import as_scores
from fleetwatch.models.batched import correlation_of
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.charts.statistics import Charts

_FLAGS_A_RUN = 15  # of a chart with memory
_WIDEST_TAIL = 0.1


def raised_chart_limits(
    found: Calibrated, rate: float, design: ChartDesign, limits: dict[str, float], correlation: Floats
) -> dict[str, float]:
    """Raise each chart's limit until it flags as much of the baseline as it would of independent noise."""
    held = found.folds
    results = score_folds(held, rate, found.limits.gain, standard=True).results
    scores = as_scores(results, held.fit.dof[held.series.row_units()])
    values, vectors = np.linalg.eigh(correlation)
    draws = np.random.default_rng(0).standard_normal(scores.standard.shape)
    noise = (vectors * np.sqrt(values.clip(0))) @ draws
    own = correlation_of(held.fit.covariance)[:, None]
    cases = (design, own, scores.standard), (replace(design, widening=1.0), 0 * own + correlation, noise)
    real, ideal = (
        Charts(form, limits, each, None, details=False).step(held.series, replace(scores, standard=values))[0]
        for form, each, values in cases
    )
    raised, readable = {}, min(_WIDEST_TAIL, _FLAGS_A_RUN * FEWEST_FLAGS / len(held.series))
    for signal, expected in zip(real, ideal, strict=True):
        limit = limits[signal.name]
        share = max(float(np.mean(expected.value > limit)), readable)
        data, theory = (float(np.nanquantile(s.value, 1 - share)) for s in (signal, expected))
        # Folds are too short for a CUSUM to settle, so its limit is widened at least as its allowance is.
        power = {"cusum": 1, "rav": 1 + (design.rav == "zno")}.get(signal.name, 0)
        raised[signal.name] = limit * max(design.widening**power, data / theory if theory > 0 else 1.0)
    return raised
