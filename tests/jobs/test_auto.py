"""A run that is given nothing, its config, and joined tables through every job."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fleetwatch
from fleetwatch.cli import commands
from support import servers

LATE = pd.Timestamp("2024-01-15 01:00")


def scores(result):
    return fleetwatch.open_result(result).table("scores").astype({"unit": str})


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Five pumps, whose load is logged apart every two hours but for an outage. p1 heats up near the end."""
    folder, rng = tmp_path_factory.mktemp("plant"), np.random.default_rng(0)
    unit, row = np.divmod(np.arange(5 * 500), 500)
    time, load = pd.date_range("2024-01-01", periods=500, freq="h"), rng.uniform(20, 100, 250).round(1)
    heat = 0.2 * load[row // 2, None] + rng.normal(0, 0.5, (len(row), 2))
    heat[(unit == 1) & (row >= 420), 0] += 4
    pumps = pd.DataFrame(
        {"key": [f"p{u}" for u in unit], "at": time[row], "temp 1": heat[:, 0], "temp 2": heat[:, 1]}
    )
    site = pd.DataFrame({"at": time[::2], "load": load}).drop(range(150, 155))
    pumps.assign(hours=row).to_parquet(folder / "pumps.parquet")
    site.to_csv(folder / "site.csv", index=False)
    words = [
        "run",
        folder / "pumps.parquet",
        "--join",
        folder / "site.csv",
        "-o",
        folder / "result",
        "--no-report",
    ]
    done = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
    return folder, pumps, site, done.stdout


def test_one_command_finds_the_fault_and_explains_itself(plant):
    folder, _, _, printed = plant
    summary = fleetwatch.open_result(folder / "result").summary
    assert [entry["unit"] for entry in summary["attention"] if entry["state"] == "alarm"] == ["p1"]
    chosen = {choice["option"]: choice["value"] for choice in summary["chosen"]}
    assert chosen == {
        "unit": "key",
        "time": "at",
        "outputs": ["temp 1", "temp 2"],
        "inputs": ["load"],
        "baseline": "8d",
        "left_out": ["hours"],
    }
    assert all(choice["reason"] in " ".join(printed.split()) for choice in summary["chosen"])
    assert summary["rows"]["unjoined"] == 5 * 8 and "40 had no match" in printed


def test_the_config_gives_the_same_result_and_edits_to_it_are_kept(plant, tmp_path):
    folder = plant[0]
    result = shutil.copytree(folder / "result", tmp_path / "result")
    config = result / "config.toml"
    again = fleetwatch.run(folder / "pumps.parquet", tmp_path / "again", config=config)
    pd.testing.assert_frame_equal(scores(again), scores(result))
    assert again.summary["chosen"] == [] and not (tmp_path / "again/config.toml").exists()

    config.write_text(config.read_text().replace('baseline = "8d"', 'baseline = "9d"'))
    with pytest.warns(fleetwatch.FleetwatchWarning, match="was edited"):
        fleetwatch.run(folder / "pumps.parquet", result, join=folder / "site.csv", no_report=True)
    assert tomllib.loads(config.read_text())["baseline"] == "9d"


def test_a_joined_table_may_lie_in_the_inputs_folder(plant, tmp_path):
    folder, pumps, site, _ = plant
    (data := tmp_path / "data").mkdir()
    pumps.to_csv(data / "pumps.csv", index=False)
    site.to_csv(data / "site.csv", index=False)
    with pytest.raises(fleetwatch.InputError, match="give one that holds conditions with `join`"):
        fleetwatch.run(data, tmp_path / "result")
    with pytest.warns(fleetwatch.FleetwatchWarning, match="is read only for `join`"):
        result = fleetwatch.run(data, tmp_path / "result", join=data / "site.csv", no_report=True)
    pd.testing.assert_frame_equal(scores(result), scores(folder / "result"), check_dtype=False, rtol=1e-4)


def test_deliveries_with_their_own_second_tables_equal_one_run(plant, tmp_path):
    """The first row of the second delivery has its partner in the first."""
    folder, pumps, site, _ = plant
    options = {"config": folder / "result/config.toml", "outputs": "temp*"}
    fleetwatch.run(pumps[pumps["at"] < LATE], tmp_path, join=site[site["at"] < LATE], **options)
    with pytest.raises(fleetwatch.InputError, match="Give that table again"):
        fleetwatch.update(tmp_path, pumps[pumps["at"] >= LATE])
    updated = fleetwatch.update(tmp_path, pumps[pumps["at"] >= LATE], join=site[site["at"] >= LATE])
    pd.testing.assert_frame_equal(scores(updated), scores(folder / "result"), rtol=1e-4)
    assert (updated.summary["rows"]["unjoined"], updated.summary["job"]["rows"]["unjoined"]) == (40, 0)


def test_score_reads_the_joined_file_again_and_warns_of_rows_that_it_misses(plant, tmp_path):
    folder, pumps, _, _ = plant
    later = pumps.assign(at=pumps["at"] + pd.Timedelta("400h"))
    with pytest.warns(fleetwatch.FleetwatchWarning, match="1,990 of 2,500 rows have no match"):
        fleetwatch.score(folder / "result", later, tmp_path / "scored")


def test_a_cluster_chooses_and_joins_alike(plant, tmp_path):
    folder = plant[0]
    with servers.cluster() as client:
        options = {"join": folder / "site.csv", "no_report": True, "client": client}
        result = fleetwatch.run(folder / "pumps.parquet", tmp_path, **options)
    assert (tmp_path / "config.toml").read_text() == (folder / "result/config.toml").read_text()
    pd.testing.assert_frame_equal(scores(result), scores(folder / "result"), rtol=1e-4)
