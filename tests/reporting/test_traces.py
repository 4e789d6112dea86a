"""The tracer against the rows themselves."""

from itertools import pairwise

import numpy as np
import pytest

from fleetwatch.core.clock import Clock
from fleetwatch.monitors.series import BASELINE, RESET, Scores, Series, Signal
from fleetwatch.reporting.times import on_axis
from fleetwatch.reporting.traces.cells import Width, from_stored, row_bytes, to_stored
from fleetwatch.reporting.traces.cutting import MOST_CELLS, MOST_OPENINGS
from fleetwatch.reporting.traces.points import History
from fleetwatch.reporting.traces.tracer import Tracer


def make_rows(lengths, seed=0, outputs=2):
    rng = np.random.default_rng(seed)
    time = np.concatenate([3 * np.arange(n) for n in lengths])
    rows = len(time)
    departure = rng.standard_t(3, (outputs, rows))
    departure[rng.random(departure.shape) < 0.05] = np.nan
    departure[:, (time > 900) & (time < 1300)] = np.nan
    return {
        "unit": np.repeat(np.arange(len(lengths)), lengths),
        "time": time,
        "marks": (BASELINE * (time < 600) + RESET * (time == 2100)).astype(np.uint8),
        "departure": departure,
        "measured": 50 + rng.normal(size=(outputs, rows)),
        "opened": np.isin(time, [6000, 6003, 6600, 12_345]),
        "value": (departure[0] ** 2).astype(np.float32),
        "limit": rng.uniform(8, 12, rows).astype(np.float32),
    }


def take(rows, index):
    return {name: np.ascontiguousarray(values[..., index]) for name, values in rows.items()}


def trace(rows, units, batch=10**9, old=None):
    outputs = len(rows["measured"])
    tracer = Tracer(units, Width(outputs, 1, 1), old)
    for low in range(0, len(rows["time"]), batch):
        own = take(rows, slice(low, low + batch))
        starts = np.flatnonzero(np.diff(own["unit"], prepend=-1, append=-1))
        zeros = np.zeros(len(own["time"]), np.uint8)
        columns = own["time"], own["measured"], zeros, own["marks"], zeros, zeros
        series = Series(own["unit"][starts[:-1]], starts, *columns, conditions=[1.0 * own["time"]])
        scores = Scores.blank(series, outputs, standard=False)
        scores.residual = own["departure"]
        signals = [Signal("residual", own["value"], own["limit"], None, None)]
        tracer.step(series, scores, signals, np.flatnonzero(own["opened"]))
    return tracer.finish()


def history_of(traced, unit):
    owner, cells = traced
    return History.of({name: values[owner == unit] for name, values in cells.items()}, Clock("integer"))


def assert_same(one, other):
    for name in one[1]:
        found, expected = (cells[name][np.argsort(unit, kind="stable")] for unit, cells in (one, other))
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5, err_msg=name)


LENGTHS = [1, 3, 4, 5, 512, 513, 20, 5000, 2]


