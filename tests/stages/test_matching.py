"""Whether incidents of two results are the same one."""

import pyarrow as pa
import pytest

from fleetwatch.core.clock import Clock
from fleetwatch.stages.publish.matching import Incident

OUTPUTS = ["Temp, oil", "Temp, winding", "speed", "flow"]


def incident(component, *signals, start=0):
    row = {"id": f"a@{start}", "unit": "a", "component": component, "priority": "low", "label": None}
    row |= {"output": signals[0], "outputs": ", ".join(signals), "description": "", "state": "ended"}
    table = pa.Table.from_pylist([row | {"start": start, "end": start + 5}])
    [found] = Incident.each_of(table, Clock("row"), OUTPUTS)
    return found


@pytest.mark.parametrize(
    ("other", "by_signal", "or_component"),
    [
        (incident("motor", "Temp, winding"), False, False),
        (incident("lubrication", "flow", "Temp, oil"), True, True),
        (incident("gearbox", "flow"), False, True),
        (incident("gearbox", "speed", start=6), False, False),
    ],
)
def test_incidents_meet_by_whole_names_of_signals(other, by_signal, or_component):
    one = incident("gearbox", "speed", "Temp, oil")
    assert one.meets(other) == other.meets(one) == by_signal
    assert one.meets(other, or_component=True) == or_component
