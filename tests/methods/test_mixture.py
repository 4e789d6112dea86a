from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score

from fleetwatch.methods.mixture.estimator import apply_mixture, fit_mixture
from fleetwatch.methods.mixture.hierarchy import (
    MixtureComponent,
    chances,
    estimates,
    first_guess,
    learn_clusters,
    predictive,
)
from fleetwatch.models.conditioning import find_frame, reduce
from fleetwatch.models.rounds import Held
from fleetwatch.simulation.assets import Assets
from support.moments import auc, kinds, linear, never_falls, p_values, simulated, summarise, whole


@cache
def assets(seed):
    """Training moments, the true parameters, and 150 healthy and 150 shifted rows of each asset."""
    fleet = Assets(seed=seed, test_rows=150)
    rows = simulated(fleet)
    return summarise([z[:-300] for z in rows]), fleet.parameters(), np.array([z[-300:] for z in rows])


def framed(units, inputs):
    """Moments, their frame, and the rows in its coordinates."""
    moments = summarise(units)
    frame = find_frame(moments, inputs)
    return moments, frame, [(z - frame.origin) @ frame.forward.T for z in units]


def dense_evidence(z, cluster):
    """The density of a unit's outputs as one matrix t: row by row, each given those before it."""
    inputs, (rows, outputs) = len(cluster.spread) - 1, (len(z), len(cluster.covariance))
    design = np.column_stack([np.ones(rows), z[:, :inputs]])
    root = np.linalg.cholesky(np.eye(rows) + design @ cluster.spread @ design.T)
    white = np.linalg.solve(root, z[:, inputs:] - design @ cluster.mean)
    total, alpha = -outputs * np.log(np.diag(root)).sum(), 1 / cluster.looseness
    for t in range(rows):
        dof = alpha + t - outputs + 1
        scale = (alpha * cluster.covariance + white[:t].T @ white[:t]) / dof
        total += stats.multivariate_t.logpdf(white[t], np.zeros(outputs), scale, dof)
    return total


def test_membership_follows_the_dense_evidence():
    rng = np.random.default_rng(1)
    moments, frame, rows = framed([z[: 1 + i] for i, z in enumerate(linear(rng, 8, 8, 2))], 2)
    clusters = [
        MixtureComponent(0.3, rng.normal(size=(3, 2)), np.eye(3) + 0.5, np.array([[1, 0.3], [0.3, 2]]), 0.2),
        MixtureComponent(0.7, rng.normal(size=(3, 2)), np.diag([2.0, 0.0, 0.3]), np.eye(2), 0.01),
    ]
    odds = [np.log(3 / 7) + dense_evidence(z, clusters[0]) - dense_evidence(z, clusters[1]) for z in rows]
    found = np.log(chances(estimates(moments, frame), clusters))
    np.testing.assert_allclose(found[:, 0] - found[:, 1], odds, atol=1e-4)


def test_without_inputs_the_predictive_is_the_conjugate_update():
    rng = np.random.default_rng(2)
    moments, frame, _ = framed(list(linear(rng, 5, 4, 0, 3)), 0)
    centre, beta, alpha, covariance = rng.normal(size=3), 0.4, 8.0, np.eye(3) + 0.2
    found = predictive(
        moments, frame, MixtureComponent(1.0, centre[None], np.array([[1 / beta]]), covariance, 1 / alpha)
    )
    reduced = reduce(moments, frame)
    away = reduced.mean - centre
    scale = alpha * covariance + reduced.scatter + 4 * beta / (4 + beta) * away[:, :, None] * away[:, None]
    np.testing.assert_allclose(found.level + reduced.mean, centre + 4 / (4 + beta) * away)
    np.testing.assert_allclose(found.dof, alpha + 4 - 3 + 1)
    np.testing.assert_allclose(found.level_variance, 1 / (beta + 4))
    np.testing.assert_allclose(found.covariance * found.spread[:, None, None], scale / (alpha + 4 - 3 + 1))


