"""The page's views, driven in a browser from a local file."""

import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.reporting.charts import ChartedSignal
from support.browsing import chart, drawn, follow, go, leaving, names, point_at, report_of, settle, text
from support.fleets import linear_fleet, run
from support.spoiling import hour, plant, rows_of, watch

HOSTILE = "</script><img src=x onerror=alert(1)>"


def test_the_first_screen_is_a_work_list_that_needs_no_plotly(visit, result):
    page = settle(visit(report_of(result)), "of 14 units are in alarm")
    incidents = result.incidents.query("state == 'open'").set_index("unit")
    assert names(page) == ["u3", "u7"] and set(incidents.index) == {"u3", "u7"}
    row = page.locator("#fleet tbody tr").first
    assert f"+{incidents['size']['u3']:.3g}" in row.inner_text() and "8 days" in row.inner_text()
    heights = row.locator("polyline").evaluate("line => Array.from(line.points, point => point.y)")
    assert heights[0] > 20 and heights[-1] < 10  # from zero at the bottom to the step at the top
    assert page.evaluate("window.Plotly") is None


def test_all_incidents_can_be_sorted_filtered_and_searched_by_any_signal(visit, result):
    page = settle(visit(report_of(result), "#incidents"))
    assert sorted(names(page)) == sorted(result.incidents.unit)
    page.get_by_role("button", name="Start").click()
    assert names(page) == result.incidents.sort_values("start", ascending=False).unit.tolist()
    page.get_by_role("button", name="Past").click()
    assert sorted(names(page)) == sorted(result.incidents.query("state == 'ended'").unit) != []
    page.get_by_role("button", name="Any time").click()
    page.get_by_role("searchbox").fill("Y1")
    assert sorted(names(page)) == sorted(result.incidents.unit[result.incidents.outputs.str.contains("y1")])


def test_an_incidents_charts_agree_with_its_sentence_and_give_the_evidence(visit, result):
    incident = result.incidents.query("unit == 'u3' and state == 'open'").iloc[0]
    page = follow(settle(visit(report_of(result))), incident.get("component") or "y1")
    assert incident.description in text(page)
    departure = chart(page, "y1, measured less expected")
    assert np.nanmean(drawn(departure)[-1][-20:]) == pytest.approx(incident["size"], rel=0.15)
    assert f"+{incident['size']:.3g}" in departure.text_content()
    assert all(mark in page.locator(".key").first.inner_text() for mark in ("incident", "maintenance"))

    *sisters, own = drawn(chart(page, "y1 in sister units, measured less expected"))
    assert len(sisters) == 6 and np.nanmean(own[-20:]) - np.nanmax([each[-20:] for each in sisters]) > 5

    slopes = result.coefficients.query("unit == 'u3' and output == 'y1'").set_index("term").value
    main = slopes[["x0", "x1"]].abs().idxmax()
    (x_before, x_during), (before, during) = (drawn(chart(page, f"y1 against {main}"), axis) for axis in "xy")
    moved = np.mean(during - slopes[main] * x_during) - np.mean(before - slopes[main] * x_before)
    assert min(len(before), len(during)) > 30 and moved == pytest.approx(12, abs=1)


def test_a_unit_opens_with_all_its_signals_and_a_cell_leads_to_one(visit, result):
    page = settle(visit(report_of(result), "#unit=u9"), "u9")
    strips = page.locator(".strip canvas")
    colours = "canvas => [...canvas.getContext('2d').getImageData(0, 0, canvas.width, 1).data]"
    blue = np.array(strips.nth(1).evaluate(colours))[2::4]
    assert strips.count() == 2 and blue.argmin() / len(blue) == pytest.approx(610 / 1200, abs=0.02)

    page.get_by_label("Signal", exact=True).select_option(label="y0")
    box = strips.nth(1).bounding_box()
    page.mouse.click(box["x"] + box["width"] * 610 / 1200, box["y"] + 5)
    departure = chart(page, "y1, measured less expected")
    departure.wait_for()
    settle(page)
    times = drawn(departure, "x")[-1]
    assert np.nanmax(times) - np.nanmin(times) < 150 * 3.6e6
    assert np.nanmax(drawn(departure)[-1]) == pytest.approx(15, abs=3)

    go(page, unit="u5", signal="y0")  # its one spike survives
    assert np.nanmax(drawn(chart(page, "y0, measured less expected"))[0]) == pytest.approx(40, abs=4)


