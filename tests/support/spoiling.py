"""A healthy fleet with timestamps, and the ways in which its sensors and loggers can fail.

Each spoiler changes one unit's rows, which `k` counts from 0.
"""

import numpy as np
import pandas as pd

from support.fleets import run

START = pd.Timestamp("2023-05-01")
SIGNALS = ["x0", "y0", "y1"]


def plant(units=5, rows=500, seed=0):
    """y0 and y1 follow the load x0, with noise of 0.4."""
    rng = np.random.default_rng(seed)
    k, load = np.tile(np.arange(rows), units), rng.uniform(10, 90, units * rows)
    own, noise = rng.normal(size=(2, units)).repeat(rows, axis=1), rng.normal(0, 0.4, (2, len(k)))
    columns = {
        "x0": load,
        "y0": 55 + 0.25 * load + own[0] + noise[0],
        "y1": 35 + 0.1 * load + own[1] + noise[1],
    }
    names = np.repeat([f"u{i}" for i in range(units)], rows)
    return pd.DataFrame({"unit": names, "time": hour(k), "k": k, **columns}).round(dict.fromkeys(SIGNALS, 2))


def hour(k):
    return START + pd.to_timedelta(k, "h")


def rows_of(data, unit, first=0, end=np.inf):
    return (data.unit == unit) & (data.k >= first) & (data.k < end)


def watch(data, tmp_path, **options):
    return run(data.drop(columns="k"), tmp_path, **({"baseline": 250} | options))


def states(result):
    """The units that are not ok."""
    return result.table("units").query("state != 'ok'").set_index("unit").state.to_dict()


def in_alarm(result):
    return {unit for unit, state in states(result).items() if state == "alarm"}


def troubled(result):
    return result.table("units").dropna(subset="fault").set_index("unit").fault.to_dict()


def _late(own, rng):
    """Rows from some time after the baseline, to the end or for a long while."""
    first = rng.integers(270, 400)
    return own.k.between(first, first + rng.choice([70, 500]))


def sentinels(own, rng):
    own.loc[rng.random(len(own)) < 0.03, rng.choice(SIGNALS)] = rng.choice([6553.5, -32768, -9999, 1e9])


def sentinel_run(own, rng):
    own.loc[_late(own, rng), rng.choice(SIGNALS)] = rng.choice([3276.7, -999])


def spike(own, rng):
    own.loc[own.k == rng.integers(30, 495), rng.choice(SIGNALS)] = rng.uniform(2e4, 9e4)


def _lively(own):
    """The signals that move often enough for a stretch of 70 rows to be told from their usual holds."""
    return [name for name in SIGNALS if own[name].nunique() > 150]


def stuck(own, rng):
    name = rng.choice(_lively(own))
    own.loc[_late(own, rng), name] = own[name].quantile(rng.uniform(0.2, 0.8), interpolation="nearest")


def dead(own, rng):
    own.loc[_late(own, rng), rng.choice(SIGNALS)] = np.nan


def frozen(own, rng):
    late = _late(own, rng)
    if late.any():
        own.loc[late, SIGNALS] = own.loc[late, SIGNALS].iloc[0].to_numpy()


def filled(own, rng):
    names, first = list(rng.permutation(_lively(own))[: rng.integers(1, 4)]), rng.integers(270, 380)
    hole = own.k.between(first, first + 80)
    bridged = own[names].mask(hole).interpolate(limit_area="inside").round(4)
    own.loc[hole, names] = bridged[hole].where(own.loc[hole, names].notna())


def coarse(own, rng):
    own["y1"] = (own.y1 / 2).round() * 2


def slow(own, rng):
    own.loc[own.k % rng.integers(3, 9) > 0, "y1"] = np.nan


def alternating(own, rng):
    own.loc[own.k % 2 == 0, "y0"], own.loc[own.k % 2 == 1, "y1"] = np.nan, np.nan


def stray(own, rng):
    own.loc[own.k == rng.integers(500), "time"] = pd.Timestamp(rng.choice(["1970", "2000", "2043"]))


def silent(own, rng):
    own.loc[own.k > rng.integers(300, 450), "unit"] = None


HABITS = (coarse, slow, alternating)  # ways of logging, which a fleet shares
BREAKDOWNS = (stuck, filled, frozen, dead, sentinel_run, silent)
GLITCHES = (sentinels, spike, stray)


def spoil(data, rng):
    """Perhaps one habit for the fleet, and for each unit perhaps a breakdown and any of the glitches."""
    habit, seed, units = rng.choice([*HABITS, None]), rng.integers(1 << 30), []
    for _, own in data.groupby("unit"):
        own = own.copy()
        if habit:
            habit(own, np.random.default_rng(seed))
        for accident in (rng.choice([*BREAKDOWNS, None]), *(each for each in GLITCHES if rng.random() < 0.3)):
            if accident:
                accident(own, rng)
        units.append(own)
    return pd.concat(units, ignore_index=True).dropna(subset="unit")
