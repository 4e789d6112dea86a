"""The experiments of Moehle and Gorinevsky and of Dhada, Girolami and Parlikad, beside what they report.

python benchmarks/papers.py [SCALE]
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from fleetwatch.core.arrays import Floats
from fleetwatch.methods.fleet.estimator import apply_fleet, fit_fleet
from fleetwatch.methods.mixture.estimator import apply_mixture, fit_mixture
from fleetwatch.methods.two_level.estimator import apply_two_level, fit_two_level
from fleetwatch.models.moments import InMemory, Moments, UnitFit
from fleetwatch.simulation.assets import Assets
from fleetwatch.simulation.fleet import SimulatedFleet
from fleetwatch.simulation.turbines import Turbines

# Tables II and III: the Frobenius errors of Σ and of its inverse.
PUBLISHED = {
    (30, 100): {"separate": (0.0536, 1.65), "two-level": (0.0271, 0.624), "pooled": (1.17, 8.92)},
    (500, 5000): {"separate": (5.23e-4, 17.4), "two-level": (4.38e-4, 15.1), "pooled": (0.129, 794.0)},
}
_FEW = 5  # rows of an asset with little data


def main(scale: float) -> None:
    """Print both papers' tables. A `scale` under 1 shrinks the fleets and the number of repeats."""
    for (units, rows), repeats in zip(PUBLISHED, (100, 10), strict=True):
        turbines = Turbines(max(30, round(units * scale)), max(100, round(rows * scale)))
        _turbine_table(turbines, max(1, round(repeats * scale)), PUBLISHED[units, rows])
    assets = Assets(max(80, round(800 * scale)), test_rows=max(50, round(1500 * scale)))
    _asset_tables(assets, max(1, round(5 * scale)))


def _unit_rows(fleet: SimulatedFleet) -> list[Floats]:
    table = fleet.table()
    rows = np.column_stack([table[name].to_numpy() for name in fleet.input_names + fleet.output_names])
    last = np.flatnonzero(np.diff(table["time"].to_numpy()) <= 0)
    return np.split(rows.astype(float), last + 1)


def _moments(units: list[Floats]) -> Moments:
    count = np.array([float(len(rows)) for rows in units])
    mean = np.array([rows.mean(axis=0) for rows in units])
    scatter = np.array([np.cov(rows.T) * (len(rows) - 1) for rows in units])
    return Moments(count, count - 1, mean, scatter, np.arange(len(units)), np.full(len(units), -1))


def _turbine_table(turbines: Turbines, repeats: int, published: dict[str, tuple[float, float]]) -> None:
    errors = defaultdict(list)
    for seed in range(repeats):
        fleet = replace(turbines, seed=seed)
        moments, truth = _moments(_unit_rows(fleet)), fleet.parameters()["covariance"]
        blocks, estimates = InMemory([moments]), {}
        for pooling in published:
            fit = fit_two_level(blocks, 4, prior_strength=2000.0, intercept=False, pooling=pooling)
            estimates[pooling] = apply_two_level(fit, moments).covariance
        estimates["default"] = apply_fleet(fit_fleet(blocks, 4), moments).covariance
        for name, estimate in estimates.items():
            differences = estimate - truth, np.linalg.inv(estimate) - np.linalg.inv(truth)
            errors[name].append(np.linalg.norm(differences, axis=(2, 3)).mean(axis=1))
    print(f"\nTurbines: {turbines.units} units of {turbines.rows} rows, {repeats} fleets.")
    print("Frobenius error, and its ratio to that of separate regressions.\n")
    print("| Estimator | Σ | Published | Σ⁻¹ | Published |\n|---|---|---|---|---|")
    for name, found in errors.items():
        cells = []
        for k in range(2):
            error = np.mean(found, axis=0)[k]
            cells.append(f"{error:.3g} ({error / np.mean(errors['separate'], axis=0)[k]:.2f})")
            paper = published.get(name)
            cells.append(f"{paper[k]:.3g} ({paper[k] / published['separate'][k]:.2f})" if paper else "")
        print(f"| {name} | {' | '.join(cells)} |")


