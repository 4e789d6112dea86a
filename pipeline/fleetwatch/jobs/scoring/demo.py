"""A fleet with known faults, run from end to end."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetwatch.core.errors import InputError
from fleetwatch.jobs.inputs.simulate import write_fleet
from fleetwatch.jobs.results.forecast import forecast
from fleetwatch.jobs.results.result import Result
from fleetwatch.jobs.scoring.run import run
from fleetwatch.simulation.demo import Demo

if TYPE_CHECKING:
    import pandas as pd

_TOO_FAR = {"bearing_*": 25.0, "exhaust_temp": 60.0, "oil_pressure": -0.6}  # from expected, for the forecast


def demo(directory: str | os.PathLike[str] = "fleetwatch-demo") -> dict[str, Any]:
    """Simulate a faulty fleet in `directory` and run it. Returns what was seeded beside what was found.

    Examples
    --------
    >>> found = fleetwatch.demo("fleetwatch-demo")
    >>> len(found["seeded"]), found["summary"]["units"]["total"]
    (4, 12)
    """
    folder = Path(directory).expanduser()
    if folder.is_file() or (folder.is_dir() and not _holds_only_a_demo(folder)):
        raise InputError(f"{directory} already holds other files. Give the demo a new or empty folder.")
    truth = write_fleet("vessels", Demo(), folder / "vessels.parquet", "unit")
    result = run(truth["files"]["data"], folder / "result", overwrite=True, **truth["options"])
    result = forecast(result, limit=_TOO_FAR, horizon="180d")
    changes = [change | {"found": _found(result, change)} for change in truth["faults"]]
    seeded = [change for change in changes if change["kind"] == "fault"]
    in_alarm = set(result.table("units").query("state == 'alarm'")["unit"])
    return {
        "seeded": seeded,
        "harmless": [change for change in changes if change["kind"] == "harmless"],
        "other_alarms": sorted(in_alarm - {fault["unit"] for fault in seeded}),
        "run": truth["run"],
        "summary": result.summary,
    }


def _found(result: Result, change: dict[str, Any]) -> dict[str, str] | None:
    """The most severe incident of the changed signal that was raised while the change lasted."""

    def meanwhile(table: str) -> "pd.DataFrame":
        rows = result.table(table, change["unit"])
        return rows[rows["raised"].between(change["start"], change["end"])]

    incidents, alarms = meanwhile("incidents"), meanwhile("alarms").sort_values("raised")
    incidents = incidents[incidents["outputs"].str.contains(change["output"])]
    if incidents.empty:
        return None
    worst = incidents.loc[incidents["severity"].idxmax()]
    told = {name: str(worst[name]) for name in ("raised", "description", "priority", "state")}
    return {"monitor": alarms["monitor"].iloc[0], **told}


def _holds_only_a_demo(folder: Path) -> bool:
    """A result without the simulated fleet beside it is someone's own."""
    names = {entry.name for entry in folder.iterdir()}
    simulated = {name for name in names if name.lstrip("._").startswith("vessels")}
    return names - simulated <= ({"result"} if "vessels.truth.json" in names else set())
