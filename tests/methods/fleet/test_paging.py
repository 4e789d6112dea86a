"""What pages, how often and at what priority. One fleet has a unit for each kind of fault."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import fleetwatch
from support.cases import assert_same
from support.courses import wandering
from support.fleets import run
from support.paging import pages, serious
from support.sites import START, since, site

BASELINE, ONSET, LATER, ROWS = 800, 1200, 1700, 4400
# What is added to y0 from ONSET, in standard deviations of its noise. `t` counts rows from there.
FAULTS = {
    "two faults": lambda t, rng: 7.0,
    "far worse": lambda t, rng: np.where(t < LATER - ONSET, 7, 35),
    "a little worse": lambda t, rng: np.where(t < LATER - ONSET, 6, 8),
    "flapping": lambda t, rng: 8 * (t % 45 < 20),
    "small step": lambda t, rng: 1.2,
    "ramp": lambda t, rng: 8 * t / (ROWS - ONSET),
    "oscillation": lambda t, rng: 5 * np.sin(t * 2 * np.pi / 7),
    "noise": lambda t, rng: rng.normal(0, 3, len(t)),
    "intermittent": lambda t, rng: -14 * (t % 25 == 0),
    "one glitch": lambda t, rng: 30 * (t == 0),
}
HEALTHY = [f"healthy {i}" for i in range(3)]


def at(k):
    return START + pd.Timedelta(hours=k)


@pytest.fixture(scope="module")
def table():
    names, rng = [*FAULTS, *HEALTHY], np.random.default_rng(5)
    table = site(len(names), ROWS, seed=6, outputs=3).assign(unit=np.repeat(names, ROWS))
    for unit, added in FAULTS.items():
        own = (table.unit == unit) & (table.k >= ONSET)
        table.loc[own, "y0"] += added(table.k[own].to_numpy() - ONSET, rng)
    table.loc[(table.unit == "two faults") & (table.k >= LATER), "y2"] -= 7
    return table


@pytest.fixture(scope="module")
def result(table, tmp_path_factory):
    """No unit is another's neighbour here, since most are faulty at once."""
    return run(table, tmp_path_factory.mktemp("paging"), baseline=BASELINE, no_neighbours=True)


def state_of(result, unit):
    return result.table("units").set_index("unit").state[unit]


def test_nothing_pages_without_a_fault(result):
    assert pages(result).time.min() >= at(ONSET)
    assert not pages(result).unit.isin([*HEALTHY, "one glitch"]).any()


def test_a_second_fault_pages_while_the_first_is_open(result):
    found, paged = serious(result, "two faults"), pages(result, "two faults")
    assert list(found.output) == ["y0", "y2"] and set(found.state) == {"open"}
    assert list(found["size"]) == pytest.approx([7, -7], abs=1)
    assert list(paged.id) == list(found.id) and at(LATER) <= paged.time.iloc[1] < at(LATER + 10)


def test_a_fault_pages_again_when_it_is_far_worse_and_only_then(result):
    paged = pages(result, "far worse")
    assert paged.id.nunique() == 1 and list(paged.priority) == ["medium", "high"]
    assert at(LATER) <= paged.time.iloc[1] < at(LATER + 24)
    assert len(pages(result, "a little worse")) == 1


@pytest.mark.parametrize("unit", ["flapping", "intermittent", "oscillation", "noise"])
def test_a_fault_that_comes_and_goes_is_one_incident(result, unit):
    found = result.table("incidents", unit).query("output == 'y0' and end >= @at(@ONSET)")
    assert list(found.state) == ["open"] and found.raised.item() < at(ONSET + 60)
    assert 1 <= len(pages(result, unit)) <= 2 and state_of(result, unit) == "alarm"


@pytest.mark.parametrize("unit", ["oscillation", "noise"])
def test_a_swing_about_the_usual_level_is_called_noise(result, unit):
    assert "times as noisy as usual" in serious(result, unit).description.item()


@pytest.mark.parametrize("seed", range(4))
def test_doubled_noise_keeps_its_priority_through_a_lull(tmp_path, seed):
    table, rng = site(5, 1200, seed), np.random.default_rng(seed + 10)
    noisy = since(table, "u1", 800) & ~table.k.between(1000, 1024)
    table["y0"] += noisy * rng.normal(0, 3**0.5, len(table))
    priorities = list(run(table, tmp_path, baseline=600).table("incident_log", "u1").priority)
    assert set(priorities[priorities.index("medium") :]) == {"medium"}


def test_a_small_step_drops_to_low_and_ends_once_it_is_learned(result, table, tmp_path):
    def step_in(result):
        found = result.table("incidents", "small step")
        return found[(found.output == "y0") & (found.end >= at(ONSET + 100))]

    [step] = step_in(result).itertuples()
    log = result.table("incident_log").query("id == @step.id").sort_values("time")
    assert step.state == "ended" and log.priority.iloc[-1] == "low"
    assert len(pages(result, "small step")) <= 1 and state_of(result, "small step") == "ok"
    frozen = run(
        table[table.unit.isin(["small step", *HEALTHY])], tmp_path, baseline=BASELINE, no_relearn=True
    )
    assert list(step_in(frozen).state) == ["open"]


def test_a_slow_ramp_is_not_learned_away(result):
    height = 8 * (pages(result, "ramp").time.min() - at(ONSET)) / (at(ROWS) - at(ONSET))
    assert height < 5 and state_of(result, "ramp") == "alarm"
    assert serious(result, "ramp")["size"].iloc[-1] == pytest.approx(8, abs=1.5)


def test_updates_equal_one_run_while_the_model_relearns(result, table, tmp_path):
    edges = [1000, ONSET + 1, LATER + 3, 2222, 2223, 3001, ROWS]
    updated = run(table[table.k < edges[0]], tmp_path, baseline=BASELINE, no_neighbours=True)
    for low, high in pairwise(edges):
        updated = fleetwatch.update(updated, table[(table.k >= low) & (table.k < high)])
        due = pages(result)[pages(result).time.between(at(low), at(high - 1))]
        assert {page["id"] for page in updated.summary["pages"]} == set(due.id)
    assert_same(updated, result, ["scores", "incidents", "incident_log", "alarms", "units"])


def test_faster_logging_pages_for_a_fault_only(tmp_path):
    """Two units go from a row in six hours to one an hour, so that their rows are much more alike."""
    table = site(4, 6000, seed=7)
    table["y0"] += 2 * wandering(np.random.default_rng(8), len(table), 0.8)
    table["y0"] += 20 * since(table, "u1", 5800)
    logged = table[(table.k % 6 == 0) | since(table, "u0 u1", 3600)]
    result = run(logged, tmp_path, baseline=600)
    assert set(pages(result).unit) == {"u1"} and pages(result).time.min() >= at(5800)
    assert len(result.table("incidents", "u0")) <= 1
