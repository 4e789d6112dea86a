"""The bank's averages, the rates that it keeps, and the table that says what it can see."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks.protocol_data import flagged
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.bank.bank import UNLIMITED, Bank, Setup
from fleetwatch.monitors.bank.layout import FIRST_LONG, LENGTHS, OCTET, ROW, SHORT, Limits, channel_count
from fleetwatch.monitors.bank.short import SLOW_COLUMN
from fleetwatch.monitors.series import SHIFT_GAIN
from support.chart_cases import rows_of, series_of
from support.courses import wandering
from support.fleets import run
from support.paging import pages
from support.sites import since, site

COVARIANCE = np.array([[4.0, 1.2], [1.2, 1.0]])
LEVEL_VARIANCE, CENTRE, SLOPE_ERROR, LIMIT = 0.01, 0.3, 0.2, 1e3
Z = np.random.default_rng(0).normal(size=(3, 800)) + np.array([[0], [0.5], [0]])  # an input and two residuals


def scores_of(batches, length):
    """The two T², and the largest score of a single signal at one length. Each batch has a new bank."""
    one = np.ones(1)
    regression = np.full((1, 1), CENTRE), np.zeros((1, 2)), np.zeros((1, 2, 1))
    noise = COVARIANCE[None], one, np.inf * one, 2 * one
    fit = UnitFit(*regression, *noise, LEVEL_VARIANCE * one, np.full((1, 1, 1), SLOPE_ERROR), 0 * one)
    unlimited = np.full((len(LENGTHS), channel_count(2)), UNLIMITED)
    change = unlimited.copy()
    change[length, :4] = LIMIT
    setup = Setup([fit], [Limits(change, unlimited, unlimited, np.full_like(change, 3))], rate=0.001)
    state, found = None, []
    for series in batches:
        bank = Bank(setup, "int64", state)
        out = bank.step(series, bank.weigh(series))
        state = bank.state
        found.append([out.t2[ROW], out.t2[SHORT], LIMIT * out.t2[SLOW_COLUMN] / out.limit[SLOW_COLUMN]])
    return np.hstack(found)


def by_formula(length):
    """T² and the largest single score, from a linear filter. Long averages count from an octet's end."""
    group = OCTET if length >= FIRST_LONG else 1
    gain = SHIFT_GAIN if length == SHORT else group / LENGTHS[length]
    means = (Z - [[CENTRE], [0], [0]]).reshape(3, -1, group).mean(axis=2)
    averages = lfilter([gain], [1, gain - 1], means)
    inputs, residuals = averages[0], averages[1:]
    forgotten = (1 - gain) ** np.arange(1, len(inputs) + 1)
    variance = gain / (2 - gain) * (1 - forgotten**2) / group
    variance += (1 - forgotten) ** 2 * LEVEL_VARIANCE + (SLOPE_ERROR * inputs) ** 2

    precision = np.linalg.inv(COVARIANCE)
    alone = residuals**2 / np.diag(COVARIANCE)[:, None]
    given_others = (precision @ residuals) ** 2 / np.diag(precision)[:, None]
    largest = np.vstack([alone, given_others]).max(axis=0) / variance
    if length >= FIRST_LONG:
        largest = np.repeat(np.append(0, largest[:-1]), OCTET)
    return (residuals * (precision @ residuals)).sum(axis=0) / variance, largest


@pytest.mark.parametrize("length", range(len(LENGTHS)), ids=LENGTHS)
@pytest.mark.parametrize("edges", [(0, 800), (0, 3, 301, 800)], ids=["whole", "in pieces"])
def test_each_average_follows_its_formula(length, edges):
    series = series_of(Z, marks=0)
    batches = [rows_of(series, low, high) for low, high in pairwise(edges)]
    row_t2, short_t2, largest = scores_of(batches, length)
    np.testing.assert_allclose(row_t2, by_formula(ROW)[0], rtol=1e-5)
    np.testing.assert_allclose(short_t2, by_formula(SHORT)[0], rtol=1e-5)
    np.testing.assert_allclose(largest, by_formula(length)[1], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("units", "rows"), [(5, 20_000), (60, 3000)])
