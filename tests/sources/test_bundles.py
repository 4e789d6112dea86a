"""Many small files are read in bundles, and give the rows that each gives alone."""

import pickle
from collections import Counter

import pyarrow.parquet as pq
import pytest

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.bundles import bundled
from fleetwatch.sources.opening import open_source
from support.fleet_files import assert_clean, lines, read, table, write

FILES, ROWS = 18, 10


def write_small(folder, spoil=lambda number, lines: lines):
    names, *rows = lines()
    for number in range(FILES):
        own = spoil(number, [names, *rows[number * ROWS : (number + 1) * ROWS]])
        write(folder, "\n".join(own) + "\n", f"site={number % 2}/{number}.csv")
    return folder


def content(pieces, batch_rows):
    rows, notes = [], Counter()
    for batch in (batch for piece in pickle.loads(pickle.dumps(pieces)) for batch in piece.read(batch_rows)):
        valid = [True] * len(batch.time) if batch.valid is None else batch.valid.tolist()
        columns = [batch.unit.to_pylist(), batch.time.tolist(), valid, batch.labels["site"].to_pylist()]
        rows += map(repr, zip(*columns, *batch.numbers.values(), strict=True))
        notes += batch.notes
    return rows, notes


def variously(number, lines):
    """Files that look alike at a glance."""
    spoilt = {
        2: [",".join(line.split(",")[::-1]) for line in lines],
        4: [line.replace(",", ";").replace(".", ",") for line in lines],
        6: ["Exported today", *lines],
        8: [*lines, "7,,1,2", "7,2024-05-01 00:00:00,Bad,>5"],
        10: [lines[0], ",,kW,°C", *lines[1:]],
        12: lines[:1],
    }
    return spoilt.get(number, lines)


@pytest.mark.parametrize("reading", [Reading("unit", time="time"), Reading(), Reading("site", time="time")])
def test_bundles_give_the_rows_of_their_pieces(tmp_path, reading):
    write_small(tmp_path, variously)
    pq.write_table(table()[:7], write(tmp_path, "", "site=0/50.pq"))
    pieces = open_source(f"{tmp_path}/*/*", reading, ["load", "temp"], ["site"]).pieces
    alone = content(pieces, 1000)
    assert len(bundled(pieces)) < len(pieces) / 2
    for batch_rows in (3, 25, 1000):
        assert content(bundled(pieces), batch_rows) == alone


def test_a_file_takes_the_layout_of_the_one_before_only_if_it_has_it(tmp_path):
    write_small(tmp_path, lambda number, lines: lines if number in (8, 12) else variously(number, lines))
    whole = read(tmp_path)
    assert_clean(whole)
    assert whole.source.uoms == {"load": "kW", "temp": "°C"}


def test_a_complaint_names_the_file_and_the_row(tmp_path):
    write_small(
        tmp_path, lambda number, lines: [*lines, "7,2024-02-30 00:00:00,1,2"] if number == 6 else lines
    )
    bundles = bundled(open_source(tmp_path, Reading("unit", time="time"), ["load"]).pieces)
    with pytest.raises(InputError, match=r"/6\.csv, data row 11: '2024-02-30"):
        [list(bundle.read(1000)) for bundle in bundles]
