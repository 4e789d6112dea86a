"""The smallest lasting step that raises an alarm on measured turbines, beside the false incidents it costs.

    FLEETWATCH_SHARED=FOLDER python -m benchmarks.smallest_step [SCALE]

From the end of the baseline a constant is added to one output of one turbine. It is found if over half of
that turbine's quiet rows, from a week later on, lie in an alarm. The size is bisected for each turbine and
output, and the geometric mean is given. A turbine's overlapping alarms count as one incident.
Relearning is off, since it would report a small step and then learn it.
"""

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import fleetwatch
from benchmarks import protocol_data as data
from benchmarks.protocol_data import Protocol
from benchmarks.protocol_peers import RATE, Peer, lasting_flags, peers
from fleetwatch.core.arrays import Bools

_WEEK = pd.Timedelta(days=7)
_SMALLEST, _LARGEST = 0.5, 32.0  # °C
_SLOW_GAIN = 0.007
_HALVINGS = 5  # of that range's logarithm, which leaves 7% either way

Judge = Callable[[pd.DataFrame], pd.DataFrame]  # from the rows after the baseline to alarms: unit, start, end


@dataclass
class Measured:
    steps: pd.Series  # by unit and output
    false_incidents: int
    quiet_in_alarm: float

    @property
    def step(self) -> float:
        return float(np.exp(np.log(self.steps).mean()))


class Fitted:
    """A run on the baseline, from which each trial goes on with `update`."""

    def __init__(self, protocol: Protocol, folder: Path, **options: Any) -> None:
        self._fitted, self.trial = folder / "fitted", folder / "trial"
        rows = protocol.rows[protocol.rows.baseline].drop(columns=["baseline", "healthy"])
        options = protocol.options | {"no_report": True, "no_relearn": True, "overwrite": True} | options
        self.result = fleetwatch.run(rows, self._fitted, **options)

    def __call__(self, later: pd.DataFrame) -> pd.DataFrame:
        shutil.rmtree(self.trial, ignore_errors=True)
        shutil.copytree(self._fitted, self.trial)
        return fleetwatch.update(self.trial, later, workers=1).table("alarms")


def _peer_alarms(protocol: Protocol, peer: Peer, later: pd.DataFrame) -> pd.DataFrame:
    """At the 99.9% quantile of its statistic over the baseline, by the rule of `lasting_flags`."""
    rows = pd.concat([protocol.rows[protocol.rows.baseline], later]).sort_index()
    value = peer(replace(protocol, rows=rows)).value
    first, last = lasting_flags(value > np.quantile(value[rows.baseline], 1 - RATE), rows.unit)
    return pd.DataFrame(
        {"unit": rows.unit[first].array, "start": rows.time[first].array, "end": rows.time[last].array}
    )


def in_alarm(rows: pd.DataFrame, alarms: pd.DataFrame) -> Bools:
    inside = np.zeros(len(rows), bool)
    for alarm in alarms.itertuples():
        inside |= (rows.unit == alarm.unit).to_numpy() & rows.time.between(alarm.start, alarm.end).to_numpy()
    return inside


def incident_numbers(alarms: pd.DataFrame) -> pd.Series:
    alarms = alarms.sort_values(["unit", "start"])
    reached = alarms.groupby("unit", observed=True).end.cummax().groupby(alarms.unit, observed=True).shift()
    return (~(alarms.start <= reached)).cumsum()


def false_incidents(quiet: pd.DataFrame, alarms: pd.DataFrame) -> int:
    """Those that hold any quiet row."""
    return sum(in_alarm(quiet, own).any() for _, own in alarms.groupby(incident_numbers(alarms)))


def measure(protocol: Protocol, judge: Judge, every: int = 1) -> Measured:
    """On one in `every` of the pairs of a unit and an output."""
    later = protocol.rows[~protocol.rows.baseline]
    quiet, alarms = later[later.healthy], judge(later)
    settled = quiet[quiet.time >= later.time.min() + _WEEK]
    steps = {}
    for unit, output in list(product(settled.unit.unique(), protocol.outputs))[::every]:
        low, high = _SMALLEST, _LARGEST
        for _ in range(_HALVINGS):
            size = np.sqrt(low * high)
            stepped = later.assign(**{output: later[output] + size * (later.unit == unit)})
            found = in_alarm(settled[settled.unit == unit], judge(stepped)).mean() > 0.5
            low, high = (low, size) if found else (size, high)
        steps[unit, output] = np.sqrt(low * high)
    return Measured(pd.Series(steps), false_incidents(quiet, alarms), float(in_alarm(quiet, alarms).mean()))


def _lines(protocol: Protocol, folder: Path, every: int) -> Iterator[list[str]]:
    variants: dict[str, dict[str, Any]] = {"fleetwatch": {}, "--auto": {"auto": True}}
    for name, options in variants.items():
        fitted = Fitted(protocol, folder, **options)
        found = measure(protocol, fitted, every)
        said = fitted.result.table("sensitivity").set_index(["unit", "output"]).step
        agreement = (said.reindex(found.steps.index) / found.steps).median()
        yield [name, *_cells(found), f"{agreement:.2f}"]
    for name, peer in peers([_SLOW_GAIN]).items():
        yield [name, *_cells(measure(protocol, partial(_peer_alarms, protocol, peer), every)), ""]


def _cells(found: Measured) -> list[str]:
    over = "over " * bool(found.steps.max() > _LARGEST / 1.1)  # some step was never found
    return [f"{over}{found.step:.1f} °C", str(found.false_incidents), f"{found.quiet_in_alarm:.1%}"]


def main(scale: float) -> None:
    """A `scale` under 1 uses fewer days, and fewer of the turbines' outputs."""
    shared = os.environ.get("FLEETWATCH_SHARED")
    if not shared:
        print("Skipped the smallest steps: FLEETWATCH_SHARED does not name the folder of public data.")
        return
    fleets = {
        "EDP, 2017 baseline": data.edp(Path(shared, "data", "edp_wind"), scale, "2017-01-01"),
        "La Haute Borne": data.la_haute_borne(Path(shared, "data", "la_haute_borne"), scale),
    }
    for name, whole in fleets.items():
        protocol = replace(
            whole, rows=whole.rows[["unit", "time", "baseline", "healthy", *whole.inputs, *whole.outputs]]
        )
        print(f"\n| {name} | Smallest step | False incidents | Quiet rows in alarm | `sensitivity` over it |")
        print("|---" * 5 + "|")
        with TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore", fleetwatch.FleetwatchWarning)
            for line in _lines(protocol, Path(scratch), max(1, round(1 / scale))):
                print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