def test_normal_noise_is_flagged_at_the_asked_rate_and_pages_nobody(tmp_path, units, rows):
    result = run(site(units, rows, seed=3), tmp_path, baseline=1000, false_alarm_rate=0.01)
    shares = {name: flags["later_share"] for name, flags in result.summary["flags"].items()}
    assert len(shares) == 3 and all(0.005 < share < 0.015 for share in shares.values()), shares
    assert pages(result).id.str.endswith("@peers").all()  # the unit monitor pages at the asked rate of units


@pytest.mark.parametrize(("units", "seed"), [(1, 0), (1, 1), (1, 4), (3, 2), (3, 4)])
def test_limits_hold_for_many_wandering_signals_and_a_short_baseline(tmp_path, units, seed):
    table, rng = site(units, 1500, seed, outputs=25), np.random.default_rng(seed)
    for j in range(25):
        table[f"y{j}"] += 3 * wandering(rng, len(table), 0.97)
    result = run(table, tmp_path, baseline=500)
    assert flagged(result.table("scores")[table.k >= 500]).mean() < 0.02
    assert pages(result).empty


def test_a_step_of_half_the_noise_is_found(tmp_path):
    table = site(4, 5000, seed=4)
    result = run(table.assign(y1=table.y1 - 0.5 * since(table, "u2", 4500)), tmp_path, baseline=4000)
    found = result.table("incidents").query("state == 'open'")
    assert found[["unit", "output", "priority"]].to_numpy().tolist() == [["u2", "y1", "low"]]
    assert -1 < found["size"].item() < -0.25


@pytest.fixture(scope="module")
def restless():
    """y0 has noise of 1 that lasts some hours, on top of noise of 1 that does not."""
    table, rng = site(16, 7000), np.random.default_rng(1)
    return table.assign(y0=table.y0 + wandering(rng, len(table), 0.95))


NEW, FITTED = ([f"u{i}" for i in range(first, 16, 2)] for first in (0, 1))


@pytest.fixture(scope="module", params=["y0", "y1"])
def waited(request, restless, tmp_path_factory):
    """For steps of some times each unit's sensitivity: the wait for an alarm, over the delay that was said.

    Every unit takes a step, so none may be another's neighbour. The new ones join after the baseline.
    """
    output, folder, onset = request.param, tmp_path_factory.mktemp("steps"), restless.time[5000]
    table = restless[restless.unit.isin(FITTED) | (restless.k >= 4000)]
    options = {"baseline_until": str(restless.time[4000]), "no_neighbours": True}
    said = run(table[table.time < onset], folder, **options).table("sensitivity")
    said, found = said[said.output == output].set_index("unit"), {}
    for times in (0.25, 1, 1.5):
        step = times * table.unit.map(said.step) * (table.time >= onset)
        alarms = run(table.assign(**{output: table[output] + step}), folder, **options).table("alarms")
        raised = alarms[(alarms.output == output) & (alarms.raised >= onset)].groupby("unit").raised.min()
        found[times] = ((raised - onset) / pd.Timedelta(days=1) / said.delay).fillna(np.inf)
    return found


@pytest.mark.parametrize(
    ("units", "times"),
    [(FITTED, 1), (NEW, 1), (NEW, 1.5)],
    ids=["fitted", "new", "new and half as large again"],
)
def test_sensitivity_is_the_step_that_raises_an_alarm(waited, units, times):
    assert waited[times][units].median() < 2 and np.isfinite(waited[times][units]).mean() >= 0.75
    assert (waited[0.25][units] < 2).mean() <= 0.25


def test_a_gross_fault_that_has_ended_does_not_linger(restless, tmp_path):
    faulty = since(restless, "u2", 6000) & (restless.k < 6800)
    result = run(restless.assign(y1=restless.y1 + 40 * faulty), tmp_path, baseline=4000)
    found = result.table("incidents", "u2").query("priority != 'low'")
    assert found[["priority", "state"]].to_numpy().tolist() == [["high", "ended"]]
    assert result.table("units").set_index("unit").state["u2"] == "ok"
