"""What the page holds, and the ways to ask for it."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from benchmarks import report_size
from fleetwatch.cli import commands
from fleetwatch.cli.report import report
from fleetwatch.reporting.command import quoted
from fleetwatch.reporting.content import content
from fleetwatch.reporting.fleet import survey
from fleetwatch.reporting.packing import to_json
from fleetwatch.reporting.peers import compare
from fleetwatch.reporting.traces import finding as traces
from fleetwatch.store.stored import Stored
from support.fleets import linear_fleet, run


def held(path):
    path = Path(path, "report.html") if Path(path).is_dir() else Path(path)
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def history(result, unit):
    return dict(traces.histories(Stored.open(result), [unit], 1))[unit]


def test_a_large_fleet_lists_its_most_urgent_units_first(large):
    page, units = held(large), large.table("units").set_index("unit")
    listed = page["units"]["unit"]
    assert Path(large, "report.html").stat().st_size < 12e6
    assert (len(listed), len(page["charts"])) == (10_000, 300)
    assert set(units.query("state != 'ok'").index) <= set(listed)
    assert page["units"]["state"] == units.state[listed].tolist()
    assert set(page["incidents"]["id"]) == set(large.incidents.id)
    assert sum(sum(states) for _, states in page["clusters"]) == 12_000

    unlisted = units.index.difference(listed)[0]
    chosen = content(Stored.open(large), [unlisted], room=0)
    assert chosen["units"]["unit"] == [chart["unit"] for chart in chosen["charts"]] == [unlisted]


def test_a_page_keeps_to_its_room_and_the_evidence_for_incidents_comes_first(tmp_path):
    data = linear_fleet([500] * 8, outputs=40)
    data.loc[(data.unit == "u6") & (data.time > 450), "y33"] += 30
    page = content(Stored.open(run(data, tmp_path, baseline=300, no_report=False)), [], 400_000)
    assert 350_000 < len(to_json(page)) <= 400_000
    charted = {chart["unit"]: list(chart["signals"]) for chart in page["charts"]}
    assert charted["u6"][0] == 33 and sum(33 in signals for signals in charted.values()) >= 4
    assert len(charted) == 8 and sum(map(len, charted.values())) < 8 * 40


def test_reading_is_bounded_except_for_units_asked_for(result, monkeypatch):
    monkeypatch.setattr(traces, "_MOST_BYTES", 0)
    assert not content(Stored.open(result), [], 10**7)["charts"]
    assert content(Stored.open(result), ["u7"], 10**7)["charts"][0]["unit"] == "u7"


def test_peers_are_the_fleets_quantiles(result):
    slopes = result.table("coefficients").query("output == 'y1' and term == 'x1'").value
    noise = result.table("covariances").query("row == 'y1' and column == 'y1'").value ** 0.5
    count, quantiles = held(result)["peers"]["fleet"]
    assert count == 14
    expected = np.quantile([slopes, noise], [0.05, 0.5, 0.95], axis=1)
    np.testing.assert_allclose(np.array(quantiles)[:, 0, 1, 2:], expected, rtol=1e-4)


def test_a_units_slopes_are_found_by_its_place_in_any_block(large):
    stored = Stored.open(large)
    fleet = survey(stored)
    some = fleet.listed.slice(0, 40).to_pydict()
    own = compare(stored, np.array(some["position"]), fleet.peers).own
    values = large.table("coefficients", some["unit"]).groupby("unit").value.apply(list)
    np.testing.assert_array_equal(own[:, 0, 0, :-1], values[some["unit"]].tolist())


def test_an_update_refreshes_the_page_as_one_run_would(frame, tmp_path):
    early = frame.time < frame.time.iloc[900]
    whole = run(frame, tmp_path, baseline=300, no_report=False)
    parted = run(frame[early], tmp_path, baseline=300, no_report=False)
    assert "alarm" not in held(parted)["units"]["state"]
    fleetwatch.update(parted, frame[~early])
    for name in ("units", "incidents", "alarms", "heat", "ranking"):
        assert held(parted)[name] == held(whole)[name]
    for name, values in history(whole, "u3").outputs.items():
        np.testing.assert_allclose(history(parted, "u3").outputs[name], values, rtol=1e-2, atol=1e-4)


def test_the_page_needs_neither_scores_nor_pandas_nor_plotlys_figures(result, tmp_path):
    copy = shutil.copytree(result, tmp_path / "copy", ignore=shutil.ignore_patterns("scores", "*.html"))
    script = "import sys, fleetwatch; fleetwatch.report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, copy], capture_output=True, text=True, check=True)
    assert not {"pandas", "plotly.graph_objs._figure"} & set(loaded.stdout.split())
    assert held(copy)["charts"] == held(result)["charts"]


def test_a_shift_shows_even_where_the_models_offset_follows_it(tmp_path):
    data = linear_fleet([400] * 30)
    data.loc[(data.unit == "u3") & (data.time > 300), "y1"] += 20
    departure = history(run(data, tmp_path, method="drift", no_report=False), "u3").outputs["mean"][1]
    assert departure[-50:].mean() - departure[:250].mean() == pytest.approx(20, abs=1)


def run_again(result, folder):
    """By the command that its page shows."""
    words = shlex.split(" ".join(held(result)["command"]["lines"]))
    words[words.index("-o") + 1] = str(folder)
    assert CliRunner().invoke(commands, words[1:]).exit_code == 0


def test_the_command_on_the_page_makes_the_same_result(tmp_path):
    data = linear_fleet([80] * 4)
    data.to_parquet(tmp_path / "it's here.parquet")
    options = {"where": "x0 > -2", "baseline": 40, "false_alarm_rate": 0.01, "details": True}
    first = run(tmp_path / "it's here.parquet", tmp_path, like=data, no_report=False, **options)
    run_again(first, tmp_path / "again")
    assert Stored.open(tmp_path / "again").settings == Stored.open(first).settings
    pd.testing.assert_frame_equal(
        fleetwatch.open_result(tmp_path / "again").table("units"), first.table("units")
    )


def test_the_command_repeats_join_and_quotes_names_that_hold_commas(tmp_path):
    data = linear_fleet([80] * 4).rename(columns={"y0": "oil, hot"})
    data.to_parquet(tmp_path / "data.parquet")
    joins = [tmp_path / "wind.csv", tmp_path / "sun.csv"]
    for seed, path in enumerate(joins):
        weather = {"time": np.arange(81), path.stem: np.random.default_rng(seed).normal(size=81)}
        pd.DataFrame(weather).to_csv(path, index=False)
    columns = {"unit": "unit", "time": "time", "inputs": ["x0", "wind", "sun"], "outputs": ["oil, hot", "y1"]}
    first = fleetwatch.run(tmp_path / "data.parquet", tmp_path / "result", join=joins, **columns)
    run_again(first, tmp_path / "again")
    again, stored = Stored.open(tmp_path / "again"), Stored.open(first)
    assert (again.reading, again.settings) == (stored.reading, stored.settings)


def test_a_scored_result_names_its_command(result, frame, tmp_path):
    told = held(fleetwatch.score(result, frame[frame.unit == "u3"], tmp_path / "other"))["command"]
    assert told["lines"][0].startswith("fleetwatch score MODEL INPUT...")
    assert "--charts ewma" in told["model"]


def test_control_characters_in_names_are_spelled_out(tmp_path):
    odd, spelled = "\x1b[2J\x07\n\x9b\u202e", r"\x1b[2J\x07\n\x9b\u202e"
    data = linear_fleet([150] * 6)
    data.loc[(data.unit == "u0") & (data.time > 100), "y0"] += 9
    data["unit"] = data.unit.replace({"u0": f"a{odd}b", "u1": "C:\\new é😀"})
    data = data.rename(columns={"y0": f"y{odd}z"})
    result = run(data, tmp_path, baseline=60, no_report=False, outputs=[f"y{odd}z", "y1"])
    page = held(result)
    assert {f"a{spelled}b", "C:\\new é😀"} < set(page["units"]["unit"])
    assert page["outputs"][0] == f"y{spelled}z" and page["charts"][0]["unit"] == f"a{spelled}b"
    without_scripts = Path(result, "report.html").read_text().partition("<script")[0]
    title = result.plot(f"a{odd}b").layout.title.text
    for text in (without_scripts, result._repr_html_(), title):
        assert f"a{spelled}b" in text and not set(text) & set(odd) - set("[2J\n")


def test_a_url_loses_its_secrets():
    assert quoted("sftp://me:p@ss@host/a@b.csv?signature=x") == "sftp://host/a@b.csv"


def test_the_report_command(result, tmp_path):
    def invoke(*arguments):
        return CliRunner().invoke(report, [result.path, *map(str, arguments)], catch_exceptions=False)

    path = tmp_path / "new" / "two.html"
    assert json.loads(invoke("--unit", "u9", "--unit", "u2", "-o", path, "--json").stdout) == {
        "path": str(path)
    }
    assert held(path)["chosen"] == ["u9", "u2"]
    assert invoke("-o", tmp_path).stdout.strip() == str(tmp_path / "report.html")
    with pytest.raises(fleetwatch.InputError, match=r"no unit 'u130'\. Did you mean 'u13'"):
        invoke("--unit", "u130")
    with pytest.raises(fleetwatch.InputError, match=r"ends in \.html"):
        invoke("-o", Path(result, "manifest.json"))
    with pytest.raises(fleetwatch.InputError, match="Cannot write"):
        invoke("-o", path / "below.html")


def test_in_a_notebook(result):
    assert result.summary["attention"][0]["reason"] in result._repr_html_()
    figure = result.plot("u3")
    assert [title.text for title in figure.layout.annotations[:5]] == [
        "residual T²",
        "shift T²",
        "slow T²",
        "ewma chart",
        "y1",
    ]
    measured, expected = [trace for trace in figure.data if trace.yaxis == "y5"]
    assert np.mean((measured.y - expected.y)[-20:]) == pytest.approx(12, abs=1)
    assert {shape.name for shape in figure.layout.shapes} == {"alarm", "incident", "baseline", "reset"}
    assert "2024-01-25" in figure.to_json()
    with pytest.raises(fleetwatch.InputError, match="no unit 'nobody'"):
        result.plot("nobody")


def test_any_signal_can_be_plotted(result, frame):
    figure = result.plot("u1", "y0")
    assert [title.text for title in figure.layout.annotations] == ["y0", "y0, measured less expected"]
    np.testing.assert_allclose(figure.data[0].y[-20:], frame.query("unit == 'u1'").y0[-20:], rtol=1e-6)
    with pytest.raises(fleetwatch.InputError, match=r"no signal 'y00'\. Did you mean 'y0'"):
        result.plot("u1", "y00")


def test_the_terminal_has_the_pages_order_in_100_columns(tmp_path):
    name = "y of the generator's bearing at the drive end, as a mean over ten minutes"
    data = linear_fleet([400] * 3, outputs=1).rename(columns={"y0": name})
    data[name] += (data.time > 200) * data.unit.map({"u0": 12, "u1": -40, "u2": 25})
    result = run(data, tmp_path, baseline=200, no_report=False)
    summary = CliRunner().invoke(commands, ["inspect", result.path]).output.partition("unit(s)")[2]
    lines = summary.partition("Report")[0].splitlines()
    assert max(map(len, lines)) <= 100 and "shift 100%" in summary
    assert re.findall(r"^  (?:high|medium) +alarm  (u\d)", summary, re.M) == held(result)["incidents"]["unit"]
    assert held(result)["incidents"]["unit"] == ["u1", "u2", "u0"]


def test_the_benchmark_runs(capsys):
    report_size.main(0.001)
    assert "MB" in capsys.readouterr().out
