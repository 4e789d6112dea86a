import json

import numpy as np
import pytest
from scipy import linalg, optimize
from sklearn.metrics import adjusted_rand_score

from fleetwatch.methods.fleet.estimator import apply_fleet, fit_fleet
from support.moments import kinds, linear, never_falls, p_values, summarise, turbines, whole


def fitted(rows, inputs, group=None, **options):
    moments = summarise(rows, group)
    fit = fit_fleet(whole(moments), inputs, **options)
    return fit, apply_fleet(fit, moments)


def dense_reml(units):
    """Fleet slopes, their covariance between units and each unit's slopes, with a fixed level per unit."""
    xs, y = [z[:, :-1] for z in units], np.concatenate([z[:, -1] for z in units])
    n = xs[0].shape[1]
    fixed = np.hstack([np.vstack(xs), linalg.block_diag(*(np.ones((len(x), 1)) for x in xs))])
    random, free = linalg.block_diag(*xs), len(y) - n - len(xs)

    def solve(theta):
        factor = np.zeros((n, n))
        factor[np.tril_indices(n)] = theta
        prior = np.kron(np.eye(len(xs)), factor @ factor.T)
        weight = np.linalg.inv(np.eye(len(y)) + random @ prior @ random.T)
        normal = fixed.T @ weight @ fixed
        beta = np.linalg.solve(normal, fixed.T @ weight @ y)
        error = y - fixed @ beta
        variance = error @ weight @ error / free
        loss = free * np.log(variance) - np.linalg.slogdet(weight)[1] + np.linalg.slogdet(normal)[1]
        own = beta[:n] + (prior @ random.T @ weight @ error).reshape(-1, n)
        return loss, beta[:n], variance * factor @ factor.T, own

    start = np.eye(n)[np.tril_indices(n)]
    return solve(optimize.minimize(lambda theta: solve(theta)[0], start, jac="3-point", tol=1e-7).x)[1:]


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_the_learned_spread_is_that_of_a_dense_mixed_model(spread):
    rng = np.random.default_rng(1)
    units = [z[: rng.integers(2, 14)] for z in linear(rng, 12, 14, 2, 1, spread)]
    fit, own = fitted(units, 2)
    slopes, between, each = dense_reml(units)
    assert fit.converged and never_falls(fit.trace) and fit.facts["units_set_aside"] == 0
    np.testing.assert_allclose(fit.facts["slopes"][0], slopes, atol=1e-5)
    np.testing.assert_allclose(fit.facts["slope_spread"][0], np.sqrt(np.diag(between)), atol=1e-4)
    np.testing.assert_allclose(own.slopes[:, 0], each, atol=1e-4)


def test_sleepstudy_agrees_with_lme4(shared):
    reference = json.loads((shared / "reference/lme4_sleepstudy.json").read_text())["REML"]
    rows = np.loadtxt(shared / "reference/lme4_sleepstudy.csv", delimiter=",", skiprows=1, usecols=(1, 0))
    fit, _ = fitted(rows.reshape(18, 10, 2), 1)
    assert fit.facts["slopes"][0][0] == pytest.approx(reference["fixef"]["Days"], rel=1e-9)
    assert fit.facts["slope_spread"][0][0] ** 2 == pytest.approx(reference["re_cov"][1][1], rel=1e-5)


def test_a_given_mu_is_chus_ridge():
    z = linear(np.random.default_rng(2), 8, 10, 3, 1) * [1, 10, 0.1, 1]
    scatter = summarise(z).scatter
    xx, xy = scatter[:, :3, :3], scatter[:, :3, 3:]
    gain = np.linalg.inv(xx + 2.0 * np.eye(3))
    centre = np.linalg.solve((gain @ xx).sum(axis=0), (gain @ xy).sum(axis=0))
    np.testing.assert_allclose(fitted(z, 3, mu=2.0)[1].slopes.mT, gain @ (xy + 2.0 * centre), rtol=1e-6)


