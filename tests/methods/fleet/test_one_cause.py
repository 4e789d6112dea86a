"""One cause is one event: a site's shared change, units that drop out together, and a faulty input."""

import numpy as np
import pytest

import fleetwatch
from support.cases import assert_same
from support.courses import wandering
from support.fleets import run
from support.paging import pages
from support.sites import in_alarm, since, site


def test_what_a_site_does_together_is_one_fleet_change(tmp_path):
    """Both signals rise at the quay. One unit there has a fault of its own besides."""
    table = site(12, 1000, seed=1)
    table["plant"] = np.where(table.unit.isin([f"u{i}" for i in range(6)]), "quay", "hill")
    table.loc[(table.plant == "quay") & (table.k >= 700), ["y0", "y1"]] += [6, 5]
    table.loc[since(table, "u4", 850), "y1"] += 8
    options = {"site": "plant", "baseline": 500}
    result = run(table, tmp_path, **options)
    changes = result.table("fleet_changes").query("priority != 'low'")
    assert changes[["site", "outputs"]].to_numpy().tolist() == [["quay", "y0, y1"]]
    assert set(pages(result).id[pages(result).unit.isna()]) == set(changes.id)
    assert set(pages(result).unit.dropna()) == in_alarm(result) == {"u4"}

    updated = run(table[table.k < 600], tmp_path, **options)
    for low, high in ((600, 702), (702, 860), (860, 1000)):
        updated = fleetwatch.update(updated, table[(table.k >= low) & (table.k < high)])
    assert_same(updated, result, ["scores", "incidents", "incident_log", "fleet_changes"])


def test_units_that_drop_out_together_are_one_event(tmp_path):
    table = site(24, 700, seed=2)
    group = table.unit.isin([f"u{i}" for i in range(3, 11)])
    table.loc[group & table.k.between(600, 604), ["y0", "y1"]] = 0.0
    result = run(table, tmp_path, baseline=400)
    assert pages(result).unit.isna().all() and not in_alarm(result)
    told = result.table("fleet_changes").description
    assert told.str.contains("8 units dropped out together").sum() == 1


@pytest.mark.parametrize("error", [-9, 15])
def test_an_input_that_disagrees_with_the_neighbours_is_named(tmp_path, error):
    """x1 is the temperature of the cooling water, which all units share."""
    table, rng = site(7, 1300, seed=3), np.random.default_rng(4)
    water = (18 + 5 * wandering(rng, 1300, 0.95))[table.k]
    table["y0"] += 1.2 * water
    table["x1"] = water + rng.normal(0, 0.2, len(table)) + error * since(table, "u5", 1000)
    result = run(table, tmp_path, baseline=700)
    faults = result.table("units").set_index("unit").fault.dropna()
    assert list(faults.index) == ["u5"] and "x1" in faults["u5"]
    assert pages(result).empty and not in_alarm(result)


@pytest.mark.parametrize(("units", "seed"), [(5, 0), (6, 1)])
def test_a_unit_that_a_faulty_input_keeps_from_voting_is_seldom_flagged(tmp_path, units, seed):
    table, rng = site(units, 20_000, seed), np.random.default_rng(4)
    water = (18 + 5 * wandering(rng, 20_000, 0.95))[table.k]
    table[["y0", "y1"]] += 1.2 * water[:, None]
    table["x1"] = water + rng.normal(0, 0.2, len(table)) + 15 * since(table, "u2", 1000)
    scores = run(table, tmp_path, baseline=700).table("scores", "u2")
    assert (scores.t2_slow > scores.limit_slow).mean() < 0.003
