"""The Python interface: keywords, examples, messages, and results without a folder."""

import doctest
import gc
import inspect
import os
import pickle
import pydoc
import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import chdir
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources, Settings
from fleetwatch.library.stub import STUB, stub_text
from fleetwatch.store.manifest import TABLES
from support.cases import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")

PUBLIC = [getattr(fleetwatch, name) for name in fleetwatch.__all__]
FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))
METHODS = [each for name, each in vars(fleetwatch.Result).items() if name[0] != "_" and callable(each)]
PROGRAM = """
import datetime
import pathlib

import fleetwatch

result = fleetwatch.run("a.csv", outputs=["a"], baseline=datetime.timedelta(days=9), direction={"a": "up"})
result = fleetwatch.update(result.save("kept"), pathlib.Path("b.csv"), learn=True, missing=[-9999])
inputs: list[str] = fleetwatch.select(data="a.csv", outputs="a", baseline=300.0)["inputs"]
print(result.units, result.summary["units"], fleetwatch.InputError, fleetwatch.__version__)
fleetwatch.run("a.csv", basline=300)  # call-arg
fleetwatch.run("a.csv", false_alarm_rate="low")  # arg-type
fleetwatch.update(result, "b.csv", method="drift")  # call-arg
result.unitz  # attr-defined
"""


def test_the_stub_is_up_to_date():
    assert STUB.read_text(encoding="utf-8") == stub_text(), "Run `python -m fleetwatch.library.stub`."


def test_mypy_finds_the_mistakes_in_a_program_and_no_others(tmp_path):
    """Of the package it is given only what the program touches, since all of it would take a minute."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nstrict = True\nno_site_packages = True\nfollow_imports = skip\n"
        f"mypy_path = {STUB.parents[1]}\n"
        "[mypy-fleetwatch,fleetwatch.core.errors,fleetwatch.jobs.results.result,fleetwatch.jobs.inputs.select]\n"
        "follow_imports = silent\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "program.py"], cwd=tmp_path, capture_output=True, text=True
    )
    found = re.findall(r"^program.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.M)
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == [(str(n), line.partition("# ")[2]) for n, line in lines if "#" in line], done.stdout
    assert 'did you mean "baseline"' in done.stdout


def test_help_shows_every_option_of_run_with_its_default():
    shown = " ".join(pydoc.render_doc(fleetwatch.run, renderer=pydoc.plaintext).split())
    parameters = inspect.signature(fleetwatch.run).parameters
    for spec in (spec for group in (Settings, Reading, Resources) for spec in fields(group) if spec.metadata):
        assert parameters[spec.name].default == (None if spec.default == () else spec.default)
        assert f" {spec.name} : " in shown and spec.metadata["help"].partition("--")[0] in shown


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: each.__name__)
def test_every_parameter_has_a_type_and_help(function):
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD and parameter.annotation is not parameter.empty
        assert re.search(rf"^{name} : .*\n    \S|`{name}`", function.__doc__, re.M), name
    assert pickle.loads(pickle.dumps(function)) is function


def run_examples(documented, names):
    examples = doctest.DocTestParser().get_doctest(documented.__doc__, names, documented.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(examples, clear_globs=False)
    assert tried and not failed
    return examples.globs


@pytest.fixture(scope="module")
def first_example(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("example")):
        return folder, run_examples(fleetwatch, {})


@pytest.mark.parametrize(
    "documented", [*FUNCTIONS, fleetwatch.Result, *METHODS], ids=lambda each: each.__name__
)
def test_the_examples(documented, first_example, tmp_path, monkeypatch):
    folder, names = first_example
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    run_examples(documented, names | {"result": fleetwatch.open_result("result")})


def test_errors_and_warnings_name_keywords_in_python_and_flags_in_a_shell(fleet, begun, tmp_path):
    with pytest.raises(fleetwatch.InputError, match="`baseline` and `baseline_until` both"):
        fleet.run(fleet.rows, tmp_path / "other", baseline=100)
    with pytest.raises(fleetwatch.InputError, match="Run again with `details=True`"):
        fleetwatch.open_result(begun).table("details")
    with pytest.warns(fleetwatch.FleetwatchWarning, match="`paper_em=True`") as caught:
        fleet.run(fleet.between(0, 150), None, paper_em=True)
    assert caught[0].filename.endswith("cases.py")
    done = CliRunner().invoke(commands, ["update", str(begun), "a.csv", "--skip-flagged"])
    assert "Give --learn as well" in done.stderr


def test_each_table_is_an_attribute(first_half):
    assert set(TABLES) <= set(dir(first_half))
    pd.testing.assert_frame_equal(first_half.scores, first_half.table("scores"))
    assert not hasattr(first_half, "forecast")
    with pytest.raises(fleetwatch.InputError, match="no `forecast` table"):
        _ = first_half.forecast


def test_a_result_without_a_folder_lasts_as_long_as_something_holds_it(fleet, whole):
    result = fleet.run(fleet.between(0, 250), None)
    result, path = fleetwatch.update(result, fleet.between(250, 400)), result.path
    gc.collect()
    assert_same(result, whole)
    del result
    gc.collect()
    assert not os.path.exists(path)


def test_a_saved_result_goes_on_in_its_folder(fleet, whole, tmp_path):
    result = fleet.run(fleet.between(0, 250), None, no_report=False)
    temporary = result.path
    assert result.save(tmp_path / "kept") is result and not os.path.exists(temporary)
    assert temporary not in (tmp_path / "kept/report.html").read_text()
    fleetwatch.update(result, fleet.between(250, 400))
    assert_same(tmp_path / "kept", whole)


def test_saving_replaces_nothing_unasked(fleet, first_half, begun, tmp_path):
    updated = fleetwatch.update(begun, fleet.between(250, 260))
    with pytest.raises(fleetwatch.InputError, match=r"already holds a result\. Give `overwrite=True`"):
        first_half.save(updated)
    with pytest.raises(fleetwatch.InputError, match="holds files but is not"):
        first_half.save(tmp_path)
    assert_same(first_half.save(updated, overwrite=True), first_half)
    assert first_half.path != updated.path and not fleetwatch.inspect(begun, verify=True)["faults"]


def test_a_result_is_saved_to_a_bucket_and_back(first_half, bucket, tmp_path):
    assert_same(first_half.save(f"{bucket}/kept").save(tmp_path / "back"), first_half)


def test_select_takes_its_rows_once(fleet):
    for given in ({}, {"data": fleet.rows, "inputs": ["engine_load"]}):
        with pytest.raises(fleetwatch.InputError, match="Give the rows once"):
            fleetwatch.select(outputs="bearing_1", **given)


def test_no_two_classes_share_a_name():
    files = Path(fleetwatch.__file__).parent.rglob("*.py")
    names = Counter(
        name for file in files for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []
