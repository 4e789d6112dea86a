"""Limits widen where inputs leave the baseline's range."""

import numpy as np
import pytest

import fleetwatch
from benchmarks.protocol_data import flagged
from support.fleets import run
from support.sites import in_alarm, since, site


def levelling_off():
    """After the baseline the load goes half as high again, where the outputs no longer rise."""
    table = site(3, 1200)
    return table.assign(x0=table.x0.mask((table.k >= 600) & (table.x0 > 9), 15.0))


@pytest.mark.parametrize("no_relearn", [True, False])
def test_an_output_that_levels_off_outside_the_range_is_no_fault(tmp_path, no_relearn):
    table = levelling_off()
    result = run(table, tmp_path, baseline=600, no_relearn=no_relearn)
    scores, outside = result.table("scores"), table.x0 == 15
    assert not result.table("incident_log").paged.any() and flagged(scores[outside]).mean() < 0.02
    assert scores.limit_residual[outside].min() > 5 * np.median(scores.limit_residual[table.k < 600])


def test_a_gross_fault_outside_the_range_is_found_and_says_where_it_was(tmp_path):
    table = levelling_off()
    table.loc[since(table, "u1", 900), ["x0", "y0"]] += [12, 150]
    result = run(table, tmp_path, baseline=600)
    assert in_alarm(result) == {"u1"}
    assert result.table("alarms").query("open").description.str.contains("x0 outside").all()


@pytest.mark.parametrize("term", ["x0", "curve(x0)"])
def test_a_unit_far_outside_the_range_is_watched_until_it_is_back(tmp_path, term):
    """The load sensor of u1 reads 30 too high, which widens its limits until they hide even that."""
    table = site(3, 500).drop(columns="y1")
    table.loc[since(table, "u1", 400) & (table.k < 450), "x0"] += 30
    near = since(table, "u2", 439) & (table.k < 440)  # its newest row is outside too, but not far
    table.loc[near, "y0"] += 2 * (12 - table.x0[near])
    table.loc[near, "x0"] = 12.0
    options = {"unit": "unit", "time": "time", "inputs": [term], "outputs": ["y0"], "baseline": 300}
    result = fleetwatch.run(table[table.k < 440], tmp_path / "result", **options)
    result = fleetwatch.update(result, table[(table.k == 440) & (table.unit == "u0")])
    units = result.table("units").set_index("unit")
    assert units.state.to_dict() == {"u0": "ok", "u1": "watch", "u2": "ok"}
    assert term in units.reason["u1"] and "outside the baseline's range" in units.reason["u1"]
    assert set(fleetwatch.update(result, table[table.k > 440]).table("units").state) == {"ok"}


def test_an_output_that_the_inputs_do_not_explain_is_named(tmp_path):
    table = site(3, 300)
    warnings = run(table.assign(y1=table.y1 - 2 * table.x0 + (table.x0 - 5) ** 2), tmp_path).summary["job"][
        "warnings"
    ]
    (told,) = (warning for warning in warnings if "explain little" in warning)
    assert "y1 (0%)" in told and "y0" not in told
