"""Pumps with two components, whose every fault is planted by the test."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2022-01-01")
ROWS_A_DAY = 12
OUTPUTS = ["motor_winding", "motor_bearing", "gear_oil", "gear_bearing"]
TAGS = pd.DataFrame({"signal": ["motor_*", "gear_*"], "component": ["motor", "gearbox"]})
OPTIONS = {
    "unit": "unit",
    "time": "time",
    "inputs": ["load", "ambient"],
    "outputs": OUTPUTS,
    "baseline": "120d",
    "signals": TAGS,
    "no_report": True,
}


def day(number):
    return START + pd.Timedelta(days=number)


def pumps(days, units=8, seed=0):
    """The noise is 0.5. Units differ by about 1 in level, and by a twentieth in their slopes on load."""
    random, count, frames = np.random.default_rng(seed), days * ROWS_A_DAY, []
    elapsed = np.arange(count) / ROWS_A_DAY
    ambient = 12 - 9 * np.cos(2 * np.pi * elapsed / 365) + 3 * np.sin(2 * np.pi * elapsed)
    ambient += random.normal(0, 2, count)
    for number in range(units):
        load = random.uniform(0.3, 1.0, count)
        rows = {"unit": f"p{number}", "time": START + pd.to_timedelta(np.arange(count) * 2, "h")}
        rows |= {"load": load, "ambient": ambient}
        for name in OUTPUTS:
            level, slope = random.normal(50, 1), random.normal(20, 1)
            rows[name] = level + slope * (load - 0.65) + 0.8 * ambient + random.normal(0, 0.5, count)
        frames.append(pd.DataFrame(rows))
    return pd.concat(frames, ignore_index=True)


def during(rows, unit, first, last=10_000):
    return (rows.unit == unit) & (rows.time >= day(first)) & (rows.time < day(last))


def days(rows, first, last):
    return rows[(rows.time >= day(first)) & (rows.time < day(last))]


def replacement(unit, number, component):
    return pd.DataFrame({"unit": [unit], "time": [day(number)], "component": [component]})


def paged(result):
    """The unit and component of each incident that paged, in order of time."""
    log, incidents = result.table("incident_log"), result.table("incidents").set_index("id")
    ids = log[log.paged].sort_values("time", kind="stable").id.unique()
    return [(incidents.unit.get(name), incidents.component.get(name)) for name in ids]
