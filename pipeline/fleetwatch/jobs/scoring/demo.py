"""A fleet with known faults, run from end to end."""

import os
from pathlib import Path
from typing import Any

from fleetwatch.core.errors import InputError
from fleetwatch.jobs.inputs.simulate import simulate
from fleetwatch.jobs.results.forecast import forecast
from fleetwatch.jobs.scoring.run import run

_TOO_WARM = 5.0  # °C from expected, for any bearing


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
    truth = simulate("vessels", folder / "vessels.parquet")
    result = run(truth["files"]["data"], folder / "result", overwrite=True, **truth["options"])
    result = forecast(result, limit=dict.fromkeys(truth["options"]["outputs"], _TOO_WARM))
    alarms = result.table("alarms").query("open").sort_values("raised")
    reasons = result.table("units").set_index("unit")["reason"]
    seeded = []
    for fault in truth["faults"]:
        own = alarms[alarms["unit"] == fault["unit"]]
        found = None
        if len(own):
            first = own.iloc[0]
            found = {
                "monitor": first["monitor"],
                "raised": str(first["raised"]),
                "description": reasons[fault["unit"]],
            }
        seeded.append(fault | {"found": found})
    others = sorted(set(alarms["unit"]) - {fault["unit"] for fault in seeded})
    return {"seeded": seeded, "other_alarms": others, "run": truth["run"], "summary": result.summary}


def _holds_only_a_demo(folder: Path) -> bool:
    """A result without the simulated fleet beside it is someone's own."""
    names = {entry.name for entry in folder.iterdir()}
    simulated = {name for name in names if name.lstrip("._").startswith("vessels")}
    return names - simulated <= ({"result"} if "vessels.truth.json" in names else set())
