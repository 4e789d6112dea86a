"""The operator's tag list of `--signals`: each signal's name, component, direction and limits."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

from fleetwatch.core.columns import texts
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.moves import SIGNS, SignalEntry, matching
from fleetwatch.sources.names import fold, listing

_KEY = "signal"
_TEXTS, _NUMBERS = ("name", "component", "measure", "direction"), ("least_size", "min", "max")
_EMPTY = ("", "-", "–", "—", "n/a", "nan", "null", "none")  # what people write in a cell that does not apply
GUESSED = "?"  # ends a component that nobody has confirmed. It counts as an empty cell.


def load_tag_list(source: Any, outputs: Sequence[str], warnings: list[str]) -> dict[str, SignalEntry]:
    """By output. A row may hold a pattern, and the cells of a later row replace those of an earlier one."""
    columns = _read_columns(source, warnings)
    mark = _decimal_mark(cell for name in _NUMBERS for cell in columns.get(name, ()))
    found: dict[str, dict[str, str | float]] = {}
    unmatched = []
    for row, signal in enumerate(columns.pop(_KEY)):
        entry = {
            name: _checked(signal, name, cells[row], mark)
            for name, cells in columns.items()
            if cells[row].casefold() not in _EMPTY
            and not (name == "component" and cells[row].endswith(GUESSED))
        }
        if not (chosen := matching(signal, outputs)) and (signal or entry):
            unmatched.append(signal)
        for j in chosen:
            found.setdefault(outputs[j], {}).update(entry)
    if unmatched:
        warnings.append(
            f"--signals names {len(unmatched):,} signal(s) that are not among the outputs, and so are not "
            f"watched: {', '.join(map(repr, unmatched[:5]))}.{suggest(unmatched[0], outputs)}"
        )
    return _consistent({name: cast(SignalEntry, entry) for name, entry in found.items() if entry})


def _read_columns(source: Any, warnings: list[str]) -> dict[str, list[str]]:
    """The cells of the columns that are used. Any other is named, as it may hold a limit."""
    from fleetwatch.sources.logs import read_cells

    columns, used = read_cells(source, warnings), (_KEY, *_TEXTS, *_NUMBERS)
    headings = {fold(heading).replace(" ", "_").replace("-", "_"): heading for heading in columns}
    if _KEY not in headings:
        raise InputError(
            f"The file of --signals needs a column {_KEY!r}. It has {', '.join(map(repr, columns))}."
        )
    if unused := [own for name, own in headings.items() if name not in used and any(columns[own])]:
        warnings.append(
            f"--signals has {len(unused):,} column(s) that are not used: {listing(unused, 5)}. "
            f"It reads {', '.join(used)}."
        )
    return {name: columns[headings[name]] for name in used if name in headings}


def _readings(cell: str) -> dict[str, float]:
    """The number in a cell, by each decimal mark that it can be read with."""
    from fleetwatch.sources.values.numbers import Numbers

    found = {mark: float(Numbers(mark, declared=True).read(texts([cell]))[0][0]) for mark in ".,"}
    return {mark: number for mark, number in found.items() if math.isfinite(number)}


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that the file's numbers show, such as the comma of 0,5. It says what 2.100 means."""
    shown = {mark for cell in set(cells) if len(own := _readings(cell)) == 1 for mark in own}
    return shown.pop() if len(shown) == 1 else None


def _checked(signal: str, name: str, cell: str, mark: str | None) -> str | float:
    if name == "direction" and cell.casefold() not in SIGNS:
        raise InputError(f"In --signals, {signal!r} has the direction {cell!r}. Give up, down or both.")
    if name in _TEXTS:
        return cell.casefold() if name == "direction" else " ".join(cell.split())
    readings, place = _readings(cell), f"In --signals, the {name} of {signal!r} is {cell!r}."
    if len(readings) > 1 and mark is None and "," in cell:
        raise InputError(
            f"{place} That could hold a decimal mark or a thousands separator. Write it as "
            f"{readings['.']:g} or {readings[',']:g}."
        )
    number = readings.get(mark or ".", next(iter(readings.values()), None))
    if number is None or (name == "least_size" and number < 0):
        wanted = "a size from 0" if name == "least_size" else "a plain number"
        raise InputError(f"{place} Give {wanted}, or leave it empty.")
    return number


def _consistent(found: dict[str, SignalEntry]) -> dict[str, SignalEntry]:
    names = [entry.get("name") for entry in found.values()]
    spellings: dict[str, str] = {}  # so that Gearbox and gearbox are one component
    for output, entry in found.items():
        if "component" in entry:
            entry["component"] = spellings.setdefault(fold(entry["component"]), entry["component"])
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
