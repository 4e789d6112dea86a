"""Run all benchmarks, or those named: `python -m benchmarks speed memory --scale 0.1`."""

import argparse
from importlib import import_module

NAMES = (
    "wind_farm",
    "wind_scaling",
    "speed",
    "scaling",
    "start_up",
    "memory",
    "csv_ingest",
    "small_files",
    "choosing",
    "mixed_models",
    "daily_updates",
    "compaction",
    "cluster_traffic",
    "report_size",
    "papers",
    "protocols",
    "smallest_step",
    "floods",
    "forecasts",
    "archive",
    "regrouping",
    "daily_files",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full size")
    given = parser.parse_args()
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    for name in given.names or NAMES:
        print(f"\n== {name}", flush=True)
        import_module(f"benchmarks.{name}").main(given.scale)
