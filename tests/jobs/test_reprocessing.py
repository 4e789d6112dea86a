"""A run into an existing result redoes only what depends on what has changed."""

import pytest

from fleetwatch import InputError
from fleetwatch.sources.bundles import Bundle
from fleetwatch.sources.pieces import TablePiece
from support.cases import assert_same, hour, write_days, write_units

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture
def again(fleet, tmp_path):
    """Runs into one result, checks it against a fresh one, and returns the counts of blocks."""

    def run(data, **options):
        result = fleet.run(data, tmp_path / "result", overwrite=True, **options)
        assert_same(result, fleet.run(data, tmp_path / "fresh", **options))
        return result.summary["job"]["blocks"]

    return run


@pytest.fixture
def files_read(monkeypatch):
    """Small files are read in bundles, and others alone."""
    alone, together, paths = TablePiece.read, Bundle.read, set()

    def read_bundle(bundle, rows):
        paths.update(piece.path for piece in bundle.pieces)
        return together(bundle, rows)

    monkeypatch.setattr(TablePiece, "read", lambda piece, rows: paths.add(piece.path) or alone(piece, rows))
    monkeypatch.setattr(Bundle, "read", read_bundle)
    return paths


def test_the_same_command_redoes_nothing(fleet, whole, tmp_path):
    data = write_units(fleet.rows, tmp_path / "data")
    fleet.run(data, tmp_path / "result")
    result = fleet.run(data, tmp_path / "result")
    blocks = result.summary["job"]["blocks"]
    assert blocks["total"] == blocks["summaries_reused"] == blocks["scores_reused"] > 2
    assert_same(result, whole)


@pytest.mark.parametrize("change", [{"false_alarm_rate": 0.01}, {"charts": ["cusum"], "details": True}])
def test_monitoring_settings_reuse_every_summary(fleet, tmp_path, again, change):
    data = write_units(fleet.rows, tmp_path / "data")
    fleet.run(data, tmp_path / "result")
    with pytest.raises(InputError, match=r"differs in `.*`overwrite=True`"):
        fleet.run(data, tmp_path / "result", **change)
    blocks = again(data, **change)
    assert blocks["summaries_reused"] == blocks["total"] and not blocks["scores_reused"]


def test_another_baseline_reuses_nothing(fleet, tmp_path, again):
    data = write_units(fleet.rows, tmp_path / "data")
    fleet.run(data, tmp_path / "result")
    blocks = again(data, baseline_until="2024-01-07")
    assert not blocks["summaries_reused"] and not blocks["scores_reused"]


def test_an_added_file_is_summarised_with_its_neighbours_only(fleet, tmp_path, again):
    data = write_units(fleet.rows[fleet.rows.unit != "vessel-03"], tmp_path / "data")
    fleet.run(data, tmp_path / "result", resets=None)
    write_units(fleet.rows[fleet.rows.unit == "vessel-03"], data)
    with pytest.raises(InputError, match="differs in the input"):
        fleet.run(data, tmp_path / "result", resets=None)
    blocks = again(data, resets=None)
    assert 0 < blocks["total"] - 2 <= blocks["summaries_reused"] < blocks["total"]
    assert not blocks["scores_reused"], "the fleet's fit has changed"


@pytest.mark.parametrize("alone", [True, False])
def test_a_change_after_the_baseline_redoes_one_block(fleet, tmp_path, again, alone):
    data = write_units(fleet.rows, tmp_path / "data")
    fleet.run(data, tmp_path / "result", no_neighbours=alone)
    own = fleet.rows[fleet.rows.unit == "vessel-09"]
    write_units(own.assign(bearing_1=own.bearing_1 + 3 * (own.time > hour(300))), data)
    blocks = again(data, no_neighbours=alone)
    assert blocks["summaries_reused"] == blocks["total"] - 1
    assert blocks["scores_reused"] == (blocks["total"] - 1 if alone else 0)  # a neighbour is in every score


def test_regrouped_rows_are_dropped_but_their_summaries_are_reused(fleet, tmp_path, again):
    data = write_days(fleet.rows, tmp_path / "data")
    fleet.run(data, tmp_path / "result")
    assert not (tmp_path / "result/work").exists()
    blocks = again(data, false_alarm_rate=0.01)
    assert not blocks["regrouping_reused"] and blocks["summaries_reused"] == blocks["total"] > 1


def test_keep_sorted_parses_only_new_files(fleet, whole, tmp_path, files_read):
    data, result = write_days(fleet.between(0, 300), tmp_path / "data"), tmp_path / "result"
    fleet.run(data, result, keep_sorted=True)
    files_read.clear()
    fleet.run(data, result, keep_sorted=True, overwrite=True, false_alarm_rate=0.01)
    assert files_read == {fleet.options["resets"]}
    write_days(fleet.between(300, 400), data)
    assert_same(fleet.run(data, result, overwrite=True), whole)
    assert files_read == {fleet.options["resets"], str(data / "day-3.csv")} and not (result / "work").exists()
