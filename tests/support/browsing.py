"""Ways to drive the report in a browser."""

import time
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np


def report_of(result):
    return f"{result.path}/report.html"


def settle(page, heading=""):
    """Wait for a view and all its charts."""
    deadline = time.monotonic() + 60
    page.locator("h1", has_text=heading).wait_for()
    done = "all => all.every(box => box.closest('details:not([open])') || 'drawn' in box.dataset)"
    while not page.locator(".plot").evaluate_all(done):
        assert time.monotonic() < deadline, "a chart was never drawn"
        page.wait_for_timeout(20)
    return page


def leaving(page, action):
    """Do what leads to another view, and wait for that."""
    heading = page.locator("h1").element_handle()
    action()
    heading.wait_for_element_state("hidden")
    return settle(page)


def go(page, **address):
    return leaving(page, lambda: page.evaluate("address => location.hash = address", urlencode(address)))


def follow(page, name):
    return leaving(page, page.locator("main").get_by_role("link", name=name).first.click)


def address(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment, keep_blank_values=True))


def names(page):
    """The units of the first list's rows."""
    return page.locator("table").first.locator("td.unit").all_inner_texts()


def text(page):
    return page.locator("main").inner_text().replace("\xa0", " ")


def chart(page, label):
    return page.get_by_role("img", name=label, exact=True)


def drawn(plot, axis="y"):
    """The values of each trace."""
    found = plot.evaluate(
        "(box, axis) => box.data.map(trace => trace[axis].map(value => value ?? NaN))", axis
    )
    return [np.array(values, float) for values in found]


def shown_period(plot):
    return tuple(plot.evaluate("box => box._fullLayout.xaxis.range.map(box._fullLayout.xaxis.r2l)"))


def point_at(page, plot, across=0.5):
    plot.scroll_into_view_if_needed()
    box = plot.locator(".nsewdrag").bounding_box()
    place = box["x"] + across * box["width"], box["y"] + box["height"] / 2
    page.mouse.move(*place)
    return place


def fits(page):
    """Whether nothing is wider than the screen, or cut off inside its box."""
    return page.evaluate(
        "[document.documentElement, ...document.querySelectorAll('.scroll')]"
        ".every(box => box.scrollWidth <= box.clientWidth + 1)"
    )
