"""Bad rows in a baseline are left out, and sound ones with heavy tails are not."""

import numpy as np
import pytest
from fleetwatch.methods.fleet.bad_rows import find_bad_rows

from benchmarks.protocol_data import flagged
from fleetwatch.core.ranking import median
from support.fleets import assert_same, run
from support.sites import site

ROWS = 2000


def found_in(x, y):
    z = np.vstack([x, y])
    return find_bad_rows(z, z[-1:], np.array([0, len(y)]))


def runs_of(rng, share, length, rows=ROWS):
    return np.repeat(rng.permutation(rows // length) < share * rows / length, length)


SPOILED = {
    "scattered trips": lambda rng, x, y: (bad := runs_of(rng, 0.2, 1), np.where(bad, 0, y)),
    "runs of an offset": lambda rng, x, y: (bad := runs_of(rng, 0.2, 20), y + 9 * bad),
    "spikes both ways": lambda rng, x, y: (
        bad := runs_of(rng, 0.2, 1),
        y + bad * rng.choice([-30, 40], ROWS),
    ),
    "trips at high load": lambda rng, x, y: (bad := runs_of(rng, 0.6, 1) & (x[0] > 6.7), np.where(bad, 0, y)),
    "one wild row": lambda rng, x, y: (bad := np.arange(ROWS) == 777, y + 1e4 * bad),
}


@pytest.mark.parametrize("kind", SPOILED)
def test_up_to_a_fifth_are_found(kind):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, (2, ROWS))
    bad, y = SPOILED[kind](rng, x, 20 + 10 * x[0] - x[1] + rng.normal(size=ROWS))
    found = found_in(x, y)
    assert found[bad].mean() > 0.97 and found[~bad].mean() < 0.002


SOUND = {
    "normal": lambda rng, x: rng.normal(size=ROWS),
    "a heavy tail": lambda rng, x: rng.standard_t(2.5, ROWS),
    "whole degrees": lambda rng, x: rng.normal(0.2, 0.15, ROWS).round(),
    "a bend that the model lacks": lambda rng, x: 30 * np.maximum(x[0] - 8.5, 0) + rng.normal(size=ROWS),
    "a constant": lambda rng, x: np.full(ROWS, 7.0),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_rows_stay(kind):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, (2, ROWS))
    assert found_in(x, SOUND[kind](rng, x)).mean() < 0.01


def test_a_run_counts_them_and_fits_the_rest_under_any_batches(tmp_path, request):
    table, rng = site(3, 7500), np.random.default_rng(2)
    bad = runs_of(rng, 0.2, 5, len(table))
    table["y0"] -= 60 * bad
    result = run(table, tmp_path, baseline=7000)
    assert result.summary["baseline_rows_set_aside"] == pytest.approx(
        (bad & (table.k < 7000)).sum(), rel=0.01
    )
    noise = result.table("covariances").query("row == 'y0' and column == 'y0'").value
    assert noise.between(0.9, 1.1).all() and flagged(result.table("scores")[bad]).all()

    request.getfixturevalue("small_blocks")
    assert_same(result, run(table, tmp_path, baseline=7000))


def test_the_median_is_numpys():
    rng = np.random.default_rng(3)
    for count in range(1, 40):
        values = rng.integers(0, 8, 50).astype(float)
        assert median(values.copy(), count) == np.median(values[:count])
