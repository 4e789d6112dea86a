"""The clean fleet, saved again in the forms that real exports take, gives the same values."""

import bz2
import gzip
import io
import math
import zipfile

import pyarrow as pa
import pytest

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits
from fleetwatch.sources.logs import read_cells
from fleetwatch.sources.names import lookalikes
from fleetwatch.sources.opening import columns_of
from support.fleet_files import LOAD, UNITS, assert_clean, lines, read, text, write


def comma(value):
    return repr(value).replace(".", ",")


def grouped(separator, mark):
    return lambda value: f"{value:,.3f}".translate({ord(","): separator, ord("."): mark})


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


def inserted(place, *extra, **style):
    rows = lines(**style)
    return "\n".join([*rows[:place], *extra, *rows[place:]]) + "\n"


FORMS = {
    "plain": text(),
    "no final newline": text().rstrip(),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 without mark": text().encode("utf-16-le"),
    "utf-16 big-endian": ("\ufeff" + text()).encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "cp1252": text().encode("cp1252"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "crcrlf": text(end="\r\r\n"),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text("|"),
    "spaces": text("   ", time="%Y-%m-%dT%H:%M", end="  \n"),
    "spaces, also in times": text(" "),
    "names as a comment": "# " + text(" ", time="%Y-%m-%dT%H:%M"),
    "sep line": "sep=;\n" + text(";"),
    "decimal commas": text(";", number=comma),
    "decimal commas and tabs": text("\t", number=comma),
    "quoted decimal commas": text(number=lambda v: f'"{comma(v)}"'),
    "thousands commas": text(number=lambda v: f'"{v:,.3f}"'),
    "thousands points": text(";", number=grouped(".", ",")),
    "thousands spaces": text(";", number=grouped("\u202f", ",")),
    "thousands apostrophes": text(";", number=grouped("'", ".")),
    "exponents and signs": text(number=lambda v: f"{v:+.9E}"),
    "real minus": text(number=lambda v: repr(v).replace("-", "−")),
    "minus behind": text(number=lambda v: f"{-v}-" if v < 0 else repr(v)),
    "negatives in brackets": text(";", number=lambda v: f"({comma(-v)})" if v < 0 else comma(v)),
    "full-width digits": text(number=lambda v: repr(v).translate({48 + i: 0xFF10 + i for i in range(10)})),
    "one stray byte": text().encode().replace("ü".encode(), b"\xfc", 1),
    "dashes below": inserted(1, ",,-,-"),
    "padded": text(" ,  "),
    "padded and quoted": text(", ", number=lambda v: f'"{v}"'),
    "all quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in lines()),
    "formula ids": text(unit='="{}"'.format),
    "quoted formula ids": text(unit='"=""{}"""'.format),
    "trailing delimiters": text(end=",\n"),
    "trailing delimiters in data only": "unit,time,load,temp\n" + ",\n".join(lines()[1:]) + ",\n",
    "titles": "Plant export, March\n# made by logger 2.1\n\nSerial,1234\n" + text(),
    "padded titles": "Plant export,,,\nExported,2024-04-01 08:00,,\nSerial,1234,,\n,,,\n" + text(),
    "descriptions above": "Turbine,Moment,Active power,Bearing temperature\n" + text(),
    "long preamble": "".join(f"key {i},{i}\n" for i in range(300)) + text(),
    "comment as wide as a row": inserted(100, "# swapped, by Ann, on site, today"),
    "units below": inserted(1, ",UTC,kW,°C", ",,Avg,Avg"),
    "units above": inserted(0, "id,UTC,kW,°C"),
    "ruled": inserted(1, "----,----,----,----"),
    "blank rows": inserted(100, "", "   ", ",,,", ""),
    "every other row blank": text(end="\n \n"),
    "comment among rows": inserted(100, "# restarted"),
    "joined files": inserted(100, "unit,time,load,temp"),
    "footer": text() + "\n180 rows exported\n",
    "names in other case": text(names=[" Unit", "TIME ", "Load", "temp"]),
    "day first": text(time="%d/%m/%Y %H:%M"),
    "month first": text(time="%m/%d/%Y %I:%M:%S %p"),
    "two-digit years": text(";", time="%d.%m.%y %H:%M"),
    "month names": text(time="%d-%b-%y %H:%M:%S.000"),
    "compact": text(time="%Y%m%dT%H%M%S"),
    "offsets": text(time="%Y-%m-%dT%H:%M:%S+00:00"),
    "gzip": gzip.compress(text().encode()),
    "gzip of utf-16": gzip.compress(text().encode("utf-16")),
    "bz2": bz2.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": zipped(a="\n".join(lines()[:70]), b="\n".join(lines()[:1] + lines()[70:])),
    "end-of-file mark": text() + "\x1a",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(tmp_path, form):
    assert_clean(read(write(tmp_path, FORMS[form])))


def test_columns_without_names_are_numbered(tmp_path):
    path = write(tmp_path, "\n".join(lines()[1:]))
    assert_clean(read(path, ["c3", "c4"], unit="c1", time="c2"), ["c3", "c4"])
    with pytest.raises(InputError, match=r"no column 'time'.*--header"):
        read(path)


def test_names_may_hold_commas_and_brackets(tmp_path):
    path = write(tmp_path, text(names=["unit", "time", '"Load (kW, net)"', '"Temp\n[°C]"']))
    whole = read(path, ["load (kw,  net)", "Temp [°C]"])
    assert_clean(whole, ["load (kw,  net)", "Temp [°C]"])
    assert whole.source.names["load (kw,  net)"] == "Load (kW, net)"


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("pair", [("Pump 5b", "Pump 5"), ("WTG 01 old", "WTG 01 new"), ("Line 2 A", "B")])
def test_a_list_of_names_is_not_cut_at_their_spaces(tmp_path, delimiter, pair):
    (path := tmp_path / "names.csv").write_text(f"from{delimiter}to\n{delimiter.join(pair)}\n")
    assert read_cells(path, []) == {"from": [pair[0]], "to": [pair[1]]}


def test_options_overrule_detection(tmp_path):
    content = "1:2:3:4\n" + text(":", time="%Y%m%d%H%M", names=["unit", "time", "80", "60"])
    path = write(tmp_path, content.encode("cp850"))
    whole = read(path, ["80", "60"], delimiter=":", header=2, encoding="cp850", time_format="%Y%m%d%H%M")
    assert_clean(whole, ["80", "60"])


def test_units_of_measure_are_kept(tmp_path):
    assert read(write(tmp_path, FORMS["units below"])).source.uoms == {"load": "kW", "temp": "°C"}


def test_a_code_page_is_announced_and_other_scripts_are_recognised(tmp_path):
    name = "Температура подшипника генератора"
    whole = read(write(tmp_path, f"unit,time,{name}\nТурбина,1,2\n".encode("cp1251")), [name])
    assert whole.units == ["Турбина"] and "cp1251" in whole.source.warnings[0]


def test_a_code_page_that_shows_only_late_is_decoded(tmp_path):
    content = "unit,time,load\n" + "".join(f"a,{i},1.5\n" for i in range(9000)) + "Süd,1,2\n"
    assert (
        read(write(tmp_path, content.encode("cp1252")), ["load"], batch_rows=999, piece_bytes=1e6).units[-1]
        == "Süd"
    )


def test_lines_that_give_no_row_are_counted(tmp_path):
    content = (
        inserted(50, "7,2024-01-01 00:00:00,1,2,3", "7,2024", "# note", lines()[0]) + "7,2024-04-01 00:0"
    )
    whole = read(write(tmp_path, content))
    assert_clean(whole)
    reasons = ["too many cells", "too few cells", "comment", "repeated header", "cut-off last line"]
    assert whole.notes == {f"dropped:{reason}": 1 for reason in reasons}


def test_stand_ins_for_readings_are_missing_and_counted(tmp_path):
    cells = [
        "Bad",
        "I/O Timeout",
        "NaN",
        "#N/A",
        "inf",
        "-Infinity",
        "1e999",
        "",
        " ",
        "-9999",
        "-9999.0",
        "Trip",
    ]
    rows = [f"a,{i},{cell},1" for i, cell in enumerate([*cells, "1.5", "true"])]
    whole = read(write(tmp_path, "\n".join(["unit,time,load,temp", *rows])), missing=("-9999",))
    assert all(map(math.isnan, whole["load"][:-2])) and whole["load"][-2:] == [1.5, 1.0]
    assert whole.notes == {"missing:load": len(cells), "unread:load\x001e999": 1}


def test_a_sensor_that_is_dead_at_first_or_throughout_is_no_error(tmp_path):
    rows = [f"a,{i},{'Tripped' if i < 11_000 else i},Bad" for i in range(24_000)]
    whole = read(write(tmp_path, "\n".join(["unit,time,load,temp", *rows])), batch_rows=9999, piece_bytes=1e7)
    assert whole.notes == {"missing:load": 11_000, "missing:temp": 24_000}


def test_rows_without_a_unit_or_a_time_are_marked(tmp_path):
    whole = read(write(tmp_path, "unit,time,load\na,1,1\n,2,1\na,,1\na,NaN,1\nNA,5,1\n"), ["load"])
    assert whole.valid == [True, False, False, False, True] and whole.units[-1] == "NA"


def test_quoted_cells_may_span_lines(tmp_path):
    rows = [f'{line},"first\nsecond"' for line in lines()[1:]]
    whole = read(
        write(tmp_path, "\n".join(["unit,time,load,temp,note", *rows])), labels=["note"], batch_rows=5
    )
    assert_clean(whole)
    assert set(whole["note"]) == {"first\nsecond"}


def test_ids_that_differ_by_padding_are_pointed_out(tmp_path):
    whole = read(write(tmp_path, "unit,time,load\nT1,1,1\nT1 ,2,1\n"), ["load"])
    assert whole.units == ["T1", "T1"] and "differ only by spaces" in whole.source.warnings[0]


def test_files_may_differ_in_layout(tmp_path):
    write(tmp_path, "\n".join(lines()[:90]), "a.csv")
    rows = lines(";", number=comma)
    write(tmp_path, "\n".join(";".join(row.split(";")[::-1]) for row in rows[:1] + rows[90:]), "b.txt")
    write(tmp_path, "", "c.csv")
    write(tmp_path, lines()[0], "d.csv")
    assert_clean(read(tmp_path))


def test_tags_become_columns(tmp_path):
    rows = [
        f"{u},{i},{tag},{v}"
        for i, (u, v) in enumerate(zip(UNITS, LOAD, strict=True))
        for tag in ("Load", "x")
    ]
    path = write(tmp_path, "\n".join(["unit,time,tag,value", *rows, "7,999,State,run", "7,999,temp,Bad"]))
    whole = read(path, labels=["state"], tag="tag", value="value")
    assert (
        whole.source.sparse
        and whole["load"][:-2] == LOAD.tolist()
        and whole["state"][-3:] == [None, "run", None]
    )
    assert whole.notes == {"dropped:other tag": len(LOAD), "missing:temp": 1}
    with pytest.raises(InputError, match=r"no tag 'lod'\. Did you mean 'Load'"):
        read(path, ["lod"], tag="tag", value="value")


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_an_ambiguous_mark_is_refused_until_it_is_given(tmp_path, cell, point, comma):
    path = write(tmp_path, f"unit;time;load\na;1;987\na;2;{cell}\n")
    with pytest.raises(InputError, match=rf"data row 2: '{cell}' in column 'load'.*--decimal"):
        read(path, ["load"])
    assert read(path, ["load"], decimal="point")["load"] == [987, point]
    assert read(path, ["load"], decimal="comma")["load"] == [987, comma]


def test_each_column_keeps_its_own_mark(tmp_path):
    whole = read(write(tmp_path, "unit;time;load;temp\na;1;1,5;2.5\na;2;1,250;2.250\n"))
    assert (whole["load"], whole["temp"]) == ([1.5, 1.25], [2.5, 2.25])


REFUSED = {
    "Did you mean 'lode'": text(names=["unit", "time", "lode", "temp"]),
    "several columns named 'load'": text(names=["unit", "time", "load", "load"]),
    "could be 'Load', 'LOAD'": text(names=["unit", "time", "Load", "LOAD"]),
    "'load' is mostly not numbers.*about": text(number="about {}".format),
    "another decimal mark": "unit;time;load;temp\na;1;1,5;1\na;2;1.5;1\n",
    "quote that is not closed": inserted(100, '7,2024-01-01 00:00:00,1,"2'),
    "Many lines": text() + "7,2024-01-01 00:00:00,1\n" * 60,
    "names 4 columns, but its rows have 6 cells": text(number=comma),
    "change their order": inserted(100, "unit,time,temp,load"),
    "is empty": "\n\n",
    "binary data": bytes(range(256)) * 9,
    "JSON": '[{"unit": 1, "time": 2}]',
    "Cannot read.*whole": gzip.compress(text().encode())[:-200],
    "Cannot read.*zip": zipped(a=text())[:-40],
    "line longer": text() + "9" * (limits.LINE_BYTES + 9),
    "columns; the limit": ("1," * limits.COLUMNS + "1\n") * 2,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_file(tmp_path, message):
    with pytest.raises(InputError, match=message) as caught:
        read(write(tmp_path, REFUSED[message]), piece_bytes=1 << 20, batch_rows=1000)
    assert "fleet.csv" in str(caught.value)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a=content)])
