"""Links, Back and Reload, copying, printing, the keyboard and a phone."""

import pytest

import fleetwatch
from support.browsing import (
    address,
    chart,
    fits,
    follow,
    go,
    leaving,
    names,
    point_at,
    report_of,
    settle,
    shown_period,
    text,
)
from support.plant import OPTIONS, days, pumps

MEASURED = "y1, measured and expected"


def test_search_filter_and_sort_survive_reload_and_back_and_lead_the_steps(visit, result):
    page = settle(visit(report_of(result), "#units"))
    page.get_by_role("button", name="Unit", exact=True).click()
    assert names(page) == [f"u{i}" for i in range(14)]
    page.get_by_role("button", name="Unit").click()
    page.get_by_role("button", name="OK").click()
    page.get_by_role("searchbox").fill("U1")
    listed = ["u1", "u13", "u12", "u11", "u10"]
    assert names(page) == listed
    page.reload()
    assert names(settle(page)) == listed and page.get_by_role("searchbox").input_value() == "U1"

    follow(page, "u12").get_by_label("Signal", exact=True).select_option(label="y1")
    page.get_by_role("button", name="Newest rows").click()
    before = address(page)
    assert address(follow(page, "Next")) == before | {"unit": "u11"} and {"signal", "from"} < before.keys()
    assert chart(page, MEASURED).is_visible()
    assert page.get_by_role("button", name="Newest rows", pressed=True).is_visible()
    assert address(leaving(page, lambda: page.evaluate("history.back()"))) == before
    assert names(leaving(page, lambda: page.evaluate("history.back()"))) == listed


def test_a_zoom_is_shared_by_all_charts_and_can_be_sent_as_a_link(visit, result):
    page = settle(visit(report_of(result), "#unit=u3"))
    measured = chart(page, MEASURED)
    everything, start = shown_period(measured), point_at(page, measured, 0.7)
    page.mouse.down()
    page.mouse.move(start[0] + 150, start[1], steps=3)
    page.mouse.up()
    page.get_by_role("button", name="Everything", pressed=False).wait_for()
    zoomed = shown_period(measured)
    assert zoomed != everything and shown_period(chart(page, "y1, measured less expected")) == zoomed

    other = settle(visit(report_of(result), page.evaluate("location.hash")))
    assert shown_period(chart(other, MEASURED)) == pytest.approx(zoomed, abs=1)
    other.get_by_role("button", name="Everything").click()
    assert shown_period(chart(other, MEASURED)) == everything and "from" not in address(other)
    assert "no signal “y11”. y1 is shown instead" in text(go(other, unit="u3", signal="y11"))


def test_only_the_button_that_was_pressed_last_says_copied(visit, result):
    page = follow(settle(visit(report_of(result))), "y1")
    buttons, commands = page.locator(".command button"), page.locator(".command pre").all_inner_texts()
    page.evaluate("document.body.append(document.createElement('textarea'))")
    for i in (1, 0):
        buttons.nth(i).click()
        buttons.nth(i).filter(has_text="Copied").wait_for()
        assert buttons.all_inner_texts().count("Copied") == 1
        page.locator("textarea").fill("")
        page.locator("textarea").press("Control+v")
        assert page.locator("textarea").input_value() == commands[i]
    page.get_by_role("button", name="Copied").wait_for(state="detached")


def test_printing_gives_more_rows_and_says_how_many_are_left_out(visit, large):
    page = settle(visit(report_of(large), "#units&state=ok"))
    assert len(names(page)) == 50
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert len(names(page)) == 1000
    if page.context.browser.browser_type.name == "chromium":  # the other cannot be told to look like print
        page.emulate_media(media="print")
    assert "Showing 1,000 of 9," in text(page) and "for “ok”" in text(page)


def test_a_printed_chart_is_scaled_to_the_paper_and_not_cut_off(visit, browser, result):
    if browser.browser_type.name != "chromium":
        pytest.skip("only Chromium can be told to look like print")
    page = settle(visit(report_of(result), "#unit=u3"))
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.evaluate("document.body.style.width = '700px'")
    area = chart(page, MEASURED).locator(".nsewdrag").bounding_box()
    assert 500 < area["x"] + area["width"] < 700


def test_by_keyboard_on_a_narrow_screen(visit, result):
    page = settle(visit(report_of(result), width=360))
    assert fits(page)
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.closest('td.what') != null"):
            break
    followed = page.evaluate("document.activeElement.hash")
    assert fits(leaving(page, lambda: page.keyboard.press("Enter")))
    assert page.evaluate("document.activeElement.tagName") == "H1"
    measured = chart(page, MEASURED)
    assert measured.bounding_box()["y"] < 450
    point_at(page, measured)
    readout, area = page.locator(".readout").first, measured.bounding_box()
    assert "expected" in readout.inner_text() and readout.bounding_box()["y"] >= area["y"] + area["height"]
    assert (
        leaving(page, lambda: page.evaluate("history.back()")).evaluate("document.activeElement.hash")
        == followed
    )

    for view in ({"unit": "u3"}, {"incidents": ""}, {"units": ""}, {"ranking": ""}, {"trust": ""}):
        assert fits(go(page, **view, analyst=1)), view
    assert "16,800 rows read" in text(page) and "--baseline-until 2024-01-15" in text(page)


def test_a_finger_zooms_sideways_and_two_pinch(visit, browser, result):
    if browser.browser_type.name != "chromium":
        pytest.skip("only Chromium can be sent moving fingers")
    page = settle(visit(report_of(result), "#unit=u3", width=390, has_touch=True, is_mobile=True))
    measured, screen = chart(page, MEASURED), page.context.new_cdp_session(page)
    measured.scroll_into_view_if_needed()
    box = measured.locator(".nsewdrag").bounding_box()

    def touch(*fingers, down=0):
        """Each goes from one share of the chart's width to another. Returns the period that is then shown."""
        for kind, done in (("touchStart", 0), ("touchMove", 0.5), ("touchMove", 1)):
            y = box["y"] + box["height"] / 2 + down * done
            across = [box["x"] + box["width"] * (start + done * (end - start)) for start, end in fingers]
            points = [{"x": x, "y": y, "id": i} for i, x in enumerate(across)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_timeout(100)
        return shown_period(measured)

    first, last = shown_period(measured)
    span = last - first
    assert touch((0.5, 0.9)) == pytest.approx((first + 0.5 * span, first + 0.9 * span), abs=span / 100)
    pinched = touch((0.4, 0.3), (0.6, 0.7))
    assert pinched == pytest.approx((first + 0.6 * span, first + 0.8 * span), abs=span / 100)
    assert "from" in address(page)
    page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.locator(".readout", has_text="expected").first.wait_for()
    assert touch((0.5, 0.5), down=-60) == pinched


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
def test_a_retired_unit_is_no_data_fault(visit, tmp_path):
    rows = pumps(100)
    result = fleetwatch.run(days(rows, 0, 95), tmp_path / "result", **OPTIONS | {"no_report": False})
    fleetwatch.update(result, days(rows, 95, 100).query("unit != 'p3'"))
    assert "cannot be fully judged" in text(settle(visit(report_of(result), "#trust")))
    fleetwatch.accept(result, "p3")
    shown = text(settle(visit(report_of(result), "#trust")))
    assert "cannot be fully judged" not in shown and "No unit has a failed sensor" in shown
