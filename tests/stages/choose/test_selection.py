"""The LASSO, validation on time blocks and the choice of terms, on arrays."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

from fleetwatch.stages.choose.terms.lasso import lasso_path, one_standard_error
from fleetwatch.stages.choose.terms.selection import select_categories, select_terms
from fleetwatch.stages.choose.terms.validation import Holdout, TimeFolds, held_out_errors, lag_one


def moments(x, y):
    x, y = x - x.mean(axis=0), y - y.mean()
    return x.T @ x / len(x), np.append(x.T @ y, y @ y) / len(x)


def test_the_lasso_matches_glmnet(shared):
    data = np.loadtxt(shared / "reference/lasso_diabetes.csv", delimiter=",", skiprows=1)
    rows = json.loads((shared / "reference/lasso_diabetes.json").read_text())["rows"]
    penalties = np.array([row["alpha"] for row in rows], float)
    path = lasso_path(*moments(data[:, :-1], data[:, -1]), penalties, 1e-14, sweeps=10_000)
    assert path == pytest.approx(np.array([row["coef"] for row in rows]), abs=1e-5)


def test_the_lasso_meets_its_optimality_conditions():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 12)) + rng.normal(size=(200, 1))
    gram, cross = moments(x, x[:, :3] @ [2, -1, 0.5] + rng.normal(size=200))
    penalties = np.array([1, 0.1, 0.01])
    for penalty, slopes in zip(
        penalties, lasso_path(gram, cross, penalties, 1e-12, sweeps=10_000), strict=True
    ):
        pull = (cross[:-1] - gram @ slopes) / penalty
        assert pull[slopes != 0] == pytest.approx(np.sign(slopes[slopes != 0]))
        assert abs(pull).max() < 1 + 1e-6


def test_the_rule_takes_the_strongest_penalty_within_one_standard_error():
    assert one_standard_error(np.array([5, 2.1, 1.9, 1, 3]) + np.array([[-1], [1]])) == 2


def test_held_out_errors_are_those_of_refitting_with_a_dummy_per_level():
    rng = np.random.default_rng(1)
    unit, mode = np.repeat([0, 1, 2], [40, 70, 100]), rng.integers(2, size=210)
    x, y = rng.normal(size=(210, 4)) + 50, rng.normal(size=(210, 2)) + 9 * unit[:, None]
    y = (y + x[:, :2] * mode[:, None]) / 3
    blocks = TimeFolds.of(unit, mode)

    def refit(columns):
        design = np.hstack([x[:, columns], np.eye(3)[unit]])
        errors = np.empty_like(y)
        for m, fold in np.ndindex(2, 10):
            train, test = (mode == m) & (blocks.fold != fold), (mode == m) & (blocks.fold == fold)
            errors[test] = y[test] - design[test] @ np.linalg.lstsq(design[train], y[train])[0]
        return errors

    def total(*choices):
        return pytest.approx(np.array([np.sum(refit(c) ** 2, axis=0) / y.var(axis=0) for c in choices]), 1e-3)

    holdout = Holdout(x, y, blocks)
    assert all((np.diff(blocks.fold[blocks.level == level]) >= 0).all() for level in range(6))
    assert held_out_errors(x, y, blocks) == pytest.approx(refit([0, 1, 2, 3]), abs=1e-6)
    assert np.array([holdout.errors([]), holdout.errors([0, 2])]) == total([], [0, 2])
    assert holdout.adding([1], [0, 3]) == total([1, 0], [1, 3])
    assert holdout.dropping([0, 1, 3]) == total([1, 3], [0, 3], [0, 1])


def test_autocorrelation_of_period_means_follows_theory():
    values = lfilter([1], [1, -0.9], np.random.default_rng(2).normal(size=(100_000, 1)), axis=0)
    row = np.arange(len(values))
    between = 0.9 ** abs(row[:20, None] - row[:40])
    assert lag_one(values, 0 * row, row) == pytest.approx(0.9, abs=0.01)
    assert lag_one(values, 0 * row, row // 20) == pytest.approx(
        between[:, 20:].sum() / between[:, :20].sum(), abs=0.04
    )
    assert lag_one(values, 0 * row, row // 10_000) is None


def small(seed):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(4), 500)
    return rng, unit, rng.normal(size=(2000, 6)), rng.normal(size=(2000, 1))


@pytest.mark.parametrize("seed", range(2))
def test_nothing_is_chosen_for_wandering_noise_or_for_differences_between_units(seed):
    rng, unit, x, noise = small(seed)
    x, y = (lfilter([0.44], [1, -0.9], values, axis=0) + 5 * unit[:, None] for values in (x, noise))
    assert select_terms(x, y, TimeFolds.of(unit), 10, rng).terms == []


def test_a_term_that_one_output_needs_in_one_mode_is_kept():
    rng, unit, x, noise = small(3)
    mode = rng.integers(2, size=2000)
    y = np.c_[x[:, 0], x[:, 0] + x[:, 4] * mode] + noise
    assert sorted(select_terms(x, y, TimeFolds.of(unit, mode), 10, rng).terms) == [(0,), (4,)]


def test_the_weakest_terms_give_way_to_the_limit():
    rng, unit, x, noise = small(4)
    found = select_terms(x, x @ np.c_[[0.5, 3, 0, 1, 2, 0]] + noise, TimeFolds.of(unit), 2, rng)
    assert (found.terms, found.left_out) == ([(1,), (4,)], [(3,), (0,)])


def test_exact_copies_and_an_exact_fit_do_no_harm():
    rng, unit, x, _ = small(5)
    x[:, 5] = 32 + 1.8 * x[:, 1]
    found = select_terms(x, x[:, [1]] - x[:, [2]], TimeFolds.of(unit), 10, rng)
    assert sorted(found.terms) in ([(1,), (2,)], [(2,), (5,)])
    assert sorted(found.groups[1]) == [1, 5]


def test_only_a_category_that_adds_something_is_taken():
    rng, unit, x, noise = small(6)
    gear, idle = rng.integers(4, size=(2, 2000))
    y = noise + np.c_[[0, 2, -1, 1]][gear]
    assert select_categories(x, y, TimeFolds.of(unit), [idle, gear // 2, gear, unit]) == [2]
