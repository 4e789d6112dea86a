"""The default method flags what was asked of healthy rows, and still finds faults."""

import numpy as np
import pandas as pd
import pytest

from support.fleets import flags, linear_fleet, run, simulated

SIGMA = 0.83**0.5  # of the simulated aircraft


@pytest.mark.parametrize("noise", ["normal", "ar1", "t"])
def test_rates_hold_and_steps_show_under_any_noise(tmp_path, noise):
    data, options, _ = simulated(tmp_path, units=40, rows=5000, faults=0, noise=noise, seed=1)
    stepped = data.unit.isin(data.unit.unique()[:4]) & (data.time > 4000)
    data.loc[stepped, "angle_of_attack"] += 4 * SIGMA
    result = run(data, tmp_path, baseline=3000, **options)
    rows = flags(result)
    healthy = rows[(rows.time > 3000) & ~stepped]
    assert 0.005 <= healthy.residual.mean() <= 0.02 and 0.005 <= healthy["shift"].mean() <= 0.02
    assert rows["shift"][stepped].mean() >= 0.9
    record = result.summary["fits"][0]["calibration"]
    assert record["residual"]["limit"] == ("theory" if noise == "normal" else "data")
    assert (record["kappa"] == "inf") == (noise != "ar1")


def test_limits_depend_on_the_baseline_alone(tmp_path):
    data, options, _ = simulated(tmp_path, units=10, rows=1500, faults=0, noise="ar1")
    spoiled = data.assign(angle_of_attack=data.angle_of_attack + 50 * (data.time > 1200))
    one, other = (run(rows, tmp_path, baseline=1000, **options).table("scores") for rows in (data, spoiled))
    pd.testing.assert_frame_equal(one[one.time <= 1200], other[other.time <= 1200])


def test_twelve_rows_are_enough_in_a_fleet(tmp_path):
    rates = []
    for seed in range(4):
        data, options, _ = simulated(tmp_path, "turbines", seed=seed)
        rows = flags(run(data, tmp_path, **options | {"baseline": 12, "false_alarm_rate": 0.01}))
        rates.append(rows[rows.groupby("unit").cumcount() >= 12][["residual", "shift"]].mean())
    assert pd.DataFrame(rates).mean().between(0.005, 0.02).all()


def test_short_autocorrelated_units_borrow_their_limits(tmp_path):
    data, options, _ = simulated(tmp_path, units=300, rows=200, faults=0, noise="ar1")
    rows = flags(run(data, tmp_path, baseline=100, **options))
    assert rows[rows.time > 100][["residual", "shift"]].mean().between(0.002, 0.03).all()


@pytest.mark.parametrize("share", [0.2, 0.4, 0.5])
def test_long_shifts_do_not_hide_in_the_baseline(tmp_path, share):
    data, options, _ = simulated(tmp_path, units=100, rows=2000, faults=0)
    faulty = data.unit.unique()[::10]
    shifted = data.unit.isin(faulty) & (data.time > 2000 * (1 - share))
    data.loc[shifted, "angle_of_attack"] += 2 * SIGMA
    result = run(data, tmp_path, **options)
    alarms = result.table("alarms").query("open and monitor != 'unit'")
    assert alarms.unit.isin(faulty).sum() >= 9
    if share < 0.5:  # at a half, either level could be the unit's own
        assert (alarms[alarms.unit.isin(faulty)].start - 2000 * (1 - share)).between(-20, 20).all()
    assert 0.005 <= flags(result)["shift"][~data.unit.isin(faulty)].mean() <= 0.02


def test_excluded_periods_are_scored_but_not_learned_from(tmp_path):
    data = linear_fleet([150] * 5)
    bad = (data.unit == "u1") & data.time.between(20, 110)
    data.loc[bad, "y0"] += 30
    periods = pd.DataFrame({"unit": ["u1"], "start": [20], "end": [110]})
    result, without = run(data, tmp_path, exclude=periods), run(data[~bad], tmp_path)
    pd.testing.assert_frame_equal(result.table("coefficients"), without.table("coefficients"))
    assert flags(result).residual[bad].all()


def test_a_healthy_million_rows_are_quiet_but_one_outlier_is_not(tmp_path):
    data, options, _ = simulated(tmp_path, units=200, rows=5000, faults=0)
    options["false_alarm_rate"] = None
    assert len(run(data, tmp_path, **options).table("alarms").query("monitor != 'unit'")) <= 10
    data.loc[123_456, "angle_of_attack"] += 8 * SIGMA
    unit, time = data.loc[123_456, ["unit", "time"]]
    alarms = run(data, tmp_path, **options).table("alarms", unit)
    assert ((alarms.monitor == "residual") & (alarms.raised == time)).sum() == 1


def test_logged_jumps_keep_the_rate_and_an_odd_one_is_pointed_out(tmp_path):
    data, options, _ = simulated(tmp_path, "vessels", units=30, faults=0)
    when = pd.to_datetime(pd.read_csv(options["resets"]).query("unit == 'vessel-03'").time).max()
    data.loc[(data.unit == "vessel-03") & (data.time >= when), "bearing_2"] += 25
    result = run(data, tmp_path, **options | {"false_alarm_rate": 0.01})
    rows = flags(result)
    later = rows[rows.time >= options["baseline_until"]]
    assert later[["residual", "shift"]].mean().between(0.004, 0.02).all()
    assert (later.status == "starting").sum() <= 30 * 2 * 2 * 2
    odd = result.table("resets").query("unusual and jump > 15")
    assert set(zip(odd.unit, odd.output, strict=True)) == {("vessel-03", "bearing_2")}
    assert result.summary["mode_test"]["p_value"] < 1e-6


def test_the_mode_test_is_uniform_when_modes_do_not_matter(tmp_path):
    p_values = []
    for seed in range(12):
        data = linear_fleet([120] * 4, seed=seed).assign(state=lambda d: np.where(d.time % 3, "a", "b"))
        p_values.append(run(data, tmp_path, mode="state", method="two-level").summary["mode_test"]["p_value"])
    assert 0.25 < np.mean(p_values) < 0.75 and min(p_values) > 1e-3


def test_charts_are_protected_from_autocorrelation(tmp_path):
    counts = {}
    for noise in ("normal", "ar1"):
        data, options, _ = simulated(tmp_path, "vessels", faults=0, maintenance=0, noise=noise)
        result = run(data, tmp_path, charts="ewma,cusum,mewma,rav", arl0=1000, no_relearn=True, **options)
        counts[noise] = {name: found["later_share"] for name, found in result.summary["flags"].items()}
    for chart in ("ewma", "cusum", "mewma", "rav"):
        assert counts["ar1"][chart] < max(3 * counts["normal"][chart], 0.02)


def test_residuals_match_a_textbook_prediction_interval(tmp_path):
    """One unit and one output leave nothing to borrow, so T² is the square of Student's t."""
    data = linear_fleet([60], 2, 1)
    scores = run(data, tmp_path, baseline=30).table("scores")
    design = np.c_[np.ones(60), data[["x0", "x1"]]]
    slopes, squares = np.linalg.lstsq(design[:30], data.y0[:30])[:2]
    leverage = np.einsum("ij,ij->i", design @ np.linalg.inv(design[:30].T @ design[:30]), design)
    expected = (data.y0 - design @ slopes) ** 2 / (squares / 27 * (1 + leverage))
    np.testing.assert_allclose(scores.t2_residual[30:], expected[30:], rtol=1e-4)
