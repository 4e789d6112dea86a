"""Whether incidents of two results are the same one."""

import pandas as pd
import pyarrow as pa
import pytest

import fleetwatch
from fleetwatch.core.clock import Clock
from fleetwatch.stages.publish.matching import IncidentIndex, IncidentKeys
from support.fleets import linear_fleet, run

OUTPUTS = ["Temp, oil", "Temp, winding", "speed", "flow"]


def incident(component, *signals, start=0, unit="a", raised=None):
    row = {"id": f"{unit}@{raised or start}", "unit": unit, "component": component}
    row |= {"output": signals[0], "outputs": ", ".join(signals), "description": "", "state": "ended"}
    table = pa.Table.from_pylist([row | {"start": start, "end": start + 5, "worsened": start}])
    return IncidentKeys.of(table, Clock("row"), OUTPUTS)


def meets(one, other, or_component=False):
    return len(IncidentIndex([one]).met_by(other, 0, or_component=or_component)) > 0


@pytest.mark.parametrize(
    ("other", "by_signal", "or_component"),
    [
        (incident("motor", "Temp, winding"), False, False),
        (incident("lubrication", "flow", "Temp, oil"), True, True),
        (incident("gearbox", "flow"), False, True),
        (incident("gearbox", "speed", start=6), False, False),
        (incident("gearbox", "speed", unit="b"), False, False),
        (incident("gearbox", "speed", raised="peers"), False, False),
    ],
)
def test_incidents_meet_by_whole_names_of_signals(other, by_signal, or_component):
    one = incident("gearbox", "speed", "Temp, oil")
    assert meets(one, other) == meets(other, one) == by_signal
    assert meets(one, other, or_component=True) == or_component


def test_a_fault_does_not_page_again_because_its_component_got_a_name(tmp_path):
    rows = linear_fleet([500] * 4, spread=0.0)
    rows.loc[(rows.unit == "u1") & (rows.time > 402), "y0"] += 8
    first = run(rows, tmp_path, baseline=300)
    named = pd.DataFrame({"signal": ["y0"], "component": ["gearbox"]})
    roles = {"unit": "unit", "time": "time", "inputs": "x0,x1", "outputs": "y0,y1", "no_report": True}
    [page] = first.summary["pages"]
    again = fleetwatch.run(rows, first.path, overwrite=True, baseline=150, resample=2, signals=named, **roles)
    assert page["id"] not in set(again.incidents.id) and again.summary["units"]["alarm"] == 1
    assert again.summary["new_incidents"] == again.summary["pages"] == []
