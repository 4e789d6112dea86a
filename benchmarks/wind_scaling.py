"""The wind farm with ten times the turbines or the days within `--memory 1GiB`, and on worker processes.

At full size it needs 25 GB in the folder for temporary files.
"""

from functools import partial

from benchmarks.timing import best
from benchmarks.wind_farm import DAYS, TURBINES, wind_farm

_MEMORY = "--memory", "1GiB"


def main(scale: float = 1.0) -> None:
    turbines, days = TURBINES * scale**0.5, DAYS * scale**0.5
    with wind_farm(turbines, days) as farm:
        farm.run(*_MEMORY)  # compiles, if need be
        usual = farm.run(*_MEMORY)
        print(f"as it is: {usual.seconds:.1f} s, {usual.peak_mib:.0f} MiB", flush=True)
        one, two = best(scale, *(partial(farm.run, "--processes", workers=count) for count in (1, 2)))
        print(f"one process {one.seconds:.1f} s, two {two.seconds:.1f} s: {one.seconds / two.seconds:.2f}×")
    for title, size in (("turbines", (10 * turbines, days)), ("days", (turbines, 10 * days))):
        with wind_farm(*size) as farm:
            run = farm.run(*_MEMORY)
        ratio = run.seconds / usual.seconds
        print(f"ten times the {title}: {run.seconds:.1f} s, {ratio:.1f}×, {run.peak_mib:.0f} MiB")
        print(f"    {run.stages}", flush=True)
