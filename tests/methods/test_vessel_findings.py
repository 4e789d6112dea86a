"""What Stijns found on two real engines, on a simulated fleet."""

from functools import cache

import numpy as np
import pytest

from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.charts.statistics import chart_limits
from fleetwatch.monitors.series import BASELINE, RESET
from fleetwatch.simulation.vessels import Vessels
from support.chart_cases import chart, series_of, watch

UNITS, ROWS, WEAR_ROWS = 90, 2000, 400
FLEET = Vessels(units=UNITS, rows=ROWS, faults=60)
TRUTH = FLEET.parameters()
FAULTS = {fault.unit: fault for fault in FLEET.seeded}
NAMES = FLEET.names(np.arange(UNITS)).to_pylist()
KIND = np.array([FAULTS[name].kind if name in FAULTS else "healthy" for name in NAMES])


@cache
def run(kind, *, reset_as_wear_begins=False):
    table = FLEET.table()
    z = np.array([table[name].to_numpy() for name in FLEET.input_names + FLEET.output_names])
    marks = np.tile(BASELINE * (np.arange(ROWS) < 0.3 * ROWS), (UNITS, 1))
    np.put_along_axis(marks, TRUTH["maintenance_row"], RESET, axis=1)
    marks[:, -WEAR_ROWS] = RESET * reset_as_wear_begins
    series = series_of(z, UNITS, marks=marks.ravel(), mode=table["mode"].to_numpy() == "manoeuvre")
    return series, *watch(kind, series, 7, modes=2)


def residuals(kind, **options):
    return run(kind, **options)[2].residual.reshape(7, UNITS, ROWS)


def signal(kind, design):
    series, watcher, scores = run(kind)
    correlation = np.nanmean(watcher.correlation(), axis=(0, 1))
    standard = series_of(scores.standard, UNITS, marks=series.marks)
    return chart(design, chart_limits(design, correlation), correlation, standard)[0][design.names[0]]


def test_predictive_residuals_are_biased_after_maintenance_and_recursive_ones_are_not():
    predictive, recursive = (
        residuals(kind)[:, KIND == "healthy", -WEAR_ROWS:].mean(axis=2)
        for kind in ("predictive", "recursive")
    )
    assert pytest.approx(TRUTH["jump"].sum(axis=1)[KIND == "healthy"], abs=0.25) == predictive.T
    assert abs(predictive).mean() > 1
    assert abs(recursive).mean() < 0.05


def test_recursive_residuals_absorb_a_trend_that_hybrid_ones_keep():
    warming = 2.0 * (1 - 25 / WEAR_ROWS)  # °C over the last 50 rows
    recursive, hybrid = (
        np.nanmean(residuals(kind, reset_as_wear_begins=True)[:, KIND == "trend", -50:]) / warming
        for kind in ("recursive", "hybrid")
    )
    assert recursive < 0.55
    assert hybrid > 0.75


def test_the_hybrid_ewma_catches_the_trend():
    ewma = signal("hybrid", ChartDesign(("ewma",), 370, sided="upper"))
    alarmed = (ewma.value > ewma.limit).reshape(UNITS, ROWS)[:, -50:].mean(axis=1) > 0.5
    assert alarmed[KIND == "trend"].mean() >= 0.9
    assert alarmed[KIND == "healthy"].mean() <= 0.35  # a fit frozen early keeps its error


@pytest.mark.parametrize("grouped", ["mcz", "zno"])
def test_rav_names_the_failing_bearing(grouped):
    rav = signal("recursive", ChartDesign(("rav",), 370, k=0.25, rav=grouped))
    units = np.flatnonzero(KIND == "bearing")
    peaks = units * ROWS + np.nanargmax(rav.value.reshape(UNITS, ROWS)[units], axis=1)
    failing = [FLEET.output_names.index(FAULTS[NAMES[unit]].output) for unit in units]
    assert np.mean(rav.blame[0, peaks] == failing) >= 0.9


def test_jumps_are_measured_within_their_standard_errors():
    jumps = run("recursive")[1].jumps
    errors = [
        (jump.size - TRUTH["jump"][jump.unit, TRUTH["maintenance_row"][jump.unit] == jump.time % ROWS])
        / jump.error
        for jump in jumps
    ]
    assert len(jumps) == UNITS * 2 * 2
    assert np.std(errors) == pytest.approx(1, abs=0.15)
