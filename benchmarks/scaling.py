"""How the time of a default run grows with rows and units, and falls with workers."""

from functools import partial

from benchmarks.timing import aircraft, best


def main(scale: float = 1.0) -> None:
    with aircraft(10_000 * scale, 5000) as fleet:
        runs = (partial(fleet.run, "--no-report", "--workers", workers) for workers in (1, 2))
        one, two, *floors = best(scale, *runs, partial(fleet.floor, threads=1), fleet.floor)
    print(
        f"two workers against one  {one.seconds:.2f} s / {two.seconds:.2f} s = {one.seconds / two.seconds:.2f}×  (target 1.7)"
    )
    print(f"  the floor itself       {floors[0].seconds / floors[1].seconds:.2f}×")
    for title, units, rows in (("rows", 10_000, 500), ("units", 1000, 5000)):
        with aircraft(units * scale, rows) as fleet:
            (tenth,) = best(scale, partial(fleet.run, "--no-report"))
        print(
            f"ten times the {title:<11}{two.seconds:.2f} s / {tenth.seconds:.2f} s = {two.seconds / tenth.seconds:.2f}×  (target 11)"
        )
