"""What the report costs for 10,000 units of 5,000 rows: its share of a run, its size, its time to open."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import fleetwatch

UNITS, ROWS = 10_000, 5_000
REPEATS = 3


def main(scale: float = 1.0) -> None:
    units = max(20, int(UNITS * scale))
    with tempfile.TemporaryDirectory() as name:
        data, result = Path(name, "fleet"), Path(name, "result")
        options = fleetwatch.simulate("aircraft", data, units=units, rows=ROWS)["options"]
        seconds = {True: float("inf"), False: float("inf")}
        for no_report in [True, False] * (REPEATS if scale >= 0.01 else 1):
            shutil.rmtree(result, ignore_errors=True)
            start = time.perf_counter()
            fleetwatch.run(data, result, no_report=no_report, **options)
            seconds[no_report] = min(seconds[no_report], time.perf_counter() - start)
        start = time.perf_counter()
        page = Path(fleetwatch.report(result))
        rendering = time.perf_counter() - start
        traces, scores = (_megabytes(result, pattern) for pattern in ("state/traces-*", "scores/*"))

        print(f"{units:,} units, {units * ROWS:,} rows")
        print(f"run without the report  {seconds[True]:7.2f} s")
        print(f"run with it             {seconds[False]:7.2f} s   {seconds[False] / seconds[True]:.2f} times")
        print(f"the page alone          {rendering:7.2f} s")
        print(f"report.html             {_megabytes(result, page.name):7.2f} MB")
        print(f"traces                  {traces:7.2f} MB  {traces / scores:.2f} times the scores")
        if shutil.which("chromium") and find_spec("playwright"):
            for step, taken in time_to_open(page).items():
                print(f"{step:<23} {taken:7.2f} s")
        else:
            print("The page was not opened: that needs `chromium` on PATH, and Playwright.")


def _megabytes(folder: Path, pattern: str) -> float:
    return sum(path.stat().st_size for path in folder.glob(pattern)) / 1e6


@contextmanager
def system_browser(name: str = "chromium") -> Iterator[Any]:
    """The system's `chromium` or `firefox`, headless and kept off the network."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if name == "firefox":
            browser = playwright.firefox.launch(
                executable_path=shutil.which(name),
                channel="moz-firefox",  # as Mozilla builds it, and not Playwright's own
                firefox_user_prefs={"network.dns.disabled": True},
            )
        else:
            browser = playwright.chromium.launch(
                executable_path=shutil.which(name),
                chromium_sandbox=os.geteuid() != 0,  # the sandbox refuses to run as root
                args=["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"],
            )
        try:
            yield browser
        finally:
            browser.close()


def time_to_open(path: Path) -> dict[str, float]:
    undrawn = ".plot:visible:not([data-drawn])"
    with system_browser() as browser:
        page = browser.new_page()
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("h1")
        taken = {"work list shown after": time.perf_counter() - start}
        page.get_by_role("link", name="Units", exact=True).click()
        for step, link in (
            ("first unit's charts", "#units td.unit a"),
            ("next unit's charts", "nav.steps a >> nth=-1"),
        ):
            start, heading = time.perf_counter(), page.locator("h1").element_handle()
            page.locator(link).first.click()
            heading.wait_for_element_state("hidden")
            page.wait_for_selector(undrawn, state="detached")
            taken[step] = time.perf_counter() - start
    return taken


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
