"""`update --learn` against a refit."""

import pytest

import fleetwatch
from support.cases import assert_same, hour, tables

PARAMETERS = ["coefficients", "covariances"]


@pytest.mark.filterwarnings("ignore:`resets` names")
@pytest.mark.parametrize("more", [{}, {"mode": None, "resets": None}], ids=["modes-and-resets", "plain"])
@pytest.mark.parametrize("method", ["fleet", "drift", "two-level", "mixture"])
def test_learning_equals_a_refit(fleet, tmp_path, small_blocks, method, more):
    options = more | {"method": method, "baseline_until": None}
    options["kappa"] = 1000 if method in ("fleet", "drift") else None
    options["no_neighbours"] = True  # their panel keeps its first fit
    rows = fleet.rows[(fleet.rows.unit != "vessel-05") | (fleet.rows.time >= hour(100))]
    rows = rows.assign(bearing_2=rows.bearing_2.mask((rows.unit == "vessel-03") & (rows.time > hour(280))))
    first = rows[(rows.time < hour(150)) & (rows.unit != "vessel-05")]
    result = fleet.run(first, tmp_path / "steps", **options)
    before = result.table("coefficients", "vessel-01").value
    fleetwatch.update(result, rows[rows.time < hour(300)], learn=True)
    result = fleetwatch.update(result, rows[rows.time >= hour(300)], learn=True)
    assert (result.table("coefficients", "vessel-01").value != before).any()
    assert_same(result, fleet.run(rows, tmp_path / "refit", **options), PARAMETERS)


def test_rows_are_scored_before_they_are_learned_from_and_the_limits_stay(fleet, whole, first_half, begun):
    result = fleetwatch.update(begun, fleet.between(250, 400), learn=True)
    assert_same(tables(result, ["scores"]), {"scores": whole["scores"]})
    for ours, before in zip(result.summary["fits"], first_half.summary["fits"], strict=True):
        assert ours["calibration"] == before["calibration"]
    assert not fleetwatch.inspect(result, verify=True)["faults"]
    alarms = (table.query("monitor != 'unit'") for table in (result.table("alarms"), whole["alarms"]))
    assert_same(*({"alarms": table} for table in alarms))


def test_skip_flagged_equals_a_refit_without_the_flagged_rows(fleet, tmp_path):
    options = {"method": "two-level", "baseline_until": None, "resets": None}
    result = fleet.run(fleet.between(0, 230), tmp_path / "steps", **options)
    result = fleetwatch.update(result, fleet.between(230, 400), learn=True, skip_flagged=True)
    scores = result.table("scores")
    flagged = (scores.t2_residual > scores.limit_residual) | (scores.t2_shift > scores.limit_shift)
    keep = ~(flagged & (scores.time >= hour(230))).to_numpy()
    assert 30 < (~keep).sum() < 170 * 12
    assert_same(result, fleet.run(fleet.rows[keep], tmp_path / "refit", **options), PARAMETERS)
