"""The slow monitor, and the table that says what the monitors can see."""

import numpy as np
import pytest
from fleetwatch.methods.fleet.slow.row_loop import LENGTHS, OCTET
from fleetwatch.methods.fleet.slow.watcher import SlowWatcher
from scipy.signal import lfilter

from benchmarks.protocol_data import flagged
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.series import Scores
from support.chart_cases import rows_of, series_of
from support.courses import wandering
from support.fleets import run
from support.sites import in_alarm, since, site

COVARIANCE = np.array([[4.0, 1.2], [1.2, 1.0]])
LEVEL_VARIANCE, CENTRE, SLOPE_ERROR, LIMIT = 0.01, 0.3, 0.2, 1e3


def excess(batches):
    one = np.ones(1)
    regression = np.full((1, 1), CENTRE), np.zeros((1, 2)), np.zeros((1, 2, 1))
    noise = COVARIANCE[None], one, np.inf * one, 2 * one
    fit = UnitFit(*regression, *noise, LEVEL_VARIANCE * one, np.full((1, 1, 1), SLOPE_ERROR), 0 * one)
    state, found = None, []
    for series in batches:
        watcher = SlowWatcher([fit], [np.full((len(LENGTHS), 4), LIMIT)], np.ones((1, 1)), 0.001, state)
        scores = Scores.blank(series, 2, standard=False, monitors=3)
        scores.residual[:] = series.z[1:]
        watcher.step(series, scores, 2)
        state = watcher.state
        found.append(scores.t2[2] / scores.limit[2])
    return np.concatenate(found)


def test_it_is_the_worst_of_its_averages_under_any_batches():
    z = np.random.default_rng(0).normal(size=(3, 800)) + np.array([[0], [0.5], [0]])
    octets, precision = z.reshape(3, -1, OCTET).mean(axis=2), np.linalg.inv(COVARIANCE)
    alone = octets[1:] / np.sqrt(np.diag(COVARIANCE))[:, None]
    given_others = precision @ octets[1:] / np.sqrt(np.diag(precision))[:, None]
    worst, steps = 0.0, np.arange(1, octets.shape[1] + 1)
    for gain in OCTET / np.array(LENGTHS):
        *averages, inputs = lfilter(
            [gain], [1, gain - 1], np.vstack([alone, given_others, octets[0] - CENTRE])
        )
        noise = gain / (2 - gain) * (1 - (1 - gain) ** (2 * steps)) / OCTET
        variance = noise + (1 - (1 - gain) ** steps) ** 2 * LEVEL_VARIANCE + (SLOPE_ERROR * inputs) ** 2
        worst = np.maximum(worst, np.max(np.square(averages) / variance, axis=0) / LIMIT)
    expected, series = np.repeat(np.append(0, worst[:-1]), OCTET), series_of(z)

    np.testing.assert_allclose(excess([series]), expected, rtol=1e-5)
    pieces = [rows_of(series, low, high) for low, high in ((0, 3), (3, 301), (301, 800))]
    np.testing.assert_allclose(excess(pieces), expected, rtol=1e-5)


@pytest.fixture(scope="module")
def restless():
    """Noise of 1 that lasts some hours, on top of noise of 1 that does not."""
    table, rng = site(6, 12_000), np.random.default_rng(1)
    return table.assign(y0=table.y0 + wandering(rng, len(table), 0.95))


def test_sensitivity_is_the_step_that_raises_an_alarm(restless, tmp_path):
    healthy = run(restless, tmp_path, baseline=8000)
    said = healthy.table("sensitivity").set_index(["unit", "output"])
    assert not in_alarm(healthy) and said.step["u1", "y1"] < said.step["u1", "y0"] < 2

    for times, found in ((0.5, set()), (1.5, {"u1"})):
        size = times * said.step["u1", "y0"]
        stepped = restless.assign(y0=restless.y0 + size * since(restless, "u1", 8000))
        result = run(stepped, tmp_path, baseline=8000)
        assert in_alarm(result) == found
    alarm = result.table("alarms").query("monitor == 'slow'").iloc[0]
    waited = (alarm.raised - restless.time[8000]).total_seconds() / 86400
    assert alarm.output == "y0" and 0.6 * size < alarm["size"] and waited < said.delay["u1", "y0"]
    assert len(result.table("alarms").query("monitor == 'shift' and start > @alarm.raised")) <= 1


def test_a_gross_fault_that_has_ended_does_not_linger(restless, tmp_path):
    tripped = restless.assign(
        y1=restless.y1.mask(since(restless, "u2", 11_000) & (restless.k < 11_700), 5 + restless.y0)
    )
    result = run(tripped, tmp_path, baseline=8000)
    assert set(result.table("alarms").query("monitor == 'slow'").unit) == {"u2"} and not in_alarm(result)


@pytest.mark.parametrize(("units", "rows"), [(5, 40_000), (100, 3000)])
def test_each_monitor_flags_its_share_of_a_healthy_site(tmp_path, units, rows):
    summary = run(site(units, rows, seed=3), tmp_path, baseline=1000, false_alarm_rate=0.01).summary
    shares = {name: flags["later_share"] for name, flags in summary["flags"].items()}
    assert len(shares) == 3 and all(0.005 < share < 0.015 for share in shares.values()), shares
    assert not summary["fleet_changes"]


@pytest.mark.parametrize(("units", "seed"), [(1, 0), (1, 1), (3, 2)])
def test_limits_hold_for_many_wandering_signals_and_a_short_baseline(tmp_path, units, seed):
    table, rng = site(units, 1500, seed, outputs=25), np.random.default_rng(seed)
    for j in range(25):
        table[f"y{j}"] += 3 * wandering(rng, len(table), 0.97)
    scores = run(table, tmp_path, baseline=500).table("scores")
    assert flagged(scores[table.k >= 500]).mean() < 0.02


def test_a_short_baseline_vouches_for_short_averages_only(tmp_path):
    lengths = [
        run(site(4, 2 * rows), tmp_path, baseline=rows).summary["fits"][0]["calibration"]["slow"]["lengths"]
        for rows in (12, 400, 8000)
    ]
    assert lengths == [[], [8, 32], [8, 32, 128, 512]]