def _scenarios(moments: Moments, seed: int) -> Iterator[tuple[str, UnitFit, bool]]:
    """The paper's four ways to learn, then ours: a name, the fits, and whether they hold clusters."""
    blocks = InMemory([moments])

    def mixture(clusters: int | None, paper_em: bool) -> UnitFit:
        return apply_mixture(fit_mixture(blocks, 0, clusters=clusters, paper_em=paper_em, seed=seed), moments)

    similar, outputs = mixture(4, True), moments.mean.shape[1]
    # Five rows of five sensors have a singular covariance, which the ridge only makes invertible.
    own = moments.scatter / moments.count[:, None, None] + 1e-6 * np.eye(outputs)
    few = (moments.count <= _FEW)[:, None]
    yield "independent", replace(similar, level=moments.mean, covariance=own), False
    yield "from similar assets, paper's EM", similar, True
    yield "from all assets, paper's EM", mixture(1, True), False
    level, covariance = (
        np.where(few, similar.level, moments.mean),
        np.where(few[..., None], similar.covariance, own),
    )
    yield (
        "only five-row assets borrow, paper's EM",
        replace(similar, level=level, covariance=covariance),
        True,
    )
    yield "mixture, one cluster", mixture(1, False), False
    yield "mixture, auto", mixture(None, False), True
    yield "default, clusters auto", apply_fleet(fit_fleet(blocks, 0, clusters=None), moments), True


def _t2(fit: UnitFit, rows: Floats) -> Floats:
    white = np.linalg.inv(np.linalg.cholesky(fit.covariance)) @ (rows - fit.level[:, None]).mT
    return (white**2).sum(axis=1) / (fit.spread * (1 + fit.level_variance))[:, None]


def _auc(healthy: Floats, faulty: Floats) -> Floats:
    count = healthy.shape[1]
    ranks = stats.rankdata(np.hstack([healthy, faulty]), axis=1)[:, count:]
    return (ranks.mean(axis=1) - (count + 1) / 2) / count


def _bhattacharyya(fit: UnitFit, mean: Floats, covariance: Floats) -> Floats:
    away, middle = (fit.level - mean)[..., None], (fit.covariance + covariance) / 2
    logs = [np.linalg.slogdet(each)[1] for each in (middle, fit.covariance, covariance)]
    return (away.mT @ np.linalg.solve(middle, away))[:, 0, 0] / 8 + (logs[0] - (logs[1] + logs[2]) / 2) / 2


def _asset_tables(assets: Assets, repeats: int) -> None:
    later, results = assets.test_rows, defaultdict(list)
    for seed in range(repeats):
        fleet = replace(assets, seed=seed)
        units, truth = _unit_rows(fleet), fleet.parameters()
        moments = _moments([rows[: -2 * later] for rows in units])
        healthy, shifted = np.split(np.array([rows[-2 * later :] for rows in units]), 2, axis=1)
        mean, few = truth["mean"][:, None], truth["rows"] <= _FEW
        faults = shifted - 5, shifted, mean + np.sqrt(10) * (shifted - fleet.shift - mean)
        for name, fit, clustered in _scenarios(moments, seed):
            normal, dof = _t2(fit, healthy), np.minimum(fit.dof, 1e9)[:, None]
            areas = [_auc(normal, _t2(fit, rows)) for rows in faults]
            distance = _bhattacharyya(fit, truth["mean"], truth["covariance"])
            results[name].append(
                [
                    *(np.median(area[few]) for area in areas),
                    np.median(distance[few]),
                    100 * np.mean(special.fdtrc(5, dof[few], normal[few] / 5) < 0.01),
                    np.median(areas[1][~few]),
                    adjusted_rand_score(truth["cluster"], fit.cluster) if clustered else np.nan,
                ]
            )
    print(f"\nAssets: {assets.units} units, a fifth of them with five rows, {repeats} fleets.")
    print("Medians over the five-row assets, but for the last two columns.\n")
    print(
        "| Learning | AUC, shift 5 | AUC, shift 10 | AUC, covariance × 10 | Bhattacharyya | % flagged at 1% "
        "| Other assets' AUC, shift 10 | Adjusted Rand |\n" + "|---" * 8 + "|"
    )
    for name, found in results.items():
        cells = ("" if np.isnan(value) else f"{value:.2f}" for value in np.mean(found, axis=0))
        print(f"| {name} | {' | '.join(cells)} |")
    print(
        "\nThe paper gives box plots, not numbers. It finds that only the five-row assets gain from"
        "\nborrowing, and more from similar assets than from all. It corrected clusters by hand."
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
