"""Episodes: when they start and end, and what they blame."""

import numpy as np
import pandas as pd

from support.fleets import flags, linear_fleet, run


def episodes(scores, monitor, persistence, hold, severe):
    """The rule, one row at a time."""
    found, current, calm = [], None, 0
    for time, value, limit in scores[["time", f"t2_{monitor}", f"limit_{monitor}"]].itertuples(index=False):
        calm = calm + 1 if value < 0.8 * limit else 0
        if current and calm >= (hold if current["raised"] else 1):
            found, current = [*found, current | {"open": False}] if current["raised"] else found, None
        if value > limit:
            current = current or {"start": time, "raised": None, "rows": 0, "peak": 0.0, "open": True}
            current |= {"end": time, "rows": current["rows"] + 1, "peak": max(current["peak"], value)}
            if not current["raised"] and (current["rows"] >= persistence or value > severe * limit):
                current["raised"] = time
    return pd.DataFrame(found + ([current] if current and current["raised"] else []))


def test_episodes_follow_the_stated_rule(tmp_path):
    from scipy import stats

    data = linear_fleet([6000], 0, 1)
    data["y0"] += 2.5 * (data.time // 150 % 4 == 3) * (data.time > 1000) * np.sin(data.time / 700)
    result = run(data, tmp_path, baseline=1000, false_alarm_rate=0.05, method="two-level")
    severe = stats.f.isf(5e-5, 1, 999) / stats.f.isf(0.05, 1, 999)
    for monitor, rule in (("residual", (4, 10)), ("shift", (24, 24))):
        expected = episodes(result.table("scores"), monitor, *rule, severe)
        found = result.table("alarms").query("monitor == @monitor")[expected.columns].reset_index(drop=True)
        assert len(expected) > 5
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_an_alarm_names_the_output_its_size_and_unusual_inputs(tmp_path):
    data = linear_fleet([400] * 6, 2, 3)
    late = (data.unit == "u2") & (data.time > 300)
    data.loc[late, "y1"] -= 6
    data.loc[(data.unit == "u4") & (data.time == 350), ["x1", "y2"]] = 12, 500
    result = run(data, tmp_path, baseline=200)
    shift = result.table("alarms", "u2").query("monitor == 'shift'").iloc[0]
    assert (shift.output, shift.end, shift.open) == (
        "y1",
        400,
        True,
    ) and 301 <= shift.start <= shift.raised <= 305
    assert -7.5 < shift["size"] < -5 and "below expected" in shift.description and pd.isna(shift.outside)
    outlier = result.table("alarms", "u4").query("monitor == 'residual'").iloc[0]
    assert (outlier.output, outlier.outside, outlier.raised) == ("y2", "x1", 350) and outlier.end < 360
    assert result.table("units").set_index("unit").state["u2"] == "alarm"
    assert result.summary["attention"][0]["unit"] == "u2"


def test_a_long_gap_is_not_one_step(tmp_path):
    data = linear_fleet([300] * 4)
    data.loc[data.time.between(240, 250), "y0"] += 10
    after = [
        flags(run(rows, tmp_path, baseline=200))["shift"][data.time == 251]
        for rows in (data, data.assign(time=data.time + 500 * (data.time > 250)))
    ]
    assert after[0].all() and not after[1].any()


def test_terms_equal_the_same_columns_made_by_hand(tmp_path):
    data = linear_fleet([200] * 3).assign(kind=lambda d: np.array(["a", "b", "c"])[d.time % 3])
    made = data.assign(
        square=data.x0**2,
        product=data.x0 * data.x1,
        lagged=data.groupby("unit").x1.transform(
            lambda x: x.ewm(alpha=1 - np.exp(-1 / 8), adjust=False).mean()
        ),
        b=1.0 * (data.kind == "b"),
        c=1.0 * (data.kind == "c"),
    )
    terms = run(data, tmp_path, inputs="x0^2,x0*x1,smooth(x1, 8),category(kind)")
    by_hand = run(made, tmp_path, inputs="square,product,lagged,b,c")
    np.testing.assert_allclose(
        terms.table("coefficients").value, by_hand.table("coefficients").value, atol=1e-7
    )
    assert terms.table("coefficients").term[5] == "category(kind)[c]"


def test_resampling_equals_averaging_first(tmp_path):
    data = linear_fleet([500, 333]).assign(
        time=lambda d: pd.Timestamp("2024") + pd.to_timedelta(10 * d.time, "min")
    )
    hourly = data.groupby(["unit", pd.Grouper(key="time", freq="1h")]).mean().reset_index()
    hourly = hourly[hourly.duplicated("unit", keep="last")]  # the newest period may still get rows
    found = run(data, tmp_path, resample="1h", baseline="2d")
    expected = run(hourly, tmp_path, baseline=48).table("scores").drop(columns="digest")
    pd.testing.assert_frame_equal(found.table("scores").drop(columns="digest"), expected, rtol=1e-4)
    assert found.summary["rows"]["read"] == len(data)


def test_a_unit_is_watched_in_one_mode_while_the_other_has_no_rows_yet(tmp_path):
    data = linear_fleet([200] * 6).assign(state=lambda d: np.where(d.time % 50 < 10, "idle", "run"))
    data.loc[(data.unit == "u0") & (data.time <= 150), "state"] = "run"
    scores = run(data, tmp_path, mode="state", baseline=100).table("scores", "u0")
    assert (scores[scores["mode"] == "run"].status == "ok").all()
    assert scores[scores["mode"] == "idle"].status.tolist() == ["starting"] * 2 + ["ok"] * 8
