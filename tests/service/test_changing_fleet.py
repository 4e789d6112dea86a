"""Units and columns that come, go and change their names."""

import shutil

import pandas as pd
import pytest

import fleetwatch
from fleetwatch import InputError
from support.plant import OPTIONS, OUTPUTS, days, pumps

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
ROWS = pumps(160)
LATER = days(ROWS, 130, 145)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    days(ROWS, 0, 130).to_parquet(folder / "archive.parquet")
    fleetwatch.run(folder / "archive.parquet", folder / "result", **OPTIONS)
    return folder / "result"


@pytest.fixture
def result(first, tmp_path):
    return shutil.copytree(first, tmp_path / "result")


def told(result):
    return " ".join(result.summary["job"]["warnings"])


def test_an_update_names_what_came_and_went_once(result):
    changed = ROWS.replace({"unit": {"p3": "P-3"}}).assign(vibration=1.0)
    warnings = told(fleetwatch.update(result, days(changed, 130, 145)))
    assert "1 unit(s) are new: 'P-3'" in warnings
    assert "stopped reporting: 'p3'" in warnings
    assert "'p3' stopped as 'P-3' started" in warnings and "--rename" in warnings
    assert "column(s) are new, and are not watched: 'vibration'" in warnings
    assert told(fleetwatch.update(result, days(changed, 145, 160))) == ""


@pytest.mark.parametrize("order", [["from", "to"], ["to", "from"]])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_renamed_units_and_columns_go_on_under_the_results_names(result, first, tmp_path, order, form):
    plain = fleetwatch.update(shutil.copytree(first, tmp_path / "plain"), days(ROWS, 130, 160))
    changed = ROWS.replace({"unit": {"p3": "P-3"}}).rename(columns={"gear_oil": "GearOil", "load": "kW"})
    rename = pd.DataFrame([["P-3", "p3"], ["GearOil", "gear_oil"], ["kW", "load"]], columns=order)
    for span, options in (((130, 145), {"rename": rename}), ((145, 160), {})):
        getattr(days(changed, *span), f"to_{form}")(path := tmp_path / f"{span[0]}.{form}", index=False)
        assert told(fleetwatch.update(result, path, **options)) == ""
    again = fleetwatch.reprocess(result)
    found, wanted = (each.scores.sort_values(["unit", "time"]).t2_residual for each in (again, plain))
    assert found.tolist() == pytest.approx(wanted.tolist(), rel=1e-3)


def test_renames_apply_to_tags_and_to_units_that_files_name(tmp_path):
    for unit, rows in ROWS.groupby("unit"):
        long = rows.drop(columns="unit").melt("time", var_name="tag")
        long.loc[(long.tag == "gear_oil") & (long.index % 2 == 0), "tag"] = "GearOil"
        long.to_csv(tmp_path / f"{unit}.csv", index=False)
    rename = pd.DataFrame({"from": ["GearOil", "p3"], "to": ["gear_oil", "north"]})
    options = OPTIONS | {"unit": None, "tag": "tag", "value": "value", "rename": rename}
    result = fleetwatch.run(tmp_path, **options)
    assert result.summary["rows"]["partial"] == 0
    assert "north" in set(result.units.unit) and "p3" not in set(result.units.unit)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"old": ["a"], "new": ["b"]}, "needs the columns 'from' and 'to'"),
        ({"from": ["a"], "to": [None]}, "'a' has no other name"),
        ({"from": ["a", "a"], "to": ["p1", "p2"]}, "makes 'a' both"),
    ],
)
def test_a_bad_list_of_renames_is_refused(result, table, message):
    with pytest.raises(InputError, match=message):
        fleetwatch.update(result, LATER, rename=pd.DataFrame(table))


def test_a_retired_unit_is_cleared_until_it_reports_again(result):
    def standing(found):
        return tuple(found.units.set_index("unit").loc["p3", ["state", "status"]])

    assert standing(fleetwatch.update(result, LATER[LATER.unit != "p3"])) == ("watch", "silent")
    assert standing(fleetwatch.accept(result, "p3")) == ("ok", "retired")
    updated = fleetwatch.update(result, days(ROWS, 145, 150).query("unit != 'p3'"))
    assert (standing(updated), updated.summary["attention"]) == (("ok", "retired"), [])
    assert standing(fleetwatch.update(result, days(ROWS, 150, 160))) == ("ok", "ok")


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_files_that_lack_a_later_sensor_are_read_with_it_missing(tmp_path, form):
    early, late = days(ROWS, 0, 40).drop(columns="gear_oil"), days(ROWS, 40, 160)
    for name, rows in (("a", early), ("b", late)):
        getattr(rows, f"to_{form}")(tmp_path / f"{name}.{form}", index=False)
    summary = fleetwatch.run(tmp_path, **OPTIONS).summary
    assert (summary["rows"]["scored"], summary["rows"]["missing"]) == (len(ROWS), {"gear_oil": len(early)})
    with pytest.raises(InputError, match="has no column 'gear_oli'"):
        fleetwatch.run(tmp_path, **OPTIONS | {"outputs": ["motor_winding", "gear_oli"]})


def test_a_delivery_without_any_output_is_refused(result):
    with pytest.raises(InputError, match="has no column"):
        fleetwatch.update(result, LATER.drop(columns=OUTPUTS))


@pytest.mark.parametrize("line", ['baseline = "60d"', 'outputs = ["gear_*"]', "false_alarm_rate = 0.01"])
def test_a_config_that_an_update_cannot_apply_is_refused(result, tmp_path, line):
    (config := tmp_path / "fleet.toml").write_text(line)
    with pytest.raises(InputError, match=f"changes {line.split()[0]}, which an update cannot apply"):
        fleetwatch.update(result, LATER, config=config)
    config.write_text('baseline = "120d"\noutputs = ["motor_*", "gear_*"]\npage_at = "high"')
    assert fleetwatch.update(result, LATER, config=config).summary["job"]["rows"]["scored"] == len(LATER)


def test_an_update_takes_the_config_that_auto_wrote(tmp_path):
    fleetwatch.run(days(ROWS, 0, 130), tmp_path, no_report=True)
    assert fleetwatch.update(tmp_path, LATER, config=tmp_path / "config.toml").summary["job"]["rows"][
        "scored"
    ]
