"""EDP's turbine T06, whose generator was replaced twice in 2016."""

import pandas as pd
import pytest

import fleetwatch

POWER, AIR, SPEED = "Grd_Prod_Pwr_Avg", "Amb_Temp_Avg", "Gen_RPM_Avg"
LAGS = ((POWER, 1), (POWER, 2), (AIR, 2), (AIR, 6), (SPEED, 1))


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
def test_the_new_generators_hot_windings_page(shared):
    log = pd.read_csv(shared / "data/edp_wind/failures.csv", sep=";", encoding="utf-8-sig")
    log = log[log.Remarks == "Generator replaced"]
    result = fleetwatch.run(
        shared / "fleets/edp.parquet",
        unit="unit",
        time="time",
        inputs=[POWER, AIR, SPEED, f"{POWER}*{AIR}", *(f"smooth({name}, {hours}h)" for name, hours in LAGS)],
        outputs="*Temp_Avg",
        where=f"{POWER} > 20",
        baseline_until="2016-06-01",
        resets=log.rename(columns={"Turbine_ID": "unit", "Timestamp": "time"}),
        signals=pd.DataFrame({"signal": ["Gen_*"], "component": ["generator"]}),
        no_report=True,
    )
    pages = result.table("incident_log", unit="T06").query("paged")
    august = pages[pages.time.dt.strftime("%Y-%m") == "2016-08"]
    assert august.outputs.str.contains("Gen_Phase").any()
    assert len(pages) <= 10
