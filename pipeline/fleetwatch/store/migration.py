"""Results of formats 1 and 2, brought to today's format as they are read. Their files are left as they are.

Only what was renamed or rearranged needs a line here. An array that a stored state lacks starts as zeros
(`core.state.resume`), and a setting that a manifest lacks, or a field that a model's record lacks, has its
default.
"""

import re
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays
from fleetwatch.core.clock import shortened
from fleetwatch.store.manifest import Manifest
from fleetwatch.store.summary import Summary


class _Packed(NamedTuple):
    """An array of format 1 that held several things by position along one axis."""

    name: str  # a pattern
    axis: int
    holds: str  # their names in order, each to follow the pattern's group and a dot
    counts: int = 0  # how many of the first were whole numbers held as floats


_PACKED = (
    _Packed(
        r"(rows)\.counts",
        1,
        "rows usable since_reset resets in_baseline "
        "repeats.digest repeats.same repeats.most_same repeats.changes pattern",
    ),
    _Packed(r"(rows)\.times", 1, "first_time last_time last_usable restarted baseline_end"),
    _Packed(r"(rows)\.span", 1, "first_read last_read"),
    _Packed(r"(rows\.sensors)", 2, "value same most_same moves absent"),
    _Packed(r"(rows\.smooth_\d+)", 1, "seen time level"),
    _Packed(r"(alarms_\w+)\.whole", 1, "phase unit start raised end flags calm output second outside"),
    _Packed(r"(alarms_\w+)\.floats", 1, "peak limit size second_size"),
    _Packed(r"(alarms_\w+)\.tally", 1, "flagged later later_flagged last_value last_limit", counts=3),
    _Packed(r"(charts\.\w+)", 1, "upper lower"),
    _Packed(
        r"(monitors)\.scalars",
        2,
        "relearned learned_rows shift_weight settled_weight shift_squares fast_weight fast_squares was_first",
    ),
    _Packed(r"(monitors)\.outputs", 2, "shift_average fast_average level rows_behind"),
    _Packed(r"(monitors)\.inputs", 2, "shift_error fast_error mean_error mean_input"),
    _Packed(r"(monitors\.jump)_level", 2, "known level"),
    _Packed(r"(monitors\.jump)_sums", 2, "errors total squares"),
    _Packed(r"(monitors\.jump)_reset", 2, "wanted time"),
    _Packed(r"(monitors\.filter)", 3, "variance level"),
)


def migrate_manifest(manifest: Manifest) -> Manifest:
    """Its "format" still says what is on disk."""
    if manifest["format"] == 1:
        manifest["columns"]["monitors"] = ["residual", "shift"]
        manifest["summary"]["fleet_changes"] = []
        manifest["columns"]["knots"], manifest["columns"]["headings"] = {}, {}
        manifest["joins"], summary = [], manifest["summary"]
        summary["chosen"] = []
        summary["rows"]["unjoined"] = summary["job"]["rows"]["unjoined"] = 0
        manifest["decisions"] = []
        summary["incidents"], summary["new_fleet_changes"] = None, []
        summary["new_incidents"], summary["worse_incidents"], summary["ended_incidents"] = [], [], []
        for entry in summary["attention"]:
            entry["incident"], entry["acknowledged"] = None, False
    if manifest["format"] < 3:
        _add_priorities(manifest["summary"])
    return manifest


def _add_priorities(summary: Summary) -> None:
    """All that was raised before format 3 paged, so it is of medium priority."""
    summary["pages"] = []
    if counts := summary["incidents"]:
        counts["paging"] = counts["open"] + sum(change["open"] for change in summary["fleet_changes"])
    for entry in (*summary["new_incidents"], *summary["worse_incidents"], *summary["ended_incidents"]):
        entry["priority"], entry["component"] = "medium", None
    for unit in summary["attention"]:
        unit["priority"], unit["component"] = "medium" if unit["state"] == "alarm" else None, None
    for change in (*summary["fleet_changes"], *summary["new_fleet_changes"]):
        output, size, since = change["output"], change["size"], shortened(change["since"])
        change["id"] = f"{change['site'] or 'fleet'}@{since.replace(' ', 'T')}~{output}"
        change["priority"], change["outputs"] = "medium", output
        change["description"] = (
            f"{output} read up to {abs(size):.3g} {'above' if size > 0 else 'below'} expected"
        )


def what_a_new_run_adds(manifest: Manifest) -> str | None:
    """For a result that was fitted in format 1. It goes on with the fit and the monitors that it had."""
    if manifest["settings"]["method"] == "fleet" and "slow" not in manifest["columns"]["monitors"]:
        gains = "longer averages, which see smaller faults, neighbours, and a fit that leaves out bad rows"
    elif manifest["format"] == 1:
        gains = "a fit that leaves out invalid readings, stuck inputs and stray times"
    else:
        return None
    return (
        "This result keeps the fit and the monitors that an earlier release gave it. "
        f"`fleetwatch reprocess` would add {gains}."
    )


def migrate_arrays(arrays: Arrays, written_in: int) -> Arrays:
    """The arrays of one file under state/. Those that an update leaves alone stay in their old format."""
    if written_in > 1:
        return arrays
    migrated: Arrays = {}
    for name, values in arrays.items():
        migrated |= _unpack(name, values)
    if "rows.read" in migrated:  # it knew only the newest row read, whether kept or not
        migrated["rows.has_kept"] = (migrated["rows.rows"] > 0).astype(np.int64)
        migrated["rows.last_kept"] = migrated["rows.last_read"].copy()
    return migrated


def _unpack(name: str, values: Array) -> Arrays:
    for packed in _PACKED:
        if match := re.fullmatch(packed.name, name):
            pieces = zip(packed.holds.split(), np.moveaxis(values, packed.axis, 0), strict=True)
            return {
                f"{match[1]}.{part}": piece.astype(np.int64 if i < packed.counts else piece.dtype, order="C")
                for i, (part, piece) in enumerate(pieces)
            }
    return {new: np.ascontiguousarray(piece) for new, piece in _unpack_uneven(name, values).items()}


def _unpack_uneven(name: str, values: Array) -> Arrays:
    """Arrays whose last axis held things of different lengths: drift's filter, and the recursive methods'."""
    if name == "filter":
        return {
            "filter.variance": values[..., 0],
            "filter.segment": values[..., 1],
            "filter.level": values[..., 2:],
        }
    if name == "monitors.shift":
        return {
            "monitors.exposure": values[..., :-2],
            "monitors.variance": values[..., -2],
            "monitors.average": values[..., -1],
        }
    if name == "monitors.jump":
        return {"monitors.jump_terms": values[..., :-1], "monitors.jump_errors": values[..., -1]}
    if name == "monitors.reset":
        high, low = values[..., 2].astype(np.int64), values[..., 3].astype(np.int64)
        return {
            "monitors.stale": values[..., 0],
            "monitors.jump_rows": values[..., 1],
            "monitors.reset_time": high << 32 | low,
        }
    return {name: values}
