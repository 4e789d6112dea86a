"""Find chosen units' histories in a result, reading no more than a fixed amount for the optional ones."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Arrays, Ints
from fleetwatch.core.columns import positions, texts
from fleetwatch.engine.progress import ahead
from fleetwatch.monitors.series import Scores, Series, Signal
from fleetwatch.reporting.times import as_floats
from fleetwatch.reporting.traces.cells import Width
from fleetwatch.reporting.traces.points import History
from fleetwatch.reporting.traces.tracer import Tracer
from fleetwatch.store.folder import Part
from fleetwatch.store.parts import overlapping, read_arrays
from fleetwatch.store.stored import Stored

_MOST_BYTES = 1 << 29
_MOST_SCORE_BYTES = 1 << 27


def has_traces(stored: Stored) -> bool:
    """Whether it has them in full. Without a report they hold no signals."""
    return bool(stored.manifest["state"].get("traces")) and not stored.settings.no_report


def signal_names(stored: Stored) -> list[str]:
    """The signals that a history has."""
    return [*stored.monitors, *dict.fromkeys(stored.settings.charts if has_traces(stored) else ())]


def histories(stored: Stored, units: Sequence[str], required: int) -> Iterator[tuple[str, History]]:
    """In no order. The first `required` units are always looked for; the others as the reading allows.

    A result without traces gives what its `scores` hold: the monitors, and no outputs.
    """
    traced = has_traces(stored)
    parts = stored.manifest["state"]["traces"] if traced else stored.parts("scores")
    units, parts = _affordable(parts, units, required, _MOST_BYTES if traced else _MOST_SCORE_BYTES)
    found = (_from_part(stored, part, units) for part in parts) if traced else _from_scores(stored, units)
    for owner, cells in ahead(found):
        for unit in np.unique(owner[owner >= 0]):
            own = np.flatnonzero(owner == unit)
            yield units[unit], History.of({name: values[own] for name, values in cells.items()}, stored.clock)


def _affordable(
    parts: list[Part], units: Sequence[str], required: int, budget: int
) -> tuple[list[str], list[Part]]:
    kept: list[str] = []
    chosen: dict[str, Part] = {}
    for unit in units:
        more = {p["path"]: p for p in overlapping(parts, (unit, unit + "\0")) if p["path"] not in chosen}
        cost = sum(part["bytes"] for part in more.values())
        if len(kept) < required or cost <= max(budget, 0):
            kept.append(unit)
            chosen, budget = chosen | more, budget - cost
    return kept, list(chosen.values())


def _from_part(stored: Stored, part: Part, units: list[str]) -> tuple[Ints, Arrays]:
    names, cells = read_arrays(stored.folder, [part])
    owner = positions(names, texts(units))
    wanted = slice(None) if (owner >= 0).all() else np.flatnonzero(owner >= 0)
    return owner[wanted], {name: values[wanted] for name, values in cells.items()}


def _from_scores(stored: Stored, units: list[str]) -> Iterator[tuple[Ints, Arrays]]:
    columns = ["unit", "time", *(f"{kind}_{name}" for name in stored.monitors for kind in ("t2", "limit"))]
    cells = None
    for batch in stored.batches("scores", units, columns) if units else ():
        if batch.num_rows:
            tracer = Tracer(len(units), Width(0, len(stored.monitors)), cells)
            tracer.step(
                *_as_scored(batch, positions(batch["unit"].combine_chunks(), texts(units)), stored.monitors)
            )
            cells = tracer.finish()
    if cells:
        yield cells


def _as_scored(batch: pa.Table, unit: Ints, monitors: list[str]) -> tuple[Series, Scores, list[Signal]]:
    starts = np.flatnonzero(np.diff(unit, prepend=-1, append=-1))
    zeros, none = np.zeros(len(unit), np.uint8), np.empty((0, len(unit)))
    series = Series(unit[starts[:-1]], starts, as_floats(batch["time"]), none, zeros, zeros, zeros, zeros)
    signals = []
    for name in monitors:
        value, limit = (as_floats(batch[f"{kind}_{name}"]).astype(np.float32) for kind in ("t2", "limit"))
        signals.append(Signal(name, value, limit, none, none))
    return series, Scores.blank(series, 0, standard=False), signals
