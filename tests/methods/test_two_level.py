import numpy as np
import pytest
from scipy import linalg

from fleetwatch.methods.two_level.estimator import apply_two_level, fit_two_level
from fleetwatch.models.noise import relative_spectrum, riccati_root
from support.moments import never_falls, p_values, summarise, turbines, whole


def fitted(rows, **options):
    moments = summarise(rows)
    fit = fit_two_level(whole(moments), 4, **options)
    return fit, apply_two_level(fit, moments)


def least_squares(z, intercept):
    """Slopes (m, n), the outputs at x = 0, and the residual scatter."""
    x = np.column_stack([z[:, :4], np.full(len(z), float(intercept))])
    coefficients = np.linalg.lstsq(x, z[:, 4:])[0]
    residual = z[:, 4:] - x @ coefficients
    return coefficients[:4].T, coefficients[4], residual.T @ residual


def scipy_riccati(scatter, rows, shared, strength):
    identity = np.eye(len(shared))
    return linalg.solve_continuous_are((strength - rows) / 2 * identity, identity, scatter, shared / strength)


def ragged(seed, units=6):
    rng = np.random.default_rng(seed)
    return [z[: rng.integers(9, 40)] + 1.0 for z in turbines(rng, units, 40, 20)[0]]


@pytest.mark.parametrize("rows", [6, 50, 51, 5000])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_riccati_step_agrees_with_scipy(rows, size):
    rng = np.random.default_rng(rows)
    mix = rng.normal(size=(size, size)) + 3 * np.eye(size)
    noise = rng.normal(size=(rows, size)) @ mix
    scatter, shared = noise.T @ noise, mix @ mix.T
    expected = scipy_riccati(scatter, rows, shared, 50.0)
    (values,), (vectors,), lower = relative_spectrum(scatter[None], shared)
    found = (lower @ vectors * riccati_root(values, np.array(float(rows)), 50.0)) @ (lower @ vectors).T
    assert np.abs(found - expected).max() <= 1e-10 * np.abs(expected).max()


@pytest.mark.parametrize(("strength", "alpha", "intercept"), [(20.0, 0.0, True), (5.0, 8.0, False)])
def test_the_fit_is_where_the_papers_alternation_ends(strength, alpha, intercept):
    units = ragged(1)
    own = [least_squares(z, intercept) for z in units]
    shared = np.eye(2)
    for _ in range(60):
        each = [scipy_riccati(w, len(z), shared, strength) for z, (_, _, w) in zip(units, own, strict=True)]
        shared = (alpha * 0.5 * np.eye(2) + strength * sum(each)) / (alpha + len(units) * (strength + 3))
    fit, found = fitted(units, prior_strength=strength, alpha=alpha, omega=0.5, intercept=intercept)
    assert fit.converged and never_falls(fit.trace)
    np.testing.assert_allclose(found.covariance, each, atol=1e-7)
    np.testing.assert_allclose(found.slopes, [slopes for slopes, _, _ in own], atol=1e-6)
    at_zero = found.level - np.einsum("imn,in->im", found.slopes, found.centre)
    np.testing.assert_allclose(at_zero, [level for _, level, _ in own], atol=1e-6)


def test_a_strong_prior_needs_few_rounds():
    fit, _ = fitted(turbines(np.random.default_rng(2), 30, 100)[0], prior_strength=2000.0)
    assert fit.converged and fit.rounds == len(fit.trace) <= 10


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("pooling", ["separate", "pooled"])
def test_the_baselines_are_least_squares(pooling, intercept):
    units = ragged(3)
    _, found = fitted(units, pooling=pooling, intercept=intercept, alpha=2.0, omega=3.0)
    for i, z in enumerate(units if pooling == "separate" else [np.vstack(units)] * len(units)):
        slopes, level, scatter = least_squares(z, intercept)
        np.testing.assert_allclose(found.slopes[i], slopes, atol=1e-6)
        np.testing.assert_allclose(found.level[i] - found.slopes[i] @ found.centre[i], level, atol=1e-6)
        np.testing.assert_allclose(found.covariance[i], (scatter + 6 * np.eye(2)) / (len(z) + 2), atol=1e-6)


def test_no_strength_is_separate_regressions():
    units = ragged(4)
    np.testing.assert_allclose(
        fitted(units, prior_strength=0.0)[1].covariance, fitted(units, pooling="separate")[1].covariance
    )


def test_the_strength_is_learned():
    fit, _ = fitted(turbines(np.random.default_rng(5), 500, 200, 40)[0])
    assert fit.facts["prior_strength"] == pytest.approx(40, rel=0.25)


@pytest.mark.parametrize("options", [{}, {"prior_strength": 2000.0}, {"pooling": "separate"}])
def test_limits_hold_although_the_estimate_is_low(options):
    z, _, truth = turbines(np.random.default_rng(6), 600, 112)
    _, units = fitted(z[:, :12], **options)
    assert units.covariance[:, 0, 0].mean() < 0.7 * truth[:, 0, 0].mean()
    assert 0.005 <= np.mean(p_values(units, z[:, 12:]) < 0.01) <= 0.02
