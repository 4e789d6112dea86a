import os
import shutil

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from benchmarks.report_size import system_browser
from support.fleets import linear_fleet, run


@pytest.fixture(scope="session")
def frame():
    """Fourteen units, hourly. u3's y1 and u7's y0 step, u9's y1 did for a while, and u5 has a spike."""
    data = linear_fleet([1200] * 14)
    data.loc[(data.unit == "u3") & (data.time > 1000), "y1"] += 12
    data.loc[(data.unit == "u7") & (data.time > 1150), "y0"] -= 8
    data.loc[(data.unit == "u9") & data.time.between(600, 620), "y1"] += 15
    data.loc[(data.unit == "u5") & (data.time == 500), "y0"] += 40
    return data.assign(time=pd.Timestamp("2024-01-01", tz="Europe/Paris") + pd.to_timedelta(data.time, "h"))


@pytest.fixture(scope="session")
def result(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "resets.csv").write_text("unit,time\nu3,2024-01-25T00:00:00+01:00\n")
    options = {"baseline_until": "2024-01-15", "resets": str(folder / "resets.csv"), "charts": "ewma"}
    return run(frame, folder, no_report=False, **options)


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    """More units than the page lists, in several blocks."""
    folder = tmp_path_factory.mktemp("large")
    truth = fleetwatch.simulate("aircraft", folder / "fleet.parquet", units=12_000, rows=24)
    data = pd.read_parquet(truth["files"]["data"])
    options = truth["options"] | {"baseline": 16, "baseline_until": None}
    spiked = np.random.default_rng(0).choice(12_000, 30, replace=False) * 24 + 23
    data.loc[spiked, options["outputs"][0]] *= 100
    return run(data, folder, no_report=False, **options)


@pytest.fixture(scope="module")
def browser():
    """Chromium, unless FLEETWATCH_BROWSER is `firefox`."""
    name = os.environ.get("FLEETWATCH_BROWSER", "chromium")
    if not shutil.which(name):
        pytest.skip(f"there is no `{name}` on PATH to open the report in")
    pytest.importorskip("playwright")
    with system_browser(name) as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails on any console error, dialog or request for anything else."""
    contexts, faults = [], []
    as_they_are = dict.fromkeys(("color_scheme", "reduced_motion", "forced_colors", "contrast"), "null")

    def open_page(path, address="", width=1200, **device):
        screen = {"viewport": {"width": width, "height": 900}, "timezone_id": "America/Chicago"}
        contexts.append(browser.new_context(offline=True, **screen, **as_they_are, **device))
        page, url = contexts[-1].new_page(), f"file://{path}"
        page.set_default_timeout(20_000)
        page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith((url, "data:")) or faults.append(asked.url))
        page.goto(url + address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
