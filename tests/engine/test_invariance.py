"""How the rows are stored and split changes nothing."""

import numpy as np
import pandas as pd
import pytest

from fleetwatch.core.options.settings import CHARTS
from fleetwatch.engine import budget
from fleetwatch.methods.table import METHODS
from support.fleets import assert_same, linear_fleet, run


def awkward_fleet(rng):
    """Ragged, with two modes, holes, a gap, a dead sensor, a shift and maintenance."""
    data = linear_fleet([1, 2, 700, *rng.integers(30, 400, 9)], seed=rng.integers(1000))
    data["state"] = np.where(data.time // 25 % 3 == 0, "idle", "run")
    data.loc[rng.random(len(data)) < 0.01, "y0"] = np.nan
    data.loc[rng.random(len(data)) < 0.01, "x1"] = np.nan
    data.loc[data.unit == "u4", "y1"] = np.nan
    data.loc[(data.unit == "u2") & (data.time > 500), "y0"] += 4
    data.loc[data.time > 200, "time"] += 100
    return data, pd.DataFrame({"unit": ["u2", "u2", "u5"], "time": [60, 420, 20]})


def shrink(monkeypatch, rng):
    for name, most in (("_BATCH_ROWS", 200), ("_BLOCK_UNITS", 6), ("_BLOCK_ROWS", 900), ("_SORT_ROWS", 900)):
        monkeypatch.setattr(budget, name, (int(rng.integers(most // 4, most)),) * 2)


def scatter_files(data, folder, rng):
    folder.mkdir()
    for i, (low, high) in enumerate(
        np.lib.stride_tricks.sliding_window_view([0, *sorted(rng.integers(1, len(data), 3)), len(data)], 2)
    ):
        data[low:high].to_parquet(
            folder / f"{i}.parquet", row_group_size=int(rng.integers(40, 500)), index=False
        )
    return folder


CASES = [{"method": method} for method in METHODS] + [
    {"baseline": 120},
    {"inputs": ["x0", "x0*x1", "smooth(x1, 5)", "category(state)"], "mode": None, "where": "x0 > -1.5"},
    {"resample": 3, "baseline_until": 180},
]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=[str(case) for case in CASES])
def test_chunking_files_order_and_workers_change_nothing(tmp_path, monkeypatch, seed, case):
    rng = np.random.default_rng(seed)
    data, resets = awkward_fleet(rng)
    options = {"mode": "state", "resets": resets, "charts": CHARTS, "arl0": 200, "details": True, **case}
    whole = run(data, tmp_path, workers=1, **options)
    assert whole.summary["job"]["blocks"]["total"] == 1 and whole.summary["alarms"]["total"] > 0
    orders = {
        "units": data,
        "time": data.sort_values("time"),
        "shuffled": data.sample(frac=1, random_state=seed),
    }
    if case.get("method", "fleet") != "fleet":  # a method sees only regrouped rows, so one disorder will do
        del orders["time" if seed % 2 else "shuffled"]
    for name, rows in orders.items():
        shrink(monkeypatch, rng)
        split = run(
            scatter_files(rows, tmp_path / name, rng),
            tmp_path,
            data,
            workers=int(rng.integers(2, 4)),
            **options,
        )
        assert split.summary["job"]["blocks"]["total"] > 1
        assert ("regroup" in split.summary["job"]["seconds"]) == (name != "units")
        assert_same(
            whole, split, ("scores", "units", "alarms", "coefficients", "covariances", "details", "resets")
        )


def test_the_calibration_sample_does_not_depend_on_the_blocks(tmp_path, monkeypatch):
    from fleetwatch.stages.fit import held_out

    monkeypatch.setattr(held_out, "FOLD_ROWS", 64)
    monkeypatch.setattr(held_out, "capacity", lambda columns: 3000)
    data = linear_fleet([900] * 6 + [100] * 40)
    data["y0"] += 3 * data.groupby("unit").x0.transform(lambda x: x.rolling(9, min_periods=1).mean())
    options = {"where": "time < 200 or unit = 'u3'"}
    whole = run(data, tmp_path, **options)
    record = whole.summary["fits"][0]["calibration"]
    assert record["shift"]["limit"] == "data" and record["held_out_rows"] < 3000
    shrink(monkeypatch, np.random.default_rng(0))
    assert_same(whole, run(data, tmp_path, **options))


@pytest.mark.parametrize(
    "change", [lambda v: v * 1e9, lambda v: v * 1e-9, lambda v: v + 1e9], ids=["up", "down", "shift"]
)
@pytest.mark.parametrize("lagged", [False, True])
def test_the_units_of_measure_change_no_default_score(tmp_path, change, lagged):
    data = linear_fleet([400] * 12)
    if lagged:
        data["y0"] += 3 * data.groupby("unit").x0.transform(lambda x: x.rolling(9, min_periods=1).mean())
    plain = run(data, tmp_path, baseline=300)
    for name in ("x0", "y1"):
        other = run(data.assign(**{name: change(data[name])}), tmp_path, baseline=300)
        for table, columns in (("scores", "^(t2|limit)_"), ("units", "_unit$")):
            found, expected = (result.table(table).filter(regex=columns) for result in (other, plain))
            np.testing.assert_allclose(found, expected, atol=1e-3, rtol=1e-5)
