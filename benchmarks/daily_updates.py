"""What a day's update costs as history grows, and how quickly a result opens after a year of them.

Times are CPU seconds of the whole process, and the least of a few repeats.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

import fleetwatch

UNITS = 200
ROWS_A_DAY = 24
SHORT, LONG, YEAR = 10, 1000, 365  # days
REPEATS = 5


def main(scale: float = 1.0) -> None:
    units = max(8, int(UNITS * scale))
    long, year = SHORT + max(1, int((LONG - SHORT) * scale)), max(2, int(YEAR * scale))
    repeats = REPEATS if scale >= 0.1 else 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = fleetwatch.simulate(
            "aircraft", folder / "all.parquet", units=units, rows=(long + 2) * ROWS_A_DAY
        )
        rows = pq.read_table(folder / "all.parquet")
        options = truth["options"] | {"baseline": SHORT * ROWS_A_DAY, "false_alarm_rate": None}
        print(f"{units} units, {units * ROWS_A_DAY:,} rows a day")

        def days(first: int, end: int) -> Path:
            time = rows["time"]
            keep = pc.and_(pc.greater(time, first * ROWS_A_DAY), pc.less_equal(time, end * ROWS_A_DAY))
            pq.write_table(rows.filter(keep), path := folder / f"days-{first}-{end}.parquet")
            return path

        print(f"  {'an update after':<26}{SHORT:>4} days{long:>6,} days")
        for no_report in (True, False):
            costs = []
            for history in (SHORT, long):
                result = fleetwatch.run(days(0, history), folder / "once", no_report=no_report, **options)
                costs.append(_update_cost(Path(result), days(history, history + 1), repeats))
                shutil.rmtree(result)
            for flag, early, late in zip(("", ", --learn"), *costs, strict=True):
                case = ("--no-report" if no_report else "with the report") + flag
                print(f"  {case:<26}{early:7.3f} s{late:9.3f} s  {late / early:.2f} ×")

        young = Path(fleetwatch.run(days(0, SHORT), folder / "young", no_report=True, **options))
        daily = shutil.copytree(young, folder / "daily")
        for day in range(SHORT, SHORT + year):
            fleetwatch.update(daily, days(day, day + 1))
        early = _update_cost(young, days(SHORT, SHORT + 1), repeats)[0]
        late = _update_cost(daily, days(SHORT + year, SHORT + year + 1), repeats)[0]
        print(f"after {year} daily updates with --no-report")
        print(f"  {'':<18}{'updated':>11}{'10 days':>11}")
        print(f"  {'the next update':<18}{1000 * late:8.1f} ms{1000 * early:8.1f} ms  {late / early:.2f} ×")
        once = Path(fleetwatch.run(days(0, SHORT + year), folder / "once", no_report=True, **options))
        _compare_reading(daily, once, str(rows["unit"][0]), repeats)


def _seconds(work: Callable[[], object], repeats: int = 1) -> float:
    taken = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        taken.append(time.process_time() - start)
    return min(taken)


def _update_cost(result: Path, day: Path, repeats: int) -> list[float]:
    def once(learn: bool) -> float:
        with tempfile.TemporaryDirectory(dir=result.parent) as name:
            copy = shutil.copytree(result, Path(name, "result"))
            return _seconds(lambda: fleetwatch.update(copy, day, learn=learn))

    return [min(once(learn) for _ in range(repeats)) for learn in (False, True)]


def _compare_reading(daily: Path, once: Path, unit: str, repeats: int) -> None:
    readers: dict[str, Callable[[Path], object]] = {
        "open, summary": lambda path: fleetwatch.open_result(path).summary,
        "units": lambda path: fleetwatch.open_result(path).table("units"),
        "alarms": lambda path: fleetwatch.open_result(path).table("alarms"),
        "one unit's scores": lambda path: fleetwatch.open_result(path).table("scores", unit),
        "all scores": lambda path: fleetwatch.open_result(path).table("scores"),
    }
    print(f"  {'':<18}{'updated':>11}{'one run':>11}")
    for name, read in readers.items():
        ours, theirs = (1000 * _seconds(lambda: read(path), repeats) for path in (daily, once))  # noqa: B023
        print(f"  {name:<18}{ours:8.1f} ms{theirs:8.1f} ms  {ours / theirs:.1f} ×")
    sizes = [(path / "manifest.json").stat().st_size / 1000 for path in (daily, once)]
    print(f"  {'manifest':<18}{sizes[0]:8.0f} kB{sizes[1]:8.0f} kB")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
