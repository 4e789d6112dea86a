"""What every estimator promises, and the unit monitor with it."""

import json
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from fleetwatch.methods.fleet.estimator import apply_fleet, fit_fleet
from fleetwatch.methods.mixture.estimator import apply_mixture, fit_mixture
from fleetwatch.methods.two_level.estimator import apply_two_level, fit_two_level
from fleetwatch.models import rounds
from fleetwatch.models.moments import FleetFit, InMemory
from fleetwatch.monitors.peers.judging import fit_peers, judge_peers
from support.moments import kinds, linear, p_values, summarise, whole

METHODS = {
    "fleet": (fit_fleet, apply_fleet),
    "fleet clusters": (partial(fit_fleet, clusters=3), apply_fleet),
    "fleet groups": (partial(fit_fleet, groups=3), apply_fleet),
    "two-level": (fit_two_level, apply_two_level),
    "pooled": (partial(fit_two_level, pooling="pooled"), apply_two_level),
    "separate": (partial(fit_two_level, pooling="separate"), apply_two_level),
    "mixture": (partial(fit_mixture, clusters=1), apply_mixture),
    "mixture groups": (partial(fit_mixture, groups=3), apply_mixture),
    "paper em": (partial(fit_mixture, clusters=1, paper_em=True), apply_mixture),
}
every_method = pytest.mark.parametrize("method", METHODS)


class Remote(InMemory):
    """Blocks whose tasks and results travel as they would between processes."""

    def map(self, function, *args):
        function, args = pickle.loads(pickle.dumps((function, args)))
        return pickle.loads(pickle.dumps(super().map(function, *args)))


def run(method, moments, blocks=None, inputs=3):
    learn, apply = METHODS[method]
    blocks = blocks or whole(moments)
    fit = learn(blocks, inputs)
    peers = fit_peers(blocks, inputs, fit, apply)
    json.dumps(fit.facts, allow_nan=False)
    assert all(values.dtype.kind in "fib" for values in (fit.arrays | peers).values())
    units = apply(FleetFit(fit.arrays), moments)
    return fit, units, judge_peers(peers, moments, units, 0.01)


def grouped(rows):
    return summarise(rows, np.arange(len(rows)) % 3)


def pieces(moments):
    order = np.random.default_rng(0).permutation(len(moments))
    return Remote([moments.take(part) for part in np.split(order, [1, 20, 20, 45])])


def degenerate(case):
    z = linear(np.random.default_rng(1), 12, 15, outputs=12 if case == "more outputs than rows" else 3)
    match case:
        case "constant output":
            z[..., 4] = 518.67
        case "constant outputs":
            z[..., 3:] = [0.0, 1e-9, 1e9]
        case "twin outputs":
            z[..., 5] = 2 * z[..., 3] + 1
        case "collinear inputs":
            z[..., 2] = z[..., 0] - z[..., 1]
        case "an input that never varies in one unit":
            z[0, :, 1] = 7.1
        case "a dead sensor in one unit":
            z[0, :, 3] = 7.1
        case "an outlier":
            z[0, 2, 3] = 1e12
        case "more outputs than rows":
            z = z[:2, :5]
        case "one unit":
            z = z[:1]
        case "some units of one row":
            return [rows[: 1 if i % 2 else None] for i, rows in enumerate(z)]
        case "identical units":
            z[:] = z[0]
    return list(z)


@every_method
def test_blocks_and_their_order_do_not_matter(method):
    moments = grouped(kinds(np.random.default_rng(2), 60, 20, "level")[0])
    for one, many in zip(run(method, moments)[1:], run(method, moments, pieces(moments))[1:], strict=True):
        for name, values in one.arrays().items():
            np.testing.assert_allclose(getattr(many, name), values, rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "paper em"])
def test_map_reduce_reaches_the_fit_in_memory(method, monkeypatch):
    z = kinds(np.random.default_rng(3), 180, 30, "level")[0]
    moments = grouped(z[:, :20])
    held = run(method, moments)[1]
    monkeypatch.setattr(rounds, "SAMPLE_BYTES", 3000)
    _, streamed, verdict = run(method, moments, pieces(moments))
    np.testing.assert_allclose(p_values(streamed, z[:, 20:]), p_values(held, z[:, 20:]), atol=2e-3)
    assert np.isfinite(verdict.t2).all()


@every_method
@pytest.mark.parametrize(
    "case",
    [
        "constant output",
        "constant outputs",
        "twin outputs",
        "collinear inputs",
        "an input that never varies in one unit",
        "a dead sensor in one unit",
        "an outlier",
        "more outputs than rows",
        "one unit",
        "some units of one row",
        "identical units",
    ],
)
@pytest.mark.filterwarnings("error")
def test_degenerate_data_gives_a_usable_model(method, case):
    rows = degenerate(case)
    moments = grouped([*rows, rows[0][:0]])
    _, units, verdict = run(method, moments, whole(moments.take(slice(-1))))
    np.linalg.cholesky(units.covariance)
    assert all(
        np.isfinite(v).all() for v in (units.level, units.slopes, units.slope_factor, units.covariance)
    )
    assert (units.spread > 0).all() and (units.dof > 0).all() and (units.level_variance >= 0).all()
    assert np.isnan(verdict.t2[-1])


@every_method
@pytest.mark.filterwarnings("error")
def test_units_of_one_row_have_no_model_unless_pooled(method):
    _, units, verdict = run(method, grouped(linear(np.random.default_rng(4), 12, 1)))
    assert np.isnan(units.covariance).all() == (method != "pooled")
    assert np.isnan(verdict.t2).all()


@every_method
@pytest.mark.parametrize(
    ("case", "fact", "output"),
    [("constant output", "constant_outputs", 1), ("twin outputs", "dependent_outputs", 2)],
)
def test_a_twin_that_disagrees_or_a_constant_that_moves_is_flagged(method, case, fact, output):
    z = np.array(degenerate(case))
    fit, units, _ = run(method, grouped(z))
    assert fit.facts[fact] == [output]
    assert np.mean(p_values(units, z) < 1e-3) < 0.02
    z[..., 3 + output] += 0.1
    assert p_values(units, z).max() < 1e-6


@every_method
def test_collinear_inputs_are_named(method):
    assert run(method, grouped(degenerate("collinear inputs")))[0].facts["dropped_inputs"] == [2]


@pytest.mark.parametrize("method", ["fleet", "two-level", "separate", "mixture"])
def test_a_unit_without_rows_gets_the_fleets_prior(method):
    z = linear(np.random.default_rng(5), 200, 60)
    fit, units, _ = run(method, summarise(z))
    new = METHODS[method][1](fit, summarise([z[0, :0]]))
    np.testing.assert_allclose(new.slopes[0], units.slopes.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(new.covariance[0] * new.spread[0], np.eye(2), atol=0.07)
    np.testing.assert_allclose(new.slope_factor[0].T @ new.slope_factor[0], 0.3**2 * np.eye(3), atol=0.04)
    assert new.level_variance[0] == (pytest.approx(1, abs=0.25) if method == "mixture" else np.inf)


@pytest.mark.parametrize("clusters", [1, None])
def test_identical_units_give_the_pooled_fit(clusters):
    z = np.array(degenerate("identical units"))
    moments = summarise(z)
    fit = fit_fleet(whole(moments), 3, clusters=clusters)
    units, design = apply_fleet(fit, moments), np.column_stack([z[0, :, :3], np.ones(15)])
    coefficients = np.linalg.lstsq(design, z[0, :, 3:])[0]
    residual = z[0, :, 3:] - design @ coefficients
    assert fit.converged and fit.facts["clusters"] == 1 and not np.any(fit.facts["slope_spread"])
    np.testing.assert_allclose(units.slopes - coefficients[:3].T, 0, atol=1e-7)
    np.testing.assert_allclose(units.covariance - 12 * residual.T @ residual / (12 * 14 - 3), 0, atol=1e-6)


@pytest.mark.parametrize(("method", "units"), [("fleet", 9), ("fleet", 60), ("fleet clusters", 30)])
@pytest.mark.parametrize(
    ("scale", "shift"),
    [([1e9, 1, 1e-9, 1e-9, -1e9], 0), (1, [1e9, 0, -1e9, 1e9, 0]), ([1, 1e-9, 1, 1e9, 1], [0, 1, 0, 0, 1e9])],
)
def test_units_of_measure_do_not_matter(method, units, scale, shift):
    z = kinds(np.random.default_rng(6), units, 30, "slopes")[0]
    scores = []
    for rows in (z, z * scale + shift):
        _, fits, verdict = run(method, summarise(rows[:, :12]))
        scores.append(np.append(-2 * np.log(p_values(fits, rows[:, 12:])), verdict.t2))
    np.testing.assert_allclose(*scores, rtol=0, atol=1e-3)


def test_the_default_imports_little():
    heavy = "{'scipy.linalg', 'scipy.stats', 'scipy.optimize', 'sklearn', 'numba', 'pandas'}"
    modules = "fleetwatch.methods.fleet.estimator, fleetwatch.monitors.peers.judging"
    code = f"import sys, {modules}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
