"""Notifications, against a web server and a mail server on this machine."""

import email
import email.policy
import json
import logging
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from aiosmtpd.controller import Controller
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from fleetwatch.stages.publish.notify import compose
from support.fleets import linear_fleet, run

SECRET = "s3cr3t-t0ken"
ODD = "<b>u2</b> & *co*"


class Hook(ThreadingHTTPServer):
    """`mood` is accept, refuse or hang."""

    def __init__(self):
        self.mood, self.messages, self.release = "accept", [], threading.Event()
        super().__init__(("127.0.0.1", 0), Post)
        self.url = f"json://ops:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?rto=1"


class Post(BaseHTTPRequestHandler):
    def do_POST(self):
        message, hook = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        if hook.mood == "hang":
            hook.release.wait(60)
            return
        if hook.mood == "accept":
            hook.messages.append((message["title"], message["message"]))
        self.send_response(200 if hook.mood == "accept" else 503)
        self.end_headers()

    def log_message(self, *args):
        pass


class Mailbox:
    def __init__(self, port):
        self.mood, self.messages, self.release = "accept", [], threading.Event()
        self.url = f"mailto://127.0.0.1:{port}?from=fleetwatch@example.com&to={SECRET}@example.com&cto=1"

    async def handle_DATA(self, server, session, envelope):
        if (mood := self.mood) == "hang":
            self.release.wait(3)
        if mood != "accept":
            return "554 Refused"
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        assert message.get_content_type() == "text/plain"
        self.messages.append((message["Subject"], message.get_content()))
        return "250 OK"


@pytest.fixture
def hook():
    with Hook() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.release.set()
        server.shutdown()


@pytest.fixture
def mailbox():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    box = Mailbox(port)
    controller = Controller(box, hostname="127.0.0.1", port=port, server_hostname="localhost")
    controller.start()
    yield box
    box.release.set()
    controller.stop()


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """Two units go wrong in the first night, and none in the second."""
    folder, data = tmp_path_factory.mktemp("nights"), linear_fleet([500] * 4, spread=0.0)
    data.loc[(data.unit == "u1") & (data.time > 410), "y0"] += 6
    data.loc[(data.unit == "u2") & (data.time > 420), "y1"] += 60
    data["unit"] = data.unit.replace("u2", ODD)
    for night, (first, last) in enumerate([(401, 460), (461, 480)], 1):
        data[data.time.between(first, last)].to_csv(folder / f"{night}.csv", index=False)
    return folder, run(data[data.time <= 400], folder, baseline=400)


@pytest.fixture
def update(prepared, tmp_path, monkeypatch):
    monkeypatch.delenv("FLEETWATCH_NOTIFY", raising=False)
    folder, result = prepared[0], shutil.copytree(prepared[1], tmp_path / "plant")

    def words(night, *others):
        return ["update", str(result), str(folder / f"{night}.csv"), *map(str, others)]

    def command(night, *others):
        done = CliRunner().invoke(commands, words(night, *others), catch_exceptions=False)
        assert SECRET not in done.output
        assert not any(SECRET.encode() in file.read_bytes() for file in result.rglob("*") if file.is_file())
        return done

    command.words, command.result = words, result
    return command


def test_one_message_tells_all_that_paged_and_nothing_is_told_twice(update, hook, mailbox):
    both = "--notify", hook.url, "--notify", mailbox.url
    assert update(1, *both, "--fail-on-new-alarm").exit_code == 3
    assert [update(night, *both).exit_code for night in (1, 2)] == [0, 0]
    for server in (hook, mailbox):
        [(title, body)] = server.messages
        assert title == f"HIGH: {ODD} and 1 more (fleetwatch, plant)"
        assert (
            body.index(f"HIGH: {ODD}")
            < body.index("y1 reads")
            < body.index("MEDIUM: u1")
            < body.index("Id: u1@")
        )


@pytest.mark.parametrize("mood", ["refuse", "hang"])
@pytest.mark.parametrize("broken", [0, 1], ids=["web", "mail"])
def test_a_page_that_was_not_sent_stays_owed_to_that_recipient(update, hook, mailbox, mood, broken, caplog):
    caplog.set_level(logging.DEBUG)
    servers, both = [hook, mailbox], ("--notify", hook.url, "--notify", mailbox.url)
    servers[broken].mood = mood
    done = update(1, *both)
    assert done.exit_code == 4 and f"recipient {broken + 1}" in done.stderr and "2 in alarm" in done.stdout
    assert [len(server.messages) for server in servers] == [broken, 1 - broken]
    assert not any(SECRET in each.getMessage() for each in caplog.records if each.name != "mail.log")

    fleetwatch.acknowledge(update.result, "u1")
    servers[broken].mood = "accept"
    servers[broken].release.set()
    assert [update(night, *both).exit_code for night in (2, 2)] == [0, 0]
    assert [[title for title, _ in server.messages] for server in servers] == [[hook.messages[0][0]]] * 2


