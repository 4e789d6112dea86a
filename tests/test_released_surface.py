"""Programs written against a release keep working: all that `stored/surface.toml` lists is still there."""

import inspect
import tomllib
from functools import reduce
from pathlib import Path

import click
import pandas as pd
import pytest

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources, Settings
from support.cases import hour

RELEASED = tomllib.loads((Path(__file__).parent / "stored" / "surface.toml").read_text())


def lost(released, present):
    return [word for word in released.split() if word not in set(present)]


def test_names():
    assert not lost(RELEASED["names"], fleetwatch.__all__)
    assert all(getattr(fleetwatch, name) for name in RELEASED["names"].split())
    assert not lost(RELEASED["result"], dir(fleetwatch.Result))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands(name):
    """Words in capitals are arguments."""
    words = RELEASED["commands"][name].split()
    parameters = commands.get_command(click.Context(commands), name).params
    flags = [flag for each in parameters if isinstance(each, click.Option) for flag in each.opts]
    assert not lost(" ".join(word for word in words if word.startswith("-")), flags)
    arguments = [each for each in parameters if isinstance(each, click.Argument)]
    count = sum(word.isupper() for word in words)
    assert len(arguments) >= count and not any(each.required for each in arguments[count:])


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions(name):
    released = RELEASED["functions"][name]
    signature = inspect.signature(reduce(getattr, name.split("."), fleetwatch))
    positional = released["positional"].split()
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(released.get("keywords", "").split()))
    signature.bind(*released.get("required", "").split())


def test_the_options_of_run_are_keywords_too():
    options = {name for group in (Reading, Settings, Resources) for name in vars(group())}
    others = {"output", "config", "fail_on_alarm", "fail_on_new_alarm", "json"}
    others |= set(inspect.signature(fleetwatch.run).parameters)
    flags = [word[2:].replace("-", "_") for word in RELEASED["commands"]["run"].split() if word[:2] == "--"]
    assert not lost(" ".join(flags), options | others)


@pytest.fixture(scope="module")
def result(fleet, tmp_path_factory):
    """One with every table, and with an entry in each list of the summary."""
    rows = fleet.rows.copy()
    rows.loc[(rows.unit == "vessel-03") & (rows.time >= hour(150)), "bearing_1"] += 100
    resets = pd.DataFrame({"unit": rows.unit.unique(), "time": hour(150)})
    charts = "shewhart,ewma,cusum,mewma,rav"
    return fleet.run(
        rows, tmp_path_factory.mktemp("all"), resets=resets, charts=charts, arl0=50, details=True
    )


@pytest.mark.parametrize("name", RELEASED["tables"])
def test_tables(result, name):
    assert not lost(RELEASED["tables"][name], result.table(name).columns)


def keys_of(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from keys_of(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from keys_of(item, f"{prefix}{key}.")


def test_summary(result):
    assert not lost(RELEASED["summary"]["keys"], list(keys_of(result.summary)))
