"""A new method takes one module, `support/own_method.py`, and one entry in the table."""

from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.methods.table import METHODS, MethodEntry


def test_a_new_method_runs_updates_scores_and_reports(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "shared", MethodEntry("support.own_method:SharedSlopes"))
    monkeypatch.chdir(tmp_path)
    random, unit, time = np.random.default_rng(0), np.repeat(np.arange(5), 300), np.tile(np.arange(300), 5)
    load = random.normal(size=1500)
    heat = 10.0 * unit + 2 * load + random.normal(size=1500) + 5 * ((unit == 3) & (time >= 250))
    rows = pd.DataFrame({"unit": unit, "time": time, "load": load, "heat": heat})
    rows[time < 200].to_parquet("first.parquet")

    line = "run first.parquet -o result --unit unit --time time --inputs load --outputs heat --baseline 150"
    done = CliRunner().invoke(commands, [*line.split(), "--method", "shared"], catch_exceptions=False)
    assert done.exit_code == 0 and "shared" in done.output
    assert Path("result/report.html").exists()

    design = np.column_stack([load, np.eye(5)[unit]])[time < 150]
    slope, *intercepts = np.linalg.lstsq(design, heat[time < 150])[0]
    found = fleetwatch.open_result("result").table("coefficients")
    np.testing.assert_allclose(found.value[found.term == "load"], slope)
    np.testing.assert_allclose(found.value[found.term == "intercept"], intercepts)

    for result in fleetwatch.score("result", rows, "other"), fleetwatch.update("result", rows[time >= 200]):
        assert set(result.table("alarms").query("open").unit) == {"3"}
