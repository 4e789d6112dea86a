"""What `--auto` chooses, on fleets whose right answer is planted."""

import re

import numpy as np
import pandas as pd
import pytest

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import build
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.stages.choose import auto
from fleetwatch.stages.choose.archive import open_archive
from fleetwatch.stages.choose.columns.meanings import Meaning, meanings_of

UNITS, ROWS = 4, 600
UNIT, ROW = np.divmod(np.arange(UNITS * ROWS), ROWS)


def noise(seed, size=1.0):
    return np.random.default_rng(seed).normal(0, size, len(ROW))


LOAD = np.random.default_rng(0).uniform(20, 100, len(ROW))
SUN = np.sin(ROW * 2 * np.pi / 24).clip(0) * (1 + 0.1 * noise(9))[ROW]


def fleet(**columns):
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(ROW, "h")
    return pd.DataFrame({"Anlage": [f"m{u}" for u in UNIT], "when": time, **columns})


def lagged(values, steps):
    return (
        pd.Series(values)
        .groupby(UNIT)
        .transform(lambda v: v.ewm(alpha=-np.expm1(-1 / steps), adjust=False).mean())
    )


def choose(data, **options):
    """The reading, the settings, and each column's reason."""
    archive = open_archive(data, build(Reading, options))
    settings, chosen = auto.choose_settings(archive, build(Settings, options), {})
    reasons = {name: c["reason"] for c in chosen if isinstance(c["value"], list) for name in c["value"]}
    return archive.reading, settings, reasons


@pytest.mark.parametrize(
    ("meaning", "names"),
    [
        (Meaning.HEALTH, "PitchMotorTemp|E1_OilP|inlet (°C)|Vibration velocity|bearing_temp_max|Öldruck"),
        (Meaning.HEALTH, "ext_bearing_temp|gearbox_ext_temp|EXT_TEMP_ZONE1|irr_pump_pressure|velocity_x"),
        (Meaning.SURROUNDINGS, "SW_Temp|seawater temperature"),
        (Meaning.UNKNOWN, "dpf_soot_load|TC_RPM|anode_potential|fan_running"),
        (
            Meaning.OUTDOORS,
            "ExtTemp|T_ext|External temp (°C)|T_amb|Outside air temperature|Aussentemperatur|ambient",
        ),
        (Meaning.HEALTH, "reactor_temp|throttle_body_temp|command_module_temp|soc_temp|slip_ring_temp"),
        (Meaning.SETTING, "temp_setpoint|SpeedCmd|accel_pedal_pos|SP_temp|valve_2_pos|Valve Control Signal"),
        (Meaning.LIMIT, "power_setpoint|ActivePowerLimit|curtailment|Pwr ref"),
        (Meaning.GRID, "ReactPwr|reactive power|grid_freq"),
        (Meaning.SPEED, "compressor_speed|GenRPM|VFD_Hz|drive_frequency|Drehzahl"),
        (Meaning.POWER, "solar_power|P [kW]|shaft torque"),
        (Meaning.POSITION, "lat|GPS_Longitude|yaw angle|WindDirRelative"),
        (Meaning.ID, "plantId|Unnamed: 0|RECORD"),
        (Meaning.UNKNOWN, "P|OT|x7|fan_speed|roll_force|bearing load|attempts"),
    ],
)
def test_names_say_what_columns_hold(meaning, names):
    assert meanings_of(names.split("|"), {}) == dict.fromkeys(names.split("|"), meaning)


def test_a_measure_or_the_company_of_a_name_can_give_it_meaning():
    found = meanings_of(["P", "WS", "x"], {"x": "rpm"})
    assert found == {"P": Meaning.POWER, "WS": Meaning.SURROUNDINGS, "x": Meaning.SPEED}