def test_each_point_sums_up_its_rows():
    rows = make_rows(LENGTHS)
    traced = trace(rows, len(LENGTHS))
    for unit, length in enumerate(LENGTHS):
        history, own = history_of(traced, unit), take(rows, rows["unit"] == unit)
        assert history.rows.sum() == length
        assert history.rows[-1] == 1
        assert (history.rows.max() == 1) == (length <= 512)
        for i, (low, high) in enumerate(pairwise(np.append(0, np.cumsum(history.rows)).astype(int))):
            cell = take(own, slice(low, high))
            assert (history.first[i], history.last[i]) == (cell["time"][0], cell["time"][-1])
            [sampled] = np.flatnonzero(cell["time"] == history.conditions[0, i])
            assert history.outputs["sample"][1, i] == np.float32(cell["measured"][1, sampled])
            value, limit, away = cell["value"], cell["limit"], cell["departure"][0]
            found = {name: values[0, i] for name, values in history.signals.items()}
            assert (found["count"], found["flagged"]) == (np.isfinite(value).sum(), (value > limit).sum())
            if not found["count"]:
                assert np.isnan([found["mean"], found["peak"], history.outputs["mean"][0, i]]).all()
                continue
            worst = np.nanargmax(value / limit)
            assert (found["peak"], found["limit"]) == (value[worst], limit[worst])
            assert found["time"] == cell["time"][worst]
            expected = [np.nanmean(value), np.nanmean(away), np.nanmin(away), np.nanmax(away)]
            expected.append(cell["measured"][0, np.isfinite(away)].mean())
            outputs = [history.outputs[name][0, i] for name in ("mean", "low", "high", "measured")]
            np.testing.assert_allclose([found["mean"], *outputs], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("batch", [1, 7, 512, 1001])
def test_batches_do_not_matter(batch):
    rows = make_rows(LENGTHS)
    assert_same(trace(rows, len(LENGTHS), batch), trace(rows, len(LENGTHS)))


def test_updates_do_not_matter_even_when_units_are_numbered_anew():
    rows, units = make_rows(LENGTHS), len(LENGTHS)
    rng, old = np.random.default_rng(1), None
    arrives = rows["time"] + 2000 * (rows["unit"] == 6)
    for low, high in pairwise([0, 7, 1500, 1540, 1543, 9000, 10**6]):
        number = rng.permutation(units)
        delivery = take(rows, (arrives >= low) & (arrives < high))
        delivery["unit"] = number[delivery["unit"]]
        owner, cells = trace(delivery, units, 700, old and (number[old[0]], old[1]))
        old = np.argsort(number)[owner], cells
    assert_same(old, trace(rows, units))


def test_a_long_unit_stays_small_and_keeps_a_spike():
    rows = make_rows([1_000_000], outputs=1)
    rows["opened"][:] = False
    rows["value"][123_457], rows["departure"][0, 123_457] = 1e9, -3e4
    traced = trace(rows, 1, 131_072)
    assert len(traced[0]) <= MOST_CELLS
    history = history_of(traced, 0)
    spike = np.nanargmax(history.signals["peak"][0])
    assert (history.signals["time"][0, spike], history.outputs["low"][0, spike]) == (3 * 123_457, -3e4)
    assert history.baselines.tolist() == [[0, 597]]
    assert history.resets.tolist() == [2100]


def test_an_old_incident_is_kept_at_a_resolution_that_shows_it():
    rows = make_rows([500_000], outputs=1)
    rows["opened"][:] = rows["time"] == 3 * 70_001
    history = history_of(trace(rows, 1, 65_536), 0)
    away = np.abs((history.first + history.last) / 6 - 70_001)
    assert history.rows.max() == 1024 and len(history.rows) < 750
    assert (history.rows[away < 28] == 1).all() and (history.rows <= np.maximum(away / 4, 1)).all()


def test_only_the_newest_incidents_are_kept_so_and_batches_still_do_not_matter():
    rows = make_rows([200_000], outputs=1)
    rows["opened"][:] = np.arange(200_000) % 1499 == 1000
    whole = trace(rows, 1)
    assert whole[1]["opened"].sum() == MOST_OPENINGS
    assert_same(trace(rows, 1, 3001), whole)


def test_the_sampled_rows_fall_on_every_hour_of_the_day():
    history = history_of(trace(make_rows([15_000]), 1), 0)
    hours = history.conditions[0, history.rows == 32] / 3 % 24
    assert np.bincount(hours.astype(int), minlength=24).min() >= 5


def test_storing_keeps_readings_whole_and_departures_to_five_digits():
    traced = trace(make_rows([5000]), 1)
    before = history_of(traced, 0).outputs
    after = history_of((traced[0], from_stored(to_stored(traced[1]))), 0).outputs
    for name, values in before.items():
        rtol = {"mean": 2e-5, "low": 4e-3, "high": 4e-3}.get(name, 0)
        np.testing.assert_allclose(after[name], values, rtol=rtol, err_msg=name)


def test_short_units_take_room_by_the_row():
    _, cells = trace(make_rows([20] * 500), 500)
    assert 3 * sum(values.nbytes for values in cells.values()) <= 10_000 * row_bytes(Width(2, 1, 1))


@pytest.mark.parametrize("length", [500, 20_000])
def test_autocorrelation_is_the_baselines(length):
    rows, rng = make_rows([length], outputs=1), np.random.default_rng(2)
    noise = rng.normal(size=length)
    for i in range(1, length):
        noise[i] += 0.6 * noise[i - 1]
    later = np.arange(length) >= 0.8 * length
    rows["departure"][0], rows["marks"][:] = noise + 50 * later, BASELINE * ~later
    expected = np.corrcoef(noise[~later][1:], noise[~later][:-1])[0, 1]
    assert history_of(trace(rows, 1), 0).autocorrelation[0] == pytest.approx(expected, abs=0.02)


def test_lines_break_and_the_heat_map_is_blank_in_a_gap():
    rows = make_rows([4000])
    rows["time"][2005:] += 100_000
    rows["value"][:], rows["value"][3000:] = 0, 100
    history = history_of(trace(rows, 1), 0)
    at, breaks = history.positions()
    assert breaks.sum() == 1
    assert not ((at > 6100) & (at < 106_000)).any()
    shares = history.flagged_share(np.array([-1, 7000, 100_000, 108_000, 110_000, 112_000.0]))
    np.testing.assert_allclose(shares, [0, np.nan, 0, 0.5, 1], atol=0.02)


@pytest.mark.parametrize(
    ("zone", "hours"), [("Europe/Paris", [1, 2, 2]), ("-03:30", [-3.5] * 3), (None, [0] * 3)]
)
def test_times_are_on_the_clock_of_their_zone(zone, hours):
    utc = np.array(["2024-03-31T00:59", "2024-03-31T01:00", "2024-07-01"], "datetime64[ms]").astype(float)
    found = on_axis(np.append(utc * 1e6, np.nan), Clock("timestamp", "ns", zone))
    np.testing.assert_allclose((found[:3] - utc) / 3.6e6, hours, atol=1e-6)
    assert np.isnan(found[3])