def test_the_analysts_charts_are_behind_a_fold(visit, result):
    page = settle(visit(report_of(result), "#unit=u3"), "u3")
    assert "T² is" not in text(page) and "Slope on" not in text(page)
    page.get_by_text("For the analyst").click()
    slope = result.table("coefficients", "u3").query("output == 'y1' and term == 'x0'").value.item()
    shown = settle(page).locator("tr", has_text="Slope on x0").locator("td").nth(1).inner_text()
    assert float(shown.replace("−", "-")) == pytest.approx(slope, rel=1e-3)
    page.get_by_role("button", name="Newest rows").click()
    newest = result.table("scores", "u3").t2_shift.to_numpy()[-20:]
    shift = chart(page, "Shift T² over time, against its limit")
    np.testing.assert_allclose(drawn(shift)[0][-21:-1], newest, rtol=1e-3)

    go(page, units="", analyst=1)
    leaving(page, page.locator(".strip").first.click)
    assert "u3" in page.locator("h1").inner_text()


def test_the_ranking_is_that_of_the_table(visit, result):
    page = settle(visit(report_of(result), "#ranking&signal=y0&sort=difference"))
    ranking = result.ranking.query("output == 'y0'").sort_values("difference")
    assert names(page) == ranking.unit.tolist()
    assert (
        f"{ranking.difference.iloc[0]:.3g}".replace("-", "−") in page.locator("tbody tr").first.inner_text()
    )
    leaving(page, lambda: page.get_by_label("Signal").select_option(label="y1"))
    assert names(page) == result.ranking.query("output == 'y1'").sort_values("difference").unit.tolist()


def test_the_first_screen_says_when_far_too_many_rows_are_flagged(visit, result, tmp_path):
    data = linear_fleet([300] * 2)
    data["y0"] += (data.time > 150) * data.unit.map({"u0": 9, "u1": -9})
    page = settle(visit(report_of(run(data, tmp_path, baseline=100, no_report=False))))
    assert "are flagged, against 0.1% asked for" in page.locator(".note").inner_text()
    assert "no warnings" not in text(go(page, trust=""))
    assert not settle(visit(report_of(result))).locator(".note").count()


def test_names_show_as_text_everywhere(visit, tmp_path):
    unit, output, term, clock = (f"{HOSTILE}<b>{kind}</b>&amp;%{{x}}<!--" for kind in "uytc")
    data = linear_fleet([150] * 6, inputs=1)
    data.loc[(data.unit == "u0") & (data.time > 100), "y0"] += 15
    data["unit"] = data.unit.replace({"u0": unit, "u1": "__proto__", "u2": "a&signal=b #c%41"})
    data["mode"], data["kind"] = HOSTILE, np.where(data.unit.isin([unit, "u3", "u4"]), HOSTILE, "plain")
    data = data.rename(columns={"y0": output, "x0": term, "time": clock})
    roles = {"time": clock, "inputs": [term], "outputs": [output, "y1"], "mode": "mode", "group": "kind"}
    result = run(data, tmp_path, baseline=60, no_report=False, **roles)
    assert "<img" not in result._repr_html_()
    assert "<img" not in str(result.plot(unit).to_dict())

    page = settle(visit(report_of(result)))
    assert names(page)[0] == unit
    plot = follow(page, output).locator(".plot").first
    point_at(page, plot)
    assert output in page.locator(".readout").first.inner_text()
    assert plot.locator(".xtitle").text_content() == clock
    assert chart(page, f"{output} against {term}").locator(".xtitle").text_content() == term
    assert not page.locator("img").count()
    views = [
        ({"unit": unit, "analyst": 1}, f"Slope on {term}"),
        ({"units": "", "analyst": 1}, HOSTILE),
        ({"ranking": "", "signal": HOSTILE}, f"no signal “{HOSTILE}”"),
        ({"incidents": "", "q": HOSTILE}, unit),
        ({"incident": HOSTILE}, "no incident with that id"),
        ({"trust": ""}, output),
    ]
    for view, expected in views:
        assert expected in text(go(page, **view)) and not page.locator("img").count()
    for other in ("__proto__", "a&signal=b #c%41"):
        assert go(page, unit=other).locator(".plot:visible").count() == 2


