"""Archives as operators download them."""

import gzip
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fleetwatch import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import columns_of
from fleetwatch.stages.choose.archive import open_archive
from support import fleet_files
from support.regrouped import regrouped, same

KEYS, SIGNALS = {"unit": "unit", "time": "time"}, ["load", "temp"]
UNIT, STEP = np.divmod(np.arange(120), 40)
FLEET = pd.DataFrame(
    {
        "unit": [f"T_{u + 1}" for u in UNIT],
        "time": pd.Timestamp("2023-12-12") + pd.to_timedelta(STEP, "D"),
        "load": np.arange(120) / 4,
        "temp": np.arange(120) % 17 + 0.5,
    }
)
STATUS = "Start,End,Status,Code\n2024-01-03 10:00,2024-01-03 11:00,Stop,20\n"


@pytest.mark.parametrize(
    "name",
    [
        "{unit}_{:%Y-%m-%d}_-_228",
        "{unit} {:%b %Y}",
        "{unit}_{:%m_%Y}",
        "{:%Y%m}-{unit}",
        "{:%Y}/{unit}",
        "{unit}/{:%Y-%m}",
        "{unit}/{:%Y/%m}/data",
    ],
)
def test_a_machines_files_of_several_periods_are_one_unit(tmp_path, name):
    for (unit, _), rows in FLEET.groupby(["unit", FLEET.time.dt.year]):
        path = name.format(rows.time.min(), unit=unit) + ".csv"
        fleet_files.write(tmp_path, rows.drop(columns="unit").to_csv(index=False), path)
    pattern = open_archive(tmp_path, Reading()).reading.unit_from_path
    same(regrouped(tmp_path, SIGNALS, time="time", unit_from_path=pattern).frame, FLEET)
    if "/" not in name:
        assert pattern in regrouped(tmp_path, SIGNALS, time="time").warnings


def test_a_machines_number_is_not_taken_for_a_month(tmp_path):
    for unit, rows in FLEET[STEP < 15].groupby(UNIT[STEP < 15]):
        for day in rows.time:
            own = pd.DataFrame({"time": pd.date_range(day, periods=4, freq="h"), "load": 1.0})
            own.to_csv(tmp_path / f"WTG_0{unit + 1}_{day:%F}.csv", index=False)
    pattern = open_archive(tmp_path, Reading()).reading.unit_from_path
    found = regrouped(tmp_path, ["load"], time="time", unit_from_path=pattern).frame
    assert set(found.unit) == {"WTG_01", "WTG_02", "WTG_03"}


@pytest.mark.parametrize(("first", "apart"), [(2022, "1s"), (1901, "50D")])
def test_machines_whose_numbers_look_like_years_stay_apart(tmp_path, first, apart):
    for number, (_, rows) in enumerate(FLEET.groupby("unit")):
        late = rows.assign(time=rows.time + number * pd.Timedelta(apart))
        late.drop(columns="unit").to_csv(tmp_path / f"pump_{first + number}.csv", index=False)
    assert open_archive(tmp_path, Reading()).reading.unit_from_path is None


@pytest.mark.parametrize("zipped", [True, False])
def test_status_logs_beside_the_data_are_passed_over_and_named(tmp_path, zipped):
    files = {f"Turbine_{unit}.csv": rows.to_csv(index=False) for unit, rows in FLEET.groupby("unit")}
    files |= {"Status_T_1.csv": STATUS, "Status_T_2.csv": STATUS.splitlines()[0] + "\n"}
    with zipfile.ZipFile(tmp_path / "farm.zip", "w") as archive:
        for name, text in files.items():
            archive.write(fleet_files.write(tmp_path / "farm", text, name), name)
    data = tmp_path / ("farm.zip" if zipped else "farm")
    done = regrouped(data, SIGNALS, **KEYS)
    same(done.frame, FLEET)
    assert "'Status_T_1.csv', 'Status_T_2.csv'" in done.warnings
    assert list(columns_of(data, Reading())) == list(open_archive(data, Reading()).kinds) == list(FLEET)


def test_a_machines_file_that_lacks_a_signal_is_no_log(tmp_path):
    FLEET[UNIT < 2].to_csv(tmp_path / "a.csv", index=False)
    FLEET[UNIT == 2].drop(columns="temp").assign(note="x").to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(InputError, match=r"b\.csv has no column 'temp'"):
        regrouped(tmp_path, SIGNALS, **KEYS)


