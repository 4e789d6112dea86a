"""One run with `--memory 1GiB` on over 30 GB of rows. It needs 55 GB in the folder for temporary files."""

import shutil
import tempfile

from benchmarks.timing import aircraft

_ROWS = 5000
_BYTES_A_ROW = 48  # time and five floats, without the unit's name
_DISK_A_ROW = 80  # the input and the result


def main(scale: float = 1.0) -> None:
    units = max(int(130_000 * scale), 20)
    fitting = int(0.9 * shutil.disk_usage(tempfile.gettempdir()).free / (_ROWS * _DISK_A_ROW))
    if fitting < units:
        print(f"The disk has room for {fitting:,} of the {units:,} units.")
    with aircraft(min(units, fitting), _ROWS) as fleet:
        run = fleet.run("--memory", "1GiB", "--false-alarm-rate", fleet.truth["options"]["false_alarm_rate"])
        import fleetwatch

        faults = fleet.truth["faults"]
        found = (
            fleetwatch.open_result(fleet.out).table("units", [f["unit"] for f in faults]).set_index("unit")
        )
    flagged = sum(
        found.loc[f["unit"], f"t2_{f['kind']}"] > found.loc[f["unit"], f"limit_{f['kind']}"] for f in faults
    )
    rows = run.summary["rows"]["read"]
    print(f"{rows:,} rows, {rows * _BYTES_A_ROW / 1e9:.1f} GB uncompressed")
    print(f"{run.seconds:.0f} s, with a peak of {run.peak_mib:.0f} MiB")
    print(f"    {run.stages}")
    print(f"{flagged} of {len(faults)} seeded faults flagged by the right monitor")
