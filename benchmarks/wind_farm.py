"""A year of 100 turbines with 24 signals in daily files, beside its floor and an in-memory NumPy script.

It also gives the size of the state and the cost of a day's update. `wind_scaling` grows the same archive.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.timing import FLEETWATCH, THREADS, Measured, aircraft, best, compile_bytecode, measure

TURBINES, DAYS = 100, 365
_INPUTS = "power,ambient,rpm,power*ambient,smooth(power, 1h),smooth(power, 4h),smooth(ambient, 2h)"
_ROLES = (
    "--unit",
    "unit",
    "--time",
    "time",
    "--outputs",
    "temp_*",
    "--where",
    "power > 20",
    "--inputs",
    _INPUTS,
)


@dataclass
class Farm:
    """`folder` holds the archive as "data", and the day after it as "next"."""

    folder: Path
    baseline_days: int

    def _fresh(self, name: str) -> Path:
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name

    def _script(self, name: str, *arguments: object) -> Measured:
        script = Path(__file__).with_name(name)
        return measure(sys.executable, script, self.folder / "data", self._fresh("out"), *arguments)

    def floor(self) -> Measured:
        return self._script("floor.py", THREADS)

    def numpy(self) -> Measured:
        return self._script("numpy_peer.py", self.baseline_days)

    def run(self, *options: object, workers: int = THREADS) -> Measured:
        given = *_ROLES, "--baseline", f"{self.baseline_days}d", "--workers", workers, *options
        return measure(
            *FLEETWATCH, "run", self.folder / "data", "-o", self._fresh("result"), "--json", *given
        )

    def update(self) -> Measured:
        result = shutil.copytree(self.folder / "result", self._fresh("updated"))
        return measure(*FLEETWATCH, "update", result, self.folder / "next", "--json")

    def megabytes(self, name: str) -> float:
        return sum(path.stat().st_size for path in (self.folder / name).iterdir()) / 1e6


@contextmanager
def wind_farm(turbines: float, days: float) -> Iterator[Farm]:
    """With a baseline of a third of the days, and at most 120."""
    compile_bytecode()
    turbines, days = max(int(turbines), 5), max(int(days), 6)
    with tempfile.TemporaryDirectory() as name:
        data, script = Path(name, "data"), Path(__file__).with_name("wind_data.py")
        measure(sys.executable, script, data, turbines, days + 1)
        Path(name, "next").mkdir()
        shutil.move(max(data.iterdir()), Path(name, "next"))
        yield Farm(Path(name), min(days // 3, 120))


def main(scale: float = 1.0) -> None:
    with wind_farm(TURBINES * scale**0.5, DAYS * scale**0.5) as farm, aircraft(20, 500) as small:
        for compiling in (farm.run, farm.update, small.run):
            compiling()
        floor, peer, run, update, warm = best(scale, farm.floor, farm.numpy, farm.run, farm.update, small.run)
        print(f"{run.summary['rows']['read']:,} rows; {run.stages}; CPU {run.cpu_seconds:.1f} s")
        for title, other in (("the floor", floor), ("NumPy", peer)):
            print(
                f"run {run.seconds:.1f} s, {title} {other.seconds:.2f} s: {run.seconds / other.seconds:.1f}×"
            )
        print(
            f"run {run.peak_mib:.0f} MiB, NumPy {peer.peak_mib:.0f} MiB: {run.peak_mib / peer.peak_mib:.2f}×"
        )
        state, data = farm.megabytes("result/state"), farm.megabytes("data")
        print(f"state {state:.0f} MB, input {data:.0f} MB: {state / data:.2f}×")
        ratio = update.seconds / warm.seconds
        print(
            f"a day's update {update.seconds:.2f} s, a run on 10,000 rows {warm.seconds:.2f} s: {ratio:.1f}×"
        )
        print(f"    {update.stages}")
