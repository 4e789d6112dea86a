"""`select`, from data to a config."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter

import fleetwatch
from fleetwatch.cli.select import select as command
from fleetwatch.core.errors import InputError
from fleetwatch.core.terms import Factor, parse_term, spell
from fleetwatch.jobs.inputs.select import select
from fleetwatch.stages.choose import sample as sampling
from fleetwatch.stages.choose.terms import selection
from fleetwatch.store.stored import Stored

COLUMNS = {"unit": "unit", "time": "time", "outputs": "y"}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(selection, "_SUBSAMPLES", 2)


def pumps(rows=600, units=3, seed=0):
    """Ten-minute rows in which y is noise on a level of each unit's own, and a to d are unrelated."""
    rng, unit = np.random.default_rng(seed), np.repeat(np.arange(units), rows)
    frame = pd.DataFrame(rng.normal(size=(len(unit), 5)), columns=list("abcdy"))
    time = np.tile(pd.date_range("2024-01-01", periods=rows, freq="10min"), units)
    return frame.assign(unit=[f"p{u}" for u in unit], time=time, y=frame.y + 20 * unit)


def lagged(frame, name, steps):
    return frame.groupby("unit")[name].transform(
        lambda v: v.ewm(alpha=-np.expm1(-1 / steps), adjust=False).mean()
    )


def test_planted_terms_are_recovered_among_sixty_correlated_candidates():
    frame, rng = pumps(500, 8), np.random.default_rng(1)
    x = rng.normal(size=(4000, 6)) @ rng.normal(size=(6, 40)) / 6**0.5 + 0.6 * rng.normal(size=(4000, 40))
    x = np.hstack([x, x[:, :20] + 0.15 * rng.normal(size=(4000, 20))])  # the last twenty have near twins
    planted = np.c_[x[:, [2, 25, 31, 47]], x[:, 2] ** 2, x[:, 25] * x[:, 31]]
    y = planted @ rng.uniform(0.4, 1, (6, 2)) + np.c_[frame.y, frame.a]
    data = pd.DataFrame(x + 10).add_prefix("x").assign(unit=frame.unit, time=frame.time, y=y[:, 0], z=y[:, 1])
    found = select(data.sample(frac=1, random_state=0), unit="unit", time="time", outputs="y,z")
    assert sorted(found["inputs"]) == ["x2", "x25", "x25*x31", "x2^2", "x31", "x47"]
    assert ["x47", "x7"] in found["groups"]
    assert found["resample"] is None
    for fit in found["validation"].values():
        assert (fit["rmse"], fit["mae"], fit["autocorrelation"]) == pytest.approx((1, 0.8, 0), abs=0.05)
    assert found["validation"]["z"]["r2"] == pytest.approx(1 - 1 / y[:, 1].var(), abs=0.02)


