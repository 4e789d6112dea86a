"""False alarms and detection on three public fleets, beside what a user would otherwise pick.

    FLEETWATCH_SHARED=FOLDER python -m benchmarks.protocols [SCALE]

Every method is asked for a rate of 0.1% and judged at up to three limits:

- its own: fleetwatch's calibrated limit, or the textbook's;
- the 99.9% quantile of its statistic over the baseline, which is also how PyOD sets a limit;
- the limit that flags 1% of the healthy rows. That takes hindsight, and makes the rates equal.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import fleetwatch
from benchmarks import protocol_data as data
from benchmarks.protocol_data import GRACE, HORIZON, Protocol
from benchmarks.protocol_peers import ALARM_FLAGS, ALARM_ROWS, RATE, Statistic, lasting_flags, peers
from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.monitors.matching import WARNED, AlarmSpans, Histories, match

_EQUAL_RATE = 0.01
_ALL = "fleetwatch"

Statistics = dict[str, Statistic]


def main(scale: float) -> None:
    """Print the tables of docs/accuracy.md. A `scale` under 1 uses fewer engines and days."""
    shared = os.environ.get("FLEETWATCH_SHARED")
    if not shared:
        print("Skipped the protocols: FLEETWATCH_SHARED does not name the folder of public data.")
        return
    if not find_spec("pyod"):
        print("Skipped PyOD: it is not installed. Install fleetwatch[peers].")
    for name, protocol in {"cmapss": _engines, "la_haute_borne": _unlabelled, "edp_wind": _failures}.items():
        folder = Path(shared, "data", name)
        if not folder.is_dir():
            print(f"Skipped {name}: there is no folder {folder}.")
            continue
        with TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore", fleetwatch.FleetwatchWarning)
            protocol(folder, scale, Path(scratch))


def _run(protocol: Protocol, output: Path, **options: Any) -> tuple[fleetwatch.Result, Statistics]:
    """The result, and its monitors over their limits for the protocol's rows: NaN where none was scored."""
    result = fleetwatch.run(
        protocol.rows, output, no_report=True, overwrite=True, **protocol.options | options
    )
    scores = protocol.rows[["unit", "time"]].merge(result.table("scores"), how="left", validate="1:1")
    ratios = {
        f"{_ALL}, {name} alone": (scores[f"t2_{name}"] / scores[f"limit_{name}"]).to_numpy(float)
        for name in ("residual", "shift", "slow")
    }
    ratios = {_ALL: np.fmax.reduce(list(ratios.values())), **ratios}
    return result, {name: Statistic(ratio, 1.0) for name, ratio in ratios.items()}


def _peers(protocol: Protocol, slow_gains: Iterable[float] = ()) -> Statistics:
    return {name: peer(protocol) for name, peer in peers(slow_gains).items()}


def _share(statistic: Statistic, flags: Bools, among: pd.Series) -> float:
    """Of the rows that were scored, so that a row without a score is not taken for a quiet one."""
    return float(flags[among.to_numpy() & np.isfinite(statistic.value)].mean())


def _compare(
    protocol: Protocol, statistics: Statistics, measure: str, detect: Callable[[str, Floats | float], str]
) -> None:
    """One table. `detect` says what a method finds at a limit, and `measure` is the heading for that."""
    rows, lines = protocol.rows, []
    for name, statistic in statistics.items():
        value, cells = statistic.value, [name]
        quantile = None if name.startswith(_ALL) else np.quantile(value[rows.baseline], 1 - RATE)
        for limit in (statistic.limit, quantile):
            if limit is None:
                cells += ["", ""]
            else:
                cells += [f"{_share(statistic, value > limit, rows.healthy):.2%}", detect(name, limit)]
        own = 1.0 if statistic.limit is None else statistic.limit
        lines.append(
            [*cells, detect(name, own * np.nanquantile((value / own)[rows.healthy], 1 - _EQUAL_RATE))]
        )
    limits = ["Own limit: flagged", measure, "Baseline quantile: flagged", measure]
    _table(["Method", *limits, f"At {_EQUAL_RATE:.0%} flagged: {measure.lower()}"], lines)


def _table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for line in lines:
        print(f"| {' | '.join(map(str, line))} |", flush=True)


