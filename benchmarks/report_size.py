"""What the report costs with many units or outputs: its share of a run, its size, its time to open."""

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

# The options of `simulate`: many units, with many open incidents, and then many outputs.
SHAPES = ({"units": 10_000, "rows": 2000, "faults": 3000}, {"units": 40, "rows": 2000, "outputs": 300})
REPEATS = 2


def main(scale: float = 1.0) -> None:
    for shape in SHAPES:
        units, outputs = max(12, int(shape["units"] * scale)), max(1, int(shape.get("outputs", 1) * scale))
        faults = max(1, int(shape.get("faults", 20) * scale))
        print(f"{units:,} units of {outputs} output(s) and {shape['rows']:,} rows, {faults:,} of them faulty")
        _measure(
            shape | {"units": units, "outputs": outputs, "faults": faults}, REPEATS if scale >= 0.01 else 1
        )
        if scale < 0.01:  # the shapes have become the same
            return


def _measure(shape: dict[str, int], repeats: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        data, result = Path(name, "fleet"), Path(name, "result")
        options = fleetwatch.simulate("aircraft", data, **shape)["options"]
        seconds = {True: float("inf"), False: float("inf")}
        for no_report in [True, False] * repeats:
            shutil.rmtree(result, ignore_errors=True)
            start = time.perf_counter()
            fleetwatch.run(data, result, no_report=no_report, **options)
            seconds[no_report] = min(seconds[no_report], time.perf_counter() - start)
        start = time.perf_counter()
        page = Path(fleetwatch.report(result))
        rendering = time.perf_counter() - start
        traces, read = _megabytes(result, "state/traces-*"), _megabytes(data, "part*")

        print(f"run without the report  {seconds[True]:7.2f} s")
        print(f"run with it             {seconds[False]:7.2f} s   {seconds[False] / seconds[True]:.2f} times")
        print(f"the page alone          {rendering:7.2f} s")
        print(f"report.html             {_megabytes(result, page.name):7.2f} MB")
        print(f"traces                  {traces:7.2f} MB  {traces / read:.2f} times the input")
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
