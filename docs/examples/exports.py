"""Write the invented exports that the guides to a wind farm and a solar plant read, in the current folder."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

random = np.random.default_rng(0)


def wander(rows: int, memory: float) -> np.ndarray:
    """First-order autoregressive noise of variance 1."""
    kept = 1 - 1 / memory
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.standard_normal(rows))


def wind_farm() -> None:
    """T3's gearbox warms by 9 °C over April, and T5's outside thermometer reads 12 °C high from 20 April."""
    time = pd.date_range("2024-01-01", "2024-04-30 23:50", freq="10min")
    rows, day = len(time), np.arange(len(time)) / 144
    site_wind = 8 * np.hypot(wander(rows, 100), wander(rows, 100)) / np.sqrt(2)
    outside = 8 + 4 * wander(rows, 400) - 3 * np.cos(2 * np.pi * day)
    Path("scada").mkdir(exist_ok=True)
    for name in ("T1", "T2", "T3", "T4", "T5", "T6"):
        wind = (site_wind + 0.4 * wander(rows, 3)).clip(0)
        load = ((wind**3 - 3**3) / (12**3 - 3**3)).clip(0, 1)
        heat = pd.Series(load).ewm(alpha=1 / 6).mean().to_numpy()
        gearbox = 45 + random.normal(0, 2) + 20 * heat + 0.4 * outside + 0.5 * wander(rows, 10)
        gearbox += 9 * ((day - 91) / 30).clip(0) * (name == "T3")
        columns = {
            "Timestamp": time,
            "WindSpeed": wind,
            "AmbientTemp": outside + 0.2 * wander(rows, 3) + 12 * (day >= 110) * (name == "T5"),
            "ActivePower": 2000 * load * (1 + 0.02 * wander(rows, 3)),
            "GearBearingTemp": gearbox + 0.3 * wander(rows, 3),
            "GearOilTemp": 0.8 * gearbox + 5 + 0.3 * wander(rows, 3),
            "GenWindingTemp": 40 + random.normal(0, 2) + 45 * heat + 0.7 * outside + wander(rows, 10),
        }
        pd.DataFrame(columns).to_csv(f"scada/{name}.csv", index=False, float_format="%.1f")


def solar_plant() -> None:
    """INV04 loses 8% of its power from 10 June, and a feeder takes INV07 to INV09 out on 20 June."""
    time = pd.date_range("2024-04-01", "2024-06-30 23:45", freq="15min")
    rows, day = len(time), np.arange(len(time)) / 96
    sun = 1000 * (-np.cos(2 * np.pi * day)).clip(0) * (0.75 + 0.2 * wander(rows, 30)).clip(0.1, 1)
    outside = 18 + 3 * wander(rows, 300) - 5 * np.cos(2 * np.pi * day)
    weather = {"Timestamp": time, "Irradiance": sun, "AmbientTemp": outside}
    pd.DataFrame(weather).to_csv("weather.csv", index=False, float_format="%.1f")
    columns = {"Timestamp": time}
    for number in range(1, 11):
        power = random.normal(0.1, 0.002) * sun * (1 - 0.004 * (outside + 0.03 * sun - 25))
        power *= 1 + 0.01 * wander(rows, 3)
        power *= 1 - 0.08 * (time >= "2024-06-10") * (number == 4)
        power *= ~((time.normalize() == "2024-06-20") & (number in (7, 8, 9)))
        columns[f"INV{number:02}_ACPower"] = power
    pd.DataFrame(columns).to_csv("inverters.csv", index=False, float_format="%.1f")


wind_farm()
solar_plant()
