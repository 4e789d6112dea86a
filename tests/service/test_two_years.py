"""Two years of monthly updates, with all that ordinarily happens to a fleet."""

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from support.plant import OPTIONS, OUTPUTS, day, days, during, paged, pumps, replacement

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
FAULTS = [("p2", "gearbox"), ("p1", "motor"), ("p8", "gearbox")]
FALSE_ALARM = ("p6", "motor")
LOGS = {  # by the first day of the update that brings them
    240: {"resets": replacement("p1", 250, "motor")},
    300: {"rename": pd.DataFrame({"from": ["P-3"], "to": ["p3"]})},
    390: {"mute": pd.DataFrame({"unit": ["p5"], "start": [day(400)], "end": [day(406)]})},
}


def two_years():
    rows, random = pumps(750, units=9), np.random.default_rng(1)

    def add(unit, output, first, last, amount):
        rows.loc[during(rows, unit, first, last), output] += amount

    add("p1", "motor_winding", 250, 750, 1.5)  # the new motor
    add("p1", "motor_bearing", 250, 750, -1.0)
    add("p5", "gear_oil", 400, 405, -15)  # the overhaul
    for first in (190, 380, 620):  # the false alarm
        add("p6", "motor_bearing", first, first + 3, 5)

    add("p2", "gear_oil", 280, 320, 6)  # the faults: a step, a ramp in the new motor, and one in the new unit
    add("p1", "motor_bearing", 560, 750, np.linspace(0, 12, 190 * 12))
    add("p8", "gear_bearing", 690, 750, 7)

    rows["vibration"] = (2 + rows.load + random.normal(0, 0.1, len(rows))).where(rows.time >= day(450))
    rows.loc[during(rows, "p3", 300), "unit"] = "P-3"
    return rows[~during(rows, "p8", 0, 330)]


def test_exactly_the_faults_page_and_reprocess_finds_the_same_incidents(tmp_path):
    rows, result, pages, warnings = two_years(), tmp_path / "result", [], {}
    late = during(rows, "p4", 490, 500)

    def written(name, chosen):
        chosen.dropna(axis=1, how="all").to_parquet(tmp_path / f"{name}.parquet")
        return tmp_path / f"{name}.parquet"

    fleetwatch.run(written("archive", days(rows, 0, 150)), result, **OPTIONS)
    for first in range(150, 750, 30):
        files = [written(first, days(rows[~late], first, first + 30))]
        files += [written("late", rows[late])] if first == 540 else []
        updated = fleetwatch.update(result, files, **LOGS.get(first, {}))
        pages += [page["unit"] for page in updated.summary["pages"]]
        if told := updated.summary["job"]["warnings"]:
            warnings[first] = " ".join(told)
        if first == 180:
            [page] = updated.summary["pages"]
            fleetwatch.label(result, page["id"], verdict="false", note="Cleaning")

    assert paged(updated) == [FALSE_ALARM, *FAULTS]
    assert pages.count("p6") == 1
    assert list(warnings) == [330, 450, 540]
    assert "are new: 'p8'" in warnings[330] and "'vibration'" in warnings[450] and "120 late" in warnings[540]

    def serious(found):
        incidents = found.incidents.query("priority != 'low'").sort_values("id")
        return incidents[["id", "unit", "component", "state", "label", "note"]].fillna("").values.tolist()

    before, ids = serious(updated), set(updated.incidents.id)
    again = fleetwatch.reprocess(result)
    assert (serious(again), set(again.incidents.id)) == (before, ids)
    assert paged(again) == [FALSE_ALARM, *FAULTS]
    assert (len(again.scores), again.summary["pages"]) == (len(rows), [])

    wider = fleetwatch.reprocess(result, outputs=[*OUTPUTS, "vibration"], baseline_until=day(540))
    assert wider.summary["rows"]["missing"] == {"vibration": rows.vibration.isna().sum()}
    assert wider.table("coefficients").query("output == 'vibration' and term == 'load'").value.mean() == (
        pytest.approx(1, abs=0.05)
    )