def _engines(folder: Path, scale: float, output: Path) -> None:
    protocol = data.cmapss(folder, scale)
    rows, statistics = protocol.rows, _run(protocol, output)[1] | _peers(protocol)

    def lead(name: str, limit: Floats | float) -> str:
        flags = pd.Series(statistics[name].value > limit)
        leads = flags.groupby(rows.unit).apply(lambda own: own[::-1].cummin().sum())
        return f"{leads.median():g} ({leads.min()})"

    print(f"\nC-MAPSS FD002 (NASA): {rows.unit.nunique()} engines, {rows.healthy.sum():,} healthy rows.")
    print("Lead: cycles of unbroken flags up to the failure, for the median engine (and the worst).")
    _compare(protocol, statistics, "Lead", lead)


def _unlabelled(folder: Path, scale: float, output: Path) -> None:
    protocol = data.la_haute_borne(folder, scale)
    rows, statistics = protocol.rows, _run(protocol, output)[1] | _peers(protocol)
    print(f"\nLa Haute Borne (ENGIE): {rows.unit.nunique()} turbines, {rows.healthy.sum():,} later rows.")
    _compare(protocol, statistics, "Found", lambda name, limit: "no labels")


def _failures(folder: Path, scale: float, output: Path) -> None:
    log = data.edp_failures(folder)
    for until, slow_gains in (("2017-01-01", ()), ("2016-06-01", (0.03, 0.007))):
        protocol = data.edp(folder, scale, until)
        print(f"\nEDP (EDP Open Data), baseline until {until}: {protocol.rows.healthy.sum():,} quiet rows.")
        _compare_warnings(protocol, _run(protocol, output)[1] | _peers(protocol, slow_gains), log)
    _list_failures(protocol, log, output)


def _compare_warnings(protocol: Protocol, statistics: Statistics, log: pd.DataFrame) -> None:
    """The peers have no alarms of their own, so here one rule makes alarms of every method's flags."""
    rows, second = protocol.rows, pd.Timedelta(seconds=1)
    unit, names = pd.factorize(rows.unit)
    time, failed = (((t.time - rows.time.min()) // second).to_numpy() for t in (rows, log))
    spans = pd.Series(time).groupby(unit), pd.Series(time).where(rows.baseline, 0).groupby(unit)
    histories = Histories(spans[0].min().to_numpy(), spans[0].max().to_numpy(), spans[1].max().to_numpy())

    def warned(name: str, limit: Floats | float) -> str:
        first, last = lasting_flags(statistics[name].value > limit, unit)
        alarms = AlarmSpans(unit[first], time[first], time[last])
        found = match(
            histories, alarms, names.get_indexer(log.unit), failed, HORIZON // second, GRACE // second
        )
        return f"{np.sum(found.outcome == WARNED)} ({found.false.sum()})"

    print(f"Warned: failures (and false alarms), if {ALARM_FLAGS} flags in {ALARM_ROWS} rows are an alarm.")
    _compare(protocol, statistics, "Warned", warned)


def _list_failures(protocol: Protocol, log: pd.DataFrame, output: Path) -> None:
    """fleetwatch's own pages, as `evaluate` counts them."""
    found = fleetwatch.evaluate(_run(protocol, output)[0], log, horizon=HORIZON, grace=GRACE)
    print(
        f"\nIts own pages warn of {found['warned']} of {found['warned'] + found['missed']} failures, with "
        f"{found['false_pages']} false ones; by chance, {found['warned_by_chance']:.1f}."
    )
    outcomes = zip(log.itertuples(), found["failures"], strict=True)
    _table(
        ["Turbine", "Logged", "The operator's remark", "Warning"],
        ([entry.unit, entry.time.date(), entry.remark, _outcome(failure)] for entry, failure in outcomes),
    )


def _outcome(failure: dict[str, Any]) -> str:
    if failure["alarm"]:
        return f"{failure['lead']:.1f} days, {failure['alarm']['output'].removesuffix('_Temp_Avg')}"
    if failure["earlier_alarm"]:
        return "missed; an older alarm was on"
    return {"in_baseline": "in the baseline", "unknown_unit": "no signals"}.get(
        failure["outcome"], failure["outcome"]
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