def test_a_lag_and_a_category_are_found_in_windows_of_a_long_history(quick, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_ROWS", 8000)
    frame = pumps(20_000, 1)
    frame["fuel"], frame["crew"] = np.where(frame.pop("c") > 0, "gas", "oil"), np.where(frame.d > 0, "A", "B")
    frame["y"] += 10 * lagged(frame, "a", 12) + frame.b + 2 * (frame.fuel == "gas")
    found = select(frame, **COLUMNS)
    assert sorted(found["inputs"]) == ["b", "category(fuel)", "smooth(a, 2h)"]
    assert found["validation"]["y"]["rmse"] == pytest.approx(1, abs=0.03)
    assert found["sample"]["rows"] <= 8000


def test_smoothing_sees_the_rows_that_where_drops(quick):
    frame = pumps()
    found = select(frame.assign(y=frame.y + 10 * lagged(frame, "a", 6)), **COLUMNS, where="a > 0")
    assert found["inputs"] == ["smooth(a, 1h)"]
    assert found["validation"]["y"]["rmse"] == pytest.approx(1, abs=0.06)


def test_the_suggested_period_makes_residuals_nearly_independent(quick):
    frame = pumps(3000)
    noise = lfilter([1], [1, -0.8], frame.pop("d"))
    found = select(frame.assign(y=5 * frame.a + noise), **COLUMNS)
    means = frame.assign(e=noise).groupby(["unit", frame.time.dt.floor(found["resample"]["period"])]).e.mean()
    assert found["validation"]["y"]["autocorrelation"] == pytest.approx(0.8, abs=0.03)
    assert found["resample"]["autocorrelation"] == pytest.approx(means.autocorr(), abs=0.03)
    assert means.autocorr() < 0.33


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": 300},
        {"baseline": "50h"},
        {"baseline_until": "2024-01-03T02:00"},
        {"where": "phase = 'early'"},
        {"exclude": "log.csv"},
    ],
)
def test_rows_that_are_not_to_be_learned_from_are_ignored(quick, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    periods = "".join(f"p{u},2024-01-03 02:00,2025-01-01 00:00\n" for u in range(3))
    (tmp_path / "log.csv").write_text("unit,start,end\n" + periods)
    frame = pumps()
    late = frame.time >= "2024-01-03T02:00"
    frame = frame.assign(y=frame.y + 2 * frame.a + 9 * frame.b * late, phase=np.where(late, "late", "early"))
    found = select(frame.sample(frac=1, random_state=0), **COLUMNS, **options)
    assert (found["inputs"], found["sample"]["rows"]) == (["a"], 900)


def test_modes_and_resets_are_not_left_for_the_inputs_to_explain(quick, tmp_path):
    frame = pumps()
    frame["mode"] = np.where(frame.pop("d") > 0, "fast", "slow")
    serviced = (frame.unit == "p1") & (frame.time >= "2024-01-03")
    frame["y"] += np.where(frame["mode"] == "fast", 3 + frame.a, -frame.a) + 8 * serviced
    frame["b"] += 5 * serviced
    (tmp_path / "log.csv").write_text("unit,time\np1,2024-01-03\np9,2024-01-02\n")
    found = select(frame, **COLUMNS, mode="mode", resets=tmp_path / "log.csv")
    assert found["inputs"] == ["a"]
    assert found["validation"]["y"]["rmse"] == pytest.approx(1, abs=0.06)


def test_columns_that_cannot_serve_are_skipped_with_a_reason(quick):
    frame = pumps()
    frame = frame.assign(
        y=frame.y + frame.a,
        a=frame.a.mask(frame.index % 500 == 7, -9999),
        b=frame.b.mask(frame.index % 2 == 0),
        hours=frame.index,
        rating=frame.index // 600,
        remark=frame.index.map("note {}".format),
        logged=frame.time,
        y_max=frame.y + frame.a + 1,
    )
    found = select(frame, **COLUMNS, ignore="C")
    assert (found["inputs"], found["candidates"], found["wild_readings"]) == (["a"], ["a", "d"], {"a": 4})
    assert found["skipped"] == {
        "b": "often missing",
        "hours": "only counts up",
        "rating": "constant within each unit",
        "remark": "more than 12 categories",
        "logged": "a time",
        "y_max": "another statistic of an output",
    }
    assert select(frame, **COLUMNS, candidates="a,hours")["candidates"] == ["a", "hours"]


@pytest.mark.parametrize("name", ["a", "Oil temp (°C)", "m^3", "a*b", "x, y", " a", "smooth(a)", 'pipe 2"'])
def test_terms_read_back_whatever_the_name(name):
    plain, smooth = Factor(name), Factor(name, "2h")
    for factors in (
        (plain,),
        (plain, plain),
        (smooth, plain),
        (smooth, smooth),
        (Factor(name, category=True),),
    ):
        assert parse_term(spell(factors)) == factors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": None}, "--outputs"),
        ({"outputs": "yy"}, "Did you mean 'y'"),
        ({"outputs": "y,dead"}, "Leave out 'dead'"),
        ({"outputs": "y,stuck"}, "'stuck' never changes"),
        ({"candidates": "a,y"}, "'y' is an output"),
        ({"candidates": "a*b"}, "Name columns"),
        ({"candidates": "stuck"}, "stuck: constant within each unit"),
        ({"ignore": "aa"}, "Did you mean 'a'"),
        ({"where": "a > 99"}, "found 0. Check --where"),
        ({"baseline": 20}, "needs 100 rows in the baseline, and found 60"),
        ({"max_terms": 0}, "--max-terms"),
        ({"method": "drift"}, "no option 'method'"),
        ({"output": "no/such/folder.toml"}, "Cannot write"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(options, message):
    with pytest.raises(InputError, match=message):
        select(pumps().assign(dead=np.nan, stuck=1.0), **COLUMNS | options)


def test_the_command_writes_the_options_as_a_config_and_keeps_an_existing_one(quick, tmp_path):
    frame, data, config = pumps(), tmp_path / "pumps.csv", tmp_path / "pumps.toml"
    frame.assign(y=frame.y + frame.a**2).rename(columns={"a": "m^3 °"}).to_csv(data, index=False)
    arguments = [str(data), "--unit", "unit", "--time", "time", "--outputs", "y", "-o", str(config)]
    text = CliRunner().invoke(command, [*arguments, "--where", "unit != 'p0'"], catch_exceptions=False).stdout
    assert f"--config {config}" in text
    assert "RMSE" in text
    written = tomllib.loads(config.read_text("utf-8"))
    assert written == COLUMNS | {
        "outputs": ["y"],
        "inputs": ["`m^3 °`", "`m^3 °`^2"],
        "where": "unit != 'p0'",
    }
    assert "--overwrite" in str(CliRunner().invoke(command, arguments).exception)
    found = json.loads(CliRunner().invoke(command, [*arguments, "--overwrite", "--json"]).stdout)
    assert found["options"] == tomllib.loads(config.read_text("utf-8")) != written


def test_run_fits_the_config_as_select_did(quick, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pumps().rename(columns={"b": "m^3"})
    frame["fuel"] = np.where(frame.pop("c") > 0, "gas", "oil")
    frame["y"] += 10 * lagged(frame, "a", 6) + frame["m^3"] * frame.d + 2 * (frame.fuel == "oil")
    (tmp_path / "log.csv").write_text("unit,time\np1,2024-01-03\n")
    (tmp_path / "configs").mkdir()
    found = select(frame, "configs/pumps.toml", **COLUMNS, resets="log.csv", where="d > -1")
    monkeypatch.chdir("configs")
    result = fleetwatch.run(frame, "result", config="pumps.toml", no_report=True)
    slopes = Stored.open(result).table("coefficients").to_pandas().groupby("term", observed=True).value.mean()
    assert len(found["inputs"]) == 5
    planted = {"smooth(a, 1h)": 10, "`m^3`*d": 1, "category(fuel)[oil]": 2}
    assert slopes[list(planted)].to_dict() == pytest.approx(planted, abs=0.25)


def test_on_the_cessna_flights_rav_then_names_a_drifting_cylinder(shared, quick, tmp_path):
    outputs = [f"E1_{sensor}{cylinder}" for sensor in ("CHT", "EGT") for cylinder in range(1, 5)]
    folder, config = shared / "data/cessna", tmp_path / "cessna.toml"
    found = select(
        folder, config, outputs=outputs, candidates="E1_RPM,E1_FFlow,IAS,OAT,AltMSL", baseline=3000
    )
    assert any(term.startswith("smooth(") for term in found["inputs"])
    assert found["validation"]["E1_EGT3"]["r2"] > 0.9

    drifting = {}
    (tmp_path / "flights").mkdir()
    for number, path in enumerate(sorted(folder.iterdir())):
        flight, name = pd.read_csv(path), f"flight_{number}"
        drifting[name] = outputs[number % 4]
        flight[drifting[name]] += 60 * np.clip((flight.index - 3000) / 1000, 0, 1)
        flight.to_parquet(tmp_path / f"flights/{name}.parquet")
    result = fleetwatch.run(
        tmp_path / "flights", tmp_path / "result", config=config, charts="rav", no_relearn=True
    )
    alarms = Stored.open(result).table("alarms").to_pandas().query("monitor == 'rav' and end > 3000")
    named = dict(alarms.sort_values("peak")[["unit", "output"]].values)
    assert sum(named.get(name) == output for name, output in drifting.items()) >= 11
