"""Write one of the papers' fleets to disk, with its ground truth."""

import os
import shlex
import sys
from collections.abc import Iterator
from dataclasses import asdict, fields
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import pyarrow as pa

from fleetwatch.core.errors import InputError, check_choice
from fleetwatch.core.options.parsing import flag
from fleetwatch.simulation.aircraft import Aircraft
from fleetwatch.simulation.assets import Assets
from fleetwatch.simulation.fleet import SimulatedFleet
from fleetwatch.simulation.turbines import Turbines
from fleetwatch.simulation.vessels import Vessels
from fleetwatch.simulation.writing import FileLayout, write

FLEETS: dict[str, type[SimulatedFleet]] = {
    "aircraft": Aircraft,
    "turbines": Turbines,
    "assets": Assets,
    "vessels": Vessels,
}


def simulate(
    fleet: str,
    output: str | os.PathLike[str],
    *,
    units: int | None = None,
    rows: int | None = None,
    seed: int = 0,
    order: str = "unit",
    **options: Any,
) -> dict[str, Any]:
    """Write one of the papers' fleets, and return its ground truth.

    In the answer, "options" holds keywords for `run`, and "run" the same as a command line.

    Examples
    --------
    >>> truth = fleetwatch.simulate("aircraft", "flights.csv", units=10, rows=200, faults=2)
    >>> truth["rows"], len(truth["faults"])
    (2000, 2)
    """
    model = _build(fleet, {"units": units, "rows": rows, "seed": seed, **options})
    check_choice("--order", order, ("unit", "time"))
    return write_fleet(fleet, model, output, order)


def write_fleet(
    fleet: str, model: SimulatedFleet, output: str | os.PathLike[str], order: str
) -> dict[str, Any]:
    """Returns the ground truth, in which the fleet is called `fleet`."""
    if "://" in os.fspath(output):
        raise InputError(f"simulate writes to a local path, and {output} is a URL. Write locally, then copy.")
    layout = FileLayout(Path(output).expanduser())
    truth = _truth(fleet, model, order, layout)
    write(model, _with_progress(model.blocks(order), truth["rows"]), layout, truth)
    return truth


def _build(fleet: str, given: dict[str, Any]) -> SimulatedFleet:
    check_choice("The fleet", fleet, FLEETS)
    known: dict[str, Any] = {
        spec.name: int if spec.default is None else type(spec.default) for spec in fields(FLEETS[fleet])
    }
    settings: dict[str, Any] = {}
    for name, value in given.items():
        if value is None:
            continue
        if name not in known:
            raise InputError(f"{fleet} have no option {flag(name)}. They take {', '.join(map(flag, known))}.")
        kind = known[name]
        if kind is not str and not (isinstance(value, Real) and (kind is float or value % 1 == 0)):
            raise InputError(f"{flag(name)} is {value!r}. Give a {'whole ' if kind is int else ''}number.")
        settings[name] = kind(value)
    return FLEETS[fleet](**settings)


def _truth(fleet: str, model: SimulatedFleet, order: str, layout: FileLayout) -> dict[str, Any]:
    logs = {name: str(layout.log(name)) for name in model.logs()}
    columns = {"unit": "unit", "time": "time", "inputs": model.input_names, "outputs": model.output_names}
    options = columns | model.run_options | {name: logs.get(name) for name in ("resets", "signals")}
    options = {name: value for name, value in options.items() if value}
    words = ["fleetwatch", "run", str(layout.data), "-o", f"{layout.data.stem or fleet}-result"]
    for name, value in options.items():
        words += [flag(name), ",".join(value) if isinstance(value, list) else str(value)]
    faults = [
        {
            name: value.isoformat() if isinstance(value, datetime) else value
            for name, value in asdict(f).items()
        }
        for f in sorted(model.seeded, key=lambda fault: fault.unit)
    ]
    return {
        "fleet": fleet,
        "settings": asdict(model) | {"order": order},
        "units": model.units,
        "rows": model.total_rows,
        "columns": columns,
        "faults": faults,
        "files": {
            "data": str(layout.data),
            "truth": str(layout.truth),
            "parameters": str(layout.parameters),
            **logs,
        },
        "options": options,
        "run": shlex.join(words),
    }


def _with_progress(blocks: Iterator[pa.Table], rows: int) -> Iterator[pa.Table]:
    from rich.console import Console
    from rich.progress import Progress

    hidden = rows < 5_000_000 or not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as progress:
        task = progress.add_task("Simulating", total=rows)
        for block in blocks:
            yield block
            progress.advance(task, block.num_rows)