@pytest.mark.parametrize("filler", ["", "NaN"])
def test_empty_copies_of_rows_hide_no_reading(tmp_path, filler):
    empty = FLEET.assign(load=filler, temp=filler)
    pd.concat([empty[::2], FLEET, empty]).to_csv(tmp_path / "paged.csv", index=False)
    done = regrouped(tmp_path / "paged.csv", SIGNALS, **KEYS)
    same(done.frame, FLEET)
    assert not done.warnings
    pd.concat([FLEET, empty])[lambda f: f.unit == "T_1"].iloc[:, 1:].to_csv(tmp_path / "one.csv", index=False)
    assert open_archive(tmp_path / "one.csv", Reading()).ambiguity is None


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        [],
        [None, "Export"],
        [None, *FLEET],
        *([None, *row] for row in FLEET.itertuples(index=False)),
    ):
        book.active.append(row)
    for cells in ("B2:E2", "B4:B43", "B44:B83", "B84:B123"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "fleet.xlsx")
    same(regrouped(tmp_path / "fleet.xlsx", SIGNALS, **KEYS).frame, FLEET)


def test_the_number_of_an_influx_table_names_no_unit(tmp_path):
    rows = FLEET.rename(columns={"unit": "location"})
    rows.insert(0, "table", UNIT)
    lines = rows.to_csv(index=False).splitlines()
    fleet_files.write(
        tmp_path, "\n".join([",result," + lines[0], *(",," + line for line in lines[1:])]) + "\n"
    )
    assert open_archive(tmp_path, Reading()).reading.unit == "location"


def as_json(change=lambda row: row):
    rows = fleet_files.table().to_pylist()
    return [json.dumps(change(row | {"time": row["time"].isoformat()})) for row in rows]


@pytest.mark.parametrize(
    "change",
    [
        lambda row: row,
        lambda row: dict(sorted(row.items(), key=lambda item: str(item[1]))) | {"alarms": [1, {"a": 2}]},
        lambda row: row | ({"load": str(row["load"])} if row["load"] > 2000 else {}),
    ],
)
def test_json_lines_are_rows(tmp_path, change):
    text = "\r\n".join(as_json(change))
    fleet_files.assert_clean(
        fleet_files.read(fleet_files.write(tmp_path, "\ufeff" + text, "log.jsonl").parent)
    )
    fleet_files.assert_clean(
        fleet_files.read(fleet_files.write(tmp_path, gzip.compress(text.encode()), "a.gz"))
    )


def test_json_lines_with_nested_keys_gaps_and_torn_lines(tmp_path):
    lines = [json.dumps({"id": 2**60 + 1, "t": t, "m": {"x": t / 2}}) for t in range(60)]
    lines[0], lines[-1] = lines[0][9:], lines[-1][:-4]
    lines[5:8] = ['{"id": 7, "t": 5}', '{"id": 7, "t": 6, "m": {"x": "unavailable"}}', ""]
    done = regrouped(fleet_files.write(tmp_path, "\n".join(lines), "log.txt"), ["m.x"], unit="id", time="t")
    assert done.frame.groupby("unit")["m.x"].count().to_dict() == {str(2**60 + 1): 55, "7": 0}
    assert "2 line(s) do not fit" in done.warnings


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=6),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
ODD_LINES = st.binary(max_size=30) | st.dictionaries(
    st.sampled_from([*fleet_files.NAMES, "", "Load", "\ud800"]), VALUES
).map(lambda row: json.dumps(row).encode())


@settings(derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 12), st.lists(st.tuples(st.integers(0, 12), ODD_LINES), max_size=6))
def test_any_json_lines_give_rows_or_an_input_error(tmp_path, sound, odd):
    lines = [line.encode() for line in as_json()[:sound]]
    for place, line in odd:
        lines.insert(place, line)
    try:
        whole = fleet_files.read(fleet_files.write(tmp_path, b"\n".join(lines), "log.jsonl"), piece_bytes=300)
    except InputError:
        return
    assert set(fleet_files.LOAD[:sound]) <= set(whole["load"])
