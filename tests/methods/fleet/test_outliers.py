"""What is rare in a baseline is set aside, and so are trips to zero. What recurs is normal, and stays."""

import numpy as np
import pytest

from fleetwatch.core.ranking import median
from fleetwatch.methods.fleet.outliers import find_outliers
from support.fleets import assert_same, run
from support.sites import in_alarm, since, site

ROWS = 2000
ROW = np.arange(ROWS)


def found_in(x, y):
    z = np.vstack([x, y])
    return find_outliers(z, z[-1:], np.array([0, len(y)]))


def some(rng, share):
    return rng.random(ROWS) < share


SPOILED = {
    "scattered trips": lambda rng, x, y: (bad := some(rng, 0.2), np.where(bad, 0, y)),
    "trips at high load": lambda rng, x, y: (bad := some(rng, 0.6) & (x[0] > 6.7), np.where(bad, 0, y)),
    "one spell of an offset": lambda rng, x, y: (bad := (ROW >= 600) & (ROW < 900), y + 12 * bad),
    "one outlier": lambda rng, x, y: (bad := ROW == 777, y + 1e4 * bad),
    "three spikes": lambda rng, x, y: (bad := np.isin(ROW, [5, 900, 1999]), y - 30 * bad),
}


@pytest.mark.parametrize("kind", SPOILED)
@pytest.mark.parametrize("scale", [1e-4, 1e3])
def test_rare_outliers_and_trips_are_found_in_any_unit_of_measurement(kind, scale):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, (2, ROWS))
    bad, y = SPOILED[kind](rng, x, 40 + 10 * x[0] - x[1] + rng.normal(size=ROWS))
    found = found_in(x, scale * y)
    assert found[bad].mean() > 0.97 and found[~bad].mean() < 0.002


SOUND = {
    "normal": lambda rng, x: rng.normal(size=ROWS),
    "a heavy tail": lambda rng, x: rng.standard_t(2.5, ROWS),
    "whole degrees": lambda rng, x: rng.normal(0.2, 0.15, ROWS).round(),
    "a bend that the model lacks": lambda rng, x: 30 * np.maximum(x[0] - 8.5, 0) + rng.normal(size=ROWS),
    "a constant": lambda rng, x: np.full(ROWS, 7.0),
    "spikes that recur": lambda rng, x: 50 + 30 * some(rng, 0.03) + rng.normal(size=ROWS),
    "a hopping sensor": lambda rng, x: 12 + 0.5 * some(rng, 0.2) + rng.normal(0, 0.002, ROWS),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_rows_stay(kind):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, (2, ROWS))
    assert found_in(x, SOUND[kind](rng, x)).mean() < 0.005


def test_a_run_counts_them_and_fits_the_rest_under_any_batches(tmp_path, request):
    table, rng = site(3, 7500), np.random.default_rng(2)
    bad = rng.random(len(table)) < 0.1
    table.loc[bad, "y0"] = 0.0
    result = run(table, tmp_path, baseline=7000)
    in_baseline = (bad & (table.k < 7000)).sum()
    assert result.summary["baseline_rows_set_aside"] == pytest.approx(in_baseline, rel=0.01)
    noise = result.table("covariances").query("row == 'y0' and column == 'y0'").value
    assert noise.between(0.9, 1.1).all()

    request.getfixturevalue("small_blocks")
    assert_same(result, run(table, tmp_path, baseline=7000))


def test_trips_in_a_baseline_hide_no_later_fault(tmp_path):
    table = site(3, 1500)
    tripped = (np.random.default_rng(2).random(len(table)) < 0.02) & (table.k < 1000)
    table["y0"] = (table.y0 + 12 * since(table, "u1", 1300)).mask(tripped, 0.0)
    assert in_alarm(run(table, tmp_path, baseline=1000)) == {"u1"}


def test_the_median_is_numpys():
    rng = np.random.default_rng(3)
    for count in range(1, 40):
        values = rng.integers(0, 8, 50).astype(float)
        assert median(values.copy(), count) == np.median(values[:count])
