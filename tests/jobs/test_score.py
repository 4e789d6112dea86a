"""A frozen model on other data."""

import pytest

import fleetwatch
from fleetwatch import InputError
from support.cases import METHODS, assert_same, contents, hour, tables


@pytest.mark.parametrize("method", METHODS)
def test_the_same_and_unseen_units(fleet, tmp_path, small_blocks, method):
    unseen = ["vessel-02", "vessel-12"]
    known = fleet.rows[~fleet.rows.unit.isin(unseen)]
    frozen = {"no_relearn": method == "fleet"}  # as `score` keeps the model
    model = fleet.run(known, tmp_path / "model", method=method, resets=None, mode=None, **frozen)
    before = contents(model)
    scored = fleetwatch.score(model, fleet.rows, tmp_path / "scored")
    assert contents(model) == before

    found = {
        name: table[~table.unit.isin(unseen)] for name, table in tables(scored).items() if "unit" in table
    }
    expected = tables(model)
    # A run allows for a baseline row's part in the fit, which `score` cannot know of.
    for side in (found, expected):
        side["later"] = side["scores"].loc[side["scores"].time >= hour(200), ["unit", "time", "t2_residual"]]
    names = {"recursive": [], "hybrid": ["coefficients"]}.get(
        method, ["coefficients", "covariances", "later"]
    )
    assert_same(*({name: side[name] for name in names} for side in (found, expected)))
    assert scored.table("scores", "vessel-01").t2_residual.notna().mean() > 0.9

    rows = scored.table("scores", "vessel-02")
    assert len(rows) == 400 and rows.t2_residual.notna().mean() > 0.8
    alarms = scored.table("alarms", "vessel-02")
    assert ((alarms.start < hour(275)) & (alarms.end >= hour(240))).any()


def test_a_scored_result_can_be_updated(fleet, first_half, tmp_path):
    whole = fleetwatch.score(first_half, fleet.rows, tmp_path / "whole")
    scored = fleetwatch.score(first_half, fleet.between(0, 300), tmp_path / "scored")
    assert_same(fleetwatch.update(scored, fleet.between(300, 400)), whole)


def test_options_that_the_model_leaves_free(fleet, first_half, tmp_path):
    scored = fleetwatch.score(first_half, fleet.rows, tmp_path, where="unit = 'vessel-03'", details=True)
    assert set(scored.table("scores").unit) == {"vessel-03"} and len(scored.table("details")) == 3 * 400


def test_refusals(fleet, begun, tmp_path):
    other = tmp_path / "other"
    with pytest.raises(InputError, match="holds the model"):
        fleetwatch.score(begun, fleet.rows, begun)
    with pytest.raises(InputError, match="No row is left"):
        fleetwatch.score(begun, fleet.rows, other, where="oil_temp < 0")
    assert not other.exists()
    fleetwatch.score(begun, fleet.between(0, 50), other)
    with pytest.raises(InputError, match="differs in the input"):
        fleetwatch.score(begun, fleet.between(0, 60), other)
    assert fleetwatch.score(begun, fleet.between(0, 60), other, overwrite=True).summary["rows"]["read"] == 720
