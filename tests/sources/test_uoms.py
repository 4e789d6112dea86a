"""Numbers that carry their measure, and cells with digits that give no number."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fleetwatch
from fleetwatch import FleetwatchWarning, InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import columns_of, open_source
from fleetwatch.sources.values import uoms
from support.fleet_files import assert_clean, read, text, write
from support.fleets import linear_fleet


def loads(*cells, **options):
    held = pa.table({"unit": ["a"] * len(cells), "time": range(len(cells)), "load": list(cells)})
    return read(held, ["load"], **options)


@pytest.mark.parametrize(
    ("delimiter", "mark", "ending"),
    [
        (",", ".", "RPM"),
        (";", ",", "%"),
        ("\t", ".", " °C"),
        (";", ",", "\u00a0m³/h"),
        (",", ".", " furlongs"),
    ],
)
def test_the_ending_is_the_columns_measure(tmp_path, delimiter, mark, ending):
    path = write(tmp_path, text(delimiter, number=lambda value: repr(value).replace(".", mark) + ending))
    whole = read(path)
    assert_clean(whole)
    assert whole.source.uoms == dict.fromkeys(["load", "temp"], ending.strip())
    assert not whole.source.warnings and not uoms.review(whole.notes)
    assert columns_of(path, Reading())["load"] == "number"


def test_a_measure_that_comes_late_or_only_sometimes():
    whole = loads(*["0"] * 6000, "5.5 kW", "Bad", "-9999 kW", "7", batch_rows=1000, missing=("-9999",))
    assert whole["load"][-4::3] == [5.5, 7] and whole.notes["missing:load"] == 2
    assert not uoms.review(whole.notes)


@pytest.mark.parametrize(
    "cells",
    [["950", "980", "1.25 K"], ["950", "1.1 K", "1.25 K"], ["900 W", "950 W", "1.2 kW"], ["70 °C", "160 °F"]],
)
def test_mixed_measures_are_refused_with_the_cell(cells):
    with pytest.raises(InputError, match=r"row \d: .*Values are not converted"):
        loads(*cells)


def test_measures_that_differ_between_batches_are_refused():
    whole = loads(*["0"] * 5999, "900 W", "1.2 kW", batch_rows=1000, piece_bytes=1 << 20)
    with pytest.raises(InputError, match="both 'W' and 'kW'"):
        uoms.review(whole.notes)


@pytest.mark.parametrize("batch_rows", [1, 50])
def test_a_cell_with_digits_is_never_dropped_in_silence(batch_rows):
    whole = loads(*"1234567", ">100", "<0.5", "E42", "Trip", batch_rows=batch_rows, missing=("E42",))
    assert sum(map(math.isnan, whole["load"])) == 4
    (warning,) = uoms.review(whole.notes)
    assert warning.startswith("2 cell(s) of 'load'") and "'<0.5'" in warning


def test_measures_reach_the_alarms_through_ingest(tmp_path):
    heat = np.random.default_rng(0).normal(50, 1, 900).round(2)
    heat[850:] += 20
    rows = pa.table({"unit": np.repeat(list("abc"), 300), "time": np.arange(900) % 300})
    cells = [f"{value} °C" for value in heat]
    cells[7] = "5O.1"
    with pytest.warns(FleetwatchWarning, match="1 cell.*'5O.1'"):
        done = fleetwatch.ingest(
            rows.append_column("heat", [cells]).to_reader(), tmp_path / "f.parquet", unit="unit", time="time"
        )
    assert (done["rows"], done["skipped"]) == (900, {})
    result = fleetwatch.run(
        done["path"], tmp_path / "r", unit="unit", time="time", outputs="heat", baseline=200, no_report=True
    )
    assert any("°C" in description for description in result.table("alarms")["description"])
    with pytest.warns(FleetwatchWarning, match="in '°F' here, but the result was made from '°C'"):
        fleetwatch.update(result, pa.table({"unit": ["a"], "time": [300], "heat": ["122.5 °F"]}))


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        (["Bearing temp (°C)", "Power [kW]", "Wind(m/s)", "Oil °F"], ["°C", "kW", "m/s", "°F"]),
        (["Current (A)", "Level (m)", "Load (%)", "Load (kW)"], ["A", "m", "%", "kW"]),
        (["Winding (A)", "Winding (B)", "Winding (C)", "Oil (min)", "Oil (avg)", "Temp[1]"], [None] * 6),
    ],
)
@pytest.mark.parametrize("layout", ["csv", "table", "tags", "wide"])
def test_a_name_gives_its_measure(tmp_path, names, wanted, layout):
    rows = pd.DataFrame({"unit": "a1", "time": range(5), **dict.fromkeys(names, 1.5)})
    options = {"unit": "unit", "time": "time"}
    if layout == "csv":
        rows.to_csv(tmp_path / "rows.csv", index=False)
        rows = tmp_path / "rows.csv"
    elif layout == "tags":
        rows, options = rows.melt(["unit", "time"]), options | {"tag": "variable", "value": "value"}
    elif layout == "wide":
        rows = rows.drop(columns="unit").rename(columns={name: f"a1_{name}" for name in names})
        options = {"time": "time", "wide": r"(?P<unit>a\d)_(?P<signal>.+)"}
    found = open_source(rows, Reading(**options), names).uoms
    assert [found.get(name) for name in names] == wanted


def test_a_measure_in_a_name_reaches_the_incident_and_is_not_shown_twice():
    rows = linear_fleet([200] * 4).rename(columns={"y0": "Bearing temp (°C)"})
    rows.loc[(rows.unit == "u1") & (rows.time > 150), "Bearing temp (°C)"] += 9
    result = fleetwatch.run(rows, unit="unit", time="time", inputs="x0,x1", outputs="Bearing*", baseline=100)
    assert "°C above expected" in result.incidents.query("unit == 'u1'").description.iloc[0]
    assert result.plot("u1", "Bearing temp (°C)").layout.annotations[0].text == "Bearing temp (°C)"
