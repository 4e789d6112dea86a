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
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import fleetwatch
from benchmarks import protocol_data as data
from benchmarks.protocol_data import GRACE, HORIZON, STEPPED, Protocol
from benchmarks.protocol_peers import RATE, Statistic, peers
from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.monitors.matching import WARNED, Alarms, Histories, match

_EQUAL_RATE = 0.01
_STEPS = (10, 5)  # °C
_ALARM_FLAGS, _ALARM_ROWS = 24, 144  # four hours of flags in a day of ten-minute rows
_BOTH = "fleetwatch"

Statistics = dict[str, Statistic]


def main(scale: float) -> None:
    """Print the tables of docs/accuracy.md. A `scale` under 1 uses fewer engines and days."""
    shared = os.environ.get("FLEETWATCH_SHARED")
    if not shared:
        print("Skipped the protocols: FLEETWATCH_SHARED does not name the folder of public data.")
        return
    if not find_spec("pyod"):
        print("Skipped PyOD: it is not installed. Install fleetwatch[peers].")
    for name, protocol in {"cmapss": _engines, "la_haute_borne": _steps, "edp_wind": _failures}.items():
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
    residual, shift = (
        (scores[f"t2_{name}"] / scores[f"limit_{name}"]).to_numpy(float) for name in ("residual", "shift")
    )
    ratios = {
        _BOTH: np.fmax(residual, shift),
        f"{_BOTH}, shift alone": shift,
        f"{_BOTH}, residual alone": residual,
    }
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
        quantile = None if name.startswith(_BOTH) else np.quantile(value[rows.baseline], 1 - RATE)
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


def _steps(folder: Path, scale: float, output: Path) -> None:
    protocol = data.la_haute_borne(folder, scale)
    rows, units = protocol.rows, protocol.rows.unit.unique()
    later = {unit: rows.healthy & (rows.unit == unit) for unit in units}

    def measure(stepped: Protocol) -> tuple[Statistics, pd.DataFrame]:
        lagged = _run(stepped, output, inputs=protocol.lagged_inputs)[1][_BOTH]
        result, own = _run(stepped, output)
        return own | {f"{_BOTH} with smoothed inputs": lagged} | _peers(stepped), result.table("alarms")

    def with_step(unit: str, size: int) -> Protocol:
        return replace(protocol, rows=rows.assign(**{STEPPED: rows[STEPPED] + size * later[unit]}))

    healthy, false_alarms = measure(protocol)
    trials = {(unit, size): measure(with_step(unit, size)) for unit in units for size in _STEPS}

    def found(name: str, limit: Floats | float, unit: str, size: int) -> float:
        statistic = trials[unit, size][0][name]
        return _share(statistic, statistic.value > limit, later[unit])

    def caught(name: str, limit: Floats | float) -> str:
        return " / ".join(f"{np.mean([found(name, limit, u, size) for u in units]):.0%}" for size in _STEPS)

    print(f"\nLa Haute Borne (ENGIE): {len(units)} turbines, {rows.healthy.sum():,} later rows.")
    print(
        f"Step: later rows flagged with {' / '.join(map(str, _STEPS))} °C added to one turbine's {STEPPED}."
    )
    _compare(protocol, healthy, "Step", caught)

    lines, shift = [], f"{_BOTH}, shift alone"
    for unit in units:
        before, alarms = (
            table[(table.unit == unit) & (table.end >= protocol.baseline["baseline_until"])]
            for table in (false_alarms, trials[unit, _STEPS[0]][1])
        )
        flagged = _share(healthy[shift], healthy[shift].value > 1, later[unit])
        blamed = alarms.rows[alarms.output == STEPPED].sum() / max(alarms.rows.sum(), 1)
        lines.append(
            [
                unit,
                f"{flagged:.2%}",
                len(before),
                f"{found(shift, 1.0, unit, _STEPS[0]):.1%}",
                f"{blamed:.1%}",
            ]
        )
    step = [f"With {_STEPS[0]} °C: shift flags", f"Alarmed rows blamed on {STEPPED}"]
    _table(["Turbine", "As measured: shift flags", "Alarms", *step], lines)


