"""The charts against their textbook recursions, and their run lengths against the request."""

from itertools import pairwise

import numpy as np
import pytest

from fleetwatch.monitors.charts.design import CHARTS, ChartDesign
from fleetwatch.monitors.charts.rav_limits import rav_limit
from fleetwatch.monitors.charts.run_lengths import cusum_limit
from fleetwatch.monitors.charts.statistics import chart_limits
from fleetwatch.monitors.series import GAP, RESET
from support.chart_cases import chart, equicorrelation, rows_of, series_of

LIMITS = {"shewhart": 3.0, "ewma": 2.7, "cusum": 4.8, "mewma": 12.0, "rav": 6.0}
CORRELATION = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])


def noise(seed, rows, correlation=CORRELATION):
    return np.linalg.cholesky(correlation) @ np.random.default_rng(seed).normal(size=(len(correlation), rows))


def recursion(step, values):
    states = [np.zeros(len(values))]
    for column in values.T:
        states.append(step(states[-1], column))
    return np.array(states[1:]).T


def cusums(values, k):
    upper = recursion(lambda c, x: np.maximum(0, c + x - k), values)
    return upper, recursion(lambda c, x: np.minimum(0, c + x + k), values)


def regressed_on_the_others(s, correlation):
    adjusted = np.empty_like(s)
    for j in range(len(s)):
        rest = np.arange(len(s)) != j
        slopes = np.linalg.solve(correlation[np.ix_(rest, rest)], correlation[rest, j])
        adjusted[j] = (s[j] - slopes @ s[rest]) / np.sqrt(1 - slopes @ correlation[rest, j])
    return adjusted


@pytest.mark.parametrize("grouped", ["mcz", "zno"])
def test_statistics_follow_their_definitions(grouped):
    s, design = noise(0, 300), ChartDesign(CHARTS, 370, k=0.25, lambda_=0.2, rav=grouped)
    signals, columns, _ = chart(design, LIMITS, CORRELATION, series_of(s), details=True)
    ewma = recursion(lambda e, x: 0.8 * e + 0.2 * x, s) / np.sqrt(0.2 / 1.8)
    adjusted = regressed_on_the_others(s, CORRELATION)
    (upper, lower), (rav_upper, rav_lower) = cusums(s, 0.25), cusums(adjusted, 0.25)
    expected = {
        "shewhart": s,
        "ewma": ewma,
        "cusum_upper": upper,
        "cusum_lower": lower,
        "mewma": (ewma * np.linalg.solve(CORRELATION, ewma)).sum(axis=0),
        "rav": adjusted,
        "rav_upper": rav_upper,
        "rav_lower": rav_lower,
        "mcz": np.maximum(rav_upper, -rav_lower).max(axis=0),
        "zno": ((rav_upper + rav_lower) ** 2).sum(axis=0),
    }
    assert columns.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(columns[name], np.broadcast_to(values, s.shape), rtol=1e-6, atol=1e-12)
    values = (
        abs(s).max(0),
        abs(ewma).max(0),
        np.maximum(upper, -lower).max(0),
        expected["mewma"],
        expected[grouped],
    )
    for name, value in zip(CHARTS, values, strict=True):
        np.testing.assert_allclose(signals[name].value, value, rtol=1e-6)
        assert np.array_equal(signals[name].blame[0] >= 0, signals[name].value > signals[name].limit)


@pytest.mark.parametrize(("sided", "sign"), [("upper", 1), ("lower", -1)])
def test_one_sided_charts_see_one_side(sided, sign):
    s = noise(1, 200) + np.array([[2], [-2], [0]])
    signals, _, _ = chart(ChartDesign(CHARTS[:3], 370, sided=sided), LIMITS, CORRELATION, series_of(s))
    ewma = recursion(lambda e, x: np.maximum(0, 0.9 * e + 0.1 * x), sign * s) / np.sqrt(0.1 / 1.9)
    for signal, values in zip(signals.values(), (sign * s, ewma, cusums(sign * s, 0.5)[0]), strict=True):
        np.testing.assert_allclose(signal.value, values.max(axis=0), rtol=1e-6)
    assert signals["cusum"].blame[0, -1] == (0 if sided == "upper" else 1)


def test_every_chart_blames_the_shifted_output():
    s = noise(2, 60) + np.array([[0], [0], [-7]])
    signals, _, _ = chart(ChartDesign(CHARTS, 370), LIMITS, CORRELATION, series_of(s))
    assert [signal.blame[0, -1] for signal in signals.values()] == [2] * 5


@pytest.mark.parametrize("mark", [RESET, GAP])
def test_charts_restart_even_on_a_row_without_scores(mark):
    s, design = noise(3, 100) + 1, ChartDesign(CHARTS, 370)
    s[:, 50] = np.nan
    whole, _, _ = chart(design, LIMITS, CORRELATION, series_of(s, marks=mark * (np.arange(100) == 50)))
    fresh, _, _ = chart(design, LIMITS, CORRELATION, series_of(s[:, 51:]))
    for name in CHARTS:
        assert np.isnan([whole[name].value[50], whole[name].limit[50]]).all()
        np.testing.assert_array_equal(whole[name].value[51:], fresh[name].value)