def test_turbine_covariances_beat_separate_estimates():
    rng, errors = np.random.default_rng(3), np.zeros(2)
    for _ in range(40):
        z, _, truth = turbines(rng, 30, 100)
        scatter = summarise(z).scatter
        explained = scatter[:, 4:, :4] @ np.linalg.solve(scatter[:, :4, :4], scatter[:, :4, 4:])
        estimates = fitted(z, 4)[1].covariance, (scatter[:, 4:, 4:] - explained) / 100
        errors += [np.linalg.norm(estimate - truth, axis=(1, 2)).sum() for estimate in estimates]
    assert errors[0] <= 0.4 * errors[1]


@pytest.mark.parametrize("strength", [10, 100])
def test_the_prior_strength_is_learned(strength):
    fit, _ = fitted(turbines(np.random.default_rng(4), 500, 200, strength)[0], 4)
    assert fit.facts["prior_strength"] == pytest.approx(strength + 3, rel=0.25)


@pytest.mark.parametrize(("units", "fleets"), [(10, 40), (300, 2)])
def test_rows_after_a_dozen_are_flagged_at_the_rate(units, fleets):
    rng = np.random.default_rng(5)
    zs = [turbines(rng, units, 112)[0] for _ in range(fleets)]
    assert 0.005 <= np.mean([p_values(fitted(z[:, :12], 4)[1], z[:, 12:]) < 0.01 for z in zs]) <= 0.02


def test_one_outlying_unit_does_not_move_the_others():
    z = linear(np.random.default_rng(6), 30, 40)
    clean = fitted(z[1:], 3)[1]
    z[0, 5, 3] = 1e9
    spoiled = fitted(z, 3)[1].take(slice(1, None))
    np.testing.assert_allclose(spoiled.slopes, clean.slopes, atol=0.01)
    np.testing.assert_allclose(spoiled.covariance, clean.covariance, atol=0.01)


@pytest.mark.parametrize("aspect", ["slopes", "level", "noise"])
def test_clusters_are_found_whatever_they_differ_in(aspect):
    z, kind = kinds(np.random.default_rng(7), 60, 140, aspect)
    fit, units = fitted(z[:, :40], 3, clusters=None)
    assert fit.facts["clusters"] == 3 and fit.converged and never_falls(fit.trace)
    assert adjusted_rand_score(kind, units.cluster) == 1
    assert 0.005 <= np.mean(p_values(units, z[:, 40:]) < 0.01) <= 0.02


def test_like_units_are_one_cluster():
    assert fitted(linear(np.random.default_rng(8), 60, 30), 3, clusters=None)[0].facts["clusters"] == 1


@pytest.mark.parametrize("clusters", [None, 3])
def test_odd_units_get_no_cluster_of_their_own(clusters):
    z, kind = kinds(np.random.default_rng(9), 45, 40, "level")
    z[0, :, 3] *= 1e4
    z[1, :, 4] += 1e3
    fit, units = fitted(z, 3, clusters=clusters)
    assert fit.facts["clusters"] == 3
    assert adjusted_rand_score(kind[2:], units.cluster[2:]) == 1


def test_a_known_group_is_a_fleet_of_its_own():
    z, kind = kinds(np.random.default_rng(10), 30, 20, "slopes")
    _, units = fitted(z, 3, kind, groups=3)
    np.testing.assert_array_equal(units.cluster, kind)
    alone = fitted(z[kind == 1], 3)[1]
    np.testing.assert_allclose(units.slopes[kind == 1], alone.slopes, atol=1e-6)
    np.testing.assert_allclose(units.covariance[kind == 1], alone.covariance, atol=1e-6)


def test_an_empty_or_unknown_group_goes_by_the_whole_fleet():
    z, kind = kinds(np.random.default_rng(11), 30, 20, "slopes")
    new = summarise(z[:3], [3, 4, -1])
    units = apply_fleet(fitted(z, 3, kind, groups=4)[0], new)
    assert units.cluster.tolist() == [3, -1, -1]
    np.testing.assert_allclose(units.slopes, apply_fleet(fitted(z, 3)[0], new).slopes)