def test_a_file_that_expands_too_far_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="expands to more than 500 times"):
        read(write(tmp_path, pack(text().encode() + b"\n" * (8 << 20))), batch_rows=1 << 16)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"delimiter": "::"},
        {"decimal": "dash"},
        {"header": -1},
        {"header": 999},
        {"timezone": "Europe/Pariss"},
        {"timezone": "../x"},
        {"time_format": "%Q"},
        {"tag": "load"},
        {"unit_from_path": "(", "unit": None},
        {"day_first": True, "month_first": True},
    ],
)
def test_a_bad_option_is_named(tmp_path, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        read(write(tmp_path, text()), **options)


@pytest.mark.parametrize("cut", [1, 3, 4])
def test_a_line_cut_within_its_last_number_is_dropped(tmp_path, cut):
    whole = read(write(tmp_path, text(number="{:.3f}".format) + "7,2024-04-01 00:00:00,1.000,12.345"[:-cut]))
    assert_clean(whole)
    assert whole.notes == {"dropped:cut-off last line": 1}


def test_a_first_row_of_words_is_kept_or_pointed_out(tmp_path):
    assert read(write(tmp_path, "unit,time,load,temp\na,1,<0.5,Trip\na,2,6,7\na,3,6,7\n")).times == [1, 2, 3]
    whole = read(write(tmp_path, "load,temp\nTrip,Trip\n6,7\n6,7\n"), unit=None, time=None)
    assert "Line 2 of" in whole.source.warnings[0]


def test_a_preamble_as_wide_as_the_rows(tmp_path):
    path = write(tmp_path, "Site,Foo\nSerial,1234\nLat,52.1\nLon,4.3\nAlt,3\n\ntime,load\n1,2\n2,3\n")
    assert read(path, ["load"], unit=None)["load"] == [2, 3]


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u3000", " \u200b"])
def test_the_kind_of_space_in_a_column_name_does_not_count(tmp_path, space):
    path = write(tmp_path, text(names=["unit", "time", f"net{space}load", "temp"]))
    assert_clean(read(path, ["net load", "temp"]), ["net load", "temp"])
    assert lookalikes(["Pump 1", f"Pump{space}1"])


def test_a_column_that_starts_late_has_the_kind_of_its_values(tmp_path):
    path = write(tmp_path, "time,load,note\n" + "1,,\n" * 20_000 + "2,1.5,serviced\n")
    assert columns_of(path, Reading()) == {"time": "number", "load": "number", "note": "text"}