def test_ids_positions_counters_and_copies_are_left_out_with_their_reasons():
    heat = (0.2 * LOAD + noise(1)).round(2)
    clutter = {
        "job_id": ROW // 7,
        "latitude": 50 + noise(2).cumsum(),
        "x1": LOAD.cumsum() % 5000,
        "x2": noise(3, 20).cumsum() % 360,
        "x3": (1.8 * heat + 32).round(1),
        "x4": UNIT,
        "x5": (ROW // 50 + UNIT) % 2,
        "heat_max": heat + abs(noise(4)),
        "fault_code": ROW % 3,
    }
    reading, settings, reasons = choose(fleet(load=LOAD, heat=heat, twin=heat + noise(5, 0.2), **clutter))
    assert (reading.unit, reading.time) == ("Anlage", "when")
    assert (settings.inputs, settings.outputs) == (("load",), ("heat", "twin"))
    assert (settings.baseline, settings.where) == ("9d", None)
    telling = [
        "counts up",
        "position",
        "counts up",
        "angle",
        "copy of heat",
        "constant",
        "switch",
        "extreme",
        "status",
    ]
    assert [name for name, word in zip(clutter, telling, strict=True) if word not in reasons[name]] == []


def test_the_best_predictor_of_a_signal_is_no_condition_for_that():
    hidden = noise(1, 5)
    _, settings, _ = choose(fleet(oil_temp=hidden + noise(2), x=hidden, bearing_temp=hidden + noise(3)))
    assert (settings.inputs, set(settings.outputs)) == ((), {"oil_temp", "x", "bearing_temp"})


@pytest.mark.parametrize(
    ("columns", "condition"),
    [
        ({"current": LOAD, "temp": LOAD + noise(1)}, "current"),
        ({"current": LOAD + noise(2), "temp": LOAD + noise(1), "speed": LOAD}, "speed"),
        ({"current": LOAD + noise(2), "temp": LOAD + noise(1), "load": LOAD + noise(3, 9)}, "load"),
        ({"power": SUN * LOAD, "temp": SUN * LOAD + noise(1), "irradiance": SUN}, "irradiance"),
        ({"x": LOAD[ROW], "temp": LOAD[ROW] + noise(1)}, "x"),
    ],
)
def test_an_effort_is_a_condition_only_where_nothing_else_tells_the_load(columns, condition):
    _, settings, _ = choose(fleet(**columns))
    assert all(condition in term for term in settings.inputs) and settings.inputs
    assert set(settings.outputs) == columns.keys() - {condition}


def test_idle_rows_are_filtered_by_a_condition_and_never_by_a_signal():
    stopped = (ROW % 50 < 10) & (ROW > 300)
    assert choose(fleet(load=LOAD * ~stopped, temp=noise(1)))[1].where == "load > 2"
    assert choose(fleet(load=LOAD, power=LOAD * ~stopped + noise(1, 0.1)))[1].where is None
    assert choose(fleet(load=LOAD - 60, temp=noise(1)))[1].where is None
    status = np.where(stopped, "Stopped", np.where(ROW % 9, "run", "fault"))
    assert choose(fleet(state=status, temp=noise(1)))[1].where == "state not in ('Stopped')"


def test_planted_lags_squares_products_and_curves_are_found_and_nothing_else():
    b, c = noise(2), noise(3)
    data = fleet(a=LOAD, b=b, c=c, y=lagged(LOAD, 6) + 3 * b**2 + 2 * b * c + noise(1))
    _, settings, _ = choose(data, inputs="a,B,c", outputs="y", baseline=ROWS)
    assert settings.inputs[:3] == ("a", "B", "c")
    assert set(settings.inputs[3:]) == {"smooth(a, 6h)", "b^2", "b*c"}
    data["y"] = 20 / (1 + np.exp((60 - LOAD) / 2)) + b + noise(1)
    assert choose(data, inputs="a,b", outputs="y", baseline=ROWS)[1].inputs == ("curve(a)", "b")


def test_what_happens_after_the_baseline_has_no_say():
    data = fleet(load=LOAD, speed=noise(2), temp=LOAD + noise(1) + (ROW > 250) * (LOAD**2 + 50 * noise(2)))
    assert choose(data)[1].inputs == ("load",)


def test_the_split_and_the_order_of_rows_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(auto, "_SAMPLE_VALUES", 6000)
    data = fleet(load=LOAD * (ROW % 20 > 3), rpm=noise(2), temp=lagged(LOAD, 2) + noise(2) ** 2 + noise(1))
    for number, part in data.sample(frac=1, random_state=0).groupby(lambda row: row % 3):
        part.to_parquet(tmp_path / f"{number}.parquet", index=False)
    assert choose(tmp_path) == choose(data)


def test_of_a_large_input_a_portion_is_read_and_the_baseline_is_still_its_share(tmp_path, monkeypatch):
    monkeypatch.setattr(auto, "_TYPED_CELLS", 25_000)
    data = fleet(load=LOAD, temp=LOAD + noise(1)).assign(when=ROW).rename(columns={"when": "cycle"})
    data.sort_values("cycle").to_parquet(tmp_path / "a.parquet", row_group_size=100)
    cast = auto.cast_columns(open_archive(tmp_path, Reading()), Settings(), {})
    assert cast.study.sample.rows_read < len(data) / 2
    assert choose(tmp_path)[1] == Settings(inputs=("load",), outputs=("temp",), baseline="240")


@pytest.mark.parametrize(
    ("change", "unit", "time"),
    [
        (lambda f: f.assign(Anlage=UNIT + 1), "Anlage", "when"),
        (lambda f: f.assign(site="north", id=range(len(f))), "Anlage", "when"),
        (lambda f: f.assign(when=f.when + pd.to_timedelta(UNIT, "s"), pump_no=UNIT), "pump_no", "when"),
        (lambda f: f[UNIT == 0].assign(Anlage=np.where(ROW[:ROWS] % 3, "run", "test")), None, "when"),
        (lambda f: f.drop(columns="when").assign(cycle_time=noise(1), engine=UNIT), "engine", None),
    ],
)
def test_the_unit_is_what_tells_apart_the_rows_of_one_time(change, unit, time):
    reading = open_archive(change(fleet(temp=noise(2))), Reading()).reading
    assert (reading.unit, reading.time) == (unit, time)


def test_columns_that_may_be_units_get_a_hint_that_works():
    data = fleet(**{f"INV{n}_power": noise(n) for n in range(6)})[UNIT == 0].drop(columns="Anlage")
    hint = open_archive(data, Reading()).chosen[0]["reason"].partition("--wide ")[2].strip("'")
    assert choose(data, wide=hint)[1].outputs == ("INV power",)


def test_the_sum_of_the_units_is_no_condition_though_what_they_share_may_be():
    cells = {f"u{n}_x": (LOAD + noise(n))[:ROWS] for n in range(1, 5)}
    data = pd.DataFrame(
        {"current": sum(cells.values()), "Summe": 2 * sum(cells.values()), "G": LOAD[:ROWS], **cells}
    )
    _, settings, _ = choose(data, wide=r"(?P<unit>u\d)_(?P<signal>x)")
    assert (settings.inputs, settings.outputs) == (("G",), ("x",))


def test_a_joined_table_that_misses_the_rows_stops_the_choice():
    weather = pd.DataFrame({"when": pd.date_range("2020-01-01", periods=ROWS, freq="h"), "sun": SUN[:ROWS]})
    with pytest.raises(InputError, match="only 0% of the rows"):
        choose(fleet(temp=noise(1)), join=weather)


def test_a_lone_counter_is_watched_by_its_rise():
    data = fleet(hours=ROW, energy=(LOAD + noise(1)).cumsum(), load=LOAD)
    assert choose(data)[1].outputs == ("rate(energy)",)


def test_a_sensor_that_few_units_have_is_watched_but_is_no_condition():
    few = np.where(UNIT == 0, LOAD, np.nan)
    _, settings, reasons = choose(fleet(load=few, temp=noise(1), vibration=few + noise(2)))
    assert (settings.outputs, reasons["load"]) == (("temp", "vibration"), "often missing")


def test_a_signal_that_first_moves_after_the_baseline_is_watched():
    bad_sectors = 7 * ((UNIT == 2) & (ROW > 500))
    assert choose(fleet(temp=noise(1), bad_sectors=bad_sectors))[1].outputs == ("temp", "bad_sectors")


def test_a_control_is_not_watched_but_a_steady_signal_that_trips_is():
    steady = 5 + noise(2, 0.01)
    data = fleet(
        temp=noise(1), x=steady + (LOAD - 90).clip(0), y=np.where(noise(3) > 1.5, 0, steady) + noise(4, 0.01)
    )
    assert choose(data)[1].outputs == ("temp", "y")


def test_of_two_powers_that_move_as_one_the_delivered_is_watched():
    power = 1000 * SUN + noise(1, 10)
    data = fleet(irradiance=SUN, dc_power=power, ac_power=0.97 * power + noise(2, 0.5))
    assert choose(data)[1].outputs == ("ac_power",)


def test_a_site_is_taken_where_units_share_one_of_several():
    data = fleet(temp=noise(1), PLANT_ID=UNIT // 2)
    assert choose(data)[1].site == "PLANT_ID"
    assert choose(data, no_neighbours=True)[1].site is choose(data.assign(PLANT_ID=1))[1].site is None


def test_tags_at_different_times_need_resampling():
    lines = fleet(tag=np.array(["load", "temp", "vibration"])[ROW % 3], value=noise(1))
    with pytest.raises(InputError, match="--resample"):
        choose(lines)
    _, settings, _ = choose(lines, resample="3h")
    assert (settings.inputs, settings.outputs) == (("load",), ("temp", "vibration"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (fleet(temp=noise(1)).drop(columns="Anlage"), "75% of the rows repeat a time.*--unit"),
        (fleet(temp=noise(1)).assign(Anlage=UNIT % 2, site=np.where(UNIT < 2, "a", "b")), "--unit"),
        (fleet(load=LOAD, serial=UNIT), "load: a condition.*--outputs"),
    ],
)
def test_where_it_cannot_tell_it_names_the_option(data, message):
    with pytest.raises(InputError, match=message):
        choose(data)


@pytest.mark.parametrize(
    ("lag", "spread", "shared"), [(150, 0.0, True), (150, 20.0, False), (0.01, 0.0, False)]
)
def test_units_share_slopes_only_where_their_own_fail_on_unseen_rows(lag, spread, shared):
    def drifting(seed):
        values = lagged(np.where(ROW > 0, noise(seed), 0), lag)
        return values / values.std()

    load, ambient = 60 + 10 * drifting(1), 15 + 3 * drifting(2)
    heats = {f"temp {i}": (0.5 + spread * UNIT) * load + ambient + 2 * drifting(3 + i) for i in range(7)}
    _, settings, _ = choose(fleet(load=load, ambient=ambient, **heats))
    assert settings.mu == (np.inf if shared else None)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_column_of_durations_is_not_taken_for_the_time(as_text):
    took = pd.to_timedelta(np.random.default_rng(0).integers(60, 200_000, len(ROW)), "s")
    data = fleet(temp=noise(1))
    data.insert(0, "took", took.astype(str) if as_text else took)
    assert choose(data)[0].time == "when"


@pytest.mark.parametrize("kind", [int, bool])
def test_a_switch_that_says_running_drops_the_idle_rows(kind):
    running = ROW % 24 < 14
    data = fleet(running=running.astype(kind), fan_on=ROW % 5 < 2, temp=20 + 60 * running + noise(1))
    assert choose(data)[1].where == "running > 0"


def test_a_speed_that_the_load_fixes_is_watched():
    _, settings, _ = choose(fleet(load=LOAD, shaft_speed=15 * LOAD + noise(1, 10), temp=LOAD + noise(2)))
    assert settings.inputs == ("load",) and set(settings.outputs) == {"temp", "shaft_speed"}


def test_a_flow_stands_for_the_load_before_a_current_does():
    data = fleet(motor_amps=LOAD + noise(1), flow=LOAD + noise(2, 8), temp=LOAD + noise(3))
    _, settings, _ = choose(data)
    assert settings.inputs[0] == "flow" and "motor_amps" in settings.outputs


MISLEADING = (
    "roll pitch_rate course_filter_dp latitude grid_voltage reactive_gas available_head fuel_level seal_id "
    "day humidity throttle wear_setting slide_speed weather_seal_temp soc gear roll_error"
)


@pytest.mark.parametrize("name", MISLEADING.split())
def test_a_name_alone_leaves_no_column_unwatched(name):
    """One reads steadily with noise, and one answers to the load."""
    for values in (40 + noise(1), 40 + 0.2 * LOAD + noise(1, 0.5)):
        _, settings, _ = choose(fleet(load=LOAD, temp=LOAD + noise(2, 5), **{name: values}))
        is_weather = name == "weather_seal_temp" and values.std() < 2
        assert name in (settings.inputs if is_weather else settings.outputs)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("batch_id", (10 * noise(1)).round(), "whole numbers"),
        ("grid_voltage", 400 + noise(1)[ROW] + noise(2, 0.1), "moves alike"),
        ("fuel_level", 900 + noise(1).cumsum(), "keeps to no level"),
        ("roll", noise(1) ** 3, "as a control does|strays far"),
        ("fan_setpoint", 20.5 + ROW // 30 % 3, "explains little more"),
        ("belt_speed", abs(noise(1, 10)), "explains little more"),
    ],
)
def test_readings_that_bear_a_name_out_leave_it_unwatched(name, values, reason):
    _, settings, reasons = choose(fleet(load=LOAD, temp=LOAD + noise(2, 5), **{name: values}))
    assert settings.outputs == ("temp",) and re.search(reason, reasons[name])


def test_a_fault_or_an_unlike_unit_makes_no_control_of_a_signal():
    leaping = 50 + noise(1, 0.1) + (ROW > 200) * noise(2, 20)
    unlike = np.where(UNIT == 3, 900 + noise(3, 30), 50 + noise(3, 0.1))
    for x in (
        np.where(UNIT == 1, leaping, 50 + noise(1, 0.1)),
        50 + noise(1, 0.1) + (ROW - 220).clip(0),
        unlike,
    ):
        assert choose(fleet(temp=noise(4), x=x))[1].outputs == ("temp", "x")


def test_a_valve_command_is_a_condition():
    valve = 50 + noise(1, 10)
    _, settings, _ = choose(fleet(cooling_valve_position=valve, supply_temp=noise(2) - valve))
    assert (settings.inputs, settings.outputs) == (("cooling_valve_position",), ("supply_temp",))


WIND = 8 + 3 * np.sin(ROW / 9) + noise(1, 0.3)


@pytest.mark.parametrize("held", [(UNIT == 2) & (ROW % 200 < 40), (UNIT == 2) & (ROW > 500), ROW < 0])
def test_curtailed_rows_are_not_judged_whenever_they_first_come(held):
    limit = np.where(held, 800, np.where(UNIT == 0, 3000, 2000))
    data = fleet(wind_speed=WIND, power=np.minimum(1.2 * WIND**3, limit) + noise(2, 20))
    _, settings, _ = choose(data.assign(power_limit=limit))
    assert (settings.outputs, settings.where) == (("power",), "power_limit >= 1980")
    assert choose(data.assign(curtailed=held.astype(int)))[1].where == "curtailed <= 0"
    assert choose(data.assign(power_limit=np.where(UNIT == 1, np.nan, limit)))[1].where is None


@pytest.mark.parametrize("usual", [0, 900])
def test_a_setpoint_that_governs_the_power_is_a_condition_and_no_filter(usual):
    setpoint = np.where(ROW % 10 < 7, usual, 8 * LOAD)
    _, settings, _ = choose(fleet(power_setpoint=setpoint, power=setpoint + noise(2, 5)))
    assert (settings.inputs[0], settings.outputs, settings.where) == ("power_setpoint", ("power",), None)
