"""The commands and Python of the pages on a laptop, a cluster and an archive, as they are printed."""

import contextlib
import glob
import os
import re
import runpy
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands

DOCS = Path(__file__).parents[2] / "docs"
STEP = re.compile(r"^```python\n(.*?)^```|^    ((?:fleetwatch|dask) (?:[^\n]*\\\n)*[^\n]*)", re.M | re.S)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Does all that a page says, and returns what its commands printed."""

    def follow(page, replacements=None):
        text, printed = (DOCS / page).read_text(), []
        for old, new in (replacements or {}).items():
            text = text.replace(old, new)
        for code, line in STEP.findall(text):
            words = shlex.split(line.replace("\\\n", " "))
            if code:
                exec(code, {})
            elif words[-1] == "&":
                stack.enter_context(background(words[:-1]))
            else:
                words = [name for word in words[1:] for name in sorted(glob.glob(word)) or [word]]
                done = CliRunner().invoke(commands, words, catch_exceptions=False)
                assert done.exit_code == 0, done.output
                printed.append(done.output)
        return printed

    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        yield follow


@contextlib.contextmanager
def background(words):
    process = subprocess.Popen([sys.executable, "-m", *words], start_new_session=True)
    try:
        while "--port" in words and process.poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", int(words[words.index("--port") + 1]))):
                    break
            time.sleep(0.1)
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_laptop(follow):
    assert "Every part matches its checksum" in follow("laptop.md")[-1]
    assert Path("result/report.html").exists() and Path("alarms.csv").exists()


def test_forecast(follow):
    assert "4 with a forecast, 8 with no trend" in follow("forecast.md")[-1]


def test_plants(follow, capsys):
    runpy.run_path(DOCS / "examples/exports.py")
    Path("signals.csv").write_text(re.search(r"```csv\n(.*?)```", (DOCS / "plants.md").read_text(), re.S)[1])
    _, wind, power, solar = (" ".join(text.split()) for text in follow("plants.md"))
    assert "1 in alarm" in wind and "alarm T3 gearbox bearing and gearbox oil read" in wind
    assert "T5 data fault: AmbientTemp has disagreed" in wind and "0 in alarm" in power
    assert "1 in alarm" in solar and "alarm INV04 ACPower reads" in solar
    assert "3 units dropped out together" in capsys.readouterr().out


def test_archive(follow):
    printed = "".join(follow("archive.md"))
    assert "288 skipped: repeats" in printed and "for regrouping" in printed and "for summaries" in printed
    for result in ("result", "trial"):
        assert fleetwatch.open_result(result).summary["rows"]["read"] == 12 * 1512


def test_cluster(bucket, follow):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    follow("cluster.md", {"8786": str(port), "s3://my-bucket": bucket})
    for result in (f"{bucket}/result", "scored"):
        summary = fleetwatch.open_result(result).summary
        assert summary["rows"]["scored"] == 20_000 and summary["job"]["bytes_sent"]