def test_a_large_fleet_says_how_to_get_any_unit(visit, large, tmp_path):
    asked, other = large.table("units").query("state == 'ok'").nsmallest(2, "t2_shift").unit
    page = visit(fleetwatch.report(large, unit=asked, output=tmp_path / "one.html"), f"#unit={other}")
    assert page.locator("pre").inner_text().endswith(f"--unit {other}")
    assert go(page, unit=asked).locator(".plot:visible").count() == 2
    assert "most urgent" in follow(page, "← Units").get_by_role("status").inner_text()
    assert "the lowest and the highest of 12,000" in text(go(page, ranking=""))
    assert asked in text(go(page, fleet=""))


def test_a_result_without_traces_shows_its_scores(visit, frame, tmp_path):
    page = settle(visit(fleetwatch.report(run(frame, tmp_path, baseline=300))))
    assert "made with --no-report" in text(page) and "made with --no-report" in text(follow(page, "y1"))
    assert go(page, unit="u3", analyst=1).locator(".plot:visible").count() == 3
    assert page.get_by_text("Slope on x0").is_visible()


def test_what_was_chosen_is_shown_with_its_reasons(visit, tmp_path):
    result = fleetwatch.run(linear_fleet([300] * 3).assign(hours=lambda data: data.time * 2), tmp_path)
    shown = text(settle(visit(report_of(result), "#trust")))
    assert "--baseline\t" in shown and "left out\thours" in shown
    assert all(choice["reason"] in shown for choice in result.summary["chosen"])


def test_units_with_little_or_faulty_data(visit, tmp_path):
    data = linear_fleet([700, 1, 3, 80, 80, 80], inputs=0).assign(kept=1.0)
    data.loc[data.unit == "u3", "y0"] = np.nan
    data.loc[data.unit == "u4", "kept"] = 0.0
    data.loc[data.unit == "u5", ["y0", "y1"]] = np.nan
    data.loc[650, "y1"] = 1e20
    data["time"] = data.time / 7
    result = run(data, tmp_path, where="kept > 0", baseline=60, no_report=False)
    page = settle(visit(report_of(result)))
    views = [{"unit": unit} for unit in [*pd.unique(data.unit), "nobody"]] + [{"trust": ""}]
    others = [{"incident": name} for name in result.incidents.id]
    others += [{name: ""} for name in ("incidents", "units", "ranking")]
    texts = [text(page), *(text(go(page, **view, analyst=1)) for view in others + views)]
    assert "no unit of that name" in texts[-2]
    assert "Left out by --where" in texts[-1]
    for word in ("undefined", "NaN", "null", "false", "[object"):
        assert not [each for each in texts if word in each.replace("be false", "")]


def test_a_forecast_has_a_date_and_orders_the_work_list(visit, tmp_path):
    data = linear_fleet([400] * 3, outputs=1)
    data["y0"] += (data.time - 200).clip(0) * data.unit.map({"u0": 0, "u1": 0.06, "u2": 0.1})
    data["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.time, "D")
    result = fleetwatch.forecast(run(data, tmp_path, baseline=150, no_report=False), limit="y0=30")
    forecast = result.table("forecast", "u2").iloc[0]
    due = f"{forecast.as_of + pd.Timedelta(days=forecast.remaining):%Y-%m-%d}"
    page = settle(visit(report_of(result), width=360))
    assert f"{forecast.remaining:.0f} days left" in text(page) and due in text(page)
    assert names(go(page, fleet="", sort="time-left")) == ["u2", "u1"]
    assert names(go(page, fleet="", sort="-time-left")) == ["u1", "u2"]
    assert f"{forecast.description}. That is about {due}" in text(go(page, unit="u2"))


def test_news_a_long_gap_a_drop_to_zero_and_the_command_to_copy(visit, tmp_path):
    data = linear_fleet([2000] * 2, outputs=1).assign(y0=lambda d: d.y0 + 100)
    data["unit"] = data.unit.replace({"u0": "-pump's"})
    data.loc[700, "y0"] = 0.0
    data.loc[1900:1999, "y0"] += 20
    data["time"] += 50_000 * (data.time > 1000)
    result = run(data[data.time < 51_800], tmp_path, baseline=500, no_report=False, false_alarm_rate=1e-5)
    fleetwatch.update(result, data)
    page = settle(visit(report_of(result)))
    assert "last update: 1 new" in text(page) and "New" in page.locator("#fleet tbody").inner_text()

    measured = chart(go(page, unit="-pump's"), "y0, measured and expected")
    left, right = measured.evaluate("box => box.layout.xaxis.range")
    assert right - left < 2200 and "gap: about" in measured.text_content()
    band, *_, zeros = drawn(measured)
    assert np.nanmin(band) == pytest.approx(0, abs=0.5) and zeros.tolist() == [0]
    assert "would open an incident within" in page.inner_text("#sensitivity")

    command = follow(page, "y0").locator(".command pre").first.inner_text()
    words = shlex.split(command.replace("--note ''", "--note Seen"))
    assert CliRunner().invoke(commands, words[1:]).exit_code == 0
    page = settle(visit(report_of(result)))
    assert "Acknowledged" in text(page) and "Seen" in text(follow(page, "y0"))
    page.get_by_role("button", name="Maintenance").click()
    assert (
        CliRunner()
        .invoke(commands, shlex.split(page.locator(".command pre").last.inner_text())[1:])
        .exit_code
        == 0
    )
    page = settle(visit(report_of(result), "#unit=-pump's"))
    assert "Maintenance" in chart(page, "y0, measured and expected").text_content()


def test_data_faults_are_on_the_first_screen_beside_incidents(visit, tmp_path):
    data = plant()
    data.loc[rows_of(data, "u1", 300), "y0"] += 9
    data.loc[rows_of(data, "u1", 400), "y1"] = np.nan
    page = settle(visit(report_of(watch(data[~rows_of(data, "u2", 350)], tmp_path, no_report=False))))
    assert names(page)[0] == "u1" and f"y1 has had no reading since {hour(399)}" in text(page)
    assert f"no rows have come since {hour(349)}" in text(page)
    assert "residual 0" not in text(go(page, unit="u2", analyst=1))


def test_a_change_of_the_whole_site_is_in_the_work_list_with_its_own_page(visit, tmp_path):
    data = plant()
    data.loc[data.time >= hour(400), "y0"] += 12
    result = watch(data, tmp_path, no_report=False)
    [change] = [each for each in result.summary["fleet_changes"] if each["open"]]
    page = settle(visit(report_of(result)))
    assert names(page) == ["All units"] and change["description"] in text(follow(page, "y0"))
    lines = drawn(chart(page, "y0 in sister units, measured"))
    assert len(lines) > 2 and all(np.nanmean(line[-30:]) - np.nanmean(line[:10]) > 8 for line in lines)


def test_failures_and_excluded_periods_are_marked(visit, tmp_path):
    data = linear_fleet([200] * 12, outputs=1)
    data["y0"] += 0.2 * (data.time - 120).clip(0)
    excluded = pd.DataFrame({"unit": ["u1"], "start": [20], "end": [30]})
    result = run(data, tmp_path, baseline=100, exclude=excluded, no_report=False)
    fleetwatch.forecast(result, pd.DataFrame({"unit": data.unit.unique(), "time": 200}))
    page = settle(visit(report_of(result), "#unit=u1"))
    shapes = chart(page, "y0, measured and expected").evaluate("box => box.layout.shapes")
    assert [
        shape["x0"] for shape in shapes if shape.get("label", {}) and shape["label"]["text"] == "failure"
    ] == [200]
    assert (20, 30) in [(shape["x0"], shape["x1"]) for shape in shapes]
    assert "logged failure" in text(page) and "excluded period" in text(page)


def test_a_signal_without_room_in_the_page_is_drawn_from_the_picture(visit, result, tmp_path, monkeypatch):
    monkeypatch.setattr("fleetwatch.reporting.content.signal_order", lambda *_: [ChartedSignal("u3", 0)])
    page = settle(visit(fleetwatch.report(result, output=tmp_path), "#unit=u3&signal=y1"))
    assert np.nanmean(drawn(chart(page, "y1, measured less expected"))[0][-10:]) == pytest.approx(12, abs=1)
    assert page.locator("pre").inner_text().endswith("--unit u3")
