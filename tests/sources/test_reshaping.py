"""`--wide`, `--join` and patterns, against pandas."""

import numpy as np
import pandas as pd
import pytest

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.opening import columns_of
from fleetwatch.sources.patterns import expand_patterns
from support.regrouped import regrouped, same

START = pd.Timestamp("2024-01-01")
WIDE = r"Pump (?P<unit>\w+), (?P<signal>.+)"
KEYS = {"unit": "unit", "time": "time"}


def pumps(rows=60):
    unit, row = np.divmod(np.arange(4 * rows), rows)
    frame = pd.DataFrame({"unit": [f"p{u}" for u in unit], "time": START + pd.to_timedelta(row, "h")})
    return frame.assign(plant=7 + unit // 2, a=1000.5 * unit + row, b=-row)


def read(data, numbers, labels=(), **options):
    """The rows in unit and time order, and how many had no match."""
    done = regrouped(data, numbers, labels, **options)
    return done.frame, done.notes["unjoined"]


def widened(frame):
    wide = frame.pivot(index="time", columns="unit", values=["a", "b"])
    wide.columns = [f"Pump {unit}, {signal}" for signal, unit in wide.columns]
    return wide.reset_index().assign(air=lambda f: f.index / 2)


@pytest.mark.parametrize("kind", ["table", "parquet", "csv"])
def test_a_column_for_each_unit_reads_as_a_row_for_each(tmp_path, kind):
    frame = pumps()
    data = widened(frame).drop(columns="Pump p2, b").astype({"Pump p0, b": int, "Pump p1, b": "float32"})
    if kind != "table":
        path = tmp_path / f"wide.{kind}"
        data.to_parquet(path) if kind == "parquet" else data.to_csv(path, sep=";", decimal=",", index=False)
        data = path
    found, _ = read(data, ["a", "b", "air"], time="time", wide=WIDE)
    same(found, frame.assign(air=-frame.b / 2, b=frame.b.mask(frame.unit == "p2")))


def test_wide_files_may_hold_other_units_or_parts_of_a_named_one(tmp_path):
    frame = pumps()
    for plant, part in frame.groupby("plant"):
        widened(part).assign(plant=plant).to_csv(tmp_path / f"plant{plant}.csv", index=False)
    same(read(tmp_path, ["a"], time="time", wide=WIDE)[0], frame)
    parts = frame.assign(unit=frame.plant.astype(str) + "/" + frame.unit)
    same(read(tmp_path, ["a"], time="time", wide=WIDE, unit="plant")[0], parts)
    same(read(tmp_path, ["a"], time="time", wide=WIDE, unit_from_path=r"plant(\d)")[0], parts)


def test_a_signal_is_named_by_the_rest_of_its_column_and_a_total_stays_apart():
    cells = pd.DataFrame({"V_1": [3.1], "V_2": 3.2, "V": 6.3, "amps": 5.0})
    assert list(columns_of(cells, Reading(wide=r"V_(?P<unit>\d+)"))) == ["unit", "V (all)", "amps", "V"]


@pytest.mark.parametrize(
    ("wide", "message"),
    [
        ("(", "not a regular"),
        ("Pump (.+)", "group named unit"),
        ("Fan(?P<unit>.)", "matches no column"),
        ("(?P<signal>Pump) (?P<unit>p.)", "takes both"),
    ],
)
def test_a_bad_wide_is_refused(wide, message):
    with pytest.raises(InputError, match=message):
        columns_of(widened(pumps()), Reading(wide=wide))


@pytest.mark.parametrize(("ours", "theirs"), [(None, None), ("plant", "plant"), ("unit", "machine")])
def test_rows_get_the_latest_partner_of_their_key_within_its_step(tmp_path, monkeypatch, ours, theirs):
    monkeypatch.setattr("fleetwatch.engine.joining._READ_CELLS", 40)
    frame = pumps()
    second = frame[(frame.b % 2 == 0) & ~frame.b.between(-40, -30) & (frame.plant == 7 if ours else True)]
    second = second.drop_duplicates([*filter(None, [ours]), "time"])
    second = second.assign(
        load=second.a, sky="sky " + second.b.astype(str), time=second.time + pd.Timedelta("2min")
    )
    second = second[[*filter(None, [ours]), "time", "load", "sky"]]
    hours = pd.Timedelta("3h")
    expected = pd.merge_asof(
        *(f.sort_values("time") for f in (frame, second)), "time", by=ours, tolerance=hours
    )
    # The station that measured them is filed under the heading of the units.
    second = second.rename(columns={ours: theirs, "time": "logged"}).assign(unit="station")
    second.sample(frac=1, random_state=0).to_csv(tmp_path / "second.csv", index=False)
    found, alone = read(frame, ["a", "load"], ["sky"], **KEYS, join=tmp_path / "second.csv")
    same(found, expected)
    assert alone == expected.load.isna().sum() > 0


def test_several_tables_are_joined_and_one_without_times_goes_by_unit():
    frame = pumps()
    register = pd.DataFrame({"name": ["p0", "p1", "p2", "p3"], "make": list("xxyy")})
    air = frame[frame.unit == "p0"][["time"]].assign(air=lambda f: f.index / 1)[::10]
    found, alone = read(frame, ["air"], ["make"], **KEYS, join=[register, air], join_within="1h")
    air = (-frame.b // 10 * 10).where(-frame.b % 10 < 2)
    same(found, frame.assign(air=air, make=np.where(frame.plant == 7, "x", "y")))
    assert alone == 192


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(unit="other " + f.unit), "several rows for each time"),
        (lambda f: f[:1], "--join-within"),
        (lambda f: f[["load"]], "no column of times"),
        (lambda f: f.rename(columns={"load": "loads"}), "Did you mean 'loads'"),
        (lambda f: f.assign(time=f.time.dt.tz_localize("UTC")), "--timezone"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read(
            pumps(),
            ["load"],
            **KEYS,
            join=change(pumps()[["unit", "time"]].assign(load=lambda f: f.index / 2)),
        )


COLUMNS = dict.fromkeys(["t", "CHT1", "CHT2", "CHT10", "load", "rpm", "P [kW]", "Q [kW]", "m*s"], "number")


@pytest.mark.parametrize(
    ("inputs", "outputs", "expanded"),
    [
        (["load*rpm"], ["cht?"], "load*rpm | CHT1, CHT2"),
        (["* [kW]", "m*s"], ["CHT[12]"], "P [kW], Q [kW], m*s | CHT1, CHT2"),
        (["*"], ["CHT*", "m*s"], "load, rpm, P [kW], Q [kW] | CHT1, CHT2, CHT10, m*s"),
        (["smooth(CHT?, 2h)", "load*rmp"], ["C*0"], "smooth(CHT1, 2h), smooth(CHT2, 2h), load*rmp | CHT10"),
    ],
)
def test_patterns_take_the_columns_that_have_no_other_part(inputs, outputs, expanded):
    found = expand_patterns({"inputs": inputs, "outputs": outputs}, lambda: COLUMNS | {"CHTx": "text"}, ["t"])
    assert " | ".join(map(", ".join, found.values())) == expanded


def test_a_pattern_that_matches_nothing_and_a_name_cut_at_its_comma_are_explained():
    with pytest.raises(InputError, match=r"'EGT\*' in --outputs matches none"):
        expand_patterns({"outputs": ["EGT*"]}, lambda: COLUMNS, [])
    with pytest.raises(InputError, match="""--outputs '"Pump p0, a"'"""):
        read(widened(pumps()), ["Pump p0", "a"])


def test_wide_names_match_despite_case_unless_that_tells_them_apart():
    frame = pumps()
    data = widened(frame).rename(columns={"Pump p1, a": "Pump p1, A", "Pump p2, b": "PUMP P2, b"})
    same(read(data, ["a", "b"], time="time", wide=WIDE)[0], frame)
    both = pd.DataFrame({"1_p": [1.0], "1_P": 2.0, "2_p": 3.0, "2_P": 4.0})
    assert list(columns_of(both, Reading(wide=r"(?P<unit>\d)_(?P<signal>.)"))) == ["unit", "p", "P"]


@pytest.mark.parametrize(
    ("size", "written"),
    [
        (40, lambda v: f"{v:.2f}".replace(".", ",")),
        (40, lambda v: f"{v:.3f}".replace(".", ",")),
        (4000, "{:,.0f}".format),
    ],
)
def test_each_wide_column_has_its_own_decimal_mark(tmp_path, size, written):
    frame = pumps().assign(a=lambda f: size * (1 + f.index % 8 / 32))
    data = widened(frame)
    data["Pump p0, a"] = data["Pump p0, a"].map(written)
    data.to_csv(tmp_path / "wide.csv", sep=";", index=False)
    same(read(tmp_path / "wide.csv", ["a"], time="time", wide=WIDE)[0], frame)


def test_wide_columns_in_different_units_of_measurement_are_named(tmp_path):
    data = widened(pumps())
    names, *lines = data.to_csv(sep=";", index=False).splitlines()
    stated = ";".join("" if name == "time" else "°F" if name == "Pump p2, a" else "°C" for name in data)
    (tmp_path / "wide.csv").write_text("\n".join([names, stated, *lines]), encoding="utf-8")
    assert "in '°F' in 'Pump p2, a'" in regrouped(tmp_path, ["a"], time="time", wide=WIDE).warnings
    assert not regrouped(tmp_path, ["b"], time="time", wide=WIDE).warnings


def test_very_many_columns_are_read_as_few_are(tmp_path, monkeypatch):
    monkeypatch.setattr("fleetwatch.sources.text.lines._MANY_COLUMNS", 3)
    frame = pumps().assign(a=lambda f: f.a.mask(f.index == 70))
    widened(frame).to_csv(tmp_path / "wide.csv", sep=";", decimal=",", index=False, lineterminator="\r\n")
    same(read(tmp_path, ["a", "b"], time="time", wide=WIDE)[0], frame)
