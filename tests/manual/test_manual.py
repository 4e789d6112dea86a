"""The manual's commands and examples run, and say what the pages say they do."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import fleetwatch
from fleetwatch.core.options.parsing import flag
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources, Settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "data_layout.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def python(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_and_the_data_layout():
    assert shell("fleetwatch demo; fleetwatch demo").count(blocks("README.md", "text")[0]) == 2
    result, names = fleetwatch.open_result("fleetwatch-demo/result"), python("data_layout.md")
    assert len(names["open_alarms"]) == result.summary["alarms"]["open"] > 0
    assert names["flagged"].n.sum() == result.summary["flags"]["shift"]["flagged"]
    stored = result.table("coefficients").query(
        "mode == 'transit' and output == 'bearing_1' and term == 'engine_rpm'"
    )
    assert names["slopes"].to_dict() == dict(zip(stored.unit, stored.value, strict=True))

    page = (ROOT / "data_layout.md").read_text()
    columns = {column for table in names["manifest"]["tables"] for column in result.table(table)}
    assert [name for name in sorted(columns | names["manifest"].keys()) if f"`{name}`" not in page] == []
    shell("fleetwatch simulate vessels -o engines.csv --maintenance 0")
    assert shell("COLUMNS=110 " + blocks("README.md", "sh")[0]).startswith(blocks("README.md", "text")[1])
    assert fleetwatch.open_result("result").summary["rows"]["scored"] == 48_000


def test_the_demo_pages_for_its_faults_and_not_for_its_harmless_changes():
    found = fleetwatch.demo()
    assert {fault["found"]["priority"] for fault in found["seeded"]} == {"medium", "high"}
    assert [change["found"]["priority"] for change in found["harmless"]] == ["low"] * 3
    assert not found["other_alarms"]


def test_the_tutorial():
    shell("\n".join(blocks("docs/tutorial.md", "sh")))
    assert fleetwatch.open_result("first").summary["units"]["alarm"] >= 10
    names = python("docs/tutorial.md")
    assert names["result"].summary["units"]["alarm"] == 4 and len(names["scores"]) == 4000


def test_every_option_is_in_the_reference():
    text = (ROOT / "docs/reference.md").read_text() + (ROOT / "docs/input.md").read_text()
    declared = [field for group in (Reading, Settings, Resources) for field in fields(group)]
    options = [flag(field.name) for field in declared if field.metadata]
    assert [option for option in options if not re.search(rf"{option}\b", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