def test_em_ends_where_a_general_optimiser_does():
    rng = np.random.default_rng(3)
    z = linear(rng, 25, 8, 1, 1, 1.0)
    z[..., 1] *= np.exp(0.5 * rng.normal(size=(25, 1)))
    moments, frame, rows = framed(list(z), 1)
    units = estimates(moments, frame)
    found = learn_clusters(Held(units), [first_guess(units)], 1e-6, 200)
    x, y = np.array(rows)[..., :1], np.array(rows)[..., 1]
    design = np.concatenate([np.ones_like(x), x], axis=2)

    def loss(point):
        factor = design @ np.array([[point[2], 0], [point[3], point[4]]])
        shapes = np.exp(point[5]) * (np.eye(8) + factor @ factor.mT)
        pairs = zip(y - design @ point[:2], shapes, strict=True)
        return -sum(stats.multivariate_t.logpdf(e, None, shape, 3 + point[6] ** 2) for e, shape in pairs)

    best = optimize.minimize(loss, [0, 0, 1, 0, 1, -1, 1], tol=1e-2).x
    cluster, factor = found.last.found.clusters[0], np.array([[best[2], 0], [best[3], best[4]]])
    assert found.converged and never_falls(found.trace)
    np.testing.assert_allclose(cluster.mean[:, 0], best[:2], atol=5e-3)
    np.testing.assert_allclose(cluster.spread, factor @ factor.T, rtol=1e-2, atol=1e-2)
    np.testing.assert_allclose(cluster.covariance, np.exp(best[5]), rtol=1e-2)
    assert cluster.looseness == pytest.approx(1 / (3 + best[6] ** 2), abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls_from_a_poor_start(seed):
    rng = np.random.default_rng(seed)
    moments, frame, _ = framed([z[: rng.integers(2, 12)] for z in kinds(rng, 60, 12, "noise")[0]], 3)
    units = estimates(moments, frame)
    start = [first_guess(units.take(slice(20 * k, 20 * k + 20)), 1 / 3) for k in range(3)]
    trace = learn_clusters(Held(units), start, 1e-5, 40).trace
    assert never_falls(trace) and trace[-1] > trace[0] + 10


def test_dhadas_assets_without_help():
    flagged, areas = [], []
    for seed in range(3):
        moments, truth, later = assets(seed)
        fit = fit_mixture(whole(moments), 0, seed=seed)
        units = apply_mixture(fit, moments)
        assert fit.facts["clusters"] == 4 and fit.converged and never_falls(fit.trace)
        assert adjusted_rand_score(truth["cluster"], units.cluster) >= 0.9
        few = truth["rows"] == 5
        p = p_values(units.take(few), later[few])
        flagged.append(np.mean(p[:, :150] < 0.01))
        areas.append(np.median(auc(p[:, :150], p[:, 150:])))
    assert np.mean(areas) >= 0.95
    assert 0.005 <= np.mean(flagged) <= 0.02


def test_the_papers_em_ranks_rows_well_but_flags_too_many():
    moments, truth, later = assets(0)
    fit = fit_mixture(whole(moments), 0, clusters=4, paper_em=True)
    p = p_values(apply_mixture(fit, moments), later)[truth["rows"] == 5]
    assert fit.rounds == 20 and never_falls(fit.trace)
    assert np.median(auc(p[:, :150], p[:, 150:])) > 0.9
    assert np.mean(p[:, :150] < 0.01) > 0.1


def test_a_unit_of_one_row_is_held_to_neither_cluster():
    rng = np.random.default_rng(4)
    z = rng.normal(size=(1100, 60, 2)) * np.where(np.arange(1100) % 2, 2.0, 1.0)[:, None, None]
    fit = fit_mixture(whole(summarise(z[:100])), 0, clusters=2)
    units = apply_mixture(fit, summarise(z[100:, :1]))
    assert 0.005 <= np.mean(p_values(units, z[100:, 1:]) < 0.01) <= 0.02


def test_a_known_group_places_a_unit_without_rows():
    z, kind = kinds(np.random.default_rng(5), 90, 20, "level")
    fit = fit_mixture(whole(summarise(z, kind)), 3, groups=3)
    units = apply_mixture(fit, summarise([z[0, :0]] * 3 + [z[2]], [0, 1, 2, -1]))
    assert units.cluster.tolist() == [0, 1, 2, 2]
    np.testing.assert_allclose(np.diff(units.level[:3, 1]), 15, atol=1)
    assert np.isfinite(units.level_variance).all()


def test_more_clusters_than_units_is_no_error():
    fit = fit_mixture(whole(summarise(linear(np.random.default_rng(6), 3, 20))), 3, clusters=5)
    assert 1 <= fit.facts["clusters"] <= 3
