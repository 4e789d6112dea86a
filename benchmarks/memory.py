"""The peak memory of whole runs with `--memory 1GiB`, reports included."""

import tempfile
from pathlib import Path

from benchmarks.timing import FLEETWATCH, aircraft, measure

_CHARTS = "--charts", "shewhart,ewma,cusum,mewma,rav"


def _peak(units: float, rows: float, shape: tuple[object, ...] = (), options: tuple[str, ...] = ()) -> float:
    with aircraft(units, rows, *shape) as fleet:
        return fleet.run("--memory", "1GiB", *options).peak_mib


def main(scale: float = 1.0) -> None:
    _peak(10, 100, options=_CHARTS)  # so that the compiler's memory is in neither size
    print(f"{'peak MiB':<36}{'5M rows':>9}{'50M rows':>10}  growth")
    for title, units, shape in (
        ("10,000 units in order", 10_000, ()),
        ("1,000 units ordered by time", 1000, ("--order", "time")),
        ("one unit", 1, ()),
    ):
        small, large = (
            _peak(units * scale, rows * scale / max(units * scale, 1), shape) for rows in (5e6, 5e7)
        )
        print(f"{title:<36}{small:9.0f}{large:10.0f}  {large / small - 1:+.0%}", flush=True)
    print(f"{'1,000,000 units of 20 rows':<36}{_peak(1e6 * scale, 20):9.0f}")
    print(f"{'drift, one unit of 50M rows':<36}{_peak(1, 5e7 * scale, (), ('--method', 'drift')):9.0f}")
    print(
        f"{'all charts, 7 outputs, 10M rows':<36}{_peak(2000 * scale, 5000, ('--outputs', 7), _CHARTS):9.0f}"
    )
    with aircraft(200 * scale, 5000, "--inputs", 1, "--outputs", 15, "--noise", "ar1") as fleet:
        print(f"{'15 outputs, with --memory 600MiB':<36}{fleet.run('--memory', '600MiB').peak_mib:9.0f}")

    with tempfile.TemporaryDirectory() as name:
        size = "--units", max(int(5000 * scale), 5), "--rows", 5000
        truth = measure(
            *FLEETWATCH, "simulate", "turbines", "-o", Path(name, "data"), *size, "--json"
        ).summary
        roles = ["--unit", "unit", "--time", "time", "--outputs", ",".join(truth["columns"]["outputs"])]
        roles += ["--inputs", ",".join(truth["columns"]["inputs"]), "--memory", "1GiB", "--json"]
        for method in ("fleet", "two-level"):
            run = measure(
                *FLEETWATCH, "run", Path(name, "data"), "-o", Path(name, method), "--method", method, *roles
            )
            share = run.summary["job"]["seconds"]["solve"] / run.seconds
            title = f"5,000 × 5,000 turbines, {method}"
            print(f"{title:<36}{run.peak_mib:9.0f}  solving takes {share:.1%} of {run.seconds:.1f} s")