def test_a_dead_sensor_leaves_the_charts_of_the_others():
    s, design = noise(4, 100), ChartDesign(CHARTS, 370)
    others, _, _ = chart(design, LIMITS, CORRELATION[1:, 1:], series_of(s[1:]))
    s[0] = np.nan
    signals, _, _ = chart(design, LIMITS, CORRELATION, series_of(s))
    for name in CHARTS:
        np.testing.assert_allclose(signals[name].value, others[name].value, rtol=1e-6)


def test_each_mode_has_its_own_correlation():
    s, mode, matrices = noise(5, 50), np.arange(50) // 3 % 2, np.array([[CORRELATION, np.eye(3)]])
    _, columns, _ = chart(ChartDesign(("rav",), 370), LIMITS, matrices, series_of(s, mode=mode), details=True)
    np.testing.assert_allclose(columns["rav"], np.where(mode, s, regressed_on_the_others(s, CORRELATION)))


def test_twins_are_quiet_until_they_part():
    s = noise(6, 200, np.eye(3))
    s[1] = s[0] + (np.arange(200) >= 190)
    twins = np.array([[1, 1, np.nan], [1, 1, np.nan], [np.nan] * 3])
    signals, _, _ = chart(ChartDesign(("mewma", "rav"), 370), {"mewma": 20, "rav": 10}, twins, series_of(s))
    for signal in signals.values():
        np.testing.assert_array_equal(signal.value > signal.limit, np.arange(200) >= 190)


@pytest.mark.parametrize("grouped", ["mcz", "zno"])
def test_any_split_gives_the_same_charts(grouped):
    random, design = np.random.default_rng(7), ChartDesign(CHARTS, 370, rav=grouped)
    s = np.where(random.random((3, 600)) < 0.2, np.nan, noise(7, 600) + 0.5)
    marks = random.choice([0, RESET, GAP], 600, p=[0.96, 0.02, 0.02])
    series = series_of(s, 3, marks=marks, mode=random.integers(2, size=600))
    matrices = np.array([[CORRELATION, equicorrelation(3, rho)] for rho in (0.2, 0.5, 0.9)])
    whole, columns, final = chart(design, LIMITS, matrices, series, details=True)
    state = None
    for first, last in pairwise([0, 1, 2, *np.unique(random.integers(3, 600, 40)), 600]):
        part, some, state = chart(
            design, LIMITS, matrices, rows_of(series, first, last), state=state, details=True
        )
        for name in CHARTS:
            np.testing.assert_array_equal(part[name].value, whole[name].value[first:last])
            np.testing.assert_array_equal(part[name].blame, whole[name].blame[:, first:last])
        np.testing.assert_equal(some, {name: values[:, first:last] for name, values in columns.items()})
    np.testing.assert_equal(state, final)


def mean_run_lengths(design, correlation, units=1500, rows=200):
    """Run every unit until each chart has flagged it."""
    limits, state = chart_limits(design, correlation), None
    matrices = np.broadcast_to(correlation, (units, 1, *correlation.shape))
    lengths = {name: np.full(units, np.inf) for name in design.names}
    done = 0
    while len(running := np.flatnonzero(np.isinf(sum(lengths.values())))):
        series = series_of(noise(done, len(running) * rows, correlation), len(running))
        series.unit = running
        signals, _, state = chart(design, limits, matrices, series, state=state)
        for name, signal in signals.items():
            flags = (signal.value > signal.limit).reshape(-1, rows)
            first = np.where(flags.any(axis=1), done + 1 + flags.argmax(axis=1), np.inf)
            lengths[name][running] = np.minimum(lengths[name][running], first)
        done += rows
    return {name: values.mean() for name, values in lengths.items()}


@pytest.mark.parametrize(
    ("design", "correlation"),
    [
        (ChartDesign(CHARTS[:3], 370), np.eye(1)),
        (ChartDesign(CHARTS[:3], 370, sided="upper"), np.eye(1)),
        (ChartDesign(("mewma", "rav"), 370, k=0.25), equicorrelation(7, 0.8)),
        (ChartDesign(("rav",), 200, rav="zno"), CORRELATION),
    ],
)
def test_run_lengths_in_control_are_as_asked(design, correlation):
    assert mean_run_lengths(design, correlation) == pytest.approx(
        dict.fromkeys(design.names, design.arl0), rel=0.1
    )


@pytest.mark.parametrize("k", [0.5, 4])
def test_a_long_run_length_of_mcz_is_extrapolated_well(k):
    # Four independent CUSUMs raise false alarms four times as often as one.
    limit = rav_limit(1e5, k, np.eye(4), "mcz")
    assert cusum_limit(0.9 * 4e5, k) < limit < cusum_limit(1.1 * 4e5, k)