def _failures(folder: Path, scale: float, output: Path) -> None:
    log = data.edp_failures(folder)
    for until, slow_gains in (("2017-01-01", ()), ("2016-06-01", (0.03, 0.007))):
        protocol = data.edp(folder, scale, until)
        print(f"\nEDP (EDP Open Data), baseline until {until}: {protocol.rows.healthy.sum():,} quiet rows.")
        _compare_warnings(protocol, _run(protocol, output)[1] | _peers(protocol, slow_gains), log)
    _try_options(protocol, log, output)


def _compare_warnings(protocol: Protocol, statistics: Statistics, log: pd.DataFrame) -> None:
    """The peers have no alarms of their own, so here one rule makes alarms of every method's flags."""
    rows, second = protocol.rows, pd.Timedelta(seconds=1)
    unit, names = pd.factorize(rows.unit)
    time, failed = (((t.time - rows.time.min()) // second).to_numpy() for t in (rows, log))
    spans = pd.Series(time).groupby(unit), pd.Series(time).where(rows.baseline, 0).groupby(unit)
    histories = Histories(spans[0].min().to_numpy(), spans[0].max().to_numpy(), spans[1].max().to_numpy())

    def warned(name: str, limit: Floats | float) -> str:
        recent = pd.Series(statistics[name].value > limit).groupby(unit).rolling(_ALARM_ROWS, min_periods=1)
        on = pd.Series(recent.sum().to_numpy() >= _ALARM_FLAGS)
        first, last = (on & ~on.groupby(unit).shift(by, fill_value=False) for by in (1, -1))
        alarms = Alarms(unit[first], time[first], time[last])
        found = match(
            histories, alarms, names.get_indexer(log.unit), failed, HORIZON // second, GRACE // second
        )
        return f"{np.sum(found.outcome == WARNED)} ({found.false.sum()})"

    print(f"Warned: failures (and false alarms), if {_ALARM_FLAGS} flags in {_ALARM_ROWS} rows are an alarm.")
    _compare(protocol, statistics, "Warned", warned)


def _try_options(protocol: Protocol, log: pd.DataFrame, output: Path) -> None:
    """fleetwatch's own alarms, as `evaluate` counts them. All rows but the first were chosen in hindsight."""
    rows, smoothed = protocol.rows, {"inputs": protocol.lagged_inputs}
    resets = {"resets": log[log.remark.str.contains("replaced|repaired")]}
    phases = [f"{part}_Temp_Avg" for part in ("Gen_Phase2", "Gen_Phase3", "HVTrafo_Phase1", "HVTrafo_Phase3")]
    careful = "Smoothed inputs, resets, rate 0.0005"
    variants: dict[str, dict[str, Any]] = {
        "Defaults": {},
        "Rate 0.00003": {"false_alarm_rate": 3e-5},
        "Resets": resets,
        "Smoothed inputs": smoothed,
        "Smoothed inputs, resets": smoothed | resets,
        "Smoothed inputs, rate 0.0005": smoothed | {"false_alarm_rate": 5e-4},
        "Smoothed inputs, resets, rate 0.0007": smoothed | resets | {"false_alarm_rate": 7e-4},
        careful: smoothed | resets | {"false_alarm_rate": 5e-4},
        "All three phases as outputs": {"outputs": protocol.outputs + phases},
    }
    lines, judged = [], {}
    for name, options in variants.items():
        result, statistics = _run(protocol, output, **options)
        both = statistics[_BOTH]
        found = judged[name] = fleetwatch.evaluate(result, log, horizon=HORIZON, grace=GRACE)
        quiet = {u: _share(both, both.value > 1, rows.healthy & (rows.unit == u)) for u in rows.unit.unique()}
        worst = max(quiet, key=quiet.__getitem__)
        flagged = [f"{_share(both, both.value > 1, rows.healthy):.2%}", f"{worst} {quiet[worst]:.1%}"]
        warned = f"{found['warned']} of {found['warned'] + found['missed']}"
        lines.append([name, *flagged, found["false_alarms"], warned, f"{found['warned_by_chance']:.1f}"])
    print("\nThe same baseline with fleetwatch's own alarms. The options were chosen with the log in view.")
    _table(["Options", "Quiet rows flagged", "Worst turbine", "False alarms", "Warned", "By chance"], lines)

    outcomes = zip(log.itertuples(), judged["Defaults"]["failures"], judged[careful]["failures"], strict=True)
    _table(
        ["Turbine", "Logged", "The operator's remark", "Defaults", careful],
        ([entry.unit, entry.time.date(), entry.remark, *map(_outcome, runs)] for entry, *runs in outcomes),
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
