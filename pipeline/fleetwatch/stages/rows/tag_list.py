"""The operator's tag list of `--signals`: each signal's name, component, direction and limits."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any, cast

from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.moves import SIGNS, SignalEntry, matching

_KEY = "signal"
_TEXTS, _NUMBERS = ("name", "component", "measure", "direction"), ("least_size", "min", "max")


def load_tag_list(source: Any, outputs: Sequence[str], warnings: list[str]) -> dict[str, SignalEntry]:
    """By output. A row may hold a pattern, and the cells of a later row replace those of an earlier one."""
    from fleetwatch.sources.logs import read_cells

    columns = read_cells(source, warnings)
    known = {name.strip().casefold().replace(" ", "_").replace("-", "_"): name for name in columns}
    if _KEY not in known:
        raise InputError(
            f"The file of --signals needs a column {_KEY!r}. It has {', '.join(map(repr, columns))}."
        )
    for name in known.keys() - {_KEY, *_TEXTS, *_NUMBERS}:
        if near := suggest(name, [*_TEXTS, *_NUMBERS]):
            warnings.append(f"--signals has a column {known[name]!r}, which is not used.{near}")
    found: dict[str, dict[str, str | float]] = {}
    unmatched = []
    for row, signal in enumerate(columns[known[_KEY]].cells):
        entry: dict[str, str | float] = {}
        for name in (name for name in (*_TEXTS, *_NUMBERS) if name in known):
            own = columns[known[name]]
            if cell := own.cells[row]:
                entry[name] = _checked(signal, name, cell, own.decimal)
        if not (chosen := matching(signal, outputs)) and (signal or entry):
            unmatched.append(signal)
        for j in chosen:
            found.setdefault(outputs[j], {}).update(entry)
    if unmatched:
        warnings.append(
            f"--signals names {len(unmatched):,} signal(s) that are not among the outputs, and so are not "
            f"watched: {', '.join(map(repr, unmatched[:5]))}.{suggest(unmatched[0], outputs)}"
        )
    return _consistent(cast(dict[str, SignalEntry], found))


def _checked(signal: str, name: str, cell: str, decimal: str) -> str | float:
    if name == "direction" and cell.casefold() not in SIGNS:
        raise InputError(f"In --signals, {signal!r} has the direction {cell!r}. Give up, down or both.")
    if name in _TEXTS:
        return cell.casefold() if name == "direction" else cell
    try:
        number = float(cell.replace("−", "-").replace(decimal, "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (name == "least_size" and number < 0):
        wanted = "a size from 0" if name == "least_size" else "a plain number"
        raise InputError(
            f"In --signals, the {name} of {signal!r} is {cell!r}. Give {wanted}, or leave it empty."
        )
    return number


def _consistent(found: dict[str, SignalEntry]) -> dict[str, SignalEntry]:
    names = [entry.get("name") for entry in found.values()]
    for output, entry in found.items():
        if entry.get("min", -math.inf) >= entry.get("max", math.inf):
            raise InputError(
                f"In --signals, the min of {output!r} is not under its max. Swap or correct them."
            )
        if "name" in entry and names.count(entry["name"]) > 1:  # as a pattern gives them
            entry["name"] = f"{entry['name']} ({output})"
    return found


def tag_list_text(outputs: Sequence[str], entries: Sequence[SignalEntry]) -> str:
    """CSV that `load_tag_list` reads, with every column, for the operator to fill in."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [_KEY, *_TEXTS, *_NUMBERS], lineterminator="\n")
    writer.writeheader()
    writer.writerows({_KEY: output, **entry} for output, entry in zip(outputs, entries, strict=True))
    return text.getvalue()
