"""A default run beside its I/O floor, in each shape of fleet. Both are whole processes on two threads."""

import sys
from functools import partial

from benchmarks.timing import FLEETWATCH, THREADS, Fleet, Measured, aircraft, best, measure

_READ_ZARR = """
import sys, time, zarr
from concurrent.futures import ThreadPoolExecutor
arrays = [array for _, array in zarr.open_group(sys.argv[1], mode="r").arrays()]
slices = [(a, slice(i, i + a.chunks[0])) for a in arrays for i in range(0, a.shape[0], a.chunks[0])]
start = time.perf_counter()
with ThreadPoolExecutor(int(sys.argv[2])) as pool:
    list(pool.map(lambda task: len(task[0][task[1]]), slices))
print(time.perf_counter() - start)
"""


def _row(title: str, seconds: float, base: float, target: float, against: str = "floor") -> None:
    print(
        f"{title:<34}{seconds:6.2f} s  {against} {base:5.2f} s  {seconds / base:5.2f}×  (target {target:g})",
        flush=True,
    )


def _beside_floor(title: str, fleet: Fleet, scale: float, target: float, *kind: str) -> Measured:
    floor, run = best(scale, partial(fleet.floor, *kind), partial(fleet.run, "--no-report"))
    _row(title, run.seconds, floor.seconds, target)
    print(f"    {run.stages}")
    return run


def main(scale: float = 1.0) -> None:
    with aircraft(10_000 * scale, 5000) as fleet:
        fleet.run("--no-report")  # compiles, if need be
        usual = _beside_floor("10,000 units × 5,000 rows", fleet, scale, 2)
        (read,) = best(scale, partial(fleet.floor, "read"))
        _row(
            "  summarise, from Parquet",
            usual.summary["job"]["seconds"]["summarise"],
            float(read.output),
            1.5,
            "read",
        )
        store = fleet.folder / "data.zarr"
        measure(*FLEETWATCH, "ingest", fleet.data, "-o", store, "--unit", "unit", "--time", "time")
        bare = partial(measure, sys.executable, "-c", _READ_ZARR, store, THREADS)
        run, read = best(scale, partial(fleet.run, "--no-report", data=store), bare)
        _row(
            "  summarise, from Zarr",
            run.summary["job"]["seconds"]["summarise"],
            float(read.output),
            1.5,
            "read",
        )
    with aircraft(10_000 * scale, 5000, "--order", "time") as fleet:
        (run,) = best(scale, partial(fleet.run, "--no-report"))
        _row("  ordered by time", run.seconds, usual.seconds, 3, "in order")
        print(f"    {run.stages}")
    for title, units, rows, options, kind in (
        ("1,000,000 units × 20 rows", 1e6 * scale, 20, (), ()),
        ("one unit of 50,000,000 rows", 1, 5e7 * scale, (), ()),
        ("10 inputs, 7 outputs; 20M rows", 4000 * scale, 5000, ("--inputs", 10, "--outputs", 7), ()),
        ("100 inputs; 5M rows", 1000 * scale, 5000, ("--inputs", 100), ("gram",)),
    ):
        with aircraft(units, rows, *options) as fleet:
            _beside_floor(title, fleet, scale, 3, *kind)
