"""Any input gives a result or a clean refusal, and well-formed input gives the values written."""

import csv
import io
import math
import operator
import os
import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.terms import parse_term
from fleetwatch.jobs.inputs.inspect_input import inspect_input
from fleetwatch.sources.opening import open_source
from fleetwatch.sources.patterns import expand_patterns
from fleetwatch.sources.values import time_text, uoms
from fleetwatch.sources.where import parse_where
from support.fleet_files import lines, read, write

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FLEETWATCH_EXAMPLES", 100)),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def soup(*words, most=30):
    return st.lists(st.sampled_from(words) | st.text(max_size=2), max_size=most).map("".join)


@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["007", "a b", "x;y", 'say "x" now', "é,1", "#1", "NA"]),
            st.none() | st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
        max_size=40,
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    piece_bytes=st.integers(40, 2000),
)
def test_written_rows_come_back_however_the_file_is_cut(
    folder, rows, style, end, encoding, quoting, piece_bytes
):
    rows = [("first", 0.5), *rows]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=style[0], lineterminator=end, quoting=quoting)
    writer.writerow(["unit", "time", "load"])
    writer.writerows(
        (u, i, "" if v is None else repr(v).replace(".", style[1])) for i, (u, v) in enumerate(rows)
    )
    whole = read(
        write(folder, buffer.getvalue().encode(encoding)), ["load"], piece_bytes=piece_bytes, batch_rows=3
    )
    assert whole.units == [unit for unit, _ in rows] and whole.times == list(range(len(rows)))
    np.testing.assert_array_equal(whole["load"], np.array([value for _, value in rows], float))


JUNK = soup(
    ",", ";", "\t", " ", "\n", "\r", '"', "1", "1,5", "#", "sep=", "unit", "time", "load", "2024-01-01", "\0"
)


@seeded
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 40), JUNK.map(str.encode) | st.binary()), max_size=4
    ),
    delimiter=st.sampled_from(",; "),
    keep=st.sampled_from([0, 1, 2, 9]),
)
def test_damaged_text_is_read_or_refused(folder, edits, delimiter, keep):
    content = "\n".join(lines(delimiter)[:keep]).encode()
    for place, length, junk in edits:
        content = content[:place] + junk + content[place + length :]
    path = write(folder, content)
    with suppress(InputError):
        read(path, piece_bytes=100)
    with suppress(InputError):
        inspect_input(path)


@seeded
@given(
    moments=st.lists(st.datetimes(datetime(1969, 1, 1), datetime(2068, 12, 31)), min_size=1, max_size=8),
    date=st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y"]),
    clock=st.sampled_from(["T%H:%M:%S.%f", " %H:%M", " %I:%M:%S %p", " %H:%M:%S-03:30", ""]),
)
def test_times_agree_with_strptime(moments, date, clock):
    cells = [moment.strftime(date + clock) for moment in moments]
    start = datetime(1970, 1, 1) - timedelta(minutes=210 * ("-" in clock))
    expected = [
        (datetime.strptime(cell, date + clock) - start) // timedelta(microseconds=1) for cell in cells
    ]
    for written in (None, date + clock.replace("-03:30", "%z")):
        stamps = time_text.parse(pa.array(["x", *cells])[1:], not date.startswith("%m"), written)
        assert stamps.known.all() and stamps.micros.tolist() == expected


@seeded
@given(
    cells=st.lists(
        st.none()
        | soup("2024", "01", "13", "0", "99", "-", "/", ".", ":", " ", "T", "Z", "+", "Mar", most=11)
    ),
    written=st.none() | soup("%Y", "%y", "%m", "%d", "%H", "%z", "%p", "%b", "%j", "%", "-", most=5),
    zone=st.sampled_from([None, "America/New_York"]),
)
def test_any_times_are_read_or_refused(cells, written, zone):
    held = pa.table({"unit": pa.array(["a"] * len(cells), pa.string()), "time": pa.array(cells, pa.string())})
    with suppress(InputError):
        assert len(read(held, [], time_format=written, timezone=zone).times) == len(cells)


GRID = pa.table({"a": np.arange(16) // 4, "b": np.arange(16) % 4, "t": np.arange(16), "s": ["x", "y"] * 8})
SIGNS = {"<": operator.lt, ">=": operator.ge, "=": operator.eq, "!=": operator.ne}
COMPARISONS = st.builds(
    lambda name, sign, value: (f"{name} {sign} {value}", SIGNS[sign](GRID[name].to_numpy(), value)),
    st.sampled_from("abt"),
    st.sampled_from(list(SIGNS)),
    st.integers(-1, 4),
)
FILTERS = st.recursive(
    COMPARISONS,
    lambda inner: (
        st.builds(lambda x, y: (f"({x[0]} or {y[0]})", x[1] | y[1]), inner, inner)
        | st.builds(lambda x, y: (f"{x[0]} and {y[0]}", x[1] & y[1]), inner, inner)
        | st.builds(lambda x: (f"not ({x[0]})", ~x[1]), inner)
    ),
    max_leaves=8,
)


def kept(text):
    reading = Reading(time="t")
    where = parse_where(text, reading)
    source = open_source(GRID, reading, where.numbers, where.labels)
    return where.keep(next(source.pieces[0].read(16)), source.clock)


@seeded
@given(FILTERS)
def test_where_agrees_with_numpy(case):
    np.testing.assert_array_equal(kept(case[0]), case[1])


@seeded
@given(
    soup(
        "a",
        "s",
        "t",
        "unit",
        " and ",
        " or ",
        "not ",
        " in ",
        "(",
        ")",
        ",",
        "<",
        "=",
        "1",
        "'x'",
        "`",
        most=9,
    )
)
def test_any_where_is_applied_or_refused(text):
    with suppress(InputError):
        assert kept(text).shape == (16,)


@seeded
@given(
    cells=st.lists(soup("1", "000", ",", ".", "-", "(", ")", "e9", " ", "K", "°C", "%", "１", "Bad", most=6)),
    mark=st.sampled_from([None, "point", "comma"]),
)
def test_a_cell_with_digits_gives_a_number_a_warning_or_a_refusal(cells, mark):
    held = pa.table({"load": ["1"] * len(cells) + ["2", *cells]})
    with suppress(InputError):
        whole = read(held, ["load"], unit=None, time=None, decimal=mark)
        values = whole["load"][len(cells) + 1 :]
        lost = [cell for cell, value in zip(cells, values, strict=True) if math.isnan(value)]
        if any(re.match(r"[^#]*[0-9]", cell) for cell in lost):
            assert uoms.review(whole.notes)


@seeded
@given(soup("a", " ", "*", "^", "2", "`", ",", ")", "smooth(", "curve(", "rate(", "category(", most=12))
@example(" " * 990 + "^")
@example("smooth(" + " " * 400 + "," + " " * 400 + "^")
@example("smooth(a," + " " * 980 + "(x)")
def test_any_term_is_read_or_refused(text):
    with suppress(InputError):
        assert 1 <= len(parse_term(text)) <= 16
    with suppress(InputError):
        expand_patterns({"inputs": [text + "?"]}, lambda: {"a": "number"}, [])
