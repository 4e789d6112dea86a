"""Tag-and-value tables as historians write them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from fleetwatch import FleetwatchWarning, InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.stages.choose.archive import open_archive
from support.regrouped import SMALL, regrouped, same

TAGS = {"time": "time", "tag": "tag", "value": "value"}
SIGNALS = ["load", "temp"]
UNIT, STEP = np.divmod(np.arange(160), 40)
FLEET = pd.DataFrame(
    {
        "unit": [f"P{u}" for u in UNIT],
        "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(STEP, "h"),
        "load": np.random.default_rng(0).uniform(20, 90, 160).round(1),
    }
).assign(temp=lambda rows: (rows.load / 3 + np.random.default_rng(1).normal(size=160)).round(2))
LINES = FLEET.melt(["unit", "time"], var_name="tag")
BAD = (LINES.tag == "temp") & (LINES.unit == "P2") & (LINES.time.dt.hour < 3)
BLANKED = FLEET.assign(temp=FLEET.temp.mask((UNIT == 2) & (STEP % 24 < 3)))


def read(lines, numbers=SIGNALS, labels=(), **options):
    return regrouped(lines, numbers, labels, **({"unit": "unit"} | TAGS | options))


def late(lines, most_ms):
    delay = np.random.default_rng(2).integers(0, most_ms, len(lines))
    return lines.assign(time=lines.time + pd.to_timedelta(delay, "ms"))


@pytest.mark.parametrize(
    ("column", "good", "bad", "option"),
    [
        ("Quality", 192, 0, None),  # OPC Classic
        ("dataintegrity", 192, 600, None),  # Ignition
        ("Quality", 0, 1, None),  # Wonderware
        ("quality_code", "0x00000000", "0x80310000", None),  # OPC UA
        ("IsGood", True, False, None),  # PI
        ("Status", "Good", "Bad_NoCommunication", None),
        ("quality", "Good (192)", "Uncertain", None),
        ("Quality", "Good", "Out of Service", None),
        ("flag", 1, 0, "flag"),
        ("Prüfung", "gemessen", "Ersatz", "prüfung=Gemessen"),
    ],
)
def test_a_reading_that_is_not_good_is_missing(tmp_path, column, good, bad, option):
    lines = LINES.assign(value=LINES.value.mask(BAD, 0), **{column: np.where(BAD, bad, good)})
    lines.to_csv(tmp_path / "tags.csv", index=False)
    for data in (lines, tmp_path / "tags.csv"):
        done = read(data, quality=option)
        same(done.frame, BLANKED)
        assert "marks 6 line(s) as not good" in done.warnings and "conflicting" not in done.warnings


def test_what_is_not_a_quality_is_left_alone():
    for lines, options in (
        (LINES.assign(status=(~BAD).astype(int)), {}),
        (LINES.assign(quality=np.where(BAD, 0, 192)), {"quality": "none"}),
    ):
        same(read(lines, **options).frame, FLEET)
    graded = FLEET.assign(quality=3 + STEP % 5)
    same(regrouped(graded, SIGNALS, unit="unit", time="time").frame, FLEET)
    with pytest.raises(InputError, match="--quality 'grade=a'"):
        read(LINES.assign(grade=np.where(BAD, "B", "A")), quality="grade")
    with pytest.raises(InputError, match="has no column 'qualty'"):
        read(LINES, quality="qualty")


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
def test_a_delivery_of_only_bad_readings_is_not_taken_for_good(tmp_path):
    early = LINES.time < "2024-01-02 12:00"
    options = {"unit": "unit", "inputs": "load", "outputs": "temp", "no_report": True}
    fleetwatch.run(LINES[early].assign(quality=192), tmp_path, **TAGS, **options)
    rows = fleetwatch.update(tmp_path, LINES[~early].assign(quality=0, value=0.0)).summary["job"]["rows"]
    assert rows["scored"] == 0 and rows["missing"] == {"load": 16, "temp": 16}


@pytest.mark.parametrize("where", ["code >= 192", "code > 5 and load > 0", "not (tag = 'temp' and code = 0)"])
def test_where_judges_each_reading_by_the_columns_of_its_line(where):
    lines = LINES.assign(code=np.where(BAD, 0, np.where(LINES.tag == "load", 192, 216)))
    done = read(lines, [*SIGNALS, "code"], ["tag"] * ("tag" in where), where=where)
    same(done.frame[FLEET.columns], BLANKED)
    assert not done.warnings and (done.frame.code >= 192).all()


@pytest.mark.parametrize("column", ["unit_of_measurement", "EngUnits", "Units"])
def test_a_column_states_each_readings_unit_of_measurement(column):
    stated = np.where(LINES.tag == "load", "kW", np.where(LINES.unit == "P0", "degC", "°C"))
    done = read(LINES.assign(**{column: stated}))
    assert done.source.uoms == {"load": "kW", "temp": "degC"} and not done.warnings
    assert "in '°F' in unit 'P2'" in read(LINES.assign(**{column: np.where(BAD, "°F", stated)})).warnings


@pytest.mark.parametrize("order", [["time"], ["tag", "unit", "time"], ["value"]])
@pytest.mark.parametrize("sort_rows", [1 << 14, 240])
def test_readings_a_moment_apart_make_one_row(order, sort_rows):
    lines = late(LINES, 90_000)
    done = read(lines.sort_values(order), budget=replace(SMALL, sort_rows=sort_rows))
    first = lines.groupby([LINES.unit, LINES.time]).time.min().to_numpy()
    same(done.frame, FLEET.assign(time=first))
    assert done.source.settled["tag_within"] == "10min"


def test_readings_that_are_further_apart_stay_apart_and_resampling_is_advised(tmp_path):
    lines = LINES.assign(time=LINES.time + pd.to_timedelta((LINES.tag == "temp") * 25, "min"))
    assert len(read(lines).frame) == 320 and len(read(lines, tag_within="30min").frame) == 160
    assert len(read(late(LINES, 90_000), tag_within="0").frame) == 320
    with pytest.raises(InputError, match="resample"):
        fleetwatch.run(lines, tmp_path, unit="unit", **TAGS, inputs="load", outputs="temp")


def test_tags_name_their_unit_and_the_others_belong_to_all():
    air = pd.DataFrame({"time": FLEET.time[:40], "tag": "Site.Air", "value": np.arange(40.0)})
    lines = pd.concat([LINES.assign(tag=LINES.unit + "." + LINES.tag).drop(columns="unit"), air])
    expected = FLEET.assign(**{"Site.Air": STEP})
    wide = r"(?P<unit>P\d)\.(?P<signal>.+)"
    same(regrouped(lines, [*SIGNALS, "Site.Air"], **TAGS, wide=wide).frame, expected)
    two = pd.concat([lines.assign(plant="N"), lines.assign(plant="S")])
    both = pd.concat([expected.assign(unit=plant + "/" + expected.unit) for plant in "NS"])
    same(regrouped(two, [*SIGNALS, "Site.Air"], **TAGS, wide=wide, unit="plant").frame, both)
    with pytest.raises(InputError, match="matches no tag"):
        regrouped(lines, SIGNALS, **TAGS, wide=r"Fan(?P<unit>\d)")


@pytest.mark.parametrize(
    ("columns", "spelling"),
    [
        (("entity_id", "last_changed", "state"), "sensor.{}_{}"),  # Home Assistant
        (("TagName", "DateTime", "Value"), "{}.{}"),  # Wonderware
        (("tagpath", "t_stamp", "floatvalue"), "[default]Site1/{}/{}"),  # Ignition
        (("Messpunkt", "Zeit", "Value"), r"\\PI01\{}:{}"),
    ],
)
def test_with_nothing_given_the_sensors_of_one_column_are_told_apart(columns, spelling):
    lines = late(LINES, 900)
    tags = [spelling.format(*pair) for pair in zip(lines.unit, lines.tag, strict=True)]
    archive = open_archive(
        pd.DataFrame(dict(zip(columns, (tags, lines.time, lines.value), strict=True))), Reading()
    )
    assert archive.signals == dict.fromkeys(SIGNALS, "number")
    units = {unit for batch in archive.source(SIGNALS).pieces[0].read(999) for unit in batch.unit.to_pylist()}
    assert units == {"P0", "P1", "P2", "P3"}


def test_a_column_called_unit_that_holds_degrees_names_no_machine():
    lines = LINES.rename(columns={"unit": "Anlage"}).assign(Unit=np.where(LINES.tag == "load", "kW", "°C"))
    assert open_archive(lines, Reading()).reading.unit == "Anlage"


def test_values_that_are_named_as_one_signal_get_a_warning(tmp_path):
    with pytest.warns(FleetwatchWarning, match="seems to name the sensor of each row"):
        fleetwatch.run(late(LINES, 900), tmp_path, unit="unit", time="time", outputs="value", no_report=True)


def test_ingest_keeps_no_bad_reading(tmp_path):
    lines = LINES.assign(Quality=np.where(BAD, 0, 192), vValue=LINES.value)
    with pytest.warns(FleetwatchWarning, match="not good"):
        fleetwatch.ingest(lines, tmp_path / "rows.parquet", unit="unit", **TAGS)
    same(pd.read_parquet(tmp_path / "rows.parquet").astype({"unit": str}), BLANKED)