def test_a_kill_between_the_commit_and_the_sending_loses_no_page(update, hook, mailbox):
    script = (
        "import os, signal; from fleetwatch import cli;"
        "from fleetwatch.stages.publish.notify import Recipient;"
        "Recipient.send = lambda *_: os.kill(os.getpid(), signal.SIGKILL); cli.main()"
    )
    both = "--notify", hook.url, "--notify", mailbox.url
    killed = subprocess.run([sys.executable, "-c", script, *update.words(1, *both)], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert fleetwatch.open_result(update.result).summary["units"]["alarm"] == 2
    assert hook.messages == mailbox.messages == []
    assert update(1, *both).exit_code == 0
    assert len(hook.messages) == len(mailbox.messages) == 1 and "MEDIUM: u1" in hook.messages[0][1]


def test_a_corrected_list_of_urls_gets_what_was_owed(update, hook, mailbox, tmp_path, monkeypatch):
    mailbox.mood = "refuse"
    monkeypatch.setenv("FLEETWATCH_NOTIFY", f"{hook.url} {mailbox.url}")
    assert update(1, "--fail-on-new-alarm").exit_code == 4
    Path(config := tmp_path / "nightly.toml").write_text(f'notify = ["{hook.url}"]')
    assert update(2, "--config", config, "--fail-on-new-alarm").exit_code == 3
    assert len(hook.messages) == 2 and hook.messages[0] == hook.messages[1]


def test_in_python_a_failure_is_a_warning(update, hook, prepared):
    hook.mood = "refuse"
    with pytest.warns(fleetwatch.FleetwatchWarning, match="could not be sent"):
        result = fleetwatch.update(update.result, prepared[0] / "1.csv", notify=hook.url)
    assert result.summary["job"]["unsent"] == [1]


def test_a_bad_url_is_refused_unshown_before_anything_changes(update, monkeypatch):
    done = update(1, "--notify", f"nosuchservice://{SECRET}")
    assert done.exit_code == 2 and "Entry 1" in done.output
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "fleetwatch[notify]" in update(1, "--notify", f"nosuchservice://{SECRET}").output
    assert fleetwatch.open_result(update.result).summary["job"]["command"] == "run"


def test_a_flood_is_cut_short_and_a_name_stays_on_its_line():
    pages = [{"id": f"{i}", "unit": f"p{i}", "priority": "medium", "description": "hot"} for i in range(30)]
    pages.append({"id": "x", "unit": "a\r\nb", "priority": "high", "description": "hot"})
    message = compose(pages + pages, "plant")
    assert message.title == "HIGH: a  b and 30 more (fleetwatch, plant)"
    assert message.body.endswith("The report has 21 more.")


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
@pytest.mark.parametrize("page_at", ["low", "medium"])
def test_each_new_data_fault_pages_once_at_low(tmp_path, page_at):
    data = linear_fleet([700] * 4, spread=0.0)
    data.loc[(data.unit == "u1") & (data.time > 400), "y0"] = 1.25
    data.loc[(data.unit == "u1") & (data.time > 600), "y1"] = None
    result, paged = run(data[data.time <= 400], tmp_path, baseline=400, page_at=page_at), []
    for first in (401, 501, 601):
        summary = fleetwatch.update(result, data[data.time.between(first, first + 99)]).summary
        paged.append([page["unit"] for page in summary["pages"] if "data fault" in page["description"]])
    assert paged == ([["u1"], [], ["u1"]] if page_at == "low" else [[], [], []])


def test_the_manual_leads_from_the_first_run_to_a_mail(mailbox, tmp_path, monkeypatch):
    rng, time = np.random.default_rng(0), pd.date_range("2024-01-01", "2024-03-04 23:00", freq="h")
    rows = pd.DataFrame([(f"pump-{i}", at) for i in range(5, 9) for at in time], columns=["pump", "time"])
    load, (bearing, oil) = rng.uniform(0, 10, len(rows)), rng.normal(size=(2, len(rows)))
    hot = (rows.pump == "pump-7") & (rows.time >= "2024-03-04 05:00")
    rows = rows.assign(load=load, bearing=55 + load + bearing / 2 + 15 * hot, oil=40 + load + oil)
    monkeypatch.chdir(tmp_path)
    rows[rows.time < "2024-03-04"].to_csv("archive.csv", index=False)
    rows[rows.time >= "2024-03-04"].to_csv("tonight.csv", index=False)

    page = (Path(__file__).parents[2] / "docs/daily.md").read_text()
    monkeypatch.setenv(re.findall(r"^export (\w+)=", page, re.M)[0], mailbox.url)
    for line in re.findall(r"^fleetwatch (.*)", page, re.M):
        done = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == 0, done.output
    [(title, body)] = mailbox.messages
    shown = re.findall(r"```text\n(.*?)\n```", page, re.S)[0]
    assert f"Subject: {title}\n\n{body}".splitlines() == shown.splitlines()
    [incident] = fleetwatch.open_result("result").incidents.query("label == 'fault'").itertuples()
    assert (incident.state, incident.note) == ("accepted", "Worn outer race")
